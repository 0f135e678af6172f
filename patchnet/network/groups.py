"""The groups of a network: their table, and looking users' ids and values up in it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.errors import InputError, listing, unknown
from patchnet.network import convert

Value: TypeAlias = Any
"""A number, the name of a node or edge column, a Series or dict by id, an array, or a [target, source] matrix."""


@dataclass(frozen=True, eq=False)
class Groups:
    table: pd.DataFrame
    """Indexed by id. It is shared between networks, so never change it in place."""
    origin: str = ""
    """The files that the columns came from."""
    faults: Mapping[str, str] = field(default_factory=dict)
    """Why a column cannot be read as numbers."""

    def __post_init__(self) -> None:
        if not len(self.table):
            raise InputError("a network needs at least one group")
        if not self.ids.is_unique:
            raise InputError(f"group ids must be unique; repeated: {listing(self.ids[self.ids.duplicated()].unique())}")

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def ids(self) -> pd.Index:
        return self.table.index

    @cached_property
    def columns(self) -> tuple[Hashable, ...]:
        return tuple(self.table.columns)

    def positions(self, ids: Iterable[Hashable], where: str) -> Array:
        wanted = [ids] if isinstance(ids, str) or not isinstance(ids, Iterable) else list(ids)
        if len(wanted) < 20 and all(each in self.ids for each in wanted):  # far quicker than building an Index
            return np.array([self.ids.get_loc(each) for each in wanted], dtype=int)
        index = self.ids.get_indexer(convert.index_of(wanted))
        if (index < 0).any():
            raise unknown("group", wanted[int(index.argmin())], self.ids, where)
        return index

    def aligned(self, value: Value, where: str, fill: float | None = None) -> Value:
        """A Series or dict as an array in the order of the groups; anything else as it is."""
        if not isinstance(value, pd.Series | Mapping):
            return value
        index = self.positions(value.keys(), where)
        given = value.to_numpy() if isinstance(value, pd.Series) else np.array(list(value.values()))
        if len(np.unique(index)) < len(index):
            raise InputError(f"{where} gives more than one value for a group. Give each id once.")
        if len(index) == len(self):
            return given[np.argsort(index)]
        if fill is None:
            raise InputError(f"{where} has no value for {listing(self.ids.delete(index))}. Give one for every group.")
        result = np.full(len(self), fill, dtype=float if given.dtype.kind in "iuf" else object)
        result[index] = given
        return result

    def values(self, value: Value, where: str, fill: float | None = None) -> Array:
        """One finite, non-negative number for each group, from a number, a column name, a mapping or an array."""
        if isinstance(value, str):
            if (column := convert.find(value, self.columns)) is None:
                raise unknown("node column", value, self.columns, where)
            where = f"{where} (column {value!r}{f' of {self.origin}' if self.origin else ''})"
            value = self.column(column)
        return convert.amounts(self.aligned(value, where, fill), where, self.ids)

    def column(self, name: Hashable) -> Array:
        """A column that is wanted as numbers."""
        if name in self.faults:
            raise InputError(self.faults[str(name)])
        if name not in self._arrays:
            self._arrays[name] = self.table[name].to_numpy()
        return self._arrays[name]

    def populations(self, purpose: str) -> Array:
        if "population" not in self.columns:
            raise InputError(
                f"{purpose} needs the groups' sizes, but there is no node column 'population'. Add one, or name "
                f"it with the `population` option when reading. The columns are: {listing(self.columns, 12) or 'none'}."
            )
        return self.values("population", "population")

    @cached_property
    def _arrays(self) -> dict[Hashable, Array]:
        """The columns asked for so far, since pandas takes longer to find one than a small run takes."""
        return {}
