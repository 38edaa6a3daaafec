"""The stated standard deviations against the scatter that is seen."""

import itertools
from typing import Any

import numpy as np

from pulsewise import theory
from validation.report import Table, near, within
from validation.rig import PRT_S, RECTANGULAR, moments, pulses_of, rain, seen_over_stated

TIMING: dict[str, Any] = {"prt_s": PRT_S, "wavelength_m": 0.1}
_AUTO_WEIGHTS = theory.exponential_weights(theory.beta_for_beam(beam_width_deg=1, rate_deg_s=1000 / 64, prt_s=PRT_S))
_FIELDS = ("DBZH", "ZDR", "PHIDP", "VRADH", "WRADH", "RHOHV")
_CASES = [
    *itertools.product(("square",), _FIELDS),
    *itertools.product(("linear", "log"), ("DBZH", "ZDR")),
]


def stated_against_seen(quick: bool) -> Table:
    table = Table(
        "Uncertainty: seen over stated",
        "The SD of uniform rain (ρhv 0.98, ZDR 1 dB) over the root mean square of its `_SD` field, for SNR 5, 10, 20 "
        "and 40 dB, widths of 1, 2, 4, 6 and 8 m/s and N_R of 1 and 4, wherever there are five independent samples. "
        "The square law has the default estimators. Limits: 0.85 to 1.15.",
        ("law", "field", "window", "cases", "lowest", "highest"),
    )
    found: dict[tuple[str, str, str], list[tuple[float, float]]] = {}
    for seed, (snr_db, width) in enumerate(
        itertools.product(*([(5, 40), (1, 2, 6)] if quick else [(5, 10, 20, 40), (1, 2, 4, 6, 8)]))
    ):
        block = pulses_of(rain(snr_db, width_m_s=width), pulses=64 * (10 if quick else 34), gates=800, seed=seed)
        for (window, weights), cell in itertools.product(
            (("rectangular", np.ones(64)), ("exponential", _AUTO_WEIGHTS)), (1, 4)
        ):
            for law in ("square", "linear", "log"):
                count = theory.independent_samples(weights, width_m_s=width, law=law, range_gates=cell, **TIMING)
                if count >= 5:
                    chosen = {"integrator.window": window, "integrator.range_gates": cell, "integrator.receiver": law}
                    estimator = {"moments.estimator": "auto" if law == "square" else "classic"}
                    fields = moments(block, chosen, estimator, skip=2)
                    for name in (name for case_law, name in _CASES if case_law == law):
                        found.setdefault((law, name, window), []).append((count, seen_over_stated(fields, name)))
    for (law, name), window in itertools.product(_CASES, ("rectangular", "exponential")):
        ratios = [ratio for _, ratio in found[law, name, window]]
        table.add(
            law, name, window, len(ratios), within(min(ratios), 0.85, 1.15, 2), within(max(ratios), 0.85, 1.15, 2)
        )

    def draw(figure: Any) -> None:
        axes = figure.add_subplot(
            xscale="log", xlabel="Independent samples", ylabel="Seen over stated SD", ylim=(0.8, 1.2)
        )
        axes.axhspan(0.85, 1.15, color="0.93")
        for name in _FIELDS:
            axes.plot(
                *np.array([p for key, points in found.items() if key[1] == name for p in points]).T, ".", label=name
            )
        axes.legend(ncols=6)

    table.figure = ("validation-uncertainty.png", draw)
    return table


def worked_example(quick: bool) -> Table:
    table = Table(
        "Uncertainty: check values",
        "64 equal weights. The SDs are for 2 m/s, SNR 20 dB, ρhv 0.98 and ZDR 1 dB, and their *measured* value is "
        "the median of the stated field. Limits: 0.01 for theory, 4% for measured.",
        ("quantity", "reference", "theory", "measured"),
    )
    counts = {1: (4.88, 5.03, 5.93), 2: (9.40, 9.69, 11.47), 4: (18.46, 19.03, 22.44)}
    for width, references in counts.items():
        for law, reference in zip(("square", "linear", "log"), references, strict=True):
            count = theory.independent_samples(np.ones(64), width_m_s=width, law=law, **TIMING)
            table.add(f"independent samples, {width} m/s, {law}", reference, near(count, reference, 0.01, 2), "")
    shares = (1 / theory.independent_samples(np.ones(64), width_m_s=2, **TIMING), 1 / 64)
    pair = (100, 100 / 10**0.1, 0.98)
    fields = moments(pulses_of(rain(20), pulses=64 * 8, gates=500 if quick else 2000), RECTANGULAR)
    for name, reference, value in (
        ("DBZH_SD", 1.42, theory.dbz_sd_db(*shares, 100)),
        ("ZDR_SD", 0.42, theory.zdr_sd_db(*shares, *pair)),
        ("PHIDP_SD", 2.79, theory.phidp_sd_deg(*shares, *pair)),
    ):
        measured = float(np.nanmedian(fields[name]))
        table.add(name, reference, near(value, reference, 0.01, 2), near(measured, reference, 0.04 * reference, 2))
    return table
