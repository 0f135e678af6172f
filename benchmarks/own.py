"""A model of one's own, and its evidence, on the US counties."""

import patchnet as pn
from benchmarks.workload import REAL, counties, heading, row, timed, with_peak_memory
from patchnet.models import Gamma, Infection, Model, Rollout, Stay, Switch, Transition


def influenza(places):
    ages = pn.datasets.contacts("United States of America")
    ages = pn.layers.contacts(ages, ["home", "school", "work", "community"])
    ages = pn.layers.contacts(ages, ["home", "work", "community"], name="closed")
    flows = [
        Infection("S", "E", by={"I": 1, "A": 0.5}),
        Stay("E", {"A": 0.3, "I": 0.7}, Gamma(2, 2)),
        Transition("A", "R", 0.25),
        Transition("I", "R", 0.2475),
        Transition("I", "H", 0.0025, name="admissions"),
        Transition("H", {"D": 0.1, "R": 0.9}, 0.125),
    ]
    policy = [Switch("beta", "closed", 35, 56), Rollout(1e6, 14, order=list(ages.ids[::-1]), cap=0.6, efficacy=0.5)]
    model = Model(pn.layers.stratify(places, ages), flows, r0=1.8, interventions=policy)
    return pn.simulate(model, {"I": {"36061": 100}}, 365, count=["admissions"], progress=False)


def timed_influenza():
    places = pn.layers.commuting(counties(), "FLOW", scale=0.5)
    run, seconds = timed(lambda: influenza(places), 0)
    return len(run.network), seconds


def main():
    if not REAL.is_dir():
        return
    places = pn.layers.commuting(counties(), "FLOW", scale=0.5)
    heading("task", "s", "result")
    row("influenza: building, scaling to R0 and a year", *with_peak_memory(timed_influenza))
    model = pn.models.sirs(places, recovery=0.2, waning=1 / 180, mortality=1 / 29200, r0=2)
    certificate, seconds = timed(lambda: pn.certify(model), 0)
    row("certifying SIRS on the counties", seconds, certificate.outcome)
    row("its evidence", *timed(lambda: certificate.evidence, 0)[::-1])
