"""Two chain ladders with an intercept (Benjamin and Eagles; Straub).

The London chain ladder fits C[i,j+1] = intercept + slope·C[i,j] to each step by least squares. A
step whose starting amounts do not differ, as when there is only one, has no line and takes the
volume-weighted factor.

The London pivot makes all steps' lines meet in one point: C[i,j+1] + a = λ[j]·(C[i,j] + a). Given
a, each λ is a regression through the origin, so the sum of squares is a function of a alone. Its
minimum may lie at infinite a, where every origin grows by the same amount: the additive method.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..core.roots import lowest_point
from ..triangle.format import amount
from ..triangle.links import Links, increments
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .chain_ladder import LinkFit
from .selection import Development, LinkModel


@dataclass(frozen=True, kw_only=True, repr=False)
class LondonChainLadder(LinkModel[LinkFit]):
    """The chain ladder with an intercept in each step. The fit's factors are the slopes.

    Parameters
    ----------
    last, drop_high, drop_low, exclude
        As for `ChainLadder`.
    """

    name = "london"

    def _fit(self, triangle: Triangle) -> LinkFit:
        links = self._links(triangle)
        count = links.used.sum(axis=0)
        x, y = (side.sum(axis=0) / np.maximum(count, 1) for side in (links.before, links.after))
        centred = (links.before - x) * links.used
        spread = (centred**2).sum(axis=0)
        has_line = spread > 1e-20 * (links.before**2).sum(axis=0)
        slope = (centred * links.after).sum(axis=0) / np.where(has_line, spread, 1.0)
        slope = np.where(has_line, slope, links.factors)
        intercept = np.where(has_line, y - slope * x, 0.0)
        notes = links.check(slope, has_line, every=True)
        if (exact := has_line & (count == 2) & triangle.grid.future[:, 1:].any(axis=0)).any():
            notes.append(
                f"The line for step {links.name_steps(exact)} passes exactly through its two "
                "points, and may be far off for other origins."
            )
        expected = _along_lines(triangle, intercept, slope)
        development = Development(links, slope, has_line)
        return LinkFit(self, development, expected, None, notes, intercept=intercept)


def _along_lines(triangle: Triangle, intercept: Array, slope: Array) -> Array:
    """The future increments, when each step is a straight line in the amount before it."""
    path = np.repeat(triangle.latest[:, None], len(triangle.ages), axis=1)
    for j, takes in enumerate(triangle.grid.future[:, 1:].T):
        path[:, j + 1] = np.where(takes, intercept[j] + slope[j] * path[:, j], path[:, j])
    return increments(path)


class PivotFit(LinkFit):
    """The London pivot, fitted. Its factors are the slopes λ.

    Attributes
    ----------
    pivot : float
        The amount a that is added to every cumulative amount. It may be infinite.
    """

    pivot: float

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        text = f"The factors apply to the cumulative amounts plus a pivot of {amount(self.pivot)}."
        if math.isinf(self.pivot):
            text = "The pivot is infinite: each step adds its average increment to every origin."
        return (text, *super().remarks)


@dataclass(frozen=True, kw_only=True, repr=False)
class LondonPivot(LinkModel[PivotFit]):
    """The chain ladder on the amounts plus one constant, the pivot, all by least squares.

    Parameters
    ----------
    last, drop_high, drop_low, exclude
        As for `ChainLadder`.
    """

    name = "london-pivot"

    def _fit(self, triangle: Triangle) -> PivotFit:
        links = self._links(triangle)
        squares = _Squares(links)
        angle, notes = squares.best_angle(), list[str]()
        if angle is None:
            angle = 0.0
            notes.append("Every pivot fits these data equally well, so it is taken as 0.")
        is_additive = abs(math.cos(angle)) < 1e-9
        cos, sin = (0.0, 1.0) if is_additive else (math.cos(angle), math.sin(angle))
        rate, has_line = squares.rates(np.array(cos), np.array(sin))
        slope, intercept = 1 + rate * cos, rate * sin * squares.unit
        notes += links.check(slope, has_line, every=True)
        pivot = math.inf if is_additive else squares.unit * sin / cos
        expected = _along_lines(triangle, intercept, slope)
        notes += _across_the_pivot(links, pivot, expected)
        development = Development(links, slope, has_line)
        fit = PivotFit(self, development, expected, None, notes, intercept=intercept)
        fit.pivot = pivot
        return fit


class _Squares:
    """The pivot's sum of squares, with a = unit·tan(angle) so that infinity is like any value.

    A step regresses its increments d on z = cos·C + sin, with amounts counted in the unit.
    """

    def __init__(self, links: Links) -> None:
        self.unit = float(np.abs(links.before).max(initial=0.0)) or 1.0
        x, d = links.before / self.unit, (links.after - links.before) / self.unit
        self.k, self.x, self.xx = links.used.sum(axis=0), x.sum(axis=0), (x * x).sum(axis=0)
        self.d, self.dx, self.dd = d.sum(axis=0), (d * x).sum(axis=0), (d * d).sum(axis=0)
        # Where all starting amounts are alike, any pivot fits as well as another.
        self.tells = self.k * self.xx - self.x**2 > 1e-12 * self.k * self.xx

    def rates(self, cos: Array, sin: Array) -> tuple[Array, Array]:
        """Each step's Σdz/Σz², and whether it has one."""
        size = cos**2 * self.xx + 2 * cos * sin * self.x + sin**2 * self.k
        return (cos * self.dx + sin * self.d) / np.where(size > 0, size, np.inf), size > 0

    def at(self, angles: Array) -> tuple[Array, Array]:
        """The sum of squares at each angle, and its derivative."""
        cos, sin = np.cos(angles)[:, None], np.sin(angles)[:, None]
        rate, _ = self.rates(cos, sin)
        left = self.dd - rate * (cos * self.dx + sin * self.d)
        with_z = cos * sin * (self.k - self.xx) + (cos**2 - sin**2) * self.x  # Σz·z'
        slope = -2 * rate * (cos * self.d - sin * self.dx - rate * with_z)
        return left @ self.tells, slope @ self.tells

    def best_angle(self) -> float | None:
        """The angle of least squares; None if all are alike."""
        angles = np.linspace(-0.51 * np.pi, 0.51 * np.pi, 2001)  # a little over the whole circle
        squares, slopes = self.at(angles)
        if np.ptp(squares) <= 1e-12 * (self.dd @ self.tells):
            return None
        best = lowest_point(angles, squares, slopes, lambda near: self.at(near)[1])
        return float(angles[squares.argmin()]) if best is None else best


def _across_the_pivot(links: Links, pivot: float, expected: Array) -> list[str]:
    """Warn of origins whose amounts lie across the pivot from those that a step was fitted to."""
    triangle = links.triangle
    side = np.sign(triangle.latest[:, None] + expected.cumsum(axis=1)[:, :-1] + pivot)
    same_side = (np.sign(links.before + pivot) * links.used).sum(axis=0) * side
    reversed_ = (same_side < 0) & triangle.grid.future[:, 1:] & (expected[:, 1:] != 0)
    if not reversed_.any():
        return []
    return [
        f"Origin {triangle.grid.name_origins(reversed_.any(axis=1))} lies across the pivot from "
        "most others, so it develops in the opposite direction. Compare with the chain ladder."
    ]
