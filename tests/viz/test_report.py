import re
import shutil

import pandas as pd
import pytest

import patchnet as pn
from patchnet.viz.atlas import atlas_of

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MARKUP = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("the report is tested in Chromium, which is not on PATH (apt install chromium)")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a run's report. The test fails on any console error, dialog or request beyond the page itself."""
    page, path, problems = browser.new_page(), tmp_path / "report.html", []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("request", lambda request: request.url != path.as_uri() and problems.append(request.url))
    page.on("pageerror", lambda error: problems.append(error))
    page.on("dialog", lambda dialog: (problems.append(dialog.message), dialog.dismiss()))

    def open_report(run, width=1000, **options):
        pn.write_report(run, path, **options)
        page.set_viewport_size({"width": width, "height": 1200})
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_report
    page.close()
    assert problems == []


def shown(page, selector):
    return float(re.search(r": ([\d,.e-]+)", page.inner_text(selector))[1].replace(",", ""))


def test_the_slider_the_pointer_and_the_menus_show_the_trajectory(visit, flu):
    page = visit(flu, time_unit="day")
    assert page.inner_text("h1") == "The infection spreads and persists."
    before = page.locator("#map").screenshot()
    page.fill("#time", "80")
    assert page.inner_text("#clock") == "Day 80"
    assert page.locator("#map").screenshot() != before
    assert shown(page, "#reading") == pytest.approx(flu["I"].loc[80].sum(), rel=0.006)

    atlas, box = atlas_of(flu.network), page.locator("#map").bounding_box()
    (left, _, right, top), (x, y) = atlas.bounds, atlas.points[flu.network.ids.get_loc("CO")]
    colorado = {"x": (x - left) / (right - left) * box["width"], "y": (top - y) / (right - left) * box["width"]}
    curve = page.get_attribute("#curve polyline", "points")
    page.click("#map", position=colorado)
    assert page.inner_text("#tip").startswith("Colorado")
    assert shown(page, "#tip") == shown(page, "#reading") == pytest.approx(flu["I"].loc[80, "CO"], rel=0.006)
    assert page.get_attribute("#curve polyline", "points") != curve
    page.select_option("#column", label="Recovered")
    assert shown(page, "#reading") == pytest.approx(flu["R"].loc[80, "CO"], rel=0.006)


def test_at_phone_width_and_by_keyboard(visit, flu):
    page = visit(flu, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    def tab_to(name):
        for _ in range(20):
            page.keyboard.press("Tab")
            if name in page.evaluate("[document.activeElement.id, document.activeElement.textContent]"):
                return
        pytest.fail(f"Tab never reaches {name}")

    tab_to("play")
    page.keyboard.press("Enter")
    page.wait_for_selector("#clock:text-matches('^t = [1-9]')")
    page.keyboard.press("Enter")
    tab_to("time")
    for key in ("End", "ArrowLeft"):
        page.keyboard.press(key)
    tab_to("group")
    page.keyboard.type("Texas")
    assert shown(page, "#reading") == pytest.approx(flu["I"].loc[199, "TX"], rel=0.006)
    tab_to("Population")
    for _ in range(2):
        page.keyboard.press("Enter")
    assert page.inner_text("#groups tbody td") == "California (CA)"


def test_names_stay_text(visit):
    nodes = pd.DataFrame({"population": [100, 0, 50]}, [MARKUP, "{{ 1 + 1 }}", "$x^$"])
    net = pn.Network.from_matrices(nodes, beta=[[0.01, 0, 0], [0, 0, 0], [0.01, 0, 0]])
    page = visit(pn.simulate(pn.models.sir(net, recovery=0.2), {"I": {MARKUP: 1}}, 30), title=MARKUP, scenario=MARKUP)
    assert page.title() == MARKUP
    assert set(page.locator("#groups td button").all_inner_texts()) == set(nodes.index)
    assert page.locator("img").count() == 1  # the map of components
    assert page.inner_text("h1") == "An outbreak spreads, and then ends."


def test_the_map_shows_inline(browser, flu):
    page = browser.new_page()
    page.set_content(pn.plot.interactive(flu)._repr_html_())
    frame = page.frame_locator("iframe")
    frame.locator("body[data-ready]").wait_for()
    frame.locator("#time").fill("50")
    assert frame.locator("#clock").inner_text() == "t = 50"
