"""Keeping steps short enough for infection that is too faint for error control to see.

Far ahead of a front, a group in which infection grows fast may take off on its own from a value like 1e-70. Its
relative error is then never checked, but decides when its outbreak comes. Most faint values rise fast too, but only
because the front nears, and following those would be waste. To tell them apart, a probe gives every faintly infected
group the same small prevalence: with the front flattened, the growth that remains is the group's own.

A group that takes off also inherits the error of the front that seeded it, which until then rose at about the same
rate. So if growth speeds up later, the steps already taken may prove too long, and the run starts again.
"""

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import inner
from patchnet.dynamics.deterministic.kernel.arrays import Share
from patchnet.dynamics.deterministic.kernel.rates import meet
from patchnet.dynamics.deterministic.kernel.stages import Stepper, groups_in

_PREVALENCE = 1e-9
_LEADING = 2.0
"""The part of a front that sets its speed rises about this many times as fast as its groups grow on their own."""
_E_FOLDS = 12.0
"""A step may span this many e-foldings times rtol to the method's exponent: at 1e-6, 0.76 or 2.1 by its order."""


@inner
def add_probe(work: Array, stepper: Stepper, mine: range) -> None:
    """Make the work array's state the stepper's, with each faint infection scaled up to the probe's prevalence.

    The scratch rows keep each group's infection, and the factor by which it is added. A group that infection has
    reached is left to error control from then on.
    """
    state, infected, factors, clock = stepper.state, stepper.scratch[0], stepper.scratch[1], stepper.clock[0]
    for k in mine:
        infection = size = 0.0
        for row in range(clock.read_rows):
            size += state[row, k]
            infection += 0.0 if np.isnan(stepper.arming[row]) else state[row, k]
        stepper.reached[k] |= infection >= clock.faint
        factor = _PREVALENCE * size / infection if infection > 0 and not stepper.reached[k] else 0.0
        infected[k], factors[k] = infection, factor
        for row in range(clock.read_rows):
            work[row, k] = state[row, k] * (1.0 if np.isnan(stepper.arming[row]) else 1 + factor)


@inner
def step_for_growth(work: Array, stepper: Stepper, share: Share) -> float:
    """The longest step, once the first stage holds the slopes without the probe, and the second those with it.

    It is infinite only if no infection is faint.
    """
    size, infected, factors, clock = len(stepper.state), stepper.scratch[0], stepper.scratch[1], stepper.clock[0]
    for k in groups_in(share):
        rise = probed = 0.0
        for row in range(clock.read_rows):
            if not np.isnan(stepper.arming[row]):
                rise += work[size + row, k]
                probed += work[2 * size + row, k] - work[size + row, k]
        if factors[k] > 0:
            that_matters = min(rise, _LEADING * probed / factors[k])
            factors[k] = max(that_matters / infected[k], 1e-300)
    meet(share)
    fastest = 0.0
    for k in range(len(factors)):
        fastest = factors[k] if factors[k] > fastest else fastest
    meet(share)
    return _E_FOLDS * clock.rtol**stepper.method.exponent / fastest
