"""Who goes first when the daemon's processes want more cores than there are."""

import os
from contextlib import suppress

_NICENESS = {"quality": 3, "archive": 8}  # flags wait for the next ray anyway, and a file can wait longer


def give_way(stage: str) -> None:
    """To the integrator. It holds for this thread and those that it starts later, so call it before making sockets."""
    if stage not in _NICENESS:
        return
    with suppress(OSError):
        os.nice(_NICENESS[stage])
        if stage == "archive" and hasattr(os, "SCHED_BATCH"):  # Linux: on waking, it pushes no running thread aside
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
