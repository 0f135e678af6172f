"""Whom to vaccinate first, on Italy's contact matrix. Needs the extra `countries`. Writes vaccinate_by_age.png."""

import matplotlib.pyplot as plt
import pandas as pd

import patchnet as pn

ages = pn.datasets.contacts("Italy")
net = pn.layers.contacts(ages, ["home", "school", "work", "community"])
model = pn.models.sir(net, recovery=1 / 5, r0=2)
everyone = net.nodes["population"].sum()

plans = {share: pn.allocate_vaccine(model, doses=share * everyone, efficacy=0.9, cap=0.9) for share in (0.05, 0.2)}
enough = pn.allocate_vaccine(model, efficacy=0.9, cap=0.9)  # the fewest doses that bring R0 to 1
print(enough)

coverage = pd.DataFrame(
    {f"{p.doses / everyone:.0%} of people: R0 {p.r0:.2f}": p.coverage for p in [*plans.values(), enough]}
)
print(coverage.round(2))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), width_ratios=[1, 1.4], layout="constrained")
pn.plot.contacts(ages, "school", ax=left)
coverage.plot.bar(ax=right, width=0.8, xlabel="Age", ylabel="Share vaccinated", ylim=(0, 1.15))
figure.savefig("vaccinate_by_age.png", dpi=150)
