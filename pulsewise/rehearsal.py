"""Compiling ahead, by rehearsing what the commands do at default settings on a few synthetic rays.

A rehearsal takes the real paths, through files and the wire format, because a kernel is compiled for each kind of array
that it is given. Each part runs as `python -m pulsewise.rehearsal PART… FOLDER`, and prints a line for each kernel that
it has to compile.
"""

import logging
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from consumers.archive.recorder import write_one_file
from consumers.archive.stage import Archive
from pipeline.integrate.stage import IntegrateStage
from pipeline.kernels.progress import watch_compiling
from pipeline.model.pulses import PulseBlock, Scan
from pipeline.model.rays import Message
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pipeline.settings.schema import Settings, Simulator
from producers.files import PulseFiles
from producers.simulator.presets import PRESETS
from producers.simulator.scans import Leg
from producers.simulator.scenes import SquallLine
from producers.simulator.simulation import Simulation
from pulsewise.daemon.warmup import over_the_wire, warm_stage

RAYS = 8  # of each sweep
FULL_SCALE = 30_000  # of 16-bit samples
_IMPAIRED = Simulator(
    clutter=True, interference=0.003, impairments=("spoke", "sea", "birds", "aircraft", "dc_offset", "clipping")
)


def pulses(folder: Path) -> None:
    """The integrator, on pulses from a socket and from files."""
    warm_stage("integrate", Settings())
    for blocks in _streams(folder):
        list(chain(blocks, IntegrateStage(Settings())))


def rays(folder: Path) -> None:
    """What needs no integrator, so that it can be compiled beside `pulses`."""
    next(iter(_storm(Simulator())))
    warm_stage("quality", Settings())
    (folder / "pulses.ts").write_bytes(_tsarchive())
    list(PulseFiles([folder / "pulses.ts"], quiet=True))


def files(folder: Path) -> None:
    """The whole chain as `process` and the daemon run it, and `assess` on its files."""
    from pulsewise.volumes import archive_volume

    settings = Settings()
    for number, blocks in enumerate(_streams(folder)):
        written: list[Path] = []
        archive = Archive(folder / str(number), settings.archive, written.append)
        moments = list(chain(blocks, IntegrateStage(settings)))
        list(chain(moments, QualityStage(settings, immediate=False), archive))
        list(chain(over_the_wire(chain(over_the_wire(moments), QualityStage(settings))), archive))
    archive_volume(sorted(set(written)), folder / "assessed", settings, lambda _: None, lambda _: None)


def _storm(extras: Simulator) -> Simulation:
    model = PRESETS["s-band"]
    legs = [Leg.between(Scan.PPI, angle_deg, 290, 290 + RAYS, model.rate_deg_s) for angle_deg in (0.5, 0.9, 1.3)]
    return Simulation(model, SquallLine(model.radar.wavelength_m or 0, 0, 60), legs, extras=extras)


def _streams(folder: Path) -> Iterator[Iterable[Message]]:
    """A clean and an impaired storm, in both encodings, by both ways."""
    for extras in (_IMPAIRED, Simulator()):
        floats = list(_storm(extras))
        for blocks in (floats, [_as_int16(block) for block in floats]):
            yield over_the_wire(blocks)
            yield PulseFiles([write_one_file(folder / "pulses.iwrf_ts", blocks, "compile")])
            (folder / "pulses.iwrf_ts").unlink()


def _tsarchive() -> bytes:
    """A few pulses of 16 samples. This format's reader has kernels of its own."""

    def section(kind: str, **keys: object) -> bytes:
        lines = "".join(f"{key}={value}\n" for key, value in keys.items())
        return f"rvp8{kind} start\n{lines}rvp8{kind} end\n".encode()

    ranges = {"fRangeMaskRes": 250, "iRangeMask": 65535}
    parts = [section("PulseInfo", iMajorMode=0, iPolarization=3, fSyClkMHz=72, fSaturationDBM=6, **ranges)]
    for n in range(4):
        place = {"iSeqNum": n, "iTimeUTC": 10**9, "iMSecUTC": n, "iAz": n, "iEl": 100}
        parts += [section("PulseHdr", **place, iPrevPRT=72_000, iNumVecs=16, iVIQPerBin=2), bytes(range(128))]
    return b"".join(parts)


def _as_int16(block: PulseBlock) -> PulseBlock:
    parts = np.stack([block.iq.real, block.iq.imag], axis=-1)
    headers = block.pulses.copy()
    scale = float(abs(parts).max()) / FULL_SCALE
    headers["scale"] = scale
    return replace(block, pulses=headers, iq=np.rint(parts / scale).astype(np.int16))


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # about the impairments, which are meant
    watch_compiling(lambda kernel: print(kernel, flush=True) if kernel else None)
    for part in sys.argv[1:-1]:
        {"pulses": pulses, "rays": rays, "files": files}[part](Path(sys.argv[-1]))
