"""What `design` rests on, and what it recommends."""

import math
from typing import Any

import numpy as np
from scipy import fft

from pipeline.settings.load import updated
from pipeline.settings.schema import Settings
from pulsewise import theory
from pulsewise.planning import pose
from validation.report import Table, near, within
from validation.rig import RADAR, moments, pulses_of, rain

_STEP = 0.02  # of the random field's grid, in units of D


def smoothing(quick: bool) -> Table:
    table = Table(
        "What smoothing keeps",
        "The share of the mean square that is left of a field with autocorrelation exp(−distance/D), lengths in "
        "units of D (Zawadzki). *Measured* smooths seeded random fields. Limits: 0.002 for theory, 0.015 for "
        "measured.",
        ("case", "printed", "reference", "theory", "measured"),
    )
    size = 1024
    offsets = _STEP * np.abs(fft.fftfreq(size, 1 / size))
    spectrum = np.maximum(fft.rfft2(np.exp(-np.hypot.outer(offsets, offsets))).real, 0)
    rng = np.random.default_rng(0)
    transforms = [
        fft.rfft2(rng.standard_normal((size, size), np.float32)) * np.sqrt(spectrum) for _ in range(12 if quick else 60)
    ]
    power = sum(np.abs(transform) ** 2 for transform in transforms)

    def kept(across: np.ndarray, along: np.ndarray) -> float:
        """By Parseval's theorem, the mean square of the fields after convolution over that before."""
        response = np.abs(np.outer(fft.fft(across / across.sum()), fft.rfft(along / along.sum()))) ** 2
        halves = np.r_[1, np.full(size // 2 - 1, 2), 1]
        return float((power * response * halves).sum() / (power * halves).sum())

    def box(length: float) -> np.ndarray:
        return np.clip((length / 2 - offsets) / _STEP + 0.5, 0, 1)

    boxes = {
        (1, 1): (0.61, 0.612),
        (6**-0.5, 6**0.5): (0.50, 0.492),
        (0.1, 0.1): (0.942, 0.949),
        (0.1, 0.6): (0.82, 0.820),
    }
    for (first, second), (printed, reference) in boxes.items():
        share = theory.box_share(first_m=first, second_m=second, decorrelation_m=1)
        measured = near(kept(box(first), box(second)), reference, 0.015)
        table.add(f"box {first:.2g} × {second:.2g}", printed, reference, near(share, reference, 0.002), measured)
    for beam, printed, reference in ((0.1, 0.938, 0.949), (0.6, 0.815, 0.819)):
        share = theory.beam_share(beam_m=beam, depth_m=0.1, decorrelation_m=1)
        measured = near(kept(np.exp(-8 * math.log(2) * (offsets / beam) ** 2), box(0.1)), reference, 0.015)
        table.add(f"beam h = 0.2, rΩ = {beam}", printed, reference, near(share, reference, 0.002), measured)
    return table


def radar_equation(quick: bool) -> Table:
    table = Table(
        "Radar equation and spectrum width",
        "Limit: 0.1%, or 0.2% for the width, whose reference is given to two figures.",
        ("quantity", "reference", "theory"),
    )
    beam: dict[str, Any] = {"beam_width_deg": 0.95, "pulse_width_s": 1.57e-6, "wavelength_m": 0.107}
    wsr57: dict[str, Any] = {"beam_width_deg": 2.2, "wavelength_m": 0.1, "rate_deg_s": 18, "pulse_width_s": 4e-6}
    for name, reference, value in (
        (
            "radar constant: 750 kW, 45 dB, 0.95°, 1.57 µs, 10.7 cm",
            64.63,
            theory.radar_constant_db(power_w=750e3, gain_db=45, **beam),
        ),
        (
            "pulse volume in 10⁶ m³: 1°, 1 µs, 57 km",
            84.05,
            theory.pulse_volume_m3(range_m=57e3, beam_width_deg=1, pulse_width_s=1e-6) / 1e6,
        ),
        (
            "WSR-57's width at 100 km, √(2 + (4.6e-5 r)²)",
            math.sqrt(2 + 4.6**2),
            theory.expected_width_m_s(range_m=1e5, **wsr57),
        ),
    ):
        table.add(name, reference, near(value, reference, (0.002 if "width" in name else 0.001) * reference, 2))
    return table


def recommendations(quick: bool) -> Table:
    table = Table(
        "Settings recommended for 1 dB",
        "What `pulsewise design` recommends for each simulated radar, and the SD of DBZH that those settings give at "
        "the nearest range of its table, where the spectrum is narrowest. Limits: 1.1 dB at most, and within 10% of "
        "predicted.",
        ("radar", "law", "β", "N_R", "predicted", "measured"),
    )
    for preset in ("s-band", "c-band", "x-band", "wsr57"):
        for law in ("square", "log")[: 1 if quick else 2]:
            problem, _ = pose(preset, updated(Settings(), {"integrator.receiver": law}), {})
            design = theory.recommend(problem)
            nearest, per_degree = design.table[0], 1 / (problem.rate_deg_s * problem.prt_s)
            block = pulses_of(
                rain(problem.snr_db, width_m_s=nearest.width_m_s),
                pulses=round(per_degree * (14 if quick else 60)),
                gates=1600,
                per_degree=per_degree,
                spacing_m=problem.gate_spacing_m,
                pulse_m=problem.pulse_width_s * 1.499e8,
                prt_s=problem.prt_s,
                radar=RADAR.model_copy(update={"wavelength_m": problem.wavelength_m}),
            )
            chosen = {
                "integrator.beta": design.beta,
                "integrator.range_gates": design.range_gates,
                "integrator.receiver": law,
            }
            seen_db = float(np.std(moments(block, chosen, skip=4)["Z"]))
            measured = within(seen_db, 0.9 * nearest.dbz_sd_db, min(1.1, 1.1 * nearest.dbz_sd_db), 2)
            table.add(preset, law, design.beta, design.range_gates, f"{nearest.dbz_sd_db:.2f}", measured)
    return table
