"""Results and the inline map, as a real Jupyter kernel sends them."""

import nbclient
import nbformat
import pytest

from tests.helpers import ROOT

CELLS = {
    "analysis": """
import patchnet as pn
model = pn.models.sir(pn.datasets.load("us-states"), recovery=0.2, r0=2)
run = pn.simulate(model, {"I": {"WA": 10}}, 150)
pn.analyze(model)""",
    "comparison": 'pn.compare({"<b>": run, "same": run})',
    "map": "pn.plot.interactive(run)",
}


@pytest.fixture(scope="module")
def outputs():
    """By cell, everything that it shows, by its media type."""
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, CELLS.values())])
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND")
        nbclient.execute(notebook, cwd=str(ROOT), kernel_name="python3")
    shown = ({kind: x for each in cell.outputs for kind, x in each.get("data", {}).items()} for cell in notebook.cells)
    return dict(zip(CELLS, shown))


def test_results_show_their_text_tables_and_figures(outputs):
    assert "R0 = 2" in outputs["analysis"]["text/html"]
    assert "<summary>disease_free</summary><table" in outputs["analysis"]["text/html"]
    assert "<th>&lt;b&gt;</th>" in outputs["comparison"]["text/html"] and "image/png" in outputs["comparison"]


@pytest.mark.parametrize("width", [1000, 360])
def test_the_inline_map_works_and_fits_its_frame(outputs, browser, width):
    page = browser.new_page(viewport={"width": width, "height": 900})
    page.set_content(outputs["map"]["text/html"])
    frame = page.frame_locator("iframe")
    frame.locator("body[data-ready]").wait_for()
    frame.locator("#time").fill("50")
    assert frame.locator("#clock").inner_text() == "t = 50"
    assert page.frames[1].evaluate("document.documentElement.scrollHeight <= innerHeight")
    assert frame.locator("#map").bounding_box()["height"] > 200
