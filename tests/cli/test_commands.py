import json
import subprocess
import sys

import pandas as pd
import pytest

import patchnet as pn

SCENARIO = """format = 1
[network]
edges = "edges.csv"
nodes = "nodes.csv"
[model]
family = "sis"
recovery = 0.2
mortality = 0.01
[initial]
I = { a = 1 }
[run]
until = 10
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "edges.csv").write_text("source,target,beta\na,a,0.004\na,b,0.001\nb,a,0.001\nb,b,0.004\n")
    (tmp_path / "nodes.csv").write_text("id,population\na,100\nb,100\n")
    (tmp_path / "s.toml").write_text(SCENARIO)
    return tmp_path / "s.toml"


def strict(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def test_the_starter_scenario_runs_and_is_never_overwritten(command, tmp_path):
    path, out = tmp_path / "new.toml", tmp_path / "out"
    assert [command("init", path)[0] for _ in range(2)] == [0, 2]
    code, text, _ = command("run", path, "--out", out)
    assert code == 0
    assert all(word in text for word in ("51 groups", "edges; irreducible", "R0 = 2", "peak: "))
    assert {each.name for each in out.iterdir()} == {"trajectory.csv", "analysis.json", "report.html", "map.png"}
    assert list(pd.read_csv(out / "trajectory.csv"))[:5] == ["time", "id", "S", "I", "R"]
    assert strict((out / "analysis.json").read_text())["r0"] == pytest.approx(2)


def test_analyze_prints_one_strict_document_even_for_an_infinite_r0(command, scenario):
    found = strict(command("analyze", scenario, "--json")[1])
    assert (found["r0"], found["stability"]["verdict"]) == (pytest.approx(0.5 / 0.21), "endemic")
    scenario.write_text(SCENARIO.replace("[initial]", 'incidence = { I = { kind = "power", p = 0.5 } }\n[initial]'))
    found = strict(command("analyze", scenario, "--json")[1])
    assert (found["r0"], found["r0_infinite"]) == (None, True)
    assert "infinite slope" in found["notes"][-1]


def test_a_reducible_file_is_a_finding_not_an_error(command, file):
    code, text, notes = command(
        "check", file("x;y;n\na;b;1,5\na;b;1\nb;b;2\nc;a;0\n"), "--source", "x", "--target", 2, "--json"
    )
    found = strict(text)
    keys = "groups", "edges", "total_weight", "irreducible", "components", "largest_component"
    assert (code, *map(found.get, keys)) == (0, 3, 2, 4.5, False, 3, 1)
    assert len(found["links_to_add"]) == 2
    assert "summed 1 duplicate" in notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("recovery = 0.2", "recovery = -0.2", "[model]: recovery is -0.2"),
        ("recovery = 0.2", "recovery = inf", "recovery is inf"),
        ("recovery = 0.2", "recovery = 1/5", "line 7"),
        ("recovery = 0.2", "recovery = [[1]]", "recovery has shape"),
        ("recovery = 0.2", 'recovery = "gamma"', "unknown node column 'gamma'"),
        ("mortality", "mortalty", "Did you mean 'mortality'"),
        ("[run]", "[runs]", "Did you mean 'run'"),
        ("I = {", "E = {", "unknown compartment 'E'"),
        ("a = 1 }", "z = 1 }", "unknown group 'z'"),
        ("a = 1 }", "a = 101 }", "101 people in a, which has only 100"),
        ("until = 10", "until = 1e13", "Raise `every`"),
        ("until = 10", "until = -1", "until is -1"),
        ("format = 1", "format = 2", "is format 2"),
        ("nodes.csv", "lost.csv", "there is no file"),
        ("until = 10", 'until = 10\n[[interventions]]\nscale = "transmission"\nby = -1', "intervention 1: by is -1"),
        ("[model]", '[layers]\nbeta = { kind = "comuting" }\n[model]', "Did you mean 'commuting'"),
    ],
)
def test_bad_input_exits_2_and_names_the_file_and_the_cause(command, scenario, old, new, message):
    scenario.write_text(SCENARIO.replace(old, new))
    code, text, error = command("run", scenario, "--out", scenario.parent / "out")
    assert (code, text) == (2, "")
    assert f"error: {scenario}" in error and message in error


def test_an_interrupted_run_leaves_earlier_output_whole(command, scenario, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    out = scenario.parent / "out"
    command("run", scenario, "--out", out)
    before = {each: each.read_bytes() for each in out.iterdir()}
    scenario.write_text(SCENARIO.replace("until = 10", "until = 20"))
    monkeypatch.setattr(pn, "write_report", interrupt)
    assert command("run", scenario, "--out", out)[0] != 0
    assert len(before) == 3
    assert {each: each.read_bytes() for each in out.iterdir()} == before


def test_layers_in_a_scenario_match_those_built_in_python(scenario):
    (scenario.parent / "edges.csv").write_text("from,to,trips\na,b,10\nb,a,30\n")
    (scenario.parent / "ages.csv").write_text(",young,old\nyoung,5,1\nold,2,3\n")
    (scenario.parent / "sizes.csv").write_text("id,population\nyoung,60\nold,40\n")
    layers = """[layers]
    alpha = { kind = "migration", flows = "trips", period = 7, balance = true }
    beta = { kind = "commuting", flows = "trips" }
    [layers.by_age]
    kind = "stratify"
    """
    ages = 'ages = { edges = "ages.csv", nodes = "sizes.csv", layers = { beta = { kind = "contacts" } } }\n'
    scenario.write_text(SCENARIO.replace("[model]", f"{layers}{ages}[model]"))
    space, by_age = (
        pn.read_network(*(scenario.parent / f"{name}.csv" for name in pair))
        for pair in (("edges", "nodes"), ("ages", "sizes"))
    )
    space = pn.layers.commuting(pn.layers.migration(space, "trips", period=7, balance=True), "trips")
    expected = pn.layers.stratify(space, pn.layers.contacts(by_age))
    pd.testing.assert_frame_equal(pn.read_scenario(scenario).network.edges, expected.edges)


def test_sweep_writes_a_table_and_a_diagram(command, scenario):
    out, vary = scenario.parent / "sweep", ["--vary", "model.recovery=0.1:0.9:3", "--vary", "model.mortality=0.01,0.1"]
    assert command("sweep", scenario, *vary, "--out", out, "--workers", 1)[0] == 0
    assert pd.read_csv(out / "sweep.csv")["model.recovery"].tolist() == [0.1, 0.1, 0.5, 0.5, 0.9, 0.9]
    assert (out / "threshold.png").stat().st_size > 10_000
    assert command("sweep", scenario, "--vary", "model.recovery", "--out", out)[0] == 2


def test_datasets_are_listed(command):
    assert {"us-states", "us-airports"} <= set(command("datasets")[1].split())


@pytest.mark.parametrize(("example", "column"), [("influenza", "deaths"), ("malaria", "cases"), ("cholera", "at home")])
def test_each_starter_runs(example, column, command, tmp_path):
    assert command("init", tmp_path / "mine.toml", "--example", example)[0] == 0
    assert command("run", tmp_path / "mine.toml", "--out", tmp_path)[0] == 0
    assert pn.read_run(tmp_path / "trajectory.csv").total()[f"cumulative_{column}"].iloc[-1] > 100


def test_help_imports_nothing_heavy():
    script = "import sys, patchnet.cli.commands; print({'numpy', 'pandas', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"
