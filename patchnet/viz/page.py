"""What every page is made of: tables, charts and pictures as plain data, which the templates in `web/` lay out."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib.resources import files
from typing import Any, Literal, NamedTuple

import jinja2
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from patchnet._support.files import replacing
from patchnet._version import __version__
from patchnet.errors import Notice
from patchnet.viz import style
from patchnet.viz.measures import Measure
from patchnet.viz.wording import Clock

_MOST_POINTS = 1500
_INCHES = {"wide": 7.0, "narrow": 3.8}


class Table(NamedTuple):
    """The first cell of a row names it. On a phone, a row of more than four cells is folded onto several lines."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    prose: bool = False
    """Whether the cells are words rather than numbers."""


class Chart(NamedTuple):
    title: str
    axis: str
    """What the values are, with their unit."""
    lines: list[dict[str, Any]]


class Picture(NamedTuple):
    """One figure as data URLs, drawn for a desk and for a phone so that its text is legible on both."""

    caption: str
    wide: str
    narrow: str


def line(
    label: str,
    colour: str,
    times: ArrayLike,
    values: ArrayLike,
    look: Literal["solid", "dashed", "dots"] = "solid",
    band: Sequence[ArrayLike] = (),
) -> dict[str, Any]:
    """A line of a `Chart`, with a `band` of (low, high) shaded around it. A long one is thinned, but keeps its peak."""
    heights = np.asarray(values, dtype=float)
    kept = np.flatnonzero(np.isfinite(heights))
    if len(kept) > _MOST_POINTS and look != "dots":
        kept = np.unique(np.r_[kept[:: -(-len(kept) // _MOST_POINTS)], kept[heights[kept].argmax()], kept[-1]])

    def numbers(each: ArrayLike) -> list[float]:
        return [float(f"{value:.5g}") for value in np.asarray(each, dtype=float)[kept]]

    points = {"times": np.asarray(times, dtype=float)[kept].tolist(), "values": numbers(heights)}
    return {"label": label, "colour": colour, "look": look, **points, "band": [*map(numbers, band)]}


def picture(caption: str, draw: Callable[[Axes], object], aspect: float, extra: float = 1.0) -> Picture:
    """`extra` is the height in inches of what lies around the drawing."""
    sources = []
    for width in _INCHES.values():
        figure, image = Figure((width, min(width * aspect, 5.5) + extra), layout="constrained"), io.BytesIO()
        with warnings.catch_warnings(action="ignore", category=Notice):  # the page's own map has given them
            draw(figure.add_subplot())
        figure.savefig(image, format="png", dpi=1000 / width if width > 5 else 180)
        sources.append("data:image/png;base64," + base64.b64encode(image.getvalue()).decode())
    return Picture(caption, *sources)


def timeline(clock: Clock, measures: Iterable[Measure]) -> dict[str, Any]:
    """How a page's scripts tell the time, and what they mark on every chart."""
    marks = [
        {"number": each.number, "window": each.window and finite(each.window), "moments": each.moments}
        for each in measures
        if each.chosen
    ]
    start = None if clock.start is None else f"{clock.start.isoformat()}Z"
    return {
        "start": start,
        "unit": clock.given_unit and clock.unit,
        "axis": clock.axis,
        "marks": marks,
        "shade": style.SHADE,
    }


def finite(values: ArrayLike) -> list[float | None]:
    """For JSON, which has no NaN or infinity."""
    return [value if np.isfinite(value) else None for value in np.asarray(values, dtype=float).tolist()]


def render(template: str, **values: object) -> str:
    folder = files("patchnet.viz") / "web"
    loader = jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(asset=loader.load_func, version=__version__, **values)


def write(path: str | os.PathLike[str], template: str, **values: object) -> None:
    content = render(template, **values)
    with replacing(os.fspath(path)) as scratch:
        scratch.write_text(content, encoding="utf-8")
