"""Trying the five papers' theorems on each separate piece of a network."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array, ratio
from patchnet.analysis.certificate import Certificate, Hypothesis, Outcome, Verdict
from patchnet.analysis.equilibria import CRITICAL
from patchnet.analysis.theorems import THEOREMS
from patchnet.analysis.theorems.base import Check, Theorem
from patchnet.analysis.theorems.setting import Setting, pieces_of, r0_by_piece
from patchnet.analysis.theorems.structure import Outside, recognise
from patchnet.errors import InputError, SolverError, counted
from patchnet.graphs.components import strong_components
from patchnet.graphs.operator import Operator
from patchnet.models.model import Model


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


def by_the_papers(model: Model, endemic: Array | None, solved: bool) -> Certificate:
    """`solved` says whether the search for the `endemic` equilibrium ended."""
    r0, ids = model.equations.spectrum.root, model.network.ids
    labels = pieces_of(model)
    by_piece = r0_by_piece(model, labels)
    above, notes = by_piece > 1 + CRITICAL, list[str]()

    setting, tried, hypotheses = None, [], []
    try:
        setting = Setting(model, recognise(model))
        tried = attempts(setting, solved)
    except Outside as reason:
        hypotheses.append(Hypothesis(f"the model is one of the papers' (it is not: {reason})", False, None, [], False))

    theorems, used = np.full(len(ids), None, dtype=object), []
    for attempt in tried:
        if (new := attempt.proves & pd.isna(theorems)).any():
            theorems[new] = attempt.theorem.name
            used.append((attempt, new))
    if tried and (rest := pd.isna(theorems)).any():
        used.insert(0, (min(tried, key=lambda attempt: attempt.failures), rest))
    hypotheses += merged([(attempt.checks, groups) for attempt, groups in used], ids)
    proven = pd.notna(theorems)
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

    persists = True if any((each.applies & above).any() for each in tried) else None
    persists = False if verdict == "disease-free" else persists
    weights, residuals = _weights(setting if endemic is not None else None, notes)
    outcome: Outcome = "settles" if verdict == "endemic" else "dies-out" if verdict == "disease-free" else "unknown"
    return Certificate(
        verdict,
        name,
        hypotheses,
        r0,
        pieces,
        weights,
        residuals,
        persists,
        notes,
        outcome,
        name if proven.all() else None,
    )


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


def merged(used: list[tuple[list[tuple[Check, Array]], Array]], ids: pd.Index) -> list[Hypothesis]:
    """Each hypothesis once, over the groups for which its theorem was used."""
    by_name: dict[str, tuple[Check, Array]] = {}
    for checks, groups in used:
        for check, where in checks:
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
