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
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import psutil
from isal import igzip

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


def job() -> None:
    """`process` at default settings on four sweeps of 64 pulses a ray, start-up included, in million gate-samples/s."""
    workload, pulses, wall_s = Workload(), 64 * 360 * 4, list[float]()

    def timed(folder: Path) -> None:
        start_s = time.perf_counter()
        _process(folder)
        wall_s.append(time.perf_counter() - start_s)

    with _scratch() as folder:
        write_one_file(folder / "in/f", workload.blocks(pulses, 256), "simulate")
        os.sync()
        works: dict[str, Callable[[], object]] = {
            "NumPy's bare lag sums, a CPU second": lambda: drain(numpy_sums(b.iq) for b in workload.blocks(pulses, 64)),
            "cat, a CPU second": lambda: subprocess.run(
                ["cat", folder / "in/f"], stdout=subprocess.DEVNULL, check=True
            ),
            "process, a CPU second": partial(timed, folder),
        }
        times_s = best_s(*works.values(), repeats=3, clock=_cpu_s)
        sweep_mb = sum(path.stat().st_size for path in (folder / "out").iterdir()) / 4e6
    for name, time_s in zip([*works, "process, a second of waiting"], [*times_s, min(wall_s)], strict=True):
        show(name, f"{pulses * workload.gates / time_s / 1e6:5.0f}  {times_s[0] / time_s:.2f} × NumPy")
    show("a sweep's file", f"{sweep_mb:.1f} MB")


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


def _campaign_cost(folder: Path, inputs: str, cores: set[int]) -> tuple[float, float]:
    """Wall time of `process --workers=2` on these cores, and the peak memory of all its processes in MB."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    command = [sys.executable, "-m", "pulsewise", "process", f"{folder}/{inputs}", f"--out={folder}/out", "--workers=2"]
    own_cores, peak_bytes, start_s = os.sched_getaffinity(0), 0, time.perf_counter()
    os.sched_setaffinity(0, cores)  # for the child to inherit
    try:
        child = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    finally:
        os.sched_setaffinity(0, own_cores)
    while True:
        with suppress(psutil.TimeoutExpired):
            if code := child.wait(0.25):
                raise subprocess.CalledProcessError(code, command)
            return time.perf_counter() - start_s, peak_bytes / 1e6
        with suppress(psutil.Error):
            peak_bytes = max(peak_bytes, sum(one.memory_info().rss for one in (child, *child.children())))


def _pack(path: Path) -> None:
    (path.parent.with_name("gzip") / path.name).write_bytes(igzip.compress(path.read_bytes(), 1))


def campaign() -> None:
    """Wall time of `process --workers=2` on 200 files, with sweeps and volumes that span them."""
    workload, files, each = Workload(gates=200, pulses_per_ray=16, angles_deg=(0.5, 0.9)), 200, 860
    cores = sorted(os.sched_getaffinity(0))
    one, two = set(cores[:1]), set(cores[:2])
    with _scratch() as folder:
        for k in range(files):
            write_one_file(folder / f"plain/{k:03}", workload.blocks(each, 256, first=k * each), "simulate")
        (folder / "gzip").mkdir()
        with ThreadPoolExecutor(2) as threads:
            drain(threads.map(_pack, (folder / "plain").iterdir()))
        os.sync()
        _campaign_cost(folder, "plain/0[01]?", two)  # compiles the kernels
        costs = {}
        for kind in ("plain", "gzip"):
            (one_s, _), costs[kind] = _campaign_cost(folder, kind, one), _campaign_cost(folder, kind, two)
            two_s = costs[kind][0]
            show(f"{kind} files, held to one core", f"{one_s:5.1f} s")
            show(f"{kind} files, on two cores", f"{two_s:5.1f} s  {one_s / two_s:.2f} × one core")
        (few_s, few_mb), (all_s, all_mb) = _campaign_cost(folder, "plain/0[01]?", two), costs["plain"]
    show("a tenth of the plain files", f"{few_s:5.1f} s  {few_mb:4.0f} MB")
    show(
        "ten times those",
        f"{all_s:5.1f} s  {all_mb:4.0f} MB  {all_s / few_s:.1f} × the time, {all_mb / few_mb:.2f} × the memory",
    )
