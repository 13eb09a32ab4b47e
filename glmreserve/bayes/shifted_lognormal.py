"""The three-parameter log-normal model, for negative increments (de Alba, as described by Sert).

log(X + δ) follows the two-way linear model, with N cells and p parameters. Given δ and the prior
1/σ², the posterior is normal-inverse-gamma. With RSS(δ) the residual sum of squares, δ has

    profile log-likelihood    −(N/2)·log RSS − Σ log(X + δ)
    log posterior, flat prior  −((N − p)/2)·log RSS − Σ log(X + δ)

The likelihood is unbounded as δ nears −min X, so its highest interior maximum is taken.

The predictive distribution is an exponentiated t, which has no finite mean. The reserve and its
error are therefore the moments with σ² held at its posterior mean, RSS/(N − p − 2). Simulation
draws σ².
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..core.cut import NAMES_INCREMENTS
from ..core.exclusions import Exclusions
from ..core.fit import Fit, Residuals
from ..core.model import Model
from ..core.variances import Variances
from ..errors import ReserveError, check_choice, check_number
from ..glm import design
from ..glm.lognormal import lognormal_variances
from ..glm.model import increments_to_fit
from ..simulation.engine import Draws, Sampler
from ..triangle.triangle import Triangle, melt
from ..triangle.types import Array
from .shared import EXACT

_GAPS = np.linspace(np.log(1e-6), np.log(1e3), 400)  # log of (δ + min X) / range of X
_NO_PEAK = "The profile likelihood has no interior maximum, so the data do not fix a threshold"


class _TwoWay:
    """The linear model of log(X + δ), for any δ."""

    def __init__(self, triangle: Triangle, used: Array) -> None:
        self.cells, self.future = np.nonzero(used), np.nonzero(triangle.grid.future)
        self.amounts = triangle.increments[used]
        melted = (melt(triangle, *cells) for cells in (self.cells, self.future))
        built = design.build(design.DEFAULT_FORMULA, *melted)
        self.dof = built.past.shape[0] - built.past.shape[1]
        if self.dof < 3 or not np.ptp(self.amounts):
            raise ReserveError(
                "The shifted-lognormal model needs increments that vary, and three more of them "
                "than it has parameters. Use odp or mack."
            )
        # In this basis the coefficients are uncorrelated, each with variance σ².
        self.basis, r = np.linalg.qr(built.past)
        self.ahead = np.linalg.solve(r.T, built.future.T).T

    def thresholds(self, log_gaps: Array) -> Array:
        thresholds: Array = np.ptp(self.amounts) * np.exp(log_gaps) - self.amounts.min()
        return thresholds

    def solve(self, thresholds: Array) -> tuple[Array, Array, Array]:
        """Return logs, coefficients and residuals, a column for each threshold."""
        logs = np.log(self.amounts[:, None] + thresholds)
        coefficients = self.basis.T @ logs
        return logs, coefficients, logs - self.basis @ coefficients

    def score(self, log_gaps: Array, count: int) -> Array:
        """The profile log-likelihood if `count` is N, and the log posterior if it is N − p."""
        logs, _, residuals = self.solve(self.thresholds(log_gaps))
        logs -= np.log(np.ptp(self.amounts))
        score: Array = -count / 2 * np.log((residuals**2).sum(axis=0)) - logs.sum(axis=0)
        return score

    def profile(self) -> Array:
        """The highest interior maximum, if there is one, as a root of the score's slope."""
        from scipy.optimize import brentq

        def slope(u: float) -> float:
            return float(np.diff(self.score(u + np.array([-1e-4, 1e-4]), len(self.amounts)))[0])

        score = self.score(_GAPS, len(self.amounts))
        peaks = 1 + np.flatnonzero(score[1:-1] > np.maximum(score[:-2], score[2:]))
        for k in peaks[np.argsort(-score[peaks])]:
            if slope(_GAPS[k - 1]) > 0 > slope(_GAPS[k + 1]):
                return self.thresholds(np.array([brentq(slope, _GAPS[k - 1], _GAPS[k + 1])]))
        return np.empty(0)

    def posterior(self) -> tuple[Array, Array]:
        """Thresholds across the posterior's range, and their probabilities."""
        log_gaps = _GAPS
        for points in (200, 60, 0):  # zoom in on where the mass is
            density = self.score(log_gaps, self.dof) + log_gaps  # the prior is flat in δ
            p = np.exp(density - density.max())
            if not np.isfinite(p).all():
                raise ReserveError("The model fits exactly, so give a threshold, or use odp.")
            if points:
                low, high = np.flatnonzero(p > 1e-7)[[0, -1]]
                log_gaps = np.linspace(
                    log_gaps[max(low - 1, 0)], log_gaps[min(high + 1, len(p) - 1)], points
                )
        return self.thresholds(log_gaps), p / p.sum()


