"""Setting runs beside a baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from patchnet.dynamics.deterministic.simulate import simulate
from patchnet.dynamics.record import CUMULATIVE, INFECTIONS, NEW
from patchnet.dynamics.result import Run, record_of
from patchnet.errors import InputError, listing
from patchnet.flows.dates import dates
from patchnet.models.model import Model


def as_runs(scenarios: Mapping[str, Run | Model], column: str | None, options: Mapping[str, Any]) -> dict[str, Run]:
    """Simulate the models among them with these options, counting the flow that `column` needs."""
    if not scenarios:
        raise InputError('there is nothing to compare: give {"baseline": run, "other": run, ...}')
    if options and not any(isinstance(each, Model) for each in scenarios.values()):
        raise InputError(f"{listing(options)} would have no effect, since these are finished runs. Leave that out.")
    runs = {}
    for name, each in scenarios.items():
        if isinstance(each, Run):
            runs[name] = each
            continue
        runs[name] = simulate(each, **counting(each, column, options))
    return runs


def counting(model: Model, column: str | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the flow that `column` needs among those counted."""
    flow = column and isinstance(model, Model) and column not in model.compartments and _flow_of(column)
    counted = [*([given] if isinstance(given := options.get("count") or [], str) else given), *filter(None, [flow])]
    return {**options, "count": counted or None}


def measured(run: Run, column: str | None) -> tuple[str, str | None]:
    """What is added up, and what is followed over time, to compare runs on a column or on a counted flow's name."""
    if column is None:
        return INFECTIONS, None
    if CUMULATIVE + _flow_of(column) in record_of(run).counted and column not in record_of(run).initial:
        return CUMULATIVE + _flow_of(column), NEW + _flow_of(column)
    return column, column


def comparison_table(runs: Mapping[str, Run], column: str | None = None) -> pd.DataFrame:
    """One row for each run, of which the first is the baseline."""
    base, rows = next(iter(runs.values())), {}
    first, (summed, followed) = base.arrival(), measured(base, column)
    label = summed.removeprefix(CUMULATIVE)
    for name, run in runs.items():
        if run.times[-1] != base.times[-1] or set(run.network.ids) != set(base.network.ids):
            raise InputError(f"{name!r} must have the baseline's groups and end at the same time, to be compared")
        arrival, peak = run.arrival(record_of(base).one_person), run.peak(followed)
        delays = (arrival - first)[first > base.times[0]].dropna()
        rows[name] = {label: record_of(run).array(summed)[-1].sum(), "peak": peak.value, "peak_time": peak.time}
        if (start := record_of(run).start) is not None:
            rows[name]["peak_date"] = dates([peak.time], start)[0]
        rows[name]["groups_reached"] = int(arrival.notna().sum())
        rows[name]["arrival_delay"] = round(delays.median(), 9) if len(delays) else np.nan
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("scenario")
    table.insert(1, "averted", table[label].iloc[0] - table[label])
    table.insert(2, "averted_share", table["averted"] / table[label].iloc[0])
    return table


def _flow_of(column: str) -> str:
    return column.removeprefix(NEW) if column.startswith(NEW) else column.removeprefix(CUMULATIVE)
