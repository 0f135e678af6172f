import pickle
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import patchnet as pn
from benchmarks import baseline, workload
from patchnet.dynamics.deterministic.kernel import tableau
from patchnet.models import (
    Birth,
    Death,
    Gamma,
    Infection,
    Model,
    Movement,
    Power,
    Prevalence,
    Saturated,
    Stay,
    Transition,
)
from tests.helpers import dense, gap, random_network, single


def test_the_tableau_meets_its_order_conditions():
    A, b, c = tableau.WEIGHTS, tableau.WEIGHTS[-1], tableau.NODES
    fourth = [
        (c**0, 1, 1),
        (c, 2, 2),
        (c**2, 3, 3),
        (A @ c, 3, 6),
        (c**3, 4, 4),
        (c * (A @ c), 4, 8),
        (A @ c**2, 4, 12),
    ]
    fourth.append((A @ A @ c, 4, 24))
    fifth = [(c**4, 5), (c**2 * (A @ c), 10), (c * (A @ c**2), 15), (c * (A @ A @ c), 30), ((A @ c) ** 2, 20)]
    fifth += [(A @ c**3, 20), (A @ (c * (A @ c)), 40), (A @ A @ c**2, 60), (A @ A @ A @ c, 120)]
    for tree, order, density in fourth:
        assert tableau.ERROR @ tree == pytest.approx(0, abs=1e-14)
        assert tableau.DENSE @ tree == pytest.approx(np.eye(5)[order] / density, abs=1e-13)
    for tree, *_, density in fourth + fifth:
        assert b @ tree == pytest.approx(1 / density, abs=1e-14)


@pytest.mark.parametrize("size", [1.0, 1e7])
@pytest.mark.parametrize("r0", [1.3, 2.5, 10])
def test_a_closed_sir_meets_the_final_size_equation(size, r0):
    run = pn.simulate(pn.models.sir(single(size), recovery=0.2, r0=r0), {"I": 1e-6 * size}, 2000, 100)
    left = brentq(lambda s: s - (1 - 1e-6) * np.exp(-r0 * (1 - s)), 0, 1 / r0, xtol=1e-15)
    assert run["S"].iloc[-1, 0] / size == pytest.approx(left, rel=1e-5)
    assert run["new_infections"].sum().item() / size == pytest.approx(1 - 1e-6 - left, rel=1e-5)


def test_the_final_size_equation_holds_in_every_group():
    net = random_network(0, 14)
    people, run = net.nodes["population"], pn.simulate(pn.models.sir(net, recovery=2), {"I": {"g3": 1e-4}}, 200)
    force = dense(net, "beta") @ (people - run["S"].iloc[-1]) / 2
    assert run["S"].iloc[-1].to_numpy() == pytest.approx((run["S"].iloc[0] * np.exp(-force)).to_numpy(), rel=1e-5)


def test_the_error_falls_with_the_fifth_power_of_the_step():
    model, errors, steps = pn.models.sis(single(), recovery=0.5), [], []
    for rtol in (1e-7, 1e-11):
        run = pn.simulate(model, {"I": 1e-3}, 30, rtol=rtol, atol=1e-20)
        errors.append(abs(run["I"]["a"] - 0.5 / (1 + 499 * np.exp(-0.5 * run.times))).max())
        steps.append(run.work.steps)
    assert errors[0] < 1e-7
    assert np.log(errors[0] / errors[1]) / np.log(steps[1] / steps[0]) > 4.6


def test_reordering_the_groups_changes_nothing():
    net = random_network(1, 14)
    shuffled = net.subnetwork(np.random.default_rng(0).permutation(net.ids))
    options = {"recovery": "gamma", "latency": Gamma("mean", 2), "mortality": "mu", "migration": "alpha", "r0": 3}
    first, second = (pn.simulate(pn.models.seir(each, **options), {"I": {"g3": 0.01}}, 30) for each in (net, shuffled))
    assert gap(first, second) < 1e-9


@pytest.mark.parametrize("fractions", [False, True])
def test_defaults_are_accurate_in_every_patch_of_a_reordered_network(fractions):
    work = workload.patches(1000)
    work = work.as_fractions() if fractions else work
    exact = baseline.solve(work, False, "DOP853", 1e-9, 1e-18 * work.seed)[0]
    assert workload.error(pn.simulate(work.model(), work.initial, 365, keep="I")["I"].to_numpy(), exact) < 2e-5


