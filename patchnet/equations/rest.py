"""The state before infection."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from patchnet._support.arrays import Array, ratio
from patchnet.equations.roles import Roles
from patchnet.equations.stages import Layout
from patchnet.equations.steady import settle
from patchnet.equations.system import System
from patchnet.equations.terms import Term
from patchnet.errors import InputError, SolverError, notify
from patchnet.network.core import Network, groups_of
from patchnet.network.memo import Memo

DRIFT = 0.01
"""How far the disease-free state may lie from `population` before that is reported."""
_settled = {moving: Memo[Array]() for moving in (False, True)}


@dataclass(frozen=True, eq=False)
class Rest:
    """States are arrays of the system's rows x groups."""

    network: Network
    system: System
    layout: Layout
    roles: Roles

    @cached_property
    def census(self) -> Array:
        """The people whom a closed population conserves. Open ones need no `population`."""
        groups, at_home = groups_of(self.network), self.layout.of(self.roles.home)[0]
        dying = sum(term.rate for term in self.system.terms if term.role == "death" and term.source == at_home)
        if "population" not in groups.columns and np.all(dying):
            return self._at_home(np.zeros(len(groups)))
        return self._at_home(groups.populations("the disease-free state of a model without deaths"))

    @cached_property
    def settled(self) -> Array:
        """The steady state without infection, migration included."""
        return self._without_infection(moving=True)

    @cached_property
    def moving(self) -> bool:
        """Whether migration shapes the disease-free state. Without births and deaths it is the population instead."""
        at_home = self.layout.of(self.roles.home)
        return any(t.role == "birth" or (t.role == "death" and t.source in at_home) for t in self.system.terms)

    @cached_property
    def disease_free(self) -> Array:
        x = self.settled if self.moving else self._without_infection(moving=False)
        if self.census.any():
            try:
                self._report_drift(self.settled)
            except SolverError:
                notify("could not check whether migration keeps the populations steady")
        return x

    def calm_terms(self, moving: bool) -> list[Term]:
        """The terms that shape the disease-free state, with or without migration."""
        return [term for term in self.system.terms if term.role != "infection" and (moving or not term.migrates)]

    def _at_home(self, people: Array) -> Array:
        x = np.zeros((len(self.system.rows), self.system.size))
        for row, share in self.layout.entry[self.roles.home].items():
            x[self.system.rows.index(row)] = share * people
        return x

    def _without_infection(self, moving: bool) -> Array:
        if self.roles.spontaneous:
            raise InputError("this model has no disease-free state, and so no R0: infection arises without contact")
        terms = self.calm_terms(moving)
        # Only the rows that anyone can enter without being infected need solving for.
        rows, x = {*self.layout.of(self.roles.home)}, np.zeros_like(self.census)
        for _ in self.system.rows:
            rows |= {row for t in terms if t.role == "birth" or t.source in rows for row in t.gains}
        terms = [term for term in terms if {*term.changes} <= rows]
        calm = System(terms, tuple(row for row in self.system.people if row in rows), self.system.size)
        index = [self.system.rows.index(row) for row in calm.rows]

        def solve() -> Array:
            growing = any(term.role == "birth" and term.own for term in terms)
            guess = np.where(self.census > 0, self.census, self._at_home(np.ones(self.system.size)))
            return settle(calm, guess[index], self.census[index], caution=40 if growing else 1)

        key = calm.rows, [term.key for term in terms], self.census[index].tobytes()
        x[index] = _settled[moving].get(self.network, key, solve)
        return x

    def _report_drift(self, resting: Array) -> None:
        people, settled = self.census.sum(axis=0), resting[: len(self.system.people)].sum(axis=0)
        drift = np.abs(ratio(settled - people, np.maximum(people, settled * (people == 0))))
        if drift[worst := drift.argmax()] > DRIFT:
            notify(
                f"without infection, {np.count_nonzero(drift > DRIFT):,} of {len(people):,} groups drift more than "
                f"{DRIFT:.0%} from `population`: {self.network.ids[worst]} from {people[worst]:,.6g} to "
                f"{settled[worst]:,.6g}. Balance the migration (balance = true) or the recruitment to keep the census."
            )
