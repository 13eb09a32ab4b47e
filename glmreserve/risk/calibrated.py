"""A range about any fit's reserve, from the drift model.

The drift model is fitted to the same data. Let D be a draw of its future increments, d their mean,
and e the fit's expected increments. With one standard normal Z for the whole triangle,

    outcome = e + (D − d) + Z·(d − e)

So the mean is the fit's, and the variance is var(D) + (d − e)²: the squared error that the drift
model expects of the fit's estimate. That holds for every origin, every period and the total.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..bayes.drift.fits import DriftFit
from ..bayes.drift.model import Drift
from ..core.fit import Fit
from ..core.tail import Tail, as_tail
from ..core.variances import Variances
from ..errors import ReserveError, as_list, check_type, quiet
from ..simulation.distribution import Distribution
from ..simulation.engine import Draws, Run, Sampler
from ..triangle.book import Book, Data
from ..triangle.format import amount
from ..triangle.triangle import Triangle
from ..triangle.types import Array

_FAR = 1.645  # standard errors: an estimate outside the drift model's own 90% range


class CalibratedFit(Fit):
    """A fit's expected amounts, with the drift model's uncertainty about them.

    Attributes
    ----------
    drift : Fit
        The drift model's own forecast of the same amounts.
    doubts : tuple of str
        The warnings that are about the range, and not about the fit.
    """

    is_derived = True

    def __init__(self, fit: Fit, book: Book | None = None) -> None:
        triangle, ages = fit.triangle, len(fit.triangle.ages)
        self.book = book = _book_for(fit, book)
        try:
            with quiet():
                self.drift = drift = _drift_for(fit, book)
        except ReserveError as error:
            raise ReserveError(f"There is no calibrated range. {error}") from None
        width = max(fit.expected.shape[1], min(drift.expected.shape[1], ages + 1))
        expected = np.pad(fit.expected, ((0, 0), (0, width - fit.expected.shape[1])))
        self._tail_shares = _shares(np.abs(expected[:, ages:]).sum(axis=0))
        self.triangle = triangle
        self._gap = self._retimed(drift.expected) - expected
        assert drift.variances is not None
        self._squared_gaps = np.append(self._gap.sum(axis=1), self._gap.sum()) ** 2
        parameter = drift.variances.parameter + self._squared_gaps
        variances = Variances(drift.variances.process, parameter)
        super().__init__(fit.model, triangle, expected, variances)
        self.is_all_unpaid = fit.is_all_unpaid
        # A point that the fit has made is not made again with the drift model's figures.
        said = "\n".join((*fit.warnings, *triangle.warnings))
        own = [note for note in drift.warnings if note.partition(": ")[0] not in said]
        self.doubts = (*self._distance(), *own)
        self.warnings = fit.warnings

    def _retimed(self, cells: Array) -> Array:
        """Spread the drift model's tail over the periods of the fit's."""
        ages = len(self.triangle.ages)
        tail = np.einsum("i...,j->ij...", cells[:, ages:].sum(axis=1), self._tail_shares)
        return np.concatenate([cells[:, :ages], tail], axis=1)

    def _distance(self) -> list[str]:
        gap, se = self.reserve - self.drift.reserve, self.drift.se or 0.0
        if abs(gap) <= _FAR * se + 1e-9 * abs(self.reserve):
            return []
        side, risk = ("above", "below") if gap > 0 else ("below", "above")
        return [
            f"The reserve of {amount(self.reserve)} lies far {side} the drift model's own estimate "
            f"of {amount(self.drift.reserve)}, which has a standard error of {amount(se)}. The "
            f"range is widened for the gap, but the outcome is more likely to fall {risk} its "
            "middle. Find out why the two differ."
        ]

    def sampler(self) -> Sampler:
        """Say how the drift model's draws are moved to the fit's mean. `run_sampler` adds Z."""
        own, shift = self.drift.whole_sampler(), self._gap[..., None]

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            drawn = own.draw(rng, size, cells)
            return Draws(
                drawn.reserves - shift.sum(axis=1),
                self._retimed(drawn.cells) - shift if cells and drawn.cells is not None else None,
                drawn.means,
                drawn.counts,
            )

        data = "paid and incurred" if self.book else "the triangle"
        method = f"calibrated range: the drift model's error on {data}, about the fit's reserve"
        return replace(own, draw=draw, method=method, warnings=(*self.doubts, *own.warnings))

    def run_sampler(
        self, sims: int, seed: int | None, sampler: Sampler | None = None, **options: Any
    ) -> Run:
        """Simulate, and make the means exact. Any ``measure=`` must be linear in the cells."""
        drawn, measure = super().run_sampler(sims, seed, sampler, **options), options.get("measure")
        z = _normals(drawn.seed, drawn.reserves.shape[1])

        def finish(rows: Array, of_cells: Callable[[Array], Array]) -> None:
            rows += of_cells(self._gap[..., None]) * z
            rows += of_cells(self.expected[..., None]) - rows.mean(axis=1, keepdims=True)

        finish(drawn.reserves, lambda cells: cells.sum(axis=1))
        if measure:
            finish(drawn.measured, measure)
        return replace(drawn, parameter_variance=drawn.parameter_variance + self._squared_gaps)

    def drift_totals(self, drawn: Distribution) -> Array:
        """Return the drift model's own totals that lie behind a distribution of this fit."""
        totals: Array = drawn.total + self._gap.sum() * (1 - _normals(drawn.seed, len(drawn.total)))
        return totals


