"""Part years: reserve the newest origin only for the claims that have occurred.

Every model projects whole origin periods. Let the newest have run a share s of its period, with a
reserve R, and let E be what the model expects it to have reached by now: for a chain ladder, its
latest amount. If claims occur evenly, the part still to occur is (1 − s)·(E + R), so

    earned reserve = R − (1 − s)·(E + R)

An outcome's distance from R, and so the prediction error, is scaled by s.

The earned part is older than the period as a whole, and is paid sooner. A period's increments are
sums of one pattern of delays, started in each of its months. That pattern is recovered by
non-negative least squares, and summed over the months that have run.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..simulation.engine import Draws
from ..triangle.format import amount
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .variances import Variances, newest_with_total

_MOST_DELAYS = 240  # beyond these, the earned part and the whole period develop alike


@dataclass(frozen=True)
class EarnedPart:
    """The step from a whole period's reserve to the earned one, for the newest origin."""

    share: float
    unearned: float  # of the expected reserve
    whole: float  # the expected reserve
    timing: Array  # the earned reserve's shares, by development period

    @classmethod
    def of(cls, triangle: Triangle, expected: Array, so_far: float) -> EarnedPart:
        """Work it out from the newest origin's `expected` increments, and its E."""
        share, whole = triangle.grid.run_share, float(expected.sum())
        unearned = (1 - share) * (so_far + whole)
        return cls(share, unearned, whole, _timing(triangle, expected, so_far))

    def reserves(self, whole: Array) -> Array:
        """Turn reserves (origins, ...) into earned ones."""
        earned = np.array(whole)
        earned[-1] = self.whole - self.unearned + self.share * (whole[-1] - self.whole)
        return earned

    def cells(self, whole: Array) -> Array:
        """Turn future increments (origins, width, ...) into earned ones."""
        earned = np.array(whole)
        earned[-1] = np.multiply.outer(self.timing, self.reserves(whole.sum(axis=1))[-1])
        return earned

    def variances(self, whole: Variances) -> Variances:
        """Scale the newest origin's part in the variances."""

        def scaled(variances: Array, with_total: float | None) -> Array:
            own, lost = variances[-2], 1 - self.share
            covariance = newest_with_total(variances) if with_total is None else with_total
            total = variances[-1] - 2 * lost * covariance + lost**2 * own
            return np.append(variances[:-2], [self.share**2 * own, total])

        return Variances(scaled(whole.process, None), scaled(whole.parameter, whole.newest))

    def draws(self, whole: Draws, rng: np.random.Generator) -> Draws:
        """Turn a block of draws into earned ones."""
        return replace(
            whole,
            reserves=self.reserves(whole.reserves),
            cells=None if whole.cells is None else self.cells(whole.cells),
            means=None if whole.means is None else self.reserves(whole.means),
        )


def unearned_warning(triangle: Triangle, reserve: float, so_far: float) -> str:
    """Say how much of the newest origin's `reserve` is for claims that are yet to occur."""
    share, months = triangle.grid.run_share, triangle.origin_months
    text = (
        f"Origin {triangle.origins[-1]} has run {share * months:.0f} of its {months} months, but "
        f"is projected for all of them: {amount((1 - share) * (so_far + reserve))} of its reserve "
        "is unearned, for claims that are yet to occur."
    )
    if not math.isclose(so_far, triangle.latest[-1], rel_tol=1e-6):
        text += " If its exposure is only what is earned so far, the figure mixes the two bases."
    return f"{text} To reserve what has occurred, pass --earned (triangle.earned() in Python)."


def _timing(triangle: Triangle, expected: Array, so_far: float) -> Array:
    from scipy.optimize import nnls

    grid, past = triangle.grid, int(triangle.grid.lengths[-1])
    run = round(grid.run_share * grid.origin_months)
    unit = math.gcd(grid.first_age, grid.dev_months)
    ends = grid.age_months[grid.age_months <= _MOST_DELAYS * unit] // unit
    seen = np.abs(np.nan_to_num(triangle.increments[-1, :past]))
    seen = seen if seen.any() else np.ones(past)
    whole = np.array(expected) * np.sign(so_far + expected.sum())
    whole[:past] = abs(so_far) * seen / seen.sum()

    def spread(months: int) -> Array:
        """Each period's increment from a unit at each delay, if claims occur for `months`."""
        arrived = np.clip(ends[:, None] - np.arange(ends[-1]), 0, months // unit)
        increments: Array = np.diff(arrived, axis=0, prepend=0)
        return increments

    # A slight preference for a smooth pattern settles what long periods leave open.
    smooth = 1e-4 * np.diff(np.eye(ends[-1]), axis=0)
    system = np.vstack([spread(grid.origin_months), smooth])
    target = np.append(whole[: len(ends)], np.zeros(len(smooth))) / (np.abs(whole).max() or 1.0)
    delays = nnls(system, target, maxiter=100 * len(target))[0] * np.abs(whole).max()
    earned = grid.run_share * np.maximum(whole, 0)
    earned[: len(ends)] = spread(run) @ delays
    earned[:past] = 0.0
    if earned.sum() <= 1e-9 * np.abs(whole).sum():
        earned[past] = 1.0
    timing: Array = earned / earned.sum()
    return timing
