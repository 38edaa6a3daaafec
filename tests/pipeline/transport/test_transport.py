import time
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest

from pipeline.errors import PulsewiseError
from pipeline.model.rays import End
from pipeline.transport.publisher import Publisher
from pipeline.transport.subscriber import Subscriber
from pipeline.transport.wire import Decoder, Encoder, RejectedError
from tests.support.signals import block, configured, rays_of, sweeps_of, turning, white

BLOCK = block(white(np.random.default_rng(0), 40, 2, 8), azimuth=turning(0, 2))


def encoded(message):
    return Encoder("pulses")(message, lossless=False, published_ns=5, number=0)


def test_pulses_cross_the_wire_without_a_copy():
    copy = Decoder()(encoded(BLOCK)).message
    assert (copy.radar, copy.gates, copy.published_ns) == (BLOCK.radar, BLOCK.gates, 5)
    assert copy.pulses.tobytes() == BLOCK.pulses.tobytes()
    assert np.shares_memory(copy.iq, BLOCK.iq)


def test_rays_and_sweeps_cross_the_wire():
    ray, sweep = rays_of([BLOCK])[0], sweeps_of([BLOCK])[0]
    ray_copy, sweep_copy = (Decoder()(encoded(message)).message for message in (ray, sweep))
    assert (ray_copy.sweep, ray_copy.azimuth_deg, sweep_copy.info) == (ray.sweep, ray.azimuth_deg, sweep.info)
    np.testing.assert_array_equal(ray_copy.values, ray.values)
    np.testing.assert_equal(sweep_copy.fields, sweep.fields)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"version": 2}, "version"),
        ({"version": None}, "malformed"),
        ({"kind": "other"}, "malformed"),
        ({"encoding": "int16"}, "malformed"),
        ({"gates": {"count": 9, "first_m": 0, "spacing_m": 1}}, "malformed"),
        ({"gates": {"count": 8, "first_m": 0, "spacing_m": -1}}, "malformed"),
        ({"radar": {"wavelength_m": float("nan")}}, "malformed"),
        ({"padding": "x" * 70_000}, "size"),
    ],
)
def test_a_header_that_does_not_hold_is_rejected(change, reason):
    frames = encoded(BLOCK)
    frames[1] = msgpack.packb(msgpack.unpackb(frames[1]) | change)
    with pytest.raises(RejectedError) as caught:
        Decoder()(frames)
    assert caught.value.reason == reason


def test_one_decoder_follows_headers_that_repeat_change_and_only_seem_to_repeat():
    decode, frames = Decoder(), encoded(BLOCK)
    header = msgpack.unpackb(frames[1])
    other = header["radar"] | {"name": "OTHER"}
    disguised = header | {"radar": other, "note": msgpack.packb(header["radar"])}  # ends with the usual bytes
    nested = header | {"radar": other, "note": {"radar": header["radar"]}}
    headers = [header, header, disguised, header, nested, header | {"radar": other}, dict(reversed(header.items()))]
    names = [decode([frames[0], msgpack.packb(one), *frames[2:]]).message.radar.name for one in headers]
    assert names == [one["radar"]["name"] for one in headers]


def drain(subscriber, pause_s=0.0):
    messages = []
    while (received := subscriber.receive(20)).message != End("stream"):
        messages.append(received.message)
        time.sleep(pause_s)
    return messages


def big_blocks(count):
    iq = np.zeros((16, 2, 2000), np.complex64)
    return (block(iq, first=16 * number) for number in range(count))


def test_lossless_waits_for_a_late_and_slow_subscriber(sockets):
    transport = configured(sockets, {"transport.queue_mb": 2}).transport

    def publish():
        with Publisher("pulses", transport) as publisher:
            for message in big_blocks(150):
                publisher.send(message, lossless=True)
            publisher.finish(lossless=True)

    with ThreadPoolExecutor() as pool:
        sending = pool.submit(publish)
        time.sleep(0.3)
        with Subscriber("pulses", transport, name="slow") as subscriber:
            received = drain(subscriber, 0.003)
        sending.result()
    assert [message.pulses["sequence"][0] for message in received] == list(range(0, 2400, 16))


def test_live_sheds_for_a_stalled_subscriber_only_and_holds_a_bounded_queue(sockets):
    transport = configured(sockets, {"transport.queue_mb": 8}).transport
    with (
        Publisher("pulses", transport, subscribers=2) as publisher,
        Subscriber("pulses", transport, name="stalled") as stalled,
        Subscriber("pulses", transport, name="keen") as keen,
    ):
        publisher.wait_for_subscribers()
        for message in big_blocks(300):
            publisher.send(message)
            heard = []
            while len(heard) < len(message):  # once a queue is long, blocks are cut small
                heard += keen.receive(20).message.pulses["sequence"].tolist()
            assert heard == message.pulses["sequence"].tolist()
        queued = [received.message.iq.nbytes for received in iter(lambda: stalled.receive(0.5), None)]
        publisher.send(BLOCK)
        sent = stalled.receive(20).envelope.number
    assert 0 < sum(queued) < 25e6
    assert stalled.counts["messages_lost",] == sent - len(queued)


def test_an_ipc_address_in_use_is_not_taken_over(sockets):
    transport = configured(sockets).transport
    with Publisher("rays", transport), pytest.raises(PulsewiseError, match=r"in use; set transport\.rays"):
        Publisher("rays", transport)