def _normals(seed: int, size: int) -> Array:
    z = np.random.default_rng(seed).standard_normal(size)
    centred: Array = z - z.mean()
    return centred


def _book_for(fit: Fit, given: Book | None) -> Book | None:
    """The book to learn from, if it has paid and incurred amounts and the fit is of one of them."""
    if given is not None:
        check_type("book", given, Book, "Make one with read_book or Book(paid=..., incurred=...).")
        if not any(_is_same(fit.triangle, each) for each in given.triangles.values()):
            raise ReserveError(
                "The fit's triangle is not in this book. Fit one of the book's triangles, such as "
                "book.incurred, or leave the book out."
            )
    book = given or fit.book
    if book is None or book.paid is None or book.incurred is None:
        return None
    is_amounts = _is_same(fit.triangle, book.paid) or _is_same(fit.triangle, book.incurred)
    return book if is_amounts else None


def _is_same(one: Triangle, other: Triangle) -> bool:
    return (
        one.basis in (None, other.basis)
        and one.is_earned == other.is_earned
        and np.array_equal(one.values, other.values, equal_nan=True)
    )


def _drift_for(fit: Fit, book: Book | None) -> Fit:
    """The drift model's forecast of what the fit forecasts, without the same link ratios."""
    settings = fit.model.mack_settings(fit.triangle)
    exclude = tuple(
        tuple(x) if isinstance(x, list) else x for x in as_list(settings.get("exclude"))
    )
    plain: Any = _fitted(book or fit.triangle, exclude)
    ages = len(fit.triangle.ages)
    # What is typed in for one origin says nothing of the others' tail.
    rows = ~np.broadcast_to(fit.is_typed, len(fit.triangle.origins))
    beyond, final = fit.expected[rows, ages:].sum(), _at_last_age(fit, rows)
    if book and fit.is_all_unpaid:
        # Only what the fit pays beyond the case reserves that are open then is a tail.
        beyond = max(beyond - plain.expected[rows, ages:].sum(), 0)
        final = _at_last_age(plain.incurred, rows)
    elif book:
        assert book.incurred and book.paid
        is_paid = fit.triangle.basis != "incurred" and _is_same(fit.triangle, book.paid)
        plain = plain.paid if is_paid else plain.incurred
    drift: DriftFit = plain
    if abs(beyond) <= 1e-12 * abs(final) or not final:
        return drift
    given = as_tail(vars(fit.model).get("tail"))
    factor = max(1 + beyond / final, 0.5)
    if given is not None:
        return drift.with_tail(Tail(factor, se=given.se, sigma=given.sigma))
    tailed = drift.with_tail(Tail(factor))
    tailed.warnings = drift.warnings  # advice on a tail's errors needs a tail to give them to
    return tailed


@lru_cache(maxsize=2)  # several estimates of the same data share one posterior
def _fitted(data: Data, exclude: tuple[Any, ...]) -> DriftFit:
    return Drift(exclude=exclude).fit(data)


def _at_last_age(fit: Fit, rows: Array) -> float:
    ages = len(fit.triangle.ages)
    return float(fit.triangle.latest[rows].sum() + fit.expected[rows, :ages].sum())


def _shares(sizes: Array) -> Array:
    """Shares in proportion to `sizes`; equal ones if those are all zero."""
    sizes = sizes if sizes.any() else np.ones(len(sizes))
    return sizes / max(sizes.sum(), 1e-300)
