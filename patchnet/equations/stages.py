"""Rewriting terms: movements into arrivals and departures, and stays into chains or equivalent rates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from patchnet._support.arrays import Amount, Array
from patchnet.equations.terms import Term
from patchnet.equations.timing import ALWAYS
from patchnet.errors import InputError
from patchnet.flows.kernels import Kernel
from patchnet.flows.responses import ShareOf


@dataclass(frozen=True)
class Layout:
    """Which rows hold each compartment's people, and the share of newcomers that each row takes."""

    entry: dict[str, dict[str, Amount]]

    @cached_property
    def rows(self) -> tuple[str, ...]:
        return tuple(row for shares in self.entry.values() for row in shares)

    def of(self, compartment: str) -> tuple[str, ...]:
        return tuple(self.entry[compartment])


class Staged(NamedTuple):
    """Terms that act on rows, and the rows of each compartment."""

    terms: list[Term]
    layout: Layout


def chain_entry(name: str, kernel: Kernel) -> dict[str, Amount]:
    """A chain's rows with their entry shares. Groups that need fewer stages enter further along."""
    assert kernel.stages is not None
    if (longest := int(np.max(kernel.stages))) == 1:
        return {name: 1.0}
    return {f"{name}#{stage}": 1.0 * (kernel.stages == longest - stage) for stage in range(longest)}


def chain_steps(name: str, rows: Sequence[str], rate: Array, last: dict[str, Amount]) -> list[Term]:
    gains: list[dict[str, Amount]] = [{row: 1.0} for row in rows[1:]]
    gains.append(last)
    return [Term(name, "transition", rate, row, gain, row, counts=gain is last) for row, gain in zip(rows, gains)]


def expand(terms: Sequence[Term], compartments: Sequence[str]) -> Staged:
    """Split each movement, give every stay that is a chain its stages, and every other stay its hazard."""
    stays = {term.source: term for term in terms if term.role == "stay"}
    if len(stays) < sum(term.role == "stay" for term in terms):
        raise InputError("a compartment can have only one Stay. Split it in two, or use a Transition.")
    moving = {row for term in terms if term.role == "movement" for row in term.gains}
    entry: dict[str, dict[str, Amount]] = {name: {name: 1.0} for name in compartments}
    chained = set()
    for name in compartments:
        stay = stays.get(name)
        if stay and stay.kernel and stay.kernel.stages is not None and not (stay.anchored and name in moving):
            entry[name] = chain_entry(name, stay.kernel)
            chained.add(name)
        elif stay and name in moving:
            _check_anchor(stay, terms)
    layout, result = Layout(entry), []
    split = {name for name in chained if name not in entry[name]}

    for term in terms:
        if term.role == "movement":
            result += [part for row in layout.of(*term.gains) for part in _move(term, row)]
            continue
        if split:
            term = term.with_responses(lambda share, _: ShareOf(tuple(row for x in share.among for row in entry[x])))
        if term.role != "stay" and split.isdisjoint(term.rows):
            result.append(term)
            continue
        gains = {row: share * part for name, share in term.gains.items() for row, part in entry[name].items()}
        link = term.link and replace(term.link, rows=layout.of(*term.link.rows))
        if term.role == "stay" and term.source in chained and term.kernel:
            result += chain_steps(term.name, layout.of(term.source), term.rate + term.kernel.decay, gains)
        elif term.role == "stay":
            result.append(replace(term, gains=gains, rate=_hazard(term, terms)))
        elif term.own is None:
            result.append(replace(term, gains=gains))
        else:
            rows = layout.of(term.own)
            if len(rows) > 1 and (term.response.kind not in ("linear", "prevalence") or term.own_by_edge):
                raise InputError(f"{term.name} must be linear in {term.own}, because a stay there has several stages")
            result += [replace(term, source=term.source and row, own=row, gains=gains, link=link) for row in rows]
    return Staged(result, layout)


def _check_anchor(stay: Term, terms: Sequence[Term]) -> None:
    """A stay that is no chain cannot carry its clock to another group."""
    row = stay.source
    remedy = f"Make it exponential or gamma with a whole shape, whose stages migrate, or take {row} out of the Movement"
    if not stay.anchored:
        raise InputError(
            f"those in {row} cannot migrate during {stay.name}, which is {stay.kernel}. {remedy}. With "
            "anchored = true it ends in the group where it began instead."
        )
    for term in terms:
        infects = term.role == "infection" and term.link is not None and row in term.link.rows
        if infects or (term.own == row and term.source is None):
            raise InputError(
                f"{stay.name} is anchored, so the size of {row} in a group is not who is there, but {term.name} "
                f"depends on it. {remedy}."
            )


def _move(term: Term, row: str) -> list[Term]:
    assert term.link is not None and term.link.layer is not None
    leaving = term.link.layer.column_sums()
    link = replace(term.link, rows=(row,), timing=term.timing)
    return [
        replace(term, gains={row: 1.0}, link=link, timing=ALWAYS),
        Term(term.name, "departure", leaving, row, own=row, counts=False, timing=term.timing),
    ]


def _hazard(stay: Term, terms: Sequence[Term]) -> Array:
    """The rate at which people leave a stay before its end."""
    exits = [term for term in terms if term.source == stay.source and term is not stay]
    for term in exits:
        if term.link is not None or not term.response.linear or term.timing:
            raise InputError(
                f"{term.name} takes people out of {stay.source} during {stay.name} at a rate that is not constant. "
                "Remove its response or intervention, or make the stay exponential or gamma with a whole shape."
            )
    return sum((term.rate for term in exits), stay.rate)


def memoryless(terms: Sequence[Term], z: float = 0.0) -> list[Term]:
    """Replace each stay by the transition that behaves the same under growth at rate z; at 0, in equilibrium.

    A rate Q / T releases the share Q who outlive the stay and holds people for the same mean time T.
    """
    result = list(terms)
    for position, stay in enumerate(terms):
        if stay.role != "stay" or stay.kernel is None or stay.source is None:
            continue
        row, alive = stay.source, stay.kernel.laplace(stay.rate + z) + 0 * stay.rate
        if any(term.role == "movement" and row in term.gains for term in terms):
            # The stay ends where it began, so a hidden row that stays put times it. The compartment itself then
            # keeps only those who are never released.
            row = f"{stay.source}#anchor"
            for index, term in enumerate(result):
                if term.role != "movement" and stay.source in term.gains:
                    share = term.gains[stay.source]
                    result[index] = replace(term, gains={**term.gains, row: share, stay.source: share * (1 - alive)})
            result.append(Term(stay.name, "death", stay.rate, row, own=row))
        rate = alive / stay.kernel.occupancy(stay.rate + z)
        result[position] = Term(stay.name, "transition", rate, row, result[position].gains, row)
    return result
