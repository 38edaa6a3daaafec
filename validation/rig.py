"""Pulses with chosen statistics, and the stages to put them through."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pipeline.integrate.stage import IntegrateStage
from pipeline.model.pulses import PulseBlock, blank_pulses
from pipeline.model.radar import LIGHT_SPEED_M_S, Gates, Radar
from pipeline.model.rays import Sweep
from pipeline.model.stage import chain
from pipeline.quality.stage import QualityStage
from pipeline.settings.load import updated
from pipeline.settings.schema import Settings
from producers.simulator import impairments
from producers.simulator.beam import Echo
from producers.simulator.voltages import Voltages

NOISE = 1e-8
PRT_S = 1e-3
RADAR = Radar(wavelength_m=0.1, beam_width_deg=1, noise_h_dbm=-80, noise_v_dbm=-80, base_dbz_1km=-40)
PLAIN = {
    "clutter.filter": "off",
    "noise.source": "calibration",
    "interference.filter": "off",
    "calibration.gas_db_per_km": 0,
    "moments.estimator": "classic",
    "trips.unfold": "off",
}
RECTANGULAR = {"integrator.window": "rectangular"}


def rain(
    snr_db: Any, *, width_m_s: Any = 2, velocity_m_s: Any = 7, zdr_db: Any = 1, rhohv: Any = 0.98, phidp_deg: Any = 30
) -> Echo:
    power_h = NOISE * 10 ** (np.asarray(snr_db) / 10)
    power_v = power_h / 10 ** (np.asarray(zdr_db) / 10)
    cross = rhohv * np.sqrt(power_h * power_v) * np.exp(1j * np.radians(phidp_deg))
    return Echo(power_h, power_v, cross, velocity_m_s, width_m_s)


def pulses_of(
    *echoes: Echo,
    pulses: int,
    gates: int,
    per_degree: float = 64,
    spacing_m: float = 250,
    pulse_m: float | None = None,
    prt_s: float = PRT_S,
    radar: Radar = RADAR,
    seed: int = 0,
    noise_db: float = 0,
    scheme: str = "uniform",
    ratio: str = "2/3",
) -> PulseBlock:
    """The sum of the echoes and of the noise that RADAR states (plus `noise_db`), under a turning antenna."""
    rng = np.random.default_rng(seed)
    geometry = Gates(count=gates, first_m=10_000, spacing_m=spacing_m)
    pulse_width_s = 2 * (pulse_m or spacing_m) / LIGHT_SPEED_M_S
    records = blank_pulses(pulses)
    records["sequence"], records["prt_s"], records["elevation_deg"] = np.arange(pulses), prt_s, 0.5
    records["prt_s"] = prts_s = impairments.prt_sequence(records["sequence"], prt_s, scheme, ratio)
    records["time_ns"] = np.rint(np.cumsum(prts_s) * 1e9)
    records["azimuth_deg"] = (records["sequence"] + 0.5) / per_degree % 360
    iq = (
        rng.standard_normal((pulses, 2, 2 * gates), np.float32) * np.float32(np.sqrt(NOISE * 10 ** (noise_db / 10) / 2))
    ).view(np.complex64)
    for echo in echoes:
        source = Voltages(geometry, radar.wavelength_m or 0, pulse_width_s, rng)
        source.aim(echo)
        source.add(records["prt_s"], iq)
    radar = impairments.with_scheme(
        radar.model_copy(update={"pulse_width_s": pulse_width_s}), scheme, radar.system_phidp_deg
    )
    iq = impairments.alternate(records, iq) if scheme == "alternating" else iq[:, : radar.channels]
    return PulseBlock(radar, geometry, records, iq)


def process(blocks: Iterable[PulseBlock], *changes: Mapping[str, Any]) -> list[Sweep]:
    settings = updated(Settings(), {key: value for change in changes for key, value in change.items()})
    results = chain(blocks, IntegrateStage(settings), QualityStage(settings, immediate=False))
    return sorted((result for result in results if isinstance(result, Sweep)), key=lambda sweep: sweep.info.start_ns)


def moments(block: PulseBlock, *changes: Mapping[str, Any], skip: int = 0) -> dict[str, np.ndarray]:
    """(ray, gate) fields with no step but the integrator, unless `changes` ask for one, less the first `skip` rays.

    Z is DBZH without the range correction: the SNR that the receiver law sees.
    """
    sweeps = process([block], PLAIN, *changes)
    fields = {name: np.concatenate([s[name] for s in sweeps])[skip:] for name in [*sweeps[0].fields, "QFLAGS"]}
    fields["noise"] = np.concatenate([s.rays[["noise_h_dbm", "noise_v_dbm"]].tolist() for s in sweeps])[skip:]
    fields["Z"] = fields["DBZH"] + 40 - 20 * np.log10(sweeps[0].info.gates.range_m / 1000)
    return fields


def mean_db(values_db: np.ndarray) -> float:
    return float(10 * np.log10(np.nanmean(10 ** (values_db.astype(float) / 10))))


def seen_over_stated(fields: Mapping[str, np.ndarray], name: str) -> float:
    seen = np.nanstd(fields["Z" if name == "DBZH" else name].astype(float))
    return float(seen / np.sqrt(np.nanmean(fields[f"{name}_SD"].astype(float) ** 2)))
