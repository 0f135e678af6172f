"""Forecasts of US influenza admissions by state, 1 to 4 weeks ahead, scored against a flat baseline.

    python -m benchmarks.forecasts [ADMISSIONS.csv DATE ...]

scores other dates, or a later file. Each forecast is given the reports up to its date alone.
"""

import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import patchnet as pn
from benchmarks.workload import REAL, heading, row
from patchnet.inference.result import HUB_QUANTILES
from patchnet.models import Infection, Model, Transition

FOLDER = REAL / "us-flu-admissions"
SEASONS = {
    "2023-24": pd.date_range("2023-10-28", periods=8, freq="21D"),
    "2024-25": pd.date_range("2024-11-23", periods=8, freq="21D"),
}
WEEK, HORIZONS, LEVELS = pd.Timedelta(days=7), 4, np.array(HUB_QUANTILES)

WEEKS_FITTED, RECOVERY, OVERDISPERSION = 7, 1 / 3, 0.002


class Settings(NamedTuple):
    r0: float
    admitted: float
    """The share of infections. It sets how fast a wave uses up the susceptible."""
    national_memory: float


def settings_for(date):
    """Each set was chosen on past seasons: the first on 2022-23 and 2023-24, and the second on 2024-25 as well."""
    return Settings(1.08, 0.003, 6) if date < pd.Timestamp("2025-07-01") else Settings(1.055, 0.005, 9)


def states():
    """The 50 states and DC, in which everyone has one contact a day."""
    network = pn.read_network(
        FOLDER / "mobility_2011-2015_statelevel.csv", FOLDER / "geodata_2019_statelevel.csv", id="subpop"
    )
    return pn.layers.commuting(network, "amount", scale=0.5)


def forecast(network, known):
    """[level, horizon, state], from an SIR model of the last few weeks."""
    recent, (r0, admitted, memory) = known.iloc[-WEEKS_FITTED:], settings_for(known.index[-1])
    first_week = recent.bfill().iloc[0].fillna(0) + 1
    infectious = first_week / 7 / admitted / RECOVERY
    flows = [Infection("S", "I", rate=r0 * RECOVERY), Transition("I", "R", RECOVERY)]
    model = Model(network, flows, parameters={"seeds": 1.0, "guess": infectious}, start=recent.index[0] - WEEK)
    observe = {"admissions": {"data": recent, "share": admitted, "overdispersion": OVERDISPERSION}}
    priors = {
        "seeds": {"kind": "lognormal", "mean": 1, "sd": 0.3, "spread": 1.0},
        "national": {"kind": "drift", "every": 7, "step": 0.08, "memory": memory},
        "local": {"kind": "drift", "every": 7, "step": 0.055, "memory": 14, "by_group": True},
    }
    found = pn.fit(model, observe, priors, initial={"I": "seeds * guess"}, seed=1)
    table = found.forecast(HORIZONS).pivot(index=["output_type_id", "horizon"], columns="location", values="value")
    return table[known.columns].to_numpy().reshape(len(LEVELS), HORIZONS, -1), found.converged


def flat(known):
    """The last report, plus a sum of that state's past weekly changes with either sign, and never below 0."""
    rng, quantiles = np.random.default_rng(0), []
    for _, reports in known.items():
        changes = reports.diff().dropna().to_numpy()
        steps = rng.choice(np.r_[changes, -changes], (20_000, HORIZONS))
        paths = np.vstack([steps, -steps]).cumsum(axis=1)
        quantiles.append(np.quantile(reports.dropna().iloc[-1] + paths, LEVELS, axis=0).clip(0))
    return np.stack(quantiles, axis=2)


def scores(quantiles, truth):
    """For each report: the weighted interval score, which is twice the mean pinball loss, and what held it."""
    misses, levels = truth - quantiles, LEVELS[:, None, None]
    at = dict(zip(HUB_QUANTILES, quantiles))
    columns = {
        "wis": 2 * np.maximum(levels * misses, (levels - 1) * misses).mean(axis=0),
        "50%": (at[0.25] <= truth) & (truth <= at[0.75]),
        "95%": (at[0.025] <= truth) & (truth <= at[0.975]),
        "horizon": np.indices(truth.shape)[0] + 1,
    }
    observed = ~np.isnan(truth)
    return pd.DataFrame({name: values[observed] for name, values in columns.items()})


def report(label, scored, *more):
    by_horizon = scored.groupby("horizon")[["wis", "flat"]].sum()
    relative = ", ".join(f"{each:.2f}" for each in by_horizon["wis"] / by_horizon["flat"])
    row(label, scored["wis"].sum() / scored["flat"].sum(), relative, scored["50%"].mean(), scored["95%"].mean(), *more)


def main(path=FOLDER / "target-hospital-admissions.csv", seasons=SEASONS):
    if not FOLDER.exists():
        print("skipped: the admissions are not in", FOLDER)
        return
    network = states()
    admissions = pn.read_cases(path, network, id="location", value="value", cumulative=False)
    heading("from", "score / baseline's", "by horizon", "in the 50% interval", "in the 95%", "converged", "s")
    for season, dates in seasons.items():
        parts = []
        for date in dates:
            known, began = admissions[:date], time.perf_counter()
            truth = admissions.reindex(date + WEEK * np.arange(1, HORIZONS + 1)).to_numpy()
            quantiles, converged = forecast(network, known)
            parts.append(scores(quantiles, truth).assign(flat=scores(flat(known), truth)["wis"]))
            report(date.date(), parts[-1], converged, time.perf_counter() - began)
        report(f"**{season}**", pd.concat(parts), "", "")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pn.Notice)
    if len(sys.argv) > 2:
        main(sys.argv[1], {"all": pd.to_datetime(sys.argv[2:])})
    else:
        main()
