"""Terms: flows with every name looked up, ready to be evaluated, differentiated or compiled."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from patchnet._support.arrays import Amount, Array, Sparse, entries, ratio, with_values
from patchnet.equations.timing import ALWAYS, Factor, Formula, Timing
from patchnet.flows.kernels import Kernel
from patchnet.flows.responses import LINEAR, Function, Joint, Prevalence, Response, ShareOf, checked
from patchnet.graphs.operator import Operator

Role: TypeAlias = Literal["birth", "shed", "death", "transition", "stay", "infection", "movement", "departure"]
Mode: TypeAlias = Literal["secant", "slope"]


@dataclass(frozen=True)
class State:
    """Values by row. A row is a compartment, or a hidden stage of one."""

    rows: Mapping[str, Array]
    linked: Mapping[str, Array] | None = None
    """What links read, if not `rows`."""
    counted: Mapping[str, Array] | None = None
    """What the sizes of populations are taken from, if not `rows`."""

    def sum(self, rows: tuple[str, ...]) -> Array:
        values = self.linked or self.rows
        return sum((values[row] for row in rows[1:]), values[rows[0]])

    def size(self, share: ShareOf) -> Array:
        values = self.counted or self.rows
        return np.sum([values[row] for row in share.among if row in values], axis=0)

    def respond(self, response: Response, values: Array) -> Array:
        return ratio(values, self.size(response)) if isinstance(response, ShareOf) else response(values)

    def derive(self, response: Response, values: Array, mode: Mode) -> Array:
        """The response's secant or slope, with the population's size held fixed."""
        return ratio(1, self.size(response)) if isinstance(response, ShareOf) else getattr(response, mode)(values)


@dataclass(frozen=True, eq=False)
class Link:
    """What a term reads from other groups or from the past: sum_j layer_kj (kernel_kj * response_kj(rows_j))."""

    rows: tuple[str, ...]
    layer: Operator | None = None
    """None reads the group's own value."""
    response: Response = LINEAR
    kernel: Kernel | None = None
    target_response: Response = LINEAR
    """A response to the term's own row, where that differs by edge."""
    joint: Joint | None = None
    """f(own row at the target, rows at the source), in place of both responses."""
    timing: Timing = ALWAYS
    """Applies at the source and before the delay: a ban stops departures, and those under way still arrive."""

    @property
    def by_edge(self) -> bool:
        parts = self.response, self.target_response, self.kernel
        return self.joint is not None or any(part is not None and part.by_edge for part in parts)

    @cached_property
    def pattern(self) -> Hashable:
        parts = self.response, self.target_response, self.kernel
        return self.rows, self.layer, self.joint, self.timing.pattern, *(part and part.key for part in parts)

    @cached_property
    def edges(self) -> Sparse:
        assert self.layer is not None
        return self.layer.multiply_out("a value by edge")

    def pair(self, own: Array, other: Array) -> Array:
        assert self.joint is not None
        own, other = np.broadcast_arrays(np.maximum(own, 0), np.maximum(other, 0))
        return checked(self.joint(own, other), own.shape, "incidence")


