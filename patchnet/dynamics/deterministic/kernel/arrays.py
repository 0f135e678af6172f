"""The arrays that the kernel reads.

A model is a short program of operations on the rows of one work array, each row holding a value for every group.
With m state rows, the work array holds: the m rows being evaluated; m rows of derivatives for each stage; then
constants and scratch rows. A program writes derivatives to the first stage's rows, and the kernel shifts them.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from patchnet._support.arrays import Array

STAGES = 7
"""Of the method that delays use."""
MOST_STAGES = 17
TERMS = 5
"""Coefficients in each step's polynomial."""
EVERY_TERM = np.arange(TERMS)

BLOCK = 256
"""Groups whose rows fit the fastest cache together."""
LANES = 4
"""Rows that one pass over the edges can serve."""
EDGES_AT_ONCE = 4
"""Each row of a matrix is padded to a multiple of this."""

PRODUCT, RESPOND, DIVIDE, WAVE, FOLLOW, PACK, GATHER, GATHER_LANES, CALL = range(9)
RECALL, GATHER_LAGGED, TAP, COHORTS = range(9, 13)  # these read the past
_OPERANDS = (
    "out", "x", "y", "z", "w", "add", "response", "a", "p", "buffer", "matrix", "first_weight", "first_source",
    "per_edge", "narrow", "first_class", "end_class", "signal", "own", "own_response", "stay", "callback",
    "curve", "inverse", "bands", "slot", "settled",
)  # fmt: skip
OperationRecord: TypeAlias = Any
"""An element of an array of `OPERATION`, whose fields numba reads as attributes."""
OPERATION = np.dtype([("code", "i8"), ("mask", "i8"), ("number", "f8"), *((name, "i8") for name in _OPERANDS)])
"""One record holds any operation; `operations.py` says which operands each has, and what it does with them.

It is `settled` if its result depends on the time and the past alone, and so can be kept while those stay the same."""

LAG = 5  # a column of `Taps.values`
LINEAR, SATURATED, POWER = range(3)


class Share(NamedTuple):
    """One thread's part of the work: the groups from `low` to `high`."""

    low: int
    high: int
    member: int
    gate: Array
    """A cache line for each thread, counting its meetings, and a last one that calls all meetings off."""
    give_way: int
    """The address of a C function to call while waiting; 0 for a thread that works alone."""


class Program(NamedTuple):
    operations: Array
    """Of the type `OPERATION`."""
    phases: Array
    """(first operation, end, groups per block). A phase finishes for all groups before the next begins."""
    active: Array
    """[mask, regime]: whether operations with that mask run."""
    work: Array
    size: int
    """State rows."""
    callback: int
    """The address of a C function (callback number, row shift, time, bias)."""
    share: Share
    curves: Array
    """Each curve's (place in `pieces`, knots, columns)."""
    pieces: Array
    """For each curve: its knots, then its pieces as [piece, power, column]."""


class Matrices(NamedTuple):
    starts: Array
    """[matrix, group + 1]"""
    sources: Array
    """In a matrix that reads lanes, each is multiplied by `LANES`, which saves the kernel doing so."""
    weights: Array
    """Doubles. A narrow matrix keeps two single-precision weights in each."""
    lanes: Array
    """[buffer, group, 4]"""


class Taps(NamedTuple):
    """Delay kernels as piecewise polynomials, and the groups or edges that read through each."""

    classes: Array
    """(first panel, end, first item, end). An end below 0 means every group reads its own value."""
    panels: Array
    """(low, high, 8 coefficients on [-1, 1]). With low == high it is a point mass."""
    ends: Array
    """Each item's (source, target)."""
    values: Array
    """Each item's (weight, a, p, target's a, target's p, lag). A lag of 0 or more replaces the class's kernel."""
    cohorts: Array
    """(stay, time of entry)"""
    amounts: Array
    """[cohort, group]"""


class History(NamedTuple):
    """A ring of the latest steps. Step s is kept at s % capacity.

    A model that reads no past passes None in its place, and so does not wait for all that code to compile.
    """

    signals: Array
    """The state row of each signal, and whether the signal is that row's derivative."""
    polynomials: Array
    """[step, signal, power, group], in the step's own time from 0 to 1."""
    spans: Array
    """[step]: (end, width)"""
    live: Array
    """The oldest and the newest step."""
    points: Array
    """Scratch for a quadrature rule: (position in the ring, own time, weight)."""
    moments: Array
    """Scratch for rules collapsed by step: [slot, step, (position in the ring, one weight for each power)].

    A position of -1 ends a rule. Each kernel of a `RECALL` has a slot of its own, and the last is shared."""
