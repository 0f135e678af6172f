"""What must hold for every model, on seeded random ones."""

import numpy as np
import pytest
from pytest import approx

import patchnet as pn
from patchnet.models import Birth, Death, Model, Movement
from tests.helpers import gap
from tests.random_models import draw

SEEDS = range(45)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_order_of_flows_and_groups_changes_nothing(seed):
    net, flows, options, _ = draw(seed)
    rng = np.random.default_rng(seed)
    shuffled = [flows[at] for at in rng.permutation(len(flows))]
    first, second = Model(net, flows, **options), Model(net.subnetwork(net.ids[::-1]), shuffled, **options)
    assert pn.r0(first) == approx(options["r0"]) and second.scale == approx(first.scale, rel=1e-8)
    assert pn.growth_rate(second) == approx(pn.growth_rate(first), rel=1e-6)
    for equilibrium in (pn.disease_free_equilibrium, pn.endemic_equilibrium):
        one, other = equilibrium(first), equilibrium(second)
        assert (one is None and other is None) or other.loc[one.index, one.columns].to_numpy() == approx(one.to_numpy())
    runs = [pn.simulate(model, {"I": {"g0": 5}}, 30) for model in (first, second)]
    assert gap(*runs, [name for name in first.compartments if runs[1][name].any(axis=None)]) < 1e-5


@pytest.mark.parametrize("seed", SEEDS)
def test_people_are_conserved(seed):
    net, flows, options, people = draw(seed)
    kept = [flow for flow in flows if not isinstance(flow, Birth | Death) or flow.compartments[0] not in people]
    kept = [Movement(flow.compartment, flow.layer) if isinstance(flow, Movement) else flow for flow in kept]
    model = Model(net, kept, populations=options["populations"])
    totals = pn.simulate(model, {"I": 5}, 60).total()
    everyone = totals[[name for name in (*people, "D") if name in totals]].sum(axis=1)
    assert everyone.to_numpy() == approx(net.nodes["population"].sum(), rel=1e-7)


def test_a_fading_infectious_stay_does_not_stall_the_solver():
    net, flows, options, _ = draw(46)
    run = pn.simulate(Model(net, flows, **options), {"I": 1e-6}, times=[2000])
    assert run.work.steps < 5000 and run["I"].max().max() < 1e-12


@pytest.mark.parametrize("seed", SEEDS)
def test_a_small_run_grows_at_the_growth_rate_and_exactly_if_r0_is_above_1(seed):
    net, flows, options, _ = draw(seed)
    model = Model(net, flows, **options)
    rate, free = pn.growth_rate(model), pn.disease_free_equilibrium(model)
    calm = pn.simulate(model, free, 20)
    if not all(np.allclose(calm[name].iloc[-1], free[name], rtol=1e-6, atol=1e-6) for name in free):
        # A closed population that is taken as it starts: hold it there, by stopping what would move it.
        moving = {
            flow.name or "S->V" for flow in flows if isinstance(flow, Movement) or flow.compartments == ("S", "V")
        }
        model = model.with_interventions([pn.models.Scale(name, 0) for name in moving]).at(0)
        rate, free = pn.growth_rate(model), pn.disease_free_equilibrium(model)
    span = min(60 / abs(rate), 3000) if rate else 300
    seed = 1e-60 if rate > 0 else 1e-6
    run = pn.simulate(model, free.assign(I=seed), times=[0.7 * span, span], atol=1e-70 if rate > 0 else None)
    early, late = run.total()["new_infections"].iloc[0], run.total()["new_infections"].iloc[1]
    assert (late > early) == (pn.r0(model) > 1)
    if rate > 0 or not any(term.kernel for term in model.equations.staged.terms):
        assert np.log(run.total()["I"]).diff().iloc[1] / (0.3 * span) == approx(rate, rel=0.01)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_endemic_equilibrium_stays_put_and_has_an_r_of_1(seed):
    net, flows, options, _ = draw(seed, delays=False)
    model = Model(net, flows, **options | {"r0": 3})
    if (state := pn.endemic_equilibrium(model)) is None:
        assert pn.simulate(model, {"I": 5}, times=[30_000])["I"].max().max() < 0.5
        return
    run = pn.simulate(model, state, times=[5000])
    if np.linalg.eigvals(pn.jacobian(model, state).toarray()).real.max() < 1e-9:
        assert np.column_stack([run[name].iloc[0] for name in state]) == approx(state.to_numpy(), rel=0.02, abs=1e-3)
        assert pn.effective_r(run).iloc[0] == approx(1, abs=0.01)


@pytest.mark.parametrize("seed", range(25))
def test_elasticities_match_differences(seed):
    net, flows, options, _ = draw(seed)
    model = Model(net, flows, **options)
    totals, rates = pn.elasticities(model).total, {term.name for term in model.equations.terms if term.role != "stay"}
    if any(isinstance(flow, Birth) and flow.per for flow in flows):  # either alone would unbalance the population
        rates -= {"recruitment", "mortality"}
    waiting = {term.source for term in model.equations.staged.terms if term.role == "stay"}
    rates -= {term.name for term in model.equations.terms if term.source in waiting}  # these cannot be scaled
    for name in rates:
        up, down = (pn.r0(model.with_interventions([pn.models.Scale(name, by)]).at(0)) for by in (1.0001, 0.9999))
        assert totals[name] == approx(np.log(up / down) / 2e-4, abs=2e-5), name


@pytest.mark.parametrize("seed", range(25))
def test_the_next_generation_matrices_give_r0(seed):
    net, flows, options, _ = draw(seed)
    F, V = pn.next_generation(Model(net, flows, **options))
    assert abs(np.linalg.eigvals(F.toarray() @ np.linalg.inv(V.toarray()))).max() == approx(options["r0"])


@pytest.mark.parametrize("seed", range(30))
def test_going_on_from_a_run_is_the_same_as_one_run(seed, tmp_path):
    net, flows, options, _ = draw(seed)
    model, initial = Model(net, flows, **options), {"I": {"g0": 5}}
    whole, first = pn.simulate(model, initial, 30, rtol=1e-9), pn.simulate(model, initial, 1.5, rtol=1e-9)
    pn.write_run(pn.simulate(model, first, 12, rtol=1e-9), tmp_path / "run.parquet")
    last = pn.simulate(model, pn.read_run(tmp_path / "run.parquet"), 30, rtol=1e-9)
    for name in (*model.compartments, "cumulative_infections"):
        assert last[name].to_numpy() == approx(whole[name].loc[12:].to_numpy(), abs=1e-6 * whole[name].max().max())
