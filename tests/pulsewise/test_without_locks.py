"""File systems on which flock fails, as NFS does without its lock service."""

import errno
import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import pulsewise
from consumers.archive.recorder import Recorder, write_one_file
from tests.support.signals import block, configured, turning, white

PULSES = block(white(np.random.default_rng(0), 160, 2, 40) + 3, azimuth=turning(0, 8))
FLOCK = {"x86_64": 73, "aarch64": 32}.get(platform.machine())  # the number of the system call
# Runs the command under a seccomp filter that fails flock, for C libraries and child processes too.
WITHOUT_LOCKS = """
import ctypes, os, struct, sys
flock, error = map(int, sys.argv[1:3])
steps = [(0x20, 0, 0, 0), (0x15, 0, 1, flock), (0x06, 0, 0, 0x50000 | error), (0x06, 0, 0, 0x7FFF0000)]
code, libc = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps)), ctypes.CDLL(None)
assert libc.prctl(38, 1, 0, 0, 0) == 0 and libc.prctl(22, 2, struct.pack("HP", 4, ctypes.addressof(code)), 0, 0) == 0
os.environ.pop("HDF5_USE_FILE_LOCKING", None)
os.execv(sys.executable, [sys.executable, "-m", "pulsewise", *sys.argv[3:]])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not FLOCK, reason="needs seccomp")
@pytest.mark.parametrize(
    ("error", "first", "second"), [(errno.ENOLCK, "cfradial", "odim"), (errno.EOPNOTSUPP, "odim", "cfradial")]
)
def test_sweeps_are_written_and_read(cli, tmp_path, error, first, second):
    program = (sys.executable, "-c", WITHOUT_LOCKS, str(FLOCK), str(error))
    write_one_file(tmp_path / "in.iwrf_ts", [PULSES], "test")
    cli("process", "in.iwrf_ts", "--out", "first", "--format", first, program=program)
    cli("assess", "first", "--out", "second", "--format", second, "--workers", 2, program=program)
    assert len(list(tmp_path.glob(f"second/{second[:4]}*"))) == 1


@pytest.mark.parametrize("error", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL])
def test_record_recovers_a_dead_recorders_file_and_spares_the_others(tmp_path, monkeypatch, error):
    def flock(*_):
        raise OSError(error, os.strerror(error))

    monkeypatch.setattr("fcntl.flock", flock)
    paths, settings = [], configured().record
    recorder = Recorder(tmp_path, settings, paths.append)
    recorder.push(PULSES)
    (partial,) = tmp_path.iterdir()
    data, host = partial.read_bytes(), partial.name.split(".")[-3]
    recorder.flush()
    assert sum(map(len, pulsewise.read_pulses(paths.pop()))) == len(PULSES)

    with subprocess.Popen(["true"]) as dead:
        pass
    owners = {
        "dead": f"{host}.{dead.pid}",
        "alive": f"{host}.{os.getppid()}",
        "elsewhere": f"00000000.{dead.pid}",
        "elsewhere-long-ago": f"00000000.{dead.pid}",
    }
    for name, owner in owners.items():
        (tmp_path / f".{name}.iwrf_ts.{owner}.partial").write_bytes(data)
    os.utime(next(tmp_path.glob(".*long-ago*")), (0, 0))
    Recorder(tmp_path, settings, paths.append)
    assert sorted(path.stem for path in paths) == ["dead", "elsewhere-long-ago"]
