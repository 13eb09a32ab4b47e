"""Stage 4: from amounts on a grid to a Triangle: their form, their future and their periods."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.axes import cut_note, row_lengths
from ..triangle.tables import exposures, period_months
from ..triangle.triangle import PERIOD_NAMES, Triangle, triangle_of
from .evidence import form_of
from .layout import Table
from .listing import sum_payments
from .options import Options
from .words import which


def settle_shape(table: Table, options: Options) -> int | None:
    """Fix the period lengths and blank out the future. Return the latest diagonal, if known."""
    grid = table.grid
    if table.summed:
        return None
    values = grid.values
    nonzero = np.where(values == 0, np.nan, values)
    zero_filled = values[-1, -1] == 0 and len(values) > 1 and np.isfinite(nonzero).any()
    # A grain names the periods that the labels leave open. Others are summed to it afterwards.
    asked = options.months
    given = (grid.origin_months or asked[0], grid.dev_months or asked[1])
    months = period_months(replace(grid, values=nonzero) if zero_filled else grid, *given)
    grid.origin_months, grid.dev_months = months
    ratio = max(1, months[0] // months[1])
    calendar = ratio * np.arange(len(values))[:, None] + np.arange(1, values.shape[1] + 1)
    diagonal = None
    if options.until is not None:
        if grid.start is None:
            raise ReserveError(
                f"A valuation date needs origins that are periods, not {listed(grid.origins, 3)}."
            )
        diagonal = (options.until + 1 - grid.start - (grid.first_age or months[1])) // months[1] + 1
        if diagonal < 1:
            raise ReserveError("The valuation date is before the first amount. Give a later one.")
        grid.warnings += cut_note(np.isfinite(nonzero) & (calendar > diagonal), options.until)
        values[calendar > diagonal] = np.nan
    elif zero_filled:
        diagonal = int(calendar[np.isfinite(nonzero)].max())
        if (calendar > diagonal).any():
            values[calendar > diagonal] = np.nan
            table.remarks.append("zeros after the last diagonal taken as future")
    return diagonal


def basis_of(table: Table, options: Options) -> str | None:
    """Paid or incurred, as the user says or else as the names do."""
    return options.basis or which(table.hints, "paid", "incurred")


def decide_form(tables: Sequence[Table], options: Options) -> bool:
    """Return whether the tables, which come from one file, are cumulative."""
    if tables[0].summed:
        return False
    telling = [t for t in tables if t.grid.values.shape[1] > 1 and _count(t)]
    shown = [form_of(table.grid.values, basis_of(table, options)) for table in telling]
    votes = Counter(filter(None, shown))
    evident = next((form for form in votes if votes[form] > 0.8 * votes.total()), None)
    named = which(tables[0].hints, "cumulative", "incremental")
    said = {True: "cumulative", False: "incremental", None: None}[options.cumulative]
    form = said or named or evident or (None if telling else "cumulative")
    if not form or (not said and evident not in (None, form)):
        doubt = f": the file says {named}, but they look {evident}" if form else ""
        raise ReserveError(
            f"It is not clear whether the amounts are cumulative or incremental{doubt}. Pass "
            "--cumulative or --incremental (cumulative=True or False in Python)."
        )
    for table, own in zip(telling, shown, strict=True):
        if own not in (None, form):
            why = "as declared" if said or named else "like the rest of the file"
            table.grid.warnings.append(
                f"The amounts are read as {form}, {why}, but they look {own}. If they are, read "
                f"them with --{own}."
            )
        elif not (said or named) and len(tables) == 1 and _count(table) < 10:
            table.grid.warnings.append(
                f"The amounts look {form}, but there are few of them. Pass --cumulative or "
                "--incremental to be sure."
            )
    return form == "cumulative"


def _count(table: Table) -> int:
    return int(np.count_nonzero(np.nan_to_num(table.grid.values)))


def build(
    table: Table, cumulative: bool, diagonal: int | None, options: Options, source: dict[str, Any]
) -> Triangle:
    """Make the Triangle."""
    grid, exposure = table.grid, table.exposure
    lengths = row_lengths(grid.values)
    if options.exposure is not None and not isinstance(options.exposure, str):
        exposure = exposures(
            options.exposure, grid.origins[: np.flatnonzero(lengths)[-1] + 1], grid
        )
    elif exposure and options.exposure is None:
        begun = grid.origins[: np.flatnonzero(lengths)[-1] + 1]
        if blank := [origin for origin in begun if np.isnan(exposure[origin])]:
            grid.warnings.append(
                f"The premium of origin {listed(blank)} is blank, so none is used."
            )
            exposure = None
    assert grid.origin_months and grid.dev_months
    if not cumulative and diagonal is None:  # in a file, the diagonal alone says what is past
        starts = np.arange(len(lengths)) * (grid.origin_months // grid.dev_months)
        diagonal = int((starts + lengths)[lengths > 0].max())
    if options.basis and (named := which(table.hints[:2], "paid", "incurred")) not in (
        None,
        options.basis,
    ):
        grid.warnings.append(f"The amounts are taken as {options.basis}, but are named {named}.")
    form = ", ".join(["cumulative" if cumulative else "incremental", *table.remarks])
    fields = {"basis": basis_of(table, options), "source": source | {"form": form}}
    triangle = triangle_of(grid, cumulative, diagonal, exposure=exposure, **fields)
    triangle = replace(triangle, warnings=(*triangle.warnings, *_doubts(triangle)))
    own = (triangle.origin_months, triangle.dev_months)
    if all(asked in (None, months) for asked, months in zip(options.months, own, strict=True)):
        return triangle
    return _regrain(triangle, table, options, fields)


def _doubts(triangle: Triangle) -> list[str]:
    """Shapes that a Triangle can hold, but that are more often a fault in the file."""
    notes, known = [], np.isfinite(triangle.values)
    if (holes := ~known & ~triangle.grid.future & (known.cumsum(axis=1) > 0)).any():
        notes.append(
            f"The amounts at {triangle.grid.name_cells(holes)} are blank, and taken as unknown."
        )
    ends = np.arange(len(known)) * triangle.grid.ratio + triangle.grid.lengths
    if len(set(ends[~known[:, -1]])) > 1 and not triangle.grid.behind.any():
        notes.append("The origins end on different diagonals. Check that no amounts are missing.")
    if (wiped := (triangle.latest == 0) & (np.nan_to_num(triangle.values) != 0).any(axis=1)).any():
        notes.append(
            f"Origin {triangle.grid.name_origins(wiped)} falls back to zero. If that zero stands "
            "for a missing amount, leave the cell blank."
        )
    if not triangle.grid.future.any() and not known[-1, 0] and known[0].all() and known[-1, -1]:
        raise ReserveError(
            "The rows line up on the right, so the columns seem to be valuations. Head them with "
            "their years or dates."
        )
    if not triangle.grid.future.any():
        notes.append(
            "Every origin has reached the last age, so there is nothing to project. If the table "
            "includes later or projected amounts, pass --valuation-date."
        )
    return notes


def _regrain(
    triangle: Triangle, table: Table, options: Options, fields: dict[str, Any]
) -> Triangle:
    """Sum a triangle to longer periods, as if each increment were a payment."""
    grid, past = table.grid, triangle.grid.calendar <= triangle.grid.valuation
    if grid.start is None or np.isnan(triangle.values[past]).any():
        raise ReserveError(
            "Only a triangle with dated origins and no unknown cells can be put on another grain. "
            "Leave out --grain and --dev-grain."
        )
    own = (triangle.origin_months, triangle.dev_months)
    rows, columns = np.nonzero(past)
    lost = grid.start + rows * own[0]
    paid = lost + (grid.first_age or own[1]) - 1 + columns * own[1]
    if options.grain is None:
        options = replace(options, grain=PERIOD_NAMES[own[0]])
    if (grid.start - options.year_end) % own[0]:  # keep the file's own fiscal year
        options = replace(options, year_end=(grid.start - 1) % 12 + 1)
    summed = sum_payments(lost, paid, triangle.increments[past], int(paid.max()), options, own)
    assert summed.start is not None and summed.origin_months
    summed.warnings[:0] = triangle.warnings
    exposure = None
    if triangle.exposure is not None:
        exposure = np.bincount(
            (np.unique(lost) - summed.start) // summed.origin_months, triangle.exposure
        )
    return triangle_of(summed, False, exposure=exposure, **fields)
