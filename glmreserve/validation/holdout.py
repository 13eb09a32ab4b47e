"""Forecast cells that a model has not seen, and score it on what then happened."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.fit import Fit
from ..errors import ReserveError, check_count, quiet
from ..registry import Choices, at_hand, choose, usable
from ..simulation.distribution import Distribution, with_total
from ..simulation.engine import check_seed
from ..triangle.axes import row_lengths
from ..triangle.book import Data, main_triangle
from ..triangle.triangle import Triangle
from ..triangle.types import Array


@dataclass(frozen=True)
class Forecast:
    """Development from a fit's latest amounts to later known ones: by origin, then the total."""

    origins: list[Any]
    actual: Array
    expected: Array
    draws: Array | None  # None for a model without a distribution
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, fit: Fit, later: Triangle, sims: int, seed: int, threads: int | None = None
    ) -> Forecast:
        """Set a fit against a `later` state of its triangle, up to the fit's last age.

        With no `sims` it is a point forecast.
        """
        early = fit.triangle
        n, m = early.shape
        ends = np.maximum(row_lengths(later.values[:n, :m]), early.grid.lengths)
        if not (moved := ends > early.grid.lengths).any():
            raise ReserveError(
                "No later amount lies within the fitted ages, so there is no outcome."
            )
        future = early.grid.widened(fit.expected.shape[1]).future
        seen = future & (np.arange(future.shape[1]) < ends[:, None])
        draws, notes = None, fit.warnings
        if sims and fit.has_range:
            measure = None if (seen == future).all() else lambda x: np.einsum("ij,ijk->ik", seen, x)
            run = fit.run_sampler(
                sims, seed, measure=measure, threads=threads, small_blocks=measure is not None
            )
            drawn = Distribution(
                run.reserves, early.origins, seed=seed, method="", warnings=run.warnings
            )
            draws, notes = run.reserves if measure is None else run.measured, notes + drawn.warnings

        def totalled(rows: Array) -> Array:
            return np.concatenate([rows[moved], rows[moved].sum(axis=0, keepdims=True)])

        return cls(
            [origin for origin, kept in zip(early.origins, moved, strict=True) if kept],
            totalled(later.values[np.arange(n), ends - 1] - early.latest),
            totalled((fit.expected * seen).sum(axis=1)),
            None if draws is None else totalled(draws),
            notes,
        )

    def percentiles(self) -> Array:
        """Where each outcome lies among its draws. Ties count half."""
        if self.draws is None:
            return np.full(len(self.actual), np.nan)
        gap = self.draws - self.actual[:, None]
        tied = np.abs(gap) <= 1e-12 * np.abs(self.actual[:, None])
        percentiles: Array = np.where(tied, 0.5, gap < 0).mean(axis=1)
        return percentiles

    def crps(self) -> float:
        """The total's continuous ranked probability score: E|X − actual| − E|X − X'|/2."""
        x = self.expected[-1:] if self.draws is None else np.sort(self.draws[-1])
        spread = (2 * np.arange(len(x)) + 1 - len(x)) @ x / len(x) ** 2
        return float(np.abs(x - self.actual[-1]).mean() - spread)

    def table(self) -> pd.DataFrame:
        """Actual against expected, with the 90% range and the percentile."""
        table = pd.DataFrame(
            {"actual": self.actual, "expected": self.expected}, with_total(self.origins)
        )
        low, high = (
            (np.nan,) * 2 if self.draws is None else np.quantile(self.draws, [0.05, 0.95], 1)
        )
        error = self.expected - self.actual
        return table.assign(error=error, p5=low, p95=high, percentile=self.percentiles())


def default_diagonals(triangle: Triangle) -> int:
    """A year's worth, but at most a quarter of the history."""
    return max(1, min(12 // triangle.dev_months, triangle.grid.valuation // 4))


def holdout(
    triangle: Data,
    models: Choices | None = None,
    *,
    diagonals: int | None = None,
    by_origin: bool = False,
    sims: int = 2000,
    seed: int | None = 1,
    **settings: Any,
) -> pd.DataFrame:
    """Drop the latest diagonals, refit, and rank models by how well they predict them.

    Parameters
    ----------
    triangle : Triangle or Book
        The data.
    models, **settings
        As for `compare`.
    diagonals : int, optional
        How many to hold out. By default a year's worth.
    by_origin : bool
        Whether to give each model's origins as well as its total.
    sims, seed
        As for `Fit.simulate`. The ranks need no draws: ``sims=0`` leaves out only the range, the
        percentile and the CRPS.

    Returns
    -------
    DataFrame
        Best first: ``actual`` and ``expected`` development, their ``error``, the range ``p5`` to
        ``p95`` and the outcome's ``percentile``; for the total also the ``crps``, the ``rmse`` over
        origins, the ``rank`` by it, and any ``reason`` why a model could not fit.
    """
    whole = main_triangle(triangle, "holdout")
    if diagonals is None:
        diagonals = default_diagonals(whole)
    early = triangle.cut(check_count("diagonals", diagonals, 1))
    seed, tables = check_seed(seed), {}
    if sims != 0:
        check_count("sims, unless it is 0,", sims, 2)
    if models is None:
        models = usable([*settings, *at_hand(triangle)])
    for label, model in choose(models, **settings).items():
        try:
            with quiet():
                fit = model.for_cut(whole, main_triangle(early)).fit(early)
                forecast = Forecast.of(fit, whole, sims, seed)
        except ReserveError as error:
            tables[label] = pd.DataFrame({"rmse": np.nan, "reason": str(error)}, ["Total"])
        else:
            table = forecast.table().assign(reason="")
            table.loc["Total", "crps"] = forecast.crps() if sims else np.nan
            table.loc["Total", "rmse"] = np.sqrt((table["error"].iloc[:-1] ** 2).mean())
            tables[label] = table if by_origin else table.iloc[-1:]
    # Models with the same point forecast tie, whatever their last digits.
    errors = pd.Series({label: float(f"{t['rmse'].iloc[-1]:.8g}") for label, t in tables.items()})
    ranks = errors.sort_values(kind="stable").rank(method="min").astype("Int64")
    table = pd.concat({label: tables[label] for label in ranks.index}, names=["model", "origin"])
    table["rank"] = ranks.reindex(table.index.get_level_values("model")).array
    columns = ["rank", "actual", "expected", "error", "p5", "p95", "percentile", "crps", "rmse"]
    table = table.reindex(columns=[*columns, "reason"])
    return table if by_origin else table.droplevel("origin")
