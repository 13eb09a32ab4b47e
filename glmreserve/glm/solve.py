"""Solve a log-link GLM's estimating equations, for amounts of any sign.

Quasi-likelihood needs no positive data, only a mean and a variance. With variance power p,

    Σ lever·(y − μ)·x = 0,    lever = w·|μ|^(1−p)

The *plain* solution has μ = exp(η). It does not exist where a level's amounts add up to zero or
less. The *signed* solution then lets each level have a sign, or a mean of zero. For p = 1 and the
default formula that is the chain ladder. For other powers a mean near zero would get a huge weight,
or none, so |μ| has a floor in the lever.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..triangle.types import Array
from .design import Design, gram
from .levels import Levels

_MAX_STEP = 1.5  # on the log scale: keeps a far-off start from overshooting
_VANISHED = 1e-130  # of the largest mean: one that is running to zero
_SMALL = 100_000  # entries up to which a matrix is quicker with its zeros


@dataclass(frozen=True)
class Solution:
    """The coefficients, the cells' means and levers, and each level's sign if it is signed."""

    beta: Array
    means: Array
    lever: Array
    signs: Array | None = None


class Equations:
    """The estimating equations for amounts `y` with weights `w`."""

    def __init__(self, design: Design, y: Array, w: Array, offset: Array) -> None:
        self.y, self.w, self.offset = y, w, offset
        self.x = design.x.toarray() if np.prod(design.x.shape) <= _SMALL else design.x
        lift = 0.1 * np.abs(y).mean() or 1.0
        self._start = design.least_squares(np.log(np.maximum(y, 0) + lift) - offset)
        self._start_by_size = design.least_squares(np.log(np.abs(y) + lift) - offset)

    def _sizes(self, beta: Array) -> Array:
        sizes: Array = np.exp(self.x @ beta + self.offset)
        return sizes

    def plain(self, power: float) -> Solution | None:
        """Return the solution with positive means, if there is one."""
        beta = self._newton(1, self._start, 100)  # concave, and near the solution for any power
        if power != 1:
            beta = self._newton(power, self._start if beta is None else beta, 500)
        if beta is None:
            return None
        means = self._sizes(beta)
        return Solution(beta, means, self.w * means ** (1 - power))

    def _newton(self, power: float, beta: Array, steps: int) -> Array | None:
        # Steps are exact Newton steps at power 1, so that the error left is the square of the last.
        tolerance = 1e-7 if power == 1 else 1e-10
        for _ in range(steps):
            mean = self._sizes(beta)
            lever = self.w * mean ** (1 - power)
            score = lever * (self.y - mean)
            # The floor keeps the Hessian positive, so that every step goes uphill.
            curvature = lever * np.maximum(mean + (1 - power) * (mean - self.y), 0.2 * mean)
            step = _solved(gram(self.x, curvature), self.x.T @ score)
            reach = np.abs(self.x @ step).max()
            if not (np.isfinite(reach) and mean.min() > _VANISHED * mean.max()):
                break
            beta = beta + step * (_MAX_STEP / max(reach, _MAX_STEP))
            if reach < tolerance:
                return beta if (np.abs(score) <= 1e8 * curvature).all() else None
        return None

    def signed(self, levels: Levels, trust: Array | float = 1.0) -> Solution | None:
        """Return the signed solution for power 1, if one is found. `trust` scales the levers."""
        signs = np.ones(len(levels.names))
        return self._signed(levels, Solution(self._start_by_size, self.y, self.w * trust, signs))

    def reweighted(self, levels: Levels, odp: Solution, power: float, floor: Array) -> Solution:
        """Go from the signed solution for power 1 to that for another power.

        Means and levers are found from each other in turn. If they do not settle, the levers stay
        at those of the means for power 1. Any fixed levers give a consistent estimate.
        """

        def levers(solution: Solution) -> Array:
            lever: Array = self.w * np.maximum(np.abs(solution.means), floor) ** (1 - power)
            return lever

        first = current = self._signed(levels, replace(odp, lever=levers(odp)))
        for turn in range(100):
            if current is None:
                break
            change = levers(current) / current.lever
            if np.abs(change - 1).max() < 1e-9:
                return current
            damping = 1.0 if turn < 3 else 0.6
            current = self._signed(levels, replace(current, lever=current.lever * change**damping))
        return first or odp

    def _signed(self, levels: Levels, start: Solution) -> Solution | None:
        """Match each level's total in turn, which sets its sign, then take a Newton step."""
        assert start.signs is not None
        beta, signs, lever = start.beta, start.signs.copy(), start.lever
        totals, gross = levels.past @ (lever * self.y), levels.past @ np.abs(lever * self.y)
        totals[np.abs(totals) <= 1e-13 * gross] = 0.0
        for _ in range(60):
            for each in levels.sets:
                signs[each] = 1.0
                means = levels.signs(signs) * self._sizes(beta)
                fitted = (levels.past @ (lever * means))[each]
                ratio = np.divide(totals[each], fitted, out=np.ones(len(fitted)), where=fitted != 0)
                signs[each] = np.sign(ratio)
                beta = beta + levels.directions[:, each] @ np.log(np.abs(ratio) + (ratio == 0))
            sign = levels.signs(signs)
            means = sign * self._sizes(beta)
            score = self.x.T @ (lever * (self.y - means))
            step = _solved(hessian(self.x, lever * means, levels.directions[:, signs == 0]), score)
            reach = np.abs(sign * (self.x @ step)).max()
            if not np.isfinite(reach):
                break
            beta = beta + step * (_MAX_STEP / max(reach, _MAX_STEP))
            if reach < 1e-7:
                is_balanced = np.abs(score) <= 1e-5 * (abs(self.x).T @ np.abs(lever * self.y))
                solution = Solution(beta, sign * self._sizes(beta), lever, signs)
                return solution if is_balanced.all() else None
        return None


def hessian(x: Array, weights: Array, idle: Array) -> Array:
    """Return X'·diag(weights)·X, made invertible along `idle` directions, which move no mean."""
    matrix = gram(x, weights)
    if idle.size:
        unit = idle / np.linalg.norm(idle, axis=0)
        matrix += (np.abs(np.diag(matrix)).mean() or 1.0) * unit @ unit.T
    return matrix


def _solved(matrix: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full(len(right), np.nan)
