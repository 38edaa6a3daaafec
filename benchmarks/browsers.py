"""Browsers on the console. They run at the lowest priority, as they would usually be on other machines."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil

BUSIEST_VIEW = "panels=DBZH;VRADH;ZDR;RHOHV&pin=40,40&open=spectrum,ascope,status,trends"
_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def watching(url: str, count: int) -> Iterator[None]:
    """So many browsers, of which the first is frozen with its connections open."""
    from playwright.sync_api import sync_playwright

    frozen: list[psutil.Process] = []
    with sync_playwright() as playwright, ExitStack() as browsers:
        for number in range(count):
            before = set(psutil.Process().children(recursive=True))
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
            browsers.callback(browser.close)
            browser.new_page().goto(f"{url}/#{BUSIEST_VIEW}")
            time.sleep(1)
            own = set(psutil.Process().children(recursive=True)) - before
            for thread in (thread for process in own for thread in process.threads()):
                psutil.Process(thread.id).nice(19)
            frozen = frozen if number else list(own)
        for process in frozen:
            process.send_signal(signal.SIGSTOP)
            browsers.callback(process.send_signal, signal.SIGCONT)
        yield


@contextmanager
def asking(url: str, count: int) -> Iterator[None]:
    """The requests of so many browsers in that view, with no drawing. The first asks without reading the answers."""
    address = urlsplit(url).netloc
    host, _, port = address.rpartition(":")
    askers = [multiprocessing.get_context("spawn").Process(target=_ask, args=(address,)) for _ in range(count - 1)]
    with socket.create_connection((host, int(port))) as stalled:
        stalled.sendall(b"GET /live/legend HTTP/1.1\r\nHost: x\r\n\r\n" * 100)
        for asker in askers:
            asker.start()
        try:
            time.sleep(5)  # they import what this program did
            yield
        finally:
            for asker in askers:
                asker.kill()
                asker.join()


def _ask(address: str) -> None:
    os.nice(19)
    line = HTTPConnection(address)

    def get(path: str) -> bytes:
        line.request("GET", f"/live/{path}")
        return line.getresponse().read()

    after, history, fields = 0, 0, "field=DBZH,VRADH,ZDR,RHOHV"
    for turn in itertools.count():
        now = json.loads(get("now"))
        if now["history"] != history:
            history = now["history"]
            get(f"sweep?sweep={json.loads(get('sweeps'))[-1]['sweep']}&{fields}")
        if now["ray"]:
            get(f"rays?epoch={now['epoch']}&after={after}&{fields}")
            after = now["ray"]["number"]
        if turn % 3 == 0:
            get("spectrum?azimuth=45&km=57")
        if turn % 6 == 0:
            get("status")
        time.sleep(0.15)
