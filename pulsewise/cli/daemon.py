"""`run` and `stage`."""

import logging
import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import UsageError
from pulsewise.cli.options import Config, Format, Set, parse_speed, settings_from

if TYPE_CHECKING:
    from pulsewise.daemon.supervisor import Supervisor
    from pulsewise.daemon.worker import Job

log = logging.getLogger(__name__)

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the sweep files.")]


class StageName(StrEnum):
    integrate = "integrate"
    quality = "quality"
    archive = "archive"


def run(
    source: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SRC", help="tcp://…, ipc://…, iwrf://HOST:PORT, simulate, or files. [default: transport.pulses]"
        ),
    ] = None,
    more: Annotated[list[str] | None, typer.Argument(metavar="[FILES]...", help="Further pulse files.")] = None,
    out: Out = None,
    speed: Annotated[
        str | None, typer.Option(metavar="X|max", help="Times real time. [default: 1 for simulate, max for files]")
    ] = None,
    format: Format = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """The daemon: all stages, supervised, with /metrics."""
    from pulsewise.daemon.supervisor import whole_chain
    from pulsewise.sources import Source

    names = [*(source or ()), *(more or ())]
    addresses = [name for name in names if "://" in name]
    if len(names) > 1 and (addresses or "simulate" in names):
        raise UsageError("--source: give one address, or simulate, or any number of files")
    is_feed = bool(addresses) and addresses[0].startswith("iwrf://")
    endpoint = addresses[0] if addresses and not is_feed else None
    settings = settings_from(config, set_, transport__pulses=endpoint, archive__format=format)
    feed = None
    if names == ["simulate"]:
        pace = parse_speed(speed or "1")
        feed = Source(speed=pace, lossless=math.isinf(pace))
    elif names and not addresses:
        feed = Source(tuple(names), speed=parse_speed(speed or "max"), lossless=True)
    elif speed:
        raise UsageError("--speed is for files and the simulator; a live feed sets its own pace")
    elif is_feed:
        from producers.live import parse_address

        parse_address(addresses[0])
        feed = Source(feed=addresses[0])
    elif settings.input.model_dump(exclude_defaults=True):
        log.warning("the input settings act where pulses are read; give them to the producer, such as `replay`")
    if out is None:
        log.info("no --out is given, so no files are written")
    supervisor = supervise(whole_chain(settings, out, feed), settings.http.listen)
    ended = supervisor.children.get("source")
    if ended and ended.streams_ended and (ended.file_errors or supervisor.total("write_errors_total")):
        raise typer.Exit(1)


def stage(name: StageName, out: Out = None, config: Config = None, set_: Set = None) -> None:
    """One stage alone, for containers and several hosts."""
    from pulsewise.daemon.worker import Job

    if (name == "archive") != (out is not None):
        raise UsageError("the archive stage needs --out DIR, and no other stage takes it")
    settings = settings_from(config, set_)
    supervise([Job(name.value, settings, folder=out)], settings.http.listen)


def supervise(jobs: "list[Job]", listen: str, *, quiet: bool = False) -> "Supervisor":
    from consumers.archive.storage import prepare_folder
    from pulsewise.daemon.supervisor import Supervisor
    from pulsewise.daemon.web import serving

    if jobs[-1].folder:
        prepare_folder(jobs[-1].folder)
    supervisor = Supervisor(jobs)
    with serving(listen, supervisor) as address:
        message = f"ready; metrics at {address}/metrics" if address else "ready"
        supervisor.run(on_ready=lambda: None if quiet else log.info("%s", message))
    return supervisor
