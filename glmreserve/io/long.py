"""Read the rows of a long table or a listing: each one's origin, development and amounts."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import Ambiguous, ReserveError
from ..triangle.axes import MAX_PERIODS
from ..triangle.periods import Periods, date_order, date_parts, read_periods, serial_day
from ..triangle.types import Array, Label
from .amounts import fault_at, is_amount, is_fault, is_missing, read_amounts
from .cells import Cell, Sheet, tidy
from .columns import Columns
from .keys import Key, LongRows, combined
from .kinds import Kinds, Part
from .layout import are_periods, is_word, prior_note
from .options import Options
from .words import MONEY, measure_of, same, says


class Records:
    """The rows below a sheet's `header`, with the origin and development of each.

    Attributes
    ----------
    rows : LongRows
        Those that hold data.
    origin, dev : Key
    times : list
        The origins and the developments as periods or dates, or None where they are not.
    failed : dict
        The error of each segment whose rows cannot be read.
    """

    def __init__(self, sheet: Sheet, header: int, options: Options, by: Sequence[str] = ()) -> None:
        self.options = options
        rows = LongRows.of(sheet, header)
        self.columns = columns = Columns(rows, options, by)
        rows = rows.unfolded(columns.origin, columns.dev).chosen(options.conditions)
        self.failed: dict[str, ReserveError] = {}
        self._read: dict[int, Array] = {}
        try:
            self._load(rows)
        except ReserveError:
            if not by:
                raise
            # Find the segments at fault, and read the others together without them.
            sound = np.ones(len(rows), bool)
            for name, own in self._group(rows).items():
                try:
                    self._load(rows.only(own))
                except Ambiguous:
                    pass  # the rest of the file may settle it
                except ReserveError as error:
                    self.failed[name], sound[own] = error, False
            if sound.all() or not sound.any():
                raise
            self._load(rows.only(np.flatnonzero(sound)))

    def _load(self, rows: LongRows) -> None:
        self.rows, self.notes = rows, list[str]()
        self.origin, self.dev = self._key(self.columns.origin), self._key(self.columns.dev)
        self.bare: tuple[LongRows, Key] | None = None  # origins' rows without a development
        self._drop_notes()
        self._refuse_overflow()
        self._read_times()

    def _key(self, k: int) -> Key:
        key = self.rows.key(k)
        if k not in self.columns.parts:
            return key
        other, unit = self.columns.parts[k]
        for row in np.flatnonzero(self.rows.key(other).where(is_fault)):
            raise fault_at(
                self.rows.key(other).at(np.array([row]))[0], f"cell {self.rows.cell(row, other)}"
            )

        def spell(year: Label, part: Label) -> Label:
            if not isinstance(year, int) or part == "":
                return year if not isinstance(year, int) else ""
            number = re.sub(r"\D", "", str(part))
            if unit == "month" or not number:
                return f"{year}-{number:0>2}" if number else f"{part} {year}"
            return f"{year}{unit[0].upper()}{number}"

        return key.joined(self.rows.key(other), spell)

    def _drop_notes(self) -> None:
        """Drop blank lines, repeated headings, totals and notes. Any other row must be whole."""
        keys, rows = (self.origin, self.dev), self.rows
        if len(rows) and all(re.fullmatch(r"\d[\d./-]*", str(x)) for y in keys for x in y.labels):
            return  # nothing but dates and numbers
        wordy = [key.where(lambda label: not any(map(str.isdigit, str(label)))) for key in keys]
        blank = np.any([key.where(is_missing) for key in keys], axis=0)
        totals = [key.where(lambda label: says(label, "total")) for key in keys]
        priors = [label for label in self.origin.labels if says(label, "prior")]
        self.notes += map(prior_note, priors)
        is_note = wordy[0] & (wordy[0].mean() < 0.5) | wordy[1] | blank
        drop: Array = totals[0] | totals[1] | self.origin.where(priors.__contains__)
        odd = np.flatnonzero(is_note & ~drop)
        for row, raw in zip(odd, rows.body.iloc[odd].to_numpy(object), strict=True):
            cells = [tidy(cell) for cell in raw]
            amounts = [cells[k] for k in self.columns.amounts if cells[k] != ""]
            amounts = [x for x in amounts if is_amount(x) and re.search("[1-9#]", str(x))]
            is_total = wordy[1][row] and any(
                says(x, "total") for x in cells[: self.columns.dev + 1]
            )
            is_total |= wordy[0][row] and wordy[1][row] and any(says(x, "total") for x in cells)
            drop[row] = not amounts or is_total
            if row and self._heads_another_table(cells) and row + 1 < len(rows):
                raise ReserveError(
                    f"Line {rows.line(row)} has other headings, so a second table starts there. "
                    "Give the cells of one of them with --range."
                )
            if blank[row] and not drop[row]:
                raise ReserveError(
                    f"Line {rows.line(row)} has the amount {amounts[0]} but lacks its origin or "
                    "its development. Fill them in or, if it is a total, label it so."
                )
        if drop.all():
            raise Ambiguous(f"{rows.sheet.name} has headings but no rows of data.")
        bare = odd[drop[odd] & ~wordy[0][odd] & self.dev.where(is_missing)[odd]]
        if len(bare):
            self.bare = rows.only(bare), self.origin.only(bare)
        if drop.any():
            kept = np.flatnonzero(~drop)
            self.rows = rows.only(kept)
            self.origin, self.dev = (key.only(kept) for key in keys)

    def _heads_another_table(self, cells: list[Cell]) -> bool:
        k = self.columns.amounts[0]
        are_words = all(is_word(cells[j]) for j in (self.columns.origin, self.columns.dev, k))
        return (
            are_words
            and says(cells[self.columns.origin], "origin")
            and not same(cells[k], self.rows.names[k])
        )

    def _refuse_overflow(self) -> None:
        """A number past the last heading is part of an amount that a separator has split."""
        names = self.rows.names
        after = max((k for k, name in enumerate(names) if name), default=len(names)) + 1
        if after < len(names):
            for row in np.flatnonzero(self.rows.key(after).where(lambda x: str(x)[:1].isdigit())):
                raise ReserveError(
                    f"Line {self.rows.line(row)} has more cells than there are headings. Put "
                    "quotes round an amount that holds the separator, or give the column a heading."
                )

    def _read_times(self) -> None:
        """Read the origins and the developments as periods or dates, where they are."""
        columns, keys = self.columns, [self.origin, self.dev]
        for at, k in enumerate((columns.origin, columns.dev)):
            if all(columns.is_serial(k, label) for label in keys[at].labels):
                keys[at] = Key(keys[at].codes, [serial_day(int(x)) for x in keys[at].labels])
        # A column whose own dates do not show their order follows the other.
        first, second = (self.options.date_order or date_order(key.labels) for key in keys)
        self.times: list[Periods | None] = []
        for at, order in enumerate([first or second, second or first]):
            key = keys[at]
            periods = read_periods(key.labels, order, self.options.year_end)
            if periods is None:
                self._refuse_strangers(key)
            elif periods.day is not None:  # spell them one way from here on
                dates = zip(periods.first.tolist(), periods.day.tolist(), strict=True)
                spelled = [f"{m // 12}-{m % 12 + 1:02}-{day:02}" for m, day in dates]
                keys[at] = key.relabelled(spelled)
                kept = np.flatnonzero(~pd.Index(spelled).duplicated())
                periods = Periods(periods.first[kept], periods.last[kept], periods.day[kept])
            self.times.append(periods)
        self.origin, self.dev = keys

    def _refuse_strangers(self, key: Key) -> None:
        """Name a label that is no date or period, among others that are."""
        is_date = np.array([bool(date_parts(label)) for label in key.labels])
        is_period = np.array(
            [isinstance(x, int) or are_periods([x]) for x in key.labels[:MAX_PERIODS]]
        )
        is_odd, what = ~is_date & (is_date.mean() > 0.5), "date"
        if not is_date.any() and len(is_period) == len(key.labels) and key is self.origin:
            is_odd, what = ~is_period & (is_period.mean() > 0.7), "period"
        for row in np.flatnonzero(is_odd[key.codes]):
            label = key.labels[key.codes[row]]
            raise ReserveError(f"{label!r} on line {self.rows.line(row)} is not a {what}.")

    @cached_property
    def segments(self) -> dict[str, Array]:
        """The rows of each segment, by its name."""
        return self._group(self.rows) if self.columns.by else {"": np.arange(len(self.rows))}

    @cached_property
    def segment_codes(self) -> Array:
        """The number of each row's segment."""
        codes = np.zeros(len(self.rows), int)
        for code, rows in enumerate(self.segments.values()):
            codes[rows] = code
        return codes

    def repeated(self, rows: Array, first: Array, second: Array, cure: str) -> ReserveError:
        """Name the first of some rows whose pair of codes has come before."""
        row = rows[pd.Index(combined(first, second)).duplicated().argmax()]
        origin, dev = (key.labels[key.codes[row]] for key in (self.origin, self.dev))
        return ReserveError(
            f"Origin {origin}, development {dev} appears more than once (line "
            f"{self.rows.line(row)}). {cure}"
        )

    def _group(self, rows: LongRows) -> dict[str, Array]:
        keys = [rows.key(k) for k in self.columns.by]
        codes = combined(*(key.codes for key in keys))
        order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes)).tolist()
        groups = [order[a:b] for a, b in zip([0, *ends], ends, strict=False)]
        found = {
            " / ".join(str(key.labels[key.codes[own[0]]]) or "(blank)" for key in keys): own
            for own in groups
        }
        if len(found) < len(groups):
            raise ReserveError("Two segments have the same name. Remove ' / ' from their labels.")
        return found

    @cached_property
    def kinds(self) -> Kinds:
        """What the spare columns say."""
        return Kinds(self.rows, self.columns.spare, self.origin.codes, self.dev.codes, self.options)

    def parts(self) -> list[Part]:
        """Return each measure that the rows hold."""
        amounts, names = self.columns.amounts, self.rows.names
        main = [k for k in amounts if measure_of(names[k], True) in (*MONEY, "case")]
        chosen = [k for k in main if same(names[k], self.options.value)]
        is_plain = [not measure_of(names[k], True) or len(main) == 1 for k in amounts]
        return [
            part
            for k, plain in zip(amounts, is_plain, strict=True)
            for part in self.kinds.parts(k, plain and k in (chosen or main))
        ]

    def amounts(self, k: int) -> Array:
        """Read a column. A segment that has a bad cell in it is put among the `failed`."""
        if k not in self._read:
            try:
                self._read[k] = self.read(self.rows, self.origin, k)
            except ReserveError as error:
                if not self.columns.by:
                    raise
                self._read[k] = self._read_sound_segments(k, error)
        return self._read[k]

    def _read_sound_segments(self, k: int, whole_error: ReserveError) -> Array:
        sound = np.ones(len(self.rows), bool)
        for name, own in self.segments.items():
            try:
                self.read(self.rows.only(own), self.origin.only(own), k)
            except Ambiguous:
                pass
            except ReserveError as error:
                self.failed[name], sound[own] = error, False
        if sound.all() or not sound.any():
            raise whole_error
        amounts, kept = np.full(len(sound), np.nan), np.flatnonzero(sound)
        amounts[kept] = self.read(self.rows.only(kept), self.origin.only(kept), k)
        return amounts

    def premium_without_claims(self, segment: Array) -> dict[Label, float]:
        """Return the premium of a segment's origins whose row has no development and no amount."""
        if self.bare is None:
            return {}
        rows, origin = self.bare
        own = np.ones(len(rows), bool)
        for k in self.columns.by:
            own &= rows.key(k).where(self.rows.only(segment[:1]).key(k).labels.__contains__)
        premium = self.read(rows, origin, self.columns.premiums[0])
        own &= np.isfinite(premium)
        return dict(zip(origin.at(own), premium[own], strict=True))

    def read(self, rows: LongRows, origin: Key, k: int) -> Array:
        """Read a column of some rows as numbers."""

        def where(row: int) -> str:
            place = f"line {rows.line(row)}"
            if rows.sheet.in_workbook:
                place = f"cell {rows.cell(row, k)}"
            return f"{place} (origin {origin.labels[origin.codes[row]]}), column {rows.name(k)}"

        column = rows.body.iloc[:, k]
        if pd.api.types.is_numeric_dtype(column):
            cells = column.to_numpy(float, na_value=np.nan)
        else:
            cells = column.to_numpy(object)
        return read_amounts(cells, self.options.decimal, rows.sheet.decimal, where)
