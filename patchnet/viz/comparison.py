"""Comparing scenarios, as a table and a figure."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from patchnet.analysis.comparison import as_runs, comparison_table, measured
from patchnet.dynamics.result import Run, record_of
from patchnet.models.model import Model
from patchnet.viz import style
from patchnet.viz.charts import line_styles


class Comparison(NamedTuple):
    table: pd.DataFrame
    ax: Axes


def compare(
    scenarios: Mapping[str, Run | Model], *, column: str | None = None, ax: Axes | None = None, **run_options: Any
) -> Comparison:
    """Set runs beside the first, which is the baseline. Models are first simulated with `run_options`.

    The table has `infections`, `averted`, `averted_share`, `peak`, `peak_time`, `groups_reached`, and
    `arrival_delay`: the median over the unseeded groups that both runs reach.

        table, ax = compare({"nothing": model, "ban": banned}, initial={"I": {"NY": 10}}, until=365)
    """
    runs = as_runs(scenarios, column, run_options)
    table, base, ax = comparison_table(runs, column), next(iter(runs.values())), style.new_axes(ax)
    followed = measured(base, column)[1]
    key: dict[str, object] = {}
    for (name, run), share, look in zip(runs.items(), table["averted_share"], line_styles()):
        change = f" ({abs(share):.0%} {'fewer' if share >= 0 else 'more'} {table.columns[0]})"
        label = f"{name}{change if key and np.isfinite(share) else ''}"
        key[label] = ax.plot(run.times, record_of(run).array(followed).sum(axis=1), lw=1.6, **look)[0]
    ax.set(xlim=(base.times[0], base.times[-1]), ylim=(0, None))
    style.legend_above(ax, key)
    return Comparison(table, style.finish(ax, "Time", style.words(followed)))
