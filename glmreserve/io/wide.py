"""Read a wide table: which rows and columns are the triangle, and which way it develops."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.axes import MAX_PERIODS, arrange
from ..triangle.periods import fold, plain_label, read_ages, read_periods
from ..triangle.tables import exposures
from ..triangle.types import Array
from . import evidence
from .amounts import is_amount, is_zero, read_amounts
from .block import Block, find_block
from .cells import Cell, Sheet
from .layout import NoTable, Table, are_periods, is_figure, skeleton
from .options import Options
from .words import same, says, which


@dataclass
class _Side:
    """The rows or the columns of a block: their labels, and the role of each."""

    labels: list[Cell]
    roles: Array

    def having(self, role: str) -> Array:
        return np.flatnonzero(self.roles == role)

    def named(self, role: str) -> list[Cell]:
        return [self.labels[k] for k in self.having(role)]


def _nothing(sheet: Sheet) -> NoTable:
    """Say that a sheet has no triangle and, if its amounts seem to carry a unit, name one."""
    numbered = [x for row in sheet.rows(200)[1:] for x in row if re.search(r"\d", str(x))]
    odd = [cell for cell in numbered if not is_figure(cell)]
    advice = "See the layouts in the manual."
    if len(odd) > max(3, len(numbered) / 3):
        advice = f"Cells such as {odd[-1]!r} are not numbers: remove the unit, or check --encoding."
    return NoTable(f"No triangle was found in {sheet.name}. {advice}")


def read_wide(sheet: Sheet, options: Options) -> Table:
    """Read a sheet's triangle, and any premium beside it."""
    if len(sheet) > 10 * MAX_PERIODS:
        raise NoTable(
            f"{sheet.name} has {len(sheet):,} rows, but no columns were recognised as origin and "
            "development. Name them with --origin, --dev and --value."
        )
    block = find_block(sheet.rows(), options)
    if not block.cells.size:
        raise _nothing(sheet)
    rows, columns = (
        _Side(labels, _roles(labels, options)) for labels in (block.rows, block.columns)
    )
    _judge(block.cells[:, columns.having("axis")], rows, is_rows=True)
    _judge(block.cells[rows.having("axis")].T, columns, is_rows=False)
    values = _amounts(block, rows, columns, sheet, options)
    inner = values[np.ix_(rows.having("axis"), columns.having("axis"))]
    if not np.isfinite(inner).any():
        raise _nothing(sheet)
    for cells, side, other in ((values, rows, columns), (values.T, columns, rows)):
        _check_unlabelled(cells[:, other.having("axis")], side)
    remarks = []
    if _runs_down(inner, rows.named("axis"), columns.named("axis"), block.corner, options):
        values, inner, rows, columns = values.T, inner.T, columns, rows
        remarks.append("development down the rows")
    origins, ages = (
        [plain_label(label) if label != "" else k for k, label in enumerate(side.named("axis"), 1)]
        for side in (rows, columns)
    )
    _refuse_look_alikes(inner, any(columns.named("axis")), options)
    grid = arrange(
        inner,
        origins,
        ages,
        order=options.date_order,
        year_end=options.year_end,
        until=options.until,
    )
    if others := rows.named("other") + columns.named("other"):
        grid.warnings.append(f"{listed(others)}: not part of the triangle, and left out.")
    table = Table(grid, block.titles, remarks=remarks)
    if len(premiums := columns.having("exposure")) == 1:
        table.exposure = exposures(values[rows.having("axis"), premiums[0]], origins, grid)
    elif len(premiums):
        names = listed(columns.named("exposure"))
        grid.warnings.append(f"No exposure is used: choose from {names} with --exposure.")
    elif isinstance(options.exposure, str):
        raise ReserveError(f"There is no column {options.exposure!r} to take the exposure from.")
    return table


def _roles(labels: list[Cell], options: Options) -> Array:
    """By its label, each is of the "axis", an "exposure", a "total", "unlabelled" or "odd"."""
    usual = Counter(map(skeleton, labels)).most_common(1)[0][0]
    are_names = "0" not in usual and usual not in ("date", "")

    def role(label: Cell) -> str:
        if isinstance(options.exposure, str) and same(label, options.exposure):
            return "exposure"
        if says(label, "exposure"):
            return "exposure" if options.exposure is None else "total"
        if says(label, "total"):
            return "total"
        if skeleton(label) == usual and (label != "" or not are_names):
            return "axis"
        if says(label, "derived"):
            return "other"
        return "unlabelled" if label == "" else "axis" if are_names or not usual else "odd"

    return np.array([role(label) for label in labels], dtype=object)


