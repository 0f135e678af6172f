"""What all the figures share: axes, colours, scales and safe text."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from patchnet._support.arrays import Array
from patchnet.dynamics.record import CUMULATIVE, INFECTIONS, NEW, NEW_INFECTIONS
from patchnet.dynamics.result import Run, record_of
from patchnet.network.core import Network, groups_of
from patchnet.viz.wording import Clock, words

SEQUENTIAL = colors.ListedColormap(colormaps["magma_r"](np.linspace(0.02, 0.85, 256))).with_extremes(under="#fffef5")
DIVERGING = colors.ListedColormap(colormaps["RdBu_r"](np.linspace(0.1, 0.9, 256)))
CATEGORIES = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999933"]
"""After Okabe and Ito, distinct to colour-blind readers."""
NO_DATA, INK, FAINT, SHADE, BASELINE = "#c4c8cc", "#333333", "#d5d5d5", "#5b6b8c", "#7b848c"
LAND, COAST, SEA = "#eeeeea", "#b0b5b8", "#e9f2f9"
DECADES = 4
"""The most that a logarithmic colour scale spans."""
_USUAL_COLOURS = {"S": "#0072B2", "E": "#E69F00", "I": "#D55E00", "R": "#009E73", "D": "#000000", "V": "#56B4E9"}
_SPARE_COLOURS = ["#CC79A7", "#5D3A9B", "#999933", "#8C510A", "#44AA99", "#AA4499", "#332288", "#117733", "#6699CC"]
_ALL_INFECTIOUS = "#9E1B32"


def text(value: object) -> str:
    """A name as matplotlib must get it to print it as it is."""
    return str(value).replace("$", r"\$")


def colour_of(run: Run, column: str | None) -> str:
    """The same on every chart of a model. A counted flow has one colour for both its columns."""
    record = record_of(run)
    if column is None or column in (INFECTIONS, NEW_INFECTIONS):
        return colour_of(run, record.infectious[0]) if len(record.infectious) == 1 else _ALL_INFECTIOUS
    name = CUMULATIVE + column.removeprefix(NEW) if column.startswith(NEW) else column
    others = [each for each in (*record.initial, *record.counted, name) if each not in (*_USUAL_COLOURS, INFECTIONS)]
    return _USUAL_COLOURS.get(name) or _SPARE_COLOURS[others.index(name) % len(_SPARE_COLOURS)]


def clock_of(run: Run, time_unit: str = "") -> Clock:
    return Clock(record_of(run).start, time_unit)


def unit_of(run: Run, column: str | None, clock: Clock) -> str:
    """What a column's totals are measured in."""
    record = record_of(run)
    if column is not None and column in record.initial and column not in record.members:
        return "number"  # it may hold the dead, mosquitoes or bacteria
    people = "people" if record.one_person == 1 else "in the unit of the populations"
    is_new = column is not None and column.startswith(NEW) and column not in record.initial
    return f"{people} {clock.per_output(run.times)}" if is_new else people


def new_axes(ax: Axes | None, width: float = 6.4, height: float = 4.0) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained").add_subplot()


def short(value: float, _: object = None) -> str:
    return f"{value:,.10g}" if value == 0 or 1e-4 <= abs(value) < 1e10 else f"{value:.3g}"


def finish(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=text(x), ylabel=text(y))
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_yscale() == "linear":
        unit = 1e6 if ax.get_ylim()[1] > 3e6 else 1
        ax.yaxis.set_major_formatter(lambda value, _: short(value / unit))
        if unit > 1:
            ax.set_ylabel(text(y.replace("(people", "(millions of people") if "(people" in y else f"{y}, in millions"))
    return ax


def legend(ax: Axes, entries: Mapping[Any, Any], **options: Any) -> None:
    """Given explicitly, because matplotlib leaves out labels that start with an underscore."""
    made = ax.legend(list(entries.values()), ["-"] * len(entries), frameon=False, fontsize="small", **options)
    for label, name in zip(made.get_texts(), entries):
        label.set_text(text(name))


