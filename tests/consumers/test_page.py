import re

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from pipeline.transport.publisher import Publisher
from tests.support.processes import wait_until
from tests.support.signals import RADAR, block, configured, turning, white

NAME = "<img src=x onerror=alert(1)>"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PAINTED = """() => {
  const c = document.getElementById('radar'), d = c.getContext('2d').getImageData(0, 0, c.width, c.height).data;
  let solid = 0, sum = 0;
  for (let k = 0; k < d.length; k += 4) if (d[k + 3] == 255) { solid++; sum += d[k] + 2 * d[k + 1] + 3 * d[k + 2]; }
  return [solid, sum];
}"""

expect.set_options(timeout=60_000)


@pytest.fixture
def page(program, cli):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)
        page, problems = browser.new_page(viewport={"width": 1200, "height": 800}), []
        page.on("pageerror", problems.append)
        page.on("request", lambda request: request.url.startswith(cli.url) or problems.append(request.url))
        yield page
        browser.close()
    assert problems == []


def scan(cli, *, first=0, **angles):
    count = np.broadcast(*angles.values()).size
    iq = white(np.random.default_rng(first), count, 2, 100, power=0.1) + np.exp(1j * np.arange(count))[:, None, None]
    with Publisher("pulses", configured(cli.addresses).transport) as publisher:
        publisher.wait_for_subscribers()
        publisher.send(block(iq / 100, radar=RADAR.model_copy(update={"name": NAME}), first=first, **angles))
        publisher.finish(lossless=True)


def changed(page, before):
    return wait_until(lambda: (now := page.evaluate(PAINTED))[0] > 1000 and now != before and now)


@pytest.mark.slow
def test_painting_controls_read_out_staleness_and_reconnection(cli, page):
    daemon = cli.daemon()
    page.goto(cli.url)
    expect(page.locator("#state")).to_have_text("No rays yet")
    scan(cli, azimuth=turning(0, 90))
    expect(page.locator("#sweep")).to_contain_text(f"{NAME} · PPI 0.5°")
    quarter = changed(page, None)
    scan(cli, azimuth=turning(90, 270), first=1800)
    wait_until(lambda: page.evaluate(PAINTED)[0] > 1.9 * quarter[0])

    box = page.locator("#radar").bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2 + 100, box["y"] + box["height"] / 2 + 100)
    expect(page.locator("#place")).to_have_text(re.compile(r"Azimuth 13[45]\.\d°"))
    expect(page.locator("#values")).to_have_text(re.compile(r"DBZH2\d\.\d ± \d\.\d dBZ.*ZDR-?\d\.\d\d ± "))
    expect(page.locator("#flags")).to_contain_text("no neighbouring sweep")
    seen = page.evaluate(PAINTED)
    for action in (
        lambda: page.select_option("#field", "VRADH"),
        lambda: page.check("#overlay"),
        lambda: page.click("#zoom-in"),
    ):
        action()
        seen = changed(page, seen)
    expect(page.locator("#state")).to_contain_text("Stale: no ray for")
    expect(page.locator("#load")).to_have_attribute("aria-label", re.compile("integrate 0 %"))

    daemon.terminate()
    expect(page.locator("#state")).to_contain_text("No connection")
    assert daemon.wait(30) == 0
    cli.daemon()
    scan(cli, elevation=turning(0, 40))
    expect(page.locator("#sweep")).to_contain_text("RHI")
    changed(page, seen)


def test_the_live_demo_shows_with_no_other_software_and_is_read_only(cli, page):
    cli.start("demo", "--live", "--set", "simulator.scan=sector")
    wait_until(lambda: cli.get("/readyz")[0] == 200)
    page.goto(cli.url)
    expect(page.locator("#state")).to_have_text("Live")
    changed(page, changed(page, None))
    expect(page.locator("#latency")).to_have_attribute("aria-label", re.compile(r"p50 [\d.]+ ms, p99"))
    expect(page.locator("#rate")).to_have_attribute("aria-label", re.compile(r"[1-9]\d\d+ /s"))
    assert {page.request.post(cli.url + path).status for path in ("/", "/metrics", "/live/status")} == {405}
    assert [cli.get(path)[0] for path in ("/live/gate?ray=x", "/live/gate?ray=1&gate=-1", "/page/none")] == [
        400,
        404,
        404,
    ]
