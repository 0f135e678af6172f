"""A fit, as something to work with."""

from __future__ import annotations

import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from patchnet._support.arrays import Array
from patchnet._support.display import Report
from patchnet._support.files import staging
from patchnet.analysis.comparison import as_runs, measured
from patchnet.analysis.reproduction import effective_r
from patchnet.dynamics.deterministic.simulate import simulate
from patchnet.dynamics.result import record_of
from patchnet.errors import InputError, Notice, counted
from patchnet.flows import dates
from patchnet.flows.dates import Time
from patchnet.flows.interventions import InterventionLike
from patchnet.inference.observations import Observed
from patchnet.inference.posterior import Case, Posterior
from patchnet.models.model import Model
from patchnet.network.convert import number

if TYPE_CHECKING:
    import xarray

FORMAT = 1
HUB_QUANTILES = (0.01, 0.025, *(round(0.05 * at, 2) for at in range(1, 20)), 0.975, 0.99)


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Report):
    table: pd.DataFrame
    """By name: the `estimate` (the mode), `mean`, `sd`, the central 95% from `low` to `high`, `rhat` and `ess`."""
    log_likelihood: float
    """At the estimate, constants included."""
    converged: bool
    unidentified: list[str]
    """The names that the data do not pin down, alone or in combination."""
    warnings: list[str]
    failures: int
    """The points that could not be solved, and were rejected."""
    seed: int
    _posterior: Posterior
    _mode: Array
    _points: Array
    """[chain, draw, unknown]"""

    @property
    def estimate(self) -> pd.Series:
        return self.table["estimate"]

    @cached_property
    def model(self) -> Model:
        """At the estimate, with any drift as an intervention."""
        return self._posterior.case(self._mode).model

    @cached_property
    def draws(self) -> pd.DataFrame:
        """(chain, draw) x name."""
        unknowns, index = (
            self._posterior.unknowns,
            pd.MultiIndex.from_product(map(range, self._points.shape[:2]), names=["chain", "draw"]),
        )
        return pd.DataFrame([unknowns.named(point) for chain in self._points for point in chain], index, unknowns.names)

    def to_arviz(self) -> xarray.DataTree:
        """The draws, in the form that ArviZ takes. It needs the extra `xarray`.

        Returns:
            An `xarray.DataTree` whose `posterior` has a variable for each name.

        Examples:
            >>> found = pn.fit("examples/forecast/scenario.toml", seed=1)
            >>> found.to_arviz()["posterior"].sizes["chain"]
            4
        """
        try:
            import xarray
        except ImportError:
            raise InputError("to_arviz needs xarray: pip install xarray") from None
        return xarray.DataTree.from_dict({"posterior": self.draws.to_xarray()})

    @cached_property
    def r0(self) -> pd.Series:
        """The `median` of R0 over 200 draws, with its central 95% from `low` to `high`."""
        return (
            _summary(np.array([case.model.equations.spectrum.root for case in self._cases(200)])).iloc[0].rename("r0")
        )

    def effective_r(self, times: Sequence[float] | None = None, draws: int = 50) -> pd.DataFrame:
        """R(t), with its uncertainty. After the data, any drift wanders on.

        Args:
            times: When; by default at 15 times over the data.
            draws: How many draws to run.

        Returns:
            A table by time of the `median`, and the central 95% from `low` to `high`.

        Examples:
            >>> found = pn.fit("examples/forecast/scenario.toml", seed=1)
            >>> over_time = found.effective_r([0, 30, 60], draws=10)
        """
        moments = np.linspace(0, self._posterior.last, 15) if times is None else np.array(times, dtype=float)
        runs = (
            simulate(c.model, c.initial, max(moments[-1], 1e-9), times=moments, progress=False)
            for c in self._cases(draws, moments[-1])
        )
        return _summary(np.array([effective_r(run).to_numpy() for run in runs])).set_axis(
            pd.Index(moments, name="time")
        )

    def compare(
        self,
        policies: Mapping[str, Iterable[InterventionLike]],
        until: Time,
        column: str | None = None,
        draws: int = 100,
    ) -> pd.DataFrame:
        """What further interventions would avert, over the draws.

        Args:
            policies: By name, lists of interventions to add to the fitted model's.
            until: The time or date up to which to count.
            column: What to count; by default `cumulative_infections`.
            draws: How many draws to run.

        Returns:
            A table by policy of the `median`, and the central 95% from `low` to `high`.

        Examples:
            >>> found = pn.fit("examples/forecast/scenario.toml", seed=1)
            >>> closure = pn.models.Scale("transmission", 0.5, start=84)
            >>> averted = found.compare({"closure": [closure]}, until=200, draws=10)
        """
        averted, policies = [], {name: list(items) for name, items in policies.items()}
        for case in self._cases(draws, self.model.equations.scope.time(until, "until")):
            models = {
                f"with {name}": case.model.with_interventions([*case.model.interventions, *x])
                for name, x in policies.items()
            }
            runs = as_runs(
                {"fitted": case.model, **models}, column, {"initial": case.initial, "times": [until], "progress": False}
            )
            totals = np.array([record_of(run).array(measured(run, column)[0])[-1].sum() for run in runs.values()])
            averted.append(totals[0] - totals[1:])
        return _summary(np.array(averted)).set_axis(pd.Index(policies, name="averted by"))

    @cached_property
    def fitted(self) -> pd.DataFrame:
        """For each report: `series`, `id`, `time`, `observed`, and the `median` and 90% range of what is expected."""
        parts = []
        for each, reports in zip(self._posterior.series, self._reports(self._posterior.series, 200, 3)):
            low, median, high = np.quantile(reports, [0.05, 0.5, 0.95], axis=0)
            labels = {"series": each.name, "id": each.labels[each.columns], "time": each.ends, "observed": each.values}
            parts.append(pd.DataFrame(labels | {"low": low, "median": median, "high": high}))
        return pd.concat(parts, ignore_index=True)

    def forecast(self, horizons: int = 4, quantiles: Sequence[float] = HUB_QUANTILES, draws: int = 300) -> pd.DataFrame:
        """The reports of the next periods, with their noise. Any drift wanders on.

        Args:
            horizons: How many periods.
            quantiles: Their levels; by default the 23 that forecast hubs ask for.
            draws: How many draws to run.

        Returns:
            A table in the hubverse's format. The `reference_date` is that of a series' last report. Without a
            `start`, dates are times.

        Examples:
            >>> found = pn.fit("examples/forecast/scenario.toml", seed=1)
            >>> medians = found.forecast(horizons=2, quantiles=[0.5], draws=20)
        """
        ahead, parts = np.arange(1, int(number(horizons, "horizons", positive=True, most=1000)) + 1), []
        future = [each.at(each.ends.max() + each.period * ahead) for each in self._posterior.series]
        for past, each, reports in zip(self._posterior.series, future, self._reports(future, draws, 10)):
            parts.append(pd.DataFrame({
                "reference_date": self._when(np.full(len(each.ends), past.ends.max())).repeat(len(quantiles)),
                "target": each.name,
                "horizon": np.tile(ahead, len(each.labels)).repeat(len(quantiles)),
                "location": each.labels[each.columns].repeat(len(quantiles)),
                "target_end_date": self._when(each.ends).repeat(len(quantiles)),
                "output_type": "quantile",
                "output_type_id": np.tile(quantiles, len(each.ends)),
                "value": np.quantile(reports, quantiles, axis=0, method="inverted_cdf").T.ravel(),
            }))  # fmt: skip
        return pd.concat(parts, ignore_index=True)

    def to_dict(self) -> dict[str, object]:
        """The fit as plain data.

        Returns:
            What `fit.json` holds.

        Examples:
            >>> pn.fit("examples/forecast/scenario.toml", seed=1).to_dict()["converged"]
            True
        """
        numbers = {key: self.table[key].to_dict() for key in ("estimate", "mean", "sd", "rhat", "ess")}
        intervals = dict(zip(self.table.index, self.table[["low", "high"]].to_numpy().tolist()))
        facts = {
            key: getattr(self, key)
            for key in ("log_likelihood", "converged", "unidentified", "warnings", "failures", "seed")
        }
        return {"format": FORMAT, **numbers, "intervals": intervals, **facts}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `fit.json` and `fit.npz`, which `pn.read_fit` opens.

        Args:
            folder: Where to. It is made if need be.

        Examples:
            >>> pn.fit("examples/forecast/scenario.toml", seed=1).save("fit")
        """
        with staging(Path(folder)) as scratch:
            (scratch / "fit.json").write_text(json.dumps(self.to_dict(), indent=1) + "\n", encoding="utf-8")
            np.savez_compressed(scratch / "fit.npz", mode=self._mode, points=self._points)

    def lines(self) -> list[str]:
        reports = sum(len(each.values) for each in self._posterior.series)
        lines = [
            f"Fit of {counted(len(self.table), 'value')} to {counted(reports, 'report')}; "
            f"log-likelihood {self.log_likelihood:.2f}"
        ]
        shown = self.table.iloc[: max(len(self._posterior.unknowns.singles), 5)]
        lines += [
            f"  {name} = {x['estimate']:.4g} (95%: {x['low']:.4g} to {x['high']:.4g})" for name, x in shown.iterrows()
        ]
        lines += [f"  and {len(self.table) - len(shown):,} more in `table`"] * (len(shown) < len(self.table))
        return lines + [f"  warning: {text}" for text in self.warnings]

    def _when(self, times: Array) -> pd.Index:
        return pd.Index(times) if self.model.start is None else dates.dates(times, self.model.start)

    def _cases(self, count: int, until: float = 0.0) -> Iterator[Case]:
        points, rng = self._points.reshape(-1, self._points.shape[2]), np.random.default_rng([self.seed, 1])
        with warnings.catch_warnings(action="ignore", category=Notice):
            for at in rng.choice(len(points), min(count, len(points)), replace=False):
                yield self._posterior.case(points[at], until, rng)

    def _reports(self, series: Sequence[Observed], draws: int, repeats: int) -> list[Array]:
        """For each series, [sample, report]."""
        rng, until = np.random.default_rng([self.seed, 2]), max(each.ends.max() for each in series)
        samples = [
            [noise.draw(np.tile(mean, (repeats, 1)), rng) for mean, noise in self._posterior.expected(case, series)]
            for case in self._cases(draws, until)
        ]
        return [np.vstack(each) for each in zip(*samples)]


def _summary(samples: Array) -> pd.DataFrame:
    quantiles = np.quantile(samples.reshape(len(samples), -1), [0.025, 0.5, 0.975], axis=0)
    return pd.DataFrame(quantiles.T, columns=["low", "median", "high"])
