"""A model in words: its equations, its values and its scale."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from patchnet._support.arrays import Array
from patchnet.errors import counted
from patchnet.models.responses import Response
from patchnet.models.terms import Term

if TYPE_CHECKING:
    from patchnet.models.model import Model


def summary(model: Model) -> list[str]:
    lines = [f"{model.name} model on {counted(len(model.network), 'group')}"]
    for name in model.compartments:
        parts = (
            f"{'-' if term.source == name else '+'} {_symbol(term)}" for term in model._terms if name in term.changes
        )
        lines.append(f"  {name}' = {' '.join(parts).removeprefix('+ ') or 0}")
    for flow, terms in model._bound:
        for term in model._acting(terms):
            lines.append(f"  {_definition(term, getattr(flow, 'layer', ''))}")
    if model.scale != 1:
        lines.append(f"  transmission is scaled by {model.scale:.6g} to give the R0 that was asked for")
    lines += [f"  intervention: {intervention(item)}" for item in model.interventions]
    return [*dict.fromkeys(lines), *(f"  note: {note}" for note in model.notes)]


def intervention(item: Any) -> str:
    given = ((each.name, getattr(item, each.name)) for each in fields(item))
    shown = (f"{name} = {value!s:.60}" for name, value in given if value is not None)
    return " ".join(f"{type(item).__name__}({', '.join(shown)})".split())


def _symbol(term: Term) -> str:
    if term.role == "movement":
        return f"{term.name}({next(iter(term.gains))})"
    if term.role == "stay":
        return f"end of {term.name}"
    return term.name if term.own is None or term.link else f"{term.name} {_read(term.response, term.own)}"


def _read(response: Response, row: str) -> str:
    return row if response.linear else f"{row}/N" if response.kind == "prevalence" else f"{response}[{row}]"


def _definition(term: Term, layer: str) -> str:
    if term.link is None:
        where = f" from {term.source}" if term.role == "death" else ""
        return f"{term.name}{where}: {term.kernel or _range(term.rate)}"
    link = term.link
    if term.role == "movement":
        return f"{term.name}: along {layer}" + (f", arriving after {link.kernel}" if link.kernel else "")
    own = _read(link.target_response if term.response.linear else term.response, f"{term.own}_k")
    pair = f"f({term.own}_k, {link.rows[0]}_j)" if link.joint else f"{own} {_read(link.response, link.rows[0] + '_j')}"
    factor = "" if (term.rate == 1).all() else f"{_range(term.rate)} x "
    return f"{term.name}: {factor}sum_j {layer}_kj {pair}" + (f", lagged by {link.kernel}" if link.kernel else "")


def _range(values: Array) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low:.6g}" if low == high else f"({low:.4g} to {high:.4g})"
