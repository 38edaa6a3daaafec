import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import xradar

from consumers.archive.odim import OdimVolume
from consumers.archive.packer import Packer
from producers.formats.findings import Findings, FormatError
from producers.volumes.formats.odim import tidy_source
from producers.volumes.grouping import read_volume
from producers.volumes.opening import open_volume
from producers.volumes.sweeps import to_sweeps
from tests.support.signals import configured

STORED = Path(__file__).parents[2] / "stored"
START_S = 1_577_880_000  # 2020-01-01 12:00:00
COUNTS = np.tile(np.array([0, 255, 100, 120], np.uint8), (36, 1))
COUNTS[:, 3] += np.arange(36, dtype=np.uint8)  # tells the rows apart
CODING = {"gain": 0.5, "offset": -32.0, "nodata": 255.0, "undetect": 0.0}


def written(path, changes=None, quantity="DBZH", arrays=None):
    """A sweep of 36 rays in 36 s. `changes` are attributes by group, and None removes one."""
    when = {"startdate": "20200101", "starttime": "120000", "enddate": "20200101", "endtime": "120036"}
    groups = {
        "what": {"object": "PVOL", "source": "NOD:xxabc"},
        "where": {"lon": 7.0, "lat": 50.0, "height": 100.0},
        "dataset1/what": {"product": "SCAN"} | when,
        "dataset1/where": {"elangle": 1.0, "nbins": 4, "nrays": 36, "rscale": 500.0, "rstart": 0.0, "a1gate": 0},
        "dataset1/data1/what": {"quantity": quantity} | CODING,
    }
    with h5py.File(path, "w") as file:
        for name in {*groups, *(changes or {})}:
            stated = groups.get(name, {}) | (changes or {}).get(name, {})
            file.require_group(name).attrs.update({key: value for key, value in stated.items() if value is not None})
        for name, values in ({"dataset1/data1": COUNTS} | (arrays or {})).items():
            file[f"{name}/data"] = values
    return path


def read(*paths):
    errors = []
    sweeps = read_volume(paths, configured(), errors)
    assert not errors
    return sweeps


def rows(sweep):
    return (sweep["DBZH"][:, 3] + 32) * 2 - 120


def test_a_sound_file_is_read_in_place_without_its_codes(tmp_path):
    path = written(tmp_path / "v.h5")
    with open_volume((path,), Findings("")) as tree:
        assert tree["sweep_0"]["DBZH"].encoding["source"] == str(path)
    np.testing.assert_array_equal(read(path)[0]["DBZH"][0], [np.nan, np.nan, 18, 28])


def test_rhi_due_north(shared):
    (sweep,) = read(shared / "awkward/seatv-RHIVol-20251215-085918-2621.h5")
    assert (sweep.info.mode, len(sweep.rays), np.isfinite(sweep["DBZH"]).sum()) == ("rhi", 58, 137)
    assert sweep.rays["elevation_deg"][[0, -1]] == pytest.approx([10.02, 0.03], abs=0.05)
    assert np.abs((sweep.rays["azimuth_deg"] + 180) % 360 - 180).max() < 0.2


def test_what_the_file_says_of_the_radar(shared):
    sweep = read(shared / "volumes/bioRad_volume.h5")[0]
    radar = sweep.info.radar
    assert (radar.name, radar.odim_source[:20]) == ("seang", "WMO:02606,RAD:SE50,P")
    assert (radar.wavelength_m, radar.pulse_width_s) == pytest.approx((0.0534866, 0.5e-6))
    assert sweep.info.two_prts_s == pytest.approx((1 / 600, 1 / 450))
    assert sweep.rays["nyquist_m_s"] == pytest.approx(24.069, abs=0.001)


@pytest.mark.parametrize("how", [{"wavelength": 5.3}, {"wavelength": 0.053}, {"frequency": 5.6565e9}])
def test_wavelength(tmp_path, how):
    assert read(written(tmp_path / "v.h5", {"how": how}))[0].info.radar.wavelength_m == pytest.approx(0.053, rel=1e-4)


def test_source_is_tidied():
    assert tidy_source("RAD:NL51;PLC:Den Helder, ORG:,cty:528,") == "RAD:NL51,PLC:Den Helder,CTY:528"


def test_attributes_as_arrays(tmp_path):
    plain = written(tmp_path / "v.h5", {"dataset1/how": {"NI": 8.0}})
    with h5py.File(shutil.copyfile(plain, tmp_path / "r.h5"), "r+") as file:
        file["dataset1/how"].attrs.update(startazA=0.0, stopazA=10.0, startazT=START_S, stopazT=START_S, elangles=1.0)
        file.visititems(lambda _, member: member.attrs.update({key: [value] for key, value in member.attrs.items()}))
    (ours,), (right,) = read(tmp_path / "r.h5"), read(plain)
    assert (ours.info, ours.rays.tobytes()) == (right.info, right.rays.tobytes())
    np.testing.assert_array_equal(ours["DBZH"], right["DBZH"])


