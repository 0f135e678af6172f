"""How long a new process takes to answer."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.workload import heading, row, timed

SMALL_RUN = """
import networkx as nx, patchnet as pn
model = pn.models.sir(nx.path_graph(5), transmission="weight", recovery=0.2, infection_delay={})
pn.simulate(model, dict(S=1, I=[0.01, 0, 0, 0, 0]), 100)
"""


def main():
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}

        def seconds(*arguments, repeat=10.0):
            command = [sys.executable, *map(str, arguments)]
            return timed(lambda: subprocess.run(command, env=environment, check=True, capture_output=True), repeat, 5)[
                1
            ]

        heading("command", "s")
        row("`patchnet --help`", seconds("-m", "patchnet", "--help"))
        row("a small run in Python, the first ever", seconds("-c", SMALL_RUN.format(None), repeat=0))
        row("the same once cached", seconds("-c", SMALL_RUN.format(None)))
        row("the first with a fixed delay", seconds("-c", SMALL_RUN.format("pn.models.Fixed(1)"), repeat=0))
        example = Path(__file__).parents[1] / "examples" / "us_states.toml"
        command = "-m", "patchnet", "run", example, "--out", folder
        row("`patchnet run` of the example, with its report and map, once cached", seconds(*command, repeat=20))
