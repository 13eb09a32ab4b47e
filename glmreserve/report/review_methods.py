"""The workbook's sheets for one class's data and methods, with the projections as formulas.

A method's formulas are used only if they come to the library's own ultimates. Otherwise, and for a
model that a spreadsheet cannot fit, its ultimates enter as labelled values.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..classical.levels import origin_years
from ..core.fit import Fit
from ..review.diagnostics import AVERAGE_CASE, TRIMMED, usual_links
from ..review.one_class import ClassReview
from ..review.rolling import shown
from ..triangle.book import Book, main_triangle
from ..triangle.links import Links, available, step_labels
from .review_cells import (
    FACTOR,
    ONE,
    PERCENT,
    WHOLE,
    Cell,
    Columns,
    Sheet,
    Term,
    call,
    quotient,
    span,
    typed_or,
)

_TITLES = {
    "paid": "Cumulative paid claims",
    "incurred": "Cumulative incurred claims",
    "reported_count": "Reported claims, number",
    "closed_count": "Closed claims, number",
}
Grid = list[list[Cell]]  # a column of cells for each age or step


class Data:
    """The sheet of a class's triangles and diagnostics, and the cells that others refer to."""

    def __init__(self, sheet: Sheet, book: Book) -> None:
        self.sheet, self.book, self.triangle = sheet, book, main_triangle(book)
        self.cells: dict[str, Grid] = {}
        for name, triangle in book.triangles.items():
            sheet.section(_TITLES[name])
            table = sheet.table("Origin, by age", triangle.origins)
            form = "#,##0" if triangle.basis == "count" else ""
            self.cells[name] = [
                table.add(age, [x if math.isfinite(x) else None for x in column], "input", form)
                for age, column in zip(triangle.ages, triangle.values.T, strict=True)
            ]
        self._by_origin()
        self._diagnostics()

    def _by_origin(self) -> None:
        triangle = self.triangle
        self.sheet.section("Latest amounts and exposure")
        table = self.sheet.table("Origin", triangle.origins)
        self.latest: dict[str, list[Cell]] = {
            side: table.add(
                side.title(),
                [self.cells[side][k - 1][i] for i, k in enumerate(triangle.grid.lengths)],
            )
            for side in ("paid", "incurred")
            if side in self.cells
        }
        self.exposure = None
        if triangle.exposure is not None:
            self.exposure = table.add("Exposure", triangle.exposure, "input")
        self.earned = None
        if triangle.is_earned and triangle.grid.run_share < 1:
            shares = [*np.ones(len(triangle.origins) - 1), triangle.grid.run_share]
            self.earned = table.add("Share of period earned", shares, "input", PERCENT)

    def _diagnostics(self) -> None:
        cells, exposure = self.cells, list[Term](self.exposure or [])
        if exposure and self.earned:  # so that a part year compares with the others
            exposure[-1] /= self.earned[-1]
        paid, incurred = cells.get("paid"), cells.get("incurred")
        reported, closed = cells.get("reported_count"), cells.get("closed_count")
        if paid and incurred:
            self._ratio("Paid to incurred", paid, incurred)
        for side in self.latest if exposure else ():
            self._ratio(f"{side.title()} loss ratio", cells[side], [exposure] * len(cells[side]))
        if reported and closed:
            self._ratio("Closure rate", closed, reported)
            if paid and incurred:
                case, still_open = _less(incurred, paid), _less(reported, closed)
                self._ratio(AVERAGE_CASE, case, still_open, self.sheet.amounts)

    def _ratio(self, title: str, tops: Any, bottoms: Any, form: str = PERCENT) -> None:
        self.sheet.section(title)
        table = self.sheet.table("Origin, by age", self.triangle.origins)
        for age, top, bottom in zip(self.triangle.ages, tops, bottoms, strict=True):
            table.add(age, _quotients(top, bottom), form=form)


