"""A picture of a ray's Doppler spectra: range against velocity, and the spectra of one gate."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline.errors import UsageError, printable

_COLOURS = {"H": "tab:blue", "V": "tab:orange"}
_VELOCITY = "Velocity (m/s), positive away"
_POWER = "Power in a bin (dBm)"
_LEAST_SPAN_DB = 20  # of the colour scale, so that noise alone looks flat
_MOST_SPAN_DB = 120  # more than a receiver has; samples without noise would stretch the scale further
_FLOOR_PERCENTILE = 20  # of all bins: a little under the noise
_CLUTTER_BINS = 2  # on either side of zero velocity: the main lobe of the Hann window


def save_spectra(spectra: xr.Dataset, path: Path, range_km: float | None = None, *, format: str = "png") -> None:
    """`spectra` is as `pulsewise.spectra` gives it. Without a range, the gate with most moving echo is drawn."""
    fields = {str(name)[-1]: field for name, field in spectra.data_vars.items()}
    gate = chosen_gate(spectra, range_km)
    ranges_km, velocity_m_s = spectra["range"].values / 1000, spectra["velocity"].values
    levels_db = {channel: _db(field.values) for channel, field in fields.items()}
    low_db, high_db = _colour_limits(np.array(list(levels_db.values())))
    left, right = _edges(velocity_m_s)

    figure = Figure(figsize=(4.2 * len(fields) + 5.6, 5.4), layout="constrained")
    *maps, lines = figure.subplots(1, len(fields) + 1, width_ratios=[1] * len(fields) + [1.2])
    for axes, (channel, level_db) in zip(maps, levels_db.items(), strict=True):
        image = axes.imshow(
            level_db, "viridis", vmin=low_db, vmax=high_db, extent=(left, right, *_edges(ranges_km)), origin="lower",
            aspect="auto", interpolation="nearest" if len(ranges_km) < 400 else "antialiased",
        )  # fmt: skip
        axes.plot(left, ranges_km[gate], ">", right, ranges_km[gate], "<", color="red", clip_on=False)
        axes.set(title=f"{channel} spectra along the ray", xlabel=_VELOCITY, ylabel="Range (km)", xlim=(left, right))
    figure.colorbar(image, ax=maps, label=_POWER, pad=0.02)
    _draw_gate(lines, fields, gate)
    lines.set(title=f"The gate at {ranges_km[gate]:.2f} km", xlabel=_VELOCITY, ylabel=_POWER, xlim=(left, right))
    figure.suptitle(_title(spectra), fontsize=12, parse_math=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(path, dpi=100, format=format)


def chosen_gate(spectra: xr.Dataset, range_km: float | None) -> int:
    """The gate at that range, or else the one with most power away from zero velocity."""
    if range_km is None:
        power = np.nan_to_num(next(iter(spectra.data_vars.values())).values)
        moves = np.abs(np.arange(power.shape[1]) - power.shape[1] // 2) > _CLUTTER_BINS
        return int((power[:, moves] if moves.any() else power).sum(axis=1).argmax())
    ranges_km = spectra["range"].values / 1000
    near_km, far_km = _edges(ranges_km)
    if not near_km <= range_km <= far_km:
        raise UsageError(
            f"no gate at {range_km:g} km; the ray's gates lie from {ranges_km[0]:g} to {ranges_km[-1]:g} km"
        )
    return int(np.abs(ranges_km - range_km).argmin())


def _draw_gate(axes: Axes, fields: dict[str, xr.DataArray], gate: int) -> None:
    for channel, field in fields.items():
        power, colour = field.values[gate], _COLOURS[channel]
        total = f"{_db(power.sum()):.1f} dBm in all" if power.sum() > 0 else "no samples"
        axes.plot(field["velocity"].values, _db(power), color=colour, label=f"{channel}: {total}")
        if "noise_dbm" in field.attrs:
            noise_db = field.attrs["noise_dbm"] - 10 * np.log10(len(power))
            axes.axhline(noise_db, color=colour, linestyle=":", label=f"{channel} noise, as stated")
    bottom_db, top_db = axes.get_ylim()
    axes.set_ylim(max(bottom_db, top_db - _MOST_SPAN_DB), top_db)
    axes.grid(alpha=0.3)
    axes.legend(fontsize=9)


def _title(spectra: xr.Dataset) -> str:
    name = printable(spectra.attrs.get("instrument_name", "Unnamed radar"))
    time = str(spectra["time"].values.astype("datetime64[s]")).replace("T", " ")
    angles = f"{float(spectra['azimuth']):.1f}° azimuth, {float(spectra['elevation']):.1f}° elevation"
    samples = f"{spectra.sizes['velocity']} samples, {spectra.attrs['prt_s'] * 1e3:.4g} ms apart"
    return f"{name}   {time} UTC   {angles}   {samples}"


def _db(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def _colour_limits(levels_db: np.ndarray) -> tuple[float, float]:
    present = levels_db[np.isfinite(levels_db)]
    if not len(present):
        return 0, _LEAST_SPAN_DB
    low_db = max(np.percentile(present, _FLOOR_PERCENTILE), present.max() - _MOST_SPAN_DB)
    return low_db, max(present.max(), low_db + _LEAST_SPAN_DB)


def _edges(centres: np.ndarray) -> tuple[float, float]:
    """The outer edges of evenly spaced bins. A lone one is given a width of 1."""
    half = (centres[1] - centres[0]) / 2 if len(centres) > 1 else 0.5
    return centres[0] - half, centres[-1] + half
