"""The posterior of the drift model's variances, by importance sampling.

The unknowns θ are log σ at up to 12 steps, joined by straight lines, and the logarithms of the
sizes of the pattern, the walk and the shocks. Given θ the effects integrate out exactly, at the
cost of one small Cholesky factorisation. Newton's method finds the most likely θ, and draws about
it are weighted by their posterior density. The seed is fixed, so a fit is reproducible.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...triangle.types import Array
from .equation import Regression, between, knots_for
from .priors import FLOOR, SCALE_SPREAD

_MOST_KNOTS = 12
_MOST_STEPS = 12  # of Newton's method
_MOST_ROUNDS = 4  # of importance sampling
_ENOUGH = 0.15  # the effective share of a sample at which it stands
_REACH = 0.25  # of the differences that give the likelihood's slope and curvature
_WIDEN = 1.2  # a proposal must have more variance than its target
_LARGEST_SIGMA = 3.0  # times the ultimate


@dataclass(frozen=True)
class Sample:
    """Draws of θ, their weights, and the log marginal likelihood of the amounts."""

    theta: Array
    weights: Array
    evidence: float

    @property
    def effective_size(self) -> float:
        """How many independent draws these are worth."""
        return float(1 / (self.weights @ self.weights))


class Posterior:
    """An equation's posterior for one anchor."""

    def __init__(self, regression: Regression) -> None:
        self.regression, self.equation = regression, regression.equation
        knots = knots_for(self.equation.steps, _MOST_KNOTS)
        self._between = between(knots, self.equation.steps)
        self.position = x = knots / max(knots[-1], 1)
        self._floor = FLOOR * np.sqrt(self.equation.data.years)
        # log σ has a vague level and slope, a wander and some roughness.
        priors = self.equation.priors
        smooth = 2.0**2 + 1.5**2 * np.outer(x - 0.3, x - 0.3) + np.minimum.outer(x, x)
        covariance = np.eye(len(x) + 3) * SCALE_SPREAD**2
        covariance[: len(x), : len(x)] = smooth + priors.roughness**2 * np.eye(len(x))
        sizes = np.log([priors.pattern, priors.walk, priors.shock])
        self.centre = np.append(-3 + priors.decay * x, sizes)
        self.precision = np.linalg.inv(covariance)

    def sigma(self, theta: Array) -> Array:
        """Each step's σ, a row per θ."""
        sigma: Array = np.hypot(np.exp(theta[:, :-3] @ self._between.T), self._floor)
        # Beyond all experience nothing else would hold σ down.
        last = np.flatnonzero(self.regression.count)[-1]
        sigma[:, last:] = np.minimum(sigma[:, last:], sigma[:, last, None])
        return sigma.clip(max=_LARGEST_SIGMA)

    def sizes(self, theta: Array) -> Array:
        """The value of each `Size`, a row per θ."""
        return np.column_stack([np.exp(theta[:, -3:]), np.ones(len(theta))])

    def factorise(self, theta: Array) -> Array:
        """Factorise the effects' posterior precision, bordered by z."""
        matrix = np.tensordot(self.sigma(theta) ** -2, self.regression.sums, 1)
        ones = np.ones((len(theta), 1))
        diagonal = np.einsum("kii->ki", matrix)
        diagonal *= 1 + 1e-13  # so that rounding cannot make a pivot negative
        # The priors; and for z, a constant.
        diagonal += np.hstack([self.sizes(theta)[:, self.equation.sizes] ** -2, ones])
        return np.linalg.cholesky(matrix)

    def log_likelihood(self, theta: Array) -> Array:
        """The log density of the observed z, but for a constant."""
        pivots = np.einsum("kii->ki", self.factorise(theta))
        shrinkage = pivots[:, :-1] * self.sizes(theta)[:, self.equation.sizes]
        value: Array = -np.log(self.sigma(theta)) @ self.regression.count
        value -= np.log(shrinkage).sum(axis=1) + pivots[:, -1] ** 2 / 2
        return value

    def _log_prior(self, theta: Array) -> Array:
        gaps = theta - self.centre
        value: Array = -(gaps @ self.precision * gaps).sum(axis=1) / 2
        return value

    def _start(self) -> Array:
        """θ from each step's own variance, drawn towards the prior."""
        dof = np.maximum(self.regression.count - 1, 0)
        own = np.log(self.regression.scatter / np.maximum(dof, 1) + self._floor**2) / 2
        lines = np.pad(self._between, ((0, 0), (0, 3)))
        trust = lines.T * 1.5 * dof
        pull = self.precision @ self.centre + trust @ own
        return np.linalg.solve(self.precision + trust @ lines, pull)

    @cached_property
    def peak(self) -> tuple[Array, Array, float]:
        """The most likely θ, the covariance that its curvature implies, and a rough evidence."""
        theta = self._start()
        moves = _REACH * np.eye(len(theta))
        for step in range(_MOST_STEPS):
            values = self.log_likelihood(np.vstack([theta, theta + moves, theta - moves]))
            here, (up, down) = values[0], values[1:].reshape(2, -1)
            slope = (up - down) / (2 * _REACH) - self.precision @ (theta - self.centre)
            curvature = np.maximum(2 * here - up - down, 0) / _REACH**2
            covariance = np.linalg.inv(self.precision + np.diag(curvature))
            height = here + self._log_prior(theta[None])[0]
            move = covariance @ slope
            theta = theta + move / max(1, np.abs(move).max(), step / 3)
            if move @ slope < 0.2:
                break
        volume = np.linalg.slogdet(covariance)[1] / 2
        return theta, covariance, float(height + volume + self.regression.log_jacobian)

    def sample(self, size: int) -> Sample:
        """Draw about the peak. While few draws count, move to where they lie and draw again."""
        rng = np.random.default_rng(0)
        mean, covariance, _ = self.peak
        for _ in range(_MOST_ROUNDS):
            sample = self._weigh(rng, mean, _WIDEN * covariance, size)
            if sample.effective_size > _ENOUGH * size:
                break
            # Few effective draws say where to go, but little about the spread.
            belief = sample.effective_size / (sample.effective_size + 40)
            mean = sample.weights @ sample.theta
            gaps = sample.theta - mean
            covariance = belief * (gaps.T * sample.weights) @ gaps + (1 - belief) * covariance
        return sample

    def _weigh(self, rng: np.random.Generator, mean: Array, covariance: Array, size: int) -> Sample:
        root, half = np.linalg.cholesky(covariance), rng.standard_normal((size // 2, len(mean)))
        shocks = np.vstack([half, -half])
        theta = mean + shocks @ root.T
        logs = self.log_likelihood(theta) + self._log_prior(theta) + (shocks**2).sum(axis=1) / 2
        weights = np.exp(logs - logs.max())
        evidence = logs.max() + np.log(weights.mean() * np.diag(root).prod())
        evidence += self.regression.log_jacobian
        return Sample(theta, weights / weights.sum(), float(evidence))
