"""The arrays behind a run, whichever engine made them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from patchnet._support.arrays import Array, Sparse
from patchnet.dynamics.initial import Given
from patchnet.errors import InputError, unknown

INFECTIONS, NEW_INFECTIONS = "cumulative_infections", "new_infections"


class Accuracy(NamedTuple):
    rtol: float
    atol: float
    deep: bool
    """Whether `atol` was left to its default, with which troughs are followed below it."""


@dataclass(frozen=True, eq=False)
class Record:
    values: Mapping[str, Array]
    """Time x group, for each stored column."""
    infectious: Sequence[str]
    initial: Mapping[str, Array]
    history: Callable[[float], Given] | None
    accuracy: Accuracy

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.values, NEW_INFECTIONS) if INFECTIONS in self.values else tuple(self.values)

    @property
    def people(self) -> Array:
        """Each group's size at the start."""
        return np.sum(list(self.initial.values()), axis=0)

    @property
    def one_person(self) -> float:
        return 1.0 if self.people.max() >= 20 else 1e-6 * float(self.people.mean())

    def array(self, name: str | None) -> Array:
        """A column as time x group; for None, the infectious."""
        if name is None:
            if not self.infectious:
                raise InputError(f"this model has no infectious compartment; name one of {', '.join(self.columns)}")
            first, *others = map(self.array, self.infectious)
            return sum(others, first)
        if name not in self.columns:
            raise unknown("column of this run", name, self.columns)
        if name == NEW_INFECTIONS:
            return np.maximum(np.diff(self.values[INFECTIONS], axis=0, prepend=0), 0)
        return self.values[name]

    def summed(self, total: Sparse) -> Record:
        """With groups added together by the matrix `total`."""
        values = {name: array @ total.T for name, array in self.values.items()}
        return replace(self, values=values, initial={name: total @ array for name, array in self.initial.items()})
