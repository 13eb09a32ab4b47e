"""The command that shows what a file holds."""

from __future__ import annotations

from typing import Annotated

import typer

from .options import Given


def inspect(
    source: Annotated[
        str, typer.Argument(help="A file, or - for standard input.", show_default=False)
    ],
    *,
    printing: Given,
    reading: Given,
) -> int:
    """List the tables in a file: what each is taken to hold, and the flags that select it.

    Example: glmreserve inspect review.xlsx
    """
    from ..core.result import Result
    from ..io.inventory import inventory
    from .data import located
    from .output import Printer

    printer = Printer(printing, [source])
    path, reading = located(source, reading)
    found = inventory(path, **reading)
    tables = {"Tables": found.table}
    for number, triangle in found.triangles.items():
        shown = triangle.to_wide().rename(columns=str)
        if triangle.exposure is not None:
            shown.insert(0, "exposure", triangle.exposure)
        shown.attrs["amounts"] = list(shown.columns)
        tables[f"Table {number}"] = shown
    understood = found.table["understood"]
    brief = {"Tables": found.table.drop(columns="understood")} | {
        f"Table {number}. {understood[number]}": tables[f"Table {number}"]
        for number in found.triangles
    }
    title, supporting = f"The tables of {found.name}", list(tables)[1:]
    printer.show(Result(title, tables, remarks=found.remarks, brief=brief, supporting=supporting))
    return int(not found.triangles)
