"""What xradar's IRIS reader gets wrong or leaves out.

Its values cannot all be mended afterwards: "no velocity" arrives as a true 0 m/s. So it is asked for the stored codes.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import xarray as xr
import xradar
from xradar.io.backends.iris import IrisRawFile, iris_mapping

from producers.formats.findings import Findings, FormatError
from producers.volumes.formats.format import Format, blank, decoded, field_names
from producers.volumes.formats.iris_codes import CODINGS, Scales, values_of

# xradar's values for "no data" and "not scanned", in one byte and in two. For trees whose file is out of reach.
_TWO_BYTE = (-327.68, 327.67)
_POWER = (-32, 95.5, *_TWO_BYTE)
NO_ECHO: dict[str, tuple[float, ...]] = {
    **dict.fromkeys(("DBZH", "DBTH", "DB_DBZC", "DB_DBTV8", "DB_DBZV8", "DB_DBTE8", "DB_DBZE8"), _POWER),
    **dict.fromkeys(("ZDR", "DB_ZDRC"), (-8, *_TWO_BYTE)),
    **dict.fromkeys(("DB_SNR8", "DB_LOG8", "DB_CSP8"), (-31.5, 96)),
    **dict.fromkeys(("DB_LDRH", "DB_LDRV"), (-45.2, 5.8)),
    **dict.fromkeys(("RHOHV", "SQIH", "DB_PMI8", "DB_PMI16"), (np.sqrt(254 / 253), -1 / 65536)),
    "WRADH": (0, 655.35),
    "PHIDP": (-180 / 254, 180, -360 / 65534, 360),
}
_TWO_BYTE_RATIOS = ("SNRH", "DB_LOG16", "DB_CSP16")  # which xradar decodes as (code - 63) / 2
_MISDECODED_DB = 1000  # that makes over 10,000 dB of any ratio above -100 dB
_TIED_RAYS = 2  # rays of one direction and second cannot be told apart
_PRODUCT_TYPE_AT, _RAW_PRODUCT = 24, 15
_ALTERNATING = 2  # of the kinds of polarisation
_STORED = "stored_sweep"  # an attribute of the sweeps that `open` gives


class StoredSweep:
    """One sweep as the file has it, in the order taken.

    xradar's first reading of a sweep is turned by one ray (openradar/xradar issue 357), and is thrown away.
    """

    def __init__(self, file: IrisRawFile, number: int) -> None:
        self.file, self.number = file, number
        types = list(file.data[number]["ingest_data_hdrs"])
        self.types = {iris_mapping.get(name, name): name for name in types if name in CODINGS}
        self._first = next(iter(self.types.values()), types[0])
        file.get_moment(number, self._first)
        del file.data[number]["sweep_data"]
        file.get_moment(number, self._first)
        self.rays = file.data[number]["sweep_data"]

    def words(self, name: str) -> np.ndarray:
        self.file.get_moment(self.number, self.types[name])
        words = self.rays[self.types[name]]
        if len(words) != len(self.rays["azimuth"]):
            raise FormatError(f"a damaged IRIS file: {name} lacks rays that other moments have")
        return words

    def values(self, name: str) -> np.ndarray:
        return values_of(self.types[name], self.words(name), self.rays["rbins"], _scales(self.file))

    def as_xradar_decodes(self, name: str) -> np.ndarray:
        coding = next(kind for kind in self.file.data_types_dict if kind["name"] == self.types[name])
        with np.errstate(invalid="ignore"):
            return np.asarray(self.file.decode_data(self.words(name).copy(), coding))

    def rows(self, sweep: xr.Dataset) -> np.ndarray | None:
        """For each of the sweep's rays, the stored one of that direction; None if there is no such ray."""
        by_direction = defaultdict(list)
        for row, direction in enumerate(_directions(self.rays)):
            by_direction[direction].append(row)
        directions, rows = _directions(sweep), np.zeros(sweep["azimuth"].size, int)
        for ray in np.argsort(sweep["time"].values, kind="stable"):
            if not by_direction[directions[ray]]:
                return None
            rows[ray] = by_direction[directions[ray]].pop(0)
        return rows

    def behind_utc(self) -> np.timedelta64:
        """A site may record local time, which xradar takes for UTC."""
        start = self.file.data[self.number]["ingest_data_hdrs"][self._first]["sweep_start_time"]
        minutes_west = self.file.ingest_header["ingest_configuration"]["gmt_offset_minutes_standard"]
        return np.timedelta64(0 if start.tzinfo else minutes_west, "m")

    def azimuth_deg(self) -> np.ndarray:
        """The middle of each ray. xradar's points the opposite way where an antenna passes north anticlockwise."""
        start, stop = self.rays["azi_start"], self.rays["azi_stop"]
        return (start + ((stop - start + 180) % 360 - 180) / 2) % 360


