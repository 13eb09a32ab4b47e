"""Late large claims, which a triangle may never have shown.

A small book's late steps are mostly empty. That says little about them, yet it brings their σ to
almost nothing. So each future cell has a small chance of a claim of exponential size, at any age.
Its scale is the triangle's own ratio of variance to mean, which is the size-weighted average
claim if amounts are sums of claims: tiny for a large book, and much of an origin for a thin one.
"""

from __future__ import annotations

import numpy as np

from ...triangle.types import Array
from .experience import Experience
from .forecast import Forecast
from .priors import CLAIM_RATE, CLAIM_SIZE, CLAIM_YEARS


class LargeClaims:
    """The large claims of one triangle's future. They come as shares of their origins' levels."""

    def __init__(self, forecast: Forecast) -> None:
        data = forecast.equation.data
        typical = max(_ratio_in_steps(data, forecast.sigma), _size_from_zeros(data))
        self.size = CLAIM_SIZE * typical  # the mean, in currency
        years = min(data.years, CLAIM_YEARS / forecast.equation.steps)
        volume = data.level / data.level[data.level > 0].mean() * data.triangle.origin_months / 12
        self._rate = CLAIM_RATE * years * volume
        self._size = self.size / np.where(data.level > 0, data.level, np.inf)
        # By origin, for any one step. Their number is Poisson.
        self.mean = (self._rate * self._size)[:, None]
        self._sd = (np.sqrt(2 * self._rate) * self._size)[:, None]
        self.expected = float(data.level @ (self.mean * data.future).sum(axis=1))

    def add(
        self, noise: Array, rows: Array | slice, rng: np.random.Generator, steady: bool
    ) -> None:
        """Add one step's claims, less their mean, to `noise` (rows, draws).

        If `steady` they are normal with the same variance, which few draws are enough to measure.
        """
        if steady:
            noise += self._sd[rows] * rng.standard_normal(noise.shape)
            return
        size = noise.shape[1]
        hit = np.repeat(np.arange(len(noise)), rng.poisson(self._rate[rows] * size))
        claims = rng.exponential(self._size[rows][hit])
        np.add.at(noise, (hit, rng.integers(size, size=len(hit))), claims)
        noise -= self.mean[rows]


def _ratio_in_steps(data: Experience, sigma: Array) -> float:
    """The steps' variance over their size, leaving out what the model's other terms explain."""
    level = data.level[:, None]
    scatter = (level * (data.change - data.average(data.change))) ** 2
    noise = level**2 * (sigma**2).mean(axis=0) / data.weight[:, None]
    size = np.abs(level * data.change)[data.used].sum()
    return float(min(scatter[data.used].sum(), noise[data.used].sum()) / size) if size else 0.0


def _size_from_zeros(data: Experience) -> float:
    """The average claim at the first age, where some origins have none: all a thin book may show.

    A Poisson number of claims with mean λ is zero with probability exp(−λ).
    """
    first = np.abs(data.triangle.values[data.used[:, 0], 0])
    if first.all() or not first.any():
        return 0.0
    return float(first.mean() / -np.log((first == 0).mean()))
