"""Whether infection can get everywhere: the diagnosis in sentences, with the links that would mend it."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from patchnet.analysis.diagnostics import Diagnosis, prefers_short_links
from patchnet.errors import counted
from patchnet.viz import page, structure, style
from patchnet.viz.atlas import atlas_of
from patchnet.viz.explorer import can_be_drawn
from patchnet.viz.land import Background
from patchnet.viz.wording import Names, joined, names_of, rounded

_MOST_LINKS = 10


def section(diagnosis: Diagnosis, names: Names, background: Background) -> dict[str, Any]:
    if diagnosis.irreducible:
        answer = (
            "Yes. A chain of contacts or journeys leads from every group to every other: the network is irreducible."
        )
        return {"answer": answer, "faults": [], "repair": "", "links": None, "picture": None}
    named = dict(zip(diagnosis.network.ids, names_of(diagnosis.network, names)))
    parts = diagnosis.components
    answer = (
        f"No, so where an outbreak starts matters. The network is reducible: it has {len(parts):,} parts that cannot "
        f"all reach each other, and the largest holds {len(parts[0]):,} of the {len(named):,} groups."
    )
    kinds = {
        "Nothing from outside can infect": diagnosis.sources,
        "Infection can enter but never leave": diagnosis.sinks,
        "Infection can neither enter nor leave": diagnosis.isolated,
    }
    faults = [f"{kind} {_members(found, named)}." for kind, found in kinds.items() if found]
    return {
        "answer": answer,
        "faults": faults,
        **_repair(diagnosis, named),
        "picture": _picture(diagnosis, names, background),
    }


def _members(parts: Sequence[Sequence[Hashable]], named: Mapping[Hashable, str]) -> str:
    small_first = sorted(parts, key=len)
    return joined(
        named[first] if not rest else f"the part of {len(rest) + 1:,} groups that holds {named[first]}"
        for first, *rest in small_first
    )


def _repair(diagnosis: Diagnosis, named: Mapping[Hashable, str]) -> dict[str, Any]:
    links = fewest = diagnosis.links_to_add
    remark = ""
    if prefers_short_links(diagnosis):
        links = diagnosis.short_links
        remark = f" As few as {len(fewest):,} would do, but with one of {rounded(fewest['km'].max())} km."
    repair = f"{counted(len(links), 'new link')} would join them.{remark}"
    measured = "km" in links
    if len(links) > _MOST_LINKS:
        repair += f" These are the {'longest' if measured else 'first'} {_MOST_LINKS}."
    shown = (links.sort_values("km", ascending=False) if measured else links).head(_MOST_LINKS)
    rows = [[named[source], named[target], *map(_length, km)] for source, target, *km in shown.itertuples(index=False)]
    return {"repair": repair, "links": page.Table(["From", "To", "Length"][: shown.shape[1]], rows, prose=True)}


def _length(km: float) -> str:
    return f"{rounded(km)}\u00a0km" if np.isfinite(km) else "unknown"


def _picture(diagnosis: Diagnosis, names: Names, background: Background) -> page.Picture | None:
    network = diagnosis.network
    if style.is_stratified(network):
        return None
    if not can_be_drawn(network):
        caption = "The parts of the network. Infection passes only from left to right."
        return page.picture(caption, lambda ax: structure.condensation(diagnosis, names=names, ax=ax), 0.2, 1.5)
    caption, aspect = "The parts of the network, and the links that would join them.", atlas_of(network, False).aspect
    return page.picture(
        caption, lambda ax: structure.components(diagnosis, background=background, names=names, ax=ax), aspect
    )
