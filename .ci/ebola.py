"""Reproduce the three values of R0 in Althaus, "Estimating the reproduction number of Ebola virus (EBOV) during the
2014 outbreak in West Africa": ebola.py FILE

His likelihood is Poisson on the running totals, and his index case counts as a case.
"""

import sys
import warnings

import pandas as pd

import patchnet as pn
from patchnet.models import Import, Infection, Model, Scale, Shed, Transition

ONSET, REMOVAL, LEAD = 1 / 5.3, 1 / 5.61, 120
PUBLISHED = {"Guinea": (1.51, {"t0": 110.0}), "SierraLeone": (2.53, {}), "Liberia": (1.59, {"k": 0.0})}
PRIORS = {"r": [1, 4], "f": [0.2, 1], "k": [0, 0.03], "t0": [10, 100]}


def fitted_r0(path, country, fixed):
    options = {"cumulative": True, "difference": False, "id": False}
    cases, deaths = (pn.read_cases(path, value=f"{country}_{kind}", **options).dropna() for kind in ("Cases", "Death"))
    flows = [
        Infection("S", "E", by="I", rate=f"r * {REMOVAL} / population"),
        Transition("E", "I", ONSET),
        Shed("E", "C", ONSET),
        Transition("I", {"D": "f", "R": "1 - f"}, REMOVAL),
    ]
    first = f"{LEAD} - t0"
    events = [Import(1, first, "I"), Import(1, first, "C"), Scale("transmission", f"exp(-k * (t - ({first})))", first)]
    model = Model(
        pn.Network.from_matrices(pd.DataFrame({"population": [1e6]}), beta=[[1]]),
        flows,
        interventions=events,
        parameters={"r": 2.0, "f": 0.6, "k": 0.005, "t0": 50.0} | fixed,
        start=cases.index[0] - pd.Timedelta(days=LEAD),
    )
    observe = {"cases": {"data": cases, "of": "C"}, "deaths": {"data": deaths, "of": "D"}}
    found = pn.fit(model, observe, {key: x for key, x in PRIORS.items() if key not in fixed}, initial={}, seed=1)
    return found.estimate["r"], found.log_likelihood


warnings.simplefilter("ignore", pn.Notice)
for country, (published, fixed) in PUBLISHED.items():
    r0, likelihood = fitted_r0(sys.argv[1], country, fixed)
    print(f"{country}: R0 {r0:.4f} (published {published}), log-likelihood {likelihood:.3f}", flush=True)
    assert abs(r0 - published) <= 0.01
