import zlib

import h5py
import numpy as np
import psutil
import pyart
import pytest
import xradar
from xradar.io.backends.iris import IrisRawFile

from pipeline.model.fields import Flag
from producers.formats.findings import Findings
from producers.volumes.formats import iris
from producers.volumes.grouping import read_volume
from producers.volumes.opening import open_volume
from pulsewise.volumes import assess_files, find_volumes
from tests.support.signals import configured

COROZAL = "volumes/cor-main131125105503.RAW2049"


def assessed(*names, method="auto"):
    errors = []
    (paths,) = find_volumes(names, configured(), errors)
    sweeps = assess_files(paths, configured({"quality.method": method}), errors)
    assert not errors
    return sweeps


def assert_equals_pyart(sweep, radar):
    order = np.argsort(radar.get_azimuth(0))[np.argsort(np.argsort(sweep.rays["azimuth_deg"]))]
    np.testing.assert_allclose(sweep.rays["azimuth_deg"], radar.get_azimuth(0)[order], atol=0.01)
    names = {"DBZH": "reflectivity", "ZDR": "differential_reflectivity", "PHIDP": "differential_phase"}
    for ours, theirs in (names | {"RHOHV": "cross_correlation_ratio"}).items():
        expected = np.ma.filled(radar.get_field(0, theirs), np.nan)[order, : sweep.info.gates.count]
        np.testing.assert_allclose(sweep[ours], expected, atol=1e-3, err_msg=ours)


def test_iris_is_realigned_and_masked_as_pyart_reads_it(shared):
    sweeps = assessed(shared / COROZAL)
    assert_equals_pyart(sweeps[0], pyart.io.read_sigmet(str(shared / COROZAL)))
    assert (len(sweeps), sweeps[0].info.phidp_period_deg) == (10, 180)
    assert sweeps[0].info.radar.beam_width_deg == pytest.approx(0.95, abs=0.001)
    azimuth_deg = sweeps[0].rays["azimuth_deg"][np.nonzero(sweeps[0].flags & Flag.NBF_RHOHV)[0]]
    assert ((azimuth_deg > 270) & (azimuth_deg < 281)).mean() > 0.7


@pytest.mark.slow
def test_a_mended_iris_reader_is_left_alone(shared, monkeypatch):
    find_rays = IrisRawFile._get_ray_record_offsets_and_data
    load = IrisRawFile.get_moment

    def sound_from_the_start(self, number, moment):
        if not self.data[number].get("ray_offsets"):
            find_rays(self, number, None)
        load(self, number, moment)

    monkeypatch.setattr(IrisRawFile, "get_moment", sound_from_the_start)
    with np.errstate(all="ignore"):
        assert iris.realigned(xradar.io.open_iris_datatree(str(shared / COROZAL), sweep=0)["sweep_0"].ds) == {}
    assert_equals_pyart(
        read_volume([shared / COROZAL], configured(), [])[0], pyart.io.read_sigmet(str(shared / COROZAL))
    )


def test_level_two_with_a_split_cut(shared, caplog):
    path = shared / "volumes/KFWS20190609_222523.bin"
    lowest, doppler, _ = assessed(path)
    assert_equals_pyart(lowest, pyart.io.read_nexrad_archive(str(path), scans=[0]))
    assert "taken as a WSR-88D's" in caplog.text
    assert "NBF_RHOHV" not in doppler.fields
    assert [round(n.fixed_angle_deg, 2) for n in lowest.neighbours] == [0.88]


@pytest.mark.slow
def test_lubbock_has_almost_no_beam_filling(shared):
    lowest = assessed(shared / "volumes/KLBB20160601_150025_V06")[0]
    assert (lowest.flags[lowest["DBZH"] > 20] & Flag.NBF_RHOHV > 0).mean() < 0.002


def test_lema_is_one_volume_of_files_scanned_out_of_order(shared):
    sweeps = {round(s.info.fixed_angle_deg, 1): s for s in assessed(shared / "volumes/MLL")}
    assert [round(n.fixed_angle_deg, 1) for n in sweeps[1.0].neighbours] == [0.4, 1.6]


def test_odim_undetect_is_missing(shared):
    path = shared / "volumes/bioRad_volume.h5"
    sweeps = assessed(path)
    assert [[n.fixed_angle_deg for n in s.neighbours] for s in sweeps if s.info.fixed_angle_deg == 1.5] == [[0.5, 2.5]]
    with h5py.File(path) as file:
        codes = file["dataset1/data1/data"][:]
    (lowest,) = [s for s in sweeps if s.info.fixed_angle_deg == 0.5]
    assert np.isnan(lowest["DBZH"]).sum() == np.isin(codes, (0, 255)).sum() > 0


@pytest.mark.parametrize("pattern", ["MLL/*", "bioRad_volume.h5"])
def test_a_file_is_closed_at_once_and_not_left_to_the_collector(shared, pattern):
    path = min(shared.glob(f"volumes/{pattern}")).resolve()
    with open_volume((path,), Findings(str(path))) as tree:
        assert str(path) in [file.path for file in psutil.Process().open_files()]
    assert tree.children
    assert str(path) not in [file.path for file in psutil.Process().open_files()]


