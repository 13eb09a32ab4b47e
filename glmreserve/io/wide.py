"""Find the block of a wide triangle among titles, notes, totals and other columns."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._axes import MAX_PERIODS, arrange, check_size, row_lengths
from .._grid import exposures
from .._periods import plain_label, read_ages, read_periods
from .._types import Array
from ..errors import ReserveError, listed
from . import evidence
from .amounts import is_amount, is_missing, read_amounts
from .cells import Cell, Rows, Sheet
from .layout import NoTable, Table, are_periods, header_run, skeleton
from .options import Options
from .words import same, says, which


@dataclass
class _Block:
    """A rectangle of cells with a label, perhaps blank, for each row and column."""

    cells: Array
    rows: list[Cell]
    columns: list[Cell]
    corner: str  # the heading of the row labels
    titles: list[str]


def read_wide(sheet: Sheet, options: Options) -> Table:
    """Read the sheet's one triangle, or the one whose title the options name."""
    if len(sheet) > 10 * MAX_PERIODS:
        raise NoTable(
            f"{sheet.name} has {len(sheet):,} rows, but no columns were recognised as origin and "
            "development. Name them with --origin, --dev and --value."
        )
    block = _cut_out(_choose(_sections(sheet.rows()), options), options)
    if not block.cells.size:
        raise NoTable(f"No triangle was found in {sheet.name}. See the layouts in the manual.")
    remarks, warnings = [], list[str]()

    def amounts(cells: Array, rows: list[Cell], columns: list[Cell]) -> Array:
        def where(k: int) -> str:
            i, j = divmod(k, len(columns))
            return f"row {plain_label(rows[i] or i + 1)}, column {plain_label(columns[j] or j + 1)}"

        found = read_amounts(cells.ravel(), options.decimal, sheet.decimal, where)
        return found.reshape(cells.shape)

    row_roles, column_roles = _roles(block.rows, options), _roles(block.columns, options)
    for labels, roles in ((block.rows, row_roles), (block.columns, column_roles)):
        if others := [label for label, role in zip(labels, roles, strict=True) if role == "other"]:
            warnings.append(f"{listed(others)}: not part of the triangle, and left out.")
    rows, columns = (
        np.flatnonzero(np.isin(r, ["axis", "odd", "exposure"])) for r in (row_roles, column_roles)
    )
    sides = [[block.rows[i] for i in rows], [block.columns[j] for j in columns]]
    kinds = [row_roles[rows], column_roles[columns]]
    values = amounts(block.cells[np.ix_(rows, columns)], *sides)
    for axis in (0, 1):
        keep = ~_unnamed_totals(
            values.T if axis else values, kinds[axis], kinds[1 - axis], sides[axis]
        )
        values, kinds[axis] = values.compress(keep, axis), kinds[axis][keep]
        sides[axis] = [label for label, kept in zip(sides[axis], keep, strict=True) if kept]
    inner = [kind != "exposure" for kind in kinds]
    labels_of = [
        [x for x, k in zip(s, i, strict=True) if k] for s, i in zip(sides, inner, strict=True)
    ]
    if not np.isfinite(values[np.ix_(*inner)]).any():
        raise NoTable(f"No amounts were found in {sheet.name}. See the layouts in the manual.")
    if _runs_down(values[np.ix_(*inner)], labels_of[0], labels_of[1], block.corner, options):
        values, sides, inner, labels_of = values.T, sides[::-1], inner[::-1], labels_of[::-1]
        remarks.append("development down the rows")
    origins, ages = (
        [label if label != "" else k + 1 for k, label in enumerate(side)] for side in labels_of
    )
    triangle = values[np.ix_(*inner)]
    if (
        not any(labels_of[1])
        and options.cumulative is not False
        and evidence.leads_with_premium(triangle)
    ):
        raise ReserveError(
            "The first column of amounts looks like premium, and there is no header to tell. Add a "
            "header row that names it or, if these are increments, pass --incremental."
        )
    grid = arrange(
        triangle,
        origins,
        ages,
        order=options.date_order,
        year_end=options.year_end,
        until=options.until,
    )
    grid.warnings += warnings
    table = Table(grid, block.titles, remarks=remarks)
    names = [label for label, kept in zip(sides[1], inner[1], strict=True) if not kept]
    if len(names) == 1:
        premium = values[inner[0]][:, ~inner[1]][:, 0]
        table.exposure = exposures(premium, [plain_label(x) for x in origins], grid)
    elif names:
        grid.warnings.append(f"No exposure is used: choose from {listed(names)} with --exposure.")
    elif isinstance(options.exposure, str):
        raise ReserveError(f"There is no column {options.exposure!r} to take the exposure from.")
    return table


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


def _choose(sections: list[Rows], options: Options) -> Rows:
    if len(sections) == 1:
        return sections[0]
    chosen = [s for s in sections if not says(_title(s), "derived")] or sections
    if options.value:
        chosen = [s for s in chosen if options.value.casefold() in _title(s).casefold()]
    elif options.basis and len(chosen) > 1:
        chosen = [s for s in chosen if which([_title(s)], "paid", "incurred") == options.basis]
    if len(chosen) != 1:
        titles = listed(repr(_title(section)[:60]) for section in sections)
        raise ReserveError(
            f"There are {len(sections)} tables, one below another: {titles}. Choose one with "
            "--value and a word of its title, or give each a sheet of its own."
        )
    return chosen[0]


