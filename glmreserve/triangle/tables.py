"""Settle what the labels of a table leave open: period lengths, and which blanks are the past."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ReserveError, listed
from .axes import Arranged, arrange, check_size, row_lengths
from .periods import plain_label
from .types import Array, Label


def wide_table(data: Any) -> pd.DataFrame:
    """Return an array, a list of rows or a frame as a frame of floats; labels count from 1."""
    if not isinstance(data, pd.DataFrame):
        try:
            data = pd.DataFrame([dict(enumerate(row)) for row in data])
            data.columns = pd.RangeIndex(data.shape[1])
        except TypeError:
            raise ReserveError(
                "Wide data need a row per origin and a column per age: pass a 2-D array, a list "
                "of rows or a DataFrame."
            ) from None
    axes = [
        axis + 1 if isinstance(axis, pd.RangeIndex) and axis.start == 0 else axis
        for axis in data.axes
    ]
    cells = pd.to_numeric(np.where(data.isna(), np.nan, data.astype(object)).ravel(), "coerce")
    values = np.array(cells, dtype=float).reshape(data.shape)
    for i, j in np.argwhere(~np.isfinite(values) & data.notna().to_numpy()):
        raise ReserveError(
            f"Origin {axes[0][i]}, age {axes[1][j]} holds {data.iat[i, j]!r}, which is not a "
            "finite number. Correct it, or use read_triangle for formatted amounts."
        )
    if not np.isfinite(values).any():
        raise ReserveError("The table holds no amounts. Check that it is the right one.")
    return pd.DataFrame(values, *axes)


def pivot(origins: Any, developments: Any, amounts: Array, advice: str = "") -> pd.DataFrame:
    """Spread one amount per cell over a table with the labels in order of appearance."""
    (i, rows), (j, columns) = pd.factorize(origins), pd.factorize(developments)
    if not len(i) or min(i.min(), j.min()) < 0:
        raise ReserveError("Every row needs an origin and a development period. Fill them in.")
    check_size(len(rows), len(columns) // 2)
    cells, counts = np.unique(i * len(columns) + j, return_counts=True)
    for row, column in (divmod(cell, len(columns)) for cell in cells[counts > 1]):
        raise ReserveError(
            f"Origin {plain_label(rows[row])}, development {plain_label(columns[column])} appears "
            f"more than once. {advice or 'Keep one row for each cell.'}"
        )
    table = np.full((len(rows), len(columns)), np.nan, dtype=amounts.dtype)
    table[i, j] = amounts
    return pd.DataFrame(table, pd.Index(rows, dtype=object), pd.Index(columns, dtype=object))


def stair_step(values: Array) -> int | None:
    """How many development periods an origin period has, if the staircase's steps show that."""
    lengths = row_lengths(values)
    full = int((lengths == lengths.max()).sum())
    stairs = Counter((-np.diff(lengths[lengths > 0][max(0, full - 1) :])).tolist())
    for step, count in stairs.most_common(1):
        is_usual = count >= max(2, stairs.total() / 2) - (len(lengths) == 2)
        if is_usual and (step == 1 or (step in (2, 3, 4, 6, 12) and stairs[1] < count / 2)):
            return int(step)
    return None


def period_months(
    grid: Arranged, origin_months: int | None, dev_months: int | None
) -> tuple[int, int]:
    """Take period lengths as given, or else from the labels, or else from the staircase's steps."""
    origin_months, dev_months = origin_months or grid.origin_months, dev_months or grid.dev_months
    ratio = stair_step(grid.values) or 1
    if (origin_months or 12) % ratio:
        ratio = 1
    if origin_months is None:
        origin_months = 12 if dev_months is None else min(12, dev_months * ratio)
    return origin_months, dev_months or max(1, origin_months // ratio)


def accumulate(grid: Arranged, cumulative: bool, ratio: int, diagonal: int | None = None) -> Array:
    """Return cumulative amounts, with the blanks before the latest `diagonal` settled."""
    values, origins = grid.values, np.array(grid.origins, dtype=object)
    lengths, start = row_lengths(values), np.arange(len(values)) * ratio
    ends = (start + lengths)[lengths > 0]
    due = np.clip((diagonal or ends.max(initial=0)) - start, 0, values.shape[1])
    ages = np.arange(values.shape[1])
    if cumulative:
        if (empty := (lengths == 0) & (due > 0)).any():
            grid.warnings.append(
                f"Origin {listed(origins[empty])} has no amounts and is taken as having no claims. "
                "If its amounts are missing, fill them in."
            )
        return np.where(empty[:, None] & (ages < due[:, None]), 0.0, values)
    is_dense = np.isfinite(values).sum() == lengths.sum() and lengths.min() > 0
    if is_dense and (lengths < due).any():
        undated = grid.start is None and diagonal is None
        if undated and lengths[0] == due[0] and (np.diff(ends) >= 0).all():
            due = lengths  # a staircase with two origins on one stair
        else:
            grid.warnings.append(
                f"The last increments of origin {listed(origins[lengths < due])} are blank and "
                "taken as zero. If they are not yet known, give cumulative amounts."
            )
    return np.where(ages < due[:, None], np.nancumsum(values, axis=1), np.nan)


def by_label(given: Any, labels: Sequence[Label], name: str, what: str = "origin") -> Array:
    """Align a mapping or Series with labels, or take a sequence in their order; NaN if absent."""
    if isinstance(given, Mapping | pd.Series):
        found: dict[Label, Any] = {}
        for key, value in given.items():
            if found.setdefault(plain_label(key), value) not in (value,):
                raise ReserveError(f"{name} has two values for {what} {key}. Give one for each.")
        given = [found.get(plain_label(label), np.nan) for label in labels]
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise ReserveError(f"{name} must hold numbers, one for each {what}.") from None
    if values.shape != (len(labels),):
        raise ReserveError(
            f"{name} has {values.size} values, but the triangle needs {len(labels)}: one for "
            f"each {what}."
        )
    return values


def exposures(given: Any, labels: Sequence[Label], grid: Arranged) -> dict[Label, float] | None:
    """Key the exposures of the rows `labels` by origin. An origin without a row has none."""
    if given is None:
        return None
    found = dict(zip(map(plain_label, labels), by_label(given, labels, "exposure"), strict=True))
    named = isinstance(given, Mapping | pd.Series)
    others = np.full(len(grid.origins), np.nan)
    if named:
        others = by_label(given, grid.origins, "exposure")
    absent = [
        x for x, y in zip(grid.origins, others, strict=True) if np.isnan(y) and x not in found
    ]
    if absent:
        grid.warnings.append(
            f"Origin {listed(absent)} has no row, so its premium is not known. It is taken as not "
            "written, and gets no reserve. If it had premium, add a row for it."
        )
    return dict(zip(grid.origins, np.nan_to_num(others), strict=True)) | found


def settle(
    table: pd.DataFrame,
    ordered: bool,
    cumulative: bool,
    exposure: Any,
    months: tuple[int | None, int | None],
) -> tuple[Arranged, dict[Label, float] | None]:
    """Put a caller's table on its grid, with the period lengths and each origin's exposure."""
    if not isinstance(cumulative, bool | np.bool_):
        raise ReserveError("Say whether the amounts are cumulative: cumulative=True or False.")
    grid = arrange(table.to_numpy(), table.index, table.columns, ordered=ordered)
    grid.origin_months, grid.dev_months = period_months(grid, *months)
    present = set(map(plain_label, table.index))
    rows = [label for label in grid.origins if label in present]
    return grid, exposures(exposure, list(table.index) if ordered else rows, grid)
