"""Set a triangle out for the drift model: levels, scaled growth, and the columns of the effects."""

from __future__ import annotations

import numpy as np

from ...errors import ReserveError
from ...triangle.links import Links
from ...triangle.triangle import period_exposure
from ...triangle.types import Array
from .priors import FALLING

_MOST_BINS = 16  # of calendar effects, in the past and again in the future
_LONGEST_TREND = 10  # years: over a longer history the trend's prior is narrowed in proportion


class Experience:
    """What the anchors share. Grids are (origins, steps); amounts are in units of `unit`."""

    def __init__(self, links: Links) -> None:
        self.triangle = triangle = links.triangle
        self.warnings: list[str] = []
        peaks = np.nanmax(np.abs(triangle.values), axis=1)
        if not peaks.any():
            raise ReserveError(
                "Every amount is zero, so the drift model has nothing to learn from."
            )
        self.unit = float(peaks.max())
        self.values, self.latest = triangle.values / self.unit, triangle.latest / self.unit
        moves = np.sign(links.after - links.before)
        falls = (moves < 0).sum() > FALLING * np.count_nonzero(moves)
        self.basis = triangle.basis or ("incurred" if falls else "paid")
        self.developed = _rough_pattern(links)
        self.level = self._levels(peaks / self.unit)
        self.used = links.used & (self.level > 0)[:, None]
        self.future = triangle.grid.future[:, 1:] & (self.level > 0)[:, None]
        if self.used.sum() - self.used.any(axis=0).sum() < 1:
            raise ReserveError(
                "No step has two origins to compare, so the drift model cannot estimate a "
                "variance. It takes a larger triangle."
            )
        if (unseen := self.future.any(axis=0) & ~self.used.any(axis=0)).any():
            self.warnings.append(
                f"There is no experience for step {links.name_steps(unseen)}, so no development "
                "is expected there."
            )
        so_far = self.developed[triangle.grid.lengths - 1]
        size = (self.level + peaks / self.unit / so_far) / (2 * self.level[self.level > 0].mean())
        # Between equal variances and ones inverse to volume.
        self.weight: Array = np.sqrt(np.clip(size, 0.05, 20))
        self._lay_out_effects()

    def _levels(self, peaks: Array) -> Array:
        """Cape Cod's expected ultimates, on exposure or else on the trend in the origins' sizes."""
        triangle = self.triangle
        so_far, exposure = self.developed[triangle.grid.lengths - 1], period_exposure(triangle)
        if exposure is None or (exposure <= 0)[peaks > 0].any():
            if exposure is not None:
                self.warnings.append(
                    "An origin has claims but no positive exposure, so none is used."
                )
            origins, seen = np.arange(len(peaks)), peaks > 0
            logs = np.log(peaks[seen] / so_far[seen])
            line = np.polyfit(origins[seen], logs, min(1, len(logs) // 3), w=so_far[seen] ** 0.5)
            exposure = np.exp(np.clip(np.polyval(line, origins), logs.min(), logs.max()))
            # Without exposure, an origin that should have had claims by now has no business.
            exposure *= seen | ((so_far < 0.5) & (origins > origins[seen][0]))
        exposure = np.maximum(exposure, 0)
        levels: Array = np.maximum(exposure * peaks.sum() / (exposure @ so_far), peaks / 4)
        return levels

    def _lay_out_effects(self) -> None:
        """Columns for the trend, the walk's steps and the shocks. Those of the past come first."""
        triangle = self.triangle
        ahead = triangle.grid.elapsed[:, 1:]
        span = [1 - ahead[self.used].min(), max(1, ahead.max())]
        past, future = (-(-int(length) // _MOST_BINS) for length in span)
        future = max(past, future)
        bins = np.where(ahead > 0, -(-ahead // future), -(-ahead // past))
        labels = np.arange(bins[self.used].min(), bins.max() + 1)
        self.bin = np.maximum(bins - labels[0], 0)
        periods = np.where(labels > 0, future, past)
        years = periods * triangle.dev_months / 12
        walk = np.tril(np.ones((len(labels),) * 2))[:, 1:] * np.sqrt(years[1:])
        shock = np.diag(periods**-0.5)
        # Kinds: 0 the trend, 1 the walk, 2 the shocks.
        kind = np.concatenate([[0], [1] * (len(labels) - 1), [2] * len(labels)]).astype(int)
        is_future = np.concatenate([[0], labels[1:], labels]) > 0
        order = np.argsort(is_future, kind="stable")
        self.kind, self.known = kind[order], int((~is_future).sum())
        self.by_bin = np.hstack([np.zeros((len(labels), 1)), walk, shock])[:, order]
        self.now = int(min(-labels[0], len(labels) - 1))  # the bin of the latest diagonal
        origin_years = np.arange(len(triangle.origins)) * triangle.origin_months / 12
        self.per_year = min(1.0, _LONGEST_TREND / max(origin_years[-1], 1))
        self.time = (origin_years - origin_years.mean()) * self.per_year

    def effects(self, step: int) -> Array:
        """The columns for one step's cells, less their mean over its observed ones."""
        columns: Array = self.by_bin[self.bin[:, step]]
        columns[:, 0] = self.time
        weights = self.weight * self.used[:, step]
        columns -= weights @ columns / weights.sum() if weights.any() else 0
        return columns


def _rough_pattern(links: Links) -> Array:
    """The share developed at each age, from sizes alone. It only sets scales."""
    before, after = (np.abs(side).sum(axis=0) for side in (links.before, links.after))
    back = np.clip(np.where(after > 0, before / after, 1.0), 0.05, 2)
    shares: Array = np.clip(np.append(back[::-1].cumprod()[::-1], 1.0), 0.01, 2)
    return shares


class Layout:
    """A book's growth z for one anchor, reduced to the sums that its likelihood needs."""

    def __init__(self, book: Experience, anchor: float) -> None:
        self.book, self.anchor = book, anchor
        # An origin with negative amounts is lifted well clear of zero.
        self.lift = anchor * book.level - 2 * np.minimum(np.nanmin(book.values, axis=1), 0)
        logs = np.log(np.where(book.level[:, None] > 0, book.values + self.lift[:, None], 1.0))
        self.scale = (book.developed[:-1] + book.developed[1:]) / 2 + anchor
        z = np.where(book.used, np.diff(logs, axis=1) * self.scale, 0.0)
        self.log_jacobian = float((np.log(self.scale) - logs[:, 1:])[book.used].sum())
        weights = book.weight[:, None] * book.used
        self.volume = np.where(book.used.any(axis=0), weights.sum(axis=0), 1.0)
        self.mean = (weights * z).sum(axis=0) / self.volume
        # A change of speed shifts the whole pattern, which moves late development the most.
        years = np.arange(1, len(self.mean) + 1) * book.triangle.dev_months / 12
        leverage = np.sqrt(np.maximum(years, 1))
        leverage /= np.average(leverage, weights=np.abs(self.mean) + 1e-300)
        self.loading = self.mean * leverage
        self.dof = np.maximum(book.used.sum(axis=0) - 1, 0)
        # For each step, the cross-products of the known effects and of z, which is the last column.
        self.sums = np.zeros((z.shape[1], book.known + 1, book.known + 1))
        for j in range(z.shape[1]):
            both = np.column_stack([self.loaded(j)[:, : book.known], z[:, j] - self.mean[j]])
            self.sums[j] = (both.T * weights[:, j]) @ both

    def loaded(self, step: int) -> Array:
        """One step's columns, with m[j] applied. The shocks still lack their σ[j]."""
        return self.book.effects(step) * np.where(self.book.kind == 2, 1.0, self.loading[step])
