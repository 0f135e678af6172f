"""Between waves in a real population, infection falls dozens of orders of magnitude."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import patchnet as pn
from patchnet.models import Fixed, Gamma, Import, Power
from tests.helpers import random_network, single

MU, PEOPLE, DAYS = 1 / 29200, 1e7, np.arange(7001)


def in_logarithms(r0):
    beta = r0 * (0.2 + MU) / PEOPLE

    def rates(_, y):
        return MU * (PEOPLE - y[0]) - beta * y[0] * np.exp(y[1]), beta * y[0] - 0.2 - MU

    start = PEOPLE - 10, np.log(10)
    return solve_ivp(rates, DAYS[[0, -1]], start, "DOP853", DAYS, rtol=1e-11, first_step=0.01, max_step=1).y[1]


@pytest.mark.parametrize("method", ["auto", "bdf"])
def test_later_waves_come_on_time(method):
    model = pn.models.sir(single(PEOPLE), recovery=0.2, mortality=MU, r0=15)
    exact, run = in_logarithms(15), pn.simulate(model, {"I": 10}, times=DAYS, method=method)
    assert exact.min() < np.log(1e-80)
    assert np.log(run["I"]["a"].to_numpy()) == pytest.approx(exact, abs=0.01)


def test_a_trough_is_followed_while_another_group_is_endemic():
    nodes = pd.DataFrame({"population": PEOPLE, "mu": [MU, 0.1]})
    net = pn.Network.from_matrices(nodes, beta=np.eye(2) * 15 * (0.2 + MU) / PEOPLE)
    run = pn.simulate(pn.models.sir(net, recovery=0.2, mortality="mu"), {"I": 10}, times=DAYS)
    assert np.log(run["I"][0].to_numpy()) == pytest.approx(in_logarithms(15), abs=0.01)


@pytest.mark.parametrize("options", [{"latency": Fixed(4)}, {"latency": Gamma(4, 3), "infection_delay": Gamma(1, 2)}])
def test_with_delays_too(options):
    model = pn.models.seir(single(PEOPLE), recovery=0.2, mortality=MU, r0=15, **options)
    default, exact = (
        pn.simulate(model, {"I": 10}, 6000, **each)["I"]["a"] for each in ({}, {"atol": 1e-150, "rtol": 1e-9})
    )
    assert exact.min() < 1e-40 < 1e4 < exact[3000:].max()
    assert np.log(default.to_numpy()) == pytest.approx(np.log(exact.to_numpy()), abs=0.01)


@pytest.mark.parametrize(("r0", "options"), [(2, {}), (12, {"atol": 1e-9})])
def test_a_trough_too_deep_to_follow_is_reported(states, r0, options):
    model = pn.models.sir(states, recovery=0.2, mortality=MU, migration="alpha", r0=r0)
    with pytest.warns(pn.Notice, match="too low to follow"):
        run = pn.simulate(model, {"I": {"NY": 10}}, 29200, 10, **options)
    assert run.total()[["S", "I", "R"]].sum(axis=1).to_numpy() == pytest.approx(states.nodes["population"].sum())


def test_an_import_spreads_through_a_network_in_a_trough():
    model = pn.models.sir(random_network(9, 30, 0), recovery=1, infection_delay=Gamma(2, 3), r0=0.1)
    model = model.with_interventions([Import({"g1": 0.01}, 500)])
    late, fresh = (pn.simulate(model, {"I": seed}, 520)["I"].loc[500:] for seed in (1e-6, 0))
    assert late.to_numpy() == pytest.approx(fresh.to_numpy(), rel=1e-4, abs=1e-12)


def test_an_import_into_a_trough_and_extinction_in_finite_time():
    model = pn.models.seir(single(1e3), recovery=1, latency=Gamma(1, 10), r0=0.1)
    run = pn.simulate(model.with_interventions([Import(1, 200, "E")]), {"E": 1}, 400)["I"]["a"]
    assert run[200] < 1e-50
    assert run[205] == pytest.approx(run[5], rel=0.01)
    steep = pn.models.sir(single(beta=0), recovery=1, removal={"I": Power(0.5)})
    assert pn.simulate(steep, {"I": 1}, 3)["I"]["a"].tolist() == pytest.approx([1, 0.25, 0, 0], abs=1e-7)
