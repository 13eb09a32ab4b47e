"""A review as a workbook of live formulas: a summary, and three sheets for each class."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from ..review.change import MOVEMENTS, PARTS
from ..review.one_class import ClassReview
from ..review.run import Review
from ..review.selection import AMOUNTS
from ..review.total import LEVELS
from ..triangle.format import decimals
from .review_cells import (
    FACTOR,
    ONE,
    PERCENT,
    Cell,
    Columns,
    Sheet,
    Term,
    as_term,
    call,
    quotient,
    span,
    typed_or,
)
from .review_methods import Data, Methods
from .workbook import number_format, sheet_name

_LONGEST_STEM = 19  # leaves room in a sheet's name for " methods", and for a number
_SIMULATED = "These were simulated for the selection as saved, and do not follow a change to it."
_HEADINGS = {"ibnr": "IBNR", "sd": "S.d.", "new": "New origins"}
Totals = dict[str, Cell]


def workbook(review: Review) -> bytes:
    """Write the summary and the notes, then each class's selection, methods and data."""
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        amounts = _amounts(review.table)
        summary = Sheet(book, "Summary", review.file.title, amounts)
        _notes(Sheet(book, "Notes", "Notes", amounts), review)
        totals = {}
        for name, one in review.classes.items():
            # Brackets and quotes in a sheet's name would have to be escaped in every formula.
            stem = re.sub(r"[^\w &+.,-]", " ", name)[:_LONGEST_STEM].strip() or "Class"
            sheets = [
                Sheet(
                    book,
                    sheet_name(f"{stem} {part}", {x.name.lower() for x in book.worksheets()}),
                    f"{name}: {part or 'the selection'}",
                    _amounts(one.table),
                )
                for part in ("", "methods", "data")
            ]
            data = Data(sheets[2], one.selection.book)
            totals[name] = _Selection(sheets[0], one, data, Methods(sheets[1], data, one)).totals
        _summary(summary, review, totals)
    return stream.getvalue()


def _amounts(table: pd.DataFrame) -> str:
    return number_format(decimals(table[["unpaid", "ibnr", "case"]]), False)


def _heading(column: str) -> str:
    if level := re.fullmatch(r"p([\d.]+)", column):
        return f"{level[1]}%"
    return _HEADINGS.get(column, column.replace("_", " ").capitalize())


def _values(table: Columns, frame: pd.DataFrame) -> None:
    """Add columns of figures that a spreadsheet cannot compute. The last row may be a total."""
    for name in frame:
        values = frame[name].to_numpy(float)
        total = float(values[-1]) if table.has_total else False
        form = PERCENT if name == "percentile" else ""
        table.add(_heading(name), values[: table.length], "value", form, total)


