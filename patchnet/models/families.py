"""The four families. Each is a short list of flows; docs/models.md has their equations."""

from collections.abc import Iterable, Mapping
from typing import Any, TypedDict, Unpack

from patchnet.errors import InputError, unknown
from patchnet.models.flows import Birth, Death, Flow, Infection, Logistic, Movement, Stay, Transition
from patchnet.models.kernels import as_kernel
from patchnet.models.model import Model
from patchnet.models.parametric import from_table
from patchnet.network.core import Network, NetworkLike, as_network, groups_of
from patchnet.network.groups import Value


class Options(TypedDict, total=False):
    """The keyword arguments that every family takes."""

    transmission: str
    """The layer that holds beta; "beta" by default."""
    r0: float | None
    """Scale transmission so that R0 has this value."""
    mortality: Value
    """One rate, or a table by compartment."""
    recruitment: Value
    """People per unit time into S; by default S's mortality times `population`."""
    logistic: Mapping[str, Value] | None
    """{rate, capacity}, added to the growth of S."""
    incidence: Any
    """{S: response, I: response}, or any elementwise f(S, I)."""
    removal: Mapping[str, Any] | None
    """{I: response, R: response}: that compartment's deaths and transitions are rate * response."""
    migration: str | Mapping[str, str] | None
    """One layer for every compartment, or a table by compartment."""
    infection_delay: Any
    travel_time: Any
    interventions: Iterable[Any]


def sis(network: NetworkLike, *, recovery: Value, **options: Unpack[Options]) -> Model:
    """S -> I -> S. See `Options` for the other arguments."""
    return _family(as_network(network), "SIS", [_step("I", "S", recovery, "recovery", options)], options)


def sir(network: NetworkLike, *, recovery: Value, relapse_after: Any = None, **options: Unpack[Options]) -> Model:
    """S -> I -> R, and back to I after a stay of `relapse_after`. See `Options` for the other arguments."""
    flows: list[Flow] = [_step("I", "R", recovery, "recovery", options)]
    if relapse_after is not None:
        flows.append(Stay("R", "I", relapse_after, anchored=True, name="relapse_after"))
    return _family(as_network(network), "SIR", flows, options)


def sirs(network: NetworkLike, *, recovery: Value, waning: Value, **options: Unpack[Options]) -> Model:
    """S -> I -> R -> S. See `Options` for the other arguments."""
    flows = [_step("I", "R", recovery, "recovery", options), _step("R", "S", waning, "waning", options)]
    return _family(as_network(network), "SIRS", flows, options)


def seir(network: NetworkLike, *, recovery: Value, latency: Any, **options: Unpack[Options]) -> Model:
    """S -> E -> I -> R, where the kernel `latency` is the stay in E. See `Options` for the other arguments."""
    network = as_network(network)
    flows = [Stay("E", "I", latency, name="latency"), _step("I", "R", recovery, "recovery", options)]
    chain = as_kernel(latency, "latency").bind(network, "latency").stages is not None
    return _family(network, "SEIR", flows, options, unmoved="" if chain else "E")


def _step(source: str, target: str, rate: Value, name: str, options: Options) -> Flow:
    removal = options.get("removal") or {}
    if not isinstance(removal, Mapping):
        raise InputError("removal must be a table { I = response, R = response }")
    return Transition(source, target, rate, response=removal.get(source), name=name)


def _family(network: Network, name: str, progress: Iterable[Flow], options: Options, unmoved: str = "") -> Model:
    for key in options:
        if key not in Options.__annotations__:
            own = {"SIR": ["relapse_after"], "SIRS": ["waning"], "SEIR": ["latency"]}.get(name, [])
            raise unknown("key", key, ["recovery", *own, *Options.__annotations__], f"the {name.lower()} family")
    names = list(dict.fromkeys(name))
    mortality = _by_compartment(options.get("mortality", 0.0), names, "mortality", network)
    migration = _by_compartment(options.get("migration"), names, "migration")
    removal = _by_compartment(options.get("removal"), [each for each in names if each in "IR"], "removal")
    if options.get("travel_time") is not None and not migration:
        raise InputError("travel_time has no effect without migration. Name a migration layer, or remove it.")

    layer, delay = options.get("transmission", "beta"), options.get("infection_delay")
    flows = [Infection("S", names[1], "I", layer=layer, incidence=options.get("incidence"), delay=delay), *progress]
    flows.append(Birth("S", _recruitment(network, options.get("recruitment"), mortality.get("S", 0.0))))
    if (logistic := options.get("logistic")) is not None:
        if not isinstance(logistic, Mapping):
            raise InputError("logistic must be a table { rate = ..., capacity = ... }")
        flows.append(from_table({**logistic, "compartment": "S"}, {"logistic": Logistic}, "logistic", "logistic"))
    flows += [Death(each, rate, response=removal.get(each)) for each, rate in mortality.items()]
    time = options.get("travel_time")
    flows += [Movement(each, layer, travel_time=time) for each, layer in migration.items() if each != unmoved]
    notes = ["E does not migrate: only an exponential or whole-shape gamma latency can"] if unmoved in migration else []
    return Model(
        network, flows, r0=options.get("r0"), interventions=options.get("interventions", ()), name=name, notes=notes
    )


def _by_compartment(value: Any, names: list[str], where: str, network: Network | None = None) -> dict[str, Any]:
    """A table by compartment, from one or from a single value. With `network`, a table by id is a single value."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, value)
    if network is not None and not {*value} & {*names} and any(key in network.ids for key in value):
        return dict.fromkeys(names, value)
    for key in value:
        if key not in names:
            raise unknown("compartment", key, names, where)
    return {name: value[name] for name in names if name in value}


def _recruitment(network: Network, given: Value, mortality: Value) -> Value:
    if given is not None:
        return given
    rate = groups_of(network).values(mortality, "mortality of S")
    return rate * groups_of(network).populations("the default recruitment") if rate.any() else 0.0
