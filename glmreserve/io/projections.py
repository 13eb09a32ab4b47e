"""Find the projected half of a completed square, which is no data."""

from __future__ import annotations

import datetime
import re
from dataclasses import replace

import numpy as np

from ..errors import ReserveError
from ..triangle.periods import fold, month_end, read_periods
from ..triangle.triangle import Triangle
from .words import says

_AS_AT = re.compile(
    r"\b(?:as (?:at|of)|at|valued(?: at)?|valuation(?: date)?|per|zum|stand|stichtag|au|al)\b\W*"
    r"(\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|(?:\d\d?\w{0,2}\.? )?[a-z]{3,}\.? (?:\d\d?,? )?\d{4})"
)


def without_projections(triangle: Triangle, titles: list[str], is_alone: bool) -> Triangle:
    """Cut a square at the date in its title, and refuse one that is plainly projected.

    A square among many, as for a backtest, may well hold real outcomes, and only a title counts.
    """
    grid, stated = triangle.grid, _stated_month(titles)
    last, is_square = grid.valuation_month, not grid.future.any()
    over = (
        grid.valuation - len(grid.origins) * grid.ratio
    )  # diagonals after the newest origin's end
    if stated is not None and last is not None and stated < last:
        back = (last - stated + grid.dev_months - 1) // grid.dev_months
        if is_square and back < grid.width and stated + grid.dev_months <= last:
            note = (
                f"The title gives the date {month_end(stated)}, so the later amounts are taken as "
                "projections and left out. Pass --valuation-date to cut elsewhere."
            )
            triangle = triangle.cut(back)
        else:
            note = (
                f"The title gives the date {month_end(stated)}, but the amounts run to "
                f"{month_end(last)}. If the last are projected or for part of a period, pass "
                "--valuation-date."
            )
        return replace(triangle, warnings=(*triangle.warnings, note))
    if not is_square or over < 1 or len(grid.origins) < 2:
        return triangle
    today = datetime.date.today()
    if any(says(title, "projected") for title in titles):
        why = "its title or a note speaks of projections"
    elif is_alone and _follows_factors(triangle, over):
        why = "in its lower half every origin grows by the same factors"
    elif is_alone and last is not None and last > 12 * today.year + today.month:
        why = f"it runs to {month_end(last)}, which is yet to come"
    else:
        return triangle
    cure = "Label the origins as periods, and pass --valuation-date"
    if last is not None:
        end = month_end(last - over * grid.dev_months)
        cure = f"If the data end with the newest origin, pass --valuation-date {end}"
    raise ReserveError(f"The table is a full square, and {why}. Projections are no data. {cure}.")


def _stated_month(titles: list[str]) -> int | None:
    """The last whole month up to a date such as "as at 31/12/2024"."""
    for title in titles:
        if match := _AS_AT.search(fold(title)):
            try:
                found = read_periods([match[1]])
            except ReserveError:
                continue
            if found:
                return int(found.last[0]) - (found.day is not None and not found.at_month_ends)
    return None


def _follows_factors(triangle: Triangle, over: int) -> bool:
    """Whether the link ratios into the last `over` diagonals agree, as the earlier ones do not."""
    values, grid = triangle.values, triangle.grid
    if not (values > 0).all():
        return False
    ratios, is_late = values[:, 1:] / values[:, :-1], grid.calendar[:, 1:] > grid.valuation - over
    agree = [
        np.ptp(column[late]) < 0.05 * np.ptp(column[~late])
        for column, late in zip(ratios.T, is_late.T, strict=True)
        if 1 < late.sum() < len(late) - 1 and column[late].mean() > 1.01
    ]
    return len(agree) > 1 and all(agree)
