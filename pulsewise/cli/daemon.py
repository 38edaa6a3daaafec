"""`run`, `stage` and `keys`."""

import logging
import math
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.errors import UsageError, printable
from pipeline.settings.spelling import choice
from pulsewise.cli.options import Config, Format, Set, settings_from
from pulsewise.cli.typed import parse_source, parse_speed

if TYPE_CHECKING:
    from pulsewise.daemon.supervisor import Supervisor
    from pulsewise.sources import Source

log = logging.getLogger(__name__)

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Folder for the sweep files.")]
Pace = Annotated[
    str | None, typer.Option(metavar="FACTOR|max", help="Times real time. [default: 1 for simulate, max for files]")
]


class StageName(StrEnum):
    source = "source"
    integrate = "integrate"
    quality = "quality"
    archive = "archive"
    display = "display"


def run(
    source: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SOURCE",
            help="iwrf://HOST:PORT for an IWRF feed, tcp://HOST:PORT or ipc://SOCKET for a ZeroMQ producer, "
            "simulate, or files. [default: the setting transport.pulses]",
        ),
    ] = None,
    more: Annotated[list[str] | None, typer.Argument(metavar="FILE", help="Further pulse files.")] = None,
    out: Out = None,
    speed: Pace = None,
    format: Format = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Run the daemon: all stages, with metrics and a live page.

    Without --out it writes no files. Ctrl-C stops it.

    Examples:
        pulsewise run --source iwrf://radar:12000 --config site.toml --out sweeps
        pulsewise run --source simulate
    """
    from pulsewise.daemon.jobs import whole_chain
    from pulsewise.daemon.session import supervise

    names = [parse_source(name) for name in (*(source or ()), *(more or ()))]
    feed = _own_source(names, speed)
    address = names[0] if names and not feed else None
    load = partial(settings_from, config, set_, transport__pulses=address, archive__format=format)
    settings = load()
    for name in ("input", "arrays"):
        if feed is None and getattr(settings, name).model_dump(exclude_defaults=True):
            log.warning(
                "the %s settings act where pulses are read, so the producer, such as `replay`, needs them", name
            )
    _exit_by_outcome(supervise(whole_chain(settings, out, feed), settings, page=True, load=load))


def stage(
    name: Annotated[StageName, typer.Argument(metavar="STAGE", help=f"One of {', '.join(StageName)}.")],
    source: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="For source: simulate, iwrf://HOST:PORT or files.")
    ] = None,
    out: Out = None,
    speed: Pace = None,
    wait_for: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STAGE",
            help="Wait for this later stage to subscribe, before being ready or passing on a lossless stream.",
        ),
    ] = None,
    config: Config = None,
    set_: Set = None,
) -> None:
    """Run one stage alone, for containers and several hosts.

    Examples:
        pulsewise stage source --source iwrf://radar:12000
        pulsewise stage archive --out sweeps
    """
    from pulsewise.daemon.jobs import Job
    from pulsewise.daemon.session import supervise

    feed = _own_source([parse_source(source)] if source else [], speed)
    if name != "integrate" and (name == "archive") != (out is not None):
        raise UsageError("the archive stage needs --out DIR; of the others only integrate takes it, for the spool")
    if (name == "source") != (feed is not None) or (source and not feed):
        raise UsageError(
            "the source stage needs --source simulate, iwrf://HOST:PORT or files, and no other stage takes it"
        )
    settings = settings_from(config, set_)
    awaited = tuple(choice(typed, [*map(str, StageName), "record"]) or typed for typed in wait_for or ())
    jobs = [] if name == "display" else [Job(name.value, settings, 0, awaited, out, feed)]
    _exit_by_outcome(supervise(jobs, settings, page=name == "display", load=partial(settings_from, config, set_)))


def keys(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder.")]) -> None:
    """Make keys for sockets that cross hosts.

    Examples:
        pulsewise keys radar-keys
    """
    from pipeline.transport.security import make_keys

    make_keys(folder)
    print(f"Copy {printable(folder)} to each host, and set transport.keys to it there.")


def _own_source(names: list[str], speed: str | None) -> "Source | None":
    """None if the pulses come from another ZeroMQ publisher."""
    from pulsewise.sources import Source

    is_address = any("://" in name for name in names)
    if len(names) > 1 and (is_address or "simulate" in names):
        raise UsageError("--source: give one address, or simulate, or any number of files")
    if names == ["simulate"]:
        pace = parse_speed(speed or "1")
        return Source(speed=pace, lossless=math.isinf(pace))
    if names and not is_address:
        return Source(tuple(names), speed=parse_speed(speed or "max"), lossless=True)
    if speed:
        raise UsageError("--speed is for files and the simulator; a live feed sets its own pace")
    if names and names[0].startswith("iwrf://"):
        from producers.live import parse_address

        parse_address(names[0])
        return Source(feed=names[0])
    return None


def _exit_by_outcome(supervisor: "Supervisor") -> None:
    """A daemon that is stopped has not failed. A finite job has, if any of it could not be read or written."""
    source = supervisor.children.get("source")
    if source and not supervisor.interrupted and (source.file_errors or supervisor.total("write_errors_total")):
        raise typer.Exit(1)
