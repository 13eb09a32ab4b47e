"""Put labelled amounts on a regular grid: origins in order of time, by ages in equal steps.

Development may be labelled by age or by valuation. A period that has no row or column keeps its
place, as blanks.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import ReserveError, listed
from .periods import Periods, month_end, period_label, plain_label, read_ages, read_periods
from .types import Array, Label

MAX_PERIODS = 1200  # along either side
MAX_YEARS = 150


@dataclass
class Arranged:
    """Amounts as they were given, on the grid. What the labels do not tell is None."""

    values: Array
    origins: list[Label]
    ages: list[Label]
    origin_months: int | None = None
    dev_months: int | None = None
    start: int | None = None  # the first month of the oldest origin
    first_age: int | None = None  # in months
    warnings: list[str] = field(default_factory=list)
    idle: list[Label] = field(default_factory=list)  # last valuations, all zero, taken as to come
    # Where each cell of the table went: its row, and its column, which is negative before age 0.
    places: tuple[Array, Array] | None = None

    @property
    def ratio(self) -> int:
        """The development periods in an origin period, once both lengths are settled."""
        assert self.origin_months and self.dev_months
        return max(1, self.origin_months // self.dev_months)

    @property
    def calendar(self) -> Array:
        """The diagonal of each cell, counted from 1."""
        n, m = self.values.shape
        return self.ratio * np.arange(n)[:, None] + np.arange(1, m + 1)

    @property
    def last_diagonal(self) -> int:
        """The latest diagonal that has an amount, or 0."""
        return int(self.calendar[np.isfinite(self.values)].max(initial=0))


def check_size(origins: int, ages: int, months: int = 0, span: str = "") -> None:
    """Refuse a grid larger than any real one, before memory is spent on it."""
    if max(origins, ages) > MAX_PERIODS or months > 12 * MAX_YEARS:
        raise ReserveError(
            f"The triangle would have {max(origins, ages):,} periods along one side{span}. The "
            f"limits are {MAX_PERIODS:,} periods and {MAX_YEARS} years. Look for a mistyped year, "
            "or use a longer grain."
        )


def check_distinct(labels: Sequence[Label], what: str, keys: Array | None = None) -> None:
    """Refuse labels that are the same, or that stand for the same `keys`."""
    meanings = list(labels) if keys is None else keys.tolist()
    counts = Counter(meanings)
    if twice := [label for label, key in zip(labels, meanings, strict=True) if counts[key] > 1]:
        raise ReserveError(
            f"{what} {listed(dict.fromkeys(twice))} appears twice. Correct the label or, if these "
            "are several triangles, give each a sheet or file of its own."
        )


def row_lengths(values: Array) -> Array:
    """Count each row's cells up to and including its last number."""
    lengths: Array = (np.isfinite(values) * np.arange(1, values.shape[1] + 1)).max(axis=1)
    return lengths


