"""Stage 3: find every table on a sheet, and say what each holds and how it is chosen."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.axes import MAX_PERIODS
from ..triangle.types import Array
from .amounts import UNSAVED, fault_at, is_amount, is_zero
from .block import Block, cut_out, titles_in
from .cells import Sheet
from .finish import Tables, attempt
from .groups import groups, rows_where
from .kinds import are_currencies
from .layout import NoTable, header_run, long_header
from .long import Records
from .options import Options
from .premium import Premium, premiums_in
from .regions import regions
from .spread import Spread
from .stacks import tables_of
from .wide import nothing_in, read_wide
from .words import measure_of, which

_LONG = 3000  # rows: a long table of more is taken to have its sheet to itself


@dataclass(frozen=True, eq=False)
class Found:
    """A table, or one measure of a long table. It is read only when it is wanted."""

    region: Sheet
    read: Callable[[], Tables]
    titles: list[str] = field(default_factory=list)  # the most specific first
    measure: str | None = None  # as `words.measure_of` names it
    select: dict[str, Any] = field(default_factory=dict)  # what tells it from its region's others
    is_triangle: bool = True  # and not, say, a table of results
    spread: Spread | None = None  # of a long table
    refusal: ReserveError | None = None  # if it could not even be laid out
    cells: str = ""  # its range, if it has only some rows of its region

    @property
    def records(self) -> Records | None:
        """The rows, if it is part of a long table."""
        return self.spread.records if self.spread else None

    @property
    def title(self) -> str:
        """What a message calls it."""
        named = (text for text in self.titles if measure_of(text, True))
        return next(named, self.titles[0] if self.titles else "")[:60]

    @property
    def names(self) -> list[str]:
        """Its titles, and then the name of its sheet."""
        return [*self.titles, self.region.name] if self.region.in_workbook else self.titles

    @property
    def case_title(self) -> str:
        """The title or the sheet's name that speaks of case reserves, if one does."""
        return next((text for text in self.names if measure_of(text, True) == "case"), "")[:60]


@dataclass
class Survey:
    """The tables of one sheet. `outer` is the measure that its name, or its file's, gives."""

    options: Options
    by: Sequence[str] = ()
    outer: str | None = None
    above: list[str] = field(default_factory=list)  # the titles above a range
    found: list[Found] = field(default_factory=list)
    premiums: list[Premium] = field(default_factory=list)

    def look_at(self, sheet: Sheet) -> None:
        """Add a sheet's tables."""
        header = attempt(partial(long_header, sheet, self.options))
        is_long = isinstance(header, int)
        if isinstance(header, int) and (len(sheet) > _LONG or self.options.layout):
            self._add_long(sheet, header)
        elif len(sheet) > 10 * MAX_PERIODS:
            self._add_refusal(sheet, _too_long(sheet))
        else:
            for region in regions(sheet, is_long):
                self._add(region)

    def _add(self, region: Sheet) -> None:
        try:
            if premiums := premiums_in(region, self.options):
                self.premiums += premiums
            header = long_header(region, self.options)
            if header is not None and not premiums:
                self._add_long(region, header)
            elif block := cut_out(region, self.options):
                self._add_wide(block, has_premium=bool(premiums))
            else:
                self._add_refusal(region, nothing_in(region))
        except ReserveError as error:
            self._add_refusal(region, error, is_triangle=True)

    def _add_refusal(self, region: Sheet, error: ReserveError, is_triangle: bool = False) -> None:
        titles = titles_in(np.array(region.rows(2)[:2], dtype=object))[:1]
        read = partial(Tables, {"": error})
        self.found.append(Found(region, read, titles, self.outer, {}, is_triangle, refusal=error))

    def _add_long(self, region: Sheet, header: int) -> None:
        try:
            records = Records(region, header, self.options, self.by)
        except ReserveError as error:
            is_unclear = str(error).startswith(("It is not clear which", "There is no column"))
            self._add_refusal(region, error, is_triangle=not is_unclear)
            return
        titles = [*records.rows.titles, *self.above]
        named = next(filter(None, map(measure_of, titles)), self.outer)
        for part in records.parts():
            part = replace(part, measure=part.measure or named)
            read = partial(tables_of, spread := Spread(records, part))
            self.found.append(
                Found(region, read, part.titles + titles, part.measure, part.select, spread=spread)
            )

    def _add_wide(self, whole: Block, has_premium: bool) -> None:
        chosen = rows_where(whole, self.options)
        if chosen is None:
            names = listed(repr(name) for name in self.options.conditions)
            error = NoTable(f"There is no column {names} for --where beside the triangle.")
            self._add_refusal(whole.region, error)
            return
        for block, own, select in groups(chosen):
            block = replace(block, titles=[*block.titles, *self.above])
            is_triangle = _is_triangle(block)
            if has_premium and not is_triangle:
                continue
            measure = _measure(block, own) or _measure(block, block.titles) or self.outer
            if not _measure(block, own) and _look_like_factors(block):
                measure = "factors"
            cells = ""
            if len(block.rows) < len(chosen.rows):
                cells = f"{block.region.cell(block.rows_at[0], 0)}:{block.cell(-1, -1)}"
            read = partial(_read_block, block, self.options)
            self.found.append(
                Found(block.region, read, block.titles, measure, select, is_triangle, cells=cells)
            )


