"""One sweep as a CfRadial 1.4 file, and back."""

import errno
import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import h5py
import netCDF4
import numpy as np
from pydantic import ValidationError

from consumers.archive.chunks import Chunk, counted_chunk, plain_chunk
from consumers.archive.packer import DEFAULT_PACKER, Packer
from consumers.archive.storage import safe_name, time_stamp
from consumers.fields import DESCRIBING, description, is_copied, own_description, qualified_fields
from consumers.platform import platform_is_mobile, platform_type
from pipeline import __version__
from pipeline.errors import PulsewiseError
from pipeline.model.fields import FLAG_MASKS, FLAGS_FIELD
from pipeline.model.radar import LIGHT_SPEED_M_S, Gates, Radar
from pipeline.model.rays import RAY, Neighbour, Sweep, SweepInfo, utc

FORMAT_VERSION = 3
FILL = -9999.0
PACKED_FILL = -32768
VERTICAL_DEG = 1.0  # a beam this near the zenith points vertically
SECTOR_GAP_DEG = 31.0  # wider than the widest ray
_TEXT_LENGTH = 32
_NETCDF_LOCK = threading.RLock()  # netCDF is not safe in threads, and netCDF4 lets go of the GIL while it calls it
_INSTRUMENT = {"meta_group": "instrument_parameters"}
# RAY column: variable, units, long name.
PER_RAY = {
    "azimuth_deg": ("azimuth", "degrees", "azimuth_angle_from_true_north"),
    "elevation_deg": ("elevation", "degrees", "elevation_angle_from_horizontal_plane"),
    "pulses": ("n_samples", "1", "pulses in the ray"),
    "prt_s": ("prt", "seconds", "pulse repetition time"),
    "nyquist_m_s": ("nyquist_velocity", "m/s", "unambiguous Doppler velocity"),
    "beta": ("integrator_beta", "1", "weight of the newest pulse in the exponential window"),
    "noise_h_dbm": ("noise_power_h", "dBm", "noise power subtracted from H"),
    "noise_v_dbm": ("noise_power_v", "dBm", "noise power subtracted from V"),
}
_OF_INSTRUMENT = ("n_samples", "prt", "prt_ratio", "nyquist_velocity", "pulse_width")
# CfRadial 1.4, sections 4.8.1 and 4.8.2.
_ANGLE_ATTRIBUTES = {
    "azimuth": {"standard_name": "ray_azimuth_angle", "axis": "radial_azimuth_coordinate"},
    "elevation": {"standard_name": "ray_elevation_angle", "axis": "radial_elevation_coordinate"},
}


class _Variable(NamedTuple):
    name: str
    values: Any  # a NumPy array or scalar
    dimensions: tuple[str, ...]
    attributes: dict[str, Any]


def file_name(info: SweepInfo) -> str:
    start, radar = time_stamp(info.start_ns), safe_name(info.radar.name)
    return f"cfrad.{start}_{radar}_s{info.number:02d}_{info.mode}_{info.fixed_angle_deg:.1f}.nc"


def write_sweep(sweep: Sweep, path: Path, packer: Packer = DEFAULT_PACKER) -> None:
    """The same sweep gives the same bytes: nothing in the file tells when it was written."""
    info = sweep.info
    chunks = packer.chunks(sweep, partial(_chunk, sweep, packer))
    with _open(path, "w") as file:
        file.setncatts(_global_attributes(sweep))
        file.sync()  # puts them near the start of the file, where `Retention` looks for our name
        sizes = {"time": len(sweep.rays), "range": info.gates.count, "sweep": 1, "string_length": _TEXT_LENGTH}
        for name, size in sizes.items():
            file.createDimension(name, size)
        small = [*_coordinates(sweep), *_instrument(sweep)]
        if info.radar.wavelength_m:
            file.createDimension("frequency", 1)
        for name, values, dimensions, attributes in small:
            file.createVariable(name, values.dtype, dimensions).setncatts(attributes)
        for name, attributes in linked_attributes(sweep).items():
            _declare_field(file, name, chunks[name], attributes)
    with h5py.File(path, "r+") as file:  # netCDF would flush the file whenever values follow a definition
        for variable in small:
            dataset = h5py.h5d.open(file.id, variable.name.encode())
            dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, np.array(variable.values, order="C"), dataset.get_type())
        for name, chunk in chunks.items():
            h5py.h5d.open(file.id, name.encode()).write_direct_chunk((0, 0), chunk.deflated)


