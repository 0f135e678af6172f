"""A list of terms as a system of equations in NumPy, with its sparse Jacobian."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from patchnet._support.arrays import Array, ratio
from patchnet.equations.blocks import Blocks
from patchnet.equations.terms import ALWAYS, State, Term
from patchnet.flows.responses import Prevalence
from patchnet.graphs.operator import Operator


def at_time(terms: Iterable[Term], regime: int, time: float) -> list[Term]:
    """The terms in force at one moment, with their schedule folded into their rates."""
    result = []
    for term in terms:
        link, timing = term.link, term.timing or (term.link.timing if term.link else ALWAYS)
        if timing.regimes is not None and regime not in timing.regimes:
            continue
        factor = timing.factor(regime, time) * np.ones(len(term.rate))
        if timing and link is not None and term.role != "infection":  # movement is timed at its source
            layer = (link.layer or Operator.diagonal(np.ones(len(factor)))).scaled(columns=factor)
            term = replace(term, link=replace(link, layer=layer, timing=ALWAYS), timing=ALWAYS)
        elif timing:
            term = replace(term, rate=term.rate * factor, timing=ALWAYS)
        result.append(term)
    return result


@dataclass(frozen=True, eq=False)
class System:
    """x' = sum of terms, for x of shape (rows, groups). Flattened, x runs row by row."""

    terms: Sequence[Term]
    people: tuple[str, ...]
    """The rows that add up to a group's size. Hidden rows follow them."""
    size: int
    hidden: tuple[str, ...] = ()

    @cached_property
    def rows(self) -> tuple[str, ...]:
        changed = (row for term in self.terms for row in term.changes)
        return tuple(dict.fromkeys([*self.people, *self.hidden, *changed]))

    def state(self, x: Array) -> State:
        x = x.reshape(len(self.rows), self.size)
        return State(dict(zip(self.rows, x)), x[: len(self.people)].sum(axis=0))

    def rates(self, x: Array) -> tuple[Array, Array]:
        """The flat derivative, and the gross traffic through each entry, which is the scale of its round-off."""
        state, (net, gross) = self.state(x), np.zeros((2, len(self.rows), self.size))
        for term in self.terms:
            value = term.value(state)
            for row, share in term.changes.items():
                net[self.rows.index(row)] += share * value
                gross[self.rows.index(row)] += np.abs(share * value)
        return net.ravel(), gross.ravel()

    def jacobian(self, x: Array, pressure: Array | None = None) -> Operator:
        """With `pressure`, the force of infection on the susceptible is the one at that state."""
        state, blocks = self.state(x), Blocks(self.rows, self.size)
        exposed = state if pressure is None else replace(state, linked=self.state(pressure).rows)
        for term in self.terms:
            if term.own is not None:
                blocks.add(term.changes, np.nan_to_num(term.by_own(exposed, "slope"), posinf=1e30), [term.own])
                if isinstance(term.response, Prevalence):
                    blocks.add(term.changes, -ratio(term.value(state), state.total), self.people)
            if term.link is not None:
                slope = term.by_link(state, "slope")
                blocks.add(term.changes, slope, term.link.rows)
                if isinstance(term.link.response, Prevalence):
                    share = ratio(state.sum(term.link.rows), state.total)
                    blocks.add(term.changes, slope.scaled(columns=-share), self.people)
        return blocks.total()

    def frozen(self, x: Array) -> tuple[Operator, Array, Array]:
        """A, b and leak such that x' = A x + b at this x, each flow being held at its present rate per person.

        `leak` is the rate at which people vanish from each entry.
        """
        state, blocks = self.state(x), Blocks(self.rows, self.size)
        births, leak = np.zeros((2, len(self.rows), self.size))
        for term in self.terms:
            if term.source is not None:
                each = np.nan_to_num(term.by_own(state, "secant"), posinf=1e30)
                blocks.add(term.changes, each, [term.source])
                if term.role != "departure":
                    leak[self.rows.index(term.source)] += each * np.maximum(1 - sum(term.gains.values()), 0)
            elif term.link is not None:
                blocks.add(term.changes, term.by_link(state, "secant"), term.link.rows)
            else:
                for row, share in term.gains.items():
                    births[self.rows.index(row)] += share * term.value(state)
        return blocks.total(), births.ravel(), leak.ravel()
