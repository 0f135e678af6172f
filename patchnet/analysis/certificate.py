"""Choosing a theorem, and saying what it proves."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array, ratio
from patchnet._support.display import Report
from patchnet.analysis.equilibria import CRITICAL, endemic_state
from patchnet.analysis.reproduction import analysed
from patchnet.analysis.theorems import THEOREMS
from patchnet.analysis.theorems.base import Check, Theorem
from patchnet.analysis.theorems.setting import Setting, pieces_of, r0_by_piece
from patchnet.analysis.theorems.structure import Outside, recognise
from patchnet.equations.terms import kernels_of
from patchnet.errors import InputError, SolverError, counted, listing
from patchnet.graphs.components import strong_components
from patchnet.graphs.operator import Operator
from patchnet.models.model import Model

Verdict = Literal["disease-free", "endemic", "not-proven"]
_MAX_DENSE = 1500
"""Unknowns up to which all the Jacobian's eigenvalues are computed."""


@dataclass(frozen=True)
class Hypothesis:
    name: str
    holds: bool
    margin: float | None
    """The least distance from failing over the groups, negative if it fails; None for a yes or no."""
    failing: list[Hashable]
    sampled: bool
    """Whether it was only tried on a grid, as a user's function is."""


@dataclass(frozen=True, repr=False, eq=False)
class Certificate(Report):
    """The conditions are sufficient, not necessary: "not-proven" says nothing against stability."""

    verdict: Verdict
    """Which equilibrium is proven to be globally stable."""
    theorem: str | None
    """The theorem that proves it or, failing that, the one that comes closest."""
    hypotheses: list[Hypothesis]
    r0: float
    pieces: pd.DataFrame
    """By id: the separate `piece` of the network that a group is in, and that piece's `r0`, `verdict` and `theorem`."""
    weights: pd.Series | None = None
    """The Lyapunov weights: cofactors of the endemic flux, summing to 1 in each piece."""
    residuals: dict[str, float] = field(default_factory=dict)
    """The greatest relative error in the equations of each equilibrium and of the weights."""
    persists: bool | None = None
    """Whether infection is known to persist."""
    locally_stable: bool | None = None
    """From the Jacobian, at the endemic equilibrium if there is one. Only sought where nothing is proven."""
    notes: list[str] = field(default_factory=list)

    @property
    def critical(self) -> bool:
        """Whether R0 is within round-off of 1."""
        return bool((abs(self.pieces["r0"] - 1) <= CRITICAL).any())

    @property
    def sampled(self) -> bool:
        return any(each.sampled for each in self.hypotheses)

    def headline(self) -> str:
        if self.verdict != "not-proven":
            hedge = ", if the sampled hypotheses hold everywhere" if self.sampled else ""
            return f"the {self.verdict} equilibrium is globally stable by {self.theorem}{hedge}"
        failed = [each.name for each in self.hypotheses if not each.holds]
        return "global stability is not proven" + (f": it would need that {failed[0]}" if failed else "")

    def lines(self) -> list[str]:
        lines = [f"R0 = {self.r0:.6g}; {self.headline()}"]
        if self.verdict == "not-proven" and self.theorem:
            lines.append(f"  the closest theorem is {self.theorem}")
        for each in self.hypotheses:
            margin = "" if each.margin is None else f" (margin {each.margin:.3g})"
            where = f"; in {listing(each.failing, 4)}" if 0 < len(each.failing) < len(self.pieces) else ""
            lines.append(
                f"  {'holds' if each.holds else 'FAILS'}{' (sampled)' * each.sampled}: {each.name}{margin}{where}"
            )
        return lines + [f"  {note}" for note in self.notes]

    def to_dict(self) -> dict[str, Any]:
        pieces = self.pieces.reset_index().groupby("piece").agg({"id": list, **dict.fromkeys(_BY_PIECE, "first")})
        names = ("verdict", "theorem", "critical", "sampled", "persists", "locally_stable", "residuals", "notes")
        return {name: getattr(self, name) for name in names} | {
            "hypotheses": [asdict(each) for each in self.hypotheses],
            "pieces": pieces.rename(columns={"id": "groups"}).to_dict("records"),
        }


_BY_PIECE = ("r0", "verdict", "theorem")


