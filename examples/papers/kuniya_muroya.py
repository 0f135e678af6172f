"""Kuniya and Muroya, section 5 and Figures 1 to 5: SIS by sex, place and age, in years. Writes kuniya_muroya.png."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import patchnet as pn


def simulate(nodes, beta, recovery, initial, until):
    net = pn.Network.from_matrices(nodes, beta=beta)
    model = pn.models.sis(net, recruitment="b", mortality={"S": "mu_s", "I": "mu_i"}, recovery=recovery)
    print(f"{len(net)} groups: R0 {pn.r0(model):.4f}: {pn.certify(model).verdict}")
    return pn.simulate(model, initial, until, every=until / 400)


def sexes(factor):
    """Section 5.1, which prints no initial state."""
    nodes = pd.DataFrame({"b": [1 / 85, 1 / 80], "mu_s": [1 / 85, 1 / 80], "mu_i": [1 / 75, 1 / 70]}, ["women", "men"])
    return simulate(nodes, factor * np.add.outer([1, 2], [1, 2]), 12, {"S": 0.99, "I": 0.01}, 60)


def line(within):
    """Section 5.2."""
    nodes = pd.DataFrame({"b": 1 / 80, "mu_s": 1 / 80, "mu_i": 1 / 70}, range(1, 31))
    beta, seed = within * np.eye(30) + 0.01 * (np.eye(30, k=1) + np.eye(30, k=-1)), 0.01 * (nodes.index == 15)
    return simulate(nodes, beta, 12, {"S": 1 - seed, "I": seed}, 200 if within > 12 else 40)


def ages(beta):
    """Section 5.3. Ageing counts as mortality of S, which then exceeds that of I: the theorem does not apply."""
    age = np.arange(1, 101)
    young, middle = 0.1 * (age - 5) ** 2 / 25 + 0.0063, 0.0058 * (age - 5) / 45 + 0.0063
    mu = np.select([age < 5, age < 50], [young, middle], 0.1622 * (age - 50) ** 2 / 1156 + 0.0121)
    mu_s = mu + (age < 100)
    nodes = pd.DataFrame({"b": 1 / 46.6495 / np.cumprod(np.r_[1, mu_s[:-1]]), "mu_s": mu_s, "mu_i": 1.1 * mu}, age)
    seed = 0.0001 * (age == 50)
    return simulate(nodes, np.full((100, 100), beta), 365 / 14, {"S": 0.01 - seed, "I": seed}, 100)


figure, axes = plt.subplots(4, 2, figsize=(10, 12), layout="constrained")
for column, factor, within, beta in zip(axes.T, (1.9, 2), (11.9, 12.1), (25, 26)):
    by_sex, by_place, by_age = sexes(factor), line(within), ages(beta)
    pn.plot.curves(by_sex, groups=["women", "men"], ax=column[0])
    pn.plot.heatmap(by_place, rate=False, log=False, ax=column[1])
    pn.plot.curves(by_age, ax=column[2])
    pn.plot.heatmap(by_age, rate=False, log=beta < 26, ax=column[3])
    for ax, name, run in zip(column, ("Sexes", "Places", "Ages", "Ages"), (by_sex, by_place, by_age, by_age)):
        ax.set_title(f"{name}: R0 = {pn.r0(run.model):.4f}")
figure.savefig("kuniya_muroya.png", dpi=150)
