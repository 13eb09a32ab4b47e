"""Spreadsheet formulas that know their own values, and a sheet to write them on.

A `Term` is a formula's text together with what it comes to. Arithmetic on terms does both at once,
so the value that is saved in a cell is by construction the one that a spreadsheet would calculate.
"""

from __future__ import annotations

import math
import operator
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell

from ..io.write import printable

_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a term's text holds together

FACTOR, PERCENT, WHOLE = "0.0000", "0.0%", "0"
_LOOKS: dict[str, dict[str, Any]] = {
    "formula": {},
    "input": {"font_color": "#0000FF", "bg_color": "#FFF9E5"},
    "value": {"italic": True, "bg_color": "#E9ECEF"},
    "total": {"bold": True, "top": 1},
    "total value": {"bold": True, "top": 1, "italic": True, "bg_color": "#E9ECEF"},
    "text": {"align": "left"},
    "aside": {"align": "left", "indent": 1},
    "aside heading": {"bold": True, "bottom": 1, "align": "left", "indent": 1},
    "prose": {"align": "left", "valign": "top", "text_wrap": True},
    "alarm": {"bold": True, "font_color": "#B84E00"},
    "note": {"font_color": "#515C68"},
    "key": {"bold": True, "bottom": 1, "align": "left"},
    "heading": {"bold": True, "bottom": 1, "align": "right", "text_wrap": True},
    "section": {"bold": True, "font_size": 12, "font_color": "#00568A"},
    "title": {"bold": True, "font_size": 15},
}
_KEY_WIDTH, _WIDTH, _PROSE_COLUMNS, _LINE_HEIGHT = 28, 14, 9, 15
_PAGE_ROWS = 75  # in print, a section that starts further down goes on the next page


@dataclass(frozen=True)
class Term:
    """A formula and its value: a number, NaN for a blank, or an array for a range of cells."""

    text: str
    value: Any
    binding: int = _ATOM

    def _with(self, sign: str, other: Operand, binding: int, work: Callable[..., Any]) -> Term:
        right = as_term(other)
        left_text = self.text if self.binding >= binding else f"({self.text})"
        right_text = right.text if right.binding > binding else f"({right.text})"
        with np.errstate(all="ignore"):
            value = work(np.asarray(self.value, float), right.value)
        return Term(f"{left_text}{sign}{right_text}", value, binding)

    def __add__(self, other: Operand) -> Term:
        return self._with("+", other, _SUM, operator.add)

    def __sub__(self, other: Operand) -> Term:
        return self._with("-", other, _SUM, operator.sub)

    def __mul__(self, other: Operand) -> Term:
        return self._with("*", other, _PRODUCT, operator.mul)

    def __truediv__(self, other: Operand) -> Term:
        return self._with("/", other, _PRODUCT, operator.truediv)

    def __pow__(self, other: Operand) -> Term:
        return self._with("^", other, _POWER, operator.pow)


Operand: TypeAlias = Term | float
ONE = Term("1", 1.0)


def as_term(operand: Operand) -> Term:
    """Return a plain number as a term."""
    return operand if isinstance(operand, Term) else Term(f"{operand:.15g}", float(operand))


def _sum_product(*ranges: Any) -> Any:
    return np.prod([np.nan_to_num(each) for each in ranges], axis=0).sum()


# As in a spreadsheet, these pass over blank cells.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "SUM": np.nansum,
    "PRODUCT": np.nanprod,
    "AVERAGE": np.nanmean,
    "MAX": np.nanmax,
    "MIN": np.nanmin,
    "COUNT": lambda values: np.isfinite(values).sum(),
    "ABS": np.abs,
    "SUMPRODUCT": _sum_product,
}


def call(name: str, *arguments: Term) -> Term:
    """Apply one of the spreadsheet's functions."""
    text = ",".join(argument.text for argument in arguments)
    return Term(f"{name}({text})", _FUNCTIONS[name](*(argument.value for argument in arguments)))


def quotient(top: Term, bottom: Term, otherwise: float = math.nan) -> Term:
    """Divide, or give `otherwise` (by default a blank) where the divisor is zero."""
    instead = '""' if math.isnan(otherwise) else f"{otherwise:g}"
    divided = top / bottom
    value = otherwise if bottom.value == 0 else divided.value
    return Term(f"IF({bottom.text}=0,{instead},{divided.text})", value)


def typed_or(typed: Term, calculated: Term) -> Term:
    """The number in a cell for typing into or, while that is blank, the calculated one."""
    value = calculated.value if np.isnan(typed.value) else typed.value
    return Term(f"IF(ISNUMBER({typed.text}),{typed.text},{calculated.text})", value)


@dataclass(frozen=True)
class Cell(Term):
    """A reference to a cell that has been written."""

    row: int = 0
    column: int = 0


def span(cells: Sequence[Cell]) -> Term:
    """Refer to cells of one row or column. Any with gaps between them are listed as ranges."""
    runs: list[list[Cell]] = []
    for cell in cells:
        if runs and cell.row + cell.column == runs[-1][-1].row + runs[-1][-1].column + 1:
            runs[-1].append(cell)
        else:
            runs.append([cell])
    texts = [
        run[0].text if len(run) == 1 else f"{run[0].text}:{run[-1].text.rpartition('!')[2]}"
        for run in runs
    ]
    return Term(",".join(texts), np.array([cell.value for cell in cells], float))


