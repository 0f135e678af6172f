"""Maps of values by group."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, Colormap

from patchnet._support import display
from patchnet._support.arrays import Array
from patchnet._support.files import replacing
from patchnet.analysis.equilibria import endemic_equilibrium
from patchnet.dynamics.result import Run, record_of
from patchnet.errors import InputError, unknown
from patchnet.flows import dates
from patchnet.flows.dates import Time
from patchnet.models.model import Model
from patchnet.network.convert import number
from patchnet.network.core import NetworkLike, as_network, groups_of, rebuilt
from patchnet.network.groups import Value
from patchnet.network.merging import membership, merged_table
from patchnet.viz import style
from patchnet.viz.arrivals import class_limits, seeds_of
from patchnet.viz.atlas import atlas_of
from patchnet.viz.canvas import Canvas, map_axes
from patchnet.viz.land import Background, land_under
from patchnet.viz.wording import Names, rounded

_BAR = {"orientation": "horizontal", "shrink": 0.55, "aspect": 35, "pad": 0.02}


def map(
    network: NetworkLike,
    values: Value,
    *,
    label: str | None = None,
    log: bool | None = None,
    cmap: str | Colormap | None = None,
    missing: str = "no data",
    background: Background = None,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Colour the groups by a value, and label the largest.

    Groups are polygons or points sized by population, over coasts and borders. Those without geography are a diagram,
    laid out by their `pos` if they have one.

    Args:
        network: A network or a networkx graph.
        values: A node column, a Series or dict by id, or an array. Groups without a value are grey.
        label: Of the colour bar.
        log: Whether the colours are logarithmic; by default, if the values span more than two decades.
        cmap: A matplotlib colour map.
        missing: What the legend calls grey.
        background: A GeoDataFrame or a network, whose shapes replace the coasts and borders; False for none.
        names: The node column to label groups by, "id", or False for no labels. By default a column such as `name`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Examples:
        >>> ax = pn.plot.map(pn.datasets.load("us-states"), "population", label="People")
    """
    network = as_network(network)
    if style.is_stratified(network):
        raise InputError("each place has several age groups; map values by place, on network.merge('place')")
    label = label if label is not None else values if isinstance(values, str) else getattr(values, "name", None) or ""
    if isinstance(values, str) and values in groups_of(network).columns:
        values = groups_of(network).table[values]
    try:
        numbers = np.array(groups_of(network).aligned(values, "values", fill=np.nan), dtype=float).reshape(len(network))
    except (TypeError, ValueError) as error:
        raise InputError(f"values must be a node column or one number for each group: {error}") from None
    canvas = Canvas(map_axes(network, ax, 0.9), network, background, names)
    _colour(canvas, numbers, style.Scale.of(numbers, log, cmap), str(label), missing)
    return canvas.ax


def _colour(canvas: Canvas, values: Array, scale: style.Scale, label: str, missing: str) -> Any:
    """Finish a map, and return its colour bar."""
    canvas.paint(scale(values))
    canvas.explain_grey(values, missing)
    bar = scale.bar(canvas.ax, label, **_BAR | ({"shrink": 0.85} if isinstance(scale.norm, BoundaryNorm) else {}))
    known = values[np.isfinite(values)]
    if len(known) > 1 and np.ptp(known) < 1e-6 * abs(known[0]):
        bar.set_ticks([known[0]], labels=[f"{rounded(known[0], people=False)} everywhere"])
    canvas.name()
    return bar


def _series(run: Run, column: str | None, rate: bool) -> tuple[Run, Array, str]:
    run = style.by_place(run)
    return run, *style.per_people(record_of(run).array(column), record_of(run).people, column, rate)


def _nearest(run: Run, when: Time) -> int:
    time = dates.days(when, record_of(run).start, "time") if dates.is_date(when) else number(when, "time")
    if not run.times[0] <= time <= run.times[-1]:
        raise InputError(f"the time {time:g} is outside the run, which goes from {run.times[0]:g} to {run.times[-1]:g}")
    return int(np.abs(run.times - time).argmin())


def _title(run: Run, at: int, unit: str) -> str:
    return style.text(style.clock_of(run, unit).title(run.times[at]))


def prevalence(
    run: Run,
    time: Time | None = None,
    column: str | None = None,
    *,
    rate: bool = True,
    time_unit: str = "",
    **options: Any,
) -> Axes:
    """Map one moment of a run.

    Args:
        run: What `pn.simulate` gave. One by age and place is summed over age.
        time: A time or a date, of which the nearest output is drawn; by default the peak.
        column: A compartment or a counted flow; by default all the infectious.
        rate: Show people per 100,000, and not counts.
        time_unit: Such as "day", for a model without dates.
        **options: Those of `map`.

    Returns:
        The axes.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> run = pn.simulate(model, {"I": {"WA": 10}}, until=150)
        >>> ax = pn.plot.prevalence(run, 80, time_unit="day")
    """
    run, values, label = _series(run, column, rate)
    at = _nearest(run, run.peak(column).time if time is None else time)
    options.setdefault("label", f"{label} {style.clock_of(run, time_unit).on(run.times[at])}")
    return map(run.network, values[at], **options)


