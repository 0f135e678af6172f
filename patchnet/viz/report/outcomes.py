"""What a run counts, and how much of it the interventions avert."""

import re
from typing import NamedTuple

import numpy as np

from patchnet.analysis.pairing import paired_table
from patchnet.dynamics.record import CUMULATIVE, INFECTIONS
from patchnet.dynamics.result import record_of
from patchnet.viz.subject import Subject
from patchnet.viz.wording import flow_words

_HARM = re.compile(r"infection|case|admi|hospital|\bicu\b|intensive|death|dead|died|dying", re.IGNORECASE)
_RELIEF = re.compile("discharg|recover", re.IGNORECASE)
_THE_DEAD = ("d", "dead", "deaths", "deceased")
_NEGLIGIBLE = 1e-4
"""A difference of less than this share may be the solver's own error."""


class Outcome(NamedTuple):
    column: str
    """It only ever rises."""
    noun: str

    @property
    def is_harm(self) -> bool:
        """Whether less of it is plainly better, unlike recoveries or doses."""
        words = f"{self.column} {self.noun}"
        return bool(_HARM.search(words)) and not _RELIEF.search(words)


class Effect(NamedTuple):
    outcome: Outcome
    without: float
    averted: float
    """Negative if the interventions add to it, and 0 if the difference is negligible."""
    interval: tuple[float, float] | None = None
    """For ensembles, the 95% confidence interval of `averted`."""

    @property
    def is_clear(self) -> bool:
        return bool(self.averted) and not (self.interval and self.interval[0] <= 0 <= self.interval[1])


def outcomes_of(subject: Subject) -> list[Outcome]:
    """Every counted flow, and the dead if they have a compartment that no counted flow fills."""
    record, terms = record_of(subject.run), subject.model.equations.terms
    counted = [name for name in record.counted if name in record.values]
    labels = ({"infections": "infections of all hosts"} if other_hosts(subject) else {}) | dict(subject.given_labels)
    outcomes = [Outcome(name, flow_words(name, labels)) for name in counted]
    for name in subject.model.compartments:
        is_left = any(term.source == name for term in terms)
        is_counted = any(name in term.gains and CUMULATIVE + term.name in counted for term in terms)
        if name.casefold() in _THE_DEAD and name in record.values and not is_left and not is_counted:
            outcomes.append(Outcome(name, subject.given_labels.get(name, f"deaths ({name})")))
    return outcomes


def other_hosts(subject: Subject) -> list[str]:
    """The compartments outside the main population, such as mosquitoes, whose infections a run counts too."""
    sources = dict.fromkeys(str(term.source) for term in subject.model.equations.terms if term.role == "infection")
    return [name for name in sources if name not in record_of(subject.run).members]


def effects_of(subject: Subject, baseline: Subject | None) -> list[Effect]:
    """Infections come first."""
    if baseline is None:
        return []
    shared = [each for each in outcomes_of(subject) if each.column in baseline.run.columns]
    return [_effect(each, subject, baseline) for each in sorted(shared, key=lambda each: each.column != INFECTIONS)]


def _effect(outcome: Outcome, subject: Subject, baseline: Subject) -> Effect:
    without = float(baseline.total(outcome.column)[-1])
    averted = without - float(subject.total(outcome.column)[-1])
    if subject.runs is None or baseline.runs is None:
        too_small = max(_NEGLIGIBLE * without, record_of(subject.run).one_person / 2)
        return Effect(outcome, without, averted if abs(averted) >= too_small else 0.0)
    row = paired_table({"baseline": baseline.runs, "run": subject.runs}, outcome.column).loc["run"]
    low, high = row["averted_low"], row["averted_high"]
    return Effect(outcome, without, averted, (low, high) if np.isfinite(low) else None)
