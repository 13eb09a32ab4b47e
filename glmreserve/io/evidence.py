"""What amounts themselves show: whether they are cumulative, and which way they develop.

Cumulative amounts rise, or else settle at a good part of their peak. Increments die away.
"""

from __future__ import annotations

import numpy as np

from ..triangle.axes import row_lengths
from ..triangle.types import Array


def _pairs(values: Array) -> tuple[Array, Array, Array]:
    """Neighbouring known amounts that are not both zero, and the step that each pair is in."""
    before, after = values[:, :-1], values[:, 1:]
    both = np.isfinite(before + after) & ((before != 0) | (after != 0))
    return before[both], after[both], np.nonzero(both)[1]


def _left(values: Array) -> float:
    """What the older rows end on, as a share of their peaks."""
    lengths, size = row_lengths(values), np.abs(np.nan_to_num(values))
    lengths = lengths * size.any(axis=1)
    older = lengths >= 0.6 * lengths.max()
    return float(size[older, lengths[older] - 1].sum() / size[older].max(axis=1).sum())


def form_of(values: Array, basis: str | None = None) -> str | None:
    """Return "cumulative" or "incremental" on clear evidence, and otherwise None."""
    before, after, step = _pairs(values)
    if np.count_nonzero(before) < 3:
        return None
    falls = np.abs(after) < np.abs(before)
    if not falls.any():
        return "cumulative"
    left = _left(values)
    change = np.abs(after - before) / np.maximum(np.abs(before), np.abs(after))
    late = float(np.median(change[step >= np.quantile(step, 0.6)]))
    # Falling incurred amounts often stand still from one age to the next; increments seldom do.
    is_restless = (change < 0.02).mean() < (0.1 if (change == 0).any() else 0.25)
    dies_away = (left < 0.5 and late > 0.15) or (left < 0.3 and late > 0.08) or left < 0.1
    if dies_away and falls.mean() > 0.3 and (is_restless or (left < 0.1 and late > 0.15)):
        return "incremental" if basis != "incurred" or (after < 0).any() or left < 0.1 else None
    settles = late < 0.06 and (basis != "paid" or falls.mean() < 0.5)
    rises = falls.mean() <= 0.2 and (falls & (change > 0.1)).mean() <= 0.03
    plunges = (falls & (change > 0.3)).mean() >= 0.12
    return "cumulative" if left > 0.4 and not plunges and (settles or rises) else None


def _is_development(values: Array) -> bool:
    """Whether rows have the unmistakable shape: a rise that levels off, or a decay to little."""
    values = np.where(values == 0, np.nan, values)
    before, after, step = _pairs(values)
    form = form_of(values) if values.shape[1] > 2 and len(step) else None
    if form != "cumulative":
        return form == "incremental" and _left(values) < 0.3
    sums = [np.bincount(step, np.abs(side)) for side in (before, after)]
    growth = np.log(sums[1][sums[0] > 0] / sums[0][sums[0] > 0])
    early = growth[: max(1, len(growth) // 3)].sum()
    return bool((after >= before).mean() > 0.85 and early > max(0.15, growth.sum() / 2))


def develops_down(values: Array) -> bool | None:
    """Whether a table develops down its columns and not across its rows; None if it only may."""
    before, after, step = _pairs(values)
    late = step >= np.median(step) if len(step) else step > 0
    change = np.abs(after - before)[late] / np.maximum(np.abs(before), np.abs(after))[late]
    if not late.any() or np.mean(change <= 0.02) > 0.4:
        return False  # amounts that stand still across are developed ones, not different origins
    first, last = np.count_nonzero(np.nan_to_num(values[[0, -1]]), axis=1)
    if first < last or not _is_development(values.T) or _is_development(values):
        return False  # the first age is known for every origin, so its row would be the fullest
    down = np.where(values == 0, np.nan, values).T
    before, after, _ = _pairs(down)
    if form_of(down) == "cumulative":
        return True if (after >= before).mean() > 0.9 else None
    # A shrinking book dies away down its columns too, but its rows end in zeros or steady amounts.
    is_lively = np.isfinite(down).sum() >= values.size / 2 and np.median(change) > 0.1
    return True if is_lively and _left(down) < 0.2 and form_of(values) != "cumulative" else None


def leads_with_premium(values: Array) -> bool:
    """Whether a first column stands above a triangle that is cumulative without it."""
    if values.shape[1] < 4 or row_lengths(values).min() != 2:
        return False
    before, after, _ = _pairs(values[:, 1:])
    return bool((values[:, 0] > values[:, 1]).all() and (after >= before).mean() > 0.7)
