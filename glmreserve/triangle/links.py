"""Link ratios and the factors that average them: the arithmetic under every chain-ladder model.

For the step from age j to j+1, with weights w = C[i,j]^alpha over the selected origins,

    f = Σ w·(C[i,j+1]/C[i,j]) / Σ w        σ² = Σ w·(C[i,j+1]/C[i,j] − f)² / (K − 1)

so alpha is 1 for the volume-weighted average, 0 for the simple one and 2 for the regression.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ReserveError, listed
from .triangle import Triangle
from .types import Array


def net_sum(terms: Array, size: Array) -> Array:
    """Sum down columns; a sum that is only rounding error of amounts of `size` is exactly zero."""
    total = terms.sum(axis=0)
    return np.where(np.abs(total) <= 1e-13 * np.abs(size).sum(axis=0), 0.0, total)


@dataclass(frozen=True)
class Links:
    """The selected link ratios of a triangle. Grids are (origins, steps), the rest (steps,)."""

    triangle: Triangle
    used: Array  # the mask: which link ratios count
    before: Array  # C[i,j], zero outside the mask
    after: Array  # C[i,j+1], zero outside the mask
    alpha: float
    volume: Array  # S = Σ w
    factors: Array  # 1 where there is no estimate
    undefined: Array  # steps whose factor the data cannot give: no ratio, or growth from zero

    @classmethod
    def of(cls, triangle: Triangle, used: Array | None = None, alpha: float = 1) -> Links:
        """Average the link ratios in the mask `used`: by default, all that exist."""
        mask = available(triangle) if used is None else used
        before = np.where(mask, triangle.values[:, :-1], 0.0)
        after = np.where(mask, triangle.values[:, 1:], 0.0)
        # No ratio is formed, so that a step from 0 to x counts in the volume-weighted factor.
        lever = np.where(before != 0, before, 1.0) ** (alpha - 1) * ((before != 0) | (alpha == 1))
        volume = net_sum(lever * before, lever * before)
        growth = net_sum(lever * (after - before), lever * after)
        factors = 1 + growth / np.where(volume == 0, np.inf, volume)
        factors[(net_sum(lever * after, lever * before) == 0) & (volume != 0)] = 0.0
        moved = growth != 0 if alpha == 1 else (after != 0).any(axis=0)
        undefined = ~mask.any(axis=0) | ((volume == 0) & moved)
        return cls(triangle, mask, before, after, alpha, volume, factors, undefined)

    @property
    def informative(self) -> Array:
        """The link ratios that count towards a variance: those that do not start from zero."""
        mask: Array = self.before != 0
        return mask

    @property
    def count(self) -> Array:
        """K, the number of informative link ratios in each step."""
        count: Array = self.informative.sum(axis=0)
        return count

    @property
    def ratios(self) -> Array:
        """The informative link ratios; NaN elsewhere."""
        ratios: Array = self.after / np.where(self.informative, self.before, np.nan)
        return ratios

    @property
    def deviations(self) -> Array:
        """√w·(ratio − f) for the informative link ratios; zero elsewhere."""
        gap = np.nan_to_num(self.ratios - self.factors)
        gap[np.abs(gap) < 1e-13] = 0.0  # a constant ratio has no variance, whatever the unit
        deviations: Array = gap * np.abs(self.before) ** (self.alpha / 2)
        return deviations

    @property
    def squares(self) -> Array:
        """SS, the weighted sum of squares of each step."""
        squares: Array = (self.deviations**2).sum(axis=0)
        return squares

    def name_steps(self, mask: Any) -> str:
        """Name steps for a message."""
        return listed(np.array(step_labels(self.triangle))[mask])

    def check(self, factors: Array, given: Array | None = None, every: bool = False) -> list[str]:
        """Refuse a projection that needs a factor the data lack, and return any warnings.

        Steps in the mask `given` have their factor from elsewhere. A step is needed when an origin
        takes it with an amount or, if `every`, when any origin takes it.
        """
        estimated = np.ones(len(factors), bool) if given is None else ~given
        takes = self.triangle.grid.future[:, 1:]
        needed = (takes & (every | (project(self.triangle, factors)[:, :-1] != 0))).any(axis=0)
        if (lacking := needed & estimated & self.undefined).any():
            raise ReserveError(
                f"There is no development factor for step {self.name_steps(lacking)}: no link "
                "ratio is left there, or the amounts it starts from add up to zero. Type one in "
                "with the chain-ladder or mack model (--factors), or use a longer grain."
            )
        notes = []
        if (idle := needed & estimated & (self.volume == 0)).any():
            notes.append(
                f"Step {self.name_steps(idle)} has only zero amounts to learn from, so its factor "
                "is taken as 1."
            )
        if not every and (stuck := (self.triangle.latest == 0) & takes.any(axis=1)).any():
            notes.append(
                f"Origin {self.triangle.grid.name_origins(stuck)} stands at zero, so development "
                "factors give it no reserve. If claims are expected, use an exposure method (bf)."
            )
        return notes


def available(triangle: Triangle) -> Array:
    """The mask of link ratios whose two cells are both known."""
    mask: Array = np.isfinite(triangle.increments[:, 1:])
    return mask


def step_labels(triangle: Triangle) -> list[str]:
    """Label each step by its two ages."""
    return [f"{a}-{b}" for a, b in zip(triangle.ages, triangle.ages[1:], strict=False)]


def project(triangle: Triangle, factors: Array) -> Array:
    """Carry each origin on from its latest amount, which also fills the cells before it.

    Factors beyond the last step make a tail. Trailing axes of `factors`, such as replicates, are
    kept. The differences along axis 1 are the future increments.
    """
    spare = (slice(None), slice(None), *[None] * (factors.ndim - 1))
    steps = np.concatenate([np.ones_like(factors, shape=(1, *factors.shape[1:])), factors])
    growth = np.where(triangle.grid.widened(len(steps)).future[spare], steps, 1.0).cumprod(axis=1)
    path: Array = triangle.latest[:, None][spare] * growth
    return path


def increments(path: Array) -> Array:
    """Turn projected cumulative amounts into future increments."""
    return np.diff(path, axis=1, prepend=path[:, :1])


def fill_variances(variances: Array, rule: str = "mack") -> Array:
    """Estimate the σ² that are NaN, because their steps have fewer than two link ratios.

    Mack's rule takes min(σ⁴₋₁/σ²₋₂, σ²₋₂, σ²₋₁) from the two steps before. The log-linear rule
    extends a line through the logs of the positive ones, and falls back on Mack's without two.
    With no estimate at all, everything stays NaN.
    """
    filled, missing = variances.copy(), np.flatnonzero(np.isnan(variances))
    if len(missing) == len(variances):
        return filled
    positive = np.flatnonzero(variances > 0)
    if rule == "loglinear" and len(positive) > 1:
        line = np.polyfit(positive, np.log(variances[positive]), 1)
        filled[missing] = np.exp(np.polyval(line, missing))
        return filled
    for j in missing:
        if j == 0:
            filled[j] = variances[np.isfinite(variances)][0]
        elif j == 1:
            filled[j] = filled[0]
        else:
            older, last = filled[j - 2], filled[j - 1]
            filled[j] = min(last**2 / older, older, last) if older > 0 else 0.0
    return filled


def sigma_squared(links: Links, rule: str | float = "mack") -> tuple[Array, list[str]]:
    """Estimate each step's σ², by `rule` where it has under two ratios. NaN if none has two."""
    own = links.squares / np.where(links.count > 1, links.count - 1, np.nan)
    filled = fill_variances(own, rule) if isinstance(rule, str) else np.nan_to_num(own, nan=rule**2)
    notes = []
    if (from_zero := links.used & ~links.informative & (links.after != 0)).any():
        cells = links.triangle.grid.name_cells(np.pad(from_zero, ((0, 0), (1, 0))))
        where = (
            "count in the factor, but not in" if links.alpha == 1 else "are not in the factor or"
        )
        notes.append(f"The steps from zero into {cells} {where} its variance.")
    if (links.before < 0).any():
        notes.append("Some cumulative amounts are negative; variances use their absolute values.")
    return filled, notes


def effective_volume(links: Links) -> Array:
    """The S in var(f) = σ²/S: Σw, allowing for weights of both signs.

    A step with nothing to average counts as one origin of typical size.
    """
    size = (np.abs(links.before) ** links.alpha * links.informative).sum(axis=0)
    latest = np.abs(links.triangle.latest)
    typical = latest[latest > 0].mean() ** links.alpha if latest.any() else 1.0
    return np.where(links.volume != 0, links.volume**2 / np.where(size > 0, size, 1), typical)
