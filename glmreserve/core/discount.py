"""When future amounts fall due, and what they are worth today.

Period 1 is the development period after each origin's latest cell. A tail's amounts fall in the
periods after the last age, and are discounted like any other.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import ReserveError, check_choice, check_number
from ..triangle.periods import month_end
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Numbers

TIMINGS = {"start": 1.0, "middle": 0.5, "end": 0.0}  # periods before the period's end


@dataclass(frozen=True)
class Discount:
    """A discount rate or yield curve, with a timing convention.

    Parameters
    ----------
    rate : float, list or mapping
        An effective rate a year; or spot rates for years 1, 2, ...; or spot rates keyed by their
        term in years. A curve is linear between its terms, and flat beyond them.
    timing : {"middle", "start", "end"}
        When in its period a payment is made.
    """

    rate: Numbers
    timing: str = "middle"

    def __post_init__(self) -> None:
        check_choice("timing", self.timing, TIMINGS)
        self.curve()

    def curve(self) -> Array:
        """Return the terms in years, and their spot rates."""
        is_keyed = isinstance(self.rate, Mapping | pd.Series)
        rates = dict(self.rate if is_keyed else enumerate(np.array(self.rate, object, ndmin=1), 1))  # type: ignore[arg-type]
        points = [
            (
                check_number("A term in years", term, 0),
                check_number("A discount rate (0.03 for 3%)", rate, -0.5, 0.99),
            )
            for term, rate in (rates or {1: np.nan}).items()
        ]
        return np.transpose(sorted(points))

    def describe(self) -> str:
        """Say in a sentence how amounts are discounted."""
        rates = self.curve()[1]
        how = f"at {100 * rates[0]:.4g}% a year" if len(rates) == 1 else "on the given spot curve"
        return (
            f"Discounted {how}, with payments at the {self.timing} of each period, in any tail too."
        )


DiscountSetting: TypeAlias = Numbers | Discount


def as_discount(setting: DiscountSetting) -> Discount:
    """Expand the short form, a rate or a curve alone."""
    return setting if isinstance(setting, Discount) else Discount(setting)


class Calendar:
    """The future periods of a triangle that is projected to `width` development periods."""

    def __init__(self, triangle: Triangle, width: int) -> None:
        self.triangle = triangle
        self.count = int(width - triangle.grid.lengths.min())
        self.periods = pd.RangeIndex(1, self.count + 1, name="period")
        self._width = width

    def by_period(self, cells: Array) -> Array:
        """Sum future increments (origins, width, ...) into (periods, ...)."""
        flows = np.zeros((self.count, *cells.shape[2:]))
        for row, length in zip(cells, self.triangle.grid.lengths, strict=True):
            flows[: self._width - length] += row[length:]
        return flows

    def endings(self) -> list[str] | None:
        """The date on which each period ends, where the labels tell."""
        triangle = self.triangle
        if triangle.first_month_end is None:
            return None
        ahead = triangle.grid.valuation - 1 + np.array(self.periods)
        return [month_end(int(triangle.first_month_end + k * triangle.dev_months)) for k in ahead]

    def years(self, timing: str) -> Array:
        """The time from the valuation date to each period's payments."""
        years: Array = (np.array(self.periods) - TIMINGS[timing]) * self.triangle.dev_months / 12
        return years

    def factors(self, discount: Discount) -> Array:
        """Each period's discount factor."""
        if self.triangle.basis in ("count", "case"):
            raise ReserveError(
                "Claim counts and case reserves are not payments, so they cannot be discounted. "
                "Use the paid triangle."
            )
        if self.triangle.basis == "incurred":
            raise ReserveError(
                "An incurred triangle's development is not a stream of payments, and its reserve "
                "leaves out the case reserves, so it cannot be discounted. Use the paid triangle "
                "or, if these amounts are paid, pass --basis paid."
            )
        years = self.years(discount.timing)
        factors: Array = (1 + np.interp(years, *discount.curve())) ** -years
        return factors

    def weights(self, discount: Discount) -> Array:
        """Each cell's discount factor; zero in the past."""
        ahead = np.maximum(self.triangle.grid.widened(self._width).ahead, 0)
        weights: Array = np.append(0.0, self.factors(discount))[ahead]
        return weights
