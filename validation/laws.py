"""Receiver laws in uniform rain and in gradients."""

from typing import Any

import numpy as np

from pipeline.model.fields import Flag
from pulsewise import theory
from validation.report import Table, near
from validation.rig import RECTANGULAR, mean_db, moments, pulses_of, rain

WHITE_M_S = 30  # a spectrum so wide that pulses are independent
_CELL = 40


def uniform_rain(quick: bool) -> Table:
    table = Table(
        "Receiver laws in uniform rain",
        "Independent pulses at 20 dB of SNR. The spread is the SD of DBZH against the square law's. Limits: 0.1 dB "
        "for the mean and ZDR, 0.005 for theory, 0.025 for the measured spread.",
        (
            "law",
            "bias removed, printed",
            "theory",
            "mean − truth, dB",
            "ZDR − truth, dB",
            "spread, printed",
            "theory",
            "measured",
        ),
    )
    block = pulses_of(rain(20, width_m_s=WHITE_M_S), pulses=128 * (16 if quick else 60), gates=1000, per_degree=128)
    square_sd = float(np.std(moments(block, RECTANGULAR)["Z"]))
    cases: list[tuple[Any, ...]] = [
        ("square", "0", 0, "1", 1),
        ("linear", "", -1.049, "1.05", 1.045),
        (0.25, "", -1.707, "", 1.122),
        ("log", "−2.5", -2.507, "1.28", 1.283),
    ]
    for law, printed_db, bias_db, printed, spread in cases:
        fields = moments(block, RECTANGULAR, {"integrator.receiver": law})
        table.add(
            str(law),
            printed_db,
            near(theory.fluctuation_bias_db(law), bias_db, 0.005),
            near(mean_db(fields["Z"]) - 20, 0, 0.1),
            near(float(fields["ZDR"].mean()) - 1, 0, 0.1),
            printed,
            near(theory.relative_sd(law), spread, 0.005),
            near(float(np.std(fields["Z"])) / square_sd, spread, 0.025),
        )
    return table


def _through_cells(
    snr_db: np.ndarray, zdr_db: Any, quick: bool, laws: tuple[str, ...], **settings: Any
) -> list[dict[str, Any]]:
    """One kilometre's profile repeated along the ray, under each law."""
    cells = 8 if quick else 25
    echo = rain(np.tile(snr_db, cells), zdr_db=np.tile(zdr_db + 0 * snr_db, cells), width_m_s=WHITE_M_S, rhohv=0.99)
    block = pulses_of(echo, pulses=4096, gates=cells * _CELL, spacing_m=1000 / _CELL, per_degree=1024)
    chosen = {"integrator.range_gates": _CELL} | {key.replace("__", "."): value for key, value in settings.items()}
    return [moments(block, RECTANGULAR, chosen, {"integrator.receiver": law}) for law in laws]


def gradient_bias(quick: bool) -> Table:
    table = Table(
        "Gradient bias of the log law",
        f"Square-law minus log-law DBZH for cells of {_CELL} gates, and the share of cells flagged `range_gradient`. "
        "Limits: 0.001 dB for theory, 0.05 dB for measured; all cells flagged above 0.5 dB and none below.",
        ("across the cell", "reference", "theory", "measured", "flagged"),
    )
    x = (np.arange(_CELL) + 0.5) / _CELL - 0.5
    slopes = {5: 0.237, 10: 0.920, 20: 3.324, 30: 6.602}
    cases: list[Any] = [
        (f"slope of {d} dB", d * x, bias, theory.gradient_bias_db(d, "log")) for d, bias in slopes.items()
    ]
    cases.append(
        ("step of 10 dB, half way", 10.0 * (x > 0), 2.404, theory.step_bias_db(step_db=10, share=0.5, law="log"))
    )
    points = []
    for name, profile_db, reference, predicted in cases:
        square, log = _through_cells(55 + profile_db, 0, quick, ("square", "log"))
        points.append(mean_db(square["Z"]) - mean_db(log["Z"]))
        flagged = float((log["QFLAGS"] & int(Flag.RANGE_GRADIENT) > 0).mean())
        table.add(
            name,
            reference,
            near(predicted, reference, 0.001),
            near(points[-1], reference, 0.05),
            near(flagged, reference > 0.5, 0, 2),
        )

    def draw(figure: Any) -> None:
        axes = figure.add_subplot(xlabel="Change across the cell (dB)", ylabel="Reads low by (dB)")
        for law in ("log", 0.25, "linear"):
            axes.plot([theory.gradient_bias_db(change, law) for change in range(33)], label=f"{law}, theory")
        axes.plot(list(slopes), points[:4], "ko", label="log, measured")
        axes.legend()

    table.figure = ("validation-gradient.png", draw)
    return table


