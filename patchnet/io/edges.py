"""Edges as a file gives them, and reading them from a table with one row for each."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.errors import InputError, counted, listing
from patchnet.io import ids
from patchnet.io.numbers import read_numbers
from patchnet.io.options import Options
from patchnet.io.table import MISSING, Table, is_number

_WORDS = {
    "source": "source src origin orig ori from home residence departure sender origine origen herkunft von o h i",
    "target": "target tgt destination dest dst des to work workplace arrival receiver destino ziel nach d w j",
}
_CODE = "(?:id|ids|code|fips|geoid|geocode|node|nodeid|zone|iata|key|no)"
_WEIGHTS = "beta weight flow flows count counts trips amount value commuters passengers flights volume contacts n"
_NOT_WEIGHTS = r"(?i)(t|time|timestamp|date|day|week|month|year|.*id|index|.*lon.*|.*lat.*|dist.*|.*fips|.*code)"


@dataclass
class Edges:
    name: str
    ids: list[str]
    sources: Array
    targets: Array
    values: dict[str, Array]
    """By layer; NaN where a row has no value."""
    default: str | None = None
    faults: dict[str, str] = field(default_factory=dict)
    nodes: pd.DataFrame | None = None
    """The groups' attributes, for a format that has them."""
    labelled: bool = True
    """False if the ids are only positions."""

    def both_ways(self, loops: bool = False) -> "Edges":
        back = np.ones(len(self.sources), dtype=bool) if loops else self.sources != self.targets
        sources, targets = np.r_[self.sources, self.targets[back]], np.r_[self.targets, self.sources[back]]
        values = {name: np.r_[each, each[back]] for name, each in self.values.items()}
        return replace(self, sources=sources, targets=targets, values=values)


def named(header: list[str], role: str) -> list[int]:
    """The columns whose names best suggest a role: "origin", failing that "origin_id", then "origin county"."""
    words, long = (f"(?:{'|'.join(w for w in _WORDS[role].split() if len(w) > n)})" for n in (0, 1))
    spaced = [re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).casefold().strip() for name in header]
    for pattern in (
        long,
        words,
        rf"{words} ?{_CODE}(?: ?{_CODE})?|{_CODE} ?{long}",
        rf"(?:\w+ )?{long}(?: \w+){{0,2}}",
    ):
        if found := [at for at, name in enumerate(spaced) if re.fullmatch(pattern, name)]:
            return found
    return []


def is_header(row: list[str], options: Options) -> bool:
    folded = [cell.casefold() for cell in row]
    given = [
        each.casefold() for each in (options.source, options.target) if isinstance(each, str) and not each.isdecimal()
    ]
    if given:
        return all(each in folded for each in given)
    source, target = named(row, "source"), named(row, "target")
    if not source or not target or source == target:
        return False
    return not any(map(is_number, row)) or (
        min(len(row[source[0]]), len(row[target[0]])) > 1 and not is_number(row[2 % len(row)])
    )


def with_header(table: Table, start: int, known: bool, options: Options) -> Table:
    """Decide whether the first row of an edge list is a header."""
    if known or options.header is not None:
        return table.from_row(start, known if options.header is None else options.header)
    first = table.row(start)
    numeric = [at for at in range(table.width) if table.numeric_share(at, start + 1) > 0.9]
    if numeric and len(table.cells) > start + 1:
        return table.from_row(start, any(first[at] not in MISSING and not is_number(first[at]) for at in numeric))
    if any(map(is_number, first)) or table.cells.iloc[start + 1 :].isin(first).to_numpy().any():
        return table.from_row(start, False)
    raise InputError(
        f"{table.place(start)}: cannot tell whether {listing(first)} is a header or an edge. Set `header`."
    )


