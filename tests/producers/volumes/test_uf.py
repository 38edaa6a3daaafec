"""Universal Format. The right values are Py-ART's."""

import gzip
import struct

import numpy as np
import pytest

from producers.volumes.grouping import read_volume
from tests.support.signals import configured

NPOL = "awkward/MC3E_NPOL_2011_0524_2356_hid.uf.gz"


@pytest.fixture
def rays(shared):
    """The first records, without the lengths around them."""
    found = []
    with gzip.open(shared / NPOL) as file:
        for _ in range(5):
            found.append(bytearray(file.read(int.from_bytes(file.read(4), "big"))))
            file.read(4)
    return found


def read(tmp_path, data, errors=None):
    (tmp_path / "rays").write_bytes(data)
    return read_volume([tmp_path / "rays"], configured(), [] if errors is None else errors)


def test_three_gzipped_rhis(shared):
    sweeps = read_volume([shared / NPOL], configured(), [])
    found = [(s.info.mode, round(s.info.fixed_angle_deg), len(s.rays)) for s in sweeps]
    first = sweeps[0]
    assert found == [("rhi", 171, 195), ("rhi", 172, 196), ("rhi", 173, 194)]
    assert np.isfinite(first["ZDR"]).sum() == 38432
    assert (np.nanmean(first["ZDR"]), np.nanmean(first["RHOHV"])) == pytest.approx((0.413, 0.991), abs=0.001)
    assert (first.info.radar.name, first.info.radar.wavelength_m) == ("npol1", pytest.approx(0.1066, abs=1e-4))
    assert (first.rays["nyquist_m_s"][0], first.rays["prt_s"][0]) == pytest.approx((26.62, 0.001001))
    assert {"DBZH", "DBTH", "PHIDP", "VRADH", "DZ", "FH"} <= first.fields.keys()


@pytest.mark.parametrize("frame", [0, 2, 4])
def test_records_with_and_without_their_lengths(rays, tmp_path, frame):
    lengths = [len(ray).to_bytes(4, "big")[4 - frame :] for ray in rays]
    (sweep,) = read(tmp_path, b"".join(length + ray + length for length, ray in zip(lengths, rays, strict=True)))
    assert len(sweep.rays) == 5


def test_the_files_own_code_for_no_data(rays, tmp_path):
    (plain,) = read(tmp_path, b"".join(rays))
    words = np.frombuffer(b"".join(rays), ">i2")
    (other,) = read(tmp_path, np.where(words == -32768, -9999, words).astype(">i2").tobytes())
    np.testing.assert_array_equal(other["ZDR"], plain["ZDR"])


def test_each_ray_has_its_own_time(rays, tmp_path):
    for second, ray in enumerate(rays):
        struct.pack_into(">6h", ray, 50, 99, 12, 31, 23, 59, 2 * second)
    (sweep,) = read(tmp_path, b"".join(rays))
    assert sweep.rays["time_ns"][-1] == np.datetime64("1999-12-31T23:59:08", "ns").astype(np.int64)


def test_a_file_that_ends_in_a_ray(rays, tmp_path, caplog):
    (sweep,) = read(tmp_path, b"".join(rays)[:-100])
    assert len(sweep.rays) == 4
    assert "unfinished" in caplog.text


def test_a_damaged_file_is_one_error(rays, tmp_path):
    errors = []
    assert not read(tmp_path, rays[0] + b"garbage" + rays[1], errors)
    assert len(errors) == 1
    assert "damaged UF file" in errors[0]
