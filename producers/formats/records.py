"""Walking a file of pulse records that has neither index nor checksum, and finding the way back after damage."""

from collections.abc import Callable, Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

from producers.formats.findings import Findings

CHUNK_BYTES = 2**21
H = TypeVar("H")


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Window:
    """The unread bytes of a file, of which only as many are held as were asked for."""

    def __init__(self, file: Readable) -> None:
        self._file = file
        self._data, self._at = b"", 0
        self._ended = False
        self.offset = 0

    def peek(self, size: int, skip: int = 0) -> memoryview:
        """Fewer bytes only at the end of the file."""
        while len(self._data) - self._at < skip + size and not self._ended:
            more = self._file.read(max(CHUNK_BYTES, skip + size - len(self._data) + self._at))
            self._data, self._at, self._ended = self._data[self._at :] + more, 0, not more
        return memoryview(self._data)[self._at + skip : self._at + skip + size]

    def advance(self, size: int) -> None:
        size = len(self.peek(size))
        self._at += size
        self.offset += size

    def seek(self, pattern: bytes, lead: int) -> bool:
        """Advance to `lead` bytes before the next match; without one, to the end."""
        overlap = lead + len(pattern)
        while len(self.peek(overlap + 1)) > overlap:
            found = self._data.find(pattern, self._at + lead)
            self.advance(found - lead - self._at if found >= 0 else len(self._data) - self._at - overlap)
            if found >= 0:
                return True
        self.advance(overlap)
        return False


class Head(NamedTuple, Generic[H]):
    fields: H
    sequence: int
    header_bytes: int
    sample_bytes: int


def walk(
    window: Window,
    findings: Findings,
    parse: Callable[[memoryview], Head[H] | None],
    longest_header: int,
    seek_next: Callable[[], bool],
) -> Iterator[tuple[H, memoryview]]:
    """Each whole record's header and samples. The proof that one is whole is that another starts right after it.

    `parse` gives None unless a sound header starts the bytes; `seek_next` advances to where one might.
    """
    head = parse(window.peek(longest_header))
    while len(window.peek(1)):
        start, size = window.offset, head.header_bytes + head.sample_bytes if head else 0
        record = window.peek(size)
        whole = head is not None and len(record) == size
        after = window.peek(longest_header, size)
        if head and whole and ((following := parse(after)) or not len(after)):
            yield head.fields, record[head.header_bytes :]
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
            yield head.fields, record[head.header_bytes :]
            start += size
        if following is None and cut_in_header:
            findings.truncation(start)
        else:
            findings.damage(start, window.offset - start, "damaged pulses")
        head = following


def runs(records: Iterator[tuple[H, memoryview]], key: Callable[[H], object]) -> Iterator[tuple[list[H], bytes]]:
    """Consecutive records of one shape, about a megabyte at a time, with their samples joined."""
    headers: list[H] = []
    samples: list[memoryview] = []
    for header, data in records:
        if headers and (key(header) != key(headers[0]) or len(samples) * max(len(data), 1024) >= CHUNK_BYTES):
            yield headers, b"".join(samples)
            headers, samples = [], []
        headers.append(header)
        samples.append(data)
    if headers:
        yield headers, b"".join(samples)
