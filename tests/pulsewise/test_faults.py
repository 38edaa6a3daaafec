"""Real processes and sockets, and what can happen to them."""

import json
import os
import resource
import shutil
import signal
import socket
import time
from dataclasses import replace

import msgpack
import numpy as np
import psutil
import pytest
import zmq

from consumers.archive.cfradial import read_sweep
from pipeline.model.fields import Flag
from pipeline.model.rays import End
from pipeline.transport.publisher import Publisher
from pipeline.transport.wire import MAX_FRAME_BYTES, Encoder
from tests.support.processes import all_gone, stage_process, wait_until
from tests.support.signals import block, configured, turning, white

IQ = white(np.random.default_rng(0), 20, 2, 2000)


def ray(number, gates=50, **columns):
    """The block that is ray `number` of an endless scan."""
    return block(IQ[:, :, :gates], azimuth=turning(number, number + 1), first=20 * number, **columns)


def producer(cli):
    publisher = Publisher("pulses", configured(cli.addresses).transport)
    publisher.wait_for_subscribers()
    return publisher


def send(publisher, numbers, **options):
    for number in numbers:
        publisher.send(ray(number, **options))
        time.sleep(0.001)


def accounted(cli):
    samples = cli.samples()
    return sum(s.value for s in samples if s.name in ("pulsewise_pulses_total", "pulsewise_pulses_lost_total"))


def stored(folder):
    return [read_sweep(path) for path in sorted(folder.glob("cfrad.*"))]


def stop(daemon):
    daemon.terminate()
    assert daemon.wait(5) == 0
    assert "Traceback" not in daemon.log()


def test_a_producer_that_comes_late_misbehaves_and_restarts(cli, tmp_path):
    daemon = cli.daemon("--out", "out")
    with producer(cli) as publisher:
        send(publisher, [0, 1, 2, 3, 5, 5, 7, 6, 8, 9])  # lost, repeated and reordered
        for jump_s, numbers in ((3600, range(10, 20)), (-3600, range(20, 30))):
            for number in numbers:
                jumped = ray(number)
                jumped.pulses["time_ns"] += jump_s * 10**9
                publisher.send(jumped)
        wait_until(lambda: accounted(cli) == 600)
    with producer(cli) as publisher:  # without a word of farewell, and numbering from 0 again
        for number in range(10):
            publisher.send(replace(ray(number), stream=7))
        wait_until(lambda: accounted(cli) == 800)
    assert (cli.metric("pulses_lost_total", cause="gap"), cli.metric("pulses_skipped_total", cause="repeated")) == (
        40,
        40,
    )
    stop(daemon)
    sweeps = stored(tmp_path / "out")
    assert sorted(len(sweep.rays) for sweep in sweeps) == [8, 10, 10, 10]
    assert sum((sweep.flags[:, 0] & Flag.MISSING_PULSES > 0).sum() for sweep in sweeps) == 3


def test_garbage_oversized_and_future_messages_are_counted_and_the_log_stays_short(cli):
    daemon = cli.daemon("--set", "log.format=json")
    frames = Encoder("pulses")(ray(0), lossless=False, published_ns=0, number=0)
    with zmq.Context() as context, context.socket(zmq.XPUB) as raw:
        raw.linger, raw.rcvtimeo = 0, 30_000
        raw.bind(cli.addresses["transport.pulses"])

        def wait_for_subscriber():
            while raw.recv() != b"\x01pulses":
                pass

        wait_for_subscriber()
        for number in range(100):
            raw.send_multipart([b"pulses", np.random.default_rng(number).bytes(50)])
        raw.send_multipart([b"pulses", msgpack.packb({"version": 2})])
        wait_until(lambda: cli.metric("messages_rejected_total") == 101)
        raw.send_multipart([*frames[:3], bytes(MAX_FRAME_BYTES + 1)])
        wait_for_subscriber()
        raw.send_multipart(frames)
        wait_until(lambda: cli.metric("pulses_total") == 20)
    reasons = ("malformed", "version", "size")
    assert [cli.metric("messages_rejected_total", reason=reason) for reason in reasons] == [100, 1, 1]
    stop(daemon)
    lines = [json.loads(line) for line in daemon.log().splitlines()]
    assert 5 <= sum(line["level"] == "warning" and line["process"] == "integrate" for line in lines) <= 7


