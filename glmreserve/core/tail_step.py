"""A tail for any model: one more step of Mack's model, from the last age to ultimate.

With C the amount at the last age, and a tail of factor t, standard error se and sigma σ,

    process ← t²·process + σ²·|C|        parameter ← t²·parameter + se²·C²

A curve is fitted to the factors of the model's completed square. For the default ODP model those
are the chain ladder's, so its tail is the same as Mack's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..simulation.engine import Draws
from ..simulation.process import noisy
from ..triangle.links import Links, available, effective_volume, sigma_squared
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .exclusions import Exclusions, all_named
from .tail import TailFit, TailSetting, fit_tail, tail_errors
from .variances import Variances


@dataclass(frozen=True)
class TailStep:
    """The step from a projection that stops at the last age to one with a tail."""

    tail: TailFit
    latest: Array
    final: Array  # the expected amounts at the last age
    se: float
    sigma: float
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls, setting: TailSetting, triangle: Triangle, expected: Array, exclude: Exclusions
    ) -> TailStep:
        """Work out the tail that follows these `expected` future increments."""
        path = triangle.latest[:, None] + expected.cumsum(axis=1)
        square = np.where(triangle.grid.future, path, triangle.values)
        kept = ~all_named(triangle, exclude)[:, 1:]
        both = np.isfinite(square[:, :-1] + square[:, 1:]) & kept
        before, after = (
            np.where(both, x, 0.0).sum(axis=0) for x in (square[:, :-1], square[:, 1:])
        )
        factors = np.divide(after, before, out=np.ones(len(before)), where=before != 0)
        tail = fit_tail(setting, triangle, factors)
        assert tail is not None
        links = Links.of(triangle, available(triangle) & kept)
        sigma2 = np.nan_to_num(sigma_squared(links)[0])
        se, sigma, notes = tail_errors(tail, factors, sigma2 / effective_volume(links), sigma2)
        return cls(tail, triangle.latest, path[:, -1], se, sigma, (*tail.warnings, *notes))

    def cells(self, cells: Array) -> Array:
        """Add the tail's periods to the expected increments."""
        return np.hstack([cells, np.outer((self.tail.factor - 1) * self.final, self.tail.shares)])

    def variances(self, before: Variances) -> Variances:
        """Take the variances one step further."""
        grown, final, total = self.tail.factor**2, self.final, self.final.sum()
        process = self.sigma**2 * np.append(np.abs(final), np.abs(final).sum())
        parameter = self.se**2 * np.append(final, total) ** 2
        newest = before.newest
        if newest is not None:
            newest = grown * newest + self.se**2 * final[-1] * total
        return Variances(
            grown * before.process + process, grown * before.parameter + parameter, newest
        )

    def draws(self, before: Draws, rng: np.random.Generator) -> Draws:
        """Take a block of draws one step further."""
        latest = self.latest[:, None]
        final = latest + before.reserves
        factors = self.tail.factor + self.se * rng.standard_normal(final.shape[1])
        added = noisy(rng, "gamma", factors * final, self.sigma**2 * np.abs(final)) - final
        cells, means = before.cells, before.means
        if cells is not None:
            cells = np.concatenate([cells, added[:, None] * self.tail.shares[:, None]], axis=1)
        if means is not None:
            means = factors * (latest + means) - latest
        return Draws(before.reserves + added, cells, means, before.counts)
