"""What a run stores, and when."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import TypeAlias, cast

import numpy as np

from patchnet._support import machine
from patchnet._support.arrays import Array
from patchnet.dynamics.record import CUMULATIVE, INFECTIONS, NEW, new_name
from patchnet.equations.terms import Term
from patchnet.errors import InputError, unknown
from patchnet.flows.dates import Date, Time, is_date
from patchnet.flows.scope import Scope
from patchnet.models.model import Model
from patchnet.network.convert import number

Counts: TypeAlias = Mapping[str, Callable[[Term], bool]]
"""For each cumulative column, which terms add to it."""


def counts_of(model: Model, count: Sequence[str] | str | None) -> Counts:
    """Infections are always counted, and so are the flows that `count` names."""
    counts: dict[str, Callable[[Term], bool]] = {INFECTIONS: _is_infection}
    terms = [term for each in model.equations.schedule.variants for term in each.terms] if count else []
    for name in [count] if isinstance(count, str) else count or ():
        if name not in (names := dict.fromkeys(term.name for term in terms)) and name != "infections":
            raise unknown("flow", name, names, "count")
        if name == "infections" and name in names and any((t.name == name) != _is_infection(t) for t in terms):
            raise InputError("cumulative_infections counts every Infection, so give the flow to count another name")
        if taken := {CUMULATIVE + name, NEW + name} & {*model.compartments}:
            raise InputError(f"counting {name} would add the column {taken.pop()}, which is a compartment. Rename one.")
        counts.setdefault(CUMULATIVE + name, partial(_is_named, name))
    return counts


def stored_columns(model: Model, counts: Counts, keep: Sequence[str] | None) -> list[str]:
    if keep is None:
        return [*model.compartments, *counts]
    every = list(dict.fromkeys([*model.compartments, *model.equations.layout.rows, *counts]))  # stages on request
    stored_for = {name: name for name in every} | {new_name(name): name for name in counts}
    wanted = [keep] if isinstance(keep, str) else list(keep)
    for name in wanted or [""]:
        if name not in stored_for:
            raise unknown("column", name, stored_for, "keep")
    return [name for name in every if name in map(stored_for.get, wanted)]


def output_times(
    scope: Scope, begin: float, until: Time | None, every: float | None, times: Iterable[Time] | None, width: int
) -> tuple[float, Array]:
    """The end of a run that starts at `begin`, and the times of its outputs, each of which holds `width` numbers."""
    moments = None if times is None else _listed_times(scope, times, every)
    end = float(moments[-1]) if until is None and moments is not None else until
    end = number(
        scope.time(cast(Date, end), "until") if isinstance(end, str) or is_date(end) else end, "until", positive=True
    )
    if end <= begin:
        raise InputError(f"until is {end:g}, but the run to go on from ends at {begin:g}. Times count from time 0.")
    if moments is not None:
        if moments[0] < begin or moments[-1] > end or (np.diff(moments) <= 0).any():
            raise InputError(f"times must rise strictly, from {begin:g} or later to at most {end:g}")
        _check_memory(len(moments), width)
        return end, moments
    spacing = number(1 if every is None else every, "every", True)
    _check_memory((end - begin) / spacing + 2, width)
    # Rounding makes the third multiple of 0.1 exactly 0.3, so that users can look it up.
    moments = np.arange(max(math.ceil((end - begin) / spacing - 1e-9), 1) + 1) * spacing + begin
    moments = moments.round(13 - math.floor(math.log10(end)))
    moments[0], moments[-1] = begin, end
    return end, moments


def _is_infection(term: Term) -> bool:
    return term.role == "infection"


def _is_named(name: str, term: Term) -> bool:
    return term.counts and term.name == name


def _listed_times(scope: Scope, times: Iterable[Time], every: float | None) -> Array:
    moments = np.array(times, ndmin=1)
    if moments.dtype.kind not in "iuf" and moments.ndim == 1:
        moments = np.array([scope.time(time, "times") for time in ([times] if is_date(times) else times)])  # type: ignore[arg-type]
    if every is not None or not (moments.size and moments.ndim == 1 and np.isfinite(moments).all()):
        raise InputError("times must be a list of finite numbers, given instead of `every`")
    return moments.astype(float)


def _check_memory(times: float, width: int) -> None:
    if (needed := 8 * times * (width + 2)) > 1e7 and needed > (memory := machine.memory()) / 2:
        raise InputError(
            f"{times:.3g} output times would take {needed / 1e9:,.1f} GB, more than half of this machine's "
            f"{memory / 1e9:.0f} GB. Raise `every`, lower `until`, or `keep` fewer columns."
        )
