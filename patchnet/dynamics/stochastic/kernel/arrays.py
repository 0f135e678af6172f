"""What the kernel is given. Counts are floats that hold whole numbers, which is exact up to 2^53."""

from typing import NamedTuple

import numpy as np

from patchnet._support.arrays import Array

LEAVE, MAKE, MOVE, INFECT, STAY, EARLY, PULSE = range(7)
"""The kinds of channel. EARLY takes people out of a stay before its end."""
LINEAR, SATURATED, POWER, SHARE, TABULATED = range(5)
SEASON, CURVE, INVERSE = range(3)
NONE = -1
WHOLE, PER_DOUBLING = 1024, 128
"""A tabulated response has every count up to WHOLE, and then this many values each time that the count doubles."""

# A "list" is a place in `ints` that holds a length and then the items. "Values" are a place in `reals`.
CHANNEL = np.dtype(
    [
        (name, np.int64)
        for name in (
            "kind",
            "stream",  # names its random numbers, alike in every variant of a model
            "regimes",  # in `ints`, whether it acts in each
            "source",
            "own",
            "rate",  # values by group
            "response",  # in `ints`: a kind, and two places
            "factors",  # a list of places in `ints`
            "gains",  # a list of a row, then the values of its share among those still left
            "counts",  # a list of rows
            "target",  # a short cut: the row that gains everyone, if it has no stay and there is at most one count
            "count",
            "reads",  # a list of rows
            "link_response",
            "edge_response",  # to the own row
            "link_factors",
            "by_edge",  # whether the link's response is
            "vertices",  # the groups, and then the inner indices of a factored layer
            "starts",  # the layer by source
            "targets",
            "weights",
            "levels",  # the kernel's tail masses, falling from 1 to 0
            "points",  # how many of those there are
            "tables",  # in `ints`, for each group or edge, the place of its quantiles and integrated tails
            "kernel_by_edge",
            "queue",  # its calendar; a stay's early leavers have the next one
            "exits",  # a list of EARLY channels
            "step",  # before which a pulse happens
        )
    ]
)


class Tables(NamedTuple):
    channels: Array
    """Local flows and moves, infections, the rest, and last the pulses in order."""
    ints: Array
    reals: Array
    stays: Array
    """For each row, the channel of its stay."""
    cuts: Array
    """The ends of the slots. A step has two."""


class Course(NamedTuple):
    initial: Array
    regimes: Array
    """By step."""
    outputs: Array
    """For each output, how many steps precede it."""
    columns: Array
    """For each stored column, its first row and the one after its last."""
    local: int
    infections: int
    first_pulse: int
    feedback: bool
    """Whether someone just infected can be infectious at once."""


class Work(NamedTuple):
    state: Array
    """[row, group]"""
    calendar: Array
    """[queue, slot in a ring, group]: who is due then, or how much lagged exposure."""
    due: Array
    """[queue, slot in the ring]: whether anything is."""
    random: Array
    """The generator's state, and the run's key."""
    active: Array
    """Room to list the groups in which a flow can happen."""


class Scratch(NamedTuple):
    force: Array
    """[infection, vertex]"""
    seen: Array
    """[infection, group]: the infectious whom this step has allowed for."""
    movers: Array
    """[2, group]: those who may move, and those who just arrived."""
    stack: Array
    """[entry, (vertex, people)]"""
    strain: Array
    """The greatest change in one step by a flow whose rate depends on the state."""
