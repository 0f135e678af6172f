"""Choosing among the ways in which a file could be read.

Whoever has a question about a file proposes each `Reading`, with the clues for and against it. `choose` takes one that
clearly wins, or else refuses and lists them all, each with the option that selects it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Self, TypeVar

from patchnet.errors import InputError

T = TypeVar("T")

WEAK, FAIR, STRONG = 1, 2, 4
"""The weights of clues. A clue against a reading has a negative one."""
STATED = 100
"""The file, or the user, says so."""
CLEAR_LEAD = FAIR
_MOST_LISTED = 6


class Clue(NamedTuple):
    weight: int
    fact: str
    """Completes "since ...": "its values never fall"."""


@dataclass
class Reading(Generic[T]):
    value: T
    meaning: str
    """Completes "took ...": "column 3 as a time"."""
    option: str
    """Completes "set ...": "`time` to 3"."""
    clues: list[Clue] = field(default_factory=list)

    def clue(self, holds: object, weight: int, fact: str) -> Self:
        """Add a clue if it holds."""
        if holds and weight:
            self.clues.append(Clue(weight, fact))
        return self

    @property
    def score(self) -> int:
        return sum(clue.weight for clue in self.clues)

    @property
    def reasons(self) -> str:
        return _joined([clue.fact for clue in self.clues if clue.weight > 0])

    def __str__(self) -> str:
        against = _joined([clue.fact for clue in self.clues if clue.weight < 0])
        sides = "; ".join(f"{side}: {facts}" for side, facts in (("for", self.reasons), ("against", against)) if facts)
        return f"{self.meaning}{f' ({sides})' if sides else ''}: set {self.option}"


@dataclass(frozen=True)
class Choice(Generic[T]):
    taken: Reading[T]
    rival: Reading[T] | None
    """The best of the other readings."""
    clear: bool

    @property
    def value(self) -> T:
        return self.taken.value

    def __str__(self) -> str:
        """The notice that reports the choice."""
        if not self.clear:
            return f"took {self.taken.meaning}, but that is in doubt. For {self.rival}"
        since = f", since {self.taken.reasons}" if self.taken.reasons else ""
        otherwise = f". For {self.rival.meaning}, set {self.rival.option}" if self.rival else ""
        return f"took {self.taken.meaning}{since}{otherwise}"


def choose(doubt: str, readings: Sequence[Reading[T]], usual: Reading[T] | None = None) -> Choice[T]:
    """The reading with a clear lead. Without one, take the `usual` reading if there is one, or refuse with `doubt`."""
    best, *others = sorted(readings, key=lambda reading: -reading.score)
    if not others or best.score - others[0].score >= CLEAR_LEAD:
        return Choice(best, others[0] if others else None, clear=True)
    if usual is not None:
        return Choice(usual, others[0] if best is usual else best, clear=False)
    raise refusal(doubt, [best, *others])


def _joined(facts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(facts[:-1]), *facts[-1:]]))


def refusal(doubt: str, readings: Sequence[Reading[T]]) -> InputError:
    return InputError("\n".join([doubt, *(f"  - for {reading}" for reading in readings[:_MOST_LISTED])]))
