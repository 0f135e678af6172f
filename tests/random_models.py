"""Seeded random models, drawn from all the flows."""

import numpy as np
import pandas as pd

import patchnet as pn
from patchnet.models import (
    Birth,
    Death,
    Fixed,
    Gamma,
    Infection,
    Lognormal,
    Movement,
    Prevalence,
    Saturated,
    Shed,
    Stay,
    Transition,
    Uniform,
)  # fmt: skip


def network(rng, size, reducible=False):
    """`beta` is in contacts per person, `alpha` is balanced, and `drift` is not."""
    people = 1000 * rng.uniform(0.5, 3, size)
    links = (rng.random((size, size)) < 0.5) | np.roll(np.eye(size, dtype=bool), 1, axis=0)
    links = np.tril(links) if reducible else links
    contacts = rng.uniform(0.02, 0.3, (size, size)) * links + np.diag(rng.uniform(0.3, 1.5, size))
    moves = 40 * rng.random((size, size)) * links * (not reducible)
    nodes = pd.DataFrame({"population": people, "x": rng.uniform(0.6, 1.5, size)}, [f"g{k}" for k in range(size)])
    drift = rng.uniform(0.005, 0.1, (size, size)) * links
    return pn.Network.from_matrices(
        nodes, beta=contacts / people, contacts=contacts, alpha=(moves + moves.T) / people, drift=drift
    )


def draw(seed, delays=True, odd=True):
    """A network, flows and the options of `Model`. `odd` allows what breaks the theorems' hypotheses more often."""
    rng = np.random.default_rng(seed)
    net = network(rng, rng.integers(1, 4), reducible=rng.random() < 0.25)

    def chance(p):
        return rng.random() < p

    def rate(low, high):
        value = float(np.exp(rng.uniform(np.log(low), np.log(high))))
        return f"{value} * x" if chance(0.3) else value

    def wait(source, target, mean):
        kinds = ["rate", "rate", "chain", "general" if delays else "chain"]
        kind = kinds[rng.integers(4)]
        if kind == "rate":
            return Transition(source, target, 1 / mean)
        if kind == "chain":
            return Stay(source, target, Gamma(mean, float(rng.integers(2, 4))))
        still.add(source)
        return Stay(
            source, target, [Fixed(mean), Lognormal(mean, mean / 4), Uniform(mean / 2, 1.5 * mean)][rng.integers(3)]
        )

    mu, kind = float(rng.uniform(0.005, 0.04)), rng.choice(["closed", "open", "open", "open", "per head"])
    still, flows, people = set(), [], ["S", "I"]
    silent, latent, standard, water = chance(0.3), chance(0.5), chance(0.25), chance(0.2)
    share = rng.uniform(0.2, 0.8)
    onset = {"A": share, "I": 1 - share} if silent else "I"
    by = {"I": 1, "A": rate(0.2, 0.8)} if silent else {"I": 1}
    response = Prevalence() if standard else Saturated(rate(1e-3, 1e-2)) if chance(0.25) else None
    contact = {"by": by, "layer": "contacts" if standard else "beta", "incidence": dict.fromkeys(by, response)}
    contact["delay"] = [Fixed(0.8), Gamma(1, 2)][rng.integers(2)] if delays and chance(0.2) else None
    first, end = "E" if latent else onset, "S" if chance(0.25) else "R"
    flows += [Infection("S", first, **contact), wait("I", end, rng.uniform(2, 6))]
    people += ["E"] * latent + ["A"] * silent + ["R"] * (end == "R")
    flows += [wait("E", onset, rng.uniform(1, 4))] if latent else []
    flows += [Transition("A", {"I": 0.3, end: 0.7}, rate(0.1, 0.5))] if silent else []
    if end == "R" and chance(0.4):
        flows.append(Stay("R", "S", Gamma(40, 12)) if odd and chance(0.3) else wait("R", "S", rng.uniform(10, 60)))
    elif end == "R" and kind == "open" and chance(0.2):
        flows.append(Transition("R", "I", rate(0.002, 0.02)))
    if end == "R" and "R" not in still and odd and chance(0.15):
        flows.append(Infection("R", first, rate=rate(0.2, 4), **contact))
    if chance(0.35):
        people.append("V")
        flows += [Transition("S", "V", rate(0.003, 0.5)), Transition("V", "S", rate(0.002, 0.05))][: 1 + chance(0.6)]
        flows += [Infection("V", first, rate=rate(0.03, 0.5), **contact)] if chance(0.7) else []
    if water:
        flows += [Shed("I", "W", rate(0.2, 1)), Death("W", 0.3), Infection("S", first, by="W", rate=rate(0.1, 0.5))]
    if kind == "open":
        flows += [Birth("S", f"{mu} * population"), Death(people, mu)]
        flows += [Transition("I", "D", rate(0.005, 0.05))] if chance(0.3) else []
    elif kind == "per head":
        born_ill = rng.uniform(0, 0.6) * chance(0.5)
        flows += [Birth("S", mu, per=[each for each in people if each != "I"]), Death(people, mu)]
        flows += [Birth("S", mu * (1 - born_ill), per="I"), Birth("I", mu * born_ill, per="I")]
    if len(net) > 1 and chance(0.5):
        everyone = chance(0.6)
        movers = [each for each in people if each not in still and (everyone or chance(0.5))]
        journey = Fixed(0.6) if delays and chance(0.15) else None
        flows += [Movement(movers, "drift" if chance(0.25) else "alpha", travel_time=journey)] if movers else []
    populations = {"people": {"compartments": people, "size": "population"}}
    vectors = chance(0.15)
    if vectors:
        flows += [Infection("Sv", "Iv", by="I", rate=0.4), Infection("S", first, by="Iv", rate=0.2)]
        flows += [Birth("Sv", "0.3 * population"), Death(["Sv", "Iv"], 0.15)]
        populations["vectors"] = {"compartments": ["Sv", "Iv"]}
    named = chance(0.5) or (standard and any("D" in flow.compartments for flow in flows))
    r0 = float(rng.choice([rng.uniform(0.65, 0.95), rng.uniform(1.15, 5)]))
    return net, flows, {"r0": r0, "populations": populations if named else None}, people