def field_attributes(name: str) -> dict[str, Any]:
    if name == FLAGS_FIELD:
        masks = np.array(list(FLAG_MASKS.values()), np.uint16)
        return {"long_name": "Quality flags", "units": "1", "flag_masks": masks, "flag_meanings": " ".join(FLAG_MASKS)}
    return own_description(name)


def linked_attributes(sweep: Sweep) -> dict[str, dict[str, Any]]:
    """Of each field and the flags. Moments and their quality fields name each other (CfRadial 1.4, section 4.10.5)."""
    attributes: dict[str, dict[str, Any]] = {name: description(sweep, name) for name in sweep.fields}
    attributes[FLAGS_FIELD] = field_attributes(FLAGS_FIELD)
    qualified = qualified_fields(sweep)
    for quality, moments in qualified.items():
        attributes[quality]["is_quality_field"] = "true"
        if moments:
            attributes[quality]["qualified_variables"] = " ".join(moments)
    for name in sweep.fields:
        if ancillary := [quality for quality, moments in qualified.items() if name in moments]:
            attributes[name]["ancillary_variables"] = " ".join(ancillary)
    return attributes


def range_attributes(gates: Gates) -> dict[str, Any]:
    """CfRadial 1.4, section 4.4.2."""
    return {
        "standard_name": "projection_range_coordinate",
        "long_name": "range_to_center_of_measurement_volume",
        "units": "meters",
        "axis": "radial_range_coordinate",
        "spacing_is_constant": "true",
        "meters_to_center_of_first_gate": gates.first_m,
        "meters_between_gates": gates.spacing_m,
    }


def site_variables(radar: Radar) -> dict[str, tuple[np.float64, dict[str, str]]]:
    """Values and attributes by name; NaN where the position is unknown."""
    position = {
        "latitude": (radar.latitude_deg, "degrees_north"),
        "longitude": (radar.longitude_deg, "degrees_east"),
        "altitude": (radar.altitude_m, "meters"),
    }
    return {
        name: (np.float64(np.nan if value is None else value), {"units": units, "standard_name": name})
        for name, (value, units) in position.items()
    }


def identifiers(radar: Radar) -> dict[str, str]:
    """The global attributes that say which radar this is."""
    stated = {"instrument_name": radar.name or "unknown", "odim_source": radar.odim_source}
    return {key: text.replace("\0", "") for key, text in stated.items() if text}


def is_own_sweep(path: Path) -> bool:
    try:
        with _open(path) as file:
            return "pulsewise_sweep" in file.ncattrs()
    except (OSError, RuntimeError):
        return False


def read_sweep(path: Path) -> Sweep:
    """A file that `write_sweep` made."""
    try:
        with _open(path) as file:
            if file.pulsewise_format > FORMAT_VERSION:
                raise PulsewiseError(f"{path}: written by a later Pulsewise; upgrade to read it")
            return _read(file)
    except (OSError, RuntimeError, AttributeError, IndexError, ValidationError, ValueError) as error:
        raise PulsewiseError(f"{path}: not a readable sweep file ({getattr(error, 'strerror', error)})") from None


def has_rays(path: Path, sweep: Sweep) -> bool:
    """Whether a file of ours has every ray of this sweep."""
    try:
        stored = read_sweep(path)
    except PulsewiseError:
        return False
    same_radar = stored.info.radar.name == sweep.info.radar.name
    return same_radar and bool(np.isin(sweep.rays["time_ns"], stored.rays["time_ns"]).all())


def sweep_mode(sweep: Sweep) -> str:
    if sweep.info.mode == "rhi":
        return "rhi"
    if abs(sweep.info.fixed_angle_deg - 90) < VERTICAL_DEG:  # whether or not the antenna turns
        return "vertical_pointing"
    if sweep.info.mode == "still":
        return "pointing"
    azimuth_deg = np.sort(sweep.rays["azimuth_deg"] % 360)
    widest_gap_deg = np.diff(azimuth_deg, append=azimuth_deg[0] + 360).max()
    return "azimuth_surveillance" if widest_gap_deg < SECTOR_GAP_DEG else "sector"


