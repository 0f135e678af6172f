"""The report: one offline page that tells the story of a run."""

import os
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from patchnet._support.arrays import ratio
from patchnet._support.files import replacing
from patchnet._version import __version__
from patchnet.analysis.certificate import Certificate
from patchnet.analysis.equilibria import CRITICAL
from patchnet.analysis.reproduction import doubling
from patchnet.analysis.summary import Analysis, analyze
from patchnet.dynamics.result import Run, record_of
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.errors import amount, counted, listing
from patchnet.network.core import groups_of
from patchnet.network.merging import membership
from patchnet.viz import chance_report, page, structure, style
from patchnet.viz.atlas import atlas_of


def write_report(
    run: Run | Ensemble,
    path: str | os.PathLike[str],
    *,
    title: str = "",
    time_unit: str = "",
    scenario: str = "",
    analysis: Analysis | None = None,
) -> None:
    """Write one HTML file that needs no network: the answer in words, an interactive map, and the evidence.

    `scenario` is the text that reproduces the run. `analysis` saves doing `pn.analyze` again. For an ensemble, the
    interactive map shows the mean, and figures show the spread.
    """
    runs, run = (run, run.mean_run()) if isinstance(run, Ensemble) else (None, run)
    analysis, shown = analysis or analyze(run.model), style.by_place(run)
    findings = {
        "How fast": _speed(analysis, time_unit or "time unit"),
        "How large": _size(shown, analysis, time_unit or "time"),
        "Where": _places(shown),
        "Is it proven": _proof(analysis.certificate),
    }
    if runs:
        of_chance = chance_report.findings(runs, time_unit or "time")
        findings = of_chance | {question: x for question, x in findings.items() if question not in of_chance}
    columns = chance_report.columns(runs, shown) if runs else _columns(shown, analysis)
    data = page.map_data(shown, time_unit) | {"table": _table(columns)}
    content = page.render(
        "report.html", title=title or f"{run.model.name} model", headline=_headline(analysis), findings=findings,
        data=data, analysis=analysis, run=run, picture=_components(analysis), scenario=scenario,
        version=__version__, accuracy=record_of(run).accuracy,
        chance=runs and chance_report.section(runs),
        listing=listing, notes=[*run.model.network.notes, *analysis.notes],
    )  # fmt: skip
    with replacing(os.fspath(path)) as scratch:
        scratch.write_text(content, encoding="utf-8")


def _headline(analysis: Analysis) -> str:
    if analysis.r0 > 1 + CRITICAL and analysis.endemic is not None:
        outcome = "the infection spreads and persists"
    elif analysis.r0 > 1 + CRITICAL:
        outcome = "an outbreak spreads, and then ends" if analysis.settled else "the infection spreads"
    elif (analysis.certificate.unscheduled or analysis.certificate).outcome == "dies-out":
        outcome = "the infection dies out"
    else:
        outcome = "a small outbreak dies out" if analysis.r0 < 1 - CRITICAL else "the infection is on the threshold"
    return f"Without the interventions, {outcome}." if analysis.model.interventions else f"{outcome.capitalize()}."


def _speed(analysis: Analysis, unit: str) -> str:
    r0, rate = analysis.r0, analysis.growth_rate
    if r0 == np.inf:
        return f"R0 is infinite: {analysis.model.equations.linearisation.why_infinite}."
    answer = f"Each early case infects {r0:.3g} others on average (R0)."
    if np.isfinite(rate) and rate and abs(r0 - 1) > CRITICAL:
        answer += f" A small outbreak {'doubles' if rate > 0 else 'halves'} every {abs(doubling(rate)):.3g} {unit}s."
    return answer


def _size(run: Run, analysis: Analysis, unit: str) -> str:
    peak, people, model = run.peak(), record_of(run).people.sum(), run.model
    answer = f"{'With the interventions, this' if model.interventions else 'This'} run peaks at {unit} {peak.time:g}, "
    answer += f"with {amount(peak.value)} infectious at once ({peak.value / (people or 1):.1%} of everyone)."
    if len(run.times) < 10:
        answer += f" That is among only {counted(len(run.times), 'output')}; the true peak may lie elsewhere."
    if "cumulative_infections" in run.columns:
        total = record_of(run).array("cumulative_infections")[-1].sum()
        answer += f" By {unit} {run.times[-1]:g} there have been {amount(total)} infections."
    if analysis.endemic is not None:
        level = amount(analysis.endemic[model.equations.roles.infectious].to_numpy().sum())
        answer += f" In the steady state{' without them' if model.interventions else ''}, {level} are infectious."
    return answer


def _places(run: Run) -> str:
    names, arrival = np.array(page.names_of(run)), run.arrival().to_numpy()
    seeded, later = names[arrival == run.times[0]], np.flatnonzero(arrival > run.times[0])
    answer = f"It reaches {np.isfinite(arrival).sum():,} of {counted(len(names), 'group')} in this run."
    if len(seeded) and len(later):
        first = names[later[np.argsort(arrival[later])[:3]]]
        answer += f" From {listing(seeded, 3)} it goes first to {', '.join(first)}."
    highest = ratio(record_of(run).array(None).max(axis=0), record_of(run).people)
    return f"{answer} The highest peak for its size is in {names[highest.argmax()]}, at {highest.max():.1%}."


def _proof(certificate: Certificate) -> str:
    proven = certificate.unscheduled or certificate
    sentence = certificate.statement[0].upper() + certificate.statement[1:]
    if proven.outcome == "unknown":
        return f"{sentence}. The known theorems do not cover this model, which is no evidence against it."
    return f"{'Yes. ' if proven is certificate else ''}{sentence}. This follows from {proven.basis}."


def _columns(run: Run, analysis: Analysis) -> dict[str, Any]:
    infectious, model = record_of(run).array(None), run.model
    columns = {
        "Population": record_of(run).people,
        "Arrival": run.arrival().to_numpy(),
        "Peak time": np.where(infectious.any(axis=0), run.times[infectious.argmax(axis=0)], np.nan),
        "Peak per 100,000": style.per_people(infectious.max(axis=0), record_of(run).people, None, True)[0],
    }
    if "cumulative_infections" in run.columns:
        columns["Infections"] = record_of(run).array("cumulative_infections")[-1]
    stratified = style.is_stratified(model.network) and run.network.ids.equals(
        membership(groups_of(model.network), "place")[0]
    )
    if analysis.endemic is not None and (stratified or run.network is model.network):
        level = analysis.endemic[model.equations.roles.infectious].sum(axis=1).to_numpy()
        columns["Steady-state infectious"] = (
            membership(groups_of(model.network), "place")[2] @ level if stratified else level
        )
    return columns


def _table(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {"label": name, "values": [float(x) if np.isfinite(x) else None for x in each]}
        for name, each in columns.items()
    ]


def _components(analysis: Analysis) -> str:
    """A picture of a reducible network, as a data URL."""
    network = analysis.diagnosis.network
    if analysis.diagnosis.irreducible or style.is_stratified(network):
        return ""
    figure = Figure((7, min(7 * atlas_of(network).aspect, 6) + 0.7), layout="constrained")
    structure.components(analysis.diagnosis, ax=figure.add_subplot())
    return chance_report.data_url(figure)
