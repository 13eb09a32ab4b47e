"""Refit a regression to a block of pseudo-data, with no factorisation for any replicate.

Under a log link a refit multiplies each fitted mean by a[origin]·b[age]·exp(z'γ), where z holds
what is left of the formula's columns, such as a calendar step. An origin or an age that the formula
can scale alone is *free*, and its multiplier may change sign, as a chain ladder's can. The other
multipliers are exponentials. The estimating equations then need only sums by origin and by age.

Each pass solves the free origins' equations exactly, and takes a Newton step in the rest with the
Hessian of the original fit. Anderson's extrapolation makes up for that Hessian being out of date.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg, sparse

from ..simulation.engine import block_for
from ..simulation.process import Means
from ..triangle.types import Array
from .estimate import Refits
from .noise import Noise, Positions, Totals, block_for_totals

if TYPE_CHECKING:
    from .regression import Regression

_PASSES = 40
_PLAIN_PASSES = 2  # before any extrapolation: most replicates need no more
_TOLERANCE = 1e-4  # for the last step in any multiplier; that step is still taken
_LONGEST_STEP = 1.5  # in an exponent: keeps a far-off start from overshooting
_ROUNDING = 1e-9


class Refit:
    """The refits of one regression. Its *effects* are the origins', the ages' and then γ."""

    def __init__(self, fit: Regression) -> None:
        self.fit = fit
        self.n, self.width = shape = fit.spec.growth.shape
        self.block = block_for(self.n * self.width)
        if not fit.family.log_link:
            return
        self.rows, self.ages = slice(self.n), slice(self.n, self.n + self.width)
        self.rest = slice(self.n + self.width, None)
        effects, self.z, free = _decompose(fit)
        self.fitted = np.zeros(shape)  # each cell's weight in the equations, times its mean
        self.fitted[fit.cells] = fit.lever * fit.fitted
        self.level_totals = np.concatenate([self.fitted.sum(axis=1), self.fitted.sum(axis=0)])
        self.free = np.append(free & (self.level_totals != 0), np.zeros(len(self.z), bool))
        # A constant can move between a and b. Keep b's average at 1, where the Hessian holds best.
        average = np.abs(self.fitted).sum(axis=0) @ effects[self.ages] / np.abs(self.fitted).sum()
        effects[self.rows] += average
        effects[self.ages] -= average
        self.newton = effects @ fit.inverse @ effects.T
        # The equations' weights are w·|mean|^(1−p). A signed fit holds them at their fitted values.
        self.exponent = 0.0 if fit.is_signed else 1 - fit.family.power
        self.levels = _indicators(fit.cells[0], fit.cells[1], shape).T.tocsr()
        self.totals = None
        if not self.exponent and not len(self.z):
            self.totals = Totals(fit.cells[0], fit.cells[1], shape, fit.lever)
            self.block = block_for_totals(*shape)

    def __call__(self, noise: Noise, size: int, dispersion: Array) -> tuple[Means, dict[str, int]]:
        """Fit a block of pseudo-data, and return its future means."""
        fit = self.fit
        if not fit.family.log_link:  # the equations are linear, so one step solves them
            beta = fit.beta[:, None] + fit.linear(noise(slice(None)))
            return Means.of_cells(fit.grid(fit.means(beta, dispersion))), {}
        if self.totals:
            score = self.totals(noise, size)
            data = score + self.level_totals[:, None]
        else:
            weighted = replace(noise, spread=noise.spread * fit.lever)(slice(None))
            rest = self.z[:, fit.cells[0], fit.cells[1]] @ weighted
            score = np.concatenate([self.levels @ weighted, rest])
            weighted += self.fitted[fit.cells][:, None]
            data = np.zeros((self.n, self.width, size))
            data[fit.cells] = weighted
        linear = self.newton @ score
        expected = fit.grid(fit.means(fit.beta[:, None], dispersion))[..., 0]
        return self._project(expected, self._solve(data, linear), linear), {}

    def _multipliers(self, effects: Array) -> tuple[Array, Array]:
        both, curved = 1 + effects[: self.rest.start], np.flatnonzero(~self.free[: self.rest.start])
        both[curved] = np.exp(effects[curved])
        return both[self.rows], both[self.ages]

    def _solve(self, data: Array, linear: Array) -> Array:
        """Return the effects that solve each replicate's equations; NaN where none was found."""
        solution = np.full(linear.shape, np.nan)
        active = np.arange(linear.shape[1])
        waiting = np.ones(len(active), bool)
        effects, before = self._shortened(linear.copy()), None
        for passes in range(_PASSES):
            step = self._step(effects, data)
            target = effects + step
            length = np.abs(step).max(axis=0)
            if (done := waiting & (length < _TOLERANCE)).any():
                solution[:, active[done]] = target[:, done]
            waiting &= length >= _TOLERANCE  # also false for a replicate that has run off to NaN
            if not waiting.any():
                break
            effects = target
            if before is not None and passes >= _PLAIN_PASSES:
                change = step - before[0]
                mix = _dot(step, change) / (_dot(change, change) + 1e-300)
                effects = target - np.clip(mix, -5, 5) * (target - before[1])
            before = step, target
            if waiting.mean() < 0.5:  # copying costs as much as a pass, so it is done seldom
                kept = np.flatnonzero(waiting)
                active, waiting, effects = active[kept], waiting[kept], effects.take(kept, -1)
                data, before = data.take(kept, -1), (step.take(kept, -1), target.take(kept, -1))
        return solution

    def _shortened(self, step: Array) -> Array:
        longest = np.abs(step[~self.free]).max(axis=0, initial=_LONGEST_STEP)
        return step * (_LONGEST_STEP / longest) if (longest > _LONGEST_STEP).any() else step

    def _step(self, effects: Array, data: Array) -> Array:
        """Take one pass over the equations Σ (data − fitted·a·b)·|a·b|^exponent = 0.

        It sets the free origins' effects to their solution, and returns the step from there.
        """
        a, b = self._multipliers(effects)
        fitted = self.fitted
        if len(self.z):
            cross = np.exp(np.tensordot(self.z, effects[self.rest], (0, 0)))
            weight = self._weight(cross)
            data, fitted = data * weight, fitted[..., None] * cross * weight
        score = np.zeros(effects.shape)

        seen, unit = self._sums(data, fitted, b, by_origin=True)
        free = self.free[self.rows]
        curved = np.flatnonzero(~free)
        score[curved] = (seen[curved] - a[curved] * unit[curved]) * self._weight(a[curved])
        np.divide(seen, unit, out=a, where=free[:, None])
        np.subtract(a, 1, out=effects[self.rows], where=free[:, None])

        seen, unit = self._sums(data, fitted, a, by_origin=False)
        # A free age's score is put on the scale that it had in the original fit.
        scale = self.level_totals[self.ages, None] / unit
        curved = np.flatnonzero(~self.free[self.ages])
        scale[curved] = self._weight(b[curved])
        np.multiply(seen - b * unit, scale, out=score[self.ages])
        if len(self.z):
            both = a[:, None] * b
            score[self.rest] = np.tensordot(self.z, (data - fitted * both) * self._weight(both))
        return self._shortened(self.newton @ score)

    def _weight(self, multiplier: Array) -> Array | float:
        return np.abs(multiplier) ** self.exponent if self.exponent else 1.0

    def _sums(
        self, data: Array, fitted: Array, other: Array, by_origin: bool
    ) -> tuple[Array, Array]:
        """Sum the data, and the means for a multiplier of 1, given the `other` axis's."""
        if self.totals:
            seen = data[self.rows if by_origin else self.ages]
            return seen, _across(fitted, other, by_origin)
        weight = np.broadcast_to(self._weight(other), other.shape)
        return _across(data, weight, by_origin), _across(fitted, other * weight, by_origin)

    def _project(self, expected: Array, effects: Array, linear: Array) -> Refits:
        """Apply the exact and the linearised effects to the expected future increments."""
        a, b = self._multipliers(effects)

        def exact_cells(which: Positions) -> Array:
            cells: Array = expected[..., None] * b[:, which]
            cells *= a[:, None, which]
            if len(self.z):
                cells *= np.exp(np.tensordot(self.z, effects[self.rest, which], (0, 0)))
            return cells

        def linear_cells(which: Positions) -> Array:
            change = linear[self.rows, None, which] + linear[self.ages, which]
            change += np.tensordot(self.z, linear[self.rest, which], (0, 0))
            cells: Array = expected[..., None] * (1 + change)
            return cells

        if len(self.z):
            cells = exact_cells(slice(None))
            net, gross = cells.sum(axis=1), np.abs(cells).sum(axis=1)
        else:
            net, gross = a * (expected @ b), np.abs(a) * (np.abs(expected) @ np.abs(b))
        straight = expected.sum(axis=1)[:, None] * (1 + linear[self.rows])
        straight += expected @ linear[self.ages]
        straight += (self.z * expected).sum(axis=2).T @ linear[self.rest]
        return Refits.of(net, gross, straight, exact_cells, linear_cells)