def _less(left: Grid, right: Grid) -> list[list[Term]]:
    pairs = zip(left, right, strict=True)
    return [[a - b for a, b in zip(*columns, strict=True)] for columns in pairs]


def _quotients(tops: list[Any], bottoms: list[Any]) -> list[Term | None]:
    return [
        quotient(top, bottom) if np.isfinite(top.value + bottom.value) else None
        for top, bottom in zip(tops, bottoms, strict=True)
    ]


class Methods:
    """The sheet of a class's link ratios, factors and projections.

    Attributes
    ----------
    ultimates : dict
        Each method's cells, by origin.
    """

    def __init__(self, sheet: Sheet, data: Data, one: ClassReview) -> None:
        self.sheet, self.data = sheet, data
        self.origins, self.steps = data.triangle.origins, step_labels(data.triangle)
        self.ratios = {side: self._link_ratios(side) for side in data.latest}
        self.ultimates: dict[str, list[Cell]] = {}
        for name, fit in one.selection.fits.items():
            sheet.section(f"Method {name}", shown(one.pinned["methods"][name]))
            self.ultimates[name] = self._method(fit, one.selection.ultimates[name].to_numpy())

    def _link_ratios(self, side: str) -> Grid:
        cells = self.data.cells[side]
        self.sheet.section(f"{side.title()} link ratios, and their usual averages")
        table = self.sheet.table("Origin, by step", self.origins)
        ratios = [
            table.add(step, _quotients(cells[j + 1], cells[j]), form=FACTOR)
            for j, step in enumerate(self.steps)
        ]
        usual = usual_links(self.data.book.triangles[side])
        table = self.sheet.table("Average", usual)
        for j, step in enumerate(self.steps):
            column = (cells[j], cells[j + 1], ratios[j])
            averages = [_usual(title, links, j, *column) for title, links in usual.items()]
            table.add(step, averages, form=FACTOR)
        return ratios

    def _method(self, fit: Fit, ultimates: Any) -> list[Cell]:
        side = str(fit.triangle.basis)
        recipe = _RECIPES.get(fit.model.name)
        to_ultimate = self._factors(fit, side) if recipe else []
        if not recipe:
            self.sheet.prose("A spreadsheet cannot fit this model, so its ultimates are values.")
        table = self.sheet.table("Origin", self.origins, has_total=True)
        latest = table.add(f"Latest {side}", self.data.latest[side], total=True)[:-1]
        if recipe:
            own: list[Term] = [to_ultimate[k - 1] for k in fit.triangle.grid.lengths]
            heading = "Factor to ultimate"
            if self.data.earned:
                own = [a * b for a, b in zip(own, self.data.earned, strict=True)]
                heading = "Factor to earned ultimate"
            factors = table.add(heading, own, form=FACTOR)
            formulas = recipe(_Projection(table, fit, latest, factors, self.data.exposure or []))
            size = np.abs(ultimates).max()
            if np.allclose([x.value for x in formulas], ultimates, rtol=1e-9, atol=1e-12 * size):
                return table.add("Ultimate", formulas, total=True)[:-1]
            self.sheet.prose("These data need more than the usual formula, so it is not used.")
        return table.add("Ultimate (value)", ultimates, "value", total=True)[:-1]

    def _factors(self, fit: Fit, side: str) -> list[Cell]:
        """Write the link ratios used and the selected factors. Return each age's to ultimate."""
        development, sheet, cells = fit.development, self.sheet, self.data.cells[side]
        links, known = development.links, available(fit.triangle)
        table = sheet.table("Link ratio used (1) or not (0)", self.origins[:-1])
        averages = []
        for j, step in enumerate(self.steps):
            counts = links.informative[:-1, j] if links.alpha == 0 else links.used[:-1, j]
            given = [float(x) if k else None for x, k in zip(counts, known[:, j], strict=False)]
            used = table.add(step, given, "input", WHOLE)
            rows = max(np.flatnonzero(known[:-1, j]), default=0) + 1
            columns = (used, cells[j], cells[j + 1], self.ratios[side][j])
            averages.append(_average(links.alpha, *(span(x[:rows]) for x in columns)))

        top = sheet.table("Step", ["Average", "Typed", "Selected", "To ultimate"]).top
        selected = []
        for j, step in enumerate(self.steps):
            sheet.text(top, j + 1, step, "heading")
            average = sheet.put(top + 1, j + 1, averages[j], form=FACTOR)
            given_factor = development.factors[j] if development.typed[j] else math.nan
            typed = sheet.put(top + 2, j + 1, given_factor, "input", FACTOR)
            selected.append(sheet.put(top + 3, j + 1, typed_or(typed, average), form=FACTOR))
        selected.append(self._tail(top, development.tail, selected))
        return [
            sheet.put(top + 4, j + 1, call("PRODUCT", span(selected[j:])), form=FACTOR)
            for j in range(len(selected))
        ]

    def _tail(self, top: int, tail: Any, factors: list[Cell]) -> Cell:
        """Write the tail's column. One that runs from an earlier age is net of the steps since."""
        sheet, column = self.sheet, len(factors) + 1
        given = tail.settings.factor if tail else 1.0
        since = call("PRODUCT", span(factors[-tail.covers :])) if tail and tail.covers else ONE
        if tail and (given is None or not math.isclose(given / since.value, tail.factor)):
            sheet.text(top, column, "Tail (value)", "heading")  # from a curve, or interpolated
            return sheet.put(top + 3, column, tail.factor, "value", FACTOR)
        heading = "Tail" if since is ONE else f"Tail from {tail.settings.start}"
        sheet.text(top, column, heading, "heading")
        typed = sheet.put(top + 2, column, given, "input", FACTOR)
        return sheet.put(top + 3, column, typed if since is ONE else typed / since, form=FACTOR)


