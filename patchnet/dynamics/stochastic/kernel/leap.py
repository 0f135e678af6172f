"""Whole runs. A step is symmetric, and so of second order: the other flows, infection, and the others in reverse."""

from typing import cast

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import bare, inner
from patchnet.dynamics.stochastic.kernel.arrays import INFECT, LEAVE, MAKE, MOVE, NONE, Course, Scratch, Tables, Work
from patchnet.dynamics.stochastic.kernel.calendar import Span, book, release
from patchnet.dynamics.stochastic.kernel.draws import branch, key_of
from patchnet.dynamics.stochastic.kernel.flows import leave, make, move, pulse, set_out_earlier
from patchnet.dynamics.stochastic.kernel.infection import emit, infect

_ZERO = cast(int, np.int64(0))
"""Not a literal, for which numba would compile each function that it is passed to once more."""


@inner
def _begin(tables: Tables, course: Course, work: Work, scratch: Scratch, reaches: Array) -> None:
    """Stays begin at time 0. Lags and journeys have always seen the initial state."""
    state = work.state
    for row in range(state.shape[0]):
        stay = tables.stays[row]
        key = key_of(work.random, row, 0.0, 1)
        for group in range(state.shape[1]):
            state[row, group] = course.initial[row, group]
            if stay != NONE and state[row, group] > 0:
                work.random[0] = branch(key, group)
                book(tables, work, tables.channels[stay], group, group, state[row, group], Span(0.0, 0.0, _ZERO))
    for number in range(course.local + course.infections):
        channel, past = tables.channels[number], Span(-reaches[number], 0.0, _ZERO)
        if channel["queue"] == NONE:
            continue
        if channel["kind"] == MOVE and tables.ints[channel["regimes"]]:
            set_out_earlier(tables, work, scratch, channel, past)
        elif channel["kind"] == INFECT:
            for group in range(state.shape[1]):
                scratch.seen[0, group] = 0.0
            emit(tables, work, channel, scratch.force[0], scratch.seen[0], reaches[number], past)


@inner
def _progress(tables: Tables, course: Course, work: Work, scratch: Scratch, slot: int) -> None:
    span, size = Span(tables.cuts[slot], tables.cuts[slot + 1], slot), work.state.shape[1]
    for turn in range(course.local):
        channel = tables.channels[course.local - 1 - turn if slot % 2 else turn]
        if not tables.ints[channel["regimes"] + course.regimes[slot // 2]]:
            continue
        if channel["kind"] == LEAVE:
            rates = tables.reals[channel["rate"] : channel["rate"] + size]
            strain = leave(tables, work, channel, rates, span.end - span.begin, span, _ZERO)
            scratch.strain[0] = max(scratch.strain[0], 2 * strain)
        elif channel["kind"] == MAKE:
            make(tables, work, channel, span)
        else:
            move(tables, work, scratch, channel, span)


@inner
def _write(state: Array, columns: Array, values: Array, output: int) -> None:
    for column in range(len(columns)):
        first, line = columns[column, 0], values[column, output]
        for group in range(len(line)):
            line[group] = state[first, group]
        for row in range(first + 1, columns[column, 1]):
            for group in range(len(line)):
                line[group] += state[row, group]


@bare
def leap(
    tables: Tables, course: Course, work: Work, scratch: Scratch, waits: Array, reaches: Array, keys: Array, out: Array
) -> None:
    """Fill out[run, column, output, group] with one run for each key. The calendar ends as empty as it began."""
    steps = len(course.regimes)
    for run in range(len(keys)):
        work.random[1] = keys[run]
        _begin(tables, course, work, scratch, reaches)
        output, coming = _ZERO, course.first_pulse
        for step in range(steps + 1):
            now = tables.cuts[2 * step]
            while coming < len(tables.channels) and tables.channels[coming]["step"] == step:
                pulse(tables, work, tables.channels[coming], Span(now, now, 2 * step))
                coming += 1
            while output < len(course.outputs) and course.outputs[output] == step:
                _write(work.state, course.columns, out[run], output)
                output += 1
            for slot in range(2 * step, min(2 * step + 2, 2 * steps)):
                if slot % 2:
                    infect(tables, course, work, scratch, step)
                elif len(waits):
                    release(tables, work, waits, slot, _ZERO)
                _progress(tables, course, work, scratch, slot)
                if len(waits):
                    release(tables, work, waits, slot, _ZERO + 1)