class ShiftedFit(Fit):
    """The three-parameter log-normal model, fitted.

    Attributes
    ----------
    threshold : float
        δ, or its posterior mean.
    posterior : DataFrame
        The posterior ``mean`` and ``sd`` of the threshold and of σ².
    """

    def __init__(
        self,
        model: ShiftedLogNormal,
        triangle: Triangle,
        linear: _TwoWay,
        thresholds: Array,
        p: Array,
        notes: list[str],
    ) -> None:
        self._linear, self._thresholds, self._p = linear, thresholds, p
        _, self._coefficients, residuals = linear.solve(thresholds)
        self._squares = (residuals**2).sum(axis=0)
        sigma2 = self._squares / (linear.dof - 2)
        members = linear.future[0] == np.arange(len(triangle.origins))[:, None]
        means, parts = [], []
        for delta, beta, s2 in zip(thresholds, self._coefficients.T, sigma2, strict=True):
            centre, noise = np.exp(linear.ahead @ beta + s2 / 2), np.full(len(linear.ahead), s2)
            mean, v = lognormal_variances(
                centre, linear.ahead, s2 * np.eye(len(beta)), noise, members
            )
            means.append(mean - delta)
            parts.append([v.process, v.parameter])
        process, parameter = np.tensordot(p, np.array(parts), 1)
        sums = np.array(means) @ np.vstack([members, np.ones(len(linear.ahead))]).T
        parameter += p @ (sums - p @ sums) ** 2
        expected = np.zeros(triangle.shape)
        expected[linear.future] = p @ np.array(means)
        self.threshold = float(p @ thresholds)
        second = sigma2**2 * ((linear.dof - 2) / (linear.dof - 4) if linear.dof > 4 else np.nan)
        rows = [
            [self.threshold, np.sqrt(p @ (thresholds - self.threshold) ** 2)],
            [p @ sigma2, np.sqrt(p @ second - (p @ sigma2) ** 2)],
        ]
        self.posterior = pd.DataFrame(
            rows, pd.Index(["threshold", "sigma2"], name="parameter"), ["mean", "sd"]
        )
        super().__init__(model, triangle, expected, Variances(process, parameter), notes)

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        return (
            f"The threshold is {self.threshold:,.5g}. The predictive distribution has no finite "
            "mean, so the reserve and its error hold σ² at its posterior mean.",
            *super().remarks,
        )

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the posterior.

        Returns
        -------
        dict of DataFrame
        """
        return {"Posterior": self.posterior}

    def sampler(self) -> Sampler:
        """Say how the fit simulates."""
        linear = self._linear

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            k = rng.choice(len(self._p), size, p=self._p)
            sigma = np.sqrt(self._squares[k] / rng.chisquare(linear.dof, size))
            beta = self._coefficients[:, k]
            eta = linear.ahead @ (beta + sigma * rng.standard_normal(beta.shape))
            outcomes, means = np.zeros((2, *self.triangle.shape, size))
            outcomes[linear.future] = (
                np.exp(eta + sigma * rng.standard_normal(eta.shape)) - self._thresholds[k]
            )
            means[linear.future] = np.exp(eta + sigma**2 / 2) - self._thresholds[k]
            return Draws.of_cells(outcomes, means.sum(axis=1))

        return Sampler(draw, EXACT)

    def residual_grid(self) -> Residuals:
        """Return the fitted increments and standardised residuals on the triangle's grid."""
        linear = self._linear
        logs, _, gaps = (x[:, 0] for x in linear.solve(np.array([self.threshold])))
        variance = (1 - (linear.basis**2).sum(axis=1)).round(9) * (gaps @ gaps) / linear.dof
        fitted, residual = np.full((2, *self.triangle.shape), np.nan)
        fitted[linear.cells] = np.exp(logs - gaps) - self.threshold
        residual[linear.cells] = gaps / np.sqrt(np.where(variance > 0, variance, np.nan))
        return Residuals(fitted, residual, linear.dof, linear.dof, True)


@dataclass(frozen=True, repr=False)
class ShiftedLogNormal(Model[ShiftedFit]):
    """A log-normal model of the increments plus a threshold, so that they may be negative.

    Parameters
    ----------
    threshold : {"profile", "posterior"} or float
        The amount added to every increment: by profile likelihood, integrated out under a flat
        prior, or as given.
    exclude : list
        As for `GLM`.
    """

    threshold: str | float = "profile"
    exclude: Exclusions = field(default=(), metadata=NAMES_INCREMENTS)

    name = "shifted-lognormal"

    def __post_init__(self) -> None:
        if isinstance(self.threshold, str):
            check_choice(
                "threshold, unless it is a number,", self.threshold, ("profile", "posterior")
            )
        else:
            check_number("threshold", self.threshold)

    def _fit(self, triangle: Triangle) -> ShiftedFit:
        used, notes = increments_to_fit(triangle, self.exclude)
        linear, p = _TwoWay(triangle, used), np.ones(1)
        if self.threshold == "profile":
            thresholds = linear.profile()
            if not thresholds.size:
                if linear.amounts.min() <= 0:
                    raise ReserveError(f"{_NO_PEAK}. Give one, or use --threshold posterior.")
                thresholds = np.zeros(1)
                notes.append(f"{_NO_PEAK}. All increments are positive, so it is taken as 0.")
        elif self.threshold == "posterior":
            thresholds, p = linear.posterior()
            if max(p[0], p[-1]) > 0.1 * p.max():
                notes.append(
                    "The threshold's posterior runs into the edge of its range, so the result "
                    "depends on that limit. Compare it with a given threshold."
                )
        else:
            thresholds = np.array([float(self.threshold)])
            if (low := used & (triangle.increments + thresholds <= 0)).any():
                raise ReserveError(
                    f"The threshold leaves {triangle.grid.name_cells(low)} at or below zero. Give "
                    f"one above {-linear.amounts.min():,.7g}."
                )
        return ShiftedFit(self, triangle, linear, thresholds, p, notes)
