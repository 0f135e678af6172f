"""The fewest links that make a graph strongly connected (Eswaran and Tarjan, "Augmentation problems")."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from patchnet._support.arrays import Array, Sparse, least, ratio
from patchnet._support.jit import compiled
from patchnet.graphs.short_links import fewest_short_links

_MOST_TO_COMPARE = 1000
"""Components up to which links are chosen from all pairwise distances, not from an ordering of space."""
_MOST_DISTANCES = 1e7
"""Components x vertices up to which the closest pair of every two components is found."""


def links_to_add(condensed: Sparse, labels: Array, points: Array | None = None) -> tuple[Array, Array]:
    """The source and target vertices of max(sources, sinks) + isolated new links.

    Sources are paired with sinks that they reach until no more can be, and one cycle is closed through all the
    pairs. Every other source then reaches that cycle and every other sink is reached from it, so one link serves
    one of each. The number is minimal; with `points`, the freedom that remains is used to keep links short.
    All but the largest problems with `points` are left to `fewest_short_links`, which finds shorter ones.
    """
    count = condensed.shape[0]
    if count == 1:
        return np.zeros(0, dtype=int), np.zeros(0, dtype=int)
    located = points is not None
    points = _filled(points, len(labels))
    affordable = count <= _MOST_TO_COMPARE and count * len(labels) <= _MOST_DISTANCES
    if located and affordable:
        return fewest_short_links(condensed, labels, points)
    sizes = np.bincount(labels)
    centres = np.column_stack([np.bincount(labels, weights=axis) / sizes for axis in points.T])

    forward = condensed.T.tocsr()
    sources, sinks = (np.flatnonzero(np.diff(matrix.indptr) == 0) for matrix in (condensed, forward))
    partner = _pair_with_sinks(forward.indptr.astype(np.int64), forward.indices.astype(np.int64), sources)
    starts, ends = sources[partner >= 0], partner[partner >= 0]
    tour = _tour(centres[ends], centres[starts])
    spare_sources, spare_sinks = sources[partner < 0], np.setdiff1d(sinks, ends)
    left, right = _assign(centres[spare_sinks], centres[spare_sources])
    tails, heads = np.r_[ends[tour], spare_sinks[left]], np.r_[starts[np.roll(tour, -1)], spare_sources[right]]

    origin = _nearest_member(points, labels, tails, centres[heads])
    for _ in range(2):
        destination = _nearest_member(points, labels, heads, points[origin])
        origin = _nearest_member(points, labels, tails, points[destination])

    # What is left over is all sinks or all sources. Each is tied to the nearest vertex already on a cycle.
    joined = np.flatnonzero(np.isin(labels, np.r_[tails, heads]))
    last_sinks, last_sources = np.delete(spare_sinks, left), np.delete(spare_sources, right)
    last = np.r_[last_sinks, last_sources]
    anchor = joined[KDTree(points[joined]).query(centres[last])[1]]
    loose = _nearest_member(points, labels, last, points[anchor])
    if len(last_sinks):
        return np.r_[origin, loose], np.r_[destination, anchor]
    return np.r_[origin, anchor], np.r_[destination, loose]


def _filled(points: Array | None, size: int) -> Array:
    """Coordinates for every vertex: its index where there is no geometry, the centre where one is missing."""
    if points is None or np.isnan(points).all():
        return np.arange(size, dtype=float)[:, None]
    return np.where(np.isnan(points), np.nanmean(points, axis=0), points)


@compiled
def _pair_with_sinks(starts: Array, successors: Array, sources: Array) -> Array:
    """For each source, a sink found through vertices that no earlier search visited; -1 if there is none."""
    partner = np.full(len(sources), -1)
    seen = np.zeros(len(starts) - 1, dtype=np.bool_)
    cursor, path = starts[:-1].copy(), np.empty(len(starts), dtype=np.int64)
    for position in range(len(sources)):
        path[0], depth = sources[position], 0
        while depth >= 0:
            vertex = path[depth]
            seen[vertex] = True
            if starts[vertex] == starts[vertex + 1]:
                partner[position] = vertex
                break
            if cursor[vertex] == starts[vertex + 1]:
                depth -= 1
                continue
            following = successors[cursor[vertex]]
            cursor[vertex] += 1
            if not seen[following]:
                depth += 1
                path[depth] = following
    return partner


def _tour(exits: Array, entrances: Array) -> Array:
    """An order of the pairs in which each one's exit is near the next one's entrance."""
    if len(exits) > _MOST_TO_COMPARE:
        return _spatial_order(exits)
    distance, order = cdist(exits, entrances), [0]
    for _ in range(len(exits) - 1):
        distance[:, order[-1]] = np.inf
        order.append(int(distance[order[-1]].argmin()))
    return np.array(order)


def _assign(left: Array, right: Array) -> tuple[Array, Array]:
    """As many disjoint pairs as the shorter list allows, of small total length."""
    if len(left) * len(right) <= _MOST_TO_COMPARE**2:
        return linear_sum_assignment(cdist(left, right))
    count = min(len(left), len(right))
    first, second = (_spatial_order(side)[np.arange(count) * len(side) // count] for side in (left, right))
    return first, second


def _spatial_order(points: Array) -> Array:
    """The order of a Z-curve, along which most neighbours are close."""
    cells = (ratio(points - points.min(axis=0), np.ptp(points, axis=0)) * 1023).astype(int)
    return np.lexsort([axis >> bit & 1 for bit in range(10) for axis in cells.T])


def _nearest_member(points: Array, labels: Array, components: Array, goals: Array) -> Array:
    """For each of some distinct components, its vertex nearest to the matching goal."""
    slot = np.full(labels.max() + 1, -1)
    slot[components] = np.arange(len(components))
    members = np.flatnonzero(slot[labels] >= 0)
    owner = slot[labels[members]]
    distance = np.linalg.norm(points[members] - goals[owner], axis=1)
    best = distance == least(distance, owner, len(components))[owner]
    chosen = np.zeros(len(components), dtype=int)
    chosen[owner[best]] = members[best]
    return chosen
