"""Saying plainly what is wrong with a fit."""

import numpy as np
import pandas as pd
from scipy import special

from patchnet._support.arrays import Array
from patchnet.errors import counted, listing
from patchnet.inference.posterior import Posterior
from patchnet.inference.sampling import LEAST_ESS, MOST_RHAT, Sample
from patchnet.inference.unknowns import Unknowns


def unidentified(posterior: Posterior, centre: Array) -> list[str]:
    """The single values in some direction of which the data say less than the prior does.

    Their information is the sum of squares of each report's score, on the scale where the prior is standard normal.
    """
    singles, scores = posterior.unknowns.singles, []
    for at, each in enumerate(singles):
        ends = [centre + sign * 1e-3 * (np.arange(len(centre)) == at) for sign in (1, -1)]
        normal = special.ndtri([each.prior.mass_below(float(each.prior.value(end[at]))) for end in ends])
        with np.errstate(all="ignore"):
            score = (posterior.pointwise(ends[0]) - posterior.pointwise(ends[1])) / (normal[0] - normal[1])
        scores.append(np.nan_to_num(score, nan=1e6, posinf=1e6, neginf=1e6))
    if not scores:
        return []
    information, directions = np.linalg.eigh(np.array(scores) @ np.array(scores).T)
    involved = (directions[:, information < 0.5] ** 2).sum(axis=1) > 0.03
    return [each.name for each, loose in zip(singles, involved) if loose]


def of_sampling(drawn: Sample, table: pd.DataFrame) -> list[str]:
    found = []
    if len(poor := table.index[(table["rhat"] > MOST_RHAT) | (table["ess"] < least_ess(len(table)))]):
        found.append(
            f"the sampler has not converged for {listing(poor)} (R-hat up to {table['rhat'].max():.3g}, effective "
            f"sample size down to {table['ess'].min():.0f}), so the intervals are unreliable. "
            "Narrow the priors, or fit less."
        )
    if drawn.divergences > 0.01 * drawn.points[..., 0].size:
        found.append(f"{counted(drawn.divergences, 'path')} of the sampler diverged, so it may have missed a region")
    if drawn.failures > 0.01 * drawn.evaluations:
        found.append(f"{drawn.failures:,} of {drawn.evaluations:,} points could not be solved, and were rejected")
    return found


def least_ess(unknowns: int) -> float:
    """Among hundreds of estimates, the least is low by chance alone."""
    return LEAST_ESS if unknowns < 20 else LEAST_ESS / 4


def of_bounds(unknowns: Unknowns, table: pd.DataFrame) -> list[str]:
    found = []
    for each in unknowns.singles:
        estimate, sd = table.loc[each.name, ["estimate", "sd"]]
        for bound in (each.prior.low, each.prior.high):
            if abs(estimate - bound) < 0.05 * sd:
                found.append(f"{each.name} sits on its bound of {bound:g}; the data may favour a value beyond it")
    return found


def of_misfit(fitted: pd.DataFrame) -> list[str]:
    found = []
    for name, rows in fitted.groupby("series", sort=False):
        outside = int((~rows["observed"].between(rows["low"], rows["high"])).sum())
        if special.bdtrc(outside - 1, len(rows), 0.1) < 1e-3 and outside:
            found.append(
                f"the model misses {name}: {outside:,} of {counted(len(rows), 'report')} lie outside its 90% range. "
                "It may lack something, or the noise may be too small."
            )
    return found
