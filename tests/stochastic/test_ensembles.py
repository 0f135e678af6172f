"""What an ensemble promises: repeatable runs, summaries, refusals, and its place in scenarios and figures."""

import json
import runpy
import threading
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import psutil
import pytest
from scipy import stats

import patchnet as pn
from patchnet.models import (
    Birth,
    Fixed,
    Import,
    Infection,
    Model,
    Movement,
    Rollout,
    Scale,
    Seasonal,
    Stay,
    Switch,
    Transition,
    Vaccinate,
)  # fmt: skip
from tests.helpers import ROOT, single

SEEDED = {"initial": {"I": {"WA": 2}}, "until": 50, "seed": 5}
TOWNS = ROOT / "examples" / "towns"


@pytest.fixture(scope="module")
def model(states):
    return Model(states, [Infection("S", "I"), Transition("I", "R", 0.2), Movement("I")], r0=2.5)


@pytest.fixture(scope="module")
def runs(model):
    return pn.ensemble(model, **SEEDED, runs=40, threads=1)


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


def assert_same(first, second):
    for summary in (lambda x: x.total("I"), lambda x: x.mean("R"), lambda x: x.final_size(), lambda x: x.arrival()):
        pd.testing.assert_frame_equal(summary(first), summary(second), check_exact=True)


def test_a_run_depends_on_the_seed_and_its_number_alone(model, runs):
    assert_same(pn.ensemble(model, **SEEDED, runs=40, threads=3), runs)
    assert pn.ensemble(model, **SEEDED, runs=4, keep=["I"])[3]["I"].equals(runs[3]["I"])
    assert not pn.ensemble(model, **SEEDED | {"seed": 6}, runs=40).total().equals(runs.total())
    drawn, again = (pn.ensemble(model, {"I": 9}, 5, runs=3) for _ in range(2))
    assert drawn.seed != again.seed and str(drawn.seed) in str(drawn)
    assert_same(pn.ensemble(model, {"I": 9}, 5, runs=3, seed=drawn.seed), drawn)


def test_interventions_that_do_nothing_change_no_run(model, runs):
    idle = [
        Scale("transmission", 1, start=3.3, end=7.7), Scale("migration", lambda t: 1 + 0 * t, groups=["CA"]),
        Scale("transmission", 9, start=70), Vaccinate(0, at=2.1), Import(0, at=4.4), Rollout(0, start=1.1),
        Seasonal("transmission", 0, period=3), Switch("beta", "beta", start=0.3),
    ]  # fmt: skip
    assert_same(pn.ensemble(model.with_interventions(idle), **SEEDED, runs=40), runs)
    late = pn.ensemble(model.with_interventions([Scale("transmission", 0.5, start=30)]), **SEEDED, runs=40).total()
    assert late.loc[:30].equals(runs.total().loc[:30]) and late.loc[50].sum() < runs.total().loc[50].sum() / 2


def test_summaries_are_those_of_the_runs(runs):
    each = np.array([run["new_infections"] for run in runs])
    assert np.allclose(runs.mean("new_infections"), each.mean(axis=0))
    assert np.array_equal(runs.quantile("new_infections", 0.9), np.quantile(each, 0.9, axis=0))
    assert np.array_equal(runs.final_size(), each.sum(axis=1))
    assert np.allclose(runs.arrival(), [run.arrival() for run in runs], equal_nan=True)
    assert np.array_equal(runs.peak(), [run.peak() for run in runs])


def test_runs_that_are_not_kept_are_made_again(model, runs, monkeypatch):
    monkeypatch.setattr("patchnet.dynamics.stochastic.ensemble.KEPT_BYTES", 0)
    large = pn.ensemble(model, **SEEDED, runs=40)
    assert_same(large, runs)
    assert large[7]["I"].equals(runs[7]["I"])
    for level in (0, 0.37, 1):
        with pytest.warns(pn.Notice, match="within") as said:
            found, exact = large.quantile("I", level), runs.quantile("I", level)
        stated = float(str(said[0].message).split()[-1].rstrip("%")) / 100
        assert stated < 0.025 and (abs(found - exact) <= (stated + 5e-5) * exact).all(axis=None)


