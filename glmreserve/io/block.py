"""Cut the rectangle of a wide table out of a sheet, with its header, row labels and titles."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ..triangle.axes import MAX_PERIODS, check_size
from ..triangle.periods import plain_label
from ..triangle.types import Array
from .amounts import is_amount, is_missing, is_percentage
from .cells import Cell, Rows, Sheet
from .layout import are_periods, filled_down, header_run, is_word, skeleton
from .options import Options
from .words import same, says


@dataclass(frozen=True)
class Block:
    """A rectangle of cells with a label, perhaps blank, for each row and column."""

    region: Sheet
    rows_at: Array  # where the rows and the columns stand in the region
    columns_at: Array
    rows: list[Cell]
    columns: list[Cell]
    corner: str = ""  # the heading of the row labels
    titles: list[str] = field(default_factory=list)  # the most specific first
    tags: list[tuple[str, Array]] = field(default_factory=list)  # other columns of labels
    subtitles: int = 0  # how many of the titles stand below the header

    @property
    def cells(self) -> Array:
        """The cells between the labels."""
        cells: Array = self.region.cells[np.ix_(self.rows_at, self.columns_at)]
        return cells

    def cell(self, row: int, column: int) -> str:
        """Name a cell, as a spreadsheet does."""
        return self.region.cell(self.rows_at[row], self.columns_at[column])

    def only(self, rows: Array, titles: list[str]) -> Block:
        """Return some of the rows, under further titles."""
        return replace(
            self,
            rows_at=self.rows_at[rows],
            rows=[self.rows[k] for k in rows],
            titles=[*titles, *self.titles],
            tags=[(heading, cells[rows]) for heading, cells in self.tags],
        )


def _numbers_in(row: list[Cell]) -> int:
    return sum(cell != "" and is_amount(cell) for cell in row)


def titles_in(cells: Array) -> list[str]:
    """Return the texts above a table, the likeliest to be its own title first.

    Lines that a blank one sets apart come later. Of lines together, a short one names the table,
    and a long one the review or the units.
    """
    groups: list[list[str]] = [[]]
    for row in cells:
        if texts := [str(cell) for cell in row if cell != "" and not is_amount(cell)]:
            groups[-1] += texts
        else:
            groups.append([])
    return [text for group in reversed(groups) for text in sorted(group, key=len)]


def cut_out(region: Sheet, options: Options) -> Block | None:
    """Separate the header and the row labels from the amounts; None if there are no amounts."""
    lines = np.flatnonzero((region.cells != "").any(axis=1))
    rows: Rows = region.cells[lines].tolist()
    numbers = region.numbers[lines]
    counts = numbers.sum(axis=1)
    top = _header_row(rows)
    start = 0 if top is None else top + 1
    fewest = 2 if top is None else 1  # without a header, a lone number may be part of a title
    full = [k for k in range(start, len(rows)) if counts[k] >= fewest]
    if not full:
        return None
    if top is None:
        start = _first_origin(rows, full)
    elif full[0] == start and header_run(rows[start]) == header_run(rows[top]) != []:
        full = full[1:] if len(header_run(rows[top])) > 2 and len(full) > 1 else full
        first = header_run(rows[top])[0]
        if len(full) > 2 and not numbers[full[2:], first].any():
            top = start  # the columns were numbered, above their valuations
        start = full[0]  # or else the ages were given twice, as in years and in months
    body = region.cells[lines[start:]]
    header: list[Cell] = list(rows[top]) if top is not None else [""] * body.shape[1]
    run = header_run(header)
    used = np.flatnonzero((region.cells[lines[full]] != "").any(axis=0)).tolist()
    check_size(len(full) // 2, len(used) // 2)
    if run and run[0] == used[0] and used[-1] == run[-1] + 1 and _are_labels(body[:, run[0]]):
        header, run = ["", *header[:-1]], [j + 1 for j in run]  # R leaves out the corner
    if run and top:
        header = _with_years(header, rows[top - 1], run)
    # Words above or below the header complete the names of the other columns.
    near = [] if top is None else [*range(max(0, top - 1), top), *range(top + 1, full[0])]
    beside = [rows[k] for k in near if not counts[k] and _fills(rows[k]) > 1]
    beside += [rows[k] for k in near if _fills(rows[k]) == 1 and rows[k][used[0]] == ""]
    for j in set(used) - set(range(min(run, default=0), max(run, default=-1) + 1)):
        more = [str(row[j]) for row in beside if row[j] != "" and (run or j != used[0])]
        header[j] = " ".join([*more, str(header[j])]).strip()
    before = [j for j in used if not run or j < run[0]][: None if run else 2]
    if run and not before:  # the labels may stand on the right
        before = [j for j in used if j > run[-1] and _are_origins(header[j], body[:, j])]
    with_amounts = [k - start for k in full]
    side = _label_columns(body[with_amounts], before, header, options, bool(run))
    if min(len(full), len(run) or len(used) - len(side)) > MAX_PERIODS:  # before each cell is read
        check_size(len(full), 0)
    if len(side) == 2:  # a year stands only beside its first quarter
        body[with_amounts, side[0]] = filled_down(body[with_amounts, side[0]])
    labels: list[Cell] = [
        row[side[0]] if len(side) == 1 else " ".join(str(plain_label(row[j])) for j in side).strip()
        for row in body
    ]
    labels = _under_years(_without_line_numbers(labels))
    columns = [j for j in sorted({*used, *run}) if run or j > max(side, default=-1) or j in before]
    columns = [j for j in columns if j in run or (j not in side and _holds_amounts(body[:, j]))]
    # Row numbers to the left of the labels are no part of the table.
    columns = [
        j
        for j in columns
        if j > min(side, default=-1) or header[j] != "" or not _are_labels(body[:, j])
    ]
    is_filled = [any(map(_is_figure, row[columns])) for row in body]
    usual = Counter(skeleton(x) for x, filled in zip(labels, is_filled, strict=True) if filled)
    # A row without amounts is a note, unless it is labelled like an origin.
    kept = [
        k
        for k, x in enumerate(labels)
        if is_filled[k] or (x != "" and usual and skeleton(x) == usual.most_common(1)[0][0])
    ]
    if not kept or not columns:
        return None
    corner = " ".join(str(header[j]) for j in side)
    # The headings of columns beside the triangle say nothing of the triangle itself.
    above = region.cells[: lines[start if top is None else top], : run[-1] + 1 if run else None]
    words = [x for x in (corner, *(header[j] for j in run[:1])) if x != "" and not is_amount(x)]
    # A title may stand to the left of the header, above nothing.
    words += [x for x in header[: used[0]] if is_word(x)]
    tagging = [j for j in used if j not in (*run, *side) and (j in before or j not in columns)]
    return Block(
        region,
        lines[start:][kept],
        np.array(columns),
        [labels[k] for k in kept],
        [header[j] for j in columns],
        corner,
        [*titles_in(body[: kept[0]]), *titles_in(above), *map(str, words)],
        [(str(header[j]), filled_down(body[kept, j])) for j in tagging],
        len(titles_in(body[: kept[0]])),
    )


def _without_line_numbers(labels: list[Cell]) -> list[Cell]:
    """Statutory forms number their lines, as in "1. Prior" and "2. 2016"."""
    lines = [re.fullmatch(r"(\d{1,2})[.)] +(.+)", str(label)) for label in labels]
    years = [line[2] for line in lines if line and line[2].isdigit()]
    if len(set(years)) < max(3, len(labels) / 2):
        return labels
    return [line[2] if line else label for line, label in zip(lines, labels, strict=True)]


def _under_years(labels: list[Cell]) -> list[Cell]:
    """A compact pivot table lists quarters or months below their year, whose row sums them."""
    if len(set(labels)) == len(labels):
        return labels
    spelled: list[Cell] = []
    year, parts = None, 0
    for label in labels:
        if re.fullmatch(r"(19|20)\d\d", str(plain_label(label))):
            if year and not parts:
                return labels
            year, parts, label = plain_label(label), 0, "Total"
        elif year and is_word(label) and are_periods([f"{year} {label}"]):
            parts, label = parts + 1, f"{year} {label}"
        spelled.append(label)
    return spelled if parts else labels


def _fills(row: list[Cell]) -> int:
    return sum(cell != "" for cell in row)


def _is_figure(cell: Cell) -> bool:
    return cell != "" and (is_amount(cell) or is_percentage(cell))


def _holds_amounts(column: Array) -> bool:
    return any(map(_is_figure, column))


def _first_origin(rows: Rows, full: list[int]) -> int:
    """Where amounts without a header start: the newest origin may stand first, with only one."""
    body = np.array([rows[k] for k in full], dtype=object)
    labelled = [j < 3 and _are_labels(column) for j, column in enumerate(body.T)]

    def fits(cell: Cell, j: int) -> bool:
        numbered = {bool(re.search(r"\d", str(x))) for x in (cell, body[0, j])}
        return not is_word(cell) or (labelled[j] and len(numbered) == 1)

    start = full[0]
    while start and _numbers_in(row := rows[start - 1]) and all(map(fits, row, range(len(row)))):
        start -= 1
    return start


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
            heads = any(is_word(x) and is_amount(y) for x, y in zip(above, row, strict=True))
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
        are_parts = all(
            are_periods([f"2000 {plain_label(x)}"]) for x in body[:4, second] if x != ""
        )
        is_numbered = any(re.search(r"\d", str(x)) for x in body[:, second])
        are_parts = are_parts and not says(header[second], "segment")
        are_parts = are_parts and (is_numbered or len(set(body[:, second])) > 3)
        if (
            first not in distinct
            and are_parts
            and are_periods([x for x in body[:, first] if is_amount(x)])
        ):
            return [first, second]

    def rank(j: int) -> tuple[bool, bool]:
        labels = [x for x in body[:, j] if x != "" and not says(x, "prior")]
        return are_periods(labels[:2]), says(header[j], "origin")

    dated = [j for j in found if rank(j)[0]]
    distinct = [j for j in distinct if j in dated or not dated or says(header[j], "origin")]
    return [max(distinct or found, key=rank)] if found else []