def legend_above(ax: Axes, entries: Mapping[Any, Any]) -> None:
    """In room added at the top of the axes, so that it covers no line."""
    width, height = np.multiply(ax.bbox.size, 72 / ax.figure.dpi)  # in points
    each = 38 + 4.8 * np.mean([len(str(name)) for name in entries])
    columns = int(np.clip(width // each, 1, len(entries)))
    legend(ax, entries, loc="upper left", ncols=columns, borderaxespad=0.2, columnspacing=1.2)
    share = min((13 * -(-len(entries) // columns) + 6) / height, 0.5)
    (low, high), stretch = ax.get_ylim(), 1 / (1 - share)
    ax.set_ylim(top=low + (high - low) * stretch if ax.get_yscale() == "linear" else low * (high / low) ** stretch)


@dataclass(frozen=True)
class Scale:
    norm: colors.Normalize
    cmap: colors.Colormap
    extend: str

    @staticmethod
    def of(values: Array, log: bool | None = None, cmap: str | colors.Colormap | None = None) -> "Scale":
        """Logarithmic, unless told, when the bulk of the values spans more than two decades."""
        finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        low, high, positive = finite.min(), finite.max(), finite[finite > 0]
        chosen = SEQUENTIAL if cmap is None else colormaps.get_cmap(cmap)
        if low < 0 < high or high <= 0 > low:
            limit = np.abs(finite).max()
            return Scale(colors.Normalize(-limit, limit), colormaps.get_cmap(cmap or DIVERGING), "neither")
        if log is None:
            log = len(positive) > 2 and high > 100 * np.quantile(positive, 0.25)
        if log and len(positive):
            floor = min(max(positive.min(), high / 10**DECADES), high / 10)
            return Scale(colors.LogNorm(floor, high), chosen, "min" if low < floor else "neither")
        if len(finite) > 2 and low > high / 2:  # from zero, these would all look alike
            spare = 0.0 if high - low > 1e-3 * high else 0.01 * high  # round-off is not a pattern
            return Scale(colors.Normalize(low - spare, high + spare), chosen, "neither")
        return Scale(colors.Normalize(0, high or 1), chosen, "neither")

    @staticmethod
    def in_classes(limits: Array, cmap: str | colors.Colormap) -> "Scale":
        """One colour between each two limits."""
        chosen = colors.ListedColormap(colormaps.get_cmap(cmap)(np.linspace(0, 1, len(limits) - 1)))
        return Scale(colors.BoundaryNorm(limits, chosen.N, clip=True), chosen, "neither")

    def __call__(self, values: Array) -> Array:
        """RGBA colours. Zero on a logarithmic scale is the palest colour, and no data is grey."""
        logarithmic = isinstance(self.norm, colors.LogNorm)
        result = self.cmap(self.norm(np.maximum(values, 1e-300) if logarithmic else values))
        result[~np.isfinite(values)] = colors.to_rgba(NO_DATA)
        return result

    def bar(self, ax: Any, label: str, **options: Any) -> Any:
        figure = np.ravel(ax)[0].figure
        bar = figure.colorbar(ScalarMappable(self.norm, self.cmap), ax=ax, extend=self.extend, **options)
        bar.formatter, bar.minorformatter = ticker.FuncFormatter(short), ticker.NullFormatter()
        if not isinstance(self.norm, colors.LogNorm | colors.BoundaryNorm):
            bar.locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        bar.set_label(text(label))
        bar.outline.set_linewidth(0.4)
        bar.ax.tick_params(labelsize="small", width=0.4, which="both")
        return bar


def by_place(run: Run) -> Run:
    """A run on age x place, summed over age; any other as it is."""
    return run.sum_by("place") if is_stratified(run.network) else run


def is_stratified(network: Network) -> bool:
    return groups_of(network).stratified and not groups_of(network).table["place"].is_unique


def per_people(values: Array, people: Array, column: str | None, rate: bool) -> tuple[Array, str]:
    """Counts, or rates per 100,000, with their label. An empty group has no rate."""
    if not rate:
        return values, words(column)
    return values * (1e5 / np.where(people > 0, people, np.nan)), f"{words(column)} per 100,000"
