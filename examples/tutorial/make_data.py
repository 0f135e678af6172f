"""Simulate the tutorial's three files. The towns, their commuters and their cases are all invented."""

from pathlib import Path

import numpy as np
import pandas as pd

import patchnet as pn

HERE = Path(__file__).parent
R0, REPORTED = 1.7, 0.25
"""What the tutorial's fit should find."""

# Population, and kilometres east and north of the largest town
TOWNS = {
    "Alder": (210_000, 0, 0),
    "Beech": (64_000, 17, 9),
    "Cedar": (48_000, -15, 11),
    "Elm": (35_000, 6, -16),
    "Hazel": (22_000, -24, -9),
    "Larch": (18_000, 33, -6),
    "Maple": (81_000, 55, 6),
    "Oak": (26_000, 70, 19),
    "Pine": (12_000, 74, -10),
    "Rowan": (9_000, -38, 22),
    "Willow": (6_000, 44, 29),
    "Yew": (4_000, 96, 3),
}
rng = np.random.default_rng(1)
towns = pd.DataFrame(TOWNS.values(), pd.Index(TOWNS, name="town"), ["population", "east", "north"])
places = towns[["population"]].assign(lon=20 + towns["east"] / 76, lat=47 + towns["north"] / 111)
places.round(3).to_csv(HERE / "towns.csv")

# Commuters are drawn to large towns, and put off by distance.
km = np.hypot(*(np.subtract.outer(towns[axis].to_numpy(), towns[axis].to_numpy()) for axis in ("east", "north")))
people = towns["population"].to_numpy()
commuters = rng.poisson(np.outer(people, people**0.7) * 3e-4 * np.exp(-km / 7) * (km > 0))
trips = pd.DataFrame(commuters, towns.index, towns.index)  # home x work

# The file has what real ones do: a title, semicolons, a pair in two rows, hidden small counts and a total.
# The survey also missed Yew.
rows = [(home, work, n) for (home, work), n in trips.stack().items() if n and "Yew" not in (home, work)]
home, work, n = rows.pop(0)
rows = [(home, work, n - 400), *rows, (home, work, 400)]
lines = [f"{home};{work};{n if n >= 5 else '<5'}" for home, work, n in rows]
title = ["Journeys to work (SIMULATED)", "", "Origin;Destination;Commuters"]
(HERE / "commuting.csv").write_text("\n".join([*title, *lines, f"Total;;{sum(n for *_, n in rows)}", ""]))

# The cases come from the true commuters. A share is reported, with negative-binomial noise of overdispersion 1 / 50.
net = pn.layers.commuting(pn.Network.from_matrices(places, commuters=trips.T), "commuters")
model = pn.models.seir(net, latency=2, recovery=1 / 4, r0=R0, start="2026-01-05")
run = pn.simulate(model, {"I": {"Alder": 10}}, until=84, every=7)
weekly = run["new_infections"].iloc[1:].set_axis(run.dates[1:].rename("week_ending")).rename_axis(columns="town")
counts = rng.poisson(rng.gamma(50, weekly * REPORTED / 50))
pd.DataFrame(counts, weekly.index, weekly.columns).stack().rename("cases").to_csv(HERE / "cases.csv")
