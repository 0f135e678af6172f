"""What the report says of an ensemble."""

import base64
import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from patchnet.dynamics.result import Run, record_of
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.errors import InputError, SolverError, amount, counted
from patchnet.viz import chance
from patchnet.viz.atlas import atlas_of


def findings(runs: Ensemble, unit: str) -> dict[str, str]:
    major, sizes, end = runs.major(), runs.final_size().sum(axis=1), f"{unit} {runs.times[-1]:g}"
    likely = f"In {major.sum():,} of {counted(len(runs), 'run')} ({major.mean():.0%}) there is a major outbreak, of "
    likely += f"{amount(runs.major_size)} infections or more by {end}."
    which, chosen = ("major outbreaks", major) if major.any() else ("runs", ~major)
    peaks = runs.peak()[chosen]
    large = f"The {which} have {_range(sizes[chosen])} infections. They peak at {unit} {_range(peaks['time'])}, with "
    large += f"{_range(peaks['value'])} infectious at once. These are medians, with the middle 90% in brackets."
    reached = chance.arrival_by_place(runs)[chosen].notna()
    where = f"The {which} reach {_range(reached.sum(axis=1))} of {counted(reached.shape[1], 'group')} by {end}."
    return {"How likely": likely, "How large": large, "Where": where}


def section(runs: Ensemble) -> dict[str, Any]:
    """The figures, as data URLs by their captions, and what reproduces the runs."""
    places, arrivals = chance.places_of(runs.network), chance.arrival_by_place(runs).to_numpy()
    later, height = arrivals[arrivals > 0], min(7 * atlas_of(places).aspect, 6) + 0.9
    halfway = runs.times[np.searchsorted(runs.times, np.median(later))] if len(later) else runs.times[-1]
    pictures = {
        "The infectious over time, with major and minor outbreaks apart.": _picture(
            lambda ax: chance.fan(runs, ax=ax), 4
        ),
        "The chance that infection has arrived, at the time by which half of all arrivals have happened.": _picture(
            lambda ax: chance.arrival_chance(runs, halfway, ax=ax), height
        ),
    }
    try:
        caption = "The chance that one infection starts a major outbreak, by where it occurs, without interventions."
        pictures[caption], missing = _picture(lambda ax: chance.takeoff(runs.model, ax=ax), height), ""
    except (InputError, SolverError) as error:
        missing = f"There is no map of the chance that one infection takes off: {error}"
    return {"pictures": pictures, "missing": missing, "runs": len(runs), "lines": runs.lines()}


def columns(runs: Ensemble, shown: Run) -> dict[str, Any]:
    """For the table of places. `shown` is their mean."""
    arrivals = chance.arrival_by_place(runs)[shown.network.ids]
    return {
        "Population": record_of(shown).people,
        "Runs that reach it (%)": 100 * arrivals.notna().mean(),
        "Median arrival in those": arrivals.median(),
        "Mean infections": record_of(shown).array("cumulative_infections")[-1],
    }


def _range(values: pd.Series) -> str:
    low, middle, high = map(amount, values.quantile([0.05, 0.5, 0.95], interpolation="nearest"))
    return f"{middle} ({low} to {high})"


def _picture(draw: Callable[[Axes], object], height: float) -> str:
    figure = Figure((7, height), layout="constrained")
    draw(figure.add_subplot())
    return data_url(figure)


def data_url(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