class Sheet:
    """A worksheet that is filled from the top down. `row` is the next free row.

    Text is always written as text, so that a reason or a name cannot become a formula.
    """

    def __init__(self, book: Any, name: str, title: str, amounts: str) -> None:
        self.book, self.name, self.amounts = book, name, amounts
        self.sheet, self.row = book.add_worksheet(name), 1
        self._formats: dict[tuple[str, str], Any] = {}
        self._page_starts, self._table_end = [0], 0
        self.sheet.hide_gridlines(2)
        self.sheet.fit_to_pages(1, 0)
        self.sheet.freeze_panes(1, 1)
        self.sheet.set_column(0, 0, _KEY_WIDTH)
        self.sheet.set_column(1, 2_000, _WIDTH)
        self.text(0, 0, title, "title")

    def look(self, name: str, number_format: str = "General") -> Any:
        """Return the format of one kind of cell."""
        if (name, number_format) not in self._formats:
            properties = _LOOKS[name] | {"num_format": number_format}
            self._formats[name, number_format] = self.book.add_format(properties)
        return self._formats[name, number_format]

    def text(self, row: int, column: int, text: object, look: str = "text") -> None:
        """Write text."""
        self.sheet.write_string(row, column, printable(text), self.look(look))

    def put(
        self, row: int, column: int, content: Operand, look: str = "formula", form: str = ""
    ) -> Cell:
        """Write a formula with its value, or a number. NaN leaves the cell blank."""
        is_live = isinstance(content, Term) and look == "value"
        style = self.look("formula" if is_live else look, form or self.amounts)
        value = float(content.value if isinstance(content, Term) else content)
        prefix = f"'{self.name}'!"
        if isinstance(content, Term):
            saved = value if math.isfinite(value) else ""
            text = content.text.replace(prefix, "")
            self.sheet.write_formula(row, column, f"={text}", style, saved)
        elif math.isfinite(value):
            self.sheet.write_number(row, column, value, style)
        else:
            self.sheet.write_blank(row, column, None, style)
        return Cell(prefix + xl_rowcol_to_cell(row, column), value, _ATOM, row, column)

    def prose(self, text: str) -> None:
        """Write a paragraph across the columns, in a row that is tall enough for it."""
        look = self.look("prose")
        self.sheet.merge_range(self.row, 0, self.row, _PROSE_COLUMNS, "", look)
        self.sheet.write_string(self.row, 0, printable(text), look)
        lines = math.ceil(len(text) / (_KEY_WIDTH + _PROSE_COLUMNS * _WIDTH))
        self.sheet.set_row(self.row, _LINE_HEIGHT * max(lines, 1))
        self.row += 1

    def section(self, title: str, note: str = "") -> None:
        """Start a section, after a blank row."""
        if self.row - self._page_starts[-1] > _PAGE_ROWS:
            self._page_starts.append(self.row + 1)
            self.sheet.set_h_pagebreaks(self._page_starts[1:])
        self.text(self.row + 1, 0, title, "section")
        self.row += 2
        if note:
            self.prose(note)

    def table(self, key: str, labels: Iterable[object], has_total: bool = False) -> Columns:
        """Start a table with these row labels, whose columns are then added one by one."""
        names = [*labels, "Total"] if has_total else list(labels)
        if self.row == self._table_end:
            self.row += 1
        self.text(self.row, 0, key, "key")
        for row, name in enumerate(names, self.row + 1):
            is_total = has_total and row == self.row + len(names)
            self.text(row, 0, name, "total" if is_total else "text")
        table = Columns(self, self.row, len(names) - int(has_total), has_total)
        self.row = self._table_end = self.row + len(names) + 1
        return table


class Columns:
    """A table on a sheet, which grows to the right."""

    def __init__(self, sheet: Sheet, top: int, length: int, has_total: bool) -> None:
        self.sheet, self.top, self.length, self.has_total = sheet, top, length, has_total
        self.column, self.lines = 0, 1  # the last column so far, and the lines of its headings

    def add(
        self,
        heading: object,
        contents: Iterable[Operand | None],
        look: str = "formula",
        form: str = "",
        total: Operand | bool = False,
    ) -> list[Cell]:
        """Add a column, and return its cells. None leaves one unmarked.

        With `total` there is one more cell: their sum if that is true, and otherwise as given.
        """
        self.column += 1
        self.sheet.text(self.top, self.column, heading, "heading")
        self.lines = max(self.lines, len(textwrap.wrap(str(heading), _WIDTH - 2)))
        if self.lines > 1:
            self.sheet.sheet.set_row(self.top, self.lines * _LINE_HEIGHT)
        cells = [
            self.sheet.put(row, self.column, math.nan)
            if content is None
            else self.sheet.put(row, self.column, content, look, form)
            for row, content in enumerate(contents, self.top + 1)
        ]
        below = self.top + self.length + 1
        if total is not False:
            last = call("SUM", span(cells)) if total is True else total
            look = "total" if isinstance(last, Term) else "total value"
            cells.append(self.sheet.put(below, self.column, last, look, form))
        elif self.has_total:
            self.sheet.put(below, self.column, math.nan, "total")
        return cells

    def add_text(self, heading: str, texts: Iterable[object]) -> None:
        """Add a last column, of text."""
        self.column += 1
        self.sheet.text(self.top, self.column, heading, "aside heading")
        for row, text in enumerate(texts, self.top + 1):
            if text:
                self.sheet.text(row, self.column, text, "aside")
