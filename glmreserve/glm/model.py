"""The GLM's settings, and how they fall on a triangle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.cut import BY_CELL, NAMES_AGES, NAMES_INCREMENTS
from ..core.exclusions import Exclusions, excluded
from ..core.model import Model
from ..core.settings import exposure_of
from ..core.tail import TailSetting, as_tail
from ..errors import ReserveError, as_list, check_choice, check_count, check_number
from ..triangle.axes import MAX_PERIODS
from ..triangle.triangle import Triangle, melt
from ..triangle.types import Array, Label
from . import design
from .crossed import Crossed
from .estimate import Estimate
from .family import POWERS, Family
from .results import GLMFit

if TYPE_CHECKING:
    from .regression import Regression


@dataclass(frozen=True, repr=False)
class GLM(Model[GLMFit]):
    """A generalised linear model of the increments.

    Parameters
    ----------
    formula : str
        A patsy formula in the columns of `Triangle.to_long`. It is code: do not take it from a
        source that you do not trust.
    family : {"odp", "lognormal", "normal", "gamma", "tweedie"}
        The distribution of an increment.
    power : float, optional
        The Tweedie variance power, from 1 to 3.
    link : {"log", "identity"}
        The normal family can take the identity link, and then amounts of any sign.
    offset : bool
        Whether means are proportional to the triangle's exposure.
    weights : str or array, optional
        Divide each cell's variance: an expression in the formula's columns, or a grid shaped like
        the triangle. A future cell without a positive weight takes its origin's mean.
    exclude : list
        Increments to leave out: ``(origin, age)``, ``"2019:24"``, ``"origin=2019"`` or
        ``"calendar=2021"``.
    dispersion_groups : list
        The ages at which a new dispersion starts. By default it is constant.
    inflation : float or list of float, optional
        Future inflation a year; the last of a list carries on. Calendar terms then stay at their
        latest level.
    tail_periods : int
        Development periods to project past the last age, for a formula with a curve.
    tail : float, str or Tail, optional
        A tail as for `Mack`, in place of `tail_periods`.
    residuals : {"pearson", "deviance", "parametric"}
        What the bootstrap resamples. "parametric" draws the pseudo-data from the fitted family.
    adjust : {"hat", "dof", "none"}
        Scale residuals by their leverage, leaving out cells that are fitted exactly and centring
        the pool; or by the degrees of freedom, keeping all, as R ChainLadder does.
    process : {"family", "gamma", "poisson", "none"}
        The distribution of process error. The ODP family's own is the gamma.
    """

    formula: str = design.DEFAULT_FORMULA
    family: str = "odp"
    _: KW_ONLY
    power: float | None = None
    link: str = "log"
    offset: bool = False
    weights: Any = field(default=None, metadata=BY_CELL)
    exclude: Exclusions = field(default=(), metadata=NAMES_INCREMENTS)
    dispersion_groups: Sequence[Label] = field(default=(), metadata=NAMES_AGES)
    inflation: float | Sequence[float] | None = None
    tail_periods: int = 0
    tail: TailSetting = None
    residuals: str = "pearson"
    adjust: str = "hat"
    process: str = "family"

    def __post_init__(self) -> None:
        design.parse(self.formula)
        check_choice("family", self.family, POWERS)
        check_choice("link", self.link, ("log", "identity"))
        check_choice("offset", self.offset, (False, True))
        check_choice("residuals", self.residuals, ("pearson", "deviance", "parametric"))
        check_choice("adjust", self.adjust, ("hat", "dof", "none"))
        check_choice("process", self.process, ("family", "gamma", "poisson", "none"))
        check_count("tail_periods", self.tail_periods, 0, MAX_PERIODS)
        if as_tail(self.tail) and self.tail_periods:
            raise ReserveError("tail and tail_periods are two ways to one tail. Give only one.")
        if self.family == "tweedie":
            check_number("The tweedie family's power (--power)", self.power, 1, 3)
        elif self.power is not None:
            raise ReserveError("power belongs to the tweedie family. Choose that, or leave it out.")
        if self.link == "identity" and (self.family != "normal" or self.offset):
            raise ReserveError(
                "The identity link needs the normal family and no offset. For amounts in "
                "proportion to exposure, write a term such as exposure:C(dev)."
            )

    @property
    def name(self) -> str:
        """The model's name on the command line."""
        return self.family

    @classmethod
    def needed_settings(cls, **fixed: str) -> set[str]:
        """What the family cannot do without."""
        return {"power"} if fixed["family"] == "tweedie" else set()

    @classmethod
    def unused_settings(cls, **fixed: str) -> set[str]:
        """The settings that belong to other families."""
        return {"power", "link"} - {{"tweedie": "power", "normal": "link"}.get(fixed["family"], "")}

    def _fit(self, triangle: Triangle) -> GLMFit:
        power = POWERS[self.family] if self.power is None else self.power
        logged = self.family == "lognormal"
        family = Family(self.family, power or 0.0, self.link == "log" and not logged, logged)
        growth, notes = self._growth(triangle), []
        if self.inflation is not None and not design.uses(self.formula, "calendar"):
            notes.append(
                "The formula has no calendar term, so it already projects past inflation. The "
                "stated inflation comes on top of that."
            )
        offset = np.zeros(growth.shape)
        if self.offset:
            offset += np.log(exposure_of(triangle, "An offset", positive=True))[:, None]
        regression = partial(self._regression, triangle, family, offset, growth)
        is_plain = self.weights is None and not as_list(self.exclude) and not self.tail_periods
        estimate: Estimate
        if family.power == 1 and is_plain and design.is_cross_classified(self.formula):
            estimate = Crossed(triangle, growth, regression)
        else:
            estimate = regression()
        return GLMFit(self, estimate, family, notes)

    def _regression(
        self, triangle: Triangle, family: Family, offset: Array, growth: Array
    ) -> Regression:
        from .regression import Regression, Specification  # brings in SciPy

        used, notes = increments_to_fit(triangle, self.exclude)
        weights = self._weights(triangle, used, growth.shape)
        used &= weights[:, : len(triangle.ages)] > 0
        family.check(triangle, used)
        held = self.inflation is not None
        # Only ratios of weights may matter, so a future cell without one takes its origin's mean.
        observed = np.where(used, weights[:, : used.shape[1]], 0.0)
        overall = observed.sum() / max(used.sum(), 1)
        means = np.where(used.any(axis=1), observed.sum(axis=1) / used.sum(axis=1), overall)
        if (
            not (weights > 0)[triangle.grid.widened(weights.shape[1]).future].all()
            and len(np.unique(observed[used])) > 1
        ):
            notes.append("Future cells without a weight take the mean weight of their origin.")
        weights = np.where(weights > 0, weights, means[:, None])
        estimate = Regression(
            triangle, Specification(self.formula, family, used, weights, offset, growth, held)
        )
        estimate.warnings += notes
        return estimate

    def _weights(self, triangle: Triangle, used: Array, shape: tuple[int, ...]) -> Array:
        n, m = triangle.shape
        weights = np.ones(shape)
        if isinstance(self.weights, str):
            cells = melt(triangle, *np.nonzero(weights))
            weights = design.evaluate(self.weights, cells).reshape(shape)
        elif self.weights is not None:
            try:
                given = np.array(self.weights, dtype=float, ndmin=2)
            except (TypeError, ValueError):
                given = np.empty((0, 0))
            if given.shape != (n, m):
                raise ReserveError(f"weights must be an expression, or a grid of {n} by {m}.")
            weights[:, :m], weights[:, m:] = given, np.nan
        if (bad := used & ~((weights >= 0) & np.isfinite(weights))[:, :m]).any():
            raise ReserveError(
                f"The weight at {triangle.grid.name_cells(bad)} is negative or missing. Give a "
                "positive weight, or 0 to leave the cell out."
            )
        return weights

    def _growth(self, triangle: Triangle) -> Array:
        """Each cell's price level, relative to the latest diagonal's."""
        elapsed = triangle.grid.widened(len(triangle.ages) + int(self.tail_periods)).elapsed
        if self.inflation is None:
            return np.ones(elapsed.shape)
        given = np.atleast_1d(np.array(self.inflation, dtype=object)).tolist() or [None]
        rates = np.array([check_number("inflation (0.03 for 3%)", r, -0.9, 1.9) for r in given])
        ahead = np.maximum(elapsed, 0)
        year = np.minimum(np.arange(ahead.max()) * triangle.dev_months // 12, len(rates) - 1)
        level = np.append(1.0, np.cumprod((1 + rates[year]) ** (triangle.dev_months / 12)))
        growth: Array = level[ahead]
        return growth


def increments_to_fit(triangle: Triangle, exclude: Exclusions) -> tuple[Array, list[str]]:
    """Return the mask of increments that a regression can use, and what to say of the others."""
    known, notes = np.isfinite(triangle.increments), []
    if (spanning := np.isfinite(triangle.values) & ~known).any():
        notes.append(
            f"The amounts at {triangle.grid.name_cells(spanning)} follow unknown cells and span "
            "several periods, so this model leaves them out. The default odp model uses them."
        )
    used = known & ~excluded(triangle, exclude, known, "observed increment")
    if not used.any():
        raise ReserveError("No increment is left to fit. Exclude fewer cells, or use odp.")
    return used, notes
