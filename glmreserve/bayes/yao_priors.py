"""Yao's four priors for one step's factor f and variance σ², and the posteriors they give.

The data of a step are K link ratios with average f̂, volume S and sum of squares SS; s² is Mack's.

    known         E[σ²] = s²                                                  var(f) = E[σ²]/S
    vague, 1/σ²   E[σ²] = s²(K − 1)/(K − 3)                                   var(f) = E[σ²]/S
    conjugate     E[σ²] = (σ₀² + SS + ηS(f̂ − μ)²/(S + η)) / (K + ν − 2)       var(f) = E[σ²]/(S + η)
    independent   by a one-dimensional integral over σ²

Where too few ratios leave E[σ²] infinite, Yao's tables use 3s² (vague, K ≤ 3) and 2s² (K ≤ 2, under
a prior of less than one degree of freedom). We draw σ² there with 3 and 4 degrees of freedom, which
have those means.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers
from .shared import hyperparameter


class Evidence(NamedTuple):
    """One step's data."""

    average: float
    volume: float
    squares: float
    ratios: int
    s2: float


@dataclass(frozen=True)
class Posterior(ABC):
    """One step's posterior moments. `rule` names what stood in for an infinite E[σ²]."""

    factor: float
    factor_variance: float
    sigma2: float
    sigma2_sd: float  # NaN where it is infinite
    rule: str

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Draw f and σ²."""


@dataclass(frozen=True)
class _NormalInverseGamma(Posterior):
    dof: float

    @classmethod
    def of(
        cls, factor: float, volume: float, sigma2: float, dof: float, rule: str = ""
    ) -> Posterior:
        sd = sigma2 * np.sqrt(2 / (dof - 4)) if dof > 4 else np.nan
        return cls(factor, sigma2 / volume, sigma2, sd, rule, dof)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        scale = (
            (self.dof - 2) / rng.chisquare(self.dof, size) if self.dof < np.inf else np.ones(size)
        )
        shock = np.sqrt(scale * self.factor_variance) * rng.standard_normal(size)
        return self.factor + shock, scale * self.sigma2


@dataclass(frozen=True)
class _OnGrid(Posterior):
    grid: Array  # rows: probability, σ², and the mean and variance of f given σ²

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        _, sigma2, mean, variance = self.grid[
            :, rng.choice(self.grid.shape[1], size, p=self.grid[0])
        ]
        return mean + np.sqrt(variance) * rng.standard_normal(size), sigma2


def known(data: Evidence) -> Posterior:
    """A flat prior on f, with σ² known."""
    return _NormalInverseGamma.of(data.average, data.volume, data.s2, np.inf)


def vague(data: Evidence) -> Posterior:
    """The prior 1/σ²."""
    dof = max(data.ratios - 1, 3)
    rule = "3s²" if data.ratios <= 3 else ""
    return _NormalInverseGamma.of(data.average, data.volume, data.s2 * dof / (dof - 2), dof, rule)


def _is_starved(data: Evidence, dof: float) -> bool:
    return data.ratios + dof <= 2 or (data.ratios <= 2 and dof < 1)


@dataclass(frozen=True)
class _Prior:
    def by_step(self, triangle: Triangle) -> Array:
        """The hyperparameters, a row for each step."""
        return np.transpose(
            [
                hyperparameter(field.name, getattr(self, field.name), triangle, low, above=above)
                for field, low, above in zip(
                    fields(self), (-np.inf, 0, 0, 0), (True, True, False, True), strict=True
                )
            ]
        )


@dataclass(frozen=True)
class ConjugatePrior(_Prior):
    """σ² ~ inverse gamma(dof/2, scale/2), and f | σ² ~ normal(mean, σ²/weight).

    Each parameter is one number, or one for each step.

    Parameters
    ----------
    mean : float, list or mapping
        μ, the prior factor.
    weight : float, list or mapping
        η, in currency: the volume of claims that the prior factor is worth.
    dof : float, list or mapping
        ν, the number of link ratios that the prior variance is worth.
    scale : float, list or mapping
        σ₀², in currency: about `dof` times the prior guess at σ².
    """

    mean: Numbers
    weight: Numbers
    dof: Numbers
    scale: Numbers

    @staticmethod
    def update(data: Evidence, mu: float, eta: float, nu: float, scale: float) -> Posterior:
        """Return one step's posterior."""
        volume = data.volume + eta
        factor = (data.volume * data.average + eta * mu) / volume
        if _is_starved(data, nu):
            return _NormalInverseGamma.of(factor, volume, 2 * data.s2, 4, "2s²")
        squares = scale + data.squares + eta * data.volume * (data.average - mu) ** 2 / volume
        dof = data.ratios + nu
        return _NormalInverseGamma.of(factor, volume, squares / (dof - 2), dof)


@dataclass(frozen=True)
class IndependentPrior(_Prior):
    """σ² ~ inverse gamma(dof/2, scale/2) and, independently, f ~ normal(mean, sd²).

    Each parameter is one number, or one for each step.

    Parameters
    ----------
    mean, sd : float, list or mapping
        The prior factor and its standard deviation.
    dof, scale : float, list or mapping
        As for `ConjugatePrior`.
    """

    mean: Numbers
    sd: Numbers
    dof: Numbers
    scale: Numbers

    @staticmethod
    def update(data: Evidence, mu: float, tau: float, nu: float, scale: float) -> Posterior:
        """Return one step's posterior."""
        if _is_starved(data, nu):
            z = tau**2 * data.volume / (tau**2 * data.volume + 2 * data.s2)
            return _NormalInverseGamma.of(
                mu + z * (data.average - mu), data.volume / z, 2 * data.s2, 4, "2s²"
            )
        dof, squares = data.ratios + nu, scale + data.squares
        # With f integrated out, on a grid of log σ² that is finest near the data's own estimate.
        x = np.linspace(-1, 1, 4001)
        reach, width = 60.0, 0.5 / np.sqrt(dof)
        stretch = np.arcsinh(reach / width)
        u = np.log(squares / dof) + width * np.sinh(stretch * x)
        sigma2, spacing = np.exp(u), width * stretch * np.cosh(stretch * x) * (x[1] - x[0])
        spread = tau**2 + sigma2 / data.volume
        log_density = (
            -((dof - 1) * u + squares / sigma2 + np.log(spread) + (data.average - mu) ** 2 / spread)
            / 2
        )
        density = np.exp(log_density - log_density.max())
        density /= density @ spacing

        def moment(k: int) -> float:
            """E[σ^2k], with the power-law tail beyond the grid added exactly."""
            beyond = density[-1] * sigma2[-1] ** k * (1 / (dof / 2 - k) - spacing[-1] / 2)
            return float((density * spacing) @ sigma2**k + beyond)

        z = tau**2 / spread
        mean, variance, p = (
            mu + z * (data.average - mu),
            z * sigma2 / data.volume,
            density * spacing,
        )
        sd = np.sqrt(max(moment(2) - moment(1) ** 2, 0)) if dof > 4 else np.nan
        factor = p @ mean
        grid = np.array([p, sigma2, mean, variance])
        return _OnGrid(factor, p @ (variance + (mean - factor) ** 2), moment(1), sd, "", grid)
