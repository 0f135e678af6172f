"""Comparing scenarios, as a table and a figure."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from patchnet.dynamics.result import Run
from patchnet.dynamics.simulate import simulate
from patchnet.errors import InputError
from patchnet.models.model import Model
from patchnet.viz import style
from patchnet.viz.charts import line_styles


class Comparison(NamedTuple):
    table: pd.DataFrame
    ax: Axes


def compare(scenarios: Mapping[str, Run | Model], *, ax: Axes | None = None, **run_options: Any) -> Comparison:
    """Set runs beside the first, which is the baseline. Models are first simulated with `run_options`.

    The table has `infections`, `averted`, `averted_share`, `peak`, `peak_time`, `groups_reached`, and
    `arrival_delay`: the median over the unseeded groups that both runs reach.

        table, ax = compare({"nothing": model, "ban": banned}, initial={"I": {"NY": 10}}, until=365)
    """
    runs = {name: each if isinstance(each, Run) else simulate(each, **run_options) for name, each in scenarios.items()}
    if not runs:
        raise InputError('there is nothing to compare: give {"baseline": run, "other": run, ...}')
    base, rows = next(iter(runs.values())), {}
    key: dict[str, Any] = {}
    for name, run in runs.items():
        if run.times[-1] != base.times[-1] or set(run.network.ids) != set(base.network.ids):
            raise InputError(f"{name!r} must have the baseline's groups and end at the same time, to be compared")
    ax, first = style.new_axes(ax), base.arrival()
    for (name, run), look in zip(runs.items(), line_styles()):
        arrival = run.arrival(base._one_person)
        delays = (arrival - first)[first > base.times[0]].dropna()
        rows[name] = {
            "infections": run._array("cumulative_infections")[-1].sum(),
            "peak": run.peak().value,
            "peak_time": run.peak().time,
            "groups_reached": int(arrival.notna().sum()),
            "arrival_delay": round(delays.median(), 9) if len(delays) else np.nan,
        }
        line = ax.plot(run.times, run._array(None).sum(axis=1), lw=1.6, **look)[0]
        share = 1 - rows[name]["infections"] / (next(iter(rows.values()))["infections"] or np.nan)
        change = (
            f" ({abs(share):.0%} {'fewer' if share >= 0 else 'more'} infections)" if key and np.isfinite(share) else ""
        )
        key[f"{name}{change}"] = line
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("scenario")
    table.insert(1, "averted", table["infections"].iloc[0] - table["infections"])
    table.insert(2, "averted_share", table["averted"] / table["infections"].iloc[0])
    ax.set(xlim=(base.times[0], base.times[-1]), ylim=(0, None))
    style.legend_above(ax, key)
    return Comparison(table, style.finish(ax, "Time", "Infectious"))
