"""The PPI sweeps of a volume as one ODIM_H5 2.2 file, with indexes and flags as quality fields."""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from consumers.archive.chunks import Chunk, counted_chunk, plain_chunk
from consumers.archive.odim_rows import UNSCANNED, ray_of_each_row
from consumers.archive.packer import DEFAULT_PACKER, Packer
from consumers.archive.steps import Scale
from consumers.archive.storage import partial_path, put_in_place, safe_name, time_stamp
from consumers.fields import description, qualified_fields
from pipeline import __version__
from pipeline.model.fields import FLAG_MASKS, FLAGS_FIELD
from pipeline.model.radar import Radar
from pipeline.model.rays import Sweep, SweepInfo, utc

FORMAT_VERSION = 3
NODATA = -9999.0  # not scanned, or not measured in this sweep
UNDETECT = -8888.0  # scanned, and no value; so far from any moment that it shows where a reader fails to mask it
PACKED_NODATA = -32768
PACKED_UNDETECT = -32767
SAME_PRT = 0.02  # relative; wider than jitter, and narrower than the steps between a radar's periods
ONE_PRT_SHARE = 0.9  # of the rays; the others may have caught a change of period at the sweep's edge
_NO_FLAGS = 65535
_INSIDE_ROW = 0.49  # rows from the centre, within which a stated angle stays; no two rows then state the same


class OdimVolume:
    """Grows sweep by sweep under a hidden name, so that no volume is held in memory."""

    def __init__(self, folder: Path, first: SweepInfo) -> None:
        self.first = first
        self.path = folder / f"odim.{time_stamp(first.volume_start_ns)}_{safe_name(first.radar.name)}.h5"
        self.partial = partial_path(self.path)
        self._starts_ns: list[int] = []
        self._packing = DEFAULT_PACKER.packing  # of the last sweep
        self._numbers: dict[str, int] = {}  # by quantity, the N of its group dataN in every sweep

    def takes(self, info: SweepInfo) -> bool:
        return (info.volume_start_ns, info.radar.name) == (self.first.volume_start_ns, self.first.radar.name)

    @property
    def sweeps(self) -> int:
        return len(self._starts_ns)

    def holds(self, info: SweepInfo) -> bool:
        return self.takes(info) and info.start_ns in self._starts_ns

    def add(self, sweep: Sweep, packer: Packer = DEFAULT_PACKER) -> None:
        rows = ray_of_each_row(sweep)
        chunks = packer.chunks(sweep, partial(_chunk, sweep, rows, packer))
        self._packing = packer.packing
        with h5py.File(self.partial, "r+" if self._starts_ns else "w") as file:
            if not self._starts_ns:
                _write_root(file, sweep.info)
            group = file.create_group(f"sweep{len(self._starts_ns)}")
            _write_scan(group, sweep, rows)
            _write_moments(group, sweep, chunks, self._numbers)
            _write_quality(group, sweep, chunks)
        self._starts_ns.append(sweep.info.start_ns)

    def close(self) -> Path:
        with h5py.File(self.partial, "r+") as file:  # sweeps become final out of order
            for number, arrival in enumerate(np.argsort(self._starts_ns, kind="stable"), 1):
                _add_unmeasured(file[f"sweep{arrival}"], self._numbers, self._packing)
                file.move(f"sweep{arrival}", f"dataset{number}")
        return put_in_place(self.partial, self.path)


def has_rays(path: Path, sweep: Sweep) -> bool:
    """Whether a volume file of ours has a sweep with these very times."""
    times_s = sweep.rays["time_ns"] * 1e-9
    with suppress(OSError, KeyError), h5py.File(path, "r") as file:
        if file["what"].attrs["source"].decode() == _source(sweep.info.radar):
            scans = (file[name]["how"].attrs for name in file if name.startswith("dataset"))
            return any(np.isin(scan["startazT"], times_s).all() for scan in scans)
    return False


def _source(radar: Radar) -> str:
    return radar.odim_source.replace(", ", ",") if radar.odim_source else f"PLC:{safe_name(radar.name)}"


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
    _set(file, "what", object="PVOL", version="H5rad 2.2", source=_source(radar), **_when(info.volume_start_ns))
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
        pulsewise_format=FORMAT_VERSION,
        **widths,
    )


def _angles_deg(azimuth_deg: np.ndarray, scanned: np.ndarray) -> np.ndarray:
    """Where each row's ray points, held within the row; the centre of a row that has none."""
    row_deg = 360 / len(scanned)
    centres_deg = (np.arange(len(scanned)) + 0.5) * row_deg
    off_deg = np.where(scanned, (azimuth_deg - centres_deg + 180) % 360 - 180, 0)
    return centres_deg + np.clip(off_deg, -_INSIDE_ROW * row_deg, _INSIDE_ROW * row_deg)


