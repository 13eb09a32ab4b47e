"""What the two ways of solving a GLM have in common: the closed form, and the regression."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from ..core.variances import Variances
from ..simulation.process import Means
from ..triangle.triangle import Triangle
from ..triangle.types import Array

if TYPE_CHECKING:
    from .lognormal import Signs
    from .regression import Regression

# Gives pseudo-data less fitted values for a slice of the observations: (cells, replicates).
Noise: TypeAlias = Callable[[slice], Array]
Replicates: TypeAlias = Array | slice  # some of a block's replicates

_IN_CACHE = 50_000  # numbers of noise to draw at a time


@dataclass(frozen=True)
class Refits(Means):
    """The means of refits that are not linear in the data, with their linearisations.

    `net` is NaN where a refit has no solution. `linear` holds the linearised reserves by origin.
    """

    linear: Array
    exact_cells: Callable[[Replicates], Array]
    linear_cells: Callable[[Replicates], Array]

    @classmethod
    def of(
        cls,
        net: Array,
        gross: Array,
        linear: Array,
        exact_cells: Callable[[Replicates], Array],
        linear_cells: Callable[[Replicates], Array],
    ) -> Refits:
        """Make them from functions that give the cells of any replicates."""
        return cls(net, gross, lambda: exact_cells(slice(None)), linear, exact_cells, linear_cells)


class Totals:
    """Weighted row and column totals of noise, which is drawn in pieces and never held whole."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, ...], weights: Array) -> None:
        self._shape = shape
        self._weights = None if (weights == 1).all() else weights[:, None]
        # A stretch is a series of observations that lie side by side in one row.
        breaks = np.flatnonzero((np.diff(rows) != 0) | (np.diff(columns) != 1)) + 1
        first, stop = np.append(0, breaks), np.append(breaks, len(rows))
        self._stretches = np.column_stack([rows[first], columns[first], first, stop]).tolist()

    def __call__(self, noise: Noise, size: int) -> tuple[Array, Array]:
        """Return the totals of `size` replicates: (rows, size) and (columns, size)."""
        by_row, by_column = (np.zeros((length, size)) for length in self._shape)
        most = max(1, _IN_CACHE // size)
        for row, column, first, stop in self._stretches:
            for start in range(first, stop, most):
                cells = slice(start, min(start + most, stop))
                shift = noise(cells)
                if self._weights is not None:
                    shift = shift * self._weights[cells]
                left = column + start - first
                by_row[row] += shift.sum(axis=0)
                by_column[left : left + len(shift)] += shift
        return by_row, by_column


def block_for_totals(origins: int, width: int) -> int:
    """The replicates in a block of refits that need only totals, and cells now and then."""
    return max(16, min(50_000 // max(origins, width, 10), 8_000_000 // (origins * width)))


class Estimate(ABC):
    """Fitted values, and the means to predict from them and to refit them.

    The vectors have an entry per observation, on the scale of the regression. A ``dispersion``
    argument holds φ for each development period, those of any tail included.
    """

    triangle: Triangle
    cells: tuple[Array, ...]  # the row and column of each observation
    observed: Array
    fitted: Array
    weights: Array
    leverage: Array
    informative: Array  # false where a fitted mean of zero leaves no variance, and no residual
    future_weights: Array  # (origins, width)
    warnings: list[str]
    block: int  # replicates in a block that suits the cache
    signs: Signs | None = None  # of a log-normal model that has set zeros and negatives apart

    @cached_property
    def lever(self) -> Array:
        """The weights v of the estimating equations, Σ v·(observed − fitted)·x = 0."""
        return self.weights

    @abstractmethod
    def predict(self, dispersion: Array) -> tuple[Array, Variances]:
        """The expected future increments, and the variances of the reserves."""

    @abstractmethod
    def refit(self, noise: Noise, size: int, dispersion: Array) -> tuple[Means, dict[str, int]]:
        """Fit a block of pseudo-data: its future means, and counts of special treatment."""

    @abstractmethod
    def coefficients(self, dispersion: Array) -> pd.DataFrame:
        """The parameters' ``estimate`` and ``std_error``."""

    @property
    def newest_has_own_effect(self) -> bool:
        """Whether the newest origin's own amounts alone set its level."""
        newest = self.cells[0] == len(self.triangle.origins) - 1
        return bool(self.leverage[newest].sum() > 1 - 1e-6)

    def effects(self, dispersion: Array) -> dict[str, pd.DataFrame]:
        """The formula's effects on the scale of the linear predictor, by their titles."""
        return {}

    def doubts(self, dispersion: Array, expected: Array) -> list[str]:
        """Say what should be known of the `expected` increments, which `predict` gave."""
        return []

    @abstractmethod
    def regression(self) -> Regression:
        """The same fit as a regression on a design matrix."""
