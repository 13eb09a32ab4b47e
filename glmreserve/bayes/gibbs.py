"""A Gibbs sampler for the ODP model with informative priors, and its convergence checks.

Expected ultimates U have gamma priors. The pattern's shares are gamma variables scaled to add up to
1 (a Dirichlet prior), which keeps U an ultimate: unscaled, the pattern would absorb any prior on
the level of U. Counting amounts in units of φ, the two blocks are

    U | pattern ~ Gamma(shape + latest, rate + q), and the future cells given both ~ Poisson
    1/factor | past and future cells ~ Beta, for each step

All chains advance together, on the last axis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..simulation.process import unit_dispersed
from ..triangle.types import Array
from .pattern import Pattern, draw_shares

_KEPT = 500  # draws of each chain, at most


@dataclass(frozen=True)
class Chains:
    """The kept draws: shares developed by age and ultimates by origin, then (draws, chains)."""

    developed: Array
    ultimates: Array


def sample(
    pattern: Pattern, shape: Array, rate: Array, shares: Array, chains: int, sweeps: int
) -> Chains:
    """Run the chains, and keep their second halves. The seed is fixed: a fit is reproducible.

    `shape` and `rate` are those of U's prior, and `shares` the Dirichlet's; zeros are vague.
    """
    rng, triangle, phi = np.random.default_rng(0), pattern.triangle, pattern.phi
    future, latest = triangle.grid.future[:, 1:].T.astype(float), triangle.latest[:, None] / phi
    a, b = (pattern.a + shares.cumsum()[:-1])[:, None], (pattern.b + shares[1:])[:, None]
    developed = draw_shares(rng, a + 1, b, chains)  # scattered starts, none at zero
    kept, thin = [], math.ceil(sweeps / (2 * _KEPT))
    for sweep in range(sweeps):
        size = rng.standard_gamma(shape[:, None] + latest, (len(latest), chains))
        ultimates = size / (
            phi * rate[:, None] + developed[triangle.grid.lengths - 1] + (size == 0)
        )
        if sweep >= sweeps // 2 and not sweep % thin:
            kept.append((developed, phi * ultimates))
        unseen = unit_dispersed(rng, "poisson", np.diff(developed, axis=0) * (future @ ultimates))
        so_far = future @ latest + unseen.cumsum(axis=0) - unseen
        developed = draw_shares(rng, a + so_far, b + unseen, chains)
    return Chains(*(np.stack(draws, axis=1) for draws in zip(*kept, strict=True)))


def convergence(draws: Array) -> tuple[float, float]:
    """Return split R-hat and the effective sample size of draws (draws, chains), as in Stan."""
    n = len(draws) // 2
    halves = np.hstack([draws[:n], draws[-n:]])
    within = halves.var(axis=0, ddof=1).mean()
    if not within:
        return 1.0, float(draws.size)
    pooled = within * (n - 1) / n + halves.mean(axis=0).var(ddof=1)
    spectrum = np.abs(np.fft.rfft(halves - halves.mean(axis=0), 2 * n, axis=0)) ** 2
    autocovariance = np.fft.irfft(spectrum, axis=0)[:n].mean(axis=1) / n
    rho = 1 - (within - autocovariance) / pooled
    pairs = np.minimum.accumulate(rho[: n // 2 * 2].reshape(-1, 2).sum(axis=1))  # Geyer's rule
    time = max(2 * pairs[pairs > 0].sum() - 1, 1.0)
    return float(np.sqrt(pooled / within)), float(halves.size / time)
