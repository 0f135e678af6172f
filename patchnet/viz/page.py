"""The interactive map: its data, and the page around it."""

import base64
import html
import zlib
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import jinja2
import numpy as np
import shapely
from matplotlib import colors

from patchnet._support.arrays import Array
from patchnet.dynamics.result import Run, record_of
from patchnet.network.core import groups_of
from patchnet.viz import style
from patchnet.viz.atlas import atlas_of, outlines

MAX_VALUES = 8_000_000
"""Values embedded in a page. Beyond this, outputs are thinned."""
_STEPS_PER_E_FOLD = 2000  # 16 bits then span 14 decades, each value within 0.025%
_WIDTH = 4000


@dataclass(frozen=True, repr=False)
class Inline:
    """A page that shows itself in a notebook."""

    html: str

    def _repr_html_(self) -> str:
        look = "width:100%;max-width:900px;height:900px;border:0"
        return f'<iframe title="Map" sandbox="allow-scripts" style="{look}" srcdoc="{html.escape(self.html)}"></iframe>'

    def __repr__(self) -> str:
        return "<interactive map: show it in a notebook, or save its .html>"


def interactive(run: Run, *, time_unit: str = "") -> Inline:
    """The report's map, with its slider and curves, for a notebook."""
    return Inline(render("map.html", title="Map", data=map_data(style.by_place(run), time_unit)))


def render(template: str, **values: object) -> str:
    folder = files("patchnet.viz") / "web"
    loader = jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(asset=lambda name: loader.load_func(name), **values)


def names_of(run: Run) -> list[str]:
    """Ids, each with its name if the nodes have one."""
    nodes = groups_of(run.network).table
    column = next((each for each in nodes.columns if str(each).casefold() == "name"), None)
    names = nodes[column].where(nodes[column].notna(), "") if column else [""] * len(nodes)
    return [f"{name} ({id})" if name and str(name) != str(id) else str(id) for id, name in zip(nodes.index, names)]


def map_data(run: Run, time_unit: str) -> dict[str, Any]:
    atlas = atlas_of(run.network)
    left, _, right, top = atlas.bounds
    scale = _WIDTH / (right - left)

    def pixels(points: Array) -> list[int]:
        return np.rint((points - [left, top]) * [scale, -scale]).astype(int).ravel().tolist()

    stride = -(-len(run.times) * len(run.network) * len(run.columns) // MAX_VALUES)
    kept = np.unique(np.r_[np.arange(0, len(run.times), stride), len(run.times) - 1])
    simple = outlines(shapely.simplify(atlas.shapes[atlas.polygons], 1 / scale))
    shown = next((name for name in run.model.equations.roles.infectious if name in run.columns), run.columns[0])
    totals = record_of(run).array(shown)[kept].sum(axis=1)
    return {
        "names": names_of(run),
        "people": record_of(run).people.tolist(),
        "times": run.times[kept].tolist(),
        "start": int((totals >= 0.02 * totals.max()).argmax()),  # early enough for a front to show
        "unit": time_unit,
        "thinned": stride,
        "shown": run.columns.index(shown),
        "columns": [
            {
                "label": style.words(name),
                "people": name in run.model.compartments,
                **_packed(record_of(run).array(name)[kept]),
            }
            for name in run.columns
        ],
        "size": [_WIDTH, round(_WIDTH * atlas.aspect)],
        "polygons": [[int(at), [pixels(ring) for ring in rings]] for at, rings in zip(atlas.polygons, simple)],
        "dots": [[int(at), *pixels(atlas.points[at]), round(float(atlas.sizes[at]), 4)] for at in atlas.dots],
        "guides": [pixels(line) for line in atlas.guides],
        "labelled": atlas.labelled,
        "ramp": [colors.to_hex(each) for each in style.SEQUENTIAL(np.linspace(0, 1, 64))],
        "categories": style.CATEGORIES,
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
