"""What the two ways of solving a GLM have in common: the closed form, and the regression."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..core.variances import Variances
from ..simulation.process import Means
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .noise import Noise, Positions

if TYPE_CHECKING:
    from .lognormal import Signs
    from .regression import Regression


@dataclass(frozen=True)
class Refits(Means):
    """The means of refits that are not linear in the data, with their linearisations.

    `net` is NaN where a refit has no solution. `linear` holds the linearised reserves by origin.
    """

    linear: Array
    exact_cells: Callable[[Positions], Array]
    linear_cells: Callable[[Positions], Array]

    @classmethod
    def of(
        cls,
        net: Array,
        gross: Array,
        linear: Array,
        exact_cells: Callable[[Positions], Array],
        linear_cells: Callable[[Positions], Array],
    ) -> Refits:
        """Make them from functions that give the cells of any replicates."""
        return cls(net, gross, lambda: exact_cells(slice(None)), linear, exact_cells, linear_cells)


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

    def name_cells(self, mask: Array) -> str:
        """Name some of the observations for a message."""
        cells = np.zeros(self.triangle.shape, bool)
        cells[self.cells] = mask
        return self.triangle.grid.name_cells(cells)

    def effects(self, dispersion: Array) -> dict[str, pd.DataFrame]:
        """The formula's effects on the scale of the linear predictor, by their titles."""
        return {}

    def doubts(self, dispersion: Array, expected: Array) -> list[str]:
        """Say what should be known of the `expected` increments, which `predict` gave."""
        return []

    @abstractmethod
    def regression(self) -> Regression:
        """The same fit as a regression on a design matrix."""
