"""The operations that a program is made of.

`out`, `x`, `y`, `z`, `w`, `a`, `p` and `own` are rows of the work array, each with a value for every group.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from patchnet.dynamics.deterministic.kernel import arrays


@dataclass
class Operation:
    code: ClassVar[int]
    whole: ClassVar[bool] = False
    """Whether it reads other groups' rows, so that all before it must have finished."""


@dataclass
class Product(Operation):
    """out = number * x * y, without y if it is negative. With `add`, out gains that instead."""

    code = arrays.PRODUCT
    out: int
    x: int
    y: int = -1
    number: float = 1.0
    add: bool = False


@dataclass
class Respond(Operation):
    """out = response(x), with the parameters a and p."""

    code = arrays.RESPOND
    out: int
    x: int
    response: int
    a: int
    p: int


@dataclass
class Divide(Operation):
    """out = x / y, and 0 where y is not above 0."""

    code = arrays.DIVIDE
    out: int
    x: int
    y: int


@dataclass
class Wave(Operation):
    """out = 1 + x cos(2 pi t / number) + y sin(2 pi t / number)."""

    code = arrays.WAVE
    out: int
    x: int
    y: int
    number: float


@dataclass
class Follow(Operation):
    """out = a curve's value now, in the column that the row x gives; or with `inverse`, 1 over that unless it is 0."""

    code = arrays.FOLLOW
    out: int
    x: int
    curve: int
    inverse: bool


@dataclass
class Pack(Operation):
    """Interleave four rows as the lanes of a buffer."""

    code = arrays.PACK
    buffer: int
    x: int
    y: int
    z: int
    w: int


class Stored(NamedTuple):
    """Where a matrix lies in `Matrices`."""

    matrix: int
    first_weight: int
    first_source: int


@dataclass
class _OverEdges(Operation):
    out: int
    matrix: int
    first_weight: int
    first_source: int


@dataclass
class Gather(_OverEdges):
    """out = matrix @ x. With several `bands`, the matrix links places, and applies to each of their bands alike."""

    code = arrays.GATHER
    x: int
    bands: int = 1


@dataclass
class GatherLanes(_OverEdges):
    """Four rows from `out` on = matrix @ each lane of a buffer. If `paired`, the last has weights of its own."""

    code = arrays.GATHER_LANES
    buffer: int
    paired: bool


@dataclass
class _ThroughKernels(Operation):
    whole = True
    out: int
    first_class: int
    end_class: int


@dataclass
class Tap(_ThroughKernels):
    """out = the sum over these classes' items of weight * response(source) * own_response(own row at the target).

    The source is the delayed `signal` or, if that is negative, the present row x. A negative `own` is left out.
    """

    code = arrays.TAP
    signal: int
    x: int = 0
    response: int = arrays.LINEAR
    own: int = -1
    own_response: int = arrays.LINEAR


@dataclass
class Cohorts(_ThroughKernels):
    """out gains the outflow of those who entered the state row `stay` all at one moment."""

    code = arrays.COHORTS
    stay: int


@dataclass
class Call(Operation):
    """Call the Python function with this number."""

    code = arrays.CALL
    whole = True
    callback: int