def test_saved_runs_resume(model, runs, tmp_path):
    pn.ensemble(model, **SEEDED, runs=40, out=tmp_path, threads=1)
    journal = tmp_path / "runs.jsonl"
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:6]) + '{"fir')
    (tmp_path / "runs-2-3.npz").write_bytes(b"PK\x03\x04 damaged")
    with pytest.warns(pn.Notice, match="resuming: 8 of 40"):
        assert_same(pn.ensemble(model, **SEEDED | {"seed": None}, runs=40, out=tmp_path), runs)
    with pytest.raises(pn.InputError, match="cannot be resumed"):
        pn.ensemble(model.with_interventions([Scale("migration", 0.9)]), **SEEDED, runs=40, out=tmp_path)


def test_a_cluster_that_loses_a_worker_gives_the_same_runs(model, runs, tmp_path):
    from distributed import Client, LocalCluster

    journal, saved_at_loss = tmp_path / "runs.jsonl", []
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:

        def kill_one():
            deadline = time.monotonic() + 120
            while time.monotonic() < deadline and (not journal.exists() or journal.read_text().count("\n") < 2):
                time.sleep(0.002)
            saved_at_loss.append(journal.read_text().count("\n") - 1)
            psutil.Process(cluster.workers[0].pid).kill()

        killer = threading.Thread(target=kill_one)
        killer.start()
        found = pn.ensemble(model, **SEEDED, runs=40, client=client, out=tmp_path)
        killer.join()
    assert 1 <= saved_at_loss[0] < 40
    assert_same(found, runs)


def test_fractions_of_people_are_rounded_so_that_totals_hold():
    net = pn.Network.from_matrices(pd.DataFrame({"population": [100.4] * 5}), beta=np.eye(5) / 100)
    with pytest.warns(pn.Notice, match="rounded"):
        run = pn.ensemble(pn.models.sir(net, recovery=1), {"I": 0.4}, 1, runs=1, seed=1)[0]
    assert run.total().loc[0, ["S", "I"]].tolist() == [500, 2]
    assert set((run["S"] + run["I"]).loc[0]) == {100, 101}


@pytest.mark.parametrize(
    ("people", "options", "message"),
    [
        (1, {"initial": {"I": 0.01}}, "in fractions"),
        (100, {"initial": {"I": 0.2}}, "rounds to nobody"),
        (1e17, {}, "exact only up to"),
        (100, {"runs": 10**12}, "fewer `runs`"),
        (100, {"runs": 2.5}, "whole number"),
        (100, {"seed": -1}, "whole number"),
        (100, {"step": 1e-9}, "longer `step`"),
        (100, {"method": "rk"}, "unknown method"),
    ],
)
def test_bad_input_is_refused(people, options, message):
    with pytest.raises(pn.InputError, match=message):
        pn.ensemble(
            pn.models.sir(single(people, 1 / people), recovery=1), **{"initial": {"I": 1}, "until": 5} | options
        )


def test_what_cannot_be_followed_is_refused(states):
    anchored = [Infection("S", "E", by="I"), Stay("E", "I", Fixed(2), anchored=True), Movement("E")]
    joint = Model(single(9, 0.2), [Infection("S", "I", incidence=lambda s, i: s * i / (1 + s + i))])
    exploding = Model(single(100, 0.01), [Infection("S", "I"), Birth("I", 5, per="I")])
    for model, message in (Model(states, anchored), "anchored"), (joint, '"exact"'), (exploding, "exact only up to"):
        with pytest.raises(pn.InputError, match=message):
            pn.ensemble(model, {"I": 1}, 200, runs=1, seed=1)
    assert pn.ensemble(joint, {"I": 1}, 500, runs=1, seed=1, method="exact").final_size().iloc[0, 0] == 8


