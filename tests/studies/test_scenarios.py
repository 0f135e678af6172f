"""Parameters, dates and tables over time in a scenario, and input past any limit."""

import signal

import numpy as np
import pytest
from pytest import approx

import patchnet as pn
from tests.helpers import gap, single

BASE = """format = 1
start = 2026-01-05
[parameters]
days = 5
[network]
dataset = "us-states"
[model]
family = "sir"
r0 = 2
recovery = "1 / days"
[initial]
I = { NY = 10 }
[run]
until = 2026-03-01
count = ["recovery"]
"""


def test_a_factor_from_a_file(tmp_path):
    (tmp_path / "index.csv").write_text("date,state,index\n2026-01-15,NY,0.5\n2026-01-25,NY,1\n2026-01-15,NJ,1\n")
    (tmp_path / "a.toml").write_text(BASE + '[[interventions]]\nscale = "transmission"\nby = { file = "index.csv" }\n')
    scenario = pn.read_scenario(tmp_path / "a.toml")
    window = scenario.model.with_interventions([pn.models.Scale("susceptibility", 0.5, 10, 20, groups=["NY"])])
    assert gap(scenario.simulate(), pn.simulate(window, {"I": {"NY": 10}}, 55)) < 1e-6


def test_a_sweep_over_a_parameter_and_a_date(file):
    path = file(BASE + '[[interventions]]\nscale = "transmission"\nby = 0.3\n', ".toml")
    table = pn.sweep(path, {"days": [4, 6], "interventions.1.start": ["2026-01-20", "2026-02-10"]}, workers=1)
    run = pn.read_scenario(path).with_values({"parameters.days": 6, "interventions.1.start": 36}).simulate()
    assert table["total_recovery"].iloc[-1] == approx(run.total()["R"].iloc[-1])
    assert table["peak_date"].iloc[-1] == run.dates[36]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("start = 2026-01-05", "", "no `start`"),
        ("days = 5", "days = " + "[" * 2000 + "]" * 2000, "deep"),
        ("days = 5", "days = 1" + "0" * 400, "too large"),
        ('"recovery"]', '"recover"]', "Did you mean 'recovery'"),
        ('family = "sir"', "", "needs `flows`, or a `family`"),
        ("format = 1", 'format = 1\ntime_unit = "week"', "the unit is a day"),
    ],
    ids=range(6),
)
def test_bad_scenarios(old, new, message, file):
    with pytest.raises(pn.InputError, match=message):
        pn.read_scenario(file(BASE.replace(old, new), ".toml")).simulate()


def test_a_run_that_would_never_end_stops():
    model = pn.models.sirs(single(1000, 4e-4), recovery=0.2, waning=0.01)
    with pytest.raises(pn.SolverError, match="would need more than"):
        pn.simulate(model, {"I": 5}, 1e12, 1e11, method="rk")
    with pytest.raises(pn.InputError, match="too short to follow"):
        pn.simulate(model.with_interventions([pn.models.Seasonal("transmission", 0.3, 1e-9)]), {"I": 5}, 100)


def test_an_interrupt_inside_a_python_function_stops_the_run(request):
    ignored_or_not = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, ignored_or_not))
    calls = []

    def incidence(infectious):
        calls.append(1)
        if len(calls) == 50:
            signal.raise_signal(signal.SIGINT)
        return np.asarray(infectious)

    model, before = pn.models.sir(single(1000, 4e-4), recovery=0.2, incidence={"I": incidence}), signal.getsignal(2)
    with pytest.raises(KeyboardInterrupt):
        pn.simulate(model, {"I": 5}, 500)
    assert len(calls) < 60 and signal.getsignal(2) is before
