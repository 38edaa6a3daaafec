import os
import sys
from functools import partial

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from consumers.archive.cfradial import read_sweep
from consumers.archive.recorder import write_one_file
from pipeline.errors import PulsewiseError
from producers.files import PulseFiles, Segment
from pulsewise.campaign import pulses as campaign
from pulsewise.campaign.journal import Journal
from pulsewise.campaign.pools import Pool, open_pool
from pulsewise.campaign.tally import Tally
from tests.support.processes import free_ports, wait_until
from tests.support.signals import assert_same_sweeps, block, configured, cut, sweeps_of, turning, white

UNROUNDED = {"archive.packing": "float32"}  # where files are compared exactly with sweeps in memory


def scan(labelled, volumes=4):
    """Sectors at three elevations. Without labels, only history tells where a volume begins."""
    number = np.arange(volumes * 3).repeat(160)
    labels = {"sweep": number % 3, "volume": number // 3} if labelled else {}
    iq = white(np.random.default_rng(0), len(number), 2, 40) + np.exp(1j * np.arange(len(number)))[:, None, None]
    azimuth = np.where(number % 2, np.resize(turning(8, 0), len(number)), np.resize(turning(0, 8), len(number)))
    return block(iq, azimuth=azimuth, elevation=0.5 + number % 3 * 0.7, **labels)


def write(folder, blocks):
    return [write_one_file(folder / f"{k:02}.iwrf_ts", [one], "simulate") for k, one in enumerate(blocks)]


def stored(folder):
    return [read_sweep(path) for path in sorted(folder.glob("cfrad.*"))]


def assert_same_files(first, second):
    assert [path.name for path in sorted(first.glob("*.nc"))] == [path.name for path in sorted(second.glob("*.nc"))]
    assert_same_sweeps(stored(first), stored(second), tolerance=0)


@pytest.mark.slow
@settings(max_examples=8)
@given(edges=st.lists(st.integers(1, 1919), max_size=25), labelled=st.booleans())
def test_any_split_into_files_gives_the_serial_result(tmp_path_factory, edges, labelled):
    folder, chosen = tmp_path_factory.mktemp("campaign"), configured(UNROUNDED)
    files = PulseFiles(write(folder / "in", cut(scan(labelled), edges)))
    with open_pool(1, None) as pool:
        counts = campaign.process(files.segments, chosen, Tally(pool, Journal(folder, chosen), folder))
    serial = sweeps_of(files, base={})
    assert_same_sweeps(stored(folder), serial, tolerance=0)
    assert [(s.info.model_dump(), s.neighbours) for s in stored(folder)] == [
        (s.info.model_dump(), s.neighbours) for s in serial
    ]
    assert (len(serial), counts["pulses",]) == (12, 1920)


@pytest.mark.parametrize("kind", ["labelled", "unlabelled", "descending"])
def test_files_are_read_once_but_near_borders_and_a_wrong_trial_leaves_no_trace(tmp_path, monkeypatch, kind):
    whole, chosen, reads, read = scan(kind == "labelled", volumes=12), configured(UNROUNDED), [], Segment.read
    if kind == "descending":  # a scanner that joins midway takes the wrong sweep for a volume's first
        whole.pulses["elevation_deg"] = 3 - whole.pulses["elevation_deg"]
    files = PulseFiles(write(tmp_path / "in", cut(whole, range(0, len(whole), 250))))
    serial = sweeps_of(files, base={})
    monkeypatch.setattr(Segment, "read", lambda *args, **options: reads.append(1) or read(*args, **options))
    tally = Tally(Pool(partial, 0, workers=2), Journal(tmp_path, chosen), tmp_path)
    campaign.process(files.segments, chosen, tally)
    assert_same_sweeps(stored(tmp_path), serial, tolerance=0)
    assert [s.neighbours for s in stored(tmp_path)] == [s.neighbours for s in serial]
    assert tally.written == 36
    assert not list(tmp_path.glob(".pulsewise/*.scratch"))
    assert kind == "descending" or len(reads) <= len(files.segments) + 7


def test_a_volume_with_a_repeated_low_sweep_is_not_split_between_parts(tmp_path):
    whole, chosen = scan(labelled=False), configured(UNROUNDED)
    whole.pulses["elevation_deg"] = np.resize([0.5, 1.5, 2.5, 0.5, 3.5], 12).repeat(160)
    files = PulseFiles(write(tmp_path / "in", cut(whole, range(0, len(whole), 160))))
    with open_pool(1, None) as pool:
        campaign.process(files.segments, chosen, Tally(pool, Journal(tmp_path, chosen), tmp_path))
    serial = sweeps_of(files, base={})
    assert_same_sweeps(stored(tmp_path), serial, tolerance=0)
    assert [s.neighbours for s in stored(tmp_path)] == [s.neighbours for s in serial]
    assert all(s.neighbours for s in serial)


@pytest.mark.slow
def test_workers_match_one_pass_survive_a_bad_file_and_resume(cli, tmp_path):
    paths = write(tmp_path / "in", cut(scan(False), range(0, 1920, 250)))
    (tmp_path / "in/foreign").write_text("hello\n" * 99)
    cli("process", "in", "--out", "serial", code=1)
    assert "foreign: not a pulse file" in cli("process", "in", "--out", "out", "--workers", 2, code=1).stderr
    assert_same_files(tmp_path / "serial", tmp_path / "out")

    (tmp_path / "in/foreign").unlink()
    next((tmp_path / "out").glob("*.nc")).unlink()
    os.utime(paths[-1], (0, 0))
    rerun = cli("process", "in", "--out", "out", "--workers", 1)
    assert "already done: 6" in rerun.stderr or "already done: 9" in rerun.stderr
    assert_same_files(tmp_path / "serial", tmp_path / "out")
    assert "already done" not in cli("process", "in", "--out", "out", "--workers", 1, "--set", "censor.snr_db=3").stderr


def test_a_task_done_again_after_its_result_was_lost_is_still_reported(tmp_path, capsys):
    chosen, files = configured(), PulseFiles(write(tmp_path / "in", [scan(True, volumes=1)]))
    journal = Journal(tmp_path, chosen)
    tallies = [Tally(Pool(partial, 0), one, tmp_path) for one in (journal, journal, Journal(tmp_path, chosen))]
    for tally in tallies:
        campaign.process(files.segments, chosen, tally)
    assert [(tally.written, tally.kept) for tally in tallies] == [(3, 0), (3, 0), (0, 3)]
    assert capsys.readouterr().out.count("cfrad.") == 6


def test_a_lost_worker_costs_only_its_own_task(tmp_path):
    once = f"import os; os.path.exists('{tmp_path}/died') or (open('{tmp_path}/died', 'w'), os._exit(1))"
    with open_pool(2, None) as pool:
        results = [result for _, result in pool.map(exec, ["pass", once, "import os; os._exit(1)", "pass"])]
    assert [type(result) for result in results] == [type(None), type(None), PulsewiseError, type(None)]


@pytest.fixture
def cluster(cli):
    (port,), dask = free_ports(1), [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    cli.start("scheduler", "--port", port, *local, program=dask)
    workers = cli.start("worker", f"tcp://127.0.0.1:{port}", "--nworkers", 2, "--nthreads", 2, *local, program=dask)
    wait_until(lambda: workers.log().count("Registered to") == 2)
    return f"tcp://127.0.0.1:{port}", workers


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_processes_and_assesses_like_one_pass(cli, cluster, tmp_path):
    address, workers = cluster
    write(tmp_path / "in", cut(scan(True), range(0, 1920, 250)))
    run = cli.start("process", "in", "--out", "out", "--scheduler", address)
    wait_until(lambda: (tmp_path / "out/.pulsewise").exists())
    next(child for child in psutil.Process(workers.pid).children() if "spawn_main" in " ".join(child.cmdline())).kill()
    assert run.wait(120) == 0, run.log()
    cli("process", "in", "--out", "serial")
    assert_same_files(tmp_path / "serial", tmp_path / "out")

    alone = cli("assess", "serial", "--out", "alone").stdout
    assert cli("assess", "serial", "--out", "spread", "--scheduler", address).stdout == alone.replace(
        "alone/", "spread/"
    )
    assert_same_files(tmp_path / "alone", tmp_path / "spread")
    assert workers.log().count("was killed by signal") == 1, workers.log()
