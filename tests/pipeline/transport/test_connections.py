"""Peers that come, go, hang up or never appear; and addresses that cannot be used."""

import os
import re
import socket
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zmq

from pipeline.errors import PulsewiseError, UsageError
from pipeline.model.rays import End
from pipeline.transport.publisher import Publisher
from pipeline.transport.subscriber import Subscriber
from pipeline.transport.wire import MAX_FRAME_BYTES, Encoder
from tests.support.processes import wait_until
from tests.support.signals import block, configured

PRODUCER = re.search(r"```python\n(.*?)```", (Path(__file__).parents[3] / "docs/wire.md").read_text(), re.DOTALL)[1]
TOPICS = ("pulses", "rays", "quality")


def sequences(subscriber, pause_s=0.0):
    """Of the pulses up to the end of the stream."""
    numbers = []
    while (received := subscriber.receive(20)) and received.message != End("stream"):
        numbers += received.message.pulses["sequence"].tolist()
        time.sleep(pause_s)
    assert received, f"no end of the stream, after {len(numbers)} pulses"
    return numbers


def blocks(count, pulses, gates):
    return (block(np.zeros((pulses, 2, gates), np.complex64), first=pulses * n) for n in range(count))


@pytest.mark.parametrize("longest", [False, True])  # the longest path leaves no room for a direct socket's name
def test_the_documented_producer_arrives_whole_though_it_hangs_up_on_a_full_queue(sockets, longest):
    address = sockets["transport.pulses"].ljust(len("ipc://") + 107 if longest else 0, "x")
    with Subscriber("pulses", configured({"transport.pulses": address}).transport, name="slow") as subscriber:
        for _ in range(2):
            with subprocess.Popen([sys.executable, "-c", PRODUCER, address]):
                assert sequences(subscriber, 0.005) == list(range(500))
    assert not subscriber.counts


def test_another_programs_lossless_stream_is_held_back_and_not_piled_up(sockets):
    transport, encode = configured(sockets).transport, Encoder("pulses")
    frames = encode(next(blocks(1, 16, 4096)), lossless=True, published_ns=0, number=0)  # 1 MiB
    with Subscriber("pulses", transport, name="stalled"), zmq.Context() as context, context.socket(zmq.XPUB) as plain:
        plain.setsockopt(zmq.XPUB_NODROP, 1)
        plain.sndhwm, plain.sndtimeo, plain.linger = 2, 300, 0
        plain.bind(transport.pulses)
        while plain.recv() != b"\x01pulses":
            pass
        with pytest.raises(zmq.Again):
            for _ in range(40):
                plain.send_multipart(frames, copy=False)


def test_an_oversized_frame_over_ipc_is_counted_and_the_connection_made_again(sockets):
    transport = configured(sockets).transport
    with Subscriber("pulses", transport, name="a") as ours, zmq.Context() as context, context.socket(zmq.XPUB) as plain:
        plain.linger = 0
        plain.bind(transport.pulses)
        while plain.recv() != b"\x01pulses":
            pass
        plain.send_multipart([b"pulses", np.zeros(MAX_FRAME_BYTES + 1, np.uint8)], copy=False)
        frames = Encoder("pulses")(block(), lossless=False, published_ns=0, number=0)
        wait_until(lambda: plain.send_multipart(frames) or ours.receive(0.05), 20)
    assert ours.counts == {("messages_rejected", "size"): 1}


def test_our_own_publisher_is_heard_once_after_another_programs_and_leaves_no_hidden_socket(sockets):
    transport = configured(sockets).transport

    def publish():
        with Publisher("pulses", transport) as publisher:
            for message in blocks(30, 10, 8):
                publisher.send(message, lossless=True)
                time.sleep(0.01)
            publisher.finish(lossless=True)

    threads = threading.active_count()
    with Subscriber("pulses", transport, name="a") as subscriber, ThreadPoolExecutor() as pool:
        with subprocess.Popen([sys.executable, "-c", PRODUCER, transport.pulses]):
            assert len(sequences(subscriber)) == 500
        sending = pool.submit(publish)
        assert sequences(subscriber) == list(range(300))
        sending.result()
    assert [path.name for path in Path(transport.pulses.removeprefix("ipc://")).parent.iterdir()] == ["pulses"]
    wait_until(lambda: threading.active_count() <= threads, 10)


@pytest.mark.slow
def test_a_subscriber_that_dialled_thousands_of_times_unattended_still_connects_and_closes(cli):
    """Dialling each millisecond, it passes in seconds what takes minutes: more reports than ZeroMQ's queue holds."""
    code = """if True:
        import time, zmq
        from pipeline.settings.load import load_settings
        from pipeline.transport.publisher import Publisher
        from pipeline.transport.subscriber import Subscriber

        class Hasty(zmq.Context):
            def __init__(self):
                super().__init__()
                self.setsockopt(zmq.RECONNECT_IVL, 1)

        zmq.Context, transport = Hasty, load_settings().transport
        subscriber = Subscriber("rays", transport, name="idle")
        time.sleep(5)
        with Publisher("rays", transport) as publisher:
            publisher.wait_for_subscribers()
        subscriber.close()
        subscriber.close()
    """
    assert cli.start("-c", code, program=[sys.executable]).wait(40) == 0


