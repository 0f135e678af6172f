"""Setting ensembles beside a baseline, run by run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from patchnet.analysis.comparison import counting, measured
from patchnet.dynamics.record import CUMULATIVE
from patchnet.dynamics.result import Run
from patchnet.dynamics.stochastic.ensemble import ensemble
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.errors import InputError, listing, notify
from patchnet.flows.dates import dates
from patchnet.models.model import Model

CONFIDENCE = 0.95


def is_stochastic(scenarios: Mapping[str, object], options: Mapping[str, Any]) -> bool:
    return "runs" in options or "seed" in options or any(isinstance(each, Ensemble) for each in scenarios.values())


def as_ensembles(
    scenarios: Mapping[str, Run | Ensemble | Model], column: str | None, options: Mapping[str, Any]
) -> dict[str, Ensemble]:
    """Run the models among them with these options. By default all take the seed and size of the first ensemble."""
    if not scenarios:
        raise InputError('there is nothing to compare: give {"baseline": model, "other": model, ...}')
    if options and not any(isinstance(each, Model) for each in scenarios.values()):
        raise InputError(f"{listing(options)} would have no effect, since these are finished runs. Leave that out.")
    if "out" in options:
        raise InputError("each ensemble needs its own `out`. Make them with pn.ensemble, and compare those.")
    found: dict[str, Ensemble] = {}
    first = next((each for each in scenarios.values() if isinstance(each, Ensemble)), None)
    for name, each in scenarios.items():
        if isinstance(each, Run):
            raise InputError(f"{name!r} is a single run, which cannot be paired with an ensemble. Give its model.")
        if not isinstance(each, Ensemble):
            given = {key: value for key, value in counting(each, column, options).items() if value is not None}
            shared: dict[str, Any] = {"seed": first.seed, "runs": len(first)} if first else {}
            each = ensemble(each, **shared | given)
        found[name], first = each, first or each
    return found


def paired_table(ensembles: Mapping[str, Ensemble], column: str | None = None) -> pd.DataFrame:
    """Means over the runs. Each difference from the baseline is taken run by run, and has a confidence interval."""
    base, rows = next(iter(ensembles.values())), {}
    summed, followed = measured(base.mean_run(), column)
    label, first, base_total = summed.removeprefix(CUMULATIVE), base.arrival(), base.total(summed).iloc[-1]
    for name, runs in ensembles.items():
        if runs.times[-1] != base.times[-1] or set(runs.network.ids) != set(base.network.ids) or len(runs) != len(base):
            raise InputError(f"{name!r} must have the baseline's groups, end and number of runs, to be compared")
        if runs.seed != base.seed:
            notify(f"{name!r} has another seed than the baseline, so its intervals are wider than they need be")
        total, peak, arrival, major = runs.total(summed).iloc[-1], runs.peak(followed), runs.arrival(), runs.major()
        delays = (arrival - first)[first > base.times[0]].dropna(how="all").median(axis=1)
        row = {label: total.mean(), **_estimate("averted", base_total - total)}
        row["averted_share"] = row["averted"] / base_total.mean() if base_total.any() else np.nan
        row |= {"major_share": major.mean(), "peak": peak["value"].mean(), "peak_time": peak["time"][major].mean()}
        if runs.model.start is not None:
            row["peak_date"] = dates([row["peak_time"]], runs.model.start)[0]
        row |= _estimate("peak_delay", (peak["time"] - base.peak(followed)["time"])[major & base.major()])
        rows[name] = row | {"groups_reached": arrival.notna().sum(axis=1).mean(), **_estimate("arrival_delay", delays)}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("scenario")
    return table.assign(seed=[runs.seed for runs in ensembles.values()])


def _estimate(name: str, differences: pd.Series) -> dict[str, float]:
    """The mean, and Student's interval for it."""
    mean, margin = differences.mean(), special.stdtrit(len(differences) - 1, (1 + CONFIDENCE) / 2) * differences.sem()
    return {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
