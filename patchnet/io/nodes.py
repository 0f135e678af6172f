"""Reading the groups' attributes and shapes."""

import fnmatch
import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from patchnet.errors import InputError, counted, listing
from patchnet.io import ids, text
from patchnet.io.numbers import read_numbers
from patchnet.io.options import Options
from patchnet.io.table import MISSING, Table, find_start, from_frame, is_number, load

GEOGRAPHIC = (".geojson", ".json", ".gpkg", ".shp")
_NAMES = {
    "population": r"(total[ _]?)?pop(ulation)?([ _]?(size|total|est|\d{2,4}))?|inhabitants|residents|einwohner",
    "lon": r"lon|long|lng|longitude",
    "lat": r"lat|latitude",
}
_ID = r"(?i)id|geoid|fips|code|iata|node|group|name|.*[ _](id|code)"
_AGE_BAND = r"(?i)((age|pop)[ _.]?)?\d{1,2}([ _]?(-|_|to)[ _]?\d{1,3}|[ _]?(\+|plus))|age[ _.]?\d{1,3}"


@dataclass
class Nodes:
    name: str
    table: pd.DataFrame
    """Indexed by id. Shapes are in the column `geometry`."""
    faults: dict[str, str]
    crs: Any = None


def read_nodes(source: Path | pd.DataFrame, options: Options, known: Sequence[str], notes: list[str]) -> Nodes:
    """`known` holds the ids seen so far, which show which column to join on."""
    frame, shapes = source, None
    if isinstance(source, Path) and (text.suffix(source) in GEOGRAPHIC or _is_zipped_shapefile(source)):
        frame = read_geographic(source, options, notes)
    if isinstance(frame, pd.DataFrame):
        if getattr(frame, "active_geometry_name", None):
            frame, shapes = pd.DataFrame(frame.drop(columns=frame.geometry.name)), frame.geometry
        table = from_frame(frame, str(source) if isinstance(source, Path) else "the node table", notes)
    else:
        table = _with_header(load(frame, options, notes), options, known)
    if not len(table.cells):
        raise InputError(f"{table.name} lists no groups")

    column = _id_column(table, options, known)
    codes, names = ids.factorize(table.cells[column]) if column is not None else (table.cells.index - 1, None)
    index = pd.Index(np.array(names or [str(at) for at in range(len(codes))], dtype=object)[codes], name="id")
    keep = _usable_rows(table, index, list(index) if options.totals == "keep" else known)
    table, index = table.keep(keep), index[keep]
    columns, faults = _columns(table, options, column)
    result = Nodes(table.name, pd.DataFrame(columns, index), faults)
    if shapes is not None:
        result.table["geometry"], result.crs = shapes.to_numpy()[keep], shapes.crs
    return with_text_shapes(result) if shapes is None else result


def with_text_shapes(nodes: Nodes) -> Nodes:
    """Turn a column `geometry` of WKT, in degrees unless it starts with SRID=...;, into shapes."""
    if "geometry" not in nodes.table:
        return nodes
    import shapely

    parts = nodes.table["geometry"].astype("string").str.extract(r"(?s)^(?:SRID=(\d+);)?(.+)$")
    try:
        shapes = shapely.from_wkt(parts[1].to_numpy(object, na_value=None))
    except shapely.errors.GEOSException as error:
        raise InputError(f"{nodes.name}: the column geometry must hold WKT ({error})") from None
    return replace(nodes, table=nodes.table.assign(geometry=shapes), crs=int(next(iter(parts[0].dropna()), 4326)))


def _is_zipped_shapefile(path: Path) -> bool:
    import zipfile

    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        text.check_size(path, sum(each.file_size for each in archive.infolist()))
        return any(name.lower().endswith(".shp") for name in archive.namelist())


