"""The commands for one triangle."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

import glmreserve as gr

from ..errors import ReserveError
from ..registry import at_hand
from .options import MODEL, MODEL_LIST, SOURCE, Given

if TYPE_CHECKING:
    from ..risk.balance_sheet import Request

DRAWING = {"sims": 10_000, "seed": 1}
_DIAGONALS = typer.Option(help="The diagonals to hold out; by default a year's worth.")
_CALIBRATED = typer.Option(
    "--calibrated", help="Add the calibrated range about the reserve, with any margins on it."
)


def inputs_of(source: str, extra: Given) -> list[str | None]:
    """The files that a command may read, which no output may replace."""
    return [source, extra.get("incurred"), extra.get("covariates")]


def _fit(
    source: str, model: str, reading: Given, extra: Given, settings: Given, calibrated: bool
) -> gr.Fit:
    """Fit one model: to the whole book, if it or the `calibrated` range can learn from that."""
    from .data import read_data
    from .values import model_of

    chosen = model_of(model, settings)
    whole = calibrated or chosen.reads_book
    if "incurred" in extra and not whole:
        raise ReserveError(
            f"--incurred does not apply to {chosen.name}. It belongs to munich, drift and "
            "--calibrated."
        )
    fitted: gr.Fit = chosen.fit(read_data(source, reading, extra, whole=whole))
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
        str, typer.Option("--output", "-o", metavar="FILE", help="An html, xlsx or json file.")
    ] = "report.html",
    against: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Compare with only these models or ODP formulas."),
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
    from .output import Printer, progress_bar

    printer = Printer({"output": output}, inputs_of(source, extra))
    if printer.format in ("table", "csv"):
        raise ReserveError(f"{output} must end in .html, .xlsx or .json.")
    options: Any = DRAWING | drawing | vars(_request(asking, discounting))
    models = [x for item in against or () for x in ([item] if "~" in item else item.split(","))]
    fitted = _fit(source, model, reading, extra, settings, calibrated=True)
    with progress_bar("Validating") as progress:
        result = gr.validate(
            fitted, models=models or None, diagonals=diagonals, progress=progress, **options
        ).to_result()
    printer.show(result, echo=True)


def fit(
    source: SOURCE,
    *,
    model: MODEL = "odp",
    details: Annotated[
        bool, typer.Option("--details", help="Add the model's own tables and the completed square.")
    ] = False,
    calibrated: Annotated[bool, _CALIBRATED] = False,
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
    from ..validation.ranges import Ranges, wants_margins
    from ..validation.results import estimate
    from .output import Printer, say

    printer, request = Printer(printing, inputs_of(source, extra)), _request(asking, discounting)
    fitted, options = _fit(source, model, reading, extra, settings, calibrated), DRAWING | drawing
    ranges = Ranges(fitted, request, options["sims"], options["seed"])
    if drawing and not (calibrated or wants_margins(request) or request.one_year):
        say("Warning: --sims and --seed have no effect here. To simulate, use bootstrap.")
    printer.show(estimate(ranges, details, calibrated))


def bootstrap(
    source: SOURCE,
    *,
    model: MODEL = "odp",
    calibrated: Annotated[bool, _CALIBRATED] = False,
    draws: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write every draw to this CSV file.")
    ] = None,
    threads: Annotated[
        int | None,
        typer.Option(
            help="By default all cores. Draws stay the same.", rich_help_panel="Simulation"
        ),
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
    from ..validation.ranges import Ranges
    from ..validation.results import every_draw, shown_draws, simulation
    from .output import Printer, progress_bar

    printer, request = Printer(printing, inputs_of(source, extra)), _request(asking, discounting)
    printer.check(draws)
    fitted, options = _fit(source, model, reading, extra, settings, calibrated), DRAWING | drawing
    with progress_bar("Simulating") as progress:
        ranges = Ranges(fitted, request, options["sims"], options["seed"], threads, progress)
        result = simulation(ranges, calibrated)
    if draws:
        drawn = shown_draws(ranges, calibrated)
        printer.save(every_draw(drawn.by_origin.assign(Total=drawn.total)), draws)
    printer.show(result)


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
    from ..validation.results import comparison
    from .data import read_data
    from .output import Printer
    from .values import models_of

    printer = Printer(printing, inputs_of(source, extra))
    data = read_data(source, reading, extra, whole=True)
    result = comparison(
        data,
        models_of(model, settings, at_hand(data)),
        by_origin=by_origin,
        held_out=holdout,
        diagonals=diagonals,
        densities=densities,
        **DRAWING | drawing,
    )
    printer.show(result)
    return int(result.tables["Models"]["reserve"].isna().all())
