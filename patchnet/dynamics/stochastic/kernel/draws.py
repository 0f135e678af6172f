"""Random numbers. Each place and moment of a run has its own stream, so a change in one leaves the others alone."""

import math

import numpy as np

from patchnet._support.arrays import Array
from patchnet._support.jit import inner

_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_INVERTED_BELOW = 35.0
_COUNTLESS = 1e30


@inner
def mixed(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


@inner
def branch(key: np.uint64, number: int) -> np.uint64:
    return mixed(key + _GOLDEN * np.uint64(number + 1))


@inner
def key_of(random: Array, stream: int, time: float, turn: int) -> np.uint64:
    """By the time rather than the step's number, so that runs with different steps fall in with each other again."""
    fraction, exponent = math.frexp(time)
    return branch(branch(branch(random[1], stream), int(fraction * 2.0**53)), 4096 * turn + exponent + 2048)


@inner
def uniform(random: Array) -> float:
    """Strictly between 0 and 1."""
    random[0] += _GOLDEN
    return (np.int64(mixed(random[0]) >> np.uint64(12)) + 0.5) * 2.0**-52


@inner
def _stirling_rest(k: float) -> float:
    """log k! less Stirling's formula at k + 1."""
    if k < 10:
        return math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - 0.5 * math.log(2 * math.pi)
    inverse = 1 / (k + 1)
    return (1 / 12 - (1 / 360 - inverse * inverse / 1260) * inverse * inverse) * inverse


@inner
def _by_rejection(random: Array, n: float, p: float) -> float:
    """Hörmann's transformed rejection with a squeeze (1993), for p <= 1/2 and n p >= 10."""
    if not n * p < 1e17:  # beyond whole numbers, which the caller reports
        return n * p
    spread = math.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a, sure = -0.0873 + 0.0248 * b + 0.01 * p, 0.92 - 4.2 / b
    while True:
        u, v = uniform(random) - 0.5, uniform(random)
        margin = 0.5 - abs(u)
        k = np.floor((2 * a / margin + b) * u + n * p + 0.5)
        if k < 0 or k > n:
            continue
        if margin >= 0.07 and v <= sure:
            return k
        odds, mode = p / (1 - p), np.floor((n + 1) * p)
        height = v * (2.83 + 5.1 / b) * spread / (a / (margin * margin) + b)
        if abs(k - mode) <= 20:
            above = below = 1.0
            for i in range(int(min(k, mode)) + 1, int(max(k, mode)) + 1):
                above, below = above * odds * (n + 1 - i), below * i
            if (height * below <= above) if k > mode else (height * above <= below):
                return k
            continue
        log_ratio = (k - mode) * math.log(odds * (n - k + 1) / (k + 1))
        log_ratio += (n - mode + 0.5) * math.log1p((k - mode) / (n - k + 1))
        log_ratio -= (mode + 0.5) * math.log1p((k - mode) / (mode + 1))
        log_ratio += _stirling_rest(mode) + _stirling_rest(n - mode) - _stirling_rest(k) - _stirling_rest(n - k)
        if math.log(height) <= log_ratio:
            return k


@inner
def _by_inversion(u: float, n: float, odds: float, none: float) -> float:
    k, mass, scale = 0.0, none, 1.0  # u and the mass are both kept times k!, which saves dividing
    while u > mass and k < n and scale < 1e250:
        u = (u - mass) * (k + 1)
        mass *= odds * (n - k)
        k += 1
        scale *= k
    return k


@inner
def binomial(random: Array, n: float, p: float) -> float:
    if not (n > 0 and p > 0):
        return 0.0
    if p >= 1:
        return n
    less = min(p, 1 - p)
    if n * less >= _INVERTED_BELOW:
        k = _by_rejection(random, n, less)
    else:
        u = uniform(random)
        k = 0.0 if u <= 1 - n * less else _by_inversion(u, n, less / (1 - less), math.exp(n * math.log1p(-less)))
    return k if p <= 0.5 else n - k


@inner
def struck(random: Array, n: float, hazard: float) -> float:
    """How many of n an integrated hazard strikes: the binomial, without its logarithm."""
    if hazard > 0.5:
        return binomial(random, n, -math.expm1(-hazard))
    if n * hazard >= _INVERTED_BELOW:
        odds = _expm1(hazard)
        return _by_rejection(random, n, odds / (1 + odds))
    u = uniform(random)
    return 0.0 if u <= 1 - n * hazard else _by_inversion(u, n, _expm1(hazard), math.exp(-n * hazard))


@inner
def _expm1(x: float) -> float:
    if x > 0.125:
        return math.expm1(x)
    tail = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880))))
    return x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * tail))))


@inner
def poisson(random: Array, mean: float) -> float:
    return binomial(random, _COUNTLESS, mean / _COUNTLESS)
