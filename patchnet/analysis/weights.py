"""Cofactor weights, and the spanning trees that they sum."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array, Sparse, greatest
from patchnet.errors import InputError
from patchnet.graphs import trees
from patchnet.graphs.components import condensation, reachable, strong_components
from patchnet.graphs.operator import Operator
from patchnet.network.core import Network, NetworkLike, as_network, groups_of, layers_of

if TYPE_CHECKING:
    import networkx as nx

MAX_EXACT_GROUPS = 60
MAX_TREES = 100_000


def cofactor_weights(
    network: NetworkLike,
    layer: str | None = None,
    *,
    log: bool = False,
    exact: bool | None = None,
    by_component: bool = False,
) -> pd.Series:
    """The diagonal cofactors of a layer's Laplacian: the weights that the proofs of stability give the groups.

    Group k's cofactor is the summed weight of the spanning trees in which k reaches every group along edges, a
    tree's weight being the product of its edges'. All are positive exactly when the layer is irreducible.

    Li and Shuai, "Global-stability problem for coupled systems of differential equations on networks".

    Args:
        network: A network or a networkx graph.
        layer: By default `beta`, a file's weight column, or the only one.
        log: Give the natural logarithms of the true cofactors, which themselves overflow on large networks.
        exact: Give Fractions, for up to 60 groups. It is the default for a networkx graph with Fractions as weights.
        by_component: Weigh each strong component on its own. Without it, a reducible layer is refused.

    Returns:
        The weights by id, scaled to sum to 1 unless `log` is set.

    Examples:
        >>> graph = nx.DiGraph([("a", "b", {"weight": 3}), ("b", "a", {"weight": 1})])
        >>> pn.cofactor_weights(graph).round(6).to_dict()
        {'a': 0.75, 'b': 0.25}
    """
    from patchnet.graphs.cofactors import exact_cofactors, log_cofactors

    given, network = network, as_network(network)
    name = layers_of(network).name(layer)
    matrix = network.matrix(name)
    labels = strong_components(Operator.of(matrix))
    if labels.max() > 0 and not by_component:
        raise InputError(
            f"the layer {name!r} is reducible ({labels.max() + 1:,} strong components), so some groups root no "
            "spanning tree and have weight 0. Pass by_component=True to weigh each, or repair it: see pn.diagnose."
        )
    small = len(network) <= MAX_EXACT_GROUPS
    if exact and not small:
        raise InputError(f"exact weights are for at most {MAX_EXACT_GROUPS} groups; this network has {len(network):,}")
    if exact is None and small and not isinstance(given, Network):
        exact = any(isinstance(weight, Fraction) for *_, weight in given.edges(data=name))
    if not exact:
        logs = log_cofactors(matrix, labels)
        return pd.Series(logs if log else normalised(logs, labels), network.ids, name="weight")

    rational, result = _rational(given, network, name, matrix), np.empty(len(network), dtype=object)
    for label in range(labels.max() + 1):
        index = np.flatnonzero(labels == label)
        found = exact_cofactors(rational[np.ix_(index, index)].tolist())
        result[index] = [math.log(v.numerator) - math.log(v.denominator) if log else v / sum(found) for v in found]
    return pd.Series(result, network.ids, dtype=float if log else object, name="weight")


def normalised(logs: Array, labels: Array) -> Array:
    weights = np.exp(logs - greatest(logs, labels, labels.max() + 1)[labels])
    return weights / np.bincount(labels, weights)[labels]


def _rational(given: NetworkLike, network: Network, name: str, matrix: Sparse) -> Array:
    """The weights as Fractions. A float is read as the decimal that it prints as."""
    result = np.array([[Fraction(str(value)) for value in row] for row in matrix.toarray()], dtype=object)
    if not isinstance(given, Network) and any(weight is not None for *_, weight in given.edges(data=name)):
        result[:] = Fraction(0)
        for source, target, weight in given.to_directed(as_view=True).edges(data=name):
            result[network.ids.get_loc(target), network.ids.get_loc(source)] += Fraction(str(weight or 0))
    return result


def spanning_trees(network: NetworkLike, layer: str | None = None, root: Hashable | None = None) -> list[nx.DiGraph]:
    """List the spanning trees of a small graph: the ways in which one group reaches each other by a single path.

    Args:
        network: A network or a networkx graph, of up to 30 groups and 100,000 trees.
        layer: By default `beta`, a file's weight column, or the only one.
        root: The group from which the trees start; by default any.

    Returns:
        networkx arborescences, each of whose `graph` has its `root`, its `weight` and that weight's `log_weight`.

    Examples:
        >>> len(pn.spanning_trees(nx.complete_graph(4), root=0))  # Cayley's 4^2
        16
    """
    network = as_network(network)
    matrix = network.matrix(layer)
    roots = _roots(network, matrix, root)
    every = (parents for each in roots for parents in trees.all_trees(matrix, each))
    found = list(islice(every, MAX_TREES + 1)) if len(network) <= 30 else None
    if found is None or len(found) > MAX_TREES:
        raise InputError(
            f"there are too many spanning trees to list (the limits are 30 groups and {MAX_TREES:,} trees). "
            "pn.cofactor_weights gives their total weight, and pn.heaviest_tree the greatest."
        )
    dense = matrix.toarray()
    return [_tree(network, dense, parents) for parents in found]


def heaviest_tree(network: NetworkLike, layer: str | None = None, root: Hashable | None = None) -> nx.DiGraph:
    """The one of `spanning_trees` with the greatest weight, on a network of any size.

    Args:
        network: A network or a networkx graph.
        layer: By default `beta`, a file's weight column, or the only one.
        root: The group from which the tree reaches all the others; by default whichever gives the heaviest.

    Returns:
        A networkx arborescence whose `graph` has its `root`, its `weight` and that weight's `log_weight`.

    Examples:
        >>> graph = nx.DiGraph([("a", "b", {"weight": 3}), ("b", "a", {"weight": 1})])
        >>> list(pn.heaviest_tree(graph).edges)
        [('a', 'b')]
    """
    network = as_network(network)
    matrix = network.matrix(layer)
    if not len(roots := _roots(network, matrix, root)):
        who = "no group reaches" if root is None else f"{root} does not reach"
        raise InputError(f"there is no spanning tree: {who} all the others. See pn.diagnose.")
    return _tree(network, matrix, trees.heaviest_tree(matrix, None if root is None else roots[0]))


def _roots(network: Network, matrix: Sparse, root: Hashable | None) -> Array:
    """The groups, among those asked for, that reach all the others."""
    operator = Operator.of(matrix)
    if root is not None:
        index = groups_of(network).indices([root], "root")
        return index if reachable(operator, np.arange(len(network)) == index[0]).all() else index[:0]
    labels = strong_components(operator)
    sources = np.flatnonzero(np.diff(condensation(operator, labels).indptr) == 0)
    return np.flatnonzero(labels == sources[0]) if len(sources) == 1 else sources[:0]


def _tree(network: Network, matrix: Array | Sparse, parents: Sequence[int] | Array) -> nx.DiGraph:
    import networkx as nx

    parents = np.asarray(parents)
    targets = np.flatnonzero(parents >= 0)
    weights = matrix[targets, parents[targets]].tolist() if len(targets) else []
    tree = nx.DiGraph(root=network.ids[parents.argmin()], weight=math.prod(weights))
    tree.graph["log_weight"] = sum(map(math.log, weights))
    tree.add_nodes_from(network.ids)
    tree.add_weighted_edges_from(zip(network.ids[parents[targets]], network.ids[targets], weights))
    return tree
