"""The Prometheus metrics of one stage."""

import math
import threading
import time
from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING, NamedTuple, Protocol, runtime_checkable

from pipeline.model.fields import FLAG_MASKS
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import End, Message, Ray, Sweep
from pipeline.model.stage import Counts

if TYPE_CHECKING:
    from prometheus_client import Metric

LATENCY_BUCKETS_S = (
    0.0005,
    0.001,
    0.002,
    0.003,
    0.005,
    0.01,
    0.015,
    0.0175,
    0.02,
    0.05,
    0.1,
    0.2,
    0.5,
    1,
    2,
    5,
    15,
    60,
    300,
    900,
)


@dataclass(frozen=True, kw_only=True)
class _CounterInfo:
    text: str  # the help text
    stage: str | None = None  # the stage that counts it; None: every stage but the source, under a `stage` label
    label: str | None = None  # the name of its own label, if it has one
    values: tuple[str, ...] = ()  # every value of that label, so that each is exported from the start

    def keys(self, name: str) -> list[tuple[str, ...]]:
        """Its keys in `Counts`."""
        return [(name, value) for value in self.values] if self.label else [(name,)]


class _Position(NamedTuple):
    """The last pulse that the integrate stage took. For a later stage, stream 0 and the last message's number."""

    stream: int
    sequence: int


_AFTER_AN_END = _Position(stream=-1, sequence=0)  # matches no stream, so that a restart counts no pulse as lost

_COUNTERS = {
    "pulses": _CounterInfo(stage="integrate", text="Pulses received sound and in order"),
    "pulses_lost": _CounterInfo(
        stage="integrate",
        label="cause",
        values=("gap", "invalid", "restart"),
        text="Pulses that never came, or had no usable header",
    ),
    "pulses_skipped": _CounterInfo(
        stage="integrate",
        label="cause",
        values=("between_sweeps", "short_dwell", "no_angle", "repeated"),
        text="Pulses left out of rays on purpose",
    ),
    "gates": _CounterInfo(stage="quality", text="Gates with echo"),
    "gates_flagged": _CounterInfo(
        stage="quality",
        label="flag",
        values=tuple(FLAG_MASKS),
        text="Gates with echo that carry a flag in the first result",
    ),
    "files_written": _CounterInfo(stage="archive", text="Files written"),
    "write_errors": _CounterInfo(stage="archive", text="Sweeps that could not be written"),
    "spool_errors": _CounterInfo(
        stage="integrate", text="Sweeps that could not be spooled, so a crash would lose them"
    ),
    "sweeps_recovered": _CounterInfo(stage="archive", text="Sweeps finished from the spool"),
    "feed_connections": _CounterInfo(stage="source", text="Connections made to the IWRF feed"),
    "feed_damaged_bytes": _CounterInfo(stage="source", text="Bytes of the IWRF feed skipped as damaged"),
    "messages_rejected": _CounterInfo(
        label="reason", values=("malformed", "version", "size"), text="Messages that failed their checks"
    ),
    "messages_lost": _CounterInfo(text="Messages shed on the way to this stage"),
    "rays": _CounterInfo(text="Rays that left the stage"),
    "busy_seconds": _CounterInfo(text="Time spent working"),
}

# Gauges of the integrate stage, each absent until it has been measured.
_CALIBRATION = {
    "birdbath_zdr_offset_db": "To add to ZDR as it is put out, from the latest birdbath scan",
    "birdbath_zdr_offset_sd_db": "Standard error of the birdbath's offset",
    "birdbath_timestamp_seconds": "Time of that birdbath scan",
    "sun_hits": "Hits in the latest fit of the sun",
    "sun_azimuth_offset_degrees": "To add to reported azimuths, from the sun",
    "sun_azimuth_offset_sd_degrees": "Standard error of the azimuth offset",
    "sun_elevation_offset_degrees": "To add to reported elevations, from the sun",
    "sun_elevation_offset_sd_degrees": "Standard error of the elevation offset",
    "sun_zdr_db": "ZDR of the sun as measured: the receivers' share of the bias",
    "sun_zdr_sd_db": "Standard error of the sun's ZDR",
    "sun_timestamp_seconds": "Time of the last hit in that fit",
}

Readings = dict[str, float]  # new values of gauges, by name


@runtime_checkable
class MeasuringStage(Protocol):
    """A stage that leaves figures for the gauges, as every stage leaves counts."""

    readings: Readings


_LATENCY_SUM = ("latency_seconds_sum",)  # kept among the counters
_BACKLOG = "Age of the message in hand when it was taken; 0 when idle"
_LATENCY = "From the publication of a ray's last pulse until the stage is done with the ray"


class Figures(NamedTuple):
    """A stage's metrics as plain numbers, which take microseconds to keep, copy and send to another process."""

    stage: str
    counters: dict[tuple[str, ...], float]  # by name, then the value of its own label
    gauges: dict[tuple[str, ...], float]  # by name, then the value of its label; absent until measured
    latencies: list[int]  # rays in each bucket alone, and last those beyond all buckets

    def families(self) -> "list[Metric]":
        """As Prometheus has them. That takes a millisecond, so it is left to the process that serves them."""
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

        families: list[Metric] = []
        for name, info in _counters_of(self.stage).items():
            fixed = {} if info.stage else {"stage": self.stage}
            counter = CounterMetricFamily(
                f"pulsewise_{name}", info.text, labels=[*fixed, info.label] if info.label else [*fixed]
            )
            for key in info.keys(name):
                counter.add_metric([*fixed.values(), *key[1:]], float(self.counters[key]))
            families.append(counter)
        if self.stage == "source":
            return families

        latency = HistogramMetricFamily("pulsewise_latency_seconds", _LATENCY, labels=["stage"])
        edges = [*(str(float(edge_s)) for edge_s in LATENCY_BUCKETS_S), "+Inf"]
        buckets = list(zip(edges, accumulate(map(float, self.latencies)), strict=True))
        latency.add_metric([self.stage], buckets, self.counters[_LATENCY_SUM])
        families.append(latency)
        for name, (text, label) in _gauges_of(self.stage).items():
            gauge = GaugeMetricFamily(f"pulsewise_{name}", text, labels=[label] if label else [])
            for key, value in self.gauges.items():
                if key[0] == name:
                    gauge.add_metric(key[1:], float(value))
            families.append(gauge)
        return families