@pytest.mark.slow
def test_stalled_subscribers_browsers_and_archive_hold_up_nothing(cli):
    daemon = cli.daemon("--out", "out", "--set", "transport.queue_mb=32")
    archive = stage_process(daemon, "archive")
    archive.suspend()
    with zmq.Context() as context, context.socket(zmq.SUB) as stalled, producer(cli) as publisher:
        stalled.linger, stalled.rcvhwm = 0, 1
        stalled.subscribe(b"")
        stalled.connect(cli.addresses["transport.quality"])
        with socket.create_connection(("127.0.0.1", cli.http_port)) as browser:
            for first in range(0, 700, 20):
                browser.sendall(b"GET /live/rays?field=DBZH HTTP/1.1\r\nHost: x\r\n\r\n")
                for number in range(first, first + 20):
                    publisher.send(ray(number, gates=2000))
                wait_until(lambda first=first: cli.metric("pulses_total") >= 20 * (first - 5))
            wait_until(lambda: cli.metric("pulses_total") == 14_000 and cli.metric("rays_total", stage="quality") > 650)
            archive.resume()
            publisher.finish()
            stop(daemon)


@pytest.mark.slow
def test_five_times_overload_sheds_in_bounded_memory_and_recovers(cli):
    daemon = cli.daemon("--set", "transport.queue_mb=16")
    integrate = stage_process(daemon, "integrate")
    with Publisher("pulses", configured(cli.addresses, {"transport.queue_mb": 16}).transport) as publisher:
        publisher.wait_for_subscribers()
        send(publisher, range(5), gates=2000)
        wait_until(lambda: accounted(cli) == 100)
        before_mb, sent = integrate.memory_info().rss / 1e6, 5
        # Frozen for five bursts of six, the stage can take a fifth of what is offered at most.
        for burst in range(18):
            integrate.resume() if burst % 6 == 5 else integrate.suspend()
            send(publisher, range(sent, sent := sent + 60), gates=2000)
        assert integrate.memory_info().rss / 1e6 < before_mb + 100
        wait_until(lambda: cli.metric("backlog_seconds") == 0)
        send(publisher, [sent, sent + 1], gates=2000)
        publisher.send(End("sweep"))  # or the rays that wait for the next would age while the metrics are read
        wait_until(lambda: accounted(cli) == 20 * (sent + 2))
        assert cli.metric("pulses_lost_total") > 0.4 * accounted(cli)

        def late_rays():
            labels = {"stage": "integrate"}
            return cli.metric("latency_seconds_count", **labels) - cli.metric(
                "latency_seconds_bucket", le="1.0", **labels
            )

        late, lost = late_rays(), cli.metric("pulses_lost_total")
        for number in range(sent + 2, sent + 22):
            publisher.send(ray(number, gates=2000))
            time.sleep(0.02)
        wait_until(lambda: accounted(cli) == 20 * (sent + 22))
        assert (late_rays() - late <= 1, cli.metric("pulses_lost_total")) == (True, lost)


@pytest.mark.slow
def test_pulses_shed_at_the_very_end_are_counted(cli):
    daemon = cli.daemon()
    integrate = stage_process(daemon, "integrate")
    with Publisher("pulses", configured(cli.addresses, {"transport.queue_mb": 4}).transport) as publisher:
        publisher.wait_for_subscribers()
        integrate.suspend()
        send(publisher, range(100), gates=2000)
        integrate.resume()
        publisher.finish()
    wait_until(lambda: accounted(cli) == 2000, 20)
    assert cli.metric("pulses_lost_total") > 0


