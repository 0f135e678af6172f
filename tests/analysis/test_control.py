import itertools

import numpy as np
import pandas as pd
import pytest

import patchnet as pn
from patchnet.models import Fixed, Gamma, Infection, Model, Power, Prevalence, Saturated, Transition
from tests.helpers import dense, random_network

BUILDS = {
    "latency": lambda net: pn.models.seir(
        net,
        recovery="gamma",
        mortality="mu",
        recruitment="a",
        latency=Gamma("mean", 2),
        migration="alpha",
        incidence={"S": Saturated(0.3)},
    ),
    "relapse": lambda net: pn.models.sir(
        net,
        recovery="gamma",
        mortality="mu",
        recruitment="a",
        relapse_after=Fixed("mean"),
        migration="alpha",
        travel_time=Fixed(1),
        incidence={"I": Prevalence()},
    ),
    "closed": lambda net: Model(
        net,
        [
            Infection("S", "I"),
            Transition("I", "S", "gamma", name="recovery"),
            Transition("S", "V", "a", name="recruitment"),
            Transition("V", "S", "mu", name="mortality"),
            pn.models.Movement("I"),
            pn.models.Movement("S"),
        ],
    ),
}


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
def test_elasticities_match_finite_differences(build):
    net = random_network(0, 4)
    found = pn.elasticities(build(net))

    def difference(change):
        return np.log(pn.r0(build(change(1 + 1e-4))) / pn.r0(build(change(1 - 1e-4)))) / 2e-4

    names = {"recovery": "gamma", "mortality": "mu", "recruitment": "a", "latency": "mean", "relapse_after": "mean"}
    for name, group in itertools.product(names.keys() & set(found.groups), net.ids):
        column = net.nodes[names[name]]
        expected = difference(lambda f: net.with_nodes(**{column.name: column * np.where(net.ids == group, f, 1)}))  # noqa: B023
        assert found.groups.loc[group, name] == pytest.approx(expected, abs=1e-7), name
    for edge, (name, layer) in itertools.product(
        found.edges.itertuples(), {"transmission": "beta", "migration": "alpha"}.items()
    ):
        mask = np.outer(net.ids == edge.target, net.ids == edge.source)
        expected = difference(lambda f: net.with_layers(**{layer: dense(net, layer) * np.where(mask, f, 1)}))  # noqa: B023
        assert getattr(edge, name) == pytest.approx(expected, abs=1e-7), name
    assert [found.total["transmission"], found.groups["susceptibility"].sum()] == pytest.approx([1, 1])


@pytest.mark.parametrize(
    "choice",
    [
        {},
        {"groups": ["g0", "g1", "g2"]},
        {"groups": ["g1", "g2", "g3"], "scale": "infectiousness"},
        {"edges": [("g0", "g0"), ("g0", "g1"), ("g1", "g2"), ("g2", "g3")]},
    ],
)
def test_applying_the_computed_control_gives_r0_of_one(choice):
    model = pn.models.sir(random_network(1, 4), recovery="gamma", mortality="mu", migration="alpha", r0=1.15)
    target = pn.target_reproduction(model, **choice)
    assert target.number >= 1.15 - 1e-9
    assert pn.r0(model.with_interventions([target.intervention]).at(0)) == pytest.approx(1, rel=1e-9)


def test_the_type_reproduction_number_has_its_closed_form_or_cannot():
    net = pn.Network.from_matrices(pd.DataFrame({"population": 1.0}, ["a", "b"]), beta=[[1.5, 0.4], [0.3, 0.5]])
    model = pn.models.sis(net, recovery=1)
    assert pn.target_reproduction(model, ["a"]).number == pytest.approx(1.5 + 0.4 * 0.3 / (1 - 0.5))
    hopeless = pn.target_reproduction(model, ["b"])
    assert (hopeless.feasible, hopeless.intervention, hopeless.r0_without) == (False, None, pytest.approx(1.5))
    assert "cannot" in repr(hopeless)


