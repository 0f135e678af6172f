"""The report's first sentence. It is read off the run, so that theory about the long run cannot contradict the page."""

from collections.abc import Sequence

import numpy as np

from patchnet._support.arrays import Array
from patchnet.analysis.summary import Analysis
from patchnet.dynamics.record import INFECTIONS
from patchnet.dynamics.result import record_of
from patchnet.viz.arrivals import infected_compartments
from patchnet.viz.report.outcomes import Effect
from patchnet.viz.subject import Subject
from patchnet.viz.wording import capital, joined, percent

_GROWTH = 1.05
"""An infection has spread once this many times as many people have it as were given it."""
_EBBED = 0.05
"""Of the peak."""
_LEVEL = 0.01
"""The relative change, over the last tenth of a run, under which it has settled."""


def of_effects(subject: Subject, effects: Sequence[Effect]) -> str:
    harms = [each for each in effects if each.outcome.is_harm]
    by_the_end = f"by {subject.clock.moment(subject.run.times[-1])}"

    def listed(chosen: Sequence[Effect]) -> str:
        return joined((_in_words(subject, each) for each in chosen), 5)

    fewer, more = ([each for each in harms if each.is_clear and sign * each.averted > 0] for sign in (1, -1))
    if not fewer and not more:
        difference = "no clear difference" if subject.runs else "almost no difference"
        return f"The interventions make {difference} to {joined(each.outcome.noun for each in harms)} {by_the_end}."
    clauses = [f"{verb} {listed(chosen)}" for verb, chosen in (("avert", fewer), ("add", more)) if chosen]
    return capital(f"{'on average, ' * bool(subject.runs)}the interventions {', but '.join(clauses)} {by_the_end}.")


def _in_words(subject: Subject, effect: Effect) -> str:
    words = f"{subject.amount(abs(effect.averted))} {effect.outcome.noun}"
    if effect.outcome.column == INFECTIONS and effect.without:
        words += f" ({percent(abs(effect.averted) / effect.without)})"
    return words


def of_course(subject: Subject, analysis: Analysis) -> str:
    """Without a baseline: what became of the outbreak."""
    times, infectious = subject.run.times, subject.total(None)
    end, last = subject.clock.moment(times[-1]), infectious[-1]
    if subject.runs is not None:
        major = subject.runs.major()
        if major.all() or not major.any():
            return f"{'Every' if major.any() else 'No'} run has a major outbreak by {end}."
        return f"A major outbreak follows in {percent(major.mean())} of runs."
    if len(times) == 1:
        return f"{subject.amount(last)} are infectious {subject.clock.on(times[0])}."
    infected, given = _infected(subject)
    if not infected.any():
        return "Nobody is infected in this run."

    spread = infected.max() > _GROWTH * given
    ebbed = last < _EBBED * infectious.max()
    gone = infected[-1] < min(record_of(subject.run).one_person, infected.max() / 10)
    last_tenth = min(int(np.searchsorted(times, times[-1] - np.ptp(times) / 10)), len(times) - 2)
    level = np.ptp(infectious[last_tenth:]) <= _LEVEL * last
    rising = not level and last > infectious[-2]
    is_endemic = analysis.endemic is not None and not subject.model.interventions

    if gone and not rising:
        return "An outbreak spreads, and then ends." if spread else "The infection dies out."
    if is_endemic and (level or last < infectious.max()):
        return "The infection spreads and persists." if spread else "The infection persists."
    if rising:
        return "The number who are infectious is rising when the run ends."
    if level:
        return "The infection is at a steady level when the run ends."
    if ebbed:
        return "An outbreak spreads, and then ends." if spread else "The infection dies out."
    return "An outbreak spreads, and is in decline when the run ends." if spread else "The infection declines."


def _infected(subject: Subject) -> tuple[Array, float]:
    """How many carry the infection at each output, and how many were given it at the start or by imports."""
    run, record = subject.run, record_of(subject.run)
    carriers = [name for name in infected_compartments(run) if name in record.members and name in record.values]
    carriers = carriers or list(record.infectious)
    imports = [each for each in subject.model.equations.schedule.pulses if each.source is None]
    given = sum(record.initial[name].sum() for name in carriers)
    given += sum(each.amount.sum() for each in imports if each.target in carriers and each.time <= run.times[-1])
    return np.sum([subject.total(name) for name in carriers], axis=0), given
