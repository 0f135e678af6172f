"""A roll-out as a transition whose rate follows time."""

from collections.abc import Hashable
from dataclasses import replace
from typing import cast

import numpy as np

from patchnet._support.arrays import Array
from patchnet.equations.terms import Term
from patchnet.equations.timing import Curve, Timing
from patchnet.errors import InputError
from patchnet.flows.interventions import Rollout
from patchnet.flows.scope import Scope
from patchnet.network.core import groups_of
from patchnet.network.groups import Groups

_NEVER_ALL = 1 - 1e-9
"""The most that is protected, since the rate that would protect everyone is infinite."""
_MOST_LEVELS = 2000


def rollout_term(item: Rollout, start: float, end: float, people: Array, scope: Scope, where: str) -> Term:
    """With the share s dosed so far, the wait 1 / rate is (1 - e s) / (e s'): straight while s' is constant."""
    doses = scope.number(item.doses, f"{where}: doses")
    efficacy = scope.number(item.efficacy, f"{where}: efficacy", most=1)
    cap = scope.values(item.cap, f"{where}: cap")
    if cap.max() > 1:
        raise InputError(f"{where}: cap is {cap.max():g}; it is a share, so at most 1")
    turns = _turns(item, groups_of(scope.network), where)
    cap = np.minimum(cap, _NEVER_ALL / max(efficacy, 1e-9)) * np.isfinite(turns)

    # Groups with the same turn and cap get the same share of doses all along, so they share a column.
    kinds, columns = np.unique(np.column_stack([turns, cap]), axis=0, return_inverse=True)
    if len(kinds) > _MOST_LEVELS:
        raise InputError(f"{where} has {len(kinds):,} different turns and caps; round them to at most {_MOST_LEVELS:,}")
    sizes = np.bincount(columns, people)
    knots, firsts, lasts, share, previous = [start], [], [], 0.0, None
    for at, (turn, level) in enumerate(kinds if doses and efficacy else ()):
        share, previous = share if turn == previous else 0.0, turn
        served = (kinds[:, 0] == turn) & (np.arange(len(kinds)) >= at)
        if not (waiting := sizes[served].sum()):
            continue
        pace = doses / waiting
        if (until := min(knots[-1] + (level - share) / pace, end)) > knots[-1]:
            reached = min(share + pace * (until - knots[-1]), level)
            firsts.append(served * (1 - efficacy * share) / (efficacy * pace))
            lasts.append(served * (1 - efficacy * reached) / (efficacy * pace))
            knots.append(until)
        share = level
    ends = (np.reshape(each, (-1, len(kinds))) for each in (firsts, lasts))
    waits = replace(Curve.straight(np.array(knots), next(ends), next(ends), (0, 0), columns), inverse=True)
    timing, ones = Timing(factors=(waits,)), np.ones(len(people))
    return Term(item.name, "transition", ones, item.source, {item.target: 1.0}, item.source, timing=timing)


def _turns(item: Rollout, groups: Groups, where: str) -> Array:
    """The first entry of `order` that names each group; infinite if none does."""
    if item.order is None:
        return np.zeros(len(groups))
    turns = np.full(len(groups), np.inf)
    for turn, entry in enumerate([item.order] if isinstance(item.order, str) else item.order):
        members = groups.positions(entry if isinstance(entry, list) else [cast(Hashable, entry)], f"{where}: order")
        turns[members] = np.minimum(turns[members], turn)
    return turns
