"""Solve the estimating equations of a log-link GLM for a whole block of responses at once.

With variance power p, the equations are X'·w(y − μ)μ^(1−p) = 0. Each Newton step needs one
Hessian X'DX per response, and all of them together are a single product of the weights D with the
pairwise products of X's columns.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..triangle.types import Array

_MAX_STEP = 1.5  # on the log scale: keeps a far-off start from overshooting
_MAX_PRODUCTS = 4_000_000
_SMALL = 32  # up to this many parameters, eliminating across the block beats LAPACK


class Newton:
    """A solver for one design matrix, whose columns should be of similar length."""

    def __init__(self, design: Array, offset: Array, power: float) -> None:
        self.design, self.offset, self.power = design, offset[:, None], power
        n, p = design.shape
        self._products = None
        if n * p * p <= _MAX_PRODUCTS:
            self._products = np.einsum("ki,kj->ijk", design, design).reshape(p * p, n)
        elif (np.count_nonzero(design, axis=1) ** 2).sum() <= 4 * _MAX_PRODUCTS:
            rows = sparse.csr_array(design)  # factors leave most of the products zero
            pairs = [rows.multiply(design[:, [k]]).tocsr() for k in range(p)]
            self._products = sparse.hstack(pairs).T.tocsr()
            self._products.eliminate_zeros()

    def solve(self, y: Array, weights: Array, start: Array, steps: int) -> tuple[Array, Array]:
        """Return coefficients (p, responses) and which converged within `steps` steps.

        `y` and `weights` are (cells, responses). Cells of weight zero play no part, and a
        coefficient that only they could fix stays at its start.
        """
        # Steps are exact Newton steps at power 1, so that the error left is the square of the last.
        tolerance = 1e-5 if self.power == 1 else 1e-9
        solution, converged = np.array(start), np.zeros(y.shape[1], bool)
        active, beta = np.arange(y.shape[1]), np.array(start)
        for _ in range(steps):
            mean = np.exp(self.design @ beta + self.offset)
            if self.power == 1:
                score, curvature = weights * (y - mean), weights * mean
            else:
                lever = weights * mean ** (1 - self.power)
                score = lever * (y - mean)
                # The floor keeps the Hessian positive, so that every step goes uphill.
                curvature = lever * np.maximum(mean + (1 - self.power) * (mean - y), 0.2 * mean)
            step = _solve(self._hessians(curvature), self.design.T @ score)
            reach = (np.abs(self.design @ step) * (weights > 0)).max(axis=0)
            beta += step * (_MAX_STEP / np.maximum(reach, _MAX_STEP))
            done = (reach < tolerance) & (np.abs(score) <= 1e8 * curvature).all(axis=0)
            going = ~done & np.isfinite(reach)
            if not going.all():
                solution[:, active[done]], converged[active[done]] = beta[:, done], True
                active, beta, y = active[going], beta[:, going], y[:, going]
                weights = weights[:, going] if weights.shape[1] > 1 else weights
            if not active.size:
                break
        return solution, converged

    def _hessians(self, curvature: Array) -> Array:
        p = self.design.shape[1]
        if self._products is None:
            return np.stack([(self.design.T * d) @ self.design for d in curvature.T], axis=-1)
        return np.asarray(self._products @ curvature).reshape(p, p, -1)


def _solve(matrices: Array, right: Array) -> Array:
    """Solve positive semi-definite systems (p, p, block), overwriting the arguments."""
    p = len(right)
    diagonal = np.einsum("iik->ik", matrices)
    diagonal += 1e-11 * diagonal + (diagonal == 0)  # cells of weight zero can leave them singular
    if p > _SMALL:
        np.nan_to_num(matrices, copy=False, nan=1.0)
        try:
            return np.linalg.solve(matrices.T, right.T[..., None])[..., 0].T
        except np.linalg.LinAlgError:
            pass  # one diverging response must not stop the others
    for k in range(p - 1):
        multipliers = matrices[k, k + 1 :] / matrices[k, k]
        matrices[k + 1 :, k + 1 :] -= multipliers[:, None] * matrices[k, k + 1 :]
        right[k + 1 :] -= multipliers * right[k]
    for k in reversed(range(p)):
        right[k] /= matrices[k, k]
        right[:k] -= matrices[:k, k] * right[k]
    return right
