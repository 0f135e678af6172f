"""What one more run costs when only a number has changed, as in a sweep or a fit."""

import itertools
import time
from pathlib import Path

import patchnet as pn
from benchmarks.workload import heading, row, timed
from patchnet.dynamics.deterministic.threads import Team

EXAMPLES = Path(__file__).parents[1] / "examples"


def main():
    stepping, advance = [], Team.advance

    def timed_advance(*arguments):
        began = time.perf_counter()
        status = advance(*arguments)
        stepping.append(time.perf_counter() - began)
        return status

    def measure(function):
        def once():
            stepping.clear()
            function()
            totals.append(sum(stepping))

        totals = []
        whole = timed(once, 2, 300)[1]
        return 1e3 * whole, 1e3 * (whole - min(totals))

    heading("scenario", "what changes", "ms", "beyond the stepping, ms")
    Team.advance = timed_advance
    try:
        for path in (EXAMPLES / "towns" / "scenario.toml", EXAMPLES / "us_states.toml"):
            scenario, factors = pn.read_scenario(path), itertools.cycle([1.0, 1.001])
            row(scenario.data["title"], "nothing", *measure(scenario.simulate))
            for name in ("r0", "recovery", "mortality"):
                if isinstance(value := scenario.data["model"].get(name), int | float):

                    def changed(scenario=scenario, name=name, value=value, factors=factors):
                        scenario.with_values({f"model.{name}": value * next(factors)}).simulate()

                    row("", name, *measure(changed))
    finally:
        Team.advance = advance
