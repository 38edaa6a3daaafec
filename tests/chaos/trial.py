"""One seeded trial: the faults, and the books that must balance after them."""

import os
import random
import resource
import shutil
import signal
import time
from collections import Counter
from contextlib import suppress

import psutil
import zmq

from tests.support.processes import Commands, all_gone, stage_process, wait_until
from tests.support.scanning_radar import ScanningRadar
from tests.support.signals import configured
from tests.support.witness import Witness, audit

STAGES = ("source", "integrate", "quality", "archive")
SAFE_S = 3.0  # the promise: a sweep that ended this long ago survives anything
VOLUME_S = 15.0  # a little over one volume, all of which one failed write of ODIM can take with it
MOST_GROWTH = 0.1  # of the peak memory, from the first half to the last quarter
COUNTERS = ("pulses", "pulses_lost", "write_errors", "spool_errors", "sweeps_recovered", "stage_restarts")


class Trial:
    """With `own_disk`, `out` is a small file system that may be filled. Otherwise a limit on file size stands in."""

    def __init__(self, folder, out, seed, own_disk=False):
        self.faults = Counter()
        self.totals = Counter()
        self.failures = []
        self.peaks_mb = [0.0] * 4  # by quarter
        self._cli = Commands(folder)
        self._out = out
        self._own_disk = own_disk
        self._random = random.Random(seed)
        self._radar = ScanningRadar(rays=60, gates=100)
        self._config = folder / "site.toml"
        self._full_s = []  # from, to
        self._killed_s = []  # when all was killed

    def run(self, seconds):
        faults = [self.kill_stage] * 4 + [self.pause, self.pause, self.reload, self.reload]
        faults += [self.reconnect, self.fill_disk, self.kill_all]
        self._config.write_text("")
        try:
            with self._radar, Witness(configured(self._cli.addresses).transport) as witness:
                self._start()
                started_s = time.monotonic()
                while (share := (time.monotonic() - started_s) / seconds) < 1:
                    fault = self._random.choice(faults)
                    self.faults[fault.__name__] += 1
                    fault()
                    time.sleep(self._random.uniform(0.5, 8))
                    self.peaks_mb[int(4 * share)] = max(self.peaks_mb[int(4 * share)], self._memory_mb())
                self._close_books()
                self._daemon.terminate()
                self._check(self._daemon.wait(70) == 0, "the daemon did not stop cleanly")
        finally:
            self._cli.kill_all()
        self._judge(witness.finished)

    def kill_stage(self):
        name = self._random.choice(STAGES)
        with suppress(ValueError, psutil.Error):  # it is down already
            stage_process(self._daemon, name).kill()

    def kill_all(self):
        self._close_books()
        time.sleep(self._random.uniform(0, 3))
        processes = self._processes()
        os.killpg(self._daemon.pid, signal.SIGKILL)
        self._killed_s.append(time.monotonic())
        wait_until(lambda: all_gone(processes))
        self._start()

    def pause(self):
        processes = self._processes()
        chosen = self._random.choice([processes, processes[:1], processes[1:][self._random.randrange(4) :][:1]])
        for number in (signal.SIGSTOP, signal.SIGCONT):
            for process in chosen:
                with suppress(psutil.Error):
                    process.send_signal(number)
            time.sleep(self._random.uniform(1, 12) if number == signal.SIGSTOP else 0)

    def reload(self):
        kind, offset_db = self._random.choice(["cfradial", "odim"]), self._random.randrange(3)
        sound = f'[archive]\nformat = "{kind}"\n[calibration]\nzdr_offset_db = {offset_db}\n'
        self._config.write_text(self._random.choice([sound, sound, "[broken"]))
        os.killpg(self._daemon.pid, signal.SIGHUP)
        time.sleep(0.5)
        self._config.write_text(sound)

    def reconnect(self):
        with zmq.Context() as context:
            for turn in range(60):
                crowd = [context.socket(zmq.SUB) for _ in self._cli.addresses]
                for subscriber, address in zip(crowd, self._cli.addresses.values(), strict=True):
                    subscriber.subscribe(b"")
                    subscriber.connect(address)
                time.sleep(0.001 * turn)
                for subscriber in crowd:
                    subscriber.close(0)

    def fill_disk(self):
        started_s, ballast = time.monotonic(), self._out / "ballast"
        if self._own_disk:
            with suppress(OSError), ballast.open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, shutil.disk_usage(self._out).free - 2**19)
        else:
            self._limit_files(20_000)
        time.sleep(self._random.uniform(3, 10))
        ballast.unlink() if self._own_disk else self._limit_files(resource.RLIM_INFINITY)
        self._full_s.append((started_s, time.monotonic()))

    def _limit_files(self, size):
        for process in self._processes()[1:]:
            with suppress(psutil.Error):
                process.rlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def _start(self):
        """The radar waits, so that the first pulse which the daemon hears is known."""
        with self._radar.held():
            self._daemon = self._cli.daemon(
                "--source", self._radar.address, "--out", self._out, "--config", self._config
            )
            wait_until(lambda: self._cli.metric("feed_connections_total"))
            time.sleep(0.2)
            self._radar.first_heard = None
        wait_until(lambda: self._cli.metric("pulses_total"))

    def _close_books(self):
        """Counters start anew with the daemon, so they are checked and added up before it goes."""
        wait_until(lambda: self._cli.metric("stage_up") == len(STAGES))
        before = self._cli.metric("pulses_total")
        wait_until(lambda: self._cli.metric("pulses_total") > before)
        with self._radar.held():
            sent = self._radar.sent - self._radar.first_heard

            def counted():
                return self._cli.metric("pulses_total") + self._cli.metric("pulses_lost_total")

            with suppress(AssertionError):
                wait_until(lambda: counted() == sent, 8)
            self._check(counted() == sent, f"{sent} pulses were sent, and {counted():.0f} processed or counted")
            self.totals["sent"] += sent
            self.totals.update({name: int(self._cli.metric(f"{name}_total")) for name in COUNTERS})

    def _processes(self):
        supervisor = psutil.Process(self._daemon.pid)
        return [supervisor, *supervisor.children()]

    def _memory_mb(self):
        with suppress(psutil.Error):
            return sum(process.memory_full_info().pss for process in self._processes()) / 1e6
        return 0.0

    def _judge(self, finished):
        promised = [s for s in finished if not any(0 <= killed_s - s.ended_s < SAFE_S for killed_s in self._killed_s)]
        missing, doubled = audit(promised, self._out)
        self.totals.update(finished=len(promised), missing=len(missing), doubled=doubled)
        sound_disk = [
            sweep
            for sweep in missing
            if not any(start_s - VOLUME_S < sweep.ended_s < stop_s + VOLUME_S for start_s, stop_s in self._full_s)
        ]
        errors = self.totals["write_errors"] + self.totals["spool_errors"]
        self._check(not sound_disk, f"{len(sound_disk)} sweeps were lost while the disk was sound")
        self._check(len(missing) <= errors, f"{len(missing)} sweeps are missing, and {errors} errors were counted")
        self._check(not doubled, f"{doubled} rays are in two files")
        left = [path.name for path in self._out.iterdir() if path.name.startswith(".")]
        self._check(not left, f"left behind: {left}")
        logs = (path.read_text() for path in self._cli.folder.glob("log-*.txt"))
        self._check(not any("Traceback" in log for log in logs), "a log has a traceback")

    def judge_memory(self):
        growth = self.peaks_mb[3] / max(self.peaks_mb[:2]) - 1
        self._check(growth < MOST_GROWTH, f"memory grew by {growth:.0%}")

    def _check(self, holds, otherwise):
        if not holds:
            self.failures.append(otherwise)
