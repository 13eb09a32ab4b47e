"""Review one class of business: read it, select, find the range, and compare with last time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.discount import Discount
from ..core.fit import Fit
from ..errors import ReserveError, listed, quiet
from ..portfolio.workers import seed_for
from ..simulation.distribution import Distribution
from ..triangle.book import main_triangle
from ..triangle.periods import month_end
from .change import Change, change_of
from .diagnostics import diagnostics, latest_ratios
from .file import (
    CLASS_KEYS,
    Settings,
    as_reserved,
    at,
    book_of,
    discount_of,
    in_file_terms,
    short_of_date,
    table_of,
)
from .forecast import Forecast, for_whole_periods
from .methods import selection_of
from .rolling import pinned, with_exclusions_moved
from .selection import SelectionFit
from .stored import Earlier

_FORECAST_SIMS = 4_000  # enough to place next period's outcome within a percent


@dataclass(frozen=True)
class Job:
    """All that is needed to review one class, in any process."""

    settings: Any
    folder: Path
    sims: int
    seed: int
    compares: bool
    earlier: Earlier | None


@dataclass(frozen=True, repr=False)
class ClassReview:
    """One class of a `Review`.

    Attributes
    ----------
    selection : Fit
        The selected reserve. Its ``fits`` are the methods' own.
    distribution : Distribution or None
        The calibrated range about it.
    change : Change or None
        What has changed, if there is a previous review.
    warnings : tuple of str
        What should be known about the class.
    """

    selection: SelectionFit
    distribution: Distribution | None
    change: Change | None
    discount: Discount | None
    forecasts: dict[str, Forecast]
    written: Settings
    pinned: Settings
    warnings: tuple[str, ...]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The booked figures by origin and in total, with any ``present_value``."""
        table = self.selection.table.copy()
        if self.discount is not None:
            values = self.selection.discounted(self.discount)["present_value"].to_numpy()
            table.insert(table.columns.get_loc("reason"), "present_value", values)
        return table

    @cached_property
    def diagnostics(self) -> dict[str, pd.DataFrame]:
        """The ratios between the triangles, the link ratios and their averages, by title."""
        return diagnostics(self.selection)

    def in_brief(self) -> dict[str, pd.DataFrame]:
        """Return what a terminal shows of the class, by title: diagnostics first.

        Returns
        -------
        dict of DataFrame
        """
        tables = {"diagnostics": latest_ratios([self.selection.book])}
        for side in self.selection.sides:
            tables[f"{side} factors"] = self.diagnostics[f"{side.title()} factors"]
        tables["ultimates by method"] = self.selection.details()["Ultimates by method"]
        tables["selection"] = self.table
        if self.change:
            tables["change"] = self.change.table
            tables["actual against expected"] = self.change.against_range
        return {title: table for title, table in tables.items() if not table.empty}

    @property
    def valuation_date(self) -> str | None:
        """The date of the latest diagonal, where the labels tell."""
        month = self.selection.triangle.grid.valuation_month
        return None if month is None else month_end(month)

    def __repr__(self) -> str:
        return repr(self.selection)


def review_class(name: str, job: Job) -> ClassReview | ReserveError:
    """Review a class. Its error is returned, so that it does not stop the others."""
    try:
        with at(f"classes.{name}"), quiet():
            return _reviewed(name, job)
    except ReserveError as error:
        return ReserveError(in_file_terms(str(error)))


def _reviewed(name: str, job: Job) -> ClassReview:
    written, earlier = table_of(job.settings, CLASS_KEYS), job.earlier
    discount, book = discount_of(written), book_of(written, job.folder)
    triangle = main_triangle(book)
    before = (earlier.written, earlier.pinned) if earlier else None
    fixed, notes = pinned(written, triangle, before)
    settings, moved = with_exclusions_moved(fixed, triangle)
    fit = selection_of(settings, book).fit(as_reserved(book, written))
    notes = [*short_of_date(book, written), *fit.warnings, *notes, *moved]
    if unexplained := list(fit.typed.index[fit.typed.notna() & (fit.reasons == "")]):
        notes.append(f"The typed ultimate of origin {listed(unexplained)} has no reason. Add one.")
    if book.paid is None and discount is not None:
        notes.append("There are no paid claims, and so no pattern on which to discount.")
        discount = None

    seed, drawn = seed_for(job.seed, name), None
    if job.sims:
        try:
            drawn = fit.calibrated(job.sims, seed, cash_flows=True, discount=discount, threads=1)
            notes += drawn.warnings
        except ReserveError as error:
            notes.append(str(error))
    forecasts = {}
    for side, own in for_whole_periods(fit).sides.items():
        flows = drawn if own is fit or drawn is None else _next_periods(own, job.sims, seed)
        forecasts[side] = Forecast.of(own, flows)

    change = change_of(fit, book, fixed, earlier) if job.compares else None
    notes += change.warnings if change else []
    said = tuple(dict.fromkeys(map(in_file_terms, notes)))
    return ClassReview(fit, drawn, change, discount, forecasts, written, fixed, said)


def _next_periods(fit: Fit, sims: int, seed: int) -> Distribution | None:
    """Draws by period. Without them, next time's movement is shown and not judged."""
    try:
        return fit.calibrated(min(sims, _FORECAST_SIMS), seed, cash_flows=True, threads=1)
    except ReserveError:
        return None
