"""Readers, `process`, and campaigns."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.baselines import numpy_sums
from benchmarks.timing import best_s, drain, show
from benchmarks.workload import Workload
from consumers.archive.recorder import write_one_file
from producers.files import PulseFiles
from tests.support.iwrf_bytes import preamble, pulse_packets
from tests.support.other_bytes import radarkit_parts, tsarchive_parts

STEPS_OFF = ("--set=clutter.filter=off", "--set=noise.source=calibration", "--set=interference.filter=off")


@contextmanager
def _scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="pw") as folder:
        yield Path(folder)


def _process(folder: Path, *options: str, out: str = "out") -> None:
    shutil.rmtree(folder / out, ignore_errors=True)
    command = [sys.executable, "-m", "pulsewise", "process", f"{folder}/in", f"--out={folder}/{out}", *options]
    subprocess.run(command, check=True, capture_output=True)


def _cpu_s() -> float:
    """Of this process and its children."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def readers() -> None:
    """Files in the page cache to blocks of pulses, in million gate-samples/s."""
    block, copies = next(Workload().blocks(1024, 1024)), 16
    contents = {
        "IWRF, float32": [preamble(), *pulse_packets(block)],
        "IWRF, int16": [preamble(), *pulse_packets(block, encoding=2)],
        "TsArchive": tsarchive_parts(block, info={"iRangeMask": "65535 " * 512, "fNoiseDBm": "-78 -78"}),
        "RadarKit": radarkit_parts(block),
    }
    with _scratch() as folder:
        for name, (head, *pulses) in contents.items():
            (folder / "f").write_bytes(head + b"".join(pulses) * copies)
            (time_s,) = best_s(lambda: drain(PulseFiles([folder / "f"])), repeats=3)
            show(name, f"{copies * block.iq[:, 0].size / time_s / 1e6:5.0f}")


def offline() -> None:
    """`process` with every default field and its files, start-up included, in million gate-samples per CPU second."""
    workload, pulses = Workload(pulses_per_ray=256), 256 * 360 * 2
    with _scratch() as folder:
        write_one_file(folder / "in/f", workload.blocks(pulses, 256), "simulate")
        os.sync()
        works: dict[str, Callable[[], object]] = {
            "NumPy's bare lag sums, 256 pulses a ray": lambda: drain(
                numpy_sums(b.iq) for b in workload.blocks(pulses, 256)
            ),
            "process, cleaning steps off": partial(_process, folder, *STEPS_OFF),
            "process, all steps": partial(_process, folder),
        }
        times_s = best_s(*works.values(), repeats=2, clock=_cpu_s)
    for name, time_s in zip(works, times_s, strict=True):
        show(name, f"{pulses * workload.gates / time_s / 1e6:5.0f}  {times_s[0] / time_s:.2f} × NumPy")


def _two_passes_at_once(folder: Path) -> None:
    with ThreadPoolExecutor(2) as threads:
        drain(threads.map(lambda out: _process(folder, out=out), ("first", "second")))


def campaign() -> None:
    """Wall time of `process` on 288 files, with sweeps and volumes that span them."""
    workload, files, each = Workload(gates=200, pulses_per_ray=32, angles_deg=(0.5, 0.9)), 288, 7200
    with _scratch() as folder:
        for k in range(files):
            write_one_file(folder / f"in/{k:03}", workload.blocks(each, 256, first=k * each), "simulate")
        os.sync()
        works = [partial(_process, folder, *options) for options in ((), ("--workers=1",), ("--workers=2",))]
        *times_s, both_s = best_s(*works, partial(_two_passes_at_once, folder), repeats=2)
    for name, time_s in zip(("one pass", "one worker", "two workers"), times_s, strict=True):
        show(name, f"{time_s:5.1f} s  {times_s[1] / time_s:.2f} × one worker, {times_s[0] / time_s:.2f} × one pass")
    show("the machine's limit: two passes at once", f"{both_s:5.1f} s  {2 * times_s[0] / both_s:.2f} × one pass")