def test_inherited_attributes_and_no_a1gate(tmp_path):
    changes = {
        "how": {"NI": 8.0},
        "where": {"rscale": 250.0},
        "dataset1/where": {"rscale": None, "a1gate": None},
        "dataset1/what": {"quantity": "DBZH"} | CODING,
        "dataset1/data1/what": dict.fromkeys(["quantity", *CODING]),
    }
    (sweep,) = read(written(tmp_path / "v.h5", changes))
    np.testing.assert_array_equal(sweep["DBZH"][0], [np.nan, np.nan, 18, 28])
    assert (sweep.info.gates.first_m, sweep.rays["nyquist_m_s"][0]) == (125, 8)


@pytest.mark.parametrize(
    ("how", "centre_deg"),
    [
        ({"astart": -5.0}, 0),
        ({"startazA": np.arange(10.0, 370, 10) % 360, "stopazA": np.arange(0.0, 360, 10)}, 5),
        ({"startazA": np.arange(0.0, 360, 10)}, 5),
        ({"startazA": np.zeros(36), "stopazA": np.zeros(36)}, 5),
    ],
)
def test_azimuths(tmp_path, how, centre_deg):
    (sweep,) = read(written(tmp_path / "v.h5", {"dataset1/how": how}))
    np.testing.assert_allclose(sweep.rays["azimuth_deg"], rows(sweep) * 10 + centre_deg)


@pytest.mark.parametrize("how", [{"rpm": -2.0}, {"startT": START_S + -np.arange(36) % 36 + 0.5}])
def test_times_of_an_anticlockwise_sweep(tmp_path, how):
    (sweep,) = read(written(tmp_path / "v.h5", {"dataset1/how": how}))
    assert list(rows(sweep)[:3]) == [0, 35, 34]
    assert sweep.info.start_ns == START_S * 10**9 + 5 * 10**8


def test_quality_fields_keep_their_zeros_and_get_names(tmp_path):
    arrays = {"dataset1/quality1": COUNTS, "dataset1/data1/quality1": COUNTS > 0}
    changes = {"dataset1/quality1/how": {"task": "xx.blockage"}, "dataset1/data1/quality1/what": {"NAME": "clutter"}}
    (sweep,) = read(written(tmp_path / "v.h5", changes, arrays=arrays))
    assert list(sweep["xx_blockage"][0]) == [0, 255, 100, 120]
    assert list(sweep["DBZH_clutter"][0]) == [0, 1, 1, 1]


def test_float_codes_in_a_tree_of_the_users(tmp_path):
    coding = {"gain": 1.0, "offset": 0.0, "nodata": -99.9, "undetect": -88.8}
    values = np.tile(np.float32([-99.9, -88.8, 0, 5]), (36, 1))
    path = written(tmp_path / "v.h5", {"dataset1/data1/what": coding}, arrays={"dataset1/data1": values})
    with xradar.io.open_odim_datatree(str(path)) as tree:
        sweep = to_sweeps(tree, configured(), Findings(""))["sweep_0"]
    np.testing.assert_array_equal(sweep["DBZH"][0], [np.nan, np.nan, 0, 5])


def test_a_file_for_each_version_of_a_moment(tmp_path):
    (sweep,) = read(*(written(tmp_path / f"{name}.h5", quantity=name) for name in ("DBZH", "UPHIDP", "PHIDP")))
    assert set(sweep.fields) == {"DBZH", "PHIDP", "UPHIDP"}


def test_our_version_one():
    sweep = read(STORED / "odim-1.h5")[0]
    with h5py.File(STORED / "odim-1.h5") as file:
        groups = [group for group in file["dataset1"].values() if "data" in group]
        stored = {group["what"].attrs["quantity"].decode(): group["data"][...] for group in groups}
    flags = stored.pop("QFLAGS")
    assert set(sweep.fields) == set(stored)
    np.testing.assert_array_equal(np.sort(sweep.flags, None), np.sort(flags[flags != 65535]))


def test_our_sector_reads_back_whole(tmp_path):
    (whole,) = read(written(tmp_path / "v.h5"))
    dbzh = whole["DBZH"][:9]
    fields = {"DBZH": dbzh, "DBTH": dbzh + 1, "DBZH_SD": dbzh / 10}
    sector = replace(whole, rays=whole.rays[:9], fields=fields, flags=whole.flags[:9] + 3)
    volume = OdimVolume(tmp_path, sector.info)
    volume.add(sector, Packer("float32"))  # the values are compared exactly
    higher = sector.info.model_copy(update={"fixed_angle_deg": 2.0})
    later = sector.rays.copy()
    later["time_ns"] += 60 * 10**9
    volume.add(replace(sector, info=higher, rays=later, fields=fields | {"VRADH": dbzh}))
    back, _ = read(volume.close())
    assert set(back.fields) == set(fields)
    for name in [*fields, "QFLAGS"]:
        np.testing.assert_array_equal(back[name], sector[name])


def test_damage_gives_one_error_and_leaves_nothing_open(tmp_path):
    wrong_size = written(tmp_path / "damaged1.h5", {"dataset1/where": {"nbins": 5}})
    cut = tmp_path / "damaged2.h5"
    cut.write_bytes(wrong_size.read_bytes()[:3000])
    for path in (wrong_size, cut):
        with pytest.raises(FormatError), open_volume((path,), Findings("")):
            pass
    read(written(tmp_path / "damaged3.h5", {"dataset1/where": {"a1gate": None}}))
    assert not [file for file in psutil.Process().open_files() if "damaged" in Path(file.path).name]
