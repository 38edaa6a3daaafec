"""`demo`."""

import tempfile
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import PulsewiseError, printable
from pulsewise.cli.options import Config, Set, settings_from

if TYPE_CHECKING:
    from pulsewise.daemon.supervisor import Supervisor

PICTURED_DEG = (0.5, 0.9, 1.3)  # a sweep and its two neighbours


def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Folder for the files. [default: demo-output; none with --live]")
    ] = None,
    live: Annotated[bool, typer.Option("--live", help="Keep scanning in real time, and serve the live page.")] = False,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Scan a synthetic storm, and draw it. Start here.

    Examples:
        pulsewise demo
        pulsewise demo --live
    """
    from pipeline.settings.load import updated
    from producers.simulator.presets import DEFAULT_START_NS
    from pulsewise.daemon.jobs import whole_chain
    from pulsewise.daemon.session import supervise
    from pulsewise.sources import Source

    started_s, chosen = time.monotonic(), settings_from(config, set_)
    print("Scanning a synthetic storm.", flush=True)
    with tempfile.TemporaryDirectory(prefix="pulsewise-") as sockets:
        # Addresses of its own, so that the demo cannot meet a daemon that is running.
        own = {f"transport.{topic}": f"ipc://{sockets}/{topic}" for topic in ("pulses", "rays", "quality")}
        once: dict[str, object] = {} if live else {"simulator.volumes": 1, "http.listen": "off"}
        if not live and chosen.simulator.scan == "ppi":
            once["simulator.angles_deg"] = PICTURED_DEG
        settings = updated(updated(chosen, own | once), chosen.model_dump(exclude_defaults=True))
        if live:
            supervise(whole_chain(settings, out, Source(speed=1)), settings, page=True)
            return
        out = out or Path("demo-output")
        settings = updated(settings, {"archive.format": "cfradial"})  # the picture is drawn from these files
        source = Source(lossless=True, start_ns=DEFAULT_START_NS)
        supervisor = supervise(whole_chain(settings, out, source), settings, page=False, quiet=True)
    if not supervisor.interrupted:
        _summarise(supervisor, out)
        print(f"Done in {time.monotonic() - started_s:.0f} s. `pulsewise demo --live` shows it in a browser.")


def _summarise(supervisor: "Supervisor", out: Path) -> None:
    from consumers.archive.cfradial import read_sweep
    from consumers.archive.storage import store
    from consumers.quicklook import save_quicklook
    from consumers.scorecard import describe_scorecard
    from consumers.summary import one_line

    files = sorted(supervisor.children["archive"].last_files)
    if not files or supervisor.total("write_errors_total"):
        raise PulsewiseError(f"the sweep files could not be written to {out}")
    pulses, lost = supervisor.total("pulses_total"), supervisor.total("pulses_lost_total")
    print(f"\n{pulses:,.0f} pulses, {lost:,.0f} lost; {len(files)} sweeps in {printable(out)}:")
    sweeps = [read_sweep(path) for path in files]
    for path, sweep in zip(files, sweeps, strict=True):
        print(f"  {path.name}\n    {one_line(sweep)}")
    print("", *describe_scorecard(sweeps), sep="\n")
    shown = sweeps[min(1, len(files) - 1)]  # the second has a neighbour on each side
    picture = store(out / "demo.png", lambda partial: save_quicklook(shown, partial, format="png"))
    print(f"\nPicture: {printable(picture)}")
