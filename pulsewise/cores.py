"""How many cores there are to work with."""

import os


def usable_cores() -> int:
    """Those that this process may run on, as `taskset` or a container's CPU set leaves them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
