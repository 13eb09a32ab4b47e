"""What the user has said about a file."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..errors import ReserveError, check_choice, check_count
from ..triangle.periods import Periods, read_periods
from ..triangle.triangle import PERIOD_NAMES

GRAINS = {name: months for months, name in PERIOD_NAMES.items()}
_SPELLINGS = {"half": 6, "halfyear": 6, "annual": 12, "s": 6} | {
    form: months for name, months in GRAINS.items() for form in (name, f"{name}ly", name[0])
}


@dataclass(frozen=True)
class Options:
    """The keywords of `read_triangle`, checked."""

    cumulative: bool | None = None
    sheet: str | int | None = None
    layout: str | None = None
    origin: str | None = None
    dev: str | None = None
    value: str | None = None
    exposure: Any = None
    basis: str | None = None
    grain: str | None = None
    dev_grain: str | None = None
    year_end: int = 12
    valuation_date: Any = None
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        check_choice("cumulative", self.cumulative, (True, False, None))
        check_choice("layout", self.layout, ("across", "down", "long", "listing", None))
        check_choice("basis", self.basis, ("paid", "incurred", None))
        check_choice("decimal", self.decimal, (".", ",", None))
        check_choice("date_order", self.date_order, ("dmy", "mdy", "ymd", None))
        check_count("year_end, a month's number,", self.year_end, 1, 12)
        _ = self.months, self.valuation

    @cached_property
    def months(self) -> tuple[int | None, int | None]:
        """The lengths asked for, of an origin and of a development period."""

        def length(name: str, grain: str | None) -> int | None:
            if grain is not None and str(grain).lower() not in _SPELLINGS:
                check_choice(name, grain, GRAINS)
            return None if grain is None else _SPELLINGS[grain.lower()]

        return length("grain", self.grain), length("dev_grain", self.dev_grain)

    @cached_property
    def valuation(self) -> Periods | None:
        """The valuation date, as given."""
        if self.valuation_date is None:
            return None
        found = read_periods([self.valuation_date], self.date_order, self.year_end)
        if found is None:
            raise ReserveError(
                f"The valuation date {self.valuation_date!r} is not a date. Write it as 2024-12-31."
            )
        return found

    @property
    def until(self) -> int | None:
        """The last whole month up to the valuation date."""
        if self.valuation is None:
            return None
        is_whole = self.valuation.day is None or self.valuation.at_month_ends
        return int(self.valuation.last[0]) - (not is_whole)
