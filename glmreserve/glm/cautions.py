"""Warnings about settings that are valid, but may not do what their user has in mind."""

from __future__ import annotations

import copy
import re
from typing import TYPE_CHECKING

import numpy as np

from ..triangle.format import amount
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .dispersion import Dispersion

if TYPE_CHECKING:
    from .regression import Regression

INFLATION_TWICE = (
    "The formula already projects past inflation, through terms that are not held at the latest "
    "calendar period. The stated inflation comes on top of that. To replace past inflation, leave "
    "it to a calendar term, as in C(dev) + calendar with an offset."
)
_CARRIED = 0.1  # the share of a past trend that may reach the future unremarked
_RUNAWAY = 20  # times the largest increment so far


def inflation_counts_twice(fit: Regression) -> bool:
    """Whether a steady calendar trend in the data would go on rising in the future cells."""
    grid = fit.triangle.grid.widened(fit.spec.growth.shape[1])
    projected = fit.x_future @ fit.follow(grid.calendar[fit.cells].astype(float))
    ahead = grid.calendar[fit.future]
    if len(np.unique(ahead)) < 2:
        return bool((projected > grid.valuation + 0.5).any())
    return bool(np.polyfit(ahead, projected, 1)[0] > _CARRIED)


def runaway(triangle: Triangle, expected: Array) -> list[str]:
    """Warn of a formula whose future increments dwarf all that have been seen."""
    largest, seen = np.abs(expected).max(), np.nan_to_num(np.abs(triangle.increments)).max()
    if not largest > _RUNAWAY * seen > 0:
        return []
    return [
        f"The formula projects an increment of {amount(largest)}, where the largest so far is "
        f"{amount(seen)}. A curve or a trend is carried far beyond the cells that it rests on, so "
        "do not rely on the reserve. Use fewer terms, or C(dev) in place of a curve."
    ]


def are_by_volume(weights: object, fit: Regression) -> bool:
    """Whether weights follow the exposure, and so favour recent cells only as the book grows."""
    if isinstance(weights, str):
        names = set(re.findall(r"\w+", weights))
        return "exposure" in names and names.isdisjoint({"origin", "origin_label", "calendar"})
    if fit.triangle.exposure is None:
        return False
    given, exposure = fit.spec.weights[fit.cells], fit.triangle.exposure[fit.cells[0]]
    return bool(np.allclose(given * exposure[0], exposure * given[0], atol=0))


def recency_weights(fit: Regression) -> list[str]:
    """Warn of weights that lower the stated error by favouring recent cells."""
    width, weights = fit.spec.growth.shape[1], fit.spec.weights
    counts = np.bincount(fit.cells[1], minlength=width)[fit.future[1]]
    totals = np.bincount(fit.cells[1], weights[fit.cells], width)[fit.future[1]]
    gain = (weights[fit.future] * counts)[counts > 0] / totals[counts > 0]  # over the age's past
    if not len(gain) or gain.mean() < 1.02:
        return []
    alike = copy.copy(fit)  # the same estimate, if the weights say nothing of variance
    alike.weights, alike.future_weights = fit.weights / weights[fit.cells], np.ones(weights.shape)
    stated, otherwise = _error(fit), _error(alike)
    if not otherwise > 1.02 * stated > 0:
        return []
    return [
        "The weights favour recent cells. A weight is a statement about variance, so the stated "
        "error and the range take older cells to be noisier than future ones. If the weights only "
        f"express a preference, the error is understated: it is then {otherwise / stated - 1:.0%} "
        "higher. To follow a change, use a calendar term such as walk(calendar)."
    ]


def _error(fit: Regression) -> float:
    variances = fit.predict(Dispersion(fit, fit.family.power, ()).by_period)[1]
    return float(np.sqrt(variances.process[-1] + variances.parameter[-1]))
