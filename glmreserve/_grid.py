"""Put the caller's wide or long table on a regular grid of origins and ages.

This is the part of building a `Triangle` that has to look at labels and blanks: their order, the
lengths of the periods, and which blanks are past and which are future.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._types import Array, Label
from .errors import ReserveError, listed

MAX_PERIODS = 1200  # a century of months, along either side


def check_size(origins: int, ages: int) -> None:
    """Refuse a grid larger than any real one, before memory is spent on it."""
    if max(origins, ages) > MAX_PERIODS:
        raise ReserveError(
            f"The triangle would have {origins:,} origins and {ages:,} development periods; the "
            f"limit is {MAX_PERIODS:,} of each. Look for a mistyped year, or use a longer grain."
        )


def plain_label(label: Any) -> Label:
    """Return a label as a Python integer if it is a whole number, and otherwise as text."""
    if isinstance(label, pd.Timestamp):
        return str(label.date())
    if isinstance(label, int | float | np.number) and float(label).is_integer():
        return int(label)
    text = str(label).strip()
    return int(text) if text.isascii() and text.isdigit() and len(text) < 10 else text


def numbers(table: pd.DataFrame) -> Array:
    """Return a table's cells as floats, naming the first that is not a number."""
    values = table.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    for i, j in np.argwhere(~np.isfinite(values) & table.notna().to_numpy()):
        raise ReserveError(
            f"Origin {table.index[i]}, age {table.columns[j]} holds {table.iat[i, j]!r}, which is "
            "not a finite number. Correct it, or use read_triangle for formatted amounts."
        )
    return np.array(values)


def wide_table(data: Any) -> pd.DataFrame:
    """Return an array, a list of rows or a frame as a frame with labelled rows and columns."""
    if not isinstance(data, pd.DataFrame):
        try:
            data = pd.DataFrame([dict(enumerate(row)) for row in data])
            data.columns = pd.RangeIndex(data.shape[1])
        except TypeError:
            raise ReserveError(
                "Wide data need a row per origin and a column per age: pass a 2-D array, a list "
                "of rows or a DataFrame."
            ) from None
    check_size(*data.shape)

    def labels(axis: pd.Index) -> list[Label]:
        unlabelled = axis.equals(pd.RangeIndex(len(axis))) and isinstance(axis, pd.RangeIndex)
        return [plain_label(label) for label in (axis + 1 if unlabelled else axis)]

    return data.set_axis(labels(data.index), axis=0).set_axis(labels(data.columns), axis=1)


def long_table(frame: pd.DataFrame, origin: str, dev: str, value: str) -> pd.DataFrame:
    """Pivot one row per cell to a wide table, in which a period with no rows keeps its place."""
    for name in (origin, dev, value):
        if name not in frame.columns:
            raise ReserveError(f"There is no column {name!r}. Choose from {listed(frame.columns)}.")
    if frame.empty or frame[[origin, dev]].isna().any(axis=None):
        raise ReserveError(f"Every row needs a value for {origin!r} and {dev!r}. Fill them in.")
    rows, columns = frame[origin].map(plain_label), frame[dev].map(plain_label)
    if rows.dtype.kind == columns.dtype.kind == "i" and rows.min() > 1000 < columns.min():
        columns = columns - rows + 1  # development given as a valuation year
    cells = pd.Series(frame[value].to_numpy(), index=[rows, columns])
    for row, column in cells.index[cells.index.duplicated()]:
        raise ReserveError(f"Origin {row}, age {column} appears twice. Keep one row per cell.")
    origins, ages = _axis(rows), _axis(columns)
    check_size(len(origins), len(ages))
    return cells.unstack().reindex(index=origins, columns=ages)


def _axis(labels: pd.Series) -> Sequence[Label]:
    found = sorted(set(labels), key=lambda label: (len(str(label)), str(label)))
    if labels.dtype.kind != "i":
        return found
    low, high = int(labels.min()), int(labels.max())
    return range(low, high + 1, int(np.gcd.reduce(labels - low)) or 1)


def row_lengths(values: Array) -> Array:
    """Count each row's cells up to and including its last number."""
    lengths: Array = (np.isfinite(values) * np.arange(1, values.shape[1] + 1)).max(axis=1)
    return lengths


def period_months(
    table: pd.DataFrame, values: Array, origin_months: int | None, dev_months: int | None
) -> tuple[int, int]:
    """Fill in the period lengths that were not given, from the labels or else from the shape."""
    ages = list(table.columns)
    if dev_months is None and all(isinstance(age, int) for age in ages):
        steps = set(np.diff(ages).tolist())
        dev_months = steps.pop() if steps in ({3}, {6}, {12}) else None
    if origin_months is None and _are_years(table.index):
        origin_months = 12
    lengths = row_lengths(values)
    stairs = Counter((-np.diff(lengths[(lengths > 0) & (lengths < len(ages))])).tolist())
    ratio = 1
    for step, count in stairs.most_common(1):
        if step in (2, 3, 4, 6, 12) and count > stairs.total() / 2 and not stairs[1]:
            ratio = step
    if origin_months is None:
        origin_months = 12 if dev_months is None else min(12, dev_months * ratio)
    return origin_months, dev_months or max(1, origin_months // ratio)


def _are_years(labels: pd.Index) -> bool:
    return all(isinstance(label, int) and 1800 < label < 2300 for label in labels)


def accumulate(
    table: pd.DataFrame, values: Array, cumulative: bool, ratio: int
) -> tuple[Array, list[str]]:
    """Return cumulative amounts with the blanks of the past settled, and any warnings."""
    lengths = row_lengths(values)
    start = np.arange(len(values)) * ratio
    ends = (start + lengths)[lengths > 0]
    due = np.clip(ends.max(initial=0) - start, 0, values.shape[1])
    notes = []
    empty = (lengths == 0) & (due > 0)
    if cumulative:
        if empty.any():
            notes.append(
                f"Origin {listed(table.index[empty])} has no amounts and is taken as having no "
                "claims. If its amounts are missing, fill them in."
            )
        return np.where(empty[:, None] & _first(due, values), 0.0, values), notes
    dense = np.isfinite(values).sum() == lengths.sum() and lengths.min() > 0
    if dense and (lengths < due).any():
        if lengths[0] == due[0] and (np.diff(ends) >= 0).all() and not _are_years(table.index):
            due = lengths  # a staircase with two origins on one stair
        else:
            notes.append(
                f"The last increments of origin {listed(table.index[lengths < due])} are blank "
                "and taken as zero. If they are not yet known, give cumulative amounts."
            )
    return np.where(_first(due, values), np.nancumsum(values, axis=1), np.nan), notes


def _first(counts: Array, values: Array) -> Array:
    return np.arange(values.shape[1]) < counts[:, None]


def by_label(given: Any, labels: Sequence[Label], name: str, what: str = "origin") -> Array:
    """Align a mapping or Series with labels, or take a sequence in their order; NaN if absent."""
    if isinstance(given, Mapping | pd.Series):
        keys = [plain_label(key) for key, _ in given.items()]
        if len(set(keys)) < len(keys):
            raise ReserveError(f"{name} names the same {what} twice. Give one value for each.")
        found = dict(zip(keys, (value for _, value in given.items()), strict=True))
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
