import pickle

import networkx as nx
import pytest

import patchnet as pn
from patchnet.models import Birth, Death, Gamma, Infection, Model, Stay, Transition
from tests.helpers import gap, random_network, single


def test_a_model_prints_its_equations_and_its_scale():
    text = repr(pn.models.sirs(single(beta=0.1), recovery=0.2, waning=0.01, r0=3))
    assert "I' = transmission - recovery I" in text
    assert "scaled by 6 " in text
    assert str(Gamma("latent", 2)) == "gamma(mean latent, shape 2)"


def test_models_are_immutable_and_picklable():
    model = pn.models.seir(random_network(0), recovery="gamma", latency=Gamma("mean", 2.5), mortality="mu")
    with pytest.raises(AttributeError):
        model.scale = 2
    assert gap(*(pn.simulate(each, {"I": 0.1}, 5) for each in (model, pickle.loads(pickle.dumps(model))))) == 0


def test_a_networkx_graph_serves_as_a_network():
    ring = nx.cycle_graph(6)
    nx.set_node_attributes(ring, 1.0, "population")
    assert pn.r0(pn.models.sis(ring, transmission="weight", recovery=0.5)) == pytest.approx(4)


def test_users_own_models_have_their_textbook_r0():
    demography = [Birth("S", 0.1), *(Death(name, 0.1) for name in "SI")]
    seirs = [
        Infection("S", "E", by="I"),
        Stay("E", "I", Gamma(2, 1)),
        Transition("I", "R", 0.3),
        Transition("R", "S", 1),
    ]
    assert pn.r0(Model(single(), [*seirs, *demography, Death("E", 0.1)])) == pytest.approx(0.5 / 0.6 / 0.4)
    svir = [Infection("S", "I"), Infection("V", "I", rate=0.2), Transition("S", "V", 0.3), Transition("I", "R", 0.3)]
    assert pn.r0(Model(single(), [*svir, *demography, Death("V", 0.1)])) == pytest.approx((0.25 + 0.2 * 0.75) / 0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recovery": -1}, "recovery is -1"),
        ({"recovery": float("nan")}, "recovery is missing"),
        ({"recovery": "gama"}, "Did you mean 'gamma'"),
        ({"recovery": {"g0": 1}}, "no value for g1"),
        ({"mortality": {"X": 1}}, "unknown compartment 'X'"),
        ({"migration": "alfa"}, "Did you mean 'alpha'"),
        ({"waning": 1}, "unknown key 'waning'"),
        ({"incidence": {"I": {"kind": "saturated"}}}, "needs a"),
        ({"incidence": {"I": {"kind": "saturating", "a": 1}}}, "Did you mean 'saturated'"),
        ({"travel_time": {"kind": "fixed", "mean": 1}}, "no effect without migration"),
    ],
)
def test_bad_values_are_refused_by_name(options, message):
    with pytest.raises(pn.InputError, match=message):
        pn.models.sir(random_network(0), **{"recovery": 1} | options)
