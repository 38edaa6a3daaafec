"""Array files as other programs write them."""

import struct

import h5py
import netCDF4
import numpy as np
import scipy.io

from producers.files import PulseFiles
from tests.support.signals import configured

START_S, START = 1_714_564_800, "2024-05-01T12:00:00Z"
_CLASSES = {"f8": "double", "f4": "single"}


def counts(*shape, seed=0):
    """Complex samples that every type holds exactly."""
    pairs = np.random.default_rng(seed).integers(-100, 100, (*shape, 2))
    return pairs.astype(np.float32).view(np.complex64)[..., 0]


def plain(pulses=40, gates=5, first=0):
    """Under the default names: 10 pulses a degree."""
    return {
        "h": counts(pulses, gates, seed=1),
        "v": counts(pulses, gates, seed=2),
        "time_s": START_S + first * 1e-3,
        "azimuth_deg": (first + np.arange(pulses) + 0.5) / 10,
        "elevation_deg": 0.5,
        "prt_s": 1e-3,
        "first_gate_m": 500,
        "gate_spacing_m": 250,
    }


def cube(rays=6, gates=5, pulses=16, **changes):
    variables = {
        "X_h": counts(rays, gates, pulses, seed=1),
        "X_v": counts(rays, gates, pulses, seed=2),
        "az_set": (359 + 0.5 * np.arange(rays)) % 360,
        "el": 2.6,
        "pri": 5e-4,
        "lambda": 0.0314,
        "radar": "PX-1000",
        "r_min": 30.0,
        "delr": 60.0,
        "scan_time": 719_529 + START_S / 86_400,
    }
    return {name: value for name, value in (variables | changes).items() if value is not None}


def compound(samples, dtype, names=("real", "imag")):
    stored = np.empty(samples.shape, [(name, dtype) for name in names])
    stored[names[0]], stored[names[1]] = samples.real, samples.imag
    return stored


def write_npz(path, variables):
    with path.open("wb") as file:
        np.savez(file, **variables)
    return path


def write_hdf5(path, variables, attributes=None, **options):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            dataset = file.create_dataset(name, data=value, **(options if np.ndim(value) > 1 else {}))
            dataset.attrs.update((attributes or {}).get(name, {}))
    return path


def write_netcdf(path, variables, attributes=None, kind="NETCDF4", unlimited=None):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name, value in variables.items():
            value, stated = np.asarray(value), dict((attributes or {}).get(name, {}))
            value = value.astype("i4") if value.dtype == "i8" else value
            value = value.astype(value.dtype.newbyteorder("="))
            for length in value.shape:
                if f"n{length}" not in file.dimensions:
                    file.createDimension(f"n{length}", None if length == unlimited else length)
            dimensions = [f"n{length}" for length in value.shape]
            variable = file.createVariable(name, value.dtype, dimensions, fill_value=stated.pop("_FillValue", None))
            variable.set_auto_maskandscale(False)
            variable.setncatts(stated)
            variable[...] = value
    return path


def write_v5(path, variables, compress=False):
    tree = {}
    for name, value in variables.items():
        *structs, last = name.split("/")
        branch = tree
        for struct_name in structs:
            branch = branch.setdefault(struct_name, {})
        branch[last] = value
    with path.open("wb") as file:
        scipy.io.savemat(file, tree, do_compression=compress)
    return path


def append_v5_complex_int16(path, name, samples):
    """SciPy cannot write one."""

    def element(code, data):
        return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)

    head = element(6, struct.pack("<II", 0x800 | 10, 0)) + element(5, np.int32(samples.shape).tobytes())
    parts = [element(3, part.astype("<i2").tobytes("F")) for part in (samples.real, samples.imag)]
    with path.open("ab") as file:
        file.write(element(14, head + element(1, name.encode()) + b"".join(parts)))
    return path


def write_v73(path, variables, part="f4", version=b"7.3"):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if isinstance(value, str):
                stored, kind = np.array([[ord(letter) for letter in value]], "u2"), "char"
            else:
                stored = np.atleast_2d(value)
                dtype = np.dtype(part) if np.iscomplexobj(stored) else stored.dtype
                stored = compound(stored, part) if np.iscomplexobj(stored) else stored
                kind = _CLASSES.get(dtype.str[1:], dtype.name)
            file.create_dataset(name, data=stored.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write((b"MATLAB " + version + b" MAT-file").ljust(124) + b"\0\2IM")
    return path


def described(**keys):
    return configured({f"arrays.{key}": value for key, value in keys.items()})


def read(path, **keys):
    """The first block, and the records and samples of all."""
    files = PulseFiles([path], described(**keys))
    blocks = list(files)
    assert not files.errors
    return blocks[0], np.concatenate([b.pulses for b in blocks]), np.concatenate([b.iq for b in blocks])


def refusal(path, **keys):
    files = PulseFiles([path], described(**keys))
    assert list(files) == []
    (error,) = files.errors
    return error.removeprefix(f"{path}: ")
