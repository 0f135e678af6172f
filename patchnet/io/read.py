"""`read_network`: choosing a reader for each file, and joining what they give by id."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from patchnet.errors import InputError, counted, listing, unknown
from patchnet.graphs.operator import Operator
from patchnet.io import graphs, ids, text
from patchnet.io.edges import Edges, is_header, read_edge_list, with_header
from patchnet.io.matrices import read_matrix
from patchnet.io.nodes import Nodes, of_graph, read_geographic, read_nodes
from patchnet.io.options import Options, Saved, validated
from patchnet.io.table import find_start, from_frame, load
from patchnet.network import convert
from patchnet.network.core import Network, noting
from patchnet.network.edges import Layer, Layers
from patchnet.network.groups import Groups

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | Mapping[str, Any]
"""A path, a DataFrame, or a table of a `path` and options for that file alone."""
Located: TypeAlias = tuple[Path | pd.DataFrame, Options]


def read_network(
    edges: Source | None = None, nodes: Source | Sequence[Source] | None = None, **options: Any
) -> Network:
    """Read a network from an edge list, a square matrix or a graph file, with attributes from `nodes`.

    Every numeric column of an edge list becomes a layer, and `edges={"home": ..., "work": ...}` reads one layer from
    each file. Several node files are joined by id. Whatever was guessed, matched, summed or dropped is reported as
    a `Notice` and kept in `notes`; what is ambiguous is refused with the option that settles it.

    Options (see docs/files.md): source, target, weight, layout, rows, directed, by, totals, sheet, header, skip,
    delimiter, decimal, encoding; id, population, lon, lat; groups.

        net = read_network("flows.csv", nodes=["census.csv", "counties.geojson"], groups="edges")
    """
    return assemble(edges, nodes, validated(Options, options, "read_network"), Path())


def companion(path: Path) -> Path:
    """Where the nodes of a network saved as CSV are."""
    return path.with_suffix(".nodes.csv")


def assemble(edges: Any, nodes: Any, options: Options, folder: Path, strict: bool = False) -> Network:
    """With `strict`, an id that only the edges have is an error unless `groups` says what to do."""
    notes: list[str] = []
    named = edges if isinstance(edges, Mapping) and "path" not in edges else {} if edges is None else {None: edges}
    located = {name: _locate(each, options, folder) for name, each in named.items()}
    given = [] if nodes is None else list(nodes) if isinstance(nodes, list | tuple) else [nodes]
    files = [_locate(each, options.for_nodes(), folder) for each in given]
    path = located[None][0] if None in located else None
    if isinstance(path, Path) and (path.suffix.lower() == ".gpkg" or (not files and companion(path).is_file())):
        files.insert(0, (path if path.suffix.lower() == ".gpkg" else companion(path), Saved(id="id")))
        located[None] = path, Saved(**located[None][1].model_dump(exclude_defaults=True))
    parts = [_renamed(_read_edges(*each, notes), name) for name, each in located.items()]
    if not parts and not files:
        raise InputError("there is nothing to read: give `edges`, `nodes` or both")

    tables = [
        of_graph(part.name, part.nodes, Saved() if part.saved or files else options, notes)
        for part in parts
        if part.nodes is not None
    ]
    inside, seen = len(tables), list(dict.fromkeys(each for part in parts if part.labelled for each in part.ids))
    for source, own in _with_own_columns(files, options):
        tables.append(read_nodes(source, own, seen or (list(tables[0].table.index) if tables else []), notes))
    main = tables[inside] if files else None
    groups = _groups(parts, main, options, strict, notes)
    table, faults = _joined(tables, groups, notes, main)
    layers = {name: layer for part in parts for name, layer in _layers(part, groups, notes).items()}
    origin, default = ", ".join(each.name for each in tables), parts[0].default if len(parts) == 1 else None
    return noting(Network(Groups(table, origin, faults), Layers(layers, default)), *dict.fromkeys(notes))


def _locate(source: Any, options: Options, folder: Path) -> Located:
    if isinstance(source, Mapping) and "path" in source:
        own = {key: value for key, value in source.items() if key != "path"}
        options = validated(Options, options.model_dump(exclude_defaults=True) | own, str(source["path"])[:80])
        source = source["path"]
    if isinstance(source, pd.DataFrame):
        return source, options
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path, a DataFrame or {{ path = ..., options }}, not {source!r:.60}")
    return folder / Path(source).expanduser(), options


def _with_own_columns(files: list[Located], shared: Options) -> list[Located]:
    """With several node files, the shared column options are for the first; the others may have their own."""
    roles = ("id", "population", "lon", "lat")
    return [
        (
            source,
            own.model_copy(update={key: None for key in roles if at and getattr(own, key) == getattr(shared, key)}),
        )
        for at, (source, own) in enumerate(files)
    ]


def _read_edges(source: Path | pd.DataFrame, options: Options, notes: list[str]) -> Edges:
    ending = text.suffix(source) if isinstance(source, Path) else ""
    if isinstance(source, Path) and ending in graphs.READERS:
        edges = graphs.READERS[ending](source, options, notes)
        if options.weight is not None:
            if (found := convert.find(options.weight, edges.values)) is None:
                raise unknown("weight", options.weight, edges.values, source)
            edges.default = found
    elif isinstance(source, Path) and ending == ".gpkg":
        frame = read_geographic(source, options, notes, str(options.sheet or "edges"))
        edges = read_edge_list(
            from_frame(pd.DataFrame(frame).drop(columns="geometry", errors="ignore"), str(source), notes), options
        )
    elif ending in (".geojson", ".json", ".shp"):
        raise InputError(f"{source} holds shapes or JSON, not a table of edges. Pass shapes as `nodes`.")
    else:
        table = load(source, options, notes)
        start, known = (
            (0, is_header(table.header, options))
            if table.header
            else find_start(table, lambda row: is_header(row, options))
        )
        listed = options.layout == "edges" or options.source is not None or options.weight is not None
        told = options.layout == "matrix"
        matrix = read_matrix(table, start, options, known and not told) if told or not listed else None
        if matrix is None and told:
            raise InputError(
                f"{table.name} has {len(table.cells) - start} rows of {table.width} cells: not a square matrix"
            )
        if matrix is None and options.rows != "origins":
            raise InputError(f"{table.name} is a list of edges, so `rows` does not apply. Set `source` and `target`.")
        edges = matrix or read_edge_list(table if table.header else with_header(table, start, known, options), options)
    return edges.both_ways() if options.directed is False else edges


def _renamed(edges: Edges, name: str | None) -> Edges:
    if name is None:
        return edges
    column = edges.default or (next(iter(edges.values)) if len(edges.values) == 1 else None)
    if column is None:
        raise InputError(
            f"{edges.name} has the columns {listing(edges.values)}. Choose one for {name!r} with `weight`."
        )
    faults = {name: edges.faults[column]} if column in edges.faults else {}
    return replace(edges, values={name: edges.values[column]}, default=name, faults=faults)


def _groups(parts: list[Edges], main: Nodes | None, options: Options, strict: bool, notes: list[str]) -> pd.Index:
    """Settle which groups there are, respelling the ids of each part to match."""
    listed = [] if main is None else list(main.table.index)
    seen: dict[str, None] = {}
    for part in parts:
        reference = listed or list(seen)
        if not part.labelled and reference:
            if len(reference) != len(part.ids):
                raise InputError(
                    f"{part.name} has {len(part.ids)} unlabelled rows, but there are {len(reference)} groups"
                )
            if {*map(ids.key, reference)} != {*part.ids}:
                notes.append(
                    f"{part.name}: no labels, so its rows follow the order of the groups: {listing(reference, 3)}"
                )
                part.ids = reference
            elif not ids.is_count(reference):
                notes.append(f"{part.name}: no labels, so its rows are the groups 1, 2, ..., whatever their order")
        if reference and (matched := ids.match(part.ids, reference)):
            notes.append(f"{part.name}: {ids.describe(matched)}")
            part.ids = [matched.get(each, each) for each in part.ids]
        seen |= dict.fromkeys(part.ids)
    if not listed and len(twins := pd.Index(seen)[pd.Index([*map(ids.key, seen)]).duplicated(keep=False)]):
        notes.append(f"kept apart ids that differ only in spelling: {listing(sorted(twins, key=ids.key), 4)}")
    if main is None or not seen:
        if not (listed or seen):
            raise InputError(f"{parts[0].name} has no edges, and so no groups. List the groups in `nodes`.")
        return pd.Index(listed or list(seen), name="id")

    known = set(listed)
    only_edges, only_nodes = [each for each in seen if each not in known], [each for each in listed if each not in seen]
    sides = [
        f"only in {name} ({len(each):,}): {listing(each)}"
        for name, each in ((parts[0].name, only_edges), (main.name, only_nodes))
        if each
    ]
    if len(only_edges) == len(seen):
        raise InputError(f"no id of the edges is among the nodes; {'; '.join(sides)}. Set `id` to the right column.")
    if strict and only_edges and options.groups is None:
        raise InputError(
            f"unknown ids; {'; '.join(sides)}. Correct them, or set `groups` to 'all', 'edges' or 'nodes'."
        )
    kept = [each for each in listed if options.groups != "edges" or each in seen]
    kept += [] if options.groups == "nodes" else only_edges
    if sides:
        chosen = options.groups in ("edges", "nodes")
        action = f"kept those of the {options.groups}" if chosen else "all are kept; `groups` can drop either"
        notes.append(f"ids {'; '.join(sides)} ({action})")
    return pd.Index(kept, name="id")


def _joined(
    tables: list[Nodes], groups: pd.Index, notes: list[str], main: Nodes | None
) -> tuple[pd.DataFrame, dict[str, str]]:
    result, crs = pd.DataFrame(index=groups), None
    faults: dict[str, str] = {}
    for nodes in tables:
        table = nodes.table
        if nodes is not main:
            if matched := ids.match(table.index, groups):
                notes.append(f"{nodes.name}: {ids.describe(matched)}")
                table = table.rename(index=matched)
            lacking, spare = groups.difference(table.index, sort=False), table.index.difference(groups, sort=False)
            if len(lacking) == len(groups):
                raise InputError(f"{nodes.name} has none of the groups' ids, but {listing(spare, 3)}. Set its `id`.")
            if len(lacking):
                notes.append(f"{nodes.name}: nothing for {counted(len(lacking), 'group')}: {listing(lacking)}")
            if len(spare):
                notes.append(f"{nodes.name}: left out {counted(len(spare), 'other id')}: {listing(spare)}")
        if len(again := table.columns.intersection(result.columns)):
            notes.append(f"{nodes.name}: ignored {listing(again)}, which an earlier file gave")
        new = table.drop(columns=again).reindex(groups)
        result = pd.concat([result, new], axis=1)
        faults |= {name: fault for name, fault in nodes.faults.items() if name in new}
        crs = nodes.crs if "geometry" in new else crs
    if "geometry" in result:
        import geopandas

        shapes = [shape if hasattr(shape, "geom_type") else None for shape in result.pop("geometry")]
        result = geopandas.GeoDataFrame(result, geometry=shapes, crs=crs)
    return result, faults


def _layers(part: Edges, groups: pd.Index, notes: list[str]) -> dict[str, Layer]:
    position = groups.get_indexer(pd.Index(part.ids, dtype=object))
    sources, targets = position[part.sources], position[part.targets]
    keep = (sources >= 0) & (targets >= 0)
    if not keep.all():
        notes.append(
            f"{part.name}: left out {counted(int((~keep).sum()), 'edge')} of groups that are not among the nodes"
        )
    layers: dict[str, Layer] = {}
    for name, values in part.values.items():
        matrix = convert.from_edges(sources[keep], targets[keep], values[keep], len(groups))
        repeats = np.count_nonzero(~np.isnan(values[keep])) - matrix.nnz
        if repeats and not any(layer.summed for layer in layers.values()):
            notes.append(f"{part.name}: summed {counted(repeats, 'duplicate edge')} into others")
        fault = part.faults.get(name, "")
        if not fault and (bad := (values < 0) | np.isinf(values)).any():
            at = int(bad.argmax())
            edge = f"{part.ids[part.sources[at]]} -> {part.ids[part.targets[at]]}"
            fault = f"{part.name}: {name} is {values[at]:g} on the edge {edge}; it must be finite, 0 or more"
        layers[name] = Layer(Operator.of(matrix), fault=fault, summed=bool(repeats))
    return layers
