"""The 5(4) pair of Tsitouras, "Runge-Kutta pairs of order 5(4) satisfying only the first column simplifying
assumption" (2011), with its continuous extension of order 4. The last stage is the next step's first."""

import numpy as np
from numpy.polynomial.polynomial import polyfromroots, polymul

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
