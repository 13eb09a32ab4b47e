"""Put one measure of a long table on a grid: a row to a cell, or many rows summed into each."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..errors import ReserveError, counted, listed
from ..triangle.axes import Arranged, arrange, check_size
from ..triangle.periods import Periods, month_end, read_ages
from ..triangle.tables import exposures
from ..triangle.types import Array, Label
from . import listing
from .amounts import fault_at, is_not_available
from .balances import Histories, are_balances
from .keys import combined, count_distinct
from .kinds import Part
from .layout import Fault, Table
from .long import Records
from .options import as_flags
from .words import COUNTS, measure_of, says, which

_DAYS = 32  # more than a month has, so that month and day make one number in order of time


class Spread:
    """One `part` of a long table. How its rows are treated is decided once for all segments."""

    def __init__(self, records: Records, part: Part) -> None:
        self.records, self.part, self._options = records, part, records.options
        self._dev_name = records.rows.names[records.columns.dev]
        self.hints = [*part.titles, *records.rows.titles]

    @cached_property
    def amounts(self) -> Array:
        """The amount of every row."""
        return self.records.amounts(self.part.column)

    def own(self, rows: Array) -> Array:
        """Keep those of some rows that belong to this measure."""
        return rows if self.part.rows is None else rows[self.part.rows[rows]]

    @cached_property
    def _all(self) -> Array:
        return self.own(np.arange(len(self.records.rows)))

    @cached_property
    def segment_codes(self) -> Array:
        """The number of each row's segment."""
        codes = np.zeros(len(self.records.rows), int)
        for code, rows in enumerate(
            self.records.segments.values() if self.records.columns.by else ()
        ):
            codes[rows] = code
        return codes

    @cached_property
    def _are_single_losses(self) -> bool:
        """Whether the origins are the dates of losses, and do not each stand for a period."""
        lost = self.records.times[0]
        if not lost or lost.day is None:
            return False
        is_even = len(set(np.diff(np.sort(lost.first)).tolist())) == 1 and np.ptp(lost.day) < 4
        if lost.at_month_ends or (lost.day == 1).all():
            return False
        return not (lost.are_regular or is_even) or self.records.kinds.claims is not None

    @cached_property
    def is_summed(self) -> bool:
        """Whether the rows are single payments or claims, and not the cells of a triangle."""
        records, options, (lost, paid) = self.records, self._options, self.records.times
        if options.layout:
            return options.layout == "listing"
        if self._are_single_losses:
            return True
        if lost and paid and not says(self._dev_name, "valuation"):
            is_cumulative = options.cumulative or says(self.hints[0], "cumulative")
            of_payments = says(self._dev_name, "paid") and paid.day is not None
            if not (lost.are_regular and paid.are_regular) or (of_payments and not is_cumulative):
                return True
        codes = (self.segment_codes, records.origin.codes, records.dev.codes)
        if count_distinct(*(x[self._all] for x in codes)) == len(self._all):
            return False
        if records.kinds.claims is not None:
            return True
        # A grain asks for sums, which is no reason to take cumulative amounts for payments.
        is_open = options.cumulative is None and not which(self.hints, "cumulative")
        is_flow = (
            is_open and self._histories.look(self.part.measure == "incurred", False) == "flows"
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
            self._refuse_loss_run()
        remarks = records.kinds.check(self.part, own, self.amounts[own], self.is_summed)
        notes = [*records.notes, *self._hidden_note(own)]
        if not self.is_summed:
            table = self.cells(own, self.amounts[own])
            self._add_exposure(table, own)
        else:
            for row in self._not_available(own):
                raise fault_at("#N/A", f"cell {records.rows.cell(row, self.part.column)}")
            table = self._dated(own, rows) if all(records.times) else self._by_age(own, not remarks)
            table.remarks.append(f"summed from {len(own):,} rows")
            notes += self._balances[1]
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

    def _refuse_loss_run(self) -> None:
        """A claim's total so far, beside the date of its report, does not say when it was paid."""
        records, dev = self.records, self._dev_name
        valued = records.times[1]
        if self.part.measure in COUNTS or not valued or says(dev, "valuation"):
            return
        names = [records.rows.names[k] for k in records.columns.amounts]
        has_totals = any(
            measure_of(name, True) in ("case", "incurred")
            or says(name, "summed")
            or says(name, "cumulative")
            for name in names
        )
        is_once = records.kinds.has_a_row_for_each_claim()
        has_reserves = (
            self.part.rows is None
            and not says(dev, "paid")
            and any(
                measure_of(name, True) == "case" and not says(name, "movement") for name in names
            )
        )
        is_event = says(dev, "event") and (is_once or not valued.are_regular)
        if self._options.dev and (not has_totals or self._options.cumulative is False):
            return
        if is_event or (is_once and has_totals and (has_reserves or not says(dev, "dev"))):
            raise ReserveError(
                f"{dev!r} is not the date of a payment or of a valuation. A list of claims with "
                "their totals does not show when the amounts arose, so it makes no triangle. "
                "Export a row for each payment, or the same list as at each year end."
            )

    @cached_property
    def _histories(self) -> Histories:
        """Every row's owner and time. Without claims, the rows of one origin label are followed."""
        records, rows = self.records, self._all
        claims, valued = records.kinds.claims, records.times[1]
        if valued:
            times = _DAYS * valued.last + (_DAYS - 1 if valued.day is None else valued.day)
        elif ages := read_ages(records.dev.labels):
            times = ages[0]
        else:
            raise ReserveError(f"The column {self._dev_name!r} does not hold ages or dates.")
        owners = (records.origin.codes if claims is None else claims)[rows]
        if records.columns.by:
            owners = np.where(
                owners < 0, -1, owners * len(records.segments) + self.segment_codes[rows]
            )
        return Histories(owners, times[records.dev.codes[rows]], self.amounts[rows])

    @cached_property
    def _balances(self) -> tuple[bool, list[str]]:
        """Whether the rows are balances, and any warning about that."""
        is_paid_once = self.part.measure == "paid" and not says(self._dev_name, "valuation")
        if is_paid_once and self.records.kinds.has_a_row_for_each_claim(surely=True):
            return False, []  # a claim's one payment is its total too
        valued, claims = self.records.times[1], self.records.kinds.claims
        # Claims that come up again and again at the ends of periods may well be snapshots.
        is_periodic = bool(valued and valued.at_month_ends and claims is not None)
        is_periodic = is_periodic and not says(self._dev_name, "paid")
        return are_balances(
            self._histories,
            self.hints,
            self.part.measure,
            self._dev_name,
            is_periodic,
            self._options,
        )

    @cached_property
    def _are_snapshots(self) -> bool:
        """Whether the rows are balances at a few dates, between which nothing is known."""
        valued = self.records.times[1]
        is_regular = not valued or valued.are_regular or says(self._dev_name, "valuation")
        return self._balances[0] and is_regular

    @cached_property
    def _flows(self) -> Array:
        """Every row's amount as a movement, which can be added to any other."""
        if not self._balances[0]:
            return self.amounts
        records, histories, lost = self.records, self._histories, self.records.times[0]
        claims = records.kinds.claims
        if claims is not None and (claims[self._all] < 0).any():
            line = records.rows.line(self._all[claims[self._all] < 0][0])
            raise ReserveError(f"Line {line} has a balance but names no claim. Fill that in.")
        if self._are_snapshots:
            if claims is not None:
                owners = combined(records.kinds.accounts(self._all), self.segment_codes[self._all])
                histories = replace(histories, owners=owners)
            cells = (histories.owners, records.dev.codes[self._all])
            if claims is not None and count_distinct(*cells) < len(self._all):
                raise self._repeated(
                    self._all[_first_repeat(*cells)], "Keep one row for each claim and date."
                )
            histories = histories.summed_by_date()
        elif claims is not None:
            records.kinds.check_balances(self._all)
        elif (lost and not lost.are_regular) or self.records.columns.spare:
            raise ReserveError(
                f"{self.hints[0]!r} is a running total, and no column tells whose. Add one with "
                "the claim's number, or give the payments themselves."
            )
        flows = np.full(len(self.amounts), np.nan)
        flows[self._all] = histories.movements()
        return flows

    def _repeated(self, row: int, cure: str) -> ReserveError:
        records = self.records
        origin, dev = (key.labels[key.codes[row]] for key in (records.origin, records.dev))
        return ReserveError(
            f"Origin {origin}, development {dev} appears more than once (line "
            f"{records.rows.line(row)}). {cure}"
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
        raise self._repeated(rows[_first_repeat(i, j)], cure)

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
        table.dev_unit = {"quarter": 3, "month": 1, None: None}[
            which([self._dev_name], "quarter", "month")
        ]
        for row in self._not_available(rows):
            at, place = (
                np.searchsorted(rows, row),
                f"cell {records.rows.cell(row, self.part.column)}",
            )
            table.faults.append(Fault(origin.codes[at], dev.codes[at], "#N/A", place))
        return table

    def _by_age(self, rows: Array, is_one_segment: bool) -> Table:
        """Sum rows that have an age in the place of a date."""
        lost = self.records.times[0]
        if lost and not lost.are_regular and self._are_single_losses:
            raise ReserveError(
                f"The losses have dates, but {self._dev_name!r} has ages, which could count from "
                "the loss or from its year. Give the date of each payment, or the year of loss."
            )
        table = self.cells(rows, self._flows[rows], add=True)
        table.form = "incremental"
        if self._balances[0]:
            values, table.form = table.grid.values, "cumulative"
            values[:] = np.where(np.isnan(values), np.nan, np.nancumsum(values, axis=1))
        if is_one_segment:
            self._add_exposure(table, rows)
        return table

    @cached_property
    def _valuations(self) -> tuple[Array, int, list[str]]:
        """The month of each development label, and the one valuation month of all segments."""
        (lost, paid), options = self.records.times, self._options
        assert lost and paid
        if not self._are_snapshots:
            return paid.last, *listing.valuation_month(paid.last, options)
        months = paid.last
        if (
            paid.day is not None and (paid.day == 1).all()
        ):  # as at the first: the month before's end
            is_before = lost.first[self.records.origin.codes] < months[self.records.dev.codes]
            months = months - int(is_before.all())
        due = months[months <= (np.inf if options.until is None else options.until)]
        if len(set(due.tolist())) < 2:
            raise ReserveError(
                f"{self._dev_name!r} has only one valuation, which shows no development. Add the "
                "same list as at each earlier year end."
            )
        return months, int(due.max()), []

    def _dated(self, rows: Array, segment: Array) -> Table:
        """Sum rows by their two dates. Every measure of a segment gets the same origins."""
        records, (lost, paid) = self.records, self.records.times
        assert lost and paid
        i, j = records.origin.codes[rows], records.dev.codes[rows]
        self._refuse_early(rows, i, j, lost, paid)
        flows, (months, until, notes) = self._flows[rows], self._valuations
        is_due = months <= until
        if not is_due[j].any():
            raise ReserveError(
                f"Nothing is paid by {month_end(until)}. Give a later valuation date."
            )
        if not is_due.all():
            segment = segment[is_due[records.dev.codes[segment]]]
        losses = np.flatnonzero(np.bincount(records.origin.codes[segment]))
        span = int(lost.first[losses].min()), int(lost.first[losses].max())
        grid = listing.empty_grid(span, until, self._options, (lost.months, paid.months))
        grid.warnings[:0] = notes
        counts = listing.add_payments(grid, lost.first[i], months[j], flows, until)
        table = Table(grid, [*self.hints], form="incremental", summed=True)
        are_periods = not self._are_single_losses and lost.are_regular and len(losses) > 3
        table.starts_late = listing.starts_late(grid, lost.first[losses], are_periods)
        if self._balances[0]:
            grid.values, table.form = grid.values.cumsum(axis=1), "cumulative"
        if blanks := int(np.isnan(self.amounts[rows]).sum()):
            taken = "are passed over" if self._balances[0] else "count as zero"
            grid.warnings.append(f"Rows without an amount {taken}: {blanks:,} in all.")
        if not self._are_snapshots:
            if self.part.measure != "case":
                listing.refuse_late_history(grid, counts)
            return table
        grid.values[~np.isin(listing.valued_at(grid), months)] = np.nan
        listing.check_valued(grid, until)
        if gone := self._histories.count_dropouts():
            grid.warnings.append(
                f"{counted(gone, 'claim')} of earlier valuations are absent from the last. Each is "
                f"carried forward at its last {self.hints[0]!r}."
            )
        return table

    def _refuse_early(self, rows: Array, i: Array, j: Array, lost: Periods, paid: Periods) -> None:
        origin, dev = self.records.origin, self.records.dev
        began = _DAYS * lost.first + (0 if lost.day is None else lost.day)
        ended = _DAYS * paid.last + (_DAYS - 1 if paid.day is None else paid.day)
        for row in rows[ended[j] < began[i]]:
            raise ReserveError(
                f"Line {self.records.rows.line(row)} is paid on {dev.labels[dev.codes[row]]}, "
                f"before its loss on {origin.labels[origin.codes[row]]}. Correct it, or check "
                "--date-order and --dev."
            )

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


def _first_repeat(first: Array, second: Array) -> int:
    """The position of the first pair of codes that has come before."""
    pairs = first * (int(second.max()) + 1) + second
    is_new = np.zeros(len(pairs), bool)
    is_new[np.unique(pairs, return_index=True)[1]] = True
    return int(np.argmin(is_new))
