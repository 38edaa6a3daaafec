"""A design as text, JSON, TOML and a picture."""

import json
import math
from dataclasses import asdict
from pathlib import Path

from pipeline.settings.schema import Settings
from pipeline.theory.beam import Smear, effective_beam_deg
from pipeline.theory.design import Design, Problem
from pipeline.theory.window import effective_pulses

# Column: two lines of heading, and the number's format.
_COLUMNS = {
    "range_km": ("range", "km", ".0f"),
    "width_m_s": ("width", "m/s", ".2f"),
    "independent_samples": ("indep.", "samples", ".1f"),
    "dbz_sd_db": ("SD of Z", "dB", ".2f"),
    "zdr_sd_db": ("SD of ZDR", "dB", ".2f"),
    "azimuth_resolution_km": ("az. res.", "km", ".2f"),
    "range_resolution_km": ("range res.", "km", ".2f"),
    "gradient_bias_db": ("grad. bias", "dB", ".2f"),
    "variance_kept": ("variance", "kept", ".2f"),
    "pulse_volume_m3": ("volume", "m³", ".2e"),
    "weakest_dbz": ("weakest", "dBZ", ".1f"),
}
_PANELS = {
    "Expected spectrum width (m/s)": {"width_m_s": ""},
    "Independent samples": {"independent_samples": ""},
    "Standard deviation and bias (dB)": {"dbz_sd_db": "Z", "zdr_sd_db": "ZDR", "gradient_bias_db": "gradient bias"},
    "Resolution (km)": {"azimuth_resolution_km": "azimuth", "range_resolution_km": "range"},
    "Share of field variance kept": {"variance_kept": ""},
    "Weakest detectable (dBZ)": {"weakest_dbz": ""},
}


def verdict(problem: Problem, design: Design) -> str:
    wanted = f"{problem.dbz_sd_db:g} dB in Z" + (f" and {problem.zdr_sd_db:g} dB in ZDR" if problem.zdr_sd_db else "")
    if design.feasible:
        return (
            f"For {wanted}: β = {design.beta:g} (N_e = {effective_pulses(design.beta):.0f}), N_R = {design.range_gates}"
        )
    cure = (
        f"Scan at {design.needed_rate_deg_s:g}°/s, or allow"
        if design.needed_rate_deg_s
        else "No scan rate helps; allow"
    )
    cells = f"cells of up to {problem.max_cell_m:g} m"
    return f"{wanted} cannot be had at {problem.rate_deg_s:.3g}°/s with {cells}. {cure} longer cells (--max-cell-m)"


def as_toml(problem: Problem, design: Design) -> str:
    best = "" if design.feasible else "# The wanted accuracy is out of reach; this comes closest.\n"
    law = json.dumps(problem.law)
    return f"{best}[integrator]\nbeta = {design.beta:g}\nrange_gates = {design.range_gates}\nreceiver = {law}"


def effective_beams_deg(problem: Problem, design: Design, settings: Settings) -> dict[str, float]:
    """In azimuth: with the design's β, and with the window that the settings give now."""
    per_pulse_deg = problem.rate_deg_s * problem.prt_s

    def widened(pulses: float, beta: float) -> float:
        smear = Smear.of(pulses * per_pulse_deg, pulses, beta)
        return effective_beam_deg(beam_width_deg=problem.beam_width_deg, **smear._asdict())

    pulses = settings.rays.pulses or settings.rays.width_deg / per_pulse_deg
    beta = design.beta if settings.integrator.beta == "auto" else settings.integrator.beta
    is_rectangular = settings.integrator.window == "rectangular"
    return {"design": widened(pulses, design.beta), "settings": widened(pulses, math.nan if is_rectangular else beta)}


def as_json(problem: Problem, design: Design, constant_db: float | None, settings: Settings) -> str:
    result = design._asdict() | {"table": [row._asdict() for row in design.table], "radar_constant_db": constant_db}
    result["effective_beam_deg"] = effective_beams_deg(problem, design, settings)
    return json.dumps({"verdict": verdict(problem, design), **result, "problem": asdict(problem)}, indent=2)


def as_text(problem: Problem, design: Design, constant_db: float | None, settings: Settings) -> str:
    p = problem
    cells = [[heading[line] for heading in _COLUMNS.values()] for line in (0, 1)]
    for row in design.table:
        cells.append(["?" if v is None else format(v, _COLUMNS[name][2]) for name, v in row._asdict().items()])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    constant = (
        "unknown; give --power-kw and --gain-db" if constant_db is None else f"{constant_db:.2f} dB, without losses"
    )
    beams = effective_beams_deg(problem, design, settings)
    lines = [
        verdict(problem, design) + ".",
        "",
        f"Radar: {p.wavelength_m * 100:.3g} cm, {p.beam_width_deg:g}° beam at {p.rate_deg_s:.3g}°/s, "
        f"{p.pulse_width_s * 1e6:.3g} µs every {p.prt_s * 1e3:.3g} ms, gates of {p.gate_spacing_m:.4g} m",
        f"Radar constant: {constant}",
        f"Effective beam in azimuth: {beams['design']:.2f}° with this β, {beams['settings']:.2f}° with your settings",
        f"Assumed: SNR {p.snr_db:g} dB, ρhv {p.rhohv:g}, a gradient of {p.gradient_db_km:g} dB/km, receiver {p.law}",
        "",
        *("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in cells),
        "",
        as_toml(problem, design),
    ]
    return "\n".join(lines)


def save_picture(problem: Problem, design: Design, path: Path, format: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 6.5), layout="constrained")
    figure.suptitle(verdict(problem, design))
    for number, (title, curves) in enumerate(_PANELS.items(), 1):
        axes = figure.add_subplot(2, 3, number, title=title, xlabel="Range (km)")
        for name, label in curves.items():
            axes.plot([row.range_km for row in design.table], [getattr(row, name) for row in design.table], label=label)
        if "dbz_sd_db" in curves:
            axes.axhline(problem.dbz_sd_db, color="grey", linestyle=":", label="wanted")
        if "weakest_dbz" not in curves:
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        if len(curves) > 1:
            axes.legend()
        axes.grid(alpha=0.3)
    figure.savefig(path, dpi=100, format=format)
