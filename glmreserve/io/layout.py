"""Stage 3: tell a wide table from a long one, and what both kinds hand on."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import ReserveError
from ..triangle.axes import Arranged
from ..triangle.periods import date_parts, plain_label, read_ages, read_periods
from ..triangle.types import Array, Label
from .amounts import is_amount, is_fault, is_missing, is_zero
from .cells import Cell, Rows, Sheet
from .options import Options
from .words import same, says, which

_SAMPLE_ROWS = 200
_AGE_STEPS = (1, 3, 6, 12)
_YEAR_STEPS = (100, 10_000)  # a year, in labels such as 202412 and 20241231


class NoTable(ReserveError):
    """A sheet holds nothing like a triangle, as a cover sheet does not."""


@dataclass(frozen=True)
class Fault:
    """A cell that holds an error. It is read as blank, which does no harm in the future."""

    row: int  # as in the table that was arranged
    column: int
    cell: Cell
    place: str


@dataclass
class Table:
    """Amounts on their grid, with the words found around them, the most specific first."""

    grid: Arranged
    hints: list[str]
    measure: str | None = None  # as `words.measure_of` names it
    exposure: dict[Label, float] | None = None
    premium: dict[Label, float] | None = None  # from a table of its own, under its own labels
    form: str | None = None  # if the way in which it was read settles that
    summed: bool = False  # from dated rows, with the whole past filled
    starts_late: bool = False  # the oldest origin covers only the end of its period
    is_alone: bool = True  # and not one of many segments
    is_in_percent: bool = False
    dev_unit: int | None = None  # the months in a step of the ages, by their heading
    remarks: list[str] = field(default_factory=list)
    footnotes: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    with_zeros: Callable[[], Arranged] | None = None  # the grid with its `idle` valuations


def prior_note(label: object) -> str:
    """Say that a row for all earlier origins is left out."""
    return (
        f"{label!r} stands for all prior origins together, which have no one age. It is left out, "
        "and needs a reserve of its own."
    )


def is_word(cell: Cell) -> bool:
    """Whether a cell holds text that is neither a number nor a mark for a blank."""
    return not is_missing(cell) and not is_amount(cell)


def matches(cell: object, values: Iterable[object]) -> bool:
    """Whether a cell has one of the values of a `where` condition."""
    return any(same(plain_label(cell), plain_label(value)) for value in values)


def filled_down(column: Array) -> Array:
    """Repeat each label in the blanks below it, as a pivot table or a merged cell means it."""
    stated = np.where(column != "", np.arange(len(column)), 0)
    filled: Array = column[np.maximum.accumulate(stated)]
    return filled


def is_figure(cell: Cell) -> bool:
    """Whether a cell is a number or a date."""
    return cell != "" and (is_amount(cell) or bool(date_parts(cell)))


def are_periods(labels: Sequence[object]) -> bool:
    """Whether labels are all dates or periods, if not yet unambiguous ones."""
    try:
        return read_periods(labels) is not None
    except ReserveError:
        return True


def skeleton(label: object) -> str:
    """What is left of a label without its numbers: alike for the labels of one axis."""
    if date_parts(plain_label(label)):
        return "date"
    text = re.sub(r"s\b|\W", "", re.sub(r"\d+", "0", str(plain_label(label)).casefold()))
    return "0" if not text.isdigit() and _is_month(label) else text


def _is_month(label: object) -> bool:
    found = read_periods([label]) if not date_parts(label) else None
    return found is not None and bool(found.first[0] == found.last[0])


def header_run(row: Sequence[Cell] | Array) -> list[int]:
    """The columns in which a row counts off ages or periods; none if it does not."""
    cells = {k: cell for k, cell in enumerate(row) if re.search(r"\d", str(cell))}
    cells = {k: x for k, x in cells.items() if not _stands_apart(x)}
    for run in (list(cells), list(cells)[1:]):  # the corner may have a number in it too
        labels = [cells[k] for k in run]
        if len(run) > 1 and _counts_off(labels):
            return run
        if not run or is_amount(cells[run[0]]):
            break
    return []


def _stands_apart(cell: Cell) -> bool:
    """Whether a label with a number in it is no age or period: a premium, a total, or a rest."""
    if is_amount(cell):
        return is_fault(cell)
    return any(says(cell, meaning) for meaning in ("exposure", "total", "prior"))


def _counts_off(labels: list[Cell]) -> bool:
    if are_periods(labels):
        if not all(map(is_amount, labels)):
            return True
        if len(labels) > 2 and all(len(str(plain_label(label))) == 5 for label in labels):
            return True  # quarters as 20234, or day numbers, which amounts would hardly all be
    elif not (ages := read_ages(labels)):
        return False
    elif not any(map(is_amount, labels)):
        return len({skeleton(label) for label in labels}) <= 1 + len(labels) // 3
    elif ages[0].min() > 240:
        return False
    # Bare numbers could be amounts, unless they go up or down in a period's steps.
    texts = [str(plain_label(label)) for label in labels]
    numbers = read_ages(labels)
    if numbers and len(texts) > 8 and texts == sorted(set(texts)):  # sorted as text: 1, 10, 2
        numbers = np.sort(numbers[0]), numbers[1]
    if not numbers and not all(text[:8].isdigit() for text in texts):
        years = [int(text[:4]) if text[:4].isdigit() else 0 for text in texts]  # as in 2021.4
        return len(years) > 2 and set(np.abs(np.diff(years)).tolist()) <= {0, 1}
    steps = np.diff(numbers[0] if numbers else [int(text[:8]) for text in texts])
    step, count = Counter(steps.tolist()).most_common(1)[0]
    usual = _AGE_STEPS if numbers else (*_AGE_STEPS, *_YEAR_STEPS)
    return abs(step) in usual and count > len(steps) / 2


def long_header(sheet: Sheet, options: Options) -> int | None:
    """For a long table or a listing, the row of its headings (-1 if none); otherwise None."""
    if options.layout in ("across", "down"):
        return None
    rows = sheet.rows(_SAMPLE_ROWS if sheet.body.shape[1] < 60 else 20)
    first = next((k for k, row in enumerate(rows) if _is_record(row)), None)
    if first is None:
        return None
    columns = [k for k, cell in enumerate(rows[first]) if cell != ""]
    above = [
        k
        for k in range(first)
        if sum(rows[k][j] != "" for j in columns) >= max(3, len(columns) - 1)
    ]
    named = [k for k in above[-2:] if any(says(cell, "origin") for cell in rows[k])]
    header = (named or above or [-1])[-1]  # a row of units may stand below the headings
    if options.layout or (options.dev and header >= 0 and not header_run(rows[header])):
        return header
    top = rows[: first + 1] if header < 0 else rows[:first]
    if any(len(header_run(row)) > 2 for row in top):
        return None
    if header >= 0 and {which([str(x)], "origin", "dev") for x in rows[header]} >= {
        "origin",
        "dev",
    }:
        return header
    body = rows[first:]
    if header >= 0 and len(columns) == 3:
        body = _unfolded(body, columns[0])
    return header if _count_keys([row for row in body if _is_record(row)]) > 1 else None


def _unfolded(rows: Rows, column: int) -> Rows:
    """Repeat the origin that a pivot table writes only on the first of its rows."""
    cells = np.array(rows, dtype=object)
    cells[:, column] = filled_down(cells[:, column])
    return list(cells.tolist())


def _is_record(row: list[Cell]) -> bool:
    filled = [cell for cell in row[:60] if cell != ""]
    numbered = [cell for cell in filled if re.search(r"\d", str(cell))]
    return len(filled) >= 3 and len(numbered) >= 2 and any(map(is_figure, numbered))


def _count_keys(records: Rows) -> int:
    """Count the columns that could be the origin or the development of a long table."""
    count = 0
    for column in list(zip(*records, strict=True))[:60]:
        cells = [cell for cell in column if not is_missing(cell) and not says(cell, "total")]
        labels = list(dict.fromkeys(cells))
        blanks_allowed = 1 if len(column) > 9 else 0
        if labels and len(column) - len(cells) <= blanks_allowed:
            # A wide table's ages can be full too, but only the zeros in its future repeat often.
            told = [x for x in cells if len(cells) < 4 or not is_zero(x)]
            repeats = len(set(told)) <= max(2, 0.7 * len(told)) and len(set(told)) < len(told)
            mostly_dates = sum(bool(date_parts(x)) for x in labels) > len(labels) / 2
            numbered = all(re.search(r"\d", str(label)) for label in labels)
            count += mostly_dates or (repeats and (numbered or len(labels) > 1))
    return count
