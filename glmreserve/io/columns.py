"""Tell which columns of a long table hold the origin, the development, the amounts and premium.

The options decide first, then the headings, then what the cells look like. If that leaves more than
one candidate, the user is asked.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import ReserveError
from ..triangle.periods import date_parts, plain_label, read_ages, read_periods
from .amounts import is_amount, is_missing, is_percentage
from .cells import tidy
from .keys import LongRows
from .layout import are_periods
from .options import Options
from .words import MONEY, measure_of, same, says, which

_SAMPLE = 100
_PARTS = {"quarter": 4, "half": 2, "month": 12}  # in a year


class Columns:
    """The position of each column that has a part to play.

    Attributes
    ----------
    parts : dict
        For a key whose year has its quarter or month beside it: that column, and which it holds.
    amounts : list
        Every column that could hold a triangle.
    spare : list
        Those that are left, such as a claim's number, a kind of transaction or a segment.
    """

    def __init__(self, rows: LongRows, options: Options, by: Sequence[str]) -> None:
        self._rows, self._options = rows, options
        self.names, self._body = rows.names, rows.body
        self._samples = self._sample()
        self.by = [rows.named(name, "--by") for name in by]
        self._value = self._named_value()
        self.parts = self._find_parts()
        self.origin, self.dev = self._find_keys()
        self.parts = {k: part for k, part in self.parts.items() if k in (self.origin, self.dev)}
        self._keys = {self.origin, self.dev, *(k for k, _ in self.parts.values()), *self.by}
        self.premiums = self._find_premiums()
        self.amounts = self._find_amounts()
        numeric = set(self._numeric()) - set(self.premiums)
        dated = {k for k in self._samples if k not in self._keys and self._is_dated(k)}
        self.is_a_choice = len(numeric | dated) > 1
        taken = {*self._keys, *self.amounts, *self.premiums}
        self._sample_rare_columns()
        self.spare = [k for k in sorted(self._samples) if k not in taken and not self._is_figure(k)]

    def is_serial(self, k: int, label: object) -> bool:
        """Whether a label is a spreadsheet's day number, in a column headed as a date."""
        name = self.names[k].casefold()
        is_date = any(x in name for x in ("date", "datum", "fecha")) or says(name, "valuation")
        if not isinstance(label, int):
            return False
        return 21_000 < label < 80_000 if is_date else bool(_role(name)) and 30_000 < label < 55_000

    def _sample_rare_columns(self) -> None:
        """Add the columns without a heading, and those that mark only a few rows."""
        for k in set(range(len(self.names))) - set(self._samples):
            cells = self._body.iloc[:, k].dropna().unique()[:_SAMPLE]
            if cells := [plain_label(x) for x in map(tidy, cells.tolist()) if x != ""]:
                self._samples[k] = cells

    def _is_flag(self, k: int) -> bool:
        """Whether a column marks rows with 0 or 1, as "Is reserve" does."""
        return set(self._samples[k]) == {0, 1} and not says(self.names[k], "count")

    def _is_figure(self, k: int) -> bool:
        """Whether a column holds dates or quantities, which label no kind of row."""
        if self._mostly(k, date_parts):
            return True
        if self._is_flag(k) and not _role(self.names[k]):
            return False
        is_named = measure_of(self.names[k], True) or says(self.names[k], "amount")
        is_named = is_named or any(says(self.names[k], role) for role in ("term", "origin", "dev"))
        is_whole = self._mostly(k, lambda cell: str(cell).isdigit())
        return self._mostly(k, is_amount) and bool(is_named or not is_whole)

    def _sample(self) -> dict[int, list[Any]]:
        """Some cells of each column that has any, from rows that are not notes or totals."""
        picked = self._body.iloc[:: max(1, len(self._body) // _SAMPLE)].to_numpy(object)
        rows = [[tidy(cell) for cell in row] for row in picked]
        rows = [row for row in rows if sum(cell != "" for cell in row) > 2]
        rows = [row for row in rows if not says(row[0], "total")] or rows
        samples = {
            k: [plain_label(cell) for cell in column if not is_missing(cell)]
            for k, column in enumerate(zip(*rows, strict=True))
            if self.names[k] or not any(self.names)
        }
        return {k: cells for k, cells in samples.items() if cells}

    def _mostly(self, k: int, test: Callable[[Any], object]) -> bool:
        cells = self._samples[k][:: 1 + len(self._samples[k]) // 20]
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2

    def _named_value(self) -> int | None:
        """The column that `value` names. It may instead be a word of a title or a heading."""
        value = self._options.value
        is_number = str(value).isdigit() and 0 < int(str(value)) <= len(self.names)
        if value is None or not (is_number or any(same(name, value) for name in self.names)):
            return None
        return self._rows.named(value, "--value")

    def _one(self, candidates: list[int], what: str, flag: str) -> int:
        if len(candidates) != 1:
            names = self._rows.listed(candidates or list(self._samples))
            raise ReserveError(f"It is not clear which column holds {what}: {names}. Pass {flag}.")
        return candidates[0]

    def _is_dated(self, k: int) -> bool:
        cells = list(dict.fromkeys(self._samples[k]))
        if all(isinstance(cell, int) and cell > 19_000 for cell in cells) and are_periods(cells):
            return True
        return self._mostly(k, lambda cell: are_periods([cell]) or self.is_serial(k, cell))

    def _find_parts(self) -> dict[int, tuple[int, str]]:
        """Pair each column of years with the next, if that holds their quarters or months."""
        found: dict[int, tuple[int, str]] = {}
        named = [x for x in (self._options.dev, self._options.value) if x is not None]
        for k in self._samples:
            if not self._mostly(k, lambda cell: isinstance(cell, int) and 1900 < cell < 2200):
                continue
            for other in (k + 1, k - 1):
                if other not in self._samples or other in (j for j, _ in found.values()):
                    continue
                name, cells = self.names[other], set(self._samples[other])
                role = _role(name)
                unit = which([name], *_PARTS) or ("quarter" if "Q1" in cells else None)
                if (
                    unit
                    and role in (None, _role(self.names[k]))
                    and not any(same(name, x) for x in named)
                ):
                    numbers = [read_ages([cell]) for cell in cells]
                    in_range = [1 <= x[0][0] <= _PARTS[unit] for x in numbers if x]
                    if all(in_range) and (in_range or unit == "month"):
                        found[k] = other, unit
                        break
        # Where nothing else could be the development, that is what the quarters are.
        taken = {*found, *(k for k, _ in found.values()), *self.by}
        others = [self.names[k] for k in self._samples if k not in taken]
        keys = [x for x in others if _role(x) or not (says(x, "amount") or measure_of(x, True))]
        return found if len(found) > 1 or (keys and len(others) > 1) else {}

    def _looks_like_a_key(self, k: int) -> bool:
        cells = self._samples[k]
        repeats = len(set(cells)) <= max(2, 0.7 * len(cells))
        return (repeats or self._mostly(k, date_parts)) and not says(self.names[k], "exposure")

    def _find_keys(self) -> tuple[int, int]:
        options = self._options
        origin = None if options.origin is None else self._rows.named(options.origin, "--origin")
        dev = None if options.dev is None else self._rows.named(options.dev, "--dev")
        parts = [k for k, _ in self.parts.values()]
        origin = next((k for k, (part, _) in self.parts.items() if part == origin), origin)
        free = [k for k in self._samples if k not in (origin, dev, self._value, *self.by, *parts)]
        free = [k for k in free if not says(self.names[k], "identifier")]
        roles = {k: _role(self.names[k]) for k in free}
        dated = [k for k in free if self._is_dated(k)]
        aged = [k for k in free if k not in dated and self._mostly(k, lambda x: read_ages([x]))]
        keys = [k for k in dated + aged if self._looks_like_a_key(k) and not roles[k]]
        keys = [k for k in keys if k in dated or not measure_of(self.names[k], True)]
        if origin is None:
            named = [k for k in free if roles[k] == "origin"]
            periods = [k for k in named if k in dated]
            # A date is preferred to its year, and a period to its number.
            found = [k for k in periods if self._mostly(k, date_parts)] or periods
            found = found or [k for k in named if k in aged] or named
            if not found:
                found = [k for k in keys if k in dated] or keys[:1]
                found = found or [k for k in dated if not roles[k]]  # a pivot gives each only once
                if len(found) == 2 and dev is None and "dev" not in roles.values():
                    found = [min(found, key=self._mean_year)]
            origin = self._one(found, "the origin", "--origin")
        if dev is None:
            found = [k for k in aged + dated if roles[k] == "dev"]
            found = [k for k in found if not says(self.names[k], "event")] or found
            if len(dates := [k for k in found if self._mostly(k, date_parts)]) == 1:
                found = dates if set(found) <= set(dated) else found  # a date and its year
            if not found:
                found = [k for k in keys if k != origin][: 1 if len(self._samples) == 3 else None]
                if self._mostly(origin, date_parts):
                    found = [k for k in found if k in dated] or found
                # A date of report or of closing is a last resort, and will be refused.
                found = [k for k in found if not says(self.names[k], "event")] or found[:1]
            elif len(found) > 1 and self._distinct(origin, found[0]) == self._distinct(
                origin, *found
            ):
                found = found if self._mostly(found[0], date_parts) else found[:1]  # the same thing
            dev = self._one(found, "the development", "--dev")
        return origin, dev

    def _distinct(self, *columns: int) -> int:
        return len(self._body.iloc[:5000, list(columns)].drop_duplicates())

    def _mean_year(self, k: int) -> float:
        def year(label: object) -> float:
            if parts := date_parts(label):
                return parts[0]
            period = read_periods([label])
            return period.first[0] / 12 if period else 0.0

        return float(np.mean([year(label) for label in self._samples[k]]))

    def _numeric(self) -> list[int]:
        others = [k for k in self._samples if k not in self._keys]
        return [k for k in others if self._mostly(k, lambda x: is_amount(x) or is_percentage(x))]

    def _find_premiums(self) -> list[int]:
        exposure = self._options.exposure
        if exposure is None:
            found = [k for k in self._numeric() if says(self.names[k], "exposure")]
            return [k for k in found if k != self._value and not says(self.names[k], "loss ratio")]
        is_here = str(exposure).isdigit() or any(same(name, exposure) for name in self.names)
        if isinstance(exposure, str) and is_here:
            return [self._rows.named(exposure, "--exposure")]
        return []

    def _find_amounts(self) -> list[int]:
        found = [k for k in self._numeric() if k not in self.premiums]
        measures = {k: measure_of(self.names[k], True) for k in found}

        def is_money(k: int) -> bool:
            others = ["identifier", "exposure", "term"]
            # "Règlements" and "Siniestros pagados" have the words of a key, but hold amounts.
            if not measures[k] or self._looks_like_a_key(k) or self._is_dated(k):
                others += ["origin", "dev"]
            return measures[k] in MONEY and not any(says(self.names[k], role) for role in others)

        money = [k for k in found if is_money(k)]
        money = [k for k in money if measures[k] or says(self.names[k], "amount")] or money
        named = [
            k for k in found if measures[k] not in (*MONEY, "premium") and not self._is_flag(k)
        ]
        amounts = {*money, *named} or set(found)
        if self._value is not None:
            amounts.add(self._value)
        if not amounts:
            self._one([], "the amounts", "--value")
        return sorted(amounts)


def _role(heading: str) -> str | None:
    return which([heading], "dev") or which([heading], "origin")
