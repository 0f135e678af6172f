"""What responses and kernels share: parameters that vary by group or by edge, and a table form."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from numbers import Real
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
import scipy.sparse as sp

from patchnet._support.arrays import Array, Sparse, entries
from patchnet.errors import InputError, unknown
from patchnet.network.convert import find, from_edges
from patchnet.network.core import Network, groups_of, layers_of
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

    def bind(
        self, network: Network, where: str, edges: Sparse | None = None, side: Literal["source", "target"] = "source"
    ) -> Self:
        """Look the parameters up. If any is by edge, all follow the entries of `edges`, read at their `side`."""
        if not self.varying:
            self.check(where)
            return self
        found = {name: _resolve(network, getattr(self, name), f"{where}.{name}", edges) for name in self.varying}
        by_edge = any(is_edge and np.ndim(value) for value, is_edge in found.values())
        values = {}
        for name, (value, is_edge) in found.items():
            spread = edges is not None and by_edge and not is_edge and np.ndim(value)
            values[name] = np.take(value, entries(edges)[side == "source"]) if spread else value
        bound = replace(self, _by_edge=by_edge, **values)
        bound.check(where)
        return bound

    def names_edges(self, network: Network) -> bool:
        return any(_is_by_edge(network, value) for value in self.parameters)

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


def _is_by_edge(network: Network, value: Value) -> bool:
    if isinstance(value, float | int):
        return False
    if isinstance(value, str):
        return value in network.layers or (find(value, network.layers) and value not in groups_of(network).columns)
    if isinstance(value, Mapping):
        return any(isinstance(key, tuple) and key not in network.ids for key in value)
    return sp.issparse(value) or np.ndim(value) == 2


def _resolve(network: Network, value: Value, where: str, edges: Sparse | None) -> tuple[float | Array, bool]:
    if type(value) is float and 0 <= value < np.inf:
        return value, False
    by_edge = _is_by_edge(network, value)
    in_nodes = isinstance(value, str) and (
        value in groups_of(network).columns or (not by_edge and find(value, groups_of(network).table))
    )
    if edges is not None and by_edge:
        if in_nodes:
            raise InputError(f"{where}: {value!r} is both a node column and an edge column. Rename one of them.")
        if isinstance(value, Mapping):
            sources, targets = (groups_of(network).positions(ends, where) for ends in zip(*value))
            value = from_edges(sources, targets, np.array(list(value.values()), dtype=float), len(network))
        if not isinstance(value, str):  # in a matrix, an entry that is not stored is 0
            stored = network.with_layers(**{where: value}).matrix(where)
            values = stored[entries(edges)[:2]] if edges.nnz else np.zeros(0)
        else:
            values = layers_of(network).along(value, edges, network.ids)
    elif by_edge and not in_nodes:
        raise InputError(f"{where} belongs to a group, so it cannot be given by edge. Use a number or a node column.")
    elif isinstance(value, str) and not in_nodes:
        raise unknown("column", value, [*groups_of(network).columns, *network.layers], where)
    else:
        values, by_edge = groups_of(network).values(value, where), False
    if not len(values):
        return 1.0, False
    return (float(values[0]) if values.min() == values.max() else values), by_edge


def from_table(table: Mapping[str, Any], kinds: Mapping[str, type[T]], where: str, default: str | None = None) -> T:
    """Build the dataclass that a table's `kind` names from its other keys."""
    options = dict(table)
    kind = options.pop("kind", default)
    if kind is None:
        raise InputError(f"{where} needs a `kind`, one of: {', '.join(kinds)}")
    if not isinstance(kind, str) or kind not in kinds:
        raise unknown("kind", kind, kinds, where)
    known = {each.name: each for each in fields(kinds[kind]) if not each.name.startswith("_")}  # type: ignore[arg-type]
    for key in options:
        if key not in known:
            raise unknown("key", key, known, where)
    if missing := [name for name, each in known.items() if each.default is MISSING and name not in options]:
        raise InputError(f"{where}: a {kind} needs {' and '.join(missing)}")
    return kinds[kind](**options)
