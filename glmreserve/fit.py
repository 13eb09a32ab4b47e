"""The surface that every model and every fitted model shares.

A model is a frozen dataclass of settings. Fitting it gives a `Fit`, which is built from two things:
the expected future increments and, where the model has them, the variances of the reserves.
A stochastic model also supplies a `Sampler`. All else is derived here, once.
"""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from ._engine import Sampler, run
from ._types import Array
from .distribution import Distribution, with_total
from .errors import ReserveError, announce
from .triangle import Triangle, decimals

INCURRED_NOTE = (
    "The triangle is incurred: the reserve is future development only (IBNR), and leaves out the "
    "case reserves."
)


FitType = TypeVar("FitType", bound="Fit", covariant=True)


class Model(ABC, Generic[FitType]):
    """A reserving method with its settings. It holds no data."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The model's name on the command line."""

    def fit(self, triangle: Triangle) -> FitType:
        """Fit the model.

        Parameters
        ----------
        triangle : Triangle
            The data, which are left unchanged.

        Returns
        -------
        Fit
        """
        if not isinstance(triangle, Triangle):
            raise ReserveError(
                f"fit needs a Triangle, not a {type(triangle).__name__}. Make one with "
                "read_triangle, Triangle.from_wide or Triangle.from_long."
            )
        with np.errstate(all="ignore"):  # Fit refuses a result that is not finite
            return self._fit(triangle)

    @abstractmethod
    def _fit(self, triangle: Triangle) -> FitType: ...

    def _fit_with(self, triangle: Triangle, incurred: Triangle | None) -> Fit:
        """Fit, where the incurred triangle may be at hand too."""
        return self.fit(triangle)

    @classmethod
    def _needed(cls, **fixed: str) -> set[str]:
        """What the model cannot do without, besides settings that have no default."""
        return set()

    @classmethod
    def _unused(cls, **fixed: str) -> set[str]:
        """The settings that mean nothing once the model's name has `fixed` others."""
        return set()

    def _label(self) -> str:
        """The name, with the settings that it does not imply."""
        changed = re.sub(rf"\w+='{self.name}'(, )?", "", repr(self).partition("(")[2][:-1])
        return f"{self.name}({changed.rstrip(', ')})" if changed else self.name

    def __repr__(self) -> str:
        return settings_repr(self)


@dataclass(frozen=True)
class Variances:
    """The two parts of the squared prediction error: an entry per origin, then the total's."""

    process: Array
    parameter: Array


