"""The commands of a reserve review."""

from __future__ import annotations

from typing import Annotated

import typer

from .options import Given


def init(
    source: Annotated[
        str,
        typer.Argument(
            help="A data file; or sample, which also copies invented data here.", show_default=False
        ),
    ],
    *,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="The review file to write.")
    ] = "review.toml",
    by: Annotated[
        str | None,
        typer.Option(
            metavar="COLUMNS", help="The columns that tell classes apart. By default, as found."
        ),
    ] = None,
    reading: Given,
) -> None:
    """Write a commented review file for your data, ready to run. It never overwrites one.

    Example: glmreserve init claims.csv
    """
    from ..io.write import expanded
    from ..review.starter import SAMPLE_FILES, copy_sample, start
    from .output import say

    data, target = expanded(source), expanded(output)
    if source in SAMPLE_FILES and not data.is_file():
        data, *later = copy_sample(source, target)
        say(f"Copied the sample's data: {' and '.join(path.name for path in (data, *later))}")
    columns = [name.strip() for name in (by or "").split(",") if name.strip()]
    for line in start(data, target, columns, reading):
        say(line)
    say(f"Wrote {output}. Read it, then run: glmreserve review {output}")


def review(
    file: Annotated[str, typer.Argument(help="The review file.", show_default=False)],
    *,
    previous: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The last review's JSON, to say what has changed."),
    ] = None,
    output: Annotated[
        list[str] | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write json, html, xlsx or csv. It can be repeated.",
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(metavar="WORD", help="table, csv or json. By default by the output's ending."),
    ] = None,
    source: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Read this data file, in place of the review file's."),
    ] = None,
    valuation_date: Annotated[
        str | None,
        typer.Option(
            metavar="DATE", help="Cut the data at this date, in place of the review file's."
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Local processes; by default all cores, for many classes."),
    ] = None,
) -> int:
    """Run a reserve review from its file. The exit status is 1 if a class failed.

    Example: glmreserve review review.toml --previous 2024.json -o 2025.json -o 2025.html
    """
    from ..io.write import expanded
    from ..review.file import ReviewFile
    from ..review.run import run
    from .output import Printer, check_ending, progress_bar

    plan = ReviewFile.load(expanded(file), source, valuation_date)
    first, *others = output or [""]
    printing = {key: x for key, x in {"output": first, "format": format}.items() if x}
    printer = Printer(printing, [file, previous, *map(str, plan.data_paths)])
    for path in others:
        printer.check(path)
    for path in others if format else (first, *others):
        check_ending(path)
    with progress_bar("Reviewing") as progress:
        found = run(plan, previous, workers, progress)
    result = found.to_result(details=not output)
    printer.show(result)
    for path in others:
        printer.save(result, path, "table")
    return int(bool(found.failed))
