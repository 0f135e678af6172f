"""Dates, counts, factors that follow time, roll-outs, and going on from a run."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad

import patchnet as pn
from patchnet.models import (
    Death,
    Fixed,
    Gamma,
    Import,
    Infection,
    Lognormal,
    Model,
    Movement,
    Rollout,
    Scale,
    Stay,
    Transition,
    Vaccinate,
)  # fmt: skip
from tests.helpers import gap, random_network, single

NET = random_network(3)
SEED = {"I": {"g0": 0.01}}


@pytest.fixture(scope="module")
def both():
    towns = pd.DataFrame({"population": [1000.0, 3000.0]}, ["Ash", "Elm"])
    places = pn.Network.from_matrices(towns, beta=[[8e-4, 5e-5], [6e-5, 3e-4]], shut=[[8e-4, 0], [0, 3e-4]])
    ages = pd.DataFrame({"population": [2.0, 5.0, 3.0]}, ["young", "adult", "old"])
    ages = pn.Network.from_matrices(ages, home=np.ones((3, 3)) / 10, school=np.diag([0.5, 0, 0]))
    ages = pn.layers.contacts(pn.layers.contacts(ages, ["home", "school"]), ["home"], name="closed")
    return pn.layers.stratify(places, ages, carry=["shut"])


def decayed(by, until=12, method="auto", **options):
    """-ln S for S' = -factor(t) S / 10, which is the factor's integral."""
    model = Model(single(), [Death("S", 0.1)], interventions=[Scale("mortality", by, **options)], start="2026-01-01")
    return -10 * np.log(pn.simulate(model, {}, until, rtol=1e-9, method=method)["S"].iloc[-1, 0])


@pytest.mark.parametrize("method", ["rk", "bdf"])
@pytest.mark.parametrize(
    ("by", "options", "integral"),
    [
        ({2: 0.5, 6: 3}, {}, 2 + 2 + 18),
        ({2: 0.5, 6: 3}, {"start": 4, "end": 8}, 4 + 1 + 6 + 4),
        ({2: 0.5, 6: 2.5}, {"interpolate": True}, 2 + 6 + 15),
        ({-2: 0, 6: 4}, {"interpolate": True, "end": 2}, 3 + 10),
        ({"times": ["2026-01-07", datetime.date(2026, 1, 3)], "values": [3, "1/2"]}, {}, 22),
        (pd.Series([0.5, np.nan, 3], pd.to_datetime(["2026-01-03", "2026-01-05", "2026-01-07"])), {}, 22),
        ({20: 0}, {}, 12),
        (lambda t: 0 if 3.3 <= t < 4.4 else 1, {}, 10.9),
        (lambda t: 2 if t < 5 else 1, {"start": 1}, 16),
        (lambda t: 1 + np.sin(t), {}, 13 - np.cos(12)),
        ("exp(-t / 4)", {}, 4 * (1 - np.exp(-3))),
        ("min(t, 2.5)", {"end": 10}, quad(lambda t: min(t, 2.5), 0, 10, points=[2.5])[0] + 2),
    ],
)
def test_a_factor_over_time(by, options, integral, method):
    assert decayed(by, method=method, **options) == approx(integral, rel=1e-6)


@pytest.mark.parametrize("scale", ["transmission", "susceptibility", "infectiousness", "migration", "recovery"])
@pytest.mark.parametrize("where", [{}, {"groups": ["g0", "g2"]}, {"edges": [("g0", "g1")]}], ids=str)
def test_a_stepwise_table_is_a_row_of_windows(scale, where):
    if scale == "recovery" and "edges" in where:
        return
    model = pn.models.sis(NET, recovery="gamma", migration="alpha", travel_time=Fixed(0.5))
    windows = model.with_interventions([Scale(scale, 0.2, 1.3, 3, **where), Scale(scale, 1.5, 3, 5, **where)])
    table = model.with_interventions([Scale(scale, {1.3: 0.2, 3: 1.5}, end=5, **where)])
    assert gap(*(pn.simulate(each, SEED, 8, rtol=1e-9) for each in (table, windows))) < 1e-6
    assert pn.r0(table.at(2)) == approx(pn.r0(windows.at(2)))


@pytest.mark.parametrize("scale", ["susceptibility", "infectiousness", "recovery"])
def test_a_table_by_group(scale):
    model = pn.models.sis(NET, recovery="gamma")
    table = model.with_interventions([Scale(scale, pd.DataFrame({"g3": [0.2, 1], "g1": [np.nan, 2]}, [1, 4]))])
    windows = model.with_interventions([Scale(scale, 0.2, 1, 4, groups=["g3"]), Scale(scale, 2, 4, groups=["g1"])])
    assert gap(*(pn.simulate(each, SEED, 8, rtol=1e-9) for each in (table, windows))) < 1e-6


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ({1: -0.3}, "-30% as 0.7"), ({"times": [1, 1], "values": [1, 2]}, "twice"), ({"a": 0.5}, "by time, not by id"),
        ({"times": [1, 2], "values": [1]}, "one value for each"), (lambda t: 5 - t, "at t = 5"),
        (lambda t: np.sin(1e9 * t) ** 2, "changes too often"),
    ],
)  # fmt: skip
def test_bad_factors(by, message):
    with pytest.raises(pn.InputError, match=message):
        decayed(by)


def test_a_rollout_serves_each_in_turn(both):
    plan = Rollout(100, start=2, order=["old", "Ash", ["Elm|young", "Elm|adult"]], cap=0.5, efficacy=0.8)
    model = pn.models.sir(both, recovery=0.2, interventions=[plan])
    run, people = pn.simulate(model, {}, 30, 0.5, count=["rollout"]), both.nodes["population"]
    dosed = run["R"] / 0.8 / people
    assert dosed.loc[5].tolist() == approx([0, 0, 0.25, 0, 0, 0.25], abs=1e-7)  # 300 doses for 1,200 old
    assert dosed.loc[9].tolist() == approx([1 / 7, 1 / 7, 0.5, 0, 0, 0.5], abs=1e-7)
    assert dosed.loc[30].tolist() == approx([0.5] * 6)
    assert run["cumulative_rollout"].to_numpy() == approx(run["R"].to_numpy())


@pytest.mark.parametrize("method", ["rk", "bdf"])
def test_a_rollout_to_everyone(both, method):
    model = pn.models.sir(both, recovery=0.2, interventions=[Rollout(400)])
    run = pn.simulate(model, {"R": {"old": 600}}, 15, method=method)  # half of the doses for the old are wasted
    assert run.total()["S"].loc[[5, 10, 15]].tolist() == approx([1700, 0, 0], abs=1e-4)


def test_a_rollout_with_caps_by_group_and_an_end(both):
    plan = Rollout(100, end=14, cap={"young": 0.1, "adult": 0.9, "old": 0.3})
    run = pn.simulate(pn.models.sir(both, recovery=0.2, interventions=[plan]), {}, 20).sum_by("age")
    assert run["R"].loc[20].tolist() == approx([80, 960, 360])


def test_places_and_ages_stand_for_their_groups(both):
    rates = {"young": 0.3, "adult": 0.2, "old": 0.1, "Elm|old": 0.4}
    model = pn.models.sir(both, recovery=rates, interventions=[Import({"old": 8}, 0), Vaccinate({"Elm": 0.5}, 0)])
    run = pn.simulate(model, {"I": {"Ash": 10}}, 1)
    assert run["I"].iloc[0].tolist() == approx([2, 5, 3 + 2, 0, 0, 6])
    assert run["R"].iloc[0].tolist() == approx([0, 0, 0, 300, 750, 450])
    assert pn.next_generation(model).V.matrix.diagonal().tolist() == approx([0.3, 0.2, 0.1, 0.3, 0.2, 0.4])
    closed = [Scale("transmission", 0, edges=[("Ash", "Elm"), ("Elm", "Ash")])]
    assert pn.r0(model.with_interventions(closed).at(0)) == approx(
        pn.r0(pn.models.sir(both, recovery=rates, transmission="shut"))
    )
    with pytest.raises(pn.InputError, match="by its place and another by its age"):
        pn.models.sir(both, recovery={"Ash": 0.1, "Elm": 0.1, "old": 0.2})


def test_stratify_carries_every_transmission_layer(both):
    assert set(both.layers) == {"beta", "shut", "closed"}
    assert both.matrix("closed")[0, 0] < both.matrix("beta")[0, 0] == both.matrix("shut")[0, 0]


def test_local_mixing():
    net = pn.layers.local(NET, "gamma")
    assert net.matrix("beta").toarray() == approx(np.diag(NET.nodes["gamma"] / NET.nodes["population"]))


@pytest.mark.parametrize("kernel", [2, Gamma(2, 3), Fixed(2), Lognormal(2, 1)], ids=str)
def test_counts_of_each_kind_of_flow(kernel):
    flows = [Infection("S", "E", by="I"), Stay("E", {"I": 0.6, "R": 0.4}, kernel, name="onset"), Death("I", 0.1)]
    run = pn.simulate(Model(NET, [*flows, Movement("I")]), {"E": 0.1}, 9, count=["onset", "mortality", "migration"])
    assert run["cumulative_onset"].to_numpy() == approx(run["R"].to_numpy() / 0.4, abs=1e-6)
    assert run["new_onset"].cumsum().to_numpy() == approx(run["cumulative_onset"].to_numpy())
    total = run.total()
    assert (total["I"] + total["cumulative_mortality"]).to_numpy() == approx(1.5 * total["R"].to_numpy(), abs=1e-6)
    assert total["cumulative_migration"].iloc[-1] > 0


def test_dates(tmp_path):
    ban = Scale("transmission", 0.5, datetime.date(2026, 3, 2), "2026-03-09")
    dated = pn.models.sir(NET, recovery=0.2, start="2026-02-25", interventions=[ban])
    run = pn.simulate(dated, SEED, until=datetime.date(2026, 3, 12))
    assert gap(run, pn.simulate(dated.with_interventions([Scale("transmission", 0.5, 5, 12)]), SEED, 15)) == 0
    assert list(run.to_frame())[:3] == ["time", "date", "id"] and run.total()["date"][4] == pd.Timestamp("2026-03-01")
    for ending in (".csv", ".parquet"):
        pn.write_run(run, tmp_path / f"run{ending}")
        pd.testing.assert_frame_equal(pn.read_run(tmp_path / f"run{ending}").to_frame(), run.to_frame())
        assert pn.effective_r(pn.read_run(tmp_path / f"run{ending}", dated)).equals(pn.effective_r(run))
    with pytest.raises(pn.InputError, match="without its model"):
        pn.effective_r(pn.read_run(tmp_path / "run.csv"))


def test_odd_ids_come_back_from_a_saved_run(tmp_path):
    ids = ["01001", "NA", "=1+1", 'a,"b"']
    net = pn.Network.from_matrices(pd.DataFrame({"population": [9.0] * 4}, ids), beta=np.eye(4))
    pn.write_run(run := pn.simulate(pn.models.sir(net, recovery=1), {"I": {"NA": 1}}, 2), tmp_path / "run.csv")
    assert pn.read_run(tmp_path / "run.csv")["I"].equals(run["I"])


@pytest.mark.parametrize("journey", [Fixed(1.5), Gamma(1.5, 2), Lognormal(1.5, 0.5)], ids=str)
def test_going_on_under_a_new_policy(journey):
    model = pn.models.seir(
        NET, recovery=0.3, latency=Lognormal(2, 1), migration="alpha", travel_time=journey, infection_delay=journey
    )
    policy = [Scale("migration", 0.2, 6, 9), Scale("transmission", 0.5, 6), Vaccinate(0.3, 6), Import(0.1, 2, "E")]
    whole = pn.simulate(model.with_interventions(policy), SEED, 14, rtol=1e-9)
    run = pn.simulate(model.with_interventions(policy[-1:]), SEED, 6, rtol=1e-9)
    for until in (7, 10, 14):
        run = pn.simulate(model.with_interventions(policy), run, until, rtol=1e-9)
    assert run.times.tolist() == [10, 11, 12, 13, 14] and not run["new_infections"].iloc[0].any()
    for name in (*"SEIR", "cumulative_infections"):
        assert run[name].to_numpy() == approx(whole[name].loc[10:].to_numpy(), abs=1e-6)


def test_what_cannot_go_on_is_refused(tmp_path):
    def seir(latency, **options):
        return pn.models.seir(NET, recovery=0.3, latency=latency, **options)

    run = pn.simulate(seir(Fixed(2)), SEED, 5)
    for model in (seir(Fixed(3)), seir(Gamma(2, 2)), seir(2), seir(Fixed(2), infection_delay=Fixed(1))):
        with pytest.raises(pn.InputError, match="cannot go on"):
            pn.simulate(model, run, 9)
    with pytest.raises(pn.InputError, match="ends at 5"):
        pn.simulate(run.model, run, 5)
    pn.write_run(run, tmp_path / "run.csv")
    with pytest.raises(pn.InputError, match=r"saved as \.parquet"):
        pn.simulate(run.model, pn.read_run(tmp_path / "run.csv"), 9)
    with pytest.warns(pn.Notice, match="give that run itself"):
        pn.simulate(run.model, {name: run[name].iloc[-1] for name in "SEIR"}, 4)


def test_the_jacobian_and_the_laplacian():
    model = Model(NET, [Infection("S", "E", by="I"), Stay("E", "I", Gamma(2, 2)), Transition("I", "S", 0.3)])
    assert np.linalg.eigvals(pn.jacobian(model).toarray()).real.max() == approx(pn.growth_rate(model))
    matrix = pn.jacobian(model, {"S": 2, "I": 1})
    assert matrix[("E#0", "g1"), ("I", "g0")] == approx(2 * NET.matrix("beta")[1, 0])
    with pytest.raises(pn.InputError, match="no Jacobian"):
        pn.jacobian(pn.models.seir(NET, recovery=1, latency=Fixed(1)))
    table = pn.laplacian(NET, "alpha").to_frame()
    minors = np.array([np.linalg.det(table.drop(index=each, columns=each)) for each in NET.ids])
    assert minors / minors.sum() == approx(pn.cofactor_weights(NET, "alpha").to_numpy())


def test_compare_on_any_column():
    model = pn.models.sir(NET, recovery=0.3)
    models = {"base": model, "policy": model.with_interventions([Scale("transmission", 0.2)])}
    by_flow = pn.compare(models, column="recovery", initial=SEED, until=9).table
    by_compartment = pn.compare(models, column="R", initial=SEED, until=9).table
    assert by_flow["averted"].tolist() == approx(by_compartment["averted"].tolist()) and by_flow["averted"].iloc[1] > 1
    with pytest.raises(pn.InputError, match="nonsense would have no effect"):
        pn.compare({name: pn.simulate(each, SEED, 9) for name, each in models.items()}, nonsense=1)


def test_a_prepared_program_gives_what_a_new_one_does():
    def run(net, recovery):
        model = pn.models.sirs(net, recovery=recovery, waning=0.1, migration="alpha", r0=2)
        return pn.simulate(model.with_interventions([Scale("waning", {1: 2, 3: 0.5})]), SEED, 20)

    for recovery in (0.2, 0.4, "gamma", "mu", 0.2):
        assert gap(run(NET, recovery), run(random_network(3), recovery)) == 0


@pytest.mark.parametrize("threads", [1, 2])
def test_places_by_many_ages_match_the_layer_multiplied_out(states, threads):
    ages = pd.DataFrame({"population": np.arange(1.0, 8)})
    ages = pn.layers.contacts(pn.Network.from_matrices(ages, met=np.random.default_rng(0).random((7, 7))))
    factored = pn.layers.stratify(states, ages)
    models = (
        pn.models.sir(net, recovery=0.2, r0=2) for net in (factored, factored.with_layers(beta=factored.matrix()))
    )
    assert gap(*(pn.simulate(model, {"I": {"NY": 10}}, 100, threads=threads) for model in models)) < 1e-7
