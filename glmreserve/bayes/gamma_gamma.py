"""The gamma-gamma Bayesian chain ladder (Wüthrich and Merz).

Given Θ, C[i,j+1] is gamma with shape C[i,j]/σ² and rate Θ/σ², and Θ is gamma with shape γ and rate
f₀(γ − 1). The factor 1/Θ then has posterior mean and variance

    z·f + (1 − z)·f₀, with credibility z = S / (S + σ²(γ − 1))        mean² / (γ + S/σ² − 2)

σ² is taken as known, at s²/f². As γ → 1, the default, the mean is the chain ladder's.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..classical.recursion import Steps
from ..classical.selection import Development, LinkModel
from ..classical.typed import BY_STEP_OR_LABEL
from ..errors import ReserveError
from ..triangle.links import effective_volume, sigma_squared
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers
from .shared import EXACT, PosteriorFit, hyperparameter, refuse_negative


@dataclass(frozen=True, repr=False)
class GammaGamma(LinkModel[PosteriorFit]):
    """The gamma-gamma Bayesian chain ladder: a credibility mix of prior and observed factors.

    Parameters
    ----------
    shape : float, list or mapping
        The prior's shape γ, at least 1. A prior factor has a coefficient of variation of
        1/√(γ − 2), and at 1 it has no weight.
    prior_factors : list or mapping, optional
        The prior mean of each factor. A step without one has no prior weight.
    last, drop_high, drop_low, exclude
        As for `ChainLadder`.
    """

    shape: Numbers = field(default=1, metadata=BY_STEP_OR_LABEL)
    prior_factors: Numbers | None = field(default=None, metadata=BY_STEP_OR_LABEL)

    name = "gamma-gamma"

    def _fit(self, triangle: Triangle) -> PosteriorFit:
        links = self._links(triangle)
        refuse_negative(links, self.name)
        prior = hyperparameter("prior_factors", self.prior_factors, triangle, 0, optional=True)
        gamma = hyperparameter("shape", self.shape, triangle, 1, above=False)
        if np.isfinite(prior).any() != (gamma > 1).any():
            raise ReserveError(
                "prior_factors and a shape above 1 go together: the shape is their weight. Give "
                "both or neither. A shape of 102 means a coefficient of variation of 10%."
            )
        gamma = np.where(np.isnan(prior), 1.0, gamma)
        s2, notes = sigma_squared(links)
        sigma2 = np.where(links.factors > 0, s2 / links.factors**2, 0.0)
        evidence = np.where(links.count > 0, links.volume / sigma2, 0.0)  # infinite if σ² is zero
        credibility = np.where(gamma > 1, 1 / (1 + (gamma - 1) / evidence), 1.0)
        factor = np.where(gamma > 1, prior + credibility * (links.factors - prior), links.factors)
        development = Development(links, factor, gamma > 1)
        notes += development.check()
        shape = gamma + np.where(gamma > 1, evidence, effective_volume(links) / sigma2)
        needed = (triangle.grid.future[:, 1:] & (triangle.latest != 0)[:, None]).any(axis=0)
        if (wild := needed & (shape <= 2)).any():
            raise ReserveError(
                f"The factor of step {links.name_steps(wild)} has no finite posterior variance: "
                "its link ratios vary too much. Give it a prior factor and a shape above 2, or use "
                "mack."
            )
        shape = np.where(shape <= 2, np.inf, shape)
        variance = factor**2 / (shape - 2)
        steps = _GammaSteps(factor, variance, sigma2 * (factor**2 + variance), 1, shape, sigma2)
        columns = {"prior_factor": prior, "chain_ladder": links.factors, "credibility": credibility}
        return PosteriorFit(self, development, steps, "bayes", EXACT, notes, **columns)


@dataclass(frozen=True)
class _GammaSteps(Steps):
    shape: Array
    known_sigma2: Array

    def draw_parameters(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        shape = np.minimum(self.shape, 1e40)[:, None]  # a certain factor
        factors = self.factor[:, None] * (
            (shape - 1) / rng.standard_gamma(shape, (len(shape), size))
        )
        return factors, self.known_sigma2[:, None] * factors**2