@dataclass(frozen=True)
class Attempt:
    """One theorem tried on every piece."""

    theorem: Theorem
    checks: list[tuple[Check, Array]]
    """Each hypothesis with the groups that it concerns."""
    applies: Array
    """The groups in whose piece the hypotheses common to both verdicts hold."""
    proves: Array

    @property
    def failures(self) -> int:
        return sum(not check.holds[where].all() for check, where in self.checks)


def certify(model: Model) -> Certificate:
    """Say whether one of five theorems proves the disease-free or the endemic equilibrium globally stable.

    The theorem is chosen from the model's flows. Pieces of the network that no flow joins are certified one by
    one; the verdict is "endemic" when every piece is proven and infection persists in any.

        certificate = certify(model)
        certificate.verdict, certificate.theorem, certificate.hypotheses, certificate.weights
    """
    r0, ids = analysed(model).equations.spectrum.root, model.network.ids
    labels = pieces_of(model)
    by_piece = r0_by_piece(model, labels)
    above, notes = by_piece > 1 + CRITICAL, []
    try:
        endemic, solved = endemic_state(model), True
    except (InputError, SolverError) as error:
        endemic, solved = None, False
        notes.append(str(error))

    setting, tried, hypotheses = None, [], []
    try:
        setting = Setting(model, recognise(model))
        tried = attempts(setting, solved)
    except Outside as reason:
        hypotheses.append(Hypothesis(f"the model is one of the papers' (it is not: {reason})", False, None, [], False))
    if model.interventions:
        hypotheses.append(Hypothesis("there are no interventions", False, None, [], False))

    theorems, used = np.full(len(ids), None, dtype=object), []
    for attempt in tried:
        if (new := attempt.proves & pd.isna(theorems)).any():
            theorems[new] = attempt.theorem.name
            used.append((attempt, new))
    if tried and (rest := pd.isna(theorems)).any():
        used.insert(0, (min(tried, key=lambda attempt: attempt.failures), rest))
    hypotheses += _merged(used, ids)
    proven = pd.notna(theorems) & (not model.interventions)
    verdicts = np.where(proven, np.where(above, "endemic", "disease-free"), "not-proven")
    pieces = pd.DataFrame({"piece": labels, "r0": by_piece, "verdict": verdicts}, ids)
    pieces["theorem"] = pd.Series(theorems, ids, dtype=object).where(proven, None)
    verdict: Verdict = "not-proven" if not proven.all() else "endemic" if above.any() else "disease-free"

    extensions = [check.extension for attempt, _ in used for check, _ in attempt.checks if check.extension]
    name = " and ".join(dict.fromkeys(attempt.theorem.name for attempt, _ in used)) or None
    if name and extensions and proven.all():
        name += " (extension)"
        notes += [f"extension: {text}" for text in dict.fromkeys(extensions)]
    if labels.max() > 0:
        counts = pieces.groupby("verdict")["piece"].nunique().items()
        notes.append(f"{counted(labels.max() + 1, 'separate piece')}: {', '.join(f'{n:,} {v}' for v, n in counts)}")
    if (abs(by_piece - 1) <= CRITICAL).any():
        notes.append("R0 is within round-off of 1 and is taken to be 1; the least change to the model can tip it")

    persists = True if any((each.applies & above).any() for each in tried) and not model.interventions else None
    persists = False if verdict == "disease-free" else persists
    local = _locally_stable(model, endemic) if verdict == "not-proven" and solved else None
    if verdict == "not-proven":
        notes += _still_known(model, r0, endemic is not None, solved, persists, local, pd.notna(theorems).all())
    weights, residuals = _weights(setting if endemic is not None else None, notes)
    resting = None
    with suppress(SolverError):  # a population may grow for ever
        resting = model.equations.rest.settled
    for key, state in {"disease_free": resting, "endemic": endemic}.items():
        if state is not None:
            net, gross = model.equations.system.rates(state)
            residuals[key] = float(ratio(np.abs(net), gross)[state.ravel() > 1e-170 * state.max()].max(initial=0))
    return Certificate(verdict, name, hypotheses, r0, pieces, weights, residuals, persists, local, notes)


