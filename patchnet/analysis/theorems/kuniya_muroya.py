"""Kuniya and Muroya, "Global stability of a multi-group SIS epidemic model with varying total population size"."""

import numpy as np

from patchnet._support.arrays import Array
from patchnet.analysis.theorems import hypotheses as h
from patchnet.analysis.theorems.base import Check, Theorem
from patchnet.analysis.theorems.functionals import Path, g, perron_functional
from patchnet.analysis.theorems.setting import Setting


def always(setting: Setting) -> list[Check]:
    return [
        h.births_and_deaths(setting),
        h.linear_demography(setting),
        h.no_lag_or_migration(setting),
        h.linear_in(setting, "S"),
        h.linear_in(setting, "I"),
        h.ordered_mortality(setting),
        h.irreducible(setting),
    ]


def endemic_functional(setting: Setting, path: Path) -> Array:
    """(4.6) and (4.20): S* g(S / S*) + I* g(I / I*) + w (N - N*)^2 / 2."""
    S, I, mu = setting.star["S"], setting.star["I"], setting.form.mortality
    excess = mu["I"] - mu["S"]
    w = setting.form.recovery / (S * np.where(excess > 1e-14 * mu["I"], excess, 2 * mu["S"]))
    terms = S * g(path["S"] / S) + I * g(path["I"] / I) + w * (path["S"] + path["I"] - S - I) ** 2 / 2
    return terms @ setting.weights


THEOREM = Theorem(
    "Kuniya and Muroya, Theorem 1.1",
    ("sis",),
    always,
    perron_functional,
    endemic_functional,
)
