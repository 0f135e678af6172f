"""Every snippet of the README and the docs, and every example, runs as written."""

import re
import runpy
import shlex
import shutil

import matplotlib.pyplot as plt
import pytest

from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "datasets" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WITH_CODE = [page for page in PAGES if re.search(r"```(python|toml)", page.read_text("utf-8"))]
WITH_CODE.remove(ROOT / "docs" / "tutorial.md")  # test_tutorial.py follows it
PRINTED = {
    "papers/kuniya_muroya": ["0.9746", "1.0259", "0.9921", "1.0088", "0.9942: not-proven", "1.0340: not-proven"],
    "papers/wang": ["threshold 0.8932", "threshold 1.2060, R0 1.4880"],
    "papers/song": [
        "0.2299",
        "4.9853",
        "0.6860, 0.7845",
        "0.2727",
        "15.0766; endemic at 0.5835, 0.4903, 1.0091, 1.2236",
    ],
    "papers/muroya": ["endemic equilibrium is globally stable by Muroya"],
    "papers/tang": ["globally stable by Tang", "FAILS: deaths of S"],
    "airports": ["4 strong components", "5,368 edges; irreducible"],
    "interventions": ["90% fewer flights", "uniform: 64,625,503 doses, R0 1.64"],
    "vaccinate_by_age": ["doses leave R0 at 1\n", "highest coverage: 10-14"],
}


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    plt.close("all")


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.stem)
def test_snippets(page, workspace, command):
    names = {}
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", page.read_text("utf-8")):
        lines = [shlex.split(line, comments=True)[1:] for line in code.splitlines() if line.startswith("patchnet ")]
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            (workspace / "snippet.toml").write_text(code)
            lines = [["run", "snippet.toml"]]
        for arguments in lines:
            status, _, error = command(*arguments)
            assert status == 0, error


@pytest.mark.parametrize("name", PRINTED)
def test_examples(name, workspace, capsys):
    runpy.run_path(f"examples/{name}.py")
    printed = capsys.readouterr().out
    unwrapped = re.sub(r"\n  +", " ", printed)
    assert [each for each in PRINTED[name] if each not in printed and each not in unwrapped] == []
    assert len(list(workspace.glob("*.png"))) == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [each.lower().replace(" ", "-") for each in headings]
