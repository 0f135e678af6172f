"""Edges as a file gives them, and reading them from a table with one row for each."""

import re
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.errors import InputError, counted, listing
from patchnet.io import columns, ids
from patchnet.io.numbers import read_numbers
from patchnet.io.options import Options, Saved
from patchnet.io.table import MISSING, Table, is_number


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
    saved: bool = False
    """Whether the file says that `write_network` wrote it."""

    def both_ways(self, loops: bool = False, rows: Array | bool = True) -> "Edges":
        back = ((self.sources != self.targets) | loops) & rows
        sources, targets = np.r_[self.sources, self.targets[back]], np.r_[self.targets, self.sources[back]]
        values = {name: np.r_[each, each[back]] for name, each in self.values.items()}
        return replace(self, sources=sources, targets=targets, values=values)


def is_header(row: list[str], options: Options) -> bool:
    folded = [cell.casefold() for cell in row]
    given = [each for each in (options.source, options.target) if isinstance(each, str) and not each.isdecimal()]
    if given:
        return all(each.casefold() in folded for each in given)
    (source, sure), (target, surely) = (columns.endpoint(row, role) for role in ("source", "target"))
    return bool(source and target) and source != target and ((sure and surely) or not any(map(is_number, row)))


def with_header(table: Table, start: int, known: bool, options: Options) -> Table:
    """Decide whether the first row of an edge list is a header."""
    if known or options.header is not None:
        return table.from_row(start, known if options.header is None else options.header)
    first = table.row(start)
    numeric = [at for at in range(table.width) if table.numeric_share(at, start + 1) > 0.9]
    if first == [str(at) for at in range(table.width)] and numeric and 0 not in numeric:  # pandas without names
        table.note("ignored the first row, which only numbers the columns")
        return replace(table.from_row(start, True), header=None)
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
    table = _without_totals(table, source, target) if options.totals != "keep" else table
    (starts, names), (ends, others) = (ids.factorize(table.cells[at]) for at in (source, target))
    for codes, distinct, at in ((starts, names, source), (ends, others, target)):
        for empty in {*ids.BLANK} & set(distinct):
            row = int((codes == distinct.index(empty)).argmax())
            raise InputError(f"{table.place(row)}: {table.label(at)} is empty. Give the id, or remove the row.")

    spellings = {} if isinstance(options, Saved) else ids.match(others, names)
    matched = {old: new for old, new in spellings.items() if ids.key(old).isdecimal()}
    if matched:
        table.note(ids.describe(matched))
    codes, every = pd.factorize(np.array([*names, *(matched.get(each, each) for each in others)], dtype=object))
    edges = Edges(table.name, list(every), codes[starts], codes[len(names) :][ends], {})
    _read_layers(table, options, edges, [at for at in range(table.width) if at not in (source, target)], contacts)
    if contacts and options.directed is None:
        table.note("read as timed contacts: each row is one contact for both sides. For one way, set `directed`")
        return edges.both_ways(loops=True)
    kinds = [at for at, name in enumerate(table.header or []) if name.casefold() == "type"]  # Gephi's column
    both = table.cells[kinds].isin(["Undirected", "undirected"]).any(axis=1).to_numpy(bool)
    if both.any() and options.directed is None:
        table.note(f"{counted(both.sum(), 'row')} of the type Undirected, each of which goes both ways")
        return edges.both_ways(rows=both)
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
    if re.fullmatch(r"|Unnamed: 0|\.\.\.1|X|index", header[0]) and (counts or is_header(header, Options())):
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
    pairs = table.cells[[1, 2]].iloc[:20_000]
    repeats = pairs.duplicated().any() and (pairs[1] != pairs[2]).all() and _shared(table, 0, 1) < 0.15
    return bool(table.width == 5 or times.iloc[0] > 1e8 or repeats)


def _endpoints(table: Table, options: Options, contacts: bool) -> tuple[int, int]:
    found: list[int | None] = []
    doubted = False
    for role, given in (("source", options.source), ("target", options.target)):
        candidates, sure = columns.endpoint(table.header or [], role)
        if given is not None:
            candidates, sure = [table.find(given, role)], True
        candidates = [at for at in candidates if sure or _holds_ids(table, at)]
        doubted |= not sure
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
    if source is None or target is None or source == target:
        (source, target), doubted = _by_elimination(table, options, source, target), True
    if doubted:
        table.note(f"took {table.label(source)} as the source and {table.label(target)} as the target")
    return source, target


def _by_elimination(table: Table, options: Options, source: int | None, target: int | None) -> tuple[int, int]:
    """The two columns that are not the weight, in the order that any known one gives them."""
    weight = _named_weight(table, options)
    free = [at for at in range(table.width) if at != weight]
    if weight is None and table.width == 3:
        numeric = [at for at in free if table.numeric_share(at) > 0.5]
        if len(numeric) == 1 or (numeric[-1:] == [2] and _shared(table, 0, 1) >= _shared(table, 1, 2) / 2):
            free.remove(numeric[-1])
    if len(free) != 2 or not {source, target} <= {*free, None} or (source is not None and source == target):
        raise _unclear(table)
    first, second = free
    return (second, first) if source == second or target == first else (first, second)


