"""The whole daemon under a paced source that never waits for it."""

import math
import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import psutil
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.workload import Workload
from pipeline.settings.load import load_settings
from pipeline.settings.schema import Transport
from pipeline.transport.publisher import Publisher
from producers.pacing import paced

_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass
class Daemon:
    process: psutil.Popen
    transport: Transport
    url: str
    ready_s: float

    def metric(self, name: str, **labels: str) -> float:
        families = text_string_to_metric_families(_HTTP.open(f"{self.url}/metrics", timeout=10).read().decode())
        samples = (sample for family in families for sample in family.samples if sample.name == f"pulsewise_{name}")
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())

    def memory_mb(self, *, shared_once: bool = False) -> float:
        """Resident, of all its processes, which share the pages of their libraries."""
        processes = (self.process, *self.process.children())
        return sum(p.memory_full_info().pss if shared_once else p.memory_info().rss for p in processes) / 1e6


@contextmanager
def addresses(scheme: str) -> Iterator[tuple[str, list[str]]]:
    """A scratch folder, and settings for free addresses."""
    with tempfile.TemporaryDirectory(prefix="pw") as folder:
        with ExitStack() as stack:
            ports = [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(4)]
        values = [f"http.listen=127.0.0.1:{ports.pop()}"]
        for topic, port in zip(("pulses", "rays", "quality"), ports, strict=True):
            values.append(
                f"transport.{topic}=" + (f"ipc://{folder}/{topic}" if scheme == "ipc" else f"tcp://127.0.0.1:{port}")
            )
        yield folder, values


@contextmanager
def running(scheme: str = "ipc") -> Iterator[Daemon]:
    """`pulsewise run` with default settings, writing files."""
    with addresses(scheme) as (folder, values):
        settings, started_s = load_settings(assignments=values), time.monotonic()
        options = [f"--set={value}" for value in (*values, "archive.max_gb=2")]
        command = [sys.executable, "-m", "pulsewise", "run", "--out", f"{folder}/out", *options]
        environment = {key: value for key, value in os.environ.items() if not key.startswith("PULSEWISE_")}
        process = psutil.Popen(command, stderr=subprocess.PIPE, text=True, env=environment)
        try:
            while "compiling" in (line := process.stderr.readline()):
                pass
            if "ready" not in line:
                raise RuntimeError(line)
            yield Daemon(process, settings.transport, f"http://{settings.http.listen}", time.monotonic() - started_s)
        finally:
            process.terminate()
            sys.stderr.write(process.communicate(timeout=90)[1])


def feed(
    transport: Transport,
    workload: Workload,
    rate: float,
    seconds: float,
    each_second: Callable[[int], None] = lambda _: None,
    fixed_pulses: int | None = None,
    subscribers: int = 1,
) -> tuple[int, float]:
    """Publish live at `rate` million gate-samples a second. Returns the pulses sent and the rate achieved.

    Blocks are cut as `replay` cuts them, or to `fixed_pulses` as a producer might that knows nothing of rays.
    """
    per_second = rate * 1e6 / workload.gates
    blocks = workload.blocks(round(per_second * seconds), fixed_pulses)
    next(workload.blocks(1))
    with Publisher("pulses", transport, subscribers=subscribers) as publisher:
        publisher.wait_for_subscribers()
        started_s, sent, reported = time.monotonic(), 0, 0
        for block in paced(blocks, per_second * workload.prt_s, transport.block_s, math.inf if fixed_pulses else 1):
            sent += len(block)
            publisher.send(block)
            if sent // per_second > reported:
                reported += 1
                each_second(sent)
        achieved = sent * workload.gates / (time.monotonic() - started_s) / 1e6
        publisher.finish()
    return sent, achieved
