"""KDP, and the pulse schemes."""

import itertools
import tempfile
from pathlib import Path

import numpy as np

from consumers.archive.recorder import write_one_file
from pipeline.model.pulses import PulseBlock
from pipeline.model.rays import Sweep
from pipeline.products.kdp import kdp_product
from pipeline.settings.schema import Kdp, Settings
from producers.files import PulseFiles
from producers.simulator import impairments
from validation.beam_filling import storm
from validation.cleaning import WINDOWS
from validation.report import Cell, Table, near, within
from validation.rig import PLAIN, RADAR, mean_db, moments, process, pulses_of, rain

_GATES = 400


def kdp(quick: bool) -> Table:
    table = Table(
        "KDP",
        "Uniform rain of 20 dB SNR whose ΦDP starts at 170° and wraps; limits 0.1°/km, and 2° for the system phase "
        "where ΦDP is level. Then the C-band squall line, whose true KDP is never negative, with and without the "
        "gates flagged `nbf_phidp`.",
        ("case", "result"),
    )
    for true in (0, 1, 6):
        block = pulses_of(
            rain(20, phidp_deg=170 + 2 * true * 0.25 * np.arange(_GATES)),
            pulses=64 * (8 if quick else 40),
            gates=_GATES,
        )
        (sweep,) = process([block])
        table.add(f"bias at {true}°/km", near(float(np.nanmean(sweep["KDP"])) - true, 0, 0.1))
        if not true:
            table.add("estimated system ΦDP", near(sweep.info.system_phidp_deg or 0, 170, 2, 1))
    sweeps = [
        s
        for seed in range(1 if quick else 3)
        for s in process(storm("c-band", seed, (325, 355) if quick else (230, 360)))
    ]
    every, trusted = (
        np.array(
            [kdp_product(_without_kdp(s), s.flags, s.info, Settings(kdp=Kdp(skip_flagged=skip)))["KDP"] for s in sweeps]
        )
        for skip in (False, True)
    )
    for limit in (-1, -2):
        before, after = int((every < limit).sum()), int((trusted < limit).sum())
        removed = within(100 * (1 - after / max(before, 1)), 1, 100, 0)
        table.add(
            f"gates under {limit}°/km removed by the flag",
            removed._replace(text=f"{removed.text}% ({before} to {after})"),
        )
    table.add("gates with KDP that it costs", f"{1 - np.isfinite(trusted).sum() / np.isfinite(every).sum():.0%}")
    return table


def _without_kdp(sweep: Sweep) -> dict[str, np.ndarray]:
    return {name: values for name, values in sweep.fields.items() if name != "KDP"}


def _round_trip(block: PulseBlock, window: str) -> Cell:
    with tempfile.TemporaryDirectory() as folder:
        path = write_one_file(Path(folder) / "pulses", [block], "simulate")
        path.write_bytes(path.read_bytes().replace(b"<pulsewise>", b"<elsewhere>"))  # only what any IWRF reader sees
        (before,), (after,) = (
            process(blocks, PLAIN, {"integrator.window": window}) for blocks in ([block], PulseFiles([path]))
        )
    same = all(
        np.allclose(before[name], after[name], atol=2e-3, equal_nan=True)
        for name in ("DBZH", "VRADH", "ZDR", "PHIDP", "RHOHV")
    )
    return Cell("same" if same else "differs", same)


def pulse_schemes(quick: bool) -> Table:
    table = Table(
        "Pulse schemes",
        "Rain of 20 dB SNR and 2 m/s width, whose velocity runs along the ray over 98% of the scheme's Nyquist "
        "interval. The velocity bias is that of the worst tenth of the interval. Limits: 0.15 m/s, 0.5% of gates off "
        "by 5 m/s, 0.15 dB, 0.05 dB, 0.5°, 0.005 and 0.2 m/s.",
        ("scheme", "window", "Nyquist", "VRADH", "% off", "DBZH", "ZDR", "PHIDP", "RHOHV", "WRADH", "IWRF round trip"),
    )
    cases = [
        (scheme, ratio, 25.0 * int(ratio[0]), None)
        for scheme in ("staggered", "dual")
        for ratio in ("2/3", "3/4", "4/5")
    ]
    others = [("alternating", "", 25.0, 20.0), ("alternating", "", 12.5, None), ("magnetron", "", 25.0, None)]
    for (seed, (scheme, ratio, nyquist, system_deg)), window in itertools.product(
        enumerate([*cases, *others]), WINDOWS
    ):
        true = 0.98 * np.linspace(-nyquist, nyquist, _GATES)
        block = pulses_of(
            rain(20, velocity_m_s=true),
            pulses=64 * (14 if quick else 40),
            gates=_GATES,
            scheme="uniform" if scheme == "magnetron" else scheme,
            ratio=ratio or "2/3",
            radar=RADAR.model_copy(update={"system_phidp_deg": system_deg}),
            seed=seed,
        )
        if scheme == "magnetron":
            impairments.randomise_phase(block.pulses, block.iq, np.random.default_rng(0))
        fields = moments(block, {"integrator.window": window}, skip=2)
        error = (fields["VRADH"] - true + nyquist) % (2 * nyquist) - nyquist
        table.add(
            f"{scheme} {ratio}".strip() + (", system ΦDP known" if system_deg else ""),
            window,
            nyquist,
            near(float(abs(error.reshape(len(error), 10, -1).mean(axis=(0, 2))).max()), 0, 0.15, 2),
            near(100 * float((abs(error) > 5).mean()), 0, 0.5, 1),
            near(mean_db(fields["Z"]) - 20, 0, 0.15, 2),
            near(float(fields["ZDR"].mean()) - 1, 0, 0.05, 2),
            near(float(fields["PHIDP"].mean()) - 30, 0, 0.5, 2),
            near(float(fields["RHOHV"].mean()) - 0.98, 0, 0.005),
            near(float(np.sqrt((fields["WRADH"] ** 2).mean())) - 2, 0, 0.2, 2),
            _round_trip(block[:256], window),
        )
    return table
