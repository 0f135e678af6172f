"""A model's equations, and the way to all that derives from them."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.equations import schedule, stages
from patchnet.equations.binding import Bound
from patchnet.equations.linearisation import Linearisation, linearise, quick_root
from patchnet.equations.rest import Rest
from patchnet.equations.roles import Roles, roles_of
from patchnet.equations.system import System, at_time
from patchnet.equations.terms import Term
from patchnet.errors import InputError
from patchnet.flows.interventions import Intervention
from patchnet.graphs.perron import Perron
from patchnet.network.core import Network
from patchnet.network.memo import Memo

_roots = Memo[float | None]()


class Equations:
    """Flows bound to a network. Each derived part is made when it is first used.

    `terms`, `staged` and `system` are the equations without the interventions, ever more ready to solve. `rest` and
    `linearisation` are what analysis starts from. An engine follows `timed` and `schedule`.
    """

    def __init__(self, network: Network, compartments: tuple[str, ...], bound: list[Bound], scale: float = 1.0) -> None:
        self.network, self.compartments, self.bound, self.scale = network, compartments, bound, scale
        self.schedule = schedule.build(network, bound, (), compartments)

    def scaled_to(self, r0: float) -> Equations:
        """With transmission multiplied so that R0 has this value."""
        key = [term.key for term in self.system.terms], self.rest.disease_free.tobytes()
        quick = _roots.get(self.network, key, lambda: quick_root(self.system, self.rest.disease_free))
        root = quick or self.linearisation.spectrum.root
        if not 0 < root < np.inf:
            reason = self.linearisation.why_infinite or "no chain of infection ever returns to where it began"
            raise InputError(f"cannot scale transmission to r0 = {r0:g}: R0 is {root:g}, because {reason}")
        other = Equations(self.network, self.compartments, self.bound, self.scale * r0 / root)
        other.roles, other.rest = self.roles, self.rest
        if not quick:
            other.linearisation = self.linearisation.scaled(r0 / root)
        return other

    def under(self, interventions: Sequence[Intervention]) -> Equations:
        """With these interventions in place of its own."""
        other = copy.copy(self)
        other.schedule = schedule.build(self.network, self.bound, interventions, self.compartments)
        vars(other).pop("timed", None)
        stays = {term.source for term in other.timed if term.role == "stay"}
        if early := [pulse.source for pulse in other.schedule.pulses if pulse.source in stays]:
            raise InputError(f"a pulse cannot take people out of the stay in {early[0]}, unless that is a gamma chain")
        return other

    def held_at(self, time: float) -> Equations:
        """With the rates that the interventions give at this time, for good."""
        regime = self.schedule.regime(time)
        bound = [Bound(flow, at_time(terms, regime, time)) for flow, terms in self.schedule.variants]
        return Equations(self.network, self.compartments, bound, self.scale)

    def acting(self, bound: Iterable[Bound]) -> list[Term]:
        """The terms of these flows with transmission scaled, less those that have no effect."""
        terms = (term for each in bound for term in each.terms if _acts(term))
        return [replace(t, rate=t.rate * self.scale) if t.role == "infection" and self.scale != 1 else t for t in terms]

    @cached_property
    def terms(self) -> list[Term]:
        """By compartment."""
        return self.acting(self.bound)

    @cached_property
    def staged(self) -> stages.Staged:
        """By row: each stay that is a chain has its stages, and each movement its two halves."""
        return stages.expand(self.terms, self.compartments)

    @cached_property
    def timed(self) -> list[Term]:
        """The staged terms in every variant that the schedule calls for."""
        if all(timed is plain for timed, plain in zip(self.schedule.variants, self.bound)):
            return self.staged.terms
        return stages.expand(self.acting(self.schedule.variants), self.compartments).terms

    @property
    def layout(self) -> stages.Layout:
        return self.staged.layout

    @cached_property
    def system(self) -> System:
        """What steady states solve: each remaining stay is replaced by the rate that is equivalent at rest."""
        return self.system_at(0.0)

    def system_at(self, z: float) -> System:
        """The same for a solution that grows at the rate z."""
        return System(stages.memoryless(self.staged.terms, z), self.layout.rows, len(self.network))

    @cached_property
    def roles(self) -> Roles:
        return roles_of(self.terms, self.compartments)

    @cached_property
    def rest(self) -> Rest:
        return Rest(self.network, self.system, self.layout, self.roles)

    @cached_property
    def linearisation(self) -> Linearisation:
        """At the disease-free state."""
        if not self.roles.infectious:
            raise InputError("this model has no Infection, and so no R0")
        return linearise(self.system, self.rest.disease_free)

    @property
    def spectrum(self) -> Perron:
        """R0, by strong component."""
        return self.linearisation.spectrum

    def table(self, x: Array) -> pd.DataFrame:
        """A state of the `system` as id x compartment."""
        state = self.system.state(x)
        return pd.DataFrame({name: state.sum(self.layout.of(name)) for name in self.compartments}, self.network.ids)


def _acts(term: Term) -> bool:
    if term.role == "movement" and term.link is not None and term.link.layer is not None:
        return bool(term.link.layer.column_sums().any())
    return term.role in ("stay", "infection") or bool(np.count_nonzero(term.rate))