@pytest.mark.parametrize("topic", TOPICS)
def test_the_length_of_a_bound_queue_never_changes(sockets, topic):
    with Publisher(topic, configured(sockets).transport) as publisher:
        length = publisher._socket.sndhwm
        for message in (*blocks(150, 2, 8), *blocks(3, 32, 4096)):
            publisher.send(message)
        assert publisher._socket.sndhwm == length >= 1000


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["tcp", "ipc"])
def test_a_live_source_outlasts_subscribers_that_come_and_go(cli, sockets, scheme):
    address = (sockets if scheme == "ipc" else cli.addresses)["transport.pulses"]
    source = cli.start("simulate", "--set", f"transport.pulses={address}")
    with zmq.Context() as context:

        def subscriber():
            end = context.socket(zmq.SUB)
            end.linger = 0
            end.subscribe(b"pulses")
            end.connect(address)
            return end

        def flows():
            with subscriber() as end:
                return wait_until(lambda: source.poll() is not None or end.poll(50)) and source.poll() is None

        assert flows()
        for turn in range(200):
            ends = [subscriber() for _ in range(8)]
            time.sleep(0.001 * (1 + turn % 30))
            for end in ends:
                end.close()
        assert flows()


def test_a_stalled_subscriber_is_kept_many_small_blocks_and_few_large_ones(sockets):
    transport = configured(sockets, {"transport.queue_mb": 64}).transport
    with Publisher("pulses", transport) as publisher, Subscriber("pulses", transport, name="stalled") as stalled:
        publisher.wait_for_subscribers()
        for message in blocks(380, 8, 1000):
            publisher.send(message)
        assert all(stalled.receive(20) for _ in range(380))

        lent = []
        for message in blocks(200, 16, 4096):  # 1 MiB each
            publisher.send(message)
            lent.append(weakref.ref(message.iq))
        held = sum(array() is not None for array in lent)
        queued_bytes = sum(received.message.iq.nbytes for received in iter(lambda: stalled.receive(0.5), None))
    assert held <= 20
    assert 40 < queued_bytes / 2**20 < 64 + 16 + 16  # with the subscriber's own queue, and the kernel's


@pytest.mark.parametrize("topic", TOPICS)
@pytest.mark.parametrize("make", [Path.touch, Path.mkdir, os.mkfifo, lambda path: path.symlink_to("nowhere")])
def test_an_ipc_path_destroys_nothing(sockets, topic, make):
    path = Path(sockets[f"transport.{topic}"].removeprefix("ipc://"))
    make(path)
    before = path.lstat()
    with pytest.raises(UsageError, match=f"transport.{topic}: {path} is a .*, not a socket"):
        Publisher(topic, configured(sockets).transport)
    if not path.is_symlink():  # a subscriber may follow a link, to a socket that is yet to come
        with pytest.raises(UsageError, match="not a socket"):
            Subscriber(topic, configured(sockets).transport, name="a")
    assert path.lstat() == before


def test_a_file_with_the_direct_sockets_name_is_kept_and_messages_still_arrive(sockets):
    transport = configured(sockets).transport
    notes = Path(transport.pulses.removeprefix("ipc://")).with_name(".pulses.pw")
    notes.write_text("notes")
    with Publisher("pulses", transport) as publisher, Subscriber("pulses", transport, name="a") as subscriber:
        publisher.send(block(), lossless=True)
        assert subscriber.receive(20)
    assert notes.read_text() == "notes"


def test_another_programs_datagram_socket_is_not_taken_over(sockets):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
        other.bind(sockets["transport.rays"].removeprefix("ipc://"))
        with pytest.raises(PulsewiseError, match="in use"):
            Publisher("rays", configured(sockets).transport)


@pytest.mark.parametrize("name", ["x" * 120, "é" * 50])
def test_a_long_ipc_path_is_refused_with_the_limit(sockets, name):
    transport = configured({"transport.rays": sockets["transport.rays"] + name}).transport
    with pytest.raises(UsageError, match="at most 107"):
        Publisher("rays", transport)
    with pytest.raises(UsageError, match="at most 107"):
        Subscriber("rays", transport, name="a")


@pytest.mark.parametrize("port", [0, 65_536, 700_000])
def test_a_port_out_of_range_is_refused_with_the_limit(port):
    with pytest.raises(UsageError, match=r"65,?535"):
        configured({"transport.rays": f"tcp://127.0.0.1:{port}"})
