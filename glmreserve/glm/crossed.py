"""The default ODP model, ``C(origin) + C(dev)``, in closed form.

Its estimating equations say that fitted row and column totals equal the observed ones, and the
chain ladder solves them (Renshaw and Verrall). The solution also exists where a total is zero or
negative and a log link has none; the variance is then φ·|mean|.

Each unbroken *run* of known cells is one row of the model. A run that starts late opens with one
observation that covers all periods so far. So the factors use exactly the link ratios that exist.

The reserves depend on the data only through the factors f and the latest amounts L. Their parameter
variance is the delta method in (f, L), which equals the usual GLM formula where that applies.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..core.variances import Variances
from ..errors import ReserveError
from ..simulation.process import Means
from ..triangle.links import Links, increments, net_sum, project, step_labels
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .estimate import Estimate, Refits
from .noise import Noise, Positions, Totals, block_for_totals

if TYPE_CHECKING:
    from .regression import Regression

_NOTHING = 1e-6  # of a volume: the rounding error of noise in single precision


class _Projection(NamedTuple):
    """The projected cumulative amounts, and each reserve's derivatives in f and in its L."""

    path: Array
    by_factor: Array
    by_latest: Array


class Crossed(Estimate):
    """The signed solution. `regression` makes the same fit with statsmodels, when asked for."""

    def __init__(
        self,
        triangle: Triangle,
        growth: Array,
        regression: Callable[[], Regression],
        linked: Array | None = None,
    ) -> None:
        self.triangle, self.growth, self._make_regression = triangle, growth, regression
        self.links = Links.of(triangle, linked)  # a link ratio that is left out ends a run
        self.warnings = self.links.check(self.links.factors)
        known = np.isfinite(triangle.values)
        self.origin, self.start = np.nonzero(known & ~np.pad(self.links.used, ((0, 0), (1, 0))))
        self.stop = np.nonzero(known & ~np.pad(self.links.used, ((0, 0), (0, 1))))[1] + 1
        self.current = np.flatnonzero(self.stop == triangle.grid.lengths[self.origin])
        ages = np.arange(known.shape[1])
        self.inside = (ages >= self.start[:, None]) & (ages < self.stop[:, None])

        values = triangle.values[self.origin]
        self.cells = np.nonzero(known)
        self.observed = self._observations(values)[self.inside]
        path = self._back_cast(values)
        self.means = self._observations(path)
        self.takes = self.inside[:, :-1] & self.inside[:, 1:]
        # S as fitted, which late openings make differ from S as observed. Infinite: f is fixed.
        volume = net_sum(path[:, :-1] * self.takes, path[:, :-1] * self.takes)
        self.volume = np.where((volume == 0) | (self.links.volume == 0), np.inf, volume)
        self.fitted = self.means[self.inside]
        self.informative = self.fitted != 0
        self.leverage = self._leverage(path)[self.inside]
        self.weights, self.future_weights = np.ones(len(self.fitted)), np.ones(triangle.shape)
        self.block = block_for_totals(*triangle.shape)
        self._warn()

    def _observations(self, cumulative: Array) -> Array:
        """Difference each run, but keep its opening cell whole."""
        cumulative = np.where(self.inside, cumulative, 0.0)
        return np.where(self.inside, np.diff(cumulative, axis=1, prepend=0.0), 0.0)

    def _back_cast(self, values: Array) -> Array:
        """Fitted cumulative amounts: each run's last one, divided back by the factors."""
        path = np.zeros(values.shape)
        factors = np.where(self.links.undefined, np.inf, self.links.factors)
        for j in reversed(range(values.shape[1])):
            if j < len(factors):
                # Amounts that fell to zero leave nothing to divide, and stand for themselves.
                path[:, j] = path[:, j + 1] / factors[j] if factors[j] else values[:, j]
            path[:, j] = np.where(self.stop == j + 1, values[:, j], path[:, j] * (self.stop > j))
            path[np.isnan(path[:, j]), j] = 0.0
        return path

    def _leverage(self, path: Array) -> Array:
        """The hat matrix's diagonal for the weights |mean|, with the row effects absorbed."""
        runs, ages = np.arange(len(path)), np.arange(path.shape[1])
        weight = np.abs(self.means)
        opening = weight[runs, self.start]
        later = np.where(ages > self.start[:, None], weight, 0.0)
        # An opening cell loads on the periods it covers, by their shares of it.
        shares = np.diff(path, axis=1, prepend=0.0) * (ages <= self.start[:, None])
        shares /= np.where(opening > 0, self.means[runs, self.start], np.inf)[:, None]
        row = np.where(weight.any(axis=1), weight.sum(axis=1), np.inf)[:, None]
        cross = later + opening[:, None] * shares
        column = np.diag(later.sum(axis=0)) + (shares.T * opening) @ shares
        centre = cross / row
        scale = np.sqrt(np.where(np.diag(column) > 0, np.diag(column), np.inf))
        size, axes = np.linalg.eigh((column - cross.T @ centre) / np.outer(scale, scale))
        root = axes[:, size > 1e-12] / np.sqrt(size[size > 1e-12]) / scale[:, None]
        pulled = centre @ root
        distance = (root**2).sum(axis=1) - 2 * pulled @ root.T + (pulled**2).sum(axis=1)[:, None]
        distance[runs, self.start] = ((shares @ root - pulled) ** 2).sum(axis=1)
        leverage: Array = weight * (1 / row + distance)
        return leverage

    def _warn(self) -> None:
        triangle = self.triangle
        falling = np.append(False, (self.links.factors <= 1) & ~self.links.undefined)
        causes = []
        if falling.any():
            causes.append(f"at age {triangle.grid.name_ages(falling)}")
        if (empty := triangle.latest <= 0).any():
            causes.append(f"for origin {triangle.grid.name_origins(empty)}")
        if (self.fitted <= 0).any():
            self.warnings.append(
                f"The increments add up to zero or less {' and '.join(causes) or 'early on'}, so "
                "the log link has no solution. The signed solution is used instead: it equals the "
                "chain ladder, with variance proportional to the absolute mean."
            )

    def _covariances(self, dispersion: Array) -> tuple[Array, Array, Array]:
        """Cov(f, f), Cov(L, f) and Var(L), from ∂f/∂X = (1[later] + (1 − f)·1[earlier])/S."""
        variance = np.abs(self.means) * dispersion
        so_far = variance.cumsum(axis=1)
        takes = self.takes / self.volume
        fall = 1 - self.links.factors
        with_latest = takes * (fall * so_far[:, :-1] + variance[:, 1:])
        upper = np.triu(with_latest.T @ (takes * fall), 1)
        own = (takes**2 * (fall**2 * so_far[:, :-1] + variance[:, 1:])).sum(axis=0)
        return upper + upper.T + np.diag(own), with_latest[self.current], so_far[self.current, -1]

    @cached_property
    def _projection(self) -> _Projection:
        triangle, factors = self.triangle, self.links.factors
        path = project(triangle, factors)
        worth = np.zeros(triangle.shape)  # the reserve per unit of cumulative amount at each age
        for j in reversed(range(len(factors))):
            worth[:, j] = self.growth[:, j + 1] * (factors[j] - 1) + factors[j] * worth[:, j + 1]
        by_factor = path[:, :-1] * (self.growth + worth)[:, 1:] * triangle.grid.future[:, 1:]
        by_latest = worth[np.arange(len(worth)), triangle.grid.lengths - 1]
        return _Projection(path, by_factor, by_latest)

    def predict(self, dispersion: Array) -> tuple[Array, Variances]:
        """The expected future increments, and the variances of the reserves."""
        path, by_factor, by_latest = self._projection
        expected = increments(path) * self.growth
        among_factors, with_latest, of_latest = self._covariances(dispersion)
        own = by_latest**2 * of_latest
        parameter = own + ((by_factor @ among_factors) * by_factor).sum(axis=1)
        summed = by_factor.sum(axis=0)
        total = own.sum() + (summed @ among_factors + 2 * by_latest @ with_latest) @ summed
        process = np.abs(expected) @ dispersion
        newest = own[-1] + by_factor[-1] @ (among_factors @ summed + by_latest @ with_latest)
        newest += by_latest[-1] * with_latest[-1] @ summed
        parts = np.append(process, process.sum()), np.append(parameter, total)
        return expected, Variances(*parts, newest)

    @cached_property
    def _totals(self) -> Totals:
        """Totals by run and by age. A late opening is no increment, so it has a column apart."""
        m = len(self.triangle.ages)
        runs, ages = np.nonzero(self.inside)
        opens_late = (ages == self.start[runs]) & (ages > 0)
        shape = (len(self.start), 2 * m if opens_late.any() else m)
        return Totals(runs, np.where(opens_late, m + ages, ages), shape, self.weights)

    @cached_property
    def _to_volumes(self) -> Array:
        """The matrix that takes those totals to the relative change in each step's volume."""
        m = len(self.triangle.ages)
        steps = np.arange(m - 1)[:, None]
        # What has come in by the start of a step, less the runs that do not take it.
        ended, come_in = self.stop - 1 <= steps, np.arange(self._totals.columns) % m <= steps
        matrix: Array = np.hstack([-1.0 * ended, come_in]) / self.volume[:, None]
        return matrix

    def refit(self, noise: Noise, size: int, dispersion: Array) -> tuple[Means, dict[str, int]]:
        """Run the chain ladder on a block of pseudo-data, from its row and column totals alone."""
        totals, runs = self._totals(noise, size), len(self.start)
        fitted_rise = self.links.factors[:, None] - 1
        volume = self._to_volumes @ totals
        linear_change = totals[runs + 1 : runs + len(self.triangle.ages)]
        linear_change *= 1 / self.volume[:, None]
        linear_change -= fitted_rise * volume
        volume += 1  # as a multiple of the fitted volume
        counts = {}
        if volume.min(initial=1) < _NOTHING:
            empty = np.abs(volume) < _NOTHING  # a few residuals can cancel exactly
            volume[empty] = np.inf
            counts["zero volume"] = int(empty.any(axis=0).sum())
        rise = np.divide(linear_change, volume, out=volume)
        rise += fitted_rise
        latest = totals[self.current]
        latest += self.triangle.latest[:, None]
        return self._project(latest, rise, linear_change), counts

    def _project(self, latest: Array, rise: Array, linear_change: Array) -> Refits:
        """Carry pseudo-data's latest amounts on by their factors, 1 + rise, and to first order."""
        triangle, (path, by_factor, by_latest) = self.triangle, self._projection
        takes, growth = triangle.grid.future[:, 1:, None], self.growth[..., None]

        def exact_cells(which: Positions) -> Array:
            steps = np.where(takes, 1 + rise[:, which], 1.0)
            amounts = np.concatenate([latest[:, None, which], steps], axis=1).cumprod(axis=1)
            cells: Array = increments(amounts) * growth
            return cells

        def linear_cells(which: Positions) -> Array:
            amounts, change = [latest[:, which]], linear_change[:, which]
            for j, factor in enumerate(self.links.factors):
                grown = amounts[-1] * factor + path[:, j, None] * change[j]
                amounts.append(np.where(takes[:, j], grown, amounts[-1]))
            cells: Array = increments(np.stack(amounts, axis=1)) * growth
            return cells

        linear = by_factor @ linear_change
        linear += by_latest[:, None] * latest
        if (self.growth != 1).any():
            means = Means.of_cells(exact_cells(slice(None)))
            return Refits.of(means.net, means.gross, linear, exact_cells, linear_cells)
        age = triangle.grid.lengths - 1
        factors = 1 + rise
        net = _still_to_come(rise, factors)[age]
        gross = _still_to_come(np.abs(rise), np.abs(factors, out=factors))[age]
        net *= latest
        gross *= np.abs(latest)
        return Refits.of(net, gross, linear, exact_cells, linear_cells)

    @cached_property
    def _regression(self) -> Regression | None:
        is_log_linear = (self.fitted > 0).all() and not self.start.any()
        return self._make_regression() if is_log_linear else None

    def coefficients(self, dispersion: Array) -> pd.DataFrame:
        """The log-linear coefficients where they exist, and otherwise the factors."""
        if self._regression:
            return self._regression.coefficients(dispersion)
        se = np.sqrt(np.diag(self._covariances(dispersion)[0]))
        names = pd.Index([f"factor[{step}]" for step in step_labels(self.triangle)], name="term")
        return pd.DataFrame({"estimate": self.links.factors, "std_error": se}, names)

    def regression(self) -> Regression:
        """The same fit as a regression on a design matrix."""
        if not self._regression:
            raise ReserveError(
                "This fit has totals of zero or less, or unknown cells, which statsmodels' log "
                "link cannot express. See fit.coefficients for its factors and their errors."
            )
        return self._regression


def _still_to_come(rises: Array, factors: Array) -> Array:
    """Add up the later increments of a unit at each age, from the last age back."""
    sums = np.empty((len(rises) + 1, rises.shape[1]))
    sums[-1] = 0.0
    for j in reversed(range(len(rises))):
        np.multiply(factors[j], sums[j + 1], out=sums[j])
        sums[j] += rises[j]
    return sums
