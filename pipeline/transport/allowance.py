"""Keeping a queue of pulses within its bytes, though ZeroMQ counts only messages.

That count is set once, before binding: changing it while a subscriber leaves can crash libzmq 4.3.5. It allows for
small blocks. Large blocks, which cost less to handle, have a share of the queue that is counted here in bytes.
"""

import weakref
from collections import deque

import numpy as np
import zmq

BLOCK_BYTES = 2**20  # larger blocks of pulses are always cut
SMALL_BLOCK_BYTES = 2**17  # allowed for in a queue, per block
RAY_BYTES = 2**18  # allowed for in a queue, per ray
_LARGE_SHARE = 0.25  # of the queue
_SHORTEST_QUEUE = 2  # messages: one on its way and one waiting


def queue_length(topic: str, queue_bytes: float) -> int:
    """In messages, for each subscriber."""
    length = queue_bytes * (1 - _LARGE_SHARE) / SMALL_BLOCK_BYTES if topic == "pulses" else queue_bytes / RAY_BYTES
    return max(_SHORTEST_QUEUE, int(length))


class LargeBlocks:
    """The bytes of large blocks that wait for any subscriber. ZeroMQ holds one copy for them all."""

    def __init__(self, queue_bytes: float) -> None:
        self._most_bytes = max(queue_bytes * _LARGE_SHARE, _SHORTEST_QUEUE * BLOCK_BYTES)
        self._held_bytes = 0
        self._released: deque[int] = deque()  # sizes; pyzmq's own thread appends them

    def have_room(self) -> bool:
        while self._released:
            self._held_bytes -= self._released.popleft()
        return self._held_bytes < self._most_bytes

    def lend(self, samples: np.ndarray) -> zmq.Frame:
        """A frame that counts until ZeroMQ has sent or shed it."""
        view = samples.view()
        self._held_bytes += view.nbytes
        weakref.finalize(view, self._released.append, view.nbytes)
        return zmq.Frame(view, copy=False)
