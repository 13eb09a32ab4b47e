"""Read the rows of a long table or a listing, as one triangle or as several."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import Ambiguous, ReserveError
from ..triangle.axes import Arranged, arrange
from ..triangle.periods import Periods, date_order, date_parts, plain_label, read_periods
from ..triangle.tables import exposures, pivot
from ..triangle.types import Array, Label
from .amounts import is_amount, is_missing, read_amounts
from .cells import Sheet, tidy
from .columns import Columns
from .layout import Table
from .listing import sum_payments, valuation_month
from .options import Options
from .words import says


class _Key:
    """A column of labels, held as the distinct ones and a code per row, so each is read once."""

    def __init__(self, column: pd.Series) -> None:
        if column.dtype.kind == "M":
            column = column.dt.normalize()
        elif len(column) > 10_000 and str(column.iloc[0])[10:14:3] in (" :", "T:"):
            column = column.astype(str).str.slice(0, 10)  # times would make every label distinct
        codes, found = pd.factorize(column, use_na_sentinel=False)
        merged, labels = pd.factorize(np.array([plain_label(tidy(x)) for x in found], dtype=object))
        self.codes: Array = merged[codes]
        self.labels: list[Label] = list(labels)

    def where(self, test: Callable[[Label], bool]) -> Array:
        marks: Array = np.array([test(label) for label in self.labels], bool)[self.codes]
        return marks

    def keep(self, rows: Array) -> None:
        self.codes, used = pd.factorize(self.codes[rows])
        self.labels = [self.labels[k] for k in used]

    def of(self, rows: Array) -> Array:
        labels: Array = np.array(self.labels, dtype=object)[self.codes[rows]]
        return labels


class Records:
    """The rows below a sheet's `header`, with the origin, development and amount of each."""

    def __init__(self, sheet: Sheet, header: int, options: Options, by: Sequence[str] = ()) -> None:
        self._options, self._sheet = options, sheet
        top = sheet.rows(header + 1)[: header + 1]
        self._body = sheet.body.iloc[max(0, header + 1 - len(sheet.head)) :]
        self._lines = np.arange(len(self._body)) + header + 2
        names = [str(plain_label(x)) for x in (top[-1] if top else [""] * self._body.shape[1])]
        self._columns = columns = Columns(names, self._body, options, by)
        self._hints = [names[columns.value], *(str(x) for row in top[:-1] for x in row if x != "")]
        self.failed: dict[str, ReserveError] = {}
        body, lines = self._body, self._lines
        try:
            self._load(body, lines)
        except ReserveError:
            if not by:
                raise
            # Find the segments at fault, and read the others together without them.
            sound = np.ones(len(body), bool)
            for name, rows in self._group(body).items():
                try:
                    self._load(body.iloc[rows], lines[rows], lenient=True)
                except ReserveError as error:
                    self.failed[name], sound[rows] = error, False
            if sound.all() or not sound.any():
                raise
            self._load(body[sound], lines[sound])

    def _load(self, body: pd.DataFrame, lines: Array, lenient: bool = False) -> None:
        """Read these rows. If `lenient`, pass over what only the rest of the file can settle."""
        self._body, self._lines, columns = body, lines, self._columns
        self._origin, self._dev = (_Key(body.iloc[:, k]) for k in (columns.origin, columns.dev))
        try:
            self._drop_notes()
            self._refuse_overflow()
            self._amounts = self._read(columns.value)
            self._premium = self._read(columns.premiums[0]) if len(columns.premiums) == 1 else None
            self._times = self._read_times()
        except Ambiguous:
            if not lenient:
                raise

    def _drop_notes(self) -> None:
        """Drop blank lines, repeated headings, totals and notes. Any other row must be whole."""
        keys = (self._origin, self._dev)
        if len(self._body) and all(
            re.fullmatch(r"\d[\d./-]*", str(x)) for key in keys for x in key.labels
        ):
            return  # nothing but dates and numbers
        wordy = [key.where(lambda label: not any(map(str.isdigit, str(label)))) for key in keys]
        blank = np.any([key.where(is_missing) for key in keys], axis=0)
        totals = [key.where(lambda label: says(label, "total")) for key in keys]
        is_note = wordy[0] & (wordy[0].mean() < 0.5) | wordy[1] | blank
        drop: Array = totals[0] | totals[1]
        odd = np.flatnonzero(is_note & ~drop)
        for row, raw in zip(odd, self._body.iloc[odd].to_numpy(object), strict=True):
            cells = [tidy(cell) for cell in raw]
            amount = cells[self._columns.value]
            is_total = wordy[0][row] and wordy[1][row] and any(says(x, "total") for x in cells)
            drop[row] = amount == "" or not is_amount(amount) or is_total
            if blank[row] and not drop[row]:
                raise ReserveError(
                    f"Line {self._lines[row]} has the amount {amount} but lacks its origin or its "
                    "development. Fill them in or, if it is a total, label it so."
                )
        if drop.all():
            raise Ambiguous(f"{self._sheet.name} has headings but no rows of data.")
        if drop.any():
            self._body, self._lines = self._body[~drop], self._lines[~drop]
            for key in keys:
                key.keep(~drop)

    def _refuse_overflow(self) -> None:
        """A number past the last heading is part of an amount that a separator has split."""
        last = max(
            (k for k, name in enumerate(self._columns.names) if name),
            default=len(self._columns.names),
        )
        for _, column in self._body.iloc[:, last + 1 : last + 2].items():
            for row in np.flatnonzero(
                _Key(column).where(lambda x: isinstance(x, int) or str(x)[:1].isdigit())
            ):
                raise ReserveError(
                    f"Line {self._lines[row]} has more cells than there are headings. Put quotes "
                    "round an amount that holds the separator, or give the column a heading."
                )

    def _read(self, k: int) -> Array:
        def where(row: int) -> str:
            origin = self._origin.labels[self._origin.codes[row]]
            return f"line {self._lines[row]} (origin {origin}), column {self._columns.listed([k])}"

        column = self._body.iloc[:, k]
        if pd.api.types.is_numeric_dtype(column):
            cells = column.to_numpy(float, na_value=np.nan)
        else:
            cells = column.to_numpy(object)
        return read_amounts(cells, self._options.decimal, self._sheet.decimal, where)

    def _read_times(self) -> list[Periods | None]:
        """Read the origins and the developments as periods or dates, where they are."""
        keys, columns = (self._origin, self._dev), self._columns
        for key, k in zip(keys, (columns.origin, columns.dev), strict=True):
            if all(columns.is_serial(k, label) for label in key.labels):
                key.labels = [
                    str(day) for day in np.datetime64("1899-12-30") + np.array(key.labels)
                ]
        # A column whose own dates do not show their order follows the other.
        first, second = (self._options.date_order or date_order(key.labels) for key in keys)
        found = []
        for key, order in zip(keys, [first or second, second or first], strict=True):
            periods = read_periods(key.labels, order, self._options.year_end)
            if periods is None:
                is_date = np.array([bool(date_parts(label)) for label in key.labels])
                for row in np.flatnonzero(~is_date[key.codes] & (is_date.mean() > 0.5)):
                    label = key.labels[key.codes[row]]
                    raise ReserveError(f"{label!r} on line {self._lines[row]} is not a date.")
            elif periods.day is not None:  # spell them one way from here on
                dates = zip(periods.first.tolist(), periods.day.tolist(), strict=True)
                key.labels = [f"{m // 12}-{m % 12 + 1:02}-{day:02}" for m, day in dates]
            found.append(periods)
        return found

    @cached_property
    def segments(self) -> dict[str, Array]:
        """The rows of each segment, by its name."""
        return self._group(self._body) if self._columns.by else {"": np.arange(len(self._body))}

    def _group(self, body: pd.DataFrame) -> dict[str, Array]:
        keys = [_Key(body.iloc[:, k]) for k in self._columns.by]
        codes = pd.DataFrame(dict(enumerate(key.codes for key in keys)))
        groups = codes.groupby(list(codes.columns)).indices.values()
        found = {
            " / ".join(str(key.labels[key.codes[rows[0]]]) or "(blank)" for key in keys): rows
            for rows in sorted(groups, key=lambda rows: rows[0])
        }
        if len(found) < len(groups):
            raise ReserveError("Two segments have the same name. Remove ' / ' from their labels.")
        return found

    @cached_property
    def _listing(self) -> tuple[Periods, Periods, int, list[str]] | None:
        """For a listing: its two times, and the one valuation month of all segments, with notes."""
        options, (lost, paid) = self._options, self._times
        if not (lost and paid):
            if options.layout == "listing":
                raise ReserveError("A listing needs two dates. Name them with --origin and --dev.")
            return None
        is_cumulative = options.cumulative
        if is_cumulative is None:
            is_cumulative = says(self._hints[0], "cumulative")
        is_listing = options.layout == "listing"
        heading = self._columns.names[self._columns.dev]
        if not options.layout and not says(heading, "valuation"):
            of_payments = says(heading, "paid") and paid.day is not None and not is_cumulative
            is_listing = of_payments or not (lost.are_regular and paid.are_regular)
            if options.grain and not is_listing and not is_cumulative:
                cells = self._origin.codes * len(self._dev.labels) + self._dev.codes
                is_listing = any(len(set(cells[r])) < len(r) for r in self.segments.values())
        if not is_listing:
            return None
        if is_cumulative:
            raise ReserveError(
                "The dates are those of single payments, which are added up, so they cannot be "
                "cumulative. Give the payments themselves or, for valuations, pass --layout long."
            )
        if isinstance(options.exposure, str):
            raise ReserveError("A listing has no exposure by origin. In Python, pass a mapping.")
        return lost, paid, *valuation_month(paid.last, options)

    def table(self, rows: Array) -> Table:
        """Put some rows on a grid."""
        options, columns = self._options, self._columns
        names = columns.listed([columns.origin, columns.dev, columns.value])
        used = [f"from the columns {names}"] * columns.is_a_choice
        if self._listing:
            grid = self._summed(rows, *self._listing)
            return Table(
                grid, [*self._hints], None, True, [f"summed from {len(rows):,} rows", *used]
            )
        advice = "Keep one row for each cell or, to add up payments, pass --layout listing."
        if columns.spare:
            advice += f" For several triangles, use portfolio --by {columns.listed(columns.spare)}."
        cells = pivot(self._origin.of(rows), self._dev.of(rows), self._amounts[rows], advice)
        grid = arrange(
            cells.to_numpy(),
            cells.index,
            cells.columns,
            ordered=False,
            year_end=options.year_end,
            until=options.until,
        )
        if len(columns.premiums) > 1:
            names = columns.listed(columns.premiums)
            grid.warnings.append(f"No exposure is used: choose from {names} with --exposure.")
        return Table(grid, [*self._hints], self._exposure(rows, grid), remarks=used)

    def _exposure(self, rows: Array, grid: Arranged) -> dict[Label, float] | None:
        if self._premium is None:
            return None
        origins, premium = self._origin.of(rows), self._premium[rows]
        pairs = set(zip(origins[np.isfinite(premium)], premium[np.isfinite(premium)], strict=True))
        if len(dict(pairs)) == len(pairs):
            return exposures(dict(pairs), list(dict.fromkeys(origins)), grid)
        if self._options.exposure is not None:
            raise ReserveError("The exposure varies within an origin. Give one value for each.")
        grid.warnings.append("The premium varies within an origin, so it is not used.")
        return None

    def _summed(
        self, rows: Array, lost: Periods, paid: Periods, until: int, notes: list[str]
    ) -> Arranged:
        i, j = self._origin.codes[rows], self._dev.codes[rows]
        began = 32 * lost.first + (0 if lost.day is None else lost.day)
        ended = 32 * paid.last + (31 if paid.day is None else paid.day)
        for k in np.flatnonzero(ended[j] < began[i]):
            raise ReserveError(
                f"Line {self._lines[rows[k]]} is paid on {self._dev.labels[j[k]]}, before its loss "
                f"on {self._origin.labels[i[k]]}. Correct it, or check --date-order and --dev."
            )
        finest = (lost.months, paid.months)
        amounts = self._amounts[rows]
        grid = sum_payments(lost.first[i], paid.last[j], amounts, until, self._options, finest)
        grid.warnings[:0] = notes
        return grid
