import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.spatial.distance import cdist

from patchnet.errors import InputError
from patchnet.graphs import operator as operator_module
from patchnet.graphs.cofactors import exact_cofactors, log_cofactors
from patchnet.graphs.components import condensation, reachable, strong_components, weak_components
from patchnet.graphs.fragility import breaking_weight, critical_parts
from patchnet.graphs.operator import Operator
from patchnet.graphs.repair import links_to_add
from patchnet.graphs.short_links import shortest_links
from patchnet.graphs.trees import all_trees, heaviest_tree


def random_matrix(rng, size, density, ring=False):
    dense = rng.uniform(0.1, 2, (size, size)) * (rng.random((size, size)) < density)
    if ring:
        order = rng.permutation(size)
        dense[np.roll(order, 1), order] = rng.uniform(0.1, 2, size)
    return sp.csr_array(dense)


def digraph(matrix):
    return nx.from_numpy_array(matrix.toarray().T, create_using=nx.DiGraph)


def brute_force_trees(dense, root):
    """Every choice of one parent for each other vertex that networkx accepts as an arborescence."""
    others = [k for k in range(len(dense)) if k != root]
    for parents in itertools.product(*(np.flatnonzero(dense[k]) for k in others)):
        tree = nx.DiGraph(zip(parents, others))
        tree.add_nodes_from(range(len(dense)))
        if nx.is_arborescence(tree):
            yield math.prod(dense[k, j] for j, k in tree.edges)


@pytest.mark.parametrize("seed", range(40))
def test_factors_have_the_paths_of_their_product(seed):
    rng = np.random.default_rng(seed)
    factored = Operator.of(*(random_matrix(rng, 14, 0.09) for _ in range(3)))
    factored += Operator.of(random_matrix(rng, 14, 0.02))
    plain = Operator.of(factored.multiply_out())
    graph = digraph(plain.multiply_out())
    assert strong_components(factored).max() + 1 == nx.number_strongly_connected_components(graph)
    assert (strong_components(factored) == strong_components(plain)).all()
    assert (weak_components(factored) == weak_components(plain)).all()
    assert set(np.flatnonzero(reachable(factored, np.arange(14) == 3))) == nx.descendants(graph, 3) | {3}


def test_multiplying_out_is_refused_beyond_the_limit(monkeypatch):
    monkeypatch.setattr(operator_module, "MAX_ENTRIES", 100)
    with pytest.raises(InputError, match="Merge groups"):
        Operator.of(np.ones((20, 1)), np.ones((1, 20))).multiply_out()


@pytest.mark.parametrize("seed", range(150))
def test_repair_is_minimal_and_works(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 30))
    matrix = random_matrix(rng, size, rng.uniform(0, 2.5) / size)
    labels = strong_components(Operator.of(matrix))
    points = rng.random((size, 3)) if seed % 2 else None
    sources, targets = links_to_add(condensation(Operator.of(matrix), labels), labels, points)

    graph = digraph(matrix)
    dag = nx.condensation(graph)
    # Every component without a way in needs a link of its own, and so does every one without a way out.
    bound = max(sum(degree == 0 for _, degree in view) for view in (dag.in_degree, dag.out_degree))
    assert len(sources) == (bound if len(dag) > 1 else 0)
    graph.add_edges_from(zip(sources, targets))
    assert nx.is_strongly_connected(graph)


def test_repair_of_thousands_of_components_works_and_stays_local():
    rng = np.random.default_rng(0)
    matrix = sp.random_array((12_000, 12_000), density=0.9 / 12_000, rng=rng, format="csr")
    labels, points = strong_components(Operator.of(matrix)), rng.random((12_000, 2))
    sources, targets = links_to_add(condensation(Operator.of(matrix), labels), labels, points)
    added = sp.csr_array((np.ones(len(sources)), (targets, sources)), shape=matrix.shape)
    assert strong_components(Operator.of(matrix + added)).max() == 0
    assert np.linalg.norm(points[sources] - points[targets], axis=1).mean() < 0.4  # 0.52 between random points


