"""Figures of stochastic runs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from patchnet.analysis.outbreak import outbreak_probability
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.errors import InputError
from patchnet.flows.dates import Time
from patchnet.models.model import Model
from patchnet.network.core import Network, groups_of, rebuilt
from patchnet.network.merging import merged_table
from patchnet.viz import maps, style
from patchnet.viz.timeline import mark_interventions, tell_time
from patchnet.viz.wording import Clock, rounded, words


def fan(
    runs: Ensemble,
    column: str | None = None,
    *,
    size: float | None = None,
    log: bool | None = None,
    time_unit: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw a column's total over time: the median, and the middle 50% and 90% of runs.

    Major and minor outbreaks are drawn apart, since a median of both would be neither.

    Args:
        runs: What `pn.ensemble` gave.
        column: A compartment or a counted flow; by default all the infectious.
        size: The least number of infections in a major outbreak; see `Ensemble.major`.
        log: Use a logarithmic axis. By default it is so where there are both kinds, or the minor would not show.
        time_unit: Such as "day", for a model without dates.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> runs = pn.ensemble(model, {"I": {"NY": 1}}, until=60, runs=20, seed=1)
        >>> ax = pn.plot.fan(runs, time_unit="day")
    """
    _check(runs)
    ax, totals, major, key = style.new_axes(ax), runs.total(column), runs.major(size), {}
    mean, least = runs.mean_run(), rounded(runs.major_size if size is None else size)
    clock, colour = style.clock_of(mean, time_unit), style.colour_of(mean, column)
    kinds = [("Major", major, colour), ("Minor", ~major, style.BASELINE if major.any() else colour)]
    for name, chosen, shade in kinds:
        if chosen.any():
            key[f"{name}: {chosen.sum():,} of {len(runs):,} runs"] = bands(ax, totals.loc[:, chosen], color=shade)
    logarithmic = len(key) > 1 if log is None else log
    if logarithmic:
        ax.set_yscale("symlog", linthresh=1, linscale=0.8)
        ax.yaxis.set_major_formatter(lambda value, _: rounded(value))
        ax.set_ylim(top=2 * max(totals.to_numpy().max(), 1))
    ax.set(xlim=(runs.times[0], runs.times[-1]), ylim=(0, None))
    key["Middle 50% and 90%"] = Patch(color=colour, alpha=0.25, lw=0)
    key |= mark_interventions(ax, runs.model, runs.times[0], runs.times[-1])
    wide = ax.bbox.width > 4.5 * ax.figure.dpi
    title = {"title": f"Major: {least} infections or more", "title_fontsize": "small", "alignment": "left"}
    style.legend(ax, key, loc="lower left", bbox_to_anchor=(0, 1), ncols=2 if wide else 1, borderaxespad=0.1, **title)
    unit = style.unit_of(mean, column, clock) + ", logarithmic" * logarithmic
    return style.finish(ax, tell_time(ax.xaxis, clock), f"{words(column)} ({unit})")


def bands(ax: Axes, totals: pd.DataFrame, shares: tuple[float, ...] = (0.9, 0.5), **look: Any) -> Any:
    """Shade the middle shares of time x run, and return the line of the median."""
    for share in shares:
        low, high = np.quantile(totals, [(1 - share) / 2, (1 + share) / 2], axis=1)
        ax.fill_between(totals.index, low, high, color=look["color"], alpha=0.18, lw=0)
    return ax.plot(totals.index, totals.median(axis=1), lw=1.6, **look)[0]


def arrival_chance(runs: Ensemble, by: Time | None = None, *, time_unit: str = "", **options: Any) -> Axes:
    """Map the share of runs that have reached each place.

    Args:
        runs: What `pn.ensemble` gave.
        by: A time or a date; by default the end.
        time_unit: Such as "day", for a model without dates.
        **options: Those of `map`.

    Returns:
        The axes.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> runs = pn.ensemble(model, {"I": {"NY": 1}}, until=60, runs=20, seed=1)
        >>> ax = pn.plot.arrival_chance(runs, by=40, time_unit="day")
    """
    _check(runs)
    time = runs.times[-1] if by is None else runs.model.equations.scope.time(by, "by")
    if time > runs.times[-1]:
        raise InputError(f"the time {time:g} is after the end of the runs at {runs.times[-1]:g}")
    when = Clock(runs.model.start, time_unit).moment(time)
    options = {"label": f"Chance of arrival by {when} (%)", "log": False, **options}
    return maps.map(places_of(runs.network), 100 * (arrival_by_place(runs) <= time).mean(), **options)


def takeoff(model: Model, **options: Any) -> Axes:
    """Map the chance that one infection in a place starts a major outbreak: `pn.outbreak_probability`.

    Args:
        model: It is taken without its interventions. Ages are weighted by population.
        **options: Those of `map`.

    Returns:
        The axes.

    Examples:
        >>> ax = pn.plot.takeoff(pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2))
    """
    options = {"label": "Chance that one infection here takes off (%)", "log": False, **options}
    return maps.map(places_of(model.network), 100 * takeoff_by_place(model), **options)


def places_of(network: Network) -> Network:
    return rebuilt(network, merged_table(groups_of(network), "place"), {}) if style.is_stratified(network) else network


def arrival_by_place(runs: Ensemble) -> pd.DataFrame:
    """Run x place."""
    if not style.is_stratified(runs.network):
        return runs.arrival()
    return runs.arrival().T.groupby(groups_of(runs.network).table["place"], sort=False, observed=True).min().T


def takeoff_by_place(model: Model) -> pd.Series:
    chances, table = outbreak_probability(model), groups_of(model.network).table
    if not style.is_stratified(model.network):
        return chances
    people = table["population"] if "population" in table else 1 + 0 * chances
    cases, everyone = (x.groupby(table["place"], sort=False, observed=True).sum() for x in (chances * people, people))
    return cases / everyone


def _check(runs: object) -> None:
    if not isinstance(runs, Ensemble):
        raise InputError(f"this figure needs the result of pn.ensemble, not a {type(runs).__name__}")
