import numpy as np
import pytest

from pipeline.model.pulses import Marker
from producers.files import PulseFiles
from tests.support import peers
from tests.support.other_bytes import radarkit_parts
from tests.support.signals import RECTANGULAR, block, sweeps_of, turning, white

SOURCE = block(white(np.random.default_rng(0), 60, 2, 10), azimuth=turning(0, 3))


def read(tmp_path, version=8, **options):
    (tmp_path / "f").write_bytes(b"".join(radarkit_parts(SOURCE, version, **options)))
    files = PulseFiles([tmp_path / "f"])
    return next(iter(files), None) or files.errors[0]


def test_agrees_with_radarkit(shared):
    sweeps = sweeps_of(PulseFiles([shared / "pulses/small_radarkit.rkc"]), RECTANGULAR)
    for name, difference in peers.differences(sweeps, np.load(shared / "pulses/expected/small_radarkit.npz")).items():
        assert abs(difference).max() < 0.01, name


@pytest.mark.parametrize(("version", "waveform"), [(5, False), (6, False), (6, True), (7, True), (8, True)])
def test_versions(tmp_path, version, waveform):
    found = read(tmp_path, version, waveform=waveform)
    np.testing.assert_array_equal(found.iq, SOURCE.iq)
    for name in ("time_ns", "prt_s", "azimuth_deg", "elevation_deg"):
        np.testing.assert_array_equal(found.pulses[name], SOURCE.pulses[name])
    assert (found.radar.name, found.radar.wavelength_m) == ("HAND", 0.1)
    # Version 6 without its waveform block does not tell the filter's gain.
    base_dbz = None if (version, waveform) == (6, False) else pytest.approx(-80 - 20 - 10 * np.log10(250 / 150))
    assert found.radar.base_dbz_1km == base_dbz


def test_no_calibration_gives_no_reflectivity(tmp_path, caplog):
    (sweep,) = sweeps_of([read(tmp_path, z_cal=0)])
    assert "DBZH" not in sweep.fields
    assert "ZDR" in sweep.fields
    assert "calibration.base_dbz_1km" in caplog.text


def test_markers(tmp_path):
    markers = read(tmp_path, markers=[32, 35, 35] + [33] * 55 + [37, 32]).pulses["markers"]
    between, start, end = Marker.BETWEEN_SWEEPS, Marker.SWEEP_START, Marker.SWEEP_END
    assert markers.tolist() == [between, start] + [0] * 56 + [end, between]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"version": 4}, "version 4"),
        ({"data_type": 1}, "uncompressed"),
        ({"kind": 5, "groups": 2}, "frequency-hopping"),
        ({"kind": 17}, "multiplexed"),
    ],
)
def test_refusals_name_the_cause(tmp_path, options, cause):
    assert cause in read(tmp_path, **options)
