"""NEXRAD Level II.

xradar takes each record to hold 120 rays and nothing else, and each cut to have its first and last ray. So it is
given the rays alone, cut by cut. It also takes all moments and rays of a cut to have the same gates. Cuts in which
they do not, and those of message 1, are put together here.
"""

import tempfile
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

import numpy as np
import xarray as xr
import xradar

from pipeline.model.radar import LIGHT_SPEED_M_S
from producers.formats.findings import Findings, FormatError
from producers.volumes.formats import level2_messages as messages
from producers.volumes.formats.format import Format, blank, decoded, engines, field_names
from producers.volumes.formats.level2_messages import Moment, Ray, Volume

WSR_88D_BEAM_DEG = 0.95
WSR_88D_WAVELENGTH_M = 0.105  # the middle of its band, 2.7 to 3.0 GHz
SAME_PRT = 0.08  # covers that band, when the wavelength is assumed
SAME_CUT_DEG = 0.5  # an antenna further than this from the pattern's angle is not following that pattern
_METADATA_FRAMES = 134  # xradar looks for rays after so many
_NAMES = {"REF": "DBZH", "VEL": "VRADH", "SW": "WRADH", "PHI": "PHIDP", "RHO": "RHOHV", "CFP": "CCORH"}
_RESERVED_CODES = (0, 1)  # below threshold; range folded
_RESERVED_CLUTTER_CODES = tuple(range(8))  # these say which filter ran, not what it removed
# The same as decoded values, for trees that have lost their encoding.
_NO_ECHO = {
    "DBZH": (-33, -32.5),
    "VRADH": (-64.5, -64),
    "WRADH": (-64.5, -64),
    "ZDR": (-8, -7.9375, -13.0625, -13.03125),
    "PHIDP": (-2 / 2.8361, -1 / 2.8361),
    "RHOHV": (60.5 / 300, 61.5 / 300),
    "CCORH": tuple(range(-8, 0)),
}


class Level2(Format):
    name = "Level II"

    def claims(self, path: Path, start: bytes) -> bool:
        return start.startswith(messages.VOLUME_MARKS) or messages.is_record(start)

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        volume = messages.read_volume(path.read_bytes(), findings)
        cuts = [cut for cut in volume.cuts if any(ray.moments for ray in cut)]
        if not cuts:
            raise FormatError("a Level II file without a ray: it is damaged, cut short, or only the start of a volume")
        _tell_what_is_missing(volume, findings)
        wavelength_m = _wavelength_m(volume, findings)
        regular = {k: cut for k, cut in enumerate(cuts) if _is_regular(cut)}
        read = dict(zip(regular, _read_by_xradar(list(regular.values()), path.name, stack), strict=True))
        groups = {"/": _root(volume, wavelength_m)}
        for k, cut in enumerate(cuts):
            sweep = read[k] if k in read else _assembled(cut, findings)
            groups[f"sweep_{k}"] = sweep.assign(_scan_facts(cut, volume, wavelength_m))
        return xr.DataTree.from_dict(groups)

    def made(self, tree: xr.DataTree) -> bool:
        return "nexradlevel2" in engines(tree) or "vcp_pulse_width" in tree.attrs

    def usual_beam_width_deg(self, radar_name: str) -> float | None:
        return None if _is_terminal_radar(radar_name) else WSR_88D_BEAM_DEG

    def fields(self, sweep: xr.Dataset) -> dict[str, np.ndarray]:
        fields = {name: decoded(sweep[name], _reserved_codes(name)) for name in field_names(sweep)}
        for name, values in fields.items():
            if "dtype" not in sweep[name].encoding:
                blank(values, _NO_ECHO.get(name, ()))
        if "CCORH" in fields and not (fields["CCORH"] < 0).any():  # the power removed; a correction is its negative
            fields["CCORH"] = -fields["CCORH"]
        return fields


def _reserved_codes(name: str) -> tuple[int, ...]:
    return _RESERVED_CLUTTER_CODES if name == "CCORH" else _RESERVED_CODES


def _is_terminal_radar(name: str) -> bool:
    """TDWRs share the format, but work at C band with a narrower beam."""
    return name.startswith("T") and name != "TJUA"


def _wavelength_m(volume: Volume, findings: Findings) -> float | None:
    if _is_terminal_radar(volume.station):
        return None
    if volume.frequency_hz:
        return LIGHT_SPEED_M_S / volume.frequency_hz
    findings.note(f"the wavelength is taken as a WSR-88D's, {WSR_88D_WAVELENGTH_M} m; radar.wavelength_m overrides it")
    return WSR_88D_WAVELENGTH_M


def _root(volume: Volume, wavelength_m: float | None) -> xr.Dataset:
    site = next((ray.site for cut in volume.cuts for ray in cut if ray.site), None)
    place = dict(zip(("latitude", "longitude", "altitude"), site, strict=True)) if site else {}
    return xr.Dataset(place, attrs={"instrument_name": volume.station, "wavelength_m": wavelength_m})


def _fixed_angle_deg(cut: list[Ray], volume: Volume) -> float:
    measured_deg = float(np.median([ray.elevation_deg for ray in cut]))
    planned_deg = volume.angles_deg.get(cut[0].cut, np.inf)
    return planned_deg if abs(planned_deg - measured_deg) <= SAME_CUT_DEG else measured_deg


