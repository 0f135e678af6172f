"""The times at which a sudden change comes back through the delays, so that steps can land on them."""

from collections.abc import Sequence

import numpy as np

from patchnet._support.arrays import Amount, Array
from patchnet.flows.kernels import Fixed, Kernel

_ORDER = 5
"""A jump in a higher derivative than this does not lower the order of a step across it."""
_BUDGET = 200
"""Past this many echoes, each is one of many small ones, and error control deals with them more cheaply."""


def echoes(kernels: Sequence[Kernel], until: float) -> Array:
    """Times after a jump in the state at which it, or one of its low derivatives, jumps again."""
    sharp = [kernel.mean for kernel in kernels if isinstance(kernel, Fixed)]
    soft = [corner for kernel in kernels if not isinstance(kernel, Fixed) for corner in kernel.corners()]
    # A smooth kernel has no echo, but a narrow one could be stepped over.
    landmarks = [kernel.quantile(mass) for kernel in kernels if not kernel.corners() for mass in (1e-3, 0.5, 1 - 1e-3)]

    # A fixed delay passes a jump on to the next derivative, and a corner of a density to the one after.
    lags = {1: _distinct(sharp, until), 2: _distinct(soft, until)}
    levels = [np.zeros(1)]
    for order in range(1, _ORDER + 1):
        sources = [(levels[order - gain], lag) for gain, lag in lags.items() if gain <= order]
        sums = [np.add.outer(times, lag) for times, lag in sources if len(times) * len(lag) <= 50 * _BUDGET]
        found = _distinct(sums, until)
        levels.append(found if len(found) + sum(map(len, levels)) <= _BUDGET else found[:0])
    marks = _distinct(landmarks, until)
    marks = marks[np.unique(np.linspace(0, len(marks) - 1, min(len(marks), 20)).astype(int))]
    return _distinct([*levels, marks], until)


def _distinct(parts: Sequence[Amount], until: float) -> Array:
    times = np.sort(np.concatenate([np.zeros(0), *map(np.ravel, parts)]))
    times = times[(times > 0) & (times < until)]
    return times[np.diff(times, prepend=0) > 1e-13 * times]
