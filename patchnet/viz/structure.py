"""Pictures of a network itself: its heaviest flows, its components, and a contact matrix."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch, Patch

from patchnet._support.arrays import Array, entries, without_loops
from patchnet.analysis.diagnostics import Diagnosis, members_in_brief, prefers_short_links
from patchnet.errors import InputError, counted
from patchnet.network.core import NetworkLike, as_network, layers_of
from patchnet.viz import style
from patchnet.viz.canvas import Canvas, map_axes
from patchnet.viz.land import Background
from patchnet.viz.wording import Names, joined, names_of, rounded, shortened

_MOST_COMPONENTS = 40
_ROLES = {
    "largest component": "#dfe6ec",
    "source: never entered": style.CATEGORIES[0],
    "sink: never left": style.CATEGORIES[1],
    "isolated": style.CATEGORIES[3],
    "entered and left": style.CATEGORIES[2],
}


def _arrow(
    ax: Axes, start: Array, end: Array, width: float, gap: float = 2, bend: float = 0.18, **options: Any
) -> None:
    """Arrows bend to their right, so that the two directions of a pair stay apart."""
    options = {"arrowstyle": "-|>", "mutation_scale": 7 + 2 * width, "shrinkA": gap, "shrinkB": gap, **options}
    options.setdefault("zorder", 4)
    ax.add_patch(FancyArrowPatch(tuple(start), tuple(end), connectionstyle=f"arc3,rad={bend}", lw=width, **options))


def flows(
    network: NetworkLike,
    layer: str | None = None,
    top: int = 60,
    *,
    background: Background = None,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the heaviest edges between different groups, as arrows whose width is their weight.

    Where most of those would be too short to see, as commutes on a national map are, short edges are left out and
    the legend says so.

    Args:
        network: A network or a networkx graph.
        layer: Whose edges to draw; it may be left out if there is only one.
        top: How many.
        background: As for `map`.
        names: As for `map`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = pn.plot.flows(pn.datasets.load("us-states"), "flights", top=20)
    """
    network = as_network(network)
    canvas = Canvas(map_axes(network, ax), network, background, names)
    canvas.paint(np.tile(colors.to_rgba("#eef0f2"), (len(network), 1)))
    points, name = canvas.atlas.points, layers_of(network).name(layer)
    targets, sources, weights = entries(without_loops(network.matrix(name)))
    lengths, order = np.hypot(*(points[sources] - points[targets]).T), np.argsort(-weights, kind="stable")
    order, which = order[np.isfinite(lengths[order])], ""
    visible = lengths[order] > 0.025 * np.ptp(canvas.atlas.bounds[::2])
    if visible.any() and visible[:top].mean() < 0.5:
        order, which = order[visible], " long enough to draw"
    chosen = order[:top][::-1]
    if not len(chosen):
        raise InputError(f"the layer {name!r} has no edge between different groups to draw")
    heaviest, colour = weights[chosen].max(), style.CATEGORIES[0]

    def width(weight: float) -> float:
        return float(max(3 * weight / heaviest, 0.5))

    for edge in chosen:
        gap = 1 if len(network) > 30 else canvas.areas.max() ** 0.5 / 2 * (len(canvas.atlas.dots) > 0) + 1
        for start, end in canvas.legs(sources[edge], targets[edge]):
            _arrow(canvas.ax, start, end, width(weights[edge]), gap, color=colour, alpha=0.7)
    canvas.name(np.c_[sources[chosen], targets[chosen]][::-1].ravel(), max(canvas.atlas.most_labels, 12))
    if len(network) <= 30:
        canvas.name()
    samples = dict.fromkeys(float(f"{weight:.2g}") for weight in np.geomspace(heaviest, weights[chosen].min(), 3))
    key = {style.short(weight): Line2D([], [], color=colour, alpha=0.7, lw=width(weight)) for weight in samples}
    title = style.text(f"{name}: the {counted(len(chosen), 'heaviest edge')}{which}")
    style.legend(
        canvas.ax, key, loc="upper center", bbox_to_anchor=(0.5, 0.02), ncols=3, title=title, title_fontsize="small"
    )
    return canvas.ax


