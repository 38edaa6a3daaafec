"""Clutter, noise and interference."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.model.fields import Flag
from pipeline.model.pulses import PulseBlock
from producers.simulator import impairments
from validation.report import Table, near, within
from validation.rig import NOISE, mean_db, moments, pulses_of, rain, seen_over_stated

WINDOWS = ("rectangular", "exponential")
FILTER = {"clutter.filter": "auto", "censor.snr_db": -100}
_GATES = 400
_NO_ECHO = -99


def _clutter(cnr_db: float, seed: int = 0) -> Any:
    return impairments.clutter_echo(np.full(_GATES, NOISE * 10 ** (cnr_db / 10)), 0.3, np.random.default_rng(seed))


def _pulses(quick: bool, *echoes: Any, **options: Any) -> PulseBlock:
    return pulses_of(*echoes, pulses=64 * (12 if quick else 40), gates=_GATES, **options)


def _share(fields: dict[str, np.ndarray], flag: Flag) -> float:
    return float((fields["QFLAGS"] & int(flag) > 0).mean())


def clutter_suppression(quick: bool) -> Table:
    table = Table(
        "Clutter: suppression, and rain at zero velocity",
        "`clutter.filter=auto`, clutter 0.3 m/s wide. Suppression is clutter power over all that is left, and must "
        "reach 50 dB. Clutter-free rain at 0 m/s may lose 0.5 dB on average.",
        ("case", *(f"{window}, dB" for window in WINDOWS), "flagged"),
    )
    for cnr_db in (55, 70):
        results = [moments(_pulses(quick, _clutter(cnr_db)), FILTER, {"integrator.window": w}, skip=2) for w in WINDOWS]
        left = (10 * np.log10(np.nan_to_num(10 ** (fields["Z"] / 10)).mean()) for fields in results)
        table.add(
            f"suppression at {cnr_db} dB CNR",
            *(within(cnr_db - db, 50, 200, 1) for db in left),
            f"{_share(results[1], Flag.CLUTTER):.1%}",
        )
    for width in (2, 1, 0.5, 0.25):
        block, losses = _pulses(quick, rain(30, velocity_m_s=0, width_m_s=width, rhohv=0.99)), []
        for window in WINDOWS:
            plain, filtered = (moments(block, change, {"integrator.window": window}) for change in ({}, FILTER))
            losses.append(
                within(
                    mean_db(plain["Z"]) - mean_db(np.nan_to_num(filtered["Z"], nan=-99)),
                    -0.5,
                    0.5,
                    2,
                )
            )
        table.add(f"loss of rain {width} m/s wide", *losses, f"{_share(filtered, Flag.CLUTTER):.1%}")
    return table


def weather_under_clutter(quick: bool) -> Table:
    table = Table(
        "Clutter: weather 35 dB beneath it",
        "Bias of the filtered moments, and seen over stated SD. The Nyquist velocity is 25 m/s. Limits: 1 dB, 1 m/s, "
        "0.2 dB; 0.75 to 1.25.",
        ("window", "velocity, width, SNR", "DBZH", "VRADH", "ZDR", "SD: DBZH", "ZDR", "PHIDP"),
    )
    cases = ((6.25, 2, 20), (-6.25, 4, 10), (6.25, 1, 20), (6.25, 2, 35), (12.5, 2, 20), (22, 4, 20))[
        : 2 if quick else 6
    ]
    for window, (seed, (velocity, width, snr_db)) in itertools.product(WINDOWS, enumerate(cases)):
        weather = rain(snr_db, velocity_m_s=velocity, width_m_s=width)
        fields = moments(
            _pulses(quick, weather, _clutter(snr_db + 35, seed), seed=seed),
            FILTER,
            {"integrator.window": window},
            skip=2,
        )
        table.add(
            window,
            f"{velocity} m/s, {width} m/s, {snr_db} dB",
            near(mean_db(fields["Z"]) - snr_db, 0, 1, 2),
            near(float(np.nanmean((fields["VRADH"] - velocity + 25) % 50 - 25)), 0, 1, 2),
            near(float(np.nanmean(fields["ZDR"])) - 1, 0, 0.2, 2),
            *(near(seen_over_stated(fields, name), 1, 0.25, 2) for name in ("DBZH", "ZDR", "PHIDP")),
        )
    return table


def noise(quick: bool) -> Table:
    table = Table(
        "Noise per ray",
        "`noise.source=auto`. The worst error of any ray and channel; then how far a drift of the noise from its "
        "calibration moves echo of 5 dB SNR, beside the same without the estimate. Limit: 0.2 dB.",
        ("case", *(f"{window}, dB" for window in WINDOWS), "calibration only"),
    )
    half = np.arange(_GATES) < _GATES // 2
    fading = rain(np.where(half, np.linspace(40, -60, _GATES), _NO_ECHO))
    blanked, patchy = (_pulses(quick, fading, seed=seed) for seed in (1, 2))
    blanked.iq[:, :, -100:] = 0
    patchy.iq[::8, :, 250:] = 0
    scenes = {
        "echo in half of the gates, noise 2 dB up": (_pulses(quick, fading, noise_db=2), -78),
        "every gate holds rain of 5 dB SNR": (_pulses(quick, rain(5)), -80),
        "every gate holds wide-spectrum rain of 0 dB": (_pulses(quick, rain(0, width_m_s=20)), -80),
        "the last quarter is blanked": (blanked, -80),
        "every eighth far sample is blanked": (patchy, -80),
    }

    def estimated(block: PulseBlock, window: str, source: str = "auto") -> dict[str, np.ndarray]:
        return moments(block, {"noise.source": source, "integrator.window": window, "censor.snr_db": -100})

    for name, (block, true_dbm) in scenes.items():
        table.add(
            name, *(near(float(abs(estimated(block, w)["noise"] - true_dbm).max()), 0, 0.2, 2) for w in WINDOWS), ""
        )
    weak = rain(np.where(half, 5, _NO_ECHO), width_m_s=4)
    for drift_db in (2, -2):
        steady, drifted = (_pulses(quick, weak, noise_db=db) for db in (0, drift_db))
        levels = []
        for how in (*((window, "auto") for window in WINDOWS), (WINDOWS[1], "calibration")):
            before, after = (estimated(block, *how) for block in (steady, drifted))
            # ZDR as the ratio of mean powers: the mean of the ratios moves with the SNR, whatever is subtracted.
            h, v = (
                mean_db((after["Z"] - k * after["ZDR"])[:, half]) - mean_db((before["Z"] - k * before["ZDR"])[:, half])
                for k in (0, 1)
            )
            levels.append((h, h - v))
        for k, name in enumerate(("DBZH", "ZDR")):
            table.add(
                f"{name} after {drift_db:+} dB",
                *(near(level[k], 0, 0.2, 2) for level in levels[:2]),
                f"{levels[2][k]:.2f}",
            )
    return table


def interference(quick: bool) -> Table:
    table = Table(
        "Pulsed interference",
        "3% of the samples are hit at 30 dB over the noise. False echo is counted in gates above the censoring "
        "level, and 95% must go. Clean rain may change by 0.1 dB. Hits that stand under about 12 dB above a gate's "
        "echo are not found.",
        ("case", *WINDOWS),
    )

    def both(block: PulseBlock, window: str) -> list[dict[str, np.ndarray]]:
        return [moments(block, {"integrator.window": window, "interference.filter": how}) for how in ("off", "auto")]

    def hit(block: PulseBlock) -> PulseBlock:
        iq = block.iq.copy()
        impairments.interfere(iq, 0.03, 1000 * NOISE, np.random.default_rng(0))
        return replace(block, iq=iq)

    removed = [np.isfinite([fields["Z"] for fields in both(hit(_pulses(quick)), w)]).mean(axis=(1, 2)) for w in WINDOWS]
    table.add("false echo removed, %", *(within(100 * (1 - after / before), 95, 100, 1) for before, after in removed))
    for width in (1, 4, 10):
        pairs = [both(_pulses(quick, rain(30, width_m_s=width)), window) for window in WINDOWS]
        table.add(
            f"change of clean rain {width} m/s wide, dB",
            *(near(mean_db(on["Z"]) - mean_db(off["Z"]), 0, 0.1) for off, on in pairs),
        )
    for snr_db in (5, 20):
        table.add(
            f"bias left in rain of {snr_db} dB, dB",
            *(f"{mean_db(both(hit(_pulses(quick, rain(snr_db))), w)[1]['Z']) - snr_db:.2f}" for w in WINDOWS),
        )
    return table
