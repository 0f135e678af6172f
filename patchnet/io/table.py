"""A table of cells from text, a workbook, Parquet or a DataFrame, before anything is made of its columns."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from patchnet.errors import InputError, counted, listing, unknown
from patchnet.io import ids, text
from patchnet.io.options import Column, TableOptions

_NUMBER = re.compile(r"[-+\u2212]?(?:\d[\d.,' \u00a0\u202f\u2009\u2019]*|[.,]\d+)(?:[eE][-+]?\d+)?")
MISSING = ("", "NA", "N/A", "n/a", "na", "NaN", "nan", "NULL", "null", "None", "\\N", "#N/A", "-", ".", "..")
_SPACES = " \t\u00a0\u200b\ufeff"
_SAMPLE = 200


@dataclass(frozen=True)
class Table:
    """Columns are numbered from 0, and rows by their line in the file."""

    name: str
    cells: pd.DataFrame
    notes: list[str]
    header: list[str] | None = None
    delimiter: str = ","
    unit: str = "line"

    @property
    def width(self) -> int:
        return len(self.cells.columns)

    def label(self, column: int) -> str:
        return self.header[column] if self.header and self.header[column] else f"column {column + 1}"

    def place(self, row: int) -> str:
        return f"{self.name}, {self.unit} {self.cells.index[row]}"

    def row(self, row: int) -> list[str]:
        return [str(cell) for cell in self.cells.iloc[row]]

    def sample(self, column: int) -> list[str]:
        """Some of a column's cells, from all along it, as text."""
        values = self.cells[column]
        return [ids.spell(cell) for cell in values.iloc[:: max(1, len(values) // _SAMPLE)].tolist()]

    def option(self, column: int) -> str:
        """How to name a column in an option."""
        return repr(self.header[column]) if self.header and self.header[column] else str(column + 1)

    def note(self, message: str) -> None:
        self.notes.append(f"{self.name}: {message}")

    def find(self, column: Column, option: str) -> int:
        names = self.header or []
        for fold in (str, str.casefold):
            if len(found := [at for at, name in enumerate(names) if fold(name) == fold(str(column))]) == 1:
                return found[0]
        if found:
            raise InputError(f"{self.name} has {len(found)} columns named {column!r}. Give `{option}` a position.")
        if str(column).isdecimal() and 1 <= int(column) <= self.width:
            return int(column) - 1
        if not names:
            raise InputError(f"{self.name} has no header, so `{option}` must be a position from 1 to {self.width}")
        raise unknown(f"{option} column", column, names, self.name)

    def numeric_share(self, column: int, start: int = 0) -> float:
        """The share of a sample of a column's values that look like numbers."""
        values = self.cells[column].iloc[start:]
        if pd.api.types.is_numeric_dtype(values):
            return 1.0
        sample = [cell for cell in values.iloc[:: max(1, len(values) // _SAMPLE)] if cell not in MISSING]
        return sum(map(is_number, sample)) / max(len(sample), 1)

    def from_row(self, row: int, header: bool) -> Table:
        """Drop the rows above `row` as titles, take it as the header or as data, and drop empty columns and notes."""
        if row:
            self.note(f"skipped {counted(row, 'title row')}: {' '.join(filter(None, self.row(0)))[:60]!r}")
        cells = self.cells.iloc[row:]
        while len(cells) > 1 and self.width > 1 and _is_remark([str(cell) for cell in cells.iloc[-1]]):
            self.note(f"skipped the closing remark on {self.unit} {cells.index[-1]}")
            cells = cells.iloc[:-1]
        cells = _without_empty_columns(cells)
        names = [str(cell) for cell in cells.iloc[0]] if header else None
        return replace(self, cells=cells.iloc[int(header) :], header=names)

    def with_row_names(self) -> Table:
        """Move a header that is one name short, as R writes it, unless only some rows are longer than it."""
        longer = (self.cells[self.width - 1] != "").to_numpy(bool)
        if not longer.all():
            raise self.too_long()
        self.note("the header is one name short, so took the first column to be R's row names")
        return replace(self, header=["", *(self.header or [])[:-1]])

    def too_long(self) -> InputError:
        row = int((self.cells[self.width - 1] != "").to_numpy(bool).argmax())
        return InputError(
            f"{self.place(row)} has more fields than the header. Name every column, and quote any number or name "
            f"that holds {self.delimiter!r}."
        )

    def keep(self, rows: Any) -> Table:
        return replace(self, cells=self.cells[rows])


def is_number(cell: Any) -> bool:
    return _NUMBER.fullmatch(str(cell)) is not None


def _is_remark(row: list[str]) -> bool:
    prose = re.match(r"#|\*|\S+:|\S+ \S+ \S|\(\d+ rows?", row[0]) is not None
    return prose and not any(row[1:])


def _without_empty_columns(cells: pd.DataFrame) -> pd.DataFrame:
    used = [at for at in cells if cells[at].iloc[0] != "" or (cells[at] != "").any()]
    return cells[used].set_axis(range(len(used)), axis=1)


def find_start(table: Table, is_header: Callable[[list[str]], bool]) -> tuple[int, bool]:
    """The row where the table begins, below any titles, and whether that row is a header known by its names."""
    rows = [table.row(at) for at in range(min(len(table.cells), 40))]
    filled = [sum(map(bool, row)) for row in rows]
    usual = Counter(filled[::-1]).most_common(1)[0][0]
    for at, row in enumerate(rows):
        if is_header(row) and (filled[at] == usual or not row[0].startswith(("#", "%"))):
            return at, True
        if at and sum(map(is_number, row)) and all(row):  # into the data
            break
    for at, row in enumerate(rows):
        comment = row[0].startswith(("#", "%"))
        if not comment and (
            filled[at] >= usual or (filled[at] > 1 and (filled[at] == usual - 1 or any(map(is_number, row))))
        ):
            if filled[at] < usual and row[0] and not row[-1] and not any(map(is_number, row)) and " " in row[0]:
                continue  # a title that happens to hold the delimiter
            return at, False
    return 0, False


def load(source: Path | pd.DataFrame, options: TableOptions, notes: list[str]) -> Table:
    if isinstance(source, pd.DataFrame):
        return from_frame(source, "the DataFrame", notes)
    data = text.read_bytes(source)
    if data.startswith(b"PAR1"):
        return _from_parquet(data, str(source), notes)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        table = _from_workbook(data, str(source), options, notes)
    else:
        table = _from_text(text.decode(data, source, options.encoding, notes), str(source), options, notes)
    cells = table.cells.iloc[options.skip :] if table.unit == "row" else table.cells
    cells = pd.DataFrame({at: _trimmed(cells[at]) for at in cells})
    maybe = cells[cells[0] == ""] if len(cells.columns) else cells
    cells = cells.drop(maybe.index[(maybe == "").all(axis=1)])
    if cells.empty:
        raise InputError(f"{source} is empty")
    return replace(table, cells=_without_empty_columns(cells))


def _trimmed(column: pd.Series) -> pd.Series:
    column = column.fillna("").str.strip(_SPACES)
    if column.str.startswith(("'", '="')).any():  # two ways of telling a spreadsheet that a cell is text
        column = column.str.replace(r"^'('*[-=+@])", r"\1", regex=True).str.replace(r'^="(.*)"$', r"\1", regex=True)
    return column


def from_frame(frame: pd.DataFrame, name: str, notes: list[str]) -> Table:
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        labels = [each or "" for each in frame.index.names]
        frame = pd.concat(
            [frame.index.to_frame(index=False).set_axis(labels, axis=1), frame.reset_index(drop=True)], axis=1
        )
    columns = {}
    for at in range(len(frame.columns)):
        values = frame.iloc[:, at]
        typed = pd.api.types.is_numeric_dtype(values)
        columns[at] = values if typed else values.astype(object).map(_cell).astype("string[pyarrow]")
    cells = pd.DataFrame(columns).set_axis(range(1, len(frame) + 1))
    return Table(name, cells, notes, [str(each).strip() for each in frame.columns], unit="row")


def _cell(value: Any) -> str:
    if isinstance(value, float) and np.isfinite(value):
        # The extra zero keeps a true number such as 1.234 from looking like a thousands separator.
        return str(int(value)) if value.is_integer() else re.sub(r"(\.\d{3})$", r"\g<1>0", repr(float(value)))
    return "" if value is None or value is pd.NA or value != value else str(value).strip(_SPACES)


def _from_parquet(data: bytes, name: str, notes: list[str]) -> Table:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        parts = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        text.check_size(name, sum(part.total_byte_size for part in parts), file.metadata.num_rows)
        return from_frame(file.read().to_pandas(), name, notes)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name} is not a readable Parquet file: {error}") from None


def _from_workbook(data: bytes, name: str, options: TableOptions, notes: list[str]) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets, wanted = book.sheet_names, options.sheet
        if wanted is None:
            tables = [each for each in sheets if len(sheets) > 10 or _holds_table(book.get_sheet_by_name(each))]
            if len(tables) == 1 < len(sheets):
                notes.append(f"{name}: read the sheet {tables[0]!r}, the only one with a table")
            if len(sheets := tables or sheets) > 1:
                raise InputError(f"{name} has {len(sheets)} sheets: {listing(sheets, 8)}. Choose one with `sheet`.")
        elif named := [each for each in sheets if each.casefold() == str(wanted).casefold()]:
            sheets = named
        elif str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
            sheets = [sheets[int(wanted) - 1]]
        else:
            raise unknown("sheet", wanted, sheets, name)
        rows = book.get_sheet_by_name(sheets[0]).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(f"{name} is not a readable workbook ({error}). Unpack it, or save it as CSV.") from None
    cells = pd.DataFrame(
        [[_cell(value) for value in row] for row in rows], range(1, len(rows) + 1), dtype="string[pyarrow]"
    )
    return Table(name, cells, notes, unit="row")


def _holds_table(sheet: Any) -> bool:
    return bool(sheet.height > 1 and sheet.width > 1)


def _from_text(content: str, name: str, options: TableOptions, notes: list[str]) -> Table:
    text.check_size(name, rows=content.count("\n"))
    skip, delimiter = options.skip, {"\\t": "\t"}.get(options.delimiter or "", options.delimiter)
    if declared := re.match(r'"?sep=(.)"?\n', content):
        skip, delimiter = max(skip, 1), delimiter or declared[1]
    content = content.split("\n", skip)[-1] if skip else content
    lines = [line for line in content[:3_000_000].split("\n", 5 * _SAMPLE)[: 5 * _SAMPLE] if line.strip()]
    lines = lines[:-1] if len(content) > 3_000_000 and len(lines) > 1 else lines
    if not lines:
        raise InputError(f"{name} is empty")
    if lines[-1].endswith("}") and "{" in lines[-1] and not lines[0].startswith(("{", "[")):  # as networkx writes
        plain = re.sub(r"(?m) \{(?:'\w+': ([-+.\deE]+))?\}$", lambda found: f" {found[1] or 1}", content)
        if plain != content:
            return _from_text("\n" * skip + plain, name, options, notes)
    delimiter = delimiter or _delimiter(lines[:_SAMPLE])
    if delimiter == " " and lines[0].startswith(("#", "%")):  # the mark before a header is not a column
        content = re.sub(r"(?m)^([#%])[ \t]+", r"\1", content)
    width = max(_widths(lines, delimiter))
    try:
        cells = pd.read_csv(
            io.StringIO(content), sep=r"\s+" if delimiter == " " else delimiter, header=None, names=range(width),
            index_col=False, dtype="string[pyarrow]", na_filter=False, skip_blank_lines=False,
            skipinitialspace=delimiter != "\t", low_memory=False,
        )  # fmt: skip
    except (pd.errors.ParserError, ValueError) as error:
        detail = str(error).strip().rpartition("error: ")[2]
        raise InputError(f"{name} is not a regular table: {detail}. Check quotes there, or set `delimiter`.") from None
    return Table(name, cells.set_axis(range(skip + 1, skip + len(cells) + 1)), notes, delimiter=delimiter)


def _widths(lines: list[str], delimiter: str) -> list[int]:
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))
    lines = [" ".join(line.split()) for line in lines] if delimiter == " " else lines
    return [len(row) for row in csv.reader(lines, delimiter=delimiter[0], skipinitialspace=True)]


def _delimiter(lines: list[str]) -> str:
    """The first candidate that splits about as many lines as any into the same number of fields."""
    lines = [line for line in lines if not line.startswith(("#", "%"))] or lines
    scores = {}
    for candidate in "\t;|, ":
        split = Counter(width for width in _widths(lines, candidate) if width > 1)
        # Spaces occur inside names and titles, so they separate only where nothing else does.
        scores[candidate] = max(split.values(), default=0) * (0.5 if candidate == " " else 1)
    best = max(scores.values())
    if best < len(lines) / 4 or lines[0].strip().strip('"').casefold() == "id":
        return ","
    return next(candidate for candidate, score in scores.items() if score >= 0.8 * best)