def _roles(report: Diagnosis) -> Array:
    entered = np.array([degree > 0 for _, degree in report.condensation.in_degree])
    left = np.array([degree > 0 for _, degree in report.condensation.out_degree])
    roles = np.select([~entered & ~left, ~entered, ~left], [3, 1, 2], 4)
    roles[0] = 0
    return roles


def _key(ax: Axes, roles: Array, more: dict[str, object]) -> None:
    key = {
        name: Patch(facecolor=colour, edgecolor="#666666", lw=0.3)
        for at, (name, colour) in enumerate(_ROLES.items())
        if at in roles
    }
    style.legend(
        ax,
        key | more,
        loc="upper center",
        bbox_to_anchor=(0.5, 0.01),
        ncols=3 if ax.bbox.width > 5 * ax.figure.dpi else 2,
    )


def components(
    report: Diagnosis,
    *,
    short: bool | None = None,
    background: Background = None,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the strong components by their role, with the links that would make the network irreducible.

    Args:
        report: What `pn.diagnose` gave.
        short: Draw its `short_links`, or its `links_to_add`; by default those that printing it proposes first.
        background: As for `map`.
        names: As for `map`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Examples:
        >>> report = pn.diagnose(pn.datasets.load("us-airports"))
        >>> ax = pn.plot.components(report, names="city")
    """
    canvas, roles = Canvas(map_axes(report.network, ax, 0.7), report.network, background, names), _roles(report)
    palette, points = colors.to_rgba_array(list(_ROLES.values()))[roles[report.labels.to_numpy()]], canvas.atlas.points
    canvas.paint(palette)
    # Groups outside the largest component are often tiny, so mark them on top as well.
    outside = np.flatnonzero(report.labels.to_numpy() > 0)
    small = np.intersect1d(outside, canvas.atlas.dots) if len(report.network) <= 300 else outside
    if len(report.network) > 30:
        x, y = points[small].T
        canvas.ax.scatter(x, y, 22, palette[small], edgecolors="white", linewidths=0.4, zorder=3)
    short = prefers_short_links(report) if short is None else short
    proposed = report.short_links if short else report.links_to_add
    links = (report.network.ids.get_indexer(proposed[end]) for end in ("source", "target"))
    drawn = [(a, b) for a, b in zip(*links) if np.isfinite(points[[a, b]]).all()][:300]
    for start, end in (leg for link in drawn for leg in canvas.legs(*link)):
        _arrow(canvas.ax, start, end, 0.9 if len(drawn) < 20 else 0.6, 3, color="black", zorder=7)
    canvas.areas[small] = np.maximum(canvas.areas[small], 22)
    if len(drawn) <= 12:
        canvas.name(np.r_[outside[:12], np.ravel(drawn)].astype(int), 12)
    if len(report.network) <= 30 or len(drawn) > 12 or not drawn:
        canvas.name()
    link = Line2D([], [], color="black", lw=0.9, marker=">", markevery=[-1], ms=4)
    _key(canvas.ax, roles, {_link_words(proposed): link} if drawn else {})
    return canvas.ax


def _link_words(links: pd.DataFrame) -> str:
    lengths = links["km"].dropna() if "km" in links else ()
    if not len(lengths) or not max(lengths):
        return "link to add"
    if len(links) <= 3:
        return f"to add: {joined(rounded(km) for km in lengths)} km"
    return f"{len(links):,} to add: {rounded(min(lengths))} to {rounded(max(lengths))} km"


def condensation(report: Diagnosis, *, names: Names = None, ax: Axes | None = None) -> Axes:
    """Draw the 40 largest strong components as a diagram, in which infection passes only from left to right.

    Args:
        report: What `pn.diagnose` gave.
        names: The node column to name groups by, or "id". By default a column such as `name`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Examples:
        >>> report = pn.diagnose(pn.datasets.load("us-airports"))
        >>> ax = pn.plot.condensation(report, names="id")
    """
    import networkx as nx

    roles, whole = _roles(report), report.condensation
    graph = whole.subgraph(range(min(len(whole), _MOST_COMPONENTS)))
    linked = graph.subgraph(node for node in graph if graph.degree(node))
    columns = [sorted(each) for each in nx.topological_generations(linked)]
    alone = [node for node in graph if not graph.degree(node)]
    height = max([4, *map(len, columns)]) if len(alone) < 20 else max([10, *map(len, columns)])
    columns += [alone[start : start + height] for start in range(0, len(alone), height)]
    places = {
        node: np.array([x, (len(each) - 1) / 2 - y]) for x, each in enumerate(columns) for y, node in enumerate(each)
    }

    tallest = max(map(len, columns))
    ax = style.new_axes(ax, min(max(2.1 * len(columns), 5), 14), 0.42 * tallest + 1.2)
    boxes, named = {}, names_of(report.network, names)
    for node, (x, y) in places.items():
        box = {
            "boxstyle": "round,pad=0.35",
            "facecolor": list(_ROLES.values())[roles[node]],
            "edgecolor": "#666666",
            "lw": 0.4,
        }
        members = list(named[report.labels.to_numpy() == node])
        name = (
            members_in_brief(members)
            if len(members) <= 2
            else f"{len(members):,} groups ({shortened(members[0], 12)}, ...)"
        )
        ink = "white" if roles[node] in (1, 2, 4) else "black"
        boxes[node] = ax.text(
            x,
            y,
            style.text(shortened(name, 32)),
            ha="center",
            va="center",
            fontsize="small",
            color=ink,
            bbox=box,
            zorder=5,
        )
    for source, target in graph.edges:
        ends = {"patchA": boxes[source].get_bbox_patch(), "patchB": boxes[target].get_bbox_patch(), "zorder": 6}
        bend = 0.2 * (places[target][0] - places[source][0] > 1)
        _arrow(ax, places[source], places[target], 0.8, 1, bend, color="#555555", **ends)
    ax.set(xlim=(-0.6, len(columns) - 0.4), ylim=(-tallest / 2 - 0.2, tallest / 2 + 0.2))
    ax.set_axis_off()
    if len(whole) > len(graph):
        ax.set_title(f"The {len(graph)} largest of {len(whole):,} components", fontsize="medium")
    _key(ax, roles[: len(graph)], {})
    return ax


def contacts(
    network: NetworkLike,
    layer: str | None = None,
    *,
    log: bool | None = False,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a layer as a matrix, with the source (for contacts, the respondent) along the bottom.

    Args:
        network: A network or a networkx graph of up to 1,000 groups.
        layer: Which to draw; it may be left out if there is only one.
        log: Whether the colours are logarithmic; None lets the values decide.
        names: The node column to name groups by, or "id". By default a column such as `name`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = pn.plot.contacts(pn.datasets.load("us-states").subnetwork(["CA", "NY", "TX"]), "flights")
    """
    network = as_network(network)
    if len(network) > 1000:
        raise InputError(
            f"a matrix of {len(network):,} groups is too large to read. Merge groups, or use pn.plot.flows."
        )
    name = layers_of(network).name(layer)
    values, ax = network.matrix(name).toarray(), style.new_axes(ax, 5.4, 4.5)
    scale = style.Scale.of(values, log)
    ax.imshow(scale(values), origin="lower", interpolation="nearest")
    ticks = np.arange(0, len(network), -(-len(network) // 17))
    labels = [style.text(shortened(each, 20)) for each in names_of(network, names)[ticks]]
    ax.set_xticks(ticks, labels, rotation=90 if sum(map(len, labels)) > 24 else 0, fontsize="small")
    ax.set_yticks(ticks, labels, fontsize="small")
    ax.set(xlabel="From (source)", ylabel="To (target)")
    scale.bar(ax, name, shrink=0.85)
    return ax
