from pathlib import Path

import netCDF4
import numpy as np
import psutil
import pytest
import xarray as xr
import xradar

from consumers.archive.cfradial import read_sweep
from producers.formats.findings import Findings, FormatError
from producers.volumes.formats.cfradial_values import times
from producers.volumes.grouping import read_volume
from producers.volumes.opening import open_volume
from producers.volumes.sweeps import to_sweeps
from tests.support.signals import configured

STORED = Path(__file__).parents[2] / "stored"
GATES = ("time", "range")
DBZH = np.arange(32, dtype=np.float32).reshape(8, 4)
NOON_NS = 1_577_880_000 * 10**9


def dataset(**changes):
    """Two sweeps of four rays."""
    variables = {
        "time": ("time", np.arange(8.0), {"units": "seconds since 2020-01-01T12:00:00Z"}),
        "range": ("range", [100.0, 200, 300, 400], {"units": "meters"}),
        "azimuth": ("time", [0.0, 90, 180, 270] * 2),
        "elevation": ("time", np.repeat([1.0, 2], 4)),
        "fixed_angle": ("sweep", [1.0, 2]),
        "sweep_number": ("sweep", [0, 1]),
        "sweep_mode": ("sweep", np.array(["azimuth_surveillance"] * 2, "S")),
        "sweep_start_ray_index": ("sweep", [0, 4]),
        "sweep_end_ray_index": ("sweep", [3, 7]),
        "latitude": 50.0,
        "longitude": 7.0,
        "altitude": 100.0,
        "DBZH": (GATES, DBZH),
    }
    return xr.Dataset(variables | changes, attrs={"odim_source": "NOD:xxabc"})


def stored(data, folder, version=1, **options):
    path = folder / "volume.nc"
    for variable in data.variables.values():
        if "_FillValue" not in variable.attrs:
            variable.encoding["_FillValue"] = None
    if version == 1:
        data.to_netcdf(path, **options)
        return path
    root = data.drop_dims(["time", "range", "sweep"])
    groups = {"/": root.assign(sweep_group_name=("sweep", ["sweep_0", "sweep_1"]))}
    for k in range(2):
        sweep = data.isel(sweep=k, time=slice(4 * k, 4 * k + 4))
        groups[f"sweep_{k}"] = sweep.drop_vars([*root.variables, "sweep_start_ray_index", "sweep_end_ray_index"])
    xr.DataTree.from_dict(groups).to_netcdf(path)
    return path


def read(path):
    errors = []
    sweeps = read_volume([path], configured(), errors)
    assert not errors
    return sweeps


both_versions = pytest.mark.parametrize("version", [1, 2])


@pytest.mark.parametrize(
    "origin",
    [
        "2020-01-01 12:00:00 0:00",
        "2020-01-01 22:00:00 +10:00",
        "2020-01-01 22:00:00 10:00",
        "2020-01-01T06:30:00-0530",
        "2020-01-01 17:30:00 +530",
        "2020-1-1 6:00:00.0 -6",
        "2020-01-02 00:00 +12",
        "2020-01-01 12:00:00 UTC",
        "2020-01-01 14:00:00 UTC+2",
        "2020-01-01T12:00:00Z",
        "20200101T120000Z",
    ],
)
def test_time_zones(origin):
    assert times(np.array([1.5]), f"seconds since {origin}").astype(np.int64) == NOON_NS + 1_500_000_000


def test_an_unknown_zone_is_refused():
    with pytest.raises(FormatError, match="not understood"):
        times(np.zeros(1), "seconds since 2020-01-01 12:00:00 CST")


@both_versions
def test_units_and_what_the_file_says_of_the_radar(tmp_path, version):
    data = dataset(
        time=("time", np.arange(8.0), {"units": "milliseconds since 2020-01-01 22:00:00 +10:00"}),
        range=("range", [0.1, 0.2, 0.3, 0.4], {"units": "km"}),
        frequency=("frequency", [9.4], {"units": "GHz"}),
        prt=("time", np.ones(8), {"units": "ms"}),
        prt_ratio=("time", np.full(8, 0.8)),
        prt_mode=("sweep", np.array(["staggered"] * 2, "S")),
        pulse_width=("time", np.full(8, 1e-6), {"units": "seconds"}),
    )
    info = read(stored(data, tmp_path, version))[1].info
    assert (info.start_ns, info.radar.odim_source, info.radar.latitude_deg) == (NOON_NS + 4 * 10**6, "NOD:xxabc", 50)
    assert (info.gates.first_m, info.radar.pulse_width_s, *info.two_prts_s) == pytest.approx((100, 1e-6, 1e-3, 1.25e-3))
    assert info.radar.wavelength_m == pytest.approx(0.03189, rel=1e-3)


