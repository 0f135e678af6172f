"""Recognising and reading a square matrix, with or without labels."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet.errors import InputError, counted, listing
from patchnet.io import ids
from patchnet.io.edges import Edges
from patchnet.io.numbers import read_numbers
from patchnet.io.options import Options
from patchnet.io.table import MISSING, Table, is_number


def read_matrix(table: Table, start: int, options: Options, like_list: bool) -> Edges | None:
    """The table as a matrix; None if it is not one. With a header `like_list`, only the same labels on both sides
    show that it is."""
    if len(table.cells) - start > 3 * table.width + 40:
        return None
    trial = replace(table, notes=[])
    trial = trial if table.header else trial.from_row(start, header=False)
    if not len(trial.cells):
        return None
    top = trial.header or trial.row(0)
    below = trial.cells if trial.header else trial.cells.iloc[1:]
    side = [ids.spell(cell) for cell in below[0].tolist()]
    height, width = len(below) + 1, trial.width
    corner = top[:-1] if top[0] and not top[-1] else top[1:]  # R writes no name above its row names
    corner = _unmangled(corner, side)
    numeric_top = all(is_number(cell) or cell in MISSING for cell in top) and not trial.header

    if height == width and numeric_top and top[0] and top[-1] and options.header is not True:
        if options.header is None and width > 3 and top[1:] == side and _rising(side):
            raise InputError(f"{table.name}: the first row and column could be labels or values. Set `header`.")
        columns, rows, body = None, None, trial.cells
    elif ids.overlap(corner, side) > 0.5 and len(set(side)) == len(side) and options.header is not False:
        columns, rows, body = corner, side, below.iloc[:, 1:]
    elif height == width and not like_list and top[0] in ("", "Unnamed: 0", "X") and ids.is_count(side):
        columns, rows, body = corner, None, below.iloc[:, 1:]  # the rows have only a saved index
    elif like_list:
        return None
    elif height == width + 1 and options.header is not False and (trial.header or not numeric_top or _are_labels(top)):
        columns, rows, body = top, None, below
    elif width == height + 1 and not trial.header and (not is_number(top[0]) or _are_labels([top[0], *side])):
        columns, rows, body = None, [top[0], *side], trial.cells.iloc[:, 1:]
    elif height == width and options.layout == "matrix":
        raise InputError(
            f"{table.name}: the rows ({listing(side, 3)}) and columns ({listing(corner, 3)}) have other labels"
        )
    else:
        return None
    values = replace(trial, cells=body, header=None)
    shares = [values.numeric_share(at) for at in body.columns[:20] if not body[at].isin(MISSING).all()] or [1.0]
    if (width <= 4 and np.mean(shares) < 0.5 + 0.3 * (width <= 3)) or (rows is None and min(shares) == 0):
        return None  # columns of names belong to a list
    if (
        options.layout is None
        and top[0]
        and (rows is None or numeric_top)
        and _could_be_edges(below if columns else body)
    ):
        raise InputError(f"{table.name} could be a square matrix or a list of edges. Set `layout`.")
    table.notes.extend(trial.notes)
    return _edges(replace(values, notes=table.notes), rows, columns, options)


def _unmangled(labels: list[str], side: list[str]) -> list[str]:
    """Undo R's habit of turning the column 01001 into X01001, and "New York" into New.York."""
    mangled = {re.sub(r"^(?=\d)", "X", re.sub(r"[^\w.]", ".", name)): name for name in side}
    return [name if name in side else mangled.get(name, name) for name in labels]


def _rising(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and bool((np.diff(list(map(float, cells))) > 0).all())


def _are_labels(cells: list[str]) -> bool:
    """Rising whole numbers, as numeric ids are and values seldom are."""
    return _rising(cells) and (len(cells) > 3 or ids.is_count(cells))


def _could_be_edges(cells: pd.DataFrame) -> bool:
    """Whether the first two columns of a small table could be the ends of edges."""
    if not 2 <= len(cells.columns) <= 6:
        return False
    first, second = ([ids.spell(cell) for cell in cells[at].tolist()] for at in (0, 1))
    alike = ids.overlap(first, second) > 0.5 and "0" not in first + second and all(map(str.__ne__, first, second))
    return all(map(str.isdecimal, first + second)) and (len(cells.columns) <= 3 or alike)


def _edges(body: Table, rows: list[str] | None, columns: list[str] | None, options: Options) -> Edges:
    labels = rows or columns or []
    labelled = bool(labels) and not all(re.fullmatch(rf"[XV]{at}", name) for at, name in enumerate(labels, 1))
    if not labelled:
        labels = rows = columns = [str(at) for at in range(1, len(body.cells) + 1)]
    rows, columns = [ids.spell(each) for each in rows or labels], [ids.spell(each) for each in columns or labels]
    for side in (rows, columns):
        if len(repeated := pd.Index(side)[pd.Index(side).duplicated()]) or "" in side:
            raise InputError(f"{body.name}: the matrix has empty or repeated labels: {listing(repeated)}. Mend them.")
    matched = ids.match(columns, rows)
    columns = [matched.get(each, each) for each in columns]
    if matched:
        body.note(ids.describe(matched))

    kept_rows, kept_columns = (
        np.array([options.totals == "keep" or not ids.is_total(each) for each in side]) for side in (rows, columns)
    )
    if not (kept_rows.all() and kept_columns.all()):
        body.note("left out the row and column of totals")
    body = replace(body, cells=body.cells.loc[kept_rows, kept_columns], header=[""] * body.cells.columns[0] + columns)
    codes, every = pd.factorize(
        np.r_[np.array(rows, dtype=object)[kept_rows], np.array(columns, dtype=object)[kept_columns]]
    )
    row_codes, column_codes = codes[: kept_rows.sum()], codes[kept_rows.sum() :]
    if len(every) > min(len(row_codes), len(column_codes)):
        body.note(f"only a row or only a column for {listing(every[np.setxor1d(row_codes, column_codes)])}")

    values = _values(body, row_codes[:, None] == column_codes, options)
    first, second = np.nonzero(values)
    sources, targets = (row_codes[first], column_codes[second])[:: 1 if options.rows == "origins" else -1]
    other = "destinations" if options.rows == "origins" else "origins"
    body.note(
        f"read as a {len(every)} x {len(every)} matrix whose rows are {options.rows}. If they are {other}, set `rows`"
    )
    return Edges(
        body.name, list(every), sources, targets, {"weight": values[first, second]}, "weight", labelled=labelled
    )


def _values(body: Table, diagonal: Array, options: Options) -> Array:
    values = read_numbers(body, list(body.cells.columns), options, lenient=True)
    absent = np.isnan(values)
    unknown = absent & ~diagonal & ~(body.cells.isin(["", "-"]) | body.cells.isna()).to_numpy(bool)
    if (bad := unknown | (values < 0) | np.isinf(values)).any():
        row, column = np.unravel_index(bad.argmax(), bad.shape)
        label, cell = body.label(body.cells.columns[column]), body.cells.iloc[row, column]
        raise InputError(f"{body.place(int(row))}: {label} is {cell}; it must be a finite number, 0 or more")
    if absent.any():
        body.note(
            f"read {counted(absent.sum(), 'empty cell')} as 0. If only one half is given, set `directed` to false"
        )
    return np.nan_to_num(values)
