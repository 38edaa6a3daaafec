import pytest

from pipeline.errors import UsageError
from pipeline.transport.publisher import Publisher
from pipeline.transport.security import make_keys, warn_if_exposed
from pipeline.transport.subscriber import Subscriber
from tests.support.signals import block, configured


def test_only_a_subscriber_with_the_keys_hears_anything(cli, tmp_path, caplog):
    cli("keys", "ours")
    assert {path.stat().st_mode & 0o077 for path in (tmp_path / "ours").iterdir()} == {0}
    make_keys(tmp_path / "theirs")
    (tmp_path / "theirs/publisher.key").write_bytes((tmp_path / "ours/publisher.key").read_bytes())
    ours, theirs, none = (
        configured(cli.addresses, {"transport.keys": keys}).transport
        for keys in (str(tmp_path / "ours"), str(tmp_path / "theirs"), None)
    )
    with (
        Publisher("pulses", ours) as publisher,
        Subscriber("pulses", theirs, name="other") as other,
        Subscriber("pulses", none, name="plain") as plain,
        Subscriber("pulses", ours, name="keyed") as keyed,
    ):
        publisher.wait_for_subscribers()
        for _ in range(3):
            publisher.send(block())
            assert keyed.receive(20) is not None
            assert (other.receive(0.2), plain.receive(0.2)) == (None, None)
    assert "the same transport.keys" in caplog.text
    assert not other.counts + plain.counts


def test_keys_are_never_replaced_and_missing_ones_are_named(cli, tmp_path):
    make_keys(tmp_path / "k")
    with pytest.raises(UsageError, match="already holds keys"):
        make_keys(tmp_path / "k")
    with pytest.raises(UsageError, match=r"publisher\.key_secret is missing"):
        Publisher("pulses", configured(cli.addresses, {"transport.keys": str(tmp_path)}).transport)


@pytest.mark.parametrize(
    ("endpoint", "keys", "warns"),
    [
        ("tcp://*:1", None, True),
        ("tcp://radar:1", None, True),
        ("tcp://radar:1", "k", False),
        ("tcp://127.0.0.1:1", None, False),
        ("tcp://[::1]:1", None, False),
        ("ipc://x", None, False),
    ],
)
def test_the_warning_for_sockets_that_cross_hosts(caplog, endpoint, keys, warns):
    warn_if_exposed(endpoint, keys)  # only reads the text
    assert bool(caplog.text) == warns
