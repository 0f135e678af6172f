"""The report of a fit: the data against the model in each place, the estimates, the warnings and the forecast."""

import base64
import io
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from patchnet._support.files import replacing
from patchnet._version import __version__
from patchnet.flows import dates
from patchnet.inference.result import Fit
from patchnet.viz import page, style

_MOST_PLACES = 60


def write_fit_report(fit: Fit, forecast: pd.DataFrame, path: Path, title: str) -> None:
    pictures, hidden = [], 0
    for name, rows in fit.fitted.groupby("series", sort=False):
        largest = rows.groupby("id", sort=False)["observed"].sum().nlargest(_MOST_PLACES).index
        hidden += rows["id"].nunique() - len(largest)
        for place in largest:
            ahead = forecast[(forecast["target"] == name) & (forecast["location"] == place)]
            figure, image = Figure((4.2, 2.7), layout="constrained"), io.BytesIO()
            _draw(figure.add_subplot(), rows[rows["id"] == place], ahead, fit.model.start, str(name))
            figure.savefig(image, format="png", dpi=110)
            pictures.append(
                (f"{place}: {name}", "data:image/png;base64," + base64.b64encode(image.getvalue()).decode())
            )
    r0 = fit.r0 if fit.model.equations.roles.infecting and not fit.model.equations.roles.spontaneous else None
    content = page.render(
        "fit.html", title=title, fit=fit, r0=r0, pictures=pictures, hidden=hidden, version=__version__
    )
    with replacing(path) as scratch:
        scratch.write_text(content, encoding="utf-8")


def _draw(ax: Axes, rows: pd.DataFrame, ahead: pd.DataFrame, start: pd.Timestamp | None, name: str) -> None:
    times, (blue, orange) = rows["time"] if start is None else dates.dates(rows["time"], start), style.CATEGORIES[:2]
    ax.fill_between(times, rows["low"], rows["high"], color=blue, alpha=0.2, lw=0)
    ax.plot(times, rows["median"], color=blue, lw=1.4)
    ax.plot(times, rows["observed"], "o", color=style.INK, ms=2.5)
    bands = ahead.pivot_table("value", "target_end_date", "output_type_id")
    ax.errorbar(
        bands.index, bands[0.5], (bands[0.5] - bands[0.05], bands[0.95] - bands[0.5]), fmt="s", color=orange, ms=3
    )
    ax.set_ylim(bottom=min(0, rows["low"].min()))
    if start is not None:
        ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    style.finish(ax, "Time" if start is None else "", f"Reported {name}")
