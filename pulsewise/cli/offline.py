"""`process`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from pipeline.errors import PulsewiseError, printable
from pulsewise.cli.options import Config, Set, settings_from

log = logging.getLogger(__name__)


def process(
    files: Annotated[list[Path], typer.Argument(help="Pulse files.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the sweep files.")],
    config: Config = None,
    set_: Set = None,
) -> None:
    """Archived pulses to sweep files, as fast as possible."""
    from rich.console import Console
    from rich.progress import Progress

    from consumers.archive import Archive
    from pipeline.integrate.stage import IntegrateStage
    from pipeline.model.stage import chain
    from pipeline.quality.stage import QualityStage
    from producers.files import PulseFiles
    from pulsewise.survey import describe_counts

    settings = settings_from(config, set_)
    pulses, integrate = PulseFiles(files), IntegrateStage(settings)
    archive = Archive(out, lambda path: print(printable(path), flush=True))
    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=sys.stdout.isatty(), disable=not console.is_terminal
    ) as progress:
        task = progress.add_task("Processing", total=pulses.total_bytes)
        pulses.on_progress = lambda read_bytes: progress.update(task, completed=read_bytes)
        for _ in chain(pulses, integrate, QualityStage(settings, immediate=False), archive):
            pass

    counts, written = integrate.counts, archive.counts["files_written",]
    if counts:
        log.info("pulses: %s; sweeps: %d", describe_counts(counts), written)
    if pulses.errors or archive.counts["write_errors",]:
        raise typer.Exit(1)
    if not written:
        raise PulsewiseError("the pulses form no ray: they are too few, or their PRT changes from one to the next")
