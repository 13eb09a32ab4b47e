"""Read a wide table: which rows and columns are the triangle, and which way it develops."""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.axes import Arranged, arrange
from ..triangle.periods import plain_label
from ..triangle.tables import exposures
from ..triangle.types import Array
from . import evidence
from .amounts import (
    fault_at,
    is_fault,
    is_not_available,
    is_percentage,
    read_amounts,
)
from .block import Block
from .cells import Sheet
from .direction import runs_down
from .layout import Fault, NoTable, Table, is_figure, is_word, prior_note
from .options import Options
from .roles import Side, sides_of
from .words import says


def nothing_in(sheet: Sheet) -> NoTable:
    """Say that a sheet has no triangle and, if its amounts seem to carry a unit, name one."""
    numbered = [x for row in sheet.rows(200)[1:] for x in row if re.search(r"\d", str(x))]
    odd = [cell for cell in numbered if not is_figure(cell)]
    advice = "See the layouts in the manual."
    if len(odd) > max(3, len(numbered) / 3):
        advice = f"Cells such as {odd[-1]!r} are not numbers: remove the unit, or check --encoding."
    return NoTable(f"No triangle was found in {sheet.name}. {advice}")


def read_wide(block: Block, options: Options) -> Table:
    """Read a block's triangle, and any premium beside it."""
    cells = block.cells
    for label in filter(is_fault, (*block.rows, *block.columns)):
        i, j = np.argwhere(block.region.cells == label)[0]
        raise fault_at(label, f"cell {block.region.cell(i, j)}")
    rows, columns = sides_of(block, options)
    axes = np.ix_(rows.having("axis"), columns.having("axis"))
    is_in_percent = _are_percentages(cells[axes], block.titles, len(columns.having("exposure")) > 0)
    if is_in_percent:
        cells[axes] = [[x[:-1] if is_percentage(x) else x for x in row] for row in cells[axes]]
    faults = _take_faults(block, cells, rows, columns)
    values = _amounts(block, cells, rows, columns, options)
    inner = values[axes]
    if not np.isfinite(inner).any():
        raise fault_at(faults[0].cell, faults[0].place) if faults else nothing_in(block.region)
    _check_unlabelled(block, values, rows, columns)
    remarks, notes = [], _hidden_note(block, rows, columns)
    if runs_down(inner, rows.named("axis"), columns.named("axis"), block.corner, options):
        values, inner, rows, columns = values.T, inner.T, columns, rows
        faults = [Fault(x.column, x.row, x.cell, x.place) for x in faults]
        remarks.append("development down the rows")
    origins, ages = (
        [plain_label(label) if label != "" else k for k, label in enumerate(side.named("axis"), 1)]
        for side in (rows, columns)
    )
    _refuse_look_alikes(inner, any(columns.named("axis")), options)
    if others := rows.named("other") + columns.named("other") + columns.named("prior"):
        notes.append(f"{listed(others)}: not part of the triangle, and left out.")
    notes += [prior_note(label) for label in rows.named("prior")]

    def arranged(keep_zeros: bool) -> Arranged:
        grid = arrange(
            inner,
            origins,
            ages,
            order=options.date_order,
            year_end=options.year_end,
            until=options.until,
            keep_zeros=keep_zeros,
        )
        grid.warnings += notes
        return grid

    grid = arranged(False)
    table = Table(
        grid, [*block.titles], is_in_percent=is_in_percent, remarks=remarks, faults=faults
    )
    below = block.region.cells[block.rows_at[-1] + 1 :].ravel()
    table.footnotes = [str(cell) for cell in below if is_word(cell)]
    if len(grid.idle) == 1:  # more of them are a template's columns for years to come
        table.with_zeros = partial(arranged, True)
    if len(premiums := columns.having("exposure")) == 1:
        table.exposure = exposures(values[rows.having("axis"), premiums[0]], origins, grid)
    elif len(premiums):
        names = listed(columns.named("exposure"))
        grid.warnings.append(f"No exposure is used: choose from {names} with --exposure.")
    return table


def _are_percentages(cells: Array, titles: list[str], has_premium: bool) -> bool:
    """Whether the cells are loss ratios, written as 62%."""
    if not has_premium and not any(says(title, "loss ratio") for title in titles):
        return False
    return bool(sum(map(is_percentage, cells.ravel())) > (cells != "").sum() / 4)


def _take_faults(block: Block, cells: Array, rows: Side, columns: Side) -> list[Fault]:
    """Blank the triangle's errors, and note them until it is known where the future begins."""
    faults = []
    for row, i in enumerate(rows.having("axis")):
        for column, j in enumerate(columns.having("axis")):
            cell = cells[i, j]
            if str(cell)[:1] in "#E" and (is_fault(cell) or is_not_available(cell)):
                faults.append(Fault(row, column, cell, _place(block, i, j)))
                cells[i, j] = ""
    return faults


def _place(block: Block, i: int, j: int) -> str:
    row, column = block.rows[i] or i + 1, block.columns[j] or j + 1
    return f"cell {block.cell(i, j)} (row {plain_label(row)}, column {plain_label(column)})"


def _amounts(block: Block, cells: Array, rows: Side, columns: Side, options: Options) -> Array:
    """Read the cells that matter; the others are NaN."""
    wanted = [np.isin(side.roles, ["axis", "exposure", "unlabelled"]) for side in (rows, columns)]
    i, j = np.nonzero(np.outer(*wanted) & (cells != ""))
    values = np.full(cells.shape, np.nan)
    values[i, j] = read_amounts(
        cells[i, j], options.decimal, block.region.decimal, lambda k: _place(block, i[k], j[k])
    )
    return values


def _check_unlabelled(block: Block, values: Array, rows: Side, columns: Side) -> None:
    """A row or column without a label, among labelled ones, can only be their total."""
    for what, cells, side, other in (
        ("row", values, rows, columns),
        ("column", values.T, columns, rows),
    ):
        across = other.having("axis")
        sums = np.nansum(cells[side.having("axis")][:, across], axis=0)
        for k in side.having("unlabelled"):
            own = np.nan_to_num(cells[k, across])
            if own.any() and not np.allclose(own, sums, 1e-3, 0):
                first = across[np.flatnonzero(own)[0]]
                cell = block.cell(k, first) if what == "row" else block.cell(first, k)
                raise ReserveError(
                    f"Cell {cell} is in a {what} without a label, whose amounts are not the total "
                    "of the others. Label it like them, or as 'Premium' or 'Total', or give the "
                    "triangle's own cells with --range."
                )


def _hidden_note(block: Block, rows: Side, columns: Side) -> list[str]:
    """Hidden rows and columns that carry the triangle's labels are part of it."""
    region, hidden = block.region, []
    for side, places, numbers in (
        (rows, region.places[0][block.rows_at], region.hidden_rows),
        (columns, region.places[1][block.columns_at], region.hidden_columns),
    ):
        hidden += [plain_label(side.labels[k]) for k in side.having("axis") if places[k] in numbers]
    if not hidden:
        return []
    return [f"The hidden rows or columns {listed(hidden)} are read as part of the triangle."]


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
