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
from ..triangle.periods import plain_label
from ..triangle.types import Array
from .amounts import UNSAVED, fault_at, is_amount, is_zero
from .block import Block, cut_out, filled_down, titles_in
from .cells import Cell, Sheet
from .finish import Tables, attempt
from .kinds import are_currencies
from .layout import NoTable, header_run, is_word, long_header, matches
from .long import Records
from .options import Options
from .premium import Premium, premiums_in
from .regions import regions
from .spread import Spread
from .stacks import tables_of
from .wide import nothing_in, read_wide
from .words import measure_of, same, says, which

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
        chosen = _rows_where(whole, self.options)
        if chosen is None:
            names = listed(repr(name) for name in self.options.conditions)
            error = NoTable(f"There is no column {names} for --where beside the triangle.")
            self._add_refusal(whole.region, error)
            return
        for block, own, select in _groups(chosen):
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


def _rows_where(block: Block, options: Options) -> Block | None:
    """Keep the rows that `where` allows; None if the block lacks a column that it names."""
    kept = np.ones(len(block.rows), bool)
    if len({*block.rows} - {""}) < 0.6 * len(block.rows) and block.tags:
        block = replace(block, rows=list(filled_down(np.array(block.rows, dtype=object))))
    for name, values in options.conditions.items():
        columns = [*block.tags, (block.corner, np.array(block.rows, dtype=object))]
        cells = next((cells for heading, cells in columns if same(heading, name)), None)
        if cells is None:
            return None
        kept &= [matches(cell, values) for cell in cells]
        if not kept.any():
            held = listed(dict.fromkeys(map(plain_label, cells)))
            raise ReserveError(f"No row has {name}={listed(values)}. That column holds {held}.")
    return block.only(np.flatnonzero(kept), [])


def _groups(block: Block) -> list[tuple[Block, list[str], dict[str, Any]]]:
    """Split a block whose origins come round again: by a column of labels, or else at subtitles.

    Each part comes with the titles that are its alone, and with the keywords that choose it.
    """
    labels = [x for x in block.rows if x != "" and not says(x, "total")]
    constant = [str(x[0]) for _, x in block.tags if len(set(x)) == 1 and is_word(x[0])]
    block = replace(block, titles=[*constant, *block.titles])
    if len(labels) - len(set(labels)) < max(2, 0.25 * len(labels)):
        return [(block, block.titles, {})]
    tags: list[tuple[str, Array]] = []

    def count(columns: list[tuple[str, Array]]) -> int:
        return len(set(zip(block.rows, *(cells for _, cells in columns), strict=True)))

    for tag in sorted(block.tags, key=lambda tag: len(set(tag[1]))):
        if len(set(tag[1])) <= len(block.rows) / 2 and count([*tags, tag]) > count(tags):
            tags.append(tag)
    if not tags:
        return _at_subtitles(block)
    keys = list(zip(*(map(plain_label, cells) for _, cells in tags), strict=True))
    parts = []
    for key in dict.fromkeys(keys):
        own = [str(label) for label in key]
        where = {heading: label for (heading, _), label in zip(tags, key, strict=True)}
        rows = np.flatnonzero([each == key for each in keys])
        parts.append((block.only(rows, own), own, {} if "" in where else {"where": where}))
    return parts


def _at_subtitles(block: Block) -> list[tuple[Block, list[str], dict[str, Any]]]:
    starts, seen = [0], set[Cell]()
    for k, label in enumerate(block.rows):
        if label in seen and label != "" and not says(label, "total"):
            starts.append(k)
            seen = set()
        seen.add(label)
    at = block.rows_at
    if any(at[k] == at[k - 1] + 1 for k in starts[1:]):
        return [(block, block.titles, {})]  # nothing sets them apart, so they are repeated origins
    parts: list[tuple[Block, list[str], dict[str, Any]]] = []
    shared = replace(block, titles=block.titles[block.subtitles :])
    for a, b in zip(starts, [*starts[1:], len(at)], strict=True):
        own = titles_in(block.region.cells[at[a - 1] + 1 : at[a]]) if a else block.titles
        parts.append(((shared if a else block).only(np.arange(a, b), own if a else []), own, {}))
    return parts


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
