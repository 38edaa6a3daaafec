"""`process` and `assess`."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from pipeline.errors import PulsewiseError
from pulsewise.cli.options import Config, Format, PulseFiles, Set, print_path, settings_from

log = logging.getLogger(__name__)


def process(
    files: PulseFiles,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the sweep files.")],
    format: Format = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Archived pulses to sweep files, as fast as possible."""
    from rich.console import Console
    from rich.progress import Progress

    from consumers.archive.stage import Archive
    from pipeline.integrate.stage import IntegrateStage
    from pipeline.model.stage import chain
    from pipeline.quality.stage import QualityStage
    from producers import files as pulse_files
    from pulsewise.survey import describe_counts

    settings = settings_from(config, set_, archive__format=format)
    archive = Archive(out, settings.archive, print_path)
    pulses, integrate = pulse_files.PulseFiles(files, settings), IntegrateStage(settings)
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
        log.info("pulses: %s; files written: %d", describe_counts(counts), written)
    if pulses.errors or archive.counts["write_errors",]:
        raise typer.Exit(1)
    if not written:
        raise PulsewiseError("the pulses form no ray: they are too few, or their PRT changes from one to the next")


def assess(
    volumes: Annotated[list[Path], typer.Argument(help="Files, folders or globs of moments.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")],
    beam_width: Annotated[float | None, typer.Option(metavar="DEG", help="If the files do not state it.")] = None,
    format: Format = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Add beam-filling indexes and flags to existing moments."""
    from consumers.archive.stage import Archive
    from consumers.summary import one_line
    from pulsewise.volumes import assess_files, find_volumes

    settings = settings_from(config, set_, radar__beam_width_deg=beam_width, archive__format=format)
    archive, errors = Archive(out, settings.archive, print_path), list[str]()
    for paths in find_volumes(volumes, settings, errors):
        for sweep in assess_files(paths, settings, errors):
            archive.push(sweep)
            print(f"  {one_line(sweep)}")
        archive.flush()
    if errors or archive.counts["write_errors",]:
        raise typer.Exit(1)
