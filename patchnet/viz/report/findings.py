"""The answers at the top of a report, in plain words."""

from contextlib import suppress

import numpy as np

from patchnet._support.arrays import ratio
from patchnet.analysis.equilibria import CRITICAL
from patchnet.analysis.reproduction import doubling, effective_r
from patchnet.analysis.summary import Analysis
from patchnet.dynamics.record import INFECTIONS
from patchnet.dynamics.result import Run, record_of
from patchnet.errors import InputError, SolverError, counted
from patchnet.viz.arrivals import seeds_of
from patchnet.viz.explorer import is_geographic
from patchnet.viz.report import chance
from patchnet.viz.report.outcomes import other_hosts, outcomes_of
from patchnet.viz.subject import Subject
from patchnet.viz.wording import capital, digits, joined, percent

_FEW_OUTPUTS = 10
_OVER, _AS_HIGH = 0.01, 0.9  # shares of a peak


def answers(subject: Subject, baseline: Subject | None, analysis: Analysis) -> dict[str, str]:
    """By question."""
    noun = "place" if is_geographic(subject.places.network) else "group"
    if subject.runs is not None:
        found = chance.answers(subject, baseline, noun)
    else:
        found = {
            "How large": _size(subject, analysis),
            "When": _peak(subject, baseline),
            "Where": _where(subject, noun),
        }
    found |= {"Who": _ages(subject), "How fast": _speed(subject, analysis)}
    return {question: answer for question, answer in found.items() if answer}


def caveats(subject: Subject, baseline: Subject | None) -> list[str]:
    """What would make the headline mislead, if it were read alone."""
    remarks = [] if baseline is None else _put_off(subject, baseline)
    if others := other_hosts(subject):
        remarks.append(
            f"The count of infections includes those of {joined(map(subject.words, others))}, in another population. "
            "To see the main population's alone, give its infection a name and count that flow."
        )
    if len(subject.run.times) < _FEW_OUTPUTS:
        remarks.append(
            f"The run has only {counted(len(subject.run.times), 'output')}; the true peak may lie elsewhere."
        )
    return remarks


def _put_off(subject: Subject, baseline: Subject) -> list[str]:
    """Why the end of the run may flatter the interventions."""
    if subject.total(INFECTIONS)[-1] >= baseline.total(INFECTIONS)[-1]:
        return []
    now, otherwise = subject.total(None), baseline.total(None)
    one_person = record_of(subject.run).one_person
    under_way = now[-1] > max(_OVER * now.max(), one_person)
    catching_up = now[-1] > otherwise[-1] or now[-1] > now[-2:][0]
    if under_way and catching_up:
        return [
            f"Some infections may be only put off. When the run ends, {subject.amount(now[-1])} are infectious "
            f"with the interventions, and {subject.amount(otherwise[-1])} without."
        ]
    postponed = subject.run.peak().time > baseline.run.peak().time and now.max() > _AS_HIGH * otherwise.max()
    if postponed and otherwise[-1] > max(_OVER * otherwise.max(), one_person):
        return [
            "Some infections may be only put off. The peak comes later, but is about as high or higher, and the run "
            "ends between waves. A longer run would show how much of the difference lasts."
        ]
    return []


def _size(subject: Subject, analysis: Analysis) -> str:
    sentences, model = [], subject.model
    harms = [each for each in outcomes_of(subject) if each.is_harm]
    if harms:
        counts = joined((f"{subject.amount(subject.total(each.column)[-1])} {each.noun}" for each in harms), 5)
        people = record_of(subject.run).people.sum()
        end = subject.clock.moment(subject.run.times[-1])
        sentences.append(f"By {end} there have been {counts}, in a population of {subject.amount(people)}.")
        only_people = INFECTIONS in subject.run.columns and not other_hosts(subject)
        if only_people and subject.total(INFECTIONS)[-1] > 1.001 * people:
            sentences.append("Repeat infections count too, and so do those of newcomers.")
    if analysis.endemic is not None and not model.interventions:
        level = subject.amount(analysis.endemic[model.equations.roles.infectious].to_numpy().sum())
        sentences.append(f"In the model's steady state, {level} are infectious at any time.")
    return " ".join(sentences)


