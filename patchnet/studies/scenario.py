"""Scenario files: a network, its layers, a model and a run, in TOML."""

from __future__ import annotations

import copy
import hashlib
import inspect
import json
import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pydantic import Field

from patchnet._support.display import Report
from patchnet.analysis.summary import Analysis, analyze
from patchnet.dynamics.result import Run
from patchnet.errors import InputError, unknown
from patchnet.io import datasets, text
from patchnet.io.ids import spell
from patchnet.io.options import Options, Strict, validated
from patchnet.io.read import assemble
from patchnet.models import families
from patchnet.models.model import Model
from patchnet.network import contacts, mobility, spatial
from patchnet.network.core import Network, groups_of, layers_of

FORMAT = 1
_FAMILIES: dict[str, Callable[..., Model]] = {name: getattr(families, name) for name in ("sis", "sir", "sirs", "seir")}
_BUILDERS: dict[str, Callable[..., Network]] = {
    each.__name__: each
    for each in (
        mobility.commuting, mobility.migration, contacts.contacts, contacts.rebin, contacts.stratify,
        spatial.gravity, spatial.radiation, spatial.borders, spatial.nearest, Network.merge,
    )
}  # fmt: skip
_REGROUPING = ("merge", "rebin", "stratify")
"""These change the groups and add no layer, so their key in `[layers]` is only a label."""
_PACKAGED = {"dataset": datasets.load, "contacts": datasets.contacts, "provinces": datasets.provinces}


class _Document(Strict):
    format: int
    title: str = ""
    time_unit: str = ""
    network: dict[str, Any]
    layers: dict[str, dict[str, Any]] = Field(default_factory=dict)
    model: dict[str, Any]
    initial: dict[str, Any] | None = None
    run: dict[str, Any] | None = None
    interventions: list[dict[str, Any]] = Field(default_factory=list)


class _Network(Options):
    edges: Any = None
    nodes: Any = None
    dataset: str | None = None
    contacts: str | None = None
    provinces: str | None = None
    credit: str = ""


class _Run(Strict):
    until: float | None = None
    every: float | None = None
    times: list[float] | None = None
    keep: list[str] | None = None
    rtol: float | None = None
    atol: float | None = None
    method: Literal["auto", "rk", "bdf", "radau"] = "auto"


@dataclass(frozen=True, eq=False)
class _Files:
    """All that a scenario's files hold. With these, no file is needed again."""

    network: Network
    """Before `[layers]`."""
    ages: Mapping[str, Network]
    """Likewise the `ages` of each entry of `[layers]` that has them."""

    @property
    def networks(self) -> list[Network]:
        return [self.network, *self.ages.values()]


@dataclass(frozen=True, repr=False, eq=False)
class Scenario(Report):
    path: Path
    text: str
    data: Mapping[str, Any]
    """The parsed file."""
    _files: _Files

    @cached_property
    def network(self) -> Network:
        return _with_layers(self._files.network, self.data.get("layers", {}), self.path, self._files.ages)

    @cached_property
    def model(self) -> Model:
        options, network = dict(self.data["model"]), self.network
        with _within(self.path, "[model]"):
            family = options.pop("family", None)
            if not isinstance(family, str) or family not in _FAMILIES:
                raise unknown("family", family, _FAMILIES)
            model = _call(_FAMILIES[family], network, options)
        with _within(self.path, "[[interventions]]"):
            return model.with_interventions(items) if (items := self.data.get("interventions")) else model

    def analyze(self) -> Analysis:
        """`pn.analyze` of the model."""
        model = self.model
        with _within(self.path, "[model]"):
            return analyze(model)

    def simulate(self, **overrides: Any) -> Run:
        """Run the model as `[initial]` and `[run]` say. `overrides` are arguments of `pn.simulate`."""
        from patchnet.dynamics.deterministic.simulate import simulate

        options, model = {"initial": self.data.get("initial"), **self.data.get("run", {}), **overrides}, self.model
        if options["initial"] is None or not {"until", "times"} & {*options}:
            example = f'I = {{ "{model.network.ids[0]}" = 10 }}'
            raise InputError(f"{self.path}: a run needs [initial], such as {example}, and [run] with `until`")
        with _within(self.path, "[initial] or [run]"):
            return simulate(model, **options)

    def with_values(self, values: Mapping[str, Any]) -> Scenario:
        """A copy with other values, named by their path, such as `model.r0` or `interventions.1.by`."""
        data = copy.deepcopy(dict(self.data))
        for name, value in values.items():
            *parents, last = steps = name.split(".")
            if steps[0] not in _VARIABLE or not parents:
                raise unknown(
                    "value", name, [*(f"model.{key}" for key in data["model"]), *(f"{each}.*" for each in _VARIABLE)]
                )
            if (
                steps[0] == "layers"
                and steps[2:3] == ["ages"]
                and steps[1] in self._files.ages
                and "layers" not in steps[3:4]
            ):
                raise InputError(f"{name} says what to read, which cannot vary. Write another scenario.")
            table: Any = data
            for step in parents:
                if isinstance(table, list):
                    table = table[int(step) - 1] if step.isdecimal() and 1 <= int(step) <= len(table) else None
                elif isinstance(table, dict):
                    table = table.get(step)
            if not isinstance(table, dict):
                raise InputError(f"{self.path} has no table {'.'.join(parents)}. Interventions are numbered from 1.")
            table[last] = value
        other = replace(self, data=data)
        if data.get("layers") == self.data.get("layers"):
            vars(other)["network"] = self.network
        return other

    def lines(self) -> list[str]:
        return [f"Scenario {self.path}", *self.model.lines()]


