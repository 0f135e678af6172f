"""The time axis of a figure: dates or a unit, and the interventions marked on it."""

from collections.abc import Sequence

import numpy as np
from matplotlib import dates as calendar
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from patchnet.models.model import Model
from patchnet.viz import style
from patchnet.viz.measures import measures_of
from patchnet.viz.wording import Clock


class _DateTicks(ticker.Locator):
    """Round dates on an axis whose numbers stay the model's times, so that users can draw on it with those."""

    def __init__(self, origin: float) -> None:
        self.origin = origin

    def __call__(self) -> Sequence[float]:
        assert self.axis is not None
        first, last = (calendar.num2date(self.origin + each) for each in sorted(self.axis.get_view_interval()))
        most = int(np.clip(self.axis.get_tick_space(), 5, 10))
        return list(
            np.subtract(calendar.AutoDateLocator(minticks=2, maxticks=most).tick_values(first, last), self.origin)
        )


class _DateLabels(ticker.Formatter):
    def __init__(self, origin: float) -> None:
        self.origin = origin

    def __call__(self, time: float, pos: int | None = None) -> str:
        return f"{calendar.num2date(self.origin + time):%Y-%m-%d}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        """Only as much as tells the ticks apart, with the year where it changes."""
        moments = [calendar.num2date(self.origin + each) for each in values]
        timed, daily = any(each.hour or each.minute for each in moments), any(each.day != 1 for each in moments)
        labels, year = [], None
        for each in moments:
            label = f"{each.day} " * (daily or timed) + f"{each:%b}" + f" {each:%H:%M}" * timed
            labels.append(label if each.year == year else f"{label}\n{each.year}")
            year = each.year
        return labels


def tell_time(axis: Axis, clock: Clock) -> str:
    """Put dates on the axis if there are any, and return its label."""
    if clock.start is not None:
        origin = float(calendar.date2num(clock.start))
        axis.set_major_locator(_DateTicks(origin))
        axis.set_major_formatter(_DateLabels(origin))
    return clock.axis


def mark_interventions(ax: Axes, model: Model, first: float, last: float) -> dict[str, object]:
    """Shade the windows and dot the moments that fall between two times. Returns their entries for a legend."""
    key: dict[str, object] = {}
    for measure in (each for each in measures_of(model) if each.chosen):
        if measure.window and max(measure.window[0], first) < min(measure.window[1], last):
            ax.axvspan(*np.clip(measure.window, first, last), color=style.SHADE, alpha=0.13, lw=0, zorder=0)
            key["Interventions"] = Patch(color=style.SHADE, alpha=0.2, lw=0)
        if moments := [time for time in measure.moments if first <= time <= last]:
            ax.vlines(moments, 0, 1, style.SHADE, "dashdot", transform=ax.get_xaxis_transform(), lw=1, zorder=0)
            key["Vaccination"] = Line2D([], [], color=style.SHADE, ls="-.", lw=1)
    return key
