"""Sum a triangle to longer periods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..errors import ReserveError
from ..triangle.triangle import PERIOD_NAMES, Triangle, triangle_of
from .listing import check_valued, empty_grid, valued_at
from .options import Options


def regrain(triangle: Triangle, options: Options) -> Triangle:
    """Add up the origins of each longer period, as they stood at each of its valuations."""
    old, own = triangle.grid, (triangle.origin_months, triangle.dev_months)
    is_dated = old.first_month_end is not None
    if not is_dated and options.months[0] not in (None, own[0]):
        raise ReserveError(
            "Origins can be summed to longer periods only if they are labelled as periods, such as "
            "2021Q3. Label them so, or leave out --grain."
        )
    start = 12 * 2000 if old.first_month_end is None else old.first_month_end + 1 - old.first_age
    if options.grain is None:
        options = replace(options, grain=PERIOD_NAMES[own[0]])
    if (start - options.year_end) % own[0]:  # keep the file's own fiscal year
        options = replace(options, year_end=(start - 1) % 12 + 1)
    lost = start + own[0] * np.arange(len(old.origins))
    until = start + old.first_age - 1 + (old.valuation - 1) * own[1]
    grid = empty_grid((start, int(lost[-1])), until, options, own)
    assert grid.start is not None and grid.origin_months
    rows = (lost - grid.start) // grid.origin_months
    elapsed = valued_at(grid)[rows] + 1 - lost[:, None]  # each old origin's age at the new cells
    columns = (elapsed - old.first_age) // own[1]
    amounts = np.take_along_axis(triangle.values, np.clip(columns, 0, old.width - 1), axis=1)
    amounts[columns < 0] = np.where(elapsed > 0, np.nan, 0)[columns < 0]
    np.add.at(grid.values, rows, amounts)
    check_valued(grid, until)
    grid.warnings[:0] = [note for note in triangle.warnings if "taken as unknown" not in note]
    if grid.origin_months == own[0]:
        grid.origins = list(old.origins)
    begins_late = grid.start < start
    grid.start = grid.start if is_dated else None
    exposure = None if triangle.exposure is None else np.bincount(rows, triangle.exposure)
    summed = triangle_of(
        grid, True, exposure=exposure, basis=triangle.basis, source=triangle.source
    )
    return without_early_links(summed) if begins_late else summed


def without_early_links(triangle: Triangle) -> Triangle:
    """Keep an oldest origin that covers only the end of its period out of the factors.

    Its claims are younger than the others' at each age. It keeps its latest amount, and the ages
    that it alone has reached.
    """
    if len(triangle.origins) < 2 or (shared := int(triangle.grid.lengths[1]) - 1) < 1:
        return triangle
    values = np.array(triangle.values)
    values[0, : min(shared, triangle.grid.lengths[0] - 1)] = np.nan
    note = (
        f"Origin {triangle.origins[0]} covers only the end of its period, so its claims are "
        f"younger than their age says. Its amounts before age {triangle.ages[shared]} are left "
        "out, so that they do not distort the factors. Later factors rest on it alone, and may be "
        "high."
    )
    return replace(triangle, values=values, warnings=(*triangle.warnings, note))
