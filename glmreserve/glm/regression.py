"""Any formula and family: the fit and its prediction error.

The coefficients solve X'·lever·(y − μ) = 0 (see `solve`). With A = X'·diag(lever·dμ/dη)·X, their
covariance is A⁻¹·X'·diag(lever²·Var y)·X·A⁻¹, which is the usual φA⁻¹ for a plain fit with one
dispersion. A reserve's parameter variance follows by the delta method.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.variances import Variances
from ..errors import ReserveError, listed
from ..simulation.process import Means
from ..triangle.triangle import Triangle, melt
from ..triangle.types import Array
from . import design
from .design import gram, quadratic
from .effects import effects
from .estimate import Estimate
from .family import Family
from .formula import is_cross_classified
from .levels import Levels
from .noise import Noise
from .refit import Refit
from .solve import Equations, Solution, hessian

NOTHING_TO_FIT = "Every increment is zero or has no weight. Use the default odp model."
_FLOOR = 0.2  # of an origin's average increment: the least |mean| in a signed fit's weights
_DWARFED = 20  # times its mean: an increment that a curve has given up on
_LEAST = 0.01  # the weight of an age that falls, where nothing else gives a solution
_FAINT = 1e-8  # a weight that tells an origin's own level, and nothing else


@dataclass(frozen=True)
class Specification:
    """A model's settings as they fall on one triangle. Grids are (origins, width)."""

    formula: str
    family: Family
    used: Array  # (origins, ages): the increments to fit
    weights: Array
    offset: Array
    growth: Array  # stated inflation, as a multiple of the latest price level
    hold_calendar: bool
    estimator: str = "predictive"
    level_only: Array | None = None  # by origin: its cells are to set its own level, and no more


