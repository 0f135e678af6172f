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


STRATA = ("place", "age")
ALL = "(all)"
"""The name of the one column of a series that has no ids."""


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

    @cached_property
    def stratified(self) -> bool:
        """Whether the groups are places split by age."""
        return all(name in self.columns for name in STRATA)

    def indices(self, ids: Iterable[Hashable], where: str) -> Array:
        """The position of each of these ids."""
        wanted = _listed(ids)
        if (index := self._find(wanted)).min(initial=0) < 0:
            raise unknown("group", wanted[int(index.argmin())], self.ids, where)
        return index

    def positions(self, ids: Iterable[Hashable], where: str) -> Array:
        """The positions of these groups, where a place or an age stands for all of its own."""
        wanted = _listed(ids)
        if (index := self._find(wanted)).min(initial=0) >= 0:
            return index
        parts = [[at] if at >= 0 else self._members(name, where) for name, at in zip(wanted, index)]
        return pd.unique(np.concatenate(parts))

    def aligned(self, value: Value, where: str, fill: float | None = None, count: bool = False) -> Value:
        """A Series or dict as an array in the order of the groups; anything else as it is.

        The value for a place or an age goes to each of its groups that has none of its own. A `count` is shared among
        them by population instead, and added to what else they are given.
        """
        if not isinstance(value, pd.Series | Mapping):
            return value
        if isinstance(value, pd.Series) and value.index.equals(self.ids):
            return value.to_numpy(copy=True)
        names = list(value.keys())
        given = value.to_numpy() if isinstance(value, pd.Series) else np.array(list(value.values()))
        if len(set(names)) < len(names):
            raise InputError(f"{where} gives more than one value for a group. Give each id once.")
        index, numeric = self._find(names), given.dtype.kind in "iuf"
        if len(index) == len(self) and index.min() >= 0:
            return given[np.argsort(index)]
        result, filled = np.zeros(len(self), float if numeric else object), np.zeros(len(self), dtype=bool)
        for at in np.flatnonzero(index < 0):
            members = self._members(names[at], where)
            if count and numeric:
                result[members] += given[at] * self._shares(members, where)
            elif (filled[members] & (result[members] != given[at])).any():
                group = self.ids[members[filled[members].argmax()]]
                raise InputError(
                    f"{where} gives {group} one value by its place and another by its age. Use one or ids."
                )
            else:
                result[members] = given[at]
            filled[members] = True
        own, values = index[index >= 0], given[index >= 0]
        result[own], filled[own] = result[own] + values if count and numeric else values, True
        if fill is None and not filled.all():
            raise InputError(f"{where} has no value for {listing(self.ids[~filled])}. Give one for every group.")
        result[~filled] = fill or 0
        return result if numeric or not filled.all() else result.astype(given.dtype)

    def values(self, value: Value, where: str, fill: float | None = None, count: bool = False) -> Array:
        """One finite, non-negative number for each group, from a number, a column name, a mapping or an array."""
        if isinstance(value, str):
            if (column := convert.find(value, self.columns)) is None:
                raise unknown("node column", value, self.columns, where)
            where = f"{where} (column {value!r}{f' of {self.origin}' if self.origin else ''})"
            value = self.column(column)
        elif not isinstance(value, float):
            value = self.aligned(value, where, fill, count)
        return convert.amounts(value, where, self.ids)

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
        return self._populations

    @cached_property
    def _populations(self) -> Array:
        people = self.values("population", "population")
        people.flags.writeable = False
        return people

    def _find(self, ids: list[Hashable]) -> Array:
        """Each id's position, or -1."""
        try:
            if len(ids) < 20:  # far quicker than building an Index
                return np.array([self.ids.get_loc(each) if each in self.ids else -1 for each in ids], dtype=int)
            return self.ids.get_indexer(convert.index_of(ids))
        except TypeError:
            raise InputError(f"{ids!r:.60} must be a list of ids") from None

    @cached_property
    def _strata(self) -> list[dict[Hashable, Array]]:
        """The groups of each place, and of each age."""
        return [self.table.groupby(name, sort=False).indices for name in STRATA] if self.stratified else []

    def _members(self, name: Hashable, where: str) -> Array:
        found = [each[name] for each in self._strata if name in each]
        if len(found) > 1:
            raise InputError(f"{where}: {name!r} is both a place and an age. List the groups' own ids.")
        if not found:
            raise unknown("group", name, [*(name for each in self._strata[::-1] for name in each), *self.ids], where)
        return found[0]

    def _shares(self, members: Array, where: str) -> Array:
        people = self.populations(f"sharing {where} among ages or places")[members]
        return people / people.sum() if people.any() else np.full(len(members), 1 / len(members))

    @cached_property
    def _arrays(self) -> dict[Hashable, Array]:
        """The columns asked for so far, since pandas takes longer to find one than a small run takes."""
        return {}


def _listed(ids: Iterable[Hashable]) -> list[Hashable]:
    return [ids] if isinstance(ids, str) or not isinstance(ids, Iterable) else list(ids)
