"""Pearson residuals, the dispersion they estimate, and the pools that the bootstrap draws from.

For each group of development periods, φ = Σr² / Σ(1 − h). With one group the divisor is the number
of cells less the number of parameters. The groups do not change the fitted values.

Where an age's increments nearly cancel, its means are near zero though its cells are not, and its
residuals (y − μ)/√|μ| would grow without limit. So in residuals, the means of an age or an origin
count for at least half of the amount that cancels in it. Data of one sign are never affected.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..errors import ReserveError, as_list, listed
from ..triangle.periods import plain_label
from ..triangle.types import Array, Label
from .estimate import Estimate

_FLOOR = 0.5  # of the increments that oppose their means; it acts where under a fifth is left net
_DWARFED = 20  # times its mean: an increment that the variance function cannot account for


class Dispersion:
    """The dispersion of a fit. `starts` are the ages at which a new group begins.

    `textbook` leaves out the floor under means that nearly cancel.
    """

    def __init__(
        self, estimate: Estimate, power: float, starts: Sequence[Label], textbook: bool = False
    ) -> None:
        self.starts, self.textbook = starts, textbook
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

        size = np.abs(estimate.fitted)
        self.spread = np.sqrt(size**power / estimate.weights)
        added, share = np.zeros((2, len(size))) if textbook or not power else _shortfall(estimate)
        # Cells that cancel exactly keep the residuals that they have when they nearly do.
        exactly = (size == 0) & (added > 0)
        informative = estimate.informative | exactly
        self._member = np.where(informative, self.group[estimate.cells[1]], -1)
        self.slack = np.where(informative, 1 - np.where(exactly, share, estimate.leverage), 0.0)
        self.slack[self.slack < 1e-8] = 0.0  # a cell with its own parameter is fitted exactly
        gap = estimate.observed - estimate.fitted
        real = (self.slack > 0) & (np.abs(gap) > 1e-11 * np.abs(estimate.observed))
        scale = np.sqrt((size + added) ** power / estimate.weights)
        self.pearson = np.divide(gap, scale, out=np.zeros_like(gap), where=real)
        self.warnings = _doubts(estimate, self.pearson, added) if power else []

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
            pools.append(pool - pool.mean() if centre else pool)
        return pools


def _shortfall(estimate: Estimate) -> tuple[Array, Array]:
    """Return what each |mean| lacks of its floor, and the cell's share of its age or origin."""
    rows, columns = estimate.cells
    observed, fitted, size = estimate.observed, estimate.fitted, np.abs(estimate.observed)
    opposing = np.where((observed < 0) != (fitted < 0), size, 0.0)
    # A cell's typical size is its origin's total movement times its age's average movement.
    by_age = np.bincount(columns, size) / np.maximum(np.bincount(columns), 1)
    typical = np.bincount(rows, size)[rows] * by_age[columns]
    added, share = np.zeros((2, len(size)))
    for level in (rows, columns):
        total = partial(np.bincount, level)
        # Only where the formula reproduces a level's total can cancelling take its means to zero.
        unexplained = np.abs(total(estimate.lever * (observed - fitted)))
        is_free = unexplained <= 1e-6 * total(estimate.lever * size)
        lacking = np.where(is_free, _FLOOR * total(opposing) - total(np.abs(fitted)), 0.0)
        part = typical / np.where(typical > 0, total(typical)[level], 1.0)
        amount = part * lacking[level]
        added, share = np.maximum(added, amount), np.where(amount > added, part, share)
    return added, share


def _doubts(estimate: Estimate, pearson: Array, added: Array) -> list[str]:
    """Say where the floor acted, and whether means near zero supply most of φ all the same."""
    name, notes = estimate.name_cells, []
    if (floored := (added > 0) & (pearson != 0)).any():
        notes.append(
            f"Rises and falls nearly cancel in the fitted means at {name(floored)}. Their "
            "residuals are scaled by the amount that cancels, so that they do not swamp the "
            "dispersion. The setting textbook turns this off."
        )
    if (lost := (estimate.fitted == 0) & (estimate.observed != 0) & (added == 0)).any():
        notes.append(
            f"The increments at {name(lost)} cancel to a fitted mean of zero, so they have no "
            "residual and the prediction error leaves them out."
        )
    tiny = _DWARFED * (np.abs(estimate.fitted) + added) < np.abs(estimate.observed)
    if (swamped := (pearson[tiny] ** 2).sum()) > 0.5 * (whole := (pearson**2).sum()):
        notes.append(
            f"The fitted means at {name(tiny & (pearson != 0))} are near zero beside the "
            f"increments. These cells make up {swamped / whole:.0%} of the dispersion, so the "
            "error and range are likely to be overstated. Exclude them, or try another formula."
        )
    return notes
