"""The surface that every fitted model shares.

A `Fit` is built from two things: the expected future increments and, where the model has them, the
variances of the reserves. A stochastic model also supplies a `Sampler`. All else is derived here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ._engine import Sampler, run
from ._format import as_text
from ._settings import check_type
from ._types import Array
from .discount import Calendar, DiscountSetting, as_discount
from .distribution import Distribution, with_total
from .errors import ReserveError, announce, quiet
from .triangle import Triangle

if TYPE_CHECKING:
    from .model import Model

INCURRED_NOTE = (
    "The triangle is incurred: the reserve is future development only (IBNR), and leaves out the "
    "case reserves."
)


@dataclass(frozen=True)
class Variances:
    """The two parts of the squared prediction error: an entry per origin, then the total's."""

    process: Array
    parameter: Array


class Residuals(NamedTuple):
    """Fitted increments and standardised residuals on a triangle's grid; NaN where none."""

    fitted: Array
    values: Array
    dof: Array | float  # of the variance that each residual is divided by
    total_dof: float  # of all the residuals together
    pooled: bool  # whether several development periods share that variance
    skewness: Array | float = 0.0  # that each residual has under the model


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

    def cash_flows(self, discount: DiscountSetting | None = None) -> pd.DataFrame:
        """Tabulate the expected payments by future period, counted from each origin's latest cell.

        Parameters
        ----------
        discount : float, list, mapping or Discount, optional
            A rate a year or a yield curve. Payments fall mid-period unless a `Discount` says not.

        Returns
        -------
        DataFrame
            A row per development period, then "Total": the date it is ``ending`` where known, and
            the ``payment``, which for an incurred triangle is ``incurred_development`` instead.
            With `discount`, also ``years``, ``discount_factor`` and ``present_value``.
        """
        calendar = self._calendar
        flows = calendar.by_period(self._expected)
        table = pd.DataFrame(index=with_total(calendar.periods, "period"))
        if endings := calendar.endings():
            table["ending"] = [*endings, ""]
        name = "incurred_development" if self.triangle.basis == "incurred" else "payment"
        table[name] = np.append(flows, self.reserve)
        if discount is not None:
            factors = calendar.factors(as_discount(discount))
            table["years"] = np.append(calendar.years(as_discount(discount).timing), np.nan)
            table["discount_factor"] = np.append(factors, np.nan)
            table["present_value"] = np.append(flows * factors, flows @ factors)
        return table

    def discounted(self, discount: DiscountSetting) -> pd.DataFrame:
        """Tabulate the discounted reserve.

        Parameters
        ----------
        discount : float, list, mapping or Discount
            As for `cash_flows`.

        Returns
        -------
        DataFrame
            A row per origin, then "Total": the ``reserve`` and its ``present_value``.
        """
        values = (self._expected * self._calendar.weights(as_discount(discount))).sum(axis=1)
        return self.summary()[["reserve"]].assign(present_value=np.append(values, values.sum()))

    def residuals(self) -> pd.DataFrame:
        """Tabulate the standardised residuals, which have variance 1 if the model is right.

        Returns
        -------
        DataFrame
            The columns of `Triangle.to_long` for each cell that has a residual, with its ``fitted``
            increment and its ``residual``.
        """
        fitted, residual, *_ = self._residuals()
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
        cash_flows: bool = False,
        discount: DiscountSetting | None = None,
        threads: int | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Distribution:
        """Simulate the reserve's predictive distribution by the model's default method.

        Parameters
        ----------
        sims : int
            The number of draws.
        seed : int, optional
            The same seed gives the same draws. By default one is chosen, and kept on the result.
        cash_flows : bool
            Whether to keep each draw's payments by period, as `Distribution.cash_flows`.
        discount : float, list, mapping or Discount, optional
            Also discount each draw, giving `Distribution.discounted`. Neither option changes the
            draws of the reserve.
        threads : int, optional
            By default the number of cores, up to 8. It does not change the draws.
        progress : callable, optional
            Called now and then with the number of draws done and the number in all.

        Returns
        -------
        Distribution
        """
        return self._simulate(
            self._sampler(), sims, seed, cash_flows, discount, threads=threads, progress=progress
        )

    def _simulate(
        self,
        sampler: Sampler,
        sims: int,
        seed: int | None,
        cash_flows: bool,
        discount: DiscountSetting | None,
        **options: Any,
    ) -> Distribution:
        calendar, n = self._calendar, len(self.triangle.origins)
        parts: list[Callable[[Array], Array]] = [calendar.by_period] * bool(cash_flows)
        if discount is not None:
            parts.append(partial(np.einsum, "ij,ijk->ik", calendar.weights(as_discount(discount))))
        if parts:
            options["measure"] = lambda cells: np.vstack([part(cells) for part in parts])
        drawn, measured = self._run(sims, seed, sampler, **options)
        # Wide enough of sampling error, and of what a sound bootstrap adds to the delta method.
        if (
            self.se
            and len(drawn.total) >= 1000
            and drawn.sd > 1.5 * self.se
            and not drawn._explodes
        ):
            drawn.warnings += announce(
                [
                    f"The simulated standard deviation is {drawn.sd / self.se:.3g} times the "
                    "analytic prediction error, which is therefore no guide to the range."
                ]
            )
        if cash_flows:
            drawn._cash_flows = pd.DataFrame(measured[: calendar.count].T, columns=calendar.periods)
        if discount is not None:
            method = f"{drawn.method}. {as_discount(discount)._describe()}"
            with quiet():
                drawn._discounted = Distribution(
                    measured[-n:], self.triangle.origins, seed=drawn.seed, method=method
                )
            drawn._discounted.warnings, drawn._discounted.counts = drawn.warnings, drawn.counts
        return drawn

    @property
    def _calendar(self) -> Calendar:
        return Calendar(self.triangle, self._expected.shape[1])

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
        check_type("error_study", distribution, Distribution, "Pass what simulate returns.")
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

    def _has_distribution(self) -> bool:
        try:
            return bool(self._sampler())
        except ReserveError:
            return False

    # A model overrides those of the following that it can.

    def _sampler(self) -> Sampler:
        raise ReserveError(
            f"The {self.model.name} model gives a point estimate and no distribution. To simulate, "
            "use a stochastic model, such as odp, mack or drift."
        )

    def _nested_test(self, other: Fit | None) -> Any:
        """Test the formula against another fit's or, without one, against a richer one."""
        raise ReserveError(f"The {self.model.name} model has no formula to compare.")

    def _one_year_basis(self) -> Any:
        """The fit itself, if one-year risk can be worked out from it."""
        return None

    def _residuals(self) -> Residuals:
        raise ReserveError(f"The {self.model.name} model has no residuals. Use odp or mack.")

    def _refit(self, triangle: Triangle) -> Fit:
        """Fit the same settings to this triangle with some diagonals cut off."""
        fit: Fit = self.model.fit(triangle)
        return fit

    def __repr__(self) -> str:
        return "\n".join(
            [repr(self.model), as_text(self.summary(), precise=True).to_string(), *self.remarks]
        )

    def _repr_html_(self) -> str:
        from html import escape

        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self.remarks)
        table = as_text(self.summary(), precise=True).to_html()
        return f"<p><code>{escape(repr(self.model))}</code></p>{table}{remarks}"


def _root(variance: Array) -> Array:
    root: Array = np.sqrt(np.maximum(variance, 0.0))  # rounding can leave a true zero just below
    return root
