"""A sweep's fields under our names, and the others as copies."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.model.rays import Sweep
from producers.volumes.limits import guarded
from producers.volumes.names import MOMENTS, candidates, copy_name, given_name

_EXACT_IN_FLOAT32 = 2**24


def with_our_names(
    sweep: Sweep, given: Mapping[str, str], aliases: Mapping[str, Sequence[str]], note: Callable[[str], None]
) -> tuple[Sweep, dict[str, str]]:
    """Also gives, by each name in the result, the name in the file. `given` is the setting `input.field_names`.

    Of several versions of a moment, the best that has values is taken, and the others are copied.
    """
    left = dict(sweep.fields)
    attributes = {name: sweep.attributes.get(name, {}) for name in left}
    chosen = {ours: theirs for ours, name in given.items() if (theirs := given_name(name, attributes))}
    fields, sources = {}, {}
    kinds: dict[str, str] = {}  # which moment each field is a version of
    for ours in MOMENTS:
        others = [name for name in candidates(ours, attributes, aliases.get(ours, ())) if name not in chosen.values()]
        kinds |= dict.fromkeys(others, ours)
        wanted = [chosen[ours]] if ours in chosen else [] if ours in given else others
        for theirs in sorted((name for name in wanted if name in left), key=lambda name: np.isnan(left[name]).all()):
            values = _checked(theirs, left.pop(theirs), ours, note)
            if values is not None:
                fields[ours], sources[ours] = values, theirs
                break
    copied = {}
    for theirs, stored in left.items():
        values = _checked(theirs, stored, kinds.get(theirs), note)
        if values is not None and _loses_digits(stored, values):
            note(f"the field {theirs} holds whole numbers too long for float32, and is left out")
        elif values is not None:
            name = copy_name(theirs, fields)
            fields[name], sources[name], copied[name] = values, theirs, attributes[theirs]
    return replace(sweep, fields=fields, attributes=copied), sources


def _checked(theirs: str, values: np.ndarray, ours: str | None, note: Callable[[str], None]) -> np.ndarray | None:
    verdict = guarded(values, ours)
    if verdict.words:
        note(f"the field {theirs} {verdict.words}")
    return None if verdict.values is None else verdict.values.astype(np.float32, copy=False)


def _loses_digits(stored: np.ndarray, values: np.ndarray) -> bool:
    """Bit masks and counters must be exact, where a measurement need not be."""
    large = np.abs(values) >= _EXACT_IN_FLOAT32
    return bool((stored[large] != values[large]).any() and np.array_equal(stored, np.rint(stored), equal_nan=True))
