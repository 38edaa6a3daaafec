import threading
from collections import Counter
from itertools import islice

import numpy as np
import pytest

from consumers.archive.cfradial import read_sweep
from producers.files import PulseFiles
from producers.live import live_pulses
from tests.support.iwrf_bytes import iwrf_file, preamble, pulse_packets
from tests.support.iwrf_server import serving
from tests.support.processes import free_ports, wait_until
from tests.support.signals import assert_same_sweeps, block, configured, turning, white

SOURCE = block(white(np.random.default_rng(0), 400, 2, 30), azimuth=turning(0, 20))
PACKETS = pulse_packets(SOURCE)


def stored(folder):
    return [read_sweep(path) for path in sorted(folder.glob("cfrad.*.nc"))]


@pytest.mark.slow
def test_a_live_feed_that_starts_late_in_mid_packet_drops_out_and_changes_its_calibration(cli, tmp_path):
    (port,) = free_ports(1)
    daemon = cli.daemon("--source", f"iwrf://127.0.0.1:{port}", "--out", "out")
    wait_until(lambda: "Connection refused" in daemon.log())
    first = [PACKETS[0][99:], *PACKETS[1:20], preamble(), *PACKETS[20:200], PACKETS[200][:300]]
    second = [preamble(), *PACKETS[240:300], preamble(base_dbz=-10.0), *PACKETS[300:]]
    with serving(port, first, second):
        wait_until(lambda: cli.metric("pulses_total") == 340 and cli.metric("feed_connections_total") >= 2)
    assert (cli.metric("pulses_lost_total"), cli.metric("feed_damaged_bytes_total")) == (40, 0)
    daemon.terminate()
    assert daemon.wait(30) == 0
    (sweep,) = stored(tmp_path / "out")
    assert np.round(np.median(sweep["DBZH"] - sweep["DBZH"][0], axis=1), -1).tolist() == [0] * 12 + [30] * 5


def test_a_silent_feed_is_dialled_again_and_an_unsupported_mode_is_sat_out(caplog):
    (port,), done = free_ports(1), threading.Event()
    silent = [preamble(), lambda: done.wait(1)]
    changing = [preamble(mode=9), *PACKETS[:9], preamble(), *PACKETS[9:20], lambda: done.wait(30)]
    with serving(port, silent, changing):
        blocks = live_pulses(f"iwrf://127.0.0.1:{port}", configured({"input.silence_s": 0.7}), Counter(), lambda: None)
        (first,) = islice(blocks, 1)
        done.set()
    assert first.pulses["sequence"][0] == 9
    assert "nothing came" in caplog.text
    assert "HHVV" in caplog.text


@pytest.mark.slow
def test_record_keeps_what_simulate_publishes_and_writes(cli, tmp_path):
    scan = ("--scan", "rhi", "--angles", "295", "--volumes", "1")
    recorder = cli.start("record", "--out", "recorded", "--set", "record.file_mb=10")
    cli("simulate", *scan, "--speed", "max")
    assert recorder.wait(60) == 0
    cli("simulate", *scan, "--out", "one.iwrf_ts")
    assert len(list((tmp_path / "recorded").iterdir())) > 2
    for source in ("recorded", "one.iwrf_ts"):
        cli("process", source, "--out", f"from-{source}")
    assert_same_sweeps(stored(tmp_path / "from-recorded"), stored(tmp_path / "from-one.iwrf_ts"), packed=True)


def test_record_takes_an_iwrf_feed(cli, tmp_path):
    (port,) = free_ports(1)
    with serving(port, [preamble(), *PACKETS]):
        recorder = cli.start("record", "--out", "out", "--source", f"iwrf://127.0.0.1:{port}")
        wait_until(lambda: "closed the connection" in recorder.log())
    recorder.terminate()
    assert recorder.wait(30) == 0
    np.testing.assert_array_equal(np.concatenate([b.iq for b in PulseFiles([tmp_path / "out"])]), SOURCE.iq)


def test_bad_files_in_a_batch_get_a_line_each_and_the_rest_run(cli, tmp_path):
    iwrf_file(tmp_path / "good", SOURCE)
    iwrf_file(tmp_path / "hhvv", SOURCE, head=preamble(mode=9))
    (tmp_path / "empty").touch()
    (tmp_path / "foreign").write_text("hello\n" * 100)
    result = cli("process", "empty", "foreign", "hhvv", "good", "none*", "--out", "out", code=1)
    errors = [line for line in result.stderr.splitlines() if line.startswith("error")]
    for line, cause in zip(errors, ("no file matches", "is empty", "not a pulse file", "HHVV"), strict=True):
        assert cause in line
    assert len(stored(tmp_path / "out")) == 1


@pytest.mark.slow
def test_assess_asks_for_the_beam_width_and_goes_on_after_bad_files(cli, tmp_path):
    iwrf_file(
        tmp_path / "pulses",
        SOURCE,
        head=preamble().replace(np.float32([1, 1, 10]).tobytes(), np.float32([0, 0, 10]).tobytes()),
    )
    (moments,) = cli("process", "pulses", "--out", "moments").stdout.split()
    (tmp_path / "cut.nc").write_bytes((tmp_path / moments).read_bytes()[:9000])
    assert "--beam-width" in cli("assess", "moments", "--out", "out", code=1).stderr
    result = cli("assess", "moments", "cut.nc", "pulses", "--out", "out", "--beam-width", "1", code=1)
    assert ["damaged" in line or "`pulsewise process`" in line for line in result.stderr.splitlines()] == [True, True]
    assert "20 rays" in result.stdout
    assert "NBF_RHOHV" in stored(tmp_path / "out")[0].fields
