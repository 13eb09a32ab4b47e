"""A fitted GLM."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._engine import Sampler
from .._types import Array, Label
from ..distribution import Distribution
from ..errors import ReserveError
from ..fit import Fit, Model
from ..triangle import continued
from . import bootstrap
from .dispersion import Dispersion
from .estimate import Estimate
from .family import Family

_SATURATED = (
    "The model has as many parameters as informative cells, so there is no dispersion to estimate, "
    "and no prediction error or range. It takes a larger triangle or a formula with fewer terms."
)


class GLMFit(Fit):
    """A `Fit` with the coefficients, dispersion and bootstrap of a GLM."""

    def __init__(
        self,
        model: Model[Any],
        estimate: Estimate,
        family: Family,
        groups: Sequence[Label],
        warnings: list[str],
    ) -> None:
        self._estimate, self._family = estimate, family
        self._dispersion = Dispersion(estimate, family.power, groups)
        expected, variances = estimate.predict(self._dispersion.by_period)
        estimated = self._dispersion.is_estimated
        warnings = [*warnings, *estimate.warnings, *([] if estimated else [_SATURATED])]
        super().__init__(
            model, estimate.triangle, expected, variances if estimated else None, warnings
        )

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
        """Each coefficient's ``estimate`` and ``se``; the factors', where the log link was left."""
        table = self._estimate.coefficients(self._dispersion.by_period)
        return table if self._dispersion.is_estimated else table.assign(se=np.nan)

    @property
    def results(self) -> Any:
        """The results object of statsmodels, which assumes a constant dispersion.

        Its likelihood and deviance mean nothing where an increment is negative.
        """
        return self._estimate.results()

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
        return tables

    def bootstrap(
        self,
        sims: int = 10_000,
        seed: int | None = None,
        *,
        residuals: str = "pearson",
        adjust: str = "hat",
        process: str = "family",
        threads: int | None = None,
        progress: Callable[[int], None] | None = None,
    ) -> Distribution:
        """Simulate the reserve by resampling residuals and refitting.

        Parameters
        ----------
        sims, seed, threads, progress
            As for `Fit.simulate`.
        residuals : {"pearson", "deviance", "parametric"}
            What to resample. "parametric" draws the pseudo-data from the fitted family.
        adjust : {"hat", "dof", "none"}
            Scale residuals by their leverage, leaving out cells that are fitted exactly and
            centring the pool; or by the degrees of freedom, keeping all, as R ChainLadder does.
        process : {"family", "gamma", "poisson", "none"}
            The distribution of process error. The ODP family's own is the gamma.

        Returns
        -------
        Distribution
        """
        sampler = self._sampler(residuals=residuals, adjust=adjust, process=process)
        return self._run(sims, seed, sampler, threads=threads, progress=progress)[0]

    def _phi(self) -> Array:
        if not self._dispersion.is_estimated:
            raise ReserveError(_SATURATED)
        return self._dispersion.by_period

    def _sampler(self, **options: str) -> Sampler:
        self._phi()
        return bootstrap.sampler(self._estimate, self._family, self._dispersion, **options)

    def _residuals(self) -> tuple[Array, Array]:
        estimate, dispersion = self._estimate, self._dispersion
        variance = self._phi()[estimate.cells[1]] * dispersion.slack
        fitted, residual = np.full((2, *self.triangle.shape), np.nan)
        fitted[estimate.cells] = np.exp(estimate.fitted) if self._family.logged else estimate.fitted
        residual[estimate.cells] = dispersion.pearson / np.sqrt(
            np.where(variance > 0, variance, np.nan)
        )
        return fitted, residual
