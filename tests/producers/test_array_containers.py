import bz2
import gzip
import os
import pickle
import tracemalloc
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from producers.files import PulseFiles
from producers.formats.arrays import matlab, reader, slabs
from producers.formats.arrays.packing import parts
from producers.formats.arrays.variables import Variable, as_text
from producers.formats.opening import pulse_format
from tests.support import array_files as made
from tests.support.array_files import START_S, compound, counts, cube, described, plain, read, refusal

WRITERS = {
    "npz": made.write_npz,
    "v5": made.write_v5,
    "v7": partial(made.write_v5, compress=True),
    "v7.3": made.write_v73,
    "hdf5": made.write_hdf5,
    "netcdf4": made.write_netcdf,
    "cdf1": partial(made.write_netcdf, kind="NETCDF3_CLASSIC"),
    "cdf2": partial(made.write_netcdf, kind="NETCDF3_64BIT_OFFSET"),
    "cdf5": partial(made.write_netcdf, kind="NETCDF3_64BIT_DATA"),
}
each_container = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
PLAIN = plain()
IQ = np.stack([PLAIN["h"], PLAIN["v"]], axis=1)
BESIDE = {name: value for name, value in PLAIN.items() if name not in ("h", "v")}
PAIRS = np.stack([IQ.real, IQ.imag], axis=-1)  # (pulse, channel, gate, iq)
ONE_ARRAY = {"h": "raw", "axes": "pulse,channel,gate,iq"}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(reader, "CHUNK_BYTES", 300)
    monkeypatch.setattr(slabs, "TILE_VALUES", 50)


@each_container
@pytest.mark.parametrize("axes", ["pulse,channel,gate,iq", "iq,gate,channel,pulse", "gate,pulse,iq,channel"])
@pytest.mark.parametrize("dtype", ["i1", ">i2", ">f8"])
def test_one_array_in_any_order_and_type(tmp_path, small_blocks, write, axes, dtype):
    order = [ONE_ARRAY["axes"].split(",").index(axis) for axis in axes.split(",")]
    path = write(tmp_path / "f", BESIDE | {"raw": PAIRS.transpose(order).astype(dtype)})
    block, pulses, iq = read(path, h="raw", axes=axes)
    np.testing.assert_array_equal(iq, IQ)
    np.testing.assert_array_equal(pulses["sequence"], np.arange(40))
    np.testing.assert_array_equal(pulses["time_ns"], START_S * 10**9 + np.arange(40) * 10**6)
    np.testing.assert_allclose(pulses["azimuth_deg"], PLAIN["azimuth_deg"])
    assert (block.gates.first_m, block.gates.spacing_m, pulses["markers"].any()) == (500, 250, False)


@each_container
def test_i_and_q_apart_with_a_ray_axis(tmp_path, small_blocks, write):
    rows = PAIRS.reshape(4, 10, 2, 5, 2).transpose(2, 4, 3, 0, 1)  # (channel, iq, gate, ray, pulse)
    names = {"h_i": "a", "h_q": "b", "v_i": "c", "v_q": "d"}
    variables = dict(zip("abcd", rows.reshape(4, 5, 4, 10), strict=True)) | BESIDE | {"azimuth_deg": np.arange(4.0)}
    _, pulses, iq = read(write(tmp_path / "f", variables), **names, axes="gate,ray,pulse")
    np.testing.assert_array_equal(iq, IQ)
    np.testing.assert_array_equal(pulses["azimuth_deg"], np.repeat(np.arange(4), 10))


@pytest.mark.parametrize("write", [made.write_npz, made.write_hdf5])
@pytest.mark.parametrize(
    "store",
    [lambda x: x.astype(">c16"), partial(compound, dtype=">i2", names="ri"), partial(compound, dtype="f2")],
)
def test_complex_numbers_however_they_are_stored(tmp_path, write, store):
    path = write(tmp_path / "f", PLAIN | {"h": store(PLAIN["h"]), "v": store(PLAIN["v"])})
    np.testing.assert_array_equal(read(path)[2], IQ)


@pytest.mark.parametrize("container", ["v5", "v7", "v7.3", "hdf5"])
def test_a_slash_leads_into_structs_and_groups(tmp_path, container):
    variables = BESIDE | {"data/raw/h": PLAIN["h"], "data/note": "text", "data/az": np.arange(40.0)}
    block, pulses, iq = read(WRITERS[container](tmp_path / "f", variables), h="/data/raw/h", azimuth="data/az")
    np.testing.assert_array_equal(iq, IQ[:, :1])
    assert (block.radar.polarization, pulses["azimuth_deg"][-1]) == ("h", 39)
    assert "data/raw/h" in refusal(tmp_path / "f")


