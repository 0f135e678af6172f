"""The tutorial prints and draws what it shows, and what it says of the results is so."""

import contextlib
import re
import runpy
import shutil

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import patchnet as pn
from docs.gallery import EXAMPLES, TUTORIAL, follow

TEXT = TUTORIAL.read_text("utf-8")


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """Each step with what it printed and drew, and the names that the snippets defined."""
    folder, names = tmp_path_factory.mktemp("tutorial"), {}
    shutil.copytree(EXAMPLES / "tutorial", folder / "examples" / "tutorial")
    with contextlib.chdir(folder):
        steps = list(follow(TEXT, names))
    plt.close("all")
    return steps, names


def words(text):
    """With decimals as numbers, since the last digit of a sampled interval may differ between machines."""
    return [float(word) if re.fullmatch(r"\d+\.\d+", word) else word for word in text.split()]


def test_it_prints_and_draws_what_it_shows(followed):
    steps, _ = followed
    assert len(steps) == TEXT.count("```python")
    assert sum(bool(step["picture"]) for step, *_ in steps) == TEXT.count("![")
    for step, printed, figures in steps:
        assert words(printed) == pytest.approx(words(step["printed"] or ""), abs=0.015), "run `make gallery`"
        assert len(figures) == bool(step["picture"])


def test_the_repair_matters_only_to_yew(followed):
    names = followed[1]

    def run_on(network):
        model = pn.models.seir(pn.layers.commuting(network, "Commuters"), r0=2, **names["disease"])
        return pn.simulate(model, names["first_cases"], until=200)

    assert run_on(names["net"])["I"]["Yew"].max() == 0
    assert names["run"].arrival().idxmax() == "Yew"
    few, many = (run_on(names["diagnosis"].repaired(weight)) for weight in (3, 300))
    assert few.arrival()["Yew"] - many.arrival()["Yew"] > 14
    assert few.peak().time == many.peak().time


def test_distancing_postpones_and_chance_matters(followed):
    table, names = followed[1]["table"], followed[1]
    assert table.loc["distancing", "averted_share"] < 0.1 < 0.5 < table.loc["both", "averted_share"]
    assert table.loc["distancing", "peak_time"] > table.loc["nothing", "peak_time"] + 28
    assert names["major"].mean() == pytest.approx(0.5, abs=0.1)
    assert names["late"] - names["early"] > 14


def test_the_files_are_simulated_as_it_says_and_the_fit_finds_the_truth(followed, tmp_path):
    made = runpy.run_path(shutil.copy(EXAMPLES / "tutorial" / "make_data.py", tmp_path))
    for name in ("towns.csv", "commuting.csv", "cases.csv"):
        new, kept = ((folder / name).read_text().splitlines() for folder in (tmp_path, EXAMPLES / "tutorial"))
        assert new == kept
    assert f"simulated with R0 = {made['R0']} and a share of {made['REPORTED']}," in TEXT
    truth, table = pd.Series({"R0": made["R0"], "reported": made["REPORTED"]}), followed[1]["found"].table
    assert truth.between(table["low"], table["high"]).all()
