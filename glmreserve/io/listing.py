"""Sum dated payments into a triangle.

Development periods are counted back from the valuation date, so that every diagonal is a whole
period and no payment is lost. Valued in September, calendar years have ages 9, 21, 33 and so on.
"""

from __future__ import annotations

import numpy as np

from ..errors import ReserveError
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


def sum_payments(
    lost: Array, paid: Array, amounts: Array, until: int, options: Options, finest: tuple[int, int]
) -> Arranged:
    """Sum amounts by their months of loss and payment. `finest` is the data's own two grains."""
    origin_months = options.months[0] or 12
    dev_months = options.months[1] or origin_months
    if origin_months % finest[0] or dev_months % finest[1] or origin_months % dev_months:
        raise ReserveError(
            f"Origins of {origin_months} months with development of {dev_months} cannot be made. "
            f"The data come in {finest[0]} and {finest[1]} months, and --dev-grain cannot be "
            "longer than --grain."
        )
    due = paid <= until
    if not due.any():
        raise ReserveError(f"Nothing is paid by {month_end(until)}. Give a later valuation date.")
    notes = cut_note(~due, until)
    if blanks := int(np.isnan(amounts).sum()):
        notes.append(f"Rows without an amount count as zero: {blanks:,} in all.")
    lost, paid, amounts = lost[due], paid[due], np.nan_to_num(amounts[due])
    start = int(lost.min() - (lost.min() - options.year_end) % origin_months)
    first_age = (until - start) % dev_months + 1
    n, m = int(lost.max() - start) // origin_months + 1, (until - start) // dev_months + 1
    check_size(n, m, until - start, f", from {period_label(start, 1)} to {period_label(until, 1)}")
    row = (lost - start) // origin_months
    elapsed = m - np.arange(n) * (origin_months // dev_months)
    column = elapsed[row] - 1 - (until - paid) // dev_months
    values = np.bincount(row * m + column, amounts, n * m).reshape(n, m)
    values[np.arange(m) >= elapsed[:, None]] = np.nan
    if first_age != dev_months:
        notes.append(
            f"{month_end(until)} falls part-way through a period. So that no diagonal is a part "
            f"period, development is counted back from it: the ages are {first_age}, "
            f"{first_age + dev_months}, ... months."
        )
    if until < start + n * origin_months - 1:
        notes.append(
            "The newest origin is not over at the valuation date. Its ultimate is for the whole "
            "period, and includes claims that have not yet happened."
        )
    origins = [period_label(start + k * origin_months, origin_months) for k in range(n)]
    ages = range(first_age, first_age + m * dev_months, dev_months)
    return Arranged(values, origins, list(ages), origin_months, dev_months, start, first_age, notes)
