import numpy as np
import pytest

import patchnet as pn
from patchnet.models import Fixed, Gamma, Import, Model, Movement, Scale, Seasonal, Switch, Vaccinate
from tests.helpers import dense, gap, random_network, single


@pytest.mark.parametrize("method", ["auto", "radau"])
def test_a_brief_window_in_a_long_run_has_its_exact_effect(method):
    model = pn.models.sir(single(beta=0), recovery=0.001, interventions=[Scale("recovery", 1001, 150, 150.1)])
    run = pn.simulate(model, {"I": 1}, 300, 100, method=method)
    assert run["I"]["a"].iloc[-1] == pytest.approx(np.exp(-0.3 - 0.1), rel=1e-7)


def test_a_brief_window_comes_back_through_a_delay():
    windows = [Scale("transmission", 0, 0, 150), Scale("transmission", 0, 150.1)]
    model = pn.models.seir(single(), recovery=0, latency=Fixed(50), interventions=windows)
    run = pn.simulate(model, {"I": 0.5}, 300, 100)
    assert run["I"]["a"].to_numpy() == pytest.approx([0.5, 0.5, 0.5, 1 - 0.5 * np.exp(-0.05)], rel=1e-7)


def test_overlapping_windows_multiply():
    windows = [Scale("recovery", 2, 1, 3), {"scale": "recovery", "by": 3, "start": 2, "end": 4}]
    run = pn.simulate(pn.models.sir(single(beta=0), recovery=0.1, interventions=windows), {"I": 1}, 5)
    assert run["I"]["a"].to_numpy() == pytest.approx(np.exp(-0.1 * np.cumsum([0, 1, 2, 6, 3, 1])), rel=1e-6)


@pytest.mark.parametrize("factored", [False, True])
@pytest.mark.parametrize(
    "delays", [{}, {"infection_delay": Fixed(1), "travel_time": Gamma(1, 2)}], ids=["ode", "delayed"]
)
@pytest.mark.parametrize("scale", ["transmission", "contact", "susceptibility", "infectiousness", "migration", "edges"])
def test_scaling_equals_editing_the_matrix(scale, delays, factored):
    net = random_network(0)
    net = pn.layers.commuting(net.with_layers(flow=net.matrix("alpha")), "flow") if factored else net
    chosen, layer = np.array([0, 1, 0, 1, 0], dtype=bool), "alpha" if scale == "migration" else "beta"
    masks = {
        "susceptibility": chosen[:, None],
        "infectiousness": chosen[None],
        "edges": np.outer(np.eye(5)[2], np.eye(5)[1]),
    }
    edited = net.with_layers(
        **{layer: dense(net, layer) * np.where(masks.get(scale, chosen[:, None] | chosen), 0.3, 1)}
    )
    item = (
        Scale("transmission", 0.3, edges=[("g1", "g2")]) if scale == "edges" else Scale(scale, 0.3, groups=["g1", "g3"])
    )
    model, expected = (
        pn.models.sir(each, recovery=0.3, mortality=0.1, migration="alpha", **delays) for each in (net, edited)
    )
    model = model.with_interventions([item])
    assert pn.r0(model.at(0)) == pytest.approx(pn.r0(expected), rel=1e-10)
    if not (delays and scale == "migration"):  # there, those who left before time 0 differ
        assert gap(pn.simulate(model, {"I": 0.01}, 15), pn.simulate(expected, {"I": 0.01}, 15)) < 1e-6


def test_a_switch_equals_two_runs_joined():
    net = random_network(1).with_layers(other=dense(random_network(2), "beta"))
    first, second = (pn.models.sir(net, recovery=0.5, transmission=layer) for layer in ("beta", "other"))
    whole, early = (
        pn.simulate(first.with_interventions([Switch("beta", "other", 3)]), {"I": 0.01}, 8),
        pn.simulate(first, {"I": 0.01}, 3),
    )
    late = pn.simulate(second, {name: early[name].iloc[-1] for name in "SIR"}, 5)
    assert whole["I"].iloc[-1].to_numpy() == pytest.approx(late["I"].iloc[-1].to_numpy(), rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "bdf"])
def test_seasonal_forcing_has_its_closed_form(method):
    model = pn.models.sis(single(1e14, 0.2e-14), recovery=0.2, interventions=[Seasonal("transmission", 0.5, 50, 10)])
    run = pn.simulate(model, {"I": 1}, 120, method=method)
    phase = 2 * np.pi / 50 * (run.times - 10)
    assert run["I"]["a"].to_numpy() == pytest.approx(
        np.exp(0.1 * 50 / (2 * np.pi) * (np.sin(phase) - np.sin(phase[0]))), rel=1e-5
    )
    assert pn.effective_r(run).to_numpy() == pytest.approx(1 + 0.5 * np.cos(phase))


def test_seasonal_migration_conserves_people():
    net = random_network(3)
    model = Model(net, [Movement("S")], interventions=[Seasonal("migration", 0.8, 5, "mean")])
    run, plain = pn.simulate(model, {}, 10), pn.simulate(model.with_interventions([]), {}, 10)
    assert run.total()["S"].to_numpy() == pytest.approx(net.nodes["population"].sum(), rel=1e-12)
    assert gap(run, plain) > 0.01


def test_imports_and_pulses_show_at_their_own_time():
    items = [Import({"a": 5}, [0, 2]), Vaccinate(0.5, 1, efficacy=0.8), Vaccinate(1, 3)]
    run = pn.simulate(pn.models.sir(single(100, 0), recovery=0, interventions=items), {}, 3)
    assert run.total()[["S", "I", "R"]].to_numpy().tolist() == [[100, 5, 0], [60, 5, 40], [60, 10, 40], [0, 10, 100]]


def test_analysis_says_that_it_ignores_the_schedule():
    model = pn.models.sis(
        single(), recovery=0.5, mortality=0.1, r0=2, interventions=[Scale("transmission", 0.25, 5, 10)]
    )
    with pytest.warns(pn.Notice, match="without its interventions"):
        assert pn.r0(model) == pytest.approx(2)
    assert [pn.r0(model.at(time)) for time in (4, 5, 10)] == pytest.approx([2, 0.5, 2])
    assert pn.certify(model).verdict == "not-proven"
    assert pn.certify(model.at(5)).verdict == "disease-free"


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (Scale("transmission", 0.5, groups=["g7"]), "intervention 1: unknown group 'g7'"),
        (Scale("transmission", 0.5, 30, 10), "ends at 10, which is not after its start at 30"),
        (Scale("transmission", -1), "by is -1"),
        (Scale("recovry", 2), "Did you mean 'recovery'"),
        (Scale("latency", 2), "a length of time"),
        (Scale("mortality", 2), "takes people out of E during latency"),
        (Scale("transmission", 2, edges=["g0", "g1"]), "list of .source, target. pairs"),
        (Seasonal("transmission", 1.5), "would make the rate negative"),
        (Switch("beta", "weekend"), "unknown layer 'weekend'"),
        (Import(-3, 1), "people is -3"),
        (Vaccinate(1.2, 1), "coverage is 1.2"),
        (Vaccinate(0.2, 1, target="V"), "unknown compartment 'V'"),
        ({"scale": "recovery", "by": 2, "stat": 1}, "Did you mean 'start'"),
    ],
)
def test_bad_interventions_are_refused_by_name(item, message):
    with pytest.raises(pn.InputError, match=message):
        pn.models.seir(random_network(0), recovery=1, mortality=0.1, latency=Fixed(1), interventions=[item])
