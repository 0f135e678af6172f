"""The interactive part of a page: a map, or bars where there is no geography, with a slider and a curve."""

import base64
import html
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from matplotlib import colors

from patchnet._support.arrays import Array
from patchnet.dynamics.record import NEW
from patchnet.dynamics.result import Run, record_of
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.network import geography
from patchnet.network.core import Network, groups_of
from patchnet.viz import page, style
from patchnet.viz.arrivals import class_limits, seeds_of
from patchnet.viz.atlas import atlas_of, outlines, shortcomings
from patchnet.viz.chance import arrival_by_place
from patchnet.viz.land import Background, land_under
from patchnet.viz.subject import Subject
from patchnet.viz.wording import Names, joined, map_label

MAX_VALUES = 8_000_000
MAX_BYTES = 6_000_000
"""Of the values embedded in a page. Beyond either, outputs are thinned."""
_STEPS_PER_E_FOLD = 2000  # 16 bits then span 14 decades, each value within 0.025%
_WIDTH = 20_000
"""Of the grid that shapes are rounded to, which is fine enough to zoom in on a county."""
_INLINE_HEIGHT = 760


@dataclass(frozen=True, repr=False)
class Inline:
    """A page that shows itself in a notebook. It fits itself into its frame, since it may not resize that."""

    html: str

    def _repr_html_(self) -> str:
        look = f"width:100%;max-width:900px;height:{_INLINE_HEIGHT}px;border:0"
        return f'<iframe title="Map" sandbox="allow-scripts" style="{look}" srcdoc="{html.escape(self.html)}"></iframe>'

    def __repr__(self) -> str:
        return "<interactive map: show it in a notebook, or save its .html>"


def interactive(
    run: Run | Ensemble,
    *,
    time_unit: str = "",
    names: Names = None,
    labels: Mapping[str, str] | None = None,
    background: Background = None,
) -> Inline:
    """Show the report's map, with its slider and curve, in a notebook.

    Args:
        run: What `pn.simulate` gave, or an ensemble, whose mean is shown.
        time_unit: Such as "day", for a model without dates.
        names: The node column to name groups by, or "id". By default a column such as `name`.
        labels: Words for compartments and counted flows, such as `{"H": "In hospital"}`.
        background: As for `map`.

    Returns:
        What a notebook shows as the map. Its `html` is a whole page, which works offline.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> shown = pn.plot.interactive(pn.simulate(model, {"I": {"WA": 10}}, until=150), time_unit="day")
    """
    subject = Subject(run, time_unit, names, labels or {})
    timeline = page.timeline(subject.clock, subject.measures)
    return Inline(page.render("inline.html", title="Map", timeline=timeline, data=explorer_data(subject, background)))


