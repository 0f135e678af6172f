"""The report of a fit: the data against the model in each place, the estimates, the warnings and the forecast."""

import os
from typing import Any

import pandas as pd

from patchnet.errors import counted
from patchnet.flows.dates import DAY
from patchnet.inference.result import Fit
from patchnet.network.groups import ALL
from patchnet.viz import page, style
from patchnet.viz.measures import in_sentences, measures_of
from patchnet.viz.page import Chart, Table, line
from patchnet.viz.wording import Clock, Names, digits, names_by_id, percent, rounded

_MOST_PLACES = 60
_WARNED, _SOUND = "Read the warnings before using this fit.", "The fit converged, and agrees with the data."
_FITTED, _FORECAST = style.CATEGORIES[0], style.CATEGORIES[3]


def write_fit_report(
    fit: Fit,
    forecast: pd.DataFrame,
    path: str | os.PathLike[str],
    title: str,
    *,
    time_unit: str = "",
    scenario: str = "",
    names: Names = None,
) -> None:
    """`forecast` is what `fit.forecast` gave."""
    clock, named = (
        Clock(fit.model.start, time_unit),
        {ALL: "The whole population", **names_by_id(fit.model.network, names)},
    )
    forecast = _in_times(forecast, clock)
    series = [
        _series(str(name), rows, forecast, clock, named) for name, rows in fit.fitted.groupby("series", sort=False)
    ]
    # A fit's drift is a factor over all its time, which would only tint every chart.
    measures = [each for each in measures_of(fit.model, names) if not each.varies]
    estimates = [
        [name, digits(row["estimate"]), f"{digits(row['low'])} to {digits(row['high'])}"]
        for name, row in fit.table.iterrows()
    ]
    page.write(
        path,
        "fit.html",
        title=title or f"A fit of the {fit.model.name} model",
        timeline=page.timeline(clock, measures),
        headline=_WARNED if fit.warnings else _SOUND,
        caveats=fit.warnings,
        findings={"What next": " ".join(each["outlook"] for each in series), **_answers(fit, clock)},
        measures=in_sentences(measures, clock),
        series=series,
        estimates=Table(["Value", "Estimate", "95% interval"], estimates),
        seed=fit.seed,
        credit=fit.model.network.credit,
        scenario=scenario,
    )


def _in_times(forecast: pd.DataFrame, clock: Clock) -> pd.DataFrame:
    ends = forecast["target_end_date"]
    return forecast.assign(time=ends if clock.start is None else (ends - clock.start) / DAY)


def _answers(fit: Fit, clock: Clock) -> dict[str, str]:
    reports, roles, answers = fit.fitted, fit.model.equations.roles, {}
    if roles.infecting and not roles.spontaneous:
        # Where R0 was itself fitted, the sentence gives the table's figures and not those of fewer draws.
        r0 = fit.table.loc["model.r0"].rename({"estimate": "median"}) if "model.r0" in fit.table.index else fit.r0
        low, median, high = map(digits, r0[["low", "median", "high"]])
        answers["How fast"] = (
            f"R0, the number that each early case infects if left alone, is {median} (95% interval {low} to {high})."
        )
    inside = reports["observed"].between(reports["low"], reports["high"]).mean()
    first, last = map(clock.moment, (reports["time"].min(), reports["time"].max()))
    answers["How close"] = (
        f"Of {counted(len(reports), 'report')} from {first} to {last}, {percent(inside)} lie in the range that the "
        "model gives them. About 90% should."
    )
    return answers


def _series(
    name: str, reports: pd.DataFrame, forecast: pd.DataFrame, clock: Clock, named: dict[Any, str]
) -> dict[str, Any]:
    """The places with the most reported come first."""
    places = reports.groupby("id", sort=False)["observed"].sum().nlargest(_MOST_PLACES).index
    forecast = forecast[forecast["target"] == name]
    ends = sorted({forecast["time"].min(), forecast["time"].max()})
    charts, rows, outlook = [], [], ""
    for place in places:
        past, where = reports[reports["id"] == place].sort_values("time"), named.get(place, str(place))
        ahead = forecast[forecast["location"] == place].pivot_table("value", "time", "output_type_id")
        charts.append(Chart(where, f"Number of {name} in a report", _lines(past, ahead)))
        latest, when = rounded(past["observed"].iloc[-1]), clock.moment(past["time"].iloc[-1])
        expected = [[rounded(ahead.loc[end, level]) for level in (0.5, 0.05, 0.95)] for end in ends]
        rows.append([where, f"{latest}\n{when}", *(f"{median}\n{low} to {high}" for median, low, high in expected)])
        if not outlook:
            median, low, high = expected[-1]
            outlook = (
                f"{where}{', which has reported most,' * (len(places) > 1)} had {latest} {name} in its last report. "
            )
            outlook += f"The forecast for {clock.moment(ends[-1])} is {median} (90% range {low} to {high})."
    table = Table(["Where", "Last report", *(f"Forecast for {clock.moment(end)}" for end in ends)], rows)
    hidden = reports["id"].nunique() - len(places)
    return {"name": name, "charts": charts, "table": table, "outlook": outlook, "hidden": hidden}


def _lines(past: pd.DataFrame, ahead: pd.DataFrame) -> list[dict[str, Any]]:
    """The forecast is drawn on from the last fitted value, so that even one period of it shows."""
    fitted = past.set_index("time")[["low", "median", "high"]]
    onward = pd.concat([fitted.tail(1), ahead[[0.05, 0.5, 0.95]].set_axis(fitted.columns, axis=1)])
    return [
        line("Model", _FITTED, fitted.index, fitted["median"], band=(fitted["low"], fitted["high"])),
        line("Forecast", _FORECAST, onward.index, onward["median"], "dashed", (onward["low"], onward["high"])),
        line("Reports", style.INK, past["time"], past["observed"], "dots"),
    ]
