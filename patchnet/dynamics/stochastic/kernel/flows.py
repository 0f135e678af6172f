"""Each flow other than infection, on its own over a span of time."""

import numpy as np

from patchnet._support.jit import inner
from patchnet.dynamics.stochastic.kernel.arrays import LINEAR, NONE, Scratch, Tables, Work
from patchnet.dynamics.stochastic.kernel.calendar import Span, book, deliver
from patchnet.dynamics.stochastic.kernel.draws import binomial, branch, key_of, poisson, struck, uniform
from patchnet.dynamics.stochastic.kernel.rates import count_up_to, factor, midway, total

GENERATIONS = 30
"""Within a span, those whom generation g adds act for 1 / (g + 1) of it, which sums the exponential series."""


@inner
def leave(
    tables: Tables, work: Work, channel: np.void, hazards: np.ndarray, scale: float, span: Span, turn: int
) -> float:
    """Take people from the source at these hazards by group. Returns the greatest that depended on the source."""
    ints, reals, state, random = tables.ints, tables.reals, work.state, work.random
    source, response, factors = channel["source"], channel["response"], channel["factors"]
    timed, linear, target, count = ints[factors] > 0, ints[response] == LINEAR, channel["target"], channel["count"]
    key, strain = key_of(random, channel["stream"], span.end, turn), 0.0
    line, active, found = state[source], work.active, np.uint64(0)
    for each in range(np.uint64(len(line))):  # without a branch, which would be hard to predict
        active[found] = each
        found += np.uint64(line[each] * hazards[each] > 0)
    for at in range(found):
        group = active[at]
        people, hazard = state[source, group], hazards[group] * scale
        if timed:
            hazard *= factor(ints, reals, factors, group, span.begin, span.end)
        if not linear:
            hazard = midway(ints, reals, state, response, group, people, hazard)
            strain = max(strain, hazard)
        random[0] = branch(key, group)
        gone = struck(random, people, hazard)
        state[source, group] = people - gone
        if target != NONE:
            state[target, group] += gone
            if count != NONE:
                state[count, group] += gone
        elif gone > 0:
            deliver(tables, work, channel, group, gone, span)
    return strain


@inner
def make(tables: Tables, work: Work, channel: np.void, span: Span) -> None:
    """Births and shedding."""
    ints, reals, state, own = tables.ints, tables.reals, work.state, channel["own"]
    key = key_of(work.random, channel["stream"], span.end, 0)
    for group in range(state.shape[1]):
        parents = 1.0 if own == NONE else state[own, group]
        if parents == 0:
            continue
        each = reals[channel["rate"] + group] * (span.end - span.begin)
        each *= factor(ints, reals, channel["factors"], group, span.begin, span.end)
        work.random[0] = branch(key, group)
        for generation in range(1, GENERATIONS):
            before = state[max(own, 0), group]
            deliver(tables, work, channel, group, poisson(work.random, parents * each / generation), span)
            parents = state[max(own, 0), group] - before
            if own == NONE or parents == 0:
                break


@inner
def route(
    tables: Tables, work: Work, scratch: Scratch, channel: np.void, origin: int, people: float, span: Span
) -> None:
    """Send people along a layer, whose weights are running sums. Those with no journey go to `movers[1]`."""
    ints, reals, stack, size = tables.ints, tables.reals, scratch.stack, work.state.shape[1]
    stack[0, 0], stack[0, 1], height = origin, people, 1
    while height:
        height -= 1
        vertex, left = int(stack[height, 0]), stack[height, 1]
        edge, end = ints[channel["starts"] + vertex], ints[channel["starts"] + vertex + 1]
        weights, passed = channel["weights"], 0.0
        whole = reals[weights + end - 1]
        while left > 0:
            if left <= 2 * (end - edge):
                point = passed + uniform(work.random) * (whole - passed)
                chosen, taken = edge + count_up_to(reals, weights + edge, end - edge - 1, point), 1.0
            else:
                reached = reals[weights + edge]
                chosen, taken = edge, binomial(work.random, left, (reached - passed) / (whole - passed))
                edge, passed = edge + 1, reached
            left -= taken
            target = ints[channel["targets"] + chosen]
            if taken == 0:
                continue
            if target >= size:
                stack[height, 0], stack[height, 1] = target, taken
                height += 1
            elif channel["queue"] == NONE:
                scratch.movers[1, target] += taken
            else:
                book(tables, work, channel, chosen if channel["kernel_by_edge"] else origin, target, taken, span)


@inner
def move(tables: Tables, work: Work, scratch: Scratch, channel: np.void, span: Span) -> None:
    """Those who arrive at once may move again."""
    ints, reals, state, movers, row = tables.ints, tables.reals, work.state, scratch.movers, channel["source"]
    for group in range(state.shape[1]):
        movers[0, group] = state[row, group]
    for generation in range(1, GENERATIONS):
        key, moved = key_of(work.random, channel["stream"], span.end, generation), False
        for group in range(state.shape[1]):
            if movers[0, group] == 0:
                continue
            hazard = reals[channel["rate"] + group] * (span.end - span.begin) / generation
            hazard *= factor(ints, reals, channel["link_factors"], group, span.begin, span.end)
            work.random[0] = branch(key, group)
            gone = struck(work.random, movers[0, group], hazard)
            if gone > 0:
                state[row, group] -= gone
                route(tables, work, scratch, channel, group, gone, span)
                moved = True
        if not moved or channel["queue"] != NONE:
            return
        counts = channel["counts"]
        for group in range(state.shape[1]):
            movers[0, group], movers[1, group] = movers[1, group], 0.0
            state[row, group] += movers[0, group]
            for at in range(counts + 1, counts + 1 + ints[counts]):
                state[ints[at], group] += movers[0, group]


@inner
def set_out_earlier(tables: Tables, work: Work, scratch: Scratch, channel: np.void, past: Span) -> None:
    """Put on the road those who left before time 0, when the state was as it is then."""
    key = key_of(work.random, channel["stream"], 0.0, 0)
    for group in range(work.state.shape[1]):
        rate = tables.reals[channel["rate"] + group] * total(tables.ints, work.state, channel["reads"], group)
        rate *= factor(tables.ints, tables.reals, channel["link_factors"], group, -1e-300, -1e-300)
        work.random[0] = branch(key, group)
        people = poisson(work.random, rate * -past.begin)
        if people > 0:
            route(tables, work, scratch, channel, group, people, past)


@inner
def pulse(tables: Tables, work: Work, channel: np.void, span: Span) -> None:
    """A share of a row, or a number of people whose fraction is a chance of one more."""
    key, source = key_of(work.random, channel["stream"], span.end, 0), channel["source"]
    for group in range(work.state.shape[1]):
        amount = tables.reals[channel["rate"] + group]
        if amount == 0:
            continue
        work.random[0] = branch(key, group)
        if source == NONE:
            people = np.floor(amount) + (uniform(work.random) < amount - np.floor(amount))
        else:
            people = binomial(work.random, work.state[source, group], amount)
            work.state[source, group] -= people
        deliver(tables, work, channel, group, people, span)