def read_edge_list(table: Table, options: Options) -> Edges:
    table = _aligned(table)
    contacts = _is_contact_list(table, options)
    source, target = _endpoints(table, options, contacts)
    table = _without_totals(table, source, target) if options.totals == "drop" else table
    (starts, names), (ends, others) = (ids.factorize(table.cells[at]) for at in (source, target))
    for codes, distinct, at in ((starts, names, source), (ends, others, target)):
        for empty in {"", "\\N"} & set(distinct):
            row = int((codes == distinct.index(empty)).argmax())
            raise InputError(f"{table.place(row)}: {table.label(at)} is empty. Give the id, or remove the row.")

    matched = {old: new for old, new in ids.match(others, names).items() if ids.key(old).isdecimal()}
    if matched:
        table.note(ids.describe(matched))
    codes, every = pd.factorize(np.array([*names, *(matched.get(each, each) for each in others)], dtype=object))
    edges = Edges(table.name, list(every), codes[starts], codes[len(names) :][ends], {})
    _read_layers(table, options, edges, [at for at in range(table.width) if at not in (source, target)], contacts)
    if contacts and options.directed is None:
        table.note("read as timed contacts: each row is one contact for both sides. For one way, set `directed`")
        return edges.both_ways(loops=True)
    return edges


def _aligned(table: Table) -> Table:
    """Drop a saved index, and refuse rows that are longer than the header."""
    header, width = table.header, table.width
    if not header or not len(table.cells) or width < 3:
        return table
    first = pd.to_numeric(table.cells[0].iloc[:20_000], errors="coerce")
    counts = first.notna().all() and first.is_unique and (first % 1 == 0).all()
    if not header[-1] and header[0]:
        if not (
            counts
            and first.iloc[0] in (0, 1)
            and first.is_monotonic_increasing
            and (table.cells[width - 1] != "").all()
        ):
            row = int((table.cells[width - 1] != "").to_numpy(bool).argmax())
            raise InputError(
                f"{table.place(row)} has more fields than the header. Name every column, and quote any number "
                f"or id that holds {table.delimiter!r}."
            )
        header = ["", *header[:-1]]  # R writes no name above its row names
    if re.fullmatch(r"|Unnamed: 0|\.\.\.1|X|index", header[0]) and (
        counts or (named(header, "source") and named(header, "target"))
    ):
        table.note("ignored the first column, a saved index")
        return replace(table, cells=table.cells.iloc[:, 1:].set_axis(range(width - 1), axis=1), header=header[1:])
    return replace(table, header=header)


def _shared(table: Table, first: int, second: int) -> float:
    return ids.overlap(*(ids.factorize(table.cells[at].iloc[:20_000])[1] for at in (first, second)))


def _is_contact_list(table: Table, options: Options) -> bool:
    """`time i j`, perhaps followed by both classes."""
    if options.weight is not None or table.width not in (3, 5) or len(table.cells) < 2:
        return False
    if table.header:
        people = all(re.fullmatch(r"(?i)[ij]|(id|person|node|ind)[ _]?[12ij]", name) for name in table.header[1:3])
        return people and table.header[0].casefold() in ("t", "time", "timestamp")
    times = pd.to_numeric(table.cells[0].iloc[:20_000], errors="coerce")
    if times.isna().any() or not times.is_monotonic_increasing or _shared(table, 0, 1) >= _shared(table, 1, 2) / 2:
        return False
    return bool(table.width == 5 or times.iloc[0] > 1e8 or table.cells[[1, 2]].iloc[:20_000].duplicated().any())


def _endpoints(table: Table, options: Options, contacts: bool) -> tuple[int, int]:
    found: list[int | None] = []
    for role, given in (("source", options.source), ("target", options.target)):
        candidates = [table.find(given, role)] if given is not None else named(table.header or [], role)
        if len(candidates) > 1:
            raise InputError(
                f"{table.name}: {listing(map(table.label, candidates))} could each be the {role}. Set `{role}`."
            )
        found.append(candidates[0] if candidates else None)
    if options.by == "class" and not (contacts and table.width == 5):
        raise InputError(f"{table.name} is not `time i j class_i class_j`; name the classes with `source` and `target`")
    if contacts and options.source is None and options.target is None:
        return (3, 4) if options.by == "class" else (1, 2)
    source, target = found
    if source is not None and target is not None and source != target:
        return source, target

    weight = _named_weight(table, options)
    free = [at for at in range(table.width) if at != weight]
    if weight is None and table.width == 3:
        numeric = [at for at in free if table.numeric_share(at) > 0.5]
        if len(numeric) == 1 or (numeric[-1:] == [2] and _shared(table, 0, 1) >= _shared(table, 1, 2) / 2):
            free.remove(numeric[-1])
    if len(free) != 2 or not {source, target} <= {*free, None} or (source is not None and source == target):
        raise _unclear(table)
    source, target = free[::-1] if source == free[1] or target == free[0] else free
    table.note(f"took {table.label(source)} as the source and {table.label(target)} as the target")
    return source, target


