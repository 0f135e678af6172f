"""The two explicit Runge-Kutta methods. In both, the slope at a step's end is the next step's first stage.

One is the 5(4) pair of Tsitouras, "Runge-Kutta pairs of order 5(4) satisfying only the first column simplifying
assumption" (2011), with its continuous extension of order 4. The other is Dormand and Prince's of order 8, with
scipy's coefficients.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyfromroots, polymul, polyvander

from patchnet._support.arrays import Array


class Method(NamedTuple):
    """After a step's own stages come some inside it, which not every step needs, and then its end once more."""

    nodes: Array
    weights: Array
    """[stage, earlier stage]"""
    errors: Array
    """[estimate, stage]. A second estimate, of lower order, tempers the first."""
    dense: Array
    """[power of the step's own time, stage]"""
    end: int
    """The stage at the step's end."""
    exponent: float
    """The step goes as this power of the error."""
    extends_inside: bool
    """Whether the dense output needs the stages inside the step."""


NODES = np.array([0, 0.161, 0.327, 0.9, 0.9800255409045097, 1, 1])

WEIGHTS = np.zeros((7, 7))
WEIGHTS[2, 1] = 0.335480655492357
WEIGHTS[3, 1:3] = -6.359448489975075, 4.362295432869581
WEIGHTS[4, 1:4] = -11.74888356406283, 7.495539342889836, -0.09249506636175525
WEIGHTS[5, 1:5] = -12.92096931784711, 8.159367898576159, -0.07158497328140100, -0.02826905039406838
WEIGHTS[6, 1:6] = 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081, 2.324710524099774
WEIGHTS[:, 0] = NODES - WEIGHTS.sum(axis=1)

ERROR = np.array([
    0.001780011052225777, 0.0008164344596567469, -0.007880878010261995, 0.1447110071732629,
    -0.5823571654525552, 0.45808210592918697, -1 / 66,
])  # fmt: skip

DENSE = np.array([
    -1.0530884977290216 * polymul(polyfromroots([0, 1.3299890189751412]), [0.7139816917074209, -1.4364028541716351, 1]),
    0.1017 * np.array([0, 0, 1.2949852507374631, -2.1966568338249754, 1]),
    2.490627285651252793 * np.array([0, 0, 1.57803468208092486, -2.38535645472061657, 1]),
    -16.54810288924490272 * polyfromroots([0, 0, 1.21712927295533244, 0.61620406037800089]),
    47.37952196281928122 * polyfromroots([0, 0, 1.203071208372362603, 0.658047292653547382]),
    -34.87065786149660974 * polyfromroots([0, 0, 1.2, 2 / 3]),
    2.5 * polyfromroots([0, 0, 1, 0.6]),
]).T.copy()  # fmt: skip
"""[power of the step's own time, stage]"""

# A signal that is not a state is fitted to its values at these times and at both ends, and to its mean over the
# step. Matching the mean means that exactly those who enter a stay or a journey come out of it.
SAMPLES = np.array([0.15, 0.85])
FIT = np.linalg.inv(np.vstack([np.vander([0, *SAMPLES, 1], 5, increasing=True), 1 / np.arange(1, 6)]))
"""[power, (start, samples, end, mean)]"""


def _method(nodes: Array, weights: Array, errors: Array, dense: Array, end: int, order: int) -> Method:
    """With the end added once more, and every table as wide as all the stages."""
    nodes, weights = np.r_[nodes, 1], np.vstack([weights, weights[end]])
    weights, errors, dense = (
        np.pad(each, ((0, 0), (0, len(nodes) - each.shape[1]))) for each in (weights, errors, dense)
    )
    tables = (np.ascontiguousarray(each) for each in (nodes, weights, errors, dense))
    return Method(*tables, end, 1 / order, bool(dense[:, end + 1 :].any()))  # type: ignore[call-arg, arg-type]


@cache
def fifth_order() -> Method:
    inside = polyvander(SAMPLES, len(DENSE) - 1) @ DENSE
    return _method(np.r_[NODES, SAMPLES], np.vstack([WEIGHTS, inside]), ERROR[None], DENSE, 6, 5)


@cache
def eighth_order() -> Method:
    """For smooth equations it takes about two thirds of the evaluations."""
    from scipy.integrate import DOP853 as table

    end, count = table.n_stages, table.A_EXTRA.shape[1]
    weights = np.zeros((count, count))
    weights[:end, :end], weights[end, :end], weights[end + 1 :] = table.A, table.B, table.A_EXTRA
    rise, first, last = weights[end], np.eye(count)[0], np.eye(count)[end]
    terms = [rise, first - rise, 2 * rise - first - last, *table.D]
    # Each term is multiplied by one more factor than the last: the own time x, then 1 - x, and so on in turns.
    dense = np.zeros((len(terms) + 1, count))
    factor: Array = np.ones(1)
    for at, term in enumerate(terms):
        factor = polymul(factor, [1, -1] if at % 2 else [0, 1])
        dense[: len(factor)] += np.outer(factor, term)
    return _method(np.r_[table.C, 1, table.C_EXTRA], weights, np.array([table.E5, table.E3]), dense, end, 8)
