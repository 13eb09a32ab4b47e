"""Cut the rectangle of a wide table out of a sheet, with its header, row labels and titles."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.axes import check_size
from ..triangle.periods import plain_label
from ..triangle.types import Array
from .amounts import is_amount, is_missing
from .cells import Cell, Rows
from .layout import are_periods, header_run, skeleton
from .options import Options
from .words import same, says, which


@dataclass
class Block:
    """A rectangle of cells with a label, perhaps blank, for each row and column."""

    cells: Array
    rows: list[Cell]
    columns: list[Cell]
    corner: str  # the heading of the row labels
    titles: list[str]


def find_block(rows: Rows, options: Options) -> Block:
    """Return the sheet's one table, or the one whose title the options name."""
    sections = _sections(rows)
    chosen = [s for s in sections if not _holds_factors(s)] or sections
    if options.value:
        chosen = [s for s in chosen if options.value.casefold() in _title(s).casefold()]
    elif options.basis and len(chosen) > 1:
        chosen = [s for s in chosen if which([_title(s)], "paid", "incurred") == options.basis]
    if len(chosen) != 1:
        titles = listed(repr(_title(section)[:60]) for section in sections)
        raise ReserveError(
            f"The titles of the tables are {titles}. Choose one with --value and a word of its "
            "title, or give each table a sheet of its own."
        )
    return _cut_out(chosen[0], options)


def _holds_factors(section: Rows) -> bool:
    """Whether a table's typical number is a fraction near 1, as a link ratio or a pattern is."""
    cells = [str(x).replace(",", ".") for row in section for x in row if x != "" and is_amount(x)]
    return sum(bool(re.fullmatch(r"[0-4]\.\d*[1-9]\d*", x)) for x in cells) > len(cells) / 3


def _numbers_in(row: list[Cell]) -> int:
    return sum(cell != "" and is_amount(cell) for cell in row)


def _sections(rows: Rows) -> list[Rows]:
    """Split stacked tables: a new one starts, with its titles, at each header after amounts."""
    sections: list[Rows] = [[]]
    seen, gap = 0, False
    for row in rows:
        has_numbers = _numbers_in(row) > 1
        if seen > 1 and gap and len(header_run(row)) > 2:
            last = sections[-1]
            end = max(k for k, line in enumerate(last) if _numbers_in(line) > 1) + 1
            sections[-1:] = [last[:end], last[end:]]
            seen = 0
        elif has_numbers:
            seen += 1
        gap = not has_numbers
        if any(cell != "" for cell in row):
            sections[-1].append(row)
    return sections


def _title(section: Rows) -> str:
    top = next((k for k, row in enumerate(section) if header_run(row)), 0)
    words = [x for row in section[: top + 1] for x in row if x != "" and not is_amount(x)]
    return " ".join(map(str, words))


