"""R0, diagnostics, cofactor weights and vaccine allocation on large networks."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigs, splu

import patchnet as pn
from benchmarks.workload import MORTALITY, REAL, RECOVERY, counties, heading, patches, row, timed


def arpack(work, susceptible):
    """R0 by ARPACK with a tuned factorisation of V: unverified, and given the disease-free state."""
    loss = sp.diags_array(RECOVERY + MORTALITY + work.alpha.sum(axis=0)) - work.alpha
    solve = splu(loss.tocsc(), "MMD_AT_PLUS_A", options={"SymmetricMode": True}).solve
    action = LinearOperator(loss.shape, lambda x: susceptible * (work.beta @ solve(x)), dtype=float)
    return eigs(action, k=1, v0=np.ones(len(susceptible)), tol=1e-10)[0][0].real


def main():
    heading("task", "s", "result")
    work = patches(30_000)
    susceptible = pn.disease_free_equilibrium(work.model())["S"].to_numpy()
    fresh = [work.model() for _ in range(3)]  # a model remembers its R0
    for name, task in (("ARPACK", lambda: arpack(work, susceptible)), ("`pn.r0`", lambda: pn.r0(fresh.pop()))):
        value, time = timed(task, 20, 3)
        row(f"R0 at 30,000 patches: {name}", time, f"{value:.10f}")

    network = work.network
    weights, time = timed(lambda: pn.cofactor_weights(network, "beta", log=True), 6)
    row("cofactor weights, 30,000 groups and 900,000 edges", time, f"up to 10^{weights.max() / np.log(10):.0f}")

    rng, size = np.random.default_rng(0), 300_000
    places = pd.DataFrame({"lon": rng.uniform(-120, -70, size), "lat": rng.uniform(25, 50, size)})
    sparse = pn.Network.from_matrices(places, beta=sp.random_array((size, size), density=1e6 / size**2, rng=rng))
    links, time = timed(lambda: pn.diagnose(sparse).links_to_add)
    row("components and repair, 1,000,000 random edges", time, f"{len(links):,} links")
    edges, time = timed(lambda: pn.diagnose(sparse).fragile_edges)
    row("fragile edges of the same", time, f"{len(edges):,} edges")

    if REAL.is_dir():
        # With one contact rate everywhere, uniform coverage is already best; so let it rise with a county's size.
        network = pn.layers.commuting(counties(), "FLOW", scale=0.5)
        people = network.nodes["population"]
        flows = [pn.models.Infection("S", "I", rate=people**0.1), pn.models.Transition("I", "R", RECOVERY)]
        plan, time = timed(lambda: pn.allocate_vaccine(pn.models.Model(network, flows, r0=2), 0.2 * people.sum()))
        row(
            "vaccine for 20% of the US, by county", time, ", ".join(f"{k} {v:.3f}" for k, v in plan.plans["r0"].items())
        )
