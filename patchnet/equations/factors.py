"""From what users write about time to the factors that terms follow."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array, is_uniform, ratio
from patchnet.equations.timing import Curve, Formula, Season
from patchnet.errors import InputError, unknown
from patchnet.flows import dates
from patchnet.flows.interventions import Scale, Seasonal
from patchnet.flows.scope import Scope
from patchnet.network.core import groups_of
from patchnet.network.groups import Groups, Value


def season(item: Seasonal, scope: Scope, where: str) -> Season:
    amplitude = scope.values(item.amplitude, f"{where}: amplitude")
    period, peak = scope.number(item.period, f"{where}: period", positive=True), item.peak
    if isinstance(peak, Mapping):
        peak = {key: scope.time(each, f"{where}: peak", signed=True) % period for key, each in peak.items()}
    elif dates.is_date(peak):
        peak = scope.time(peak, f"{where}: peak", signed=True) % period
    angle = 2 * np.pi * scope.values(peak, f"{where}: peak") / period
    if amplitude.max() > 1:
        raise InputError(f"{where}: an amplitude of {amplitude.max():g} would make the rate negative; use at most 1")
    if item.scale == "infectiousness" and not (is_uniform(amplitude) and is_uniform(angle)):
        raise InputError(f"{where}: seasons that vary by group act on the group being infected; scale transmission")
    return Season(period, amplitude * np.cos(angle), amplitude * np.sin(angle))


def over_time(item: Scale, start: float, end: float, scope: Scope, where: str) -> Curve | Formula | None:
    """The factor of a Scale, which is 1 outside its window; None if its `by` is just a number."""
    given, groups, where = item.by, groups_of(scope.network), f"{where}: by"
    everyone = np.ones(len(groups), dtype=bool)
    if isinstance(given, str) and isinstance(scope.parameters.get(given), Mapping | pd.Series | pd.DataFrame):
        given = scope.parameters[given]
    if isinstance(given, str):
        if function := scope.function_of_time(given, where):
            return Formula(partial(_checked, function, where), start, end, everyone)
        if isinstance(scope.unchecked(given, where), np.ndarray):  # by group, so a table with one row
            return _stepped(np.zeros(1), scope.values(given, where)[None], np.arange(len(groups)), start, end, False)
        return None
    if callable(given):
        return Formula(partial(_checked, partial(_one_by_one, given, groups, where), where), start, end, everyone)
    if not isinstance(given, Mapping | pd.Series | pd.DataFrame):
        return None
    if isinstance(given, Mapping) and "file" in given:
        raise InputError(f"{where}: only a scenario reads a `file`. In Python, give the table of time x id itself.")
    times, values, names = _table(given, scope, where)
    columns = np.zeros(len(groups), dtype=int)
    if names is not None:  # a group that the table leaves out follows a last column of ones
        numbered = dict(zip(names, np.arange(len(names))))
        if (by := getattr(given, "attrs", {}).get("by")) in groups.columns:  # the ids are a node column's values
            found = np.array([numbered.get(each, len(names)) for each in groups.table[by]])
        else:
            found = groups.aligned(numbered, where, fill=len(names))
        columns, values = found.astype(int), np.column_stack([values, np.ones(len(times))])
    interpolate = given.get("interpolate", item.interpolate) if isinstance(given, Mapping) else item.interpolate
    if not isinstance(interpolate, bool):
        raise InputError(f"{where}: interpolate must be true or false, without quotes")
    return _stepped(times, _filled(times, values, interpolate), columns, start, end, interpolate)


def varies_by_group(factor: Curve | Formula) -> bool:
    if isinstance(factor, Curve):
        return not is_uniform(factor.columns)
    return factor.function(np.array([factor.start])).shape[1] > 1


def only_in(factor: Curve | Formula, chosen: Array) -> Curve | Formula:
    """The factor in the chosen groups, and 1 in the others."""
    if chosen.all():
        return factor
    if isinstance(factor, Formula):
        return replace(factor, chosen=chosen)
    pieces = np.pad(factor.pieces, ((0, 0), (0, 0), (0, 1)))
    pieces[:, 0, -1] = 1.0
    return replace(factor, pieces=pieces, columns=np.where(chosen, factor.columns, pieces.shape[2] - 1))


def _table(given: Value, scope: Scope, where: str) -> tuple[Array, Array, list[Hashable] | None]:
    """The rising times, the values as [time, column], and the columns' ids; None if all groups share one."""
    names: list[Hashable] | None
    if isinstance(given, pd.DataFrame):
        labels, names, cells = list(given.index), list(given.columns), given.to_numpy().T
    elif isinstance(given, Mapping) and {"times", "values"} & {*given}:
        for key in given:
            if key not in ("times", "values", "interpolate"):
                raise unknown("key", key, ("times", "values", "interpolate"), where)
        labels, values = list(given.get("times", ())), given.get("values", ())
        names, cells = (list(values), list(values.values())) if isinstance(values, Mapping) else (None, [values])
    else:
        labels, names, cells = list(given.keys()), None, [[value for _, value in given.items()]]
        if any(isinstance(label, str) and label in scope.network.ids for label in labels):
            raise InputError(f"{where} is a table by time, not by id. Use `groups`, or the name of a node column.")
    if not labels or any(np.ndim(column) != 1 or len(column) != len(labels) for column in cells):
        raise InputError(f"{where} needs some times, and one value for each of them")
    times = np.array([scope.time(label, f"{where}: a time", signed=True) for label in labels])
    if len(np.unique(times)) < len(times):
        raise InputError(f"{where} gives the time {labels[int(pd.Index(times).duplicated().argmax())]} twice")
    if not isinstance(cells, np.ndarray):
        cells = [[scope.number(x, where) if isinstance(x, str) else x for x in column] for column in cells]
    try:
        values = np.array(cells, dtype=float).T
    except (TypeError, ValueError):
        raise InputError(f"{where} must hold only numbers") from None
    if (bad := (values < 0) | np.isinf(values)).any():
        raise InputError(
            f"{where} is {values[bad][0]:g} at {labels[bad.any(axis=1).argmax()]}; a factor must be finite, and 0 or "
            "more. Write a change of -30% as 0.7."
        )
    return np.sort(times), values[np.argsort(times)], names


