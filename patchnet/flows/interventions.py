"""Interventions: what changes a model during a run.

Windows include their start and not their end. Factors that overlap multiply; of overlapping switches of one layer
the last listed wins; imports and pulses at the same moment happen in the order listed.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

import numpy as np

from patchnet.errors import InputError
from patchnet.flows.parametric import from_table
from patchnet.network.groups import Value

SIDES = ("contact", "susceptibility", "infectiousness")


@dataclass(frozen=True, eq=False)
class Scale:
    """Multiply the flows named `scale` by `by` from `start` to `end`, everywhere or for some `groups` or `edges`.

    With `groups`, transmission (or `"contact"`) and migration change on every edge with an end in them;
    `"susceptibility"` on edges into them, and `"infectiousness"` on edges out of them.
    """

    scale: str
    by: float
    start: float = 0.0
    end: float = np.inf
    _: KW_ONLY
    groups: Sequence[Hashable] | None = None
    edges: Sequence[tuple[Hashable, Hashable]] | None = None


@dataclass(frozen=True, eq=False)
class Seasonal:
    """Multiply the flows named `scale` by 1 + amplitude cos(2 pi (t - peak) / period). Both may vary by group."""

    scale: str
    amplitude: Value
    period: float = 365.0
    peak: Value = 0.0


@dataclass(frozen=True, eq=False)
class Switch:
    """Use the layer `to` in place of `layer` from `start` to `end`."""

    layer: str
    to: str
    start: float = 0.0
    end: float = np.inf


@dataclass(frozen=True, eq=False)
class Import:
    """Add `people` from outside to `compartment` at the time, or times, `at`."""

    people: Value
    at: float | Sequence[float]
    compartment: str = "I"


@dataclass(frozen=True, eq=False)
class Vaccinate:
    """Move the share coverage * efficacy of `source` to `target` at the time, or times, `at`."""

    coverage: Value
    at: float | Sequence[float]
    efficacy: float = 1.0
    source: str = "S"
    target: str = "R"


Intervention = Scale | Seasonal | Switch | Import | Vaccinate
InterventionLike: TypeAlias = Intervention | Mapping[str, Value]
_KINDS: dict[str, type[Intervention]] = {each.__name__.lower(): each for each in Intervention.__args__}


def as_intervention(given: InterventionLike, where: str) -> Intervention:
    if isinstance(given, Mapping):
        return from_table(given, _KINDS, where, default="scale")
    if not isinstance(given, Intervention):
        raise InputError(f"{where} must be a table or one of {', '.join(each.__name__ for each in _KINDS.values())}")
    return given