def _scan_facts(cut: list[Ray], volume: Volume, wavelength_m: float | None) -> xr.Dataset:
    """The PRT follows from the unambiguous range, and is given only where it fits the Nyquist velocity."""
    rays = sorted(cut, key=lambda ray: ray.azimuth_deg)
    nyquist_m_s = np.array([ray.nyquist_m_s for ray in rays])
    prt_s = np.array([2 * ray.unambiguous_range_m / LIGHT_SPEED_M_S for ray in rays])
    fits = np.isclose(4 * nyquist_m_s * prt_s, wavelength_m or np.nan, rtol=SAME_PRT) | (nyquist_m_s == 0)
    return xr.Dataset(
        {
            "sweep_fixed_angle": _fixed_angle_deg(cut, volume),
            "nyquist_velocity": ("azimuth", nyquist_m_s),
            "prt": ("azimuth", np.where(fits, prt_s, np.nan)),
            "pulse_width": volume.pulse_width_s or np.nan,
        }
    )


def _tell_what_is_missing(volume: Volume, findings: Findings) -> None:
    if not volume.has_start:
        findings.note("the start chunk (S) is missing, so the fixed angles are those that the antenna measured")
    cut_numbers = [0, *(cut[0].cut for cut in volume.cuts)]
    if gaps := _gaps(cut_numbers):
        findings.note(f"the volume is incomplete: chunks or records are missing, with all of cut {gaps}")
    for cut in volume.cuts:
        sweep = f"the sweep at {_fixed_angle_deg(cut, volume):.1f}° (cut {cut[0].cut})"
        if gaps := _gaps([0, *(ray.number for ray in cut)]):
            findings.note(f"{sweep} is incomplete: a chunk or record is missing, with rays {gaps}")
        if cut[-1].status not in (messages.ENDS_CUT, messages.ENDS_VOLUME):
            findings.note(f"{sweep} is unfinished: what follows ray {cut[-1].number} is missing; its rays are kept")
    if volume.cuts[-1][-1].status == messages.ENDS_CUT:
        findings.note(f"the volume is unfinished: what follows cut {cut_numbers[-1]} is missing")


def _gaps(numbers: list[int]) -> str:
    """The numbers that are skipped, as in "3, 121 to 240"."""
    skipped = [(before + 1, after - 1) for before, after in pairwise(numbers) if after > before + 1]
    return ", ".join(str(first) if first == last else f"{first} to {last}" for first, last in skipped)


def _is_regular(cut: list[Ray]) -> bool:
    """Whether xradar's assumptions hold for the cut."""
    first = cut[0]
    is_one_grid = len({(moment.first_m, moment.spacing_m) for moment in first.moments}) == 1
    is_known = all(m.name in ("ZDR", "PHI") or (m.name in _NAMES and m.bits == 8) for m in first.moments)
    is_alike = all(ray.moments == first.moments for ray in cut)
    return not first.is_old and first.site is not None and len(cut) > 1 and is_one_grid and is_known and is_alike


def _read_by_xradar(cuts: list[list[Ray]], name: str, stack: ExitStack) -> list[xr.Dataset]:
    """Each with its rays in the order of azimuth."""
    if not cuts:
        return []
    path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / name
    with path.open("wb") as file:
        file.write(b"AR2V0006.001".ljust(messages.VOLUME_HEADER_BYTES + _METADATA_FRAMES * messages.FRAME_BYTES, b"\0"))
        for cut in cuts:
            statuses = [messages.STARTS_CUT, *[messages.INSIDE_CUT] * (len(cut) - 2), messages.ENDS_CUT]
            for ray, status in zip(cut, statuses, strict=True):
                message = bytearray(ray.message)
                message[messages.STATUS_AT] = status
                file.write(message)
    tree = xradar.io.open_nexradlevel2_datatree(str(path))
    return [tree[f"sweep_{k}"].to_dataset(inherit=False) for k in range(len(cuts))]


def _assembled(cut: list[Ray], findings: Findings) -> xr.Dataset:
    """The cut on the gates of its finest moment, with its rays in the order of azimuth."""
    rays = sorted(cut, key=lambda ray: ray.azimuth_deg)
    layouts = {moment for ray in rays for moment in ray.moments}
    finest = min(layouts, key=lambda moment: (moment.spacing_m, moment.first_m))
    if any(moment.spacing_m != finest.spacing_m for moment in layouts):
        findings.note("where a sweep's moments differ in gate length, each long gate is repeated over the short ones")
    end_m = max(moment.first_m + (moment.gates - 0.5) * moment.spacing_m for moment in layouts)
    range_m = np.arange(finest.first_m, end_m, finest.spacing_m)
    fields: dict[str, np.ndarray] = {}
    for row, ray in enumerate(rays):
        for moment in ray.moments:
            name = _NAMES.get(moment.name, moment.name)
            if name not in fields:
                fields[name] = np.full((len(rays), len(range_m)), np.nan, np.float32)
            fields[name][row] = _on_gates(ray, moment, range_m, len(_reserved_codes(name)))
    coordinates = {
        "azimuth": [ray.azimuth_deg for ray in rays],
        "elevation": ("azimuth", [ray.elevation_deg for ray in rays]),
        "time": ("azimuth", np.array([ray.time_ms for ray in rays], "datetime64[ms]")),
        "range": range_m,
    }
    return xr.Dataset({name: (("azimuth", "range"), values) for name, values in fields.items()}, coordinates)


def _on_gates(ray: Ray, moment: Moment, range_m: np.ndarray, least_code: int) -> np.ndarray:
    codes = np.frombuffer(ray.message, f">u{moment.bits // 8}", moment.gates, moment.at)
    values = np.where(codes >= least_code, (codes - moment.offset) / moment.scale, np.nan)
    gate = np.floor((range_m - moment.first_m) / moment.spacing_m + 0.5).astype(int)
    return np.where((gate >= 0) & (gate < moment.gates), values.take(gate, mode="clip"), np.nan)