class _Selection:
    """A class's first sheet. `totals` are the cells that the summary refers to."""

    def __init__(self, sheet: Sheet, one: ClassReview, data: Data, methods: Methods) -> None:
        self.sheet, self.one, self.data = sheet, one, data
        self.origins = one.selection.triangle.origins
        self.rows = range(len(self.origins))
        self.totals: Totals = {}
        sheet.section("Booked figures")
        booked = sheet.table("Origin", self.origins, has_total=True)
        self.ultimates = self._weighted(methods)
        self._book(booked)
        self._change()
        if one.distribution is not None:
            sheet.section("The calibrated range of the reserve", _SIMULATED)
            figures = one.distribution.summary(LEVELS).iloc[:, :-1]  # without the tail value
            _values(sheet.table("Origin", self.origins, has_total=True), figures)

    def _weighted(self, methods: Methods) -> list[Cell]:
        sheet, fit = self.sheet, self.one.selection
        sheet.section("Ultimates by method")
        table = sheet.table("Origin", self.origins, has_total=True)
        by_method = [table.add(name, x, total=True) for name, x in methods.ultimates.items()]
        sheet.section("Weights", "A typed ultimate overrules the weights.")
        table = sheet.table("Origin", self.origins, has_total=True)
        weights = [table.add(name, fit.weights[name], "input", PERCENT) for name in fit.weights]
        typed = table.add("Typed ultimate", fit.typed, "input")
        chosen, checks = [], []
        for i in self.rows:
            own = span([column[i] for column in weights])
            blend = call("SUMPRODUCT", own, span([column[i] for column in by_method]))
            chosen.append(typed_or(typed[i], blend))
            adds_up = f"OR(ISNUMBER({typed[i].text}),ABS(SUM({own.text})-1)<0.000001)"
            checks.append(Term(f'IF({adds_up},"","Not 100%")', math.nan))
        selected = table.add("Selected ultimate", chosen, total=True)
        table.add("Check", checks, "alarm")
        table.add_text("Reason", fit.reasons)
        return selected[:-1]

    def _book(self, table: Columns) -> None:
        def add(name: str, contents: Sequence[Term]) -> list[Cell]:
            *cells, self.totals[name] = table.add(_heading(name), contents, total=True)
            return cells

        def less(left: list[Cell], right: list[Cell]) -> list[Term]:
            return [left[i] - right[i] for i in self.rows]

        latest = {side: add(side, cells) for side, cells in self.data.latest.items()}
        if len(latest) == 2:
            add("case", less(latest["incurred"], latest["paid"]))
        if "incurred" in latest:
            add("ibnr", less(self.ultimates, latest["incurred"]))
        unpaid = add("unpaid", less(self.ultimates, latest["paid"])) if "paid" in latest else []
        ultimates = add("ultimate", self.ultimates)
        if self.data.exposure:
            exposure = add("exposure", self.data.exposure)
            overall = quotient(self.totals["ultimate"], self.totals["exposure"])
            ratios = [quotient(ultimates[i], exposure[i]) for i in self.rows]
            table.add("Loss ratio", ratios, form=PERCENT, total=overall)
        if self.one.discount is not None:
            add("present_value", self._discounted(unpaid))

    def _discounted(self, unpaid: list[Cell]) -> list[Cell]:
        """Write the payment pattern and the discount factors, and return the present values."""
        sheet, fit, discount = self.sheet, self.one.selection, self.one.discount
        assert discount is not None
        years = fit.cash_flows(discount)["years"].to_numpy()[:-1]
        payments = np.zeros((len(self.origins), max(len(years), 1)))
        for i, known in enumerate(fit.triangle.grid.lengths):
            payments[i, : fit.expected.shape[1] - known] = fit.expected[i, known:]
        sums = payments.sum(axis=1, keepdims=True)
        at_once = np.arange(payments.shape[1]) == 0  # for a reserve that is typed in later
        shares = np.where(sums != 0, payments / np.where(sums != 0, sums, 1), at_once)
        years = years if len(years) else np.zeros(1)

        sheet.section("Discounting", f"{discount.describe()} The payment pattern is a value.")
        top = sheet.table("Period", ["Years to payment", "Rate a year", "Discount factor"]).top
        factors = []
        for k, term in enumerate(years, 1):
            sheet.text(top, k, k, "heading")
            time = sheet.put(top + 1, k, term, "input", "0.000")
            if k == 1 or len(discount.curve()[0]) > 1:
                rate = sheet.put(top + 2, k, np.interp(term, *discount.curve()), "input", "0.00%")
            else:
                rate = sheet.put(top + 2, k, rate, form="0.00%")  # one rate is one input
            factors.append(sheet.put(top + 3, k, ONE / (ONE + rate) ** time, form=FACTOR))
        table = sheet.table("Share paid, by period", self.origins)
        cells = [table.add(k, column, "value", PERCENT) for k, column in enumerate(shares.T, 1)]
        values = [
            unpaid[i] * call("SUMPRODUCT", span([column[i] for column in cells]), span(factors))
            for i in self.rows
        ]
        right = self.one.table["present_value"].to_numpy()[:-1]
        size = np.abs(fit.selected).max()
        if np.allclose([x.value for x in values], right, rtol=1e-9, atol=1e-12 * size):
            return table.add("Present value", values)
        return table.add("Present value (value)", right, "value")  # payments that cancel out

    def _change(self) -> None:
        if (change := self.one.change) is None:
            return
        sheet, frame = self.sheet, change.table
        sheet.section(
            "Change since the previous review",
            "Experience is what the new data do under the previous settings. A change that is "
            "made in this workbook goes to assumptions.",
        )
        table = sheet.table("Origin", frame.index[:-1], has_total=True)
        rows, gone = frame.iloc[:-1], len(frame) - 1 - len(self.origins)
        now = [*[as_term(0)] * gone, *self.ultimates]
        previous = table.add("Previous", rows["previous"], "value", total=True)
        is_split = bool(rows["experience"].notna().all())
        experience = table.add("Experience", rows["experience"], "value", total=is_split)
        is_new = rows[MOVEMENTS].isna().all(axis=1)
        entering = [
            now[i] - previous[i] if is_new.iloc[i] else amount
            for i, amount in enumerate(rows["new"])
        ]
        new = table.add("New origins", entering, "value", total=True)
        parts = {"previous": previous, "new": new}
        if is_split:
            left = [now[i] - previous[i] - experience[i] - new[i] for i in range(len(rows))]
            parts["experience"] = experience
            parts["assumptions"] = table.add("Assumptions", left, total=True)
        parts["ultimate"] = table.add("Ultimate", now, total=True)
        self.totals |= {f"change {name}": cells[-1] for name, cells in parts.items()}
        for name in MOVEMENTS:
            if rows[name].notna().any():
                cells = table.add(_heading(name), rows[name], "value", total=True)
                self.totals[f"change {name}"] = cells[-1]
        if len(change.against_range):
            sheet.section("Actual against expected, and last time's range")
            judged = change.against_range
            _values(sheet.table("Movement", judged.index.str.title()), judged)


