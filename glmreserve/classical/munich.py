"""The Munich chain ladder (Quarg and Mack, 2004): paid and incurred, each correcting the other.

For one side C with the other side D, let q = ΣD/ΣC at an age, and ρ² = ΣC·(D/C − q)²/(K − 1). Then

    C[j+1] = f·C[j] + λ·(σ/ρ)·(D[j] − q·C[j])

where λ regresses the link ratios' residuals on those of D/C, through the origin.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._links import Links, increments
from .._settings import check_triangle
from .._types import Array
from ..errors import ReserveError, announce, quiet
from ..fit import Fit
from ..triangle import Triangle
from .chain_ladder import LinkFit
from .mack import check_sigma
from .recursion import sigma_squared
from .selection import Development, LinkModel


@dataclass(frozen=True, kw_only=True, repr=False)
class Munich(LinkModel["MunichFit"]):
    """The Munich chain ladder.

    Parameters
    ----------
    sigma : {"mack", "loglinear"} or float
        As for `Mack`.
    last, drop_high, drop_low, exclude
        As for `ChainLadder`, on both triangles.
    """

    sigma: str | float = "mack"

    name = "munich"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_sigma(self.sigma)

    def fit(self, triangle: Triangle, incurred: Triangle | None = None) -> MunichFit:
        """Fit the model to a pair of triangles.

        Parameters
        ----------
        triangle, incurred : Triangle
            The paid and the incurred amounts, with the same origins, ages and latest diagonal.

        Returns
        -------
        MunichFit
        """
        if incurred is None:
            return self._fit(triangle)
        for each in (triangle, incurred):
            check_triangle("fit", each)
        if (triangle.basis, incurred.basis) == ("incurred", "paid"):
            raise ReserveError("The paid triangle comes first, and the incurred second. Swap them.")
        incurred = replace(incurred, basis="incurred")
        same_cells = (
            triangle.shape == incurred.shape and (triangle._lengths == incurred._lengths).all()
        )
        if not same_cells or triangle.origins != incurred.origins:
            raise ReserveError(
                "The paid and incurred triangles need the same origins and the same latest "
                f"diagonal, but they are '{triangle.describe()}' and '{incurred.describe()}'."
            )
        sides = [
            _Side(self._links(own), other, self.sigma)
            for own, other in ((triangle, incurred), (incurred, triangle))
        ]
        notes = [
            note for side in sides for note in side.links.check(side.links.factors, every=True)
        ]
        # A pull above 2 would more than reverse the gap at every step, and so blow it up.
        if (
            unstable := np.abs(sides[0].pull * sides[0].ratio + sides[1].pull * sides[1].ratio) > 2
        ).any():
            notes.append(
                "Paid and incurred differ too little at step "
                f"{sides[0].links.name_steps(unstable)} to scale a correction, so the plain "
                "factors are used there."
            )
        paths = np.repeat(
            [side.links.triangle.latest[:, None] for side in sides], len(triangle.ages), axis=2
        )
        for j, rows in enumerate(triangle._future()[:, 1:].T):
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

    def _fit_with(self, triangle: Triangle, incurred: Triangle | None) -> Fit:
        return self.fit(triangle, incurred)

    @classmethod
    def _needed(cls, **fixed: str) -> set[str]:
        return {"incurred"}

    def _fit(self, triangle: Triangle) -> MunichFit:
        raise ReserveError(
            "The Munich chain ladder needs the incurred triangle too: fit(paid, incurred), or "
            "--incurred on the command line."
        )


class _Side:
    """One side's σ, q (`ratio`), ρ and λ (`slope`), and its `pull` λσ/ρ at each step."""

    def __init__(self, links: Links, other: Triangle, rule: str | float) -> None:
        self.links = links
        self.sigma = np.sqrt(np.nan_to_num(sigma_squared(links, rule)[0]))
        own, theirs = links.triangle.values[:, :-1], other.values[:, :-1]
        both = np.isfinite(own + theirs)
        own, theirs = np.where(both, own, 0.0), np.where(both, theirs, 0.0)
        self.ratio = _divide(theirs.sum(axis=0), own.sum(axis=0))
        gaps = theirs - self.ratio * own
        gaps = _divide(
            np.where(np.abs(gaps) > 1e-12 * np.abs(theirs), gaps, 0), np.sqrt(np.abs(own))
        )
        self.rho = np.sqrt((gaps**2).sum(axis=0) / np.maximum((own != 0).sum(axis=0) - 1, 1))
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

    model: Munich
    _pair: tuple[Triangle, Triangle]

    def _refit(self, triangle: Triangle) -> Fit:
        diagonals = self.triangle._valuation - triangle._valuation
        both = self.model.fit(*(each._cut(diagonals) for each in self._pair))
        return both.incurred if self.triangle is self._pair[1] else both.paid


class MunichFit(Fit):
    """Both projections of the Munich chain ladder. As a `Fit`, it is the paid one.

    Attributes
    ----------
    paid, incurred : Fit
        The two projections.
    lambda_paid, lambda_incurred : float
        How strongly each side responds to the ratio between them.
    """

    def __init__(
        self, paid: _SideFit, incurred: _SideFit, lambda_paid: float, lambda_incurred: float
    ) -> None:
        self.paid, self.incurred = paid, incurred
        self.lambda_paid, self.lambda_incurred = lambda_paid, lambda_incurred
        paid._pair = incurred._pair = paid.triangle, incurred.triangle
        super().__init__(paid.model, paid.triangle, paid._expected)
        self.warnings = tuple(dict.fromkeys(paid.warnings + incurred.warnings))

    def _refit(self, triangle: Triangle) -> Fit:
        return self.paid._refit(triangle)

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
