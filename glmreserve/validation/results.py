"""The results of the plain analyses: an estimate, a simulation, and a comparison of models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from ..core.fit import Fit
from ..core.model import Model
from ..core.result import Result
from ..errors import ReserveError
from ..simulation.distribution import Distribution
from ..triangle.book import Data, main_triangle
from .ranges import ERROR_COLUMNS, Ranges, Statement, marked, wants_margins

CALIBRATED_NOTE = (
    "The calibrated range is centred on this model's reserve, and takes its spread from the drift "
    "model, which allows for change in development and for uncertain variances."
)


def titled(what: str, fit: Fit) -> str:
    """Name a result after its file or, without one, its model."""
    return f"{what}: {fit.triangle.source.get('name', fit.model.name)}"


def _own(ranges: Ranges) -> Distribution:
    try:
        return ranges.own()
    except ReserveError as error:
        if ranges.fit.has_range or ranges.calibrated_or_none() is None:
            raise
        raise ReserveError(
            f"{error} Or pass --calibrated, for a range about this reserve."
        ) from None


def _statement(ranges: Ranges, drawn: Distribution | None, calibrated: bool) -> Statement:
    """What was requested on the model's own range, and on the calibrated one if that is wanted."""
    fit = ranges.fit
    if not calibrated:
        if drawn is None and wants_margins(ranges.request):
            drawn = _own(ranges)
        found = ranges.set_on(drawn, ranges.request)
        doubts = [*fit.warnings, *(drawn.warnings if drawn else ()), *found.warnings]
        return replace(found, warnings=doubts)
    tables = {"Calibrated range": ranges.summary(ranges.calibrated()), **ranges.statement.tables}
    remarks = [CALIBRATED_NOTE, *ranges.statement.remarks, *ranges.statement.omitted.values()]
    return Statement(tables, remarks, list(ranges.warnings))


def estimate(ranges: Ranges, details: bool, calibrated: bool) -> Result:
    """The reserve by origin and what was requested, then the model's own tables if wanted."""
    fit, statement = ranges.fit, _statement(ranges, None, calibrated)
    tables = {"Reserve": fit.summary()} | statement.tables
    if details:
        if fit.se is not None:
            tables["Prediction error"] = fit.prediction_error()
        tables |= fit.details() | {"Completed": fit.completed()}
    return Result(
        titled("Reserve", fit),
        tables,
        statement.warnings,
        [*fit.remarks, *statement.remarks],
        facts={"model": fit.model.name, "basis": fit.triangle.basis},
        rows="origins",
    )


def simulation(ranges: Ranges, calibrated: bool) -> Result:
    """The simulated reserve beside the analytic prediction error, and what was requested.

    For a model with no range of its own, `calibrated` makes that the simulation.
    """
    fit = ranges.fit
    drawn = shown_draws(ranges, calibrated)
    statement = _statement(ranges, drawn, calibrated)
    study, errors = marked(fit.error_study(drawn), drawn), marked(drawn.mc_error(), drawn)
    brief = {
        "Analytic and simulated prediction error": study[ERROR_COLUMNS],
        "Percentiles": study.drop(columns=ERROR_COLUMNS),
        "Monte Carlo error": errors.loc[["Total"]],
    }
    how = f"{ranges.sims:,} draws with seed {drawn.seed}: {drawn.method}."
    return Result(
        titled("Simulated reserve", fit),
        {"Study": study, "Monte Carlo error": errors} | statement.tables,
        statement.warnings,
        [how, *fit.remarks, *statement.remarks],
        facts={
            "model": fit.model.name,
            "sims": ranges.sims,
            "seed": drawn.seed,
            "method": drawn.method,
            "counts": drawn.counts,
        },
        rows="origins",
        brief=brief | statement.tables,
        supporting=["Monte Carlo error"],
    )


def shown_draws(ranges: Ranges, calibrated: bool) -> Distribution:
    """The draws that `simulation` tabulates."""
    return ranges.calibrated() if calibrated and not ranges.fit.has_range else _own(ranges)


def every_draw(draws: pd.DataFrame) -> Result:
    """A table with a row for each draw."""
    return Result("Draws", {"Draws": draws.rename_axis("draw")})


def comparison(
    data: Data,
    models: Mapping[str, Model[Any]],
    *,
    by_origin: bool,
    held_out: bool,
    diagonals: int | None,
    densities: bool,
    sims: int,
    seed: int,
) -> Result:
    """The models' reserves and, if wanted, their hold-out ranking and their densities."""
    from .compare import compare, compare_simulated
    from .holdout import holdout

    tables = {"Models": compare(data, models, by_origin=by_origin)}
    if held_out or diagonals is not None:
        tables["Hold-out"] = holdout(
            data, models, diagonals=diagonals, by_origin=by_origin, sims=sims, seed=seed
        )
    if densities:
        tables["Densities"] = compare_simulated(data, models, sims, seed)
    remarks = tables["Models"].attrs.get("remarks", ())
    return Result("Models compared", tables, main_triangle(data).warnings, remarks)
