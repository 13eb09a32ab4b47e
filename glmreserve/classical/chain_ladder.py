"""The chain ladder, and the tables that every model of link ratios shows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.fit import Fit
from ..core.model import Estimate, Model
from ..core.tail import TailFit
from ..core.variances import Variances
from ..errors import ReserveError
from ..triangle.links import Links, step_labels
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from . import stack
from .selection import Development, FactorModel


@dataclass(frozen=True, kw_only=True, repr=False)
class ChainLadder(FactorModel["LinkFit"]):
    """The chain ladder: each origin's latest amount times the factors still to come.

    Parameters
    ----------
    last : int, optional
        Use only the link ratios of the latest `last` origin periods' worth of diagonals.
    drop_high, drop_low : int
        Leave out this many of each step's highest and lowest link ratios, where any would remain.
        Growth from zero is the highest. They still count in a variance.
    exclude : list
        Leave out the link ratios that end in these cells: ``(origin, age)``, ``"2019:24"``,
        ``"origin=2019"`` or ``"calendar=2021"``.
    alpha : {1, 0, 2}
        The average: volume-weighted, simple, or a regression through the origin.
    factors : mapping or list, optional
        Factors typed in, keyed by the age that their step starts at. None in a list keeps one.
        Another fit's ``factors`` will do. One for an age between the triangle's is interpolated.
    tail : float, str or Tail, optional
        A tail factor, "exponential" or "inverse-power".
    """

    name = "chain-ladder"

    def estimates(self, triangles: Sequence[Triangle]) -> list[Estimate | ReserveError]:
        """Each triangle's total or its refusal, in order. Those of one shape are fitted at once."""
        return stack.estimates(self, triangles)

    def _fit(self, triangle: Triangle) -> LinkFit:
        development = self.develop(triangle)
        return LinkFit(self, development, development.expected(), None, development.check())


class LinkFit(Fit):
    """A `Fit` with link ratios and development factors."""

    development: Development

    def __init__(
        self,
        model: Model[Any],
        development: Development,
        expected: Array,
        variances: Variances | None,
        warnings: Iterable[str],
        so_far: float | None = None,
        **by_step: Array,
    ) -> None:
        self.development, self._by_step = development, by_step
        super().__init__(
            model, development.links.triangle, expected, variances, warnings, so_far=so_far
        )

    @property
    def link_ratios(self) -> pd.DataFrame:
        """Every link ratio, by origin and step. One that starts from zero is NaN."""
        return self._by_origin(Links.of(self.triangle).ratios)

    @property
    def selected(self) -> pd.DataFrame:
        """The mask of link ratios that the factors, variances and simulation use."""
        return self._by_origin(self.development.links.used)

    @property
    def factors(self) -> pd.Series:
        """The factor of each step, then any tail. NaN where there is none, and none is needed."""
        development = self.development
        lacking = development.links.undefined & (development.factors == 1)
        if development.typed is not None:
            lacking &= ~development.typed
        steps = development.steps.copy()
        steps[np.flatnonzero(lacking)] = np.nan
        return pd.Series(steps, self._steps(), name="factor")

    @property
    def pattern(self) -> pd.DataFrame:
        """By age, the factor ``to_ultimate`` and the share ``developed``."""
        steps = np.append(self.factors, [] if self.tail else [1.0])
        to_ultimate = pd.Series(
            steps[::-1].cumprod()[::-1], pd.Index(self.triangle.ages, name="age")
        )
        developed = 1 / to_ultimate.where(to_ultimate != 0)
        return pd.DataFrame({"to_ultimate": to_ultimate, "developed": developed})

    @property
    def tail(self) -> TailFit | None:
        """The tail's ``factor`` and, for a curve, its ``intercept``, ``slope`` and ``points``."""
        return self.development.tail

    @property
    def steps(self) -> pd.DataFrame:
        """By step: the ``factor``, the number of ``ratios`` used, and the model's own figures."""
        ratios = np.append(self.development.links.used.sum(axis=0), [0] if self.tail else [])
        return self.factors.to_frame().assign(ratios=ratios.astype(int), **self._by_step)

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the selected link ratios, the factors, the pattern and any tail curve.

        Returns
        -------
        dict of DataFrame
        """
        tables = {"Link ratios used": self.link_ratios.where(self.selected)}
        if (left_out := self.link_ratios.mask(self.selected)).notna().any(axis=None):
            tables["Link ratios left out"] = left_out.dropna(how="all").dropna(axis=1, how="all")
        tables |= {"Factors": self.steps, "Pattern": self.pattern}
        if self.tail and self.tail.points is not None:
            tables["Tail curve"] = self.tail.points
        return tables

    def _steps(self) -> pd.Index:
        labels = step_labels(self.triangle)
        if self.tail:
            labels.append("tail")
        return pd.Index(labels, name="step")

    def _by_origin(self, grid: Array) -> pd.DataFrame:
        origins = pd.Index(self.triangle.origins, name="origin")
        return pd.DataFrame(np.array(grid), origins, self._steps()[: grid.shape[1]])
