"""Link ratios and the factors that average them: the arithmetic under every chain-ladder model.

For the step from age j to j+1, with weights w = C[i,j]^alpha over the selected origins,

    f = Σ w·(C[i,j+1]/C[i,j]) / Σ w        σ² = Σ w·(C[i,j+1]/C[i,j] − f)² / (K − 1)

so alpha is 1 for the volume-weighted average, 0 for the simple one and 2 for the regression.

The same code serves a stack of triangles of one shape, which lie along a leading axis. So origins
and steps are counted from the last axis, and no sum runs across triangles.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import listed
from .findings import Finding, said
from .triangle import Triangle
from .types import Array

ORIGINS = -2  # the axis of origins in a grid


def net_sum(terms: Array, size: Array, axis: int = 0) -> Array:
    """Sum along an axis; a sum that is only rounding error of amounts of `size` is exactly zero."""
    total = terms.sum(axis=axis)
    return np.where(np.abs(total) <= 1e-13 * np.abs(size).sum(axis=axis), 0.0, total)


@dataclass(frozen=True)
class Links:
    """The selected link ratios of a triangle. Grids are (origins, steps), the rest (steps,)."""

    triangle: Triangle
    latest: Array  # by origin
    used: Array  # the mask: which link ratios count
    before: Array  # C[i,j], zero outside the mask
    after: Array  # C[i,j+1], zero outside the mask
    alpha: float
    volume: Array  # S = Σ w
    factors: Array  # 1 where there is no estimate
    undefined: Array  # steps whose factor the data cannot give: no ratio, or growth from zero
    trimmed_from: Links | None = None

    @classmethod
    def of(
        cls,
        triangle: Triangle,
        used: Array | None = None,
        alpha: float = 1,
        stack: Array | None = None,
    ) -> Links:
        """Average the link ratios in the mask `used`: by default, all that exist.

        A `stack` (triangles, origins, ages) takes the place of the triangle's own amounts, and has
        the same known cells.
        """
        values = triangle.values if stack is None else stack
        latest = values[..., np.arange(len(triangle.origins)), triangle.grid.lengths - 1]
        mask = available(triangle) if used is None else used
        before = np.where(mask, values[..., :-1], 0.0)
        after = np.where(mask, values[..., 1:], 0.0)
        # No ratio is formed, so that a step from 0 to x counts in the volume-weighted factor.
        lever: Array | float = 1.0
        if alpha != 1:
            lever = np.where(before != 0, before, 1.0) ** (alpha - 1) * (before != 0)
        weights, grown = lever * before, lever * after
        volume = net_sum(weights, weights, ORIGINS)
        growth = net_sum(lever * (after - before), grown, ORIGINS)
        factors = 1 + growth / np.where(volume == 0, np.inf, volume)
        factors[(net_sum(grown, weights, ORIGINS) == 0) & (volume != 0)] = 0.0
        moved = growth != 0 if alpha == 1 else (after != 0).any(axis=ORIGINS)
        undefined = ~mask.any(axis=ORIGINS) | ((volume == 0) & moved)
        return cls(triangle, latest, mask, before, after, alpha, volume, factors, undefined)

    def trimmed(self, dropped: Array) -> Links:
        """Average without the ratios `dropped` for being high or low. They still count in σ."""
        kept = Links.of(self.triangle, self.used & ~dropped, self.alpha)
        return replace(kept, trimmed_from=self)

    @property
    def untrimmed(self) -> Links:
        """The link ratios that a variance comes from: these, and any dropped for their size.

        Dropping extremes makes an average steadier, but does nothing to steady the future.
        """
        return self.trimmed_from or self

    @cached_property
    def informative(self) -> Array:
        """The link ratios that count towards a variance: those that do not start from zero."""
        mask: Array = self.before != 0
        return mask

    @cached_property
    def count(self) -> Array:
        """K, the number of informative link ratios in each step."""
        count: Array = self.informative.sum(axis=ORIGINS)
        return count

    @property
    def ratios(self) -> Array:
        """The informative link ratios; NaN elsewhere."""
        ratios: Array = self.after / np.where(self.informative, self.before, np.nan)
        return ratios

    @property
    def deviations(self) -> Array:
        """√w·(ratio − f) for the informative link ratios; zero elsewhere."""
        gap = self.ratios - self.factors[..., None, :]
        gap = np.where(np.abs(gap) >= 1e-13, gap, 0.0)  # a constant ratio has no variance
        deviations: Array = gap * np.abs(self.before) ** (self.alpha / 2)
        return deviations

    @property
    def squares(self) -> Array:
        """SS, the weighted sum of squares of each step."""
        squares: Array = (self.deviations**2).sum(axis=ORIGINS)
        return squares

    def name_steps(self, mask: Any) -> str:
        """Name steps for a message."""
        ages = self.triangle.ages
        return listed(f"{ages[j]}-{ages[j + 1]}" for j in np.arange(len(ages) - 1)[mask])

    def check(self, factors: Array, given: Array | None = None, every: bool = False) -> list[str]:
        """Refuse a projection that needs a factor the data lack, and return any warnings.

        Steps in the mask `given` have their factor from elsewhere. A step is needed when an origin
        takes it with an amount or, if `every`, when any origin takes it.
        """
        return said(self.findings(factors, given, every))

    def findings(
        self, factors: Array, given: Array | None = None, every: bool = False
    ) -> list[Finding]:
        """What `check` has to say, as masks."""
        grid = self.triangle.grid
        takes = grid.future[:, 1:]
        has_amount = project(self.triangle, factors, self.latest)[..., :-1] != 0
        needed = (takes & (every | has_amount)).any(axis=ORIGINS)
        if given is not None:
            needed &= ~given
        return [
            Finding(
                needed & self.undefined,
                "There is no development factor for step {}: no link ratio is left there, or the "
                "amounts it starts from add up to zero. Type one in with the chain-ladder or mack "
                "model (--factors), or use a longer grain.",
                self.name_steps,
                refuses=True,
            ),
            Finding(
                needed & (self.volume == 0),
                "Step {} has only zero amounts to learn from, so its factor is taken as 1.",
                self.name_steps,
            ),
            Finding(
                (self.latest == 0) & takes.any(axis=1) & (not every),
                "Origin {} stands at zero, so development factors give it no reserve. If claims "
                "are expected, use an exposure method (bf).",
                grid.name_origins,
            ),
        ]


def available(triangle: Triangle) -> Array:
    """The mask of link ratios whose two cells are both known."""
    mask: Array = np.isfinite(triangle.increments[:, 1:])
    return mask


def step_labels(triangle: Triangle) -> list[str]:
    """Label each step by its two ages."""
    return [f"{a}-{b}" for a, b in zip(triangle.ages, triangle.ages[1:], strict=False)]


def project(triangle: Triangle, factors: Array, latest: Array | None = None) -> Array:
    """Carry each origin on from its latest amount, which also fills the cells before it.

    Factors beyond the last step make a tail. Trailing axes of `factors`, such as replicates, are
    kept. A stack gives its own `latest` amounts, and has its axis first in both.
    """
    latest = triangle.latest if latest is None else latest
    axis = latest.ndim - 1  # that of the steps in `factors`, and of the origins in the result
    spare = (None,) * (factors.ndim - latest.ndim)
    steps = np.insert(factors, 0, 1.0, axis)
    future = triangle.grid.widened(steps.shape[axis]).future[..., *spare]
    growth = np.where(future, np.expand_dims(steps, axis), 1.0).cumprod(axis=axis + 1)
    path: Array = latest[..., None, *spare] * growth
    return path


def increments(path: Array, axis: int = 1) -> Array:
    """Turn projected cumulative amounts into future increments."""
    return np.diff(path, axis=axis, prepend=path.take([0], axis))


def fill_variances(variances: Array, rule: str = "mack") -> Array:
    """Estimate the σ² that are NaN, because their steps have fewer than two link ratios.

    Mack's rule takes min(σ⁴₋₁/σ²₋₂, σ²₋₂, σ²₋₁) from the two steps before. The log-linear rule
    extends a line through the logs of the positive ones, and falls back on Mack's without two.
    With no estimate at all, everything stays NaN.
    """
    if not variances.size:
        return variances
    filled = variances.reshape(-1, variances.shape[-1]).copy()  # a row for each triangle
    if rule == "loglinear":
        for row in filled:
            positive, missing = np.flatnonzero(row > 0), np.flatnonzero(np.isnan(row))
            if len(positive) > 1:
                line = np.polyfit(positive, np.log(row[positive]), 1)
                row[missing] = np.exp(np.polyval(line, missing))
    for j in np.flatnonzero(np.isnan(filled).any(axis=0)):
        if j == 0:
            guess = filled[np.arange(len(filled)), np.isfinite(filled).argmax(axis=1)]
        elif j == 1:
            guess = filled[:, 0]
        else:
            older, last = filled[:, j - 2], filled[:, j - 1]
            guess = np.min([last**2 / np.where(older > 0, older, np.inf), older, last], axis=0)
        filled[:, j] = np.where(np.isnan(filled[:, j]), guess, filled[:, j])
    return filled.reshape(variances.shape)


def step_variances(links: Links, rule: str | float = "mack") -> Array:
    """Estimate each step's σ², by `rule` where it has under two ratios. NaN if none has two."""
    links = links.untrimmed
    own = links.squares / np.where(links.count > 1, links.count - 1, np.nan)
    return fill_variances(own, rule) if isinstance(rule, str) else np.nan_to_num(own, nan=rule**2)


