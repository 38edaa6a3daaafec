"""Real browsers on the console. They run at the lowest priority, as they would usually be on other machines."""

import shutil
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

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
