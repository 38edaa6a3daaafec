"""IRIS RAW files. The right values are Py-ART's."""

import struct

import numpy as np
import pyart
import pytest
import xradar

from producers.volumes.formats.iris import Iris
from producers.volumes.formats.iris_codes import CODINGS, Scales, values_of
from producers.volumes.grouping import read_volume
from tests.support.signals import configured

COROZAL, SURGAVERE = "volumes/cor-main131125105503.RAW2049", "awkward/SUR210819000227.RAWKPJV"
INGEST_CONFIGURATION = 6144 + 12
NAMES = {
    "DBZH": "reflectivity",
    "VRADH": "velocity",
    "ZDR": "differential_reflectivity",
    "KDP": "specific_differential_phase",
    "RHOHV": "cross_correlation_ratio",
}
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def users_sweep(path):
    return xradar.io.open_iris_datatree(str(path), sweep=0)["sweep_0"].to_dataset()


def test_two_byte_moments_and_the_radar(shared):
    (sweep,) = read_volume([shared / SURGAVERE], configured(), [])
    assert np.isfinite(sweep["SNRH"]).sum() == 239323
    assert np.nanmean(sweep["SNRH"]) == pytest.approx(6.405, abs=0.001)
    assert sweep.info.radar.wavelength_m == pytest.approx(0.0534)
    assert sweep.rays["nyquist_m_s"] == pytest.approx(7.61, abs=0.01)
    assert sweep.rays["prt_s"] == pytest.approx(1 / 570)


@pytest.mark.slow
def test_one_byte_moments_as_pyart_reads_them(shared):
    sweep, radar = read_volume([shared / COROZAL], configured(), [])[0], pyart.io.read_sigmet(str(shared / COROZAL))
    order = np.argsort(radar.get_azimuth(0))[np.argsort(np.argsort(sweep.rays["azimuth_deg"]))]
    assert (sweep["VRADH"] == 0).sum() == 69
    for ours, theirs in (NAMES | {"DB_HCLASS": "radar_echo_classification"}).items():
        np.testing.assert_allclose(sweep[ours], radar.get_field(0, theirs).filled(np.nan)[order], atol=1e-3)


def test_a_users_tree_gets_the_true_velocities_and_keeps_its_changes(shared):
    sweep = users_sweep(shared / COROZAL)
    sweep["ZDR"].values = np.full(sweep["ZDR"].shape, 0.25)
    fields = Iris().fields(sweep)
    assert ((fields["VRADH"] == 0).sum(), np.isfinite(fields["VRADH"]).sum()) == (69, 41637)
    assert (fields["ZDR"] == 0.25).all()


@pytest.mark.parametrize("knows_its_file", [pytest.param(True, marks=pytest.mark.slow), False])
def test_a_users_tree_gets_the_true_snr(shared, knows_its_file):
    sweep = users_sweep(shared / SURGAVERE)
    snr_db = Iris().fields(sweep if knows_its_file else sweep.drop_encoding())["SNRH"]
    assert (np.isfinite(snr_db).sum(), np.nanmean(snr_db)) == (239323, pytest.approx(6.405, abs=0.001))


@pytest.mark.parametrize("data_type", CODINGS)
def test_code_zero_and_gates_past_the_rays_end_are_no_data(data_type):
    codes = np.array([[0, 100, 100, 0, 0, 0]], f"<u{CODINGS[data_type].bytes}")
    values = values_of(data_type, codes.view("<i2"), np.array([2]), Scales(0.05, 20, 10))
    assert np.isfinite(values[0, :3]).tolist() == [False, True, False]


def test_a_site_south_of_the_equator(shared, tmp_path):
    raw = bytearray((shared / SURGAVERE).read_bytes())
    struct.pack_into("<I", raw, INGEST_CONFIGURATION + 168, round(330 / 360 * 2**32))
    (tmp_path / "south").write_bytes(raw)
    (sweep,) = read_volume([tmp_path / "south"], configured(), [])
    assert sweep.info.radar.latitude_deg == pytest.approx(-30)


def test_a_file_cut_short_is_one_error(shared, tmp_path):
    (tmp_path / "short").write_bytes((shared / SURGAVERE).read_bytes()[:100_000])
    errors = []
    assert not read_volume([tmp_path / "short"], configured(), errors)
    assert len(errors) == 1
    assert "damaged" in errors[0]
