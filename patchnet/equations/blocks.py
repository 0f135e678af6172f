"""One matrix over several rows, from group x group blocks."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import scipy.sparse as sp

from patchnet._support.arrays import Amount, Array, Sparse
from patchnet.graphs.operator import Operator


class Blocks:
    """Builds one matrix over several rows from group x group blocks. Other rows are ignored."""

    def __init__(self, rows: Sequence[str], size: int) -> None:
        self._offset = {row: position * size for position, row in enumerate(rows)}
        self._size, self._shape = size, (len(rows) * size,) * 2
        self._blocks: list[tuple[Mapping[str, Amount], Operator | Array, Mapping[str, Amount]]] = []

    def add(
        self, shares: Mapping[str, Amount], block: Operator | Array, columns: Sequence[str] | Mapping[str, Amount]
    ) -> None:
        """Add share * block to each row of `shares`, under each of `columns`. An array is a diagonal block.

        A table of `columns` gives each a weight.
        """
        weights = columns if isinstance(columns, Mapping) else dict.fromkeys(columns, 1.0)
        shares, weights = ({row: each[row] for row in each if row in self} for each in (shares, weights))
        if shares and weights:
            self._blocks.append((shares, block, weights))

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def __contains__(self, row: str) -> bool:
        return row in self._offset

    def _embedding(self, values: Array, rows: Array) -> Sparse:
        index = rows.astype(np.int32), (rows % self._size).astype(np.int32)
        return sp.csr_array((values, index), shape=(self._shape[0], self._size))

    def total(self) -> Operator:
        own, local, linked = np.arange(self._size), [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))], []
        for shares, block, names in self._blocks:
            left = [(np.ones(self._size) * share, own + self._offset[row]) for row, share in shares.items()]
            right = [(np.ones(self._size) * weight, own + self._offset[row]) for row, weight in names.items()]
            if isinstance(block, Operator):
                linked.append(self._placed(left, block, right))
            else:
                local += [(share * block * weight, rows, column) for share, rows in left for weight, column in right]
        values, rows, columns = map(np.concatenate, zip(*local))
        diagonals = sp.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape=self._shape)
        return reduce(lambda a, b: a + b, linked, Operator.of(diagonals))

    def dense(self) -> Array:
        """The same as an array, which on a small network is far quicker to make."""
        result, size = np.zeros(self._shape), self._size
        for shares, block, names in self._blocks:
            values = block @ np.eye(size) if isinstance(block, Operator) else np.diag(block)
            for row, share in shares.items():
                for column, weight in names.items():
                    top, left = self._offset[row], self._offset[column]
                    result[top : top + size, left : left + size] += (share * values.T).T * weight
        return result

    def _placed(self, left: list[tuple[Array, Array]], block: Operator, right: list[tuple[Array, Array]]) -> Operator:
        if len(left) == len(right) == 1 and not block.factored:  # the common case needs no matrix product
            share, rows = left[0]
            matrix = block.scaled(share, right[0][0] if np.any(right[0][0] != 1) else None).multiply_out()
            starts = np.pad(matrix.indptr, (rows[0], self._shape[0] - rows[-1] - 1), "edge")
            indices = matrix.indices + matrix.indices.dtype.type(right[0][1][0])
            return Operator.of(sp.csr_array((matrix.data, indices, starts), shape=self._shape))
        spread = self._embedding(*map(np.concatenate, zip(*left)))
        gather = self._embedding(*map(np.concatenate, zip(*right)))
        return block.between(spread, gather.T.tocsr())
