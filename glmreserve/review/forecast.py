"""What a review expects of the coming periods, kept so that the next one can hold it to account.

The forecast is for whole origin periods, since what is paid next on a part year includes claims
that have yet to occur. Its range is the calibrated one, kept as quantiles of the total.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.ages import share_of_step
from ..core.fit import Fit
from ..simulation.distribution import Distribution
from ..triangle.book import Book
from ..triangle.triangle import Triangle, period_exposure
from ..triangle.types import Array
from .selection import SelectionFit

LEVELS = (0.001, 0.005, 0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99, 0.995, 0.999)
_RANGE_MONTHS = 36  # how far ahead the quantiles are kept
_GEOMETRY = ("origins", "ages", "origin_months", "dev_months", "first_age", "first_month_end")


@dataclass(frozen=True)
class Forecast:
    """One triangle as it stood, and what was expected of it.

    Attributes
    ----------
    expected : list of ndarray
        Each origin's increments, by period ahead.
    errors : ndarray
        For 1, 2, ... periods ahead, the quantiles at `levels` of the total movement less its mean.
    """

    triangle: Triangle
    expected: list[Array]
    levels: Array
    errors: Array

    @classmethod
    def of(cls, fit: Fit, drawn: Distribution | None) -> Forecast:
        """Keep a fit's expected amounts, and the spread of its simulated cash flows."""
        triangle, errors = fit.triangle, np.empty((0, len(LEVELS)))
        if drawn is not None:
            periods = math.ceil(_RANGE_MONTHS / triangle.dev_months)
            moved = drawn.cash_flows.to_numpy()[:, :periods].cumsum(axis=1)
            errors = np.quantile(moved - moved.mean(axis=0), LEVELS, axis=0).T
        expected = [row[k:] for row, k in zip(fit.expected, triangle.grid.lengths, strict=True)]
        return cls(triangle, expected, np.array(LEVELS), errors)

    def stored(self) -> dict[str, Any]:
        """Return the forecast as plain values."""
        triangle = self.triangle
        known = [row[:k] for row, k in zip(triangle.values, triangle.grid.lengths, strict=True)]
        geometry = {name: getattr(triangle, name) for name in _GEOMETRY}
        amounts = {"cumulative": known, "expected": self.expected}
        return geometry | amounts | {"levels": self.levels, "errors": self.errors}

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Forecast:
        """Read what `stored` gave."""
        geometry = {name: stored[name] for name in _GEOMETRY}
        values = np.full((len(geometry["origins"]), len(geometry["ages"])), np.nan)
        for row, known in zip(values, stored["cumulative"], strict=True):
            row[: len(known)] = np.array(known, float)
        expected = [np.array(row, float) for row, _ in zip(stored["expected"], values, strict=True)]
        levels = np.array(stored["levels"], float)
        errors = np.array(stored["errors"], float).reshape(-1, len(levels))
        return cls(Triangle(values, **geometry), expected, levels, errors)

    def expected_after(self, months: Array, today: Triangle) -> Array:
        """Return each origin's expected movement in its own number of `months`."""
        moved = np.zeros(len(months))
        for i, future in enumerate(self.expected):
            whole, part = divmod(int(months[i]), self.triangle.dev_months)
            moved[i] = future[:whole].sum()
            if part and whole < len(future):
                step = int(self.triangle.grid.lengths[i]) - 1 + whole
                share, overshoot = self._within(step, part, today)
                reached = self.triangle.latest[i] + moved[i]
                moved[i] += share * future[whole] + overshoot * reached
        return moved

    def _within(self, step: int, months: int, today: Triangle) -> tuple[float, float]:
        """Return the share of a step's increment that comes in its first `months`.

        Where the ages have moved, `today`'s triangle shows where the older origins stood part way
        through the step. Those amounts date from before the forecast, so this is no hindsight.
        Incurred claims may rise and fall back within a step: that overshoot is returned too, as a
        proportion of the amount at the step's start.
        """
        then = self.triangle
        if step >= len(then.ages) - 1:
            return months / then.dev_months, 0.0
        age = then.grid.age_months[step] + months
        between = in_months(today).reindex(index=list(then.origins), columns=[age]).to_numpy()[:, 0]
        cells = np.array([then.values[:, step], between, then.values[:, step + 1]])
        start, middle, end = cells[:, np.isfinite(cells).all(axis=0)].sum(axis=1)
        if start == end:  # also where no older origin is known at all three ages
            share = share_of_step(then, self._factors(), step, months)
        else:
            share = float(np.clip((middle - start) / (end - start), 0, 1))
        return share, (middle - start - share * (end - start)) / start if start > 0 else 0.0

    def _factors(self) -> Array:
        """The factors of the completed square, which shape the development within a period."""
        triangle = self.triangle
        square = np.array(triangle.values)
        for row, known, future in zip(square, triangle.grid.lengths, self.expected, strict=True):
            row[known:] = row[known - 1] + future[: len(row) - known].cumsum()
        both = np.isfinite(square[:, :-1] + square[:, 1:])
        before, after = (np.where(both, x, 0).sum(axis=0) for x in (square[:, :-1], square[:, 1:]))
        factors: Array = np.divide(after, before, out=np.ones(len(before)), where=before != 0)
        return factors

    def errors_after(self, months: int, today: Triangle) -> Array | None:
        """Return the quantiles of actual less expected, if they were kept that far ahead.

        Part of a period has its share of the expected movement as its share of the variance, but
        at least its share of the time.
        """
        periods = math.ceil(months / self.triangle.dev_months)
        if not 0 < periods <= len(self.errors):
            return None
        ahead = np.array([months, periods * self.triangle.dev_months])
        origins = np.ones(len(self.expected))
        part, whole = (np.abs(self.expected_after(x * origins, today)).sum() for x in ahead)
        share = np.clip(part / whole if whole else 0.0, ahead[0] / ahead[1], 1.0)
        errors: Array = self.errors[periods - 1] * math.sqrt(share)
        return errors


def in_months(triangle: Triangle) -> pd.DataFrame:
    """Return a triangle's amounts by origin and by age in months, whatever its ages' labels."""
    origins = pd.Index(triangle.origins, dtype=object)
    return pd.DataFrame(triangle.values, origins, triangle.grid.age_months)


def for_whole_periods(fit: SelectionFit) -> SelectionFit:
    """Return the same selection with its newest origin projected for the whole period."""
    share, newest = fit.triangle.grid.run_share, fit.triangle.origins[-1]
    if share == 1 or not fit.triangle.is_earned:
        return fit
    triangles = {
        name: replace(each, is_earned=False, exposure=period_exposure(each))
        for name, each in fit.book.triangles.items()
    }
    rules = tuple(
        replace(rule, ultimates={**rule.ultimates, newest: rule.ultimates[newest] / share})
        if newest in rule.ultimates
        else rule
        for rule in fit.model.rules
    )
    # Only the newest origin differs, so a method counts if it has weight there or gives a pattern.
    patterns = {each.triangle.basis: name for name, each in reversed(fit.fits.items())}.values()
    book, fits = Book(**triangles), dict(fit.fits)
    for name, method in fit.model.methods.items():
        if fit.weights[name].iloc[-1] or name in patterns:
            fits[name] = method.fit(book)
    return SelectionFit(replace(fit.model, rules=rules), book, fits)
