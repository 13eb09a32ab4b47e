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


def _left(stack: Array) -> Array:
    """What the older rows of each triangle end on, as a share of their peaks."""
    size = np.abs(np.nan_to_num(stack))
    lengths = (np.isfinite(stack) * np.arange(1, stack.shape[2] + 1)).max(axis=2) * size.any(axis=2)
    older = lengths >= 0.6 * lengths.max(axis=1, keepdims=True)
    last = np.take_along_axis(size, lengths[:, :, None] - 1, axis=2)[:, :, 0]
    left: Array = (last * older).sum(axis=1) / (size.max(axis=2) * older).sum(axis=1)
    return left


def _quantile(values: Array, counted: Array, level: float) -> Array:
    """Each row's quantile of the values that are counted."""
    ordered = np.sort(np.where(counted, values, np.inf), axis=1)
    position = level * (counted.sum(axis=1) - 1)
    low, high = (
        ordered[np.arange(len(ordered)), f(position).astype(int)] for f in (np.floor, np.ceil)
    )
    quantile: Array = low + (position % 1) * (high - low)
    return quantile


def form_of(values: Array, basis: str | None = None) -> str | None:
    """Return "cumulative" or "incremental" on clear evidence, and otherwise None."""
    return forms_of(values[None], basis)[0]


def forms_of(stack: Array, basis: str | None = None) -> list[str | None]:
    """Return `form_of` for each of a stack of triangles."""
    before, after = (x.reshape(len(stack), -1) for x in (stack[:, :, :-1], stack[:, :, 1:]))
    pairs = np.isfinite(before + after) & ((before != 0) | (after != 0))
    is_telling = (pairs & (before != 0)).sum(axis=1) >= 3
    falls = pairs & (np.abs(after) < np.abs(before))
    forms = np.where(is_telling, "cumulative", "").astype(object)
    if not (rows := is_telling & falls.any(axis=1)).any():
        return [form or None for form in forms]
    before, after, pairs, falls = before[rows], after[rows], pairs[rows], falls[rows]

    def share(marks: Array) -> Array:
        shares: Array = (marks & pairs).sum(axis=1) / pairs.sum(axis=1)
        return shares

    left = _left(stack[rows])
    change = np.abs(after - before) / np.where(pairs, np.maximum(np.abs(before), np.abs(after)), 1)
    step = np.tile(np.arange(stack.shape[2] - 1), stack.shape[1])
    late = _quantile(change, pairs & (step >= _quantile(step, pairs, 0.6)[:, None]), 0.5)
    # Falling incurred amounts often stand still from one age to the next; increments seldom do.
    is_restless = share(change < 0.02) < np.where(share(change == 0) > 0, 0.1, 0.25)
    dies_away = ((left < 0.5) & (late > 0.15)) | ((left < 0.3) & (late > 0.08)) | (left < 0.1)
    decays = dies_away & (share(falls) > 0.3) & (is_restless | ((left < 0.1) & (late > 0.15)))
    is_incremental = decays & ((basis != "incurred") | (share(after < 0) > 0) | (left < 0.1))
    settles = (late < 0.06) & ((basis != "paid") | (share(falls) < 0.5))
    rises = (share(falls) <= 0.2) & (share(falls & (change > 0.1)) <= 0.03)
    plunges = share(falls & (change > 0.3)) >= 0.12
    is_cumulative = ~decays & (left > 0.4) & ~plunges & (settles | rises)
    forms[rows] = np.select([is_incremental, is_cumulative], ["incremental", "cumulative"], "")
    return [form or None for form in forms]


def _is_development(values: Array) -> bool:
    """Whether rows have the unmistakable shape: a rise that levels off, or a decay to little."""
    values = np.where(values == 0, np.nan, values)
    before, after, step = _pairs(values)
    form = form_of(values) if values.shape[1] > 2 and len(step) else None
    if form != "cumulative":
        return form == "incremental" and bool(_left(values[None])[0] < 0.3)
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
    return (
        True
        if is_lively and _left(down[None])[0] < 0.2 and form_of(values) != "cumulative"
        else None
    )


def leads_with_premium(values: Array) -> bool:
    """Whether a first column stands above a triangle that is cumulative without it."""
    if values.shape[1] < 4 or row_lengths(values).min() != 2:
        return False
    before, after, _ = _pairs(values[:, 1:])
    return bool((values[:, 0] > values[:, 1]).all() and (after >= before).mean() > 0.7)