@pytest.mark.parametrize("container", ["v5", "v7.3", "early v7.3"])
def test_a_cube_of_one_channel_of_complex_int16(tmp_path, container):
    samples, others = counts(6, 5, 16) * 300, cube(X_h=None, X_v=None)
    if container == "v5":
        path = made.append_v5_complex_int16(made.write_v5(tmp_path / "f", others), "X", samples)
    else:
        path = made.write_v73(tmp_path / "f", others | {"X": samples}, "i2", b"7.3" if container == "v7.3" else b"7.0")
    block, pulses, iq = read(path)
    np.testing.assert_array_equal(iq[:, 0], samples.transpose(0, 2, 1).reshape(-1, 5))
    assert (block.radar.name, block.radar.wavelength_m, block.radar.polarization) == ("PX-1000", 0.0314, "h")
    np.testing.assert_array_equal(pulses["time_ns"], START_S * 10**9 + np.arange(96) * 500_000)


@pytest.mark.parametrize("container", ["v5", "v7.3"])
@pytest.mark.parametrize("last", ["ray", "channel"])
def test_matlab_drops_a_last_axis_of_length_one(tmp_path, container, last):
    path = WRITERS[container](tmp_path / "f", BESIDE | {"h": PLAIN["h"].T, "azimuth_deg": 7.0})
    np.testing.assert_array_equal(read(path, axes=f"gate,pulse,{last}")[2], IQ[:, :1])


def test_the_matlab_reader_agrees_with_scipy_on_files_that_matlab_wrote():
    folder, compared = Path(scipy.io.__file__).parent / "matlab/tests/data", 0
    if not folder.is_dir():
        pytest.skip("SciPy was installed without its test data")
    for path in (path for path in folder.glob("test*_[67].*.mat") if pulse_format(path) == "MATLAB v5"):
        with warnings.catch_warnings(action="ignore"):
            theirs = scipy.io.loadmat(path)
        for variable in matlab.Matlab5(path).variables():
            name, *fields = variable.name.split("/")
            right, ours = theirs[name], matlab.Matlab5(path).find(variable.name)
            for field in fields:
                right = right[field].item()
            if variable.is_real or variable.is_complex:
                real, imaginary = parts(ours.whole())
                np.testing.assert_array_equal(real + 1j * imaginary, right, err_msg=path.name)
                compared += 1
            elif variable.kind == "text" and right.size == 1:
                assert as_text(ours.whole()) == right.item().strip()
    assert compared > 30


def test_a_matlab_object_is_not_taken_for_its_pointer(tmp_path):
    path = made.write_v73(tmp_path / "f", cube(scan_time=np.uint32(738_000)))
    with h5py.File(path, "r+") as file:
        file["scan_time"].attrs["MATLAB_class"] = np.bytes_("datetime")
    assert "scan_time (arrays.time) is MATLAB datetime" in refusal(path)


@pytest.mark.parametrize("container", ["hdf5", "netcdf4", "cdf2"])
def test_scale_offset_and_fill(tmp_path, container):
    stored = ((PAIRS - 3) * 4).astype("i2")
    stored[7, 1, 2, 1] = -9999
    azimuth = np.where(np.arange(40) == 5, -1, np.arange(40)).astype("i2")
    attributes = {
        "raw": {"scale_factor": 0.25, "add_offset": 3.0, "_FillValue": np.int16(-9999)},
        "azimuth_deg": {"scale_factor": 0.1, "_FillValue": np.int16(-1)},
    }
    path = WRITERS[container](tmp_path / "f", BESIDE | {"raw": stored, "azimuth_deg": azimuth}, attributes)
    _, pulses, iq = read(path, **ONE_ARRAY)
    right = IQ.copy()
    right[7, 1, 2] = np.nan
    np.testing.assert_array_equal(iq, right)
    np.testing.assert_allclose(pulses["azimuth_deg"], np.where(azimuth < 0, np.nan, azimuth / 10))


def test_classic_netcdf_with_unsigned_bytes_in_records(tmp_path):
    stored = (PAIRS + 128).astype("u1").view("i1")
    attributes = {"raw": {"_Unsigned": "true", "add_offset": -128.0}}
    path = WRITERS["cdf1"](tmp_path / "f", BESIDE | {"raw": stored}, attributes, unlimited=40)
    np.testing.assert_array_equal(read(path, **ONE_ARRAY)[2], IQ)
    path.write_bytes(path.read_bytes()[:-1])
    assert "truncated" in refusal(path, **ONE_ARRAY)


