"""From diagnosis to repair on the US flights of 2008. Writes airports.png."""

import matplotlib.pyplot as plt

import patchnet as pn

net = pn.datasets.load("us-airports")
report = pn.diagnose(net, "flights")
print(report, end="\n\n")

# Why is it reducible? A few small airports have flights only in, or only out.
print("never entered:", report.sources, "never left:", report.sinks)
print("no path from {} to {}".format(*report.witness), end="\n\n")

# Either add the fewest links, or keep the largest component.
print(report.links_to_add.round(), end="\n\n")
repaired, core = report.repaired(), report.largest_component()
print(pn.diagnose(repaired, "flights"), end="\n\n")
print(f"the largest component keeps {len(core)} of {len(net)} airports")

# Only an irreducible network has a positive cofactor weight in every group.
print(pn.cofactor_weights(repaired, "flights").describe())

figure, (above, below) = plt.subplots(2, figsize=(7, 7), height_ratios=[2.5, 1], layout="constrained")
pn.plot.components(report, background=pn.datasets.load("us-states"), ax=above)
pn.plot.condensation(report, ax=below)
figure.savefig("airports.png", dpi=150)