def ray_variables(sweep: Sweep) -> dict[str, tuple[np.ndarray, dict[str, str]]]:
    """Values and attributes by name. With two periods, `prt` is the short one and `prt / prt_ratio` the long one."""
    variables = {
        name: (sweep.rays[column], {"units": units, "long_name": long_name} | _ANGLE_ATTRIBUTES.get(name, {}))
        for column, (name, units, long_name) in PER_RAY.items()
    }
    if sweep.info.two_prts_s:
        short_s, long_s = sweep.info.two_prts_s
        each_ray = np.ones(len(sweep.rays), np.float32)
        mean_s, attributes = variables["prt"]
        variables["prt"] = (short_s * each_ray, attributes)
        variables["prt_ratio"] = (short_s / long_s * each_ray, {"units": "1", "long_name": "ratio of prt to prt2"})
        variables["prt_mean"] = (mean_s, {"units": "seconds", "long_name": "mean period of the pulses in the ray"})
    if width_s := sweep.info.radar.pulse_width_s:
        widths_s = np.full(len(sweep.rays), width_s, np.float32)
        variables["pulse_width"] = (widths_s, {"units": "seconds", "long_name": "transmitter pulse width"})
    return variables


def prt_mode(radar: Radar) -> str:
    return radar.prt_scheme if radar.prt_scheme in ("staggered", "dual") else "fixed"


@contextmanager
def _open(path: Path, mode: Literal["r", "w"] = "r") -> Iterator[netCDF4.Dataset]:
    """netCDF4 wants a name that it can encode. In Latin-1 every byte is a character, so any name passes unchanged."""
    name = os.fsencode(path.absolute()).decode("latin-1")
    with _NETCDF_LOCK:
        try:
            file = netCDF4.Dataset(name, mode, format="NETCDF4", encoding="latin-1")
        except UnicodeDecodeError:  # raised in place of its own error, while it puts the name into that
            raise OSError(errno.EIO, "netCDF cannot open it") from None
        with file:
            yield file


def _read(file: netCDF4.Dataset) -> Sweep:
    info = SweepInfo(**json.loads(file.pulsewise_sweep), settings=json.loads(file.pulsewise_settings))
    rays = np.zeros(len(file["time"]), RAY)
    rays["time_ns"] = info.start_ns // 10**9 * 10**9 + np.rint(np.asarray(file["time"][:]) * 1e9).astype(np.int64)
    for column, (name, _, _) in PER_RAY.items():
        rays[column] = file[name][:]
    if "prt_mean" in file.variables:
        rays["prt_s"] = file["prt_mean"][:]
    names = [name for name in file.field_names.split(",") if name != FLAGS_FIELD]
    fields = {name: np.ma.filled(file[name][:].astype(np.float32, copy=False), np.nan) for name in names}
    neighbours = tuple(Neighbour(**entry) for entry in json.loads(file.pulsewise_neighbours))
    attributes = {
        name: {key: file[name].getncattr(key) for key in DESCRIBING if key in file[name].ncattrs()}
        for name in json.loads(getattr(file, "pulsewise_copied_fields", "[]"))  # version 1 has none
    }
    return Sweep(info, rays, fields, np.asarray(file[FLAGS_FIELD][:]), neighbours, attributes=attributes)


def iso_time(time_ns: int) -> str:
    return utc(time_ns).strftime("%Y-%m-%dT%H:%M:%SZ")


def _global_attributes(sweep: Sweep) -> dict[str, Any]:
    info = sweep.info
    used = "; ".join(f"{other.fixed_angle_deg:g} deg at {iso_time(other.start_ns)}" for other in sweep.neighbours)
    return {
        "Conventions": "CF/Radial instrument_parameters radar_parameters",
        "version": "1.4",
        "title": "Radar moments with quality indexes",
        "institution": "",
        "references": "",
        "source": f"Pulsewise {__version__}",
        "history": f"made by Pulsewise {__version__}",
        "comment": f"Neighbouring sweeps used for the NBF fields: {used or 'none'}",
        **identifiers(info.radar),
        "platform_is_mobile": platform_is_mobile(info.radar),
        "ray_times_increase": "true" if (np.diff(sweep.rays["time_ns"]) >= 0).all() else "false",
        "field_names": ",".join([*sweep.fields, FLAGS_FIELD]),
        "pulsewise_version": __version__,
        "pulsewise_format": np.int32(FORMAT_VERSION),
        "pulsewise_settings": json.dumps(info.settings),
        "pulsewise_sweep": json.dumps(info.model_dump(exclude={"settings"})),
        "pulsewise_copied_fields": json.dumps([name for name in sweep.fields if is_copied(sweep, name)]),
        "pulsewise_neighbours": json.dumps([other.model_dump() for other in sweep.neighbours]),
    }


