"""The posterior of the drift model's variances, by adaptive importance sampling.

The unknowns θ are log σ at up to 12 steps, joined by straight lines, and the logarithms of the
sizes of the walk and of the shocks. Each θ costs one small Cholesky factorisation. The seed is
fixed, so a fit is reproducible.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...triangle.types import Array
from .layout import Layout
from .priors import FLOOR, LONGEST_TAIL, SCALE_SPREAD, TREND, Priors

_MOST_KNOTS = 12
_ROUNDS = (300, 300, 600)
_WIDEN = 1.3  # a proposal must have more variance than its target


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
    """The drift model for one anchor."""

    def __init__(self, layout: Layout, priors: Priors) -> None:
        self.layout, self.priors = layout, priors
        steps = np.arange(len(layout.mean))
        knots: Array = steps
        if len(steps) > _MOST_KNOTS:  # closer together early on, where σ changes fastest
            spare = (len(steps) - _MOST_KNOTS) * np.linspace(0, 1, _MOST_KNOTS) ** 1.7
            knots = np.arange(_MOST_KNOTS) + spare.round()
        self._between = np.array([np.interp(steps, knots, row) for row in np.eye(len(knots))])
        self.position = knots / max(knots[-1], 1)
        self._floor = FLOOR * np.sqrt(layout.book.triangle.dev_months / 12)

    @cached_property
    def prior(self) -> tuple[Array, Array]:
        """θ's prior mean and covariance: a vague level and slope, a wander, and roughness."""
        x, priors = self.position, self.priors
        covariance = np.eye(len(x) + 2) * SCALE_SPREAD**2
        smooth = 2.0**2 + 1.5**2 * np.outer(x - 0.3, x - 0.3) + np.minimum.outer(x, x)
        covariance[:-2, :-2] = smooth + priors.roughness**2 * np.eye(len(x))
        return np.append(-3 + priors.decay * x, np.log([priors.walk, priors.shock])), covariance

    def sigma(self, theta: Array) -> Array:
        """Each step's σ. It is capped where the growth of the logarithm has a s.d. of 1."""
        sigma: Array = np.hypot(np.exp(theta[:, :-2] @ self._between), self._floor)
        return sigma.clip(max=self.layout.scale)

    def sizes(self, theta: Array) -> Array:
        """The prior s.d. of every effect."""
        sizes = np.column_stack([np.full(len(theta), TREND), np.exp(theta[:, -2:])])
        return sizes[:, self.layout.book.kind]

    def factorise(self, theta: Array) -> Array:
        """Factorise the known effects' precision, in units of their sizes and bordered by z."""
        book, sums = self.layout.book, self.layout.sums
        sigma, shocks = (
            self.sigma(theta),
            np.append(book.kind[: book.known] == 2, False).astype(int),
        )
        own = np.add.outer(shocks, shocks)  # a shock's column carries one σ of its own
        parts = np.concatenate([sums * (own == k) for k in (0, 1)]).reshape(2 * len(sums), -1)
        matrix = (np.hstack([sigma**-2, 1 / sigma]) @ parts).reshape(-1, *own.shape)
        matrix += sums.sum(axis=0) * (own == 2)
        sizes = np.column_stack([self.sizes(theta)[:, : book.known], np.ones(len(theta))])
        matrix *= sizes[:, :, None]
        matrix *= sizes[:, None, :]
        np.einsum("kii->ki", matrix)[...] += (
            1  # the prior; for z, a constant that keeps it positive
        )
        return np.linalg.cholesky(matrix)

    def _log_likelihood(self, theta: Array) -> Array:
        pivots = np.einsum("kii->ki", self.factorise(theta))
        value: Array = -np.log(self.sigma(theta)) @ self.layout.dof - np.log(pivots[:, :-1]).sum(1)
        value -= pivots[:, -1] ** 2 / 2
        return value

    def _restraint(self, theta: Array) -> Array:
        """A log prior against log-normal tails so long that they would drive the mean.

        It rests on a rough variance of the youngest origin's log growth. A wild book then moves to
        a large anchor, whose outcomes are closer to normal.
        """
        layout, book = self.layout, self.layout.book
        ahead = book.future.any(axis=0) / layout.scale
        noise = (
            self.sigma(theta) ** 2
            @ ahead**2
            * (1 / book.weight[book.level > 0].min() + np.exp(2 * theta[:, -1]))
        )
        years = np.cumsum(ahead > 0) * book.triangle.dev_months / 12
        walk = (np.abs(layout.loading) * ahead @ np.sqrt(years + 2) * np.exp(theta[:, -2])) ** 2
        penalty: Array = -(((noise + walk) / LONGEST_TAIL**2) ** 2)
        return penalty

    @cached_property
    def sample(self) -> Sample:
        """Start from each step's own variance, and move the proposal to the weighted draws."""
        layout, rng = self.layout, np.random.default_rng(0)
        centre, covariance = self.prior
        precision = np.linalg.inv(covariance)
        own = np.log(layout.sums[:, -1, -1] / np.maximum(layout.dof, 1) + self._floor**2) / 2
        lines = np.vstack([self._between, np.zeros((2, len(own)))])
        trust = lines * 1.5 * layout.dof * np.where(own > np.log(1.2 * self._floor), 1, 0.1)
        spread = np.linalg.inv(precision + trust @ lines.T)
        mean = spread @ (precision @ centre + trust @ own)
        for size in _ROUNDS:
            root, shocks = (
                np.linalg.cholesky(_WIDEN * spread),
                rng.standard_normal((size, len(mean))),
            )
            theta = mean + shocks @ root.T
            gaps = theta - centre
            logs = self._log_likelihood(theta) + ((shocks**2 - gaps @ precision * gaps).sum(1)) / 2
            logs += self._restraint(theta)
            weights = np.exp(logs - logs.max())
            evidence = logs.max() + np.log(weights.mean() * np.diag(root).prod())
            sample = Sample(theta, weights / weights.sum(), float(evidence + layout.log_jacobian))
            # Few effective draws say where to go, but little about the spread.
            mean, belief = (
                sample.weights @ theta,
                sample.effective_size / (sample.effective_size + 40),
            )
            spread = (
                belief * ((theta - mean).T * sample.weights) @ (theta - mean)
                + (1 - belief) * spread
            )
        return sample
