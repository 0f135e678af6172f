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
from patchnet.io import columns, ids, text
from patchnet.io.numbers import read_numbers
from patchnet.io.options import Options, Saved
from patchnet.io.table import MISSING, Table, find_start, from_frame, is_number, load

GEOGRAPHIC = (".geojson", ".json", ".gpkg", ".shp")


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
    values, faults = _columns(table, options, column)
    result = Nodes(table.name, pd.DataFrame(values, index), faults)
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
    degrees = not (np.abs(shapely.bounds(shapes)) > 360).any()
    crs = next(map(int, parts[0].dropna()), 4326 if degrees else None)
    return replace(nodes, table=nodes.table.assign(geometry=shapes), crs=crs)


def of_graph(name: str, attributes: pd.DataFrame, options: Options, notes: list[str]) -> Nodes:
    """The attributes that a graph file holds itself, with population and location found as in a table."""
    table = Table(name, attributes.set_axis(range(attributes.shape[1]), axis=1), notes, [*map(str, attributes)])
    for role in columns.ROLES:
        if len(found := _role(table, role, options, list(range(table.width)))) == 1 and role not in attributes:
            attributes = attributes.rename(columns={attributes.columns[found[0]]: role})
        elif len(found) > 1:
            attributes = attributes.assign(**{role: table.cells[found].apply(pd.to_numeric).sum(axis=1, skipna=False)})
    return with_text_shapes(Nodes(name, attributes, {}))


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
    given = {each.casefold() for each in (options.id, options.population) if isinstance(each, str) and len(each) > 2}
    wanted, seen = "|".join([*columns.ROLES.values(), columns.ID]), set(known)

    def is_header(row: list[str]) -> bool:
        named = any(cell.casefold() in given or columns.matches(wanted, cell) for cell in row)
        only_years = all(re.fullmatch(r"(19|20)\d\d", cell) for cell in row if is_number(cell))
        return named and only_years and not seen.intersection(row) and (table.width == 1 or sum(map(bool, row)) > 1)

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
        if not longer.all() or (
            columns.matches(columns.ID, table.header[0]) and not table.cells[0].str.isdecimal().all()
        ):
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
    usual = [at for at, label in enumerate(labels) if columns.matches(columns.ID, label)]
    usual.sort(key=lambda at: labels[at].casefold() != "id")
    own = usual[0] if usual and labels[usual[0]].casefold() == "id" else None

    def keys_of(at: int) -> list[str]:
        return list(map(ids.key, ids.factorize(table.cells[at])[1]))

    if own is not None and wanted <= {*(found := keys_of(own))} and not ids.is_count(found):
        return own  # no other column can fit better, so none need be read
    keys = [keys_of(at) for at in range(table.width if wanted else 0)]
    scores = {at: len(wanted.intersection(each)) for at, each in enumerate(keys)}
    if not any(scores.values()):
        return (usual or [0])[0]
    counting = {at for at in scores if ids.is_count(keys[at])}
    if any(scores[at] for at in usual):  # a saved index is no rival to a column that is named as an id
        scores = {
            at: score for at, score in scores.items() if at not in counting or not table.header or table.header[at]
        }
    best = [at for at, score in scores.items() if score == max(scores.values())]
    if own is not None and scores[own] and (own not in counting or not {*best} & {*usual} - {own}):
        # A column named id gives way only to a real rival: one that is named as an id too, or fits better.
        rivals = [at for at in best if len(keys[at]) == len(table.cells) and table.label(at).casefold() != "population"]
        if own in best or not rivals:
            return own
    best = [at for at in best if at in usual] or best
    if len({tuple(keys[at]) for at in best}) > 1:
        raise InputError(f"{table.name}: {listing(labels[at] for at in best)} could each be the id. Set `id`.")
    table.note(f"joined on {labels[best[0]]}")
    return best[0]


def _usable_rows(table: Table, index: pd.Index, known: Sequence[str]) -> Any:
    nameless = index.isin(ids.BLANK)
    if nameless.any():
        table.note(f"left out {counted(nameless.sum(), 'row')} with no id: {listing(table.cells.index[nameless], 3)}")
    totals = index.map(ids.is_total).to_numpy(bool) & ~index.isin(known)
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
    roles, saved = {role: _role(table, role, options, free) for role in columns.ROLES}, isinstance(options, Saved)
    values: dict[str, Any] = {}
    faults = {}
    for at in free:
        role = next((role for role, found in roles.items() if found == [at]), None)
        name, cells = role or table.label(at), table.cells[at]
        if not role and not saved and (name in ("fid", "Unnamed: 0") or (table.header and not table.header[at])):
            continue
        name = f"{name} (column {at + 1})" if not role and name in columns.ROLES and roles[name] else name
        if name in values:
            raise InputError(f"{table.name} has two columns named {name!r}. Rename one.")
        typed = pd.api.types.is_numeric_dtype(cells)
        values[name] = cells.to_numpy() if typed else cells.where(cells != "").to_numpy(object, na_value=None)
        quantity = role or any(at in found for found in roles.values())
        codes = not typed and (
            cells.str.fullmatch(r"0\d+").any() or (table.unit == "row" and not cells.isin(MISSING).any())
        )
        if saved and not typed and cells.isin(["True", "False"]).all():
            values[name] = (cells == "True").to_numpy(bool)
        elif not typed and (quantity or (table.numeric_share(at) > 0.5 and not codes)):
            style = options
            if role in ("lon", "lat"):  # degrees have no thousands
                style = Options(decimal="," if cells.str.contains(",", regex=False).any() else ".")
            try:
                values[name] = read_numbers(table, [at], style, True, at in roles["population"] and not saved)[:, 0]
            except InputError as error:
                if quantity:
                    raise
                faults[name] = str(error)
    if len(roles["population"]) > 1:
        parts = [table.label(at) for at in roles["population"]]
        values["population"] = np.sum([values[name] for name in parts], axis=0)
        table.note(f"population is the sum of {listing(parts, 3)}")
    return values, faults


def _role(table: Table, role: str, options: Options, free: list[int]) -> list[int]:
    """The columns that hold population, lon or lat."""
    given = getattr(options, role)
    if isinstance(options, Saved) and given is None:
        return [at for at in free if table.label(at) == role]
    if isinstance(given, str) and (matching := [at for at in free if fnmatch.fnmatch(table.label(at), given)]):
        return matching
    if given is not None:
        return [table.find(each, role) for each in (given if isinstance(given, list) else [given])]
    found = [at for at in free if table.label(at).casefold() == role]
    found = found or [at for at in free if columns.matches(columns.ROLES[role], table.label(at))]
    if len(found) > 1:
        table.note(f"{listing(map(table.label, found))} could each be the {role}, so none is. Choose with `{role}`")
        return []
    if not found and role == "population":
        bands, complete = columns.age_bands([table.label(at) for at in free] if table.header else [])
        if len(bands) > 1 and not complete:
            shown = listing(table.label(free[at]) for at in bands)
            table.note(f"{shown} do not cover every age just once, so they are not summed. List the `population`")
        found = [free[at] for at in bands] if complete else free if not table.header and table.width == 2 else []
    if len(found) == 1 and table.label(found[0]).casefold() not in (role, "latitude", "longitude"):
        table.note(f"took {table.label(found[0])} as the {role}")
    return found
