"""What the page shows of the daemon itself: its health, its overlay, and spectra of the live pulses."""

import logging
import shutil
import time
from contextlib import suppress
from typing import Any

import numpy as np
from prometheus_client import Metric

from consumers.display.answers import finite
from consumers.display.overlay import read_overlay
from pipeline.errors import PulsewiseError
from pulsewise.daemon.supervisor import Supervisor
from pulsewise.daemon.tap import Tapped, Wish
from pulsewise.daemon.totals import by_stage

log = logging.getLogger(__name__)

# The counters of what is lost, with the label that gives the cause and the words for it.
_LOSSES = {
    "pulses_lost": ("cause", "pulses: {}"),
    "messages_lost": ("stage", "messages before {}"),
    "messages_rejected": ("reason", "messages rejected: {}"),
    "feed_damaged_bytes": ("", "damaged bytes of the feed"),
    "write_errors": ("", "sweeps not written"),
    "spool_errors": ("", "sweeps not spooled"),
}


def health(supervisor: Supervisor) -> dict[str, Any]:
    families, source = supervisor.collect(), supervisor.children.get("source")
    totals = {name: by_stage(families, f"{name}_total").get("") for name in ("pulses", "pulses_lost", "write_errors")}
    last_pulse_s = by_stage(families, "last_pulse_timestamp_seconds").get("")
    is_listening = "integrate" in supervisor.children and not source
    return totals | {
        "busy_s": by_stage(families, "busy_seconds_total"),
        "latency_s": by_stage(families, "latency_seconds_sum"),
        "latencies": by_stage(families, "latency_seconds_count"),
        "restarts": by_stage(families, "stage_restarts_total"),
        "losses": _losses(families),
        "faults": supervisor.unready(),
        "feed_fault": source.feed_fault if source else None,
        "pulses_from": supervisor.settings.transport.pulses if is_listening else None,
        "pulse_age_s": time.time() - last_pulse_s if last_pulse_s else None,
        "problems": [{"age_s": time.monotonic() - at_s, "text": text} for text, at_s in supervisor.problems.latest()],
        "disk": _disk(supervisor),
    }


def overlay(supervisor: Supervisor) -> dict[str, Any]:
    try:
        return read_overlay(supervisor.settings.display.overlay)
    except PulsewiseError as error:  # it was sound at the start
        log.warning("%s", error)
        return read_overlay(None)


def spectrum(
    supervisor: Supervisor, azimuth_deg: float | None, elevation_deg: float | None, range_m: float
) -> dict[str, Any]:
    """Of the latest pulses there, or else `why` there is none."""
    integrate = supervisor.children.get("integrate")
    if integrate is None:
        return {"why": "Spectra need `pulsewise run`; here the stages run elsewhere."}
    wish = Wish(azimuth_deg, elevation_deg, range_m)
    supervisor.wishes.append(wish)
    for tapped in reversed(integrate.tapped.copy()):
        gates = tapped.dwell.gates
        gate = round((range_m - gates.first_m) / gates.spacing_m)
        if wish.suits(tapped.dwell) and range_m > tapped.last_m + gates.spacing_m:
            return {"why": "This gate lies beyond the first trip, so it has no samples of its own."}
        if wish.suits(tapped.dwell) and 0 <= gate < gates.count:
            return _spectrum_of(tapped, gate)
    return {"why": "Waiting for the antenna to pass this gate."}


def _spectrum_of(tapped: Tapped, gate: int) -> dict[str, Any]:
    from pulsewise.ray_spectra import channel_spectra, coherent_series  # loads Numba, so only when somebody looks

    dwell = tapped.dwell
    try:
        spectra = channel_spectra(coherent_series(dwell), dwell.radar)
    except PulsewiseError as error:
        return {"why": f"No spectrum: {error}."}
    bins = len(spectra.velocity_m_s)
    with np.errstate(divide="ignore"):
        levels = {
            name: list(map(finite, (10 * np.log10(power[gate])).tolist())) for name, power in spectra.power.items()
        }
    return {
        "velocity": spectra.velocity_m_s.tolist(),
        "dbm": levels,
        "noiseDbm": {name: level_dbm - 10 * np.log10(bins) for name, level_dbm in spectra.noise_dbm.items()},
        "azimuthDeg": dwell.angles_deg[0],
        "elevationDeg": dwell.angles_deg[1],
        "km": (dwell.gates.first_m + gate * dwell.gates.spacing_m) / 1000,
        "timeMs": dwell.first_ns // 10**6,
    }


def _losses(families: list[Metric]) -> dict[str, float]:
    losses: dict[str, float] = {}
    for family in families:
        if known := _LOSSES.get(family.name.removeprefix("pulsewise_")):
            label, words = known
            for sample in family.samples:
                cause = words.format(sample.labels.get(label))
                losses[cause] = losses.get(cause, 0) + sample.value
    return losses


def _disk(supervisor: Supervisor) -> dict[str, Any] | None:
    archive = supervisor.children.get("archive")
    with suppress(OSError):
        if archive and archive.job.folder:
            usage = shutil.disk_usage(archive.job.folder)
            return {"free_gb": usage.free / 1e9, "total_gb": usage.total / 1e9}
    return None
