"""`compile`."""

import atexit
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pipeline.errors import PulsewiseError
from pulsewise.compile_notice import notice
from pulsewise.cores import usable_cores

PACKAGES = ("pipeline", "producers", "consumers", "pulsewise")


def compile() -> None:
    """Compile the kernels ahead, so that the first run is quick.

    Examples:
        pulsewise compile
    """
    import compileall

    started_s = time.monotonic()
    for package in PACKAGES:  # a folder that cannot be written costs only time
        compileall.compile_dir(Path(__file__).parents[2] / package, quiet=2)
    with tempfile.TemporaryDirectory(prefix="pulsewise-") as folder:
        if usable_cores() > 1:
            _rehearse(["pulses", "rays"], Path(folder))
        else:
            _rehearse(["pulses"], Path(folder))
            _rehearse(["rays"], Path(folder))
        _rehearse(["files"], Path(folder))
    if notice.count:
        print(f"Compiled {notice.count} kernels in {time.monotonic() - started_s:.0f} s.")
    else:
        print("The kernels are compiled already.")


def _rehearse(parts: list[str], folder: Path) -> None:
    """Each in a process of its own, because Numba compiles in one thread at a time."""
    reading, writing = os.pipe()
    # In a session of their own they do not get the terminal's Ctrl-C, and so print no traceback.
    children = [
        subprocess.Popen(
            [sys.executable, "-P", "-m", "pulsewise.rehearsal", part, folder], stdout=writing, start_new_session=True
        )
        for part in parts
    ]
    os.close(writing)

    def stop() -> None:
        for child in children:
            child.kill()
            child.wait()

    atexit.register(stop)
    with os.fdopen(reading) as kernels:
        for kernel in kernels:
            notice(kernel.strip())
    notice(None)
    codes = [child.wait() for child in children]
    atexit.unregister(stop)
    if any(codes):
        raise PulsewiseError("the kernels could not be compiled ahead; each command compiles those that it needs")
