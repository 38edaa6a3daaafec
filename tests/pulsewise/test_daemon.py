import re
import sys
from pathlib import Path

import pytest

from consumers.archive.cfradial import read_sweep
from tests.support.processes import wait_until
from tests.support.signals import assert_same_sweeps

DOCS = Path(__file__).parents[2] / "docs"


def stored(folder):
    return [read_sweep(path) for path in sorted(folder.glob("cfrad.*.nc"))]


def test_replay_run_and_process_give_the_same_values(cli, shared, tmp_path):
    file = shared / "pulses/corozal_wedge.iwrf_ts"
    cli("process", file, "--out", "offline")
    cli("run", "--source", file, "--out", "direct")
    replay = cli.start("replay", file, "--speed", "20")  # first, so that it has to wait
    daemon = cli.daemon("--out", "replayed")
    assert replay.wait(60) == 0
    wait_until(lambda: cli.metric("files_written_total") == 2 and cli.metric("rays_total") == 180)
    assert_same_sweeps(stored(tmp_path / "offline"), stored(tmp_path / "direct"), packed=True)
    assert_same_sweeps(stored(tmp_path / "offline"), stored(tmp_path / "replayed"), packed=True)

    assert (cli.metric("pulses_total"), cli.metric("pulses_lost_total")) == (2880, 0)
    assert cli.metric("latency_seconds_count", stage="quality") == 60
    assert 0 < cli.metric("gates_flagged_total", flag="nbf_rhohv") < cli.metric("gates_total")
    assert -79 < cli.metric("noise_dbm", channel="v") < -77
    assert cli.metric("busy_seconds_total", stage="integrate") > 0
    assert cli.metric("last_pulse_timestamp_seconds") > 1.7e9
    daemon.terminate()
    assert daemon.wait(30) == 0


@pytest.mark.slow
def test_stages_run_alone_and_lose_nothing(cli, tmp_path):
    for name in ("integrate", "quality"):
        cli.start("stage", name, "--set", "http.listen=off")
    cli.start("stage", "archive", "--out", "out")
    cli("simulate", "--scan", "rhi", "--volumes", "1", "--speed", "max")
    wait_until(lambda: cli.metric("files_written_total") == 3)
    assert [(s.info.mode, len(s.rays)) for s in stored(tmp_path / "out")] == [("rhi", 30)] * 3


def test_the_producer_and_subscriber_of_the_wire_page(cli, tmp_path):
    examples = re.findall(r"```python\n(.*?)```", (DOCS / "wire.md").read_text(), re.DOTALL)
    for name, code in zip(("producer.py", "subscriber.py"), examples, strict=True):
        assert len([line for line in code.splitlines() if line]) <= 20
        (tmp_path / name).write_text(code)
    cli.start("stage", "integrate")  # the subscriber is its only one, so a lossless stream waits for it
    subscriber = cli.start("subscriber.py", cli.addresses["transport.rays"], program=[sys.executable])
    cli("producer.py", cli.addresses["transport.pulses"], program=[sys.executable])
    lines = subscriber.communicate(timeout=60)[0].splitlines()
    assert len(lines) == 10
    assert all(line.endswith("5.0 m/s") for line in lines)
