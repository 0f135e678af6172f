"""Waiting: stays, journeys and lags are booked into the slots in which they end.

Whoever begins to wait within a span of time is taken to begin anywhere in it with equal chance. That keeps the mean
of every wait, whatever the step.
"""

import math
from typing import NamedTuple

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import inner
from patchnet.dynamics.stochastic.kernel.arrays import NONE, STAY, Tables, Work
from patchnet.dynamics.stochastic.kernel.draws import binomial, branch, key_of, struck, uniform
from patchnet.dynamics.stochastic.kernel.rates import count_up_to

_ONE_BY_ONE = 40
"""Up to this many people each draw a time. More are split among the slots, which has the same distribution."""
_SLACK = 1e-12


class Span(NamedTuple):
    begin: float
    end: float
    slot: int
    """The first that is still open."""


@inner
def _tail(reals: Array, levels: int, points: int, table: int, wait: float, integrated: bool) -> float:
    """The chance of waiting longer, or its integral from here on."""
    after = count_up_to(reals, table, points, wait)
    if after == points:
        return 0.0
    gap = reals[table + after] - wait
    mass = low = reals[levels + after]
    if after:
        mass += (reals[levels + after - 1] - low) * gap / (reals[table + after] - reals[table + after - 1])
    return reals[table + points + after] + gap * (mass + low) / 2 if integrated else mass


@inner
def _waiting(reals: Array, levels: int, points: int, table: int, span: Span, time: float) -> float:
    """The share of those who began within the span who still wait after this time."""
    if span.end == span.begin:
        return _tail(reals, levels, points, table, time * (1 + _SLACK) - span.end, False)
    late = _tail(reals, levels, points, table, time - span.end, True)
    return (late - _tail(reals, levels, points, table, time - span.begin, True)) / (span.end - span.begin)


@inner
def _draw_wait(reals: Array, levels: int, points: int, table: int, u: float) -> float:
    low, high = 0, points - 1
    while high - low > 1:
        middle = (low + high) >> 1
        if reals[levels + middle] >= u:
            low = middle
        else:
            high = middle
    share = (reals[levels + low] - u) / (reals[levels + low] - reals[levels + high])
    return reals[table + low] + share * (reals[table + high] - reals[table + low])


@inner
def _note(calendar: Array, due: Array, queue: int, slot: int, group: int, amount: float) -> None:
    if amount > 0:
        ring = slot & (due.shape[1] - 1)
        calendar[queue, ring, group] += amount
        due[queue, ring] = True


@inner
def book_exposure(
    tables: Tables, work: Work, channel: np.void, index: int, group: int, amount: float, span: Span
) -> None:
    """Share an amount among the slots by the kernel of the group or edge `index`."""
    reals, cuts, levels, points = tables.reals, tables.cuts, channel["levels"], channel["points"]
    table = tables.ints[channel["tables"] + index]
    before = _waiting(reals, levels, points, table, span, 0.0) if span.begin < 0 else 1.0
    for slot in range(span.slot, min(len(cuts) - 1, span.slot + work.due.shape[1])):
        after = _waiting(reals, levels, points, table, span, cuts[slot + 1])
        _note(work.calendar, work.due, channel["queue"], slot, group, amount * (before - after))
        before = after
        if after <= 0:
            break


