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

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..core.cut import NAMES_INCREMENTS
from ..core.exclusions import Exclusions, link_exclusions
from ..core.fit import Fit
from ..core.hooks import Residuals
from ..core.model import Model
from ..core.roots import lowest_point
from ..core.variances import Variances
from ..errors import ReserveError, check_choice, check_number
from ..glm.model import increments_to_fit
from ..simulation.engine import Draws, Sampler
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .shared import EXACT
from .two_way import TwoWay

_GAPS = np.linspace(np.log(1e-6), np.log(1e3), 400)  # log of (δ + min X) / range of X
_CELLS = 1_000_000  # worked on at a time
_NO_PEAK = "The profile likelihood has no interior maximum, so the data do not fix a threshold"


class _Shifted:
    """The linear model of log(X + δ), for any δ."""

    def __init__(self, triangle: Triangle, used: Array) -> None:
        self.layout, self.used = TwoWay(triangle, used), used
        self.amounts, self.dof = triangle.increments[used], self.layout.dof
        if self.dof < 3 or not np.ptp(self.amounts):
            raise ReserveError(
                "The shifted-lognormal model needs increments that vary, and three more of them "
                "than it has parameters. Use odp or mack."
            )
        self.range, self.lowest = np.ptp(self.amounts), self.amounts.min()

    def thresholds(self, log_gaps: Array) -> Array:
        thresholds: Array = self.range * np.exp(log_gaps) - self.lowest
        return thresholds

    def solve(self, thresholds: Array) -> tuple[Array, Array, Array]:
        """Return (X + δ)/range, and its log's effects and residuals, a column for each δ."""
        shifted = (self.amounts[:, None] + thresholds) / self.range
        logs = np.zeros((*self.used.shape, len(thresholds)))
        logs[self.used] = np.log(shifted)
        effects, residuals = self.layout.solve(logs)
        return shifted, effects, residuals[self.used]

    def score(self, log_gaps: Array, count: int) -> Array:
        """The profile log-likelihood if `count` is N, and the log posterior if it is N − p.

        Its derivative in δ/range is the second row.
        """
        scores, parts = [], math.ceil(len(log_gaps) * self.used.size / _CELLS)
        for some in np.array_split(log_gaps, min(parts, len(log_gaps))):
            shifted, _, residuals = self.solve(self.thresholds(some))
            squares = (residuals**2).sum(axis=0)
            score = -count / 2 * np.log(squares) - np.log(shifted).sum(axis=0)
            scores.append([score, -((count * residuals / squares + 1) / shifted).sum(axis=0)])
        return np.hstack(scores)

    def profile(self) -> Array:
        """The highest interior maximum, if there is one."""
        count = len(self.amounts)
        score, slope = self.score(_GAPS, count)
        peak = lowest_point(_GAPS, -score, -slope, lambda x: -self.score(x, count)[1])
        return self.thresholds(np.array([] if peak is None else [peak]))

    def posterior(self) -> tuple[Array, Array]:
        """Thresholds across the posterior's range, and their probabilities."""
        log_gaps = _GAPS
        for points in (200, 60, 0):  # zoom in on where the mass is
            density = self.score(log_gaps, self.dof)[0] + log_gaps  # the prior is flat in δ
            p = np.exp(density - density.max())
            if not np.isfinite(p).all():
                raise ReserveError("The model fits exactly, so give a threshold, or use odp.")
            if points:
                low, high = np.flatnonzero(p > 1e-7)[[0, -1]]
                log_gaps = np.linspace(
                    log_gaps[max(low - 1, 0)], log_gaps[min(high + 1, len(p) - 1)], points
                )
        return self.thresholds(log_gaps), p / p.sum()


def _mixture(
    layout: TwoWay, effects: Array, sigma2: Array, thresholds: Array, p: Array
) -> tuple[Array, Variances]:
    """The future means and the variances, over thresholds of probability `p`."""
    expected, sums, parts = np.zeros(layout.future.shape), [], []
    for k, threshold in enumerate(thresholds):
        means, variances = layout.lognormal_moments(effects[:, k], sigma2[k])
        means -= threshold * layout.future
        expected += p[k] * means
        sums.append(np.append(means.sum(axis=1), means.sum()))
        parts.append(variances)
    gaps = np.array(sums) - p @ np.array(sums)
    return expected, Variances(
        p @ np.array([part.process for part in parts]),
        p @ (np.array([part.parameter for part in parts]) + gaps**2),
        p @ (np.array([part.newest for part in parts]) + gaps[:, -2] * gaps[:, -1]),
    )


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
        linear: _Shifted,
        thresholds: Array,
        p: Array,
        notes: list[str],
    ) -> None:
        self._linear, self._thresholds, self._p = linear, thresholds, p
        _, self._effects, residuals = linear.solve(thresholds)
        self._effects[: len(triangle.origins)] += np.log(linear.range)
        self._squares = (residuals**2).sum(axis=0)
        sigma2 = self._squares / (linear.dof - 2)
        expected, variances = _mixture(linear.layout, self._effects, sigma2, thresholds, p)
        self.threshold = float(p @ thresholds)
        second = sigma2**2 * ((linear.dof - 2) / (linear.dof - 4) if linear.dof > 4 else np.nan)
        rows = [
            [self.threshold, np.sqrt(p @ (thresholds - self.threshold) ** 2)],
            [p @ sigma2, np.sqrt(p @ second - (p @ sigma2) ** 2)],
        ]
        self.posterior = pd.DataFrame(
            rows, pd.Index(["threshold", "sigma2"], name="parameter"), ["mean", "sd"]
        )
        super().__init__(model, triangle, expected, variances, notes)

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
        layout = self._linear.layout
        rows, columns = np.nonzero(layout.future)

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            k = rng.choice(len(self._p), size, p=self._p)
            sigma = np.sqrt(self._squares[k] / rng.chisquare(layout.dof, size))
            shocks = layout.root @ rng.standard_normal((layout.root.shape[1], size))
            effects = self._effects[:, k] + sigma * shocks
            eta = effects[rows] + effects[layout.origins + columns]
            outcomes, means = np.zeros((2, *self.triangle.shape, size))
            noise = sigma * rng.standard_normal(eta.shape)
            outcomes[rows, columns] = np.exp(eta + noise) - self._thresholds[k]
            means[rows, columns] = np.exp(eta + sigma**2 / 2) - self._thresholds[k]
            return Draws.of_cells(outcomes, means.sum(axis=1))

        return Sampler(draw, EXACT)

    def residual_grid(self) -> Residuals:
        """Return the fitted increments and standardised residuals on the triangle's grid."""
        linear, used = self._linear, self._linear.used
        gaps = linear.solve(np.array([self.threshold]))[2][:, 0]
        variance = (1 - linear.layout.leverage[used]).round(9) * (gaps @ gaps) / linear.dof
        fitted, residual = np.full((2, *self.triangle.shape), np.nan)
        fitted[used] = (linear.amounts + self.threshold) * np.exp(-gaps) - self.threshold
        residual[used] = gaps / np.sqrt(np.where(variance > 0, variance, np.nan))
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

    def mack_settings(self, triangle: Triangle) -> dict[str, Any]:
        """The settings that give Mack's model this one's selections, for one-year risk."""
        return {"exclude": link_exclusions(triangle, self.exclude)}

    def _fit(self, triangle: Triangle) -> ShiftedFit:
        used, notes = increments_to_fit(triangle, self.exclude)
        linear, p = _Shifted(triangle, used), np.ones(1)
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