def fingerprint(scenario: Scenario, names: list[str]) -> str:
    """Of all that a result depends on, besides the values of these `names`. It is part of the sweep record's format.

    It takes the data as read, because what is built from it can differ in the last digit between machines.
    """
    described = {key: value for key, value in scenario.data.items() if key not in ("title", "time_unit", "network")}
    digest = hashlib.sha256(json.dumps([described, sorted(names)], sort_keys=True, default=str).encode())
    for network in scenario._files.networks:  # noqa: SLF001  # kept off the class so that users see few names
        table = pd.DataFrame(groups_of(network).table).astype(object)
        cells = table.map(lambda cell: getattr(cell, "wkb_hex", None) or spell(cell))
        digest.update(json.dumps([list(map(str, cells.columns)), cells.reset_index().to_numpy().tolist()]).encode())
        for name, layer in layers_of(network).by_name.items():
            matrix = layer.weights.multiply_out().sorted_indices()
            arrays = matrix.indptr.astype("<i8"), matrix.indices.astype("<i8"), matrix.data.astype("<f8")
            digest.update(name.encode() + b"".join(array.tobytes() for array in arrays))
    return digest.hexdigest()


_VARIABLE = ("model", "layers", "initial", "run", "interventions")


def read_scenario(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file and the network that it names. `.model` is its model, and `.simulate()` runs it."""
    path = Path(path)
    content = text.decode(text.read_bytes(path), path, None, [])
    try:
        data = tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text needs quotes, and 1/5 must be written 0.2."
        ) from None
    if data.get("format") != FORMAT:
        found = f"is format {data['format']!r}" if "format" in data else "states no format"
        raise InputError(f"{path} {found}; this version of patchnet reads files that start with `format = {FORMAT}`")
    document = validated(_Document, data, str(path))
    validated(_Run, document.run or {}, f"{path}, [run]")
    ages = {
        name: _network({key: x for key, x in table["ages"].items() if key != "layers"}, path, f"[layers] {name}.ages")
        for name, table in document.layers.items()
        if table.get("kind") == "stratify" and isinstance(table.get("ages"), Mapping)
    }
    return Scenario(path, content, data, _Files(_network(document.network, path, "[network]"), ages))


@contextmanager
def _within(path: Path, place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error if str(error).startswith(f"{path}, ") else InputError(f"{path}, {place}: {error}") from None


def _network(table: Mapping[str, Any], path: Path, place: str) -> Network:
    given = validated(_Network, table, f"{path}, {place}")
    with _within(path, place):
        if packaged := [key for key in _PACKAGED if key in table]:
            if extra := [key for key in table if key != packaged[0]]:
                raise InputError(f"`{packaged[0]}` names a whole network, so it cannot be joined with `{extra[0]}`")
            return _PACKAGED[packaged[0]](table[packaged[0]])  # type: ignore[operator]
        options = Options(**{key: value for key, value in table.items() if key in Options.model_fields})
        return replace(assemble(given.edges, given.nodes, options, path.parent, strict=True), credit=given.credit)


def _with_layers(network: Network, layers: Mapping[str, Any], path: Path, ages: Mapping[str, Network]) -> Network:
    for name, table in layers.items():
        with _within(path, f"[layers] {name}"):
            options = dict(table) if isinstance(table, Mapping) else {}
            kind = options.pop("kind", None)
            if not isinstance(kind, str) or kind not in _BUILDERS:
                raise unknown("kind", kind, _BUILDERS)
            if name in ages:
                options["ages"] = _with_layers(ages[name], table["ages"].get("layers", {}), path, {})
            named = {} if kind in _REGROUPING else {"name": name}
            network = _call(_BUILDERS[kind], network, options | named)
    return network


def _call(function: Callable[..., Any], network: Network, options: Mapping[str, Any]) -> Any:
    """Call a function with a table as its keyword arguments, checking the keys first."""
    parameters = _keywords(function)
    valid = [each.name for each in parameters]
    for key in options:
        if key not in valid:
            raise unknown("key", key, valid)
    for each in parameters:
        if each.default is each.empty and each.name not in options:
            raise InputError(f"{function.__name__} needs `{each.name}`")
        if isinstance(each.default, bool) and not isinstance(options.get(each.name, True), bool):
            raise InputError(f"{each.name} must be true or false, without quotes")
    try:
        return function(network, **options)
    except (TypeError, AttributeError) as error:  # TOML can put any type under any key
        raise InputError(f"a value has the wrong type ({error}). docs/scenarios.md shows each key.") from error


@cache
def _keywords(function: Callable[..., object]) -> list[inspect.Parameter]:
    """What a table may set: all but the network, and what has a table of its own."""
    _, *parameters = inspect.signature(function).parameters.values()
    return [each for each in parameters if each.name != "interventions"]
