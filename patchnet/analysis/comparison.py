"""Setting runs beside a baseline."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from patchnet.dynamics.deterministic.simulate import simulate
from patchnet.dynamics.record import INFECTIONS
from patchnet.dynamics.result import Run, record_of
from patchnet.errors import InputError
from patchnet.models.model import Model


def as_runs(scenarios: Mapping[str, Run | Model], options: Mapping[str, Any]) -> dict[str, Run]:
    """Simulate the models among them with these options."""
    runs = {name: each if isinstance(each, Run) else simulate(each, **options) for name, each in scenarios.items()}
    if not runs:
        raise InputError('there is nothing to compare: give {"baseline": run, "other": run, ...}')
    return runs


def comparison_table(runs: Mapping[str, Run]) -> pd.DataFrame:
    """One row for each run, of which the first is the baseline."""
    base, rows = next(iter(runs.values())), {}
    first = base.arrival()
    for name, run in runs.items():
        if run.times[-1] != base.times[-1] or set(run.network.ids) != set(base.network.ids):
            raise InputError(f"{name!r} must have the baseline's groups and end at the same time, to be compared")
        arrival = run.arrival(record_of(base).one_person)
        delays = (arrival - first)[first > base.times[0]].dropna()
        rows[name] = {
            "infections": record_of(run).array(INFECTIONS)[-1].sum(),
            "peak": run.peak().value,
            "peak_time": run.peak().time,
            "groups_reached": int(arrival.notna().sum()),
            "arrival_delay": round(delays.median(), 9) if len(delays) else np.nan,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("scenario")
    table.insert(1, "averted", table["infections"].iloc[0] - table["infections"])
    table.insert(2, "averted_share", table["averted"] / table["infections"].iloc[0])
    return table
