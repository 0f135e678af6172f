"""The heroin model of Muroya, Kuniya and Enatsu, with invented values: the paper has no example. Writes muroya.png.

I are users and R are users in treatment, who relapse after one to three years.
"""

import matplotlib.pyplot as plt
import pandas as pd

import patchnet as pn
from patchnet.models import Saturated, Uniform

nodes = pd.DataFrame({"population": [1.0, 0.5, 0.25], "treatment": [0.6, 0.4, 0.2]}, ["city", "town", "country"])
beta = [[0.3, 0.05, 0.0], [0.08, 0.4, 0.04], [0.02, 0.05, 0.3]]
net = pn.Network.from_matrices(nodes, beta=beta, moves=[[0, 2, 1], [2, 0, 1], [1, 1, 0]])
net = pn.layers.migration(net, "moves", period=500)

model = pn.models.sir(
    net,
    recovery="treatment",
    relapse_after=Uniform(1, 3),
    mortality={"S": 0.025, "I": 0.06, "R": 0.04},
    incidence={"I": Saturated(2)},
    infection_delay=Uniform(0, 0.5),
    migration={"S": "alpha", "I": "alpha"},
    travel_time=Uniform(0, 0.1),
)
print(pn.certify(model))

# The endemic functional takes logarithms of the past, so give every group one with users in it.
run = pn.simulate(model, until=150, every=0.25, history=lambda time: {"I": 0.001})
figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
pn.plot.curves(run, groups=net.ids, ax=axes[0])
pn.plot.lyapunov(run, ax=axes[1])
figure.savefig("muroya.png", dpi=150)