def _judge(cells: Array, side: _Side, is_rows: bool) -> None:
    """Take an oddly labelled row into the axis if it fits the staircase; else it is "other"."""
    held = np.array([[is_amount(x) and not is_zero(x) for x in row] for row in cells])
    counts, axis = held.reshape(len(cells), -1).sum(axis=1), side.having("axis")
    for k in side.having("odd"):
        label, before, after = side.labels[k], axis[axis < k][-1:], axis[axis > k][:1]
        steps = np.diff(counts[[*axis[axis < k][-2:], k, *axis[axis > k][:2]]])
        beside = np.abs(counts[[*before, *after]] - counts[k])
        in_step = counts[k] and ((steps <= 0).all() or (steps >= 0).all())
        is_oldest = is_rows and counts[k] == counts.max() and not len(before)
        is_age = not is_rows and read_ages([label]) and len(before)
        if is_rows and counts[k] and says(label, "origin") and not re.search(r"\d", fold(label)):
            raise ReserveError(
                f"The row {label!r} looks like a header, but does not count off ages or periods. "
                "Label the columns 1, 2, 3 or 12, 24, 36."
            )
        fits = (len(before) and len(after)) or (in_step and (beside.all() or is_oldest))
        is_note = not len(after) and len(str(label).split()) > 1 and not in_step
        keep = (
            fits or is_age or (are_periods([label]) and not is_note and (in_step or beside.all()))
        )
        if not (keep or is_rows) and k + 1 in axis[:1] and (held[k] & ~held[axis].any(0)).any():
            raise ReserveError(
                f"The column {label!r} holds an origin's only amount, so it may be the first age. "
                "Label it like the other ages, name it with --exposure, or remove it."
            )
        side.roles[k] = "axis" if keep else "other"


def _amounts(block: Block, rows: _Side, columns: _Side, sheet: Sheet, options: Options) -> Array:
    """Read the cells that matter; the others are NaN."""
    wanted = [np.isin(side.roles, ["axis", "exposure", "unlabelled"]) for side in (rows, columns)]
    i, j = np.nonzero(np.outer(*wanted))

    def where(k: int) -> str:
        row, column = rows.labels[i[k]] or i[k] + 1, columns.labels[j[k]] or j[k] + 1
        return f"row {plain_label(row)}, column {plain_label(column)}"

    values = np.full(block.cells.shape, np.nan)
    values[i, j] = read_amounts(block.cells[i, j], options.decimal, sheet.decimal, where)
    return values


def _check_unlabelled(values: Array, side: _Side) -> None:
    """A row without a label, among labelled ones, can only be their total."""
    sums = np.nansum(values[side.having("axis")], axis=0)
    for k in side.having("unlabelled"):
        if not np.allclose(np.nan_to_num(values[k]), sums, 1e-3, 0) and np.nansum(values[k]):
            raise ReserveError(
                "A row or column without a label has amounts that are not the total of the others. "
                "Label it like them, or as 'Premium' or 'Total', or remove it."
            )


def _refuse_look_alikes(values: Array, has_header: bool, options: Options) -> None:
    """Tables that would pass for a triangle, and give a wrong reserve."""
    if not has_header and options.cumulative is not False and evidence.leads_with_premium(values):
        raise ReserveError(
            "The first column of amounts looks like premium, and there is no header to tell. Add a "
            "header row that names it or, if these are increments, pass --incremental."
        )
    known = values[np.isfinite(values)]
    if max(values.shape) > 3 and (np.abs(known - 2000) < 60).all() and not (known % 1).any():
        raise ReserveError("The amounts all look like years. Is the column of amounts missing?")


def _are_valuations(values: Array, columns: list[Cell], options: Options) -> bool:
    """Whether periods fill up with time, as valuations do. Origins thin out."""
    if (periods := read_periods(columns, options.date_order)) is None:
        return False
    counts = (np.nan_to_num(values) != 0).sum(axis=0)[np.argsort(periods.last)]
    return bool((np.diff(counts) >= 0).all() and counts[-1] > counts[0] + 1)


def _runs_down(
    values: Array, rows: list[Cell], columns: list[Cell], corner: str, options: Options
) -> bool:
    """Whether origins are in the columns: by the labels if they tell, and else by the amounts."""
    if options.layout:
        return options.layout == "down"

    def mostly_periods(labels: list[Cell]) -> bool:
        return sum(are_periods([label]) for label in labels) > len(labels) / 2

    if mostly_periods(rows) and mostly_periods(columns):
        down, across = (read_periods(x, options.date_order) for x in (rows, columns))
        if down is None or across is None:
            return False
        held = np.nan_to_num(values) != 0  # nothing is valued before its origin begins
        gap = across.last - down.last[:, None]
        return bool((held & (gap < 0)).sum() > (held & (gap > 0)).sum())
    if mostly_periods(rows):
        return False
    if mostly_periods(columns):
        return not _are_valuations(values, columns, options)
    if meaning := which([str(rows[0])], "origin", "dev"):
        return meaning == "dev"
    if meaning := which([str(columns[0])], "origin", "dev"):
        return meaning == "origin"
    numbers = [found[0] if (found := read_ages(x)) else np.arange(2) for x in (rows, columns)]
    steps = [np.ptp(x[:2]) for x in numbers]
    if steps[0] != steps[1] and max(steps) in (3, 6, 12):
        return bool(steps[0] > steps[1])
    is_down = evidence.develops_down(values)
    # A corner such as "origin/dev" names the rows first, but a lone "origin" may name the columns.
    meaning = which(corner.replace("\\", "/").split("/"), "origin", "dev")
    if meaning == "dev" or (is_down and not meaning):
        return True
    could_be_years = any(rows) and numbers[0].min() <= 1 and numbers[1].min() > 4 * steps[1]
    if is_down or could_be_years or (is_down is None and not meaning):
        raise ReserveError(
            "The labels do not settle which way development runs, and it could be down the rows. "
            "Pass --layout across or --layout down."
        )
    return False
