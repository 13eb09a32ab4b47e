"""The Munich chain ladder (Quarg and Mack, 2004): paid and incurred, each correcting the other.

For one side C with the other side D, let q = ΣD/ΣC at an age, and ρ² = ΣC·(D/C − q)²/(K − 1). Then

    C[j+1] = f·C[j] + λ·(σ/ρ)·(D[j] − q·C[j])

where λ regresses the link ratios' residuals on those of D/C, through the origin.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.exclusions import all_named
from ..core.fit import Fit
from ..errors import ReserveError, announce, quiet
from ..triangle.book import Book, Data, main_triangle, pair
from ..triangle.links import Links, available, increments, step_variances
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .chain_ladder import LinkFit
from .mack import check_sigma
from .selection import Development, LinkModel


@dataclass(frozen=True, kw_only=True, repr=False)
class Munich(LinkModel["MunichFit"]):
    """The Munich chain ladder.

    Parameters
    ----------
    sigma : {"mack", "loglinear"} or float
        As for `Mack`.
    last, drop_high, drop_low, exclude
        As for `ChainLadder`, on both triangles. Cells that are too old or excluded, and those
        that start such a link ratio, also stay out of the ratios of paid to incurred.
    """

    sigma: str | float = "mack"

    name = "munich"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sigma(self.sigma)

    def fit(self, triangle: Data, incurred: Triangle | None = None) -> MunichFit:
        """Fit the model to a pair of triangles.

        Parameters
        ----------
        triangle : Book or Triangle
            A book with paid and incurred amounts, or the paid ones alone.
        incurred : Triangle, optional
            The incurred amounts, if they are not in a book.

        Returns
        -------
        MunichFit
        """
        if incurred is None:
            return super().fit(triangle)
        return super().fit(pair(main_triangle(triangle), incurred))

    def _fit_book(self, book: Book) -> MunichFit:
        triangle, incurred = book.paid, book.incurred
        if triangle is None or incurred is None:
            return self._fit(main_triangle(book))
        sides = [
            _Side(self._links(own), other, self.sigma, self._cells(own))
            for own, other in ((triangle, incurred), (incurred, triangle))
        ]
        notes = [
            note for side in sides for note in side.links.check(side.links.factors, every=True)
        ]
        # A pull above 2 would more than reverse the gap at every step, and so blow it up.
        unstable = np.abs(sides[0].pull * sides[0].ratio + sides[1].pull * sides[1].ratio) > 2
        if unstable.any():
            notes.append(
                "Paid and incurred differ too little at step "
                f"{sides[0].links.name_steps(unstable)} to scale a correction, so the plain "
                "factors are used there."
            )
        paths = np.repeat(
            [side.links.triangle.latest[:, None] for side in sides], len(triangle.ages), axis=2
        )
        for j, rows in enumerate(triangle.grid.future[:, 1:].T):
            for side, own, other in zip(sides, paths, paths[::-1], strict=True):
                gap = other[rows, j] - side.ratio[j] * own[rows, j]
                pull = 0.0 if unstable[j] else side.pull[j]
                own[rows, j + 1] = side.links.factors[j] * own[rows, j] + pull * gap
        with quiet():
            fits = [
                _SideFit(
                    self,
                    Development(s.links, s.links.factors),
                    increments(path),
                    None,
                    notes,
                    sigma=s.sigma,
                    rho=s.rho,
                    ratio=s.ratio,
                )
                for s, path in zip(sides, paths, strict=True)
            ]
        announce(notes)
        return MunichFit(fits[0], fits[1], sides[0].slope, sides[1].slope)

    def fit_basis(self, book: Book, basis: str) -> Fit:
        """Forecast the book's paid or its incurred triangle, learning from both."""
        both = self.fit(book)
        return both.incurred if basis == "incurred" else both.paid

    def _cells(self, triangle: Triangle) -> Array:
        """The cells that give the ratio of paid to incurred: not those that are left out."""
        starts_unused_ratio = available(triangle) & ~self.candidates(triangle)
        cells: Array = ~starts_unused_ratio & ~all_named(triangle, self.exclude)[:, :-1]
        return cells

    @classmethod
    def needed_settings(cls, **fixed: str) -> set[str]:
        """What the model cannot do without."""
        return {"incurred"}

    def _fit(self, triangle: Triangle) -> MunichFit:
        raise ReserveError(
            "The Munich chain ladder needs the paid and the incurred triangle: fit a Book of both, "
            "or pass --incurred on the command line."
        )


