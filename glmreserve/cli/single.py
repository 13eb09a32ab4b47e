"""The commands for one triangle."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

import glmreserve as gr

from ..errors import ReserveError
from ..registry import needs_incurred
from .options import MODEL, MODEL_LIST, SOURCE, Given

if TYPE_CHECKING:
    from ..risk.balance_sheet import Request

DRAWING = {"sims": 10_000, "seed": 1}
_DIAGONALS = typer.Option(help="The diagonals to hold out; by default a year's worth.")


def _fit(source: str, model: str, reading: Given, extra: Given, settings: Given) -> gr.Fit:
    from ..triangle.book import pair
    from .data import data_of
    from .values import model_of

    chosen = model_of(model, settings)
    if "incurred" in extra and not needs_incurred(chosen):
        raise ReserveError(f"--incurred does not apply to {chosen.name}. It belongs to munich.")
    triangle, incurred = data_of(source, reading, extra)
    fitted: gr.Fit = chosen.fit(pair(triangle, incurred) if incurred else triangle)
    return fitted


def _request(asking: Given, discounting: Given) -> Request:
    from ..risk.balance_sheet import Request
    from .values import discount_of

    return Request(**asking, discount=discount_of(discounting))


def report(
    source: SOURCE,
    *,
    model: MODEL = "odp",
    output: Annotated[
        str, typer.Option("--output", "-o", help="An html, xlsx or json file.")
    ] = "report.html",
    against: Annotated[
        list[str] | None, typer.Option(help="Compare with only these models or ODP formulas.")
    ] = None,
    diagonals: Annotated[int | None, _DIAGONALS] = None,
    drawing: Given,
    reading: Given,
    extra: Given,
    asking: Given,
    discounting: Given,
    settings: Given,
) -> None:
    """Write a report: the reserve, its range, and whether to believe the model.

    Example: glmreserve report paid.xlsx -o report.html
    """
    from .output import Printer, say

    printer = Printer(
        {"output": output},
        [source, extra.get("incurred"), extra.get("covariates")],
        ("html", "htm"),
    )
    if printer.format in ("table", "csv"):
        raise ReserveError(f"{output} must end in .html, .xlsx or .json.")
    fitted, request = _fit(source, model, reading, extra, settings), _request(asking, discounting)
    options: Any = DRAWING | drawing | vars(request)
    models = [x for item in against or () for x in ([item] if "~" in item else item.split(","))]
    validation = gr.validate(fitted, models=models or None, diagonals=diagonals, **options)
    writers = {"json": validation.to_json, "xlsx": validation.to_excel}
    writers.get(printer.format, validation.to_html)(output)
    table = validation.tables["Reserve"]
    if validation.distribution:
        table = table.join(validation.distribution.summary([0.05, 0.95])[["p5", "p95"]])
    alarms = validation.checks[validation.checks["verdict"].isin(["fail", "caution"])]
    notes = [f"{row.verdict.capitalize()}: {row.finding}" for row in alarms.itertuples()]
    Printer({}, []).show({"Reserve": table}, validation.warnings, [*fitted.remarks, *notes])
    say(f"Wrote {output}")


def fit(
    source: SOURCE,
    *,
    model: MODEL = "odp",
    details: Annotated[
        bool, typer.Option("--details", help="Add the model's own tables and the completed square.")
    ] = False,
    printing: Given,
    reading: Given,
    extra: Given,
    asking: Given,
    discounting: Given,
    drawing: Given,
    settings: Given,
) -> None:
    """Estimate the reserve and its prediction error.

    Example: glmreserve fit raa --model mack --details
    """
    from ..io.write import totalled
    from .output import Printer

    printer = Printer(printing, [source, extra.get("incurred"), extra.get("covariates")])
    fitted, request = _fit(source, model, reading, extra, settings), _request(asking, discounting)
    asked, notes, warnings = request.tables(fitted, None, **DRAWING | drawing)
    tables = {"Reserve": fitted.summary()} | asked
    if details:
        if fitted.se is not None:
            tables["Prediction error"] = fitted.prediction_error()
        tables |= fitted.details() | {"Completed": fitted.completed()}
    head = totalled(tables["Reserve"]) | {
        "model": fitted.model.name,
        "basis": fitted.triangle.basis,
    }
    printer.show(tables, [*fitted.warnings, *warnings], [*fitted.remarks, *notes], head)


def bootstrap(
    source: SOURCE,
    *,
    model: MODEL = "odp",
    draws: Annotated[
        str | None, typer.Option(help="Also write every draw to this CSV file.")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(help="By default all cores. Draws stay the same.")
    ] = None,
    drawing: Given,
    printing: Given,
    reading: Given,
    extra: Given,
    asking: Given,
    discounting: Given,
    settings: Given,
) -> None:
    """Simulate the reserve, and set its spread beside the analytic prediction error.

    Example: glmreserve bootstrap taylor_ashe --sims 100000
    """
    from ..io.write import to_csv, totalled
    from .output import Printer, progress_bar

    printer = Printer(printing, [source, extra.get("incurred"), extra.get("covariates")])
    printer.check(draws)
    fitted, request = _fit(source, model, reading, extra, settings), _request(asking, discounting)
    options: Any = DRAWING | drawing
    with progress_bar("Simulating") as progress:
        drawn = fitted.simulate(
            **options,
            cash_flows=request.cash_flows,
            discount=request.discount,
            threads=threads,
            progress=progress,
        )
    study = fitted.error_study(drawn)
    tables = {"Study": study}
    if printer.format == "table":
        tables = {
            "Analytic and simulated prediction error": study.iloc[:, :9],
            "Percentiles": study.iloc[:, 9:],
        }
    asked, notes, warnings = request.tables(fitted, drawn, **options)
    if printer.format != "csv":
        errors = drawn.mc_error()
        tables["Monte Carlo error"] = errors.iloc[-1:] if printer.format == "table" else errors
    if draws:
        table = drawn.by_origin.assign(Total=drawn.total).rename_axis("draw")
        printer.write(to_csv({"Draws": table}), draws)
    head = totalled(study) | {
        "model": fitted.model.name,
        **options,
        "method": drawn.method,
        "counts": drawn.counts,
    }
    notes = [
        f"{options['sims']:,} draws with seed {drawn.seed}: {drawn.method}.",
        *fitted.remarks,
        *notes,
    ]
    printer.show(tables | asked, [*fitted.warnings, *drawn.warnings, *warnings], notes, head)


def compare(
    source: SOURCE,
    *,
    model: MODEL_LIST = None,
    by_origin: Annotated[bool, typer.Option("--by-origin", help="Show each origin.")] = False,
    holdout: Annotated[
        bool, typer.Option("--holdout", help="Rank the models on held-out diagonals.")
    ] = False,
    diagonals: Annotated[int | None, _DIAGONALS] = None,
    densities: Annotated[
        bool,
        typer.Option("--densities", help="Compare the simulated densities with the first model's."),
    ] = False,
    drawing: Given,
    printing: Given,
    reading: Given,
    extra: Given,
    settings: Given,
) -> int:
    """Fit several models or formulas to one triangle: by default, all that the data allow.

    Example: glmreserve compare raa --loss-ratio 0.71 --holdout
    """
    from ..validation.compare import compare_simulated
    from .data import data_of
    from .output import Printer
    from .values import models_of

    printer = Printer(printing, [source, extra.get("incurred"), extra.get("covariates")])
    models, options = models_of(model, settings, extra), DRAWING | drawing
    triangle, incurred = data_of(source, reading, extra)
    tables = {"Models": gr.compare(triangle, models, by_origin=by_origin, incurred=incurred)}
    if holdout or diagonals is not None:
        tables["Hold-out"] = gr.holdout(
            triangle,
            models,
            diagonals=diagonals,
            by_origin=by_origin,
            sims=options["sims"],
            seed=options["seed"],
        )
    if densities:
        tables["Densities"] = compare_simulated(triangle, models, **options)
    printer.show(tables, triangle.warnings)
    return int(tables["Models"]["reserve"].isna().all())
