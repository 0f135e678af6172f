"""Users' own flows, against values derived by hand."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import patchnet as pn
from patchnet.models import (
    Birth,
    Death,
    Fixed,
    Gamma,
    Infection,
    Logistic,
    Lognormal,
    Model,
    Movement,
    Power,
    Prevalence,
    Scale,
    Shed,
    Stay,
    Transition,
)  # fmt: skip
from tests.helpers import gap, random_network, single

VILLAGE = single(1000, 1e-3)
PAIR = pn.Network.from_matrices(
    pd.DataFrame({"population": [1e3, 1e3]}, ["a", "b"]), beta=np.diag([6e-4, 1e-4]), alpha=[[0, 1e-6], [1e-6, 0]]
)
SIR = [Infection("S", "I", rate=0.5), Transition("I", "R", 0.2)]
HOST, VECTOR = Infection("S", "I", by="Iv", rate=0.03), Infection("Sv", "Iv", by="I", rate=0.15)
MOSQUITOES = [Transition("I", "S", 0.05), Birth("Sv", 1000), Death(["Sv", "Iv"], 0.1)]


def demography(compartments, rate, people=1000):
    return [Birth("S", rate * people), Death(list(compartments), rate)]


@pytest.mark.parametrize("kernel", [Gamma(5, 4.01), Fixed(5), Lognormal(5, 2)], ids=str)
@pytest.mark.parametrize("anchored", [False, True])
def test_an_infectious_stay_that_cannot_carry_its_clock_is_refused(kernel, anchored):
    with pytest.raises(pn.InputError, match="gamma with a whole shape"):
        Model(PAIR, [Infection("S", "I"), Stay("I", "R", kernel, anchored=anchored), Movement(["S", "I", "R"])])


def test_an_infectious_stay():
    assert pn.r0(Model(PAIR, [Infection("S", "I"), Stay("I", "R", Gamma(5, 4)), Movement("I")])) == approx(3, 1e-4)
    model = Model(PAIR, [Infection("S", "I"), Stay("I", "R", Fixed(5))])
    assert pn.r0(model) == approx(3)
    assert pn.growth_rate(model) == approx(brentq(lambda z: 0.6 * (1 - np.exp(-5 * z)) / z - 1, 0.1, 1))


def test_the_state_before_infection_in_a_closed_population():
    assert pn.r0(Model(VILLAGE, [*SIR, Transition("S", "V", 1e-4)])) == approx(2.5)
    assert pn.r0(Model(VILLAGE, [*SIR, Death(["S", "I", "R"], 0.05)])) == approx(2)
    assert pn.r0(Model(VILLAGE, [*SIR, Transition("S", "V", 0.03), Transition("V", "S", 0.01)])) == approx(2.5 / 4)
    mixed = Model(PAIR, [*SIR, Transition("S", "V", 0.03), Transition("V", "S", {"a": 0.01, "b": 0})])
    assert pn.disease_free_equilibrium(mixed)["S"].tolist() == approx([250, 1000])


def test_births_for_each_head_keep_the_census():
    flows = [*SIR, Transition("S", "V", 0.03), Birth("S", 0.01, per=list("SIRV")), Death(list("SIRV"), 0.01)]
    assert pn.disease_free_equilibrium(Model(VILLAGE, flows)).iloc[0].to_dict() == approx(
        {"S": 250, "I": 0, "R": 0, "V": 750}
    )
    with pytest.warns(pn.Notice, match="grows for ever"):
        assert pn.analyze(Model(VILLAGE, [*SIR, Birth("S", 0.01, per="S")])).r0 == approx(2.5)


def test_a_vaccine_that_is_switched_off_changes_nothing():
    vaccine = Transition("S", "V", {"a": 0.001, "b": 0}, name="vaccine")
    models = Model(PAIR, SIR, r0=2), Model(PAIR, [*SIR, vaccine], r0=2, interventions=[Scale("vaccine", 0, end=400)])
    plain, other = (pn.simulate(each, {"I": {"a": 10}}, until=300) for each in models)
    assert gap(other, plain) < 1e-5


def test_two_populations():
    """Ross and Macdonald, with 10,000 mosquitoes: R0 = sqrt(0.03 x 0.15 x 10 / (0.05 x 0.1))."""
    for infections in ((HOST, VECTOR), (VECTOR, HOST)):
        model = Model(VILLAGE, [*infections, *MOSQUITOES])
        assert pn.r0(model) == approx(3)
        assert pn.simulate(model, {"I": 1, "Sv": 500}, until=1)["S"].iloc[0, 0] == 999
        run = pn.simulate(model, {"I": 1}, until=50)
        assert run["Sv"].iloc[0, 0] == approx(10_000)
        assert run.peak().value == run["I"].max().max()


def test_two_closed_populations_need_their_sizes():
    flows = [HOST, VECTOR, Transition("I", "S", 0.05), Transition("Iv", "Sv", 0.1)]
    with pytest.raises(pn.InputError, match="`populations`"):
        pn.r0(Model(VILLAGE, flows))
    sizes = {"people": {"compartments": ["S", "I"], "size": 1000}, "flies": {"compartments": ["Sv", "Iv"], "size": 1e4}}
    assert pn.r0(Model(VILLAGE, flows, populations=sizes)) == approx(3)


def test_births_of_the_infected_are_new_infections():
    flows = [Infection("S", "I", rate=0.3), Transition("I", "R", 0.1), Logistic("I", 0.01, 1e15)]
    model = Model(VILLAGE, [*flows, *demography("SIR", 0.02)])
    assert (pn.growth_rate(model), pn.r0(model)) == approx((0.19, 0.31 / 0.12))
    assert Model(VILLAGE, model.flows, r0=2).scale == approx(0.23 / 0.3)
    with pytest.raises(pn.InputError, match="births of the infected alone"):
        Model(VILLAGE, model.flows, r0=0.05)


def test_a_compartment_that_only_counts_is_left_out_of_equilibria():
    flows = [Infection("S", "I", rate=0.5), Transition("I", "R", 0.1), Transition("I", "D", 0.01)]
    table = pn.endemic_equilibrium(Model(VILLAGE, [*flows, *demography("SIR", 0.02)]))
    assert list(table) == ["S", "I", "R"] and table["S"].iloc[0] == approx(260)
    every_death = [Birth("S", 20), *(Transition(each, "D", 0.02) for each in "SIR")]
    assert pn.r0(Model(VILLAGE, [*flows, *every_death])) == approx(0.5 / 0.13)


def test_the_dead_dilute_a_prevalence_unless_left_out():
    flows = [Infection("S", "I", rate=500, incidence={"I": Prevalence()}), Transition("I", "D", 0.1)]
    flows += demography("SI", 0.02)
    with pytest.raises(pn.InputError, match="leave it out of `populations`"):
        pn.endemic_equilibrium(Model(VILLAGE, flows))
    table = pn.endemic_equilibrium(Model(VILLAGE, flows, populations={"living": {"compartments": ["S", "I"]}}))
    assert (table["S"] / table.sum(axis=1)).iloc[0] == approx(0.12 / 0.5)


def test_shedding_takes_from_nobody():
    flows = [Infection("S", "I", by="W", rate=0.1), Transition("I", "R", 0.25), Shed("I", "W", 2), Death("W", 0.4)]
    model = Model(VILLAGE, flows)
    run = pn.simulate(model, {"I": 1, "W": 50}, 100)
    assert pn.r0(model) == approx(0.1 * 2 / (0.25 * 0.4))
    assert run.total()[["S", "I", "R"]].sum(axis=1).to_numpy() == approx(1000)


def test_r_is_1_at_an_equilibrium_with_reinfection():
    routes = ("S", "E", 14), ("E", "I", 5.6), ("T", "E", 12.6)
    flows = [Infection(a, b, by="I", rate=rate, incidence={"I": Prevalence()}) for a, b, rate in routes]
    flows += [Transition("E", "I", 0.005), Transition("I", "T", 2), *demography("SEIT", 0.0167, 25000)]
    run = pn.simulate(Model(single(25000, 1), flows), {"I": 10}, until=4000, every=2000)
    assert pn.effective_r(run).iloc[-1] == approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (lambda I: I * (1 + 2 * np.tanh(I / 0.1)), 1),
        (lambda I: 1 - np.exp(-I), 1),
        (lambda I: 1e6 * np.log(1 + I / 1e6), 1),
        (lambda I: (1 - np.exp(-I)) * (1 + 2 * np.tanh(I / 0.01)), 1),
        (lambda I: np.where(I >= 1, I, 0), 0),
        (lambda I: np.maximum(I - 1e-3, 0), 0),
        (lambda I: I**2 / (1 + I), 0),
        (lambda I: (1 - np.exp(-I)) ** 2, 0),
    ],
)
def test_the_slope_of_a_function_at_zero(function, slope):
    model = pn.models.sis(single(1, 0.6), recovery=0.9, mortality=0.1, incidence={"I": function})
    assert pn.r0(model) == approx(0.6 * slope, rel=1e-5)


def test_no_certificate_for_a_cutoff():
    cut = {"I": lambda I: np.where(I >= 1, I, 0)}
    model = pn.models.sir(single(6e7, 1e-8), recovery=0.2, mortality=1 / 29200, incidence=cut)
    assert pn.certify(model).verdict == "not-proven"


@pytest.mark.parametrize("r0", [0.8, 2.3])
def test_the_functional_when_a_history_sets_the_exposed(r0):
    flows = [Infection("S", "E", by="I"), Transition("E", "I", 1 / 3), Transition("I", "R", 0.2)]
    initial = {"S": 500, "E": 1, "I": 30}
    model = Model(VILLAGE, [*flows, *demography("SEIR", 0.02)], r0=r0)
    assert pn.lyapunov(pn.simulate(model, initial, until=60, history=lambda t: initial)).diff().max() < 0


@pytest.mark.parametrize("method", ["rk", "bdf"])
def test_a_function_as_removal(method):
    models = (pn.models.sir(VILLAGE, recovery=0.2, r0=0.8, removal=each) for each in (None, {"I": lambda I: I}))
    plain, other = (pn.simulate(model, {"I": 1}, until=1000, method=method) for model in models)
    assert gap(other, plain) < 1e-5


def test_a_removal_that_empties_in_finite_time():
    run = pn.simulate(pn.models.sir(single(1000, 2e-4), recovery=0.2, removal={"I": Power(0.5)}), {"I": 0.5}, 1000)
    assert run["I"].iloc[-1, 0] < 1e-9 and run["R"].iloc[-1, 0] < 10


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1/5", 0.2), ("2 * k ** 2", 18), ("-k ** 2 + 10", 1), ("2 ** -1", 0.5), ("2 ** 3 ** 2 / 512", 1),
        ("12 / k / 2", 2), ("k - 1 - 1", 1), ("exp(log(k))", 3), ("min(k, 2, 5) + max(1, .5e1)", 7), ("lambda", 6),
        ("1 - 0.9 - 0.1", 0), ("population / 1e3", 1), ("a-b", 7), ("POPULATION * 2e-3", 2),
    ],
)  # fmt: skip
def test_arithmetic(text, value):
    net, parameters = VILLAGE.with_nodes(**{"a-b": [7.0]}), {"k": 3, "lambda": "2 * k", "a": 1, "b": 1}
    run = pn.simulate(Model(net, [Birth("S", text)], parameters=parameters), {"S": 0}, 1)
    assert run["S"].iloc[-1, 0] == approx(value)


def test_arithmetic_by_edge():
    net = random_network(0)
    lags = net.matrix("lag").toarray() / 2 + net.nodes["mean"].to_numpy()
    options = {"recovery": 0.3, "parameters": {"speed": 2}}
    models = (pn.models.sis(net, infection_delay=Fixed(each), **options) for each in ("lag / speed + mean", lags))
    assert gap(*(pn.simulate(model, {"I": {"g0": 0.1}}, 10) for model in models)) < 1e-12


def test_with_parameters_is_a_new_model():
    def build(days, life):
        values = {"days": days, "life": life}
        return pn.models.seir(
            PAIR, recovery="1 / days", latency="days / 2", mortality="1 / life", r0=2, parameters=values
        )

    changed = build(4, 100).with_parameters({"days": 6}, life=50)
    assert changed.parameters == {"days": 6, "life": 50}
    assert gap(*(pn.simulate(each, {"I": 1}, 50) for each in (changed, build(6, 50)))) == 0
    assert pn.elasticities(changed).parameters["days"] == approx(1 / (1 + 6 / 50) - 0.06 / 1.06, rel=1e-6)


def test_flows_added_to_a_family():
    extra = [{"kind": "transition", "source": "I", "target": "H", "rate": 0.1}, Transition("H", "R", 0.3)]
    model = pn.models.sir(VILLAGE, recovery=0.2, mortality=0.01, flows=extra)
    assert pn.r0(model) == approx(1 / 0.31)
    assert "for H, give a table" in model.notes[0]


def test_a_guess_at_the_first_compartment_is_reported():
    flows = [Infection("U", "I"), Infection("P", "I", rate=0.2), Transition("U", "P", 0.1), Transition("P", "U", 0.1)]
    with pytest.warns(pn.Notice, match="start in U rather than P"):
        Model(VILLAGE, [*flows[::-1], Transition("I", "R", 0.2)])


@pytest.mark.parametrize(
    ("flows", "options", "message"),
    [
        ([Transition("I", {"R": 0.5, "D": 0.4}, 1)], {}, "shares of R, D .* sum to 0.9"),
        ([Transition("I", "R", "1 / dayz")], {"parameters": {"days": 1}}, "'dayz'. Did you mean 'days'"),
        ([Transition("I", "R", "__import__('os').getcwd()")], {}, "not one of the functions"),
        ([Transition("I", "R", "population.real")], {}, "'.' is out of place"),
        ([Transition("I", "R", "2 ^ 3")], {}, r"written \*\*"),
        ([Transition("I", "R", "(" * 400 + "1" + ")" * 400)], {}, "nested"),
        ([Transition("I", "R", "9 ** 9 ** 9")], {}, "finite"),
        ([Transition("I", "R", "1 - 2")], {}, "0 or more"),
        ([Transition("I", "R", "2026-01-05")], {}, "must be a number"),
        ([Transition("I", "R", "a")], {"parameters": {"a": "b", "b": "2 * a"}}, "circle"),
        ([], {"populations": {"x": {"compartments": ["S", "I"]}, "y": {"compartments": ["I"]}}}, "I is in two"),
        ([VECTOR], {"populations": {"x": {"compartments": ["S", "I"], "size": 9},
                                    "y": {"compartments": ["Sv", "Iv"]}}}, "size of the population y"),
        ([], {"populations": {"x": {"compartments": ["S", "J"]}}}, "unknown compartment 'J'"),
        ([], {"interventions": [Scale("transmission", 0.5, datetime.date(2026, 1, 5))]}, "no `start`"),
        ([], {"interventions": [Scale("transmission", 0.5, "2026-01-05")], "start": "2026-02-01"}, "before `start`"),
        ([Shed("I", "W", 1), Transition("W", "I", 1)], {}, "Birth with `per`"),
        ([Shed("I", "W", 1), Infection("S", "I", by="W", incidence={"W": Prevalence()})], {}, "W is in no population"),
        ([Infection("S", "I", layer=None)], {}, "transmission needs the name of a layer"),
        ([{"kind": "infect"}], {}, "flow 3: unknown kind"),
    ],
)  # fmt: skip
def test_bad_models_are_refused_by_name(flows, options, message):
    with pytest.raises(pn.InputError, match=message):
        Model(VILLAGE, [*SIR, *flows], **options)
