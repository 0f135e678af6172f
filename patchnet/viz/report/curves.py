"""The report's charts over time."""

from typing import Any

import numpy as np
from matplotlib import colormaps, colors

from patchnet._support.arrays import Array
from patchnet.dynamics.result import record_of
from patchnet.viz import style
from patchnet.viz.page import Chart, line
from patchnet.viz.report.outcomes import outcomes_of
from patchnet.viz.subject import Subject
from patchnet.viz.wording import capital

_MOST_AGES = 20
_SMALL = 0.05
"""A compartment that never holds this share of the largest would lie flat on the same chart."""


def of_outcomes(subject: Subject, baseline: Subject | None) -> list[Chart]:
    """The infectious, and the pace of each outcome, beside the baseline's."""
    unit = style.unit_of(subject.run, None, subject.clock)
    charts = [Chart(f"{subject.words(None)} at one time", capital(unit), _beside(subject, baseline, None))]
    for outcome in outcomes_of(subject):
        title = f"New {outcome.noun}" if outcome.is_harm else capital(outcome.noun)  # a flow's name may be no noun
        charts.append(Chart(title, f"Number per {subject.clock.unit}", _beside(subject, baseline, outcome.column)))
    return charts


def _beside(subject: Subject, baseline: Subject | None, column: str | None) -> list[dict[str, Any]]:
    colour = style.colour_of(subject.run, column)
    if baseline is None or (column is not None and column not in baseline.run.columns):
        return [_course(subject, column, "", colour, "solid")]
    return [
        _course(subject, column, "With the interventions", colour, "solid"),
        _course(baseline, column, "Without", style.BASELINE, "dashed"),
    ]


def _course(subject: Subject, column: str | None, label: str, colour: str, look: Any) -> dict[str, Any]:
    """Of an ensemble, the median and middle 90% of the major outbreaks, or of all runs if there is none."""
    times, runs = subject.run.times, subject.runs
    if runs is None:
        totals = subject.total(column)[:, None]
    else:
        major = runs.major()
        totals = runs.total(column).loc[:, major if major.any() else ~major].to_numpy()
    if column is not None:
        times, totals = times[1:], _pace(times, totals)
    low, middle, high = np.quantile(totals, [0.05, 0.5, 0.95], axis=1) if len(totals) else np.zeros((3, 0))
    return line(label, colour, times, middle, look, () if runs is None else (low, high))


def _pace(times: Array, totals: Array) -> Array:
    """Per unit of time, between each two outputs."""
    return np.maximum(np.diff(totals, axis=0), 0) / np.diff(times)[:, None]


def of_ages(subject: Subject) -> list[Chart]:
    if subject.ages is None or len(subject.ages.network) > _MOST_AGES:
        return []
    record, ages = record_of(subject.ages), subject.ages.network.ids
    rates = style.per_people(record.array(None), record.people, None, True)[0]
    shades = map(colors.to_hex, colormaps["plasma"](np.linspace(0.85, 0, len(ages))))
    lines = [line(str(age), shade, subject.run.times, each) for age, shade, each in zip(ages, shades, rates.T)]
    return [Chart(f"{subject.words(None)} by age", "Per 100,000 people of that age", lines)]


def of_compartments(subject: Subject) -> list[Chart]:
    """Those of like size and unit share a chart."""
    run = subject.run
    totals = {name: subject.total(name) for name in subject.model.compartments if name in run.columns}
    units, charts = {name: style.unit_of(run, name, subject.clock) for name in totals}, []
    while totals:
        largest = max(totals, key=lambda name: totals[name].max())
        least = _SMALL * totals[largest].max()
        alike = [name for name in totals if units[name] == units[largest] and totals[name].max() >= least]
        alike = alike or [largest]
        lines = [line(subject.words(name), style.colour_of(run, name), run.times, totals.pop(name)) for name in alike]
        charts.append(Chart("", capital(units[largest]), lines))
    return charts
