"""Muroya, Kuniya and Enatsu, "Global analysis of a multi-group SIR epidemic model" (the running title)."""

import numpy as np
import scipy.sparse as sp

from patchnet._support.arrays import Array, Sparse, diagonal, entries, greatest, least, ratio, without_loops
from patchnet.analysis.equilibria import CRITICAL
from patchnet.analysis.theorems import hypotheses as h
from patchnet.analysis.theorems.base import Check, Theorem
from patchnet.analysis.theorems.functionals import Path, g, infection_memory, left_vector, travel_memory
from patchnet.analysis.theorems.setting import Setting
from patchnet.equations.terms import kernels_of
from patchnet.graphs.linear import m_matrix_solver


def always(setting: Setting) -> list[Check]:
    return [
        h.births_and_deaths(setting),
        h.linear_demography(setting),
        h.linear_in(setting, "S"),
        h.concave_in_i(setting),
        h.ordered_mortality(setting),
        h.flag(
            setting,
            "every kernel has bounded support",
            all(k.bounded for k in kernels_of(setting.model.equations.terms)),
        ),
        h.irreducible(setting),
    ]


def if_disease_free(setting: Setting) -> list[Check]:
    """(1.16). At R0 = 1 the theorem holds only if S does not migrate."""
    still = setting.throughout_piece(without_loops(setting.alpha("S")).sum(axis=0) == 0)
    margin = np.where(still, np.inf, _search(setting, ~still & (setting.r0 < 1 - CRITICAL))[1])
    name = "S does not migrate, or some u > 0 has u H >= 0 and u (V - F) > 0 (1.16)"
    return [Check(name, margin > CRITICAL, None if still.all() else margin)]


def if_endemic(setting: Setting) -> list[Check]:
    """(1.17), whose only solution is the Lyapunov weights v. The margin is (v H)_k over its positive part."""
    H = setting.outflow("S", setting.form.mortality["S"])
    margin = np.ones(setting.size)
    if "S" in setting.form.moves:
        rows, columns, values = entries(H)
        relative = np.exp(np.minimum(setting.log_weights[rows] - setting.log_weights[columns], 700))
        margin = ratio(np.bincount(columns, values * relative, setting.size), H.diagonal())
    return [Check("the Lyapunov weights v have v H >= 0 (1.17)", margin >= -1e-12, margin)]


def _matrices(setting: Setting) -> tuple[Sparse, Sparse]:
    """H and V - F."""
    form = setting.form
    loss = setting.outflow("I", form.mortality["I"] + form.recovery * (1 - setting.survival))
    gain = setting.slopes(setting.free["S"]).multiply_out("Muroya's condition (1.16)")
    return setting.outflow("S", form.mortality["S"]), sp.csr_array(loss - gain)


def _search(setting: Setting, wanted: Array) -> tuple[Array, Array]:
    """A vector u for the wanted pieces, and each group's relative margin in u (V - F) > 0; 0 where there is none."""
    u, margin, index = np.ones(setting.size), np.zeros(setting.size), np.flatnonzero(wanted)
    if not len(index):
        return u, margin
    H, net = (sp.csr_array(matrix[index][:, index].T) for matrix in _matrices(setting))
    H, scaled = (diagonal(1 / matrix.diagonal()) @ matrix for matrix in (H, net))
    piece = np.unique(setting.pieces[index], return_inverse=True)[1]
    count = piece.max() + 1

    def judge(trial: Array) -> Array:
        valid = (trial > 0) & (H @ trial >= -1e-12 * trial)
        return least(np.where(valid, ratio(scaled @ trial, trial), 0), piece, count)[piece]

    def offer(trial: Array) -> None:
        better = judge(trial) > margin[index]
        u[index[better]], margin[index[better]] = trial[better], judge(trial)[better]

    offer(np.ones(len(index)))
    offer(m_matrix_solver(net)(np.ones(len(index))))
    if (margin[index] <= CRITICAL).any():
        from scipy.optimize import linprog

        # Maximise each piece's least slack t, with u at most 1. The solver's answer is then checked like any other.
        slack = sp.csr_array((np.ones(len(index)), (np.arange(len(index)), piece)))
        limits = sp.block_array([[-H, 1e-4 * slack], [-scaled, slack]])
        found = linprog(np.r_[np.zeros(len(index)), -np.ones(count)], limits, np.zeros(2 * len(index)), bounds=(0, 1))
        if found.x is not None:
            offer(found.x[: len(index)])
    return u / greatest(u, setting.pieces, setting.pieces.max() + 1)[setting.pieces], margin


def disease_free_functional(setting: Setting, path: Path) -> Array:
    S, below = setting.free["S"], setting.r0 < 1 - CRITICAL
    u = _search(setting, below)[0]
    if not below.all():  # at R0 = 1 the left null vector of V - F takes its place
        u = np.where(below, u, left_vector(setting))
    u = u / u.sum()
    return (
        (S * g(path["S"] / S) + path["I"]) @ u
        + path.stay_memory(setting.stay, lambda x: u * setting.form.recovery * x["I"], 0 * u)
        + path.cohort(setting.stay, u)
        + infection_memory(setting, path, u, S)
        + travel_memory(setting, path, u, "S", lambda x: S * g(x["S"] / S))
        + travel_memory(setting, path, u, "I", lambda x: x["I"])
    )


def endemic_functional(setting: Setting, path: Path) -> Array:
    S, I, v = setting.star["S"], setting.star["I"], setting.weights
    return (
        (S * g(path["S"] / S) + I * g(path["I"] / I)) @ v
        + path.stay_memory(
            setting.stay, lambda x: v * setting.form.recovery * I * g(x["I"] / I), np.full(len(v), np.inf)
        )
        + infection_memory(setting, path, v, S, I)
        + travel_memory(setting, path, v, "S", lambda x: S * g(x["S"] / S))
        + travel_memory(setting, path, v, "I", lambda x: I * g(x["I"] / I))
    )


THEOREM = Theorem(
    "Muroya, Kuniya and Enatsu, Theorem 1.1",
    ("sir",),
    always,
    disease_free_functional,
    endemic_functional,
    if_disease_free,
    if_endemic,
)
