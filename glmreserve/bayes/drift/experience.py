"""Set a triangle out for the drift model: each origin's level, and each cell's place in time."""

from __future__ import annotations

import math

import numpy as np

from ...errors import ReserveError
from ...triangle.links import Links
from ...triangle.triangle import period_exposure
from ...triangle.types import Array
from .priors import FALLING

_MOST_BINS = 16  # of calendar effects, in the past and again in the future
_LONGEST_TREND = 10  # years: over a longer history the trend's prior is narrowed in proportion


class Experience:
    """A triangle in shares of its origins' levels. Grids are (origins, steps).

    A pair of triangles has one set of levels. The first is given the second's amounts as `other`,
    and the second takes the first's levels from `like`.

    Attributes
    ----------
    level : ndarray
        U, each origin's expected amount at the last age; 0 for an origin without business.
    shares, change, latest : ndarray
        The cumulative amounts, their steps and the latest ones, divided by U.
    developed : ndarray
        The share that an average origin has reached at each age.
    weight : ndarray
        Each origin's precision, which grows with its size.
    """

    def __init__(
        self, links: Links, other: Array | None = None, like: Experience | None = None
    ) -> None:
        self.triangle = triangle = links.triangle
        self.warnings: list[str] = []
        self.years = triangle.dev_months / 12  # the length of a step
        moves = np.sign(links.after - links.before)
        falls = (moves < 0).sum() > FALLING * np.count_nonzero(moves)
        looks = "incurred" if falls else "paid"
        self.basis = triangle.basis if triangle.basis in ("paid", "incurred") else looks
        self.developed = _rough_pattern(links)
        self.level: Array
        self.weight: Array
        if like is None:
            amounts = triangle.values if other is None else np.hstack([triangle.values, other])
            self.level, self.weight = self._size_up(np.nanmax(np.abs(amounts), axis=1))
        else:
            self.level, self.weight = like.level, like.weight
        is_active = self.level[:, None] > 0
        self.shares = triangle.values / np.where(is_active, self.level[:, None], 1.0)
        self.change = np.diff(self.shares, axis=1)
        self.latest = self.shares[np.arange(len(self.level)), triangle.grid.lengths - 1]
        self.used = links.used & is_active
        self.future = triangle.grid.future[:, 1:] & is_active
        if self.used.sum() - self.used.any(axis=0).sum() < 1:
            raise ReserveError(
                "No step has two origins to compare, so the drift model cannot estimate a "
                "variance. It takes a larger triangle."
            )
        if (unseen := self.future.any(axis=0) & ~self.used.any(axis=0)).any():
            self.warnings.append(
                f"There is no experience for step {links.name_steps(unseen)}, so development "
                "there is inferred from the steps beside it."
            )
        self._lay_out_time()

    def average(self, cells: Array, mask: Array | None = None) -> Array:
        """Average over each step's cells in a mask, by default the observed ones; 0 without any."""
        mask = self.used if mask is None else mask
        weights = self.weight[:, None] * mask
        total = (weights * np.where(mask, cells, 0.0)).sum(axis=0)
        mean: Array = total / np.where(mask.any(axis=0), weights.sum(axis=0), 1.0)
        return mean

    def _size_up(self, peaks: Array) -> tuple[Array, Array]:
        """The levels and the weights, from each origin's largest amount."""
        if not peaks.any():
            raise ReserveError(
                "Every amount is zero, so the drift model has nothing to learn from."
            )
        so_far = self.developed[self.triangle.grid.lengths - 1]
        exposure = self._exposure(peaks, so_far)
        level = np.maximum(exposure * peaks.sum() / (exposure @ so_far), peaks / 4)  # Cape Cod
        size = (level + peaks / so_far) / (2 * level[level > 0].mean())
        # Between equal variances and ones inverse to volume.
        return level, np.sqrt(np.clip(size, 0.05, 20))

    def _exposure(self, peaks: Array, so_far: Array) -> Array:
        """The exposure if it can be used, or else the trend in the origins' sizes."""
        exposure, seen = period_exposure(self.triangle), peaks > 0
        if exposure is not None:
            if (exposure[seen] > 0).all():
                return np.maximum(exposure, 0)
            self.warnings.append("An origin has claims but no positive exposure, so none is used.")
        origins, logs = np.arange(len(peaks)), np.log(peaks[seen] / so_far[seen])
        line = np.polyfit(origins[seen], logs, min(1, len(logs) // 3), w=so_far[seen] ** 0.5)
        sizes = np.exp(np.clip(np.polyval(line, origins), logs.min(), logs.max()))
        # An origin that should have had claims by now has no business.
        is_young = (so_far < 0.5) & (origins > origins[seen][0])
        return np.where(seen | is_young, sizes, 0.0)

    def _lay_out_time(self) -> None:
        """Date the origins, and put the diagonals into bins that share a calendar effect."""
        triangle = self.triangle
        origin_years = np.arange(len(triangle.origins)) * triangle.origin_months / 12
        self.per_year = min(1.0, _LONGEST_TREND / max(origin_years[-1], 1))
        self.time = (origin_years - origin_years.mean()) * self.per_year
        ahead = triangle.grid.elapsed[:, 1:]
        past = math.ceil((1 - ahead[self.used].min()) / _MOST_BINS)  # diagonals in a bin
        future = max(past, math.ceil(ahead.max() / _MOST_BINS))
        bins = np.ceil(ahead / np.where(ahead > 0, future, past)).astype(int)
        labels = np.arange(bins[self.used].min(), bins.max() + 1)
        self.bin = np.maximum(bins - labels[0], 0)
        self.bin_periods = np.where(labels > 0, future, past)
        self.past_bins = int((labels <= 0).sum())


def _rough_pattern(links: Links) -> Array:
    """The share developed at each age, from sizes alone. It only sets scales."""
    before, after = (np.abs(side).sum(axis=0) for side in (links.before, links.after))
    back = np.clip(np.divide(before, after, out=np.ones(len(after)), where=after > 0), 0.05, 2)
    shares: Array = np.clip(np.append(back[::-1].cumprod()[::-1], 1.0), 0.01, 2)
    return shares