def variance_findings(links: Links) -> list[Finding]:
    """What should be known about the data behind `step_variances`."""
    origins, ages = links.triangle.origins, links.triangle.ages

    def name_ends(mask: Array) -> str:
        cells = zip(*(index.tolist() for index in mask.nonzero()), strict=True)
        return listed(f"origin {origins[i]} age {ages[j + 1]}" for i, j in cells)

    where = "count in the factor, but not in" if links.alpha == 1 else "are not in the factor or"
    return [
        Finding(
            ~links.informative & (links.after != 0),
            f"The steps from zero into {{}} {where} its variance.",
            name_ends,
        ),
        Finding(
            links.untrimmed.before < 0,
            "Some cumulative amounts are negative; variances use their absolute values.",
        ),
    ]


def sigma_squared(links: Links, rule: str | float = "mack") -> tuple[Array, list[str]]:
    """Return one triangle's `step_variances`, with their warnings."""
    return step_variances(links, rule), said(variance_findings(links))


def effective_volume(links: Links) -> Array:
    """The S in var(f) = σ²/S: Σw, allowing for weights of both signs.

    A step with nothing to average counts as one origin of typical size.
    """
    size = (np.abs(links.before) ** links.alpha * links.informative).sum(axis=ORIGINS)
    total = np.abs(links.latest).sum(axis=-1, keepdims=True)
    active = np.count_nonzero(links.latest, axis=-1, keepdims=True)
    typical = np.where(active > 0, total / np.maximum(active, 1), 1.0) ** links.alpha
    return np.where(links.volume != 0, links.volume**2 / np.where(size > 0, size, 1), typical)


def factor_variances(links: Links, sigma2: Array) -> Array:
    """Each factor's mean squared error: σ²/S, and the square of any shift that trimming makes."""
    whole = links.untrimmed
    variances: Array = sigma2 / effective_volume(whole) + (links.factors - whole.factors) ** 2
    return variances