def _cut_out(rows: Rows, options: Options) -> _Block:
    """Separate the header and the row labels from the amounts."""
    top = _header_row(rows)
    start = 0 if top is None else top + 1
    full = [k for k in range(start, len(rows)) if _numbers_in(rows[k]) > 1 - (top is not None)]
    if not full:
        return _Block(np.empty((0, 0)), [], [], "", [])
    if (
        top is not None
        and full[0] == start
        and header_run(rows[start]) == header_run(rows[top]) != []
    ):
        full = full[1:] if len(header_run(rows[top])) > 2 and len(full) > 1 else full
        start = full[0]  # the ages were given twice, as in years and in months
    if top is None:  # the newest origin may stand first, with its one amount
        start = full[0]
        while start and _numbers_in(rows[start - 1]) == sum(x != "" for x in rows[start - 1]):
            start -= 1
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
    side = _label_columns(body[[k - start for k in full]], before, header, options, bool(run))
    labels: list[Cell] = [
        row[side[0]] if len(side) == 1 else " ".join(str(plain_label(row[j])) for j in side).strip()
        for row in body
    ]
    columns = [j for j in sorted({*used, *run}) if j > max(side, default=-1) or j in before]
    columns = [j for j in columns if j in run or (j not in side and _numbers_in(list(body[:, j])))]
    filled = [k for k, row in enumerate(body) if _numbers_in(list(row[columns]))]
    usual = Counter(skeleton(labels[k]) for k in filled).most_common(1)
    # A row without amounts is a note, unless it is labelled like an origin.
    kept = [
        k
        for k, x in enumerate(labels)
        if k in filled or (x != "" and usual and skeleton(x) == usual[0][0])
    ]
    above = rows[: start if top is None else top + 1]
    titles = [str(x) for row in above for x in row if x != "" and not is_amount(x)]
    corner = " ".join(str(header[j]) for j in side)
    cells = body[np.ix_(kept, columns)]
    return _Block(cells, [labels[k] for k in kept], [header[j] for j in columns], corner, titles)


def _header_row(rows: Rows) -> int | None:
    """The last row before the amounts that counts off periods, or else one that is all words."""
    for k, row in enumerate(rows):
        run, below = header_run(row), rows[k + 1 : k + 2]
        if below and len(run) > 1 and not (len(header_run(below[0])) > 1.5 * len(run)):
            return k
        if not run and _numbers_in(row) > 1 and _numbers_in(row) >= sum(x != "" for x in row) / 2:
            width = sum(cell != "" for cell in row)
            return k - 1 if k and sum(x != "" for x in rows[k - 1]) >= max(3, width - 1) else None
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


def _roles(labels: list[Cell], options: Options) -> Array:
    """Sort labels into the "axis", "exposure", "total", "other", and "odd" ones to be judged."""
    usual = Counter(map(skeleton, labels)).most_common(1)[0][0]
    roles: list[str] = []
    for label in labels:
        if isinstance(options.exposure, str) and same(label, options.exposure):
            roles.append("exposure")
        elif says(label, "exposure"):
            roles.append("exposure" if options.exposure is None else "total")
        elif says(label, "total"):
            roles.append("total")
        elif says(label, "derived") and skeleton(label) != usual:
            roles.append("other")
        else:
            is_like = skeleton(label) == usual or (
                label != "" and "0" not in usual and usual != "date"
            )
            roles.append("axis" if is_like else "odd")
    return np.array(roles)


def _unnamed_totals(values: Array, kinds: Array, across: Array, labels: list[Cell]) -> Array:
    """Mark the oddly labelled rows that sum the others. Refuse those that break the staircase."""
    values = values[:, across != "exposure"]
    lengths = (
        row_lengths(np.where(values == 0, np.nan, values)) if values.size else np.zeros(len(values))
    )
    totals, axis = np.zeros(len(values), bool), np.flatnonzero(kinds == "axis")
    for k in np.flatnonzero(kinds == "odd"):
        sums = np.nansum(values[axis], axis=0)
        totals[k] = len(axis) > 1 and np.allclose(np.nan_to_num(values[k]), sums, 1e-3, 0)
        near = lengths[np.sort([*axis[axis < k][-2:], k, *axis[axis > k][:2]])]
        in_step = (np.diff(near) <= 0).all() or (np.diff(near) >= 0).all()
        timed = are_periods([labels[k]]) or (read_ages([labels[k]]) and in_step)
        if (
            not totals[k]
            and not timed
            and (labels[k] == "" or not in_step or k == 0 < np.ptp(lengths) == 0)
        ):
            name = repr(labels[k]) if labels[k] != "" else "without a label"
            raise ReserveError(
                f"The row or column {name} has amounts, but is not an origin, an age or a total. "
                "Label it like the others, or as 'Premium' or 'Total', or remove it."
            )
    return totals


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
    if mostly_periods(rows) or mostly_periods(columns):
        return mostly_periods(columns)
    # A corner such as "origin/dev" names the rows first.
    clues = [*corner.replace("\\", "/").split("/"), str(rows[0])]
    if meaning := which(clues, "origin", "dev"):
        return meaning == "dev"
    if meaning := which([str(columns[0])], "origin", "dev"):
        return meaning == "origin"
    steps = [np.ptp(found[0][:2]) if (found := read_ages(x)) else 1 for x in (rows, columns)]
    return bool(steps[0] > steps[1]) if steps[0] != steps[1] else evidence.develops_down(values)