class _Side:
    """One side's σ, q (`ratio`), ρ and λ (`slope`), and its `pull` λσ/ρ at each step."""

    def __init__(self, links: Links, other: Triangle, rule: str | float, cells: Array) -> None:
        self.links = links
        self.sigma = np.sqrt(np.nan_to_num(step_variances(links, rule)))
        own, theirs = links.triangle.values[:, :-1], other.values[:, :-1]
        both = cells & np.isfinite(own + theirs)
        own, theirs = np.where(both, own, 0.0), np.where(both, theirs, 0.0)
        self.ratio = _divide(theirs.sum(axis=0), own.sum(axis=0))
        gaps = theirs - self.ratio * own
        gaps = _divide(
            np.where(np.abs(gaps) > 1e-12 * np.abs(theirs), gaps, 0), np.sqrt(np.abs(own))
        )
        self.rho = np.sqrt((gaps**2).sum(axis=0) / np.maximum((own != 0).sum(axis=0) - 1, 1))
        links = links.untrimmed  # trimming would flatten the regression
        # A flat column has no residuals, and nor has a step with one link ratio.
        paired = links.informative & both & (links.count > 1) & (links.squares > 0) & (self.rho > 0)
        x, y = _divide(gaps, self.rho)[paired], _divide(links.deviations, self.sigma)[paired]
        self.slope = float(x @ y / (x @ x)) if x.any() else 0.0
        self.pull = self.slope * _divide(self.sigma, self.rho)


def _divide(top: Array, bottom: Array) -> Array:
    quotient: Array = top / np.where(bottom == 0, np.inf, bottom)
    return quotient


class _SideFit(LinkFit):
    """One projection. It needs the other triangle to be fitted again."""

    def refit(self, diagonals: int) -> Fit:
        """Fit the same settings to both triangles without their latest diagonals."""
        both = super().refit(diagonals)
        assert isinstance(both, MunichFit)
        return both.incurred if self.triangle.basis == "incurred" else both.paid


class MunichFit(Fit):
    """Both projections of the Munich chain ladder. As a `Fit`, it is the paid one.

    Attributes
    ----------
    paid, incurred : Fit
        The two projections.
    lambda_paid, lambda_incurred : float
        How strongly each side responds to the ratio between them.
    """

    is_derived = True

    def __init__(
        self, paid: _SideFit, incurred: _SideFit, lambda_paid: float, lambda_incurred: float
    ) -> None:
        self.paid, self.incurred = paid, incurred
        self.lambda_paid, self.lambda_incurred = lambda_paid, lambda_incurred
        paid.book = incurred.book = Book(paid.triangle, incurred.triangle)
        super().__init__(paid.model, paid.triangle, paid.expected)
        self.warnings = tuple(dict.fromkeys(paid.warnings + incurred.warnings))

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        ultimate = self.incurred.summary()["ultimate"].iloc[-1]
        return (
            f"This is the paid projection; the incurred one has an ultimate of {ultimate:,.7g}. "
            f"Lambda is {self.lambda_paid:.3f} for paid and {self.lambda_incurred:.3f} for "
            "incurred.",
        )

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the incurred projection, and each side's factors.

        Returns
        -------
        dict of DataFrame
        """
        return {
            "Incurred projection": self.incurred.summary().dropna(axis=1),
            "Paid factors": self.paid.steps,
            "Incurred factors": self.incurred.steps,
        }
