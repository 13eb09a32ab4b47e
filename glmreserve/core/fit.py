"""The surface that every fitted model shares.

A `Fit` is built from two things: the expected future increments and, where the model has them, the
variances of the reserves. A stochastic model also says how to draw the future. All else is derived
here.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import ReserveError, announce, check_type
from ..simulation.distribution import Distribution, Extras, with_total
from ..simulation.engine import Draws, Run, Sampler, run
from ..triangle.book import Book
from ..triangle.format import as_text
from ..triangle.triangle import Triangle, melt
from ..triangle.types import Array
from .discount import Calendar, DiscountSetting, as_discount
from .earned import EarnedPart, unearned_warning
from .hooks import Hooks
from .tail import TailSetting
from .tail_step import TailStep
from .variances import Variances

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from .model import Model

INCURRED_NOTE = (
    "The triangle is incurred: the reserve is future development only (IBNR), and leaves out the "
    "case reserves."
)
_BASIS_NOTES = {
    "incurred": INCURRED_NOTE,
    "count": "The triangle counts claims: the reserve is the number still to come, and no amount.",
    "case": "The triangle holds case reserves: the reserve is their change, and not what is "
    "unpaid.",
}
_FLOW_NAMES = {"incurred": "incurred_development", "count": "claims", "case": "case_development"}


class Fit(Hooks):
    """A model fitted to a triangle.

    Parameters
    ----------
    model : Model
        The settings.
    triangle : Triangle
        The data.
    expected : ndarray
        The expected increments, a row per origin; only the future ones count. Columns past the
        last age are the periods of a tail.
    variances : Variances, optional
        The analytic prediction error, where there is one.
    warnings : iterable of str
        What should be known about the result. The triangle's own are added.
    tail : float, str or Tail, optional
        A tail to add after the last age, to the reserve, its error and its draws.
    so_far : float, optional
        What the model expects the newest origin to have reached, if not its latest amount. Only a
        part year needs it.

    Attributes
    ----------
    book : Book or None
        The book that the model was given, if it was given one.
    """

    book: Book | None = None
    development: Any = None  # the selected factors, for a fit that has them
    is_derived = False  # true for a fit made from others, which have allowed for a part year
    is_all_unpaid = False  # true where the reserve also covers what is open at the last age
    is_typed: Any = False  # by origin: true where the ultimate was typed in, and not projected

    def __init__(
        self,
        model: Model[Any],
        triangle: Triangle,
        expected: Array,
        variances: Variances | None = None,
        warnings: Iterable[str] = (),
        *,
        tail: TailSetting = None,
        so_far: float | None = None,
    ) -> None:
        self.model, self.triangle = model, triangle
        self.expected: Array = np.where(
            triangle.grid.widened(expected.shape[1]).future, expected, 0.0
        )
        self.variances = variances
        broken: Array = ~np.isfinite(self.expected.sum(axis=1))
        if variances is not None:
            squared = variances.process + variances.parameter
            broken |= ~np.isfinite(squared[:-1])
            broken |= ~np.isfinite(squared[-1]) & ~broken.any()
        if broken.any():
            raise ReserveError(
                f"The {model.name} model gives no finite reserve or error for origin "
                f"{triangle.grid.name_origins(broken)}. Try a simpler model, such as the chain "
                "ladder."
            )
        self._own_shape = self.expected.shape
        self._further: list[TailStep | EarnedPart] = []
        notes = list(warnings)
        if tail is not None:
            exclude = model.mack_settings(triangle).get("exclude", ())
            step = TailStep.of(tail, triangle, self.expected, exclude)
            self._apply(step)
            notes += step.warnings
        is_projected = self.expected.shape[1] > triangle.grid.lengths[-1]
        if triangle.grid.run_share < 1 and is_projected and not self.is_derived:
            so_far = float(triangle.latest[-1] if so_far is None else so_far)
            if triangle.is_earned:
                self._apply(EarnedPart.of(triangle, self.expected[-1], so_far))
            else:
                notes.append(unearned_warning(triangle, self.expected[-1].sum(), so_far))
        self.warnings = (*triangle.warnings, *announce(notes))

    def _apply(self, step: TailStep | EarnedPart) -> None:
        """Take the model's own projection further. `run_sampler` does the same to its draws."""
        self._further.append(step)
        self.expected = step.cells(self.expected)
        if self.variances is not None:
            self.variances = step.variances(self.variances)

    @property
    def reserve(self) -> float:
        """The total reserve."""
        return float(self.expected.sum())

    @property
    def se(self) -> float | None:
        """The total reserve's prediction error, or None where the model has none."""
        if self.variances is None:
            return None
        return float(_root(self.variances.process + self.variances.parameter)[-1])

    def summary(self) -> pd.DataFrame:
        """Tabulate the reserve.

        Returns
        -------
        DataFrame
            A row per origin, then "Total": ``latest``, ``ultimate``, ``reserve``, ``se`` and
            ``cv``. ``se`` is NaN where the model has none, and ``cv`` also where the reserve is 0.
        """
        latest = np.append(self.triangle.latest, self.triangle.latest.sum())
        reserve = np.append(self.expected.sum(axis=1), self.reserve)
        se = self._errors()["se"].to_numpy()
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
        if self.variances is None:
            raise ReserveError(
                f"This {self.model.name} fit has no prediction error. Use a stochastic model, "
                "such as odp or mack, on a triangle large enough to estimate a variance."
            )
        return self._errors()

    def _errors(self) -> pd.DataFrame:
        unknown = np.full(len(self.triangle.origins) + 1, np.nan)
        variances = self.variances or Variances(unknown, unknown)
        process, parameter = variances.process, variances.parameter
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
        path = triangle.latest[:, None] + self.expected.cumsum(axis=1)
        square = triangle.grid.frame(np.where(triangle.grid.future, path[:, :m], triangle.values))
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
        flows = calendar.by_period(self.expected)
        table = pd.DataFrame(index=with_total(calendar.periods, "period"))
        if endings := calendar.endings():
            table["ending"] = [*endings, ""]
        name = _FLOW_NAMES.get(self.triangle.basis or "paid", "payment")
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
        values = (self.expected * self._calendar.weights(as_discount(discount))).sum(axis=1)
        return self.summary()[["reserve"]].assign(present_value=np.append(values, values.sum()))

    def residuals(self) -> pd.DataFrame:
        """Tabulate the standardised residuals, which have variance 1 if the model is right.

        Returns
        -------
        DataFrame
            The columns of `Triangle.to_long` for each cell that has a residual, with its ``fitted``
            increment and its ``residual``.
        """
        grid = self.residual_grid()
        fitted, residual = grid.fitted, grid.values
        cells = np.nonzero(np.isfinite(residual))
        return melt(self.triangle, *cells).assign(fitted=fitted[cells], residual=residual[cells])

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
        note = _BASIS_NOTES.get(self.triangle.basis or "paid")
        return (note,) if note else ()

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
            self.sampler(), sims, seed, cash_flows, discount, threads=threads, progress=progress
        )

    def calibrated(
        self,
        sims: int = 10_000,
        seed: int | None = None,
        *,
        book: Book | None = None,
        cash_flows: bool = False,
        discount: DiscountSetting | None = None,
        threads: int | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Distribution:
        """Simulate a range about this fit's reserve, with the drift model's uncertainty.

        It serves any model, also one that gives only a point estimate. The mean of each origin is
        this fit's reserve, with its tail. A warning says if that lies far from the drift model's.

        Parameters
        ----------
        sims, seed, cash_flows, discount, threads, progress
            As for `simulate`.
        book : Book, optional
            Paid and incurred amounts to learn from, of which this fit's triangle is one. By default
            the book that the model was given, if any.

        Returns
        -------
        Distribution
        """
        from ..risk.calibrated import CalibratedFit

        return CalibratedFit(self, book).simulate(
            sims, seed, cash_flows=cash_flows, discount=discount, threads=threads, progress=progress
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
        calendar, origins = self._calendar, self.triangle.origins
        parts: list[Callable[[Array], Array]] = []
        if cash_flows:
            parts.append(calendar.by_period)
        if discount is not None:
            parts.append(partial(np.einsum, "ij,ijk->ik", calendar.weights(as_discount(discount))))
        if parts:
            options["measure"] = lambda cells: np.vstack([part(cells) for part in parts])
        drawn = self.run_sampler(sims, seed, sampler, **options)
        extras = Extras(self.se, drawn.parameter_variance)
        if cash_flows:
            flows = pd.DataFrame(drawn.measured[: calendar.count].T, columns=calendar.periods)
            extras = replace(extras, cash_flows=flows)
        if discount is not None:
            values, how = drawn.measured[-len(origins) :], as_discount(discount).describe()
            extras = replace(extras, discounted=values, discounting=how)
        return Distribution(
            drawn.reserves,
            origins,
            seed=drawn.seed,
            method=sampler.method,
            counts=drawn.counts,
            warnings=drawn.warnings,
            extras=extras,
        )

    @property
    def _calendar(self) -> Calendar:
        return Calendar(self.triangle, self.expected.shape[1])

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
        if tuple(distribution.by_origin.columns) != self.triangle.origins:
            raise ReserveError("These draws are for another triangle. Pass this fit's own.")
        drawn = distribution.summary()
        study = self.summary()[["reserve"]].assign(mean=drawn.pop("mean"))
        study["gap"] = study["mean"] - study["reserve"]
        sd, parameter = drawn.pop("sd"), distribution.extras.parameter_variance
        if parameter is None:
            parameter = np.full(len(study), np.nan)
        split = {"process_sd": _root(sd**2 - parameter), "parameter_sd": np.sqrt(parameter)}
        return study.join(self._errors()).assign(sd=sd, **split).join(drawn)

    def plot_effects(self) -> Figure:
        """Draw each effect in the model's formula, with its 95% band.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..report.effects import plot_effects

        figure: Figure = plot_effects(self)
        return figure

    def plot_actual_vs_expected(self, by: str = "calendar", ax: Axes | None = None) -> Axes:
        """Draw the actual and the fitted increments, added up in one direction.

        Parameters
        ----------
        by : {"calendar", "origin", "age"}
            The direction.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report.effects import plot_actual_vs_expected

        return plot_actual_vs_expected(self, by, ax)

    # What follows serves the analyses, and the authors of models.

    def run_sampler(
        self, sims: int, seed: int | None, sampler: Sampler | None = None, **options: Any
    ) -> Run:
        """Simulate with the options of `engine.run`; ``measure=`` gives access to the cells."""
        width = self.expected.shape[1]
        return run(self.whole_sampler(sampler), self.triangle, width, sims, seed, **options)

    def whole_sampler(self, sampler: Sampler | None = None) -> Sampler:
        """Return the model's sampler, followed by any tail and part year."""
        own = sampler or self.sampler()

        def draw(rng: np.random.Generator, size: int, cells: bool) -> Draws:
            # A stream of its own, so that the reserves do not depend on whether cells are drawn.
            later = np.random.default_rng(rng.integers(2**63))
            draws = own.draw(rng, size, cells)
            for step in self._further:
                draws = step.draws(draws, later)
            return draws

        return replace(own, draw=draw) if self._further else own

    @property
    def has_range(self) -> bool:
        """Whether the fit can be simulated."""
        try:
            self.sampler()
        except ReserveError:
            return False
        return True

    def refit(self, diagonals: int) -> Fit:
        """Fit the same settings to the data without their latest diagonals."""
        cut = self.triangle.cut(diagonals)
        model = self.model.for_cut(self.triangle, cut)
        fit: Fit = model.fit(self.book.cut(diagonals) if self.book else cut)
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
