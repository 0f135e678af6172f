"""Formats made for graphs: GraphML, GEXF, Pajek and Matrix Market."""

import io
import json
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np
import pandas as pd
import scipy.sparse as sp

from patchnet.errors import InputError, counted
from patchnet.io import text
from patchnet.io.edges import Edges
from patchnet.io.options import Options
from patchnet.network import convert


def read_xml(path: Path, options: Options, notes: list[str]) -> Edges:
    import networkx as nx

    data, gexf = text.read_bytes(path), text.suffix(path) == ".gexf"
    # Editors change a file's encoding and leave its declaration, so that is believed only if it names a code page.
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w-]+)""", data)
    content = text.decode(data, path, options.encoding or (declared[1].decode() if declared else None), notes)
    data = re.sub(r"^\s*(<\?xml[^>]*>)?", "", content).encode()
    try:
        graph = (nx.read_gexf if gexf else nx.read_graphml)(io.BytesIO(data))
    except (ParseError, nx.NetworkXError, ValueError, KeyError, TypeError, LookupError) as error:
        raise InputError(f"{path} is not valid {'GEXF' if gexf else 'GraphML'}: {error}") from None
    starts, ends, attributes = zip(*graph.edges(data=True)) if graph.number_of_edges() else ((), (), ())
    defaults = graph.graph.get("edge_default", {}) | ({"weight": 1.0} if gexf else {})
    table = _with_defaults(pd.DataFrame(list(attributes)), defaults)
    saved = json.loads(graph.graph["patchnet_layers"]) if "patchnet_layers" in graph.graph else None
    if saved is None:
        table = table.drop(columns=["id", "networkx_key", "label"], errors="ignore")
    if "weight" in table and not convert.is_numeric(table["weight"]):
        table["weight"] = _floats(table["weight"].tolist(), f"{path}: a weight")
    values = {str(name): table[name].to_numpy(float) for name in table if convert.is_numeric(table[name])}
    if saved is not None:
        values = {name: values.get(name, np.full(len(starts), np.nan)) for name in saved}
    elif not values:
        notes.append(f"{path}: no weights, so each edge counts as 1")
        values = {"weight": np.ones(len(starts))}
    elif bare := int(np.isnan(list(values.values())).all(axis=0).sum()):
        notes.append(f"{path}: left out {counted(bare, 'edge')} with no weight")

    names = pd.Index([str(each) for each in graph])
    nodes = _with_defaults(
        pd.DataFrame([each for _, each in graph.nodes(data=True)], names), graph.graph.get("node_default", {})
    )
    sources, targets = (names.get_indexer([str(each) for each in side]) for side in (starts, ends))
    edges = Edges(str(path), list(names), sources, targets, values, saved=saved is not None)
    edges.nodes = nodes.drop(columns="viz", errors="ignore")
    own = nodes.get("name")
    if saved is None and own is not None and names.str.fullmatch(r"n\d+").all() and own.is_unique and own.notna().all():
        notes.append(f"{path}: took the attribute name as the id")  # igraph numbers its vertices n0, n1, ...
        edges.ids = list(map(str, own))
        edges.nodes = edges.nodes.set_axis(edges.ids)
    if graph.is_directed() or options.directed is not None:
        return edges
    notes.append(f"{path}: undirected, so each edge goes both ways")
    return edges.both_ways()


def _with_defaults(table: pd.DataFrame, defaults: dict[str, Any]) -> pd.DataFrame:
    return table.assign(
        **{name: table[name].fillna(value) if name in table else value for name, value in defaults.items()}
    )


def _floats(cells: list[Any], what: str) -> Any:
    try:
        return np.array(cells, dtype=float)
    except ValueError as error:
        raise InputError(f"{what} is not a number: {error}") from None


def read_matrix_market(path: Path, options: Options, notes: list[str]) -> Edges:
    from scipy.io import mminfo, mmread

    data = text.decode(text.read_bytes(path), path, options.encoding, notes).strip().encode() + b"\n"
    try:
        rows, columns, stored, _, kind, _ = mminfo(io.BytesIO(data))
        text.check_size(path, rows=max(rows, stored))
        if rows != columns or kind == "complex":
            raise InputError(f"{path} holds a {kind} {rows} x {columns} matrix; a network needs a real, square one")
        if re.search(rb"(?m)^[^%\n]*\d,\d", data):  # scipy would read 1,5 as 1
            raise InputError(f"{path} has commas in its numbers; Matrix Market needs plain ones, with a decimal point")
        matrix = sp.coo_array(mmread(io.BytesIO(data)))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path} is not valid Matrix Market: {error}") from None
    if np.isnan(matrix.data).any():
        raise InputError(f"{path} holds NaN. Give each entry a number, or leave it out.")
    notes.append(f"{path}: read as a matrix whose rows are {options.rows}. If they are not, set `rows`")
    first, second = matrix.coords if options.rows == "origins" else matrix.coords[::-1]
    names = [str(at) for at in range(1, rows + 1)]
    return Edges(str(path), names, first, second, {"weight": matrix.data.astype(float)}, labelled=False)


def read_pajek(path: Path, options: Options, notes: list[str]) -> Edges:
    """Arcs go one way and edges both, even in one file. networkx takes the first section's word for all."""
    labels: list[str] = []
    links: list[tuple[int, int, float, bool]] = []
    section, row = "", 0
    for number, line in enumerate(text.decode(text.read_bytes(path), path, options.encoding, notes).split("\n"), 1):
        words = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if not words or words[0].startswith("%"):
            continue
        try:
            if words[0].startswith("*"):
                section, row = words[0].casefold(), 0
                if section == "*vertices":
                    if labels:
                        break  # a project file goes on to partitions and vectors
                    text.check_size(path, rows=int(words[1]))
                    labels = [str(at) for at in range(1, int(words[1]) + 1)]
            elif section == "*vertices":
                labels[_vertex(words[0], labels)] = words[1] if len(words) > 1 else words[0]
            elif section in ("*arcs", "*edges"):
                named = len(words) < 3 or (words[2].isalpha() and words[2].casefold() not in ("na", "nan", "inf"))
                if np.isnan(weight := 1.0 if named else float(words[2])):  # a word there is a drawing option
                    raise ValueError("the weight is missing")
                links.append((_vertex(words[0], labels), _vertex(words[1], labels), weight, section == "*edges"))
            elif section in ("*arcslist", "*edgeslist"):
                start = _vertex(words[0], labels)
                links += [(start, _vertex(word, labels), 1.0, section == "*edgeslist") for word in words[1:]]
            elif section == "*matrix" and len(words) == len(labels) > row:
                links += [(row, at, float(word), False) for at, word in enumerate(words) if float(word)]
                row += 1
            elif section not in ("*partition", "*vector"):
                raise ValueError(f"unexpected in the section {section!r}" if section else "expected *Vertices first")
        except (ValueError, IndexError) as error:
            raise InputError(f"{path}, line {number}: {line.strip()[:60]!r} is not valid Pajek ({error})") from None

    nodes = None
    if len(set(labels)) < len(labels):
        notes.append(f"{path}: labels repeat, so the vertex numbers are the ids")
        nodes = pd.DataFrame({"label": labels}, labels := [str(at) for at in range(1, len(labels) + 1)])
    starts, ends, weights, both = np.array(links, dtype=float).reshape(-1, 4).T
    edges = Edges(str(path), labels, starts.astype(int), ends.astype(int), {"weight": weights}, nodes=nodes)
    back = (both > 0) & (starts != ends) & (options.directed is None)
    if back.any():
        notes.append(f"{path}: {back.sum():,} undirected edges, each of which goes both ways")
    return edges.both_ways(rows=back)


def _vertex(word: str, labels: list[str]) -> int:
    if not 1 <= int(word) <= len(labels):
        raise ValueError(f"there are {len(labels)} vertices")
    return int(word) - 1


READERS = {".graphml": read_xml, ".gexf": read_xml, ".net": read_pajek, ".paj": read_pajek, ".mtx": read_matrix_market}
