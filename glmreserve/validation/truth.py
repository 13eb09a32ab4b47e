"""Test a model against a known truth: draw complete squares from a fit, and reserve their pasts.

Real outcomes show whether a model suits the data. This shows what it does where it is known to suit
them, or known not to: its bias, whether its stated error is its true one, and its coverage.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.fit import Fit
from ..core.model import Model
from ..errors import ReserveError
from ..triangle.triangle import Triangle, period_exposure, with_values
from .holdout import Forecast

AMOUNTS = ["true_error", "true_error_mc", "stated_se", "stated_sd"]
_COVERAGE = ["inside90", "inside90_mc", "below90", "above90"]
PERCENTS = ["bias", "bias_mc", *_COVERAGE]
SCORES = ["squares", "refused", "bias", "bias_mc", *AMOUNTS, *_COVERAGE]


def whole_periods(triangle: Triangle) -> Triangle:
    """Return the triangle as a square continues it: with the newest origin running in full."""
    return replace(triangle, is_earned=False, exposure=period_exposure(triangle), warnings=())


def trials(model: Model[Any], truth: Fit, count: int, sims: int, seed: int) -> list[dict[str, Any]]:
    """Fit `model` to the pasts of `count` squares drawn from `truth`, and score each forecast."""
    triangle, rng = truth.triangle, np.random.default_rng(seed)
    seeds = rng.integers(2**32, size=count).tolist()
    with np.errstate(all="ignore"):
        squares = np.moveaxis(truth.draw_squares(rng, count), -1, 0)
    rows: list[dict[str, Any]] = []
    for square, own_seed in zip(squares, seeds, strict=True):
        try:
            complete = replace(triangle, values=square)
            past = np.where(np.isfinite(triangle.values), square, np.nan)
            fit = model.fit(with_values(triangle, past, triangle.exposure))
            forecast = Forecast.of(fit, complete, sims, own_seed, threads=1)
        except ReserveError as error:
            rows.append({"reason": str(error)})
            continue
        has_tail = fit.expected.shape[1] > len(triangle.ages)  # which a square cannot test
        rows.append(
            {
                "actual": forecast.actual[-1],
                "expected": forecast.expected[-1],
                "se": np.nan if has_tail or fit.se is None else fit.se,
                "sd": np.nan if forecast.draws is None else forecast.draws[-1].std(ddof=1),
                "percentile": forecast.percentiles()[-1],
                "reason": "",
            }
        )
    return rows


def scores(rows: pd.DataFrame) -> dict[str, Any]:
    """Sum up one model's trials. Each ``_mc`` is the Monte Carlo error of the figure before it."""
    answered = rows[rows["reason"] == ""]
    count = len(answered)
    found: dict[str, Any] = {"squares": count, "refused": len(rows) - count}
    if count < 2:
        return found
    errors = answered["expected"] - answered["actual"]
    outcome = abs(answered["actual"].mean()) or np.nan
    true_error = _root_mean_square(errors)
    percentiles = answered["percentile"].dropna()
    inside = percentiles.between(0.05, 0.95)
    return found | {
        "bias": errors.mean() / outcome,
        "bias_mc": errors.sem() / outcome,
        "true_error": true_error,
        "true_error_mc": (errors**2).sem() / (2 * true_error) if true_error else 0.0,
        "stated_se": _root_mean_square(answered["se"]),
        "stated_sd": _root_mean_square(answered["sd"]),
        "inside90": inside.mean(),
        "inside90_mc": inside.sem(),
        "below90": (percentiles < 0.05).mean(),
        "above90": (percentiles > 0.95).mean(),
    }


def gaps(label: str, rows: pd.DataFrame) -> list[str]:
    """Say which of one model's trials its scores leave out."""
    notes = []
    if len(reasons := rows.loc[rows["reason"] != "", "reason"]):
        notes.append(
            f"{label} refused {len(reasons):,} of {len(rows):,} squares, which its scores leave "
            f"out. The first reason: {reasons.iloc[0]}"
        )
    ranges = rows["percentile"].count() if "percentile" in rows else 0
    if 0 < ranges < (answered := len(rows) - len(reasons)):
        notes.append(
            f"{label} had no range on {answered - ranges:,} of {len(rows):,} squares, which its "
            "coverage and its stated standard deviation leave out."
        )
    return notes


def _root_mean_square(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))
