"""A model in words: its equations, its values and its scale."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from patchnet._support.arrays import Array
from patchnet.equations.bound import Equations
from patchnet.equations.terms import Term
from patchnet.flows.interventions import Intervention
from patchnet.flows.responses import Response


def summary(equations: Equations, interventions: Sequence[Intervention]) -> list[str]:
    lines = []
    for name in equations.compartments:
        parts = (
            f"{'-' if term.source == name else '+'} {_symbol(term)}" for term in equations.terms if name in term.changes
        )
        lines.append(f"  {name}' = {' '.join(parts).removeprefix('+ ') or 0}")
    for bound in equations.bound:
        for term in equations.acting([bound]):
            lines.append(f"  {_definition(term, getattr(bound.flow, 'layer', ''))}")
    if equations.scale != 1:
        lines.append(f"  transmission is scaled by {equations.scale:.6g} to give the R0 that was asked for")
    lines += [f"  intervention: {intervention(item)}" for item in interventions]
    return list(dict.fromkeys(lines))


def intervention(item: Intervention) -> str:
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