@inner
def book(tables: Tables, work: Work, channel: np.void, index: int, group: int, people: float, span: Span) -> None:
    """Draw when each of these people ends the wait, or leaves it early. Those who do so before time 0 are dropped."""
    reals, cuts, random, queue = tables.reals, tables.cuts, work.random, channel["queue"]
    levels, points, table = channel["levels"], channel["points"], tables.ints[channel["tables"] + index]
    hazard = reals[channel["rate"] + group] if channel["kind"] == STAY else 0.0
    slots = min(len(cuts) - 1 - span.slot, work.due.shape[1])
    if people <= _ONE_BY_ONE:
        for _ in range(int(people)):
            wait = _draw_wait(reals, levels, points, table, uniform(random))
            early = -math.log(uniform(random)) / hazard if hazard > 0 else np.inf
            time = span.begin + uniform(random) * (span.end - span.begin) + min(wait, early)
            ahead = count_up_to(cuts, span.slot + 1, slots, time * (1 - _SLACK))
            if ahead < slots and (time > 0 or span.begin >= 0):
                _note(work.calendar, work.due, queue + (early < wait), span.slot + ahead, group, 1.0)
        return
    before, exposed_to = 1.0, (span.begin + span.end) / 2
    if span.begin < 0:
        before = _waiting(reals, levels, points, table, span, 0.0)
        people = binomial(random, people, before)
    for slot in range(span.slot, span.slot + slots):
        if people <= 0:
            break
        after = _waiting(reals, levels, points, table, span, cuts[slot + 1])
        for half in range(2):  # the wait ends in the middle of the slot, with early leaving on both sides
            reached = cuts[slot + 1] if half else (cuts[slot] + cuts[slot + 1]) / 2
            if hazard > 0 and reached > exposed_to:
                gone = struck(random, people, hazard * (reached - exposed_to))
                _note(work.calendar, work.due, queue + 1, slot, group, gone)
                people, exposed_to = people - gone, reached
            if not half:
                done = binomial(random, people, 1 - after / before) if after > 0 else people
                _note(work.calendar, work.due, queue, slot, group, done)
                people -= done
        before = after


@inner
def deliver(tables: Tables, work: Work, channel: np.void, group: int, people: float, span: Span) -> None:
    """Count people who passed through a channel, and share them among its gains."""
    ints, state, counts, gains = tables.ints, work.state, channel["counts"], channel["gains"]
    for at in range(counts + 1, counts + 1 + ints[counts]):
        state[ints[at], group] += people
    for at in range(gains + 1, gains + 1 + ints[gains], 2):
        row, taken = ints[at], binomial(work.random, people, tables.reals[ints[at + 1] + group])
        state[row, group] += taken
        people -= taken
        if tables.stays[row] != NONE and taken > 0:
            book(tables, work, tables.channels[tables.stays[row]], group, group, taken, span)


@inner
def _leave_early(tables: Tables, work: Work, stay: np.void, group: int, people: float, span: Span) -> None:
    ints, reals, exits = tables.ints, tables.reals, stay["exits"]
    last = exits + ints[exits]
    for at in range(exits + 1, last + 1):
        rest = 0.0
        for other in range(at, last + 1):
            rest += reals[tables.channels[ints[other]]["rate"] + group]
        way = tables.channels[ints[at]]
        taken = binomial(work.random, people, reals[way["rate"] + group] / rest)
        deliver(tables, work, way, group, taken, span)
        people -= taken


@inner
def release(tables: Tables, work: Work, waits: Array, slot: int, turn: int) -> None:
    """End the stays and journeys that are due in a slot, and those that then begin and end within it."""
    span, ring = Span(tables.cuts[slot], tables.cuts[slot + 1], slot), slot & (work.due.shape[1] - 1)
    busy = True
    while busy:
        busy, turn = False, turn + 2
        for number in waits:
            channel = tables.channels[number]
            for early in range(1 + (channel["kind"] == STAY)):
                queue = channel["queue"] + early
                if not work.due[queue, ring]:
                    continue
                busy, work.due[queue, ring] = True, False
                key = key_of(work.random, ~(2 * channel["stream"] + early), span.end, turn)
                for group in range(work.state.shape[1]):
                    people = work.calendar[queue, ring, group]
                    if people == 0:
                        continue
                    work.calendar[queue, ring, group], work.random[0] = 0.0, branch(key, group)
                    if channel["kind"] == STAY:
                        work.state[channel["source"], group] -= people
                    if early:
                        _leave_early(tables, work, channel, group, people, span)
                    else:
                        deliver(tables, work, channel, group, people, span)
