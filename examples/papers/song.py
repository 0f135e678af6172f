"""Song, Wang and Jiang, section 4 and Figures 1 and 2: system (4.1) as printed. Writes song.png.

(4.1) has no exposed class: the share Q of the newly infected becomes infectious at once.
"""

import matplotlib.pyplot as plt
import pandas as pd

import patchnet as pn
from patchnet.models import Birth, Death, Infection, Model, Power, Saturated

IDS = ["group 1", "group 2"]
# b is phi(0), and removal is delta + epsilon + gamma.
FIRST = {"b": [1, 2], "Q": 2 / 3, "removal": [1 / 4 + 1 / 6 + 1 / 2, 1 / 4 + 1 / 5 + 2 / 3]}
SECOND = {"b": [2, 4], "Q": 3 / 4, "removal": [1 + 1 / 6 + 1, 1 / 2 + 1 / 3 + 1]}
CASES = {
    "(4.4)": (FIRST, {"I": Saturated(1)}, [[5 / 24, 1 / 24], [5 / 36, 5 / 36]]),
    "(4.5)": (FIRST, {"I": Saturated(1)}, [[4, 1], [1 / 2, 4]]),
    "(4.8)": (SECOND, {"S": Power(2)}, [[1 / 24, 1], [0, 1 / 24]]),
    "(4.9)": (SECOND, {"S": Power(2)}, [[1, 3], [1, 2]]),
}

figure, axes = plt.subplots(2, 2, figsize=(9, 6.4), layout="constrained")
for ax, (name, (rates, incidence, beta)) in zip(axes.flat, CASES.items()):
    net = pn.Network.from_matrices(pd.DataFrame(rates, IDS), beta=beta)
    infection = Infection("S", "I", incidence=incidence, survival="Q")
    model = Model(net, [Birth("S", "b"), Death("S", 1), infection, Death("I", "removal")])
    endemic = pn.endemic_equilibrium(model)
    point = "" if endemic is None else "; endemic at " + ", ".join(f"{x:.4f}" for x in endemic.to_numpy().ravel())
    print(f"{name}: R0 {pn.r0(model):.4f}{point}")
    run = pn.simulate(model, {"S": [10, 15], "I": [1, 2]}, until=10, every=0.01)
    pn.plot.curves(run, ["S", "I"], IDS, ax=ax)
    ax.set_title(f"{name}: R0 = {pn.r0(model):.4f}")
figure.savefig("song.png", dpi=150)
