"""Every gate is right within its error bar, or missing, or flagged; and clean weather is left alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pipeline.model.fields import Flag
from pipeline.model.pulses import PulseBlock
from pipeline.model.radar import Gates
from pipeline.model.rays import Sweep
from producers.simulator import impairments, intruders
from producers.simulator.scenes import RAIN, SLOW_SNOW, Medium
from validation.report import Table, within
from validation.rig import NOISE, RADAR, process, pulses_of, rain

MOST_MISLEADING, MOST_LOST = 5.0, 2.0  # per cent
ALLOWANCE = {"DBZH": 0.5, "ZDR": 0.1, "PHIDP": 1.0}  # beyond three stated SDs
VELOCITY_ALLOWANCE_M_S = 2.0  # beyond half the spectrum width
SPOILING = 0.25  # an impairment of this share of a gate's other power spoils it
HARMLESS = 0.01  # and one below this share leaves it clean,
MARGIN_RAYS, MARGIN_GATES = 3, 6  # if that also holds this far around, as the window and the smoothing reach so far
FILLING_RAYS = 2  # at the start, while the window fills
LOW_SNR_DB = 5.0  # a gate that faded below this is rightly flagged

GATES = Gates(count=320, first_m=10_000, spacing_m=250)  # as `pulses_of` lays them out
KM = GATES.range_m / 1000
RANGE_DB = (RADAR.base_dbz_1km or 0) + 20 * np.log10(KM)  # DBZH less SNR
NO_GAS = {"calibration.gas_db_per_km": 0}
C_BAND = RADAR.model_copy(update={"wavelength_m": 0.053})
RAYS = 28
PER_RAY = 64
STEP = 16  # pulses that the simulator's impairments are given at once
NO_ECHO_DB = -99.0


@dataclass
class Trial:
    """Pulses, and what is known of them. The truth and the masks broadcast to (ray, gate)."""

    block: PulseBlock
    truth: Medium  # its reflectivity is NaN where there is no weather
    spoilt: np.ndarray
    clean: np.ndarray


class Score(NamedTuple):
    """In per cent."""

    misleading: float  # of the spoilt gates: wrong and unflagged
    lost: float  # of the clean gates: flagged or missing


def between(near_km: float, far_km: float) -> np.ndarray:
    return (near_km <= KM) & (far_km > KM)


def weather(where: np.ndarray, snr_db: Any, like: Medium = RAIN, **changes: Any) -> Medium:
    return like._replace(dbz=np.where(where, snr_db + RANGE_DB, np.nan), phidp_deg=30.0)._replace(**changes)


def pulses_from(medium: Medium, seed: int, *, per_ray: int = PER_RAY, **options: Any) -> PulseBlock:
    snr_db = np.nan_to_num(medium.dbz - RANGE_DB, nan=NO_ECHO_DB)
    echo = rain(snr_db, **{name: value for name, value in medium._asdict().items() if name != "dbz"})
    return pulses_of(echo, pulses=RAYS * per_ray, gates=GATES.count, per_degree=per_ray, seed=seed, **options)


def _ray_power(iq: np.ndarray) -> np.ndarray:
    return (abs(iq[:, 0]) ** 2).reshape(RAYS, -1, GATES.count).mean(axis=1)


def _near(mask: np.ndarray) -> np.ndarray:
    reach = MARGIN_RAYS, MARGIN_GATES
    padded = np.pad(mask, [(steps, steps) for steps in reach])
    windows = np.lib.stride_tricks.sliding_window_view(padded, [2 * steps + 1 for steps in reach])
    return np.asarray(windows.any(axis=(2, 3)))


def _compared(block: PulseBlock, before: np.ndarray, truth: Medium) -> Trial:
    """Spoilt and clean gates, told by how far the samples differ from those without the impairment."""
    share = _ray_power(block.iq - before) / (NOISE * (1 + np.nan_to_num(10 ** ((truth.dbz - RANGE_DB) / 10))))
    inside = ~_near(np.isnan(truth.dbz)[None])
    return Trial(block, truth, share > SPOILING, inside & ~_near(share > HARMLESS))


def simulated(name: str, azimuth_deg: float, truth: Medium, seed: int) -> Trial:
    """One of `simulator.impairments`, in a sector around this azimuth."""
    block = pulses_from(truth, seed)
    pulses, iq = block.pulses, block.iq
    pulses["azimuth_deg"] += round(azimuth_deg - RAYS / 2)
    sources = intruders.Intruders([name], intruders.Setup(block.radar, GATES, NOISE), seed)
    phase_deg = np.zeros(len(pulses))
    if name == "second_trip":
        phase_deg = impairments.randomise_phase(pulses, iq, np.random.default_rng([seed, 1]))
    before = iq.copy()
    for first in range(0, len(pulses), STEP):
        step = slice(first, first + STEP)
        sources.add_echoes(pulses[step], iq[step])
        sources.add_second_trip(pulses[step], iq[step], phase_deg[step])
        sources.receive(pulses[step], iq[step])
    return _compared(block, before, truth)


def dc_offset(seed: int) -> Trial:
    """It is in every gate, and can be taken out: so the rain must be kept as well."""
    trial = simulated("dc_offset", 90, weather(between(50, 85), 12), seed)
    trial.clean = between(51, 84)
    return trial


def hills(seed: int) -> Trial:
    truth = weather(between(22, 85), 25)
    block = pulses_from(truth, seed)
    before = block.iq.copy()
    impairments.Hills(block.radar, GATES, 1000 / PER_RAY, NOISE, np.random.default_rng([seed, 1])).add(
        block.pulses, block.iq
    )
    return _compared(block, before, truth)


def weak_clutter(seed: int) -> Trial:
    truth = weather(between(15, 85), 25, velocity_m_s=15.0)
    block = pulses_from(truth, seed)
    clutter = impairments.clutter_echo(between(15, 50) * NOISE * 10**2.1, 0.25, np.random.default_rng([seed, 1]))
    block.iq[:] += pulses_of(clutter, pulses=len(block), gates=GATES.count, seed=seed + 1, noise_db=NO_ECHO_DB).iq
    return Trial(block, truth, between(15, 50), between(53, 84))


def pulsed_interference(seed: int) -> Trial:
    truth = weather(between(30, 80), 20)
    block = pulses_from(truth, seed)
    before = block.iq.copy()
    impairments.interfere(block.iq[len(block) // 2 :], 0.1, 1000 * NOISE, np.random.default_rng([seed, 1]))
    return _compared(block, before, truth)


def slow_snow(seed: int) -> Trial:
    """Nothing but the clutter filter can spoil it, so its gates count in both columns."""
    truth = weather(between(30, 80), 30, SLOW_SNOW)
    return Trial(pulses_from(truth, seed), truth, between(31, 79), between(31, 79))


def attenuation(seed: int) -> Trial:
    """ΦDP rises by 90° through a core at C band, at 0.08 dB of DBZH and 0.02 dB of ZDR for each degree."""
    is_rain, core = between(12, 75), np.exp(-(((KM - 42) / 10) ** 4))
    dbz, zdr_db = 30 + 22 * core, 0.7 + 1.5 * core
    path = np.cumsum(is_rain * 10 ** (0.08 * dbz))  # KDP goes as Z^0.8
    rise_deg = 90 * path / path[-1]
    truth = weather(is_rain, dbz - RANGE_DB, zdr_db=zdr_db, phidp_deg=30 + rise_deg)
    seen = truth._replace(dbz=truth.dbz - 0.08 * rise_deg, zdr_db=zdr_db - 0.02 * rise_deg)
    block = pulses_from(seen, seed, radar=C_BAND)
    return Trial(block, truth, is_rain & (rise_deg > 15), between(13, 75) & (rise_deg < 2.5))


def dual_prf_rain(velocity_m_s: np.ndarray, seed: int, *, width_m_s: Any = 2.0, **options: Any) -> PulseBlock:
    """C-band rain in every gate, whose velocity is given for each (ray, gate). The PRF changes with each ray."""
    per_ray = impairments.DUAL_PRF_RUN
    still = weather(KM > 0, 25, velocity_m_s=0.0, width_m_s=width_m_s)
    block = pulses_from(still, seed, per_ray=per_ray, radar=C_BAND, **({"scheme": "dual", "ratio": "3/4"} | options))
    each_m_s = np.repeat(np.broadcast_to(velocity_m_s, (RAYS, GATES.count)), per_ray, axis=0)
    path_m = np.cumsum(each_m_s * block.pulses["prt_s"][:, None], axis=0)
    block.iq[:] *= np.exp(-4j * np.pi * path_m / (C_BAND.wavelength_m or 0))[:, None]
    return block


def dual_prf_in_shear(seed: int) -> Trial:
    fall_m_s = 3.0 * np.clip(np.arange(RAYS) - 8, 0, 12)[:, None]
    velocity_m_s = 22 - fall_m_s * between(20, 55)
    is_sheared = np.gradient(velocity_m_s, axis=0) != 0
    truth = weather(KM > 0, 25, velocity_m_s=velocity_m_s)
    return Trial(dual_prf_rain(velocity_m_s, seed), truth, is_sheared, between(58, 89))


_FAR_RAIN = weather(between(55, 85), 25)
_WEAK_RAIN = weather(between(55, 85), 12)
_WIDE_RAIN = weather(between(30, 85), 20)
_CORE = weather(between(15, 85), 25 + 40 * np.exp(-(((KM - 50) / 8) ** 2)), width_m_s=3.0, zdr_db=2.0)
TRIALS: dict[str, Callable[[int], Trial]] = {
    "second trip, alone and over rain": partial(simulated, "second_trip", 325, weather(between(35, 85), 16)),
    "radio spoke, alone and over rain": partial(simulated, "spoke", 265, _WEAK_RAIN),
    "sun, alone and over rain": partial(simulated, "sun", 275, _WEAK_RAIN),
    "sea, beside rain": partial(simulated, "sea", 240, _FAR_RAIN),
    "birds, beside rain": partial(simulated, "birds", 180, weather(between(55, 85), 42)),
    "aircraft, alone and in rain": partial(simulated, "aircraft", 310, weather(between(50, 89), 20)),
    "turbines and masts, alone and in rain": partial(simulated, "turbines", 290, _WIDE_RAIN),
    "DC offset": dc_offset,
    "clipping in a core": partial(simulated, "clipping", 90, _CORE),
    "hills, alone and under rain": hills,
    "clutter 4 dB under rain": weak_clutter,
    "pulsed interference on 10% of the samples": pulsed_interference,
    "slow snow": slow_snow,
    "attenuation of 7 dB at C band": attenuation,
    "dual PRF in shear of 3 m/s per ray": dual_prf_in_shear,
}


def ray_numbers(sweep: Sweep, block: PulseBlock) -> np.ndarray:
    """For each ray of the sweep, the degree of the sector that it lies in."""
    return (sweep.rays["azimuth_deg"] - np.floor(block.pulses["azimuth_deg"][0])).astype(int)


def score(trial: Trial) -> Score:
    (whole,) = process([trial.block], NO_GAS)
    first_trip = {name: values[:, : GATES.count] for name, values in whole.fields.items()}
    sweep = replace(whole, fields=first_trip, flags=whole.flags[:, : GATES.count])
    rays = ray_numbers(sweep, trial.block)

    def on_sweep(values: Any) -> np.ndarray:
        return np.broadcast_to(values, (RAYS, GATES.count))[rays]

    truth = Medium(*map(on_sweep, trial.truth))
    is_flagged = sweep["QFLAGS"] & ~np.uint16(Flag.NO_ELEVATION_GRADIENT) > 0
    is_missing = np.isnan([sweep[name] for name in (*ALLOWANCE, "VRADH")]).any(axis=0)
    is_misleading = _wrong(sweep, truth) & ~is_flagged
    is_lost = (is_missing | is_flagged) & ~(sweep["SNRH"] < LOW_SNR_DB)
    settled = (rays >= FILLING_RAYS)[:, None]
    spoilt, clean = on_sweep(trial.spoilt) & settled, on_sweep(trial.clean) & settled
    return Score(100 * float(is_misleading[spoilt].mean()), 100 * float(is_lost[clean].mean()))


def _wrong(sweep: Sweep, truth: Medium) -> np.ndarray:
    """Where there is no weather, any value is wrong."""
    errors = {
        "DBZH": sweep["DBZH"] - truth.dbz,
        "ZDR": sweep["ZDR"] - truth.zdr_db,
        "PHIDP": (sweep["PHIDP"] - truth.phidp_deg + 180) % 360 - 180,
        "VRADH": sweep["VRADH"] - truth.velocity_m_s,
    }
    limits = {name: 3 * np.nan_to_num(sweep[f"{name}_SD"]) + more for name, more in ALLOWANCE.items()}
    limits["VRADH"] = VELOCITY_ALLOWANCE_M_S + truth.width_m_s / 2
    is_right = {name: (abs(error) <= limits[name]) & np.isfinite(truth.dbz) for name, error in errors.items()}
    return np.any([np.isfinite(sweep[name]) & ~right for name, right in is_right.items()], axis=0)


def wrong_and_unflagged(quick: bool) -> Table:
    table = Table(
        "Impairments: no wrong number without a warning",
        "Default settings, but for gas loss, which these pulses lack. A gate is wrong if DBZH, ZDR or PHIDP is off by "
        "more than three stated SDs plus 0.5 dB, 0.1 dB or 1°, or VRADH by more than 2 m/s plus half the width, or if "
        "it has a value where there is no weather. An impairment spoils a gate when it has a quarter of the gate's "
        "other power. Clean gates are the weather away from it, and are lost if flagged or missing; "
        "`no_elevation_gradient` does not count as a flag. Each row is the mean of three sectors of 28 rays. "
        f"Limits: {MOST_MISLEADING:g}% and {MOST_LOST:g}%.",
        ("impairment", "spoilt gates wrong and unflagged, %", "clean gates lost, %"),
    )
    for name, trial in TRIALS.items():
        misleading, lost = np.mean([score(trial(seed)) for seed in range(1 if quick else 3)], axis=0)
        table.add(name, within(misleading, 0, MOST_MISLEADING, 1), within(lost, 0, MOST_LOST, 1))
    return table
