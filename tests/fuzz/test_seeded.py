import logging

import numpy as np
import pytest

from tests.fuzz.targets import TARGETS

NASTY = [
    bytes(4),
    b"\xff" * 4,
    b"\xff\xff\xff\x7f",
    b"\x00\x00\xc0\x7f",
    b"\x00\x00\x80\x7f",
    b"\x01\0\0\0",
    b"9999",
    b"-1\n",
]


@pytest.mark.parametrize("name", TARGETS)
@pytest.mark.filterwarnings("error")
def test_mutated_input_is_processed_or_refused(name, caplog):
    """The targets let only a PulsewiseError pass."""
    caplog.set_level(logging.ERROR)
    target, seeds = TARGETS[name]
    rng, failures = np.random.default_rng(0), []
    for number in range(1500):
        data = bytearray(seeds[number % len(seeds)])
        telling = np.flatnonzero(np.frombuffer(bytes(data), np.uint8))
        for at in rng.choice(telling, rng.integers(1, 5)):
            change = [rng.bytes(1), NASTY[rng.integers(len(NASTY))]][rng.integers(2)]
            at -= at % 4 * rng.integers(2)
            data[at : at + (len(change) if rng.random() < 0.95 else rng.integers(300))] = change
        try:
            target(bytes(data))
        except Exception as error:
            failures.append((number, repr(error)))
    assert failures == []
