"""Song, Wang and Jiang, "Global dynamics in a multi-group epidemic model for disease with latency spreading and
nonlinear transmission rate"."""

import numpy as np

from patchnet._support.arrays import Array, entries, ratio
from patchnet.analysis.theorems import hypotheses as h
from patchnet.analysis.theorems.base import Check, Theorem
from patchnet.analysis.theorems.functionals import Letters, Path, g, perron_functional, volterra
from patchnet.analysis.theorems.setting import Setting
from patchnet.flows.responses import LINEAR, Function


def always(setting: Setting) -> list[Check]:
    form = setting.form
    return [
        h.births_and_deaths(setting),
        h.no_lag_or_migration(setting),
        h.at_most("the logistic rate is at most the mortality of S (G2)", form.growth, form.mortality["S"]),
        _removal(setting),
        h.below_tangent(setting),
        h.increasing_in_s(setting),
        h.irreducible(setting),
    ]


def _removal(setting: Setting) -> Check:
    """Of the built-in responses only the linear one has h(I) / I non-decreasing from a positive limit."""
    name = "R's removal increases, and I / h(I) is finite and never rises (G1)"
    of_i, of_r = setting.form.removal["I"], setting.form.removal.get("R", LINEAR)
    sizes = [np.zeros(setting.size), *h.grid(setting)]
    first = h.is_linear(of_i)
    if isinstance(of_i, Function):
        first = h.rising(map(of_i.secant, sizes)) & (of_i.secant(sizes[0]) > 0)
    second = h.rising(map(of_r, sizes)) if isinstance(of_r, Function) else h.increases(of_r)
    sampled = isinstance(of_i, Function) or isinstance(of_r, Function)
    return Check(name, np.broadcast_to(first & second, setting.size), sampled=sampled)


def if_endemic(setting: Setting) -> list[Check]:
    name, removal = "q(I) / q(I*) lies between 1 and h(I) / h(I*) (H5)", setting.form.removal["I"]
    if not h.is_sampled(setting) and not isinstance(removal, Function):
        return [h.separable(setting), Check(name, h.concave_in_i(setting).holds)]
    S, I, sources = setting.star["S"], setting.star["I"], setting.form.link.edges.indices
    at_rest = setting.flux(S, I).data

    def between(x: Array) -> Array:
        q, limit = ratio(setting.flux(S, x).data, at_rest), ratio(removal(x), removal(I))[sources]
        return (at_rest == 0) | (
            (q >= np.minimum(limit, 1) * (1 - h.SLACK)) & (q <= np.maximum(limit, 1) * (1 + h.SLACK))
        )

    holds = np.logical_and.reduce([between(x) for x in h.grid(setting, 200)])
    return [h.separable(setting), Check(name, h.by_target(setting, holds), sampled=True)]


def endemic_functional(setting: Setting, path: Path) -> Array:
    """V_k in the proof of Theorem 2.2, weighted by the cofactors of the flux with Q_k."""
    S, I, v = setting.star["S"], setting.star["I"], setting.weights
    targets, _, at_rest = entries(setting.flux(S, I))

    def entering(x: Letters) -> Array:
        each = np.where(at_rest > 0, at_rest * g(setting.flux(x["S"], x["I"]).data / at_rest), 0)
        return v * np.bincount(targets, each, setting.size)

    susceptible = setting.survival * volterra(lambda x: setting.incidence(x, I), path["S"], S)
    infectious = volterra(setting.form.removal["I"], path["I"], I)
    if setting.latency_is_a_rate:
        E = setting.star["E"]
        return (susceptible + setting.survival * E * g(path["E"] / E) + infectious) @ v
    return (susceptible + infectious) @ v + path.stay_memory(setting.stay, entering, np.full(len(v), np.inf))


THEOREM = Theorem(
    "Song, Wang and Jiang, Theorems 2.1 and 2.2",
    ("seir",),
    always,
    perron_functional,
    endemic_functional,
    if_endemic=if_endemic,
)
