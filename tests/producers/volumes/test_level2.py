"""Level II files and real-time chunks. The right values are Py-ART's."""

import bz2
import struct
from pathlib import Path

import numpy as np
import pyart
import pytest

from producers.volumes.formats.level2_chunks import sources
from producers.volumes.grouping import read_volume
from tests.support.signals import configured


@pytest.fixture
def records(shared):
    """The first holds the metadata, and each later one 120 rays. The lowest cuts have 720."""
    raw, found, start, at = (shared / "awkward/KDMX20260101_154351_V06").read_bytes(), [], 0, 24
    while at < len(raw):
        at += 4 + abs(struct.unpack_from(">i", raw, at)[0])
        found.append(raw[start:at])
        start = at
    return found


def stored(folder, contents):
    for name, data in contents.items():
        (folder / name).write_bytes(data)
    return [folder / name for name in contents]


def read(paths):
    errors = []
    sweeps = read_volume(paths, configured(), errors)
    assert not errors
    return sweeps


def counts(sweeps):
    return [len(sweep.rays) for sweep in sweeps]


@pytest.mark.slow
def test_rays_among_status_messages(shared):
    sweeps = read([shared / "awkward/KDMX20260101_154351_V06"])
    (sweep,) = (s for s in sweeps if round(s.info.fixed_angle_deg, 1) == 2.4)
    assert set(counts(sweeps)) == {360, 720}
    assert np.isfinite(sweep["ZDR"]).sum() == 3309
    assert np.nanmean(sweep["ZDR"]) == pytest.approx(-0.331, abs=0.001)


def test_a_split_cut_and_what_the_file_says_of_the_radar(records, tmp_path, caplog):
    surveillance, doppler = read(stored(tmp_path, {"volume": b"".join(records[:8])}))
    radar = doppler.info.radar
    assert np.isfinite(surveillance["ZDR"]).sum() == 50718
    assert (radar.name, radar.wavelength_m) == ("KDMX", pytest.approx(0.1102, abs=1e-4))
    assert doppler.rays["nyquist_m_s"] == pytest.approx(25.51)
    assert doppler.rays["prt_s"] == pytest.approx(radar.wavelength_m / (4 * 25.51), rel=0.01)
    assert np.nanmin(surveillance["CCORH"]) < np.nanmax(surveillance["CCORH"]) <= 0
    assert "wavelength is taken" not in caplog.text


@pytest.mark.parametrize("further_bytes", [0, 2, 500])
def test_an_unfinished_sweep_is_kept(records, tmp_path, caplog, further_bytes):
    assert counts(read(stored(tmp_path, {"volume": b"".join(records[:3]) + records[3][:further_bytes]}))) == [240]
    assert "unfinished: what follows ray 240" in caplog.text


def test_a_damaged_record_costs_only_its_rays(records, tmp_path, caplog):
    records[2] = records[2][:900]
    assert counts(read(stored(tmp_path, {"volume": b"".join(records[:4])}))) == [240]
    assert "record is damaged" in caplog.text
    assert "rays 121 to 240" in caplog.text


def test_a_file_without_rays_is_one_error(records, tmp_path):
    errors = []
    assert not read_volume(stored(tmp_path, {"volume": records[0]}), configured(), errors)
    assert len(errors) == 1
    assert "without a ray" in errors[0]


def test_chunks_are_ordered_by_content(records, tmp_path):
    paths = stored(tmp_path, dict(zip("dacb", records, strict=False)))
    assert sources(sorted(paths)) == [tuple(paths)]


def test_a_chunk_sent_twice_counts_once(records, tmp_path):
    assert counts(read(stored(tmp_path, dict(zip("abcd", [*records[:3], records[1]], strict=True))))) == [240]


def test_chunks_of_two_volumes(records, tmp_path):
    def a_day_later(record):
        data, at = bytearray(bz2.decompress(record[4:])), 0
        while at < len(data):
            halfwords, kind = struct.unpack_from(">HxB", data, at + 12)
            struct.pack_into(">H", data, at + 36, struct.unpack_from(">H", data, at + 36)[0] + 1)
            at += 12 + 2 * halfwords if kind == 31 else 2432
        packed = bz2.compress(data)
        return struct.pack(">i", len(packed)) + packed

    first = stored(tmp_path, {"a": records[0], "b": records[1]})
    second = stored(tmp_path, {"c": a_day_later(records[2]), "d": a_day_later(records[3])})
    assert sources(second + first) == [tuple(first), tuple(second)]


def test_missing_chunks_are_named(records, tmp_path, caplog):
    sweeps = read(stored(tmp_path, {f"20260101-154351-{k + 1:03}-I": records[k] for k in (2, 4, 13)}))
    assert counts(sweeps) == [240, 120]
    assert [sweep.info.fixed_angle_deg for sweep in sweeps] == pytest.approx([0.5, 0.9], abs=0.15)
    for words in ("start chunk (S) is missing", "rays 1 to 120, 241 to 360", "all of cut 2"):
        assert words in caplog.text


def test_message_1_has_reflectivity_on_longer_gates(tmp_path):
    (path,) = stored(tmp_path, {"old": bz2.decompress(Path(pyart.testing.NEXRAD_ARCHIVE_MSG1_FILE).read_bytes())})
    radar = pyart.io.read_nexrad_archive(str(path), linear_interp=False)
    sweeps = read([path])
    number, sweep = next((k, s) for k, s in enumerate(sweeps) if {"DBZH", "WRADH"} <= s.fields.keys())
    assert (sweep.info.gates.first_m, sweep.info.gates.spacing_m) == (-375, 250)
    assert sweep.info.radar.latitude_deg is None
    for ours, theirs in {"DBZH": "reflectivity", "VRADH": "velocity", "WRADH": "spectrum_width"}.items():
        right = radar.get_field(number, theirs).filled(np.nan)[:, : sweep.info.gates.count]
        np.testing.assert_allclose(sweep[ours], right, err_msg=ours)
