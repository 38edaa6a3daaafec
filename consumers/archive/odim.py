"""The PPI sweeps of a volume as one ODIM_H5 2.2 file, with indexes and flags as quality fields."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from consumers.archive import chunks
from consumers.archive.odim_rows import UNSCANNED, ray_of_each_row
from consumers.archive.storage import partial_path, put_in_place, safe_name, time_stamp
from pipeline import __version__
from pipeline.model.fields import FIELDS, FLAG_MASKS, FLAGS_FIELD
from pipeline.model.rays import Sweep, SweepInfo, utc

NODATA = -9999.0  # where the antenna did not look; "no echo" is NaN, which no reader can take for a value
_NO_FLAGS = 65535
_INSIDE_ROW = 0.49  # rows from the centre, within which a stated angle stays; no two rows then state the same


class OdimVolume:
    """Grows sweep by sweep under a hidden name, so that no volume is held in memory."""

    def __init__(self, folder: Path, first: SweepInfo) -> None:
        self.first = first
        self.path = folder / f"odim.{time_stamp(first.volume_start_ns)}_{safe_name(first.radar.name)}.h5"
        self.partial = partial_path(self.path)
        self._starts_ns: list[int] = []

    def takes(self, info: SweepInfo) -> bool:
        return (info.volume_start_ns, info.radar.name) == (self.first.volume_start_ns, self.first.radar.name)

    def add(self, sweep: Sweep) -> None:
        with h5py.File(self.partial, "r+" if self._starts_ns else "w") as file:
            if not self._starts_ns:
                _write_root(file, sweep.info)
            _write_sweep(file.create_group(f"sweep{len(self._starts_ns)}"), sweep)
        self._starts_ns.append(sweep.info.start_ns)

    def close(self) -> Path:
        with h5py.File(self.partial, "r+") as file:  # sweeps become final out of order
            for number, arrival in enumerate(np.argsort(self._starts_ns, kind="stable"), 1):
                file.move(f"sweep{arrival}", f"dataset{number}")
        return put_in_place(self.partial, self.path)


def _set(parent: h5py.Group, name: str, **attributes: Any) -> None:
    target = parent.require_group(name).attrs
    for key, value in attributes.items():
        if isinstance(value, str):  # ODIM wants fixed-length strings that end in NUL
            text, kind = value.encode(), h5py.h5t.C_S1.copy()
            kind.set_size(len(text) + 1)
            target.create(key, np.array(text, f"S{len(text) + 1}"), dtype=h5py.Datatype(kind))
        elif value is not None:
            target[key] = value


def _when(time_ns: int, prefix: str = "") -> dict[str, str]:
    return {f"{prefix}date": f"{utc(time_ns):%Y%m%d}", f"{prefix}time": f"{utc(time_ns):%H%M%S}"}


def _write_root(file: h5py.File, info: SweepInfo) -> None:
    radar = info.radar
    _set(file, "/", Conventions="ODIM_H5/V2_2")
    source = f"PLC:{safe_name(radar.name)}"
    _set(file, "what", object="PVOL", version="H5rad 2.2", source=source, **_when(info.volume_start_ns))
    position = {"lat": radar.latitude_deg, "lon": radar.longitude_deg, "height": radar.altitude_m}
    _set(file, "where", **{key: np.nan if value is None else value for key, value in position.items()})
    widths = dict.fromkeys(("beamwidth", "beamwH", "beamwV"), radar.beam_width_deg)
    wavelength_cm = radar.wavelength_m and radar.wavelength_m * 100
    _set(
        file,
        "how",
        software="Pulsewise",
        sw_version=__version__,
        wavelength=wavelength_cm,
        pulsewise_format=1,
        **widths,
    )


def _angles_deg(azimuth_deg: np.ndarray, scanned: np.ndarray) -> np.ndarray:
    """Where each row's ray points, held within the row; the centre of a row that has none."""
    row_deg = 360 / len(scanned)
    centres_deg = (np.arange(len(scanned)) + 0.5) * row_deg
    off_deg = np.where(scanned, (azimuth_deg - centres_deg + 180) % 360 - 180, 0)
    return centres_deg + np.clip(off_deg, -_INSIDE_ROW * row_deg, _INSIDE_ROW * row_deg)


def _write_sweep(group: h5py.Group, sweep: Sweep) -> None:
    info, gates = sweep.info, sweep.info.gates
    rows = ray_of_each_row(sweep)
    rays, scanned = sweep.rays[rows], rows != UNSCANNED
    angles, spacing_deg = _angles_deg(rays["azimuth_deg"], scanned), 360 / len(rows)
    times_ns = sweep.rays["time_ns"]
    _set(group, "what", product="SCAN", **_when(info.start_ns, "start"), **_when(times_ns.max() + 10**9 - 1, "end"))
    _set(
        group,
        "where",
        elangle=info.fixed_angle_deg,
        nbins=gates.count,
        nrays=len(rows),
        rscale=gates.spacing_m,
        rstart=(gates.first_m - gates.spacing_m / 2) / 1000,
        a1gate=int(np.flatnonzero(scanned)[rays["time_ns"][scanned].argmin()]),
    )
    nyquist_m_s = float(np.nan_to_num(sweep.rays["nyquist_m_s"]).max())
    _set(
        group,
        "how",
        startazA=(angles - spacing_deg / 2) % 360,
        stopazA=(angles + spacing_deg / 2) % 360,
        elangles=np.where(scanned, rays["elevation_deg"], info.fixed_angle_deg).astype(float),
        **dict.fromkeys(("startazT", "stopazT"), np.where(scanned, rays["time_ns"], times_ns.max()) * 1e-9),
        NI=nyquist_m_s or None,
        pulsewidth=info.radar.pulse_width_s and info.radar.pulse_width_s * 1e6,
        pulsewise_settings=json.dumps(info.settings),
        pulsewise_neighbours=json.dumps([other.model_dump() for other in sweep.neighbours]),
    )
    counts = {"data": 0, "quality": 0}
    for name in [*sweep.fields, FLAGS_FIELD]:
        is_flags = name == FLAGS_FIELD
        kind = "quality" if is_flags or name.startswith("NBF_") or name.endswith("_SD") else "data"
        counts[kind] += 1
        member = group.create_group(f"{kind}{counts[kind]}")
        nodata, undetect = (_NO_FLAGS, _NO_FLAGS - 1) if is_flags else (NODATA, np.nan)
        values = sweep[name][rows]
        values[~scanned] = nodata
        layout = {"chunks": values.shape, "compression": "gzip", "compression_opts": 1, "shuffle": True}
        chunks.fill(member.create_dataset("data", values.shape, values.dtype, **layout), values)
        _set(member, "what", quantity=name, gain=1.0, offset=0.0, nodata=float(nodata), undetect=float(undetect))
        if kind == "quality":
            meaning = json.dumps(FLAG_MASKS) if is_flags else f"{FIELDS[name].long_name} ({FIELDS[name].units})"
            _set(member, "what", NAME=name)
            _set(member, "how", task=f"pulsewise.{name}", task_args=meaning)
