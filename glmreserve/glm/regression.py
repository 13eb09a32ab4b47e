"""Any formula and family: the fit, its prediction error, and refits of pseudo-data.

With W = w·(dμ/dη)²/V(μ) and A = X'WX, the coefficients have covariance A⁻¹(X'WφX)A⁻¹, which is φA⁻¹
when the dispersion is constant. A reserve's parameter variance follows by the delta method, and
exactly for the log-normal model (see `lognormal_variances`).
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.variances import Variances
from ..errors import ReserveError, listed
from ..simulation.process import Means
from ..triangle.triangle import Triangle, melt
from ..triangle.types import Array
from . import design
from .estimate import Estimate, Noise
from .family import Family
from .lognormal import lognormal_variances
from .newton import Newton

_EXPLODES = 1e3  # times all observed and expected amounts together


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


class Regression(Estimate):
    """A GLM fitted by statsmodels, from a start that Newton's method has found."""

    def __init__(self, triangle: Triangle, spec: Specification) -> None:
        self.triangle, self.spec, self.family = triangle, spec, spec.family
        self.warnings, self.future_weights = [], spec.weights
        self.cells = np.nonzero(spec.used)
        self.future = np.nonzero(triangle.grid.widened(spec.growth.shape[1]).future)
        self._lay_out()
        if self.family.log_link:
            self._drop_empty_levels()
        self.informative = np.ones(len(self.observed), bool)
        self.block = int(np.clip(200_000 // max(self.x.shape[1] ** 2, spec.growth.size), 4, 1024))
        start = self._start() if self.family.log_link else None
        self.beta = np.asarray(self._by_statsmodels(self.x, start).params)
        eta = self.x @ self.beta + self.offset
        self.fitted = np.exp(eta) if self.family.log_link else eta
        slope = self.fitted if self.family.log_link else np.ones_like(eta)
        root = np.sqrt(self.weights * slope ** (2 - self.family.power))
        q, r = np.linalg.qr(self.x * root[:, None])
        self.leverage = (q**2).sum(axis=1)
        self._influence = np.linalg.solve(r, q.T)  # of Pearson residuals on the coefficients
        self._to_pearson = root / slope

    def _lay_out(self) -> None:
        if not len(self.cells[0]):
            raise ReserveError(
                "Every increment is zero or has no weight. Use the default odp model."
            )
        past, future = melt(self.triangle, *self.cells), melt(self.triangle, *self.future)
        if self.spec.hold_calendar:
            future["calendar"] = future["calendar"].clip(upper=self.triangle.grid.valuation)
        built = design.build(self.spec.formula, past, future)
        self.names, self._columns = built.names, built.past
        # Solve in a well-conditioned basis: premium squared must not swamp an intercept.
        self._basis = np.diag(1 / np.linalg.norm(built.past, axis=0))
        r = np.linalg.qr(built.past @ self._basis, mode="r")
        if np.linalg.cond(r) > 1e3:  # otherwise keep the zeros, which make refits quick
            self._basis = self._basis @ np.linalg.inv(r)
        self.x, self.x_future = built.past @ self._basis, built.future @ self._basis
        amounts = past["increment"].to_numpy()
        self.observed = np.log(amounts) if self.family.logged else amounts
        self.weights, self.offset = self.spec.weights[self.cells], self.spec.offset[self.cells]
        self.__dict__.pop("_levels", None)

    @cached_property
    def _levels(self) -> tuple[Array, Array, list[str]]:
        """The groups of cells whose mean the formula can move to zero, leaving all others alone.

        Returns their masks over observed and over future cells, and their names.
        """
        rows, columns = self.cells
        triangle = self.triangle
        candidates = {f"origin {triangle.origins[i]}": rows == i for i in np.unique(rows)}
        candidates |= {f"age {triangle.ages[j]}": columns == j for j in np.unique(columns)}
        calendar = triangle.grid.calendar[self.cells]
        candidates |= {f"calendar period {t}": calendar == t for t in np.unique(calendar)}
        candidates |= dict(zip(self.names, (self._columns != 0).T, strict=True))
        names = {mask.tobytes(): name for name, mask in reversed(candidates.items())}
        masks = np.array([candidates[name] for name in names.values()], dtype=float).T
        mix = np.linalg.lstsq(self.x, masks)[0]
        ahead = self.x_future @ mix
        free = np.abs(self.x @ mix - masks).max(axis=0) < 1e-7
        free &= np.abs(ahead - (ahead > 0.5)).max(axis=0, initial=0) < 1e-7
        kept = [name for name, keep in zip(names.values(), free, strict=True) if keep]
        return masks[:, free].T, (ahead[:, free] > 0.5).T.astype(float), kept

    def _drop_empty_levels(self) -> None:
        """Give a level with only zero increments its limit, a mean of zero."""
        if (self.observed != 0).all():
            return
        past, future, names = self._levels
        if (empty := past @ np.abs(self.observed) == 0).any():
            self.warnings.append(
                f"All increments are zero for {listed(np.array(names)[empty][::-1])}, so their "
                "fitted and future means are zero, and they have no coefficient."
            )
            self.cells = tuple(index[~past[empty].any(axis=0)] for index in self.cells)
            self.future = tuple(index[~future[empty].any(axis=0)] for index in self.future)
            self._lay_out()

    @cached_property
    def _newton(self) -> Newton:
        return Newton(self.x, self.offset, self.family.power)

    def _by_statsmodels(self, x: Any, start: Array | None) -> Any:
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        link = families.links.Log() if self.family.log_link else families.links.Identity()
        named = {0: families.Gaussian, 1: families.Poisson, 2: families.Gamma}
        family = (
            named[int(self.family.power)](link)
            if self.family.power in named
            else families.Tweedie(link, var_power=self.family.power)
        )
        y = pd.Series(self.observed, name="log(increment)" if self.family.logged else "increment")
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # about likelihoods and perfect fits, both unused
            model = GLM(y, x, family, offset=self.offset, var_weights=self.weights)
            fit = partial(model.fit, start, maxiter=3, tol_criterion="params", tol=1e-10)
            try:
                return fit(scale="X2")
            except (ValueError, ZeroDivisionError):  # a perfect fit has no scale to divide by
                return fit(scale=1.0)

    def _start(self) -> Array:
        size = np.abs(self.observed)
        guess = np.log(np.maximum(self.observed, 0) + 0.1 * size.mean() + (size.max() == 0))
        beta = np.linalg.lstsq(self.x, (guess - self.offset)[:, None])[0]
        y, weights = self.observed[:, None], self.weights[:, None]
        if self.family.power != 1:  # the Poisson problem is concave, and its solution is near
            beta = Newton(self.x, self.offset, 1).solve(y, weights, beta, 100)[0]
        beta, converged = self._newton.solve(
            y, weights, beta, 100 if self.family.power == 1 else 500
        )
        eta = self.x @ beta[:, 0] + self.offset
        if converged[0] and eta.min() > eta.max() - 300:
            return beta[:, 0]
        past, _, names = self._levels
        falling = np.array(names)[past @ (self.weights * self.observed) <= 0][::-1]
        cause = (
            f"the increments of {listed(falling)} add up to zero or less"
            if len(falling)
            else "the means of some zero or negative cells run to zero"
        )
        raise ReserveError(
            f"The log link has no solution for this formula: {cause}. Use the odp model with its "
            "default formula and no weights or exclusions, or normal with the identity link."
        )

    def _grid(self, values: Array) -> Array:
        """Lay values for the future cells out as (origins, width, ...)."""
        grid = np.zeros((*self.spec.growth.shape, *values.shape[1:]))
        grid[self.future] = values
        return grid

    def _noise_variance(self, dispersion: Array) -> Array:
        variance: Array = (dispersion / self.future_weights)[self.future]
        return variance

    def _means(self, beta: Array, dispersion: Array) -> Array:
        """Future means given coefficients (p, block)."""
        eta = self.x_future @ beta + self.spec.offset[self.future][:, None]
        if self.family.logged:
            eta += self._noise_variance(dispersion)[:, None] / 2
        means: Array = np.exp(eta) if self.family.log_link or self.family.logged else eta
        means *= self.spec.growth[self.future][:, None]
        return means

    def _covariance(self, dispersion: Array) -> Array:
        covariance: Array = (self._influence * dispersion[self.cells[1]]) @ self._influence.T
        return covariance

    def predict(self, dispersion: Array) -> tuple[Array, Variances]:
        """The expected future increments, and the variances of the reserves."""
        covariance, noise = self._covariance(dispersion), self._noise_variance(dispersion)
        mean = self._means(self.beta[:, None], dispersion)[:, 0]
        members = self.future[0] == np.arange(len(self.triangle.origins))[:, None]
        if self.family.logged:
            mean, variances = lognormal_variances(mean, self.x_future, covariance, noise, members)
            return self._grid(mean), variances
        members = np.vstack([members, np.ones(len(mean))])
        slope = mean if self.family.log_link else self.spec.growth[self.future]
        gradient = (members * slope) @ self.x_future
        parameter = ((gradient @ covariance) * gradient).sum(axis=1)
        process = members @ self.family.variance(mean, noise)
        newest = gradient[-2] @ covariance @ gradient[-1]
        return self._grid(mean), Variances(process, parameter, newest)

    def refit(self, noise: Noise, size: int, dispersion: Array) -> tuple[Means, dict[str, int]]:
        """Fit a block of pseudo-data: its future means, and counts of special treatment."""
        shift = noise(slice(None))
        linear = self._influence @ (shift * self._to_pearson[:, None])  # one scoring step
        if not self.family.log_link:
            means = self._means(self.beta[:, None] + linear, dispersion)
            return Means.of_cells(self._grid(means)), {}
        y = self.fitted[:, None] + shift
        weights, vanishes = self._without_falling_levels(y)
        start = self.beta[:, None] + linear / np.maximum(np.abs(self.x @ linear).max(axis=0), 1)
        beta, solved = self._newton.solve(y, weights, start, 60)
        means = np.where(vanishes, 0.0, self._means(beta, dispersion))
        expected = self._means(self.beta[:, None], dispersion)
        limit = _EXPLODES * (expected.sum() + np.abs(self.observed).sum())
        failed = ~(solved & (means.sum(axis=0) < limit))
        means[:, failed] = expected * (1 + self.x_future @ linear[:, failed])
        counts = {
            "zero level": int(((weights == 0).any(axis=0) & ~failed).sum()),
            "not converged": int((~solved).sum()),
            "refit exploded": int((failed & solved).sum()),
        }
        return Means.of_cells(self._grid(means)), counts

    def _without_falling_levels(self, y: Array) -> tuple[Array, Array]:
        """Take the limit of zero mean for each level whose pseudo-data add up to zero or less."""
        past, future, _ = self._levels
        score = y * (self.weights * self.fitted ** (1 - self.family.power))[:, None]
        fallen = past @ score <= 0
        for _ in range(len(past)):  # losing one level's cells can bring another down
            live = past.T @ fallen == 0
            more = ~fallen & (past @ (score * live) <= 0)
            if not more.any():
                break
            fallen |= more
        return self.weights[:, None] * (past.T @ fallen == 0), future.T @ fallen > 0

    def coefficients(self, dispersion: Array) -> pd.DataFrame:
        """The parameters' ``estimate`` and ``std_error``."""
        variances = ((self._basis @ self._covariance(dispersion)) * self._basis).sum(axis=1)
        table = {"estimate": self._basis @ self.beta, "std_error": np.sqrt(variances)}
        return pd.DataFrame(table, pd.Index(self.names, name="term"))

    def regression(self) -> Regression:
        """The same fit as a regression on a design matrix."""
        return self

    @cached_property
    def results(self) -> Any:
        """The results object of statsmodels, for the formula's own columns."""
        columns = pd.DataFrame(self._columns, columns=self.names)
        results = self._by_statsmodels(columns, self._basis @ self.beta)
        if not np.allclose(results.mu, self.fitted, 1e-6, 1e-6 * np.abs(self.fitted).mean()):
            raise ReserveError(
                "The formula's columns differ too much in size for statsmodels to use them as they "
                "are. See fit.coefficients, or rescale them, as in I(exposure / 1e6)."
            )
        return results
