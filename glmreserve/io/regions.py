"""Split a sheet into its tables, which may be stacked, side by side, or both."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ..triangle.periods import read_ages
from ..triangle.types import Array
from .cells import Cell, Sheet
from .layout import are_periods, header_run, is_word
from .words import says

_TITLE_ROWS = 12  # how far down a table's header is looked for


def regions(sheet: Sheet, is_long: bool = False) -> list[Sheet]:
    """Return the parts of a sheet that each hold one table with its titles, in reading order.

    If the sheet looks like a long table, its blanks are no staircase.
    """
    filled = sheet.cells != ""
    rows, columns = (np.flatnonzero(filled.any(axis=k)) for k in (1, 0))
    if not len(rows):
        return []
    sheet = sheet.part(range(rows[0], rows[-1] + 1), range(columns[0], columns[-1] + 1))
    parts = _stacked(sheet, is_long)
    if len(parts) == 1:
        parts = _side_by_side(sheet, is_long)
    return parts if len(parts) == 1 else [each for part in parts for each in regions(part, is_long)]


def _stacked(sheet: Sheet, is_long: bool) -> list[Sheet]:
    """A new table starts, with the titles above it, at each header that follows amounts."""
    cells, counts = sheet.cells, sheet.numbers.sum(axis=1)
    restarts = set() if is_long else _restarts(sheet.numbers & (cells != 0) & (cells != "0"))
    if restarts and len(set(cells[:, 0])) == len(cells) == len(header_run(cells[:, 0])):
        restarts = set()  # the origins count on, so the amounts are only sparse
    starts, seen, last = [0], 0, -1
    header: set[Cell] = set()
    for k, row in enumerate(cells):
        is_new = seen > 1 and (_is_header(sheet, k, last, header) or (k in restarts and not header))
        if is_new and not (
            is_long and _is_page_break(cells[starts[-1] : last], cells[last + 1 : k + 1])
        ):
            starts.append(_after_caption(cells, last + 1, k))
            seen, header = 0, set()
        if counts[k] > 1 or (counts[k] and (seen or len(starts) > 1) and _has_label(row)):
            if not header and seen < 3 and len(run := header_run(row)) > 2:
                header = set(row[run])
            seen, last = seen + 1, k
        elif counts[k] and seen and k == last + 1 and not any(map(is_word, row)):
            last = k  # a newest origin without a label
    everything = range(cells.shape[1])
    return [sheet.part(range(a, b), everything) for a, b in pairwise([*starts, len(cells)])]


def _after_caption(cells: Array, end: int, header: int) -> int:
    """Where the next table begins. Text that touches only the table above belongs to that."""
    blanks = np.flatnonzero((cells[end:header] == "").all(axis=1))
    return end + int(blanks[0]) if len(blanks) else end


def _is_page_break(before: Array, lines: Array) -> bool:
    """Whether lines only repeat a listing's titles and headings, with perhaps a page's number."""

    def words(row: Array) -> str:
        return re.sub(r"(?i)page|seite|[\d\W]", "", " ".join(map(str, row)))

    return {words(row) for row in lines} <= {"", *(words(row) for row in before[:_TITLE_ROWS])}


def _has_label(row: Array) -> bool:
    """Whether a row starts with an origin such as AY 2024, and not with a title."""
    first = next(cell for cell in row if cell != "")
    return is_word(first) and len(str(first)) < 18 and are_periods([first])


def _is_header(sheet: Sheet, k: int, last: int, header: set[Cell]) -> bool:
    """Whether row `k` heads a new table. `last` is the last row of amounts under `header`."""
    row, numbers = sheet.cells[k], sheet.numbers
    filled = [cell for cell in row if cell != ""]
    if len(filled) < 2:
        return False
    is_like_the_last = len(header & set(filled)) > max(2, len(filled) / 2)
    is_named = is_word(filled[0]) and says(filled[0], "origin") and not are_periods(filled[:1])
    if (k > last + 1 or is_like_the_last or is_named) and len(header_run(row)) > 2:
        return True
    if numbers[k].any() or k + 1 == len(numbers) or _has_label(row):
        return False
    words = np.flatnonzero([is_word(cell) for cell in row])  # headings, as of a table of results
    return bool(len(words) > 1 and numbers[k + 1, words[1:]].mean() > 0.5)


def _restarts(held: Array) -> set[int]:
    """Find the rows at which a staircase that has run down begins again."""
    counts = held.sum(axis=1)
    lines = np.flatnonzero(counts)
    counts, found = counts[lines], set()
    for k in range(3, len(lines) - 2):
        before, after = counts[k - 3 : k], counts[k : k + 3]
        has_run_down = (np.diff(before) <= 0).all() and before[-1] <= counts[:k].max() / 2
        if not has_run_down or after[0] < max(3, before[-1] + 2):
            continue
        # Blanks among sparse amounts make steps too, but leave holes in the rows around them.
        reaches = [np.flatnonzero(held[line]) for line in lines[k - 3 : k + 2]]
        is_full = sum(np.ptp(reach) + 1 - len(reach) for reach in reaches) < 2
        is_full = is_full and (after[0] >= counts.max() - 1 or lines[k] > lines[k - 1] + 1)
        rest = counts[k:]
        if is_full and (np.diff(after) <= 0).all() and rest.min() < after[0] - 1:
            found.add(int(lines[k]))
    return found


def _side_by_side(sheet: Sheet, is_long: bool) -> list[Sheet]:
    """Cut before a second table: where the header, the origins or the staircase begin again."""
    cells, numbers = sheet.cells, sheet.numbers
    cuts = [*_header_restart(sheet), *_second_origins(sheet)]
    if not cuts and not is_long:
        ages = _distinct_ages(sheet)
        held = numbers & (cells != 0) & (cells != "0")
        cuts = [j for j in _restarts(held.T) if not (ages and ages[0] < j <= ages[-1])]
    if not cuts:
        return [sheet]
    cut = min(cuts)
    while cut > 1 and not numbers[:, cut - 1].any():  # labels, titles and blanks lead a table
        cut -= 1
    rows = range(len(cells))
    left, right = sheet.part(rows, range(cut)), sheet.part(rows, range(cut, cells.shape[1]))
    return [left, _with_labels_of(left, right)]


def _first_header(sheet: Sheet) -> tuple[int, list[int]]:
    runs = ((k, header_run(row)) for k, row in enumerate(sheet.cells[:_TITLE_ROWS]))
    return next(((k, run) for k, run in runs if len(run) > 2), (0, []))


def _distinct_ages(sheet: Sheet) -> list[int]:
    """The columns under a header that never repeats itself, which are one table's."""
    k, run = _first_header(sheet)
    labels = list(sheet.cells[k, run])
    ages = None if are_periods(labels) else read_ages(labels)
    return run if len(set(ages[0].tolist() if ages else labels)) == len(run) else []


