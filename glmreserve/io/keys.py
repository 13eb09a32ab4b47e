"""The rows of a long table under their headings, and its columns of labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ..errors import ReserveError, listed
from ..triangle.periods import plain_label
from ..triangle.types import Array, Label
from .amounts import is_amount
from .block import titles_in
from .cells import Sheet, tidy
from .layout import matches
from .words import same, says


@dataclass(frozen=True)
class Key:
    """A column of labels, held as the distinct ones and a code per row, so each is read once."""

    codes: Array
    labels: list[Label]

    @classmethod
    def of(cls, column: pd.Series) -> Key:
        """Read a column."""
        if column.dtype.kind == "M":
            column = column.dt.normalize()
        elif len(column) > 10_000 and str(column.iloc[0])[10:14:3] in (" :", "T:"):
            column = column.astype(str).str.slice(0, 10)  # times would make every label distinct
        codes, found = pd.factorize(column, use_na_sentinel=False)
        return cls(codes, list(found)).relabelled([plain_label(tidy(x)) for x in found.tolist()])

    def relabelled(self, labels: Sequence[Label]) -> Key:
        """Spell the labels anew, joining those that are then the same."""
        merged, distinct = pd.factorize(np.array(labels, dtype=object))
        return Key(
            self.codes if len(distinct) == len(labels) else merged[self.codes], list(distinct)
        )

    def where(self, test: Callable[[Label], object]) -> Array:
        """Return the mask of rows whose label passes a test."""
        marks: Array = np.array([bool(test(label)) for label in self.labels], bool)[self.codes]
        return marks

    def only(self, rows: Array) -> Key:
        """Keep some rows."""
        codes, used = pd.factorize(self.codes[rows])
        return Key(codes, [self.labels[k] for k in used])

    def at(self, rows: Array) -> Array:
        """Return the labels of some rows."""
        labels: Array = np.array(self.labels, dtype=object)[self.codes[rows]]
        return labels

    def filled_down(self) -> Key:
        """Repeat each label in the blanks below it."""
        stated = np.where(self.where(lambda label: label != ""), np.arange(len(self.codes)), 0)
        return Key(self.codes[np.maximum.accumulate(stated)], self.labels)

    def joined(self, other: Key, spell: Callable[[Label, Label], Label]) -> Key:
        """Make one label of this column's and another's."""
        codes, pairs = pd.factorize(self.codes * len(other.labels) + other.codes)
        both = (divmod(pair, len(other.labels)) for pair in pairs.tolist())
        labels = [spell(self.labels[a], other.labels[b]) for a, b in both]
        return Key(codes, labels).relabelled(labels)


def combined(*columns: Array) -> Array:
    """Number the distinct combinations of several columns of codes, in order of appearance."""
    codes = np.zeros(len(columns[0]), int)
    for column in columns:
        codes = pd.factorize(codes * (int(column.max(initial=0)) + 2) + column + 1)[0]
    return codes


def count_distinct(*columns: Array) -> int:
    """Count the distinct combinations of several columns of codes."""
    return int(combined(*columns).max(initial=-1)) + 1


@dataclass(frozen=True, eq=False)
class LongRows:
    """The rows below a long table's headings."""

    sheet: Sheet
    names: list[str]
    titles: list[str]
    body: pd.DataFrame
    positions: Array  # of each row in the sheet

    @classmethod
    def of(cls, sheet: Sheet, header: int) -> LongRows:
        """Take the rows below the row `header`, which is -1 if there are no headings."""
        top = sheet.rows(header + 1)[: header + 1]
        body = sheet.body.iloc[max(0, header + 1 - len(sheet.head)) :]
        names = [str(plain_label(x)) for x in (top[-1] if top else [""] * body.shape[1])]
        if _lacks_a_corner(names, body):
            names = ["", *names[:-1]]
        titles = titles_in(np.array(top[:-1], dtype=object))
        return cls(sheet, names, titles, body, np.arange(len(body)) + header + 1)

    def __len__(self) -> int:
        return len(self.body)

    def key(self, k: int) -> Key:
        """Read a column as labels."""
        return Key.of(self.body.iloc[:, k])

    def only(self, rows: Array) -> LongRows:
        """Keep some rows."""
        return replace(self, body=self.body.iloc[rows], positions=self.positions[rows])

    def line(self, row: int | np.integer) -> int:
        """The number that a row has in the file."""
        return int(self.sheet.places[0][self.positions[row]]) + 1

    def cell(self, row: int | np.integer, k: int) -> str:
        """Name a cell for a message."""
        return self.sheet.cell(self.positions[row], k)

    def listed(self, columns: Sequence[int]) -> str:
        """Name columns for a message."""
        return listed((self.name(k) for k in columns), 20)

    def name(self, k: int) -> str:
        """A column's heading or, without one, its number."""
        return self.names[k] or str(k + 1)

    def named(self, name: str, flag: str) -> int:
        """Find a column by its heading, or else by its number."""
        found = [k for k, heading in enumerate(self.names) if same(heading, name)]
        if not found and str(name).isdigit() and 0 < int(name) <= len(self.names):
            found = [int(name) - 1]
        if len(found) != 1:
            shown = [k for k, x in enumerate(self.names) if x or not any(self.names)]
            raise ReserveError(
                f"There is {'more than one' if found else 'no'} column {name!r} for {flag}. The "
                f"columns are {self.listed(shown)}."
            )
        return found[0]

    def unfolded(self, origin: int, dev: int) -> LongRows:
        """Repeat the labels that a pivot table writes only on the first row of their group."""
        head = self.body.iloc[:200]
        if origin > dev or not any(tidy(cell) == "" for cell in head.iloc[:, origin].tolist()):
            return self
        has_age = self.key(dev).where(lambda label: any(map(str.isdigit, str(label))))
        origins = self.key(origin)
        is_blank = origins.where(lambda label: label == "")[has_age]
        # Each group runs through its own ages, and no origin is written on two rows in a row.
        written = origins.codes[has_age][~is_blank]
        ages = combined(np.cumsum(~is_blank), self.key(dev).codes[has_age])
        is_folded = is_blank.mean() > 0.25 and not is_blank[0] and (np.diff(written) != 0).all()
        if not is_folded or ages.max() + 1 < len(ages):
            return self
        body = self.body.copy()
        for k in range(dev):
            body.isetitem(k, self.key(k).filled_down().at(np.arange(len(body))))
        return replace(self, body=body)

    def chosen(self, conditions: dict[str, list[object]]) -> LongRows:
        """Keep the rows that meet the conditions of `where`."""
        kept = np.ones(len(self), bool)
        for name, values in conditions.items():
            key = self.key(self.named(name, "--where"))
            for value in values:
                if not any(matches(label, [value]) for label in key.labels):
                    raise ReserveError(
                        f"No row has {name}={value}. That column holds {listed(key.labels, 12)}."
                    )
            kept &= key.where(partial(matches, values=values))
        if not kept.any() and conditions:
            raise ReserveError("No row meets all the conditions of --where. Leave one out.")
        return self.only(np.flatnonzero(kept)) if conditions else self


def _lacks_a_corner(names: list[str], body: pd.DataFrame) -> bool:
    """Whether each row starts with a name that has no heading, as R writes a table."""
    if names[-1] or not all(names[:-1]) or says(names[0], "identifier"):
        return False
    rows = [[tidy(x) for x in row] for row in body.iloc[:200].to_numpy(object)]
    rows = [row for row in rows if any(cell != "" for cell in row)]
    first = [row[0] for row in rows]
    is_full = all(row[-1] != "" for row in rows)
    are_names = says(names[0], "origin") or all(map(is_amount, first))
    return is_full and len(set(first)) == len(first) > 2 and are_names
