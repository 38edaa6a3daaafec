from dataclasses import replace

import numpy as np
import pytest

from consumers.archive.recorder import Recorder, write_one_file
from pipeline.model.pulses import Marker
from pipeline.model.radar import Radar
from pipeline.model.stage import chain
from producers.files import PulseFiles
from tests.support.iwrf_bytes import iwrf_file
from tests.support.signals import RADAR, assert_same_sweeps, block, configured, sweeps_of, turning, white

IQ = white(np.random.default_rng(0), 600, 2, 50)
ODD = RADAR.model_copy(
    update={"name": "<&> " + "é" * 40, "phidp_offset_deg": 9.0, "flip_velocity": True, "altitude_m": 0.0}
)


def recorded(folder, blocks, *changes):
    paths = []
    assert not list(chain(blocks, Recorder(folder, configured(*changes).record, paths.append)))
    return paths


@pytest.mark.parametrize("radar", [RADAR, ODD, Radar(), RADAR.model_copy(update={"polarization": "v"})])
@pytest.mark.parametrize("integers", [False, True])
def test_replaying_a_recording_gives_the_same_moments(tmp_path, radar, integers):
    iq = (IQ.view(np.float32).reshape(600, 2, 50, 2) * 999).astype(np.int16) if integers else IQ
    azimuth = turning(0, 30)
    markers = (abs(azimuth - 15) < 1) * int(Marker.BETWEEN_SWEEPS)
    first = block(
        iq[:, : radar.channels], radar=radar, azimuth=azimuth, sweep=azimuth > 15, markers=markers, scale=0.01
    )
    blocks = [first, replace(block(iq[:, : radar.channels], radar=radar, elevation=azimuth, first=600), stream=1)]
    assert len(recorded(tmp_path, blocks, {"record.file_mb": 0.1})) > 3
    replayed = sweeps_of(PulseFiles([tmp_path]))
    assert_same_sweeps(replayed, sweeps_of(blocks))
    assert [s.info for s in replayed] == [s.info for s in sweeps_of(blocks)]


def test_rows_unnumbered_pulses_and_the_platform_are_kept(tmp_path):
    ship = RADAR.model_copy(update={"platform": "ship"})
    markers = np.full(30, Marker.UNNUMBERED)
    markers[0], markers[-1] = Marker.UNNUMBERED | Marker.RAY_START, Marker.UNNUMBERED | Marker.RAY_END
    rows = [block(IQ[n : n + 30], radar=ship, azimuth=n / 300, first=n, markers=markers) for n in range(0, 600, 30)]
    for row in rows:
        row.pulses["sequence"] = np.arange(30)
    (path,) = recorded(tmp_path, rows)
    replayed = list(PulseFiles([path]))
    assert np.concatenate([b.pulses["markers"] for b in replayed]).tolist() == markers.tolist() * 20
    assert_same_sweeps(sweeps_of(replayed), sweeps_of(rows))
    assert len(sweeps_of(replayed)[0].rays) == 20

    path.write_bytes(path.read_bytes().replace(b"<pulsewise>", b"<elsewhere>"))  # `status` is then the site's own
    assert {(b.radar.platform, b.pulses["markers"].max()) for b in PulseFiles([path])} == {("ship", 0)}


def test_the_standard_packets_alone_carry_the_calibration(tmp_path):
    (path,) = recorded(tmp_path, [block(IQ)])
    path.write_bytes(path.read_bytes().replace(b"<pulsewise>", b"<elsewhere>"))
    assert next(iter(PulseFiles([path]))).radar.model_dump() == RADAR.model_dump()


def test_the_cap_deletes_only_the_oldest_of_its_own_files(tmp_path):
    others = [
        iwrf_file(tmp_path / "20000101_000000.000_TEST.iwrf_ts", block(IQ)),
        write_one_file(tmp_path / "simulated.iwrf_ts", [block(IQ)], "simulate"),
    ]
    used = []

    def blocks():
        for first in range(0, 6000, 50):
            used.append(sum(path.stat().st_size for path in tmp_path.iterdir() if path not in others))
            yield block(IQ[:50], first=first)

    paths = recorded(tmp_path, blocks(), {"record.max_gb": 0.001})
    assert 0.7e6 < max(used) <= 1e6
    assert sorted(tmp_path.iterdir()) == sorted(others + paths[-4:])


def test_files_rotate_by_time(tmp_path):
    assert len(recorded(tmp_path, (block(IQ[:50], first=n) for n in range(0, 600, 50)), {"record.file_s": 0.2})) == 3


def test_the_whole_pulses_of_a_killed_recorder_are_recovered(tmp_path, caplog):
    (path,) = recorded(tmp_path, [block(IQ)])
    (tmp_path / f".{path.name}.1.partial").write_bytes(path.read_bytes()[:-100])
    path.unlink()
    assert recorded(tmp_path, []) == [path] == list(tmp_path.iterdir())
    assert sum(map(len, PulseFiles([path]))) == 599
    assert not caplog.text
