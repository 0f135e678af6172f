import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import patchnet as pn
from tests.helpers import dense, flows, random_network


def test_an_edge_is_stored_at_target_source():
    net = pn.Network.from_networkx(nx.DiGraph([("a", "b", {"beta": 2.0, "label": "x"})]))
    assert net.layers == ("beta",)
    assert dense(net, "beta").tolist() == [[0, 0], [2, 0]]
    assert net.graph.edges["a", "b"] == {"beta": 2.0}


def test_undirected_edges_go_both_ways_and_parallel_ones_add():
    graph = nx.MultiGraph([(0, 1, {"w": 1}), (1, 0, {"w": 2}), (1, 1, {"w": 5})])
    assert flows(pn.Network.from_networkx(graph)) == {(0, 1): 3, (1, 0): 3, (1, 1): 5}


def test_networkx_and_pickle_round_trips_keep_everything(states):
    for other in (pn.Network.from_networkx(states.graph), pickle.loads(pickle.dumps(states))):
        assert all(flows(other, name) == flows(states, name) for name in states.layers)
        assert other.nodes.geometry.geom_equals(states.nodes.geometry).all()
        assert other.nodes.crs == states.nodes.crs


def test_data_is_aligned_by_id():
    net = random_network(0, 12)
    table = pd.DataFrame(dense(net, "beta"), net.ids, net.ids).sort_index().sort_index(axis=1, ascending=False)
    assert flows(net.with_layers(other=table), "other") == flows(net, "beta")
    assert net.with_nodes(copy=net.nodes["mu"].sort_values()).nodes["copy"].tolist() == net.nodes["mu"].tolist()
    assert flows(net.subnetwork(["g3", "g2"]), "beta") == {
        key: value for key, value in flows(net, "beta").items() if {*key} <= {"g2", "g3"}
    }


def test_nothing_that_a_network_returns_can_change_it():
    net = random_network(0)
    before, nodes = (flows(net), net.nodes["mu"].tolist()), net.nodes
    net.matrix().data[:] = 0
    nodes["mu"] = 0
    with pytest.raises(nx.NetworkXError):
        net.graph.add_edge("g0", "new")
    assert (flows(net), net.nodes["mu"].tolist()) == before


@pytest.mark.parametrize(
    ("ids", "beta", "message"),
    [
        ("ab", [[0, -1], [0, 0]], "-1 on the edge b -> a"),
        ("ab", [[0, 0], [np.nan, 0]], "nan on the edge a -> b"),
        ("ab", np.ones((3, 3)), r"shape \(3, 3\)"),
        ("aa", np.ones((2, 2)), "repeated: a"),
    ],
)
def test_bad_matrices_are_refused(ids, beta, message):
    with pytest.raises(pn.InputError, match=message):
        pn.Network.from_matrices(list(ids), beta=beta)


def test_merging_conserves_people_moves_and_contacts():
    net = random_network(1, 6)
    merged, people = net.merge(dict(zip(net.ids, "xyxyyz"))), net.nodes["population"].to_numpy()
    member = np.array([[each == name for each in "xyxyyz"] for name in "xyz"]) * 1.0
    sizes = merged.nodes["population"].to_numpy()
    assert sizes == pytest.approx(member @ people)
    assert dense(merged, "lag") == pytest.approx(member @ dense(net, "lag") @ member.T)
    assert dense(merged, "alpha") * sizes == pytest.approx(member @ (dense(net, "alpha") * people) @ member.T)
    meetings = dense(net, "beta") * np.outer(people, people)
    assert dense(merged, "beta") * np.outer(sizes, sizes) == pytest.approx(member @ meetings @ member.T)
