"""Strong components, the condensation and reachability."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph

from patchnet._support.arrays import Array, Sparse, entries
from patchnet.graphs.operator import Operator


def strong_components(operator: Operator) -> Array:
    """A label for each vertex, from 0 for the largest component."""
    labels = csgraph.connected_components(operator.graph(), connection="strong")[1]
    return _by_size(labels[: operator.shape[0]])


def weak_components(operator: Operator) -> Array:
    """Labels of the pieces with no edge between them, from 0 for the largest."""
    graph, size = operator.graph(), operator.shape[0]
    if operator.factored:  # a helper vertex joins nothing unless some real path runs through it
        real = np.arange(graph.shape[0]) < size
        used = reachable(Operator.of(graph), real) & reachable(Operator.of(graph.T), real)
        graph = graph[used][:, used]
    return _by_size(csgraph.connected_components(graph, connection="weak")[1][:size])


def _by_size(labels: Array) -> Array:
    _, first, dense, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((first, -sizes)))[dense]


def condensation(operator: Operator, labels: Array) -> Sparse:
    """The summed weight [target, source] between different labels."""
    size = len(labels)
    member = sp.csr_array((np.ones(size), (labels, np.arange(size))), shape=(labels.max() + 1, size))
    merged = operator.between(member, member.T.tocsr()).multiply_out("the condensation")
    rows, columns, values = entries(merged)
    keep = (rows != columns) & (values != 0)
    return sp.csr_array((values[keep], (rows[keep], columns[keep])), shape=merged.shape)


def reachable(operator: Operator, start: Array) -> Array:
    """Which vertices a path reaches from those where `start` is true, themselves included."""
    forward = operator.graph().T.tocsr()
    size, seeds = forward.shape[0], np.flatnonzero(start)
    # One extra vertex that points at every seed turns the search into a single traversal.
    indices, starts = np.r_[forward.indices, seeds], np.r_[forward.indptr, forward.nnz + len(seeds)]
    graph = sp.csr_array((np.ones(len(indices)), indices.astype(np.int32), starts.astype(np.int32)), (size + 1,) * 2)
    found = np.zeros(size + 1, dtype=bool)
    found[csgraph.breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[: operator.shape[0]]


def sealed(operator: Operator, labels: Array, leak: Array) -> Array:
    """For each label, whether nothing leaves it: no edge to another label, and no vertex with a positive leak."""
    leaving = condensation(operator, labels).sum(axis=0) != 0
    return ~leaving & (np.bincount(labels, weights=leak > 0) == 0)
