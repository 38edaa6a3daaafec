import numpy as np
import pytest

from pipeline.model.fields import Flag
from pipeline.model.pulses import Marker
from producers.files import PulseFiles
from producers.formats.sigmet import high_snr_table
from tests.support import peers
from tests.support.iwrf_bytes import iwrf_file, packet, preamble, pulse_packets
from tests.support.signals import RADAR, RECTANGULAR, block, sweeps_of, turning, white

SOURCE = block(white(np.random.default_rng(0), 60, 2, 10), azimuth=turning(0, 3))


def read(path):
    files = PulseFiles([path])
    blocks = list(files)
    assert not files.errors
    return blocks


def samples(blocks):
    return np.concatenate([b.samples() for b in blocks])


@pytest.mark.parametrize(
    "name", ["small_fl32", "small_scaled_si16", "small_dbm_phase_si16", "small_sigmet_fl16", "corozal_wedge"]
)
def test_agrees_with_lrose(shared, name):
    sweeps = sweeps_of(PulseFiles([shared / f"pulses/{name}.iwrf_ts"]), RECTANGULAR)
    limits = peers.COROZAL if name == "corozal_wedge" else peers.SMALL
    peers.assert_agrees_with_lrose(sweeps, np.load(shared / f"pulses/expected/{name}.npz"), limits)


def test_corozal_is_flagged_on_its_wedge(shared):
    lower, _ = sweeps_of(PulseFiles([shared / "pulses/corozal_wedge.iwrf_ts"]), base={})
    ray, gate = np.nonzero(lower.flags & Flag.NBF_RHOHV)
    assert len(ray) > 300
    azimuth_deg = lower.rays["azimuth_deg"][ray]
    assert ((azimuth_deg > 272) & (azimuth_deg < 280)).mean() > 0.9
    assert np.nanmedian(lower["RHOHV"][ray, gate]) < 0.98 < np.nanmedian(lower["RHOHV"])


def test_dx50_shows_its_cloud(shared):
    (sweep,) = sweeps_of(PulseFiles([shared / "pulses/dx50_cloud.iwrf_ts"]), base={})
    range_m = sweep.info.gates.range_m
    cloud = (range_m > 7600) & (range_m < 9500)
    assert np.isfinite(sweep["DBZH"][:, cloud]).any(axis=1).all()
    assert not np.isfinite(sweep["DBZH"][:, range_m > 10_000]).any()
    assert np.nanmedian(sweep["DBZH"][:, cloud]) == pytest.approx(-8, abs=3)
    assert np.nanmedian(sweep["VRADH"][:, cloud]) == pytest.approx(-2, abs=0.5)
    assert np.nanmedian(sweep["PHIDP"][:, cloud]) == pytest.approx(114, abs=5)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(("encoding", "offset", "tolerance"), [(1, 0, 0), (2, 0, 1e-4), (2, 0.5, 1e-4), (5, 0.5, 1e-6)])
def test_encodings_byte_orders_and_burst_gates(tmp_path, order, encoding, offset, tolerance):
    blocks = read(iwrf_file(tmp_path / "f", SOURCE, order=order, encoding=encoding, offset=offset, burst=2))
    np.testing.assert_allclose(samples(blocks), SOURCE.iq, atol=tolerance)
    assert blocks[0].gates == SOURCE.gates
    assert (blocks[0].radar.name, blocks[0].radar.wavelength_m, blocks[0].radar.noise_v_dbm) == ("HAND", 0.1, -80)
    np.testing.assert_array_equal(blocks[0].pulses["time_ns"], SOURCE.pulses["time_ns"][: len(blocks[0])])


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("encoding", "codes", "value"), [(3, [1000, 16384], 10j), (4, [0xE000, 0xD800], (1 - 1j) * 1.99526)]
)
def test_packed_encodings_in_both_byte_orders(tmp_path, order, encoding, codes, value):
    fields = [(96, "f", 1e-3), (108, "4i", 1, 2, encoding, 3), (204, "2f", 0.03, -10)]
    pulse = packet(12, 256, fields, order=order, payload=np.array(codes * 2, order + "u2").tobytes())
    (tmp_path / "f").write_bytes(preamble(order) + pulse)
    np.testing.assert_allclose(samples(read(tmp_path / "f")), value, rtol=1e-4)


def test_sigmet_check_values():
    codes = [0x0001, 0x0800, 0x0FFF, 0x1000, 0xF7FF, 0xF800, 0xC4B1]
    assert high_snr_table()[codes].tolist() == [2**-24, -(2**-13), -(2**-24), 2**-13, 3.9990234375, -4, 0.3966064453125]


def test_unknown_packets_are_passed_over_and_notices_mark_the_next_pulse(tmp_path):
    packets = pulse_packets(SOURCE)
    packets[20] += packet(0x200, 100) + packet(9, 128, [(60, "i", 1)])
    (tmp_path / "f").write_bytes(preamble() + b"".join(packets))
    markers = np.concatenate([b.pulses["markers"] for b in read(tmp_path / "f")])
    assert markers.tolist() == [0] * 21 + [Marker.SWEEP_START] + [0] * 38


@pytest.mark.parametrize(("mode", "channels", "channel"), [(1, 1, 0), (7, 2, 0), (8, 2, 1), (10, 1, 0)])
def test_single_polarisation(tmp_path, mode, channels, channel):
    radar = RADAR if channels == 2 else RADAR.model_copy(update={"polarization": "h"})
    source = block(SOURCE.iq[:, :channels], azimuth=turning(0, 3), radar=radar)
    blocks = read(iwrf_file(tmp_path / "f", source, head=preamble(mode=mode)))
    np.testing.assert_array_equal(samples(blocks), SOURCE.iq[:, [channel]])
    assert {"DBZH", "VRADH", "ZDR", "PHIDP", "NBF_DZDR"} & set(sweeps_of(blocks)[0].fields) == {"DBZH", "VRADH"}


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ({"mode": 6}, "receivers swapped"),
        ({"mode": 9}, "HHVV"),
        ({"prf_mode": 5}, "PRTs"),
    ],
)
def test_unsupported_modes_are_refused_by_name(tmp_path, head, name):
    files = PulseFiles([iwrf_file(tmp_path / "f", SOURCE, head=preamble(**head))])
    assert list(files) == []
    assert name in files.errors[0]


@pytest.mark.parametrize(("code", "platform"), [(0, None), (1, None), (2, "vehicle"), (3, "ship"), (-9999, None)])
def test_platforms(tmp_path, code, platform):
    assert read(iwrf_file(tmp_path / "f", SOURCE, head=preamble(platform=code)))[0].radar.platform == platform


@pytest.mark.parametrize(("code", "name"), [(4, "aircraft"), (7, "aircraft"), (11, "satellite")])
def test_platforms_aloft_are_refused_by_name(tmp_path, code, name):
    assert name in PulseFiles([iwrf_file(tmp_path / "f", SOURCE, head=preamble(platform=code))]).errors[0]
