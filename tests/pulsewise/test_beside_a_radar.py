"""A daemon on an IWRF feed that goes on whatever happens to the daemon."""

import os
import signal
import time

import psutil
import pytest

from tests.support.processes import all_gone, stage_process, wait_until
from tests.support.scanning_radar import ScanningRadar
from tests.support.signals import configured
from tests.support.witness import Witness, audit

pytestmark = pytest.mark.slow


@pytest.fixture
def radar():
    with ScanningRadar(rays=15, gates=40) as scanning:
        yield scanning


def scan(radar, sweeps):
    wanted = radar.sweeps + sweeps
    wait_until(lambda: radar.sweeps >= wanted)


@pytest.mark.parametrize("kind", ["cfradial", "odim"])
def test_no_finished_sweep_is_lost_to_a_kill_of_any_stage_or_of_all(cli, radar, tmp_path, kind):
    arguments = ("--source", radar.address, "--out", "out", "--format", kind)
    with Witness(configured(cli.addresses).transport) as witness:
        daemon = cli.daemon(*arguments)
        for restarts, name in enumerate(("quality", "archive", "integrate"), 1):
            scan(radar, 3)
            stage_process(daemon, name).kill()
            wait_until(lambda n=restarts: cli.metric("stage_restarts_total") == n and cli.get("/readyz")[0] == 200)
        assert cli.metric("sweeps_recovered_total") and cli.metric("messages_lost_total", stage="quality")
        scan(radar, 4)
        finished = list(witness.finished)
        with radar.held():
            time.sleep(3)
            children = psutil.Process(daemon.pid).children()
            os.killpg(daemon.pid, signal.SIGKILL)
            wait_until(lambda: all_gone(children))
            daemon = cli.daemon(*arguments)
            wait_until(lambda: audit(finished, tmp_path / "out") == ([], 0), 40)  # without one new pulse
    daemon.terminate()
    assert daemon.wait(10) == 0
    assert len(finished) > 10 and not list((tmp_path / "out").glob(".*"))


def test_sighup_to_the_group_reloads_and_a_restarted_stage_keeps_the_new_settings(cli, radar, tmp_path):
    config = tmp_path / "site.toml"
    config.write_text('[noise]\nsource = "calibration"\n')
    daemon = cli.daemon("--source", radar.address, "--config", config)
    for text, said in (("calibration.noise_h_dbm = -77\n" + config.read_text(), "from unset to -77"), ("[", "TOML")):
        config.write_text(text)
        os.killpg(daemon.pid, signal.SIGHUP)
        wait_until(lambda said=said: said in daemon.log())
        wait_until(lambda: cli.metric("noise_dbm", channel="h") == pytest.approx(-77))
    assert cli.metric("stage_restarts_total") == 0
    stage_process(daemon, "integrate").kill()
    wait_until(lambda: cli.metric("stage_restarts_total") and cli.metric("noise_dbm"))
    assert cli.metric("noise_dbm", channel="h") == pytest.approx(-77)


def test_pauses_kill_nothing_and_a_restarted_source_counts_what_it_missed(cli, radar, tmp_path):
    with radar.held():
        daemon = cli.daemon("--source", radar.address, "--out", "out", "--set", "daemon.hung_s=2")
        wait_until(lambda: cli.metric("feed_connections_total"))
    scan(radar, 2)
    os.killpg(daemon.pid, signal.SIGSTOP)
    time.sleep(5)
    daemon.send_signal(signal.SIGCONT)
    time.sleep(0.2)
    os.killpg(daemon.pid, signal.SIGCONT)
    scan(radar, 2)
    assert (cli.metric("stage_restarts_total"), cli.metric("pulses_lost_total")) == (0, 0)

    daemon.send_signal(signal.SIGSTOP)  # long enough for the reports of the stages to fill their lines
    time.sleep(12)
    files = len(list((tmp_path / "out").glob("*.nc")))
    wait_until(lambda: len(list((tmp_path / "out").glob("*.nc"))) > files + 3, 20)
    daemon.send_signal(signal.SIGCONT)

    stage_process(daemon, "source").kill()
    wait_until(lambda: cli.metric("pulses_lost_total"))
    with radar.held():
        sent = radar.sent - radar.first_heard
        wait_until(lambda: cli.metric("pulses_total") + cli.metric("pulses_lost_total") == sent, 20)


def test_health_follows_the_disk(cli, radar, tmp_path):
    cli.daemon("--source", radar.address, "--out", "out", "--format", "odim")
    with radar.held():
        time.sleep(1)
        (tmp_path / "out").rename(tmp_path / "away")
        (tmp_path / "out").touch()
    wait_until(lambda: cli.get("/healthz")[0] == 503 and cli.metric("spool_errors_total"))
    assert "archive: cannot write" in cli.get("/healthz")[1]
    (tmp_path / "out").unlink()
    wait_until(lambda: cli.get("/healthz")[0] == 200)


def test_a_finite_run_ends_though_nobody_listens(cli):
    settings = ("http.listen=off", "simulator.scan=rhi", "simulator.angles_deg=295", "simulator.volumes=1")
    cli("run", "--source", "simulate", "--speed", "max", *(word for one in settings for word in ("--set", one)))
