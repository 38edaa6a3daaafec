"""What `calibrate` found: in words, as JSON and as a picture."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pipeline.calibration.birdbath import SECTORS, ZdrOffset
from pipeline.calibration.sky import Sky
from pipeline.calibration.sun_fit import SunFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USED, _DROPPED, _RESULT = "#1f6fb4", "#999999", "#d7191c"
_SUN_FIGURES = (
    "azimuth_offset_deg",
    "azimuth_sd_deg",
    "elevation_offset_deg",
    "elevation_sd_deg",
    "zdr_db",
    "zdr_sd_db",
)


class Report:
    def __init__(self, sky: Sky) -> None:
        self._sky = sky
        self._offset = sky.zdr_offset()
        self._sun = sky.sun()

    def as_json(self) -> dict[str, Any]:
        offset, sun = self._offset, self._sun
        return {
            "zdr_offset_db": offset and _rounded(offset.to_add_db),
            "zdr_offset_sd_db": offset and _rounded(offset.sd_db),
            "zdr_applied_db": offset and _rounded(offset.applied_db),
            "zdr_setting_db": offset and _rounded(offset.setting_db),
            "sun": sun and {"hits": len(sun.used)} | {name: _rounded(getattr(sun, name)) for name in _SUN_FIGURES},
        }

    def lines(self) -> list[str]:
        return [*self._birdbath_lines(), "", *self._sun_lines()]

    def _birdbath_lines(self) -> list[str]:
        offset = self._offset
        if offset is None and self._sky.saw_zenith:
            return ["Birdbath: no result. It needs a full turn under strong, unsaturated echo with RHOHV over 0.98."]
        if offset is None:
            return ["Birdbath: no result. No ray with ZDR and RHOHV points above 88°."]
        heights_km = np.concatenate([scan.height_m[scan.used] for scan in offset.scans]) / 1000
        scans = "1 scan" if len(offset.scans) == 1 else f"{len(offset.scans)} scans"
        if offset.applied_db is None:
            applied = "The files state no offset. If their ZDR holds one all the same, add it to this setting:"
        else:
            applied = f"With the {offset.applied_db:+.2f} dB that is already applied, the setting is:"
        return [
            f"Birdbath: {scans}, from {heights_km.min():.1f} to {heights_km.max():.1f} km",
            f"  add to ZDR        {offset.to_add_db:+.3f} ± {offset.sd_db:.3f} dB",
            f"  {applied}",
            "",
            "[calibration]",
            f"zdr_offset_db = {offset.setting_db:.2f}",
        ]

    def _sun_lines(self) -> list[str]:
        sun, hits = self._sun, len(self._sky.hits)
        if sun is None and hits:
            return [f"Sun: no result. It needs five hits that fit the beam, spread in both angles; found: {hits}."]
        if sun is None:
            return ["Sun: no hits. They need the radar's place, true times, and uncensored far gates near the sun."]
        lines = [
            f"Sun: {len(sun.used)} hits, and {len(sun.dropped)} left out",
            f"  add to azimuth    {sun.azimuth_offset_deg:+.3f} ± {sun.azimuth_sd_deg:.3f}°",
            f"  add to elevation  {sun.elevation_offset_deg:+.3f} ± {sun.elevation_sd_deg:.3f}°",
        ]
        if sun.zdr_db is not None:
            lines.append(f"  receivers' ZDR    {sun.zdr_db:+.3f} ± {sun.zdr_sd_db:.3f} dB, as measured")
        return lines

    def draw(self, path: Path, kind: str) -> None:
        """Two panels for each method that has a result, and else the reason."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(11, 4.4 * max(1, bool(self._offset) + bool(self._sun))), layout="constrained")
        if self._offset or self._sun:
            rows = iter(figure.subplots(bool(self._offset) + bool(self._sun), 2, squeeze=False))
            if self._offset:
                _draw_birdbath(self._offset, *next(rows))
            if self._sun:
                _draw_sun(self._sun, *next(rows))
        else:
            figure.text(0.5, 0.5, "\n".join(self.lines()), ha="center", va="center")
        figure.savefig(path, format=kind, dpi=100)


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 4)


def _draw_birdbath(offset: ZdrOffset, profile: "Axes", turn: "Axes") -> None:
    for scan in offset.scans:
        height_km = scan.height_m / 1000
        profile.plot(scan.zdr_by_height_db[~scan.used], height_km[~scan.used], "x", color=_DROPPED)
        profile.plot(scan.zdr_by_height_db[scan.used], height_km[scan.used], ".", color=_USED)
        turn.plot((np.arange(SECTORS) + 0.5) * 360 / SECTORS, scan.zdr_by_sector_db, ".-", color=_USED)
    mean_db = -offset.setting_db
    profile.legend(["left out", "used"])
    profile.axvline(mean_db, color=_RESULT)
    profile.set(xlabel="ZDR as measured (dB)", ylabel="Height (km)", xlim=(mean_db - 2, mean_db + 2))
    profile.set_title(f"Birdbath: add {offset.to_add_db:+.3f} ± {offset.sd_db:.3f} dB")
    turn.axhline(mean_db, color=_RESULT)
    turn.set(xlabel="Azimuth (°)", ylabel="ZDR as measured (dB)", xticks=range(0, 361, 90), title="Over the turn")


def _draw_sun(sun: SunFit, place: "Axes", zdr: "Axes") -> None:
    from matplotlib.patches import Circle

    power_db = [hit.power_db - sun.peak_db for hit in sun.used]
    dots = place.scatter([hit.x_deg for hit in sun.used], [hit.y_deg for hit in sun.used], c=power_db)
    place.figure.colorbar(dots, label="Power against the peak (dB)")
    if sun.dropped:
        x_deg, y_deg = [hit.x_deg for hit in sun.dropped], [hit.y_deg for hit in sun.dropped]
        place.plot(x_deg, y_deg, "x", color=_DROPPED, label="left out")
    place.plot(*sun.centre_deg, "+", color=_RESULT, markersize=14, label="fitted centre")
    place.add_patch(Circle(sun.centre_deg, sun.used[0].width_deg / 2, fill=False, color=_RESULT))
    place.set(xlabel="Reported azimuth − the sun's, on the sky (°)", ylabel="Reported elevation − the sun's (°)")
    place.set_aspect("equal", "datalim")
    place.grid(alpha=0.3)
    place.legend(fontsize="small")
    place.set_title(
        f"Sun: add {sun.azimuth_offset_deg:+.3f} ± {sun.azimuth_sd_deg:.3f}° to azimuth,\n"
        f"{sun.elevation_offset_deg:+.3f} ± {sun.elevation_sd_deg:.3f}° to elevation"
    )
    if sun.zdr_db is None:
        zdr.set_axis_off()
        return
    zdr.plot(power_db, [hit.zdr_db for hit in sun.used], "o", color=_USED)
    zdr.axhline(sun.zdr_db, color=_RESULT)
    zdr.set(xlabel="Power against the peak (dB)", ylabel="ZDR as measured (dB)")
    zdr.set_title(f"Receivers' ZDR: {sun.zdr_db:+.3f} ± {sun.zdr_sd_db:.3f} dB")