def _cut_out(rows: Rows, options: Options) -> Block:
    """Separate the header and the row labels from the amounts."""
    top = _header_row(rows)
    start = 0 if top is None else top + 1
    full = [k for k in range(start, len(rows)) if _numbers_in(rows[k]) > 1 - (top is not None)]
    if not full:
        return Block(np.empty((0, 0)), [], [], "", [])
    if (
        top is not None
        and full[0] == start
        and header_run(rows[start]) == header_run(rows[top]) != []
    ):
        full = full[1:] if len(header_run(rows[top])) > 2 and len(full) > 1 else full
        start = full[0]  # the ages were given twice, as in years and in months
    if top is None:
        start = _first_origin(rows, full)
    body = np.array(rows[start:], dtype=object)
    header: list[Cell] = list(rows[top]) if top is not None else [""] * body.shape[1]
    run = header_run(header)
    used = [j for j in range(body.shape[1]) if any(rows[k][j] != "" for k in full)]
    check_size(len(full) // 2, len(used) // 2)
    if run and run[0] == used[0] and used[-1] == run[-1] + 1 and _are_labels(body[:, run[0]]):
        header, run = ["", *header[:-1]], [j + 1 for j in run]  # R leaves out the corner
    if run and top:
        header = _with_years(header, rows[top - 1], run)
    # Words above or below the header complete the names of the other columns.
    beside = [] if top is None else rows[max(0, top - 1) : top] + rows[top + 1 : full[0]]
    beside = [row for row in beside if not _numbers_in(row)]
    for j in set(used) - set(range(min(run, default=0), max(run, default=-1) + 1)):
        more = [str(row[j]) for row in beside if row[j] != "" and (run or j != used[0])]
        header[j] = " ".join([*more, str(header[j])]).strip()
    before = [j for j in used if not run or j < run[0]][: None if run else 2]
    if run and not before:  # the labels may stand on the right
        before = [j for j in used if j > run[-1] and _are_origins(header[j], body[:, j])]
    side = _label_columns(body[[k - start for k in full]], before, header, options, bool(run))
    labels: list[Cell] = [
        row[side[0]] if len(side) == 1 else " ".join(str(plain_label(row[j])) for j in side).strip()
        for row in body
    ]
    columns = [j for j in sorted({*used, *run}) if run or j > max(side, default=-1) or j in before]
    columns = [j for j in columns if j in run or (j not in side and _numbers_in(list(body[:, j])))]
    # Row numbers to the left of the labels are no part of the table.
    columns = [
        j
        for j in columns
        if j > min(side, default=-1) or header[j] != "" or not _are_labels(body[:, j])
    ]
    filled = [k for k, row in enumerate(body) if _numbers_in(list(row[columns]))]
    usual = Counter(skeleton(labels[k]) for k in filled).most_common(1)
    # A row without amounts is a note, unless it is labelled like an origin.
    kept = [
        k
        for k, x in enumerate(labels)
        if k in filled or (x != "" and usual and skeleton(x) == usual[0][0])
    ]
    corner = " ".join(str(header[j]) for j in side)
    # The headings of columns beside the triangle say nothing of the triangle itself.
    above = [row[: run[-1] + 1] if run else row for row in rows[: start if top is None else top]]
    words = [*(x for row in above for x in row), corner, *(header[j] for j in run[:1])]
    titles = [str(x) for x in words if x != "" and not is_amount(x)]
    cells = body[np.ix_(kept, columns)]
    return Block(cells, [labels[k] for k in kept], [header[j] for j in columns], corner, titles)


def _first_origin(rows: Rows, full: list[int]) -> int:
    """Where amounts without a header start: the newest origin may stand first, with only one."""
    body = np.array([rows[k] for k in full], dtype=object)
    labelled = [_are_labels(column) for column in body.T]

    def fits(cell: Cell, j: int) -> bool:
        numbered = {bool(re.search(r"\d", str(x))) for x in (cell, body[0, j])}
        return not _is_word(cell) or (labelled[j] and len(numbered) == 1)

    start = full[0]
    while start and _numbers_in(row := rows[start - 1]) and all(map(fits, row, range(len(row)))):
        start -= 1
    return start


def _is_word(cell: Cell) -> bool:
    return not is_missing(cell) and not is_amount(cell)


def _header_row(rows: Rows) -> int | None:
    """The last row before the amounts that counts off periods, or else one that is all words."""
    for k, row in enumerate(rows):
        run, below = header_run(row), rows[k + 1 : k + 2]
        if 0 < len(run) < min(4, max(map(_numbers_in, rows[k : k + 12])) / 3):
            run = []  # a young origin's few amounts, which go up in steps by chance
        outdone = below and len(header_run(below[0])) > 1.5 * len(run)
        only_numbers_columns = below and str(row[run[0] if run else 0]).startswith("(")
        if only_numbers_columns and header_run(below[0]):
            continue
        if below and len(run) > 1 and not outdone:
            return k
        if _numbers_in(row) < 3 and any(len(header_run(x)) > 2 for x in rows[k + 1 : k + 4]):
            continue  # a title with a date or two
        width = sum(not is_missing(cell) for cell in row)
        if not run and _numbers_in(row) > 1 and _numbers_in(row) >= width / 2:
            above = rows[k - 1] if k else row
            is_wide = sum(not is_missing(cell) for cell in above) >= max(3, width - 1)
            heads = any(_is_word(x) and is_amount(y) for x, y in zip(above, row, strict=True))
            return k - 1 if is_wide and heads else None
    return None


def _with_years(header: list[Cell], above: list[Cell], run: list[int]) -> list[Cell]:
    """Complete repeating quarters or months with the year that stands above each first one."""
    if len({header[j] for j in run}) == len(run) or not are_periods([above[run[0]]]):
        return header
    year: Cell = ""
    for j in run:
        year = above[j] or year
        header[j] = f"{plain_label(year)} {plain_label(header[j])}"
    return header


def _are_labels(column: Array) -> bool:
    """Whether a column without a heading holds labels and not amounts."""
    cells = [x for x in column if x != "" and not says(x, "total") and not is_missing(x)]
    words = sum(not is_amount(cell) for cell in cells)
    return words > len(cells) / 2 or bool(header_run([x for x in cells if is_amount(x)]))


def _are_origins(heading: Cell, column: Array) -> bool:
    return says(heading, "origin") and not says(heading, "exposure") and _are_labels(column)


def _label_columns(
    body: Array, before: list[int], header: list[Cell], options: Options, has_run: bool
) -> list[int]:
    """Which of the columns before the amounts label the rows: none, one, or year and quarter."""
    if options.origin and (named := [j for j in before if same(header[j], options.origin)]):
        return named[:1]
    found = [j for j in before if not says(header[j], "exposure") or says(header[j], "origin")]
    found = [
        j for j in found if not (options.exposure is not None and same(header[j], options.exposure))
    ]
    if not has_run:
        found = [j for j in found if _are_labels(body[:, j]) or says(header[j], "origin")]
    distinct = [j for j in found if len(set(body[:, j])) > 0.6 * len(body)]
    for first, second in pairwise(found):
        if not distinct and are_periods([x for x in body[:, first] if is_amount(x)]):
            for i in range(1, len(body)):
                body[i, first] = body[i, first] or body[i - 1, first]
            return [first, second]

    def rank(j: int) -> tuple[bool, bool]:
        return are_periods(list(body[:2, j])), says(header[j], "origin")

    return [max(distinct or found, key=rank)] if found else []
