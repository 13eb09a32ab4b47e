"""Put one measure of a long table on a grid: a row to a cell, or many rows summed into each."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from ..errors import ReserveError, listed
from ..triangle.axes import Arranged, arrange, check_size
from ..triangle.tables import exposures
from ..triangle.types import Array, Label
from .amounts import fault_at, is_not_available
from .keys import count_distinct
from .kinds import Part
from .layout import Fault, Table
from .long import Records
from .options import as_flags
from .sums import Sums
from .words import says, which

_UNITS: dict[str | None, int] = {"quarter": 3, "month": 1}


class Spread:
    """One `part` of a long table. How its rows are treated is decided once for all segments."""

    def __init__(self, records: Records, part: Part) -> None:
        self.records, self.part, self._options = records, part, records.options
        self._dev_name = records.rows.names[records.columns.dev]
        self.hints = [*part.titles, *records.rows.titles]
        self._all = self.own(np.arange(len(records.rows)))
        self._sums = Sums(records, part, self._all, self.hints)

    @cached_property
    def amounts(self) -> Array:
        """The amount of every row."""
        return self.records.amounts(self.part.column)

    def own(self, rows: Array) -> Array:
        """Keep those of some rows that belong to this measure."""
        return rows if self.part.rows is None else rows[self.part.rows[rows]]

    @cached_property
    def is_summed(self) -> bool:
        """Whether the rows are single payments or claims, and not the cells of a triangle."""
        records, options, (lost, paid) = self.records, self._options, self.records.times
        if options.layout:
            return options.layout == "listing"
        if self._sums.are_single_losses:
            return True
        if lost and paid and not says(self._dev_name, "valuation"):
            is_cumulative = options.cumulative or says(self.hints[0], "cumulative")
            of_payments = says(self._dev_name, "paid") and paid.day is not None
            if not (lost.are_regular and paid.are_regular) or (of_payments and not is_cumulative):
                return True
        codes = (records.segment_codes, records.origin.codes, records.dev.codes)
        if count_distinct(*(x[self._all] for x in codes)) == len(self._all):
            return False
        if records.kinds.claims is not None:
            return True
        # A grain asks for sums, which is no reason to take cumulative amounts for payments.
        is_open = options.cumulative is None and not which(self.hints, "cumulative")
        is_flow = (
            is_open and self._sums.histories.look(self.part.measure == "incurred", False) == "flows"
        )
        return bool(options.grain and lost and paid and (options.cumulative is False or is_flow))

    def class_columns(self) -> list[int]:
        """Find the columns that tell classes of business apart."""
        kinds = self.records.kinds
        return kinds.class_columns() if self.is_summed else kinds.segment_columns(self._all)

    def table(self, rows: Array) -> Table:
        """Put a segment's rows on a grid."""
        records, columns, own = self.records, self.records.columns, self.own(rows)
        if not len(own):
            raise ReserveError(f"There are no rows of {self.part.titles[0]}.")
        if self.is_summed:
            self._sums.refuse_loss_run()
            self._sums.refuse_extracts(own)
        remarks = records.kinds.check(self.part, own, self.amounts[own], self.is_summed)
        notes = [*records.notes, *self._hidden_note(own)]
        if not self.is_summed:
            table = self.cells(own, self.amounts[own])
            self._add_exposure(table, own)
        else:
            for row in self._not_available(own):
                raise fault_at("#N/A", f"cell {records.rows.cell(row, self.part.column)}")
            table = (
                self._sums.by_date(own, rows)
                if all(records.times)
                else self._by_age(own, not remarks)
            )
            table.remarks.append(f"summed from {len(own):,} rows")
            notes += self._sums.balances[1]
        if self.part.rows is not None:
            remarks.insert(0, f"rows with {as_flags(self.part.select).replace('--where ', '')}")
        if columns.is_a_choice:
            used = records.rows.listed([columns.origin, columns.dev, self.part.column])
            remarks.append(f"from the columns {used}")
        table.remarks += remarks
        table.grid.warnings += notes
        return table

    def _not_available(self, rows: Array) -> list[int]:
        blank = rows[np.isnan(self.amounts[rows])]
        if not len(blank):
            return []
        cells = self.records.rows.body.iloc[blank, self.part.column].tolist()
        return [row for row, x in zip(blank, cells, strict=True) if is_not_available(str(x))]

    def _hidden_note(self, rows: Array) -> list[str]:
        """A filter may mean that its rows do not count, or may have been left on by chance."""
        long = self.records.rows
        if not long.sheet.hidden_rows:
            return []
        is_hidden = np.isin(long.sheet.places[0][long.positions[rows]], [*long.sheet.hidden_rows])
        if not is_hidden.any():
            return []
        lines = listed(long.line(row) for row in rows[is_hidden])
        if not self.is_summed or self._options.range or (self._options.where and is_hidden.all()):
            return [f"The hidden rows {lines} are read like the others."]
        cure = "delete them, or choose the others with --where"
        for k in self.records.columns.spare:
            shown, hidden = (set(long.key(k).at(rows[x])) for x in (~is_hidden, is_hidden))
            if 0 < len(shown) < 6 and not shown & hidden:
                cure = f"pass {as_flags({'where': {long.name(k): sorted(shown, key=str)}})}"
        raise ReserveError(
            f"The rows {lines} are hidden, as by a filter. If they do not count, {cure}. To count "
            f"every row, pass --range {long.sheet.extent}."
        )

    def _refuse_repeats(self, rows: Array, i: Array, j: Array) -> None:
        records, repeats = self.records, len(rows) - count_distinct(i, j)
        if not repeats:
            return
        cure = "Keep one row for each cell."
        if columns := records.kinds.segment_columns(rows):
            names = [records.rows.name(k) for k in (*records.columns.by, *columns)]
            first = {records.rows.name(k): records.rows.key(k).at(rows[:1])[0] for k in columns}
            cure = (
                f"The rows differ in {records.rows.listed(columns)}. Choose one triangle, as with "
                f"{as_flags({'where': first})}, or reserve them all with portfolio "
                f"{as_flags({'by': ','.join(names)})}."
            )
        elif repeats > 0.2 * len(rows):
            cure = "Keep one row for each cell or, to add the rows up, pass --layout listing."
        raise records.repeated(rows, i, j, cure)

    def cells(self, rows: Array, amounts: Array, add: bool = False) -> Table:
        """Give each row a cell or, with `add`, sum the rows of each."""
        records, options = self.records, self._options
        origin, dev = records.origin.only(rows), records.dev.only(rows)
        check_size(len(origin.labels), len(dev.labels) // 2)
        values = np.full((len(origin.labels), len(dev.labels)), np.nan)
        if add:
            values[origin.codes, dev.codes] = 0
            np.add.at(values, (origin.codes, dev.codes), np.nan_to_num(amounts))
        else:
            self._refuse_repeats(rows, origin.codes, dev.codes)
            values[origin.codes, dev.codes] = amounts

        def arranged(keep_zeros: bool) -> Arranged:
            return arrange(
                values,
                origin.labels,
                dev.labels,
                ordered=False,
                year_end=options.year_end,
                until=options.until,
                keep_zeros=keep_zeros,
            )

        table = Table(arranged(False), [*self.hints], with_zeros=partial(arranged, True))
        table.dev_unit = _UNITS.get(which([self._dev_name], "quarter", "month"))
        for row in self._not_available(rows):
            at = np.searchsorted(rows, row)
            place = f"cell {records.rows.cell(row, self.part.column)}"
            table.faults.append(Fault(origin.codes[at], dev.codes[at], "#N/A", place))
        return table

    def _by_age(self, rows: Array, is_one_segment: bool) -> Table:
        """Sum rows that have an age in the place of a date."""
        lost = self.records.times[0]
        if lost and not lost.are_regular and self._sums.are_single_losses:
            raise ReserveError(
                f"The losses have dates, but {self._dev_name!r} has ages, which could count from "
                "the loss or from its year. Give the date of each payment, or the year of loss."
            )
        table = self.cells(rows, self._sums.flows[rows], add=True)
        table.form = "incremental"
        if self._sums.balances[0]:
            values, table.form = table.grid.values, "cumulative"
            values[:] = np.where(np.isnan(values), np.nan, np.nancumsum(values, axis=1))
        if is_one_segment:
            self._add_exposure(table, rows)
        return table

    def _add_exposure(self, table: Table, rows: Array) -> None:
        records, grid, premiums = self.records, table.grid, self.records.columns.premiums
        if len(premiums) > 1:
            names = records.rows.listed(premiums)
            grid.warnings.append(f"No exposure is used: choose from {names} with --exposure.")
        if len(premiums) != 1:
            return
        origins, premium = records.origin.at(rows), records.amounts(premiums[0])[rows]
        stated = np.isfinite(premium)
        pairs: set[tuple[Label, float]] = set(zip(origins[stated], premium[stated], strict=True))
        if len(dict(pairs)) < len(pairs):
            if self._options.exposure is not None:
                raise ReserveError("The exposure varies within an origin. Give one value for each.")
            grid.warnings.append("The premium varies within an origin, so it is not used.")
        elif claimless := records.premium_without_claims(rows):
            table.premium = claimless | dict(pairs)
        else:
            table.exposure = exposures(dict(pairs), list(dict.fromkeys(origins)), grid)
