"""Clark's (2003) growth curves: an ODP model whose development pattern has two parameters.

With x the months since the average claim occurred, the share of the ultimate developed is

    log-logistic  x^ω / (x^ω + θ^ω)        Weibull  1 − exp(−(x/θ)^ω)

The dispersion and the bootstrap are those of any GLM. `growth` has the estimation.
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..core.cut import NAMES_INCREMENTS
from ..core.exclusions import Exclusions, excluded, link_exclusions
from ..core.fit import Fit
from ..core.hooks import Residuals
from ..core.model import Model
from ..core.settings import exposure_of
from ..errors import ReserveError, check_choice, check_number, quiet
from ..simulation.engine import Sampler
from ..triangle.axes import MAX_PERIODS
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from . import bootstrap
from .dispersion import Dispersion
from .family import Family
from .growth import CURVES, Growth

_ODP = Family("odp", 1.0, log_link=True, logged=False)
_OPEN_PERIODS = 100  # of a curve without a limit; the last takes all that is left
_LONG_TAIL = 1.1  # a factor past the last age that should not go unremarked
_SATURATED = (
    "The model has as many parameters as increments, so there is no dispersion to estimate, and no "
    "prediction error or range. It takes a larger triangle."
)


class ClarkFit(Fit):
    """A growth curve, fitted.

    Attributes
    ----------
    omega, theta : float
        The curve's shape, and its scale in months.
    """

    model: Clark

    def __init__(self, model: Clark, growth: Growth) -> None:
        self._growth, triangle = growth, growth.triangle
        self.omega, self.theta = map(float, np.exp(growth.beta[:, 0]))
        self._dispersion = dispersion = Dispersion(growth, _ODP.power, ())
        self._developed = 1 - growth.to_come(growth.beta, growth.months[1:])[0][:, 0]
        expected, variances = growth.predict(dispersion.by_period)
        notes = [*growth.warnings, *dispersion.warnings]
        if not dispersion.is_estimated:
            notes.append(_SATURATED)
        tail = self._developed[-1] / self._developed[len(triangle.ages) - 1]
        if model.max_age is None and tail > _LONG_TAIL:
            notes.append(
                f"The curve adds {tail - 1:.0%} after the last age, where there are no data. Set "
                "max_age to where development really ends."
            )
        error = np.sqrt(variances.parameter[-1])
        if error > max(expected.sum(), np.abs(growth.observed).sum()):
            notes.append(
                "The data hardly fix the curve: the error of estimation is larger than the "
                "reserve, and than all amounts so far. Do not rely on this fit."
            )
        so_far = None
        if model.offset:
            reached = self._developed[triangle.grid.lengths[-1] - 1]
            so_far = growth.levels[0] * growth.exposure[-1] * reached
        known = variances if dispersion.is_estimated else None
        super().__init__(model, triangle, expected, known, notes, so_far=so_far)

    @property
    def dispersion(self) -> float:
        """The Pearson estimate of φ."""
        if not self._dispersion.is_estimated:
            raise ReserveError(_SATURATED)
        return float(self._dispersion.by_period[0])

    @property
    def coefficients(self) -> pd.DataFrame:
        """The ``estimate`` and ``std_error`` of ω, θ and the levels, which are without a limit."""
        phi = self.dispersion if self._dispersion.is_estimated else np.nan
        return self._growth.coefficients(np.array([phi]))

    @property
    def pattern(self) -> pd.DataFrame:
        """By age, the factor ``to_ultimate`` and the share ``developed``."""
        developed = self._developed[: len(self.triangle.ages)] / self._developed[-1]
        ages = pd.Index(self.triangle.ages, name="age")
        to_ultimate = 1 / np.where(developed > 0, developed, np.nan)
        return pd.DataFrame({"to_ultimate": to_ultimate, "developed": developed}, ages)

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        end = f"What is left {_OPEN_PERIODS} periods after the last age is taken as paid then."
        if self.model.max_age is not None:
            end = f"It is cut off at age {self.model.max_age:g}."
        curve = f"The curve has ω = {self.omega:.4f} and θ = {self.theta:.4g} months."
        return (f"{curve} {end}", *super().remarks)

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the coefficients, the dispersion and the pattern.

        Returns
        -------
        dict of DataFrame
        """
        tables = {"Coefficients": self.coefficients, "Pattern": self.pattern}
        if self._dispersion.is_estimated:
            columns = {"dispersion": self.dispersion, "df": self._dispersion.freedom}
            first = pd.Index(self.triangle.ages[:1], name="from_age")
            tables["Dispersion"] = pd.DataFrame(columns, first)
        return tables

    def sampler(self) -> Sampler:
        """Say how the fit simulates."""
        if not self._dispersion.is_estimated:
            raise ReserveError(_SATURATED)
        return bootstrap.sampler(self._growth, _ODP, self._dispersion, "pearson", "hat", "gamma")

    def residual_grid(self) -> Residuals:
        """Return the fitted increments and standardised residuals on the triangle's grid."""
        growth, variance = self._growth, self.dispersion * self._dispersion.slack
        fitted, values = np.full((2, *self.triangle.shape), np.nan)
        fitted[growth.cells] = growth.fitted
        spread = np.sqrt(np.where(variance > 0, variance, np.nan))
        values[growth.cells] = self._dispersion.pearson / spread
        skewness = 2 * np.sqrt(self.dispersion / np.where(fitted > 1e-200, fitted, np.nan))
        dof = float(self._dispersion.freedom.sum())
        return Residuals(fitted, values, dof, dof, True, skewness)


