"""The WSR-57 integrator against its memo."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pipeline.model.radar import LIGHT_SPEED_M_S
from pipeline.moments.receivers import wsr57
from pipeline.theory.wsr57 import BETAS
from pulsewise import theory
from validation.laws import WHITE_M_S
from validation.report import Table, near
from validation.rig import NOISE, moments, pulses_of, rain

# N_R: the printed N_IR, Table 7, Table 8, and the physical SD.
_TABLES = {
    2: (1.2, (1.92, 1.31, 0.91, 0.64), (1.94, 1.34, 0.96, 0.70), (1.65, 1.13, 0.78, 0.55)),
    4: (1.8, (1.57, 1.07, 0.75, 0.52), (1.60, 1.11, 0.80, 0.60), (1.23, 0.84, 0.58, 0.41)),
    8: (3.2, (1.18, 0.81, 0.56, 0.39), (1.21, 0.85, 0.63, 0.49), (0.89, 0.61, 0.42, 0.30)),
}


def _independent_gates(cell: int) -> float:
    pulse: dict[str, Any] = {"gate_spacing_m": 250, "pulse_width_s": 1200 / LIGHT_SPEED_M_S}
    return theory.independent_samples([1], width_m_s=1, prt_s=1, wavelength_m=1, law="log", range_gates=cell, **pulse)


def variance_budget(quick: bool) -> Table:
    table = Table(
        "WSR-57: the variance budget",
        "SD of reflectivity in dB, for independent pulses, 250 m samples and a 600 m pulse. With the memo's own "
        "count of independent gates the budget gives its Tables 7 (analog) and 8 (recorded); limit 0.01 dB. That "
        "count uses the correlation of voltages for that of their logarithms, as the memo says, so real pulses "
        "scatter less: they are held to the physical column, within 3%, in floating and in fixed point.",
        ("N_R", "β", "Table 7", "budget", "Table 8", "budget", "physical", "budget", "log law", "fixed point"),
    )
    block = pulses_of(rain(30, width_m_s=WHITE_M_S), pulses=64 * (48 if quick else 150), gates=2000, pulse_m=600)
    for cell, (printed_gates, *columns) in _TABLES.items():
        for beta, analog, recorded, physical in list(zip(BETAS, *columns, strict=True))[:: 3 if quick else 1]:
            budget = partial(theory.wsr57_sd_db, range_gates=cell, beta=beta)
            chosen = {"integrator.beta": beta, "integrator.range_gates": cell}
            seen = [
                near(float(np.std(moments(block, chosen, receiver, skip=2)["Z"])), physical, 0.03 * physical)
                for receiver in ({"integrator.receiver": "log"}, {"integrator.preset": "wsr57"})
            ]
            table.add(
                cell, f"1/{1 / beta:.0f}",
                analog, near(budget(independent_gates=printed_gates), analog, 0.01),
                recorded, near(budget(independent_gates=printed_gates, recorded=True), recorded, 0.01),
                physical, near(budget(independent_gates=_independent_gates(cell)), physical, 0.01),
                *seen,
            )  # fmt: skip
    return table


def fixed_point(quick: bool) -> Table:
    table = Table(
        "WSR-57: bias and variance in fixed point",
        "The store's mean against the calibration curve, for an echo at a level above the converter's floor; then, "
        "where the converter's ends do not reach, the error of DBZH through that curve, and the recorded SD, over "
        "levels that span one class, as the rounding term assumes. Limits: 0.05 dB, 0.05 dB and 3%.",
        (
            "N_R",
            "β",
            "level, dB",
            "digital mean, theory",
            "measured",
            "DBZH − truth",
            "recorded SD, theory",
            "measured",
        ),
    )
    noise_count, points = 10, []
    for seed, (cell, beta) in enumerate(((4, 1 / 16), (1, 1 / 4), (8, 1 / 32))[: 1 if quick else 3]):
        budget: dict[str, Any] = {"range_gates": cell, "beta": beta}
        block = pulses_of(
            rain(30, width_m_s=WHITE_M_S), pulses=64 * (24 if quick else 80), gates=1600, pulse_m=600, seed=seed
        )
        for level_db in (4, 25.5, 40, 62):
            inputs = wsr57.convert(block.iq.view(np.float32), NOISE * 1001 / 10 ** (level_db / 10), cell)
            store, means = np.zeros((2, inputs.shape[2]), np.int32), []
            for dwell in np.split(inputs, len(inputs) // 64):
                wsr57.integrate(dwell, round(-np.log2(beta)), store)
                means.append(store[0].mean() / 64)
            predicted, measured = float(theory.wsr57_digital_mean(level_db, **budget)), float(np.mean(means[5:]))
            points.append((level_db, measured))
            rest: tuple[Any, ...] = ("", "", "")
            if level_db == 30 + noise_count:
                chosen = {"integrator.preset": "wsr57", "integrator.beta": beta, "integrator.range_gates": cell}
                offset_db = np.repeat(np.linspace(-0.5, 0.5, 1600 // cell), cell)
                tilted = replace(block, iq=block.iq * (10 ** (offset_db / 20)).astype(np.float32))
                error_db = moments(tilted, chosen, {"integrator.wsr57_output": "recorded"}, skip=2)["Z"]
                error_db -= 30 + offset_db[::cell]
                sd_db = theory.wsr57_sd_db(independent_gates=_independent_gates(cell), recorded=True, **budget)
                rest = (
                    near(float(error_db.mean()), 0, 0.05),
                    f"{sd_db:.3f}",
                    near(float(error_db.std()), sd_db, 0.03 * sd_db),
                )
            table.add(cell, f"1/{1 / beta:.0f}", level_db, f"{predicted:.3f}", near(measured, predicted, 0.05), *rest)

    def draw(figure: Any) -> None:
        axes = figure.add_subplot(
            xlabel="Mean power above the converter's floor (dB)", ylabel="Digital mean − level (dB)"
        )
        levels_db = np.linspace(0, 66, 200)
        axes.plot(
            levels_db, theory.wsr57_digital_mean(levels_db, range_gates=4, beta=1 / 16) - levels_db, label="curve"
        )
        axes.plot(*np.array([(level, mean - level) for level, mean in points[:4]]).T, "ko", label="measured")
        axes.legend(title="N_R = 4, β = 1/16")

    table.figure = ("validation-wsr57.png", draw)
    return table
