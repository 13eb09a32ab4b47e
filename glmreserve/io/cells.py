"""Stage 2: sheets of cells, which mean nothing yet, and the names of their places."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..triangle.periods import plain_label
from ..triangle.types import Array
from .amounts import is_amount

Cell = str | float
Rows = list[list[Cell]]


@dataclass(frozen=True, eq=False)
class Sheet:
    """A rectangle of cells: the rows of `head`, then those of `body`, which may be long.

    It may be a part of a larger sheet. Rows and columns keep their numbers there, counted from 0.
    """

    name: str
    body: pd.DataFrame
    head: Rows = field(default_factory=list)
    decimal: str | None = None  # the mark to assume if no cell tells
    warnings: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()  # for the line that says what was understood
    in_workbook: bool = False
    is_hidden: bool = False
    hidden_rows: frozenset[int] = frozenset()
    hidden_columns: frozenset[int] = frozenset()
    row_numbers: Array | None = None
    column_numbers: Array | None = None
    borrowed: int = 0  # leading columns of labels that belong to the table on the left

    def __len__(self) -> int:
        return len(self.head) + len(self.body)

    def rows(self, count: int | None = None) -> Rows:
        """The first rows, as numbers and trimmed text; "" is a blank."""
        body = self.body.iloc[:count].to_numpy(object).tolist()
        return [[tidy(cell) for cell in row] for row in self.head + body]

    @cached_property
    def cells(self) -> Array:
        """All the rows, as an array."""
        return np.array(self.rows(), dtype=object).reshape(len(self), self.body.shape[1])

    @cached_property
    def numbers(self) -> Array:
        """The mask of cells that hold a number."""
        return numbers_in(self.cells)

    @cached_property
    def places(self) -> tuple[Array, Array]:
        """The numbers of the rows, and of the columns."""
        rows, columns = self.row_numbers, self.column_numbers
        return (
            np.arange(len(self)) if rows is None else rows,
            np.arange(self.body.shape[1]) if columns is None else columns,
        )

    def part(self, rows: Sequence[int] | Array, columns: Sequence[int] | Array) -> Sheet:
        """Return the rows and columns at these positions."""
        i, j = np.asarray(rows, int), np.asarray(columns, int)
        in_head = i < len(self.head)
        part = replace(
            self,
            borrowed=self.borrowed if len(j) and not j[0] else 0,
            head=[[self.head[row][column] for column in j] for row in i[in_head]],
            body=self.body.iloc[i[~in_head] - len(self.head), j],
            row_numbers=self.places[0][i],
            column_numbers=self.places[1][j],
        )
        for name in {"cells", "numbers"} & set(vars(self)):  # spare the work of reading them again
            vars(part)[name] = vars(self)[name][np.ix_(i, j)]
        return part

    def cell(self, row: int, column: int) -> str:
        """Name the cell at a position, as a spreadsheet does."""
        return cell_name(self.places[0][row], self.places[1][column])

    @property
    def extent(self) -> str:
        """The range from the first cell to the last, such as A1:G8."""
        if not len(self) or not self.body.shape[1]:
            return ""
        return f"{self.cell(0, self.borrowed)}:{self.cell(-1, -1)}"


def numbers_in(cells: Array) -> Array:
    """Return the mask of cells that hold a number."""
    marks = [
        type(cell) is float or cell.isdecimal() or (cell != "" and is_amount(cell))
        for cell in cells.ravel().tolist()
    ]
    return np.array(marks, bool).reshape(cells.shape)


def cell_name(row: int, column: int) -> str:
    """Name a cell by its row and column, both counted from 0."""
    letters, left = "", int(column) + 1
    while left:
        left, letter = divmod(left - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row + 1}"


@lru_cache(maxsize=1000)
def column_number(letters: str) -> int:
    """Count a column from 0: A is 0, and AA is 26."""
    places = enumerate(reversed(letters.upper()))
    return int(sum((ord(letter) - ord("A") + 1) * 26**k for k, letter in places)) - 1


def tidy(cell: Any) -> Cell:
    """Return a cell as a float if it was stored as a number, and otherwise as trimmed text."""
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    if type(cell) in (int, float):
        return float(cell) if cell == cell else ""
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    is_number = pd.api.types.is_number(cell) and not isinstance(cell, bool | complex)
    return float(cell) if is_number else str(plain_label(cell) if cell is not True else cell)


def sheet_of_frame(name: str, frame: pd.DataFrame) -> Sheet:
    """Put a frame's labels among its cells, unless they only count rows or columns."""

    def counts(axis: pd.Index) -> bool:
        is_plain = axis.name is None and axis.dtype.kind == "i"
        return bool(is_plain and axis.sort_values().equals(pd.RangeIndex(len(axis))))

    levels = [] if counts(frame.index) else range(frame.index.nlevels)
    index = [pd.Series(frame.index.get_level_values(k)) for k in levels]
    body = pd.concat([*index, frame.reset_index(drop=True)], axis=1, ignore_index=True)
    head: Rows = []
    if not counts(frame.columns):
        for k in range(frame.columns.nlevels):
            names = [*(column.name for column in index), *frame.columns.get_level_values(k)]
            head.append(["" if str(x).startswith("Unnamed: ") else tidy(x) for x in names])
    return Sheet(name, body, head, decimal=".")
