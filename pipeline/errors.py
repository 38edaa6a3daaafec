"""Errors that users are expected to meet. Each message is one line with cause and cure."""


class PulsewiseError(Exception):
    """Bad data, or a failure outside the program."""

    exit_code = 1


class UsageError(PulsewiseError):
    """A wrong option or setting."""

    exit_code = 2


class UnsupportedError(PulsewiseError):
    """Sound data in a mode that would be processed wrongly."""


def printable(text: object) -> str:
    """Escape control characters, so that a user's text cannot forge a log line or drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