class Regression(Estimate):
    """A GLM of the increments.

    Attributes
    ----------
    x, x_future : sparse array
        The design for the observed and the future cells, in a well-conditioned basis.
    beta : ndarray
        The coefficients of those columns.
    sign, future_sign : ndarray
        What multiplies each cell's exp(η): 1, unless the solution `is_signed`.
    inverse : ndarray
        A⁻¹.
    """

    def __init__(self, triangle: Triangle, spec: Specification) -> None:
        self.triangle, self.spec, self.family = triangle, spec, spec.family
        self.warnings, self.future_weights = [], spec.weights
        self.freed = np.zeros(len(triangle.ages), bool)  # by `free_ages`
        self.cells = np.nonzero(spec.used)
        self.future = np.nonzero(triangle.grid.widened(spec.growth.shape[1]).future)
        self.lay_out(lenient=False)
        self.prepare()
        self.solve()

    def solve(self) -> None:
        """Find the coefficients, and what follows from them."""
        solution = self._solve_log_link() if self.family.log_link else self._solve_linear()
        self.beta, self.fitted, self.lever = solution.beta, solution.means, solution.lever
        self.is_signed = solution.signs is not None
        self.sign, self.future_sign = np.ones(len(self.fitted)), np.ones(len(self.future[0]))
        idle = np.empty((len(self.beta), 0))
        if solution.signs is not None:
            self.sign = self.levels.signs(solution.signs)
            self.future_sign = self.levels.signs(solution.signs, future=True)
            idle = self.levels.directions[:, solution.signs == 0]
        self.informative = (self.sign != 0) & ~self._is_level_only
        working = self.lever * (self.fitted if self.family.log_link else 1.0)
        self.inverse = by_size = np.linalg.inv(hessian(self.x, working, idle))
        if self.is_signed:
            by_size = np.linalg.inv(hessian(self.x, np.abs(working), idle))
        self.leverage = np.abs(working) * quadratic(self.x, by_size)

    def lay_out(self, lenient: bool = True) -> None:
        """Build the design for the present `cells` and `future`."""
        if not len(self.cells[0]):
            raise ReserveError(NOTHING_TO_FIT)
        self.design = self.build_design(lenient)
        self.x, self.x_future = self.design.x, self.design.x_future
        self.observed = self.triangle.increments[self.cells]
        self.weights, self.offset = self.spec.weights[self.cells], self.spec.offset[self.cells]
        self.__dict__.pop("levels", None)

    def build_design(self, lenient: bool) -> design.Design:
        """Return the formula's columns for the present `cells` and `future`."""
        past, future = melt(self.triangle, *self.cells), melt(self.triangle, *self.future)
        if self.spec.hold_calendar:
            future["calendar"] = future["calendar"].clip(upper=self.triangle.grid.valuation)
        return design.build(self.spec.formula, past, future, lenient)

    def free_ages(self, ages: Array) -> None:
        """Give the marked ages an effect of their own, so that each can take a sign."""
        added = "".join(f" + I(1 * (dev == {j + 1}))" for j in np.flatnonzero(ages))
        self.spec = replace(self.spec, formula=self.spec.formula + added)
        self.freed = self.freed | ages
        try:
            self.lay_out()
        except ReserveError:
            raise ReserveError(
                "The formula cannot follow the zero or negative increments at age "
                f"{self.triangle.grid.name_ages(self.freed)}, and too few other ages are left to "
                "carry it into the future. Use C(origin) + C(dev), with a factor for any tail "
                "(--tail 1.05) in place of tail_periods."
            ) from None

    @property
    def has_own_level(self) -> Array:
        """By age, whether the formula can scale its means and leave all others alone."""
        return np.isin([f"age {age}" for age in self.triangle.ages], self.levels.names)

    @cached_property
    def levels(self) -> Levels:
        """The groups of cells whose means the formula can scale, leaving all others alone."""
        return Levels.of(self.design)

    @property
    def newest_has_own_effect(self) -> bool:
        """Whether the newest origin's own amounts alone set its level."""
        newest = (self.cells[0] == len(self.triangle.origins) - 1).astype(float)
        return bool(np.abs(self.x @ self.follow(newest) - newest).max() < 1e-6)

    def follow(self, values: Array) -> Array:
        """Return the coefficients with which the fit would follow these values of η."""
        return self.design.least_squares(values)

    def prepare(self) -> None:
        """Give a level with only zero increments its limit, a mean of zero."""
        if (self.observed != 0).all() or not (self.family.log_link or self.family.logged):
            return
        levels = self.levels
        if (empty := levels.past @ np.abs(self.observed) == 0).any():
            self.warnings.append(
                f"All increments are zero for {listed(levels.names[empty])}, so their fitted and "
                "future means are zero, and they have no coefficient."
            )
            self.cells = tuple(index[levels.past.T @ empty == 0] for index in self.cells)
            self.future = tuple(index[levels.future.T @ empty == 0] for index in self.future)
            self.lay_out()

    @property
    def _is_level_only(self) -> Array:
        by_origin = self.spec.level_only
        return np.zeros(len(self.observed), bool) if by_origin is None else by_origin[self.cells[0]]

    @property
    def _solving_weights(self) -> Array:
        return np.where(self._is_level_only, _FAINT * self.weights, self.weights)

    def _solve_linear(self) -> Solution:
        lever = self._solving_weights
        matrix, beta = gram(self.x, lever), np.zeros(self.x.shape[1])
        for _ in range(2):  # the second pass takes out the rounding of the first
            gap = self.observed - self.offset - self.x @ beta
            beta = beta + np.linalg.solve(matrix, self.x.T @ (lever * gap))
        return Solution(beta, self.x @ beta + self.offset, lever)

    def _solve_log_link(self) -> Solution:
        """Take the plain solution where there is one, and otherwise the signed one."""
        power, equations = self.family.power, self._equations()
        plain = equations.plain(power) if self._may_be_plain() else None
        if plain is not None:
            if power > 1 and (awkward := ~self.family.admits(self.observed)).any():
                self.warnings.append(
                    f"The increments at {self.name_cells(awkward)} lie outside the range of a "
                    f"{self.family.name} distribution. They are fitted as they are, by "
                    "quasi-likelihood, which needs only a mean and a variance."
                )
            return plain
        solution = equations.signed(self.levels)
        while (ages := self._ages_to_free(solution) & ~self.freed).any():
            self.free_ages(ages)
            self.prepare()
            equations = self._equations()
            solution = equations.signed(self.levels)
        if self.freed.any():
            self.warnings.append(
                "The formula cannot follow the zero or negative increments, so each of these ages "
                f"gets an effect of its own: {self.triangle.grid.name_ages(self.freed)}."
            )
        if solution is None and not (power == 1 and is_cross_classified(self.spec.formula)):
            solution = equations.signed(self.levels, np.maximum(1 - 2 * self._falls(), _LEAST))
            self.warnings.append(
                "Rises and falls cancel in some of the formula's terms, so ages in which amounts "
                "fall are given less weight in the fit."
            )
        if solution is None:
            raise ReserveError(
                "The log link has no solution for this formula, even with signs: the zero or "
                f"negative increments at {self.name_cells(self.observed <= 0)} take some means to "
                "zero or to infinity. Use a formula with fewer terms, such as C(dev), or normal "
                "with the identity link."
            )
        note = ""
        if power != 1:
            floor, whole = self._floor(solution)
            # Above power 1 small cells count most, and falling ages would cancel the rising ones.
            least = np.maximum(floor, whole * self._falls()) if power > 1 else floor
            solution = equations.reweighted(self.levels, solution, power, least)
            size = np.abs(solution.means)
            self.weights = (
                self.weights * np.where(size > 0, np.minimum(size / floor, 1), 1) ** power
            )
            note = (
                " In weights and residuals, a mean counts for at least the usual size of such a "
                "cell, so that means near zero do not decide the fit."
            )
        assert solution.signs is not None
        cause = "Some increments are zero or negative"
        if (falling := solution.signs <= 0).any():
            cause = (
                f"The increments add up to zero or less for {listed(self.levels.names[falling])}"
            )
        self.warnings.append(
            f"{cause}, so the log link has no solution. The signed solution is used instead: such "
            f"means take the sign of their total, and variances follow the absolute mean.{note}"
        )
        return solution

    def _equations(self) -> Equations:
        return Equations(self.design, self.observed, self._solving_weights, self.offset)

    def _may_be_plain(self) -> bool:
        """Whether each level has amounts that a positive mean can match."""
        if (self.observed > 0).all():
            return True
        amounts = self.observed if self.family.power == 1 else np.maximum(self.observed, 0)
        past, weighted = self.levels.past, self.weights * amounts
        return bool((past @ weighted > 1e-13 * (past @ np.abs(weighted))).all())

    def _ages_to_free(self, solution: Solution | None) -> Array:
        """Mark the ages that a curve cannot follow, and that need an effect of their own.

        That shows as no solution, or as means dragged to nearly zero. The ages whose increments add
        up to zero or less are freed first.
        """
        ages, width = self.cells[1], len(self.triangle.ages)
        missed = ~self.has_own_level[ages]
        falling = np.bincount(ages[missed], minlength=width) > 0
        falling &= np.bincount(ages, self.weights * self.observed, width) <= 0
        if solution is not None:
            size = np.abs(solution.means)
            missed &= (size > 0) & (_DWARFED * size < np.abs(self.observed))
        if missed.any() and falling.any():
            return falling
        return np.bincount(ages[missed], minlength=width) > 0

    def _falls(self) -> Array:
        """By observation, the share of its age's movement that opposes the origins' totals."""
        (origins, ages), size = self.cells, np.abs(self.observed)
        opposes = self.observed * np.bincount(origins, self.observed)[origins] < 0
        moved = np.bincount(ages, size)[ages]
        share: Array = np.bincount(ages, size * opposes)[ages] / np.where(moved > 0, moved, 1.0)
        return share

    def _floor(self, odp: Solution) -> tuple[Array, Array]:
        """For each observation, the least |mean| that counts, and its origin's whole movement."""
        assert odp.signs is not None
        origins, width = self.triangle.shape
        ahead = np.exp(self.x_future @ odp.beta + self.spec.offset[self.future])
        ahead *= (self.levels.signs(odp.signs, future=True) != 0) & (self.future[1] < width)
        so_far = np.bincount(self.cells[0], np.abs(self.observed), origins)
        gross = so_far + np.bincount(self.future[0], ahead, origins)
        gross = np.where(gross > 0, gross, gross.mean())[self.cells[0]]
        ages = self.cells[1]
        share = np.bincount(ages, np.abs(self.observed))[ages] / np.bincount(ages, gross)[ages]
        return gross * np.maximum(_FLOOR / width, share), gross

    def grid(self, values: Array) -> Array:
        """Lay values for the future cells out as (origins, width, ...)."""
        grid = np.zeros((*self.spec.growth.shape, *values.shape[1:]))
        grid[self.future] = values
        return grid

    def noise(self, dispersion: Array) -> Array:
        """Each future cell's φ, over its weight."""
        noise: Array = (dispersion / self.future_weights)[self.future]
        return noise

    def means(self, beta: Array, dispersion: Array) -> Array:
        """Future means (cells, block), given coefficients (p, block)."""
        eta = self.x_future @ beta + self.spec.offset[self.future][:, None]
        means: Array = np.exp(eta) if self.family.log_link else eta
        means *= (self.future_sign * self.spec.growth[self.future])[:, None]
        return means

    def linear(self, shift: Array) -> Array:
        """The change of coefficients (p, block) that one scoring step makes of shifted data."""
        change: Array = self.inverse @ (self.x.T @ (self.lever[:, None] * shift))
        return change

    def score_variances(self, dispersion: Array) -> Array:
        """The variance of each observation's lever·y."""
        unit = np.abs(self.fitted) ** self.family.power * (self.sign != 0) / self.weights
        variances: Array = self.lever**2 * dispersion[self.cells[1]] * unit
        return variances

    def covariance(self, dispersion: Array) -> Array:
        """The covariance of `beta`."""
        middle = gram(self.x, self.score_variances(dispersion))
        covariance: Array = self.inverse @ middle @ self.inverse
        return covariance

    def predict(self, dispersion: Array) -> tuple[Array, Variances]:
        """The expected future increments, and the variances of the reserves."""
        mean, origins = self.means(self.beta[:, None], dispersion)[:, 0], len(self.triangle.origins)
        slope = mean if self.family.log_link else self.spec.growth[self.future]
        slopes = sparse.csr_array(
            (slope, (self.future[0], np.arange(len(mean)))), shape=(origins, len(mean))
        )
        gradient = (slopes @ self.x_future).toarray()
        gradient = np.vstack([gradient, gradient.sum(axis=0)])
        spread = gradient @ self.covariance(dispersion)
        by_cell = self.family.variance(mean, self.noise(dispersion))
        process = np.bincount(self.future[0], by_cell, origins)
        parameter, newest = (spread * gradient).sum(axis=1), spread[-2] @ gradient[-1]
        return self.grid(mean), Variances(np.append(process, process.sum()), parameter, newest)

    def refit(self, noise: Noise, size: int, dispersion: Array) -> tuple[Means, dict[str, int]]:
        """Fit a block of pseudo-data: its future means, and counts of special treatment."""
        return self._refit(noise, size, dispersion)

    @cached_property
    def _refit(self) -> Refit:
        return Refit(self)

    @cached_property
    def block(self) -> int:  # type: ignore[override]
        """The replicates in a block that suits the cache."""
        return self._refit.block

    def coefficients(self, dispersion: Array) -> pd.DataFrame:
        """The parameters' ``estimate`` and ``std_error``. In a signed fit they are of sizes."""
        basis = self.design.basis
        variances = ((basis @ self.covariance(dispersion)) * basis).sum(axis=1)
        table = {"estimate": basis @ self.beta, "std_error": np.sqrt(np.maximum(variances, 0))}
        return pd.DataFrame(table, pd.Index(self.design.names, name="term"))[basis.any(axis=1)]

    def effects(self, dispersion: Array) -> dict[str, pd.DataFrame]:
        """The formula's effects on the scale of the linear predictor, by their titles."""
        basis = self.design.basis
        covariance = basis @ self.covariance(dispersion) @ basis.T
        sign = np.append(self.sign, self.future_sign)
        precision = self.lever * (np.abs(self.fitted) if self.family.log_link else 1.0)
        return effects(self.design, basis @ self.beta, covariance, sign, precision)

    def regression(self) -> Regression:
        """The same fit as a regression on a design matrix."""
        return self

    @cached_property
    def results(self) -> Any:
        """The results object of statsmodels, for the formula's own columns."""
        from .inference import statsmodels_results

        return statsmodels_results(self)