def _dot(first: Array, second: Array) -> Array:
    products: Array = np.einsum("ik,ik->k", first, second)
    return products


def _across(grid: Array, multipliers: Array, by_origin: bool) -> Array:
    """Sum a grid times the ages' multipliers by origin, or times the origins' by age."""
    if grid.ndim == 2:
        sums: Array = (grid if by_origin else grid.T) @ multipliers
    else:
        sums = np.einsum("ijk,jk->ik" if by_origin else "ijk,ik->jk", grid, multipliers)
    return sums


def _indicators(rows: Array, ages: Array, shape: tuple[int, ...]) -> sparse.csr_array:
    """A row for each cell, which marks its origin and, after all origins, its age."""
    every = sparse.eye_array(sum(shape), format="csr")
    return every[rows] + every[shape[0] + ages]


def _decompose(fit: Regression) -> tuple[Array, Array, Array]:
    """Write each of the design's columns as a function of origin, one of age, and a rest z'γ.

    Returns the matrix that takes coefficients to effects; z, as (terms, origins, width); and the
    mask of the origins and ages that the formula can scale alone.
    """
    n, width = fit.spec.growth.shape
    x = sparse.vstack([sparse.csr_array(fit.x), sparse.csr_array(fit.x_future)], format="csr")
    rows, ages = (np.concatenate(pair) for pair in zip(fit.cells, fit.future, strict=True))
    levels = _indicators(rows, ages, (n, width))
    gram, cross = (x.T @ x).toarray(), (levels.T @ x).toarray()
    level_gram = (levels.T @ levels).toarray()
    effects = linalg.pinvh(level_gram, rtol=_ROUNDING) @ cross
    # The combinations of columns of which origins and ages leave something unexplained.
    unexplained, axes = linalg.eigh(gram - cross.T @ effects, gram)
    left = axes[:, unexplained > _ROUNDING]
    rest = x @ left - levels @ (effects @ left)
    scale = np.abs(rest).max(axis=0)
    z = np.zeros((len(scale), n, width))
    z[:, rows, ages] = (rest / scale).T
    counts = np.diag(level_gram)
    free = ((cross @ axes) ** 2).sum(axis=1) > (1 - _ROUNDING) * counts
    return np.vstack([effects, scale[:, None] * (left.T @ gram)]), z, free
