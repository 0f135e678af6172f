"""Draw the pictures in docs/images."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import patchnet as pn

IMAGES = Path(__file__).parent / "images"
EXAMPLES = Path(__file__).parents[1] / "examples"

run = pn.read_scenario(EXAMPLES / "us_states.toml").simulate()
states = run.network
pn.plot.spread(run, time_unit="day")[0].figure.savefig(IMAGES / "map.png", dpi=130)

figure, axes = plt.subplots(2, 2, figsize=(11, 9), layout="constrained")
pn.plot.prevalence(run, 55, ax=axes[0, 0])
pn.plot.arrival(run, ax=axes[0, 1])
pn.plot.flows(states, "flights", ax=axes[1, 0])
pn.plot.components(pn.diagnose(pn.datasets.load("us-airports")), background=states, ax=axes[1, 1])
figure.savefig(IMAGES / "maps.png", dpi=100, bbox_inches="tight")

sis = pn.models.sis(states, recovery=0.2, mortality=1 / 29200, migration="alpha", r0=1.5)
grid = {"model.recovery": np.linspace(0.3, 1.2, 7), "model.mortality": np.linspace(0.01, 0.5, 6)}
figure, axes = plt.subplots(3, 2, figsize=(11, 11), layout="constrained")
pn.plot.curves(run, ["S", "I", "R"], ax=axes[0, 0])
pn.plot.heatmap(run, ax=axes[0, 1])
pn.plot.effective_distance(run, ax=axes[1, 0])
pn.plot.lyapunov(pn.simulate(sis, {"I": 100}, 200), ax=axes[1, 1])
pn.plot.contacts(states.subnetwork(states.nodes["population"].nlargest(16).index), "flights", ax=axes[2, 0])
pn.plot.threshold(pn.sweep(EXAMPLES / "towns" / "scenario.toml", grid, workers=1), ax=axes[2, 1])
figure.savefig(IMAGES / "charts.png", dpi=100)