def _peak(subject: Subject, baseline: Subject | None) -> str:
    peak, people = subject.run.peak(), record_of(subject.run).people.sum()
    if not peak.value:
        return ""
    share = f"{percent(peak.value / (people or 1))} of everyone"
    answer = f"It {_peaks(subject, subject.run)}, with {subject.amount(peak.value)} infectious at once ({share})."
    if baseline is not None:
        otherwise = subject.amount(baseline.run.peak().value)
        answer += f" Without the interventions it {_peaks(subject, baseline.run)}, with {otherwise}."
    return answer


def _peaks(subject: Subject, run: Run) -> str:
    time = run.peak().time
    if time in (run.times[0], run.times[-1]):
        return f"is highest as the run {'ends' if time == run.times[-1] else 'begins'}, {subject.clock.on(time)}"
    return f"peaks {subject.clock.on(time)}"


def _where(subject: Subject, noun: str) -> str:
    run, names = subject.places, subject.names
    if len(names) == 1:
        return ""
    arrival, seeds = run.arrival().to_numpy(), seeds_of(subject.run)
    reached = np.isfinite(arrival).sum()
    everywhere = f"both {noun}s" if len(names) == 2 else f"all {counted(len(names), noun)}"
    answer = f"It reaches {everywhere if reached == len(names) else f'{reached:,} of {counted(len(names), noun)}'}."
    later = np.setdiff1d(np.flatnonzero(arrival > run.times[0]), seeds)
    if len(seeds) and len(later):
        first = names[later[np.argsort(arrival[later])[:3]]]
        answer += f" From {joined(names[seeds], 3)} it goes first to {joined(first)}."
    highest = ratio(record_of(run).array(None).max(axis=0), record_of(run).people)
    if highest.any():
        answer += f" The highest peak for its size is in {names[highest.argmax()]}: "
        answer += f"{percent(highest.max())} of its starting population."
    return answer


def _ages(subject: Subject) -> str:
    if subject.ages is None:
        return ""
    record, ages = record_of(subject.ages), subject.ages.network.ids
    hardest_hit: dict[object, list[str]] = {}
    for outcome in outcomes_of(subject):
        rates = ratio(record.array(outcome.column)[-1], record.people)
        if outcome.is_harm and rates.any():
            hardest_hit.setdefault(ages[rates.argmax()], []).append(outcome.noun)
    sentences = [f"ages {age} have the most {joined(nouns)}" for age, nouns in hardest_hit.items()]
    return f"For their numbers, {'; '.join(sentences)}." if sentences else ""


def _speed(subject: Subject, analysis: Analysis) -> str:
    """R0 alone can belie the run, as when steady vaccination would in the end leave nobody to infect."""
    r0, rate, at_first = analysis.r0, analysis.growth_rate, None
    if r0 == np.inf:
        return f"R0 is infinite: {analysis.model.equations.linearisation.why_infinite}."
    with suppress(InputError, SolverError):  # it needs every compartment
        at_first = effective_r(subject.run, [subject.run.times[0]]).iloc[0]
    at_rest = f"R0 is {digits(r0)}, in the state that the population tends to with no infection or intervention."
    if at_first is None:
        return at_rest
    if not np.isclose(at_first, r0, rtol=0.05):
        when = capital(subject.clock.on(subject.run.times[0]))
        return f"{when} each case infects {digits(at_first)} others on average. {at_rest}"
    each = "Left alone, each" if subject.model.interventions else "Each"
    answer = f"{each} early case infects {digits(r0)} others on average (R0)."
    if np.isfinite(rate) and rate and abs(r0 - 1) > CRITICAL:
        change = "doubles" if rate > 0 else "halves"
        answer += f" A small outbreak {change} every {subject.clock.span(abs(doubling(rate)))}."
    return answer
