"""The sky as files of pulses or of moments show it."""

from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from pipeline.calibration.sky import Sky
from pipeline.errors import PulsewiseError, UsageError
from pipeline.model.radar import Radar
from pipeline.model.rays import Sweep
from pipeline.model.stage import Counts
from pipeline.scan.scanner import Scanner
from pipeline.settings.schema import Settings
from producers.files import PulseFiles
from producers.formats.opening import pulse_format
from producers.paths import Name, expand, report
from pulsewise.calibration.dwells import SkyDwells

SAME_SITE_DEG = 0.01  # about a kilometre; formats round a radar's place in different ways


def read_sky(names: Iterable[Name], settings: Settings, errors: list[str]) -> Sky | None:
    """Files that fail are reported and passed over. None if that leaves nothing."""
    pulses: list[Path] = []
    moments: list[Path] = []
    for path in expand(names, errors):
        try:
            (pulses if pulse_format(path) else moments).append(path)
        except (PulsewiseError, OSError) as error:
            report(errors, path, error)
    errors_before = len(errors)
    sky, first = Sky(), None
    for sweep in chain(_from_pulses(pulses, settings, errors), _from_moments(moments, settings, errors)):
        first = first or sweep.info.radar
        _check_site(first, sweep.info.radar)
        sky.add(sweep)
    all_failed = len(errors) - errors_before >= len(pulses) + len(moments)
    return None if all_failed and first is None else sky


def _check_site(first: Radar, other: Radar) -> None:
    for a_deg, b_deg in ((first.latitude_deg, other.latitude_deg), (first.longitude_deg, other.longitude_deg)):
        if a_deg is not None and b_deg is not None and not first.moves:
            apart_deg = abs((a_deg - b_deg + 180) % 360 - 180)
            if apart_deg > SAME_SITE_DEG:
                raise UsageError("the files are from more than one site; calibrate one radar at a time")


def _from_pulses(paths: list[Path], settings: Settings, errors: list[str]) -> Iterator[Sweep]:
    if not paths:
        return
    files, scanner, dwells = PulseFiles(paths, settings), Scanner(settings, Counts()), SkyDwells(settings)
    for block in files:
        yield from dwells.take(scanner.push(block))
    yield from dwells.take(scanner.flush("stream"))
    errors += files.errors


def _from_moments(paths: list[Path], settings: Settings, errors: list[str]) -> Iterator[Sweep]:
    """Our own sweep files are read as such, since they state the offset that was applied."""
    if not paths:
        return
    from consumers.archive.cfradial import is_own_sweep, read_sweep

    others = []
    for path in paths:
        try:
            if is_own_sweep(path):
                yield _described(read_sweep(path), settings)
            else:
                others.append(path)
        except (PulsewiseError, OSError) as error:
            report(errors, path, error)
    if others:
        from producers.volumes.grouping import read_volume
        from pulsewise.volumes import find_volumes

        for volume in find_volumes(others, settings, errors):
            yield from read_volume(volume, settings, errors)


def _described(sweep: Sweep, settings: Settings) -> Sweep:
    """With the site that the settings give. Their calibration cannot change moments that are already made."""
    sweep.info = sweep.info.model_copy(update={"radar": sweep.info.radar.overridden(settings.radar)})
    return sweep