def _summary(sheet: Sheet, review: Review, totals: dict[str, Totals]) -> None:
    dates = sorted({one.valuation_date for one in review.classes.values() if one.valuation_date})
    if dates:
        sheet.text(sheet.row, 0, f"Valued at {' and '.join(dates)}", "note")
    for column, look in enumerate(("input", "formula", "value"), 2):
        sheet.text(sheet.row, column, look.title(), look)
    sheet.row += 1
    sheet.prose(
        "Inputs can be changed, and formulas follow them. Values are results that a spreadsheet "
        "cannot compute. To keep a change for next time, make it in the review file too."
    )
    if review.failed:
        sheet.text(sheet.row, 0, f"Failed and left out: {', '.join(review.failed)}", "alarm")
        sheet.row += 1

    def linked(table: Columns, key: str, heading: str, sums_all: bool = True) -> list[Cell]:
        """Add a column of the classes' totals. It has no sum where that would lack a class."""
        cells = [own.get(key) for own in totals.values()]
        if not any(cells):
            return []
        return table.add(heading, cells, total=all(cells) or not sums_all)

    sheet.section("Booked figures")
    table = sheet.table("Class", totals, has_total=True)
    columns = {name: linked(table, name, _heading(name)) for name in (*AMOUNTS, "exposure")}
    if exposure := columns["exposure"]:
        ratios = [
            quotient(ultimate, premium) if math.isfinite(premium.value) else None
            for ultimate, premium in zip(columns["ultimate"], exposure, strict=False)
        ]
        overall = ratios.pop() if len(ratios) > len(totals) else None
        table.add("Loss ratio", ratios, form=PERCENT, total=overall or False)
    for each in totals.values():
        each["central"] = each.get("present_value") or each.get("unpaid") or each["ibnr"]
    if "present_value" in review.table and len(columns["unpaid"]) > len(totals):
        linked(table, "central", "Present value")

    if review.risk:
        sheet.section("The calibrated range of the reserve", _SIMULATED)
        ranges, margins = review.risk.ranges, review.risk.margins
        _values(sheet.table("Class", totals, has_total=True), ranges)
        sheet.section("Margins", review.risk.about_margins)
        table = sheet.table("Class", totals, has_total=True)
        central = linked(table, "central", "Central estimate")[:-1]
        own = table.add(
            "Standalone margin", margins["standalone_margin"].iloc[:-1], "value", total=True
        )
        if margins["margin"].notna().all():
            shares: Any = margins["share"].iloc[:-1]
            if min(cell.value for cell in own) >= 0 and own[-1].value > 0:
                shares = [cell / own[-1] for cell in own[:-1]]
            shares = table.add("Share", shares, "value", PERCENT, total=True)[:-1]
            whole = sheet.table("All classes together", ["Diversified"])
            (diversified,) = whole.add("Margin", [margins["margin"].iloc[-1]], "value")
            margin = table.add("Margin", [x * diversified for x in shares], total=True)
            table.add("Provision", map(Term.__add__, central, margin), total=True)
    if review.change is not None:
        sheet.section("Change since the previous review")
        table = sheet.table("Class", totals, has_total=True)
        for name in (*PARTS, *MOVEMENTS):
            linked(table, f"change {name}", _heading(name), name in PARTS)


def _notes(sheet: Sheet, review: Review) -> None:
    changed = [
        f"{f'{name}, ' if name else ''}{setting}: was {row['previous']}, now {row['current']}"
        for (name, setting), row in review.changed_settings.iterrows()
    ]
    sections = {
        "Warnings": review.warnings,
        "Changed settings": changed,
        "Remarks": review.remarks,
        "To run this again": [f"{name}: {text}" for name, text in review.provenance.items()],
    }
    for title, texts in sections.items():
        if texts:
            sheet.section(title)
        for text in texts:
            sheet.prose(text)