class Fit:
    """A model fitted to a triangle.

    Attributes
    ----------
    model : Model
        The settings.
    triangle : Triangle
        The data.
    warnings : tuple of str
        What should be known about the data and the result.
    """

    def __init__(
        self,
        model: Model[Any],
        triangle: Triangle,
        expected: Array,
        variances: Variances | None = None,
        warnings: Iterable[str] = (),
    ) -> None:
        self.model, self.triangle = model, triangle
        # A row per origin; columns past the last age are the periods of the tail.
        self._expected: Array = np.where(triangle._future(expected.shape[1]), expected, 0.0)
        self._variances = variances
        broken: Array = ~np.isfinite(self._expected.sum(axis=1))
        if variances is not None:
            squared = variances.process + variances.parameter
            broken |= ~np.isfinite(squared[:-1])
            broken |= ~np.isfinite(squared[-1]) & ~broken.any()
        if broken.any():
            raise ReserveError(
                f"The {model.name} model gives no finite reserve or error for origin "
                f"{triangle._name_origins(broken)}. Try a simpler model, such as the chain ladder."
            )
        self.warnings = (*triangle.warnings, *announce(warnings))

    @property
    def reserve(self) -> float:
        """The total reserve."""
        return float(self._expected.sum())

    @property
    def se(self) -> float | None:
        """The total reserve's prediction error, or None where the model has none."""
        if self._variances is None:
            return None
        return float(_root(self._variances.process + self._variances.parameter)[-1])

    def summary(self) -> pd.DataFrame:
        """Tabulate the reserve.

        Returns
        -------
        DataFrame
            A row per origin, then "Total": ``latest``, ``ultimate``, ``reserve``, ``se`` and
            ``cv``. ``se`` is NaN where the model has none, and ``cv`` also where the reserve is 0.
        """
        latest = np.append(self.triangle.latest, self.triangle.latest.sum())
        reserve = np.append(self._expected.sum(axis=1), self.reserve)
        se = np.nan if self._variances is None else self.prediction_error()["se"].to_numpy()
        columns = {"latest": latest, "ultimate": latest + reserve, "reserve": reserve, "se": se}
        columns["cv"] = se / np.where(reserve == 0, np.nan, np.abs(reserve))
        return pd.DataFrame(columns, index=with_total(self.triangle.origins))

    def prediction_error(self) -> pd.DataFrame:
        """Split the prediction error into its process and parameter parts.

        Returns
        -------
        DataFrame
            A row per origin, then "Total": ``se``, ``process_se`` and ``parameter_se``.
        """
        if self._variances is None:
            raise ReserveError(
                f"This {self.model.name} fit has no prediction error. Use a stochastic model, "
                "such as odp or mack, on a triangle large enough to estimate a variance."
            )
        process, parameter = self._variances.process, self._variances.parameter
        parts = {"se": process + parameter, "process_se": process, "parameter_se": parameter}
        columns = {name: _root(part) for name, part in parts.items()}
        return pd.DataFrame(columns, index=with_total(self.triangle.origins))

    def completed(self) -> pd.DataFrame:
        """Complete the square.

        Returns
        -------
        DataFrame
            Cumulative amounts, observed and then expected, and a column "tail" with the ultimate if
            the model has a tail. Unknown past cells stay NaN.
        """
        triangle, m = self.triangle, len(self.triangle.ages)
        path = triangle.latest[:, None] + self._expected.cumsum(axis=1)
        square = triangle._frame(np.where(triangle._future(), path[:, :m], triangle.values))
        return square.assign(tail=path[:, -1]) if path.shape[1] > m else square

    def residuals(self) -> pd.DataFrame:
        """Tabulate the standardised residuals, which have variance 1 if the model is right.

        Returns
        -------
        DataFrame
            The columns of `Triangle.to_long` for each cell that has a residual, with its ``fitted``
            increment and its ``residual``.
        """
        fitted, residual = self._residuals()
        cells = np.nonzero(np.isfinite(residual))
        return self.triangle._melt(*cells).assign(fitted=fitted[cells], residual=residual[cells])

    def details(self) -> dict[str, pd.DataFrame]:
        """Return the model's own tables, such as its coefficients or factors.

        Returns
        -------
        dict of DataFrame
            Keyed by title.
        """
        return {}

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that belong with the result, and are not warnings."""
        return (INCURRED_NOTE,) if self.triangle.basis == "incurred" else ()

    def simulate(
        self,
        sims: int = 10_000,
        seed: int | None = None,
        *,
        threads: int | None = None,
        progress: Callable[[int], None] | None = None,
    ) -> Distribution:
        """Simulate the reserve's predictive distribution by the model's default method.

        Parameters
        ----------
        sims : int
            The number of draws.
        seed : int, optional
            The same seed gives the same draws. By default one is chosen, and kept on the result.
        threads : int, optional
            By default the number of cores, up to 8. It does not change the draws.
        progress : callable, optional
            Called with the number of draws in each finished block.

        Returns
        -------
        Distribution
        """
        return self._run(sims, seed, threads=threads, progress=progress)[0]

    def error_study(self, distribution: Distribution) -> pd.DataFrame:
        """Set the analytic prediction error beside a simulated one.

        Parameters
        ----------
        distribution : Distribution
            Draws from this fit.

        Returns
        -------
        DataFrame
            A row per origin, then "Total": the ``reserve``, the simulated ``mean`` and the ``gap``
            from the first to the second; the columns of `prediction_error`; the simulated ``sd``
            with ``process_sd`` and ``parameter_sd``, which are NaN where the sampler does not
            separate them; and percentiles.
        """
        if tuple(distribution._origins) != self.triangle.origins:
            raise ReserveError("These draws are for another triangle. Pass this fit's own.")
        drawn = distribution.summary()
        study = self.summary()[["reserve"]].assign(mean=drawn.pop("mean"))
        study["gap"] = study["mean"] - study["reserve"]
        sd, parameter = drawn.pop("sd"), distribution._parameter_variance
        split = {"process_sd": _root(sd**2 - parameter), "parameter_sd": np.sqrt(parameter)}
        return study.join(self.prediction_error()).assign(sd=sd, **split).join(drawn)

    def _run(
        self, sims: int, seed: int | None, sampler: Sampler | None = None, **options: Any
    ) -> tuple[Distribution, Array]:
        """Simulate with the options of `_engine.run`; ``measure=`` gives access to the cells."""
        width = self._expected.shape[1]
        return run(sampler or self._sampler(), self.triangle, width, sims, seed, **options)

    # A model overrides those of the next three that it can.

    def _sampler(self) -> Sampler:
        raise ReserveError(
            f"The {self.model.name} model gives a point estimate and no distribution. To simulate, "
            "use a stochastic model, such as odp, mack or drift."
        )

    def _residuals(self) -> tuple[Array, Array]:
        """Fitted increments and standardised residuals on the triangle's grid; NaN where none."""
        raise ReserveError(f"The {self.model.name} model has no residuals. Use odp or mack.")

    def _refit(self, triangle: Triangle) -> Fit:
        """Fit the same settings to this triangle with some diagonals cut off."""
        fit: Fit = self.model.fit(triangle)
        return fit

    def _shown(self) -> pd.DataFrame:
        table = self.summary()
        digits = dict.fromkeys(table.columns, decimals(table["reserve"].to_numpy())) | {"cv": 3}
        text = table.apply(lambda column: column.map(f"{{:,.{digits[column.name]}f}}".format))
        return text.mask(table.isna(), "")

    def __repr__(self) -> str:
        return "\n".join([repr(self.model), self._shown().to_string(), *self.remarks])

    def _repr_html_(self) -> str:
        from html import escape

        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self.remarks)
        return f"<p><code>{escape(repr(self.model))}</code></p>{self._shown().to_html()}{remarks}"


def settings_repr(settings: Any) -> str:
    """Write a dataclass as the call that makes it, leaving out what is at its default."""
    changed = [
        f"{field.name}={getattr(settings, field.name)!r}"
        for field in sorted(fields(settings), key=lambda field: field.kw_only is True)
        if repr(getattr(settings, field.name)) != repr(field.default)
    ]
    return f"{type(settings).__name__}({', '.join(changed)})"


def _root(variance: Array) -> Array:
    root: Array = np.sqrt(np.maximum(variance, 0.0))  # rounding can leave a true zero just below
    return root