@pytest.mark.parametrize("seed", range(120))
def test_fragile_parts_match_trying_each(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 16))
    matrix = random_matrix(rng, size, rng.uniform(0, 2) / size, ring=True)
    graph = digraph(matrix)
    edges, vertices = critical_parts(matrix)

    def survives(nodes=(), edges=()):
        return nx.is_strongly_connected(nx.restricted_view(graph, nodes, edges))

    assert set(map(tuple, edges)) == {edge for edge in graph.edges if not survives(edges=[edge])}
    assert set(vertices) == {vertex for vertex in graph if not survives(nodes=[vertex])}
    weights = nx.get_edge_attributes(graph, "weight")
    fatal = [cut for cut in weights.values() if not survives(edges=[e for e, w in weights.items() if w <= cut])]
    assert breaking_weight(matrix) == min(fatal)


@pytest.mark.parametrize("seed", range(25))
def test_cofactors_and_trees_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2, 6))
    matrix = random_matrix(rng, size, 0.5, ring=True)
    dense = matrix.toarray()
    weights = [list(brute_force_trees(dense, root)) for root in range(size)]
    assert np.exp(log_cofactors(matrix, np.zeros(size, int))) == pytest.approx(list(map(sum, weights)), rel=1e-12)

    def weight(parents):
        return math.prod(dense[k, j] for k, j in enumerate(parents) if j >= 0)

    for root in range(size):
        assert sorted(map(weight, all_trees(matrix, root))) == pytest.approx(sorted(weights[root]))
        assert weight(heaviest_tree(matrix, root)) == pytest.approx(max(weights[root]))
    assert weight(heaviest_tree(matrix)) == pytest.approx(max(map(max, weights)))


@pytest.mark.parametrize("seed", range(10))
def test_heaviest_tree_matches_networkx(seed):
    matrix = random_matrix(np.random.default_rng(seed), 40, 0.1, ring=True)
    matrix = sp.csr_array(matrix + 0.9 * matrix.T)  # near-symmetric weights nest the cycles deeply
    logs = nx.DiGraph((j, k, {"weight": 10 + math.log(w)}) for j, k, w in digraph(matrix).edges(data="weight"))
    tree = logs.edge_subgraph((j, k) for k, j in enumerate(heaviest_tree(matrix)) if j >= 0)
    assert nx.is_arborescence(tree)
    assert tree.size("weight") == pytest.approx(nx.maximum_spanning_arborescence(logs).size("weight"))


@pytest.mark.parametrize("density", [0.03, 0.3], ids=["sparse", "dense"])
@pytest.mark.parametrize("seed", range(5))
def test_cofactors_keep_every_entry_when_weights_span_twelve_orders(seed, density):
    rng = np.random.default_rng(seed)
    matrix = random_matrix(rng, 24, density, ring=True)
    matrix.data = 10.0 ** rng.integers(0, 13, matrix.nnz)
    exact = exact_cofactors([[Fraction(x) for x in row] for row in matrix.toarray()])
    assert log_cofactors(matrix, np.zeros(24, int)) == pytest.approx([math.log(int(x)) for x in exact], abs=1e-11)


def test_cofactors_of_a_biased_path_span_hundreds_of_orders():
    size = 801  # each root has one tree: k edges that point down and the rest up
    matrix = sp.diags_array([np.full(size - 1, 10.0), np.ones(size - 1)], offsets=[1, -1], format="csr")
    assert log_cofactors(matrix, np.zeros(size, int)) == pytest.approx(np.arange(size) * math.log(10), abs=1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_no_repair_has_a_shorter_longest_link(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(8, 25))
    matrix, points = random_matrix(rng, size, rng.uniform(0, 1.5) / size), rng.random((size, 3))
    labels, lengths = strong_components(Operator.of(matrix)), cdist(points, points)
    links = list(zip(*shortest_links(condensation(Operator.of(matrix), labels), labels, points)))

    def is_mended_by(added):
        return nx.is_strongly_connected(nx.compose(digraph(matrix), nx.DiGraph(list(added))))

    assert is_mended_by(links)
    assert not is_mended_by(zip(*np.nonzero(lengths < max(lengths[link] for link in links))))
    assert not any(is_mended_by({*links} - {link}) for link in links)