def _header_restart(sheet: Sheet) -> list[int]:
    k, run = _first_header(sheet)
    labels = list(sheet.cells[k, run])
    if k and run and sum(are_periods([x]) for x in sheet.cells[k - 1, run] if x != "") > 1:
        return []  # quarters or months, under their years
    for at in range(2, len(run) - 1):
        if labels[at : at + 2] == labels[:2] and labels[0] != labels[1]:
            between = range(run[at - 1] + 1, run[at])
            origins = [j for j in between if _origin_rows(sheet, j).any()]
            return origins[:1] or [run[at]]
    return []


def _origin_rows(sheet: Sheet, j: int) -> Array:
    """Mark the rows in which a column counts off origins, with amounts to their right."""
    marks = np.zeros(len(sheet), bool)
    rows = np.flatnonzero(sheet.numbers[:, j + 1 :].any(axis=1))
    run = rows[header_run(sheet.cells[rows, j])]
    marks[run] = len(run) > 2 and len(set(sheet.cells[run, j])) > 0.3 * len(run)
    return marks


def _second_origins(sheet: Sheet) -> list[int]:
    """Find a column of origins that follows amounts and an empty column."""
    numbers = sheet.numbers
    is_used = (sheet.cells[numbers.sum(axis=1) > 1] != "").any(axis=0)
    for j in np.flatnonzero(is_used[1:] & ~is_used[:-1]) + 1:
        has_table_before = is_used[:j].sum() > 1 and numbers[:, :j].any(axis=1).sum() > 1
        if has_table_before and (rows := _origin_rows(sheet, int(j))).any():
            return [int(j)] if are_periods(list(sheet.cells[rows, j])) or rows.sum() > 3 else []
    return []


def _with_labels_of(left: Sheet, right: Sheet) -> Sheet:
    """Lend the left table's origins to a right one that has none."""
    used = np.flatnonzero((right.cells[right.numbers.sum(axis=1) > 1] != "").any(axis=0))
    if not len(used) or any(_origin_rows(right, j).any() for j in used[:2]):
        return right
    rows, first = _origin_rows(left, 0), np.flatnonzero((right.cells != "").any(axis=0))[0]
    outside = right.numbers.any(axis=1) & (left.cells[:, 0] == "")
    if not rows.any() or outside.sum() > 1 or not right.numbers[:, used[0]].any():
        return right
    labels = np.where(np.arange(len(rows)) >= rows.argmax(), left.cells[:, 0], "")
    return replace(
        right,
        head=[],
        body=pd.DataFrame(np.column_stack([labels, right.cells[:, first:]]), dtype=object),
        column_numbers=np.append(left.places[1][0], right.places[1][first:]),
        borrowed=1,
    )