@dataclass(frozen=True, repr=False)
class Clark(Model[ClarkFit]):
    """Clark's growth curves, fitted by the over-dispersed Poisson likelihood.

    Parameters
    ----------
    curve : {"loglogistic", "weibull"}
        The growth curve. The log-logistic has much the longer tail.
    max_age : float, optional
        The age at which development ends, in the triangle's own labels. By default it never does.
    offset : bool
        Whether ultimates are one loss ratio times the exposure: Clark's Cape Cod method. By default
        each origin has an ultimate of its own.
    exclude : list
        As for `GLM`.
    """

    curve: str = "loglogistic"
    _: KW_ONLY
    max_age: float | None = None
    offset: bool = False
    exclude: Exclusions = field(default=(), metadata=NAMES_INCREMENTS)

    name = "clark"

    def __post_init__(self) -> None:
        check_choice("curve", self.curve, CURVES)
        check_choice("offset", self.offset, (False, True))
        if self.max_age is not None:
            check_number("max_age", self.max_age, 0)

    def mack_settings(self, triangle: Triangle) -> dict[str, Any]:
        """The settings that give Mack's model this one's selections, for one-year risk."""
        with quiet():
            tail = float(self.fit(triangle).pattern["to_ultimate"].iloc[-1])
        return {"exclude": link_exclusions(triangle, self.exclude), "tail": round(tail, 6)}

    def _fit(self, triangle: Triangle) -> ClarkFit:
        if len(triangle.ages) < 3:
            raise ReserveError("A growth curve needs at least three ages. Use the chain ladder.")
        known = np.isfinite(triangle.values)
        used = known & ~excluded(triangle, self.exclude, known, "observed increment")
        exposure = exposure_of(triangle, "An offset", positive=True) if self.offset else None
        return ClarkFit(self, Growth(triangle, self.curve, used, self._months(triangle), exposure))

    def _months(self, triangle: Triangle) -> Array:
        """The age in months at which each period ends, up to the limit."""
        grid, ages = triangle.grid, triangle.ages
        if self.max_age is None:
            return np.append(grid.widened(len(ages) + _OPEN_PERIODS - 1).age_months, np.inf)
        before, last = ages[-2:]
        if not (isinstance(before, int) and isinstance(last, int)):
            raise ReserveError("max_age needs ages that are numbers. Label them so.")
        periods = (self.max_age - last) / (last - before)
        if not 0 <= periods <= MAX_PERIODS:
            raise ReserveError(
                f"max_age is counted like the triangle's ages, which run from {ages[0]} to {last}. "
                f"Give one from {last} to {last + MAX_PERIODS * (last - before)}."
            )
        months = grid.widened(len(ages) + math.ceil(periods)).age_months
        limited: Array = np.minimum(months, grid.age_months[-1] + periods * grid.dev_months)
        return limited
