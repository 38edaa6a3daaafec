"""`simulate`, `replay` and `record`."""

import math
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import UsageError
from pulsewise.cli.options import Config, PulseFiles, Set, Speed, Subscribers, print_path, settings_from
from pulsewise.cli.typed import number_option, parse_source, parse_speed
from pulsewise.interrupts import on_stop_signals
from pulsewise.logs import set_up_logging

if TYPE_CHECKING:
    from pipeline.model.rays import Message
    from pipeline.settings.schema import Settings


def simulate(
    radar: Annotated[
        str | None, typer.Option(metavar="NAME", help="s-band (WSR-88D-like), c-band, x-band or wsr57.")
    ] = None,
    scene: Annotated[str | None, typer.Option(metavar="NAME", help="squall or uniform.")] = None,
    scan: Annotated[str | None, typer.Option(metavar="NAME", help="ppi, sector, rhi, still or vcp212.")] = None,
    angles: Annotated[str | None, typer.Option(metavar="DEG,DEG,…", help="Fixed angle of each sweep.")] = None,
    volumes: Annotated[
        int | None, number_option("Stop after this many. [default: 1 with --out]", "N", whole=True)
    ] = None,
    seed: Annotated[int | None, number_option("The same seed gives the same storm.", "N", whole=True)] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR|FILE.iwrf_ts", help="Write IWRF, at full speed, instead of publishing.")
    ] = None,
    speed: Speed = "1",
    lossless: Annotated[bool, typer.Option("--lossless", help="Wait for subscribers; implied by --speed max.")] = False,
    subscribers: Subscribers = 1,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Publish the pulses of a synthetic radar, or write them.

    Examples:
        pulsewise simulate --scan sector --out pulses.iwrf_ts
        pulsewise simulate --radar x-band --scan rhi --seed 3
    """
    from pipeline.settings.load import updated
    from producers.simulator.presets import DEFAULT_START_NS
    from pulsewise.sources import Source

    chosen = {"radar": radar, "scene": scene, "scan": scan, "angles_deg": angles, "volumes": volumes, "seed": seed}
    settings = settings_from(config, set_, **{f"simulator__{key}": value for key, value in chosen.items()})
    pace, check = parse_speed(speed), _stop_check()
    if out is None:
        Source(speed=pace, lossless=lossless or math.isinf(pace), subscribers=subscribers).publish(settings, check)
        return
    settings = updated(settings, {"simulator.volumes": settings.simulator.volumes or 1})
    blocks = _until_stopped(Source(start_ns=DEFAULT_START_NS).blocks(settings, check), check)
    if out.suffix.lower() in (".iwrf_ts", ".iwrf"):
        from consumers.archive.recorder import write_one_file

        print_path(write_one_file(out, blocks, "simulate"))
    else:
        _record(blocks, out, settings, "simulate")


def replay(
    files: PulseFiles,
    speed: Speed = "1",
    loop: Annotated[bool, typer.Option("--loop", help="Start over at the end.")] = False,
    live: Annotated[bool, typer.Option("--live", help="Like a radar: never wait, and shed what is not taken.")] = False,
    subscribers: Subscribers = 1,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Publish recorded pulses to a daemon.

    It waits for its subscribers and loses no pulse, unless --live is given.

    Examples:
        pulsewise replay pulses.iwrf_ts --speed max
        pulsewise replay recordings --live --loop
    """
    from pulsewise.sources import Source

    source = Source(
        tuple(map(str, files)), speed=parse_speed(speed), lossless=not live, loop=loop, subscribers=subscribers
    )
    source.publish(settings_from(config, set_), _stop_check())
    if source.errors:
        raise typer.Exit(1)


def record(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the IWRF files.")],
    source: Annotated[
        str | None,
        typer.Option(
            metavar="SOURCE",
            help="iwrf://HOST:PORT, tcp://HOST:PORT or ipc://SOCKET. [default: the setting transport.pulses]",
        ),
    ] = None,
    max_gb: Annotated[float | None, number_option("Delete the oldest recordings to stay under this.", "GB")] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Write the pulse stream to rotating IWRF files.

    Examples:
        pulsewise record --source iwrf://radar:12000 --out recordings --max-gb 100
    """
    from pulsewise.sources import Source

    source = source and parse_source(source)
    is_feed = source is not None and source.startswith("iwrf://")
    if source and "://" not in source:
        raise UsageError(f"--source {source}: give tcp://HOST:PORT, ipc://PATH or iwrf://HOST:PORT")
    settings = settings_from(config, set_, record__max_gb=max_gb, transport__pulses=None if is_feed else source)
    set_up_logging(settings.log.format, settings.log.level, "record")
    check = _stop_check()
    messages = Source(feed=source).blocks(settings, check) if is_feed else _subscribed(settings, check)
    _record(_until_stopped(messages, check), out, settings, "record")


def _record(messages: "Iterable[Message]", out: Path, settings: "Settings", origin: str) -> None:
    from consumers.archive.recorder import Recorder
    from pipeline.model.stage import chain

    recorder = Recorder(out, settings.record, print_path, origin)
    for _ in chain(messages, recorder):
        pass
    if recorder.counts["write_errors",]:
        raise typer.Exit(1)


def _subscribed(settings: "Settings", check: Callable[[], None]) -> "Iterator[Message]":
    """Until a lossless stream ends. A live producer that stops may come back."""
    from pipeline.model.rays import End
    from pipeline.transport.subscriber import Subscriber

    with Subscriber("pulses", settings.transport, name="record") as subscriber:
        while True:
            check()
            if received := subscriber.receive(0.05):
                yield received.message
                if received.envelope.lossless and received.message == End("stream"):
                    return


def _until_stopped(messages: "Iterable[Message]", check: Callable[[], None]) -> "Iterator[Message]":
    from pipeline.transport.sockets import StoppedError

    with suppress(StoppedError):
        for message in messages:
            yield message
            check()


def _stop_check() -> Callable[[], None]:
    """A function that raises once SIGTERM, SIGHUP or Ctrl-C has come."""
    from pipeline.transport.sockets import StoppedError

    asked = threading.Event()
    on_stop_signals(lambda *_: asked.set())

    def check() -> None:
        if asked.is_set():
            raise StoppedError

    return check
