"""Multiplying a term in some groups or on some edges, by a number or by a factor that follows time."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from patchnet._support.arrays import Array, Sparse, entries, with_values
from patchnet.equations.factors import only_in, varies_by_group
from patchnet.equations.terms import Term
from patchnet.equations.timing import Curve, Formula
from patchnet.errors import InputError
from patchnet.flows.interventions import Scale
from patchnet.graphs.operator import Operator
from patchnet.network.groups import Groups


def chosen_groups(item: Scale, groups: Groups, where: str) -> Array:
    chosen = np.full(len(groups), item.groups is None)
    if item.groups is not None:
        chosen[groups.positions(item.groups, where)] = True
    return chosen


def scaled(term: Term, item: Scale, groups: Groups, where: str) -> Term:
    """For a `by` that is one number."""
    if _acts_on_rate(term, item):
        return replace(term, rate=term.rate * np.where(chosen_groups(item, groups, where), item.by, 1.0))
    return _reweighted(term, item, groups, where, inside=item.by, outside=1.0)


def following(term: Term, item: Scale, factor: Curve | Formula, groups: Groups, where: str) -> list[Term]:
    """For a `by` that follows time. Where it differs by group, it acts on the group being infected, or being left."""
    link = term.link
    if link is not None and item.scale == "infectiousness" and varies_by_group(factor):
        if link.joint is not None or link.response.by_edge:
            raise InputError(f"{where}: infectiousness by group and time needs a response that is one for each group")
        limited = only_in(factor, chosen_groups(item, groups, where))
        return [replace(term, link=replace(link, timing=link.timing.times(limited)))]
    if _acts_on_rate(term, item) or (item.groups is None and item.edges is None):
        return [replace(term, timing=term.timing.times(only_in(factor, chosen_groups(item, groups, where))))]
    touched = _reweighted(term, item, groups, where, inside=1.0, outside=0.0)
    untouched = _reweighted(term, item, groups, where, inside=0.0, outside=1.0)
    return [untouched, replace(touched, timing=term.timing.times(factor))]


def _acts_on_rate(term: Term, item: Scale) -> bool:
    """Whether it changes the flow into a group as a whole, rather than some of that group's edges."""
    if term.link is None:
        return True
    whole = item.edges is None and (item.groups is None or item.scale == "susceptibility")
    return term.role == "infection" and whole


def _reweighted(term: Term, item: Scale, groups: Groups, where: str, inside: float, outside: float) -> Term:
    """With the edges that the item names multiplied by one number, and the rest by another."""
    link, chosen = term.link, chosen_groups(item, groups, where)
    assert link is not None and link.layer is not None
    by_group = np.where(chosen, inside, outside)
    if item.edges is not None:
        listed = _edge_mask(groups, link.edges, item.edges, where)
        layer = Operator.of(with_values(link.edges, link.edges.data * np.where(listed, inside, outside)))
    elif item.groups is None or item.scale == "infectiousness":
        layer = link.layer.scaled(columns=by_group)
    elif link.layer.factored:
        both = link.layer.scaled(rows=chosen * by_group) + link.layer.scaled(rows=1.0 * ~chosen, columns=by_group)
        layer = Operator(tuple(each for each in both.products if each[0].data.any()) or both.products[:1])
    else:
        targets, sources, weights = entries(link.edges)
        layer = Operator.of(with_values(link.edges, weights * np.where(chosen[targets], inside, by_group[sources])))
    return replace(term, link=replace(link, layer=layer))


def _edge_mask(groups: Groups, matrix: Sparse, edges: Sequence[Sequence[Hashable]], where: str) -> Array:
    """Which stored entries of `matrix` are among the (source, target) pairs of ids, places or ages."""
    if isinstance(edges, str) or any(not isinstance(edge, list | tuple) or len(edge) != 2 for edge in edges):
        raise InputError(f'{where}: edges must be a list of [source, target] pairs, such as [["NY", "CA"]]')
    if not groups.stratified:
        sources, targets = (groups.indices([edge[end] for edge in edges], where) for end in (0, 1))
        owners = np.arange(len(edges))
    else:
        grids = [np.meshgrid(*(groups.positions([end], where) for end in edge)) for edge in edges]
        sources, targets = (
            np.concatenate([np.zeros(0, int), *(grid[end].ravel() for grid in grids)]) for end in (0, 1)
        )
        owners = np.repeat(np.arange(len(edges)), [grid[0].size for grid in grids])
    rows, columns, _ = entries(matrix)
    stored, wanted = rows.astype(np.int64) * len(groups) + columns, targets * len(groups) + sources
    if (absent := np.bincount(owners, np.isin(wanted, stored), len(edges)) == 0).any():
        source, target = edges[int(absent.argmax())]
        raise InputError(f"{where}: there is no edge {source} -> {target}. Edges are written [source, target].")
    return np.isin(stored, wanted)
