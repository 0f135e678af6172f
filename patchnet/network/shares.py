"""Whether a layer of flows holds numbers of people or shares of them. Arithmetic says: shares sum to 1, or to 100."""

import numpy as np

from patchnet._support.arrays import Array, Sparse, diagonal
from patchnet._support.evidence import FAIR, STRONG, Reading, choose
from patchnet.errors import InputError
from patchnet.network.core import Network, groups_of

_ROUNDING = 0.02


def head_counts(network: Network, flows: str | None, shares: bool | None, notes: list[str]) -> Sparse:
    """The layer as numbers of people. `shares` says what it holds now; None leaves that to the evidence."""
    matrix, people = network.matrix(flows), groups_of(network).populations("flows as shares")
    leaving = matrix.sum(axis=0)
    whole = _whole(leaving)
    if shares is None:
        shares = _are_shares(matrix, people, notes)
    elif shares and whole == 100:
        notes.append("took the shares as percentages, since they sum to 100")
    return matrix @ diagonal(people / (whole or 1)) if shares else matrix


def _whole(sums: Array) -> int | None:
    """1 or 100, if that is what nearly all the groups' flows sum to, and none sums to more."""
    sums = sums[sums > 0]
    for whole in (1, 100) if len(sums) > 1 else ():
        if np.mean(np.abs(sums / whole - 1) <= _ROUNDING) >= 0.8 and sums.max() <= whole * (1 + 5 * _ROUNDING):
            return whole
    return None


def _are_shares(matrix: Sparse, people: Array, notes: list[str]) -> bool:
    leaving = matrix.sum(axis=0)
    if not matrix.nnz or (leaving > 0.2 * people).all():  # as when populations are themselves fractions
        return False
    whole, fractional = _whole(leaving), bool((matrix.data % 1 != 0).any())
    with_stayers = np.mean(matrix.diagonal()[leaving > 0] > 0) > 0.5
    if not whole and fractional and _whole(matrix.sum(axis=1)) == 1:
        raise InputError(
            "the flows into each group sum to 1, so they are shares, read the wrong way round. Read the file with "
            "`source` and `target` swapped, or with `rows`; if they are numbers of people, set shares = false."
        )
    as_shares = Reading(True, "the flows as shares of each source's people", "shares = true")
    as_counts = Reading(False, "the flows as numbers of people", "shares = false").clue(True, FAIR, "that is usual")
    sure = whole == 1 and fractional
    as_shares.clue(sure, STRONG, "they sum to 1 for each source")
    as_shares.clue(whole == 100, FAIR, "they sum to 100 for each source")
    as_shares.clue(whole == 100 and fractional and with_stayers, FAIR, "they are not whole numbers")
    as_shares.clue(sure and not with_stayers, -FAIR, "nobody would stay, so they may be shares of travellers only")
    below_one = not whole and fractional and leaving.max() <= 1 + _ROUNDING and np.median(people) >= 100
    as_shares.clue(below_one, FAIR, "no source sends out more than one person")
    doubt = "the flows are shares, but perhaps not of everyone. If only some people travel, set `scale` to their share."
    choice = choose(doubt, [as_shares, as_counts], usual=None if sure else as_counts)
    if as_shares.clues:
        notes.append(str(choice))
    return choice.value