def test_a_step_that_is_too_long_is_reported():
    with pytest.warns(pn.Notice, match="Check it with step"):
        pn.ensemble(pn.models.sir(single(1000, 0.005), recovery=0.1), {"I": 500}, 5, runs=2, seed=1, step=1)


def test_compare_pairs_the_runs(model, runs):
    less = model.with_interventions([Scale("transmission", 0.8, start=30)])
    table = pn.compare({"nothing": runs, "same": model, "less": less}, initial=SEEDED["initial"], until=50).table
    before, after = (x.final_size().sum(axis=1) for x in (runs, pn.ensemble(less, **SEEDED, runs=40)))
    assert table.loc["less", ["averted_low", "averted_high"]].tolist() == pytest.approx(
        stats.ttest_rel(before, after).confidence_interval()
    )
    assert not table.loc["same", ["averted_low", "averted_high", "arrival_delay_high"]].any()
    with pytest.raises(pn.InputError, match="single run"):
        pn.compare({"many": runs, "one": runs[0]})


def test_the_fan_shows_minor_and_major_outbreaks_apart(runs):
    major, ax = runs.major(), pn.plot.fan(runs)
    assert 0 < major.sum() < 40
    for line, chosen in zip(ax.lines, (major, ~major), strict=True):
        assert np.array_equal(line.get_ydata(), runs.total("I").loc[:, chosen].median(axis=1))


def test_maps_of_chances(model, runs, monkeypatch):
    monkeypatch.setattr("patchnet.viz.maps.map", lambda network, values, **_: values)
    assert pn.plot.arrival_chance(runs, 30)["CA"] == pytest.approx(
        100 * np.mean([run["I"]["CA"][:31].any() for run in runs])
    )
    assert pn.plot.takeoff(model).equals(100 * pn.outbreak_probability(model))


def test_run_makes_an_ensemble_and_its_report(command, tmp_path):
    status, printed, error = command("run", TOWNS / "scenario.toml", "--runs", 12, "--seed", 3, "--out", tmp_path)
    assert status == 0, error
    expected = pn.read_scenario(TOWNS / "scenario.toml").with_values({"run.runs": 12, "run.seed": 3}).ensemble()
    assert pd.read_csv(tmp_path / "runs.csv")["infections"].tolist() == expected.final_size().sum(axis=1).tolist()
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "12 runs from seed 3" in printed and "12 runs from seed 3" in report
    assert report.count('<img src="data:image/png') >= 3 and f"In {expected.major().sum()} of 12 runs" in report


def test_a_sweep_of_ensembles(tmp_path):
    scenario = pn.read_scenario(TOWNS / "scenario.toml")
    table = pn.sweep(scenario, {"model.recovery": [0.5, 3]}, runs=10, seed=4, workers=1, out=tmp_path)
    expected = scenario.with_values({"model.recovery": 0.5}).ensemble(runs=10, seed=4)
    assert table["total_infections"][0] == expected.final_size().sum(axis=1).mean()
    assert table["major_share"].tolist() == [expected.major().mean(), 0] and set(table["seed"]) == {4}
    assert json.loads((tmp_path / "points.jsonl").read_text().splitlines()[1])["result"]["seed"] == 4
    assert scenario.with_values({"run.runs": 5}).simulate().peak() == scenario.simulate().peak()


def test_the_travel_ban_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    compare = pn.compare
    monkeypatch.setattr(
        pn, "compare", lambda models, **given: compare(models, **given | ({"runs": 12} if "runs" in given else {}))
    )
    found = runpy.run_path(str(ROOT / "examples" / "travel_ban.py"))
    ban = "99% fewer flights"
    assert found["paired"].loc[ban, "arrival_delay_low"] > found["smooth"].loc[ban, "arrival_delay"] > 0
    assert "deterministic" in capsys.readouterr().out and (tmp_path / "travel_ban.png").exists()
