"""Pearson residuals, the dispersion they estimate, and the pools that the bootstrap draws from.

For each group of development periods, φ = Σr² / Σ(1 − h). With one group the divisor is the number
of cells less the number of parameters. The groups do not change the fitted values.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..errors import ReserveError, as_list, listed
from ..triangle.periods import plain_label
from ..triangle.types import Array, Label
from .estimate import Estimate


class Dispersion:
    """The dispersion of a fit. `starts` are the ages at which a new group begins."""

    def __init__(self, estimate: Estimate, power: float, starts: Sequence[Label]) -> None:
        triangle = estimate.triangle
        labels = {plain_label(age) for age in as_list(starts)}
        if strangers := labels - set(triangle.ages):
            raise ReserveError(
                f"dispersion_groups names age {listed(sorted(map(str, strangers)))}, but the ages "
                f"are {listed(triangle.ages, 12)}. Give the ages at which a new group starts."
            )
        opens = np.zeros(estimate.future_weights.shape[1], int)
        opens[1 : len(triangle.ages)] = [age in labels for age in triangle.ages[1:]]
        self.group = opens.cumsum()
        self._member = np.where(estimate.informative, self.group[estimate.cells[1]], -1)

        self.spread = np.sqrt(np.abs(estimate.fitted) ** power / estimate.weights)
        self.slack = np.where(estimate.informative, 1 - estimate.leverage, 0.0)
        self.slack[self.slack < 1e-8] = 0.0  # a cell with its own parameter is fitted exactly
        gap = estimate.observed - estimate.fitted
        real = (self.slack > 0) & (np.abs(gap) > 1e-11 * np.abs(estimate.observed))
        self.pearson = np.divide(gap, self.spread, out=np.zeros_like(gap), where=real)

        members = self._member == np.arange(self.group[-1] + 1)[:, None]
        self.freedom = members @ self.slack
        self.is_estimated = bool(self.freedom.all())
        if not self.is_estimated and len(members) > 1:
            raise ReserveError(
                "The dispersion group with age "
                f"{triangle.grid.name_ages((self.freedom == 0)[self.group][: len(triangle.ages)])} "
                "has no residuals to estimate from. Start the last group earlier, or use fewer "
                "groups."
            )
        phi = members @ self.pearson**2 / np.where(self.freedom > 0, self.freedom, 1.0)
        self.by_period: Array = phi[self.group]

    def pools(self, residuals: Array, adjust: str, centre: bool) -> list[Array]:
        """Each group's residuals, scaled up for the variance that fitting took out of them."""
        pools = []
        for group, freedom in enumerate(self.freedom):
            mine = (self._member == group) & ((self.slack > 0) | (adjust != "hat"))
            kept = {"hat": self.slack[mine], "dof": freedom / mine.sum(), "none": 1.0}[adjust]
            pool = residuals[mine] / np.sqrt(kept)
            pools.append(pool - pool.mean() * centre)
        return pools
