"""Score regressions against each other, in a way that is valid for quasi-likelihoods.

    QAIC = deviance / φ + 2·parameters

A fit's own φ would hide its lack of fit, so all fits of one family to the same cells are scored on
one φ: that of the fit with the most parameters. The parameters are the trace of the hat matrix, so
a penalised term counts for what it uses.

An amount outside the family's range, or opposite in sign to its mean, has no deviance. If any fit
in a group has one, all are scored by Σ(y − μ)²/V, with the variances V of that same largest fit.
That makes the criterion Mallows' Cp.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import listed
from ..triangle.types import Array
from .dispersion import Dispersion
from .estimate import Estimate
from .family import Family

COLUMNS = ["parameters", "deviance", "qaic", "scored_on"]
_QAIC = (
    "qaic is the deviance over a common dispersion, plus twice the parameters. Lower is better, "
    "but only among rows that are scored on the same model."
)


@dataclass(frozen=True)
class Goodness:
    """A fit, with the `weights` that its model gave to the cells: 0 to those left out."""

    estimate: Estimate
    family: Family
    weights: Array
    dispersion: Dispersion

    @property
    def parameters(self) -> float:
        """The effective number of parameters."""
        return round(float(self.estimate.leverage[self.estimate.informative].sum()), 6)

    def on_grid(self, values: Array) -> Array:
        """Lay the observations' values out on the triangle; a level that was dropped has zeros."""
        grid = np.zeros(self.weights.shape)
        grid[self.estimate.cells] = values
        return grid

    def is_like(self, other: Goodness) -> bool:
        """Whether two fits are of the same amounts, with the same variance function."""
        mine, theirs = (fit.on_grid(fit.estimate.observed) for fit in (self, other))
        return (
            (self.family.power, self.family.logged) == (other.family.power, other.family.logged)
            and np.array_equal(self.weights, other.weights)
            and np.allclose(mine, theirs, rtol=1e-9, atol=0)
        )

    def deviances(self) -> Array:
        """Each cell's deviance; NaN where it has none."""
        y, mean = self.estimate.observed, self.estimate.fitted
        if self.family.power == 0:
            return self.weights * self.on_grid((y - mean) ** 2)
        y = y * np.where(mean < 0, -1, 1)
        with np.errstate(all="ignore"):
            squares = self.family.deviance_residual(y, np.abs(mean)) ** 2
        squares = np.where(self.family.admits(y) & (mean != 0), squares, np.nan)
        return self.weights * self.on_grid(np.where(y == mean, 0.0, squares))


def scores(fits: Mapping[str, Goodness]) -> pd.DataFrame:
    """Tabulate the `COLUMNS` by label. ``attrs["remarks"]`` says how to read them."""
    rows, left, by_pearson = {}, dict(fits), []
    while left:
        first = next(iter(left.values()))
        group = {label: left.pop(label) for label, fit in list(left.items()) if fit.is_like(first)}
        usable = [label for label, fit in group.items() if fit.dispersion.is_estimated]
        basis = max(usable or group, key=lambda label: group[label].parameters)
        largest = group[basis]
        deviances = {label: fit.deviances() for label, fit in group.items()}
        distances = deviances
        if np.isnan(sum(deviances.values())).any():
            distances = {label: _pearson(fit, largest) for label, fit in group.items()}
            by_pearson.append(basis)
        phi = largest.dispersion.by_period[: first.weights.shape[1]]
        for label, fit in group.items():
            qaic = (distances[label] / phi).sum() + 2 * fit.parameters if phi.all() else np.nan
            rows[label] = [fit.parameters, distances[label].sum(), qaic, basis]
    table = pd.DataFrame(list(rows.values()), list(rows), COLUMNS)
    table.attrs["remarks"] = [_QAIC]
    if by_pearson:
        table.attrs["remarks"].append(
            f"Some amounts have no deviance, so rows scored on {listed(by_pearson)} give in its "
            "place the sum of squared errors over that model's variances."
        )
    return table


def _pearson(fit: Goodness, largest: Goodness) -> Array:
    """Each cell's squared distance from its mean in `fit`, over its unit variance in `largest`."""
    gap = fit.on_grid(fit.estimate.observed - fit.estimate.fitted)
    own, residuals = largest.estimate.observed - largest.estimate.fitted, largest.dispersion.pearson
    # A residual's own divisor includes any floor under its mean.
    spread = np.divide(own, residuals, out=largest.dispersion.spread.copy(), where=residuals != 0)
    variance = largest.on_grid(spread**2)
    # A mean of zero says that the variance is small, and not that there is none.
    smallest = variance[variance > 0].min(initial=np.inf)
    distances: Array = (fit.weights > 0) * gap**2 / np.where(variance > 0, variance, smallest)
    return distances