@pytest.mark.parametrize("method", ["rk", "bdf", "radau"])
def test_every_kind_of_flow_matches_equations_written_by_hand(method):
    net = random_network(2)
    beta, alpha, (people, mu, gamma, a) = dense(net, "beta"), dense(net, "alpha"), net.nodes.to_numpy().T[:4]
    model = pn.models.sirs(
        net,
        recovery="gamma",
        waning=0.1,
        mortality="mu",
        logistic={"rate": 0.1, "capacity": 4},
        incidence={"S": Saturated("a", 0.7), "I": Prevalence()},
        removal={"I": Power(1.2)},
        migration={"S": "alpha", "R": "alpha"},
    )

    def rates(_, y):
        S, I, R = y.reshape(3, -1)
        new, moves = S / (1 + a * S**0.7) * (beta @ (I / (S + I + R))), alpha - np.diag(alpha.sum(axis=0))
        growth = mu * (people - S) + 0.1 * S * (1 - S / 4)
        return np.r_[
            growth - new + 0.1 * R + moves @ S, new - (mu + gamma) * I**1.2, gamma * I**1.2 - (mu + 0.1) * R + moves @ R
        ]

    run = pn.simulate(model, {"I": 0.1}, 20, method=method)
    exact = solve_ivp(
        rates, (0, 20), np.r_[people - 0.1, [0.1] * 5, [0] * 5], t_eval=run.times, rtol=1e-11, atol=1e-13
    ).y
    assert np.hstack([run[name] for name in "SIR"]) == pytest.approx(exact.T, abs=1e-6)


@pytest.mark.parametrize(
    "delay", [None, {"kind": "fixed", "mean": 1.5}, {"kind": "gamma", "mean": "lag", "shape": 2.5}, Gamma(1, 2)]
)
def test_python_functions_give_what_the_compiled_responses_do(delay):
    net = random_network(3)
    a = net.nodes["a"].to_numpy()

    def run(incidence, removal):
        model = pn.models.sir(
            net, recovery="gamma", mortality="mu", incidence=incidence, removal={"R": removal}, infection_delay=delay
        )
        return pn.simulate(model, {"I": {"g0": 0.1}}, 8, rtol=1e-8)

    built_in = run({"S": Power(2), "I": Saturated(0.8)}, Saturated("a"))
    assert gap(run({"S": np.square, "I": lambda x: x / (1 + 0.8 * x)}, lambda x: x / (1 + a * x)), built_in) < 1e-7
    assert gap(run(lambda S, I: S**2 * I / (1 + 0.8 * I), Saturated("a")), built_in) < 1e-7


def test_a_response_to_s_may_vary_by_edge():
    net = random_network(4)
    by_edge = np.repeat(net.nodes[["a"]].to_numpy(), 5, axis=1)  # each target's own value, on every edge into it
    first, second = (
        pn.models.sis(net, recovery=0.5, mortality=0.1, incidence={"S": Saturated(a)}) for a in (by_edge, "a")
    )
    assert gap(pn.simulate(first, {"I": 0.1}, 10), pn.simulate(second, {"I": 0.1}, 10)) < 1e-12
    assert pn.endemic_equilibrium(first).to_numpy() == pytest.approx(pn.endemic_equilibrium(second).to_numpy())


@pytest.mark.parametrize(
    "incidence",
    [
        {"S": Prevalence()},
        {"I": Prevalence()},
        {"S": Saturated("lag", 2), "I": Power("lag")},
        lambda S, I: S * I / (1 + S + I),
    ],
)
def test_the_jacobian_matches_finite_differences(incidence):
    model = pn.models.seir(
        random_network(5),
        recovery="gamma",
        latency=Gamma("mean", 2),
        mortality="mu",
        incidence=incidence,
        migration="alpha",
        removal={"I": Saturated(0.3)},
        logistic={"rate": 0.1, "capacity": 3},
    )
    equations, x = model.equations.system, np.random.default_rng(0).uniform(0.5, 2, 25)
    differences = [(equations.rates(x + step)[0] - equations.rates(x - step)[0]) / 2e-6 for step in 1e-6 * np.eye(25)]
    assert equations.jacobian(x).multiply_out().toarray() == pytest.approx(np.transpose(differences), abs=1e-7)


def test_fast_travel_and_slow_demography_switch_to_an_implicit_method():
    net = pn.Network.from_matrices(
        pd.DataFrame({"population": [1.0, 1.0]}), beta=np.diag([0.6, 0.2]), alpha=[[0, 1e5], [1e5, 0]]
    )
    run = pn.simulate(pn.models.sir(net, recovery=0.2, mortality=1e-4, migration="alpha"), {"I": 1e-3}, 1000, 10)
    mixed = pn.simulate(pn.models.sir(single(beta=0.4), recovery=0.2, mortality=1e-4), {"I": 1e-3}, 1000, 10)
    assert run.work.method == "bdf"
    assert run.work.steps < 10_000
    assert run["I"][0].to_numpy() == pytest.approx(mixed["I"]["a"].to_numpy(), abs=1e-5)


def test_factored_layers_give_what_their_product_does():
    net = random_network(6, 12)
    factored = pn.layers.commuting(net.with_layers(flow=0.2 * net.matrix("alpha")), "flow")
    runs = [
        pn.simulate(pn.models.sir(each, recovery=0.3), {"I": {"g0": 0.01}}, 30)
        for each in (factored, net.with_layers(beta=factored.matrix("beta")))
    ]
    assert gap(*runs) < 1e-10


