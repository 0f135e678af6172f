"""A model: a network, and a list of flows."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array, ratio
from patchnet._support.display import Report
from patchnet.errors import InputError, SolverError, notify
from patchnet.graphs.perron import Perron
from patchnet.models import describe, schedule, stages
from patchnet.models.equations import Equations, at_time
from patchnet.models.flows import Flow, Stay
from patchnet.models.invasion import Invasion, infected_rows, linearise
from patchnet.models.steady import settle
from patchnet.models.terms import Term
from patchnet.network.convert import number
from patchnet.network.core import Network, NetworkLike, as_network, groups_of

RESERVED = ("time", "id", "new_infections", "cumulative_infections")
"""Names that results use for their own columns."""
DRIFT = 0.01
"""How far the disease-free state may lie from `population` before that is reported."""


class Model(Report):
    """Flows between named compartments, in every group of a network.

    `r0` scales all transmission so that R0 has that value; nothing is rescaled without it. Simulation, R0 and the
    equilibria all derive from the flows. Analysis describes the model without its `interventions`.

        Model(net, [Infection("S", "E", by="I"), Transition("E", "I", 1/3), Transition("I", "R", 1/5)], r0=2)
    """

    network: Network
    flows: tuple[Flow, ...]
    compartments: tuple[str, ...]
    scale: float
    """The factor by which `r0` multiplied transmission."""
    interventions: tuple[schedule.Intervention, ...]
    name: str
    notes: tuple[str, ...]
    _bound: list[tuple[Flow, list[Term]]]
    _schedule: schedule.Schedule
    _timed: list[Term]
    """The expanded terms that a run follows, schedule included."""

    def __init__(
        self,
        network: NetworkLike,
        flows: Iterable[Flow],
        *,
        r0: float | None = None,
        interventions: Iterable[Any] = (),
        name: str = "",
        notes: Sequence[str] = (),
    ) -> None:
        network, flows = as_network(network), tuple(flows)
        if not flows or not all(isinstance(flow, Flow) for flow in flows):
            raise InputError("a model needs a list of flows: Infection, Transition, Stay, Birth, Death, Movement ...")
        compartments = tuple(dict.fromkeys(each for flow in flows for each in flow.compartments))
        for each in compartments:
            if not isinstance(each, str) or not each or "#" in each or each in RESERVED:
                raise InputError(f"{each!r} cannot name a compartment: use text without '#', other than {RESERVED}")
        bound = [(flow, flow.bind(network)) for flow in flows]
        vars(self).update(network=network, flows=flows, compartments=compartments, scale=1.0, _bound=bound)
        vars(self).update(name=name or "".join(compartments), notes=tuple(notes))
        if r0 is not None:
            self._scale_to(number(r0, "r0"))
        self._set_interventions(interventions)

    def with_interventions(self, interventions: Iterable[Any]) -> Model:
        """The same model with these interventions in place of its own."""
        other = copy.copy(self)
        other._set_interventions(interventions)
        return other

    def at(self, time: float) -> Model:
        """The model with its rates held as the interventions have them at `time`, and no interventions."""
        other, regime = object.__new__(Model), self._schedule.regime(number(time, "time"))
        kept = ("network", "flows", "compartments", "scale", "name")
        bound = [(flow, at_time(terms, regime, time)) for flow, terms in self._schedule.variants]
        vars(other).update({key: vars(self)[key] for key in kept}, _bound=bound)
        vars(other).update(notes=(*self.notes, f"rates are as at time {time:g}"))
        other._set_interventions(())
        return other

    def lines(self) -> list[str]:
        return describe.summary(self)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a model does not change; build a new one with another {name}")

    def _set_interventions(self, given: Iterable[Any]) -> None:
        given = [given] if isinstance(given, dict | schedule.Intervention) else given
        items = (schedule.as_intervention(item, f"intervention {place}") for place, item in enumerate(given, 1))
        copies = tuple(copy.deepcopy(item) for item in items)
        built = schedule.build(self.network, self._bound, copies, self.compartments)
        timed_terms = stages.expand(self._acting(t for _, terms in built.variants for t in terms), self.compartments)[0]
        timed = {term.source for term in timed_terms if term.role == "stay"}
        if early := [pulse.source for pulse in built.pulses if pulse.source in timed]:
            raise InputError(f"a pulse cannot take people out of the stay in {early[0]}, unless that is a gamma chain")
        vars(self).update(interventions=copies, _schedule=built, _timed=timed_terms)

    def _scale_to(self, r0: float) -> None:
        found = self._spectrum
        if not 0 < found.root < np.inf:
            reason = self._why_infinite or "no chain of infection ever returns to where it began"
            raise InputError(f"cannot scale transmission to r0 = {r0:g}: R0 is {found.root:g}, because {reason}")
        for cached in ("_terms", "_expanded", "_equations", "_invasion"):
            del vars(self)[cached]
        vars(self).update(scale=r0 / found.root, _spectrum=replace(found, roots=found.roots * (r0 / found.root)))

    def _acting(self, terms: Iterable[Term]) -> list[Term]:
        """Scale transmission, and leave out what has no effect."""

        def acts(term: Term) -> bool:
            if term.role == "movement" and term.link is not None and term.link.layer is not None:
                return bool(term.link.layer.column_sums().any())
            return term.role in ("stay", "infection") or bool(term.rate.any())

        return [replace(t, rate=t.rate * self.scale) if t.role == "infection" else t for t in terms if acts(t)]

    @cached_property
    def _terms(self) -> list[Term]:
        """The flows as terms, without the schedule."""
        return self._acting(term for _, terms in self._bound for term in terms)

    @cached_property
    def _expanded(self) -> tuple[list[Term], stages.Layout]:
        return stages.expand(self._terms, self.compartments)

    @cached_property
    def _equations(self) -> Equations:
        """The equations that steady states solve."""
        return self._equations_at(0.0)

    def _equations_at(self, z: float) -> Equations:
        terms, layout = self._expanded
        return Equations(stages.memoryless(terms, z), layout.rows, len(self.network))

    @property
    def _home(self) -> str:
        """The compartment that holds everyone not put elsewhere."""
        return next((t.source for t in self._terms if t.role == "infection" and t.source), self.compartments[0])

    @cached_property
    def _infectious(self) -> list[str]:
        links = (term.link for term in self._terms if term.role == "infection")
        return list(dict.fromkeys(link.rows[0] for link in links if link))

    @property
    def _staying(self) -> set[str]:
        return {flow.source for flow in self.flows if isinstance(flow, Stay)}

    @property
    def _spontaneous(self) -> bool:
        """Whether infection arises without any infection."""
        infected = infected_rows(self._terms)
        born = any(term.role == "birth" and term.own is None and {*term.gains} & {*infected} for term in self._terms)
        return born or self._home in infected

    def _at_home(self, people: Array) -> Array:
        x = np.zeros((len(self._equations.rows), len(self.network)))
        for row, share in self._expanded[1].entry[self._home].items():
            x[self._equations.rows.index(row)] = share * people
        return x

    @cached_property
    def _census(self) -> Array:
        """The people whom a closed population conserves. Open ones need no `population`."""
        dying = sum(t.rate for t in self._terms if t.role == "death" and t.source == self._home)
        if np.all(dying) and "population" not in groups_of(self.network).columns:
            return self._at_home(np.zeros(len(self.network)))
        return self._at_home(groups_of(self.network).populations("the disease-free state of a model without deaths"))

    @cached_property
    def _resting(self) -> Array:
        """The steady state without infection, migration included."""
        return self._without_infection(moving=True)

    def _calm_terms(self, moving: bool) -> list[Term]:
        """The terms that shape the disease-free state, with or without migration."""
        return [term for term in self._equations.terms if term.role != "infection" and (moving or not term.migrates)]

    def _without_infection(self, moving: bool) -> Array:
        if self._spontaneous:
            raise InputError("this model has no disease-free state, and so no R0: infection arises without contact")
        terms = self._calm_terms(moving)
        # Only the rows that anyone can enter without being infected need solving for.
        rows, x = {*self._expanded[1].of(self._home)}, np.zeros_like(self._census)
        for _ in self._equations.rows:
            rows |= {row for t in terms if t.role == "birth" or t.source in rows for row in t.gains}
        terms = [term for term in terms if {*term.changes} <= rows]
        calm = Equations(terms, tuple(row for row in self._equations.people if row in rows), len(self.network))
        index = [self._equations.rows.index(row) for row in calm.rows]
        growing = any(term.role == "birth" and term.own for term in terms)
        guess = np.where(self._census > 0, self._census, self._at_home(np.ones(len(self.network))))
        x[index] = settle(calm, guess[index], self._census[index], caution=40 if growing else 1)
        return x

    @cached_property
    def _disease_free(self) -> Array:
        """Without births and deaths this is the population, whatever migration would later do to it."""
        closed = not any(t.role == "birth" or (t.role == "death" and t.source == self._home) for t in self._terms)
        x = self._without_infection(moving=False) if closed else self._resting
        if self._census.any():
            try:
                self._report_drift(self._resting)
            except SolverError:
                notify("could not check whether migration keeps the populations steady")
        return x

    def _report_drift(self, resting: Array) -> None:
        people, settled = self._census.sum(axis=0), resting[: len(self._equations.people)].sum(axis=0)
        drift = np.abs(ratio(settled - people, np.maximum(people, settled * (people == 0))))
        if drift[worst := drift.argmax()] > DRIFT:
            notify(
                f"without infection, {np.count_nonzero(drift > DRIFT):,} of {len(people):,} groups drift more than "
                f"{DRIFT:.0%} from `population`: {self.network.ids[worst]} from {people[worst]:,.6g} to "
                f"{settled[worst]:,.6g}. Balance the migration (balance = true) or the recruitment to keep the census."
            )

    @cached_property
    def _invasion(self) -> Invasion:
        return linearise(self._equations, self._disease_free)

    @cached_property
    def _spectrum(self) -> Perron:
        if not self._infectious:
            raise InputError("this model has no Infection, and so no R0")
        return self._invasion.spectrum()

    @property
    def _why_infinite(self) -> str:
        if self._spectrum.root < np.inf:
            return ""
        if self._invasion.steep.count_nonzero():
            return "the incidence has infinite slope at zero, so the first few infected infect without bound"
        return "the first few infected never stop being infectious: nothing removes them for good"

    def _table(self, x: Array) -> pd.DataFrame:
        """A state as id x compartment."""
        state, layout = self._equations.state(x), self._expanded[1]
        return pd.DataFrame({name: state.sum(layout.of(name)) for name in self.compartments}, self.network.ids)
