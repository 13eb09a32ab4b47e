"""The GLM's settings, and how they fall on a triangle."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.cut import BY_CELL, NAMES_AGES, NAMES_INCREMENTS
from ..core.exclusions import Exclusions, excluded, link_exclusions
from ..core.model import Model
from ..core.settings import exposure_of
from ..core.tail import FROM_LAST_AGE, TailSetting, as_tail
from ..errors import ReserveError, as_list, check_choice, check_count, check_number
from ..simulation.blas import one_blas_thread
from ..triangle.axes import MAX_PERIODS
from ..triangle.links import available
from ..triangle.triangle import Triangle, melt
from ..triangle.types import Array, Label
from . import cautions
from .crossed import Crossed
from .dispersion import Dispersion
from .estimate import Estimate
from .family import POWERS, Family
from .formula import DEFAULT_FORMULA, evaluate, is_cross_classified
from .power import HIGHEST, LOWEST, estimate_power
from .results import GLMFit
from .terms import is_penalised

if TYPE_CHECKING:
    from .regression import Regression, Specification

ESTIMATORS = ("predictive", "ml", "unbiased")


@dataclass(frozen=True, repr=False)
class GLM(Model[GLMFit]):
    """A generalised linear model of the increments.

    Parameters
    ----------
    formula : str
        A patsy formula in the columns of `Triangle.to_long`, which may have the penalised terms
        ``random(x)``, ``walk(x)`` and ``smooth(x)``, each with an optional ``sd=``. It is code: do
        not take it from a source that you do not trust.
    family : {"odp", "lognormal", "normal", "gamma", "tweedie"}
        The distribution of an increment.
    power : float or "estimate", optional
        The Tweedie variance power, from 1 to 3.
    estimator : {"predictive", "ml", "unbiased"}
        How the log-normal family turns fitted logarithms into means. The predictive mean includes
        the uncertainty in the coefficients, and is the highest.
    link : {"log", "identity"}
        The normal family can take the identity link, and then amounts of any sign.
    offset : bool
        Whether means are proportional to the triangle's exposure.
    weights : str or array, optional
        Divide each cell's variance: an expression in the formula's columns, or a grid shaped like
        the triangle. A future cell without a positive weight takes its origin's mean. They state
        which cells are noisier, and are not a way to prefer recent ones.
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
    textbook : bool
        Leave out the two rules that keep the error stable: the floor under the means of increments
        that nearly cancel, and the limit on how far a bootstrap refit may run.
    """

    formula: str = DEFAULT_FORMULA
    family: str = "odp"
    _: KW_ONLY
    power: float | str | None = None
    estimator: str = "predictive"
    link: str = "log"
    offset: bool = False
    weights: Any = field(default=None, metadata=BY_CELL)
    exclude: Exclusions = field(default=(), metadata=NAMES_INCREMENTS)
    dispersion_groups: Sequence[Label] = field(default=(), metadata=NAMES_AGES)
    inflation: float | Sequence[float] | None = None
    tail_periods: int = 0
    tail: TailSetting = field(default=None, metadata=FROM_LAST_AGE)
    residuals: str = "pearson"
    adjust: str = "hat"
    process: str = "family"
    textbook: bool = False

    def __post_init__(self) -> None:
        is_penalised(self.formula)  # which refuses any formula that is wrongly written
        check_choice("family", self.family, POWERS)
        check_choice("link", self.link, ("log", "identity"))
        check_choice("offset", self.offset, (False, True))
        check_choice("residuals", self.residuals, ("pearson", "deviance", "parametric"))
        check_choice("adjust", self.adjust, ("hat", "dof", "none"))
        check_choice("process", self.process, ("family", "gamma", "poisson", "none"))
        check_choice("textbook", self.textbook, (False, True))
        check_choice("estimator", self.estimator, ESTIMATORS)
        if self.estimator != "predictive" and self.family != "lognormal":
            raise ReserveError(
                "estimator belongs to the lognormal family. Choose that, or leave it out."
            )
        check_count("tail_periods", self.tail_periods, 0, MAX_PERIODS)
        if as_tail(self.tail) and self.tail_periods:
            raise ReserveError("tail and tail_periods are two ways to one tail. Give only one.")
        if self.family == "tweedie":
            if self.power != "estimate":
                name = "The tweedie family's power (--power), unless it is 'estimate',"
                check_number(name, self.power, LOWEST, HIGHEST)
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
        owners = {"power": "tweedie", "link": "normal", "estimator": "lognormal"}
        return {setting for setting, family in owners.items() if family != fixed["family"]}

    def mack_settings(self, triangle: Triangle) -> dict[str, Any]:
        """Return the settings that give Mack's model this one's selections, for one-year risk."""
        weightless = self.cell_weights(triangle) == 0
        return {"exclude": link_exclusions(triangle, self.exclude, weightless), "tail": self.tail}

    def _fit(self, triangle: Triangle) -> GLMFit:
        notes: list[str] = []
        power = POWERS[self.family] if self.power is None else self.power
        if isinstance(power, str):
            power, notes = estimate_power(
                lambda p: self._estimate(triangle, self._family(p)),
                lambda fit, p: Dispersion(fit, p, self.dispersion_groups, self.textbook),
            )
        family = self._family(power or 0.0)
        if is_penalised(self.formula):
            from .penalised_fit import PenalisedFit

            with one_blas_thread():  # again, as that import may have loaded SciPy's
                return PenalisedFit(self, self._estimate(triangle, family), family, notes)
        return GLMFit(self, self._estimate(triangle, family), family, notes)

    def _family(self, power: float) -> Family:
        logged = self.family == "lognormal"
        return Family(self.family, power, self.link == "log" and not logged, logged)

    def _estimate(self, triangle: Triangle, family: Family) -> Estimate:
        if family.power != 1 or self.tail_periods or not is_cross_classified(self.formula):
            return self.regression(triangle, family)
        self._offset(triangle)  # the origins' effects absorb it, but it must exist
        if self.weights is None and not as_list(self.exclude):
            return self._chain_ladder(triangle, family, None)
        left_out = (self.cell_weights(triangle) == 0) & np.isfinite(triangle.increments)
        try:
            return self.regression(triangle, family)
        except ReserveError as refusal:
            if left_out.any() and not left_out[:, 1:].any():
                raise  # no link ratio ends in these cells, so the chain ladder would use them
            try:
                estimate = self._chain_ladder(
                    triangle, family, available(triangle) & ~left_out[:, 1:]
                )
            except ReserveError:
                raise refusal from None
        estimate.warnings.append(
            "With these weights or exclusions the model's equations have no solution. The chain "
            "ladder is used instead, without the link ratios that end in the cells left out, and "
            "with equal weights for the others."
        )
        return estimate

    def _chain_ladder(self, triangle: Triangle, family: Family, linked: Array | None) -> Crossed:
        regression = partial(self.regression, triangle, family)
        estimate = Crossed(triangle, self._growth(triangle), regression, linked)
        if self.inflation is not None:
            estimate.warnings.append(cautions.INFLATION_TWICE)
        return estimate

    def regression(self, triangle: Triangle, family: Family) -> Regression:
        """Fit the formula on a design matrix, also where it has a closed form."""
        from .lognormal import LogNormal  # these bring in SciPy
        from .regression import Regression

        spec, notes = self.specification(triangle, family)
        kind = LogNormal if family.logged else Regression
        if is_penalised(self.formula):
            from .penalised import Penalised, PenalisedLogNormal

            kind = PenalisedLogNormal if family.logged else Penalised
        estimate = kind(triangle, spec)
        if self.inflation is not None and cautions.inflation_counts_twice(estimate):
            notes.append(cautions.INFLATION_TWICE)
        if self.weights is not None and not cautions.are_by_volume(self.weights, estimate):
            notes += cautions.recency_weights(estimate)
        estimate.warnings += notes
        return estimate

    def specification(self, triangle: Triangle, family: Family) -> tuple[Specification, list[str]]:
        """Return the settings as they fall on a triangle's cells, and what to say of that."""
        from .regression import Specification

        growth = self._growth(triangle)
        future = triangle.grid.widened(growth.shape[1]).future
        used, notes = increments_to_fit(triangle, self.exclude)
        weights = self._weights(triangle, used, growth.shape)
        used &= weights[:, : len(triangle.ages)] > 0
        # Only ratios of weights may matter, so a future cell without one takes its origin's mean.
        observed = np.where(used, weights[:, : used.shape[1]], 0.0)
        overall = observed.sum() / max(used.sum(), 1)
        counts = used.sum(axis=1)
        means = np.where(counts > 0, observed.sum(axis=1) / np.maximum(counts, 1), overall)
        if not (weights[future] > 0).all() and len(np.unique(observed[used])) > 1:
            notes.append("Future cells without a weight take the mean weight of their origin.")
        weights = np.where(weights > 0, weights, means[:, None])

        # The chain ladder projects an origin from its latest amount, whatever is excluded.
        known = np.isfinite(triangle.increments)
        level_only = (counts == 0) & known.any(axis=1) & future.any(axis=1)
        level_only &= is_cross_classified(self.formula) and (known & ~used)[:, 1:].any()
        if level_only.any():
            notes.append(
                f"Every increment of origin {triangle.grid.name_origins(level_only)} is left out. "
                "As in the chain ladder, they still set that origin's own level, and nothing else."
            )
        spec = Specification(
            self.formula,
            family,
            used | (known & level_only[:, None]),
            weights,
            self._offset(triangle) + np.zeros(growth.shape),
            growth,
            hold_calendar=self.inflation is not None,
            estimator=self.estimator,
            level_only=level_only,
        )
        return spec, notes

    def cell_weights(self, triangle: Triangle) -> Array:
        """Return the weight of each of the triangle's cells: 0 where it is unknown or left out."""
        known = np.isfinite(triangle.increments)
        left_out = excluded(triangle, self.exclude, known, "observed increment")
        weights = self._weights(triangle, known & ~left_out, triangle.shape)
        return np.where(np.isfinite(triangle.values) & ~left_out, np.nan_to_num(weights), 0.0)

    def _offset(self, triangle: Triangle) -> Array:
        if not self.offset:
            return np.zeros((len(triangle.origins), 1))
        offset: Array = np.log(exposure_of(triangle, "An offset", positive=True))[:, None]
        return offset

    def _weights(self, triangle: Triangle, used: Array, shape: tuple[int, ...]) -> Array:
        n, m = triangle.shape
        weights = np.ones(shape)
        if isinstance(self.weights, str):
            cells = melt(triangle, *np.nonzero(weights))
            weights = evaluate(self.weights, cells).reshape(shape)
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
