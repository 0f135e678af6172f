"""The report's tables of results: in all, by age and by place."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from patchnet._support.arrays import Array, ratio
from patchnet.analysis.summary import Analysis
from patchnet.dynamics.record import INFECTIONS
from patchnet.dynamics.result import Run, record_of
from patchnet.network.core import groups_of
from patchnet.network.merging import membership
from patchnet.viz import page, style
from patchnet.viz.chance import arrival_by_place
from patchnet.viz.explorer import arrivals_of
from patchnet.viz.page import Table
from patchnet.viz.report.outcomes import Effect, outcomes_of
from patchnet.viz.subject import Subject
from patchnet.viz.wording import capital, percent


def outcomes(subject: Subject, effects: Sequence[Effect]) -> Table:
    by_column, rows = {each.outcome.column: each for each in effects}, []
    people = record_of(subject.run).people.sum()
    for outcome in outcomes_of(subject):
        name, total = capital(outcome.noun), subject.total(outcome.column)[-1]
        if not effects:
            rows.append([name, subject.amount(total), subject.amount(1e5 * total / (people or np.nan))])
        elif effect := by_column.get(outcome.column):
            rows.append([name, subject.amount(effect.without), subject.amount(total), _difference(subject, effect)])
        else:
            rows.append([name, "\u2013", subject.amount(total), "\u2013"])
    first = f"{'Mean of all runs by' if subject.runs else 'By'} {subject.clock.moment(subject.run.times[-1])}"
    return Table([first, *(["Without", "With", "Difference"] if effects else ["In all", "Per 100,000"])], rows)


def _difference(subject: Subject, effect: Effect) -> str:
    if not effect.averted:
        return "almost none"
    sign = np.sign(effect.averted)
    words = f"{subject.amount(abs(effect.averted))} {'fewer' if sign > 0 else 'more'}"
    words += f" ({percent(abs(effect.averted) / effect.without)})" if effect.without else ""
    if effect.interval:
        low, high = map(subject.amount, sorted(sign * np.array(effect.interval)))
        words += f"\n95% interval {low} to {high}"
    return words


def ages(subject: Subject, baseline: Subject | None) -> Table | None:
    if subject.ages is None:
        return None
    run = subject.ages
    people = record_of(run).people
    columns = {"Age": [*map(str, run.network.ids)], "Population": [*map(subject.amount, people)]}
    for outcome in outcomes_of(subject):
        totals = record_of(run).array(outcome.column)[-1]
        cells = [
            f"{subject.amount(total)}\n{subject.amount(1e5 * rate)} per 100,000"
            for total, rate in zip(totals, ratio(totals, people))
        ]
        if baseline is not None and baseline.ages is not None and outcome.column in baseline.run.columns:
            changes = _averted(run, baseline.ages, outcome.column)
            cells = [
                f"{cell}\n{subject.amount(abs(x))} {'more' if x < 0 else 'fewer'} than without"
                for cell, x in zip(cells, changes)
            ]
        columns[capital(outcome.noun)] = cells
    return Table(list(columns), list(zip(*columns.values())))


def _averted(run: Run, baseline: Run, column: str) -> Array:
    without = pd.Series(record_of(baseline).array(column)[-1], baseline.network.ids)
    return without[run.network.ids].to_numpy() - record_of(run).array(column)[-1]


def places(subject: Subject, baseline: Subject | None, analysis: Analysis) -> list[dict[str, Any]]:
    """The columns of the table that the page's script sorts and searches."""
    run, record = subject.places, record_of(subject.places)
    counts: Any = "people" if record.one_person == 1 else "number"
    columns = [_column("Population", record.people, counts)]
    if subject.runs is None:
        infectious = record.array(None)
        peak_times = np.where(infectious.any(axis=0), run.times[infectious.argmax(axis=0)], np.nan)
        peaks = style.per_people(infectious.max(axis=0), record.people, None, True)[0]
        columns += [_column("Arrival", arrivals_of(subject), "time"), _column("Time of peak", peak_times, "time")]
        columns.append(_column("Peak per 100,000", peaks, "people"))
    else:
        reached = arrival_by_place(subject.runs)[run.network.ids].notna().mean()
        columns.append(_column("Runs that reach it (%)", 100 * reached, "people"))
        columns.append(_column("Median arrival in those", arrivals_of(subject), "time"))
    for outcome in outcomes_of(subject):
        label = f"Mean {outcome.noun}" if subject.runs else capital(outcome.noun)
        columns.append(_column(label, record.array(outcome.column)[-1], counts, outcome.column == INFECTIONS))
    if baseline is not None and subject.runs is None:  # in one place, an ensemble's difference may be all chance
        columns.append(_column("Infections averted", _averted(run, baseline.places, INFECTIONS), counts))
    elif (steady := _steady_state(subject, analysis)) is not None:
        columns.append(_column("Infectious in the steady state", steady, counts))
    return columns


def _column(
    label: str, values: ArrayLike, kind: Literal["people", "number", "time"], leads: bool = False
) -> dict[str, Any]:
    """The table opens sorted by the column that `leads`."""
    return {"label": label, "values": page.finite(values), "kind": kind, "leads": leads}


def _steady_state(subject: Subject, analysis: Analysis) -> Array | None:
    model = subject.model
    if analysis.endemic is None or model.interventions or subject.run.network is not model.network:
        return None
    level = analysis.endemic[model.equations.roles.infectious].sum(axis=1).to_numpy()
    return level if subject.ages is None else membership(groups_of(model.network), "place")[2] @ level