def attempts(setting: Setting, solved: bool = True) -> list[Attempt]:
    """Try each theorem of the model's family. `solved` says whether the endemic equilibrium is at hand."""
    result, everywhere = [], np.ones(setting.size, dtype=bool)
    for theorem in (each for each in THEOREMS if setting.form.family in each.families):
        checks = [(check, everywhere) for check in theorem.always(setting)]
        applies = setting.throughout_piece(np.logical_and.reduce([check.holds for check, _ in checks]))
        below, above = applies & ~setting.above, applies & setting.above
        try:
            checks += [(check, below) for check in theorem.if_disease_free(setting)] if below.any() else []
            checks += [(check, above) for check in theorem.if_endemic(setting)] if above.any() and solved else []
        except (InputError, SolverError) as error:
            checks.append((Check(f"the remaining hypotheses can be checked ({error})", ~everywhere), applies))
        if above.any() and not solved:
            checks.append((Check("the endemic equilibrium can be computed", ~everywhere), above))
        holds = np.logical_and.reduce([check.holds | ~where for check, where in checks])
        result.append(Attempt(theorem, checks, applies, setting.throughout_piece(holds)))
        if result[-1].proves.all():
            break
    return result


def _merged(used: list[tuple[Attempt, Array]], ids: pd.Index) -> list[Hypothesis]:
    """Each hypothesis once, over the groups for which its theorem was used."""
    by_name: dict[str, tuple[Check, Array]] = {}
    for attempt, groups in used:
        for check, where in attempt.checks:
            by_name[check.name] = check, (where & groups) | by_name.get(check.name, (check, False))[1]
    result = []
    for check, where in by_name.values():
        if where.any():
            margin = None if check.margin is None else float(check.margin[where].min())
            failing = ids[where & ~check.holds].tolist()
            result.append(Hypothesis(check.name, not failing, margin, failing, check.sampled))
    return result


def _weights(setting: Setting | None, notes: list[str]) -> tuple[pd.Series | None, dict[str, float]]:
    if setting is None:
        return None, {}
    try:
        balance, infected = setting.balance, setting.above
        labels = strong_components(Operator.of(balance))
        if len(np.unique(labels[infected])) != len(np.unique(setting.pieces[infected])):
            return None, {}
        v = np.where(infected, setting.weights, 0)
    except (InputError, SolverError) as error:
        notes.append(f"no Lyapunov weights: {error}")
        return None, {}
    leaving = v * balance.sum(axis=1)
    errors = ratio(np.abs(v @ balance - leaving), leaving)[leaving > 1e-250]
    return pd.Series(v, setting.model.network.ids, name="weight"), {"weights": float(errors.max(initial=0))}


def _locally_stable(model: Model, endemic: Array | None) -> bool | None:
    state = model.equations.rest.settled if endemic is None else endemic
    if (
        kernels_of(model.equations.staged.terms)
        or state.size > _MAX_DENSE
        or (endemic is None and model.equations.spectrum.root >= 1)
    ):
        return None
    matrix = model.equations.system.jacobian(state).multiply_out().toarray()
    if np.abs(matrix).max() > 1e20:  # a response has infinite slope at this state
        return None
    values = np.linalg.eigvals(matrix)
    noise = 1e-12 * np.abs(values).max()
    if not any(term.role == "birth" for term in model.equations.terms):
        values = values[np.abs(values) > noise]  # conserved totals
    greatest = values.real.max(initial=-np.inf)
    return None if abs(greatest) <= noise else bool(greatest < 0)


def _still_known(
    model: Model, r0: float, endemic: bool, solved: bool, persists: bool | None, local: bool | None, otherwise: bool
) -> list[str]:
    known = []
    if model.interventions and otherwise:
        known.append("without the interventions, the theorem would apply")
    if persists:
        known.append("still proven: the infection persists")
    elif r0 > 1 + CRITICAL:
        after = ", and an endemic equilibrium exists" if endemic else ", and then ends"
        known.append(f"still known: a small outbreak grows{after if solved else ''}")
    elif r0 < 1 - CRITICAL:
        known.append("still known: a small outbreak dies out")
    if local is not None:
        which = "endemic" if endemic else "disease-free"
        known.append(
            f"the Jacobian shows that small disturbances of the {which} equilibrium {'fade' if local else 'grow'}"
        )
    return known
