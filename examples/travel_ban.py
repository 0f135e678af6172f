"""What a travel ban buys when people are whole, beside the deterministic answer. Writes travel_ban.png."""

import matplotlib.pyplot as plt

import patchnet as pn
from patchnet.models import Infection, Model, Movement, Scale, Transition

flows = [Infection("S", "E", by="I"), Transition("E", "I", 1 / 3), Transition("I", "R", 1 / 5), Movement(["E", "I"])]
model = Model(pn.datasets.load("us-states"), flows, r0=2)
models = {"no ban": model} | {
    f"{cut:.0%} fewer flights": model.with_interventions([Scale("migration", 1 - cut, start=14)]) for cut in (0.9, 0.99)
}
outbreak = {"initial": {"I": {"WA": 10}}, "until": 450}

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained", sharey=True)
smooth = pn.compare(models, **outbreak, ax=left).table
paired = pn.compare(models, **outbreak, runs=200, seed=1, ax=right).table
smooth["peak_delay"] = smooth["peak_time"] - smooth["peak_time"].iloc[0]

measures = {"arrival_delay": "days later in a typical state", "peak_delay": "days later at the peak"}
for name in list(models)[1:]:
    print(f"{name}: the mean of 200 paired runs (95% interval), and the deterministic answer")
    for column, words in (measures | {"averted": "infections averted"}).items():
        mean, low, high = paired.loc[name, [column, f"{column}_low", f"{column}_high"]]
        print(f"  {words}: {mean:,.0f} ({low:,.0f} to {high:,.0f}); deterministic {smooth.loc[name, column]:,.0f}")
left.set_title("Deterministic")
right.set_title("Stochastic")
figure.savefig("travel_ban.png", dpi=150)
