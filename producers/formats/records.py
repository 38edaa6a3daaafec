"""Walking a file of pulse records that has neither index nor checksum, and finding the way back after damage."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from producers.formats.findings import Findings
from producers.formats.memory import borrow

CHUNK_BYTES = 2**21
MOST_PULSES = 8192  # in a block, however short they are


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...

    def readinto(self, buffer: Any, /) -> int: ...


class Window:
    """The unread bytes of a file, a chunk at a time. Bytes that were handed out are never overwritten."""

    def __init__(self, file: Readable, chunk_bytes: int = CHUNK_BYTES) -> None:
        self._file, self._chunk_bytes = file, chunk_bytes
        self._data, self._at = np.empty(0, np.uint8), 0
        self.ended = False
        self.offset = 0

    def held(self) -> np.ndarray:
        """All that has been read ahead."""
        return self._data[self._at :]

    def peek(self, size: int, skip: int = 0) -> memoryview:
        """Fewer bytes only at the end of the file."""
        while len(self._data) - self._at < skip + size and not self.ended:
            rest = self.held()
            data = borrow(self._chunk_bytes if 2 * (skip + size) <= self._chunk_bytes else 2 * (skip + size))
            data[: len(rest)] = rest
            filled = len(rest)
            while filled < len(data) and (more := self._file.readinto(data[filled:].data)):
                filled += more
            self._data, self._at, self.ended = data[:filled], 0, filled < len(data)
        return self._data[self._at + skip : self._at + skip + size].data

    def advance(self, size: int) -> None:
        size = len(self.peek(size))
        self._at += size
        self.offset += size

    def seek(self, pattern: bytes, lead: int) -> bool:
        """Advance to `lead` bytes before the next match; without one, to the end."""
        overlap = lead + len(pattern)
        while len(self.peek(overlap + 1)) > overlap:
            found = re.compile(re.escape(pattern)).search(self._data.data, self._at + lead)
            self.advance(found.start() - lead - self._at if found else len(self._data) - self._at - overlap)
            if found:
                return True
        self.advance(overlap)
        return False


class Head(NamedTuple):
    fields: np.ndarray  # one record
    sequence: int
    header_bytes: int
    sample_bytes: int


class Records(NamedTuple):
    """Consecutive pulses of one shape."""

    headers: np.ndarray  # a record for each
    data: np.ndarray  # bytes
    starts: np.ndarray  # of each one's samples in `data`


def walk(
    window: Window,
    findings: Findings,
    parse: Callable[[memoryview], Head | None],
    parse_alike: Callable[[np.ndarray, Head], tuple[np.ndarray, np.ndarray]],
    longest_header: int,
    seek_next: Callable[[], bool],
) -> Iterator[Records]:
    """The whole records. The proof that one is whole is that another starts right after it.

    `parse` gives None unless a sound header starts the bytes; `seek_next` advances to where one might. `parse_alike`
    is the fast path: the `headers` and `starts` of as many sound records of the first one's shape as it is sure of.
    """
    head = parse(window.peek(longest_header))
    while len(window.peek(1)):
        size = head.header_bytes + head.sample_bytes if head else 0
        window.peek(longest_header, size)
        if head and len((run := _run_at_hand(window, head, parse_alike, longest_header)).starts):
            end = int(run.starts[-1]) + head.sample_bytes
            after = window.peek(longest_header, end)
            if (following := parse(after)) or not len(after):
                yield run
                window.advance(end)
                head = following
                continue
            if len(run.starts) > 1:  # the last is in doubt, and gets the care below in the next turn
                yield Records(run.headers[:-1], run.data, run.starts[:-1])
                window.advance(int(run.starts[-2]) + head.sample_bytes)
                head = parse(window.peek(longest_header))
                continue

        start, record = window.offset, window.peek(size)
        whole = head is not None and len(record) == size
        after = window.peek(longest_header, size)
        if head and whole and ((following := parse(after)) or not len(after)):
            yield _alone(head, record)
            window.advance(size)
            head = following
            continue

        following, cut_in_header = None, len(after) < longest_header
        while following is None:
            window.advance(1)
            if not seek_next():
                break
            following = parse(window.peek(longest_header))
        # If no pulse is missing, the damage was put between the two and overwrote nothing.
        in_turn = head and following and following.sequence == head.sequence + 1 and window.offset >= start + size
        if head and whole and (in_turn or (following is None and cut_in_header)):
            yield _alone(head, record)
            start += size
        if following is None and cut_in_header:
            findings.truncation(start)
        else:
            findings.damage(start, window.offset - start, "damaged pulses")
        head = following


def _run_at_hand(
    window: Window,
    first: Head,
    parse_alike: Callable[[np.ndarray, Head], tuple[np.ndarray, np.ndarray]],
    longest_header: int,
) -> Records:
    """It leaves room for the header after it, as reading on for that would move the whole run."""
    data = window.held()
    headers, starts = parse_alike(data if window.ended else data[:-longest_header], first)
    return Records(headers, data, starts)


def _alone(head: Head, record: memoryview) -> Records:
    return Records(head.fields, np.frombuffer(record, np.uint8), np.array([head.header_bytes]))
