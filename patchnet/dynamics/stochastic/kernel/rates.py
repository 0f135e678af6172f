"""Responses and factors of time, read from the tables."""

import math

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import inner
from patchnet.dynamics.stochastic.kernel.arrays import (
    INVERSE,
    LINEAR,
    PER_DOUBLING,
    POWER,
    SATURATED,
    SEASON,
    SHARE,
    WHOLE,
)


@inner
def count_up_to(values: Array, first: int, length: int, x: float) -> int:
    """How many of these rising values are at most x."""
    if length <= 0:
        return 0
    low = first
    while length > 1:  # by arithmetic, since a branch here could not be predicted
        half = length >> 1
        low += half * (values[np.uint64(low + half - 1)] <= x)
        length -= half
    return low - first + (values[low] <= x)


@inner
def total(ints: Array, state: Array, rows: int, group: int) -> float:
    people = 0.0
    for at in range(rows + 1, rows + 1 + ints[rows]):
        people += state[ints[at], group]
    return people


@inner
def per_person(ints: Array, reals: Array, state: Array, response: int, index: int, x: float) -> float:
    """response(x) / x for x >= 1, in the group or on the edge `index`."""
    kind, first, second = ints[response], ints[response + 1], ints[response + 2]
    if kind == LINEAR:
        return 1.0
    if kind == SATURATED:
        power = reals[second + index]
        return 1 / (1 + reals[first + index] * (x if power == 1 else x**power))
    if kind == POWER:
        return x ** (reals[first + index] - 1)
    if kind == SHARE:
        return 1 / max(total(ints, state, first, index), 1.0)
    place = min(x - 1 if x <= WHOLE else WHOLE - 1 + PER_DOUBLING * math.log2(x / WHOLE), second - 1.000001)
    at = ints[first + index] + int(place)
    return reals[at] + (place - int(place)) * (reals[at + 1] - reals[at])


@inner
def _curve(ints: Array, reals: Array, at: int, group: int, begin: float, end: float) -> float:
    knots, length, pieces, width = ints[at + 1], ints[at + 2], ints[at + 3], ints[at + 4]
    middle = (begin + end) / 2
    piece = count_up_to(reals, knots, length, middle)
    since, first = (
        middle - reals[knots + min(piece, length - 1)],
        pieces + 4 * piece * width + ints[ints[at + 5] + group],
    )
    value = 0.0
    for power in range(3, -1, -1):
        value = value * since + reals[first + power * width]
    if value <= 0 or ints[at] != INVERSE:
        return max(value, 0.0)
    change = min(abs(reals[first + width]) * (end - begin) / 2 / value, 1 - 1e-15)
    return (math.atanh(change) / change if change > 0 else 1.0) / value  # the mean of 1 over a straight line


@inner
def factor(ints: Array, reals: Array, factors: int, group: int, begin: float, end: float) -> float:
    """The product of a list of factors, over a short time."""
    product = 1.0
    for item in range(factors + 1, factors + 1 + ints[factors]):
        at = ints[item]
        if ints[at] == SEASON:
            angle = math.pi * (begin + end) / reals[ints[at + 1]]
            wave = reals[ints[at + 2] + group] * math.cos(angle) + reals[ints[at + 3] + group] * math.sin(angle)
            product *= max(1 + wave, 0.0)
        else:
            product *= _curve(ints, reals, at, group, begin, end)
    return product


@inner
def midway(ints: Array, reals: Array, state: Array, response: int, group: int, x: float, hazard: float) -> float:
    """An integrated hazard times the response for each person, as one who stays finds it halfway through."""
    first = hazard * per_person(ints, reals, state, response, group, x)
    return hazard * per_person(ints, reals, state, response, group, 1 + (x - 1) * math.exp(-first / 2))
