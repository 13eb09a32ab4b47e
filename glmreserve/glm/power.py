"""Estimate the Tweedie variance power.

At the right power, squared Pearson residuals have no trend in the size of the mean:

    Σ (r²/φ − (1 − h))·log|μ| = 0

This is the pseudo-likelihood equation of Carroll and Ruppert, with an allowance for leverage. It
needs only a mean and a variance, so it takes zeros and negatives.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np

from ..errors import ReserveError
from .dispersion import Dispersion
from .estimate import Estimate

LOWEST, HIGHEST = 1.0, 3.0


def estimate_power(
    fit_at: Callable[[float], Estimate], dispersion_of: Callable[[Estimate, float], Dispersion]
) -> tuple[float, list[str]]:
    """Return the power, to two decimals, and any warning."""
    from scipy.optimize import brentq

    @cache
    def trend(power: float) -> float:
        estimate = fit_at(power)
        dispersion = dispersion_of(estimate, power)
        phi = dispersion.by_period[estimate.cells[1]]
        counted = (dispersion.slack > 0) & (estimate.fitted != 0) & (phi > 0)
        if not counted.any():
            raise ReserveError("There are no residuals to estimate the power from. Give a power.")
        logs, slack = np.log(np.abs(estimate.fitted[counted])), dispersion.slack[counted]
        squares = dispersion.pearson[counted] ** 2 / phi[counted]
        return float((squares - slack) @ (logs - np.average(logs, weights=slack)))

    # The lowest root: at high powers a few small cells can turn the trend round again.
    low = LOWEST
    if trend(low) <= 0:
        return low, [_at_limit(low, "below")]
    for high in (1.5, 2.0, 2.5, HIGHEST):
        if trend(high) <= 0:
            return round(float(brentq(trend, low, high, xtol=1e-3)), 2), []
        low = high
    return HIGHEST, [_at_limit(HIGHEST, "above")]


def _at_limit(power: float, side: str) -> str:
    return f"The residuals point to a variance power {side} {power:g}, so that limit is used."
