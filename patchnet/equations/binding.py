"""From flows to terms: looking every name up in a network."""

from collections.abc import Mapping
from functools import singledispatch
from typing import Literal, NamedTuple

import numpy as np

from patchnet._support.arrays import Sparse
from patchnet.equations.terms import Link, Term
from patchnet.errors import InputError, unknown
from patchnet.flows.kernels import Fixed, Kernel, as_kernel
from patchnet.flows.parametric import Parametric
from patchnet.flows.processes import Birth, Death, Flow, Infection, Logistic, Movement, Stay, Transition
from patchnet.flows.responses import LINEAR, Power, Response, ResponseLike, as_response
from patchnet.graphs.operator import Operator
from patchnet.network.core import Network, groups_of, layers_of


class Bound(NamedTuple):
    flow: Flow
    terms: list[Term]


def bind(flow: Flow, network: Network) -> Bound:
    return Bound(flow, _terms(flow, network))


@singledispatch
def _terms(flow: Flow, network: Network) -> list[Term]:
    raise InputError(f"{type(flow).__name__} is not a flow that patchnet knows")


@_terms.register
def _birth(flow: Birth, network: Network) -> list[Term]:
    return [Term(flow.name, "birth", groups_of(network).values(flow.rate, flow.name), gains={flow.compartment: 1.0})]


@_terms.register
def _logistic(flow: Logistic, network: Network) -> list[Term]:
    rate, capacity = (
        groups_of(network).values(getattr(flow, key), f"{flow.name}.{key}") for key in ("rate", "capacity")
    )
    if not capacity.all():
        raise InputError(f"{flow.name}.capacity is 0 for {network.ids[capacity.argmin()]}; it must be above 0")
    row = flow.compartment
    return [
        Term(flow.name, "birth", rate, gains={row: 1.0}, own=row),
        Term(flow.name, "death", rate / capacity, source=row, own=row, response=Power(2.0)),
    ]


@_terms.register
def _death(flow: Death, network: Network) -> list[Term]:
    rate = groups_of(network).values(flow.rate, f"{flow.name} of {flow.compartment}")
    response = _response(flow.response, network, f"removal.{flow.compartment}")
    return [Term(flow.name, "death", rate, flow.compartment, own=flow.compartment, response=response)]


@_terms.register
def _transition(flow: Transition, network: Network) -> list[Term]:
    name = flow.name or f"{flow.source}->{flow.target}"
    rate, response = (
        groups_of(network).values(flow.rate, name),
        _response(flow.response, network, f"removal.{flow.source}"),
    )
    return [Term(name, "transition", rate, flow.source, {flow.target: 1.0}, flow.source, response)]


@_terms.register
def _stay(flow: Stay, network: Network) -> list[Term]:
    name = flow.name or f"stay in {flow.source}"
    kernel = as_kernel(flow.kernel, name).bind(network, name)
    if np.min(kernel.quantile(0.5)) <= 0:
        raise InputError(f"{name} has length 0; give it a mean above 0, or leave {flow.source} out of the model")
    hazard = np.zeros(len(network))
    return [Term(name, "stay", hazard, flow.source, {flow.target: 1.0}, kernel=kernel, anchored=flow.anchored)]


@_terms.register
def _infection(flow: Infection, network: Network) -> list[Term]:
    by, joint = flow.by or flow.target, flow.incidence if callable(flow.incidence) else None
    table = {} if joint or flow.incidence is None else flow.incidence
    if not isinstance(table, Mapping) or isinstance(joint, Response):
        raise InputError(f"incidence must be a table {{ {flow.source} = response, {by} = response }} or f(S, I)")
    for key in table:
        if key not in (flow.source, by):
            raise unknown("compartment", key, (flow.source, by), "incidence")
    own, other = (as_response(table.get(key), f"incidence.{key}") for key in (flow.source, by))
    delay = None if flow.delay is None else as_kernel(flow.delay, "infection_delay")
    layer, edges = _layer(network, flow.layer, [own, other, delay], joint is not None)

    own = _response(own, network, f"incidence.{flow.source}", edges, "target")
    own, by_edge = (LINEAR, own) if own.by_edge else (own, LINEAR)
    other = _response(other, network, f"incidence.{by}", edges)
    link = Link((by,), layer, other, _delay(delay, network, "infection_delay", edges), by_edge, joint)
    rate, survival = (
        groups_of(network).values(flow.rate, f"{flow.name}.rate"),
        groups_of(network).values(flow.survival, "survival"),
    )
    if survival.max() > 1:
        raise InputError(f"survival is {survival.max():g}; it is a share, so at most 1")
    gains = {flow.target: 1.0 if survival.min() == 1 else survival}
    return [Term(flow.name, "infection", rate, flow.source, gains, flow.source, own, link)]


@_terms.register
def _movement(flow: Movement, network: Network) -> list[Term]:
    time = None if flow.travel_time is None else as_kernel(flow.travel_time, "travel_time")
    layer, edges = _layer(network, flow.layer, [time])
    kernel = _delay(time, network, "travel_time", edges)
    if kernel is None:
        layer = layer.loopless  # leaving and returning at once changes nothing
    link = Link((flow.compartment,), layer, kernel=kernel)
    return [Term(flow.name, "movement", np.ones(len(network)), gains={flow.compartment: 1.0}, link=link)]


def _layer(
    network: Network, name: str, parts: list[Parametric | None], by_edge: bool = False
) -> tuple[Operator, Sparse | None]:
    """A layer, and its single edges if any parameter needs them."""
    if by_edge or any(part is not None and part.names_edges(network) for part in parts):
        edges = network.matrix(name)
        return Operator.of(edges), edges
    return layers_of(network).operator(name).pruned, None


def _response(
    given: ResponseLike,
    network: Network,
    where: str,
    edges: Sparse | None = None,
    side: Literal["source", "target"] = "source",
) -> Response:
    if given is None or given is LINEAR:
        return LINEAR
    response = as_response(given, where).bind(network, where, edges, side)
    return LINEAR if response.linear else response


def _delay(kernel: Kernel | None, network: Network, where: str, edges: Sparse | None) -> Kernel | None:
    bound = None if kernel is None else kernel.bind(network, where, edges)
    return None if isinstance(bound, Fixed) and not np.any(bound.mean) else bound