@each_container
@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_compressed_files_and_names_that_are_not_utf8(tmp_path, write, pack):
    path = tmp_path / os.fsdecode(b"m\xe4rz.txt")
    path.write_bytes(pack(write(tmp_path / "f", BESIDE | {"raw": PAIRS}).read_bytes()))
    assert pulse_format(path)
    np.testing.assert_array_equal(read(path, **ONE_ARRAY)[2], IQ)


@each_container
def test_a_truncated_file_gets_one_error(tmp_path, caplog, write):
    data = write(tmp_path / "f", BESIDE | {"raw": PAIRS}).read_bytes()
    for cut in (data[:70], data[: len(data) // 2], data[:-9], gzip.compress(data)[:-20]):
        (tmp_path / "f").write_bytes(cut)
        caplog.clear()
        message = refusal(tmp_path / "f", **ONE_ARRAY)
        assert "truncated" in message or "damaged" in message
        assert len(caplog.records) == 1


@pytest.mark.parametrize("container", ["npz", "v5", "v7", "cdf2"])
def test_damage_raises_nothing(tmp_path, container):
    data = WRITERS[container](tmp_path / "f", BESIDE | {"raw": PAIRS[:, :, :1].astype("i1")}).read_bytes()
    rng, settings = np.random.default_rng(0), described(**ONE_ARRAY)
    for place in rng.integers(0, len(data), 100):
        (tmp_path / "f").write_bytes(data[:place] + rng.bytes(1) + data[place + 1 :])
        files = PulseFiles([tmp_path / "f"], settings, quiet=True)
        assert list(files) or len(files.errors) == 1


def test_python_objects_are_never_unpickled(tmp_path, monkeypatch):
    path = made.write_npz(tmp_path / "f", PLAIN | {"notes": {"shift": "night"}})
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.exit("unpickled"))
    np.testing.assert_array_equal(read(path)[2], IQ)
    assert "notes (arrays.prt) is object" in refusal(path, prt="notes")


def test_moments_stay_moments(shared):
    assert pulse_format(shared / "volumes/bioRad_volume.h5") is None
    assert "`assess`" in refusal(shared / "volumes/bioRad_volume.h5", h="dataset1/data1/data")


@pytest.mark.parametrize("chunk", [(1, 1000), (3, 70), (20, 1), (20, 1000)])
def test_no_chunk_is_read_again_and_again(monkeypatch, chunk):
    monkeypatch.setattr(slabs, "TILE_VALUES", 2000)
    values, readings = counts(20, 1000), np.zeros((20, 1000), int)

    def read_chunks(index):
        spans = [part.indices(length)[:2] for part, length in zip(index, values.shape, strict=True)]
        readings[tuple(slice(a // n * n, -(-b // n) * n) for (a, b), n in zip(spans, chunk, strict=True))] += 1
        return values[index]

    variable = Variable("h", values.shape, "complex64", read_chunks, chunk=chunk)
    np.testing.assert_array_equal(np.concatenate(list(slabs.slabs(variable, 1, 16)), axis=1), values)
    assert readings.max() == 1
    np.testing.assert_array_equal(next(slabs.slabs(replace(variable, chunk=None), 1, 16)), values[:, :16])


@pytest.mark.parametrize("options", [{}, {"chunks": (1, 20_000), "compression": "lzf"}])
def test_memory_stays_far_below_the_size_of_a_gate_major_file(tmp_path, monkeypatch, options):
    monkeypatch.setattr(reader, "CHUNK_BYTES", 2**16)
    monkeypatch.setattr(slabs, "TILE_VALUES", 2**15)
    samples = counts(100, 20_000)
    files = PulseFiles(
        [made.write_hdf5(tmp_path / "f", BESIDE | {"h": samples}, **options)], described(axes="gate,pulse", azimuth=0)
    )
    tracemalloc.start()
    right = [np.array_equal(block.iq[:, 0].T, samples[:, block.pulses["sequence"]]) for block in files]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert right and all(right) and peak_bytes < samples.nbytes / 4


@pytest.mark.parametrize("count", [1, 3])
def test_the_samples_of_a_matlab_file_are_loaded_once(tmp_path, monkeypatch, count):
    loaded, read_matrix = [], matlab.read_matrix
    monkeypatch.setattr(matlab, "read_matrix", lambda data, name: loaded.append(name) or read_matrix(data, name))
    paths = [made.write_v5(tmp_path / f"{n}", cube(unused=np.ones(9)), compress=True) for n in range(count)]
    assert sum(map(len, PulseFiles(paths))) == 96 * count
    assert (loaded.count("X_h"), loaded.count("unused")) == (count, 0)
