"""The command for a study of prediction error."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from .options import MODEL_LIST, SOURCE, Given
from .single import DRAWING, inputs_of

_PANEL = "Simulation"


def study(
    source: SOURCE,
    *,
    model: MODEL_LIST = None,
    squares: Annotated[
        int,
        typer.Option(help="Also test against a known truth, on this many simulated squares (500)."),
    ] = 0,
    truth: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The model or ODP formula that draws the squares; by default each variant's own.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(help="Local processes; by default all cores.", rich_help_panel=_PANEL),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="A Dask scheduler to use instead.", rich_help_panel=_PANEL
        ),
    ] = None,
    drawing: Given,
    printing: Given,
    reading: Given,
    extra: Given,
    settings: Given,
) -> int:
    """Set the errors of several models and bootstrap options side by side.

    Give an option's values with commas, and repeat --formula, to get a row for each combination.

    Example: glmreserve study taylor_ashe --adjust hat,dof --squares 500 -o study.html
    """
    from ..validation.study import study as run
    from .data import read_data
    from .output import Printer, progress_bar
    from .values import parse

    printer = Printer(printing, inputs_of(source, extra))
    names = [name.strip().lower() for item in model or ["odp"] for name in item.split(",")]
    options: Any = DRAWING | drawing | {key: parse(key, x) for key, x in settings.items()}
    options |= {"squares": squares, "truth": truth, "workers": workers, "scheduler": scheduler}
    data = read_data(source, reading, extra)
    with progress_bar("Studying") as progress:
        result = run(data, names, progress=progress, **options)
    printer.show(result)
    return int(result.table["reserve"].isna().all())
