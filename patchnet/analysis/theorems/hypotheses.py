"""The hypotheses that several theorems share.

Built-in responses are decided exactly, from their parameters. A user's function is tried on a grid.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from patchnet._support.arrays import Array, Flags, entries, least, ratio
from patchnet.analysis.theorems.base import Check
from patchnet.analysis.theorems.setting import Setting
from patchnet.flows.responses import Function, Power, Response, Saturated
from patchnet.graphs.components import strong_components
from patchnet.graphs.operator import Operator

SLACK = 1e-7
"""The relative round-off forgiven in a sampled inequality."""


def flag(setting: Setting, name: str, holds: Flags) -> Check:
    return Check(name, np.broadcast_to(holds, setting.size))


def at_most(name: str, smaller: Array, larger: Array) -> Check:
    return Check(name, smaller <= larger + 1e-14 * np.abs(larger), larger - smaller)


def births_and_deaths(setting: Setting) -> Check:
    margin = np.min([setting.form.births, *setting.form.mortality.values()], axis=0)
    return Check("recruitment and every mortality are positive", margin > 0, margin)


def ordered_mortality(setting: Setting) -> Check:
    mortality = setting.form.mortality
    others = [letter for letter in "IR" if letter in mortality]
    name = f"mortality of S is at most that of {' and '.join(others)}"
    return at_most(name, mortality["S"], np.min([mortality[letter] for letter in others], axis=0))


def linear_demography(setting: Setting) -> Check:
    linear = all(response.linear for response in setting.form.removal.values())
    return flag(setting, "there is no logistic growth or nonlinear removal", linear & (setting.form.growth == 0))


def no_lag_or_migration(setting: Setting) -> Check:
    moving = sum(setting.alpha(each).sum(axis=0) + setting.alpha(each).sum(axis=1) for each in setting.form.moves)
    return flag(
        setting, "nobody migrates, and infection acts without a lag", (setting.form.link.kernel is None) & (moving == 0)
    )


def connected(setting: Setting, layer: Operator) -> Array:
    """Which groups lie in the largest strong component of their piece."""
    labels = strong_components(layer)
    return labels == least(labels, setting.pieces, setting.pieces.max() + 1)[setting.pieces]


def transmission(setting: Setting) -> Operator:
    assert setting.form.link.layer is not None
    return setting.form.link.layer.scaled(rows=setting.form.infection.rate)


def irreducible(setting: Setting) -> Check:
    return Check(
        "transmission alone, without migration, links every group to every other",
        connected(setting, transmission(setting)),
    )


def sizes_for(people: Array, points: int = 150) -> list[Array]:
    """Sizes from far below one person, or a typical group if that is smaller, to well above the whole population."""
    sizes = people if people.any() else np.ones(1)
    return [np.full(len(people), x) for x in np.geomspace(1e-7 * min(sizes.mean(), 1), 10 * sizes.sum(), points)]


def grid(setting: Setting, points: int = 150) -> list[Array]:
    return sizes_for(setting.free["S"], points)


def rising(values: Iterable[Array]) -> Array:
    return np.logical_and.reduce([b >= a * (1 - SLACK) for a, b in pairwise(values)])


def at_most_line(values: list[Array], sizes: list[Array], slope: Array) -> Array:
    noise = _noise(values, sizes, slope)
    return np.logical_and.reduce([y <= slope * x[0] * (1 + 100 * SLACK) + noise for y, x in zip(values, sizes)])


def is_concave(values: list[Array], sizes: list[Array], slope: Array) -> Array:
    """Whether a function rises, ever less than in proportion, from this finite slope at 0."""
    noise, points = _noise(values, sizes, slope), zip(values, sizes)
    flatter = [(b - noise) / y[0] <= (a + noise) / x[0] * (1 + SLACK) for (a, x), (b, y) in pairwise(points)]
    return rising(values) & np.logical_and.reduce(flatter) & np.isfinite(slope) & at_most_line(values, sizes, slope)


def _noise(values: list[Array], sizes: list[Array], slope: Array) -> Array:
    """The round-off of a form like N (1 - exp(-x / N)). It is never enough to hide a cut-off."""
    return np.minimum(1e-15 * np.max(values, axis=0), 0.1 * np.nan_to_num(slope) * sizes[0][0])


def is_sampled(setting: Setting) -> bool:
    link = setting.form.link
    return link.joint is not None or any(
        isinstance(r, Function) for r in (link.response, setting.form.infection.response)
    )


def by_target(setting: Setting, holds: Array) -> Array:
    """From a verdict for each edge to one for each group."""
    targets = entries(setting.form.link.edges)[0]
    return np.bincount(targets[~holds], minlength=setting.size) == 0


def _check(
    setting: Setting, name: str, side: str, exact: Callable[[Response], Flags], sampled: Callable[[], Array]
) -> Check:
    """Decide a property of the incidence's S or I side. `sampled` gives a verdict for each edge."""
    link, own = setting.form.link, setting.form.infection.response
    response = link.response if side == "I" else link.target_response if own.linear else own
    if link.joint is not None or isinstance(response, Function):
        with np.errstate(all="ignore"):
            return Check(name, by_target(setting, sampled()), sampled=True)
    holds = exact(response)
    return Check(
        name,
        by_target(setting, holds)
        if isinstance(holds, np.ndarray) and response.by_edge
        else np.broadcast_to(holds, setting.size),
    )


