"""A fitted GLM."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.discount import DiscountSetting
from ..core.fit import Fit
from ..core.hooks import Residuals
from ..errors import ReserveError, as_list, quiet
from ..simulation.distribution import Distribution
from ..simulation.engine import Sampler
from ..triangle.periods import continued
from ..triangle.types import Array
from . import bootstrap, cautions, pseudo
from .crossed import Crossed
from .dispersion import Dispersion
from .estimate import Estimate
from .family import Family
from .formula import is_cross_classified
from .goodness import Goodness
from .nested import FTest, f_test

if TYPE_CHECKING:
    from .model import GLM

_SATURATED = (
    "The model has as many parameters as informative cells, so there is no dispersion to estimate, "
    "and no prediction error or range. It takes a larger triangle or a formula with fewer terms."
)
_LARGEST_CHANGE = 20  # on the log scale: beyond it a percentage says nothing


class GLMFit(Fit):
    """A `Fit` with the coefficients, dispersion and bootstrap of a GLM."""

    model: GLM

    def __init__(
        self,
        model: GLM,
        estimate: Estimate,
        family: Family,
        warnings: list[str],
    ) -> None:
        self.estimate, self.family = estimate, family
        self._dispersion = Dispersion(
            estimate, family.power, model.dispersion_groups, model.textbook
        )
        expected, variances = estimate.predict(self._dispersion.by_period)
        if model.tail_periods and abs(expected[-1, -1]) >= 0.99 * abs(expected[-1, -2]) > 0:
            warnings.append(
                "The increments do not decay in the tail, so its size depends on tail_periods "
                "alone. Use a formula whose curve falls with age."
            )
        estimated = self._dispersion.is_estimated
        warnings = [*warnings, *estimate.warnings, *self._dispersion.warnings]
        warnings += estimate.doubts(self._dispersion.by_period, expected)
        if not is_cross_classified(model.formula):
            warnings += cautions.runaway(estimate.triangle, expected)
        if not estimated:
            warnings.append(_SATURATED)
        super().__init__(
            model,
            estimate.triangle,
            expected,
            variances if estimated else None,
            warnings,
            tail=model.tail,
            so_far=self._so_far(),
        )

    def _so_far(self) -> float | None:
        """What a part-run newest origin is expected to have reached, if not its own amount."""
        estimate, triangle = self.estimate, self.estimate.triangle
        is_whole = triangle.grid.run_share == 1
        if is_whole or isinstance(estimate, Crossed) or estimate.newest_has_own_effect:
            return None
        fitted = _fitted_amounts(estimate, self.family, self._dispersion)
        gap = fitted - triangle.increments[estimate.cells]
        is_newest = estimate.cells[0] == len(triangle.origins) - 1
        return float(triangle.latest[-1] + gap[is_newest].sum())

    @property
    def dispersion(self) -> float | pd.Series:
        """The Pearson estimate of φ (σ² for the log-normal): a Series by age if it has groups."""
        phi = self._phi()
        if not self._dispersion.group.any():
            return float(phi[0])
        ages = continued(self.triangle.ages, len(phi) - len(self.triangle.ages))
        return pd.Series(phi, pd.Index(ages, name="age"), name="dispersion")

    @property
    def df_residual(self) -> int:
        """The number of informative cells less the number of parameters."""
        return round(float(self._dispersion.freedom.sum()))

    @property
    def coefficients(self) -> pd.DataFrame:
        """Each ``estimate`` and ``std_error``, and the ``percent`` by which a unit moves the mean.

        The default model gives its factors in their place, where it has the signed solution.
        """
        table = self.estimate.coefficients(self._dispersion.by_period)
        if not self._dispersion.is_estimated:
            table = table.assign(std_error=np.nan)
        if self.model.link == "identity" or table.index.str.startswith("factor[").any():
            return table
        # Without an intercept, the first factor's levels are amounts, and not changes.
        is_change = (table.index != "Intercept") & (table["estimate"] < _LARGEST_CHANGE)
        if "Intercept" not in table.index:
            is_change &= ~table.index.str.fullmatch(r"[^:]*\[(?!T\.)[^:]*\]")
        return table.assign(percent=100 * np.expm1(table["estimate"].where(is_change)))

    @property
    def power(self) -> float:
        """The variance power, as given or estimated: 1 for ODP, and 2 for the gamma family."""
        return self.family.power

    @property
    def results(self) -> Any:
        """The results object of statsmodels, which assumes a constant dispersion.

        A quasi-likelihood has no likelihood, AIC or BIC, so those are NaN. `compare` has a valid
        criterion.
        """
        return self.estimate.regression().results

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the coefficients and the dispersion.

        Returns
        -------
        dict of DataFrame
        """
        tables = {"Coefficients": self.coefficients}
        if self._dispersion.is_estimated:
            starts = np.unique(self._dispersion.group, return_index=True)[1]
            tables["Dispersion"] = pd.DataFrame(
                {"dispersion": self._phi()[starts], "df": self._dispersion.freedom},
                pd.Index([self.triangle.ages[j] for j in starts], name="from_age"),
            )
            if self.model.power == "estimate":
                tables["Dispersion"]["power"] = self.power
        return tables

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        if self.model.power != "estimate":
            return super().remarks
        power = f"The variance power is estimated at {self.power:g}. The error takes it as known."
        return (*super().remarks, power)

    def bootstrap(
        self,
        sims: int = 10_000,
        seed: int | None = None,
        *,
        residuals: str | None = None,
        adjust: str | None = None,
        process: str | None = None,
        textbook: bool | None = None,
        cash_flows: bool = False,
        discount: DiscountSetting | None = None,
        threads: int | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Distribution:
        """Simulate as `simulate` does, with other options for the bootstrap.

        Parameters
        ----------
        sims, seed, cash_flows, discount, threads, progress
            As for `Fit.simulate`.
        residuals, adjust, process : str, optional
            As for `GLM`, whose own are the defaults.
        textbook : bool, optional
            Likewise.

        Returns
        -------
        Distribution
        """
        given = {"residuals": residuals, "adjust": adjust, "process": process, "textbook": textbook}
        sampler = self.sampler(**{name: x for name, x in given.items() if x is not None})
        return self._simulate(
            sampler, sims, seed, cash_flows, discount, threads=threads, progress=progress
        )

    def f_test(self, other: Fit) -> FTest:
        """Test this formula against another, one of which contains the other.

        Parameters
        ----------
        other : GLMFit
            A fit of the same family to the same cells.

        Returns
        -------
        FTest
            ``statistic``, ``extra_parameters``, ``df_residual``, ``p_value``, the ``smaller``
            and ``larger`` formulas, and whether this one ``is_larger``.
        """
        if not isinstance(other, GLMFit) or other.family != self.family:
            raise ReserveError("Nested formulas must be fitted by GLMs of the same family.")
        groups = as_list(self.model.dispersion_groups) or other.model.dispersion_groups
        fits = ((fit.model.formula, fit.estimate) for fit in (self, other))
        return f_test(self.family, groups, *fits)

    def nested_test(self, other: Fit | None) -> FTest:
        """Test the formula against another fit's or, without one, against a richer one."""

        def against(term: str) -> FTest:
            with quiet():
                richer = replace(self.model, formula=f"{self.model.formula} + {term}")
                if self.model.power == "estimate":
                    richer = replace(richer, power=self.power)
                return self.f_test(richer.fit(self.triangle))

        if other is not None:
            return self.f_test(other)
        try:
            return against("calendar")
        except ReserveError:  # the formula has a steady trend already, openly or not
            return against("I(calendar**2)")

    def _phi(self) -> Array:
        if not self._dispersion.is_estimated:
            raise ReserveError(_SATURATED)
        return self._dispersion.by_period

    def sampler(self, **options: Any) -> Sampler:
        """Say how the fit simulates."""
        self._phi()
        model = replace(self.model, **options) if options else self.model
        sampler = bootstrap.sampler(
            self.estimate,
            self.family,
            self._dispersion,
            model.residuals,
            model.adjust,
            model.process,
            model.textbook,
        )
        signs = self.estimate.signs
        return sampler if signs is None else signs.applied(sampler, model.process != "none")

    def draw_squares(self, rng: np.random.Generator, size: int) -> Array:
        """Draw past and future cumulative amounts, with the fit as the truth."""
        return pseudo.squares(self.estimate, self.family, self._phi(), rng, size)

    def fitted_increments(self) -> Array:
        """Return the expected increments of the observed cells; NaN where the model has none."""
        estimate, fitted = self.estimate, np.full(self.triangle.shape, np.nan)
        fitted[estimate.cells] = _fitted_amounts(estimate, self.family, self._dispersion)
        return fitted

    def effects(self) -> dict[str, pd.DataFrame]:
        """Tabulate the formula's effects. Terms in the same variables make one effect.

        Returns
        -------
        dict of DataFrame
            Keyed by the terms, with a row for each value of their variable: the ``effect`` on the
            linear predictor, measured from its average over the observed cells; its ``std_error``;
            the ``sign`` of the means; and whether only ``future`` cells have that value.
        """
        estimate = self.estimate
        if isinstance(estimate, Crossed):
            with np.errstate(all="ignore"):
                estimate = self.model.regression(self.triangle, self.family)
        tables = estimate.effects(self._dispersion.by_period)
        for table in tables.values():
            table.attrs["is_additive"] = self.model.link == "identity"
            if not self._dispersion.is_estimated:
                table["std_error"] = np.nan
        return tables

    def goodness(self) -> Goodness:
        """Return what `compare` needs to score the fit."""
        weights = self.model.cell_weights(self.triangle)
        return Goodness(self.estimate, self.family, weights, self._dispersion)

    def residual_grid(self) -> Residuals:
        """Return the fitted increments and standardised residuals on the triangle's grid."""
        estimate, dispersion, m = self.estimate, self._dispersion, len(self.triangle.ages)
        phi, cells = self._phi()[estimate.cells[1]], estimate.cells
        variance = np.where(phi * dispersion.slack > 0, phi * dispersion.slack, np.nan)
        fitted, values, skewness = np.full((3, *self.triangle.shape), np.nan)
        fitted[cells] = np.exp(estimate.fitted) if self.family.logged else estimate.fitted
        values[cells] = dispersion.pearson / np.sqrt(variance)
        cv = np.sqrt(phi) * dispersion.spread / np.where(fitted[cells] == 0, np.nan, fitted[cells])
        skewness[cells] = 2 * cv * (self.family.power > 0)  # as of a gamma
        dof = dispersion.freedom[dispersion.group[:m]]
        return Residuals(fitted, values, dof, dispersion.freedom.sum(), True, skewness)


def _fitted_amounts(estimate: Estimate, family: Family, dispersion: Dispersion) -> Array:
    """Each observation's expected increment."""
    if not family.logged:
        return estimate.fitted
    # A fitted logarithm already holds a share h of its cell's variance.
    ages, signs = estimate.cells[1], estimate.signs
    noise = dispersion.by_period[ages] / estimate.weights * (1 - estimate.leverage)
    amounts: Array = np.exp(estimate.fitted + noise / 2)
    return amounts if signs is None else amounts * signs.mean[ages] / signs.nonzero[ages]
