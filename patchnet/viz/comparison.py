"""Comparing scenarios, as a table and a figure."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from patchnet.analysis.comparison import as_runs, comparison_table, measured
from patchnet.analysis.pairing import as_ensembles, is_stochastic, paired_table
from patchnet.dynamics.result import Run, record_of
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.models.model import Model
from patchnet.viz import style
from patchnet.viz.chance import bands
from patchnet.viz.charts import line_styles
from patchnet.viz.timeline import tell_time
from patchnet.viz.wording import rounded, words


class Comparison(NamedTuple):
    """What `compare` gives: a `table` with a row for each scenario, and the `ax` of its figure."""

    table: pd.DataFrame
    ax: Axes

    def _repr_html_(self) -> str:
        return self.table.to_html(float_format=lambda value: rounded(value, people=False), na_rep="")


def compare(
    scenarios: Mapping[str, Run | Ensemble | Model],
    *,
    column: str | None = None,
    time_unit: str = "",
    ax: Axes | None = None,
    **run_options: Any,
) -> Comparison:
    """Set runs beside the first, which is the baseline.

    The table has `infections`, `averted`, `averted_share`, `peak`, `peak_time`, `groups_reached`, and
    `arrival_delay`: the median over the unseeded groups that both runs reach.

    Ensembles, or models with `runs` or `seed`, are compared run by run. The table then has means, and `_low` and
    `_high` columns with the 95% confidence interval of each difference. The figure has the median and 90% of the runs.

    Args:
        scenarios: Runs, ensembles or models, by name.
        column: A compartment or a counted flow to compare on, in place of infections.
        time_unit: Such as "day", for a model without dates.
        ax: Where to draw; by default a new figure.
        **run_options: Arguments of `pn.simulate` or `pn.ensemble`, with which the models among them are run.

    Returns:
        The table and the axes, as a named pair.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> careful = model.with_interventions([pn.models.Scale("transmission", 0.7, start=30)])
        >>> table, ax = pn.compare({"nothing": model, "care": careful}, initial={"I": {"NY": 10}}, until=365)
        >>> bool(table.loc["care", "averted"] > 0)
        True
    """
    if is_stochastic(scenarios, run_options):
        return _paired(as_ensembles(scenarios, column, run_options), column, time_unit, ax)
    runs = as_runs(cast(Mapping[str, Run | Model], scenarios), column, run_options)
    table, base, ax = comparison_table(runs, column), next(iter(runs.values())), style.new_axes(ax)
    followed = measured(base, column)[1]
    key: dict[str, object] = {}
    for (name, run), share, look in zip(runs.items(), table["averted_share"], line_styles()):
        change = f" ({abs(share):.0%} {'fewer' if share >= 0 else 'more'} {table.columns[0]})"
        label = f"{name}{change if key and np.isfinite(share) else ''}"
        key[label] = ax.plot(run.times, record_of(run).array(followed).sum(axis=1), lw=1.6, **look)[0]
    ax.set(xlim=(base.times[0], base.times[-1]), ylim=(0, None))
    style.legend_above(ax, key)
    return Comparison(table, _with_units(ax, base, followed, time_unit))


def _paired(ensembles: Mapping[str, Ensemble], column: str | None, time_unit: str, ax: Axes | None) -> Comparison:
    table, base, ax = paired_table(ensembles, column), next(iter(ensembles.values())), style.new_axes(ax)
    followed, key = measured(base.mean_run(), column)[1], {}
    for (name, runs), look in zip(ensembles.items(), line_styles()):
        major = runs.major()
        shown = runs.total(followed).loc[:, major if major.any() else ~major]
        key[f"{name} ({f'the {major.sum():,} major' if major.any() else 'none major'} of {len(runs):,} runs)"] = bands(
            ax, shown, (0.9,), **look
        )
    ax.set(xlim=(base.times[0], base.times[-1]), ylim=(0, None))
    style.legend_above(ax, key)
    return Comparison(table, _with_units(ax, base.mean_run(), followed, time_unit, ", median and 90%"))


def _with_units(ax: Axes, run: Run, column: str | None, time_unit: str, remark: str = "") -> Axes:
    clock = style.clock_of(run, time_unit)
    return style.finish(
        ax, tell_time(ax.xaxis, clock), f"{words(column)}{remark} ({style.unit_of(run, column, clock)})"
    )
