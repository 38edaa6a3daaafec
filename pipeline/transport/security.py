"""CURVE encryption and authentication for TCP sockets."""

import ipaddress
import logging
import os
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import zmq

from pipeline.errors import PulsewiseError, UsageError

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

log = logging.getLogger(__name__)

_KEY_CHARACTERS = 40  # a CURVE key of 32 bytes, as Z85 text
_OWNER_ONLY_UMASK = 0o077  # nobody else may read a secret key


class _KeyPair(NamedTuple):
    public: bytes
    secret: bytes  # empty where the file holds only the public key


def is_loopback(address: str) -> bool:
    """Of HOST:PORT, with or without tcp:// before it."""
    host = address.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def warn_if_exposed(endpoint: str, keys: str | None) -> None:
    if endpoint.startswith("tcp://") and not keys and not is_loopback(endpoint):
        log.warning("%s can cross hosts, unencrypted and open to anyone; see `pulsewise keys`", endpoint)


def make_keys(folder: Path) -> None:
    from zmq.auth import create_certificates

    if any(folder.glob("*.key*")):
        raise UsageError(f"{folder} already holds keys; choose another folder")
    mask = os.umask(_OWNER_ONLY_UMASK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for role in ("publisher", "subscriber"):
            create_certificates(folder, role)
    except OSError as error:
        raise PulsewiseError(f"cannot write to {folder}: {error.strerror}") from None
    finally:
        os.umask(mask)


def secure_publisher(socket: zmq.Socket, folder: Path) -> "ThreadAuthenticator":
    """Admit the subscribers whose public keys lie in the folder. Stop the result before closing the context."""
    from zmq.auth.thread import ThreadAuthenticator

    socket.curve_publickey, socket.curve_secretkey = _load(folder / "publisher.key_secret", secret=True)
    socket.curve_server = True
    socket.zap_domain = b"pulsewise"
    _load(folder / "subscriber.key")
    authenticator = ThreadAuthenticator(socket.context)
    authenticator.start()
    authenticator.configure_curve(domain="pulsewise", location=folder)
    return authenticator


def secure_subscriber(socket: zmq.Socket, folder: Path) -> None:
    socket.curve_publickey, socket.curve_secretkey = _load(folder / "subscriber.key_secret", secret=True)
    socket.curve_serverkey = _load(folder / "publisher.key").public


def _load(path: Path, *, secret: bool = False) -> _KeyPair:
    from zmq.auth import load_certificate

    try:
        public, private = load_certificate(path)
        if len(public) == _KEY_CHARACTERS and (not secret or len(private or b"") == _KEY_CHARACTERS):
            return _KeyPair(public, private or b"")
    except (OSError, ValueError):
        pass
    raise UsageError(f"transport.keys: {path} is missing or is no key; `pulsewise keys` makes them")