class StoredFile(IrisRawFile):
    """Gives moments as their stored words, and everything else as xradar decodes it."""

    def __init__(self, path: str) -> None:
        self._keeps_words = False
        super().__init__(path, loaddata=False)

    def get_moment(self, sweep_number: int, moment: str) -> None:
        self._keeps_words = True
        super().get_moment(sweep_number, moment)
        self._keeps_words = False

    def decode_data(self, data: np.ndarray, prod: dict[str, Any]) -> np.ndarray:
        return data if self._keeps_words and prod["name"].startswith("DB_") else super().decode_data(data, prod)


class Iris(Format):
    name = "IRIS"
    aliases: ClassVar[Mapping[str, Sequence[str]]] = {
        "DBZH": ("DBZH", "DB_DBZC2", "DB_DBZC"),
        "VRADH": ("VRADH", "DB_VELC2", "DB_VELC"),
        "ZDR": ("ZDR", "DB_ZDRC2", "DB_ZDRC"),
        "SNRH": ("SNRH", "DB_SNR8"),
    }

    def claims(self, path: Path, start: bytes) -> bool:
        return start.startswith(b"\x1b\x00")

    def open(self, path: Path, findings: Findings, stack: ExitStack) -> xr.DataTree:
        with path.open("rb") as header:
            product = header.read(_PRODUCT_TYPE_AT + 2)[_PRODUCT_TYPE_AT:]
        if product and int.from_bytes(product, "little") != _RAW_PRODUCT:
            raise FormatError("an IRIS product without sweeps; of IRIS files, only RAW products are read")
        file = stack.enter_context(StoredFile(str(path)))
        if file.ingest_header["task_configuration"]["task_misc_info"]["polarization_type"] == _ALTERNATING:
            findings.note("H and V alternate, so the Nyquist velocity and one-byte velocities may be twice too large")
        tree = xradar.io.open_iris_datatree(str(path))
        groups = {"/": _root(tree.to_dataset(), file)}
        for name, child in tree.children.items():
            if field_names(sweep := child.to_dataset(inherit=False)):
                groups[name] = _mended(sweep, StoredSweep(file, _origin(sweep)["group"]), findings)
        return xr.DataTree.from_dict(groups)

    def made(self, tree: xr.DataTree) -> bool:
        return tree.attrs.get("source") == "Sigmet"

    def fields(self, sweep: xr.Dataset) -> dict[str, np.ndarray]:
        if _STORED in sweep.attrs:
            stored, rows = sweep.attrs[_STORED]
            return {name: stored.values(name)[rows] for name in field_names(sweep)}
        mended = _from_file(sweep, rays_off=0)
        mended = realigned(sweep) | mended if len(mended) < len(field_names(sweep)) else mended
        fields = {name: mended[name] if name in mended else _by_value(name, sweep) for name in field_names(sweep)}
        if "VRADH" in fields and "VRADH" not in mended and "DBZH" in fields:  # the best guess without the codes
            fields["VRADH"][(fields["VRADH"] == 0) & np.isnan(fields["DBZH"])] = np.nan
        return fields


def realigned(sweep: xr.Dataset) -> dict[str, np.ndarray]:
    """The moments of a user's tree that lie one ray off their angles, put right."""
    return _from_file(sweep, rays_off=1)