def _unclear(table: Table) -> InputError:
    remedy = "`source` and `target` (and `weight`) to names or to positions from 1"
    if table.width > 20:
        return InputError(
            f"{table.name} has {len(table.cells):,} rows of {table.width} cells: it is not a square matrix, and no "
            "header names a source and a target. Cut a report, with its header rows, totals and margins of error, "
            f"down to one plain table. For a list of edges, set {remedy}."
        )
    columns = listing(table.header or table.row(0), 10)
    return InputError(f"{table.name}: cannot tell which of {columns} are the source and the target. Set {remedy}.")


def _named_weight(table: Table, options: Options) -> int | None:
    if options.weight is not None:
        return table.find(options.weight, "weight")
    folded = [name.casefold() for name in table.header or []]
    found = [folded.index(name) for name in _WEIGHTS.split() if name in folded]
    return found[0] if len(found) == 1 or (found and folded[found[0]] in ("beta", "weight")) else None


def _without_totals(table: Table, source: int, target: int) -> Table:
    columns = [table.cells[at] for at in (source, target)]
    names = [[each for each in column.unique().tolist() if str(each).casefold() in ids.TOTALS] for column in columns]
    extra = (columns[0].isin(names[0]) | columns[1].isin(names[1])).to_numpy(bool)
    if table.header and not pd.api.types.is_numeric_dtype(columns[0]):
        extra = extra | ((columns[0] == table.header[source]) & (columns[1] == table.header[target])).to_numpy(bool)
    if extra.any():
        table.note(
            f"left out {counted(extra.sum(), 'row')} of totals or repeated headers: {listing(table.cells.index[extra])}"
        )
    return table.keep(~extra) if extra.any() else table


def _read_layers(table: Table, options: Options, edges: Edges, free: list[int], contacts: bool) -> None:
    weight = _named_weight(table, options)
    if weight is None and not table.header and table.width == 3 and not contacts:
        weight = free[0]
    if weight is not None and weight not in free:
        raise InputError(f"{table.name}: {table.label(weight)} cannot be both an id and the weight")
    listed = [] if contacts or not table.header else free
    numeric = [
        at for at in listed if table.numeric_share(at) > 0.5 or not len(table.cells) or table.label(at) == "alpha"
    ]
    if (
        weight is None
        and table.width == 3
        and listed
        and not numeric
        and not re.fullmatch(_NOT_WEIGHTS, table.label(free[0]))
    ):
        table.note(f"ignored {table.label(free[0])}, which does not hold numbers")
    for at in dict.fromkeys(([] if weight is None else [weight]) + numeric):
        name = table.label(at) if table.header else "weight"
        name = name.casefold() if name.casefold() in ("beta", "alpha", "weight") else name
        if name in edges.values:
            raise InputError(f"{table.name} has two columns named {name!r}. Rename one.")
        try:
            edges.values[name] = _amounts(table, at, options)
        except InputError as error:
            if at == weight:
                raise
            edges.values[name], edges.faults[name] = np.zeros(len(table.cells)), str(error)

    plausible = [name for name in edges.values if not re.fullmatch(_NOT_WEIGHTS, name)]
    if weight is not None or len(plausible) == 1:
        edges.default = next(iter(edges.values)) if weight is not None else plausible[0]
    elif not plausible:
        table.note("no weight column, so each row counts as 1")
        edges.values["weight"], edges.default = np.ones(len(table.cells)), "weight"
    blank = {name: np.isnan(values) for name, values in edges.values.items() if name in (edges.default, *plausible)}
    if blank and (unset := np.logical_and.reduce(list(blank.values()))).any():
        raise InputError(
            f"{table.place(int(unset.argmax()))} has no value of {listing(blank)}. Give one (0 for no edge)."
        )
    if edges.default and (missing := blank[edges.default]).any():
        table.note(f"{edges.default} is empty in {counted(missing.sum(), 'row')}, read as no edge in that layer")


def _amounts(table: Table, column: int, options: Options) -> Array:
    values = read_numbers(table, [column], options.decimal)[:, 0]
    if (bad := (values < 0) | np.isinf(values)).any():
        row = int(bad.argmax())
        raise InputError(f"{table.place(row)}: {table.label(column)} is {values[row]:g}; it must be finite, 0 or more")
    return values
