"""Mack's (1994) two tests of the chain ladder's assumptions. They need only the link ratios."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import ReserveError
from ..triangle.links import Links
from ..triangle.triangle import Triangle
from ..triangle.types import Array


class Statistic(NamedTuple):
    """A statistic that is about normal, with its moments if the assumption holds."""

    value: float
    expected: float
    variance: float

    @property
    def p_value(self) -> float:
        """Two-sided."""
        return math.erfc(abs(self.value - self.expected) / math.sqrt(2 * self.variance))


def _ratios(triangle: Triangle) -> Array:
    return np.round(Links.of(triangle).ratios, 12)  # so that equal ratios tie, whatever the unit


def calendar_effect(triangle: Triangle) -> Statistic:
    """Z sums, over diagonals, the smaller count of ratios above or below their step's median."""
    if triangle.grid.ratio > 1:
        raise ReserveError("Mack's test needs origin and development periods of the same length.")
    ratios = pd.DataFrame(_ratios(triangle))
    side, calendar = np.sign(ratios - ratios.median()).to_numpy(), triangle.grid.calendar[:, 1:]
    z = mean = variance = 0.0
    for period in np.unique(calendar):
        large, small = (int((side[calendar == period] == sign).sum()) for sign in (1, -1))
        if (n := large + small) > 1:
            term = math.comb(n - 1, (n - 1) // 2) * n / 2**n
            expected = n / 2 - term
            z, mean = z + min(large, small), mean + expected
            variance += n * (n - 1) / 4 - term * (n - 1) + expected - expected**2
    if variance < 1:
        raise ReserveError("Too few link ratios differ for Mack's test to say anything.")
    return Statistic(z, mean, variance)


def factor_correlation(triangle: Triangle) -> Statistic:
    """T averages the rank correlations of successive link ratios, weighted by pairs less one."""
    ratios, total, weight = _ratios(triangle), 0.0, 0
    for j in range(ratios.shape[1] - 1):
        ranks = pd.DataFrame(ratios[:, j : j + 2]).dropna().rank().to_numpy()
        if len(ranks) > 1 and np.ptp(ranks, axis=0).all():
            total += (len(ranks) - 1) * np.corrcoef(ranks.T)[0, 1]
            weight += len(ranks) - 1
    if weight < 6:
        raise ReserveError("Too few link ratios differ for Mack's test to say anything.")
    return Statistic(total / weight, 0.0, 1 / weight)
