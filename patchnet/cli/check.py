"""`patchnet check`: the reader's options as flags."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option
from typer.models import OptionInfo

import patchnet as pn
from patchnet.errors import InputError


def _text(help: str, metavar: str = "COLUMN") -> OptionInfo:
    return Option(help=help, metavar=metavar)


def check(
    context: typer.Context,
    edges: Annotated[Path, Argument(metavar="EDGES", help="An edge list, a square matrix or a graph file.")],
    nodes: Annotated[list[Path] | None, _text("A file of groups; may be repeated.", "FILE")] = None,
    source: Annotated[str | None, _text("By name, or by position from 1.")] = None,
    target: Annotated[str | None, _text("Likewise.")] = None,
    weight: Annotated[str | None, _text("Likewise; also chooses among several layers.")] = None,
    layout: Annotated[str | None, _text("What the table is, if that is unclear.", "edges|matrix")] = None,
    rows: Annotated[str | None, _text("What a matrix's rows are.", "origins|destinations")] = None,
    directed: Annotated[bool | None, Option("--directed/--undirected", help="Whether a row goes one way.")] = None,
    by: Annotated[str | None, _text("How to sum a timed contact list.", "person|class")] = None,
    totals: Annotated[str | None, _text("Whether a group named Total is a sum.", "drop|keep")] = None,
    sheet: Annotated[str | None, _text("A workbook's sheet.", "NAME")] = None,
    header: Annotated[bool | None, Option("--header/--no-header", help="Whether the first row is names.")] = None,
    skip: Annotated[int | None, _text("Lines to skip at the top.", "N")] = None,
    delimiter: Annotated[str | None, _text("Between fields.", "CHAR")] = None,
    decimal: Annotated[str | None, _text("The decimal mark.", ".|,")] = None,
    encoding: Annotated[str | None, _text("Such as cp1252.", "NAME")] = None,
    id: Annotated[str | None, _text("In the first node file.")] = None,
    population: Annotated[str | None, _text("Likewise; a pattern such as 'age_*' is summed.")] = None,
    lon: Annotated[str | None, _text("Likewise.")] = None,
    lat: Annotated[str | None, _text("Likewise.")] = None,
    groups: Annotated[str | None, _text("Whose ids to keep where the files differ.", "all|edges|nodes")] = None,
    json: Annotated[bool, Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Say whether a raw file's network is irreducible, and how to mend it."""
    from patchnet.io.write import to_json
    from patchnet.network.core import layers_of

    given = {key: value for key, value in context.params.items() if value is not None}
    network = pn.read_network(
        edges, nodes or None, **{key: given[key] for key in given.keys() - {"edges", "nodes", "json"}}
    )
    try:
        layer = layers_of(network).name(None)
    except InputError:
        raise InputError(
            f"{edges} has several numeric columns: {', '.join(network.layers)}. Choose one with --weight."
        ) from None
    diagnosis = pn.diagnose(network, layer)
    print(to_json(diagnosis.to_dict() | {"notes": network.notes}) if json else diagnosis)
