"""What the report says of an ensemble."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.errors import InputError, SolverError, counted
from patchnet.viz import chance, maps, page
from patchnet.viz.atlas import atlas_of
from patchnet.viz.explorer import can_be_drawn
from patchnet.viz.land import Background
from patchnet.viz.subject import Subject
from patchnet.viz.wording import percent

_MOST_ROWS = 30
_ALIKE = 1e-6
"""Chances that differ by less make a map of one colour."""


class _Chance(NamedTuple):
    label: str
    caption: str
    shares: Array
    """By place."""


def answers(subject: Subject, baseline: Subject | None, noun: str) -> dict[str, str]:
    """`noun` is what a group is called."""
    runs, clock = subject.runs, subject.clock
    assert runs is not None
    major, end = runs.major(), clock.moment(runs.times[-1])
    likely = f"In {major.sum():,} of {counted(len(runs), 'run')} ({percent(major.mean())}) there is a major outbreak, "
    likely += f"of {subject.amount(runs.major_size)} infections or more by {end}."
    otherwise = ""
    if baseline is not None and baseline.runs is not None:
        likely += f" Without the interventions there is one in {percent(baseline.runs.major().mean())}."
        if len(peaks := baseline.runs.peak()[baseline.runs.major()]):
            otherwise = " Without the interventions, major outbreaks peak around "
            otherwise += f"{clock.moment(_median(peaks['time']))}, with {subject.amount(_median(peaks['value']))}."
    which, chosen = ("major outbreaks", major) if major.any() else ("runs", ~major)
    sizes, peaks = runs.final_size().sum(axis=1)[chosen], runs.peak()[chosen]
    reached = chance.arrival_by_place(runs)[chosen].notna()
    unfinished = ""
    if cut_short := (peaks["time"] == runs.times[-1]).mean():
        unfinished = f" But {percent(cut_short)} of them are highest as the run ends, and may peak later."
    return {
        "How likely": likely,
        "How large": f"The {which} have {_range(sizes, subject.amount)} infections. Each figure here is their "
        "median, with the middle 90% in brackets.",
        "When": f"They peak around {_range(peaks['time'], clock.moment)}, with "
        f"{_range(peaks['value'], subject.amount)} infectious at once.{unfinished}{otherwise}",
        "Where": f"They reach {_range(reached.sum(axis=1), '{:,}'.format)} of {counted(reached.shape[1], noun)}.",
    }


def _median(values: pd.Series) -> float:
    return float(values.quantile(0.5, interpolation="nearest"))


def _range(values: pd.Series, in_words: Callable[[float], str]) -> str:
    low, middle, high = map(in_words, values.quantile([0.05, 0.5, 0.95], interpolation="nearest"))
    return middle if low == high else f"{middle} ({low} to {high})"


def section(subject: Subject, background: Background) -> dict[str, Any] | None:
    """The fan, and the chances by place: as maps, or as a table where there is no geography."""
    if (runs := subject.runs) is None:
        return None
    caption = "The infectious over time. A line is the median of its runs."
    fan = page.picture(caption, lambda ax: chance.fan(runs, time_unit=subject.time_unit, ax=ax), 0.25, 2.6)
    chances, remark = [_arrival(subject, runs)], ""
    try:
        chances.append(_takeoff(subject))
    except (InputError, SolverError) as error:
        remark = f"The chance that one infection takes off is not shown: {error}"
    if can_be_drawn(subject.places.network):
        return {
            "pictures": [fan, *(_map(subject, each, background) for each in chances)],
            "table": None,
            "remark": remark,
        }
    return {"pictures": [fan], "table": _table(subject, chances), "remark": remark}


def _arrival(subject: Subject, runs: Ensemble) -> _Chance:
    arrivals = chance.arrival_by_place(runs)[subject.places.network.ids].to_numpy()
    later = arrivals[arrivals > 0]
    halfway = runs.times[np.searchsorted(runs.times, np.median(later))] if len(later) else runs.times[-1]
    caption = "The chance that infection has arrived, at the time by which half of all arrivals have happened."
    return _Chance(f"Chance of arrival by {subject.clock.moment(halfway)}", caption, (arrivals <= halfway).mean(axis=0))


def _takeoff(subject: Subject) -> _Chance:
    shares = chance.takeoff_by_place(subject.model.with_interventions([]))[subject.places.network.ids].to_numpy()
    caption = "The chance that one infection starts a major outbreak, by where it is, with no intervention."
    if np.ptp(shares) < _ALIKE:
        caption += f" It is the same everywhere: {percent(shares.mean())}."
    return _Chance("Chance that one infection here takes off", caption, shares)


def _table(subject: Subject, chances: list[_Chance]) -> page.Table:
    likeliest = np.argsort(-chances[0].shares, kind="stable")[:_MOST_ROWS]
    rows = [[subject.names[at], *(percent(each.shares[at]) for each in chances)] for at in likeliest]
    first = "Group" if len(rows) == len(subject.names) else f"The {len(rows)} groups likeliest to be reached"
    return page.Table([first, *(each.label for each in chances)], rows)


def _map(subject: Subject, shown: _Chance, background: Background) -> page.Picture:
    network, (label, caption, shares) = subject.places.network, shown
    options: dict[str, Any] = {"label": f"{label} (%)", "background": background, "names": subject.name_column}
    aspect = atlas_of(network, announce=False).aspect
    return page.picture(caption, lambda ax: maps.map(network, 100 * shares, log=False, ax=ax, **options), aspect)
