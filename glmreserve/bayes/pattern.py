"""The exact posterior of the ODP model under vague priors, with the dispersion φ known.

It factorises. For each step, 1/factor ~ Beta(a, b) with a = S/φ and b = ΣX[i,j+1]/φ, independently;
their products give q, the share developed so far. An origin's expected ultimate is
φ·Gamma(latest/φ)/q.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import ReserveError, check_number, quiet
from ..glm.model import GLM
from ..simulation.process import Means
from ..triangle.links import Links, available, increments, project
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .shared import refuse_negative


@dataclass(frozen=True)
class Pattern:
    """The posterior of the development pattern. A step with b = 0 has a factor of exactly 1."""

    links: Links
    phi: float
    a: Array
    b: Array

    @classmethod
    def of(cls, links: Links, dispersion: float | None, model: str) -> Pattern:
        """Check the data, and estimate the dispersion unless it is given."""
        refuse_negative(links, model)
        growth = np.where(
            links.volume > 0, (links.factors - 1) * links.volume, links.after.sum(axis=0)
        )
        if (growth < 0).any():
            raise ReserveError(
                f"The increments of step {links.name_steps(growth < 0)} add up to less than zero, "
                f"which the {model} model cannot take. Use odp, shifted-lognormal or drift."
            )
        if dispersion is None:
            weights = np.ones(links.triangle.shape)
            weights[:, 1:][available(links.triangle) & ~links.untrimmed.used] = 0.0
            with quiet():
                fit = GLM(weights=None if weights.all() else weights).fit(links.triangle)
            dispersion = 0.0 if fit.se is None else float(fit.dispersion)
            if not dispersion:
                raise ReserveError(
                    "The data show no dispersion to estimate. Give one (--dispersion)."
                )
        phi = check_number("dispersion", dispersion, 0, above=True)
        return cls(links, phi, links.volume / phi, growth / phi)

    @property
    def triangle(self) -> Triangle:
        """The data."""
        return self.links.triangle

    def moment(self, power: int) -> Array:
        """E[factor^power] for each step and a power from −2 to 2; infinite where a ≤ power."""
        moment = np.ones(len(self.a))
        for k in range(abs(power)):
            if power > 0:
                moment *= np.where(self.a > k + 1, 1 + self.b / (self.a - k - 1), np.inf)
            else:
                moment *= (self.a + k) / (self.a + self.b + k)
        return np.where(self.b > 0, moment, 1.0)

    def to_ultimate(self, per_step: Array) -> Array:
        """Multiply values over the steps that each origin has still to take."""
        products = np.append(per_step[::-1].cumprod()[::-1], 1.0)
        remaining: Array = products[self.triangle.grid.lengths - 1]
        return remaining

    def lacking(self, power: int) -> Array:
        """The steps without this moment, among those that an origin with an amount has to take."""
        takes = self.triangle.grid.future[:, 1:] & (self.triangle.latest > 0)[:, None]
        mask: Array = takes.any(axis=0) & np.isinf(self.moment(power))
        return mask

    def finite_moment(self, power: int) -> Array:
        """The moment, with 1 where it is infinite. Only origins at zero may take such a step."""
        return np.nan_to_num(self.moment(power), posinf=1.0)

    def expected(self) -> Array:
        """The posterior means of the future increments."""
        if (wild := self.lacking(1)).any():
            raise ReserveError(
                f"The factor of step {self.links.name_steps(wild)} has no finite posterior mean: "
                "the amounts it starts from are below the dispersion. Give bayes-odp priors, or "
                "use odp or drift."
            )
        return increments(project(self.triangle, self.finite_moment(1)))

    def covariance(self, on_factor: Array, on_share: Array) -> Array:
        """Covariances of on_factor/q + on_share·q among origins, which share their last steps."""
        order = self.triangle.grid.lengths
        later = np.where(
            order[:, None] >= order, np.arange(len(order))[:, None], np.arange(len(order))
        )
        covariance = np.zeros(later.shape)
        for p, left in ((1, on_factor), (-1, on_share)):
            for r, right in ((1, on_factor), (-1, on_share)):
                first, second, joint = map(self.finite_moment, (p, r, p + r))
                excess = self.to_ultimate(np.nan_to_num(joint / (first * second), nan=1.0)) - 1
                means = np.outer(left * self.to_ultimate(first), right * self.to_ultimate(second))
                covariance += np.where(means != 0, means * excess[later], 0.0)
        return covariance

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Draw the share developed by each age (ages, size), and the expected ultimates."""
        developed = draw_shares(rng, self.a[:, None], self.b[:, None], size)
        latest = self.triangle.latest[:, None]
        so_far = self.phi * rng.standard_gamma(latest / self.phi, (len(latest), size))
        return developed, np.where(
            so_far > 0, so_far / developed[self.triangle.grid.lengths - 1], 0.0
        )


def draw_shares(rng: np.random.Generator, a: Array, b: Array, size: int) -> Array:
    """Draw the share developed by each age, given Beta(a, b) for each step's 1/factor."""
    stay, grow = (rng.standard_gamma(shape, (len(shape), size)) for shape in (a, b))
    kept = np.where(grow > 0, stay / (stay + grow), 1.0)
    return np.vstack([kept[::-1].cumprod(axis=0)[::-1], np.ones(size)])


def future_means(triangle: Triangle, developed: Array, ultimates: Array) -> Means:
    """Spread expected ultimates (origins, size) over the future by a drawn pattern."""
    reserves = ultimates * (1 - developed[triangle.grid.lengths - 1])

    def cells() -> Array:
        shares = np.diff(developed, axis=0, prepend=0.0)
        means: Array = triangle.grid.future[..., None] * shares * ultimates[:, None]
        return means

    return Means(reserves, np.abs(reserves), cells)
