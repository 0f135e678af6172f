"""The initial state and the past, from what a user gives."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.errors import InputError, unknown
from patchnet.models.model import Model
from patchnet.network.core import groups_of
from patchnet.network.groups import Value

Given: TypeAlias = Mapping[str, Value] | pd.DataFrame | Array
"""{compartment: a number, a node column or values by id}, or a table of groups x compartments."""


def read_state(model: Model, given: Given, where: str) -> dict[str, Array]:
    """Every compartment. One that is left out is 0, but the susceptible one takes the rest of the population."""
    network, home = model.network, model.equations.roles.home
    if isinstance(given, np.ndarray | list | tuple):
        shape = len(network), len(model.compartments)
        if np.shape(given) != shape:
            raise InputError(f"{where} has shape {np.shape(given)}, not {shape}: groups x {model.compartments}")
        given = dict(zip(model.compartments, np.transpose(given)))
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(f'{where} must be a table such as {{"I": {{"{network.ids[0]}": 10}}}}, not {given!r:.60}')
    state = {name: np.zeros(len(network)) for name in model.compartments}
    for name, value in given.items():
        if name not in state:
            raise unknown("compartment", name, model.compartments, where)
        state[name] = groups_of(network).values(value, f"{where}.{name}", fill=0)

    left_out = np.full(len(network), home not in given)
    if isinstance(partial := given.get(home), Mapping | pd.Series):
        left_out = ~network.ids.isin(list(partial.keys()))
    if left_out.any():
        people, others = _people(model, where), sum(values for name, values in state.items() if name != home)
        if (over := left_out & (others > people * (1 + 1e-12))).any():
            group = int(over.argmax())
            raise InputError(
                f"{where} puts {np.broadcast_to(others, over.shape)[group]:,.10g} people in {network.ids[group]}, "
                f"which has only {people[group]:,.10g}. Seed fewer, or give {home} as well."
            )
        state[home] = np.where(left_out, np.maximum(people - others, 0), state[home])
    return state


def _people(model: Model, where: str) -> Array:
    if "population" not in groups_of(model.network).columns and any(
        term.role == "birth" for term in model.equations.terms
    ):
        return model.equations.table(model.equations.rest.disease_free).sum(axis=1).to_numpy()
    return groups_of(model.network).populations(f"{where} gives no {model.equations.roles.home}, and the default")


def read_history(model: Model, history: Callable[[float], Given]) -> Callable[[float], dict[str, Array]]:
    """The compartments that a history prescribes: all but the stays, which it fills instead."""
    if not callable(history):
        raise InputError("history must be a function of the time t <= 0 that returns a state, as `initial` is given")

    @lru_cache(maxsize=2)  # a step asks for its end more than once
    def past(time: float) -> dict[str, Array]:
        state = read_state(model, history(time), f"history({time:.6g})")
        return {name: values for name, values in state.items() if name not in model.equations.roles.staying}

    return past
