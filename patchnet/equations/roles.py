"""The part that each compartment plays."""

from collections.abc import Sequence
from dataclasses import dataclass

from patchnet.equations.linearisation import infected_rows
from patchnet.equations.terms import Term


@dataclass(frozen=True)
class Roles:
    home: str
    """The compartment that holds everyone not put elsewhere."""
    infectious: list[str]
    staying: set[str]
    """The compartments that a Stay empties."""
    spontaneous: bool
    """Whether infection arises without any infection."""


def roles_of(terms: Sequence[Term], compartments: Sequence[str]) -> Roles:
    infections = [term for term in terms if term.role == "infection"]
    home = next((term.source for term in infections if term.source), compartments[0])
    infectious = list(dict.fromkeys(term.link.rows[0] for term in infections if term.link))
    staying = {str(term.source) for term in terms if term.role == "stay"}
    infected = infected_rows(terms)
    born = any(term.role == "birth" and term.own is None and {*term.gains} & {*infected} for term in terms)
    return Roles(home, infectious, staying, born or home in infected)
