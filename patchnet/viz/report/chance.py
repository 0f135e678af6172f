"""What the report says of an ensemble."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.errors import InputError, SolverError, counted
from patchnet.viz import chance, maps, page
from patchnet.viz.atlas import atlas_of
from patchnet.viz.explorer import can_be_drawn
from patchnet.viz.land import Background
from patchnet.viz.subject import Subject
from patchnet.viz.wording import percent

_MOST_ROWS = 30


def answers(subject: Subject, baseline: Subject | None, noun: str) -> dict[str, str]:
    """`noun` is what a group is called."""
    runs, clock = subject.runs, subject.clock
    assert runs is not None
    major, end = runs.major(), clock.moment(runs.times[-1])
    likely = f"In {major.sum():,} of {counted(len(runs), 'run')} ({percent(major.mean())}) there is a major outbreak, "
    likely += f"of {subject.amount(runs.major_size)} infections or more by {end}."
    if baseline is not None and baseline.runs is not None:
        likely += f" Without the interventions there is one in {percent(baseline.runs.major().mean())}."
    which, chosen = ("major outbreaks", major) if major.any() else ("runs", ~major)
    sizes, peaks = runs.final_size().sum(axis=1)[chosen], runs.peak()[chosen]
    reached = chance.arrival_by_place(runs)[chosen].notna()
    return {
        "How likely": likely,
        "How large": f"The {which} have {_range(sizes, subject.amount)} infections. Each figure here is their "
        "median, with the middle 90% in brackets.",
        "When": f"They peak around {_range(peaks['time'], clock.moment)}, with "
        f"{_range(peaks['value'], subject.amount)} infectious at once.",
        "Where": f"They reach {_range(reached.sum(axis=1), '{:,}'.format)} of {counted(reached.shape[1], noun)}.",
    }


def _range(values: pd.Series, in_words: Callable[[float], str]) -> str:
    low, middle, high = map(in_words, values.quantile([0.05, 0.5, 0.95], interpolation="nearest"))
    return middle if low == high else f"{middle} ({low} to {high})"


def section(subject: Subject, background: Background) -> dict[str, Any] | None:
    """The fan, and the chances by place: as maps, or as a table where there is no geography."""
    if (runs := subject.runs) is None:
        return None
    caption = "The infectious over time. A line is the median of its runs."
    fan = page.picture(caption, lambda ax: chance.fan(runs, time_unit=subject.time_unit, ax=ax), 0.35, 2)
    arrivals = chance.arrival_by_place(runs)[subject.places.network.ids].to_numpy()
    later = arrivals[arrivals > 0]
    halfway = runs.times[np.searchsorted(runs.times, np.median(later))] if len(later) else runs.times[-1]
    try:
        takeoff, missing = chance.takeoff_by_place(runs.model), ""
    except (InputError, SolverError) as error:
        takeoff, missing = None, f"The chance that one infection takes off is not shown: {error}"
    chances = {f"Chance of arrival by {subject.clock.moment(halfway)}": (arrivals <= halfway).mean(axis=0)}
    captions = ["The chance that infection has arrived, at the time by which half of all arrivals have happened."]
    if takeoff is not None:
        chances["Chance that one infection here takes off"] = takeoff[subject.places.network.ids].to_numpy()
        captions.append("The chance that one infection starts a major outbreak, by where it is, with no intervention.")

    if not can_be_drawn(subject.places.network):
        likeliest = np.argsort(-next(iter(chances.values())), kind="stable")[:_MOST_ROWS]
        rows = [[subject.names[at], *(percent(each[at]) for each in chances.values())] for at in likeliest]
        first = "Group" if len(rows) == len(subject.names) else f"The {len(rows)} groups likeliest to be reached"
        return {"pictures": [fan], "table": page.Table([first, *chances], rows), "missing": missing}
    pictures = [_map(subject, *each, caption, background) for each, caption in zip(chances.items(), captions)]
    return {"pictures": [fan, *pictures], "table": None, "missing": missing}


def _map(subject: Subject, label: str, shares: Array, caption: str, background: Background) -> page.Picture:
    network = subject.places.network
    options: dict[str, Any] = {"label": f"{label} (%)", "background": background, "names": subject.name_column}
    aspect = atlas_of(network, announce=False).aspect
    return page.picture(caption, lambda ax: maps.map(network, 100 * shares, log=False, ax=ax, **options), aspect)