def _coordinates(sweep: Sweep) -> Iterator[_Variable]:
    info, times_ns = sweep.info, sweep.rays["time_ns"]
    seconds = (times_ns - info.start_ns // 10**9 * 10**9) * 1e-9
    units = f"seconds since {iso_time(info.start_ns)}"
    yield _variable("time", seconds, "time", standard_name="time", long_name="time of the ray", units=units)
    yield _variable("range", info.gates.range_m.astype(np.float32), "range", **range_attributes(info.gates))
    for name, (values, attributes) in ray_variables(sweep).items():
        yield _variable(name, values, "time", **attributes, **(_INSTRUMENT if name in _OF_INSTRUMENT else {}))
    yield _variable("time_coverage_start", _text(iso_time(info.start_ns)), "string_length")
    yield _variable("time_coverage_end", _text(iso_time(times_ns.max())), "string_length")
    yield _variable("volume_number", np.int32(info.volume))
    yield _variable("sweep_number", np.array([info.number], np.int32), "sweep")
    yield _variable("sweep_mode", _text(sweep_mode(sweep))[None], "sweep", "string_length")
    yield _variable("fixed_angle", np.array([info.fixed_angle_deg], np.float32), "sweep", units="degrees")
    yield _variable("sweep_start_ray_index", np.array([0], np.int32), "sweep")
    yield _variable("sweep_end_ray_index", np.array([len(times_ns) - 1], np.int32), "sweep")


def _instrument(sweep: Sweep) -> Iterator[_Variable]:
    radar = sweep.info.radar
    for name, (value, attributes) in site_variables(radar).items():
        yield _variable(name, value, **attributes)
    yield _variable("platform_type", _text(platform_type(radar)), "string_length")
    polarization = {"h": "horizontal", "v": "vertical", "hv": "hv_sim", "alternating": "hv_alt"}[radar.polarization]
    yield _variable("polarization_mode", _text(polarization)[None], "sweep", "string_length", **_INSTRUMENT)
    yield _variable("prt_mode", _text(prt_mode(radar))[None], "sweep", "string_length", **_INSTRUMENT)
    if sweep.info.system_phidp_deg is not None:
        yield _variable("system_phidp", np.float32(sweep.info.system_phidp_deg), units="degrees", long_name="estimated")
    if radar.wavelength_m:
        frequency_hz = np.array([LIGHT_SPEED_M_S / radar.wavelength_m], np.float32)
        yield _variable("frequency", frequency_hz, "frequency", units="s-1", **_INSTRUMENT)
    if radar.beam_width_deg:
        for name in ("radar_beam_width_h", "radar_beam_width_v"):
            yield _variable(name, np.float32(radar.beam_width_deg), units="degrees", meta_group="radar_parameters")


def _text(text: str) -> np.ndarray:
    """As a char array: Py-ART reads no netCDF strings."""
    return np.frombuffer(text.encode().ljust(_TEXT_LENGTH, b"\0"), "S1")


def _variable(name: str, values: Any, *dimensions: str, **attributes: Any) -> _Variable:
    return _Variable(name, values, dimensions, attributes)


def _chunk(sweep: Sweep, packer: Packer, name: str) -> Chunk:
    values = sweep[name]
    if name == FLAGS_FIELD:
        return plain_chunk(values, np.nan)  # every gate has flags
    if scale := packer.scale(sweep, name):
        return counted_chunk(values, np.arange(len(values)), scale, PACKED_FILL, PACKED_FILL)
    return plain_chunk(np.where(np.isfinite(values), values, np.float32(FILL)), FILL)


def _declare_field(file: netCDF4.Dataset, name: str, chunk: Chunk, attributes: dict[str, Any]) -> None:
    variable = file.createVariable(
        name,
        chunk.dtype.type,
        ("time", "range"),
        fill_value=None if name == FLAGS_FIELD else chunk.missing,
        compression="zlib",
        complevel=1,
        shuffle=True,
        chunksizes=chunk.shape,
    )
    if chunk.step:  # readers unpack to the type of these two (CF, section 8.1)
        attributes = attributes | {"scale_factor": np.float32(chunk.step), "add_offset": np.float32(0)}
    variable.setncatts(attributes | {"coordinates": "elevation azimuth range"})
