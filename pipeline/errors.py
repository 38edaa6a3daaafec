"""Errors that users are expected to meet. Each message gives cause and cure, in one line or as SeveralLines."""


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


class SeveralLines(str):
    """A message whose line breaks are ours, and are printed as such. Text formatted from it is a plain string."""

    @classmethod
    def of(cls, *lines: str) -> "SeveralLines":
        return cls("\n".join(map(printable, lines)))

    def after(self, prefix: str) -> "SeveralLines":
        return SeveralLines(printable(prefix) + self)

    def __str__(self) -> "SeveralLines":
        """So that it stays what it is as the message of an exception or of a log record."""
        return self
