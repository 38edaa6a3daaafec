"""Fields as int16: what rounding may change, and what it may not."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import netCDF4
import numpy as np
import pyart
import pytest
import xradar

from consumers.archive.cfradial import read_sweep, write_sweep
from consumers.archive.chunks import round_with_numpy
from consumers.archive.odim_rows import UNSCANNED, ray_of_each_row
from consumers.archive.packer import Packer
from consumers.archive.rounding import round_to_planes
from consumers.archive.stage import Archive
from consumers.archive.steps import STEPS, Scale, exact_scale, rounding_scale
from pipeline.model.fields import FIELDS
from pipeline.model.rays import End
from producers.volumes.grouping import read_volume
from pulsewise.volumes import archive_volume
from tests.consumers.test_conformance import as_documented, processed, with_copies
from tests.support.signals import configured


def written(folder, sweep, form="cfradial", packing="int16"):
    paths = []
    archive = Archive(folder, configured({"archive.format": form, "archive.packing": packing}).archive, paths.append)
    archive.push(sweep)
    archive.push(End("volume"))
    return paths[0]


def holding(**values):
    """A sweep whose fields repeat these values."""
    sweep = processed()
    return replace(sweep, fields={name: np.resize(np.float32(v), sweep.flags.shape) for name, v in values.items()})


def test_every_field_has_a_step_or_spans_decades():
    assert FIELDS.keys() - STEPS.keys() == {"RATE", "N0"}


def test_values_move_by_half_a_step_and_missing_stays_missing(tmp_path):
    sweep = processed()
    path = written(tmp_path, sweep)
    copy = read_sweep(path)
    with netCDF4.Dataset(path) as file:
        for name, values in sweep.fields.items():
            assert (file[name].dtype, copy[name].dtype) == (np.int16, np.float32)
            assert file[name].scale_factor <= STEPS[name]
            steps = 1 if name.endswith("_SD") else 0.5
            np.testing.assert_allclose(copy[name], values, rtol=0, atol=steps * file[name].scale_factor, err_msg=name)
    np.testing.assert_array_equal(copy.flags, sweep.flags)


def test_every_reader_gets_the_same_numbers_from_both_formats(tmp_path):
    sweep = with_copies(processed())
    path, volume = written(tmp_path, sweep), written(tmp_path, sweep, "odim")
    right, rows = read_sweep(path), ray_of_each_row(sweep)
    tree, radar = xradar.io.open_cfradial1_datatree(path), pyart.io.read_cfradial(str(path))
    for name, values in right.fields.items():
        for read in (tree["sweep_0"][name].values, np.ma.filled(radar.fields[name]["data"], np.nan)):
            np.testing.assert_array_equal(read, values, name, strict=True)
    for name in ("DBZH", "DBTH", "RHOHV", "height"):
        expected = np.where((rows == UNSCANNED)[:, None], np.nan, right[name][rows])
        for reader in ("xradar", "pyart"):
            np.testing.assert_array_equal(as_documented(reader, volume, name), expected, name)
    for file in (path, volume):
        (ours,) = read_volume([file], configured(), [])
        for name, values in right.fields.items():
            np.testing.assert_array_equal(ours[name], values, name, strict=True)


def test_nothing_is_clipped(tmp_path):
    sweep = holding(RHOHV=[0.987654, 9], DBZH=[-1023.9375, 1023.9375, np.inf, -np.inf], ZDR=[-512, 0.001], RATE=[1e-4])
    copy = read_sweep(written(tmp_path, sweep))
    for name, values in sweep.fields.items():
        np.testing.assert_array_equal(copy[name], np.where(np.isfinite(values), values, np.nan), name)
    assert rounding_scale(sweep, "DBZH").step == STEPS["DBZH"]


def test_limits_survive_rounding(tmp_path):
    sweep = holding(VRADH=[-13.31, 13.31], PHIDP=[-180, 179.999], ZDR_SD=[1e-6, 0.4, 0.4, np.nan])
    sweep.rays["nyquist_m_s"] = 13.31
    copy = read_sweep(written(tmp_path, sweep))
    assert 13.31 - STEPS["VRADH"] < abs(copy["VRADH"]).max() <= 13.31
    assert abs(copy["PHIDP"]).max() == 180
    assert np.nanmin(copy["ZDR_SD"]) == STEPS["ZDR_SD"]


@pytest.mark.parametrize(("zdr_db", "error_db", "step_db"), [(1, 0.4, 2**-6), (1, 0.02, 2**-10), (100, 0.02, 2**-8)])
def test_a_precise_sweep_gets_finer_steps_as_far_as_they_fit(zdr_db, error_db, step_db):
    assert rounding_scale(holding(ZDR=[zdr_db], ZDR_SD=[error_db]), "ZDR").step == step_db


@pytest.mark.parametrize(
    ("values", "step"),
    [([-32, 94.5, np.nan], 0.5), ([0.1, 1], None), ([1, 40000], None), ([np.nan], 1), ([1e-42], None), ([1e30], None)],
)
def test_a_copied_field_is_packed_only_without_loss(values, step):
    assert exact_scale(np.float32(values)) == (step and Scale(step))


@pytest.mark.parametrize("packing", ["int16", "float32"])
def test_assess_does_not_round_what_it_was_given(tmp_path, packing):
    source = written(tmp_path, with_copies(processed(), "DBZH", "ZDR", "PHIDP", "RHOHV"), packing=packing)
    paths = []
    assert archive_volume([source], tmp_path / "out", configured(), paths.append, lambda _: None)
    copy = read_sweep(paths[0])
    for name, values in read_sweep(source).fields.items():
        np.testing.assert_array_equal(copy[name], values, name)
    with netCDF4.Dataset(paths[0]) as file:
        assert (file["DBZH"].dtype, file["NBF_DZDR"].dtype) == (packing, np.int16)


def test_numpy_and_the_kernel_give_the_same_bytes():
    values = np.random.default_rng(0).normal(0, 100, (70, 1001)).astype(np.float32)
    values[3, :7] = np.nan, np.inf, -np.inf, 1 / 64, 3 / 64, -1 / 64, -0.0
    rows, scale = np.arange(70)[::-1] - 1, Scale(1 / 32, -9000, 9000)
    by_numpy, by_kernel = np.empty((2, 2, *values.shape), np.uint8)
    round_with_numpy(values, rows, scale, -32767, by_numpy)
    round_to_planes(values, rows, *scale, -32767, by_kernel)
    np.testing.assert_array_equal(by_numpy, by_kernel)


def test_threads_give_the_same_bytes(tmp_path, monkeypatch):
    monkeypatch.setattr("consumers.archive.packer.LEAST_SHARED_GATES", 0)
    sweep, paths = processed(), [tmp_path / f"{k}.nc" for k in range(4)]
    write_sweep(sweep, tmp_path / "alone.nc")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda path: write_sweep(sweep, path, Packer(threaded=True)), paths))
    assert {path.read_bytes() for path in paths} == {(tmp_path / "alone.nc").read_bytes()}