@pytest.mark.parametrize("seed", range(6))
def test_allocation_is_as_good_as_brute_force(seed):
    rng = np.random.default_rng(seed)
    people, beta = rng.uniform(1, 4, 3), rng.lognormal(0, 1.2, (3, 3)) * (rng.random((3, 3)) < 0.8)
    efficacy, cap, power = (1, 1, 1) if seed % 2 else (0.9, 0.85, 2)
    net = pn.Network.from_matrices(pd.DataFrame({"population": people}), beta=beta)
    model = pn.models.sir(net, recovery=1, incidence={"S": Power(power)}, r0=2.5)

    def r0_of(coverage):
        return abs(
            np.linalg.eigvals(((people * (1 - efficacy * coverage)) ** power)[..., None] * beta * model.scale)
        ).max(axis=-1)

    plans = np.array(list(itertools.product(np.linspace(0, cap, 41), repeat=3)))
    doses, r0s, budget = plans @ people, r0_of(plans), 0.35 * people.sum()
    best = pn.allocate_vaccine(model, budget, efficacy=efficacy, cap=cap)
    assert best.r0 == pytest.approx(r0_of(best.coverage.to_numpy()), rel=1e-8)
    assert best.doses <= budget
    assert 0 <= best.coverage.min() <= best.coverage.max() <= cap
    assert best.r0 <= min(r0s[doses <= budget].min() * (1 + 1e-6), best.plans["r0"].min())

    fewest = pn.allocate_vaccine(model, efficacy=efficacy, cap=cap)
    assert fewest.r0 == pytest.approx(1, abs=1e-6)
    assert fewest.r0 <= 1
    assert fewest.doses <= doses[r0s <= 1].min() * (1 + 1e-6)


def test_allocation_at_its_limits():
    model = pn.models.seir(random_network(2), recovery=1, latency=Gamma(1, 2), mortality=0.1, migration="alpha", r0=4)
    assert pn.allocate_vaccine(model, 0).r0 == pytest.approx(4)
    assert pn.allocate_vaccine(model, 1e9, cap=0.5).r0 == pytest.approx(2)
    assert pn.allocate_vaccine(model, efficacy=0.5).r0 == pytest.approx(2)
    with pytest.raises(pn.InputError, match="doses is -5"):
        pn.allocate_vaccine(model, -5)


def test_allocation_among_the_states_beats_the_simple_plans(states):
    people = states.nodes["population"]
    model = Model(states, [Infection("S", "I", rate=people**0.15), Transition("I", "R", 0.2)], r0=2)
    plan = pn.allocate_vaccine(model, 0.2 * people.sum())
    assert plan.coverage @ people == pytest.approx(0.2 * people.sum())
    assert plan.r0 <= plan.plans.loc["greedy", "r0"] < plan.plans.loc["uniform", "r0"] == pytest.approx(1.6)


@pytest.mark.parametrize("size", [10, 40])
def test_allocation_on_a_one_way_chain_levels_the_groups(size):
    own = np.linspace(1.2, 4, size)
    net = pn.Network.from_matrices(
        pd.DataFrame({"population": np.ones(size)}), beta=np.diag(own) + np.eye(size, k=-1) / 10
    )
    doses = np.maximum(1 - 1.7 / own, 0).sum()
    assert pn.allocate_vaccine(pn.models.sir(net, recovery=1), doses).r0 == pytest.approx(1.7, rel=1e-4)


def test_allocation_finds_an_optimum_in_a_corner():
    people = np.array([1755, 1457, 1239])
    contacts = np.array([[0.925, 0.341, 0.499], [0, 0.779, 0.637], [0.618, 0.123, 0.17]])
    net = pn.Network.from_matrices(pd.DataFrame({"population": people}), beta=contacts / people[:, None])
    corner = np.abs(np.linalg.eigvals(np.c_[[1 - 96 / 1755, 1, 0]] * contacts)).max()
    assert pn.allocate_vaccine(pn.models.sis(net, recovery=1), 1335).r0 <= corner + 1e-6
