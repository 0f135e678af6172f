import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import patchnet as pn
from tests.helpers import random_network


def test_the_airports_are_diagnosed_and_repaired():
    net = pn.datasets.load("us-airports")
    report = pn.diagnose(net)
    assert (len(net), net.matrix().nnz, len(report.components)) == (305, 5366, 4)
    assert set(map(frozenset, report.components)) == set(map(frozenset, nx.strongly_connected_components(net.graph)))
    assert (report.sources, report.sinks, report.isolated) == ([["PUB"]], [["CYS"], ["OGD"]], [])
    assert not nx.has_path(net.graph, *report.witness)
    assert nx.is_directed_acyclic_graph(report.condensation)
    assert len(report.links_to_add) == 2
    assert report.links_to_add["km"].max() < 700
    assert nx.is_strongly_connected(report.repaired().graph)
    assert len(report.largest_component()) == 302


def test_a_union_of_layers_can_be_irreducible_when_none_is():
    graph = nx.DiGraph([("a", "b", {"beta": 1}), ("b", "a", {"alpha": 3})])
    assert not pn.diagnose(graph, "beta").irreducible
    report = pn.diagnose(graph, ["beta", "alpha"])
    assert (report.irreducible, report.witness, report.cutoff) == (True, None, 1)
    assert sorted(report.fragile_edges) == [("a", "b"), ("b", "a")]


def test_a_models_components_have_their_own_r0():
    beta = np.diag([0.5, 3, 0.2, 0.1]) + np.diag([1, 1, 0], -1)
    net = pn.Network.from_matrices(pd.DataFrame({"population": 1.0}, list("abcd")), beta=beta, alpha=np.ones((4, 4)))
    report = pn.diagnose(pn.models.sis(net, recovery=1, migration={"S": "alpha"}))
    assert report.component_r0[report.labels].to_numpy() == pytest.approx([0.5, 3, 0.2, 0.1])
    assert (report.persistent, report.reach("a"), report.reach(["c", "d"])) == (["b", "c"], ["a", "b", "c"], ["c", "d"])
    assert pn.diagnose(pn.models.sis(net, recovery=1, migration={"I": "alpha"})).irreducible


def test_weights_sum_the_listed_trees():
    net = random_network(0)
    trees = pn.spanning_trees(net, "beta")
    totals = pd.Series([tree.graph["weight"] for tree in trees]).groupby([tree.graph["root"] for tree in trees]).sum()
    assert all(nx.is_arborescence(tree) and set(tree.edges) <= set(net.graph.edges) for tree in trees)
    assert np.exp(pn.cofactor_weights(net, "beta", log=True)).to_numpy() == pytest.approx(totals.to_numpy())
    assert pn.cofactor_weights(net).to_numpy() == pytest.approx((totals / totals.sum()).to_numpy())
    assert pn.heaviest_tree(net).graph["weight"] == pytest.approx(max(tree.graph["weight"] for tree in trees))


def test_rational_input_gives_exact_weights():
    graph = nx.DiGraph([("a", "b", {"weight": Fraction(1, 3)}), ("b", "a", {"weight": Fraction(2, 7)})])
    assert pn.cofactor_weights(graph).to_dict() == {"a": Fraction(7, 13), "b": Fraction(6, 13)}
    assert pn.cofactor_weights(nx.complete_graph(30), log=True, exact=True)[0] == pytest.approx(28 * math.log(30))


def test_a_reducible_graph_is_explained_and_weighed_by_component():
    graph = nx.DiGraph([(0, 1, {"w": 3}), (1, 0, {"w": 1}), (1, 2, {"w": 5})])
    with pytest.raises(pn.InputError, match=r"reducible \(2 strong components\).*by_component=True"):
        pn.cofactor_weights(graph)
    assert pn.cofactor_weights(graph, by_component=True).tolist() == pytest.approx([0.75, 0.25, 1])
    with pytest.raises(pn.InputError, match="2 does not reach"):
        pn.heaviest_tree(graph, root=2)
    with pytest.raises(pn.InputError, match="too many"):
        pn.spanning_trees(nx.complete_graph(12))


def test_the_fewest_links_are_short_where_they_can_be():
    links = pn.diagnose(pn.datasets.load("us-airports")).links_to_add
    assert links[["source", "target"]].to_numpy().tolist() == [["CYS", "PUB"], ["OGD", "SLC"]]


def test_short_links_are_proposed_where_the_fewest_cross_the_world():
    graph = nx.DiGraph([("west", "east"), ("east", "west"), ("west", "sink"), ("source", "east")])
    nx.set_node_attributes(graph, {"sink": 0, "west": 1, "east": 99, "source": 101}, "lon")
    nx.set_node_attributes(graph, 0, "lat")
    report = pn.diagnose(graph)
    assert report.links_to_add["km"].tolist() == pytest.approx([101 * 111.32], rel=1e-4)
    assert "east -> source (223 km), sink -> west (111 km)" in " ".join(report.lines())
    assert nx.is_strongly_connected(report.repaired(short=True).graph)
    assert report.repaired(short=True).matrix().nnz == 6


def test_links_between_numbered_groups_are_printed_with_their_lengths():
    net = pn.Network.from_matrices(pd.DataFrame({"lon": [0, 1], "lat": 0}), beta=[[0, 0], [1, 0]])
    assert "irreducible: 1 -> 0 (111 km)" in str(pn.diagnose(net))
