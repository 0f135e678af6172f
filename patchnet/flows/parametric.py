"""What responses and kernels share: parameters that vary by group or by edge, and a table form."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import MISSING, Field, dataclass, field, fields, replace
from functools import cache
from numbers import Real
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from patchnet._support.arrays import Amount, Array, Sparse, entries, is_uniform
from patchnet.errors import InputError, unknown
from patchnet.flows.scope import Scope, Side
from patchnet.network.groups import Value

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Parametric:
    kind: ClassVar[str]
    varying: ClassVar[tuple[str, ...]] = ()
    """The fields that are `Value`s. `bind` turns each into a float or an array."""
    _by_edge: bool = field(default=False, kw_only=True, repr=False)

    @property
    def parameters(self) -> list[Value]:
        return [getattr(self, name) for name in self.varying]

    @property
    def by_edge(self) -> bool:
        """Whether the bound parameters follow a layer's edges, rather than the groups."""
        return self._by_edge

    @property
    def key(self) -> Hashable:
        """Equal for two that are bound to the same values."""
        values = (getattr(self, name) for name in self.__dataclass_fields__)
        return self.kind, *(each.tobytes() if isinstance(each, np.ndarray) else each for each in values)

    @property
    def shared(self) -> bool:
        return not any(np.ndim(value) for value in self.parameters)

    def bind(self, scope: Scope, where: str, edges: Sparse | None = None, side: Side = "source") -> Self:
        """Look the parameters up. If any is by edge, all follow the entries of `edges`, read at their `side`."""
        given = {name: (getattr(self, name), f"{where}.{name}") for name in self.varying}
        on_edges = {name for name, each in given.items() if edges is not None and scope.names_edges(*each)}
        values = {}
        for name, (value, place) in given.items():
            if edges is not None and name in on_edges:
                values[name] = _compact(scope.by_edge(value, place, edges, side))
            elif isinstance(value, str) or not scope.names_edges(value):
                values[name] = _compact(scope.values(value, place))
            else:
                raise InputError(f"{place} belongs to a group, so it cannot be given by edge. Use a node column.")
        by_edge = any(np.ndim(values[name]) for name in on_edges)
        if edges is not None and by_edge:
            ends = entries(edges)[side == "source"]
            values |= {name: np.take(x, ends) for name, x in values.items() if np.ndim(x) and name not in on_edges}
        bound = replace(self, _by_edge=by_edge, **values)
        bound.check(where)
        return bound

    def names_edges(self, scope: Scope, where: str) -> bool:
        return any(scope.names_edges(value, where) for value in self.parameters)

    def check(self, where: str) -> None:
        """Refuse bound parameters that make no sense."""

    def take(self, index: Array) -> Self:
        """The same with each array parameter indexed."""
        picked = {name: value[index] for name, value in zip(self.varying, self.parameters) if np.ndim(value)}
        return replace(self, **picked)

    def __str__(self) -> str:
        def brief(value: Value) -> str:
            if isinstance(value, str | Real):
                return value if isinstance(value, str) else f"{float(value):.4g}"
            return "by edge" if self._by_edge else "varying"

        shown = (f"{name} {brief(value)}" for name, value in zip(self.varying, self.parameters))
        return f"{self.kind}({', '.join(shown)})" if self.varying else self.kind

    def _require_positive(self, where: str, *names: str) -> None:
        for name in names:
            if np.min(getattr(self, name), initial=1) <= 0:
                raise InputError(f"{where}.{name} is 0; a {self.kind} needs it above 0")


def _compact(values: Array) -> Amount:
    """One number where all are the same."""
    if not len(values):
        return 1.0
    return float(values[0]) if is_uniform(values) else values


def from_table(table: Mapping[str, Any], kinds: Mapping[str, type[T]], where: str, default: str | None = None) -> T:
    """Build the dataclass that a table's `kind` names from its other keys."""
    options = dict(table)
    kind = options.pop("kind", default)
    if kind is None:
        raise InputError(f"{where} needs a `kind`, one of: {', '.join(kinds)}")
    if not isinstance(kind, str) or kind not in kinds:
        raise unknown("kind", kind, kinds, where)
    known = _keys_of(kinds[kind])  # type: ignore[arg-type]
    for key in options:
        if key not in known:
            raise unknown("key", key, known, where)
    if missing := [name for name, each in known.items() if each.default is MISSING and name not in options]:
        raise InputError(f"{where}: a {kind} needs {' and '.join(missing)}")
    return kinds[kind](**options)


@cache
def _keys_of(kind: type) -> dict[str, Field[object]]:
    return {each.name: each for each in fields(kind) if not each.name.startswith("_")}
