"""The console in a real browser, against a running daemon."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from pipeline.transport.publisher import Publisher
from tests.support.processes import free_ports, wait_until
from tests.support.signals import RADAR, block, configured, turning, white

NAME = "<img src=x onerror=alert(1)>"
SITE = RADAR.model_copy(update={"name": NAME, "latitude_deg": 60, "longitude_deg": 10, "altitude_m": 500})
FAR_KM = 26  # 100 gates of 250 m, from 1 km
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PIXELS = """([place, colour]) => {
  const c = document.querySelectorAll('.map')[place], d = c.getContext('2d').getImageData(0, 0, c.width, c.height).data;
  let solid = 0, sum = 0;
  for (let k = 0; k < d.length; k += 4) {
    if (d[k + 3] == 255 && (!colour || colour.every((value, part) => d[k + part] == value))) {
      solid++; sum += d[k] + 2 * d[k + 1] + 3 * d[k + 2];
    }
  }
  return [solid, sum];
}"""

expect.set_options(timeout=40_000)


@pytest.fixture
def browse(program, cli):
    """Opens a page. Any console error fails the test, but for requests to a daemon that was stopped."""
    problems = []

    def open_page(fragment="", **device):
        page = browser.new_page(**({"viewport": {"width": 1200, "height": 800}} | device))
        page.on("pageerror", problems.append)
        page.on("console", lambda said: said.type == "error" and "net::ERR_" not in said.text and problems.append(said))
        page.on("request", lambda request: request.url.startswith(cli.url) or problems.append(request.url))
        page.goto(f"{cli.url}/#{fragment}")
        return page

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)
        yield open_page
        browser.close()
    assert problems == []


def scan(cli, *, first=0, **columns):
    """An echo whose phase gains a radian a pulse: −7.96 m/s at a Nyquist velocity of 25."""
    count = np.broadcast(*columns.values()).size
    iq = white(np.random.default_rng(first), count, 2, 100, power=0.01) + np.exp(1j * np.arange(count))[:, None, None]
    with Publisher("pulses", configured(cli.addresses).transport) as publisher:
        publisher.wait_for_subscribers()
        publisher.send(block(iq / 100, radar=SITE, first=first, **columns), lossless=True)
        publisher.finish(lossless=True)


def volumes(cli, count=1, first=0):
    sweep = first + np.arange(2 * count).repeat(1800)
    azimuth = np.tile(turning(90, 180), 2 * count)
    scan(cli, first=1800 * first, azimuth=azimuth, elevation=0.5 + 3.5 * (sweep % 2), sweep=sweep, volume=sweep // 2)


def pixels(page, place=0, colour=None):
    page.locator(".map").nth(place).wait_for()
    return page.evaluate(PIXELS, [place, colour])


def changed(page, before, place=0):
    return wait_until(lambda: (now := pixels(page, place))[0] > 1000 and now != before and now, 30)


def spot(page, east_km, north_km, place=0):
    box = page.locator(".map").nth(place).bounding_box()
    per_km = min(box["width"], box["height"]) / 2 / FAR_KM
    return box["x"] + box["width"] / 2 + east_km * per_km, box["y"] + box["height"] / 2 - north_km * per_km


@pytest.mark.slow
def test_holding_stepping_looping_and_final_flags(cli, browse):
    cli.daemon()
    page = browse()
    caption = page.locator("#sweep")
    volumes(cli, 2)
    expect(caption).to_contain_text(f"{NAME} · PPI 4.0° · 2023-11-14 22:13:25 UTC · final flags")
    page.select_option("#hold", "ppi,0.5")
    volumes(cli, first=4)
    expect(caption).to_contain_text("PPI 0.5° · 2023-11-14 22:13:27 UTC · final flags")
    page.click("#earlier")
    expect(caption).to_contain_text("22:13:23 UTC · final flags · 2 of 3")
    expect(page).to_have_url(re.compile("hold=ppi,0.5&sweep="))
    expect(browse(page.url.partition("#")[2]).locator("#sweep")).to_contain_text("2 of 3")
    page.click("#loop")
    for frame in (3, 1, 2):
        page.wait_for_function(f"() => document.getElementById('sweep').textContent.endsWith('{frame} of 3')")
    page.click("#latest")
    expect(caption).to_have_text(re.compile("22:13:27 UTC · final flags$"))


@pytest.mark.slow
def test_panels_limits_flags_place_overlay_and_keyboard(cli, browse, tmp_path):
    place = {"type": "Feature", "properties": {"name": NAME}, "geometry": {"type": "Point", "coordinates": [9.8, 60.1]}}
    (tmp_path / "places.json").write_text(json.dumps(place))
    cli.daemon("--set", "display.overlay=places.json")
    volumes(cli)
    page = browse("mask=no_elevation_gradient")
    seen = changed(page, None)
    assert pixels(page, colour=[255, 233, 168])[0] >= 16  # the overlay's mark
    page.mouse.click(*spot(page, 14.142, -14.142))
    expect(page.locator("#place")).to_have_text(re.compile(r"Azimuth 13[45]\.\d°, elevation 4.0°, 20.0 km"))
    # 19.95 km to the south-east, and 20 km × sin 4° + 23 m of curvature above 500 m.
    expect(page.locator("#where")).to_have_text(re.compile(r"59\.87\d° N, 10\.25\d° E; beam 1\.92 km above sea level"))
    expect(page.locator("#values")).to_have_text(re.compile(r"DBZH2\d\.\d ± \d\.\d dBZ.*VRADH-[78]\.\d ± "))
    expect(page.locator("#flags")).to_contain_text("no neighbouring sweep")

    whole = seen = pixels(page)
    for action in (
        lambda: page.click("text=Hatch"),
        lambda: page.click("text=Colour"),
        lambda: page.click("text=Show"),
        lambda: (page.fill(".high", "30"), page.press(".high", "Enter")),
    ):
        action()
        seen = changed(page, seen)
    page.click("text=Hide")
    wait_until(lambda: pixels(page)[0] < 0.05 * whole[0], 30)

    page.focus(".map")
    page.keyboard.press("t")
    page.keyboard.press("4")
    expect(page.locator(".map")).to_have_count(4)
    last = changed(page, None, place=3)
    for key in ("+", "Shift+ArrowRight"):
        page.keyboard.press(key)
        last = changed(page, last, place=3)
    before = page.inner_text("#place")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#place")).not_to_have_text(before)
    expect(page).to_have_url(re.compile(r"panels=DBZH:-10,30;VRADH;ZDR;RHOHV&.*zoom=1.5&pan=[1-9].*&pin="))


@pytest.mark.slow
def test_a_scope_and_spectrum_by_touch_at_a_phones_width(cli, browse):
    cli.daemon()
    volumes(cli)
    page = browse(viewport={"width": 390, "height": 800}, has_touch=True, is_mobile=True)
    asked = []
    page.on("request", lambda request: "live/spectrum" in request.url and asked.append(request.url))
    seen = changed(page, None)
    page.touchscreen.tap(*spot(page, 10, -10))
    expect(page.locator("#place")).to_contain_text("Azimuth 13")

    touch, (x, y) = page.context.new_cdp_session(page), spot(page, 0, 0)
    for kind, reach in (("touchStart", 40), ("touchMove", 60), ("touchMove", 80), ("touchEnd", None)):
        fingers = [{"x": x + way * reach, "y": y, "id": way + 1} for way in (-1, 1)] if reach else []
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    expect(page).to_have_url(re.compile("zoom=2&"))
    changed(page, seen)

    page.tap("#ascope summary")
    expect(page.locator("#ascope .u-title")).to_have_text([re.compile("Power"), re.compile("DBZH")])
    assert asked == []
    page.tap("#spectrum summary")
    expect(page.locator("#spectrum p")).to_contain_text("Waiting for the antenna")
    volumes(cli, first=2)
    expect(page.locator("#spectrum .u-legend")).to_contain_text("V noise")
    spectrum = page.request.get(asked[-1]).json()
    for levels in spectrum["dbm"].values():
        assert spectrum["velocity"][np.argmax(levels)] == pytest.approx(-25 / np.pi, abs=1.25)  # half a bin
        assert 10 * np.log10(np.sum(10 ** (np.array(levels) / 10))) == pytest.approx(-40, abs=0.6)
    assert page.evaluate("document.documentElement.scrollWidth") == 390


@pytest.mark.slow
def test_status_causes_staleness_and_reconnection(cli, browse):
    (port,) = free_ports(1)
    daemon = cli.daemon("--source", f"iwrf://127.0.0.1:{port}")
    page = browse("open=status")
    expect(page.locator("#state")).to_have_text(f"No rays yet; connection refused by 127.0.0.1:{port}")
    expect(page.locator("#problems")).to_contain_text("trying again")
    daemon.terminate()
    expect(page.locator("#state")).to_contain_text("No connection")
    assert daemon.wait(30) == 0

    cli.daemon("--out", "out")
    scan(cli, elevation=turning(0, 40), sequence=np.arange(800) + 3 * (np.arange(800) > 400))
    expect(page.locator("#sweep")).to_contain_text("RHI")
    changed(page, None)
    expect(page.locator("#losses")).to_have_text("pulses: gap3")
    expect(page.locator("#noise")).to_contain_text("H-80.0 dBm")
    expect(page.locator("#radar")).to_contain_text("base_dbz_1km-40")
    expect(page.locator("#storage")).to_contain_text("GB free of")
    expect(page.locator("#stages")).to_have_text(re.compile(r"integrate\d+ %[\d.]+ ms0"))
    expect(page.locator("#state")).to_have_text(re.compile(r"Stale: no ray for \d+ s; no pulses come from tcp://"))


def test_the_live_demo_shows_with_no_other_software_and_is_read_only(cli, browse):
    cli.start("demo", "--live", "--set", "simulator.scan=sector")
    wait_until(lambda: cli.get("/readyz")[0] == 200)
    page = browse()
    expect(page.locator("#state")).to_have_text("Live")
    changed(page, changed(page, None))
    expect(page.locator("#latency")).to_have_attribute("aria-label", re.compile(r"p50 [\d.]+, p99"))
    expect(page.locator("#rate")).to_have_attribute("aria-label", re.compile(r"pulses [1-9]\d\d+"))
    assert {page.request.post(cli.url + path).status for path in ("/", "/metrics", "/live/status")} == {405}
    paths = ("/live/gate?ray=x", "/live/spectrum?km=nan", "/live/gate?ray=1&gate=-1", "/page/none")
    assert [cli.get(path)[0] for path in paths] == [400, 400, 404, 404]
