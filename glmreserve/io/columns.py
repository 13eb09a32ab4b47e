"""Tell which columns of a long table hold the origin, the development, the amount and premium.

The options decide first, then the headings, then what the cells look like. If that leaves more than
one candidate, the user is asked.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ReserveError, listed
from ..triangle.periods import date_parts, plain_label, read_ages, read_periods
from .amounts import is_amount, is_missing
from .cells import tidy
from .layout import are_periods
from .options import Options
from .words import same, says, which

_SAMPLE = 100


class Columns:
    """The position of each column that has a part to play."""

    def __init__(
        self, names: list[str], body: pd.DataFrame, options: Options, by: Sequence[str]
    ) -> None:
        self.names, self._body, self._options = names, body, options
        self._samples = self._sample()
        self.by = [self._named(name, "--by") for name in by]
        self.origin, self.dev = self._find_keys()
        self.premiums = self._find_premiums()
        self.value = self._find_value()
        taken = {self.origin, self.dev, self.value, *self.premiums, *self.by}
        self.spare = [k for k in self._samples if k not in taken]
        self.is_a_choice = bool({*self._numeric(), *filter(self._is_dated, self.spare)} - taken)

    def listed(self, columns: Sequence[int]) -> str:
        """Name columns for a message."""
        return listed((self.names[k] or k + 1 for k in columns), 20)

    def is_serial(self, k: int, label: object) -> bool:
        """Whether a label is a spreadsheet's day number, in a column headed as a date."""
        is_date = any(word in self.names[k].casefold() for word in ("date", "datum", "fecha"))
        return is_date and isinstance(label, int) and 15_000 < label < 80_000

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

    def _named(self, name: str, flag: str) -> int:
        """A column by its heading, or else by its number."""
        found = [k for k, heading in enumerate(self.names) if same(heading, name)]
        if not found and str(name).isdigit() and 0 < int(name) <= len(self.names):
            found = [int(name) - 1]
        if len(found) != 1:
            raise ReserveError(
                f"There is {'more than one' if found else 'no'} column {name!r} for {flag}. The "
                f"columns are {self.listed(list(self._samples))}."
            )
        return found[0]

    def _one(self, candidates: list[int], what: str, flag: str) -> int:
        if len(candidates) != 1:
            names = self.listed(candidates or list(self._samples))
            raise ReserveError(f"It is not clear which column holds {what}: {names}. Pass {flag}.")
        return candidates[0]

    def _is_dated(self, k: int) -> bool:
        return self._mostly(k, lambda cell: are_periods([cell]) or self.is_serial(k, cell))

    def _looks_like_a_key(self, k: int) -> bool:
        cells = self._samples[k]
        repeats = len(set(cells)) <= max(2, 0.7 * len(cells))
        return (repeats or self._mostly(k, date_parts)) and not says(self.names[k], "exposure")

    def _find_keys(self) -> tuple[int, int]:
        options = self._options
        origin = None if options.origin is None else self._named(options.origin, "--origin")
        dev = None if options.dev is None else self._named(options.dev, "--dev")
        free = [k for k in self._samples if k not in (origin, dev, *self.by)]
        free = [k for k in free if not says(self.names[k], "identifier")]
        roles = {k: which([self.names[k]], "dev") or which([self.names[k]], "origin") for k in free}
        dated = [k for k in free if self._is_dated(k)]
        aged = [k for k in free if k not in dated and self._mostly(k, lambda x: read_ages([x]))]
        keys = [k for k in dated + aged if self._looks_like_a_key(k) and not roles[k]]
        if origin is None:
            named = [k for k in free if roles[k] == "origin"]
            periods = [k for k in named if k in dated]
            # A date is preferred to its year, and a period to its number.
            found = [k for k in periods if self._mostly(k, date_parts)] or periods
            found = found or [k for k in named if k in aged] or named
            if not found:
                found = [k for k in keys if k in dated] or keys[:1]
                if len(found) == 2 and dev is None and "dev" not in roles.values():
                    found = [min(found, key=self._mean_year)]
            origin = self._one(found, "the origin", "--origin")
        if dev is None:
            found = [k for k in aged + dated if roles[k] == "dev"]
            if len(dates := [k for k in found if self._mostly(k, date_parts)]) == 1:
                found = dates if set(found) <= set(dated) else found  # a date and its year
            if not found:
                found = [k for k in keys if k != origin][: 1 if len(self._samples) == 3 else None]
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
        others = [k for k in self._samples if k not in (self.origin, self.dev, *self.by)]
        return [k for k in others if self._mostly(k, is_amount)]

    def _find_premiums(self) -> list[int]:
        options = self._options
        if options.exposure is not None:
            is_name = isinstance(options.exposure, str)
            return [self._named(options.exposure, "--exposure")] if is_name else []
        found = [k for k in self._numeric() if says(self.names[k], "exposure")]
        return [k for k in found if not same(self.names[k], options.value)]

    def _find_value(self) -> int:
        options = self._options
        if options.value is not None:
            return self._named(options.value, "--value")
        found = [k for k in self._numeric() if k not in self.premiums]
        form = {True: "cumulative", False: "incremental", None: None}[options.cumulative]
        others = ("identifier", "origin", "dev", "exposure", "other measure")
        narrowings: list[Callable[[str], object]] = [
            lambda name: not any(says(name, role) for role in others),
            lambda name: says(name, "amount"),
            lambda name: options.basis and says(name, options.basis),
            lambda name: form and says(name, form),
        ]
        for fits in narrowings:
            found = [k for k in found if fits(self.names[k])] or found
        return self._one(found, "the amounts", "--value")
