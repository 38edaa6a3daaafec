"""One sweep as a CfRadial 1.4 file, and back."""

import json
from pathlib import Path
from typing import Any

import h5py
import netCDF4
import numpy as np
from pydantic import ValidationError

from consumers.archive import chunks
from consumers.archive.storage import safe_name, time_stamp
from pipeline import __version__
from pipeline.errors import PulsewiseError
from pipeline.model.fields import FIELDS, FLAG_MASKS, FLAGS_FIELD
from pipeline.model.radar import LIGHT_SPEED_M_S, Radar
from pipeline.model.rays import RAY, Neighbour, Sweep, SweepInfo, utc

FORMAT_VERSION = 1
FILL = np.float32(-9999)
_TEXT_LENGTH = 32
_INSTRUMENT = {"meta_group": "instrument_parameters"}
# RAY column: variable, units, long name.
PER_RAY = {
    "azimuth_deg": ("azimuth", "degrees", "ray_azimuth_angle"),
    "elevation_deg": ("elevation", "degrees", "ray_elevation_angle"),
    "pulses": ("n_samples", "1", "pulses in the ray"),
    "prt_s": ("prt", "seconds", "pulse repetition time"),
    "nyquist_m_s": ("nyquist_velocity", "m/s", "unambiguous Doppler velocity"),
    "beta": ("integrator_beta", "1", "weight of the newest pulse in the exponential window"),
    "noise_h_dbm": ("noise_power_h", "dBm", "noise power subtracted from H"),
    "noise_v_dbm": ("noise_power_v", "dBm", "noise power subtracted from V"),
}


def file_name(info: SweepInfo) -> str:
    start, radar = time_stamp(info.start_ns), safe_name(info.radar.name)
    return f"cfrad.{start}_{radar}_s{info.number:02d}_{info.mode}_{info.fixed_angle_deg:.1f}.nc"


def write_sweep(sweep: Sweep, path: Path) -> None:
    """The same sweep gives the same bytes: nothing in the file tells when it was written."""
    info = sweep.info
    with netCDF4.Dataset(path, "w", format="NETCDF4") as file:
        file.setncatts(_global_attributes(sweep))
        sizes = {"time": len(sweep.rays), "range": info.gates.count, "sweep": 1, "string_length": _TEXT_LENGTH}
        for name, size in sizes.items():
            file.createDimension(name, size)
        _write_coordinates(file, sweep)
        _write_instrument(file, sweep)
        for name in sweep.fields:
            _declare_field(file, name, sweep[name], FILL)
        _declare_field(file, FLAGS_FIELD, sweep.flags, None)
    with h5py.File(path, "r+") as file:
        for name, values in sweep.fields.items():
            chunks.fill(file[name], np.where(np.isfinite(values), values, FILL))
        chunks.fill(file[FLAGS_FIELD], sweep.flags)


def field_attributes(name: str) -> dict[str, Any]:
    if name == FLAGS_FIELD:
        masks = np.array(list(FLAG_MASKS.values()), np.uint16)
        return {"long_name": "Quality flags", "units": "1", "flag_masks": masks, "flag_meanings": " ".join(FLAG_MASKS)}
    stated = FIELDS[name]._asdict() if name in FIELDS else {}
    return {key: stated[key] for key in ("long_name", "units", "standard_name") if stated.get(key)}


def is_own_sweep(path: Path) -> bool:
    try:
        with netCDF4.Dataset(path.absolute()) as file:
            return "pulsewise_sweep" in file.ncattrs()
    except (OSError, RuntimeError):
        return False


def read_sweep(path: Path) -> Sweep:
    """A file that `write_sweep` made."""
    try:
        with netCDF4.Dataset(path.absolute()) as file:
            if file.pulsewise_format > FORMAT_VERSION:
                raise PulsewiseError(f"{path}: written by a later Pulsewise; upgrade to read it")
            return _read(file)
    except (OSError, RuntimeError, AttributeError, IndexError, ValidationError, ValueError) as error:
        raise PulsewiseError(f"{path}: not a readable sweep file ({getattr(error, 'strerror', error)})") from None


def sweep_mode(sweep: Sweep) -> str:
    if sweep.info.mode == "rhi":
        return "rhi"
    if sweep.info.mode == "still":
        return "vertical_pointing" if abs(sweep.info.fixed_angle_deg - 90) < 1 else "pointing"
    azimuth_deg = np.sort(sweep.rays["azimuth_deg"] % 360)
    return "azimuth_surveillance" if np.diff(azimuth_deg, append=azimuth_deg[0] + 360).max() < 31 else "sector"


def prt_mode(radar: Radar) -> str:
    return radar.prt_scheme if radar.prt_scheme in ("staggered", "dual") else "fixed"