def _over(setting: Setting, test: Callable[[Array], Array]) -> Array:
    """Whether a test holds at each of several values of the other argument."""
    return np.logical_and.reduce([test(fixed) for fixed in grid(setting, 7)])


def increases(response: Response) -> Flags:
    return (response.p <= 1) | (response.a == 0) if isinstance(response, Saturated) else True


def is_linear(response: Response) -> Flags:
    return (
        response.a == 0 if isinstance(response, Saturated) else response.p == 1 if isinstance(response, Power) else True
    )


def linear_in(setting: Setting, side: str) -> Check:
    def test(fixed: Array) -> Array:
        each = [setting.flux(*((x, fixed) if side == "S" else (fixed, x))).data / x[0] for x in grid(setting, 20)]
        return rising(each) & rising(each[::-1])

    return _check(setting, f"incidence is linear in {side}", side, is_linear, lambda: _over(setting, test))


def increasing_in_s(setting: Setting) -> Check:
    def test(infectious: Array) -> Array:
        values = [setting.flux(x, infectious).data for x in grid(setting)]
        return rising(values) & (setting.flux(0 * infectious, infectious).data == 0)

    return _check(setting, "incidence increases with S", "S", increases, lambda: _over(setting, test))


def finite_slope(response: Response) -> Flags:
    return response.p == 1 if isinstance(response, Power) else True


def _tangent(setting: Setting, susceptible: Array) -> Array:
    """Each edge's slope at I = 0; NaN where it is infinite."""
    slopes = setting.slopes(susceptible).multiply_out()[entries(setting.form.link.edges)[:2]]
    far = setting.flux(susceptible, grid(setting)[0]).data / grid(setting)[0][0]
    return np.where(slopes > 1e15 * far, np.nan, slopes)


def below_tangent(setting: Setting) -> Check:
    def test(susceptible: Array) -> Array:
        values = [setting.flux(susceptible, x).data for x in grid(setting)]
        return at_most_line(values, grid(setting), _tangent(setting, susceptible))

    name = "incidence has a finite slope at I = 0, and stays below that tangent"
    return _check(setting, name, "I", finite_slope, lambda: _over(setting, test))


def concave_in_i(setting: Setting) -> Check:
    def test(susceptible: Array) -> Array:
        values = [setting.flux(susceptible, x).data for x in grid(setting)]
        return is_concave(values, grid(setting), _tangent(setting, susceptible))

    name = "incidence increases with I, from a finite slope and ever less than in proportion"
    return _check(setting, name, "I", lambda q: increases(q) & finite_slope(q), lambda: _over(setting, test))


def separable(setting: Setting) -> Check:
    name, link = "incidence is p_k(S) q(I)", setting.form.link
    extension = "q differs by edge, which the same proof allows" if link.response.by_edge else ""
    if link.joint is None and not link.target_response.by_edge:
        return Check(name, np.ones(setting.size, dtype=bool), extension=extension)
    base, targets = setting.free["S"], entries(link.edges)[0]

    def test(infectious: Array) -> Array:
        def agrees(x: Array) -> Array:
            overall = ratio(setting.incidence(x, base), setting.incidence(base, base))[targets]
            return np.isclose(setting.flux(x, infectious).data, overall * setting.flux(base, infectious).data, SLACK, 0)

        return np.logical_and.reduce([agrees(x) for x in grid(setting, 10)])

    return Check(name, by_target(setting, _over(setting, test)), sampled=link.joint is not None)
