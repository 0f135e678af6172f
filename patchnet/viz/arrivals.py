"""Where an outbreak starts, and the classes in which its arrival elsewhere is coloured."""

from contextlib import suppress

import numpy as np

from patchnet._support.arrays import Array
from patchnet.dynamics.result import Run, record_of
from patchnet.errors import InputError
from patchnet.network.core import groups_of
from patchnet.network.merging import membership
from patchnet.viz import style

_CLASSES = 7
_MOST_SEEDS = 30


def infected_compartments(run: Run) -> list[str]:
    """Those that hold an infection, whether or not it can be passed on yet."""
    with suppress(InputError):  # a run may have been read without its model
        return list(dict.fromkeys(row.split("#")[0] for row in run.model.equations.linearisation.rows))
    return list(record_of(run).infectious)


def seeds_of(run: Run) -> Array:
    """The places that are infected at the start, or else by the first import; none if they are too many to mark."""
    record, infected = record_of(run), infected_compartments(run)
    seeded = sum((record.initial[name] for name in infected if name in record.initial), np.zeros(len(run.network)))
    with suppress(InputError):
        imports = [each for each in run.model.equations.schedule.pulses if each.target in infected]
        if imports and not seeded.any() and run.network is run.model.network:
            first = min(each.time for each in imports)
            seeded = np.sum([each.amount for each in imports if each.time == first], axis=0)
    if style.is_stratified(run.network):
        seeded = membership(groups_of(run.network), "place")[2] @ seeded
    seeds = np.flatnonzero(seeded)
    return seeds if len(seeds) <= _MOST_SEEDS and len(seeds) < len(seeded) else seeds[:0]


def class_limits(arrivals: Array, seeds: Array) -> Array:
    """Round times that part the unseeded places into classes of about equal number, after one for the seeds.

    Most places are reached within a short time, long after the seed, and so would look alike on an even scale.
    """
    later = np.delete(arrivals, seeds)
    if not len(later := later[np.isfinite(later)]):
        return np.array([0.0, 1.0])
    span = np.ptp(later) or later.max() or 1.0
    step = 10.0 ** np.floor(np.log10(span / _CLASSES))
    step = min(step, 1.0) if span < 1000 else step
    first, last = np.floor(later.min() / step), np.floor(later.max() / step) + 1
    inner = np.rint(np.quantile(later, np.arange(1, _CLASSES) / _CLASSES) / step)
    start = np.floor(np.nanmin(arrivals) / step)
    return (np.unique(np.r_[start, first, inner, last]) * step).round(12)
