"""What the reserve is, how wide its range is, and whether the model should be believed."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..bayes.drift.model import Drift
from ..core.discount import DiscountSetting
from ..core.fit import Fit
from ..core.model import Model
from ..errors import ReserveError, check_count, quiet
from ..io.write import write_file
from ..registry import Choices, at_hand, choose, usable
from ..risk.balance_sheet import Request
from ..simulation.distribution import Distribution
from ..simulation.engine import check_seed
from ..triangle.book import Data, main_triangle
from ..triangle.triangle import Triangle, checksums
from . import checks
from .compare import compare
from .distance import compare_densities, curve_table
from .holdout import default_diagonals, held_out, holdout

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def validate(
    fit: Fit,
    *,
    sims: int = 10_000,
    seed: int | None = 1,
    models: Choices | None = None,
    diagonals: int | None = None,
    cash_flows: bool = False,
    discount: DiscountSetting | None = None,
    margin_level: float | None = None,
    booked: float | None = None,
    one_year: bool = False,
) -> Validation:
    """Simulate a fit, check it, and compare it with other models.

    Parameters
    ----------
    fit : Fit
        Any fitted model. What does not apply to it is left out, with the reason.
    sims, seed
        As for `Fit.simulate`.
    models : list or dict, optional
        The models to compare with, as for `compare`. A formula that is nested with the fit's is
        also tested against it.
    diagonals : int, optional
        How many to hold out. By default a year's worth.
    cash_flows : bool
        Whether to add the payments by future period.
    discount : float, list, mapping or Discount, optional
        Add the discounted reserve, on which any margins are then set.
    margin_level : float, optional
        Add risk margins at this confidence level, and APRA's.
    booked : float, optional
        Add the confidence level that this amount implies.
    one_year : bool
        Whether to add the one-year reserve risk of Mack's model.

    Returns
    -------
    Validation
    """
    if not isinstance(fit, Fit):
        raise ReserveError("validate needs a fitted model, such as gr.GLM().fit(triangle).")
    request = Request(cash_flows, discount, margin_level, booked, one_year)
    count = default_diagonals(fit.triangle) if diagonals is None else diagonals
    with quiet():
        return Validation(
            fit,
            check_count("sims", sims, 2),
            check_seed(seed),
            models,
            check_count("diagonals", count, 1),
            request,
        )


class Validation:
    """A fit's range, checks and comparisons, as returned by `validate`.

    Attributes
    ----------
    fit : Fit
    distribution : Distribution or None
        The simulated reserve; None for a model that has none.
    checks : DataFrame
        Each check's ``verdict`` and ``finding``, with its ``p_value`` and ``statistic``.
    tables : dict of DataFrame
        Every table of the report, by title.
    omitted : dict of str
        The reason for each table that is left out.
    warnings : tuple of str
        Those of the data, the fit and the simulation.
    """

    def __init__(
        self,
        fit: Fit,
        sims: int,
        seed: int,
        models: Choices | None,
        diagonals: int,
        request: Request,
    ) -> None:
        self.fit, self.sims, self.seed, self.diagonals = fit, sims, seed, diagonals
        self.request = request
        self.tables: dict[str, pd.DataFrame] = {"Reserve": fit.summary().dropna(axis=1, how="all")}
        self.omitted: dict[str, str] = {}
        self.distribution: Distribution | None = None
        if fit.has_range:
            self.distribution = fit.simulate(
                sims, seed, cash_flows=request.cash_flows, discount=request.discount
            )
        self.beside: tuple[Fit, Distribution] | None = None
        self._add("Range", lambda: self.drawn().summary())
        self._add(
            "Prediction error", lambda: fit.error_study(self.drawn()).iloc[:, :9].dropna(axis=1)
        )
        self._add("Fitted curves", lambda: curve_table(fit, self.drawn()))
        self._add("Drift range", self._beside_drift)
        asked, self.notes, more = request.tables(fit, self.distribution, sims, seed)
        self.tables |= asked
        drawn = self.distribution.warnings if self.distribution else ()
        self.warnings = tuple(dict.fromkeys([*fit.warnings, *drawn, *more]))

        data = fit.book or fit.triangle
        if fit.book and fit.triangle is not main_triangle(fit.book):
            data = fit.triangle  # the others are to forecast the same amounts
        others = choose(usable(at_hand(data)) if models is None else models)
        others = {k: model for k, model in others.items() if repr(model) != repr(fit.model)}
        label = fit.model.full_name() + " (chosen)" * (fit.model.full_name() in others)
        self._models = {label: _Fitted(fit), **others}
        self._add("Models", lambda: compare(data, self._models))
        self._add("Hold-out", partial(held_out, fit, diagonals, sims, seed))
        # The ranks need no draws, and refitting every family to a large triangle takes minutes.
        self.ranking_sims = few = min(sims, 2000, max(200, 3_200_000 // fit.triangle.values.size))
        self._add(
            "Hold-out ranking",
            lambda: holdout(data, self._models, diagonals=diagonals, sims=few, seed=seed),
        )
        self._add("Residuals", self._residuals)
        wanted = checks.standard_checks(fit, diagonals, sims, seed)
        if models is not None:
            wanted |= {
                f"Nested with {k}": partial(self._nested, model) for k, model in others.items()
            }
        table = checks.tabulate(wanted)
        is_idle = table.index.str.startswith("Nested with") & table["p_value"].isna()
        self.checks = self.tables["Checks"] = table[~is_idle]

    def _add(self, title: str, make: Callable[[], pd.DataFrame]) -> None:
        try:
            self.tables[title] = make()
        except ReserveError as error:
            self.omitted[title] = str(error)

    def table(self, title: str) -> pd.DataFrame:
        """Return a table, or say why it is left out."""
        if title in self.omitted:
            raise ReserveError(self.omitted[title])
        return self.tables[title]

    def drawn(self) -> Distribution:
        """Return the distribution, or say why there is none."""
        return self.distribution or self.fit.simulate()  # which says why there is none

    def _nested(self, model: Model[Any]) -> checks.Finding:
        return checks.nested(self.fit, model.fit(self.fit.triangle))

    def _beside_drift(self) -> pd.DataFrame:
        pairs = {self.fit.model.name: (self.fit, self.distribution)}
        if (name := Drift().name) not in pairs:
            drift = Drift().fit(self.fit.triangle)
            self.beside = pairs[name] = drift, drift.simulate(self.sims, self.seed)
        rows = {
            name: {"reserve": fit.reserve, **(drawn.summary().iloc[-1, 1:-1] if drawn else {})}
            for name, (fit, drawn) in pairs.items()
        }
        table = pd.DataFrame.from_dict(rows, "index").rename_axis("model")
        if self.beside and self.distribution and self.distribution.sd:
            distances = compare_densities(self.distribution, self.beside[1], [])
            table = table.join(distances.to_frame(name).T)
        return table

    def _residuals(self) -> pd.DataFrame:
        table = (
            self.fit.residuals().set_index(["origin_label", "age"]).rename_axis(["origin", "age"])
        )
        if table.empty:
            raise ReserveError("The model fits every cell exactly, so it has no residuals.")
        return table[["calendar", "increment", "fitted", "residual"]]

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Make the report as one self-contained page.

        Parameters
        ----------
        path : path, optional
            Where to write it.

        Returns
        -------
        str
        """
        from ..report.page import render

        return self._write(path, render(self))

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Make the report as data.

        Parameters
        ----------
        path : path, optional
            Where to write it.

        Returns
        -------
        str
        """
        from ..report.contents import as_json

        return self._write(path, as_json(self))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write the report's tables as an xlsx workbook.

        Parameters
        ----------
        path : path
            Where to write it.
        """
        from ..report.contents import as_workbook

        write_file(path, as_workbook(self), checksums(self.fit.triangle))

    def _write(self, path: str | os.PathLike[str] | None, text: str) -> str:
        if path is not None:
            write_file(path, text.encode(), checksums(self.fit.triangle))
        return text

    def plot(self, kind: str = "density", ax: Axes | None = None, origin: Any = None) -> Axes:
        """Draw one of the report's plots.

        Parameters
        ----------
        kind : str
            "density", "curves", "fan", "models", "holdout", "heatmap", "qq", or the residuals by
            "origin", "dev", "calendar" or "fitted" value.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        origin : label, optional
            The origin of a fan chart. By default the newest.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report.charts import draw

        return draw(self, kind, ax, origin)

    def __repr__(self) -> str:
        lines = [
            f"{row.verdict:>12}  {name}: {row.finding}" for name, row in self.checks.iterrows()
        ]
        return "\n".join([f"Validation of {self.fit.model!r}", *lines])


class _Fitted(Model[Fit]):
    """Lets a fit stand among models: it is its own result, and refits itself to a cut triangle."""

    name = "chosen"

    def __init__(self, fit: Fit) -> None:
        self._own = fit

    def _fit(self, triangle: Triangle) -> Fit:
        diagonals = self._own.triangle.grid.valuation - triangle.grid.valuation
        return self._own.refit(diagonals) if diagonals else self._own

    def fit(self, triangle: Data) -> Fit:
        """Return the fit, which keeps its own data."""
        return self._fit(main_triangle(triangle))
