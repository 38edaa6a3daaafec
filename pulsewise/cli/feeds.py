"""`simulate` and `replay`."""

import math
import signal
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pulsewise.cli.options import Config, Set, Speed, Subscribers, parse_speed, settings_from

if TYPE_CHECKING:
    from collections.abc import Callable

    from pipeline.settings.schema import Settings
    from pulsewise.sources import Source


def simulate(
    radar: Annotated[str | None, typer.Option(help="s-band (WSR-88D-like), c-band or x-band.")] = None,
    scene: Annotated[str | None, typer.Option(help="squall or uniform.")] = None,
    scan: Annotated[str | None, typer.Option(help="ppi, sector, rhi or still.")] = None,
    angles: Annotated[str | None, typer.Option(metavar="DEG,DEG,…", help="Fixed angle of each sweep.")] = None,
    volumes: Annotated[int | None, typer.Option(help="Stop after this many volumes.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same storm.")] = None,
    speed: Speed = "1",
    lossless: Annotated[bool, typer.Option("--lossless", help="Wait for subscribers; implied by max.")] = False,
    subscribers: Subscribers = 1,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Publish the pulses of a synthetic radar."""
    from pulsewise.sources import Source

    chosen = {"radar": radar, "scene": scene, "scan": scan, "angles_deg": angles, "volumes": volumes, "seed": seed}
    settings = settings_from(config, set_, **{f"simulator__{key}": value for key, value in chosen.items()})
    pace = parse_speed(speed)
    _publish(Source(speed=pace, lossless=lossless or math.isinf(pace), subscribers=subscribers), settings)


def replay(
    files: Annotated[list[Path], typer.Argument(help="Pulse files.")],
    speed: Speed = "1",
    loop: Annotated[bool, typer.Option("--loop", help="Start over at the end.")] = False,
    live: Annotated[bool, typer.Option("--live", help="Like a radar: never wait, and shed what is not taken.")] = False,
    subscribers: Subscribers = 1,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Publish recorded pulses, losing none."""
    from pulsewise.sources import Source

    source = Source(tuple(map(str, files)), parse_speed(speed), lossless=not live, loop=loop, subscribers=subscribers)
    _publish(source, settings_from(config, set_))


def _publish(source: "Source", settings: "Settings") -> None:
    from pulsewise.sources import publish

    if publish(source, settings, _stop_check()):
        raise typer.Exit(1)


def _stop_check() -> "Callable[[], None]":
    """A function that raises once SIGTERM or Ctrl-C has come."""
    from pipeline.transport.sockets import StoppedError

    asked = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: asked.set())

    def check() -> None:
        if asked.is_set():
            raise StoppedError

    return check