def _from_file(sweep: xr.Dataset, rays_off: int) -> dict[str, np.ndarray]:
    """The right values of those moments that still are as xradar gave them. Gates that the user masked stay so."""
    origin = _origin(sweep)
    if not isinstance(origin.get("source"), str) or not Path(origin["source"]).is_file():
        return {}
    mended = {}
    with StoredFile(origin["source"]) as file:
        stored = StoredSweep(file, origin["group"])
        if (rows := stored.rows(sweep)) is None:
            return {}
        for name in stored.types.keys() & field_names(sweep):
            given = decoded(sweep[name])
            gates = slice(given.shape[1])
            xradars = stored.as_xradar_decodes(name)[rows - rays_off, gates]
            if xradars.shape != given.shape:
                continue
            is_changed = ~np.isclose(given, xradars, atol=1e-4) & ~np.isnan(given)
            if is_changed.any(axis=1).sum() <= _TIED_RAYS:
                is_masked = np.isnan(given) & ~np.isnan(xradars)
                mended[name] = np.where(is_masked, np.nan, stored.values(name)[rows, gates])
    return mended


def _by_value(name: str, sweep: xr.Dataset) -> np.ndarray:
    values = decoded(sweep[name])
    if name in _TWO_BYTE_RATIOS and (values > _MISDECODED_DB).any():
        values = (2 * values + 63 - 32768) / 100
    blank(values, NO_ECHO.get(name, _TWO_BYTE))
    return values


def _origin(sweep: xr.Dataset) -> dict[str, Any]:
    """The file (`source`) and the number of the sweep in it (`group`), where the tree still knows them."""
    return next((v.encoding for v in sweep.data_vars.values() if v.ndim == 2 and "group" in v.encoding), {})


def _directions(rays: Any) -> list[tuple[float, float]]:
    return list(zip(*(np.asarray(rays[name], np.float32).tolist() for name in ("azimuth", "elevation")), strict=True))


def _scales(file: IrisRawFile) -> Scales:
    """PRFs in the ratio 2:3, 3:4 or 4:5 (modes 1 to 3) extend the Nyquist velocity two, three or four times."""
    stated = file.product_hdr["product_end"]
    wavelength_m = stated["wavelength"] / 1e4
    single_m_s = wavelength_m * stated["prf"] / 4
    mode = file.ingest_header["task_configuration"]["task_dsp_info"]["multi_prf_mode_flag"]
    return Scales(wavelength_m, single_m_s * (mode + 1), single_m_s)


def _root(root: xr.Dataset, file: IrisRawFile) -> xr.Dataset:
    """South of the equator, xradar makes the latitude of the longitude."""
    latitude_deg = (file.ingest_header["ingest_configuration"]["latitude_radar"] + 180) % 360 - 180
    beam_width_deg = file.ingest_header["task_configuration"]["task_misc_info"]["horizontal_beam_width"]
    root = root.drop_vars("latitude", errors="ignore").assign(latitude=latitude_deg)
    return root.assign_attrs(beam_width_deg=round(float(beam_width_deg), 3), wavelength_m=_scales(file).wavelength_m)


def _mended(sweep: xr.Dataset, stored: StoredSweep, findings: Findings) -> xr.Dataset:
    unknown = [name for name in field_names(sweep) if name not in stored.types]
    for name in unknown:
        findings.note(f"the field {name} is left out, as its coding is not known")
    if (rows := stored.rows(sweep)) is None:
        raise FormatError("a damaged IRIS file: its moments differ in the directions of their rays")
    sweep = sweep.drop_vars(unknown).assign(_pulse_facts(stored.file))
    sweep = sweep.assign_coords(azimuth=(sweep["azimuth"].dims, stored.azimuth_deg()[rows]))
    sweep = sweep.assign_coords(time=sweep["time"] + stored.behind_utc())
    return sweep.assign_attrs({_STORED: (stored, rows)})


def _pulse_facts(file: IrisRawFile) -> dict[str, Any]:
    processor = file.ingest_header["task_configuration"]["task_dsp_info"]
    prf_hz, mode = file.product_hdr["product_end"]["prf"], processor["multi_prf_mode_flag"]
    facts = {"n_samples": processor["sample_size"], "pulse_width": processor["pulse_width"] * 1e-8}
    if prf_hz > 0:
        facts |= {"prt": 1 / prf_hz, "nyquist_velocity": _scales(file).nyquist_m_s}
    if prf_hz > 0 and mode:
        facts |= {"prt_mode": "dual", "prt_short": 1 / prf_hz, "prt_long": (mode + 2) / (mode + 1) / prf_hz}
    return facts
