"""The equation for one triangle's development, as a regression with normal priors.

A step's mean is μ[j] = envelope[j]·(κ + departure[j]). The effects are those departures, the walk's
steps, the shocks, κ, the trend γ and any slopes. Each is scaled so that its prior is a standard
normal times its `Size`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ...triangle.types import Array
from .experience import Experience
from .priors import MEMORY, NEGLIGIBLE, TREND, Priors

_MOST_MEANS = 40  # over more steps than these, μ is straight between knots


class Size(IntEnum):
    """The uncertain size that multiplies an effect's prior."""

    PATTERN = 0
    WALK = 1
    SHOCK = 2
    FIXED = 3


@dataclass(frozen=True)
class Slope:
    """A term coefficient[j]·values[i,j]. The coefficients' prior is `mean` + `root` × normals."""

    values: Array
    mean: Array
    root: Array


def knots_for(steps: int, most: int) -> Array:
    """Choose up to `most` steps, closer together early on, where development changes fastest."""
    if steps <= most:
        return np.arange(steps, dtype=float)
    knots: Array = np.arange(most) + ((steps - most) * np.linspace(0, 1, most) ** 1.7).round()
    return knots


def between(knots: Array, steps: int) -> Array:
    """The matrix (steps, knots) that joins values at the knots by straight lines."""
    return np.transpose([np.interp(np.arange(steps), knots, row) for row in np.eye(len(knots))])


def persistent(steps: int, most: int, correlation: float) -> Array:
    """A root (steps, knots) of a standard normal series with this correlation between steps."""
    knots = knots_for(steps, most)
    root = np.linalg.cholesky(correlation ** np.abs(np.subtract.outer(knots, knots)))
    series: Array = between(knots, steps) @ root
    return series


def fading(sizes: Array, ratio: float) -> Array:
    """Raise each step's size to at least `ratio` times the one before."""
    raised = sizes.copy()
    for j in range(1, len(raised)):
        raised[j] = max(raised[j], ratio * raised[j - 1])
    return raised


def envelope(sizes: Array) -> Array:
    """Smooth the sizes of the steps' averages, so that an empty step takes after its neighbours.

    With q the average rate of run-off, a step's envelope is q times all that is still to come. It
    is the size itself where development decays geometrically.
    """
    to_come = sizes[::-1].cumsum()[::-1]
    q = float(np.clip(sizes.sum() / max(to_come.sum(), 1e-300), 1 / len(sizes), 0.7))
    beyond = (1 - q) * sizes[-2:].mean() / 2  # for what the last age cuts off
    return fading(q * (to_come + NEGLIGIBLE) + beyond, 0.8 * (1 - q))


class Equation:
    """The development of one triangle. Grids are (origins, steps), in shares of U.

    `slopes` are further terms, and `spread` multiplies the s.d. of each cell's noise.
    """

    def __init__(
        self,
        data: Experience,
        priors: Priors,
        slopes: Sequence[Slope] = (),
        spread: Array | float = 1.0,
    ) -> None:
        self.data, self.priors, self.slopes = data, priors, slopes
        self.steps = data.change.shape[1]
        self.weights: Array = data.weight[:, None] / np.where(data.used, spread, np.inf) ** 2
        self.envelope = envelope(np.abs(data.average(data.change)))
        # An origin with negative amounts is lifted well clear of zero.
        self._lift = -2 * np.minimum(np.nanmin(data.shares, axis=1), 0)[:, None]
        # The usual amount keeps up with the envelope, or a wild book's growth would compound.
        enveloped = data.developed[0] + np.append(0, self.envelope.cumsum())
        self._usual = np.maximum(data.developed, np.minimum(enveloped, 1))

        self.pattern = self.envelope[:, None] * persistent(
            self.steps, _MOST_MEANS, MEMORY**data.years
        )
        # What a unit of each bin's step in the walk, and of its shock, adds to every bin.
        years = data.bin_periods * data.years
        self.walk = np.tril(np.ones((len(years), len(years)))) * np.sqrt(years)
        self.shock = np.diag(data.bin_periods**-0.5)
        # The drift is measured from each step's own past average.
        self.past_time = data.average(data.time[:, None])
        self.past_shares = np.transpose([data.average(data.bin == k) for k in range(len(years))])

        # Only the walk's steps and the shocks of the past are among the regression's effects.
        self._counts = [self.pattern.shape[1], data.past_bins, data.past_bins, 2]
        self._counts += [slope.root.shape[1] for slope in slopes]
        self.sizes = np.repeat([*Size, *(Size.FIXED for _ in slopes)], self._counts)

    def split(self, effects: Array) -> list[Array]:
        """Split effects into the pattern's, the walk's, the shocks, κ and γ, and each slope's."""
        return np.split(effects, np.cumsum(self._counts)[:-1])

    def gearing(self, amounts: Array, rows: Any, age: Any, anchor: Array | float) -> Array:
        """Return g for the `amounts` of these origins at an age, which is a position."""
        gearing: Array = (amounts + (self._lift[rows] + anchor)) / (self._usual[age] + anchor)
        return gearing