# Codes of a made-up sweep: PHIDP rises with elevation, and the last gates hold no echo.
RANGES = {"Zh": (-31.5, 95.5), "ZDR": (-8.0, 12.0), "PHIDP": (0.0, 360.0), "RHOHV": (0.0, 1.0)}


def codes_of(name, elevation_deg):
    codes = np.full((360, 40), 100 + 40 * int(elevation_deg) * (name == "PHIDP"), np.uint8)
    codes[:, 35:] = 0
    return codes


def assert_made_up_volume(sweeps):
    assert [(s.info.fixed_angle_deg, s.info.radar.beam_width_deg) for s in sweeps] == [(1, 0.9), (2, 0.9)]
    assert np.isnan(sweeps[0]["DBZH"][:, 35:]).all()
    np.testing.assert_allclose(
        sweeps[0]["NBF_RHOHV"][:, :35], np.exp(-1.37e-5 * (0.9 * 40 * 360 / 254) ** 2), atol=1e-3
    )


def test_rainbow_with_a_file_per_moment(tmp_path):
    for (name, (low, high)), kind in zip(RANGES.items(), ("dBZ", "ZDR", "PhiDP", "RhoHV"), strict=True):
        slices, blobs = "", b""
        for k, angle in enumerate((1, 2)):
            slices += (
                f'<slice refid="{k}"><posangle>{angle}</posangle><stoprange>10</stoprange><rangestep>0.25</rangestep>'
                f'<anglestep>1</anglestep><antspeed>20</antspeed><slicedata time="12:00:{20 * k:02}" date="2020-01-01">'
                f'<rayinfo refid="startangle" blobid="{2 * k}" rays="360" depth="16"/><rawdata blobid="{2 * k + 1}" '
                f'rays="360" type="{kind}" bins="40" min="{low}" max="{high}" depth="8"/></slicedata></slice>'
            )
            for j, array in enumerate(((np.arange(360) * 65536 / 360).astype(">u2"), codes_of(name, angle))):
                data = array.nbytes.to_bytes(4, "big") + zlib.compress(array.tobytes())
                blobs += (
                    f'<BLOB blobid="{2 * k + j}" size="{len(data)}" compression="qt">\n'.encode()
                    + data
                    + b"\n</BLOB>\n"
                )
        header = (
            '<volume version="5.34.16" datetime="2020-01-01T12:00:00" type="vol"><scan name="a" time="12:00:00" '
            f'date="2020-01-01"><pargroup refid="sdfbase"><numele>2</numele></pargroup>{slices}</scan>'
            '<sensorinfo type="rainscanner" id="RB" name="x"><lon>6</lon><lat>50</lat><alt>100</alt>'
            "<beamwidth>0.9</beamwidth></sensorinfo></volume>\n<!-- END XML -->\n"
        )
        (tmp_path / f"{kind}.vol").write_bytes(header.encode() + blobs)
    assert_made_up_volume(assessed(tmp_path, method="paper"))


def test_gamic(tmp_path):
    with h5py.File(tmp_path / "v.mvol", "w") as file:
        file.create_group("what").attrs.update({"object": "PVOL", "sets": 2, "date": "2020-01-01T12:00:00.000Z"})
        file.create_group("where").attrs.update({"lon": 7.0, "lat": 50.0, "height": 100.0})
        file.create_group("how").attrs.update({"azimuth_beam": 0.9, "site_name": "G"})
        for k, angle in enumerate((1, 2)):
            scan = file.create_group(f"scan{k}")
            scan.create_group("what")
            how = {
                "elevation": float(angle),
                "bin_count": 40,
                "ray_count": 360,
                "range_step": 250.0,
                "range_samples": 1,
            }
            scan.create_group("how").attrs.update(how | {"timestamp": f"2020-01-01T12:00:{20 * k:02}.000Z"})
            names = [f"{axis}_{end}" for axis in ("azimuth", "elevation") for end in ("start", "stop")]
            rays = np.zeros(360, [*((name, "f8") for name in names), ("timestamp", "i8")])
            rays["azimuth_start"], rays["azimuth_stop"] = np.arange(360), np.arange(1, 361)
            rays["elevation_start"] = rays["elevation_stop"] = angle
            rays["timestamp"] = (1577880000 + 20 * k) * 10**6 + 50_000 * np.arange(360)
            scan["ray_header"] = rays
            for j, (name, (low, high)) in enumerate(RANGES.items()):
                scan[f"moment_{j}"] = codes_of(name, angle)
                attributes = {"moment": name, "dyn_range_min": low, "dyn_range_max": high, "format": "UV8", "unit": ""}
                scan[f"moment_{j}"].attrs.update(attributes)
    assert_made_up_volume(assessed(tmp_path / "v.mvol", method="paper"))
