"""Wang, Muroya and Kuniya, section 5 and Figure 1: a delayed SIS model with migration. Writes wang.png."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import patchnet as pn
from patchnet.models import Fixed, Saturated

nodes = pd.DataFrame({"b": [1, 2], "mu": [1, 2], "gamma": [0.1, 0.2]}, index=["group 1", "group 2"])
pattern = np.array([[1, 2], [3, 4]])  # a_kj and alpha_kj, and beta_kj up to a factor

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for ax, factor in zip(axes, (0.25, 0.5)):
    net = pn.Network.from_matrices(nodes, beta=factor * pattern, alpha=pattern, a=pattern)
    model = pn.models.sis(
        net,
        recruitment="b",
        mortality="mu",
        recovery="gamma",
        incidence={"I": Saturated("a")},
        infection_delay=Fixed(1),
        migration="alpha",
        travel_time=Fixed(1),
    )
    print(f"threshold {pn.threshold(model):.4f}, R0 {pn.r0(model):.4f}: {pn.certify(model).verdict}")
    pn.plot.curves(pn.simulate(model, {"S": 0.9, "I": 0.1}, until=40, every=0.05), groups=net.ids, ax=ax)
    ax.set_title(f"Threshold {pn.threshold(model):.4f}")
figure.savefig("wang.png", dpi=150)
