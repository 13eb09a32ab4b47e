"""Do a model's ranges hold? Cut triangles whose outcomes are known, fit, and score the outcomes.

If the ranges are honest, the outcomes' percentiles are uniform.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.model import Model
from ..errors import ReserveError, announce, check_count, listed, quiet
from ..io.options import Options
from ..io.schedule_p import SOURCES, load_schedule_p
from ..portfolio.workers import Progress, each, seed_for, segments_of
from ..registry import Choices, choose
from ..simulation.engine import MAX_SIMS, check_seed
from ..triangle.format import as_text
from ..triangle.triangle import Triangle
from .holdout import Forecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = [
    "model",
    "segment",
    "actual",
    "expected",
    "percentile",
    "crps",
    "exposure",
    "reason",
    "warnings",
]


@dataclass(frozen=True, repr=False)
class Backtest:
    """Scores of forecasts against outcomes, as returned by `backtest`.

    Attributes
    ----------
    results : DataFrame
        A row per model and segment: the ``actual`` and ``expected`` development, the outcome's
        ``percentile``, the ``crps``, the total ``exposure``, and the ``reason`` for any refusal.
    seed : int
        The seed that gives these results again.
    warnings : tuple of str
        What should be known about the scores.
    """

    results: pd.DataFrame
    seed: int
    warnings: tuple[str, ...]

    def summary(self, by_line: bool = False) -> pd.DataFrame:
        """Score each model.

        Parameters
        ----------
        by_line : bool
            Whether to score each line too: the part of the segments' names with fewest values.

        Returns
        -------
        DataFrame
            The numbers ``scored`` and ``refused``; the ``ks`` distance of the percentiles from
            uniform; the shares inside the 50%, 90% and 99% ranges, and below and above the last
            two; and the mean ``bias`` (forecast less outcome) and CRPS, relative to exposure.
        """
        groups = self.results.groupby(["model", "line"] if by_line else "model", sort=False)
        return pd.DataFrame([_scores(rows) for _, rows in groups], groups.size().index)

    def plot_pp(self, ax: Axes | None = None) -> Axes:
        """Draw each model's sorted percentiles against uniform ones.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report.plots import plot_pp

        return plot_pp(self.results, ax)

    def plot_percentiles(self, ax: Axes | None = None) -> Axes:
        """Draw kernel densities of each model's percentiles, which should be flat.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report.plots import plot_percentiles

        return plot_percentiles(self.results, ax)

    def __repr__(self) -> str:
        return str(as_text(self.summary()).to_string())


def backtest(
    source: Any,
    models: Choices = ("odp", "mack", "drift"),
    *,
    by: str | Sequence[str] = (),
    valuation_date: Any = None,
    sims: int = 10_000,
    seed: int | None = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Backtest:
    """Score models on triangles whose later development is known.

    The outcome is the total development after the cut, up to the last age that the cut triangle
    has.

    Parameters
    ----------
    source : path, DataFrame, mapping or str
        As for `portfolio`; or "schedule-p" for Meyers' 200 books of 1988-1997, "schedule-p-other"
        for the other 579, or "schedule-p-all". Those take ``basis="incurred"``.
    models : list or dict
        As for `compare`.
    valuation_date : str or date, optional
        Where to cut. By default at the end of each triangle's newest origin period.
    by, sims, seed, workers, scheduler, progress, **reading
        As for `portfolio`.

    Returns
    -------
    Backtest
    """
    chosen, sims, seed = choose(models), check_count("sims", sims, 2, MAX_SIMS), check_seed(seed)
    dating = {key: reading[key] for key in ("date_order", "year_end") if key in reading}
    until = Options(valuation_date=valuation_date, **dating).until
    if isinstance(source, str) and source in SOURCES:
        source = load_schedule_p(source, reading.pop("basis", None))
    segments, notes = segments_of(source, by, reading)
    scored = each(
        partial(_score, chosen, until, sims, seed), segments, workers, scheduler, progress
    )
    by_model = zip(*(rows for _, rows in scored), strict=True)
    results = pd.DataFrame([row for rows in by_model for row in rows], columns=_COLUMNS)
    parts = results["segment"].str.split(" / ", expand=True).fillna("")
    results.insert(2, "line", parts[parts.nunique().idxmin()] if parts.shape[1] > 1 else "all")
    refused = results["reason"] != ""
    notes += [
        f"{model} has no score for {len(rows):,} of {len(segments):,} triangles, which its figures "
        f"leave out: {listed(rows['segment'], 3)}."
        for model, rows in results[refused].groupby("model", sort=False)
    ]
    if len(bare := results.loc[~refused & results["exposure"].isna(), "segment"].unique()):
        notes.append(f"Bias and CRPS leave out the triangles without premium: {listed(bare, 3)}.")
    return Backtest(results, seed, announce(notes))


def _cut(triangle: Triangle, until: int | None) -> Triangle:
    """A new triangle that holds nothing from after the valuation."""
    if until is None:
        diagonal = len(triangle.origins) * triangle.grid.ratio
    elif triangle.first_month_end is None:
        raise ReserveError("A valuation date needs origins that are periods, such as years.")
    else:
        diagonal = (until - triangle.first_month_end) // triangle.dev_months + 1
    if diagonal >= triangle.grid.valuation:
        raise ReserveError(
            "Nothing is known after the valuation. Give an earlier --valuation-date."
        )
    return replace(triangle.cut(triangle.grid.valuation - diagonal), warnings=())


def _score(
    models: dict[str, Model[Any]],
    until: int | None,
    sims: int,
    seed: int,
    name: str,
    triangle: Triangle | ReserveError,
) -> list[dict[str, Any]]:
    rows = []
    for label, model in models.items():
        row: dict[str, Any] = {"model": label, "segment": name, "reason": "", "warnings": ""}
        try:
            if isinstance(triangle, ReserveError):
                raise triangle
            with quiet():
                early = _cut(triangle, until)
                fit = model.for_cut(triangle, early).fit(early)
                fit.sampler()  # says why, if there is no distribution to score
                forecast = Forecast.of(fit, triangle, sims, seed_for(seed, name), threads=1)
            premium = 0.0 if early.exposure is None else early.exposure.sum()
            row |= {
                "actual": forecast.actual[-1],
                "expected": forecast.expected[-1],
                "percentile": forecast.percentiles()[-1],
                "crps": forecast.crps(),
                "exposure": premium if premium > 0 else np.nan,
                "warnings": " ".join(forecast.warnings),
            }
        except ReserveError as error:
            row["reason"] = str(error)
        rows.append(row)
    return rows


def _scores(rows: pd.DataFrame) -> dict[str, Any]:
    p = rows["percentile"].dropna().sort_values()
    ranks = np.arange(len(p) + 1) / max(len(p), 1)
    scores = {"scored": len(p), "refused": len(rows) - len(p)}
    scores["ks"] = np.maximum(ranks[1:] - p, p - ranks[:-1]).max()
    for size, low, high in ((50, 0.25, 0.75), (90, 0.05, 0.95), (99, 0.005, 0.995)):
        scores[f"inside{size}"] = p.between(low, high).mean()
        if size > 50:
            scores |= {f"below{size}": (p < low).mean(), f"above{size}": (p > high).mean()}
    scores["bias"] = ((rows["expected"] - rows["actual"]) / rows["exposure"]).mean()
    return scores | {"relative_crps": (rows["crps"] / rows["exposure"]).mean()}
