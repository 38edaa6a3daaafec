"""CURVE encryption and authentication for TCP sockets."""

import ipaddress
import logging
import os
import stat
import struct
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import zmq
from zmq.utils import z85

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
    for path in (folder / "subscriber.key", *folder.glob("*.key")):  # the authenticator would fail without a word
        _load(path)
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
        if not stat.S_ISREG(path.stat().st_mode):
            raise UsageError(f"transport.keys: {path} is not a file; `pulsewise keys` makes the keys")
        public, private = load_certificate(path)
    except FileNotFoundError:
        raise UsageError(f"transport.keys: {path} is missing; `pulsewise keys` makes the keys") from None
    except OSError as error:
        cure = "; this user needs the right to read it" if isinstance(error, PermissionError) else ""
        raise UsageError(f"transport.keys: cannot read {path}: {error.strerror}{cure}") from None
    except (ValueError, IndexError):
        public, private = b"", None
    if not _is_key(public) or (secret and not (private and _is_key(private) and zmq.curve_public(private) == public)):
        raise UsageError(f"transport.keys: {path} is damaged or is no key; copy it again, or see `pulsewise keys`")
    return _KeyPair(public, private or b"")


def _is_key(text: bytes) -> bool:
    try:
        return len(text) == _KEY_CHARACTERS and bool(z85.decode(text))
    except (KeyError, ValueError, struct.error):
        return False
