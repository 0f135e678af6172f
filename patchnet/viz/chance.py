"""Figures of stochastic runs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from patchnet.analysis.outbreak import outbreak_probability
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.errors import InputError, amount
from patchnet.flows.dates import Time, moment
from patchnet.models.model import Model
from patchnet.network.core import Network, groups_of, rebuilt
from patchnet.network.merging import merged_table
from patchnet.viz import maps, style


def fan(
    runs: Ensemble,
    column: str | None = None,
    *,
    size: float | None = None,
    log: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A column's total over time, for major and for minor outbreaks: the median, and the middle 50% and 90% of runs.

    `size` is the least number of infections in a major outbreak; see `Ensemble.major`. Where there are both kinds, the
    scale is logarithmic unless `log` says otherwise, since the minor ones would not show.
    """
    _check(runs)
    ax, totals, major, key = style.new_axes(ax), runs.total(column), runs.major(size), {}
    least = amount(runs.major_size if size is None else size)
    kinds = (
        {f"{least} infections or more": major, "Fewer": ~major}
        if major.any()
        else {f"Under {least} infections": ~major}
    )
    for (name, chosen), colour in zip(kinds.items(), style.CATEGORIES[0 if major.any() else 1 :]):
        if chosen.any():
            key[f"{name}: {chosen.sum():,} of {len(runs):,} runs"] = bands(ax, totals.loc[:, chosen], color=colour)
    if len(key) > 1 if log is None else log:
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        ax.yaxis.set_major_formatter(style.short)
        ax.set_ylim(top=2 * max(totals.to_numpy().max(), 1))
    ax.set(xlim=(runs.times[0], runs.times[-1]), ylim=(0, None))
    style.legend(ax, key, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0.1)
    ax.set_title("The median, and the middle 50% and 90% of runs", loc="left", fontsize="small", pad=22)
    return style.finish(ax, "Time", style.words(column))


def bands(ax: Axes, totals: pd.DataFrame, shares: tuple[float, ...] = (0.9, 0.5), **look: Any) -> Any:
    """Shade the middle shares of time x run, and return the line of the median."""
    for share in shares:
        low, high = np.quantile(totals, [(1 - share) / 2, (1 + share) / 2], axis=1)
        ax.fill_between(totals.index, low, high, color=look["color"], alpha=0.18, lw=0)
    return ax.plot(totals.index, totals.median(axis=1), lw=1.6, **look)[0]


def arrival_chance(runs: Ensemble, by: Time | None = None, **options: Any) -> Axes:
    """The share of runs that have reached each place by a time or date, by default the end. `options` are `map`'s."""
    _check(runs)
    time = runs.times[-1] if by is None else runs.model.equations.scope.time(by, "by")
    if time > runs.times[-1]:
        raise InputError(f"the time {time:g} is after the end of the runs at {runs.times[-1]:g}")
    options = {"label": f"Chance of arrival by {moment(time, runs.model.start)} (%)", "log": False, **options}
    return maps.map(places_of(runs.network), 100 * (arrival_by_place(runs) <= time).mean(), **options)


def takeoff(model: Model, **options: Any) -> Axes:
    """`pn.outbreak_probability` by place, with ages weighted by population. `options` are those of `map`."""
    options = {"label": "Chance that one infection here starts a major outbreak (%)", "log": False, **options}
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