def _too_long(sheet: Sheet) -> ReserveError:
    return NoTable(
        f"{sheet.name} has {len(sheet):,} rows, but no columns were recognised as origin and "
        "development. Name them with --origin, --dev and --value."
    )


def _read_block(block: Block, options: Options) -> Tables:
    for heading, cells in block.tags:
        if len(labels := list(dict.fromkeys(cells))) > 1 and are_currencies(heading, labels):
            raise ReserveError(
                f"The column {heading!r} holds {listed(labels)}. Give all in one currency."
            )
    try:
        return Tables({"": read_wide(block, options)})
    except ReserveError as error:
        if "formula" not in str(error):  # labels that were never calculated explain the rest
            for i, j in np.argwhere(block.region.cells == UNSAVED):
                raise fault_at(UNSAVED, f"cell {block.region.cell(i, j)}") from None
        raise


def _is_triangle(block: Block) -> bool:
    """Whether a block is a staircase, or has periods along both sides. Results have neither."""
    cells = block.cells[:200, :200]
    if min(cells.shape) < 2:
        return False
    if len(header_run(block.rows[:200])) > 1 and len(header_run(block.columns[:200])) > 1:
        return True
    held = np.array([[x != "" and is_amount(x) and not is_zero(x) for x in row] for row in cells])
    return min(len(set(held.sum(axis=k).tolist()) - {0}) for k in (0, 1)) > 2


def _numbers(block: Block) -> Array:
    """A block's amounts, roughly and for a first look."""
    cells = block.cells[:60, :60]
    texts = np.char.replace(cells.astype(str), ",", ".")
    numbers = [
        [float(x) if re.fullmatch(r"\d+(\.\d+)?", x) else np.nan for x in row] for row in texts
    ]
    return np.array(numbers, float).reshape(cells.shape)


def _measure(block: Block, titles: list[str]) -> str | None:
    for title in titles:
        measure = measure_of(title)
        if measure == "factors" and not _are_small(_numbers(block)):
            measure = which([title], "paid", "incurred")  # the title also covers something else
        if measure:
            return measure
    return None


def _are_small(numbers: Array) -> bool:
    return bool((numbers < 20).sum() > np.isfinite(numbers).sum() / 2)


def _look_like_factors(block: Block) -> bool:
    """Whether an untitled table holds link ratios: fractions that settle near 1."""
    numbers = _numbers(block)
    numbers[numbers == 0] = np.nan
    columns = [column[np.isfinite(column)] for column in numbers.T]
    usual = [np.median(column) for column in columns if len(column)]
    if len(usual) < 2 or not _are_small(numbers) or not (np.nan_to_num(numbers) % 1).any():
        return False
    return bool(min(usual) > 0.8 and usual[-1] < 1.25 and usual[0] >= usual[-1] - 0.1)