def _prfs_hz(sweep: Sweep) -> dict[str, float]:
    """`highprf` and `lowprf`, which are equal with one period. Nothing if the periods are not known."""
    if sweep.info.two_prts_s:
        short_s, long_s = sweep.info.two_prts_s
        return {"highprf": 1 / short_s, "lowprf": 1 / long_s}
    prts_s = sweep.rays["prt_s"][sweep.rays["prt_s"] > 0]
    if not len(prts_s) or sweep.info.radar.prt_scheme in ("staggered", "dual"):
        return {}
    usual_s = float(np.median(prts_s))
    if np.isclose(prts_s, usual_s, rtol=SAME_PRT).mean() < ONE_PRT_SHARE:
        return {}
    return {"highprf": 1 / usual_s, "lowprf": 1 / usual_s}


def _write_scan(group: h5py.Group, sweep: Sweep, rows: np.ndarray) -> None:
    info, gates = sweep.info, sweep.info.gates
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
        **_prfs_hz(sweep),
        pulsewidth=info.radar.pulse_width_s and info.radar.pulse_width_s * 1e6,
        pulsewise_prt_scheme=info.radar.prt_scheme,
        pulsewise_settings=json.dumps(info.settings),
        pulsewise_neighbours=json.dumps([other.model_dump() for other in sweep.neighbours]),
    )


def _write_moments(group: h5py.Group, sweep: Sweep, chunks: dict[str, Chunk], numbers: dict[str, int]) -> None:
    """A quantity that is new to the volume is added to `numbers`."""

    def new_member(quantity: str) -> h5py.Group:
        return group.create_group(f"data{numbers.setdefault(quantity, len(numbers) + 1)}")

    quality = qualified_fields(sweep)
    for name in sweep.fields:
        if name not in quality and (quantity := _quantity(sweep, name)):
            _write_field(new_member(quantity), quantity, chunks[name], description(sweep, name))
    if "DBTH" in sweep.fields:  # ODIM calls it TH; the two groups share one array
        dbth, th = group[f"data{numbers['DBTH']}"], new_member("TH")
        th["data"] = dbth["data"]
        for kind in ("what", "how"):
            dbth.copy(kind, th)
        _set(th, "what", quantity="TH")


def _quantity(sweep: Sweep, name: str) -> str | None:
    """A copied TH gives way to DBTH: it is left out if it is the same, and renamed if not."""
    if name != "TH" or "DBTH" not in sweep.fields:
        return name
    if np.array_equal(sweep["TH"], sweep["DBTH"], equal_nan=True):
        return None
    while name in sweep.fields:
        name += "_original"
    return name


def _write_quality(group: h5py.Group, sweep: Sweep, chunks: dict[str, Chunk]) -> None:
    for number, name in enumerate(qualified_fields(sweep), 1):
        member, words = group.create_group(f"quality{number}"), description(sweep, name)
        _write_field(member, name, chunks[name], words)
        meaning = f"{words.get('long_name', name)} ({words.get('units', 'unit unknown')})"
        _set(member, "what", NAME=name)
        _set(
            member,
            "how",
            task=f"pulsewise.{name}",
            task_args=json.dumps(FLAG_MASKS) if name == FLAGS_FIELD else meaning,
        )


def _chunk(sweep: Sweep, rows: np.ndarray, packer: Packer, name: str) -> Chunk:
    if name == FLAGS_FIELD:
        flags = sweep.flags[rows]
        flags[rows == UNSCANNED] = _NO_FLAGS
        return plain_chunk(flags, _NO_FLAGS - 1)
    return _field_chunk(sweep[name], rows, packer.scale(sweep, name))


def _field_chunk(field: np.ndarray, rows: np.ndarray, scale: Scale | None) -> Chunk:
    if scale:
        return counted_chunk(field, rows, scale, PACKED_UNDETECT, PACKED_NODATA)
    values, undetect = field[rows], UNDETECT
    while (values == undetect).any():  # a copied field can hold any number
        undetect *= 2
    values[~np.isfinite(values)] = undetect
    values[rows == UNSCANNED] = NODATA
    return plain_chunk(values, undetect)


def _write_field(member: h5py.Group, quantity: str, chunk: Chunk, words: dict[str, str]) -> None:
    layout = {"chunks": chunk.shape, "compression": "gzip", "compression_opts": 1, "shuffle": True}
    member.create_dataset("data", chunk.shape, chunk.dtype, **layout).id.write_direct_chunk((0, 0), chunk.deflated)
    nodata = {"u": _NO_FLAGS, "i": PACKED_NODATA, "f": NODATA}[chunk.dtype.kind]
    codes = {"nodata": float(nodata), "undetect": float(chunk.missing)}
    _set(member, "what", quantity=quantity, gain=chunk.step or 1.0, offset=0.0, **codes)
    _set(member, "how", **words)


def _add_unmeasured(group: h5py.Group, numbers: dict[str, int], packing: str) -> None:
    """Gives a sweep the quantities that only other sweeps have, as `nodata`.

    Py-ART takes the first sweep's quantities, and their numbers, for those of every sweep.
    """
    rows = np.full(group["where"].attrs["nrays"], UNSCANNED)
    one_ray = np.zeros((1, group["where"].attrs["nbins"]), np.float32)
    for quantity, number in numbers.items():
        if f"data{number}" not in group:
            chunk = _field_chunk(one_ray, rows, Scale(1.0) if packing == "int16" else None)
            _write_field(group.create_group(f"data{number}"), quantity, chunk, {})
