"""The commands for many triangles."""

from __future__ import annotations

from typing import Annotated, Any

import typer

import glmreserve as gr

from .options import MODEL, MODEL_LIST, Given
from .single import DRAWING

_FILE = "A long file, a payment listing, or a workbook with a sheet per segment"
_EARNED = typer.Option(
    "--earned",
    help="Reserve a part-run newest origin only as far as it has run.",
    rich_help_panel="Reading the file",
)


def backtest(
    source: Annotated[
        str, typer.Argument(help=f"{_FILE}; or schedule-p, schedule-p-other, -all or -later.")
    ] = "schedule-p",
    *,
    model: MODEL_LIST = None,
    details: Annotated[
        bool, typer.Option("--details", help="Add the scores by line, and each triangle's.")
    ] = False,
    calibrated: Annotated[
        bool,
        typer.Option(
            "--calibrated", help="Score the calibrated range about each model's estimate."
        ),
    ] = False,
    joint: Annotated[
        bool,
        typer.Option(
            "--joint", help="Give the models paid and incurred together; --basis names the outcome."
        ),
    ] = False,
    running: Given,
    drawing: Given,
    printing: Given,
    reading: Given,
    settings: Given,
) -> int:
    """Score models' ranges against known outcomes: odp, mack and drift. -o FILE.html adds plots.

    Example: glmreserve backtest schedule-p --basis incurred --model mack,drift
    """
    from .output import Printer, progress_bar
    from .values import models_of

    printer = Printer(printing, [source])
    models = models_of(model or ["odp,mack,drift"], settings)
    options: Any = DRAWING | drawing | running | reading
    with progress_bar("Backtesting") as progress:
        result = gr.backtest(
            source, models, calibrated=calibrated, joint=joint, progress=progress, **options
        )
    printer.show(result.to_result(details))
    return int(not result.summary()["scored"].any())


def portfolio(
    source: Annotated[str, typer.Argument(help=f"{_FILE}.", show_default=False)],
    *,
    model: MODEL = "odp",
    correlation: Annotated[
        str,
        typer.Option(
            metavar="NUMBER|FILE",
            help="The rank correlation of any two segments, or a file with a matrix.",
        ),
    ] = "0",
    draws: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also write every draw to this CSV file.")
    ] = None,
    earned: Annotated[bool, _EARNED] = False,
    running: Given,
    drawing: Given,
    printing: Given,
    reading: Given,
    discounting: Given,
    settings: Given,
) -> int:
    """Reserve every segment of a file, and their total. The exit status is 1 if a segment failed.

    Example: glmreserve portfolio claims.csv --by company,line --correlation 0.25
    """
    from ..validation.results import every_draw
    from .output import Printer, progress_bar
    from .values import correlation_of, discount_of, model_of

    printer = Printer(printing, [source, correlation])
    printer.check(draws)
    discount = discount_of(discounting)
    options: Any = DRAWING | drawing | running | reading
    options |= {
        "correlation": correlation_of(correlation),
        "discount": discount,
        "earned": earned,
        "keep_draws": bool(draws),
    }
    with progress_bar("Reserving") as progress:
        result = gr.portfolio(source, model=model_of(model, settings), progress=progress, **options)
    if draws and result.draws is not None:
        printer.save(every_draw(result.draws), draws)
    printer.show(result)
    return int(bool(result.failed))


def reproduce(
    paper: Annotated[
        str | None, typer.Argument(help="fauzi, piwcewicz, sakthivel, sert or yao; by default all.")
    ] = None,
    *,
    printing: Given,
) -> int:
    """Recompute the tables of the source papers. The exit status is 1 if a figure differs.

    Example: glmreserve reproduce yao
    """
    from ..report.papers import reproduce
    from .output import Printer

    printer = Printer(printing, [])
    result = reproduce(paper)
    printer.show(result)
    return int((result.tables["Figures"]["status"] == "DIFFERS").any())