# Gradients of N0 and D0 in dB/km: Z_H, then ZDR, under the square, linear and log laws; R true, square and log.
_DROP_SIZES = {
    (0, 1): (36.408, 36.181, 35.947, 1.622, 1.588, 1.553, 4.30, 4.09, 3.92),
    (15, 1.9): (41.951, 39.497, 35.947, 1.961, 1.826, 1.574, 11.60, 11.01, 3.84),
    (15, -1.9): (35.975, 35.961, 35.947, 1.529, 1.551, 1.574, 4.45, 4.04, 3.84),
    (20, 3.7): (48.657, 44.393, 35.947, 2.646, 2.387, 1.659, 34.90, 32.91, 3.55),
}


def drop_size_gradients(quick: bool) -> Table:
    table = Table(
        "Drop-size gradients",
        "A 1 km cell with N0 = 2000 and D0 = 1.58 mm at its centre (Scarchilli et al.). Limits: 0.002 dB for theory "
        "and 0.05 dB for measured; 2% for the rain rate, whose true mean is given beside the gradients.",
        (
            "N0, D0 in dB/km",
            "law",
            "Z reference",
            "theory",
            "measured",
            "ZDR reference",
            "theory",
            "measured",
            "R reference",
            "`RATE`",
        ),
    )

    def profile(gradients: tuple[float, float], points: int) -> tuple[np.ndarray, ...]:
        x = (np.arange(points) + 0.5) / points - 0.5
        n0, d0_mm = 2000 * 10 ** (gradients[0] * x / 10), 1.58 * 10 ** (gradients[1] * x / 10)
        return theory.rain_z(n0=n0, d0_mm=d0_mm), theory.rain_zdr_db(d0_mm), theory.rain_rate_mm_h(n0=n0, d0_mm=d0_mm)

    laws = ("square", "linear", "log")
    for gradients, references in _DROP_SIZES.items():
        z, zdr_db, _ = profile(gradients, _CELL)
        # The flag would send the log law to the Z-R relation; here the ZDR relation's error is what is wanted.
        results = _through_cells(
            10 * np.log10(z) + 20,
            zdr_db,
            quick,
            laws,
            rain__enabled=True,
            integrator__gradient_flag_db=99,
            rain__hail_cap_dbz=100,
            quality__zdr_db=99,
        )
        z, zdr_db, rate = profile(gradients, 2000)
        for k, (law, fields) in enumerate(zip(laws, results, strict=True)):
            z_h, z_v = (10 * np.log10(theory.law_mean(values, law)) for values in (z, z / 10 ** (zdr_db / 10)))
            dbz, zdr, wanted_rate = references[k], references[3 + k], references[7 + k // 2]
            # Each cell lies at another range, so its RATE is brought back to the profile's own reflectivity.
            measured_rate = float(np.mean(fields["RATE"] * 10 ** ((fields["Z"] - 20 - fields["DBZH"]) / 10)))
            true_rate = near(float(rate.mean()), references[6], 0.01, 2)
            table.add(
                true_rate._replace(text=f"{gradients[0]}, {gradients[1]} ({true_rate.text} mm/h)") if k == 0 else "",
                law,
                dbz, near(z_h, dbz, 0.002), near(mean_db(fields["Z"]) - 20, dbz, 0.05),
                zdr, near(z_h - z_v, zdr, 0.002), near(float(fields["ZDR"].mean()), zdr, 0.05),
                *(("", "") if law == "linear" else (wanted_rate, near(measured_rate, wanted_rate, wanted_rate / 50))),
            )  # fmt: skip
    return table
