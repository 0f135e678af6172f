"""What would have happened without the interventions."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from patchnet.dynamics.deterministic.simulate import simulate
from patchnet.dynamics.record import CUMULATIVE, INFECTIONS
from patchnet.dynamics.result import Run, record_of
from patchnet.dynamics.stochastic.ensemble import ensemble
from patchnet.dynamics.stochastic.result import Ensemble
from patchnet.errors import InputError, Notice, SolverError, notify
from patchnet.models.model import Model
from patchnet.viz.subject import Subject
from patchnet.viz.wording import joined

Baseline: TypeAlias = Run | Ensemble | Sequence[int] | bool
_SAME_RUN = 1e-3
"""How closely a run that was read from a file must be reproduced, for its start to be trusted."""


class Against(NamedTuple):
    subject: Subject | None
    remarks: list[str]
    """What the baseline is, where that is not plain; or why there is none."""


def baseline_for(subject: Subject, given: Baseline) -> Against:
    if isinstance(given, Run | Ensemble):
        _check_comparable(subject, given)
        return Against(
            Subject(given, subject.time_unit), ["The baseline was run separately, and given to this report."]
        )
    staying, items = _staying(subject, given), subject.model.interventions
    if len(staying) == len(items):
        return Against(None, [])
    model = subject.model.with_interventions(items[number - 1] for number in staying)
    try:
        with warnings.catch_warnings(action="ignore", category=Notice):  # the run itself has given them
            result = _again(subject, model)
    except (InputError, SolverError) as error:
        remark = f"What the interventions avert is not shown: {str(error).rstrip('.')}."
        notify(f"{remark} To show it, give write_report a run without them as `baseline`.")
        return Against(None, [remark])
    kept = joined((f"number {number}" for number in staying), 8)
    remarks = [f"The runs with and without the interventions both include {kept} below."] if staying else []
    return Against(Subject(result, subject.time_unit), remarks)


def _staying(subject: Subject, given: Sequence[int] | bool) -> list[int]:
    numbers = [each.number for each in subject.measures]
    if isinstance(given, bool):
        return [each.number for each in subject.measures if not (given and each.chosen)]
    if not isinstance(given, Sequence) or not all(type(each) is int and each in numbers for each in given):
        raise InputError(
            f"baseline is {given!r:.60}. Give a run, true or false, or a list of the interventions that stay in it, "
            f"by their numbers from 1; this model has {len(numbers)}."
        )
    return sorted(set(given))


def _check_comparable(subject: Subject, given: Run | Ensemble) -> None:
    own = subject.result
    if type(given) is not type(own) or (
        isinstance(given, Ensemble) and isinstance(own, Ensemble) and len(given) != len(own)
    ):
        raise InputError("the baseline of a run must be a run, and that of an ensemble one with as many runs")
    if given.times[-1] != own.times[-1] or set(given.network.ids) != set(own.network.ids):
        raise InputError("the baseline must have the run's groups and end at the same time, to be compared")
    if INFECTIONS not in given.columns or INFECTIONS not in own.columns:
        raise InputError(f"the run and its baseline must both have {INFECTIONS}, to be compared. Add it to `keep`.")


def _again(subject: Subject, model: Model) -> Run | Ensemble:
    """Another model, run as the subject was."""
    run, runs, record = subject.run, subject.runs, record_of(subject.run)
    if INFECTIONS not in run.columns:
        raise InputError(f"`keep` left {INFECTIONS} out of this run")
    if runs is not None:
        settings: dict[str, Any] = {
            "runs": len(runs),
            "seed": runs.seed,
            "method": runs.method,
            "step": runs.step or None,
        }
        return ensemble(model, record.initial, **_outputs(run, model), **settings)
    if record.whole:
        raise InputError("this is one stochastic run or their mean, and only a whole ensemble can be compared")
    if run.network is not model.network and not run.network.ids.equals(model.network.ids):
        raise InputError("this run's groups were summed, so it no longer holds the state that it started from")
    if record.accuracy is None or record.ending is None:
        _check_reproduced(run)
    return _simulated(run, model)


def _outputs(run: Run, model: Model) -> dict[str, Any]:
    """The run's times and columns. A flow that only an intervention has, such as a roll-out, is not counted."""
    record = record_of(run)
    flows = {term.name for bound in model.equations.schedule.variants for term in bound.terms}
    count = [flow for name in record.counted if (flow := name.removeprefix(CUMULATIVE)) in flows and name != INFECTIONS]
    available = {*model.compartments, INFECTIONS, *(CUMULATIVE + flow for flow in count)}
    return {"times": run.times, "count": count, "keep": [name for name in record.values if name in available]}


def _simulated(run: Run, model: Model) -> Run:
    record, options = record_of(run), _outputs(run, model)
    if record.accuracy is not None:
        options |= {"rtol": record.accuracy.rtol, "atol": None if record.accuracy.deep else record.accuracy.atol}
    if not record.began:
        return simulate(model, record.initial, history=record.history, **options)
    nobody = np.zeros(len(run.network))
    first = {name: (nobody + values)[None] for name, values in {**record.initial, **record.counted}.items()}
    before = Run(run.network, np.array([record.began]), run.work, replace(record, values=first, ending=None), model)
    try:
        return simulate(model, before, **options)
    except InputError:
        raise InputError("this run went on from another, whose stages and delays it no longer holds") from None


def _check_reproduced(run: Run) -> None:
    again, stored = (record_of(each).array(INFECTIONS)[-1].sum() for each in (_simulated(run, run.model), run))
    if not np.isclose(again, stored, rtol=_SAME_RUN):
        raise InputError("this run was read from a file, and its model does not reproduce it from its first row")