def _holds_ids(table: Table, column: int) -> bool:
    """Whether a column with a doubtful name, such as `home`, can hold ids and not a count or a time."""
    sample = ids.factorize(table.cells[column].iloc[:2000])[1]
    if any(re.fullmatch(r"\d+[.,]\d+|.*\d:\d\d.*", each) for each in sample):
        return False
    texts = [at for at in range(min(table.width, 20)) if table.numeric_share(at) < 0.5]
    texts = [
        at for at in texts if not any(columns.endpoint([table.label(at)], role)[0] for role in ("source", "target"))
    ]
    return table.numeric_share(column) < 0.5 or not any(_shared(table, *pair) > 0.3 for pair in combinations(texts, 2))


def _unclear(table: Table) -> InputError:
    remedy = "`source` and `target` (and `weight`) to names or to positions from 1"
    if table.width > 20:
        return InputError(
            f"{table.name} has {len(table.cells):,} rows of {table.width} cells: it is not a square matrix, and no "
            "header names a source and a target. Cut a report, with its header rows, totals and margins of error, "
            f"down to one plain table. For a list of edges, set {remedy}."
        )
    names = listing(table.header or table.row(0), 10)
    return InputError(f"{table.name}: cannot tell which of {names} are the source and the target. Set {remedy}.")


def _named_weight(table: Table, options: Options) -> int | None:
    return columns.weight(table.header or []) if options.weight is None else table.find(options.weight, "weight")


def _without_totals(table: Table, source: int, target: int) -> Table:
    def totals(at: int) -> Array:
        names = [each for each in table.cells[at].unique().tolist() if ids.is_total(each)]
        return table.cells[at].isin(names).to_numpy(bool)

    extra, ends = totals(source) | totals(target), table.cells[[source, target]]
    if table.header and not pd.api.types.is_numeric_dtype(ends[source]):
        extra = extra | (ends == [table.header[source], table.header[target]]).all(axis=1).to_numpy(bool)
    for at in (at for at in range(table.width) if at not in (source, target) and table.numeric_share(at) < 0.5):
        if (sums := totals(at) & ~extra).any() and len(ends[sums].drop_duplicates().merge(ends[~sums])):
            raise InputError(
                f"{table.place(int(sums.argmax()))} is a total over {table.label(at)}, and other rows are its parts. "
                "Keep only the one or the others; to add them all the same, set `totals` to 'keep'."
            )
    if extra.any():
        lines = listing(table.cells.index[extra])
        table.note(f"left out {counted(extra.sum(), 'row')} of totals or repeated headers: {lines}")
    return table.keep(~extra) if extra.any() else table


def _read_layers(table: Table, options: Options, edges: Edges, free: list[int], contacts: bool) -> None:
    weight, saved = _named_weight(table, options), isinstance(options, Saved)
    if weight is None and not table.header and table.width == 3 and not contacts:
        weight = free[0]
    if weight is not None and weight not in free:
        raise InputError(f"{table.name}: {table.label(weight)} cannot be both an id and the weight")
    listed = [] if contacts or not table.header else free
    # A column that is mostly suppressed counts is still a layer, so that using it names the cell at fault.
    numeric = [
        at for at in listed if table.numeric_share(at) > 0.1 or not len(table.cells) or table.label(at) == "alpha"
    ]
    numeric = [at for at in listed if at in numeric or (saved and (table.cells[at] == "").all())]
    if weight is None and len(listed) == 1 and not numeric and columns.could_be_weight(table.label(free[0])):
        table.note(f"ignored {table.label(free[0])}, which does not hold numbers")
    for at in dict.fromkeys(([] if weight is None else [weight]) + numeric):
        name = table.label(at) if table.header else "weight"
        name = name.casefold() if name.casefold() in ("beta", "alpha", "weight") and not saved else name
        if name in edges.values:
            raise InputError(f"{table.name} has two columns named {name!r}. Rename one.")
        try:
            edges.values[name] = _amounts(table, at, options)
        except InputError as error:
            if at == weight:
                raise
            edges.values[name], edges.faults[name] = np.zeros(len(table.cells)), str(error)

    plausible = [name for name in edges.values if saved or columns.could_be_weight(name)]
    if weight is not None or len(plausible) == 1:
        edges.default = next(iter(edges.values)) if weight is not None else plausible[0]
        if weight is None and not saved:
            table.note(f"took {edges.default} as the weight")
    elif not plausible and (len(table.cells) or not saved):
        table.note("no weight column, so each row counts as 1")
        edges.values["weight"], edges.default = np.ones(len(table.cells)), "weight"
    blank = {name: np.isnan(values) for name, values in edges.values.items() if name in (edges.default, *plausible)}
    if blank and (unset := np.logical_and.reduce(list(blank.values()))).any():
        raise InputError(
            f"{table.place(int(unset.argmax()))} has no value of {listing(blank)}. Give one (0 for no edge)."
        )
    if edges.default and not saved and (missing := blank[edges.default]).any():
        table.note(f"{edges.default} is empty in {counted(missing.sum(), 'row')}, read as no edge in that layer")


def _amounts(table: Table, column: int, options: Options) -> Array:
    values = read_numbers(table, [column], options)[:, 0]
    if (bad := (values < 0) | np.isinf(values)).any():
        row = int(bad.argmax())
        raise InputError(f"{table.place(row)}: {table.label(column)} is {values[row]:g}; it must be finite, 0 or more")
    return values