def explorer_data(subject: Subject, background: Background, baseline: Subject | None = None) -> dict[str, Any]:
    run = subject.places
    stride = -(-len(run.times) * len(run.network) * len(run.columns) // MAX_VALUES)
    while True:
        kept = np.unique(np.r_[np.arange(0, len(run.times), stride), len(run.times) - 1])
        columns = _columns(subject, kept, baseline)
        size = sum(len(each[part]["codes"]) for each in columns for part in ("packed", "baseline") if each[part])
        if size <= MAX_BYTES or len(kept) <= 2:
            break
        stride = int(np.ceil(stride * size / MAX_BYTES))
    totals, drawn = subject.total(None)[kept], can_be_drawn(run.network)
    front_shows, peak = (totals >= 0.02 * totals.max()).argmax(), totals.argmax()
    return {
        "names": subject.names.tolist(),
        "ids": [str(each) for each in run.network.ids],
        "people": record_of(run).people.tolist(),
        "times": run.times[kept].tolist(),
        "start": int(front_shows if drawn else peak),
        "thinned": stride,
        "columns": columns,
        "baselineColour": style.BASELINE,
        "map": _map(subject, background) if drawn else None,
    }


def can_be_drawn(network: Network) -> bool:
    """Whether the groups have places of their own, on the Earth or in the user's drawing."""
    return is_geographic(network) or geography.positions(groups_of(network)) is not None


def is_geographic(network: Network) -> bool:
    return atlas_of(network, announce=False).project is not None


def arrivals_of(subject: Subject) -> Array:
    """By place. Of an ensemble, the median over the runs that reach it."""
    if subject.runs is None:
        return subject.places.arrival().to_numpy()
    return arrival_by_place(subject.runs)[subject.places.network.ids].median().to_numpy()


def _columns(subject: Subject, kept: Array, baseline: Subject | None) -> list[dict[str, Any]]:
    """All the infectious come first, as in the page's text, and only they have the baseline beside them."""
    run, record = subject.places, record_of(subject.places)
    others = [name for name in run.columns if [name] != list(record.infectious)]
    columns = []
    for name in [None, *others]:
        is_new = name is not None and name.startswith(NEW) and name not in record.initial
        compared = baseline is not None and name is None and np.array_equal(baseline.run.times, run.times)
        columns.append({
            "label": subject.words(name) + f" {subject.clock.per_output(run.times)}" * is_new,
            "unit": style.unit_of(run, name, subject.clock),
            "colour": style.colour_of(run, name),
            "packed": _packed(record.array(name)[kept]),
            "baseline": _packed(_aligned(baseline.places, run)[kept]) if baseline and compared else None,
        })  # fmt: skip
    return columns


def _aligned(other: Run, run: Run) -> Array:
    return record_of(other).array(None)[:, other.network.ids.get_indexer(run.network.ids)]


def _map(subject: Subject, background: Background) -> dict[str, Any]:
    atlas = atlas_of(subject.places.network)
    left, _, right, top = atlas.bounds
    scale, land = _WIDTH / (right - left), land_under(atlas, background, detail=6000)

    def on_grid(points: Array) -> Array:
        return np.rint((points - [left, top]) * [scale, -scale]).astype(int)

    def steps(points: Array) -> list[int]:
        """From each point to the next, which takes fewer digits."""
        return np.diff(on_grid(points), axis=0, prepend=0).ravel().tolist()

    simple = outlines(shapely.simplify(atlas.shapes[atlas.polygons], 1 / scale))
    seeds, arrivals = seeds_of(subject.run), arrivals_of(subject)
    limits = class_limits(arrivals, seeds)
    return {
        "size": [_WIDTH, round(_WIDTH * atlas.aspect)],
        "polygons": [[int(at), [*map(steps, rings)]] for at, rings in zip(atlas.polygons, simple)],
        "dots": [[int(at), round(float(atlas.sizes[at]), 4)] for at in atlas.dots],
        "points": on_grid(np.nan_to_num(atlas.points)).tolist(),
        "guides": [*map(steps, atlas.guides)],
        "land": [steps(ring) for rings in land.areas for ring in rings],
        "lines": [*map(steps, land.lines)],
        "colours": {
            "sea": style.SEA if land.sea else "#fff",
            "land": style.LAND,
            "coast": style.COAST,
            "none": style.NO_DATA,
        },
        "ranking": atlas.ranking.tolist(),
        "shortNames": [*map(map_label, subject.names)],
        "labels": 0 if subject.name_column is False else atlas.most_labels,
        "seeds": [int(at) for at in seeds if at in atlas.ranking],
        "arrival": {"times": page.finite(arrivals), "limits": limits.tolist()},
        "ramp": [colors.to_hex(each) for each in style.SEQUENTIAL(np.linspace(0, 1, 64))],
        "lacking": shortcomings(atlas, subject.names, joined),
        "geographic": atlas.project is not None,
    }


def _packed(values: Array) -> dict[str, Any]:
    """Logarithms in 16 bits, differenced twice along time so that they compress well. Code 0 is the value 0."""
    greatest = float(values.max(initial=0)) or 1.0
    with np.errstate(divide="ignore"):
        codes = np.maximum(np.rint(65535 + _STEPS_PER_E_FOLD * np.log(np.maximum(values, 0) / greatest)), 0)
    steps = np.diff(codes.astype(np.int64), n=2, axis=0, prepend=np.zeros((2, values.shape[1]), int)).T + 128
    planes = np.array([steps & 255, steps >> 8 & 255], dtype=np.uint8)
    return {
        "max": greatest,
        "steps": _STEPS_PER_E_FOLD,
        "codes": base64.b64encode(zlib.compress(planes.tobytes())).decode(),
    }
