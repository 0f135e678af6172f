"""Tang, Teng and Jiang, "Global behaviors for a class of multi-group SIRS epidemic models with nonlinear incidence
rate"."""

import numpy as np

from patchnet._support.arrays import Array, ratio
from patchnet.analysis.theorems import hypotheses as h
from patchnet.analysis.theorems.base import Check, Theorem
from patchnet.analysis.theorems.functionals import Path, g, perron_functional, volterra
from patchnet.analysis.theorems.setting import Setting
from patchnet.flows.responses import Function, Power, Saturated


def always(setting: Setting) -> list[Check]:
    recovery = setting.form.recovery
    return [
        h.births_and_deaths(setting),
        h.linear_demography(setting),
        h.no_lag_or_migration(setting),
        h.flag(setting, "there is no relapse", setting.form.stay is None),
        Check("recovery is positive", recovery > 0, recovery),
        h.increasing_in_s(setting),
        h.concave_in_i(setting),
        h.ordered_mortality(setting),
        h.irreducible(setting),
    ]


def if_endemic(setting: Setting) -> list[Check]:
    """(H*): with E(S) = omega p(S) / (p(S) - p(S*)) - 1 / (S - S*), both E >= 0 and mu_S >= delta R* E for all S.

    For a linear or saturated p, E is 1 / S*. For p = S^a it runs monotonely from 1 / S* to a / S*.
    """
    form, S, R = setting.form, setting.star["S"], setting.star["R"]
    p = form.infection.response
    sampled = form.link.joint is not None or isinstance(p, Function) or (isinstance(p, Saturated) and np.any(p.p != 1))
    low = high = np.maximum(p.p, 1) if isinstance(p, Power) else np.ones(setting.size)
    if sampled:
        with np.errstate(all="ignore"):
            omega, at_rest = _omega(setting), setting.incidence(S, setting.star["I"])
            shares = np.r_[np.geomspace(1e-6, 0.98, 60), np.geomspace(1.02, 1e4, 60)]
            values = ((x, setting.incidence(x * S, setting.star["I"])) for x in shares)
            scaled = np.array([omega * S * each / (each - at_rest) - 1 / (x - 1) for x, each in values])
        low, high = np.nan_to_num(scaled.min(axis=0), nan=-1), np.nan_to_num(scaled.max(axis=0))
    margin = form.mortality["S"] * S - high * form.waning * R
    name = "deaths of S outweigh the return from R, as in mu_S S* >= delta R* (H*)"
    holds = (margin >= 0) & ((low >= -h.SLACK) | (form.waning == 0))
    return [h.separable(setting), Check(name, holds, margin, sampled=bool(sampled))]


def _omega(setting: Setting) -> Array:
    """p'(S*) / p(S*), the only omega for which E is bounded."""
    S, I = setting.star["S"], setting.star["I"]
    rise = setting.incidence(S * (1 + 1e-5), I) - setting.incidence(S * (1 - 1e-5), I)
    return ratio(rise, 2e-5 * S * setting.incidence(S, I))


def endemic_functional(setting: Setting, path: Path) -> Array:
    """U_1 + U_2 of section 4. Where q is not one function for each group, I* g(I / I*) serves as its part."""
    form, (S, I, R) = setting.form, (setting.star[letter] for letter in "SIR")
    mu, gamma, delta = form.mortality, form.recovery, form.waning
    susceptible = volterra(lambda x: setting.incidence(x, I), path["S"], S)
    by_edge = form.link.joint is not None or form.link.response.by_edge
    infectious = I * g(path["I"] / I) if by_edge else volterra(form.link.response, path["I"], I)

    c = (mu["I"] - mu["S"]) / gamma + 1
    epsilon = c * (mu["R"] - mu["S"] + delta) - delta
    equal = epsilon <= 1e-14 * (mu["R"] + delta)
    factor = np.where(equal, gamma**2 / (4 * mu["S"] * (mu["S"] + gamma + delta)), ratio(gamma, epsilon))
    W = (path["R"] - R) ** 2 / 2 + factor * (path["S"] - S + path["I"] - I + c * (path["R"] - R)) ** 2 / 2
    return (susceptible + infectious + _omega(setting) * delta / gamma * W) @ setting.weights


THEOREM = Theorem(
    "Tang, Teng and Jiang, Theorems 1 and 2",
    ("sirs", "sir"),
    always,
    perron_functional,
    endemic_functional,
    if_endemic=if_endemic,
)
