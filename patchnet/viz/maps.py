"""Maps of values by group. `rate` shows people per 100,000 and not counts; `log` overrules the choice of scale."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from patchnet._support import display
from patchnet._support.arrays import Array
from patchnet._support.files import replacing
from patchnet.analysis.equilibria import endemic_equilibrium
from patchnet.dynamics.result import Run, record_of
from patchnet.errors import InputError, unknown
from patchnet.models.model import Model
from patchnet.network.core import NetworkLike, as_network, groups_of, rebuilt
from patchnet.network.groups import Value
from patchnet.network.merging import membership, merged_table
from patchnet.viz import style
from patchnet.viz.atlas import atlas_of
from patchnet.viz.canvas import Canvas, map_axes

_BAR = {"orientation": "horizontal", "shrink": 0.55, "aspect": 35, "pad": 0.02}


def map(
    network: NetworkLike,
    values: Value,
    *,
    label: str | None = None,
    log: bool | None = None,
    cmap: str | Colormap | None = None,
    missing: str = "no data",
    background: NetworkLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Colour the groups by a node column, a Series or dict by id, or an array. Those without a value are grey.

    Groups are polygons, points sized by population, or a graph layout. `background` is a network whose shapes are
    drawn underneath.

        pn.plot.map(net, pn.cofactor_weights(net, "alpha"), label="Cofactor weight")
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
    scale, canvas = style.Scale.of(numbers, log, cmap), Canvas(map_axes(network, ax, 0.9), network, background)
    canvas.paint(scale(numbers))
    canvas.explain_grey(numbers, missing)
    scale.bar(canvas.ax, str(label), **_BAR)
    return canvas.ax


def _series(run: Run, column: str | None, rate: bool) -> tuple[Run, Array, str]:
    run = style.by_place(run)
    return run, *style.per_people(record_of(run).array(column), record_of(run).people, column, rate)


def _nearest(run: Run, time: float) -> int:
    if not run.times[0] <= time <= run.times[-1]:
        raise InputError(f"the time {time:g} is outside the run, which goes from {run.times[0]:g} to {run.times[-1]:g}")
    return int(np.abs(run.times - time).argmin())


def _title(run: Run, at: int, unit: str) -> str:
    return style.text(f"{unit.capitalize()} {run.times[at]:g}" if unit else f"t = {run.times[at]:g}")


def prevalence(
    run: Run, time: float | None = None, column: str | None = None, *, rate: bool = True, **options: Any
) -> Axes:
    """One output, by default at the peak. `options` are those of `map`."""
    run, values, label = _series(run, column, rate)
    at = _nearest(run, run.peak(column).time if time is None else time)
    options.setdefault("label", f"{label} at t = {run.times[at]:g}")
    return map(run.network, values[at], **options)


def peak(run: Run, column: str | None = None, *, rate: bool = True, **options: Any) -> Axes:
    """Each group's own highest value."""
    run, values, label = _series(run, column, rate)
    options.setdefault("label", f"{label}, at each group's peak")
    return map(run.network, values.max(axis=0), **options)


def arrival(run: Run, level: float | None = None, **options: Any) -> Axes:
    """When each group first holds `level` infectious people; see `Run.arrival`."""
    run = style.by_place(run)
    options = {"label": "Arrival time", "log": False, "missing": "never reached", **options}
    options.setdefault("cmap", style.SEQUENTIAL.reversed())
    return map(run.network, run.arrival(level), **options)


def endemic(model: Model, column: str | None = None, *, rate: bool = True, **options: Any) -> Axes:
    """The endemic equilibrium."""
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
    times: Sequence[float] | None = None,
    column: str | None = None,
    *,
    rate: bool = True,
    log: bool | None = None,
    time_unit: str = "",
    ax: Any = None,
) -> Any:
    """Small multiples on one colour scale: by default, six moments of the first wave.

    Returns an array of axes. `ax` may be such an array, or one axes to divide up.
    """
    run, values, label = _series(run, column, rate)
    given = None if ax is None or isinstance(ax, Axes) else np.ravel(ax)
    count = 6 if given is None else len(given)
    chosen = _moments(run, values, count) if times is None else [_nearest(run, time) for time in times]
    if not len(chosen) or (given is not None and len(given) < len(chosen)):
        raise InputError(f"there are {len(chosen)} times to draw; give at least one, and axes for each")
    columns = len(chosen) if len(chosen) <= 3 else 2 if len(chosen) == 4 else 3 if len(chosen) <= 9 else 4
    if given is None:
        rows, aspect = -(-len(chosen) // columns), atlas_of(run.network).aspect
        width = min(3.2, 3.4 / aspect)
        host = style.new_axes(ax, max(columns * width, 5), rows * (width * aspect + 0.3) + 0.75)
        figure, cell = host.figure, host.get_subplotspec()
        assert cell is not None
        grid = cell.subgridspec(rows, columns) if ax is not None else figure.add_gridspec(rows, columns)
        host.remove()
        given = np.array([figure.add_subplot(grid[at]) for at in range(len(chosen))])

    scale = style.Scale.of(values[chosen], log)
    for each, at in zip(given, chosen):
        canvas = Canvas(each, run.network, zoom=0.45)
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
    ax: Axes | None = None,
) -> Axes:
    """Write the run as a GIF of at most `frames` evenly spaced outputs, on one colour scale."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    if not str(path).lower().endswith(".gif") or frames < 1 or fps <= 0:
        raise InputError("an animation needs a path that ends in .gif, and positive `frames` and `fps`")
    run, values, label = _series(run, column, rate)
    chosen = np.arange(0, len(run.times), -(-len(run.times) // frames))
    scale, canvas = style.Scale.of(values[chosen], log), Canvas(map_axes(run.network, ax, 1.2), run.network)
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
