"""The whole daemon with default settings and its files, sharing the machine with its source."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.browsers import asking, watching
from benchmarks.daemon import Daemon, feed, running
from benchmarks.timing import best_s, show
from benchmarks.transport import bare_rate, delays
from benchmarks.workload import FOURTEEN_SWEEPS_DEG, Workload
from consumers.archive.recorder import write_one_file

SCHEMES = ("ipc", "tcp")
RUN_S = 12
AIM_RATE, RATE_STEP = 60, 10  # million gate-samples/s
LATENCY_RUNS = 5
AIM_BEYOND_BARE_MS = 3
FLAGS_AIM_S = 0.0175  # first flags wait for the next ray, which takes 12.8 ms; an edge of the metric's buckets


def _holds(daemon: Daemon, rate: float, seconds: float) -> bool:
    """Nothing is lost, the source kept its pace, and no stage ended with over a second in its queue."""
    sent, achieved = feed(daemon.transport, Workload(), rate, seconds)
    behind_s = daemon.metric("backlog_seconds", stage="integrate") + daemon.metric("backlog_seconds", stage="quality")
    time.sleep(2)
    whole = daemon.metric("pulses_total") == sent and not daemon.metric("messages_lost_total")
    return whole and behind_s < 1 and achieved > 0.99 * rate


def _highest_rate(scheme: str) -> int:
    """From the aim upwards while the rate is held, or downwards until it is. 0 if none is."""

    def is_held(rate: int) -> bool:
        with running(scheme) as daemon:
            return _holds(daemon, rate, RUN_S)

    if not is_held(AIM_RATE):
        return next(filter(is_held, range(AIM_RATE - RATE_STEP, 0, -RATE_STEP)), 0)
    rate = AIM_RATE
    while is_held(rate + RATE_STEP):
        rate += RATE_STEP
    return rate


def throughput() -> None:
    """The highest rate held for 12 s with no loss, in steps of 10 million gate-samples/s."""
    for scheme in SCHEMES:
        held = _highest_rate(scheme) or f"under {RATE_STEP}"
        show(scheme, f"{held}; bare ZeroMQ {bare_rate(scheme, 64_000, 4000):.0f}")


def _latency_run(
    label: str,
    scheme: str,
    fixed_pulses: int | None = None,
    viewers: Callable[[str], AbstractContextManager[object]] = nullcontext,
) -> float:
    """Returns by how many ms the p99 to moments exceeds bare ZeroMQ's."""
    with running(scheme) as daemon, viewers(daemon.url):
        transport = daemon.transport
        with delays(transport.pulses, "pulses") as bare_s, delays(transport.rays, "ray") as moments_s:
            psutil.cpu_times_percent()
            feed(transport, Workload(), 10, RUN_S, fixed_pulses=fixed_pulses, subscribers=2)
            stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        flags = partial(daemon.metric, "latency_seconds_bucket", stage="quality")
        flags_in_time = flags(le=str(FLAGS_AIM_S)) / flags(le="+Inf")
    bare_p50, bare_p99 = 1e3 * np.percentile(bare_s, [50, 99])
    p50, p99 = 1e3 * np.percentile(moments_s, [50, 99])
    show(f"{label}: to moments", f"p50 {p50:.2f} ms, p99 {p99:.2f} ms")
    show("  bare ZeroMQ", f"p50 {bare_p50:.2f} ms, p99 {bare_p99:.2f} ms; the machine's host took {stolen}%")
    show("  to first flags", f"{flags_in_time:.1%} within {FLAGS_AIM_S * 1e3:g} ms")
    return float(p99 - bare_p99)


def latency() -> None:
    """At 10 million gate-samples/s, from the publication of a ray's last pulse until a subscriber has its moments.

    Bare ZeroMQ is another subscriber to the same pulses at the same time. It has one hop, and the moments have two.
    """
    beyond_ms = [_latency_run(f"ipc, run {run + 1}", "ipc") for run in range(LATENCY_RUNS)]
    within = sum(excess_ms <= AIM_BEYOND_BARE_MS for excess_ms in beyond_ms)
    figures = ", ".join(f"{excess_ms:.1f}" for excess_ms in beyond_ms)
    show("p99 beyond bare ZeroMQ's", f"{figures} ms; within {AIM_BEYOND_BARE_MS} ms in {within} of {LATENCY_RUNS}")
    _latency_run("tcp", "tcp")
    _latency_run("ipc, blocks of 8", "ipc", 8)


def watched() -> None:
    """The latency over IPC, without browsers and with five, of which one is stalled."""
    for run in range(2):
        _latency_run(f"no browser, run {run + 1}", "ipc")
        _latency_run(f"the requests of five, run {run + 1}", "ipc", viewers=partial(asking, count=5))
    if shutil.which("chromium"):
        _latency_run("five Chromiums on this machine", "ipc", viewers=partial(watching, count=5))


def footprint() -> None:
    """Memory and start-up."""
    workload, peaks_mb = Workload(gates=1840, pulses_per_ray=32, angles_deg=FOURTEEN_SWEEPS_DEG), [(0.0, 0.0)]
    with running() as daemon, ThreadPoolExecutor(1) as thread:
        feeding = thread.submit(feed, daemon.transport, workload, 10, 1.3 * 14 * 360 * 32 * 1840 / 10e6)
        while wait([feeding], 0.05).not_done:  # the peak, at the end of the first volume, is brief
            peaks_mb.append((daemon.memory_mb(), daemon.memory_mb(shared_once=True)))
        feeding.result()
    summed_mb, once_mb = map(max, zip(*peaks_mb, strict=True))
    show("peak over a volume of 14 sweeps of 1,840 gates", f"{summed_mb:.0f} MB; {once_mb:.0f} with shared pages once")
    show("warm `run` until ready", f"{daemon.ready_s:.1f} s")
    with tempfile.TemporaryDirectory(prefix="pw") as folder:
        small = write_one_file(Path(folder, "small.iwrf_ts"), Workload().blocks(18 * 64), "benchmark")
        help_s, process_s = best_s(partial(_command, "--help"), partial(_command, "process", small, "--out", folder))
    show("warm `process` of 18 rays", f"{process_s:.2f} s")
    show("--help", f"{help_s:.2f} s")


def _command(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "pulsewise", *arguments], check=True, capture_output=True)
