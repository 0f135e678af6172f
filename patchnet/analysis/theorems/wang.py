"""Wang, Muroya and Kuniya, "Global stability of a time-delayed multi-group SIS epidemic model with nonlinear
incidence rates and patch structure"."""

import numpy as np

from patchnet._support.arrays import Array
from patchnet.analysis.theorems import hypotheses as h
from patchnet.analysis.theorems.base import Check, Theorem
from patchnet.analysis.theorems.functionals import Path, g, infection_memory, perron_functional, travel_memory
from patchnet.analysis.theorems.setting import Setting
from patchnet.analysis.theorems.structure import alike
from patchnet.graphs.operator import Operator


def always(setting: Setting) -> list[Check]:
    mu, moves = setting.form.mortality, setting.form.moves
    gap = np.abs(mu["S"] - mu["I"])
    same_time = len(moves) < 2 or alike(moves["S"].kernel, moves["I"].kernel)
    same_rates = abs(setting.alpha("S") - setting.alpha("I")).sum(axis=0) <= 1e-14 * setting.alpha("I").sum(axis=0)

    # The paper asks that alpha and beta each be irreducible, but its proof uses only their union.
    beta, alpha = h.transmission(setting), Operator.of(setting.alpha("I"))
    union = h.connected(setting, alpha + beta)
    as_printed = h.connected(setting, alpha).all() and h.connected(setting, beta).all()
    extension = (
        "" if as_printed else "only the union of alpha and beta is irreducible, which is all that the proof uses"
    )
    return [
        h.births_and_deaths(setting),
        h.linear_demography(setting),
        Check("S and I have the same mortality", gap <= 1e-14 * mu["I"], 0 - gap),
        h.flag(setting, "S and I migrate alike", same_time & same_rates),
        h.increasing_in_s(setting),
        h.concave_in_i(setting),
        Check("alpha and beta together are irreducible", union, extension=extension),
    ]


def endemic_functional(setting: Setting, path: Path) -> Array:
    """(4.21). It falls only while S + I is at its disease-free value, in the past too."""
    S, I, v = setting.star["S"], setting.star["I"], setting.weights
    under_way = travel_memory(setting, path, v, "I", lambda x: I * g(x["I"] / I))
    return (I * g(path["I"] / I)) @ v + infection_memory(setting, path, v, S, I) + under_way


def population_functional(setting: Setting, path: Path) -> Array:
    """(2.2), which shows that S + I tends to its disease-free value."""
    N = setting.free["S"]
    under_way = travel_memory(setting, path, np.ones_like(N), "I", lambda x: N * g((x["S"] + x["I"]) / N))
    return g((path["S"] + path["I"]) / N) @ N + under_way


THEOREM = Theorem(
    "Wang, Muroya and Kuniya, Theorem 1.1",
    ("sis",),
    always,
    perron_functional,
    endemic_functional,
)
