"""What a strongly connected graph cannot lose.

An edge or vertex is critical exactly when it dominates some vertex, seen from a fixed root, in the graph or in its
reverse (Italiano, Laura and Santaroni, "Finding strong bridges and strong articulation points in linear time").
"""

from bisect import bisect_left

import numpy as np
from scipy.sparse import csgraph

from patchnet._support.arrays import Array, Sparse, entries, select, without_loops
from patchnet._support.jit import compiled


def critical_parts(matrix: Sparse) -> tuple[Array, Array]:
    """The (source, target) edges and the vertices whose loss leaves a strongly connected graph reducible."""
    incoming = without_loops(matrix)
    outgoing = incoming.T.tocsr()
    edges, vertices = _dominating(incoming, outgoing)
    reversed_edges, more_vertices = _dominating(outgoing, incoming)
    root = np.zeros(0 if _connected(incoming[1:, 1:]) else 1, dtype=int)
    return np.unique(np.r_[edges, reversed_edges[:, ::-1]], axis=0), np.unique(np.r_[root, vertices, more_vertices])


def breaking_weight(matrix: Sparse) -> float:
    """The least w such that dropping every edge of weight w or less leaves the graph reducible."""
    matrix = without_loops(matrix)
    weights = np.unique(matrix.data)
    if not len(weights):
        return np.inf
    broken = bisect_left(weights, True, key=lambda weight: not _connected(select(matrix, matrix.data > weight)))
    return float(weights[broken])


def _connected(matrix: Sparse) -> bool:
    return matrix.shape[0] < 2 or csgraph.connected_components(matrix, connection="strong")[0] == 1


def _dominating(incoming: Sparse, outgoing: Sparse) -> tuple[Array, Array]:
    """The edges, and the vertices other than 0, that lie on every path from vertex 0 to some other vertex."""
    arrays = (array.astype(np.int64) for matrix in (incoming, outgoing) for array in (matrix.indptr, matrix.indices))
    dominator, first, size = _dominator_tree(*arrays)
    targets, sources, _ = entries(incoming)
    # An edge into v dominates it when all the other edges into v come from vertices that v dominates.
    outside = (first[sources] < first[targets]) | (first[sources] >= first[targets] + size[targets])
    only = outside & (np.bincount(targets[outside], minlength=len(first))[targets] == 1)
    return np.column_stack([sources[only], targets[only]]), dominator[dominator > 0]


@compiled
def _dominator_tree(in_starts: Array, sources: Array, out_starts: Array, targets: Array) -> tuple[Array, Array, Array]:
    """Immediate dominators by the semi-NCA algorithm, with each subtree's preorder position and size."""
    count = len(in_starts) - 1
    # Everything below is indexed by depth-first number.
    number, vertex, parent = np.full(count, -1), np.zeros(count, np.int64), np.zeros(count, np.int64)
    cursor = out_starts[:-1].copy()
    number[0], found, at = 0, 1, 0
    while found < count:
        here = vertex[at]
        if cursor[here] == out_starts[here + 1]:
            at = parent[at]
            continue
        following = targets[cursor[here]]
        cursor[here] += 1
        if number[following] < 0:
            number[following], vertex[found], parent[found] = found, following, at
            at, found = found, found + 1

    semi, lowest, ancestor, path = np.arange(count), np.arange(count), parent.copy(), np.zeros(count, np.int64)
    for w in range(count - 1, 0, -1):
        for edge in range(in_starts[vertex[w]], in_starts[vertex[w] + 1]):
            v = number[sources[edge]]
            depth, u = 0, v
            while u > w and ancestor[u] > w:
                path[depth], depth, u = u, depth + 1, ancestor[u]
            for step in range(depth - 1, -1, -1):
                u = path[step]
                lowest[u] = min(lowest[u], lowest[ancestor[u]])
                ancestor[u] = ancestor[ancestor[u]]
            semi[w] = min(semi[w], lowest[v])
        lowest[w] = semi[w]

    above, size = parent.copy(), np.ones(count, np.int64)
    for w in range(1, count):
        while above[w] > semi[w]:
            above[w] = above[above[w]]
    for w in range(count - 1, 0, -1):
        size[above[w]] += size[w]
    first, free = np.zeros(count, np.int64), np.ones(count, np.int64)
    for w in range(1, count):
        first[w] = free[above[w]]
        free[above[w]] += size[w]
        free[w] = first[w] + 1
    return vertex[above[number]], first[number], size[number]