class Regression:
    """An equation for one anchor, reduced to the sums that its likelihood needs.

    Its response is z = y/g, less the terms' prior means.
    """

    def __init__(self, equation: Equation, anchor: float) -> None:
        self.equation, self.anchor = equation, anchor
        data, steps = equation.data, np.arange(equation.steps)
        gearing = equation.gearing(data.shares[:, :-1], slice(None), steps, anchor)
        self.loading = self._loading(data.average(data.change / gearing))
        self.log_jacobian = float(-np.log(gearing[data.used]).sum())
        self.count = data.used.sum(axis=0)
        # For each step, the cross-products of the effects' columns and of z, which is the last.
        width = len(equation.sizes) + 1
        self.sums, self.scatter = np.zeros((len(steps), width, width)), np.zeros(len(steps))
        for j in steps[self.count > 0]:
            rows = np.flatnonzero(data.used[:, j])
            both, weights = self.columns(rows, j, gearing[rows, j]), equation.weights[rows, j]
            self.sums[j] = (both.T * weights) @ both
            z = both[:, -1]
            self.scatter[j] = weights @ (z - weights @ z / weights.sum()) ** 2

    def _loading(self, mean: Array) -> Array:
        """m[j]: the step's average, but at least half its envelope, as averages can cancel.

        A change of speed shifts the whole pattern, which moves late development the most.
        """
        equation = self.equation
        size = np.maximum(np.abs(mean), equation.envelope / 2)
        leverage = np.sqrt(np.maximum(np.arange(1, len(mean) + 1) * equation.data.years, 1))
        is_falling = mean < -1e-9 * equation.envelope
        loading: Array = np.where(is_falling, -size, size) * leverage
        loading /= leverage @ size / size.sum()
        return loading

    def columns(self, rows: Array, j: int, gearing: Array) -> Array:
        """The effects' columns for some cells of step j, and z."""
        equation, data = self.equation, self.equation.data
        past, count = data.past_bins, len(rows)
        bins = np.eye(len(equation.walk))[data.bin[rows, j]] - equation.past_shares[j]
        columns = [
            np.tile(equation.pattern[j], (count, 1)),
            self.loading[j] * bins @ equation.walk[:, :past],
            self.loading[j] * bins @ equation.shock[:, :past],
            np.full(count, equation.envelope[j] * equation.priors.mean_spread),
            self.loading[j] * (data.time[rows] - equation.past_time[j]) * TREND,
        ]
        z = data.change[rows, j] / gearing - equation.priors.mean * equation.envelope[j]
        for slope in equation.slopes:
            values = slope.values[rows, j] / gearing
            columns.append(np.outer(values, slope.root[j]))
            z -= values * slope.mean[j]
        return np.column_stack([*columns, z])