def _counters_of(stage: str) -> dict[str, _CounterInfo]:
    return {
        name: info
        for name, info in _COUNTERS.items()
        if info.stage == stage or (info.stage is None and stage != "source")
    }


def _gauges_of(stage: str) -> dict[str, tuple[str, str | None]]:
    """The help text of each, and the name of its label."""
    gauges: dict[str, tuple[str, str | None]] = {"backlog_seconds": (_BACKLOG, "stage")}
    if stage == "integrate":
        gauges["last_pulse_timestamp_seconds"] = ("When a pulse last arrived; 0 before any", None)
        gauges["noise_dbm"] = ("Noise power used for the latest ray", "channel")
        gauges |= {name: (text, "stage") for name, text in _CALIBRATION.items()}
    elif stage == "quality":
        gauges["system_phidp_degrees"] = ("PHIDP at the radar, from the latest sweep", "stage")
    return gauges


class StageMetrics:
    def __init__(self, stage: str, resumed_from: tuple[int, int] | None = None) -> None:
        """`resumed_from` is the last `snapshot` position of a process that died."""
        self._lock = threading.Lock()
        self._resumed_from = _Position(*resumed_from) if resumed_from else None
        self._position: _Position | None = None  # as far as the counters have got
        self._taken: _Position | None = None  # as far as the stage has got
        self._stage = stage
        self._counters = {key: 0.0 for name, info in _counters_of(stage).items() for key in info.keys(name)}
        self._counters[_LATENCY_SUM] = 0.0
        self._backlog = ("backlog_seconds", stage)
        self._gauges: dict[tuple[str, ...], float] = {self._backlog: 0.0, ("last_pulse_timestamp_seconds",): 0.0}
        self._latencies = [0] * (len(LATENCY_BUCKETS_S) + 1)

    def took(self, message: Message | None, number: int | None = None) -> None:
        """`number` is the message's, by its publisher's count."""
        if message is None:
            self._gauges[self._backlog] = 0.0
        elif isinstance(message, PulseBlock | Ray) and message.published_ns:
            self._gauges[self._backlog] = _age_s(message.published_ns)
        if isinstance(message, PulseBlock) and self._stage == "integrate":
            self._gauges["last_pulse_timestamp_seconds",] = time.time()
            if self._resumed_from and self._resumed_from.stream == message.stream:
                missed = int(message.pulses["sequence"][0]) - self._resumed_from.sequence - 1
                self._counters["pulses_lost", "restart"] += max(0, missed)
            self._resumed_from = None
            self._taken = _Position(message.stream, message.pulses["sequence"].item(-1))
        elif self._stage != "integrate" and number is not None:
            if self._resumed_from:
                self._counters["messages_lost",] += max(0, number - self._resumed_from.sequence - 1)
            self._resumed_from = None
            self._taken = _Position(0, number)
        elif isinstance(message, End):
            self._taken = _AFTER_AN_END

    def finished(self, message: Message) -> None:
        """The archive is done with a ray when its sweep is on disk; the other stages when they pass it on."""
        if self._stage == "quality" and isinstance(message, Sweep) and message.info.system_phidp_deg is not None:
            self._gauges["system_phidp_degrees", "quality"] = message.info.system_phidp_deg
        if not isinstance(message, Sweep if self._stage == "archive" else Ray):
            return
        assert isinstance(message, Ray | Sweep)
        self._counters["rays",] += 1 if isinstance(message, Ray) else len(message.rays)
        if message.published_ns:
            age_s = _age_s(message.published_ns)
            self._latencies[bisect_left(LATENCY_BUCKETS_S, age_s)] += 1
            self._counters[_LATENCY_SUM] += age_s
        if self._stage == "integrate" and isinstance(message, Ray):
            for channel, level_dbm in (("h", message.noise_h_dbm), ("v", message.noise_v_dbm)):
                if not math.isnan(level_dbm):
                    self._gauges["noise_dbm", channel] = level_dbm

    def count(self, name: str) -> None:
        """One more, from any thread."""
        with self._lock:
            self._counters[name,] += 1

    def worked(self, seconds: float) -> None:
        self._counters["busy_seconds",] += seconds

    def collect_from(self, counts: Counts) -> None:
        """Move what a stage has counted into the metrics."""
        with self._lock:
            for key, value in counts.items():
                self._counters[key] += value
            self._position = self._taken
        counts.clear()

    def set_from(self, readings: Readings) -> None:
        """Move what a stage has measured into the metrics."""
        with self._lock:
            for name, value in readings.items():
                self._gauges[name, self._stage] = value
        readings.clear()

    def snapshot(self) -> tuple[Figures, tuple[int, int] | None]:
        """For another thread: the metrics, and the stream and sequence number of the last pulse that they count."""
        with self._lock:
            figures = Figures(self._stage, self._counters.copy(), self._gauges.copy(), self._latencies.copy())
            return figures, self._position


def _age_s(published_ns: int) -> float:
    """Never negative, though the clock of another host may be ahead."""
    return max(0.0, (time.time_ns() - published_ns) * 1e-9)
