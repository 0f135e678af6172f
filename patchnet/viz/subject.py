"""A run as a page speaks of it: by place, and in the reader's names, words and times."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from patchnet._support.arrays import Array
from patchnet.dynamics.record import CUMULATIVE
from patchnet.dynamics.result import Run, record_of
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.errors import InputError, unknown
from patchnet.flows.interventions import Rollout, Vaccinate
from patchnet.models.model import Model
from patchnet.viz import style, wording
from patchnet.viz.measures import Measure, measures_of
from patchnet.viz.wording import Clock, Names


@dataclass(frozen=True, eq=False)
class Subject:
    result: Run | Ensemble
    time_unit: str = ""
    name_column: Names = None
    given_labels: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.result, Run | Ensemble):
            kind = type(self.result).__name__
            raise InputError(f"a page shows the result of pn.simulate or pn.ensemble, not a {kind}. Run it first.")
        texts = isinstance(self.given_labels, Mapping) and all(isinstance(x, str) for x in self.given_labels.values())
        if not texts:
            raise InputError('labels must be a table of words, such as {"H": "In hospital"}')
        flows = (term.name for bound in self.model.equations.schedule.variants for term in bound.terms)
        numbers = map(str, range(1, len(self.model.interventions) + 1))
        known = dict.fromkeys([*self.model.compartments, "infections", *flows, *numbers])
        for name in self.given_labels:
            if str(name) not in known:
                raise unknown("compartment, flow or intervention's number", name, known, "labels")
        wording.name_column(self.run.network, self.name_column)

    @property
    def model(self) -> Model:
        return self.result.model

    @property
    def runs(self) -> Ensemble | None:
        return self.result if isinstance(self.result, Ensemble) else None

    @cached_property
    def run(self) -> Run:
        """Of an ensemble, the mean."""
        return self.result.mean_run() if isinstance(self.result, Ensemble) else self.result

    @cached_property
    def places(self) -> Run:
        return style.by_place(self.run)

    @cached_property
    def ages(self) -> Run | None:
        return self.run.sum_by("age") if style.is_stratified(self.run.network) else None

    @cached_property
    def names(self) -> Array:
        """Of the `places`."""
        return wording.names_of(self.places.network, self.name_column)

    @cached_property
    def measures(self) -> list[Measure]:
        given = {str(key): text for key, text in self.given_labels.items()}
        measures = measures_of(self.model, self.name_column)
        return [each._replace(what=given.get(str(each.number), each.what)) for each in measures]

    @property
    def clock(self) -> Clock:
        return style.clock_of(self.run, self.time_unit)

    @cached_property
    def labels(self) -> dict[str, str]:
        """The user's words, and for other compartments what the model's flows tell of them."""
        infectious, told = record_of(self.run).infectious, dict[str, str]()
        for term in self.model.equations.terms:
            if CUMULATIVE + term.name in self.run.columns and term.role != "infection":
                told |= {name: f"{name} (after {term.name})" for name in term.gains if wording.words(name) == name}
        if len(infectious) > 1:
            told |= {name: f"Infectious ({name})" for name in infectious}
        if any(isinstance(item, Rollout | Vaccinate) and item.target == "R" for item in self.model.interventions):
            told["R"] = "Recovered or vaccinated"
        return told | dict(self.given_labels)

    def words(self, column: str | None) -> str:
        if column is None:
            first, *others = record_of(self.run).infectious
            return "All infectious" if others else self.given_labels.get(first, "Infectious")
        return wording.words(column, self.labels)

    def amount(self, value: float) -> str:
        return wording.rounded(value, people=record_of(self.run).one_person == 1)

    def total(self, column: str | None) -> Array:
        return record_of(self.run).array(column).sum(axis=1)
