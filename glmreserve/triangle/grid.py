"""The geometry of a triangle: which cells are past and which are future, and when each falls.

It knows labels and lengths, and no amounts. Positions count from 0, and calendar periods from 1.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listed
from .periods import continued
from .types import Array, Label


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of a triangle, as `Triangle.grid`. Arrays by cell are (origins, width).

    Attributes
    ----------
    origins, ages : tuple
        The triangle's labels.
    lengths : ndarray
        How many development periods each origin has run.
    width : int
        The number of development periods, which a tail takes past the last age.
    origin_months, dev_months : int
        The lengths of an origin period and of a development period.
    first_age : int
        The months from the start of an origin period to its first cell's valuation.
    first_month_end : int or None
        The month in which calendar period 1 ends, as 12·year + month − 1, where the labels tell.
    """

    origins: tuple[Label, ...]
    ages: tuple[Label, ...]
    lengths: Array
    width: int
    origin_months: int
    dev_months: int
    first_age: int
    first_month_end: int | None

    def widened(self, width: int) -> Grid:
        """Return the same grid with this many development periods."""
        return self if width == self.width else replace(self, width=width)

    @property
    def ratio(self) -> int:
        """The number of development periods in an origin period."""
        return self.origin_months // self.dev_months

    @property
    def age_months(self) -> Array:
        """Each development period's age, in months from the start of the origin period."""
        return self.first_age + self.dev_months * np.arange(self.width)

    @property
    def run_share(self) -> float:
        """The share of its period that the newest origin has run: below 1 in a part year."""
        months = self.first_age + self.dev_months * (int(self.lengths[-1]) - 1)
        return min(months / self.origin_months, 1.0)

    @property
    def ends(self) -> Array:
        """The calendar period of each origin's latest cell."""
        ends: Array = np.arange(len(self.origins)) * self.ratio + self.lengths
        return ends

    @property
    def valuation(self) -> int:
        """The latest calendar period with a known cell."""
        return int(self.ends.max())

    @property
    def valuation_month(self) -> int | None:
        """The month in which that period ends, where the labels tell."""
        if self.first_month_end is None:
            return None
        return self.first_month_end + (self.valuation - 1) * self.dev_months

    @property
    def calendar(self) -> Array:
        """Each cell's calendar period, in development periods."""
        starts = np.arange(len(self.origins))[:, None] * self.ratio
        return starts + np.arange(1, self.width + 1)

    @property
    def ahead(self) -> Array:
        """How many periods each cell lies after its origin's latest; 0 or less in the past."""
        ahead: Array = np.arange(1, self.width + 1) - self.lengths[:, None]
        return ahead

    @cached_property
    def future(self) -> Array:
        """The mask of cells after their origin's latest."""
        future = self.ahead > 0
        future.setflags(write=False)
        return future

    @property
    def elapsed(self) -> Array:
        """How many periods each cell lies after the valuation; 0 on the latest diagonal.

        Without dates to say otherwise, every origin that still develops is up to date.
        """
        is_open = self.lengths < len(self.ages)
        if self.first_month_end is not None or not is_open.any():
            return self.calendar - self.valuation
        ends = self.ends
        now = np.where(is_open, ends, np.maximum(ends, ends[is_open][0]))
        elapsed: Array = self.calendar - now[:, None]
        return elapsed

    @property
    def behind(self) -> Array:
        """The mask of origins that still develop, but stop on an earlier diagonal."""
        overdue: Array = (self.future & (self.elapsed <= 0)).sum(axis=1)
        return overdue > 0

    def frame(self, cells: Array) -> pd.DataFrame:
        """Label values by origin and age."""
        origins, ages = pd.Index(self.origins, name="origin"), pd.Index(self.ages, name="age")
        return pd.DataFrame(np.array(cells), index=origins, columns=ages)

    def name_origins(self, mask: Any) -> str:
        """Name origins for a message."""
        return listed(self.origins[i] for i in np.flatnonzero(mask))

    def name_ages(self, mask: Array) -> str:
        """Name ages for a message."""
        return listed(self.ages[j] for j in np.flatnonzero(mask))

    def name_cells(self, mask: Array) -> str:
        """Name cells for a message."""
        ages = continued(self.ages, mask.shape[1] - len(self.ages))
        return listed(f"origin {self.origins[i]} age {ages[j]}" for i, j in np.argwhere(mask))
