"""The triangles of one class of business, on one grid and with one exposure."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import TypeAlias

import numpy as np

from ..errors import ReserveError, check_type, listed
from .periods import month_end
from .triangle import Triangle
from .types import Array

_BASES = {
    "paid": "paid",
    "incurred": "incurred",
    "reported_count": "count",
    "closed_count": "count",
}
_CURE = "Make one with read_triangle or Triangle.from_wide."


@dataclass(frozen=True, eq=False, repr=False)
class Book:
    """Paid, incurred and claim counts that belong together. Each is optional.

    The triangles must have the same origins, ages and valuation. An exposure on one of them serves
    all. A model of one triangle takes a book's paid one or, without that, the first that it has.

    Parameters
    ----------
    paid, incurred : Triangle, optional
        Cumulative payments; and those with the case reserves.
    reported_count, closed_count : Triangle, optional
        Cumulative numbers of claims.
    """

    paid: Triangle | None = None
    incurred: Triangle | None = None
    reported_count: Triangle | None = None
    closed_count: Triangle | None = None

    def __post_init__(self) -> None:
        given = self.triangles
        if not given:
            raise ReserveError(f"A Book needs a triangle: give one of {listed(_BASES)}.")
        for name, triangle in given.items():
            check_type(name, triangle, Triangle, _CURE)
            if triangle.basis not in (None, _BASES[name]):
                raise ReserveError(
                    f"The triangle given as {name} is marked as {triangle.basis}. Give it under "
                    f"its own name or, if the mark is wrong, read it with basis={_BASES[name]!r}."
                )
        first, *others = given
        for name in others:
            if difference := _difference(given[first], given[name]):
                raise ReserveError(
                    f"The {first} and {name} triangles need the same origins, the same ages and "
                    f"the same latest diagonal, but {difference}."
                )
        exposure = _one_exposure(given)
        for name, triangle in given.items():
            if triangle.basis is None or (triangle.exposure is None and exposure is not None):
                marked = replace(triangle, basis=_BASES[name], exposure=exposure)
                object.__setattr__(self, name, marked)

    @property
    def triangles(self) -> dict[str, Triangle]:
        """The triangles that the book has, by name."""
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: triangle for name, triangle in named.items() if triangle is not None}

    @property
    def case(self) -> Triangle | None:
        """The case reserves at each age: incurred less paid. None without both."""
        if self.paid is None or self.incurred is None:
            return None
        open_amounts = self.incurred.values - self.paid.values
        return replace(self.paid, values=open_amounts, basis="case", warnings=(), source={})

    @property
    def exposure(self) -> Array | None:
        """Premium, or another measure of volume, for each origin."""
        return main_triangle(self).exposure

    def earned(self) -> Book:
        """Return the book with every triangle as `Triangle.earned` gives it.

        Returns
        -------
        Book
        """
        return Book(**{name: each.earned() for name, each in self.triangles.items()})

    def cut(self, diagonals: int) -> Book:
        """Return the book as it stood earlier.

        Parameters
        ----------
        diagonals : int
            How many development periods to go back.

        Returns
        -------
        Book
        """
        return Book(**{name: each.cut(diagonals) for name, each in self.triangles.items()})

    def __repr__(self) -> str:
        lines = [f"  {name}: {each.describe()}" for name, each in self.triangles.items()]
        return "\n".join(["Book", *lines])


Data: TypeAlias = Triangle | Book


def main_triangle(data: Data, purpose: str = "fit") -> Triangle:
    """Return the triangle that a model of one triangle takes, and refuse other kinds of data."""
    if isinstance(data, Book):
        return next(iter(data.triangles.values()))
    check_type(purpose, data, Triangle, _CURE)
    return data


def pair(paid: Triangle, incurred: Triangle) -> Book:
    """Make a book of two triangles given in this order. The paid one's ages and exposure stand."""
    for each in (paid, incurred):
        check_type("fit", each, Triangle, _CURE)
    if (paid.basis, incurred.basis) == ("incurred", "paid"):
        raise ReserveError("The paid triangle comes first, and the incurred second. Swap them.")
    if paid.shape == incurred.shape:
        exposure = incurred.exposure if paid.exposure is None else None
        incurred = replace(incurred, ages=paid.ages, exposure=exposure, is_earned=paid.is_earned)
    return Book(replace(paid, basis="paid"), replace(incurred, basis="incurred"))


def _difference(first: Triangle, second: Triangle) -> str:
    """Say how two triangles' grids differ, with the cure; empty if they do not."""
    for what in ("origins", "ages"):
        ours, theirs = getattr(first, what), getattr(second, what)
        if ours != theirs:
            odd = [label for label in (*ours, *theirs) if (label in ours) != (label in theirs)]
            return f"their {what} differ ({listed(odd) or 'in order'}). Give both the same {what}"
    if (first.origin_months, first.dev_months) != (second.origin_months, second.dev_months):
        return "their periods differ in length. Read both with the same grain"
    if first.is_earned != second.is_earned:
        return "only one is taken as earned. Call earned() on the whole book"
    if (apart := first.grid.lengths != second.grid.lengths).any():
        return (
            f"origin {first.grid.name_origins(apart)} ends at different ages. Fill in the missing "
            "amounts, or read both with the same valuation date"
        )
    one, other = first.grid.valuation_month, second.grid.valuation_month
    if one is not None and other is not None and one != other:
        return (
            f"they are valued at {month_end(one)} and {month_end(other)}. Read both with the same "
            "year end"
        )
    return ""


def _one_exposure(triangles: dict[str, Triangle]) -> Array | None:
    found = {name: each.exposure for name, each in triangles.items() if each.exposure is not None}
    if not found:
        return None
    (first, exposure), *others = found.items()
    for name, other in others:
        if (apart := ~np.isclose(exposure, other, rtol=1e-9, atol=0)).any():
            raise ReserveError(
                f"The {first} and {name} triangles have different exposures for origin "
                f"{triangles[name].grid.name_origins(apart)}. Give the exposure with only one."
            )
    return exposure
