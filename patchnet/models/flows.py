"""Flows: the processes that a model is a list of.

A rate is a number, a node column, a Series or dict by id, or an array. A flow's `name` is what messages, printed
equations and interventions call it; several flows may share one.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from patchnet._support.arrays import Sparse, without_loops
from patchnet.errors import InputError, unknown
from patchnet.graphs.operator import Operator
from patchnet.models.kernels import Fixed, Kernel, as_kernel
from patchnet.models.parametric import Parametric
from patchnet.models.responses import LINEAR, Power, Response, as_response
from patchnet.models.terms import Link, Term
from patchnet.network.core import Network, groups_of, layers_of
from patchnet.network.groups import Value


class Flow:
    """A process that moves people into, out of or between compartments."""

    name: str

    @property
    def compartments(self) -> tuple[str, ...]:
        raise NotImplementedError

    def bind(self, network: Network) -> list[Term]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _InCompartment(Flow):
    compartment: str

    @property
    def compartments(self) -> tuple[str, ...]:
        return (self.compartment,)


@dataclass(frozen=True, eq=False)
class _Between(Flow):
    source: str
    target: str

    def __post_init__(self) -> None:
        if self.source == self.target:
            raise InputError(f"a flow must join two compartments, but this one goes from {self.source!r} to itself")

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.source, self.target


@dataclass(frozen=True, eq=False)
class Birth(_InCompartment):
    """`rate` people per unit time enter `compartment`."""

    rate: Value
    _: KW_ONLY
    name: str = "recruitment"

    def bind(self, network: Network) -> list[Term]:
        return [
            Term(self.name, "birth", groups_of(network).values(self.rate, self.name), gains={self.compartment: 1.0})
        ]


@dataclass(frozen=True, eq=False)
class Logistic(_InCompartment):
    """`compartment` grows by rate * X * (1 - X / capacity)."""

    rate: Value
    capacity: Value
    _: KW_ONLY
    name: str = "logistic"

    def bind(self, network: Network) -> list[Term]:
        rate, capacity = (
            groups_of(network).values(getattr(self, key), f"{self.name}.{key}") for key in ("rate", "capacity")
        )
        if not capacity.all():
            raise InputError(f"{self.name}.capacity is 0 for {network.ids[capacity.argmin()]}; it must be above 0")
        row = self.compartment
        return [
            Term(self.name, "birth", rate, gains={row: 1.0}, own=row),
            Term(self.name, "death", rate / capacity, source=row, own=row, response=Power(2.0)),
        ]


@dataclass(frozen=True, eq=False)
class Death(_InCompartment):
    """People leave `compartment` for good at rate * response(X)."""

    rate: Value
    _: KW_ONLY
    response: Any = None
    name: str = "mortality"

    def bind(self, network: Network) -> list[Term]:
        rate = groups_of(network).values(self.rate, f"{self.name} of {self.compartment}")
        response = _response(self.response, network, f"removal.{self.compartment}")
        return [Term(self.name, "death", rate, self.compartment, own=self.compartment, response=response)]


@dataclass(frozen=True, eq=False)
class Transition(_Between):
    """People pass from `source` to `target`, within their group, at rate * response(X)."""

    rate: Value
    _: KW_ONLY
    response: Any = None
    name: str = ""

    def bind(self, network: Network) -> list[Term]:
        name = self.name or f"{self.source}->{self.target}"
        rate, response = (
            groups_of(network).values(self.rate, name),
            _response(self.response, network, f"removal.{self.source}"),
        )
        return [Term(name, "transition", rate, self.source, {self.target: 1.0}, self.source, response)]


@dataclass(frozen=True, eq=False)
class Stay(_Between):
    """Whoever enters `source` passes to `target` after a time drawn from `kernel`, unless they leave earlier.

    If `source` also moves, the stages of an exponential or whole-shape gamma stay move with their people. Any other
    stay, and an `anchored` one, ends in the group where it began, which can drive `source` below zero there.
    """

    kernel: Any
    _: KW_ONLY
    anchored: bool = False
    name: str = ""

    def bind(self, network: Network) -> list[Term]:
        name = self.name or f"stay in {self.source}"
        kernel = as_kernel(self.kernel, name).bind(network, name)
        if np.min(kernel.quantile(0.5)) <= 0:
            raise InputError(f"{name} has length 0; give it a mean above 0, or leave {self.source} out of the model")
        hazard = np.zeros(len(network))
        return [Term(name, "stay", hazard, self.source, {self.target: 1.0}, kernel=kernel, anchored=self.anchored)]


@dataclass(frozen=True, eq=False)
class Infection(_Between):
    """People pass from `source` to `target` at rate_k sum_j layer_kj (delay_kj * f(source_k(t), by_j)).

    `by` is the infectious compartment, by default `target`. `incidence` maps `source` and `by` to their responses,
    or is any elementwise f(S, I). Only the share `survival` of those infected reaches `target`.
    """

    by: str | None = None
    _: KW_ONLY
    layer: str = "beta"
    rate: Value = 1.0
    incidence: Any = None
    delay: Any = None
    survival: Value = 1.0
    name: str = "transmission"

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.source, self.target, self.by or self.target

    def bind(self, network: Network) -> list[Term]:
        by, joint = self.by or self.target, self.incidence if callable(self.incidence) else None
        table = {} if joint or self.incidence is None else self.incidence
        if not isinstance(table, Mapping) or isinstance(joint, Response):
            raise InputError(f"incidence must be a table {{ {self.source} = response, {by} = response }} or f(S, I)")
        for key in table:
            if key not in (self.source, by):
                raise unknown("compartment", key, (self.source, by), "incidence")
        own, other = (as_response(table.get(key), f"incidence.{key}") for key in (self.source, by))
        delay = None if self.delay is None else as_kernel(self.delay, "infection_delay")
        layer, edges = _layer(network, self.layer, [own, other, delay], joint is not None)

        own = _response(own, network, f"incidence.{self.source}", edges, "target")
        own, by_edge = (LINEAR, own) if own._by_edge else (own, LINEAR)
        other = _response(other, network, f"incidence.{by}", edges)
        link = Link((by,), layer, other, _delay(delay, network, "infection_delay", edges), by_edge, joint)
        rate, survival = (
            groups_of(network).values(self.rate, f"{self.name}.rate"),
            groups_of(network).values(self.survival, "survival"),
        )
        if survival.max() > 1:
            raise InputError(f"survival is {survival.max():g}; it is a share, so at most 1")
        gains = {self.target: 1.0 if survival.min() == 1 else survival}
        return [Term(self.name, "infection", rate, self.source, gains, self.source, own, link)]


@dataclass(frozen=True, eq=False)
class Movement(_InCompartment):
    """People in `compartment` move along `layer`. They leave at once, and arrive after `travel_time`."""

    layer: str = "alpha"
    _: KW_ONLY
    travel_time: Any = None
    name: str = "migration"

    def bind(self, network: Network) -> list[Term]:
        time = None if self.travel_time is None else as_kernel(self.travel_time, "travel_time")
        layer, edges = _layer(network, self.layer, [time])
        kernel = _delay(time, network, "travel_time", edges)
        if kernel is None and not layer.factored and layer.plain_part().diagonal().any():
            layer = Operator.of(without_loops(layer.plain_part()))  # leaving and returning at once changes nothing
        link = Link((self.compartment,), layer, kernel=kernel)
        return [Term(self.name, "movement", np.ones(len(network)), gains={self.compartment: 1.0}, link=link)]


def _layer(
    network: Network, name: str, parts: list[Parametric | None], by_edge: bool = False
) -> tuple[Operator, Sparse | None]:
    """A layer, and its single edges if any parameter needs them."""
    if by_edge or any(part is not None and part.names_edges(network) for part in parts):
        edges = network.matrix(name)
        return Operator.of(edges), edges
    layer = layers_of(network).operator(name)
    return (layer if layer.factored or layer.multiply_out().data.all() else Operator.of(network.matrix(name))), None


def _response(given: Any, network: Network, where: str, edges: Sparse | None = None, side: Any = "source") -> Response:
    response = as_response(given, where).bind(network, where, edges, side)
    return LINEAR if response.linear else response


def _delay(kernel: Kernel | None, network: Network, where: str, edges: Sparse | None) -> Kernel | None:
    bound = None if kernel is None else kernel.bind(network, where, edges)
    return None if isinstance(bound, Fixed) and not np.any(bound.mean) else bound
