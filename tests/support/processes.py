"""Running `pulsewise` as a user would, on free loopback ports."""

import os
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import ExitStack, suppress

import psutil
from prometheus_client.parser import text_string_to_metric_families

_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


def wait_until(condition, timeout_s=90):
    deadline_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "timed out"
        time.sleep(0.05)
    return result


def fetch(url):
    try:
        with _HTTP.open(url, timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


class Commands:
    """All commands of one test share a working folder and a set of addresses."""

    def __init__(self, folder):
        self.folder = folder
        *ports, self.http_port = free_ports(4)
        topics = ("pulses", "rays", "quality")
        self.addresses = {f"transport.{t}": f"tcp://127.0.0.1:{p}" for t, p in zip(topics, ports, strict=True)}
        self.url = f"http://127.0.0.1:{self.http_port}"
        values = self.addresses | {"http.listen": f"127.0.0.1:{self.http_port}"}
        self.environment = os.environ | {"PULSEWISE_" + k.upper().replace(".", "_"): v for k, v in values.items()}
        self._started = []

    def start(self, *arguments, program=(sys.executable, "-m", "pulsewise")):
        log = self.folder / f"log-{len(self._started)}.txt"
        with log.open("w") as stderr:
            process = subprocess.Popen(
                [*program, *map(str, arguments)],
                cwd=self.folder,
                env=self.environment,
                stdout=subprocess.PIPE,
                stderr=stderr,
                text=True,
                start_new_session=True,
            )
        process.log = log.read_text
        self._started.append(process)
        return process

    def __call__(self, *arguments, code=0, **options):
        process = self.start(*arguments, **options)
        stdout, _ = process.communicate(timeout=200)
        assert process.returncode == code, process.log()
        assert "Traceback" not in process.log()
        return subprocess.CompletedProcess(arguments, code, stdout, process.log())

    def daemon(self, *arguments):
        process = self.start("run", *arguments)
        wait_until(lambda: process.poll() is not None or self.get("/readyz")[0] == 200)
        assert process.poll() is None, process.log()
        return process

    def get(self, path):
        return fetch(self.url + path)

    def samples(self):
        return [s for family in text_string_to_metric_families(self.get("/metrics")[1]) for s in family.samples]

    def metric(self, name, **labels):
        return sum(
            s.value for s in self.samples() if s.name == f"pulsewise_{name}" and labels.items() <= s.labels.items()
        )

    def kill_all(self):
        for process in self._started:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            process.stdout.close()


def stage_process(daemon, name):
    (child,) = [child for child in psutil.Process(daemon.pid).children() if name in child.cmdline()]
    return child


def all_gone(processes):
    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, processes))