@pytest.mark.slow
def test_dead_and_hung_stages_are_restarted_and_every_pulse_stays_counted(cli):
    daemon = cli.daemon("--set", "daemon.hung_s=1.5")
    with producer(cli) as publisher:
        send(publisher, range(10))
        wait_until(lambda: cli.metric("noise_dbm") and accounted(cli) == 200)
        stage_process(daemon, "integrate").kill()
        wait_until(lambda: cli.metric("stage_up", stage="integrate") == 0)
        assert (cli.metric("noise_dbm"), cli.metric("pulses_total"), cli.get("/readyz")[0]) == (0, 200, 503)
        send(publisher, range(10, 20))
        publisher.wait_for_subscribers()
        send(publisher, range(20, 30))
        wait_until(lambda: accounted(cli) == 600)
        assert cli.metric("pulses_lost_total", cause="restart") > 0

        stage_process(daemon, "quality").suspend()
        wait_until(lambda: "quality is hung" in cli.get("/healthz")[1])
        wait_until(lambda: cli.metric("stage_restarts_total") == 2 and cli.get("/readyz")[0] == 200)
        rays = cli.metric("rays_total", stage="quality")
        send(publisher, range(30, 400))
        wait_until(lambda: cli.metric("rays_total", stage="quality") > rays)
    stop(daemon)


@pytest.mark.slow
def test_a_disk_that_fills_or_refuses_and_a_kill_in_mid_write(cli, tmp_path):
    daemon, out = cli.daemon("--out", "out"), tmp_path / "out"
    archive = stage_process(daemon, "archive")
    with producer(cli) as publisher:

        def scan(first, rays=10):
            for number in range(first, first + rays):
                publisher.send(ray(number, gates=2000), lossless=True)
            publisher.send(End("stream"), lossless=True)

        archive.rlimit(resource.RLIMIT_FSIZE, (100_000, resource.RLIM_INFINITY))  # writes fail as on a full disk
        scan(0)
        wait_until(lambda: cli.metric("write_errors_total") == 1)
        assert [path.name for path in out.iterdir()] == [".pulsewise-spool"]
        archive.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        shutil.rmtree(out)
        out.touch()  # nothing can be created under it, not even by root
        scan(10)
        wait_until(lambda: cli.metric("write_errors_total") == 2)
        out.unlink()
        out.mkdir()

        scan(20, rays=300)
        deadline_s = time.monotonic() + 60
        while not any(out.glob("*cfrad*")) and time.monotonic() < deadline_s:
            time.sleep(0.001)
        archive.kill()
        wait_until(lambda: cli.metric("stage_restarts_total") == 1 and cli.get("/readyz")[0] == 200)
        scan(400)
        wait_until(lambda: any(len(sweep.rays) == 10 for sweep in stored(out)))
    stop(daemon)
    assert len(stored(out)) == len(list(out.iterdir()))


@pytest.mark.parametrize("setting", ["http.listen", "transport.rays"])
def test_a_port_in_use_is_named(cli, setting):
    port = cli.http_port if setting == "http.listen" else int(cli.addresses[setting].rpartition(":")[2])
    with socket.create_server(("127.0.0.1", port)):
        (line,) = cli("run", code=1).stderr.splitlines()
    assert line.endswith(f"Address already in use; set {setting}")


@pytest.mark.slow
@pytest.mark.parametrize("how", ["terminate", "ctrl-c", "kill"])
def test_stopping_flushes_the_open_sweep_and_leaves_no_child(cli, tmp_path, how):
    daemon = cli.daemon("--source", "simulate", "--out", "out")
    children = psutil.Process(daemon.pid).children(recursive=True)
    wait_until(lambda: cli.metric("rays_total", stage="quality") > 3)
    os.killpg(daemon.pid, signal.SIGINT) if how == "ctrl-c" else getattr(daemon, how)()
    assert daemon.wait(5) == (-9 if how == "kill" else 0)
    wait_until(lambda: all_gone(children), 5 if how == "kill" else 0)
    (sweep,) = stored(tmp_path / "out")
    assert len(sweep.rays) > 3
    assert "Traceback" not in daemon.log()


def test_systemd_hears_of_readiness_and_life(cli, sockets):
    cli.environment["NOTIFY_SOCKET"] = sockets["transport.rays"].removeprefix("ipc://")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(cli.environment["NOTIFY_SOCKET"])
        systemd.settimeout(90)
        cli.start("run")
        assert set(iter(lambda: systemd.recv(99), b"READY=1")) == {b"WATCHDOG=1"}
        assert systemd.recv(99) == b"WATCHDOG=1"
