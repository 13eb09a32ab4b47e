"""What the user has said about a file."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from ..errors import ReserveError, as_list, check_choice, check_count, listed
from ..triangle.periods import Periods, read_periods
from ..triangle.triangle import BASES, PERIOD_NAMES
from .cells import column_number

GRAINS = {name: months for months, name in PERIOD_NAMES.items()}
_SPELLINGS = {"half": 6, "halfyear": 6, "annual": 12, "s": 6} | {
    form: months for name, months in GRAINS.items() for form in (name, f"{name}ly", name[0])
}
_RANGE = re.compile(r"(?:(.+)!)?([A-Za-z]{1,3})([1-9]\d*)? ?: ?([A-Za-z]{1,3})([1-9]\d*)?")
_LAST_ROW = 10**10


@dataclass(frozen=True)
class Area:
    """A block of cells. Rows and columns count from 0."""

    sheet: str | None
    rows: range
    columns: range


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
    range: str | None = None
    where: Any = None

    @classmethod
    def of(cls, reading: Mapping[str, Any]) -> Options:
        """Take keywords, and refuse any that is not an option."""
        if strangers := set(reading) - {field.name for field in fields(cls)}:
            raise ReserveError(f"{listed(sorted(strangers))} is not an option of read_triangle.")
        return cls(**reading)

    def __post_init__(self) -> None:
        check_choice("cumulative", self.cumulative, (True, False, None))
        check_choice("layout", self.layout, ("across", "down", "long", "listing", None))
        check_choice("basis", self.basis, (*BASES, None))
        check_choice("decimal", self.decimal, (".", ",", None))
        check_choice("date_order", self.date_order, ("dmy", "mdy", "ymd", None))
        check_count("year_end, a month's number,", self.year_end, 1, 12)
        _ = self.months, self.valuation, self.area, self.conditions

    @cached_property
    def area(self) -> Area | None:
        """The cells that `range` names."""
        if self.range is None:
            return None
        match = _RANGE.fullmatch(str(self.range).replace("$", "").strip())
        if not match:
            raise ReserveError(f"The range {self.range!r} is not a block of cells. Write B3:H12.")
        top, bottom = sorted([int(match[3] or 1), int(match[5] or _LAST_ROW)])
        left, right = sorted([column_number(match[2]), column_number(match[4])])
        sheet = match[1] and match[1].strip("'")
        return Area(sheet, range(top - 1, bottom), range(left, right + 1))

    @cached_property
    def conditions(self) -> dict[str, list[Any]]:
        """The values that `where` allows, by the heading of their column."""
        if isinstance(self.where, Mapping):
            return {str(name): as_list(values) or [""] for name, values in self.where.items()}
        found: dict[str, list[Any]] = {}
        for condition in as_list(self.where):
            name, equals, value = str(condition).partition("=")
            if not (equals and name.strip()):
                raise ReserveError(
                    f"--where {condition} needs a column and a value, as in --where Type=Payment."
                )
            found.setdefault(name.strip(), []).append(value.strip())
        return found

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


def as_flags(keywords: Mapping[str, Any]) -> str:
    """Write reading keywords as they are typed on the command line."""
    words = []
    for name, value in keywords.items():
        values = [value]
        if name == "where":
            values = [f"{column}={x}" for column, some in value.items() for x in as_list(some)]
        for text in map(str, values):
            # Double quotes work in every shell, Windows' too.
            is_safe = not re.search(r'["$`\\!]', text)
            quoted = f'"{text}"' if is_safe and shlex.quote(text) != text else shlex.quote(text)
            words += [f"--{name}", quoted]
    return " ".join(words)
