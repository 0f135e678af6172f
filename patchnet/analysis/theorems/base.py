"""What a theorem is."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from patchnet._support.arrays import Array
from patchnet.analysis.theorems.functionals import Path
from patchnet.analysis.theorems.setting import Setting


@dataclass(frozen=True)
class Check:
    """A hypothesis, decided for each group."""

    name: str
    holds: Array
    margin: Array | None = None
    """How far each group is from failing, in the units of the inequality."""
    sampled: bool = False
    extension: str = ""
    """How this use goes beyond the theorem as printed."""


@dataclass(frozen=True)
class Theorem:
    name: str
    families: tuple[str, ...]
    always: Callable[[Setting], list[Check]]
    disease_free_functional: Callable[[Setting, Path], Array]
    endemic_functional: Callable[[Setting, Path], Array]
    if_disease_free: Callable[[Setting], list[Check]] = lambda _: []
    if_endemic: Callable[[Setting], list[Check]] = lambda _: []