def read_geographic(path: Path, options: Options, notes: list[str], layer: str | None = None) -> pd.DataFrame:
    import pyogrio

    json, source = text.suffix(path) in (".geojson", ".json"), path
    if json or not path.is_file():
        source = io.BytesIO(text.decode(text.read_bytes(path), path, options.encoding, notes).encode())  # type: ignore[assignment]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            if text.suffix(path) == ".gpkg" and (layer := layer or options.sheet) is None:  # type: ignore[assignment]
                layers = [name for name, _ in pyogrio.list_layers(path)]
                if len(layers) > 1 and "nodes" not in layers:
                    raise InputError(f"{path} has the layers {listing(layers)}. Choose one with `sheet`.")
                layer = "nodes" if "nodes" in layers else None
            encoding = {"encoding": options.encoding} if text.suffix(path) == ".shp" else {}
            frame = pyogrio.read_dataframe(source, layer=layer, fid_as_index=json, on_invalid="fix", **encoding)
    except (RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        detail = "it is not valid GeoJSON" if json else str(error).split(";")[0]
        raise InputError(f"cannot read {path}: {detail}") from None
    # GDAL keeps a feature's id as a column if it is text, and as the row's number if it is a whole number.
    return frame.rename_axis("fid").reset_index() if json and "id" not in frame else frame.reset_index(drop=True)


def _with_header(table: Table, options: Options, known: Sequence[str]) -> Table:
    if table.header:
        return table
    wanted = "|".join([*_NAMES.values(), "id", *([re.escape(options.id)] if isinstance(options.id, str) else [])])

    def is_header(row: list[str]) -> bool:
        return any(re.fullmatch(wanted, cell.casefold()) and not cell.isdecimal() for cell in row) and (
            table.width == 1 or sum(map(bool, row)) > 1
        )

    start, header = find_start(table, is_header)
    if options.header is not None:
        header = options.header
    elif not header:
        first = table.row(start)
        numeric = [at for at in range(table.width) if table.numeric_share(at, start + 1) > 0.9]
        header = any(not is_number(first[at]) for at in numeric) if numeric else not {*first} & {*known}
    table = table.from_row(start, header)
    if table.header and table.header[0] and not table.header[-1]:
        longer = (table.cells[table.width - 1] != "").to_numpy(bool)
        if not longer.all() or (re.fullmatch(_ID, table.header[0]) and not table.cells[0].str.isdecimal().all()):
            raise InputError(
                f"{table.place(int(longer.argmax()))} has more fields than the header. Name every column, and quote "
                f"any number or name that holds {table.delimiter!r}."
            )
        table.note("the header is one name short, so took the first column to be R's row names")
        table = replace(table, header=["", *table.header[:-1]])
    return table


def _id_column(table: Table, options: Options, known: Sequence[str]) -> int | None:
    if options.id is not None:
        return table.find(options.id, "id")
    if not table.width:
        return None
    labels, wanted = [table.label(at) for at in range(table.width)], set(map(ids.key, known))
    usual = sorted(
        (at for at in range(table.width) if re.fullmatch(_ID, labels[at])), key=lambda at: labels[at].casefold() != "id"
    )

    def hits(at: int) -> int:
        return len(wanted.intersection(map(ids.key, ids.factorize(table.cells[at])[1])))

    if usual and labels[usual[0]].casefold() == "id" and hits(usual[0]) >= min(len(wanted), len(table.cells)) / 2:
        return usual[0]
    scores = [hits(at) for at in range(table.width)] if wanted else [0]
    if not max(scores):
        return (usual or [0])[0]
    best = [at for at, score in enumerate(scores) if score == max(scores)]
    best = [at for at in best if at in usual] or best
    if len({tuple(map(ids.key, ids.factorize(table.cells[at])[1])) for at in best}) > 1:
        raise InputError(f"{table.name}: {listing(labels[at] for at in best)} could each be the id. Set `id`.")
    table.note(f"joined on {labels[best[0]]}")
    return best[0]


def _usable_rows(table: Table, index: pd.Index, known: Sequence[str]) -> Any:
    nameless = index.isin(["", "\\N"])
    if nameless.any():
        table.note(f"left out {counted(nameless.sum(), 'row')} with no id: {listing(table.cells.index[nameless], 3)}")
    totals = index.str.casefold().isin(ids.TOTALS) & ~index.isin(known)
    if totals.any():
        table.note(f"left out the row {index[totals][0]!r}")
    keep = ~nameless & ~totals
    if (repeated := index.duplicated() & keep).any():
        copies = table.cells.duplicated().to_numpy() & (table.width > 1 or table.unit == "line")
        if (repeated & ~copies).any():
            row = int((repeated & ~copies).argmax())
            raise InputError(
                f"{table.place(row)}: the id {index[row]!r} appears again. Give each group one row, or set `id`."
            )
        table.note(f"left out {counted(repeated.sum(), 'row')} that only repeat another")
    return keep & ~repeated


def _columns(table: Table, options: Options, id_column: int | None) -> tuple[dict[str, Any], dict[str, str]]:
    free = [at for at in range(table.width) if at != id_column]
    roles = {role: _role(table, role, getattr(options, role), free) for role in _NAMES}
    columns: dict[str, Any] = {}
    faults = {}
    for at in free:
        role = next((role for role, found in roles.items() if found == [at]), None)
        name, cells = role or table.label(at), table.cells[at]
        if not role and (name in ("fid", "Unnamed: 0") or (table.header and not table.header[at])):
            continue
        name = f"{name} (column {at + 1})" if not role and name in _NAMES and roles[name] else name
        if name in columns:
            raise InputError(f"{table.name} has two columns named {name!r}. Rename one.")
        typed = pd.api.types.is_numeric_dtype(cells)
        columns[name] = cells.to_numpy() if typed else cells.where(cells != "").to_numpy(object, na_value=None)
        quantity = role or any(at in found for found in roles.values())
        codes = not typed and (
            cells.str.fullmatch(r"0\d+").any() or (table.unit == "row" and not cells.isin(MISSING).any())
        )
        if not typed and (quantity or (table.numeric_share(at) > 0.5 and not codes)):
            try:
                columns[name] = read_numbers(table, [at], options.decimal, lenient=True)[:, 0]
            except InputError as error:
                if quantity:
                    raise
                faults[name] = str(error)
    if len(roles["population"]) > 1:
        parts = [table.label(at) for at in roles["population"]]
        columns["population"] = np.sum([columns[name] for name in parts], axis=0)
        table.note(f"population is the sum of {listing(parts, 3)}")
    return columns, faults


def _role(table: Table, role: str, given: Any, free: list[int]) -> list[int]:
    """The columns that hold population, lon or lat."""
    if isinstance(given, str) and (matching := [at for at in free if fnmatch.fnmatch(table.label(at), given)]):
        return matching
    if given is not None:
        return [table.find(each, role) for each in (given if isinstance(given, list) else [given])]
    found = [at for at in free if table.label(at).casefold() == role]
    found = found or [at for at in free if re.fullmatch(_NAMES[role], table.label(at).casefold())]
    if len(found) > 1:
        table.note(f"{listing(map(table.label, found))} could each be the {role}, so none is. Choose with `{role}`")
        return []
    if not found and role == "population":
        bands = [at for at in free if re.fullmatch(_AGE_BAND, table.label(at))]
        found = bands if len(bands) > 1 else free if not table.header and table.width == 2 else []
    if len(found) == 1 and table.label(found[0]).casefold() not in (role, "latitude", "longitude"):
        table.note(f"took {table.label(found[0])} as the {role}")
    return found
