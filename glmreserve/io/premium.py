"""Premium that has a table of its own, and amounts that are ratios to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.axes import Arranged
from ..triangle.periods import period_label, plain_label, read_periods
from ..triangle.types import Array, Label
from .amounts import read_amounts
from .cells import Sheet, numbers_in
from .layout import Table, header_run, is_word, matches
from .options import Options
from .words import measure_of, same, says, which

_WIDEST = 40  # columns


@dataclass(frozen=True)
class Premium:
    """A column of premium by origin, as it is written."""

    heading: str
    sheet: Sheet
    origins: list[Label]
    cells: Array
    tags: dict[str, Array]  # other columns, such as the line of business

    def amounts(self, options: Options) -> dict[Label, float]:
        """Read the rows that `where` allows."""
        kept = np.ones(len(self.origins), bool)
        for name, values in options.conditions.items():
            for heading in (x for x in self.tags if same(x, name)):
                kept &= [matches(cell, values) for cell in self.tags[heading]]
        origins = [x for x, keep in zip(self.origins, kept, strict=True) if keep]
        if len(set(origins)) < len(origins):
            raise ReserveError(f"{self.heading!r} has several rows for one origin.")

        def where(k: int) -> str:
            return f"origin {origins[k]} of {self.heading!r}"

        amounts = read_amounts(self.cells[kept], options.decimal, self.sheet.decimal, where)
        return dict(zip(origins, amounts.tolist(), strict=True))


def premiums_in(region: Sheet, options: Options) -> list[Premium]:
    """Return the premiums of a table that has an origin to each row or column, and no ages."""
    if min(len(region), region.body.shape[1]) > _WIDEST:
        return []
    top = [row for row in region.cells[:6] if sum(cell != "" for cell in row) < 2]
    titles = [str(cell) for row in top for cell in row if cell != ""]
    is_titled = "premium" in [measure_of(text) for text in (*titles, region.name)]
    cells = region.cells[(region.cells != "").sum(axis=1) > 1]
    return _down(cells, region, is_titled, options) or _down(cells.T, region, is_titled, options)


def _down(cells: Array, region: Sheet, is_titled: bool, options: Options) -> list[Premium]:
    if len(cells) < 3 or cells.shape[1] > _WIDEST or len(header_run(cells[0])) > 2:
        return []
    start = 0 if numbers_in(cells[0]).any() else 1
    names = [str(cell) if start else "" for cell in cells[0]]
    is_named = any(says(name, "exposure") or same(name, options.exposure) for name in names)
    has_ages = {which([name], "origin", "dev") for name in names} >= {"origin", "dev"}
    if has_ages or not (is_named or is_titled):
        return []
    body = cells[start:]
    numbers = numbers_in(body)
    runs = {j: run for j in range(min(3, len(names))) if (run := header_run(body[:, j]))}
    if not runs:
        return []
    side = min(runs, key=lambda j: not says(names[j], "origin"))
    rows = runs[side]
    amounts = [j for j in range(len(names)) if j != side and numbers[rows, j].any()]
    is_by_age = len(set(body[rows, side])) < len(rows) and len(amounts) > 1
    if is_by_age or any(says(names[j], "dev") for j in amounts):
        return []
    named = [j for j in amounts if says(names[j], "exposure") or same(names[j], options.exposure)]
    if not named and is_titled:
        named = [j for j in amounts if not measure_of(names[j]) and not says(names[j], "total")]
    tags = {x: body[rows, j] for j, x in enumerate(names) if any(map(is_word, body[rows, j]))}
    origins = [plain_label(label) for label in body[rows, side]]
    return [Premium(names[j] or "Premium", region, origins, body[rows, j], tags) for j in named]


def on_grid(premium: dict[Label, float], grid: Arranged, year_end: int) -> dict[Label, float]:
    """Key premium by the grid's own origins, which may be spelled otherwise, or be longer.

    An origin after the last row that has begun and has premium gets a row, so that it is reserved.
    """
    periods = read_periods(list(premium), None, year_end)
    if periods is None or grid.start is None or not grid.origin_months or not grid.dev_months:
        return {label: premium.get(label, np.nan) for label in grid.origins}
    if periods.months > grid.origin_months:
        return dict.fromkeys(grid.origins, np.nan)
    rows = (periods.first - grid.start) // grid.origin_months
    amounts = np.array(list(premium.values()))
    written = rows[(np.nan_to_num(amounts) != 0) & (rows * grid.ratio < grid.last_diagonal)]
    for row in range(len(grid.origins), int(written.max(initial=0)) + 1):
        grid.origins.append(period_label(grid.start + row * grid.origin_months, grid.origin_months))
        grid.values = np.vstack([grid.values, np.full(grid.values.shape[1], np.nan)])
    return {
        label: float(amounts[rows == row].sum()) if row in rows else np.nan
        for row, label in enumerate(grid.origins)
    }


def from_ratios(table: Table, exposure: dict[Label, float] | None) -> None:
    """Turn loss ratios into amounts, where a title says that they are ratios."""
    grid = table.grid
    held = np.abs(grid.values[np.nan_to_num(grid.values) != 0])
    title = next((text for text in table.hints if says(text, "loss ratio")), None)
    if not held.size or (title is None and exposure is None):
        return
    usual = np.median(held)
    premium = np.array([(exposure or {}).get(origin, np.nan) for origin in grid.origins])
    if title is None and not table.is_in_percent:
        could_be_ratios = held.max() < min(200, np.nanmedian(premium) / 40)
        if could_be_ratios and (held % 1).any():
            grid.warnings.append(
                "The amounts are tiny beside the premium. If they are ratios to it, put 'Loss "
                "ratio' in their title."
            )
    elif usual > 200:
        return  # the title also covers something else
    elif exposure is None:
        grid.warnings.append(
            f"{title!r} says that the figures are loss ratios, and there is no premium. The "
            "reserve is then a sum of ratios, and no amount of money. Add a premium column."
        )
    else:
        in_percent = table.is_in_percent or held.max() > 5
        if not table.is_in_percent and 2.5 < held.max() < 15:
            raise ReserveError(
                f"{title!r} says that the figures are loss ratios, but they could be fractions or "
                f"percentages ({listed(held[:3])}). Multiply them by the premium."
            )
        grid.values = grid.values * premium[:, None] / (100 if in_percent else 1)
        grid.warnings.append(
            f"The figures are taken as loss ratios{' in percent' if in_percent else ''}, and "
            "multiplied by the premium."
        )
