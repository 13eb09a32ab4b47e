"""The half-normal Bayesian chain ladder (Fauzi and Stevanlim).

Given θ, a step's link ratios are half-normal with mean √θ, and θ is inverse gamma (α, β). The
posterior is inverse gamma with a = α + K/2 and b = β + Σratio²/π, so that

    E[√θ] = √b·Γ(a − ½)/Γ(a)        E[θ] = b/(a − 1)        Var(ratio | θ) = (π/2 − 1)·θ

The paper's prior has α = 45, and the β whose prior factor is √(ΣC[i,j+1]² / ΣC[i,j]²).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..classical.recursion import Steps
from ..classical.selection import Development, LinkModel
from ..classical.typed import BY_STEP_OR_LABEL
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers
from .shared import EXACT, PosteriorFit, hyperparameter, refuse_negative

_WARNING = (
    "The half-normal model gives every link ratio a coefficient of variation of 76%. That pulls "
    "each factor down, whatever the data, and makes the prediction error very large. Use it for "
    "comparison, and not for a reserve or a range."
)


@dataclass(frozen=True, repr=False)
class HalfNormal(LinkModel[PosteriorFit]):
    """The half-normal Bayesian chain ladder.

    Parameters
    ----------
    shape : float, list or mapping
        The prior's shape α, above 1: the larger, the more weight the prior has.
    prior_factors : list or mapping, optional
        The prior mean of each factor, which fixes the prior's scale β. By default the paper's.
    last, drop_high, drop_low, exclude
        As for `ChainLadder`.
    """

    shape: Numbers = field(default=45, metadata=BY_STEP_OR_LABEL)
    prior_factors: Numbers | None = field(default=None, metadata=BY_STEP_OR_LABEL)

    name = "half-normal"

    def _fit(self, triangle: Triangle) -> PosteriorFit:
        links = self._links(triangle)
        refuse_negative(links, self.name)
        alpha = hyperparameter("shape", self.shape, triangle, 1)
        given = hyperparameter("prior_factors", self.prior_factors, triangle, 0, optional=True)
        papers = np.sqrt((links.after**2).sum(axis=0) / (links.before**2).sum(axis=0))
        prior = np.where(np.isnan(given), np.where(links.count > 0, papers, 1.0), given)
        a = alpha + links.count / 2
        b = (prior / _gamma_ratio(alpha)) ** 2 + np.nansum(links.ratios**2, axis=0) / np.pi
        factor, theta = np.sqrt(b) * _gamma_ratio(a), b / (a - 1)
        steps = _HalfNormalSteps(factor, theta - factor**2, (np.pi / 2 - 1) * theta, 2, a, b)
        development = Development(links, factor, ~np.isnan(given))
        notes = [_WARNING, *development.check()]
        return PosteriorFit(
            self, development, steps, "bayes", EXACT, notes, prior_factor=prior, shape=a, scale=b
        )


def _gamma_ratio(shapes: Array) -> Array:
    """Γ(a − ½)/Γ(a), by its series where the logarithms would cancel."""
    exact = [math.exp(math.lgamma(a - 0.5) - math.lgamma(a)) for a in shapes]
    return np.where(
        shapes > 1e4, (1 + 3 / (8 * shapes) + 25 / (128 * shapes**2)) / shapes**0.5, exact
    )


@dataclass(frozen=True)
class _HalfNormalSteps(Steps):
    shape: Array
    scale: Array

    def draw_parameters(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        theta = self.scale[:, None] / rng.standard_gamma(
            self.shape[:, None], (len(self.shape), size)
        )
        return np.sqrt(theta), (np.pi / 2 - 1) * theta

    def draw_next(self, rng: np.random.Generator, mean: Array, variance: Array) -> Array:
        amounts: Array = mean * np.sqrt(np.pi / 2) * np.abs(rng.standard_normal(mean.shape))
        return amounts
