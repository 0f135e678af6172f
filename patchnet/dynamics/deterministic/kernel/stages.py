"""The state of a stepper, and weighted sums of its stages."""

from typing import Any, NamedTuple

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import inner
from patchnet.dynamics.deterministic.kernel.arrays import MOST_STAGES, Share
from patchnet.dynamics.deterministic.kernel.native import combine
from patchnet.dynamics.deterministic.kernel.tableau import Method

integer: Any = np.int64
"""Goes around a constant argument, which numba would otherwise compile for as a type of its own."""

CLOCK = np.dtype([
    ("time", "f8"), ("step", "f8"), ("rtol", "f8"), ("longest_step", "f8"), ("shortest_delay", "f8"), ("reach", "f8"),
    ("instant", "f8"), ("error", "f8"), ("regime", "i8"), ("read_rows", "i8"), ("fresh", "i8"), ("beat", "f8"),
    ("next_output", "i8"), ("steps", "i8"), ("rejected", "i8"), ("evaluations", "i8"), ("halt", "i8"),
    ("finest", "f8"), ("sampled", "i8"), ("next_probe", "i8"), ("faint", "f8"), ("growth_step", "f8"),
    ("longest_faint", "f8"), ("careful_until", "f8"), ("careful_step", "f8"), ("trusted_step", "f8"),
], align=True)  # fmt: skip
"""`instant` is the least time told apart from zero. Rows from `read_rows` on are integrals that no flow reads.
`beat` is the shortest of a few fixed delays: steps of that length need no second pass and read the past where it is
most accurate, so they are taken unless far longer ones would do. Steps below `finest` do not follow troughs:
only a sudden inflow into one calls for them, and that makes its depth irrelevant.
`sampled` says whether any signal is a derivative. Infection below `faint` escapes error control, and `growth_step` is
the longest step that still follows it. `longest_faint` is the longest one taken while there was any. A run that
has started again takes no more than `careful_step` until `careful_until`. The stepper hands back rather than take a
step longer than `trusted_step`."""


class Blend(NamedTuple):
    """A weighted sum of stages, without those of weight 0."""

    stages: Array
    weights: Array
    in_use: Array
    """One number: how many of those count."""
    wanted: Array
    """Scratch for a weight on every stage."""

    @staticmethod
    def empty() -> "Blend":
        stages, in_use = np.zeros(MOST_STAGES, np.int64), np.zeros(1, np.int64)
        return Blend(stages, np.zeros(MOST_STAGES), in_use, np.zeros(MOST_STAGES))


class Stepper(NamedTuple):
    clock: Array
    method: Method
    state: Array
    ahead: Array
    """The state at the end of the step that is being tried."""
    atol: Array
    """By row."""
    arming: Array
    """By row: the size past which an infected entry is followed in relative terms from then on, however low it
    falls, because the depth of a trough decides when the next wave comes. NaN for rows that are not infected."""
    armed: Array
    reached: Array
    """By group: whether its infection has been seen to be more than faint."""
    blend: Blend
    scratch: Array
    """Two rows to work in, and one of zeros."""


class Output(NamedTuple):
    times: Array
    values: Array
    """[column, time, group]"""
    columns: Array
    """The (first, end) of the state rows that add up to each column."""
    places: Array
    """Where each group is in the kernel's order."""
    doubtful: Array
    """One flag, raised if any value may be NaN, or further below zero than round-off."""


@inner
def groups_in(share: Share) -> range:
    return range(np.uint64(share.low), np.uint64(share.high))  # unsigned, which spares a check on every index


@inner
def copy_rows(out: Array, to: int, values: Array, start: int, rows: int, mine: range) -> None:
    for row in range(rows):
        target, source = out[to + row], values[start + row]
        for k in mine:
            target[k] = source[k]


@inner
def choose(blend: Blend, weights: Array, scale: float) -> None:
    """Make these weights on the stages, times `scale`, the ones that `mix` takes."""
    count = 0
    for stage in range(len(weights)):
        if weights[stage] != 0:
            blend.stages[count], blend.weights[count] = stage, scale * weights[stage]
            count += 1
    blend.in_use[0] = count


@inner
def mix(out: Array, base: Array, work: Array, row: int, size: int, blend: Blend, mine: range) -> None:
    """out = base + the blend of one state row's stages."""
    stride = size * work.shape[1]
    combine(out, base, work[size + row], blend.stages, blend.weights, stride, blend.in_use[0], mine.start, mine.stop)