def _read(file: netCDF4.Dataset) -> Sweep:
    info = SweepInfo(**json.loads(file.pulsewise_sweep), settings=json.loads(file.pulsewise_settings))
    rays = np.zeros(len(file["time"]), RAY)
    rays["time_ns"] = info.start_ns // 10**9 * 10**9 + np.rint(np.asarray(file["time"][:]) * 1e9).astype(np.int64)
    for column, (name, _, _) in PER_RAY.items():
        rays[column] = file[name][:]
    names = [name for name in file.field_names.split(",") if name != FLAGS_FIELD]
    fields = {name: np.ma.filled(file[name][:], np.nan) for name in names}
    neighbours = tuple(Neighbour(**entry) for entry in json.loads(file.pulsewise_neighbours))
    return Sweep(info, rays, fields, np.asarray(file[FLAGS_FIELD][:]), neighbours)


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
        "instrument_name": (info.radar.name or "unknown").replace("\0", ""),
        "platform_is_mobile": "false",
        "field_names": ",".join([*sweep.fields, FLAGS_FIELD]),
        "pulsewise_version": __version__,
        "pulsewise_format": np.int32(FORMAT_VERSION),
        "pulsewise_settings": json.dumps(info.settings),
        "pulsewise_sweep": json.dumps(info.model_dump(exclude={"settings"})),
        "pulsewise_neighbours": json.dumps([other.model_dump() for other in sweep.neighbours]),
    }


def _write_coordinates(file: netCDF4.Dataset, sweep: Sweep) -> None:
    info, times_ns = sweep.info, sweep.rays["time_ns"]
    seconds = (times_ns - info.start_ns // 10**9 * 10**9) * 1e-9
    _put(file, "time", seconds, "time", standard_name="time", units=f"seconds since {iso_time(info.start_ns)}")
    _put(
        file,
        "range",
        info.gates.range_m.astype(np.float32),
        "range",
        standard_name="projection_range_coordinate",
        long_name="range_to_center_of_measurement_volume",
        units="meters",
        spacing_is_constant="true",
        meters_to_center_of_first_gate=info.gates.first_m,
        meters_between_gates=info.gates.spacing_m,
    )
    for column, (name, units, long_name) in PER_RAY.items():
        group = _INSTRUMENT if name in ("n_samples", "prt", "nyquist_velocity") else {}
        _put(file, name, sweep.rays[column], "time", units=units, long_name=long_name, **group)
    _put(file, "time_coverage_start", _text(iso_time(info.start_ns)), "string_length")
    _put(file, "time_coverage_end", _text(iso_time(times_ns.max())), "string_length")
    _put(file, "volume_number", np.int32(info.volume))
    _put(file, "sweep_number", np.array([info.number], np.int32), "sweep")
    _put(file, "sweep_mode", _text(sweep_mode(sweep))[None], "sweep", "string_length")
    _put(file, "fixed_angle", np.array([info.fixed_angle_deg], np.float32), "sweep", units="degrees")
    _put(file, "sweep_start_ray_index", np.array([0], np.int32), "sweep")
    _put(file, "sweep_end_ray_index", np.array([len(times_ns) - 1], np.int32), "sweep")


def _write_instrument(file: netCDF4.Dataset, sweep: Sweep) -> None:
    radar = sweep.info.radar
    position = {
        "latitude": (radar.latitude_deg, "degrees_north"),
        "longitude": (radar.longitude_deg, "degrees_east"),
        "altitude": (radar.altitude_m, "meters"),
    }
    for name, (value, units) in position.items():
        _put(file, name, np.float64(np.nan if value is None else value), units=units, standard_name=name)
    polarization = {"h": "horizontal", "v": "vertical", "hv": "hv_sim", "alternating": "hv_alt"}[radar.polarization]
    _put(file, "polarization_mode", _text(polarization)[None], "sweep", "string_length", **_INSTRUMENT)
    _put(file, "prt_mode", _text(prt_mode(radar))[None], "sweep", "string_length", **_INSTRUMENT)
    if sweep.info.system_phidp_deg is not None:
        _put(file, "system_phidp", np.float32(sweep.info.system_phidp_deg), units="degrees", long_name="estimated")
    if radar.wavelength_m:
        file.createDimension("frequency", 1)
        frequency_hz = np.array([LIGHT_SPEED_M_S / radar.wavelength_m], np.float32)
        _put(file, "frequency", frequency_hz, "frequency", units="s-1", **_INSTRUMENT)
    if radar.pulse_width_s:
        widths_s = np.full(len(sweep.rays), radar.pulse_width_s, np.float32)
        _put(file, "pulse_width", widths_s, "time", units="seconds", **_INSTRUMENT)
    if radar.beam_width_deg:
        for name in ("radar_beam_width_h", "radar_beam_width_v"):
            _put(file, name, np.float32(radar.beam_width_deg), units="degrees", meta_group="radar_parameters")


def _text(text: str) -> np.ndarray:
    """As a char array: Py-ART reads no netCDF strings."""
    return np.frombuffer(text.encode().ljust(_TEXT_LENGTH, b"\0"), "S1")


def _put(file: netCDF4.Dataset, name: str, values: Any, *dimensions: str, **attributes: Any) -> None:
    variable = file.createVariable(name, values.dtype, dimensions)
    variable.setncatts(attributes)
    variable[...] = values


def _declare_field(file: netCDF4.Dataset, name: str, values: np.ndarray, fill: Any) -> None:
    variable = file.createVariable(
        name,
        values.dtype,
        ("time", "range"),
        fill_value=fill,
        compression="zlib",
        complevel=1,
        shuffle=True,
        chunksizes=values.shape,
    )
    variable.setncatts(field_attributes(name) | {"coordinates": "elevation azimuth range"})
