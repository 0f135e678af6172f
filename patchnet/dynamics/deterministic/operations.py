"""The operations that a program is made of.

`out`, `x`, `y`, `z`, `w`, `a`, `p` and `own` are rows of the work array, each with a value for every group.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from patchnet.dynamics.deterministic.kernel import arrays


@dataclass
class Operation:
    code: ClassVar[int]
    reads: ClassVar[tuple[str, ...]] = ()
    """The operands that are rows which it reads."""

    @property
    def whole(self) -> bool:
        """Whether it runs on all of a thread's groups at once, after all before it has finished."""
        return False

    def inputs(self) -> list[Hashable]:
        return [getattr(self, name) for name in self.reads if getattr(self, name) >= 0]

    def outputs(self) -> list[Hashable]:
        return [vars(self)["out"]]


@dataclass
class Product(Operation):
    """out = number * x * y, without y if it is negative. With `add`, out gains that instead."""

    code, reads = arrays.PRODUCT, ("x", "y")
    out: int
    x: int
    y: int = -1
    number: float = 1.0
    add: bool = False


@dataclass
class Respond(Operation):
    """out = response(x), with the parameters a and p."""

    code, reads = arrays.RESPOND, ("x",)
    out: int
    x: int
    response: int
    a: int
    p: int


@dataclass
class Divide(Operation):
    """out = x / y, and 0 where y is not above 0."""

    code, reads = arrays.DIVIDE, ("x", "y")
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

    code, reads = arrays.PACK, ("x", "y", "z", "w")
    buffer: int
    x: int
    y: int
    z: int
    w: int

    def outputs(self) -> list[Hashable]:
        return [("buffer", self.buffer)]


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

    code, reads = arrays.GATHER, ("x",)
    x: int
    bands: int = 1


@dataclass
class GatherLanes(_OverEdges):
    """Four rows from `out` on = matrix @ each lane of a buffer.

    Each edge has 1, 2 or 4 weights; the second of 2 is for the last lane. `narrow` ones are in single precision.
    """

    code = arrays.GATHER_LANES
    buffer: int
    per_edge: int
    narrow: bool

    def inputs(self) -> list[Hashable]:
        return [("buffer", self.buffer)]

    def outputs(self) -> list[Hashable]:
        return list(range(self.out, self.out + 4))


@dataclass
class GatherLagged(_OverEdges):
    """out = the sum over the edges of weight * the source's `signal`, as it was that edge's own lag ago."""

    code = arrays.GATHER_LAGGED
    signal: int


@dataclass
class Recall(Operation):
    """A row for each class, from `out` on = each group's own `signal`, through a kernel that all groups share.

    The kernels' panels have the same ends, and their rules are kept from `slot` on.
    """

    code = arrays.RECALL
    out: int
    first_class: int
    end_class: int
    signal: int
    slot: int

    def outputs(self) -> list[Hashable]:
        return list(range(self.out, self.out + self.end_class - self.first_class))


@dataclass
class _ThroughKernels(Operation):
    out: int
    first_class: int
    end_class: int

    @property
    def whole(self) -> bool:
        return True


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

    def inputs(self) -> list[Hashable]:
        rows = self.x if self.signal < 0 else -1, self.own
        return [row for row in rows if row >= 0]


@dataclass
class Cohorts(_ThroughKernels):
    """out gains the outflow of those who entered the state row `stay` all at one moment."""

    code = arrays.COHORTS
    stay: int

    @property
    def whole(self) -> bool:
        return self.end_class - self.first_class > 1


@dataclass
class Call(Operation):
    """Call the Python function with this number."""

    code = arrays.CALL
    callback: int

    @property
    def whole(self) -> bool:
        return True

    def outputs(self) -> list[Hashable]:
        return []


def settled(operations: Sequence[Operation], stages: range) -> list[bool]:
    """Which operations need not be repeated at the same time. `stages` are the rows of the state and its slopes."""
    reads_past = any(isinstance(each, Recall | GatherLagged | Tap) for each in operations)
    if not reads_past or any(isinstance(each, Call) for each in operations):  # a call may write any row
        return [False] * len(operations)
    changing: set[Hashable] = set(stages)
    while True:  # a sum that one changing operation adds to must be made anew by all of them
        found = [changing.isdisjoint([*each.inputs(), *each.outputs()]) for each in operations]
        more = {row for each, kept in zip(operations, found) if not kept for row in each.outputs()}
        if more <= changing:
            return found
        changing |= more
