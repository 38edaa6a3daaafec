"""What went wrong while reading."""

import logging
from typing import Any

from pydantic import ValidationError

from pipeline.errors import PulsewiseError
from pipeline.model.radar import Radar

log = logging.getLogger(__name__)


class FormatError(PulsewiseError):
    """The bytes are not what the format demands."""


class Findings:
    """Counts and reports the parts of one source that had to be skipped."""

    def __init__(self, source: str, *, quiet: bool = False) -> None:
        self.source, self._quiet = source, quiet
        self._first_cause = ""
        self.damaged_places = 0
        self.skipped_bytes = 0
        self.truncated = False
        self._told: set[str] = set()

    def damage(self, offset: int, size: int, cause: str) -> None:
        self.damaged_places += 1
        self.skipped_bytes += size
        self._first_cause = self._first_cause or f" ({cause})"
        if not self._quiet:
            log.warning("%s: skipped %d bytes at offset %d: %s", self.source, size, offset, cause)

    def over_limit(self, cause: str) -> None:
        """What passes a limit is skipped like damage, but the user must not go looking for damage."""
        self._first_cause = f" ({cause})"
        self.note(cause)

    def first_cause(self) -> str:
        return self._first_cause

    def truncation(self, offset: int, cause: str = "the last pulse is incomplete") -> None:
        if not self.truncated and not self._quiet:
            log.warning("%s: truncated at offset %d: %s", self.source, offset, cause)
        self.truncated = True

    def note(self, text: str) -> None:
        if text not in self._told and len(self._told) < 100 and not self._quiet:
            self._told.add(text)
            log.warning("%s: %s", self.source, text)

    def radar(self, **stated: Any) -> Radar:
        """A radar from a file's values. One that cannot be true becomes unknown."""
        try:
            return Radar(**stated)
        except ValidationError as error:
            absurd = sorted({str(problem["loc"][0]) for problem in error.errors()})
        self.note(f"ignored impossible values of {', '.join(absurd)}")
        return Radar(**{key: value for key, value in stated.items() if key not in absurd})
