"""Write a result as a workbook: a sheet for each table, with real numbers. Text stays text."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterable
from typing import Any

import pandas as pd
import xlsxwriter

from ..core.result import Result
from ..errors import ReserveError
from ..io.write import flat, printable
from ..triangle.format import as_text, column_formats

_LONGEST_NAME, _MOST_ROWS = 31, 1_048_575  # Excel's limits, less a row for the headings
_WIDEST = 80  # characters, beyond which text wraps


def as_workbook(result: Result) -> bytes:
    """The tables, with any notes second and the provenance last."""
    if result.workbook:
        return result.workbook()
    sheets = list(result.tables.items())
    notes = [
        *(("warning", text) for text in result.warnings),
        *(("remark", text) for text in result.remarks),
        *((f"left out: {title}", text) for title, text in (result.omitted or {}).items()),
    ]
    if notes:
        sheets.insert(1, ("Notes", _texts(notes, "kind", "text")))
    if result.provenance:
        sheets.append(("Provenance", _texts(result.provenance.items(), "item", "value")))
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        for title, table in sheets:
            if len(table) > _MOST_ROWS:
                raise ReserveError(f"{title} has too many rows for a sheet. Write CSV or JSON.")
            taken = {sheet.name.lower() for sheet in book.worksheets()}
            _fill(book, book.add_worksheet(sheet_name(title, taken)), table)
    return stream.getvalue()


def _texts(rows: Iterable[tuple[str, str]], key: str, name: str) -> pd.DataFrame:
    cells = [(label, printable(text)) for label, text in rows]
    return pd.DataFrame(cells, columns=[key, name]).set_index(key)


def sheet_name(title: str, taken: set[str]) -> str:
    """The nearest name to a title that Excel allows, and that no other sheet has."""
    allowed = " ".join(re.sub(r"[\[\]:*?/\\]", " ", printable(title)).split())
    name = first = allowed[:_LONGEST_NAME].strip("' ") or "Table"
    copy = 1
    while name.lower() in taken | {"history"}:  # Excel keeps that name for itself
        copy += 1
        name = f"{first[: _LONGEST_NAME - len(str(copy)) - 1]} {copy}"
    return name


def number_format(digits: int, is_percent: bool) -> str:
    """Excel's code for a format of `column_formats`."""
    code = "#,##0." + "0" * digits if digits else "#,##0"
    return code + "%" if is_percent else code


def _fill(book: Any, sheet: Any, table: pd.DataFrame) -> None:
    heading = book.add_format({"bold": True, "bottom": 1})
    sheet.freeze_panes(1, table.index.nlevels)
    cells, shown, formats = flat(table), flat(as_text(table)), column_formats(table)
    for j, name in enumerate(cells.columns):
        width = max(len(str(x)) for x in (name, *shown.iloc[:, j]))
        code = number_format(*formats[name]) if name in formats else "General"
        look = book.add_format({"num_format": code, "valign": "top", "text_wrap": width > _WIDEST})
        sheet.set_column(j, j, min(width, _WIDEST) + 2)
        sheet.write_string(0, j, printable(name), heading)
        for i, cell in enumerate(cells.iloc[:, j].tolist(), 1):
            if pd.isna(cell):
                if name in table.attrs.get("withheld", ()):
                    sheet.write_string(i, j, "withheld", look)
            elif not pd.api.types.is_number(cell):
                sheet.write_string(i, j, printable(cell), look)
            elif math.isfinite(cell):
                sheet.write(i, j, cell, look)
