"""Write tables as CSV, JSON or a workbook. Text stays text, and a file is whole or not there."""

from __future__ import annotations

import io
import json
import math
import os
import re
import secrets
from collections.abc import Collection, Mapping
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ReserveError
from ..triangle.format import as_text, column_formats

Tables = Mapping[str, pd.DataFrame]
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Spell out the control characters with which a label could steer a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def write_file(path: str | os.PathLike[str], content: bytes, inputs: Collection[str] = ()) -> None:
    """Replace a file in one step, unless its SHA-256 is among those of the `inputs`."""
    target = Path(path).expanduser()
    try:
        if target.is_file() and sha256(target.read_bytes()).hexdigest() in inputs:
            raise ReserveError(f"{path} holds the input data. Choose another name for the output.")
        if target.exists() and not target.is_file():  # a device or a pipe cannot be replaced
            target.write_bytes(content)
            return
        target = target.resolve()
        draft = target.with_name(f".{secrets.token_hex(6)}.part")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ReserveError(
            f"{path} cannot be written: {error.strerror}. Check that its folder exists and that "
            "the file is not open elsewhere."
        ) from None


def flat(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with its index as its first columns."""
    return table.reset_index(allow_duplicates=True)


def key_of(title: str) -> str:
    """Turn a table's title into its JSON key."""
    return re.sub(r"\W+", "_", title.lower()).strip("_")


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table as an object per row."""
    return [{str(k): v for k, v in row.items()} for row in flat(table).to_dict("records")]


def totalled(table: pd.DataFrame, key: str = "origins") -> dict[str, Any]:
    """Split a table that ends in a total into its rows and that total."""
    *rows, total = records(table)
    del total[table.index.name]
    return {key: rows, "total": total}


def to_json(document: Mapping[str, Any]) -> str:
    """Write tables and plain values as JSON. A missing figure is null."""

    def plain(value: Any) -> Any:
        if isinstance(value, pd.DataFrame):
            value = records(value)
        if isinstance(value, Mapping):
            return {str(key): plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        value = value.item() if isinstance(value, np.generic) else value
        return (
            None
            if value is pd.NA or (isinstance(value, float) and not math.isfinite(value))
            else value
        )

    return json.dumps(plain(document), indent=1) + "\n"


def to_csv(tables: Tables) -> str:
    """Write tables in full precision. Any after the first follow a blank line and their title."""

    def guarded(cell: Any) -> Any:
        # A spreadsheet would run text that starts like a formula.
        if not isinstance(cell, str):
            return cell
        return "'" * bool(re.match(r"\s*[=+\-@]|\t", cell)) + printable(cell)

    parts: list[str] = []
    for title, table in tables.items():
        cells = flat(table).astype(object).map(guarded).rename(columns=guarded)
        parts.append(f"\n{title}\n" * bool(parts) + cells.to_csv(index=False, lineterminator="\n"))
    return "".join(parts)


def to_workbook(tables: Tables) -> bytes:
    """Write a sheet for each table, with real numbers in the formats of the page."""
    import xlsxwriter

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        heading = book.add_format({"bold": True, "bottom": 1})
        for title, table in tables.items():
            sheet, cells = book.add_worksheet(title[:31]), flat(table)
            sheet.freeze_panes(1, table.index.nlevels)
            formats, shown = column_formats(table), flat(as_text(table))
            for j, name in enumerate(cells.columns):
                digits, is_percent = formats.get(name, (None, False))
                code = f"#,##0{'.' * bool(digits)}{'0' * (digits or 0)}{'%' * is_percent}"
                width = max(len(str(x)) for x in (name, *shown.iloc[:, j]))
                style = {"num_format": "General" if digits is None else code, "valign": "top"}
                look = book.add_format(style | {"text_wrap": width > 80})
                sheet.set_column(j, j, min(width, 80) + 2)
                sheet.write_string(0, j, str(name), heading)
                for i, cell in enumerate(cells.iloc[:, j].tolist(), 1):
                    if isinstance(cell, str):
                        sheet.write_string(i, j, cell, look)
                    elif not pd.isna(cell) and math.isfinite(cell):
                        sheet.write(i, j, cell, look)
    return stream.getvalue()
