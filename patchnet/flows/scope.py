"""What the names in a model stand for: its parameters, and its network's columns."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Real
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse as sp

from patchnet._support.arrays import Amount, Array, Sparse, entries, is_uniform, with_values
from patchnet.errors import InputError, notify, unknown
from patchnet.flows import arithmetic, dates
from patchnet.network import convert
from patchnet.network.core import Network, groups_of, layers_of
from patchnet.network.groups import Value

Side: TypeAlias = Literal["source", "target"]
_Leaf: TypeAlias = Callable[[Value], Amount]
"""Turns a column's name, or values by id, into numbers."""


@dataclass(frozen=True, eq=False)
class Scope:
    network: Network
    parameters: Mapping[str, Value] = field(default_factory=dict)
    start: pd.Timestamp | None = None

    @staticmethod
    def checked(network: Network, parameters: Mapping[str, Value] | None, start: dates.Date | None) -> Scope:
        if not isinstance(parameters, Mapping | None):
            raise InputError("parameters must be a table of names and values, such as { days = 4 }")
        for name in parameters or {}:
            if not arithmetic.is_name(name):
                raise InputError(f"{name!r} cannot name a parameter: use letters, digits and _, with no digit first")
            if name in groups_of(network).columns:
                notify(f"{name!r} is both a parameter and a node column; the column is used. Rename one of them.")
        copied = {name: x if isinstance(x, float) else copy.deepcopy(x) for name, x in (parameters or {}).items()}
        return Scope(network, copied, None if start is None else dates.as_date(start, "start"))

    def values(self, value: Value, where: str, fill: float | None = None, count: bool = False) -> Array:
        """One finite number, 0 or more, for each group. A `count` for a place or an age is shared among its groups."""
        groups = groups_of(self.network)
        if isinstance(value, Mapping) and any(isinstance(each, str) for each in value.values()):
            value = {key: self.number(each, f"{where}.{key}") for key, each in value.items()}
        if not isinstance(value, str) or self._column(value, groups.columns) is not None:
            return groups.values(value, where, fill, count)
        if value in self.parameters and isinstance(self.parameters[value], Mapping | pd.Series):
            return self.values(self.parameters[value], f"{where} (parameter {value})", fill, count)
        found = self._evaluate(value, where, partial(self._by_group, where))
        return convert.amounts(found, f"{where} ({value!r})", groups.ids)

    def number(self, value: Value, where: str, positive: bool = False, most: float = np.inf) -> float:
        """One finite number, 0 or more."""
        if isinstance(value, str):
            value, where = self._single(value, where), f"{where} ({value!r})"
        return convert.number(value, where, positive, most)

    def time(self, value: dates.Time, where: str, signed: bool = False) -> float:
        """A finite time, which may lie before time 0 only if `signed`."""
        if dates.is_date(value):
            time = dates.days(value, self.start, where)
            if time < 0 and not signed:
                raise InputError(f"{where} is {value}, which is before `start`. Use that date or a later one.")
            return time
        found = self._single(value, where) if isinstance(value, str) else value
        if signed and isinstance(found, Real) and -np.inf < found < 0:
            return float(found)
        return convert.number(found, where)

    def function_of_time(self, text: str, where: str) -> Callable[[Array], Array] | None:
        """Arithmetic that reads the time `t`, as a function from times to [time, group or 1]; None if it does not."""
        if not any(isinstance(leaf, str) and leaf == "t" for leaf in self._leaves(text, where)):
            return None
        if "t" in self._columns:
            return None

        def at(times: Array) -> Array:
            scope = replace(self, parameters={**self.parameters, "t": _Known(times[:, None])})
            return np.asarray(scope.unchecked(text, where))

        return at

    def unchecked(self, text: str, where: str) -> Amount:
        """The value by group, unchecked."""
        return self._evaluate(text, where, partial(self._by_group, where))

    def names_edges(self, value: Value, where: str = "") -> bool:
        """Whether the value differs by edge, rather than by group."""
        if isinstance(value, float | int):
            return False
        return any(map(self._is_by_edge, self._leaves(value, where) if isinstance(value, str) else [value]))

    def by_edge(self, value: Value, where: str, edges: Sparse, side: Side) -> Array:
        """A value for each stored entry of `edges`. What is given by group is read at each edge's `side`."""
        targets, sources, _ = entries(edges)

        def leaf(given: Value) -> Amount:
            if not self._is_by_edge(given):
                return self._by_group(where, given)[sources if side == "source" else targets]
            if isinstance(given, str):
                if given in groups_of(self.network).columns:
                    raise InputError(
                        f"{where}: {given!r} is both a node column and an edge column. Rename one of them."
                    )
                return layers_of(self.network).along(given, edges, self.network.ids)
            if isinstance(given, Mapping):
                ends = (groups_of(self.network).indices(each, where) for each in zip(*given))
                given = convert.from_edges(next(ends), next(ends), np.array([*given.values()], float), edges.shape[0])
            stored = convert.aligned(where, given, self.network.ids)  # in a matrix, an entry that is not stored is 0
            return stored[targets, sources] if edges.nnz else np.zeros(0)

        found = np.asarray(self._evaluate(value, where, leaf) if isinstance(value, str) else leaf(value))
        if fault := convert.fault(where, with_values(edges, found), self.network.ids):
            raise InputError(fault)
        return found

    @cached_property
    def _columns(self) -> tuple[Hashable, ...]:
        return *groups_of(self.network).columns, *self.network.layers

    def _column(self, name: str, columns: Sequence[Hashable]) -> Hashable | None:
        """An exact match wins, of a column before a parameter; then a column in another letter case."""
        if name in columns:
            return name
        return None if name in self.parameters or name in self._columns else convert.find(name, columns)

    def _is_by_edge(self, value: Value) -> bool:
        if isinstance(value, str):
            return self._column(value, self.network.layers) is not None
        if isinstance(value, Mapping):
            return any(isinstance(key, tuple) and key not in self.network.ids for key in value)
        return bool(sp.issparse(value) or np.ndim(value) == 2)

    def _is_column(self, name: str) -> bool:
        return any(
            self._column(name, each) is not None for each in (groups_of(self.network).columns, self.network.layers)
        )

    def _by_group(self, where: str, given: Value) -> Array:
        groups = groups_of(self.network)
        column = self._column(given, groups.columns) if isinstance(given, str) else None
        if column is None and self._is_by_edge(given):
            raise InputError(
                f"{where} belongs to a group, so it cannot be given by edge. Use a number or a node column."
            )
        try:
            values = groups.aligned(given, where) if column is None else groups.column(column)
            return np.broadcast_to(np.asarray(values, dtype=float), len(groups))
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(f"{where}: {given!r:.60} does not give one number for each group") from None

    def _single(self, text: str, where: str) -> float:
        found = np.asarray(self.unchecked(text, where))
        if not is_uniform(found) and not np.isnan(found).all():
            raise InputError(f"{where} must be one number, but {text!r} differs between the groups")
        return float(found.flat[0])

    def _leaves(self, text: str, where: str) -> list[Value]:
        """The columns, tables and unknown names that the text comes down to."""
        found: list[Value] = []
        self._evaluate(text, where, lambda leaf: found.append(leaf) or 1.0, strict=False)  # type: ignore[func-returns-value]
        return found

    def _evaluate(self, text: str, where: str, leaf: _Leaf, strict: bool = True) -> Amount:
        known: dict[str, Amount] = {}

        def of_name(name: str, trail: tuple[str, ...]) -> Amount:
            if self._is_column(name) or not (strict or name in self.parameters):
                return leaf(name)
            if name not in self.parameters:
                what = "parameter or node column" if self.parameters else "node column"
                raise unknown(what, name, [*self.parameters, *groups_of(self.network).columns], where)
            if name in trail:
                raise InputError(f"{where}: the parameters {' -> '.join([*trail, name])} define each other in a circle")
            if len(trail) > arithmetic.MAX_DEPTH // 4:
                raise InputError(f"{where}: {name} lies behind {len(trail)} other parameters. Write it more directly.")
            if name not in known:
                known[name] = of_value(self.parameters[name], (*trail, name))
            return known[name]

        def of_value(value: Value, trail: tuple[str, ...]) -> Amount:
            if isinstance(value, _Known):
                return value.values
            if isinstance(value, Real) and not isinstance(value, bool):
                return float(value)
            if dates.is_date(value) and not (isinstance(value, str) and self._is_column(value)):
                if not trail:
                    raise InputError(f"{where} is the date {value}, but it must be a number")
                return dates.days(value, self.start, f"the parameter {trail[-1]}")
            if not isinstance(value, str) or self._is_column(value):
                return leaf(value)
            return arithmetic.evaluate(self._parsed(value, where), partial(of_name, trail=trail))

        return of_value(text, ())

    def _parsed(self, text: str, where: str) -> arithmetic.Expression:
        try:
            return arithmetic.parse(text)
        except arithmetic.Malformed as reason:
            missing = unknown("node column", text[:80], groups_of(self.network).columns, where)
            raise InputError(f"{missing} Nor is it arithmetic: {reason}.") from None


class _Known(NamedTuple):
    values: Array
