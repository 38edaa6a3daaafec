import os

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


def rewritten(change):
    return lambda path, text: path.write_text(change(text))


@pytest.mark.parametrize("name", ["publisher.key_secret", "subscriber.key", "subscriber.key_secret", "publisher.key"])
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path, _: None, "is missing"),
        (lambda path, _: path.mkdir(), "is not a file"),
        (lambda path, _: os.mkfifo(path), "is not a file"),
        (lambda path, _: path.symlink_to(path), "Too many levels"),
        (rewritten(lambda text: ""), "is damaged"),
        (rewritten(lambda text: text[:-20]), "is damaged"),
        (rewritten(lambda text: text[:-4] + '~~"\n'), "is damaged"),
        (rewritten(lambda text: text[:-42] + "#" * 40 + '"\n'), "is damaged"),
    ],
)
def test_a_key_file_that_cannot_be_used_is_named_with_the_cause(cli, tmp_path, name, spoil, cause):
    make_keys(tmp_path)
    text = (tmp_path / name).read_text()
    (tmp_path / name).unlink()
    spoil(tmp_path / name, text)
    transport = configured(cli.addresses, {"transport.keys": str(tmp_path)}).transport
    with pytest.raises(UsageError, match=f"{name}:? {cause}"):
        if name in ("publisher.key_secret", "subscriber.key"):
            Publisher("pulses", transport)
        else:
            Subscriber("pulses", transport, name="a")


def test_a_key_that_this_user_may_not_read_is_not_called_missing(cli, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")  # as root, no mode of the file would do

    make_keys(tmp_path)
    monkeypatch.setattr("zmq.auth.load_certificate", refuse)
    with pytest.raises(UsageError, match=r"cannot read .*subscriber\.key_secret: Permission denied"):
        Subscriber("pulses", configured(cli.addresses, {"transport.keys": str(tmp_path)}).transport, name="a")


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
