"""`process` and `assess`."""

import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import PulsewiseError
from pulsewise.allocator import collect_seldom, pause_collector, resume_collector, reuse_large_buffers, share_one_heap
from pulsewise.cli.options import Config, Format, PulseFiles, Set, print_path, settings_from
from pulsewise.cli.typed import number_option, parse_address
from pulsewise.compile_notice import notice

if TYPE_CHECKING:
    from pipeline.settings.schema import Settings
    from pulsewise.campaign.tally import Tally

log = logging.getLogger(__name__)

Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
Workers = Annotated[
    int | None,
    number_option("Split the work among this many processes; a rerun then resumes.", "N", 1, 1024, whole=True),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Split the work over the Dask cluster of this scheduler.")
]


def process(
    files: PulseFiles,
    out: Out,
    format: Format = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Turn files of pulses into sweep files.

    Examples:
        pulsewise process pulses.iwrf_ts --out sweeps
        pulsewise process recordings --config site.toml --workers 4 --out sweeps
    """
    pause_collector()
    reuse_large_buffers()
    share_one_heap()
    from consumers.archive.stage import Archive
    from consumers.summary import describe_counts
    from pipeline.integrate.stage import IntegrateStage
    from producers import files as pulse_files
    from producers.formats.arrays.library import share_lock
    from pulsewise.overlap import final_results

    resume_collector()
    collect_seldom()
    settings = settings_from(config, set_, archive__format=format)
    archive = Archive(out, settings.archive, print_path)
    pulses = pulse_files.PulseFiles(files, settings)
    if workers or scheduler:
        from pulsewise.campaign import pulses as campaign

        with _campaign(workers, scheduler, out, settings, 2 * len(pulses.segments)) as tally:
            counts = campaign.process(pulses.segments, settings, tally)
        written, kept, failed = tally.written, tally.kept, tally.failed
    else:
        integrate = IntegrateStage(settings)
        share_lock(in_hdf5 := threading.RLock())  # array files of pulses are read with the library that writes
        with _progress(pulses.total_bytes) as pulses.on_read, final_results(pulses, integrate, settings) as results:
            for result in results:
                with in_hdf5:
                    archive.push(result)
        counts, written, kept, failed = (
            integrate.counts,
            archive.counts["files_written",],
            0,
            archive.counts["write_errors",] > 0,
        )

    if counts:
        log.info("pulses: %s; %s", describe_counts(counts), _describe_files(written, kept))
    if pulses.errors or failed:
        raise typer.Exit(1)
    if not written + kept:
        raise PulsewiseError("the pulses form no ray: they are too few, have no angles, or keep changing their PRT")


def assess(
    volumes: Annotated[list[Path], typer.Argument(metavar="FILE", help="Files, folders or globs of moments.")],
    out: Out,
    beam_width: Annotated[
        float | None, number_option("One-way 3 dB beam width, if the files do not state it.", "DEG")
    ] = None,
    format: Format = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Add beam-filling indexes and flags to existing moments.

    Examples:
        pulsewise assess KTLX_V06 --out assessed
        pulsewise assess volume.h5 --beam-width 1 --format odim --out assessed
    """
    from consumers.archive.storage import prepare_folder
    from producers.paths import expand
    from pulsewise.volumes import archive_volume, find_volumes

    settings = settings_from(config, set_, radar__beam_width_deg=beam_width, archive__format=format)
    prepare_folder(out)
    errors: list[str] = []
    if workers or scheduler:
        from pulsewise.campaign import volumes as campaign

        paths = expand(volumes, errors)
        with _campaign(workers, scheduler, out, settings, 2 * len(paths)) as tally:
            campaign.assess(paths, settings, tally)
        log.info("%s", _describe_files(tally.written, tally.kept))
        succeeded = [not tally.failed]
    else:
        succeeded = [
            archive_volume(group, out, settings, print_path, print) for group in find_volumes(volumes, settings, errors)
        ]
    if errors or not all(succeeded):
        raise typer.Exit(1)


def _describe_files(written: int, kept: int) -> str:
    return f"files written: {written}" + (f", already done: {kept}" if kept else "")


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as progress:
        task = progress.add_task("Working", total=total)
        usual = notice.show
        notice.show = usual and (lambda text: progress.update(task, description=text or "Working"))
        try:
            yield lambda more: progress.advance(task, more)
        finally:
            notice.show = usual


@contextmanager
def _campaign(
    workers: int | None, scheduler: str | None, out: Path, settings: "Settings", steps: int
) -> "Iterator[Tally]":
    from pulsewise.campaign.journal import Journal
    from pulsewise.campaign.pools import open_pool
    from pulsewise.campaign.tally import Tally

    scheduler = scheduler and parse_address("--scheduler", scheduler)
    os.environ["_PULSEWISE_WORKER"] = "1"  # so that workers say when they compile
    with open_pool(workers, scheduler) as pool, _progress(steps) as advance:
        tally = Tally(pool, Journal(out, settings), out)
        tally.on_step = lambda: advance(1)
        yield tally
