"""Collecting operations, rows, matrices and kernel tables into the kernel's arrays."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from patchnet._support.arrays import Amount, Array, Sparse, aligned_zeros
from patchnet.dynamics.deterministic import packing
from patchnet.dynamics.deterministic.kernel import arrays as op
from patchnet.dynamics.deterministic.kernel_tables import Table
from patchnet.dynamics.deterministic.operations import Call, Operation, Recall, Stored, settled
from patchnet.dynamics.deterministic.packing import Packed
from patchnet.equations.terms import Term
from patchnet.equations.timing import Curve

Mask = frozenset[int] | None
Callback = Callable[[Array, int, float, float], None]
"""(work array, shift of the derivative rows, time, bias)"""
Numbers: TypeAlias = Callable[[Sequence[Term]], Amount]
"""Reads a rate, or the like, from any list of terms that has the program's structure."""
_BLANK = dict.fromkeys(op.OPERATION.names or (), 0)


class Assembler:
    """Arguments that run over groups are given in the network's order, and stored in the kernel's."""

    def __init__(self, size: int, order: Array) -> None:
        self.size, self.order, self.places = size, order, np.argsort(order)
        self.callbacks: list[Callback] = []
        self.lags: list[float] = []
        """The least and the greatest lag of each matrix that holds lags."""
        self._rows = size * (1 + op.MOST_STAGES)
        self._constants: dict[int, Amount] = {}
        self._operations: list[tuple[Operation, int]] = []
        """Each with the number of its mask."""
        self._row_slots: dict[int, Numbers] = {}
        self._number_slots: dict[int, Numbers] = {}
        self._curves: list[Callable[[Sequence[Term]], Curve]] = []
        self._phases: list[list[int]] = []
        self._open = False
        self._masks: dict[Mask, int] = {None: 0}
        self._matrices: list[Packed] = []
        self._buffers = 0
        self._classes: list[Array] = [np.zeros((0, 4), dtype=np.int64)]
        self._panels: list[Array] = [np.zeros((0, 10))]
        self._ends: list[Array] = [np.zeros((0, 2), dtype=np.int64)]
        self._values: list[Array] = [np.zeros((0, 6))]

    def scratch(self, count: int = 1) -> int:
        self._rows += count
        return self._rows - count

    def constant(self, values: Amount) -> int:
        row = self.scratch()
        self._constants[row] = values
        return row

    def slot(self, numbers: Numbers) -> int:
        """A row that `load` fills."""
        self._row_slots[row := self.scratch()] = numbers
        return row

    @property
    def slot_rows(self) -> list[int]:
        return list(self._row_slots)

    def curve(self, find: Callable[[Sequence[Term]], Curve]) -> int:
        """The number of a curve that `load` stores."""
        self._curves.append(find)
        return len(self._curves) - 1

    def curves_of(self, terms: Sequence[Term]) -> list[Curve]:
        """In the order of the program's `curves`."""
        return [find(terms) for find in self._curves]

    def load(self, program: op.Program, terms: Sequence[Term]) -> op.Program:
        """Put these terms' numbers into a finished program."""
        for row, numbers in self._row_slots.items():
            program.work[row] = self._ordered(numbers(terms))
        factors = program.operations["number"]
        for position, numbers in self._number_slots.items():
            factors[position] = numbers(terms)
        if not self._curves:
            return program
        curves = self.curves_of(terms)
        flat = {curve: np.concatenate([curve.knots, curve.pieces.ravel()]) for curve in curves}
        places = dict(zip(flat, np.cumsum([0, *map(len, flat.values())])))
        heads = np.array([(places[curve], len(curve.knots), curve.pieces.shape[2]) for curve in curves], np.int64)
        return program._replace(curves=heads, pieces=np.concatenate(list(flat.values())))

    def _ordered(self, values: Amount) -> Amount:
        return values[self.order] if isinstance(values, np.ndarray) and values.ndim else values

    def barrier(self) -> None:
        """Finish what has been emitted, for all groups, before going on."""
        self._open = False

    def emit(self, operation: Operation, mask: Mask, number: Numbers | None = None) -> int:
        """Add an operation that runs in the regimes `mask`, and return its output row. `load` sets its `number`."""
        position = len(self._operations)
        if operation.whole or not self._open:
            self._phases.append([position, 0, len(self.order) if operation.whole else op.BLOCK])
        self._operations.append((operation, self._masks.setdefault(mask, len(self._masks))))
        if number is not None:
            self._number_slots[position] = number
        self._phases[-1][1], self._open = position + 1, not operation.whole
        return int(getattr(operation, "out", -1))

    def call(self, mask: Mask, callback: Callback) -> None:
        self.emit(Call(len(self.callbacks)), mask)
        self.callbacks.append(callback)

    def matrix(self, packed: Packed) -> Stored:
        """Store a packed matrix."""
        if not any(packed is each for each in self._matrices):
            self._matrices.append(packed)
        index = next(index for index, each in enumerate(self._matrices) if each is packed)
        earlier = self._matrices[:index]
        return Stored(index, sum(len(each.weights) for each in earlier), sum(len(each.sources) for each in earlier))

    def packed(self, *matrices: Sparse, narrow: bool = False, moves: Sequence[bool] = (False,)) -> Packed:
        return packing.pack(matrices, self.order, self.places, narrow, moves)

    def lagged(self, matrix: Sparse, lags: Array) -> Stored:
        """Store a matrix with a lag on each of its entries."""
        self.lags += [lags.min(), lags.max()] if len(lags) else []
        return self.matrix(packing.pack_lagged(matrix, lags, self.order, self.places))

    @property
    def rule_slots(self) -> int:
        """How many have been taken."""
        return sum(len(each.outputs()) for each, _ in self._operations if isinstance(each, Recall))

    def buffer(self) -> int:
        self._buffers += 1
        return self._buffers - 1

    def classes(self, table: Table | None, sources: Array, targets: Array, values: Sequence[Amount]) -> tuple[int, int]:
        """Store a kernel table and the items that read through it. No `values` means each group reads itself."""
        first, panel, item = (sum(map(len, parts)) for parts in (self._classes, self._panels, self._ends))
        members, starts = (np.zeros(1, int), np.zeros(2, int)) if table is None else (table.members, table.starts)
        if table is not None:
            self._panels.append(table.panels)
        if not values and len(members) == 1:
            bounds = np.array([0, -1 - item])
        else:
            members = np.broadcast_to(members, sources.shape)
            order = np.lexsort((self.places[targets], members))
            bounds = np.searchsorted(members[order], np.arange(len(starts)))
            self._ends.append(self.places[np.column_stack([sources, targets])[order]])
            columns = [np.broadcast_to(column, sources.shape) for column in values or [*[1.0] * 5, -1.0]]
            self._values.append(np.column_stack(columns)[order])
        self._classes.append(np.c_[starts[:-1] + panel, starts[1:] + panel, bounds[:-1] + item, bounds[1:] + item])
        return first, first + len(starts) - 1

    def finish(self, regimes: int, callback: int) -> tuple[op.Program, op.Matrices, op.Taps]:
        groups = len(self.order)
        work = aligned_zeros(self._rows, groups)
        for row, values in self._constants.items():
            work[row] = self._ordered(values)
        active = np.array([[mask is None or regime in mask for regime in range(regimes)] for mask in self._masks])
        tables = self._records(), np.array(self._phases)
        none = Packed(np.zeros(groups + 1, np.int64), np.zeros(0, np.uint32), np.zeros(0))
        starts, sources, weights = zip(*(self._matrices or [none]))
        joined = (parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in (sources, weights))
        classes, panels, ends, values = map(np.vstack, (self._classes, self._panels, self._ends, self._values))
        self._matrices.clear()
        alone, no_curves = op.Share(0, groups, 0, np.zeros((0, 0), np.int64), 0), np.zeros((0, 3), np.int64)
        return (
            op.Program(*tables, active, work, self.size, callback, alone, no_curves, np.zeros(0)),
            op.Matrices(np.array(starts), next(joined), next(joined), aligned_zeros(self._buffers, groups, 4)),
            op.Taps(classes, panels, ends, values, np.zeros((0, 2)), np.zeros((0, groups))),
        )

    def _records(self) -> Array:
        kept = settled([operation for operation, _ in self._operations], range(2 * self.size))
        records = [
            tuple((_BLANK | vars(operation) | {"code": operation.code, "mask": mask, "settled": is_settled}).values())
            for (operation, mask), is_settled in zip(self._operations, kept)
        ]
        return np.array(records, op.OPERATION)
