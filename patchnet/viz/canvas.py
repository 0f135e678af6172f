"""Drawing an atlas on matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.patches import Patch, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from patchnet._support.arrays import Array
from patchnet.network import geography
from patchnet.network.core import Network, NetworkLike, as_network, groups_of
from patchnet.viz import style
from patchnet.viz.atlas import Atlas, atlas_of, outlines, project_shapes


def map_axes(network: Network, ax: Axes | None, extra: float = 0.5) -> Axes:
    aspect = atlas_of(network).aspect
    width = min(7.0, 5.5 / aspect)
    return style.new_axes(ax, max(width, 4.0), width * aspect + extra)


def _paths(rings: list[list[Array]]) -> list[Path]:
    return [Path.make_compound_path(*(Path(ring, closed=True) for ring in each)) for each in rings]


class Canvas:
    """One map, whose colours can be set again and again."""

    def __init__(self, ax: Axes, network: Network, background: NetworkLike | None = None, zoom: float = 1.0) -> None:
        """`zoom` is this map's width beside that of a full figure, which points and lines are sized for."""
        self.ax, self.atlas = ax, atlas_of(network)
        atlas, count = self.atlas, len(network)
        ax.add_collection(LineCollection(atlas.guides, colors=style.FAINT, linewidths=0.5, zorder=0))
        if background is not None:
            self._draw_background(atlas, as_network(background))
        line = zoom**0.5 * (0.35 if count <= 300 else 0.15 if count <= 1000 else 0.04)
        self._polygons = PathCollection(_paths(atlas.rings), edgecolors="#666666", linewidths=line)
        self._polygons.set_transform(ax.transData)
        ax.add_collection(self._polygons)
        largest = zoom**1.5 * np.clip(9000 / max(len(atlas.dots), 1) ** 0.7, 8, 1500)
        self.areas = largest * np.maximum(atlas.sizes, 0.01 if len(atlas.polygons) else 0.04 if count < 1000 else 0.1)
        x, y = atlas.points[atlas.dots].T
        self._dots = ax.scatter(x, y, self.areas[atlas.dots], edgecolors="#444444", linewidths=line, zorder=2)
        if atlas.labelled:
            for at in atlas.dots:
                self.label(network.ids[at], atlas.points[at], self.areas[at] ** 0.5 / 2 + 2)
        left, bottom, right, top = atlas.bounds
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        ax.set_axis_off()
        if zoom < 1 and not len(atlas.polygons) and count < 100:  # nothing else would show where a panel ends
            ax.add_patch(
                Rectangle((left, bottom), right - left, top - bottom, fill=False, ec=style.FAINT, clip_on=False)
            )

    def _draw_background(self, atlas: Atlas, network: Network) -> None:
        if atlas.project is not None and (shapes := geography.shapes(groups_of(network))) is not None:
            paths = _paths(outlines(project_shapes(shapes.dropna().to_numpy(), atlas.project)))
            land = PathCollection(paths, facecolors="#f3f3f1", edgecolors=style.FAINT, linewidths=0.4, zorder=0)
            land.set_transform(self.ax.transData)
            self.ax.add_collection(land)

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

    def label(self, name: object, point: Array, above: float = 4) -> None:
        self.ax.annotate(
            style.text(name), tuple(point), (0, above), textcoords="offset points", ha="center", va="bottom",
            fontsize="small", color=style.INK, path_effects=[withStroke(linewidth=2, foreground="white")], zorder=6,
        )  # fmt: skip

    def explain_grey(self, values: Array, meaning: str = "no data") -> None:
        if (~np.isfinite(values))[..., ~np.isnan(self.atlas.points[:, 0])].any():
            key = {meaning: Patch(facecolor=style.NO_DATA, edgecolor="#666666", linewidth=0.3)}
            style.legend(self.ax, key, loc="upper right", bbox_to_anchor=(1, 0.03), borderpad=0)
