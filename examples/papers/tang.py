"""The SIRS model of Tang, Teng and Jiang, with invented values: the paper has no example. Writes tang.png.

With slow waning, (H*) holds and the endemic equilibrium is proven globally stable. With fast waning it fails,
and the run settles all the same: the condition is sufficient, not necessary.
"""

import matplotlib.pyplot as plt
import pandas as pd

import patchnet as pn
from patchnet.models import Saturated

nodes = pd.DataFrame({"population": [1.0, 2.0, 1.5], "gamma": [0.5, 0.4, 0.6]}, ["a", "b", "c"])
net = pn.Network.from_matrices(nodes, beta=[[1.2, 0.2, 0.0], [0.0, 0.7, 0.3], [0.2, 0.0, 0.9]])

figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for ax, waning in zip(axes, (0.01, 0.5)):
    model = pn.models.sirs(
        net,
        recovery="gamma",
        waning=waning,
        mortality={"S": 0.05, "I": 0.08, "R": 0.05},
        incidence={"S": Saturated(0.2), "I": Saturated(0.5)},
    )
    certificate = pn.certify(model)
    print(certificate)
    pn.plot.curves(pn.simulate(model, {"I": {"a": 0.01}}, until=100, every=0.25), groups=net.ids, ax=ax)
    ax.set_title(f"Waning {waning}: {certificate.verdict}")
figure.savefig("tang.png", dpi=150)
