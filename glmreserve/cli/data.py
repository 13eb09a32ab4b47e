"""Read the files that a command names, and say what was understood."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import glmreserve as gr

from ..errors import ReserveError
from ..io.amounts import is_amount, read_amounts
from ..io.cells import sheets_of_bytes
from ..io.decode import load
from ..io.options import Options
from ..io.samples import SAMPLES, data_path
from ..triangle.periods import plain_label
from .options import Given
from .output import say


def triangle_of(source: str, reading: Given) -> gr.Triangle:
    """Read a file or a sample, and say what was understood."""
    if source in SAMPLES and not Path(source).is_file():
        cumulative, basis = SAMPLES[source]
        known: Given = {"cumulative": cumulative, "basis": basis} | reading
        triangle = (
            gr.read_triangle(data_path(f"{source}.csv"), **known)
            if reading
            else gr.load_sample(source)
        )
    else:
        triangle = gr.read_triangle(source, **reading)
    say(triangle.describe())
    return triangle


def data_of(source: str, reading: Given, extra: Given) -> tuple[gr.Triangle, gr.Triangle | None]:
    """Read the triangle with any covariates, and any incurred triangle."""
    triangle, incurred = triangle_of(source, reading), None
    if "covariates" in extra:
        triangle = triangle.with_covariates(small_table(extra["covariates"]))
    if name := extra.get("incurred"):
        reading = reading | {"basis": "incurred"}
        if name in SAMPLES or Path(name).is_file():
            incurred = triangle_of(name, reading)
        else:
            is_workbook = Path(source).suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods")
            part = "sheet" if is_workbook and "value" not in reading else "value"
            incurred = triangle_of(source, reading | {part: name})
        if incurred.to_wide().equals(triangle.to_wide()):
            raise ReserveError(f"--incurred {name} gives the paid triangle again. Name another.")
    return triangle.earned() if extra.get("earned") else triangle, incurred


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
