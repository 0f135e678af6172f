"""The networks and the model that the benchmarks share, and how they are timed."""

import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.spatial import KDTree

import patchnet as pn

REAL = Path(__file__).parents[2] / "shared" / "real"
RECOVERY, WANING, MORTALITY, DAYS = 1 / 5, 1 / 180, 1 / 29200, 365
LAG, TRAVEL = 2.0, 1.0


@dataclass
class Workload:
    people: np.ndarray
    beta: sp.csr_array
    alpha: sp.csr_array
    seed: float = 10.0

    @property
    def network(self):
        nodes = pd.DataFrame({"population": self.people})
        return pn.Network.from_matrices(nodes, beta=self.beta, alpha=self.alpha)

    @property
    def initial(self):
        return {"I": {0: self.seed}}

    def model(self, delayed=False):
        delays = {"infection_delay": pn.models.Fixed(LAG), "travel_time": pn.models.Fixed(TRAVEL)} if delayed else {}
        return pn.models.sirs(
            self.network, recovery=RECOVERY, waning=WANING, mortality=MORTALITY, migration="alpha", **delays
        )

    def as_fractions(self):
        total = self.people.sum()
        return Workload(self.people / total, self.beta * total, self.alpha, self.seed / total)


def mixing(people, shares):
    """90% of contacts at home and 0.1% of people moving each day, split by `shares`, whose rows sum to 1.

    Moves are balanced, so that populations hold. Contact rates vary by 5%, so that R0 is near 2 but not obvious.
    """
    each, moves = sp.diags_array(1 / people), 0.001 * sp.diags_array(people) @ shares
    rates = sp.diags_array(1.8 * RECOVERY * np.random.default_rng(1).lognormal(0, 0.05, len(people)))
    beta = rates @ (0.9 * sp.eye_array(len(people)) + 0.1 * shares) @ each
    return Workload(people, sp.csr_array(beta), sp.csr_array((moves + moves.T) / 2 @ each))


def neighbours(size, uneven):
    """Random points in random order: their people, and the shares that each gives to its 30 nearest."""
    rng = np.random.default_rng(0)
    points, people = rng.random((size, 2)), 25_000 * rng.lognormal(0, 1, size)
    nearest = KDTree(points).query(points, 31)[1][:, 1:].ravel().astype(np.int32)
    weights = rng.lognormal(0, 1, (size, 30)) if uneven else np.ones((size, 30))
    shares = weights / weights.sum(axis=1, keepdims=True)
    return people, sp.csr_array((shares.ravel(), nearest, 30 * np.arange(size + 1, dtype=np.int32)))


def patches(size, uneven=False):
    return mixing(*neighbours(size, uneven))


def fast_front(size):
    """Uneven links, R0 of 2 at the census, and 0.1% leaving daily without balance, so that small patches crowd."""
    people, shares = neighbours(size, uneven=True)
    beta = 2 * RECOVERY * (0.9 * sp.eye_array(size) + 0.1 * shares) @ sp.diags_array(1 / people)
    return Workload(people, sp.csr_array(beta), sp.csr_array(0.001 * shares.T))


def counties():
    """The US counties with their commuters and shapes."""
    folder = REAL / "us-county-commuting"
    nodes = [folder / "us_county_census_2019.parquet", REAL / "us-county-polygons" / "geojson-counties-fips.json.gz"]
    return pn.read_network(folder / "commute_data_2011-2015.gz.parquet", nodes, population="estimate", groups="edges")


def county_workload():
    network = counties()
    flows = network.matrix("FLOW").T.tolil()
    flows.setdiag(0)
    shares = sp.diags_array(1 / np.maximum(flows.sum(axis=1), 1)) @ flows.tocsr()
    return mixing(network.nodes["population"].to_numpy(), shares)


def timed(function, seconds=3.0, most=30):
    """The result, and the least time among as many calls as fit in `seconds`."""
    times = []
    while not times or (sum(times) < seconds and len(times) < most):
        result, began = None, time.perf_counter()
        result = function()
        times.append(time.perf_counter() - began)
    return result, min(times)


def with_peak_memory(function):
    """Two cells of a row, from a function that gives its number of groups and its seconds. It runs in a new process."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measured, function).result()


def _measured(function):
    warnings.simplefilter("ignore", pn.Notice)
    groups, seconds = function()
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]  # getrusage would count the parent
    return seconds, f"{groups:,} groups, peak memory {int(peak) * 1024 / 1e9:.2f} GB"


def error(found, exact):
    """The worst patch's error in I, relative to that patch's peak. Both are time x patch."""
    return float((np.abs(found - exact).max(axis=0) / exact.max(axis=0)).max())


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells) + " |", flush=True
    )


def heading(*names):
    row(*names)
    row(*["---"] * len(names))
