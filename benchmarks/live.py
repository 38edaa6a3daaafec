"""The whole daemon with default settings and its files, sharing the machine with its source."""

import math
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import psutil

from benchmarks.daemon import Daemon, feed, running
from benchmarks.timing import best_s, show
from benchmarks.transport import bare
from benchmarks.workload import FOURTEEN_SWEEPS_DEG, Workload
from pipeline.metrics import LATENCY_BUCKETS_S

SCHEMES = ("ipc", "tcp")


def _holds(daemon: Daemon, rate: float, seconds: float) -> bool:
    """Nothing is lost, the source kept its pace, and no stage ended with over a second in its queue."""
    sent, achieved = feed(daemon.transport, Workload(), rate, seconds)
    behind_s = daemon.metric("backlog_seconds", stage="integrate") + daemon.metric("backlog_seconds", stage="quality")
    time.sleep(2)
    whole = daemon.metric("pulses_total") == sent and not daemon.metric("messages_lost_total")
    return whole and behind_s < 1 and achieved > 0.99 * rate


def throughput() -> None:
    """The highest rate held for 12 s with no loss, in steps of 10 million gate-samples/s."""
    for scheme in SCHEMES:
        held = 0
        for rate in range(20, 200, 10):
            with running(scheme) as daemon:
                if not _holds(daemon, rate, 12):
                    break
            held = rate
        show(scheme, f"{held or 'under 20'}; bare ZeroMQ {bare(scheme, 64_000, math.inf, 4000)[0]:.0f}")


def latency() -> None:
    """At 10 million gate-samples/s, where a ray takes 12.8 ms. Each percentile is the upper edge of its bucket."""
    for scheme, fixed_pulses in (("ipc", None), ("tcp", None), ("ipc", 8)):
        label = f"{scheme}, blocks of {fixed_pulses}" if fixed_pulses else scheme
        with running(scheme) as daemon:
            psutil.cpu_times_percent()
            feed(daemon.transport, Workload(), 10, 30, fixed_pulses=fixed_pulses)
            show(f"{label}, time taken by the machine's host", f"{getattr(psutil.cpu_times_percent(), 'steal', 0)}%")
            time.sleep(1)
            for stage, what, aim_s in (("integrate", "moments", 0.005), ("quality", "first flags", 0.0175)):
                bucket = partial(daemon.metric, "latency_seconds_bucket", stage=stage)
                shares = {edge_s: bucket(le=str(float(edge_s))) / bucket(le="+Inf") for edge_s in LATENCY_BUCKETS_S}
                median_s, p99_s = (min(edge_s for edge_s, share in shares.items() if share >= q) for q in (0.5, 0.99))
                figures = (
                    f"p50 {median_s * 1e3:g} ms, p99 {p99_s * 1e3:g} ms; {shares[aim_s]:.1%} within {aim_s * 1e3:g} ms"
                )
                show(f"{label}, last pulse to {what}", figures)
        show(f"{scheme}, bare ZeroMQ", f"p99 {bare(scheme, 16_000, 10, 3000)[1] * 1e3:.1f} ms")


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
    (help_s,) = best_s(
        lambda: subprocess.run([sys.executable, "-m", "pulsewise", "--help"], check=True, capture_output=True)
    )
    show("--help", f"{help_s:.2f} s")