@both_versions
@pytest.mark.parametrize("kind", ["i1", "u1", "i2", "u2", "i4", "f4", "f8"])
def test_default_fill_and_missing_value(tmp_path, version, kind):
    counts = DBZH.astype(kind)
    counts[:, 0] = netCDF4.default_fillvals[kind]
    packing = {"scale_factor": np.float32(0.5), "add_offset": np.float32(1), "missing_value": counts[0, 1]}
    path = stored(dataset(DBZH=(GATES, counts, packing)), tmp_path, version)
    opener = xradar.io.open_cfradial1_datatree if version == 1 else xradar.io.open_cfradial2_datatree
    ours = read(path)[0]
    with opener(str(path)) as tree:
        users = to_sweeps(tree, configured(), Findings(""))["sweep_0"]
    for sweep in (ours, users):
        np.testing.assert_array_equal(sweep["DBZH"][0], [np.nan, np.nan, 2, 2.5])


@pytest.mark.parametrize("seconds", [np.arange(8.0)[::-1], np.zeros(8), np.array([0.0, 2, 4, 6, 1, 3, 5, 7])])
def test_rays_stay_in_their_sweeps_whatever_their_times(tmp_path, seconds):
    data = dataset(time=("time", seconds, {"units": "seconds since 2020-01-01"}))
    for sweep in read(stored(data, tmp_path)):
        rays = (sweep["DBZH"][:, 0] // 4).astype(int)
        assert list(rays // 4 + 1) == list(sweep.rays["elevation_deg"]) == [sweep.info.fixed_angle_deg] * 4
        assert list(rays % 4 * 90) == list(sweep.rays["azimuth_deg"])


def test_ragged_rays(tmp_path):
    counts = np.array([2, 4, 0, 3, 2, 2, 1, 2])
    is_stored = np.arange(4) < counts[:, None]
    data = dataset(
        DBZH=("n_points", DBZH[is_stored]),
        ray_n_gates=("time", counts),
        ray_start_index=("time", counts.cumsum() - counts),
    )
    first, second = read(stored(data, tmp_path))
    right = np.where(is_stored, DBZH, np.nan)
    np.testing.assert_array_equal(first["DBZH"], right[:4])
    np.testing.assert_array_equal(second["DBZH"], right[4:, :2])


def test_each_rays_own_ranges(tmp_path):
    starts_m, spacings_m = [100.0, 200, 100, 100, 25, 25, 25, 25], np.repeat([100.0, 50], 4)
    data = dataset(ray_start_range=("time", starts_m), ray_gate_spacing=("time", spacings_m))
    first, second = read(stored(data, tmp_path))
    np.testing.assert_array_equal(first["DBZH"][:2], [[0, 1, 2, 3, np.nan], [np.nan, 4, 5, 6, 7]])
    assert list(second.info.gates.range_m) == [25, 75, 125, 175]


def test_birdbath_of_360_sweeps(shared):
    (sweep,) = read(shared / "awkward/sgpxsaprcfrvptI4.a1.20200205.100827.nc")
    assert (len(sweep.rays), sweep.info.fixed_angle_deg) == (360, 90)
    assert np.datetime64(sweep.info.start_ns + 500_000, "ns").astype("M8[ms]") == np.datetime64(
        "2020-02-05T10:08:27.454"
    )


def test_an_rhi_with_a_garbled_mode_is_told_by_its_angles(tmp_path):
    data = dataset(
        sweep_mode=("sweep", np.array(["\0\0rh", "i"], "S")),
        azimuth=("time", np.repeat([1.0, 2], 4)),
        elevation=("time", [0.0, 10, 20, 30] * 2),
    )
    assert [sweep.info.mode for sweep in read(stored(data, tmp_path))] == ["rhi", "rhi"]


def test_birdbath_of_many_groups(tmp_path):
    rays = dataset(elevation=("time", np.full(8, 90.0))).drop_dims("sweep").assign(sweep_mode="vertical_pointing")
    groups = {f"sweep_{k}": rays.isel(time=[k]) for k in range(8)}
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "v.nc")
    (sweep,) = read(tmp_path / "v.nc")
    np.testing.assert_array_equal(sweep["DBZH"], DBZH)


def test_our_version_one():
    (ours,), right = read(STORED / "cfradial-1.nc"), read_sweep(STORED / "cfradial-1.nc")
    assert set(ours.fields) == set(right.fields)
    for name in [*right.fields, "QFLAGS"]:
        np.testing.assert_array_equal(ours[name], right[name])
    np.testing.assert_allclose(ours.rays["time_ns"] - right.rays["time_ns"], 0, atol=1000)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_64BIT"])
def test_a_file_cut_short_is_refused_and_closed(tmp_path, kind):
    data = dataset(range=("range", np.arange(1000.0)), DBZH=(GATES, np.ones((8, 1000))))
    path = stored(data, tmp_path, format=kind)
    path.write_bytes(path.read_bytes()[:-9000])
    with pytest.raises(FormatError, match=r"damaged|truncated"), open_volume((path,), Findings("")):
        pass
    assert str(path) not in [file.path for file in psutil.Process().open_files()]
