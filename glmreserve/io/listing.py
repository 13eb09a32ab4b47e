"""Sum dated payments into a triangle.

Development periods are counted back from the valuation date, so that every diagonal is a whole
period and no payment is lost. Valued in September, calendar years have ages 9, 21, 33 and so on.
"""

from __future__ import annotations

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.axes import Arranged, check_size, cut_note
from ..triangle.periods import month_end, period_label
from ..triangle.types import Array
from .options import Options


def valuation_month(paid: Array, options: Options) -> tuple[int, list[str]]:
    """Return the month at whose end a listing is valued, and what to say about it."""
    if options.until is not None:
        return options.until, []
    months = np.unique(paid)
    note = (
        f"The listing is valued at {month_end(int(months[-1]))}, the end of the month of its last "
        "payment. Pass --valuation-date if it was drawn up at another date."
    )
    if len(months) > 1 and months[-1] - months[-2] > 24:
        note += f" The payment before is in {period_label(months[-2], 1)}: is the last mistyped?"
    return int(months[-1]), [note]


def empty_grid(
    span: tuple[int, int], until: int, options: Options, finest: tuple[int, int]
) -> Arranged:
    """Lay out zeros for the losses of a `span` of months. `finest` is the data's own two grains."""
    origin_months = options.months[0] or 12
    dev_months = options.months[1] or origin_months
    if origin_months % finest[0] or dev_months % finest[1] or origin_months % dev_months:
        raise ReserveError(
            f"Origins of {origin_months} months with development of {dev_months} cannot be made. "
            f"The data come in {finest[0]} and {finest[1]} months, and --dev-grain cannot be "
            "longer than --grain."
        )
    start = span[0] - (span[0] - options.year_end) % origin_months
    first_age = (until - start) % dev_months + 1
    n, m = (span[1] - start) // origin_months + 1, (until - start) // dev_months + 1
    check_size(n, m, until - start, f", from {period_label(start, 1)} to {period_label(until, 1)}")
    origins = [period_label(start + k * origin_months, origin_months) for k in range(n)]
    ages = range(first_age, first_age + m * dev_months, dev_months)
    grid = Arranged(
        np.zeros((n, m)), origins, list(ages), origin_months, dev_months, start, first_age
    )
    grid.values[valued_at(grid) > until] = np.nan
    if first_age != dev_months:
        grid.warnings.append(
            f"{month_end(until)} falls part-way through a period. So that no diagonal is a part "
            f"period, development is counted back from it: the ages are {first_age}, "
            f"{first_age + dev_months}, ... months."
        )
    return grid


def valued_at(grid: Arranged) -> Array:
    """Return the month at whose end each cell of a dated grid is valued."""
    assert grid.start is not None and grid.origin_months and grid.dev_months
    n, m = grid.values.shape
    first = grid.start + (grid.first_age or grid.dev_months) - 1
    return first + grid.origin_months * np.arange(n)[:, None] + grid.dev_months * np.arange(m)


def add_payments(grid: Arranged, lost: Array, paid: Array, amounts: Array, until: int) -> Array:
    """Add amounts to a grid by their months of loss and payment. Count the rows in each cell."""
    assert grid.start is not None and grid.origin_months and grid.dev_months
    due = paid <= until
    grid.warnings += cut_note(~due, until)
    if not due.all():
        lost, paid, amounts = lost[due], paid[due], amounts[due]
    n, m = grid.values.shape
    row = (lost - grid.start) // grid.origin_months
    column = m - 1 - row * grid.ratio - (until - paid) // grid.dev_months
    cells = row * m + column
    grid.values += np.bincount(cells, np.nan_to_num(amounts), n * m).reshape(n, m)
    return np.bincount(cells, minlength=n * m).reshape(n, m)


def refuse_late_history(grid: Arranged, counts: Array) -> None:
    """Refuse a listing that lacks the early payments of its oldest origins.

    Those are missing, and not zero, if the other origins' payments at the same ages make it
    unlikely that there were none.
    """
    months = valued_at(grid)
    missing = months < months[counts > 0].min()
    late, whole = missing.any(axis=1), ~missing.any(axis=1) & counts.any(axis=1)
    if not late.any() or not whole.any():
        return
    # Compare the origins at the first age at which both kinds have a record.
    age = int(missing[0].sum())
    seen = whole & np.isfinite(grid.values[:, min(age, counts.shape[1] - 1)])
    early = counts[seen, :age].sum() / max(1, seen.sum())
    is_steady = seen.sum() > 1 and counts[seen, :age].all() and counts[0, age : age + 2].all()
    scale = counts[0, age:].sum() / max(1, counts[seen, age:].sum() / max(1, seen.sum()))
    if early * min(scale, 1) > 6 or (is_steady and missing.sum() > 2):
        raise late_history([grid.origins[i] for i in np.flatnonzero(late)], "add a row with 0")


def late_history(origins: list[int | str], cure: str) -> ReserveError:
    """Say that the first increments of the oldest origins are absent."""
    return ReserveError(
        f"The history starts after origin {listed(origins)} began, so the earlier amounts are "
        "unknown, and so is what they add up to. Give cumulative amounts, or leave those origins "
        f"out. If there really were none, {cure} for the first period of {origins[0]}."
    )


def check_valued(grid: Arranged, until: int) -> None:
    """Refuse a grid whose diagonal before the last is at a date at which nothing was valued."""
    assert grid.dev_months and grid.first_age
    before = valued_at(grid) == until - grid.dev_months
    if before.any() and np.isnan(grid.values[before]).all():
        cure = "Ask for a longer --dev-grain"
        if grid.first_age != grid.dev_months:
            cure = f"Pass --valuation-date {month_end(until - grid.first_age)}"
        raise ReserveError(
            f"There is no valuation at {month_end(until - grid.dev_months)}, one period before the "
            f"last. {cure}."
        )


def starts_late(grid: Arranged, lost: Array, are_periods: bool) -> bool:
    """Whether the oldest origin's losses begin well into its period, as the next one's do not."""
    assert grid.start is not None and grid.origin_months
    shares = (lost - grid.start) / grid.origin_months
    first, second = shares[shares < 1], shares[(shares >= 1) & (shares < 2)] - 1
    if not len(second) or first.min() < 0.25 or second.min() > first.min() / 2:
        return False
    return are_periods or bool((1 - first.min()) ** len(first) < 1e-3)
