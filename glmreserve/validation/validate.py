"""What the reserve is, how wide its range is, and whether the model should be believed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..core.discount import DiscountSetting
from ..core.fit import Fit
from ..core.result import Analysis, Result
from ..errors import ReserveError, check_count, check_number
from ..glm.model import GLM
from ..registry import Choices, choose
from ..risk.balance_sheet import Request
from ..simulation.distribution import Distribution
from ..simulation.engine import MAX_SIMS, check_seed
from ..triangle.book import Book, Data
from ..triangle.triangle import Triangle
from .assessment import Assessment
from .holdout import default_diagonals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def validate(
    fit: Fit | Data,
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
    progress: Callable[[int, int], None] | None = None,
) -> Validation:
    """Simulate a fit, check it, and compare it with other models.

    Parameters
    ----------
    fit : Fit, Triangle or Book
        Any fitted model; or data, to which the default model is then fitted. What does not apply
        to the model is left out, with the reason.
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
    progress : callable, optional
        Called, as the tables are made, with the number done and the number in all.

    Returns
    -------
    Validation
        Its parts are worked out when they are first used.
    """
    if isinstance(fit, Triangle | Book):
        fit = GLM().fit(fit)
    if not isinstance(fit, Fit):
        raise ReserveError(
            "validate needs a fitted model, such as gr.GLM().fit(triangle), a Triangle or a Book."
        )
    if discount is not None:
        fit.discounted(discount)  # refuses a bad rate, and amounts that are not payments
    if margin_level is not None:
        check_number("margin_level (0.75 for 75%)", margin_level, 0, 1)
    if booked is not None:
        check_number("booked", booked)
    if diagonals is None:
        diagonals = default_diagonals(fit.triangle)
    assessment = Assessment(
        fit,
        check_count("sims", sims, 2, MAX_SIMS),
        check_seed(seed),
        None if models is None else choose(models),
        check_count("diagonals", diagonals, 1),
        Request(cash_flows, discount, margin_level, booked, one_year),
    )
    return Validation(assessment, progress)


class Validation(Analysis):
    """A fit's ranges, checks and comparisons, as returned by `validate`.

    Attributes
    ----------
    fit : Fit
    """

    def __init__(self, assessment: Assessment, progress: Callable[[int, int], None] | None) -> None:
        self.fit = assessment.fit
        self._assessment, self._progress = assessment, progress

    @property
    def distribution(self) -> Distribution | None:
        """The model's own simulated reserve; None for a model that has none."""
        return self._assessment.ranges.own_or_none()

    @property
    def calibrated(self) -> Distribution | None:
        """The draws of `Fit.calibrated`; None where the data are too few for them."""
        return self._assessment.ranges.calibrated_or_none()

    @property
    def checks(self) -> pd.DataFrame:
        """Each check's ``verdict`` and ``finding``, with its ``p_value`` and ``statistic``."""
        return self._assessment.table("Checks")

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the report, by title."""
        return self._assessment.finish(self._progress)[0]

    @cached_property
    def omitted(self) -> dict[str, str]:
        """The reason for each table that is left out."""
        return self._assessment.finish(self._progress)[1]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the data, the fit and the simulations."""
        return self._assessment.ranges.warnings

    def to_result(self) -> Result:
        """Return the report: every table, with the outline of its page.

        Returns
        -------
        Result
        """
        from ..report.contents import report_of

        return report_of(self._assessment, self.tables, self.omitted)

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

        return draw(self._assessment, kind, ax, origin)

    def __repr__(self) -> str:
        lines = [
            f"{row.verdict:>12}  {name}: {row.finding}" for name, row in self.checks.iterrows()
        ]
        return "\n".join([f"Validation of {self.fit.model!r}", *lines])
