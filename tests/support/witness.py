"""Which sweeps a daemon finished, by its own stream of rays; and which are in its files, by the formats' libraries."""

import threading
import time
from typing import NamedTuple

import h5py
import netCDF4
import numpy as np

from pipeline.model.rays import End, Ray
from pipeline.transport.subscriber import Subscriber


class Finished(NamedTuple):
    ended_s: float  # by time.monotonic()
    times_ms: frozenset  # of its rays


class Witness:
    def __init__(self, transport):
        self.finished = []
        self._transport = transport
        self._closed = False
        self._thread = threading.Thread(target=self._listen, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closed = True
        self._thread.join()

    def _listen(self):
        start_ns, times_ms = None, set()
        with Subscriber("rays", self._transport, name="witness") as rays:
            while not self._closed:
                message = getattr(rays.receive(0.05), "message", None)
                if isinstance(message, Ray):
                    times_ms = times_ms if message.sweep.start_ns == start_ns else set()
                    start_ns = message.sweep.start_ns
                    times_ms.add(_tick(message.time_ns * 1e-9))
                elif isinstance(message, End) and times_ms:
                    self.finished.append(Finished(time.monotonic(), frozenset(times_ms)))
                    times_ms = set()


def _tick(time_s):
    """Rays are tens of milliseconds apart. The odd offset keeps round times away from the edge of a millisecond."""
    return int(time_s * 1000 + 0.2371)


def stored_sweeps(folder):
    """The times of the rays of each sweep in the files. A file that cannot be read to its last value raises."""
    sweeps = []
    for path in folder.glob("cfrad.*.nc"):
        with netCDF4.Dataset(path) as file:
            for variable in file.variables.values():
                variable[...]
            start_s = np.datetime64(file["time"].units.split()[-1].removesuffix("Z"), "s").astype(int)
            sweeps.append(frozenset(_tick(start_s + offset_s) for offset_s in file["time"][:]))
    for path in folder.glob("odim.*.h5"):
        with h5py.File(path) as file:
            for scan in (file[name] for name in file if name.startswith("dataset")):
                assert all(scan[name]["data"][...].size for name in scan if name.startswith(("data", "quality")))
                sweeps.append(frozenset(map(_tick, scan["how"].attrs["startazT"])))
    return sweeps


def audit(finished, folder):
    """The finished sweeps that are in no file with all their rays, and the number of rays that are stored twice."""
    stored = stored_sweeps(folder)
    missing = [sweep for sweep in finished if not any(sweep.times_ms <= times for times in stored)]
    return missing, sum(map(len, stored)) - len(frozenset().union(*stored))
