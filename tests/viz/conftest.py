import shutil

import pandas as pd
import pytest

import patchnet as pn
from patchnet.models import Infection, Model, Scale, Transition

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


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
    """Open a result's report. The test fails on any console error, dialog or request beyond the page itself."""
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


@pytest.fixture(scope="session")
def towns():
    columns = {"name": ["Northtown", "Southtown"], "population": [30_000, 10_000], "lon": [-3, -4], "lat": [43, 37]}
    return pn.Network.from_matrices(pd.DataFrame(columns, ["n", "s"]), beta=[[1e-5, 1e-6], [2e-6, 3e-5]])


@pytest.fixture(scope="session")
def by_age(towns):
    """A dated run by age and place with an intervention, and the same without it."""
    ages = pn.Network.from_matrices(pd.DataFrame({"population": [8, 2]}, ["0-64", "65+"]), home=[[8, 4], [1, 3]])
    flows = [
        Infection("S", {"A": 0.3, "I": 0.7}, by={"I": 1, "A": 0.5}),
        Transition("A", "R", 0.2),
        Transition("I", "R", 0.2),
        Transition("I", "H", {"0-64": 0.002, "65+": 0.03}, name="admissions"),
        Transition("H", "R", 0.1),
        Transition("H", "D", 0.02, name="deaths"),
    ]
    model = Model(pn.layers.stratify(towns, pn.layers.contacts(ages, ["home"])), flows, r0=2, start="2026-01-05")
    policy = model.with_interventions([Scale("transmission", 0.6, "2026-01-25", "2026-03-06")])
    return [pn.simulate(each, {"I": {"n": 200}}, 200, count=["admissions", "deaths"]) for each in (policy, model)]
