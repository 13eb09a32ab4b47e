"""Rows that are single payments or claims: whether they are flows or balances, and their sums."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..errors import ReserveError, counted, listed
from ..triangle.periods import Periods, month_end, read_ages
from ..triangle.types import Array
from . import listing
from .balances import Histories, are_balances
from .keys import combined, count_distinct
from .kinds import Part
from .layout import Table
from .long import Records
from .options import as_flags
from .words import COUNTS, measure_of, says

_DAYS = 32  # more than a month has, so that month and day make one number in order of time


class Sums:
    """The `rows` of one `part` of a listing, in all its segments."""

    def __init__(self, records: Records, part: Part, rows: Array, hints: list[str]) -> None:
        self._records, self._part, self._all, self._hints = records, part, rows, hints
        self._options, self._dev_name = records.options, records.rows.names[records.columns.dev]

    @property
    def _amounts(self) -> Array:
        return self._records.amounts(self._part.column)

    @cached_property
    def are_single_losses(self) -> bool:
        """Whether the origins are the dates of losses, and do not each stand for a period."""
        lost = self._records.times[0]
        if not lost or lost.day is None:
            return False
        is_even = len(set(np.diff(np.sort(lost.first)).tolist())) == 1 and np.ptp(lost.day) < 4
        if lost.at_month_ends or (lost.day == 1).all():
            return False
        return not (lost.are_regular or is_even) or self._records.kinds.claims is not None

    def refuse_loss_run(self) -> None:
        """A claim's total so far, beside the date of its report, does not say when it was paid."""
        records, dev = self._records, self._dev_name
        valued = records.times[1]
        if self._part.measure in COUNTS or not valued or says(dev, "valuation"):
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
            self._part.rows is None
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
    def histories(self) -> Histories:
        """Every row's owner and time. Without claims, the rows of one origin label are followed."""
        records, rows = self._records, self._all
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
                owners < 0, -1, owners * len(records.segments) + records.segment_codes[rows]
            )
        return Histories(owners, times[records.dev.codes[rows]], self._amounts[rows])

    @cached_property
    def balances(self) -> tuple[bool, list[str]]:
        """Whether the rows are balances, and any warning about that."""
        is_paid_once = self._part.measure == "paid" and not says(self._dev_name, "valuation")
        if is_paid_once and self._records.kinds.has_a_row_for_each_claim(surely=True):
            return False, []  # a claim's one payment is its total too
        valued, claims = self._records.times[1], self._records.kinds.claims
        # Claims that come up again and again at the ends of periods may well be snapshots.
        is_periodic = bool(valued and valued.at_month_ends and claims is not None)
        is_periodic = is_periodic and not says(self._dev_name, "paid")
        return are_balances(
            self.histories,
            self._hints,
            self._part.measure,
            self._dev_name,
            is_periodic,
            self._options,
        )

    @cached_property
    def _are_snapshots(self) -> bool:
        """Whether the rows are balances at a few dates, between which nothing is known."""
        valued = self._records.times[1]
        is_regular = not valued or valued.are_regular or says(self._dev_name, "valuation")
        return self.balances[0] and is_regular

    @cached_property
    def flows(self) -> Array:
        """Every row's amount as a movement, which can be added to any other."""
        if not self.balances[0]:
            return self._amounts
        records, histories, lost = self._records, self.histories, self._records.times[0]
        claims = records.kinds.claims
        if claims is not None and (claims[self._all] < 0).any():
            line = records.rows.line(self._all[claims[self._all] < 0][0])
            raise ReserveError(f"Line {line} has a balance but names no claim. Fill that in.")
        if self._are_snapshots:
            if claims is not None:
                owners = combined(
                    records.kinds.accounts(self._all), records.segment_codes[self._all]
                )
                histories = replace(histories, owners=owners)
            cells = (histories.owners, records.dev.codes[self._all])
            if claims is not None and count_distinct(*cells) < len(self._all):
                raise records.repeated(self._all, *cells, "Keep one row for each claim and date.")
            histories = histories.summed_by_date()
        elif claims is not None:
            records.kinds.check_balances(self._all)
        elif (lost and not lost.are_regular) or self._records.columns.spare:
            raise ReserveError(
                f"{self._hints[0]!r} is a running total, and no column tells whose. Add one with "
                "the claim's number, or give the payments themselves."
            )
        flows = np.full(len(self._amounts), np.nan)
        flows[self._all] = histories.movements()
        return flows

    @cached_property
    def _valuations(self) -> tuple[Array, int, list[str]]:
        """The month of each development label, and the one valuation month of all segments."""
        (lost, paid), options = self._records.times, self._options
        assert lost and paid
        if not self._are_snapshots:
            return paid.last, *listing.valuation_month(paid.last, options)
        months = paid.last
        if paid.day is not None and (paid.day == 1).all():  # which may close the month before
            is_before = lost.first[self._records.origin.codes] < months[self._records.dev.codes]
            months = months - int(is_before.all())
        due = months[months <= (np.inf if options.until is None else options.until)]
        if len(set(due.tolist())) < 2:
            raise ReserveError(
                f"{self._dev_name!r} has only one valuation, which shows no development. Add the "
                "same list as at each earlier year end."
            )
        return months, int(due.max()), []

    def by_date(self, rows: Array, segment: Array) -> Table:
        """Sum rows by their two dates. Every measure of a segment gets the same origins."""
        records, (lost, paid) = self._records, self._records.times
        assert lost and paid
        i, j = records.origin.codes[rows], records.dev.codes[rows]
        self._refuse_early(rows, i, j, lost, paid)
        flows, (months, until, notes) = self.flows[rows], self._valuations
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
        table = Table(grid, [*self._hints], form="incremental", summed=True)
        are_periods = not self.are_single_losses and lost.are_regular and len(losses) > 3
        table.starts_late = listing.starts_late(grid, lost.first[losses], are_periods)
        if self.balances[0]:
            grid.values, table.form = grid.values.cumsum(axis=1), "cumulative"
        if blanks := int(np.isnan(self._amounts[rows]).sum()):
            taken = "are passed over" if self.balances[0] else "count as zero"
            grid.warnings.append(f"Rows without an amount {taken}: {blanks:,} in all.")
        if not self._are_snapshots:
            if self._part.measure != "case":
                listing.refuse_late_history(grid, counts)
            return table
        grid.values[~np.isin(listing.valued_at(grid), months)] = np.nan
        listing.check_valued(grid, until)
        if gone := self.histories.count_dropouts():
            if self._part.measure == "case":
                raise ReserveError(
                    f"{counted(gone, 'claim')} with a case reserve at one valuation have no row at "
                    "the last. Add their later rows, with a reserve of 0 where they have closed."
                )
            grid.warnings.append(
                f"{counted(gone, 'claim')} of earlier valuations are absent from the last. Each is "
                f"carried forward at its last {self._hints[0]!r}."
            )
        return table

    def refuse_extracts(self, rows: Array) -> None:
        """Extracts of several dates, one below the other, each list the same payments."""
        records, long = self._records, self._records.rows
        for k, name in enumerate(long.names):
            if k in (records.columns.dev, *records.columns.amounts) or not says(name, "valuation"):
                continue
            key, amounts = long.key(k).only(rows), pd.factorize(self._amounts[rows])[0]
            payments = combined(records.origin.codes[rows], records.dev.codes[rows], amounts)
            if count_distinct(payments, key.codes) > 1.2 * count_distinct(payments):
                fullest = key.labels[np.bincount(key.codes).argmax()]
                raise ReserveError(
                    f"The same rows come again under each {name!r}: {listed(key.labels)}. Choose "
                    f"one, as with {as_flags({'where': {name: fullest}})}."
                )

    def _refuse_early(self, rows: Array, i: Array, j: Array, lost: Periods, paid: Periods) -> None:
        origin, dev = self._records.origin, self._records.dev
        began = _DAYS * lost.first + (0 if lost.day is None else lost.day)
        ended = _DAYS * paid.last + (_DAYS - 1 if paid.day is None else paid.day)
        for row in rows[ended[j] < began[i]]:
            raise ReserveError(
                f"Line {self._records.rows.line(row)} is paid on {dev.labels[dev.codes[row]]}, "
                f"before its loss on {origin.labels[origin.codes[row]]}. Correct it, or check "
                "--date-order and --dev."
            )
