"""Least squares with an effect for each origin and each age, without a design matrix.

The normal equations hold only counts of cells, and their right side only row and column totals. So
time and memory go with the cells, and not with cells × parameters.
"""

from __future__ import annotations

import numpy as np

from ..core.variances import Variances
from ..errors import ReserveError
from ..triangle.triangle import Triangle
from ..triangle.types import Array


class TwoWay:
    """The layout of the cells `used`. Effects are the origins' and then the ages', in one vector.

    Attributes
    ----------
    root : ndarray
        The effects have covariance σ²·root·root', in every sum that the data determine.
    dof : int
        The number of cells less the number of parameters.
    """

    def __init__(self, triangle: Triangle, used: Array) -> None:
        self.used, self.future, self.origins = used, triangle.grid.future, len(used)
        counts = np.block([[np.diag(used.sum(axis=1)), used], [used.T, np.diag(used.sum(axis=0))]])
        sizes, directions = np.linalg.eigh(counts.astype(float))
        determined = sizes > 1e-9
        self.root = directions[:, determined] / np.sqrt(sizes[determined])
        self.dof = int(used.sum() - determined.sum())
        free = directions[:, ~determined]
        if (unknown := self.future & (self._quadratic(free @ free.T) > 1e-9)).any():
            raise ReserveError(
                f"No increment is left to tell the level of {triangle.grid.name_cells(unknown)}. "
                "Exclude fewer cells, or use odp."
            )
        self._unscaled = self.root @ self.root.T

    def _quadratic(self, matrix: Array) -> Array:
        """x'·matrix·x for each cell's row x of the design."""
        n, own = self.origins, np.diag(matrix)
        form: Array = own[:n, None] + own[n:] + 2 * matrix[:n, n:]
        return form

    @property
    def leverage(self) -> Array:
        """The variance of each cell's fitted value, over σ²."""
        return self._quadratic(self._unscaled)

    def cells(self, effects: Array) -> Array:
        """Add effects (parameters, ...) up to cells (origins, ages, ...)."""
        cells: Array = effects[: self.origins, None] + effects[self.origins :]
        return cells

    def solve(self, values: Array) -> tuple[Array, Array]:
        """Return the effects and the residuals of values (origins, ages, k), zero where unused."""
        effects = self._unscaled @ np.vstack([values.sum(axis=1), values.sum(axis=0)])
        return effects, (values - self.cells(effects)) * self.used[..., None]

    def lognormal_moments(self, effects: Array, sigma2: float) -> tuple[Array, Variances]:
        """Return the means of log-normal future cells, and the variances of the origins' sums.

        With V the covariance of the fitted logs, a cell's mean is m = exp(η + (σ² + V[k,k])/2), and
        a sum's parameter variance is m'(exp(V) − 1)m. V is a sum of four terms, each in two of the
        two cells' origins and ages, so one origin's covariances with all are a matrix product.
        """
        n, own = self.origins, sigma2 * self.leverage
        mean = np.where(self.future, np.exp(self.cells(effects) + (sigma2 + own) / 2), 0.0)
        process = (mean**2 * np.exp(own)).sum(axis=1) * np.expm1(sigma2)
        grown = np.exp(sigma2 * self._unscaled)
        rows, mixed, columns = grown[:n, :n], grown[:n, n:], grown[n:, n:]
        sums, covariance = mean.sum(axis=1), np.zeros((n, n))
        for i in np.flatnonzero(sums):
            ages = slice(self.future[i].argmax(), None)
            reach = (mean[i, ages] * mixed[i:, ages]) @ columns[ages]
            joint = rows[i, i:] * ((reach * mean[i:]) @ mixed[i])
            covariance[i, i:] = covariance[i:, i] = joint - sums[i] * sums[i:]
        return mean, Variances(
            np.append(process, process.sum()),
            np.append(np.diag(covariance), covariance.sum()),
            covariance[-1].sum(),
        )
