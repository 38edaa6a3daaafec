"""Ctrl-C, SIGTERM and SIGHUP leave whole files or nothing, and no traceback."""

import os
import signal
import sys
import time

import numpy as np
import psutil
import pytest

import pulsewise
from consumers.archive.recorder import write_one_file
from tests.support.processes import all_gone, wait_until
from tests.support.signals import block, turning, white

pytestmark = pytest.mark.slow
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
# As from a terminal, whatever the test run itself ignores.
FROM_A_SHELL = (
    sys.executable,
    "-c",
    "import signal; from pulsewise.cli.main import main\n"
    "for number in (signal.SIGINT, signal.SIGHUP): signal.signal(number, signal.SIG_DFL)\n"
    "main()",
)


@pytest.fixture(scope="module")
def pulses(tmp_path_factory):
    """Four files, each a volume of 13 sectors."""
    folder, sweep = tmp_path_factory.mktemp("pulses"), np.arange(13).repeat(160)
    iq = white(np.random.default_rng(0), len(sweep), 2, 40) + 3
    for volume in range(4):
        scan = {"azimuth": np.resize(turning(0, 8), len(sweep)), "elevation": 0.5 + sweep, "sweep": sweep}
        write_one_file(folder / f"{volume}.iwrf_ts", [block(iq, first=volume * len(iq), volume=volume, **scan)], "test")
    return folder


def stop_when(ready, process, send, number):
    while not ready():
        assert process.poll() is None, process.log()
        time.sleep(0.002)
    children = psutil.Process(process.pid).children()
    send(process.pid, number)
    assert process.wait(15) == (130 if number == signal.SIGINT else -number)
    wait_until(lambda: all_gone(children), 10)
    assert "Traceback" not in process.log() and "leaked" not in process.log()


@pytest.mark.parametrize(
    ("number", "send", "options"),
    [
        (signal.SIGINT, os.killpg, ("--format", "odim")),
        (signal.SIGTERM, os.kill, ("--format", "cfradial")),
        (signal.SIGTERM, os.kill, ("--format", "odim", "--workers", 2)),
        (signal.SIGHUP, os.killpg, ("--format", "odim", "--workers", 2)),
    ],
)
def test_process_leaves_no_partial_file(cli, pulses, tmp_path, number, send, options):
    process = cli.start("process", pulses, "--out", "out", *options, program=FROM_A_SHELL)
    stop_when(lambda: any(tmp_path.glob("out/**/.*_*.partial")), process, send, number)
    assert not list(tmp_path.rglob("*.partial"))


def test_assess_leaves_no_partial_file(cli, pulses, tmp_path):
    cli("process", pulses / "0.iwrf_ts", "--out", "moments")
    process = cli.start("assess", "moments", "--out", "out", "--format", "odim", "--workers", 2, program=FROM_A_SHELL)
    stop_when(lambda: any(tmp_path.glob("out/.*.partial")), process, os.killpg, signal.SIGTERM)
    assert not list(tmp_path.rglob("*.partial"))


def test_ctrl_c_while_workers_start(cli, pulses):
    process = cli.start("process", pulses, "--out", "out", "--workers", 2, program=FROM_A_SHELL)
    stop_when(lambda: len(psutil.Process(process.pid).children()) > 2, process, os.killpg, signal.SIGINT)


@pytest.mark.parametrize("number", SIGNALS)
def test_record_closes_its_file(cli, tmp_path, number):
    record = cli.start("record", "--out", "out", program=FROM_A_SHELL)
    with pulsewise.Publisher(cli.addresses["transport.pulses"]) as publisher:
        wait_until(lambda: publisher.send(block(azimuth=turning(0, 1))) or any(tmp_path.glob("out/.*.partial")))
        record.send_signal(number)
        assert record.wait(15) == 0
    (path,) = (tmp_path / "out").iterdir()
    assert path.suffix == ".iwrf_ts" and sum(map(len, pulsewise.read_pulses(path))) >= 20


def test_a_hang_up_is_ignored_under_nohup(cli, pulses, tmp_path):
    nohup = ("nohup", sys.executable, "-m", "pulsewise")
    process = cli.start("process", pulses / "0.iwrf_ts", "--out", "out", program=nohup)
    wait_until((tmp_path / "out").exists)
    process.send_signal(signal.SIGHUP)
    assert process.wait(120) == 0
