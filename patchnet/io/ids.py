"""Ids are text. Spellings that differ only by leading zeros, a trailing .0 or letter case are matched if that is
unambiguous."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.errors import counted, listing

_TOTALS = {"total", "totals", "grand total", "all", "sum", "totale", "gesamt", "summe", "insgesamt"}
BLANK = ("", "\\N", ".")
"""How files say that an id is missing. NA is an id."""


def is_total(name: object) -> bool:
    return str(name).casefold() in _TOTALS and name not in ("ALL", "SUM")  # those are codes of airports


def key(name: str) -> str:
    number = re.fullmatch(r"0*(\d+?)(?:\.0*)?", name)
    return number[1] if number else name.casefold()


def spell(value: object) -> str:
    if isinstance(value, float):
        return "" if value != value else str(int(value)) if value.is_integer() else str(value)
    return "" if value is None or value is pd.NA else unicodedata.normalize("NFC", str(value))


def factorize(column: pd.Series) -> tuple[Array, list[str]]:
    """Each row's position among the distinct ids, and those ids; "" where a cell is empty."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    names = [spell(each) for each in distinct.tolist()]
    if all(re.fullmatch(r"\d+\.0+|", name) for name in names):  # whole numbers that were saved as floats
        names = [name.partition(".")[0] for name in names]
    merged, names = pd.factorize(np.array(names, dtype=object))
    return merged[codes], list(names)


def match(names: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For those of `names` that are not known, the one known id that each alone is another spelling of."""
    names, known = set(names), set(known)
    candidates: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for side, each in enumerate((names, known) if names - known else ()):
        for name in each:
            candidates[key(name)][side].append(name)
    return {a[0]: b[0] for a, b in candidates.values() if len(a) == len(b) == 1 and a != b}


def describe(matched: dict[str, str]) -> str:
    shown = (f"{old} = {new}" for old, new in sorted(matched.items()))
    return f"matched {counted(len(matched), 'id')} to other spellings: {listing(shown, 2)}"


def overlap(first: Sequence[str], second: Sequence[str]) -> float:
    """The share of all the distinct ids that are in both."""
    a, b = set(map(key, first)), set(map(key, second))
    return len(a & b) / max(len(a | b), 1)


def is_count(cells: Sequence[str]) -> bool:
    """Whether these only number the rows, from 0 or 1."""
    keys = [key(cell) for cell in cells]
    return any(keys == [str(at + first) for at in range(len(keys))] for first in (0, 1))
