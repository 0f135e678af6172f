"""Drawing an atlas on matplotlib axes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import Patch, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from patchnet._support.arrays import Array
from patchnet.network.core import Network
from patchnet.viz import style
from patchnet.viz.atlas import atlas_of
from patchnet.viz.land import Background, Land, land_under
from patchnet.viz.wording import Names, map_label, names_of

_FEW_DOTS = 60
_ROOMY_INCHES = 5
_LETTER = (4.7, 10.0)
"""The width and height of a label's letter, in points."""


def map_axes(network: Network, ax: Axes | None, extra: float = 0.5) -> Axes:
    aspect = atlas_of(network).aspect
    width = min(7.0, 5.5 / aspect)
    return style.new_axes(ax, max(width, 4.0), width * aspect + extra)


def _paths(rings: list[list[Array]]) -> list[Path]:
    return [Path.make_compound_path(*(Path(ring, closed=True) for ring in each)) for each in rings]


class Canvas:
    """One map, whose colours can be set again and again."""

    def __init__(
        self, ax: Axes, network: Network, background: "Background | Land" = None, names: Names = None, zoom: float = 1.0
    ) -> None:
        """`zoom` is this map's width beside that of a full figure, which points and lines are sized for."""
        self.ax, self.atlas = ax, atlas_of(network, announce=False)
        self._names = None if names is False else names_of(network, names)
        self._labels: dict[int, Bbox] = {}
        self._key: dict[str, object] = {}
        atlas, count = self.atlas, len(network)
        ax.add_collection(LineCollection(atlas.guides, colors=style.FAINT, linewidths=0.5, zorder=0))
        line = zoom**0.5 * (0.35 if count <= 300 else 0.15 if count <= 1000 else 0.04)
        self._polygons = PathCollection(_paths(atlas.rings), edgecolors="#666666", linewidths=line)
        self._polygons.set_transform(ax.transData)
        ax.add_collection(self._polygons)
        largest = zoom**1.5 * np.clip(9000 / max(len(atlas.dots), 1) ** 0.7, 8, 1500 if atlas.project is None else 400)
        largest = min(largest, 60) if len(atlas.polygons) else largest
        self.areas = largest * np.maximum(atlas.sizes, 0.04 if count < 1000 else 0.1)
        self.areas[atlas.polygons] = 0
        x, y = atlas.points[atlas.dots].T
        self._dots = ax.scatter(x, y, self.areas[atlas.dots], edgecolors="#444444", linewidths=line, zorder=2)
        land = background if isinstance(background, Land) else land_under(atlas, background)
        self._draw_land(land)
        left, bottom, right, top = atlas.bounds
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        ax.set_axis_off()
        needs_an_edge = zoom < 1 and atlas.project is None  # nothing else would show where a panel ends
        if land.sea or needs_an_edge:
            page = Rectangle((left, bottom), right - left, top - bottom, ec=style.FAINT, clip_on=False, zorder=-1)
            ax.add_patch(page).set_facecolor(style.SEA if land.sea else "none")

    def _draw_land(self, land: Land) -> None:
        areas = PathCollection(_paths(land.areas), facecolors=style.LAND, edgecolors=style.COAST, linewidths=0.4)
        areas.set(transform=self.ax.transData, zorder=0.5)
        self.ax.add_collection(areas)
        self.ax.add_collection(LineCollection(land.lines, colors=style.COAST, linewidths=0.7, zorder=0.6))

    def paint(self, colours: Any) -> None:
        self._polygons.set_facecolor(colours[self.atlas.polygons])
        self._dots.set_facecolor(colours[self.atlas.dots])

    def legs(self, source: int, target: int) -> list[Array]:
        """The [start, end] of a link on the page: in two parts if the short way crosses the edge of a world map."""
        atlas, ends = self.atlas, self.atlas.points[[source, target]]
        if atlas.project is None or atlas.world is None:
            return [ends]
        lon, lat = atlas.world[[source, target]].T
        if np.ptp(lon := (lon + 180) % 360 - 180) <= 180:
            return [ends]
        crossing = np.average(lat, weights=180.001 - np.abs(lon[::-1]))
        leave, enter = atlas.project(np.c_[180 * np.sign(lon), [crossing] * 2])
        return [np.array([ends[0], leave]), np.array([enter, ends[1]])]

    def name(self, groups: Iterable[int] | None = None, most: int | None = None) -> None:
        """Label groups in this order, by default the largest, passing over any for which there is no room."""
        if most is None:
            room = min(self.ax.bbox.width / self.ax.figure.dpi / _ROOMY_INCHES, 1)
            most = self.atlas.most_labels if len(self.areas) <= 12 else round(room * self.atlas.most_labels)
        for group in self.atlas.ranking[: 5 * most] if groups is None else groups:
            if len(self._labels) < most and group not in self._labels and np.isfinite(self.atlas.points[group, 0]):
                self._label(group)

    def _label(self, group: int) -> None:
        if self._names is None:
            return
        name, (left, bottom, right, top) = map_label(self._names[group]), self.atlas.bounds
        room = np.multiply(self.ax.bbox.size, 72 / self.ax.figure.dpi)  # in points, as is all that follows
        scale = min(room[0] / (right - left), room[1] / (top - bottom))
        x, y = (self.atlas.points[group] - [left, bottom]) * scale
        width, height = len(name) * _LETTER[0], _LETTER[1]
        inward = max(width / 2 - x, 0) - max(x + width / 2 - (right - left) * scale, 0)
        radius = self.areas[group] ** 0.5 / 2
        up, across = radius + height / 2 + 1, radius + width / 2 + 2
        offsets: list[tuple[float, float]] = [(inward, up), (inward, -up)] if radius else [(inward, 0)]
        offsets += [
            (side, 0)
            for side in (across, -across)
            if radius and width / 2 < x + side < (right - left) * scale - width / 2
        ]
        boxes = {
            (dx, dy): Bbox.from_bounds(x + dx - width / 2, y + dy - height / 2, width, height) for dx, dy in offsets
        }
        taken, dots = [box.padded(2) for box in self._labels.values()], self._dot_boxes(scale)
        free = [offset for offset, box in boxes.items() if not box.count_overlaps(taken)]
        best = [offset for offset in free if not boxes[offset].count_overlaps(dots)]
        must_be_named = len(self._labels) < 6 or len(self.areas) <= 12
        if not (chosen := best or (free if must_be_named else [])):
            return
        self._labels[group] = boxes[chosen[0]]
        self.ax.annotate(
            style.text(name), tuple(self.atlas.points[group]), chosen[0], textcoords="offset points",
            ha="center", va="center", fontsize="small", color=style.INK, zorder=8, in_layout=False,
            path_effects=[withStroke(linewidth=2.5, foreground="white")],
        )  # fmt: skip

    def _dot_boxes(self, scale: float) -> list[Bbox]:
        """What labels keep off, where there are few enough dots for that."""
        dots = self.atlas.dots if len(self.atlas.dots) <= _FEW_DOTS else self.atlas.dots[:0]
        centres, sides = (self.atlas.points[dots] - self.atlas.bounds[:2]) * scale, 0.8 * self.areas[dots] ** 0.5
        return [Bbox.from_bounds(x - side / 2, y - side / 2, side, side) for (x, y), side in zip(centres, sides)]

    def mark_seeds(self, seeds: Array) -> None:
        if not len(seeds := seeds[np.isfinite(self.atlas.points[seeds, 0])]):
            return
        x, y = self.atlas.points[seeds].T
        star = self.ax.scatter(x, y, 130, "white", marker="*", edgecolors="black", linewidths=0.8, zorder=7)
        self.areas[seeds] = np.maximum(self.areas[seeds], 130)
        self.name(seeds, 3)
        self._explain("where it starts", star)

    def explain_grey(self, values: Array, meaning: str = "no data") -> None:
        if (~np.isfinite(values))[..., ~np.isnan(self.atlas.points[:, 0])].any():
            self._explain(meaning, Patch(facecolor=style.NO_DATA, edgecolor="#666666", linewidth=0.3))

    def _explain(self, meaning: str, symbol: object) -> None:
        self._key[meaning] = symbol
        style.legend(self.ax, self._key, loc="upper right", bbox_to_anchor=(1, 0), ncols=2, borderpad=0)