def peak(run: Run, column: str | None = None, *, rate: bool = True, **options: Any) -> Axes:
    """Map each group's own highest value.

    Args:
        run: What `pn.simulate` gave. One by age and place is summed over age.
        column: A compartment or a counted flow; by default all the infectious.
        rate: Show people per 100,000, and not counts.
        **options: Those of `map`.

    Returns:
        The axes.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> run = pn.simulate(model, {"I": {"WA": 10}}, until=150)
        >>> ax = pn.plot.peak(run, "new_infections")
    """
    run, values, label = _series(run, column, rate)
    options.setdefault("label", f"{label}, at each group's peak")
    return map(run.network, values.max(axis=0), **options)


def arrival(
    run: Run,
    level: float | None = None,
    *,
    time_unit: str = "",
    label: str | None = None,
    log: bool | None = None,
    cmap: str | Colormap | None = None,
    missing: str = "never reached",
    background: Background = None,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Map when infection arrives, with a star where it starts. Each colour holds about as many places.

    Args:
        run: What `pn.simulate` gave. One by age and place is summed over age.
        level: How many infectious people count as an arrival; see `Run.arrival`.
        time_unit: Such as "day", for a model without dates.
        label: Of the colour bar.
        log: True or False for a continuous scale, logarithmic or even, in place of the classes.
        cmap: A matplotlib colour map.
        missing: What the legend calls grey.
        background: As for `map`.
        names: As for `map`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> run = pn.simulate(model, {"I": {"WA": 10}}, until=150)
        >>> ax = pn.plot.arrival(run, time_unit="day")
    """
    seeds, run, clock = seeds_of(run), style.by_place(run), style.clock_of(run, time_unit)
    times, cmap = run.arrival(level).to_numpy(), cmap or style.SEQUENTIAL.reversed()
    limits = class_limits(times, seeds)
    scale = style.Scale.in_classes(limits, cmap) if log is None else style.Scale.of(times, log, cmap)
    canvas = Canvas(map_axes(run.network, ax, 1.1), run.network, background, names)
    canvas.mark_seeds(seeds)
    bar = _colour(canvas, times, scale, clock.arrival_axis if label is None else label, missing)
    ticks = limits if log is None else [time for time in bar.get_ticks() if bar.vmin <= time <= bar.vmax]
    bar.set_ticks(ticks, labels=[clock.tick(time, ticks) for time in ticks])
    return canvas.ax


def endemic(model: Model, column: str | None = None, *, rate: bool = True, **options: Any) -> Axes:
    """Map the endemic equilibrium.

    Args:
        model: One that has such an equilibrium. Ages are summed.
        column: A compartment; by default all the infectious.
        rate: Show people per 100,000, and not counts.
        **options: Those of `map`.

    Returns:
        The axes.

    Examples:
        >>> ax = pn.plot.endemic(pn.models.sis(pn.datasets.load("us-states"), recovery=1 / 5, r0=2))
    """
    if (table := endemic_equilibrium(model)) is None:
        raise InputError("this model has no endemic equilibrium to map")
    if column is not None and column not in table:
        raise unknown("compartment", column, table.columns)
    members = table.columns.intersection(model.equations.roles.populations[0].compartments)
    network, people = model.network, table[members].sum(axis=1)
    values = table[[column] if column else model.equations.roles.infectious].sum(axis=1)
    if style.is_stratified(network):
        total = membership(groups_of(network), "place")[2]
        network, values, people = (
            rebuilt(network, merged_table(groups_of(network), "place"), {}),
            total @ values,
            total @ people,
        )
    shown, label = style.per_people(np.asarray(values), np.asarray(people), column, rate)
    options.setdefault("label", f"{label}, at equilibrium")
    return map(network, shown, **options)


def spread(
    run: Run,
    times: Sequence[Time] | None = None,
    column: str | None = None,
    *,
    rate: bool = True,
    log: bool | None = None,
    time_unit: str = "",
    background: Background = None,
    names: Names = None,
    ax: Any = None,
) -> Any:
    """Map several moments of a run side by side, on one colour scale.

    Args:
        run: What `pn.simulate` gave. One by age and place is summed over age.
        times: Times or dates; by default six moments of the first wave.
        column: A compartment or a counted flow; by default all the infectious.
        rate: Show people per 100,000, and not counts.
        log: As for `map`.
        time_unit: Such as "day", for a model without dates.
        background: As for `map`.
        names: As for `map`. Only the first panel is labelled.
        ax: An array of axes, or one axes to divide up; by default a new figure.

    Returns:
        An array of axes.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> run = pn.simulate(model, {"I": {"WA": 10}}, until=150)
        >>> len(pn.plot.spread(run, [40, 70, 100], time_unit="day"))
        3
    """
    run, values, label = _series(run, column, rate)
    atlas = atlas_of(run.network)
    given = None if ax is None or isinstance(ax, Axes) else np.ravel(ax)
    count = 6 if given is None else len(given)
    chosen = _moments(run, values, count) if times is None else [_nearest(run, time) for time in times]
    if not len(chosen) or (given is not None and len(given) < len(chosen)):
        raise InputError(f"there are {len(chosen)} times to draw; give at least one, and axes for each")
    columns = len(chosen) if len(chosen) <= 3 else 2 if len(chosen) == 4 else 3 if len(chosen) <= 9 else 4
    if given is None:
        rows, aspect = -(-len(chosen) // columns), atlas.aspect
        width = min(3.2, 3.4 / aspect)
        host = style.new_axes(ax, max(columns * width, 5), rows * (width * aspect + 0.3) + 0.75)
        figure, cell = host.figure, host.get_subplotspec()
        assert cell is not None
        grid = cell.subgridspec(rows, columns) if ax is not None else figure.add_gridspec(rows, columns)
        host.remove()
        given = np.array([figure.add_subplot(grid[at]) for at in range(len(chosen))])

    scale, land = style.Scale.of(values[chosen], log), land_under(atlas, background, detail=600)
    for each, at in zip(given, chosen):
        canvas = Canvas(each, run.network, land, names, zoom=0.45)
        canvas.name(most=5 if each is given[0] else 0)
        canvas.paint(scale(values[at]))
        each.set_title(_title(run, at, time_unit), fontsize="medium", pad=2)
    canvas.explain_grey(values[chosen])
    scale.bar(list(given), label, **_BAR | {"shrink": 0.45})
    return given


def _moments(run: Run, values: Array, count: int) -> Array:
    """Evenly spaced outputs, from when a second group shows on the scale until the first wave has ebbed."""
    values = np.nan_to_num(values)
    mean, last = values.mean(axis=1), len(run.times) - 1
    showing = (values > values.max() / 10 ** (style.DECADES - 0.5)).sum(axis=1)
    first = int((showing >= min(2, showing.max())).argmax())
    ebbed = np.flatnonzero((np.arange(len(mean)) > mean.argmax()) & (mean < 0.2 * mean.max()))
    settled = int(np.flatnonzero(np.r_[True, np.abs(mean - mean[-1]) > 0.02 * mean.max()])[-1])
    end = min(int(ebbed[0]) if len(ebbed) else settled, last)
    first, end = (first, end) if end - first >= count - 1 else (0, min(max(end, count - 1), last))
    stride = max(1, round((end - first) / max(count - 1, 1)))
    stride = 5 * round(stride / 5) if stride > 12 else stride  # round numbers read better
    first = first // 5 * 5 if stride % 5 == 0 else first
    return np.unique(np.minimum(first + stride * np.arange(count), last))


def animate(
    run: Run,
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    rate: bool = True,
    log: bool | None = None,
    frames: int = 80,
    fps: float = 10,
    time_unit: str = "",
    background: Background = None,
    names: Names = None,
    ax: Axes | None = None,
) -> Axes:
    """Write a run as an animated map, on one colour scale.

    Args:
        run: What `pn.simulate` gave. One by age and place is summed over age.
        path: The file to write, which ends in `.gif`.
        column: A compartment or a counted flow; by default all the infectious.
        rate: Show people per 100,000, and not counts.
        log: As for `map`.
        frames: The most outputs to show, evenly spaced.
        fps: Frames a second.
        time_unit: Such as "day", for a model without dates.
        background: As for `map`.
        names: As for `map`.
        ax: Where to draw; by default a new figure.

    Returns:
        The axes, showing the last frame.

    Examples:
        >>> model = pn.models.sir(pn.datasets.load("us-states"), recovery=1 / 5, r0=2)
        >>> run = pn.simulate(model, {"I": {"WA": 10}}, until=150)
        >>> ax = pn.plot.animate(run, "spread.gif", frames=3)
    """
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    if not str(path).lower().endswith(".gif") or frames < 1 or fps <= 0:
        raise InputError("an animation needs a path that ends in .gif, and positive `frames` and `fps`")
    run, values, label = _series(run, column, rate)
    chosen = np.arange(0, len(run.times), -(-len(run.times) // frames))
    scale = style.Scale.of(values[chosen], log)
    canvas = Canvas(map_axes(run.network, ax, 1.2), run.network, background, names)
    canvas.name()
    canvas.explain_grey(values[chosen])
    scale.bar(canvas.ax, label, **_BAR)
    figure: Any = canvas.ax.get_figure(root=True)
    screen, surface, images = figure.canvas, FigureCanvasAgg(figure), []
    with display.progress("animating") as report:
        for done, at in enumerate(chosen.tolist()):
            canvas.paint(scale(values[at]))
            canvas.ax.set_title(_title(run, at, time_unit))
            surface.draw()
            figure.set_layout_engine("none")  # laid out once, so that the map holds still
            images.append(Image.fromarray(np.array(surface.buffer_rgba())[..., :3]).quantize(dither=Image.Dither.NONE))
            report(done / len(chosen))
    figure.set_canvas(screen)
    with replacing(os.fspath(path)) as scratch:
        images[0].save(scratch, "GIF", save_all=True, append_images=images[1:], duration=1000 / fps, loop=0)
    return canvas.ax
