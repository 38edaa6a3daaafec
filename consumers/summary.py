"""Radars and sweeps in words."""

import numpy as np

from consumers.fields import description, has_echo
from pipeline.model.fields import FLAG_MASKS
from pipeline.model.radar import Gates, Radar
from pipeline.model.rays import Sweep, utc
from pipeline.model.stage import Counts

Lines = list[tuple[str, str]]  # label and text

_POLARIZATIONS = {"hv": "simultaneous H and V", "h": "H only", "v": "V only", "alternating": "alternating H and V"}


def describe_radar(radar: Radar) -> Lines:
    def known(value: float | None, unit: str, factor: float = 1) -> str:
        return "unknown" if value is None else f"{value * factor:.6g}{unit}"

    position = (
        f"{known(radar.latitude_deg, '° N')}, {known(radar.longitude_deg, '° E')}, {known(radar.altitude_m, ' m')}"
    )
    noise = [f"H {known(radar.noise_h_dbm, ' dBm')}", f"V {known(radar.noise_v_dbm, ' dBm')}"]
    return [
        ("radar", radar.name or "unnamed"),
        ("position", position),
        ("polarisation", _POLARIZATIONS[radar.polarization]),
        ("wavelength", known(radar.wavelength_m, " cm", 100)),
        ("beam width", known(radar.beam_width_deg, "°")),
        ("pulse width", known(radar.pulse_width_s, " µs", 1e6)),
        ("PRT", radar.prt_scheme or "uniform"),
        ("noise", ", ".join(noise[: 1 + radar.is_polarimetric])),
        ("noise at 1 km", known(radar.base_dbz_1km, " dBZ")),
    ]


def describe_gates(gates: Gates) -> str:
    return f"{gates.count} gates of {gates.spacing_m:.5g} m from {gates.first_m:.5g} m"


def describe_time(time_ns: int) -> str:
    return f"{utc(time_ns):%Y-%m-%d %H:%M:%S.%f}"[:-3] + " UTC"


def flagged_shares(sweep: Sweep) -> dict[str, float]:
    """Of the gates with echo."""
    flags = sweep.flags[has_echo(sweep)]
    return {name: np.count_nonzero(flags & mask) / max(len(flags), 1) for name, mask in FLAG_MASKS.items()}


def one_line(sweep: Sweep) -> str:
    parts = [f"{sweep.info.mode} {sweep.info.fixed_angle_deg:.2f}°", f"{len(sweep.rays)} rays"]
    if "DBZH" in sweep.fields and np.isfinite(sweep["DBZH"]).any():
        parts.append(f"up to {np.nanmax(sweep['DBZH']):.0f} dBZ")
    if "NBF_RHOHV" not in sweep.fields:
        return ", ".join(parts) + "; no beam-filling indexes"
    shares = flagged_shares(sweep)
    flagged = ", ".join(f"{name} {shares[name]:.1%}" for name in list(shares)[:4])
    return ", ".join(parts) + f"; flagged {flagged}"


def describe_sweep(sweep: Sweep) -> Lines:
    info = sweep.info
    lines = [
        *describe_radar(info.radar),
        ("start", describe_time(info.start_ns)),
        ("sweep", f"{info.mode} at {info.fixed_angle_deg:g}°, {len(sweep.rays)} rays, {describe_gates(info.gates)}"),
        ("neighbours", ", ".join(f"{other.fixed_angle_deg:g}°" for other in sweep.neighbours) or "none"),
    ]
    if info.system_phidp_deg is not None:
        lines.append(("system PHIDP", f"{info.system_phidp_deg:g}°, estimated"))
    for name, values in sweep.fields.items():
        present = values[np.isfinite(values)]
        text = f"{len(present) / values.size:.0%} of gates"
        if len(present):
            units = description(sweep, name).get("units", "1")
            unit = "" if units == "1" else units
            text += f", {present.min():.3g} to {present.max():.3g}, median {np.median(present):.3g} {unit}".rstrip()
        lines.append((name, text))
    shares = [f"{name} {share:.1%}" for name, share in flagged_shares(sweep).items() if share]
    return [*lines, ("flags", ", ".join(shares) or "none")]


def describe_counts(counts: Counts) -> str:
    left_out = [f"{n:,} {key[0].partition('_')[2]} ({key[1]})" for key, n in sorted(counts.items()) if key[1:]]
    return ", ".join([f"{counts['pulses',]:,} read", *left_out])
