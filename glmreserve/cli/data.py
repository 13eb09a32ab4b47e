"""Read the files that a command names, and say what was understood."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import glmreserve as gr

from ..errors import ReserveError
from ..io.amounts import is_amount, read_amounts
from ..io.decode import load
from ..io.options import Options
from ..io.read import read_all
from ..io.samples import SAMPLES, data_path
from ..io.source import sheets_of_bytes
from ..triangle.book import Data, pair
from ..triangle.periods import plain_label
from .options import Given
from .output import say


def _is_sample(source: str) -> bool:
    return source in SAMPLES and not Path(source).is_file()


def located(source: str, reading: Given) -> tuple[str | Path, Given]:
    """Return a sample's file with what is known of it, and any other source as it is."""
    if not _is_sample(source):
        return source, reading
    cumulative, basis = SAMPLES[source]
    return data_path(f"{source}.csv"), {"cumulative": cumulative, "basis": basis} | reading


def triangle_of(source: str, reading: Given) -> gr.Triangle:
    """Read a file or a sample, and say what was understood."""
    if _is_sample(source) and not reading:
        triangle = gr.load_sample(source)
    else:
        path, reading = located(source, reading)
        triangle = gr.read_triangle(path, **reading)
    say(triangle.describe())
    return triangle


def read_data(source: str, reading: Given, extra: Given, *, whole: bool = False) -> Data:
    """Read what a command works on, with any covariates, and as earned if that is asked for.

    It is a book with ``--incurred``. For a command that can use the `whole` of a file, it is one
    too if the file has several measures and no flag names one.
    """
    data: Data
    if name := extra.get("incurred"):
        paid = triangle_of(source, reading)
        data = pair(paid, _incurred(source, name, reading, paid))
    elif whole and not _is_sample(source) and "basis" not in reading:
        data = read_all(source, **reading)
        for triangle in data.triangles.values() if isinstance(data, gr.Book) else [data]:
            say(triangle.describe())
    else:
        data = triangle_of(source, reading)
    if "covariates" in extra:
        table = small_table(extra["covariates"])
        if isinstance(data, gr.Book):
            data = gr.Book(**{k: each.with_covariates(table) for k, each in data.triangles.items()})
        else:
            data = data.with_covariates(table)
    return data.earned() if extra.get("earned") else data


def _incurred(source: str, name: str, reading: Given, paid: gr.Triangle) -> gr.Triangle:
    """Read ``--incurred``: a file, or else a sheet or a column of the source."""
    reading = reading | {"basis": "incurred"}
    if name in SAMPLES or Path(name).is_file():
        incurred = triangle_of(name, reading)
    else:
        is_workbook = Path(source).suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods")
        part = "sheet" if is_workbook and "value" not in reading else "value"
        incurred = triangle_of(source, reading | {part: name})
    if incurred.to_wide().equals(paid.to_wide()):
        raise ReserveError(f"--incurred {name} gives the paid triangle again. Name another.")
    return incurred


def small_table(path: str) -> pd.DataFrame:
    """Read a table with one header row, such as covariates. Columns of numbers become floats."""
    sheet = sheets_of_bytes(*load(path), Options())[0]
    rows = [row for row in sheet.rows() if any(cell != "" for cell in row)]
    if len(rows) < 2:
        raise ReserveError(f"{path} needs a header row, and rows below it.")
    table = pd.DataFrame(rows[1:], columns=[str(plain_label(x)) for x in rows[0]], dtype=object)
    table = table.loc[:, (table != "").any().to_numpy()]
    if table.columns.has_duplicates:
        raise ReserveError(f"{path} has two columns of the same name. Rename one.")
    for name in table.columns:
        cells = table[name].to_numpy()
        if sum(map(is_amount, cells)) > len(cells) / 2:
            table[name] = read_amounts(
                cells, None, sheet.decimal or ".", lambda k: f"row {k + 2} of {path}"
            )
    return table
