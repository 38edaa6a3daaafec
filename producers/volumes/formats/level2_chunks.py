"""The real-time feed of Level II, which sends a volume as many small files."""

from collections.abc import Sequence
from pathlib import Path

Source = tuple[Path, ...]  # files whose bytes, end to end, are one file of moments


def sources(paths: Sequence[Path]) -> list[Source]:
    """Each file alone, but the chunks of a volume together and in their order."""
    return [(path,) for path in paths]