def _usual(
    title: str, links: Links, j: int, before: list[Cell], after: list[Cell], ratios: list[Cell]
) -> Term | None:
    """One of the usual averages of step `j`."""
    rows = np.flatnonzero(links.used[:, j] if links.alpha else links.informative[:, j])
    if links.undefined[j] or not len(rows):
        return None
    if links.alpha:
        top, bottom = (call("SUM", span([column[i] for i in rows])) for column in (after, before))
        return quotient(top, bottom, 1)
    every = span([cell for cell in ratios if math.isfinite(cell.value)])
    if title != TRIMMED or len(every.value) <= 2:
        return call("AVERAGE", every)
    kept = call("SUM", every) - call("MAX", every) - call("MIN", every)
    return kept / (call("COUNT", every) - 2)


def _average(alpha: float, used: Term, before: Term, after: Term, ratios: Term) -> Term:
    """The simple (0), volume-weighted (1) or regression (2) average of the ratios used."""
    if alpha == 0:
        return quotient(call("SUMPRODUCT", used, ratios), call("SUM", used), 1)
    weights = (used,) if alpha == 1 else (used, before)
    return quotient(call("SUMPRODUCT", *weights, after), call("SUMPRODUCT", *weights, before), 1)


class _Projection:
    """A method's table by origin. Each recipe adds its own columns, and gives the ultimates."""

    def __init__(
        self, table: Columns, fit: Any, latest: list[Cell], factors: list[Cell], premium: list[Cell]
    ) -> None:
        self.table, self.fit, self.model = table, fit, fit.model
        self.latest, self.factors, self.premium = latest, factors, premium
        self.rows = range(len(latest))

    def chain_ladder(self) -> list[Term]:
        """Latest × the factor to ultimate."""
        return [self.latest[i] * self.factors[i] for i in self.rows]

    def loss_ratio(self) -> list[Term]:
        """Exposure × the expected loss ratio."""
        premium = self.table.add("Exposure", self.premium, total=True)
        given = np.nan_to_num(self.fit.loss_ratios["initial_ratio"].to_numpy()[:-1])
        ratios = self.table.add("Expected loss ratio", given, "input", PERCENT)
        return [premium[i] * ratios[i] for i in self.rows]

    def bornhuetter_ferguson(self) -> list[Term]:
        """Latest + the share still to develop × the expected ultimate."""
        return self._blended(self._developed(), self.loss_ratio())

    def benktander(self) -> list[Term]:
        """After r rounds, the expected ultimate keeps the weight (1 − developed)^r."""
        developed, by_factors = self._developed(), self.chain_ladder()
        prior = self.table.add("Expected ultimate", self.loss_ratio(), total=True)
        kept = [(ONE - developed[i]) ** self.model.rounds for i in self.rows]
        weights = self.table.add("Its weight", kept, form=PERCENT)
        return [weights[i] * prior[i] + (ONE - weights[i]) * by_factors[i] for i in self.rows]

    def cape_cod(self) -> list[Term]:
        """Bornhuetter-Ferguson, with the ratio of claims to the exposure used up."""
        table, rows, developed = self.table, self.rows, self._developed()
        premium = table.add("Exposure", self.premium, total=True)
        if self.model.is_levelled or self.model.decay != 1:
            ratios = self._levelled_ratios(premium, developed)
        else:
            used_up = table.add("Used up", [premium[i] * developed[i] for i in rows], total=True)
            ratios = [call("SUM", span(self.latest)) / used_up[-1] for _ in rows]
        cells = table.add("Expected loss ratio", ratios, form=PERCENT)
        return self._blended(developed, [premium[i] * cells[i] for i in rows])

    def _levelled_ratios(self, premium: list[Cell], developed: list[Cell]) -> list[Term]:
        table, rows, sheet = self.table, self.rows, self.table.sheet
        below = sheet.table("Setting", ["Trend a year", "Decay a year"])
        trend, decay = below.add("Value", [self.model.trend, self.model.decay], "input", PERCENT)
        years_on = origin_years(self.fit.triangle)
        on_level, to_today = self.model.level_factors(self.fit.triangle)
        own_part = to_today / (1 + self.model.trend) ** (years_on[-1] - years_on)
        years = table.add("Years before the newest", years_on[-1] - years_on, "input", "0.00")
        rates = table.add("On-level factor", on_level, "input", FACTOR)
        adjusted = table.add("Claim adjustment", own_part, "input", FACTOR)
        growth = [adjusted[i] * (ONE + trend) ** years[i] for i in rows]
        claims = table.add("Claims at today's level", [self.latest[i] * growth[i] for i in rows])
        used = table.add("Used up, on level", [premium[i] * rates[i] * developed[i] for i in rows])
        ratios = []
        for i in rows:
            today = claims[i] / used[i]
            if self.model.decay:  # a spreadsheet has no 0 to the power 0
                weights = decay ** call("ABS", span(years) - years[i])
                today = call("SUMPRODUCT", weights, span(claims))
                today /= call("SUMPRODUCT", weights, span(used))
            ratios.append(today * rates[i] / growth[i])
        return ratios

    def _developed(self) -> list[Cell]:
        return self.table.add(
            "Developed", [quotient(ONE, x, 0) for x in self.factors], form=PERCENT
        )

    def _blended(self, developed: list[Cell], prior: list[Term]) -> list[Term]:
        return [self.latest[i] + (ONE - developed[i]) * prior[i] for i in self.rows]


_RECIPES: dict[str, Callable[[_Projection], list[Term]]] = {
    "chain-ladder": _Projection.chain_ladder,
    "mack": _Projection.chain_ladder,
    "loss-ratio": _Projection.loss_ratio,
    "bf": _Projection.bornhuetter_ferguson,
    "benktander": _Projection.benktander,
    "cape-cod": _Projection.cape_cod,
}
