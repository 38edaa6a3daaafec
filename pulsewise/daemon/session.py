"""A supervisor, with its web address and page, from start to stop."""

import logging
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from consumers.archive.storage import prepare_folder
from consumers.display.overlay import read_overlay
from consumers.display.screen import Screen
from pipeline.settings.schema import Settings
from pulsewise.compile_notice import notice
from pulsewise.daemon.jobs import Job
from pulsewise.daemon.problems import forwarding_problems
from pulsewise.daemon.supervisor import Supervisor
from pulsewise.logs import set_up_logging
from pulsewise.spool.folder import claimed_spool

log = logging.getLogger(__name__)


def supervise(
    jobs: Sequence[Job],
    settings: Settings,
    *,
    page: bool,
    quiet: bool = False,
    load: Callable[[], Settings] | None = None,
) -> Supervisor:
    """`load` reads the settings anew, for SIGHUP."""
    set_up_logging(settings.log.format, settings.log.level, "supervisor")
    if settings.log.format == "json":
        notice.show = None
    folder: Path | None = jobs[-1].folder if jobs else None
    if folder:
        prepare_folder(folder)
    supervisor, message = Supervisor(jobs, settings, load or (lambda: settings)), "ready"
    with ExitStack() as stack:
        if folder:
            spool = stack.enter_context(claimed_spool(folder, shared=len(jobs) == 1))
            for job in jobs:
                job.spool = spool
        stack.enter_context(forwarding_problems(supervisor.problems.add))
        if settings.http.listen != "off":
            from pulsewise.daemon.web import serving

            screen = None
            if page:
                read_overlay(settings.display.overlay)  # a mistake is better heard of now
                screen = stack.enter_context(Screen(settings.transport, settings.display.history_mb))
            address = stack.enter_context(serving(settings.http.listen, supervisor, screen))
            message += f"; live page at {address}/" if page else f"; metrics at {address}/metrics"
        supervisor.run(on_ready=lambda: None if quiet else log.info("%s", message))
    return supervisor