@dataclass(frozen=True, eq=False)
class Term:
    """People per unit time: rate * response(own) * link, taken from `source` and shared among `gains`."""

    name: str
    role: Role
    rate: Array
    source: str | None = None
    gains: Mapping[str, Amount] = field(default_factory=dict)
    own: str | None = None
    response: Response = LINEAR
    link: Link | None = None
    kernel: Kernel | None = None
    """A stay's length. Its `rate` is then the hazard of leaving early, by death or otherwise."""
    anchored: bool = False
    counts: bool = True
    """Whether a count of the flow includes it: not the inner steps of a chain, nor departures, nor crowding."""
    timing: Timing = ALWAYS

    @property
    def migrates(self) -> bool:
        """Whether it is either half of a move between groups."""
        return self.role in ("movement", "departure")

    @property
    def rows(self) -> list[str]:
        """Every row that it changes or reads."""
        return [*self.gains, *filter(None, (self.source, self.own)), *(self.link.rows if self.link else ())]

    @cached_property
    def pattern(self) -> Hashable:
        """The term's structure: all but its rate, its shares and the numbers of its timing."""
        stay = self.kernel and (self.kernel.key, self.rate.tobytes(), self.anchored)
        reads = self.own, self.response.key, self.link and self.link.pattern
        return self.role, self.source, tuple(self.gains), self.timing.pattern, reads, stay

    @property
    def key(self) -> Hashable:
        """Equal for two untimed terms that do the same."""
        return self.pattern, self.rate.tobytes(), *(np.asarray(share).tobytes() for share in self.gains.values())

    @cached_property
    def changes(self) -> dict[str, Amount]:
        changes = dict(self.gains)
        if self.source is not None:
            changes[self.source] = changes.get(self.source, 0) - 1.0
        return changes

    def lost(self, rows: Collection[str]) -> Amount:
        """The share of the flow that enters none of these rows. Round-off in shares that sum to 1 is no loss."""
        rest = 1 - sum(share for row, share in self.gains.items() if row in rows)
        return rest * (rest > 1e-13)

    def with_responses(self, change: Callable[[Any, str], Response]) -> Term:
        """With each prevalence replaced by `change(it, the row that it reads)`."""
        term, link = self, self.link
        if isinstance(self.response, Prevalence) and self.own is not None:
            term = replace(term, response=change(self.response, self.own))
        if link is not None and isinstance(link.response, Prevalence):
            term = replace(term, link=replace(link, response=change(link.response, link.rows[0])))
        return term

    def value(self, state: State) -> Array:
        """The flow at a state that has always been so, which delays therefore do not change."""
        if self.link is None:
            return self._factor(state)
        link, values = self.link, state.sum(self.link.rows)
        if link.by_edge:
            return self.edge_flux(state).sum(axis=1)
        signal = state.respond(link.response, values)
        return self._factor(state) * (signal if link.layer is None else link.layer @ signal)

    def edge_flux(self, state: State) -> Sparse:
        """The flow along each edge."""
        assert self.link is not None
        return self._by_edge(state, self._factor(state), "value", "value")

    def by_own(self, state: State, mode: Mode) -> Array:
        """The flow for each person in its own row, or its derivative by that row."""
        assert self.own is not None
        link, factor = self.link, self.rate * state.derive(self.response, state.rows[self.own], mode)
        if link is None:
            return factor
        if link.by_edge:
            return self._by_edge(state, self.rate if self.own_by_edge else factor, mode, "value").sum(axis=1)
        assert link.layer is not None
        return factor * (link.layer @ state.respond(link.response, state.sum(link.rows)))

    def by_link(self, state: State, mode: Mode, z: float = 0.0, infinite: float = 1e30) -> Operator:
        """The same by the linked rows, each delay replaced by its transform at z and infinite slopes by `infinite`."""
        assert self.link is not None
        link, factor = self.link, self._factor(state)
        late: Amount = link.kernel.laplace(z) if z and link.kernel is not None else 1.0
        if link.by_edge:
            matrix = self._by_edge(state, factor, "value", mode, infinite)
            spread = np.ndim(late) and link.kernel is not None and not link.kernel.by_edge
            return Operator.of(with_values(matrix, matrix.data * (np.take(late, matrix.indices) if spread else late)))
        columns = np.nan_to_num(state.derive(link.response, state.sum(link.rows), mode), posinf=infinite) * late
        if link.layer is None:
            return Operator.diagonal(factor * columns)
        return link.layer.scaled(factor, columns)

    @property
    def own_by_edge(self) -> bool:
        return self.link is not None and (self.link.joint is not None or self.link.target_response.by_edge)

    def _factor(self, state: State) -> Array:
        if self.own is None or self.own_by_edge:
            return self.rate
        return self.rate * state.respond(self.response, state.rows[self.own])

    def _by_edge(self, state: State, factor: Array, own: str, linked: str, infinite: float = 1e30) -> Sparse:
        """Edge by edge, with each side taken as its "value", "secant" or "slope"."""
        link = self.link
        assert link is not None
        targets, sources, weights = entries(link.edges)
        values = state.sum(link.rows)
        here = state.rows[self.own][targets] if self.own is not None and self.own_by_edge else None

        def read(response: Response, x: Array, mode: str) -> Array:
            if mode == "value":
                return state.respond(response, x)
            return np.nan_to_num(state.derive(response, x, "slope" if mode == "slope" else "secant"), posinf=infinite)

        if link.joint is not None and here is not None:
            there = values[sources]
            if own == "value":
                each = read(Function(lambda x: link.pair(here, x)), there, linked)
            else:
                each = read(Function(lambda x: link.pair(x, there)), here, own)
        else:
            if link.response.by_edge:
                each = read(link.response, values[sources], linked)
            else:
                each = read(link.response, values, linked)[sources]
            if here is not None:
                each = each * read(link.target_response, here, own)
        return with_values(link.edges, factor[targets] * weights * each)


def kernels_of(terms: Iterable[Term]) -> list[Kernel]:
    return list(dict.fromkeys(each for term in terms for each in (term.kernel, term.link and term.link.kernel) if each))


def reads_total(terms: Iterable[Term]) -> bool:
    """Whether any term divides by the size of a group."""
    return any(isinstance(part.response, Prevalence) for term in terms for part in (term, term.link) if part)


def factors_of(terms: Iterable[Term]) -> list[Factor]:
    timings = (part.timing for term in terms for part in (term, term.link) if part)
    return list(dict.fromkeys(factor for timing in timings for factor in timing.factors))


def with_curves(terms: list[Term], until: float, tolerance: float) -> list[Term]:
    """The terms with each formula of time replaced by its curve."""
    curves = {each: each.curve(until, tolerance) for each in factors_of(terms) if isinstance(each, Formula)}

    def changed(timing: Timing) -> Timing:
        return replace(timing, factors=tuple(curves[x] if isinstance(x, Formula) else x for x in timing.factors))

    if not curves:
        return terms
    links = (term.link and replace(term.link, timing=changed(term.link.timing)) for term in terms)
    return [replace(term, timing=changed(term.timing), link=link) for term, link in zip(terms, links)]


def fastest_rate(terms: Iterable[Term]) -> float:
    """The greatest rate at which people leave a row other than by infection; 0 if they never do."""
    return float(np.max([term.rate for term in terms if term.source and term.link is None], initial=0))
