"""What a run stores, and when."""

import os
from collections.abc import Sequence

import numpy as np

from patchnet._support.arrays import Array
from patchnet.dynamics.record import INFECTIONS, NEW_INFECTIONS
from patchnet.errors import InputError, unknown
from patchnet.models.model import Model
from patchnet.network.convert import number


def stored_columns(model: Model, keep: Sequence[str] | None) -> list[str]:
    every = [*model.compartments, INFECTIONS]
    wanted = every if keep is None else [keep] if isinstance(keep, str) else list(keep)
    for name in wanted or [""]:
        if name not in (*every, NEW_INFECTIONS):
            raise unknown("column", name, [*every, NEW_INFECTIONS], "keep")
    return [name for name in every if name in wanted or (name == INFECTIONS and NEW_INFECTIONS in wanted)]


def output_times(
    until: float | None, every: float | None, times: Sequence[float] | Array | None, width: int
) -> tuple[float, Array]:
    if times is not None:
        moments = np.array(times, dtype=float, ndmin=1)
        if every is not None or not (moments.size and np.isfinite(moments).all() and moments.ndim == 1):
            raise InputError("times must be a list of finite numbers, given instead of `every`")
        until = number(moments[-1] if until is None else until, "until", positive=True)
        if moments[0] < 0 or moments[-1] > until or (np.diff(moments) <= 0).any():
            raise InputError(f"times must rise strictly, from 0 or later to at most {until:g}")
        _check_memory(len(moments), width)
        return until, moments
    until, every = number(until, "until", True), number(1 if every is None else every, "every", True)
    _check_memory(until / every + 2, width)
    # Rounding makes the third multiple of 0.1 exactly 0.3, so that users can look it up.
    moments = np.round(np.arange(np.ceil(until / every - 1e-9)) * every, 13 - int(np.floor(np.log10(until))))
    return until, np.append(moments if len(moments) else 0.0, until)


def _check_memory(times: float, width: int) -> None:
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):
        memory = 16 * 10**9  # Windows cannot be asked this way
    if (needed := 8 * times * (width + 2)) > memory / 2:
        raise InputError(
            f"{times:.3g} output times would take {needed / 1e9:,.1f} GB, more than half of this machine's "
            f"{memory / 1e9:.0f} GB. Raise `every`, lower `until`, or `keep` fewer columns."
        )
