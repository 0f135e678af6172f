"""Flows: the processes that a model is a list of.

A rate is a number, a node column, a Series or dict by id, or an array. A flow's `name` is what messages, printed
equations and interventions call it; several flows may share one.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

from patchnet.errors import InputError
from patchnet.flows.kernels import KernelLike
from patchnet.flows.responses import Incidence, ResponseLike
from patchnet.network.groups import Value


class Flow:
    """A process that moves people into, out of or between compartments."""

    name: str

    @property
    def compartments(self) -> tuple[str, ...]:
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


@dataclass(frozen=True, eq=False)
class Logistic(_InCompartment):
    """`compartment` grows by rate * X * (1 - X / capacity)."""

    rate: Value
    capacity: Value
    _: KW_ONLY
    name: str = "logistic"


@dataclass(frozen=True, eq=False)
class Death(_InCompartment):
    """People leave `compartment` for good at rate * response(X)."""

    rate: Value
    _: KW_ONLY
    response: ResponseLike = None
    name: str = "mortality"


@dataclass(frozen=True, eq=False)
class Transition(_Between):
    """People pass from `source` to `target`, within their group, at rate * response(X)."""

    rate: Value
    _: KW_ONLY
    response: ResponseLike = None
    name: str = ""


@dataclass(frozen=True, eq=False)
class Stay(_Between):
    """Whoever enters `source` passes to `target` after a time drawn from `kernel`, unless they leave earlier.

    If `source` also moves, the stages of an exponential or whole-shape gamma stay move with their people. Any other
    stay, and an `anchored` one, ends in the group where it began, which can drive `source` below zero there.
    """

    kernel: KernelLike
    _: KW_ONLY
    anchored: bool = False
    name: str = ""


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
    incidence: Incidence = None
    delay: KernelLike | None = None
    survival: Value = 1.0
    name: str = "transmission"

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.source, self.target, self.by or self.target


@dataclass(frozen=True, eq=False)
class Movement(_InCompartment):
    """People in `compartment` move along `layer`. They leave at once, and arrive after `travel_time`."""

    layer: str = "alpha"
    _: KW_ONLY
    travel_time: KernelLike | None = None
    name: str = "migration"
