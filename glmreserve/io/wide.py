"""Read a wide table: which rows and columns are the triangle, and which way it develops."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.axes import Arranged, arrange
from ..triangle.periods import fold, plain_label, read_ages, read_periods
from ..triangle.tables import exposures
from ..triangle.types import Array
from . import evidence
from .amounts import (
    fault_at,
    is_amount,
    is_fault,
    is_not_available,
    is_percentage,
    is_zero,
    read_amounts,
)
from .block import Block
from .cells import Cell, Sheet
from .layout import Fault, NoTable, Table, are_periods, is_figure, is_word, prior_note, skeleton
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
    rows, columns = (_side(labels, options) for labels in (block.rows, block.columns))
    for label in filter(is_fault, (*block.rows, *block.columns)):
        i, j = np.argwhere(block.region.cells == label)[0]
        raise fault_at(label, f"cell {block.region.cell(i, j)}")
    _judge(cells[:, columns.having("axis")], rows, is_rows=True)
    _judge(cells[rows.having("axis")].T, columns, is_rows=False)
    _end_at_summary(cells[:, columns.having("axis")], rows)
    _end_at_summary(cells[rows.having("axis")].T, columns)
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
    if _runs_down(inner, rows.named("axis"), columns.named("axis"), block.corner, options):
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


def _side(labels: list[Cell], options: Options) -> _Side:
    """Give each label its role. Accounts count ages in words, as in "Two years later"."""
    roles = _roles(labels, options)
    later = [k for k, label in enumerate(labels) if says(label, "later")]
    if len(later) < 2 or later != list(range(later[0], later[-1] + 1)):
        return _Side(labels, roles)
    first = later[0]
    if first > 0 and roles[first - 1] != "exposure":
        first -= 1  # "At the end of the year"
    ages = range(first, later[-1] + 1)
    roles[roles != "exposure"] = "other"
    roles[ages] = "axis"
    return _Side([f"dev {k - first + 1}" if k in ages else x for k, x in enumerate(labels)], roles)


def _roles(labels: list[Cell], options: Options) -> Array:
    """By its label, each is of the "axis", "exposure", "total", "prior", "unlabelled" or "odd"."""
    usual = Counter(map(skeleton, labels)).most_common(1)[0][0]
    are_names = "0" not in usual and usual not in ("date", "")

    def role(label: Cell) -> str:
        if isinstance(options.exposure, str) and same(label, options.exposure):
            return "exposure"
        if says(label, "exposure"):
            return "exposure" if options.exposure is None else "total"
        if says(label, "total"):
            return "total"
        if says(label, "prior") and not are_names:
            return "prior"
        if skeleton(label) == usual and (label != "" or not are_names):
            return "axis"
        if _spans_earlier_years(label, labels):
            return "prior"
        if says(label, "derived"):
            return "other"
        return "unlabelled" if label == "" else "axis" if are_names or not usual else "odd"

    return np.array([role(label) for label in labels], dtype=object)


def _spans_earlier_years(label: Cell, labels: list[Cell]) -> bool:
    """Whether a label such as "2005-2014" stands for the years before all the others."""
    span = re.fullmatch(r"\D*\d{4} ?(?:[-–/]|[a-zà]+) ?(\d{4})", str(label))
    if not span:
        return False
    years = [int(y) for x in labels if x != label for y in re.findall(r"\d{4}", str(x))]
    return int(span[1]) < min(years, default=0)


def _judge(cells: Array, side: _Side, is_rows: bool) -> None:
    """Take an oddly labelled row into the axis if it fits the staircase; else it is "other"."""
    if not len(side.having("odd")):
        return
    held = np.array([[is_amount(x) and not is_zero(x) for x in row] for row in cells], bool)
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
        if keep and is_rows and are_periods(side.named("axis")[-2:]):
            side.roles[k] = _role_among_periods(
                str(label), counts[k], counts[before], counts[axis[axis > k][:2]]
            )


def _role_among_periods(label: str, count: int, before: Array, after: Array) -> str:
    """A row that is no plain period, and takes no step of the staircase, is no origin.

    `count` is the number of its amounts, and `before` and `after` are those of the origins near it.
    """
    is_undated = not re.search(r"\d", label)
    is_qualified = re.search(r"\d{4}.*[^\W\d]{4}", label)  # as "2015 og tidligere"
    if not len(before) and len(after) == 2 and count == after[0]:
        return "prior" if is_undated or (is_qualified and after[0] > after[1]) else "axis"
    return "other" if is_undated and count in (*before, *after[:1]) else "axis"


def _end_at_summary(cells: Array, side: _Side) -> None:
    """Where labels are words, only the shape tells: full rows after a staircase sum it up."""
    axis = side.having("axis")
    if all(re.search(r"\d", str(label)) or label == "" for label in side.named("axis")):
        return
    counts = (cells[axis] != "").sum(axis=1)
    for k in range(3, len(axis)):
        if (np.diff(counts[:k]) < 0).all() and counts[k] >= counts[0]:
            side.roles[axis[k:]] = "other"
            return


def _are_percentages(cells: Array, titles: list[str], has_premium: bool) -> bool:
    """Whether the cells are loss ratios, written as 62%."""
    if not has_premium and not any(says(title, "loss ratio") for title in titles):
        return False
    return bool(sum(map(is_percentage, cells.ravel())) > (cells != "").sum() / 4)


def _take_faults(block: Block, cells: Array, rows: _Side, columns: _Side) -> list[Fault]:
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


def _amounts(block: Block, cells: Array, rows: _Side, columns: _Side, options: Options) -> Array:
    """Read the cells that matter; the others are NaN."""
    wanted = [np.isin(side.roles, ["axis", "exposure", "unlabelled"]) for side in (rows, columns)]
    i, j = np.nonzero(np.outer(*wanted) & (cells != ""))
    values = np.full(cells.shape, np.nan)
    values[i, j] = read_amounts(
        cells[i, j], options.decimal, block.region.decimal, lambda k: _place(block, i[k], j[k])
    )
    return values


def _check_unlabelled(block: Block, values: Array, rows: _Side, columns: _Side) -> None:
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


def _hidden_note(block: Block, rows: _Side, columns: _Side) -> list[str]:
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