def arrange(
    values: Array,
    origins: Sequence[object],
    developments: Sequence[object],
    *,
    ordered: bool = True,
    order: str | None = None,
    year_end: int = 12,
    until: int | None = None,
    keep_zeros: bool = False,
) -> Arranged:
    """Arrange a table whose rows and columns carry these labels.

    If `ordered`, rows whose labels are not times are in sequence, oldest or newest first.
    `order` is that of day and month. Cells valued after the month `until` are left out, where the
    labels tell which those are. Last valuations that hold only zeros are yet to come, unless
    `keep_zeros`.
    """
    rows, columns = [plain_label(x) for x in origins], [plain_label(x) for x in developments]
    check_size(len(rows), len(columns) // 2)
    check_distinct(rows, "Origin")
    check_distinct(columns, "Age")
    grid, position = _arrange_origins(values, rows, read_periods(rows, order, year_end), ordered)
    if valuations := read_periods(columns, order, year_end):
        check_distinct(columns, "Valuation", valuations.last)
        ages, unit = _ages_at(grid, valuations, columns, keep_zeros), 1
        exists = ~np.isnan(grid.values)
    elif found := read_ages(columns):
        check_distinct(columns, "Age", found[0])
        ages, unit = np.broadcast_to(found[0], grid.values.shape), found[1] or 0
        exists = np.ones(ages.shape, bool)
    elif ordered:
        grid.ages = columns
        grid.places = position, np.broadcast_to(np.arange(len(columns)), values.shape)
        return grid
    else:
        odd = [label for label in columns if not read_ages([label])] or columns
        raise ReserveError(f"The development {listed(odd)} is not an age or a date. Correct it.")
    grid.places = position, _arrange_ages(grid, ages, exists, unit, until)[position]
    return grid


def _step(months: Array) -> int:
    """The longest usual period that fits all the gaps."""
    return next(step for step in (12, 6, 3, 1) if not ((months - months[0]) % step).any())


def _is_newest_first(lengths: Array, side: int) -> bool:
    """Whether rows grow longer or, where zeros hide that, fit a triangle only from the bottom."""
    steps, rows = np.diff(lengths), np.arange(len(lengths))
    grows = (steps > 0).sum() > max(3 * (steps < 0).sum(), len(lengths) / 3 - 1)
    return bool(grows or (rows + lengths).max() > side >= (rows[::-1] + lengths).max())


def _is_shuffled(numbers: Array) -> bool:
    """Whether numbers are out of order, and leave no gap or are sorted as text: 1, 10, 11, 2."""
    steps, texts = np.diff(numbers), [str(number) for number in numbers]
    are_counts = (np.diff(np.sort(numbers)) == 1).all() or texts == sorted(texts)
    return bool(are_counts and (steps > 0).any() and (steps < 0).any())


def _arrange_origins(
    values: Array, labels: list[Label], periods: Periods | None, ordered: bool
) -> tuple[Arranged, Array]:
    """Return the rows in order of time, and the place that each has taken."""
    months = start = None
    numbers = read_ages(labels)
    if periods:
        check_distinct(labels, "Origin", periods.first)
        length = periods.months
        months = length if length > 1 else _step(periods.first)
        start = int(periods.first.min())
        if ((periods.first - start) % months).any():
            raise ReserveError(f"The origins {listed(labels)} differ in length. Use one grain.")
        position = (periods.first - start) // months
        names_the_end = periods.at_month_ends if periods.day is not None else start % 3 == 2
        start -= (months - 1) * (length == 1 and names_the_end)
    elif numbers and (
        not ordered or _is_shuffled(numbers[0]) or 1800 < np.median(numbers[0]) < 2300
    ):
        check_distinct(labels, "Origin", numbers[0])
        position = numbers[0] - numbers[0].min()
        months = 12 if 1800 < np.median(numbers[0]) < 2300 else None  # years, one of them mistyped
    else:
        lengths = row_lengths(
            np.where(values == 0, np.nan, values) if values[0, -1] == 0 else values
        )
        position = np.arange(len(labels))
        if not ordered:
            position = np.argsort(np.argsort(-lengths, kind="stable"))
        elif _is_newest_first(lengths, max(values.shape)):
            position = position[::-1]
    size = int(position.max()) + 1
    span = f", from {labels[position.argmin()]} to {labels[position.argmax()]}"
    check_size(size, 0, size * (months or 0), span)
    offset = int(numbers[0].min()) if numbers else 1
    origins = [
        offset + k if start is None or not months else period_label(start + k * months, months)
        for k in range(size)
    ]
    for k, label in zip(position, labels, strict=True):
        origins[k] = label
    placed = np.full((size, values.shape[1]), np.nan)
    placed[position] = values
    return Arranged(placed, origins, [], origin_months=months, start=start), position


def _ages_at(grid: Arranged, valuations: Periods, labels: list[Label], keep_zeros: bool) -> Array:
    """Each cell's age in months; 0 or less before its origin begins."""
    if grid.start is None or grid.origin_months is None:
        raise ReserveError(
            f"Development is given by valuation ({listed(labels, 3)}), but the origins "
            f"({listed(grid.origins, 3)}) are not all periods or dates. Label them so."
        )
    starts = grid.start + grid.origin_months * np.arange(len(grid.origins))
    ages: Array = valuations.last + 1 - starts[:, None]
    held = np.nan_to_num(grid.values) != 0
    if valuations.day is not None and (valuations.day == 1).all():
        # The first of a month either names the period that it starts, or closes the one before.
        ages += _step(valuations.last) - 1 if (held & (ages == 1)).any() else -1
    for i, j in np.argwhere(held & (ages <= 0)):
        raise ReserveError(
            f"Origin {grid.origins[i]} has an amount at {labels[j]}, before it begins. Correct "
            "the label or, for fiscal years, pass --year-end."
        )
    outside = ages <= 0
    has_zero_corners = bool((grid.values[outside] == 0).any() and held.any())
    if has_zero_corners:
        outside |= ages > ages[held].max()
    if held.any() and not keep_zeros:
        idle = valuations.last > valuations.last[held.any(axis=0)].max()
        if not has_zero_corners:
            grid.idle = [labels[j] for j in np.flatnonzero(idle & (grid.values == 0).any(axis=0))]
        outside |= idle
    grid.values[outside] = np.nan
    return ages


def _arrange_ages(
    grid: Arranged, ages: Array, exists: Array, unit: int, until: int | None
) -> Array:
    """Lay the cells out by age, and return each one's column. `unit` is in months, or 0."""
    values = grid.values
    if not exists.any():
        raise ReserveError("The table holds no amounts. Check that it is the right one.")

    def spacing() -> tuple[int, int]:
        present = np.unique(ages[exists])
        return int(present[0]), int(np.gcd.reduce(present - present[0]))

    low, step = spacing()
    unit = unit or int(step in (3, 6, 12))
    if unit and grid.start is not None and grid.origin_months:
        starts = grid.start + grid.origin_months * np.arange(len(values))
        valued = starts[:, None] + unit * (ages + step * (low == 0)) - 1
        late = np.isfinite(values) & (valued > (np.inf if until is None else until))
        if until is not None and late.any():
            grid.warnings += cut_note(late & (values != 0), until)
            exists = exists & ~late & np.isfinite(values)
            if not exists.any():
                raise ReserveError(f"No amount is valued by {month_end(until)}. Give a later date.")
            low, step = spacing()
        _refuse_part_period(np.unique(valued[exists & (np.nan_to_num(values) != 0)]))
    if not step:
        step = (grid.origin_months or 12) if unit == 1 else 1
    high = int(ages[exists].max())
    check_size(0, (high - low) // step + 1, span=f", from age {low} to {high}")
    grid.ages = list(range(low, high + 1, step))
    grid.values = np.full((len(values), len(grid.ages)), np.nan)
    grid.values[np.nonzero(exists)[0], (ages[exists] - low) // step] = values[exists]
    if unit:
        grid.dev_months, grid.first_age = unit * step, unit * (low or step)
    columns: Array = (ages - low) // step
    return columns


def cut_note(cut: Array, until: int) -> list[str]:
    """Say how many amounts a valuation date leaves out."""
    note = f"{cut.sum():,} amounts that run past {month_end(until)} are left out."
    return [note] if cut.any() else []


def _refuse_part_period(valuations: Array) -> None:
    gaps = np.diff(valuations)
    if len(gaps) > 1 and (gaps[:-1] == gaps[0]).all() and gaps[-1] < gaps[0]:
        raise ReserveError(
            f"The last diagonal covers only part of a period: the others are {gaps[0]} months "
            f"apart. Leave it out with --valuation-date {month_end(int(valuations[-2]))}, or give "
            "the data at a finer grain."
        )