def test_empty_groups_lone_groups_and_no_edges():
    graph = nx.DiGraph([("a", "b", {"beta": 0.5, "alpha": 0.0}), ("a", "a", {"beta": 0.5})])
    graph.add_nodes_from([("a", {"population": 10}), ("b", {"population": 0}), ("c", {"population": 5})])
    model = pn.models.sir(graph, recovery=0.1, mortality=0.01, migration="alpha", incidence={"S": Prevalence()})
    run = pn.simulate(model, {"I": {"a": 1, "c": 1}}, 10)
    assert (run["I"]["b"] == 0).all()
    assert run["I"]["c"].to_numpy() == pytest.approx(np.exp(-0.11 * run.times))
    assert pn.r0(model) == pytest.approx(0.5 / 0.11)
    assert pn.endemic_equilibrium(model)["I"].to_numpy() == pytest.approx([0.1 / 0.11 * (1 - 0.11 / 0.5), 0, 0])
    assert pn.r0(pn.models.sis(single(beta=0), recovery=1)) == 0


def test_outputs_can_be_chosen_and_results_are_labelled():
    model = pn.models.sir(random_network(0), recovery=0.5)
    whole = pn.simulate(model, {"I": 0.01}, 1.05, 0.1)
    some = pn.simulate(model, {"I": 0.01}, times=[0.3, 1.05], keep=["I"])
    assert whole.times[3] == 0.3
    assert some.columns == ("I",)
    pd.testing.assert_frame_equal(some["I"], whole["I"].loc[[0.3, 1.05]])
    assert whole.to_xarray()["I"].sel(time=0.3, id="g2") == whole["I"].loc[0.3, "g2"]
    assert pickle.loads(pickle.dumps(whole))["R"].equals(whole["R"])


def test_arrival_is_interpolated_along_exponential_growth():
    run = pn.simulate(pn.models.sis(single(1e12, 0.5e-12), recovery=0.2), {"I": 1}, 40, 10)
    assert run.arrival(1000)["a"] == pytest.approx(np.log(1000) / 0.3, rel=1e-5)
    assert np.isnan(run.arrival(1e9)["a"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": {"X": 1}}, "unknown compartment 'X'"),
        ({"initial": {"I": {"g9": 1}}}, "unknown group 'g9'"),
        ({"initial": {"I": {"g1": 50}}}, "50 people in g1, which has only"),
        ({"initial": {"I": -1}}, "initial.I is -1"),
        ({"until": np.inf}, "until is inf"),
        ({"every": 1e-12}, "more than half of this machine"),
        ({"keep": ["J"]}, "unknown column 'J'"),
        ({"times": [2, 1]}, "rise strictly"),
        ({"rtol": 0}, "rtol is 0"),
    ],
)
def test_bad_requests_are_refused_by_name(options, message):
    with pytest.raises(pn.InputError, match=message):
        pn.simulate(pn.models.sir(random_network(0), recovery=1), **{"initial": {"I": 0.1}, "until": 10} | options)


def test_failures_raise_with_the_time_and_the_group():
    with pytest.raises(pn.SolverError, match=r"S in a is -[\d.]+ at t = 2"):
        pn.simulate(pn.models.sir(single(), recovery=0, incidence=lambda S, I: 0.6 + 0 * I), {"I": 0.1}, 3)
    with pytest.raises(pn.SolverError, match=r"cannot pass t = [\d.]+: \w in a"):
        pn.simulate(
            pn.models.sis(single(), recovery=0.1, incidence={"I": lambda x: np.where(x > 0.3, np.nan, x)}),
            {"I": 0.1},
            9,
        )
    with pytest.raises(ZeroDivisionError):
        pn.simulate(pn.models.sis(single(), recovery=0.1, incidence=lambda S, I: 1 / 0), {"I": 0.1}, 9)


def test_many_migrating_compartments_are_conserved():
    names = [f"X{at}" for at in range(6)]
    flows = [*(Movement(name) for name in names), *(Transition(a, b, 0.5) for a, b in pairwise(names))]
    flows += [Infection("X0", "X1"), Birth("X0", 0), Death("X0", 0), Stay("X5", "X0", Gamma(2, 3))]
    net = random_network(7)
    total = pn.simulate(Model(net, flows), {"X1": 0.1}, 20).total()[names].sum(axis=1)
    assert total.to_numpy() == pytest.approx(net.nodes["population"].sum(), rel=1e-13)


def test_arrival_counts_whole_people_in_small_groups_too():
    net = pn.Network.from_matrices(pd.DataFrame({"population": [30, 30]}), beta=[[0.01, 0], [1e-5, 0.01]])
    run = pn.simulate(pn.models.sir(net, recovery=0.1), {"I": {0: 1}}, 100, 0.01)
    assert run.arrival()[1] == pytest.approx((run["I"][1] >= 1).idxmax(), abs=0.01)
