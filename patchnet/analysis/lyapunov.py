"""Evaluating a theorem's Lyapunov functional along a run."""

from typing import Literal

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.analysis.certify import certify
from patchnet.analysis.equilibria import endemic_state
from patchnet.analysis.general.facts import Facts
from patchnet.analysis.general.functionals import general_functional
from patchnet.analysis.papers import attempts
from patchnet.analysis.theorems import wang
from patchnet.analysis.theorems.functionals import Path
from patchnet.analysis.theorems.setting import Setting
from patchnet.analysis.theorems.structure import Outside, recognise
from patchnet.dynamics.result import Run
from patchnet.equations.terms import kernels_of
from patchnet.errors import InputError, notify, unknown

_GOALS = ("disease-free", "endemic", "population")


def lyapunov(run: Run, equilibrium: Literal["disease-free", "endemic", "population"] | None = None) -> pd.Series:
    """Follow the Lyapunov functional along a run: a measure of the distance from equilibrium, which should only fall.

    It is the functional of the theorem that fits the run's model, memory terms included. Where `certify` proves the
    equilibrium stable it never rises, within its domain: the disease-free functionals need S at or below its
    disease-free value, and Wang's endemic one needs S + I at that value.

    Args:
        run: One without interventions, whose groups were not summed.
        equilibrium: By default the one that R0 points to. `"population"` is Wang's functional for the approach of
            S + I to its disease-free value.

    Returns:
        Its value by time. An endemic functional is infinite while any group has no infection.

    Examples:
        >>> model = pn.models.sis(pn.datasets.load("us-states"), recovery=0.2, mortality=1e-4, r0=2)
        >>> pn.lyapunov(pn.simulate(model, {"I": 100}, until=60)).is_monotonic_decreasing
        True
    """
    model = run.model
    if equilibrium not in (None, *_GOALS):
        raise unknown("equilibrium", equilibrium, _GOALS)
    if model.interventions or run.network is not model.network:
        raise InputError("no functional applies to a run with interventions, or to one whose groups were summed")
    certificate = certify(model)
    if certificate.witness is not None:
        own = "disease-free" if certificate.outcome == "dies-out" else "endemic"
        if equilibrium in (None, own):
            state = endemic_state(model) if own == "endemic" else None
            with np.errstate(divide="ignore", invalid="ignore"):
                return _series(general_functional(Facts(model.equations), certificate.witness, run, state), run, own)
    try:
        setting = Setting(model, recognise(model))
    except Outside as reason:
        raise InputError(f"no theorem gives a functional for this model: {reason}") from None
    attempt = min(attempts(setting), key=lambda each: (not each.applies.all(), each.failures))
    if not attempt.applies.all():
        failed = next(check.name for check, where in attempt.checks if not check.holds[where].all())
        raise InputError(f"no theorem gives a functional for this model; a hypothesis fails: {failed}")

    theorem, equilibrium = attempt.theorem, equilibrium or ("endemic" if setting.above.any() else "disease-free")
    if equilibrium == "endemic" and not setting.above.all():
        raise InputError("the endemic functional needs R0 > 1 in every piece of the network. Take a subnetwork.")
    if equilibrium == "population" and setting.form.family != "sis":
        raise InputError("the population functional belongs to SIS models")
    if not attempt.proves.all():
        notify(f"a hypothesis of {theorem.name} fails, so its functional may rise")
    functional = {
        "disease-free": theorem.disease_free_functional,
        "endemic": theorem.endemic_functional,
        "population": wang.population_functional,
    }[equilibrium]
    with np.errstate(divide="ignore", invalid="ignore"):
        kernels = kernels_of([*model.equations.terms, *filter(None, [setting.stay])])
        return _series(functional(setting, Path(run, setting.form.names, kernels)), run, equilibrium)


def _series(values: Array, run: Run, name: str) -> pd.Series:
    return pd.Series(np.where(np.isnan(values), np.inf, values), pd.Index(run.times, name="time"), name=name)
