"""Do a model's ranges hold? Cut triangles whose outcomes are known, fit, and score the outcomes.

If the ranges are honest, the outcomes' percentiles are uniform.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.model import Model
from ..core.result import Analysis, Block, Finding, Heading, Plot, Result, Table, Text
from ..errors import ReserveError, announce, check_choice, check_count, listed, quiet
from ..io.options import Options
from ..io.schedule_p import SOURCES, load_schedule_p
from ..portfolio.segments import Segments, segments_of, triangles_of
from ..portfolio.workers import Progress, each, seed_for
from ..registry import Choices, choose
from ..risk.calibrated import CalibratedFit
from ..simulation.engine import MAX_SIMS, check_seed
from ..triangle.book import Book, Data, main_triangle
from ..triangle.format import as_text
from ..triangle.triangle import Triangle, checksums
from .holdout import Forecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LINES = 12  # that get plots of their own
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
class Backtest(Analysis):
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
    inputs: tuple[str, ...] = ()  # the checksums of the files that were read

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

    def to_result(self, details: bool = False) -> Result:
        """Return the scores, with those by line and any refusals.

        Parameters
        ----------
        details : bool
            Whether to add each triangle's row.

        Returns
        -------
        Result
        """
        tables, rows = {"Scores": self.summary()}, self.results.set_index(["model", "segment"])
        if rows["line"].nunique() > 1:
            tables["By line"] = self.summary(by_line=True)
        if details:
            tables["Triangles"] = rows
        elif len(refused := rows.loc[rows["reason"] != "", ["line", "reason"]]):
            tables["Refused"] = refused

        return Result(
            "Backtest",
            tables,
            self.warnings,
            outline=lambda: list(self._outline(tables)),
            supporting=() if details else ("By line", "Refused"),
            inputs=self.inputs,
        )

    def _outline(self, tables: Mapping[str, pd.DataFrame]) -> Iterator[Block]:
        yield Text(
            "Each triangle was cut and fitted, and its outcome placed among the simulated ones, "
            f"with seed {self.seed}. If the ranges hold, the percentiles are uniform. Bias is the "
            "forecast less the outcome, relative to premium.",
            quiet=True,
        )
        yield from (Finding("warning", text) for text in self.warnings)
        yield Table(tables["Scores"])
        groups = [("All triangles", self.results)]
        if "By line" in tables:
            yield from (Heading("By line"), Table(tables["By line"]))
            groups += list(self.results.groupby("line"))[:_MOST_LINES]
        for name, rows in groups:
            part, size = replace(self, results=rows), (4.3, 3.3)
            yield Heading(name)
            yield Plot(
                part.plot_pp, "Lines inside the band pass the Kolmogorov-Smirnov test at 5%.", size
            )
            yield Plot(
                part.plot_percentiles, "Peaks at the ends mean that ranges are too narrow.", size
            )
        for title in ("Refused", "Triangles"):
            if title in tables:
                yield from (Heading(title), Table(tables[title]))

    def __repr__(self) -> str:
        return str(as_text(self.summary()).to_string())


def backtest(
    source: Any,
    models: Choices = ("odp", "mack", "drift"),
    *,
    by: str | Sequence[str] = (),
    valuation_date: Any = None,
    calibrated: bool = False,
    joint: bool = False,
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
        for the other 579, "schedule-p-all" for both, or "schedule-p-later" for 184 books of
        1998-2007. Those take ``basis="incurred"``. So does a mapping of Books,
        whose models are given the whole book and scored on that triangle.
    models : list or dict
        As for `compare`.
    valuation_date : str or date, optional
        Where to cut. By default at the end of each triangle's newest origin period.
    calibrated : bool
        Whether to score the calibrated range about each model's estimate, and not its own range.
    joint : bool
        Whether to read paid and incurred amounts together, as Books.
    by, sims, seed, workers, scheduler, progress, **reading
        As for `portfolio`.

    Returns
    -------
    Backtest
    """
    chosen, sims, seed = choose(models), check_count("sims", sims, 2, MAX_SIMS), check_seed(seed)
    dating = {key: reading[key] for key in ("date_order", "year_end") if key in reading}
    until = Options(valuation_date=valuation_date, **dating).until
    segments, basis, notes = _segments(source, by, reading, joint)
    if calibrated:
        chosen = {f"calibrated {label}": model for label, model in chosen.items()}
    trial = _Trial(chosen, until, basis, calibrated, sims, seed)
    scored = each(trial.score, segments, workers, scheduler, progress)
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
    inputs = tuple(checksums(*triangles_of(segments).values()))
    return Backtest(results, seed, announce(notes), inputs)


