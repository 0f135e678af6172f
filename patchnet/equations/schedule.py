"""A model under its interventions: each flow in every variant that occurs, and the sudden changes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from patchnet._support.arrays import Array, Sparse, entries, with_values
from patchnet.equations.binding import Bound, bind
from patchnet.equations.terms import Season, Term, Timing
from patchnet.errors import InputError, unknown
from patchnet.flows.interventions import SIDES, Import, Intervention, Scale, Seasonal, Switch, Vaccinate
from patchnet.flows.processes import Flow, Infection, Movement
from patchnet.graphs.operator import Operator
from patchnet.network.convert import number
from patchnet.network.core import Network, groups_of


@dataclass(frozen=True, eq=False)
class Pulse:
    """At `time`, `amount` people enter `target`; with a `source`, that share of it does."""

    time: float
    source: str | None
    target: str
    amount: Array


@dataclass(frozen=True, eq=False)
class Schedule:
    variants: list[Bound]
    """Every variant of every flow, each with its timing."""
    changes: Array
    """The times at which the set of open windows changes."""
    regimes: Array
    """Which set is open before the first change, and after each. Regime 0 has none."""
    pulses: list[Pulse]

    def regime(self, time: float) -> int:
        return int(self.regimes[np.searchsorted(self.changes, time, side="right")])


def build(
    network: Network,
    bound: Sequence[Bound],
    items: Sequence[Intervention],
    compartments: Sequence[str],
) -> Schedule:
    """Check the interventions, and give each flow one variant for every combination of them that occurs."""
    if not items:
        return Schedule(list(bound), np.zeros(0), np.zeros(1, dtype=int), [])
    where = {item: f"intervention {position}" for position, item in enumerate(items, 1)}
    windows = [item for item in items if isinstance(item, Scale | Switch)]
    for item in items:
        _check(item, where[item], bound)
    changes = np.unique([time for item in windows for time in (item.start, item.end) if time < np.inf])
    open_sets = [(), *(tuple(item for item in windows if item.start <= time < item.end) for time in changes)]
    distinct = {each: position for position, each in enumerate(dict.fromkeys(open_sets))}
    seasons = {item: _season(item, network, where[item]) for item in items if isinstance(item, Seasonal)}

    timed = []
    for flow, plain in bound:
        terms: list[Term] = []
        timed.append(Bound(flow, terms))
        variants: dict[tuple[Scale | Switch, ...], set[int]] = {}
        for each, regime in distinct.items():
            variants.setdefault(tuple(item for item in each if _affects(item, flow, plain[0])), set()).add(regime)
        forcing = tuple(season for item, season in seasons.items() if _affects(item, flow, plain[0]))
        for active, regimes in variants.items():
            switches = [item for item in active if isinstance(item, Switch)]
            for term in bind(replace(flow, layer=switches[-1].to), network).terms if switches else plain:  # type: ignore[type-var]
                for item in active:
                    term = scaled(term, item, network, where[item]) if isinstance(item, Scale) else term
                timing = Timing(frozenset(regimes) if len(variants) > 1 else None, forcing)
                terms.append(replace(term, timing=timing) if timing else term)

    sudden = [item for item in items if isinstance(item, Import | Vaccinate)]
    pulses = [pulse for item in sudden for pulse in _pulses(item, network, compartments, where[item])]
    return Schedule(timed, changes, np.array([distinct[each] for each in open_sets]), pulses)


def _affects(item: Scale | Seasonal | Switch, flow: Flow, term: Term) -> bool:
    if isinstance(item, Switch):
        return isinstance(flow, Infection | Movement) and flow.layer == item.layer
    return item.scale == term.name or (item.scale in SIDES and term.role == "infection")


def _check(item: Intervention, where: str, bound: Sequence[Bound]) -> None:
    if isinstance(item, Import | Vaccinate):
        return
    if not isinstance(item, Seasonal):
        start = number(item.start, f"{where}: start")
        if item.end != np.inf and number(item.end, f"{where}: end") <= start:
            raise InputError(f"{where}: the window ends at {item.end:g}, which is not after its start at {start:g}")
    affected = [terms[0] for flow, terms in bound if _affects(item, flow, terms[0])]
    if not affected and isinstance(item, Switch):
        raise unknown("layer", item.layer, {f.layer for f, _ in bound if isinstance(f, Infection | Movement)}, where)
    if not affected and not isinstance(item, Switch):
        raise unknown("flow", item.scale, [*dict.fromkeys(terms[0].name for _, terms in bound), *SIDES], where)
    if any(term.role == "stay" for term in affected):
        raise InputError(f"{where}: {affected[0].name} is a length of time, not a rate. Write it as a Transition.")
    if isinstance(item, Scale):
        number(item.by, f"{where}: by")
        if item.edges is not None and (item.groups is not None or affected[0].link is None):
            raise InputError(f"{where}: `edges` is for transmission or migration, and cannot be joined with `groups`")


def scaled(term: Term, item: Scale, network: Network, where: str) -> Term:
    chosen = np.full(len(network), item.groups is None)
    if item.groups is not None:
        chosen[groups_of(network).positions(item.groups, where)] = True
    factor, link = np.where(chosen, float(item.by), 1.0), term.link
    everywhere = item.groups is None and item.edges is None
    if link is None or link.layer is None or (term.role == "infection" and everywhere):
        return replace(term, rate=term.rate * factor)

    if item.edges is not None:
        listed = edge_mask(network, link.edges, item.edges, where)
        layer = Operator.of(with_values(link.edges, link.edges.data * np.where(listed, item.by, 1)))
    elif item.scale == "susceptibility" or everywhere:
        layer = link.layer.scaled(rows=factor)
    elif item.scale == "infectiousness":
        layer = link.layer.scaled(columns=factor)
    elif link.layer.factored:
        both = link.layer.scaled(rows=chosen * factor) + link.layer.scaled(rows=1.0 * ~chosen, columns=factor)
        layer = Operator(tuple(each for each in both.products if each[0].data.any()) or both.products[:1])
    else:
        targets, sources, weights = entries(link.edges)
        layer = Operator.of(with_values(link.edges, weights * np.where(chosen[targets], item.by, factor[sources])))
    return replace(term, link=replace(link, layer=layer))


def edge_mask(network: Network, matrix: Sparse, edges: Sequence[Sequence[Hashable]], where: str) -> Array:
    """Which stored entries of `matrix` are among the (source, target) pairs."""
    if isinstance(edges, str) or any(not isinstance(edge, list | tuple) or len(edge) != 2 for edge in edges):
        raise InputError(f'{where}: edges must be a list of [source, target] pairs, such as [["NY", "CA"]]')
    sources, targets = (groups_of(network).positions([edge[end] for edge in edges], where) for end in (0, 1))
    rows, columns, _ = entries(matrix)
    stored, wanted = rows.astype(np.int64) * len(network) + columns, targets * len(network) + sources
    if (absent := ~np.isin(wanted, stored)).any():
        source, target = edges[int(absent.argmax())]
        raise InputError(f"{where}: there is no edge {source} -> {target}. Edges are written [source, target].")
    return np.isin(stored, wanted)


def _season(item: Seasonal, network: Network, where: str) -> Season:
    amplitude, period = groups_of(network).values(item.amplitude, f"{where}: amplitude"), item.period
    if amplitude.max() > 1:
        raise InputError(f"{where}: an amplitude of {amplitude.max():g} would make the rate negative; use at most 1")
    if item.scale == "infectiousness" and (np.ptp(amplitude) or np.ptp(groups_of(network).values(item.peak, where))):
        raise InputError(f"{where}: seasons that vary by group act on the group being infected; scale transmission")
    angle = (
        2 * np.pi * groups_of(network).values(item.peak, f"{where}: peak") / number(period, f"{where}: period", True)
    )
    return Season(float(period), amplitude * np.cos(angle), amplitude * np.sin(angle))


def _pulses(item: Import | Vaccinate, network: Network, compartments: Sequence[str], where: str) -> list[Pulse]:
    if isinstance(item, Import):
        source, target, amount = (
            None,
            item.compartment,
            groups_of(network).values(item.people, f"{where}: people", fill=0),
        )
    else:
        source, target, amount = (
            item.source,
            item.target,
            groups_of(network).values(item.coverage, f"{where}: coverage", fill=0),
        )
        if amount.max() > 1:
            raise InputError(f"{where}: coverage is {amount.max():g}; it is a share, so at most 1")
        amount = amount * number(item.efficacy, f"{where}: efficacy", most=1)
    for name in (source, target):
        if name is not None and name not in compartments:
            raise unknown("compartment", name, compartments, where)
    times = np.ravel(np.array(item.at, dtype=object))
    return [Pulse(number(time, f"{where}: at"), source, target, amount) for time in times]
