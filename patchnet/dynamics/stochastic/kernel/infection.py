"""Infection over one step, from the state in the middle of it."""

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import inner
from patchnet.dynamics.stochastic.kernel.arrays import LINEAR, NONE, Course, Scratch, Tables, Work
from patchnet.dynamics.stochastic.kernel.calendar import Span, book_exposure
from patchnet.dynamics.stochastic.kernel.flows import GENERATIONS, leave
from patchnet.dynamics.stochastic.kernel.rates import factor, per_person, total


@inner
def _rise(ints: Array, reals: Array, state: Array, response: int, index: int, before: float, now: float) -> float:
    """How much more a response is now than it was."""
    value = now * per_person(ints, reals, state, response, index, now)
    if before > 0:
        value -= before * per_person(ints, reals, state, response, index, before)
    return max(value, 0.0)


@inner
def _push(ints: Array, reals: Array, channel: np.void, force: Array, vertex: int, amount: float) -> None:
    targets, weights = np.uint64(channel["targets"]), np.uint64(channel["weights"])
    for edge in range(np.uint64(ints[channel["starts"] + vertex]), np.uint64(ints[channel["starts"] + vertex + 1])):
        force[np.uint64(ints[targets + edge])] += reals[weights + edge] * amount


@inner
def _by_edges(channel: np.void) -> bool:
    return channel["by_edge"] or channel["kernel_by_edge"] or channel["edge_response"] != NONE


@inner
def emit(tables: Tables, work: Work, channel: np.void, force: Array, seen: Array, length: float, span: Span) -> bool:
    """Add the exposure from the infectious who are not yet `seen`, to `force` or the calendar. Were there any?"""
    ints, reals, state, response = tables.ints, tables.reals, work.state, channel["link_response"]
    begin, end = (span.begin, span.end) if span.begin >= 0 else (-1e-300, -1e-300)
    lagged, timed, found = channel["queue"] != NONE, ints[channel["link_factors"]] > 0, False
    reads, by_edges, linear = channel["reads"], _by_edges(channel), ints[response] == LINEAR
    for group in range(state.shape[1]):
        before, now = seen[group], total(ints, state, reads, group)
        if now <= before:
            continue
        seen[group], found = now, True
        amount = length * factor(ints, reals, channel["link_factors"], group, begin, end) if timed else length
        if not channel["by_edge"]:
            amount *= now - before if linear else _rise(ints, reals, state, response, group, before, now)
        if not by_edges:
            if lagged:
                book_exposure(tables, work, channel, group, group, amount, span)
            else:
                _push(ints, reals, channel, force, group, amount)
            continue
        for edge in range(ints[channel["starts"] + group], ints[channel["starts"] + group + 1]):
            target, each = ints[channel["targets"] + edge], amount * reals[channel["weights"] + edge]
            if channel["by_edge"]:
                each *= _rise(ints, reals, state, response, edge, before, now)
            if channel["edge_response"] != NONE:
                exposed = max(state[channel["source"], target], 1.0)
                each *= per_person(ints, reals, state, channel["edge_response"], edge, exposed)
            if lagged:
                book_exposure(tables, work, channel, edge if channel["kernel_by_edge"] else group, target, each, span)
            else:
                force[target] += each
    return found


@inner
def _collect(tables: Tables, work: Work, channel: np.void, force: Array, first_slot: int) -> bool:
    """Add the lagged exposure that is due in this step. Was there any?"""
    queue, found = channel["queue"], False
    for slot in range(first_slot, first_slot + 2):
        ring = slot & (work.due.shape[1] - 1)
        if not work.due[queue, ring]:
            continue
        found, work.due[queue, ring] = True, False
        for group in range(work.state.shape[1]):
            amount, work.calendar[queue, ring, group] = work.calendar[queue, ring, group], 0.0
            if _by_edges(channel):
                force[group] += amount
            elif amount > 0:
                _push(tables.ints, tables.reals, channel, force, group, amount)
    return found


@inner
def infect(tables: Tables, course: Course, work: Work, scratch: Scratch, step: int) -> None:
    """Those infected in this step who are infectious at once infect in it too, generation by generation."""
    ints, reals, size, regime = tables.ints, tables.reals, work.state.shape[1], course.regimes[step]
    begin, end = tables.cuts[2 * step], tables.cuts[2 * step + 2]
    for at in range(course.infections):
        for group in range(size):
            scratch.seen[at, group] = 0.0
    for generation in range(1, GENERATIONS if course.feedback else 2):
        found, length = False, (end - begin) / generation
        for at in range(course.infections):
            channel, force = tables.channels[course.local + at], scratch.force[at]
            if ints[channel["regimes"] + regime] or channel["queue"] != NONE:
                found |= emit(tables, work, channel, force, scratch.seen[at], length, Span(begin, end, 2 * step))
            if channel["queue"] != NONE:
                found |= _collect(tables, work, channel, force, 2 * step)
        if not found:
            return
        for turn in range(course.infections):
            at = course.infections - 1 - turn if step % 2 else turn  # so that none always has the first pick
            channel, force = tables.channels[course.local + at], scratch.force[at]
            if ints[channel["regimes"] + regime]:
                for vertex in range(size, channel["vertices"]):
                    if force[vertex] > 0:
                        _push(ints, reals, channel, force, vertex, force[vertex])
                greatest, rate = 0.0, channel["rate"]
                for group in range(size):
                    force[group] *= reals[rate + group]
                    if force[group] > greatest and work.state[channel["source"], group] > 0:
                        greatest = force[group]
                strain = leave(tables, work, channel, force, 1.0, Span(begin, end, 2 * step + 1), generation)
                linear = ints[channel["response"]] == LINEAR
                scratch.strain[0] = max(scratch.strain[0], greatest if linear else strain)
            for vertex in range(channel["vertices"]):
                force[vertex] = 0.0