def _filled(times: Array, values: Array, interpolate: bool) -> Array:
    """A blank is passed over, as if that row were not there for that group."""
    if not np.isnan(values).any():
        return values
    table = pd.DataFrame(values, times)
    return (table.interpolate("index") if interpolate else table.ffill()).fillna(1.0).to_numpy()


def _stepped(times: Array, values: Array, columns: Array, start: float, end: float, interpolate: bool) -> Curve:
    """It is 1 before the first time, and keeps its last value until the window ends."""
    first = max(start, times[0])
    inner = times[(times > first) & (times < end)]
    knots = np.r_[first, inner, [end] if first < end < np.inf else []]
    row = np.searchsorted(times, knots, side="right") - 1
    at_knots = values[row]
    if interpolate:
        following = np.minimum(row + 1, len(times) - 1)
        share = ratio(knots - times[row], times[following] - times[row])[:, None]
        at_knots = (1 - share) * at_knots + share * values[following]
    lasts, after = at_knots[1:] if interpolate else at_knots[:-1], at_knots[-1] if end == np.inf else 1.0
    return Curve.straight(knots, at_knots[:-1], lasts, (1.0, after), columns)


def _one_by_one(function: Callable[[float], Value], groups: Groups, where: str, times: Array) -> Array:
    rows = [function(time) for time in times.tolist()]
    if all(isinstance(row, float | int) for row in rows):
        return np.array(rows, dtype=float)[:, None]
    rows = [groups.aligned(row, where, fill=1.0) for row in rows]
    try:
        width = max(np.size(row) for row in rows)
        return np.array([np.broadcast_to(row, 1 if width == 1 else len(groups)) for row in rows], dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{where} must return one number, or one for each group") from None


def _checked(function: Callable[[Array], Array], where: str, times: Array) -> Array:
    values = function(times)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        time = times[bad.any(axis=1).argmax()]
        raise InputError(f"{where} is {values[bad][0]:g} at t = {time:g}; a factor must be finite, and 0 or more")
    return values
