"""The drift model's settings."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ...classical.selection import LinkModel
from ...core.fit import Fit
from ...core.tail import FROM_LAST_AGE, TailSetting, as_tail
from ...errors import announce, quiet
from ...triangle.book import Book, main_triangle
from ...triangle.links import Links, available
from ...triangle.triangle import Triangle
from .cases import Cases, Together
from .equation import Equation
from .experience import Experience
from .fits import DriftFit, JointFit
from .forecast import Forecast
from .outlook import Alone
from .priors import PRIORS, Priors


@dataclass(frozen=True, kw_only=True, repr=False)
class Drift(LinkModel[DriftFit]):
    """A Bayesian model with drifting development, calendar effects and uncertain variances.

    It uses the triangle's exposure where there is one, and priors for its basis, paid or incurred.
    The reserve is the posterior mean. Given a `Book` with paid and incurred amounts it models them
    together: the reserve is then everything unpaid, and the fit has ``paid`` and ``incurred`` fits.

    Parameters
    ----------
    last, drop_high, drop_low, exclude
        As for `ChainLadder`, on both triangles of a book.
    tail : float, str or Tail, optional
        As for `Mack`. For a book's reserve it is a tail on the incurred amounts.
    """

    tail: TailSetting = field(default=None, metadata=FROM_LAST_AGE)

    name = "drift"

    def __post_init__(self) -> None:
        super().__post_init__()
        as_tail(self.tail)

    def fit_basis(self, book: Book, basis: str) -> Fit:
        """Forecast the book's paid or its incurred triangle, learning from both."""
        if book.case is None or basis not in ("paid", "incurred"):
            return super().fit_basis(book, basis)
        with quiet():
            both = self.fit(book)
        assert isinstance(both, JointFit)
        side = both.incurred if basis == "incurred" else both.paid
        announce(side.warnings)
        return side

    def _priors(self, equation: str) -> Priors:
        return PRIORS[equation]

    def _fit(self, triangle: Triangle) -> DriftFit:
        def equation(links: Links) -> Equation:
            data = Experience(links)
            return Equation(data, self._priors(data.basis))

        links = self._links(triangle)
        untrimmed = equation(links.untrimmed) if self.trims else None
        return DriftFit(self, Alone([Forecast(equation(links), untrimmed)]))

    def _fit_book(self, book: Book) -> DriftFit:
        if book.paid is None or book.incurred is None:
            return self._fit(main_triangle(book))
        # A step counts only where both triangles have it.
        one_sided = available(book.paid) != available(book.incurred)
        notes = []
        if one_sided.any():
            cells = book.paid.grid.name_cells(np.pad(one_sided, ((0, 0), (1, 0))))
            notes.append(f"Only one triangle has the step into {cells}, so it is left out of both.")

        def cases(*both: Links) -> Cases:
            paid, incurred = (Links.of(each.triangle, each.used & ~one_sided) for each in both)
            return Cases(paid, incurred, self._priors)

        paid, incurred = self._links(book.paid), self._links(book.incurred)
        untrimmed = cases(paid.untrimmed, incurred.untrimmed) if self.trims else None
        return JointFit(self, Together(cases(paid, incurred), untrimmed), book, notes)
