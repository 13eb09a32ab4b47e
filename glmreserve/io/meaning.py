"""Stage 4: from amounts on a grid to a Triangle: their periods, their future and their blanks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ReserveError, listed
from ..triangle.axes import Arranged, cut_note
from ..triangle.tables import accumulate, by_label, exposures, period_months, stair_step
from ..triangle.triangle import Triangle, triangle_of
from ..triangle.types import Label
from .amounts import fault_at, is_not_available
from .form import basis_of
from .grain import regrain, without_early_links
from .layout import Table
from .listing import late_history
from .options import Options
from .premium import from_ratios, on_grid
from .projections import without_projections


def settle_shape(table: Table, options: Options) -> int | None:
    """Fix the period lengths and blank out the future. Return the latest diagonal, if known."""
    grid = table.grid
    if table.summed:
        return None
    values = grid.values
    nonzero = np.where(values == 0, np.nan, values)
    zero_filled = values[-1, -1] == 0 and len(values) > 1 and np.isfinite(nonzero).any()
    shown = replace(grid, values=nonzero) if zero_filled else grid
    grid.origin_months, grid.dev_months = months = _period_months(shown, table.dev_unit, options)
    calendar = grid.calendar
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


def _period_months(grid: Arranged, dev_unit: int | None, options: Options) -> tuple[int, int]:
    """The data's own periods. A grain names only those that labels and shape both leave open."""
    origin, dev, step = grid.origin_months, grid.dev_months, stair_step(grid.values)
    asked_origin, asked_dev = options.months
    if dev is None and step != 1 and grid.ages[:2] in ([0, 1], [1, 2]):
        dev = dev_unit
    length = origin or asked_origin or 12
    if step and step > 1 and asked_dev and origin and (length // step) > asked_dev:
        step = None  # blanks in sparse data make the steps look shorter than they are
    if step and not length % step:
        if origin is None and dev is None:
            origin = asked_origin or min(12, (dev_unit or asked_dev or 12) * step)
        return period_months(grid, origin, dev)
    origin = origin or asked_origin
    if dev is None and asked_dev and asked_dev <= (origin or 12):
        dev = asked_dev
    return period_months(grid, origin, dev)


def build(
    table: Table, form: str, diagonal: int | None, options: Options, source: dict[str, Any]
) -> Triangle:
    """Make the Triangle."""
    cumulative = form == "cumulative"
    if not cumulative and table.grid.idle and table.with_zeros:
        diagonal = _restore_zeros(table, options)
    grid = table.grid
    if not grid.last_diagonal:
        raise ReserveError("The table holds no amounts. Check that it is the right one.")
    latest = diagonal or grid.last_diagonal
    _refuse_faults(table, latest, cumulative, options)
    exposure = _exposure(table, latest, options)
    from_ratios(table, exposure)
    if not table.summed:
        grid.warnings += _zero_history_note(grid, latest, cumulative)
    if not cumulative and not table.summed:
        diagonal = latest  # in a file, the diagonal alone says what is past
        cumulative = _settle_blank_diagonals(grid, latest)
    basis = basis_of(table, options)
    if basis != (named := basis_of(table, Options())) and named:
        grid.warnings.append(f"The amounts are taken as {basis}, but are named {named}.")
    shown = "balances" if table.measure == "case" and form == "cumulative" else form
    source = source | {"form": ", ".join([shown, *table.remarks])}
    triangle = triangle_of(
        grid, cumulative, diagonal, exposure=exposure, basis=basis, source=source
    )
    _refuse_right_aligned(triangle)
    if options.until is None and not table.summed:
        triangle = without_projections(triangle, table.hints + table.footnotes, table.is_alone)
    triangle = replace(triangle, warnings=(*triangle.warnings, *_doubts(triangle)))
    if table.starts_late:
        return without_early_links(triangle)
    own = (triangle.origin_months, triangle.dev_months)
    if all(asked in (None, months) for asked, months in zip(options.months, own, strict=True)):
        return triangle
    return regrain(triangle, options)


def _restore_zeros(table: Table, options: Options) -> int | None:
    """An increment that is stated as zero is known, though its whole valuation be zero."""
    assert table.with_zeros
    before, table.grid = table.grid, table.with_zeros()
    diagonal = settle_shape(table, options)
    table.grid.warnings = before.warnings
    if np.isfinite(table.grid.values).sum() > np.isfinite(before.values).sum():
        table.grid.warnings.append(
            f"Every amount of {listed(before.idle)} is zero, and is taken as known. If that is "
            "still to come, pass --valuation-date."
        )
    return diagonal


def _refuse_faults(table: Table, latest: int, cumulative: bool, options: Options) -> None:
    """An error is harmless only where no amount is due. #N/A may be an unknown cumulative one."""
    grid = table.grid
    if not table.faults or grid.places is None:
        return
    rows, columns = grid.places
    due = [
        (rows[x.row] * grid.ratio + columns[x.row, x.column] + 1, x)
        for x in table.faults
        if columns[x.row, x.column] >= 0
    ]
    end = latest
    if options.until is None:  # the errors may be the whole of the latest diagonal
        end = max(latest, (len(grid.origins) - 1) * grid.ratio + 1)
        if max((calendar for calendar, _ in due), default=0) == end + 1:
            end += 1
    for calendar, fault in due:
        is_blank = is_not_available(fault.cell)
        is_past_last_age = columns[fault.row, fault.column] >= grid.values.shape[1]
        # An origin with no amount at all would be taken as having no claims.
        has_amounts = np.isfinite(grid.values[rows[fault.row] : rows[fault.row] + 1]).any()
        if is_blank and ((cumulative and has_amounts) or is_past_last_age):
            continue
        if calendar <= (latest if is_blank else end):
            raise fault_at(fault.cell, fault.place)


def _exposure(table: Table, latest: int, options: Options) -> dict[Label, float] | None:
    """The premium of each origin. One that has begun and has premium keeps its row."""
    grid, exposure = table.grid, table.exposure
    is_given = options.exposure is not None and not isinstance(options.exposure, str)
    if isinstance(options.exposure, Mapping | pd.Series):
        labels = list(dict(options.exposure))
        given = by_label(options.exposure, labels, "exposure")
        on_grid(dict(zip(labels, given, strict=True)), grid, options.year_end)  # for its new rows
    elif exposure is None and table.premium is not None:
        exposure = on_grid(table.premium, grid, options.year_end)
    begun = grid.origins[: (latest - 1) // grid.ratio + 1]
    if is_given:
        return exposures(options.exposure, begun, grid)
    if exposure is None and options.exposure is not None:
        raise ReserveError(
            f"There is no column {options.exposure!r} with an exposure for each origin. Give it "
            "beside the triangle or in a table of its own or, in Python, pass a mapping."
        )
    blank = [origin for origin in begun if exposure and np.isnan(exposure.get(origin, np.nan))]
    if blank and options.exposure is None:
        grid.warnings.append(f"The premium of origin {listed(blank)} is blank, so none is used.")
        return None
    return exposure


def _zero_history_note(grid: Arranged, latest: int, cumulative: bool) -> list[str]:
    """Whole early diagonals of zeros, where no later amount is zero, may stand for blanks."""
    calendar, held = grid.calendar, np.nan_to_num(grid.values) != 0
    idle = np.isfinite(grid.values) & (calendar < calendar[held].min(initial=latest))
    if not (
        idle.sum() > 2 and held[(calendar <= latest) & ~idle].all() and held.sum() > idle.sum()
    ):
        return []
    origins = listed(grid.origins[i] for i in np.flatnonzero(idle.any(axis=1)))
    what, cure = "increments", "give cumulative amounts"
    if cumulative:
        what, cure = "amounts", "leave those cells blank"
    return [
        f"The first {what} of origin {origins} are all zero. If they stand for a time before the "
        f"records start, the factors are too high: {cure}."
    ]


def _settle_blank_diagonals(grid: Arranged, latest: int) -> bool:
    """A blank increment is zero, but not a whole diagonal of them where the rest are filled in.

    Where valuations were skipped, accumulate the grid with those unknown, and return True.
    """
    calendar, stated = grid.calendar, np.isfinite(grid.values)
    past = calendar <= latest
    skipped = past & ~np.isin(calendar, calendar[stated])
    if not skipped.any():
        return False
    first = calendar[stated].min()
    early = (calendar < first) & stated.any(axis=1, keepdims=True)  # not origins without claims
    rest = past & ~skipped & stated.any(axis=1, keepdims=True)
    gaps = skipped & (calendar > first) & (calendar < calendar[stated].max())
    is_skipping = (
        gaps.sum() > 1 and stated[rest].all() and rest.sum() > (4 if grid.ratio > 1 else 9)
    )
    if early.any() and not (is_skipping and early.sum() < grid.ratio):
        alike = rest & early.any(axis=0)  # how often the same ages are blank elsewhere
        usual = (~stated[alike]).mean() if early.sum() > 1 and alike.any() else 1.0
        resumes = stated[(calendar == first) & early.any(axis=1, keepdims=True)].all()
        if resumes and (stated[rest].all() or usual ** early.sum() < 0.02):
            raise late_history(
                [grid.origins[i] for i in np.flatnonzero(early.any(axis=1))], "enter 0"
            )
    if not is_skipping:
        return False
    grid.values = np.where(gaps | early, np.nan, accumulate(grid, False, grid.ratio, latest))
    return True


def _refuse_right_aligned(triangle: Triangle) -> None:
    known = np.isfinite(triangle.values)
    if not triangle.grid.future.any() and not known[-1, 0] and known[0].all():
        raise ReserveError(
            "The rows line up on the right, so the columns seem to be valuations. Head them with "
            "their years or dates."
        )


def wiped_note(triangle: Triangle) -> list[str]:
    """Name the origins that had amounts, and end on zero."""
    wiped = (triangle.latest == 0) & (np.nan_to_num(triangle.values) != 0).any(axis=1)
    if not wiped.any() or triangle.basis == "case":
        return []
    return [
        f"Origin {triangle.grid.name_origins(wiped)} falls back to zero. If that zero stands for a "
        "missing amount, leave the cell blank."
    ]


def _doubts(triangle: Triangle) -> list[str]:
    """Shapes that a Triangle can hold, but that are more often a fault in the file."""
    notes, known = [], np.isfinite(triangle.values)
    if (holes := ~known & ~triangle.grid.future & (known.cumsum(axis=1) > 0)).any():
        notes.append(
            f"The amounts at {triangle.grid.name_cells(holes)} are blank, and taken as unknown."
        )
    if len(set(triangle.grid.ends[~known[:, -1]])) > 1 and not triangle.grid.behind.any():
        notes.append("The origins end on different diagonals. Check that no amounts are missing.")
    if not triangle.grid.future.any():
        notes.append(
            "Every origin has reached the last age, so there is nothing to project. If the table "
            "includes later or projected amounts, pass --valuation-date."
        )
    return notes + wiped_note(triangle)