def _segments(
    source: Any, by: Any, reading: Mapping[str, Any], joint: bool
) -> tuple[Segments, str | None, list[str]]:
    """Return the data, the basis that a Book is scored on, and any warnings."""
    basis, others = reading.get("basis"), {k: x for k, x in reading.items() if k != "basis"}

    def read(basis: str | None) -> tuple[Segments, list[str]]:
        if isinstance(source, str) and source in SOURCES:
            return segments_of(load_schedule_p(source, basis), by, others)
        return segments_of(source, by, others if basis is None else {**others, "basis": basis})

    has_books = isinstance(source, Mapping) and any(isinstance(x, Book) for x in source.values())
    if not (joint or has_books):
        segments, notes = read(basis)
        return segments, None, notes
    check_choice("basis", basis, ("paid", "incurred", None))
    if has_books:
        segments, notes = read(None)
        return segments, basis, notes
    if isinstance(source, Mapping):
        raise ReserveError("joint needs paid and incurred amounts. Give a Book for each name.")
    (paid, notes), (incurred, more) = read("paid"), read("incurred")
    books = {name: _book(paid.get(name), incurred.get(name)) for name in {**paid, **incurred}}
    cases = [book.case for book in books.values() if isinstance(book, Book)]
    if cases and not any(case and np.nan_to_num(case.values).any() for case in cases):
        raise ReserveError(
            "--joint needs paid and incurred amounts, but the data have only one kind. Give both "
            "columns with those names, or leave --joint out."
        )
    return books, basis, [*notes, *more]


def _book(paid: object, incurred: object) -> Book | ReserveError:
    for side in (paid, incurred):
        if isinstance(side, ReserveError):
            return side
    if not (isinstance(paid, Triangle) and isinstance(incurred, Triangle)):
        return ReserveError("The segment has paid or incurred amounts, but not both.")
    try:
        return Book(paid, incurred)
    except ReserveError as error:
        return error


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


@dataclass(frozen=True)
class _Trial:
    """What is done to every segment."""

    models: dict[str, Model[Any]]
    until: int | None
    basis: str | None
    calibrated: bool
    sims: int
    seed: int

    def score(self, name: str, data: Data | ReserveError) -> list[dict[str, Any]]:
        """Return a row for each model, which holds its scores or the reason why it has none."""
        rows = [{"model": x, "segment": name, "reason": "", "warnings": ""} for x in self.models]
        try:
            if isinstance(data, ReserveError):
                raise data
            later, early = self._outcome(data), self._known(data)
        except ReserveError as error:
            return [row | {"reason": str(error)} for row in rows]
        for row, model in zip(rows, self.models.values(), strict=True):
            try:
                with quiet():
                    row |= self._score(model, early, later, seed_for(self.seed, name))
            except ReserveError as error:
                row["reason"] = str(error)
        return rows

    def _outcome(self, data: Data) -> Triangle:
        """The triangle whose development is scored."""
        if self.basis is None:
            return main_triangle(data)
        found = data.triangles if isinstance(data, Book) else {data.basis or self.basis: data}
        if self.basis not in found:
            raise ReserveError(f"There is no {self.basis} triangle to score.")
        return found[self.basis]

    def _known(self, data: Data) -> Data:
        if isinstance(data, Book):
            return Book(**{name: _cut(each, self.until) for name, each in data.triangles.items()})
        return _cut(data, self.until)

    def _score(self, model: Model[Any], early: Data, later: Triangle, seed: int) -> dict[str, Any]:
        own, book = self._outcome(early), early if isinstance(early, Book) else None
        model = model.for_cut(later, own)
        if book is None:
            fit = model.fit(own)
        else:
            fit = model.fit_basis(book, self.basis or next(iter(book.triangles)))
        if self.calibrated:
            fit = CalibratedFit(fit, book)
        fit.sampler()  # says why, if there is no distribution to score
        forecast = Forecast.of(fit, later, self.sims, seed, threads=1)
        premium = 0.0 if own.exposure is None else own.exposure.sum()
        return {
            "actual": forecast.actual[-1],
            "expected": forecast.expected[-1],
            "percentile": forecast.percentiles()[-1],
            "crps": forecast.crps(),
            "exposure": premium if premium > 0 else np.nan,
            "warnings": " ".join(forecast.warnings),
        }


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
