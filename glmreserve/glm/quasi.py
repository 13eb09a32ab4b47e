"""One quasi-likelihood fit, with or without a penalty: the inner loop of REML and of the search.

It solves X'·w(y − μ)·(dμ/dη)/V(μ) = penalty·β, which needs a mean and a variance and so takes
zero and negative amounts.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..triangle.types import Array

_MAX_STEP = 2.0  # on the log scale: keeps a far-off start from overshooting


@dataclass(frozen=True)
class Response:
    """Observations with V(μ) = max(μ, floor)^power / weight; without the log link, 1 / weight."""

    y: Array
    weights: Array
    offset: Array
    power: float
    log_link: bool
    floor: Array | float = 0.0

    def start(self) -> Array:
        """A linear predictor near the observations."""
        if not self.log_link:
            return self.y
        eta: Array = np.log(np.maximum(self.y, 0) + 0.05 * np.abs(self.y).mean())
        return eta

    def mean(self, eta: Array) -> Array:
        """The means for a linear predictor, which includes the offset."""
        return np.exp(eta) if self.log_link else eta

    def working(self, eta: Array) -> tuple[Array, Array]:
        """Return the roots of the weights of the linearised model, and the Pearson residuals."""
        if not self.log_link:
            return np.sqrt(self.weights), np.sqrt(self.weights) * (self.y - eta)
        mean = np.exp(eta)
        precision = np.sqrt(self.weights / np.maximum(mean, self.floor) ** self.power)
        return mean * precision, (self.y - mean) * precision

    def solve(
        self, x: Array, eta: Array, penalty: Array | float = 0.0, steps: int = 60
    ) -> Array | None:
        """Return the coefficients, starting near the predictor `eta`; None if there are none."""
        try:
            root = self.working(eta)[0]
            beta = _step(x, root**2, penalty, x.T @ (root**2 * (eta - self.offset)))
            for _ in range(steps):
                eta = x @ beta + self.offset
                root, pearson = self.working(eta)
                score = x.T @ (root * pearson) - penalty * beta
                step = _step(x, root**2 * self._steepness(eta), penalty, score)
                reach = np.abs(x @ step).max() if self.log_link else 0.0
                beta = beta + step * (_MAX_STEP / max(reach, _MAX_STEP))
                if not np.isfinite(reach):
                    return None
                if reach < 1e-7 or step @ score < 1e-18 * (root @ root):
                    return beta
        except np.linalg.LinAlgError:
            pass
        return None

    def _steepness(self, eta: Array) -> Array | float:
        """The observed information over the expected, kept positive so that steps go uphill."""
        if not self.log_link:
            return 1.0
        mean = np.exp(eta)
        power = np.where(mean > self.floor, self.power, 0.0)
        steepness: Array = np.maximum(1 + (power - 1) * (self.y / mean - 1), 0.2)
        return steepness


def _step(x: Array, weights: Array, penalty: Array | float, score: Array) -> Array:
    weighted = x * np.sqrt(weights)[:, None]
    hessian = weighted.T @ weighted
    if sparse.issparse(hessian):
        hessian = hessian.toarray()
    hessian[np.diag_indices_from(hessian)] += penalty
    return np.linalg.solve(hessian, score)
