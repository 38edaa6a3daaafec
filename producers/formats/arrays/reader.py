"""An array file as blocks of pulses."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pipeline.model.pulses import PULSE, PulseBlock
from pipeline.model.radar import Gates, Radar
from pipeline.settings.schema import Settings
from producers.formats.arrays.clock import NO_TIME
from producers.formats.arrays.containers import MATLAB_5, MATLAB_73, open_container
from producers.formats.arrays.headers import Headers
from producers.formats.arrays.layout import Layout, LayoutError, find_layout
from producers.formats.arrays.listing import explain
from producers.formats.arrays.packing import Packing
from producers.formats.arrays.ranges import find_gates
from producers.formats.arrays.samples import Samples
from producers.formats.arrays.variables import TEXT, as_text
from producers.formats.findings import Findings, FormatError
from producers.formats.records import CHUNK_BYTES

SLAB_BLOCKS = 8  # read at once; in a file that is stored gate by gate, short reads are slow


class _Understood(NamedTuple):
    radar: Radar
    gates: Gates
    samples: Samples
    headers: Headers
    block_rows: int
    start_ns: int


def read_array_file(
    path: Path,
    container: str,
    findings: Findings,
    settings: Settings,
    on_read: Callable[[int], None] = lambda more_bytes: None,
) -> Generator[PulseBlock, None, None]:
    """Pulses are numbered from 0. `on_read` hears of progress in bytes of the file, and of 0 during a long wait."""

    def working() -> None:
        on_read(0)

    file_bytes, told_bytes = path.stat().st_size, 0
    with _understood(path, container, findings, settings, working) as file:
        count = file.samples.rows * file.samples.row_pulses
        samples = file.samples.read(SLAB_BLOCKS * file.block_rows, file.block_rows, working)
        for pulses, iq in zip(file.headers.read(file.block_rows), samples, strict=True):
            done_bytes = file_bytes * (pulses["sequence"].item(-1) + 1) // count
            on_read(done_bytes - told_bytes)
            told_bytes = done_bytes
            yield PulseBlock(file.radar, file.gates, pulses, iq)


def peek_array_file(path: Path, container: str, settings: Settings) -> tuple[Radar, int]:
    """The radar and the time of the first pulse, found without reading the samples."""
    with _understood(path, container, Findings(str(path), quiet=True), settings, lambda: None) as file:
        return file.radar, file.start_ns


@contextmanager
def _understood(
    path: Path, container: str, findings: Findings, settings: Settings, working: Callable[[], None]
) -> Iterator[_Understood]:
    with open_container(path, container, working) as opened:
        if opened.holds_moments():
            raise FormatError("not a pulse file, but one of moments; those go to `assess`")
        try:
            layout = find_layout(opened, settings.arrays)
            samples = Samples(layout, drops_last_axes=container in (MATLAB_5, MATLAB_73))
            headers = Headers(layout, samples, prt_is_next=settings.radar.prt_interval == "next")
            gates = find_gates(layout, samples.gates)
            radar = findings.radar(polarization="hv" if samples.channels == 2 else "h", **_stated_by_cube(layout))
            block_rows = max(1, CHUNK_BYTES // (samples.row_bytes + samples.row_pulses * PULSE.itemsize))
            yield _Understood(radar, gates, samples, headers, block_rows, _start_ns(headers, block_rows))
        except LayoutError as error:
            raise FormatError(explain(error, opened)) from None
        except MemoryError:
            raise FormatError("one row is too large for this machine's memory; check arrays.axes") from None


def _stated_by_cube(layout: Layout) -> dict[str, Any]:
    stated: dict[str, Any] = {}
    if not layout.is_cube:
        return stated
    name, wavelength = layout.find("radar"), layout.find("lambda")
    if name and name.kind == TEXT:
        stated["name"] = as_text(name.whole()) or None
    if wavelength and wavelength.is_real and wavelength.size == 1:
        stated["wavelength_m"] = Packing(wavelength).real(wavelength.whole().ravel()).item()
    return stated


def _start_ns(headers: Headers, block_rows: int) -> int:
    for pulses in headers.read(block_rows):
        usable = (pulses["time_ns"] != NO_TIME) & np.isfinite(pulses["prt_s"])
        if usable.any():
            return pulses["time_ns"][usable].item(0)
    raise FormatError("no pulse has both a time (arrays.time) and a PRT (arrays.prt)")
