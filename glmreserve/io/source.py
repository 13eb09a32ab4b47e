"""Open what the user names: a file of any format, a stream or a DataFrame."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import fields
from hashlib import sha256
from typing import Any

import pandas as pd

from ..errors import import_extra
from .cells import Sheet, sheet_of_frame, tidy
from .decode import damaged, load, to_text
from .delimited import split
from .options import Options
from .workbook import read_workbook


def open_source(
    source: Any, options: Options, by: Sequence[str] = ()
) -> tuple[list[Sheet], dict[str, Any]]:
    """Return a source's sheets, and a record of where they came from."""
    if isinstance(source, pd.DataFrame):
        record: dict[str, Any] = {"name": "DataFrame"}
        sheets = [sheet_of_frame("the DataFrame", source)]
    else:
        name, data = load(source)
        record = {"name": name, "sha256": sha256(data).hexdigest()}
        sheets = sheets_of_bytes(name, data, options, by)
    settings = ((field, getattr(options, field.name)) for field in fields(options))
    record["options"] = {f.name: str(x) for f, x in settings if repr(x) != repr(f.default)}
    return sheets, record


def sheets_of_bytes(
    name: str, data: bytes, options: Options, by: Sequence[str] = ()
) -> list[Sheet]:
    """Go by a file's content, whatever its name ends in."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(name, data)
    if data.startswith(b"PAR1"):
        arrow = import_extra("pyarrow", "parquet")
        try:
            return [sheet_of_frame(name, pd.read_parquet(io.BytesIO(data)))]
        except (arrow.ArrowException, OSError) as error:
            raise damaged(name, "Parquet file", error) from None
    text, guessed = to_text(data, options.encoding)
    named = [*by, *options.conditions, *filter(None, (options.origin, options.dev, options.value))]
    head, body, separator = split(text, options.decimal, named, bool(options.cumulative))
    sheet = Sheet(
        name,
        body,
        [list(map(tidy, row)) for row in head],
        decimal="." if separator == "," else None,  # commas between cells are not decimal marks
        remarks=(f"encoding guessed as {guessed}",) if guessed else (),
    )
    return [sheet]
