"""Numbers, times, groups and columns as a reader would name them."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.dynamics.record import CUMULATIVE, NEW
from patchnet.errors import unknown
from patchnet.flows.dates import dates
from patchnet.network.convert import find
from patchnet.network.core import Network, groups_of

Names: TypeAlias = str | bool | None
"""The node column that names the groups: "id" for their ids, None to look for one, and False for no labels on a map."""
_WORDS = {"S": "Susceptible", "E": "Exposed", "I": "Infectious", "R": "Recovered"}
_LARGE = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def digits(value: float, count: int = 3) -> str:
    """To this many significant digits, with an exponent only where zeros would be too many to count."""
    if not np.isfinite(value) or (value and not 1e-4 <= abs(value) < 1e15):
        return f"{value:.{count}g}"
    return f"{float(f'{value:.{count}g}'):,.15g}"


def rounded(value: float, people: bool = True) -> str:
    """43.7 million, 12,300 or 87. Whole `people` have no decimals, unless there is less than one."""
    value = float(f"{value:.3g}")
    for size, word in _LARGE:
        if size <= abs(value) < 1000 * size:
            return f"{value / size:.3g} {word}"
    if people and abs(value) < 100:
        return f"{value:.0f}" if abs(value) >= 0.95 else digits(round(value, 2) + 0.0, 1)
    return digits(value)


def percent(share: float) -> str:
    """Never rounded to all or nothing, unless it is so."""
    if 0.995 <= share < 1:
        return "over 99%"
    if 0 < share < 1e-4:
        return "under 0.01%"
    return f"{100 * share:,.0f}%" if abs(share) >= 0.1 else f"{digits(100 * share, 2)}%"


def joined(items: Iterable[object], most: int = 4) -> str:
    """Such as "a, b and c", or "a, b and 5 more"."""
    names = [str(each) for each in items]
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} more"]
    comma = "; " if any(", " in name for name in names) else ", "
    return " and ".join(filter(None, [comma.join(names[:-1]), *names[-1:]]))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


@dataclass(frozen=True)
class Clock:
    """How times are told: as dates if time 0 has one, and otherwise as numbers of a unit."""

    start: pd.Timestamp | None = None
    given_unit: str = ""

    @property
    def unit(self) -> str:
        """In the singular."""
        if self.start is not None:
            return "day"
        plural = len(self.given_unit) > 2 and self.given_unit.endswith("s")
        return (self.given_unit[:-1] if plural else self.given_unit) or "time unit"

    @property
    def axis(self) -> str:
        if self.start is not None:
            return "Date"
        return f"Time ({self.unit}s)" if self.given_unit else "Time (in the model's unit)"

    @property
    def arrival_axis(self) -> str:
        return f"Arrival {self.axis[0].lower()}{self.axis[1:]}"

    def moment(self, time: float) -> str:
        """Such as "5 Jan 2026", "day 40" or "time 40"."""
        if self.start is not None:
            date = dates([time], self.start)[0]
            return f"{date.day} {date:%b %Y}"
        return f"{self.unit if self.given_unit else 'time'} {time:.6g}"

    def on(self, time: float) -> str:
        daily = self.unit == "day"
        return f"{'on' if daily else 'at'} {self.moment(time)}"

    def title(self, time: float) -> str:
        return capital(self.moment(time)) if self.start is not None or self.given_unit else f"t = {time:g}"

    def tick(self, time: float, among: Iterable[float]) -> str:
        """As briefly as tells it from the others on a scale."""
        if self.start is None:
            return f"{time:g}"
        date, others = dates([time], self.start)[0], dates(list(among), self.start)
        below = (
            f"\n{date:%H:%M}"
            if (others != others.normalize()).any()
            else f"\n{date.year}" * (others.year.nunique() > 1)
        )
        return f"{date.day} {date:%b}{below}"

    def span(self, length: float) -> str:
        number = digits(length, 2 if length < 10 else 3)
        return f"{number} {self.unit}{'s' * (number != '1')}"

    def per_output(self, times: Array) -> str:
        """What the values of a `new_` column are counted over."""
        steps = np.diff(times)
        if not len(steps) or not np.allclose(steps, steps[0]):
            return "since the previous output"
        return f"per {self.span(steps[0]).removeprefix('1 ')}"


def words(column: str | None, labels: Mapping[str, str] | None = None) -> str:
    """A column in words. `labels` has the user's own words for compartments and flows."""
    known = {**_WORDS, **(labels or {})}
    if column is None:
        return "Infectious"
    if column in known:
        return known[column]
    if column.startswith(CUMULATIVE):
        return f"{capital(flow_words(column, labels))} so far"
    return f"New {flow_words(column, labels)}" if column.startswith(NEW) else column


def flow_words(column: str, labels: Mapping[str, str] | None = None) -> str:
    flow = column.removeprefix(NEW if column.startswith(NEW) else CUMULATIVE)
    return (labels or {}).get(flow, flow.replace("_", " "))


def name_column(network: Network, names: Names) -> str | None:
    """The node column to name groups by; None for their ids. Unasked, it is `name`, or the only one like it."""
    groups = groups_of(network)
    if isinstance(names, str):
        if (found := find(names, groups.columns)) is None and names != "id":
            raise unknown("node column", names, ["id", *groups.columns], "names")
        return found
    texts = [each for each in groups.columns if isinstance(each, str) and groups.table[each].dtype.kind not in "biufM"]
    alike = [each for each in texts if "name" in each.casefold() or each.casefold() == "label"]
    if len(alike) > 1:  # a county's name tells it from the others, and its state's name does not
        distinct = groups.table[alike].astype(str).nunique()
        alike = list(distinct.index[distinct == distinct.max()])
    return find("name", texts) or next(iter(alike), None)


def names_of(network: Network, names: Names = None) -> Array:
    """Each group's name, or its id if it has none. Groups that share a name are told apart by age or by id."""
    groups, column = groups_of(network), name_column(network, names)
    ids = [str(each) for each in groups.ids]
    if column is None:
        return np.array(ids, dtype=object)
    given = groups.table[column].astype(object)
    found = [str(name).strip() for name in given.where(given.notna(), "")]
    if groups.stratified and not groups.table["place"].is_unique:
        found = [name and f"{name}, {age}" for name, age in zip(found, groups.table["age"])]
    uses = Counter(found)
    told_apart = [f"{name} ({id})" if name and uses[name] > 1 else name or id for id, name in zip(ids, found)]
    return np.array(told_apart, dtype=object)


def names_by_id(network: Network, names: Names = None) -> dict[Hashable, str]:
    """Also by place, where places are split by age."""
    groups, column = groups_of(network), name_column(network, names)
    named = dict(zip(groups.ids, names_of(network, names)))
    if column is not None and groups.stratified:
        named |= groups.table.groupby("place")[column].first().dropna().astype(str).to_dict()
    return named


def map_label(name: str) -> str:
    """On a map, the place of "King County, Washington" tells the state."""
    return shortened(name.partition(", ")[0] or name)


def shortened(name: str, most: int = 24) -> str:
    return name if len(name) <= most else name[: most - 1].rstrip() + "\u2026"
