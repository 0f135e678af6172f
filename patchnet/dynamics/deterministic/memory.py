"""The rows that a run needs beyond the compartments: chains for lags, and integrals of what must be remembered."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from patchnet.dynamics.record import INFECTIONS
from patchnet.equations.linearisation import infected_rows
from patchnet.equations.stages import chain_entry, chain_steps
from patchnet.equations.system import System
from patchnet.equations.terms import ALWAYS, Link, Term, fastest_rate
from patchnet.flows.kernels import Fixed
from patchnet.flows.responses import LINEAR, Prevalence

_FAST = 25
"""A chain this many times faster than the rest of a model would make it stiff, so its kernel is used directly."""


@dataclass
class Extended:
    """Terms in which every remaining kernel reads one row: a state, or the derivative of an integral."""

    people: tuple[str, ...]
    size: int
    carriers: list[str]
    """The rows of people who are infectious, or will be."""
    fastest: float
    """The greatest rate at which people leave a row."""
    terms: list[Term] = field(default_factory=list)
    chains: list[tuple[tuple[str, ...], Link]] = field(default_factory=list)
    """Each lag chain's rows, and what feeds it."""
    integrals: dict[str, Link | None] = field(default_factory=dict)
    """What each sampled signal is; None for the entries to a stay."""

    @property
    def read_rows(self) -> tuple[str, ...]:
        return self.people + tuple(row for rows, _ in self.chains for row in rows)

    @property
    def rows(self) -> tuple[str, ...]:
        return (*self.read_rows, INFECTIONS, *self.integrals)

    @property
    def fractional(self) -> set[str]:
        """The rows that hold a share rather than people."""
        fed = [*self.chains, *(((row,), link) for row, link in self.integrals.items())]
        return {row for rows, link in fed if link and isinstance(link.response, Prevalence) for row in rows}

    @property
    def infected(self) -> set[str]:
        """The rows that fall exponentially between waves: not a stay's, which is a difference of flows, nor one that
        a steep removal empties in finite time."""
        rows = set(self.carriers)
        rows |= {row for chain, feed in self.chains if {*feed.rows} & rows for row in chain}
        inexact = (t.source for t in self.terms if t.role == "stay" or t.response.kind in ("power", "function"))
        return rows - {*inexact, *self.integrals}

    def equations(self, terms: Sequence[Term]) -> System:
        return System(terms, self.people, self.size, self.rows)


def with_hidden_rows(
    terms: Sequence[Term], people: tuple[str, ...], size: int, until: float, prescribed: bool, implicit: bool
) -> Extended:
    """`prescribed` means that the past comes from a function, not from the stepper's own states."""
    system = Extended(people, size, infected_rows(terms), fastest_rate(terms))
    entries = {term.source: f"{term.source}#entries" for term in terms if term.role == "stay"}
    system.integrals |= dict.fromkeys(entries.values())
    fastest = max(100 / until, system.fastest)

    for term in terms:
        gains = dict(term.gains)
        if term.role != "movement":
            gains |= {entries[row]: share for row, share in term.gains.items() if row in entries}
        if term.role == "infection":
            gains[INFECTIONS] = 1.0
        link = term.link
        if term.role == "stay":
            link = Link((entries[term.source],), kernel=term.kernel)
        elif link is not None and link.kernel is not None:
            by_group = not (link.kernel.by_edge or link.response.by_edge or link.joint)
            if (
                by_group
                and link.kernel.stages is not None
                and (implicit or np.max(link.kernel.decay) < _FAST * fastest)
            ):
                link = _as_chain(system, link)
            elif prescribed or link.timing or len(link.rows) > 1 or not _readable(link):
                link = _as_signal(system, link)
        unchanged = link is term.link and len(gains) == len(term.gains)
        system.terms.append(term if unchanged else replace(term, gains=gains, link=link))
    return system


def _readable(link: Link) -> bool:
    """Whether the response can be applied to the remembered state, rather than being remembered itself."""
    pointwise = link.response.kind in ("saturated", "power") and isinstance(link.kernel, Fixed) and not link.by_edge
    return link.response.linear or link.response.by_edge or pointwise


def _as_chain(system: Extended, link: Link) -> Link:
    assert link.kernel is not None
    entry, rate = chain_entry(f"#lag{len(system.chains)}", link.kernel), link.kernel.decay * np.ones(system.size)
    rows, feed = tuple(entry), Link(link.rows, response=link.response, timing=link.timing)
    system.chains.append((rows, feed))
    system.fastest = max(system.fastest, rate.max())
    system.terms += [Term("lag", "birth", rate, gains=entry, link=feed), *chain_steps("lag", rows, rate, {})]
    return replace(link, rows=rows[-1:], response=LINEAR, kernel=None, timing=ALWAYS)


def _as_signal(system: Extended, link: Link) -> Link:
    early, late = (LINEAR, link.response) if link.response.by_edge else (link.response, LINEAR)
    row, feed = f"#signal{len(system.integrals)}", Link(link.rows, response=early, timing=link.timing)
    system.integrals[row] = feed
    system.terms.append(Term("signal", "birth", np.ones(system.size), gains={row: 1.0}, link=feed))
    return replace(link, rows=(row,), response=late, timing=ALWAYS)
