"""Stage 2: from bytes or a DataFrame to sheets of cells, which mean nothing yet."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..errors import ReserveError, import_extra
from ..triangle.periods import plain_label
from .decode import MAX_BYTES, to_text
from .delimited import split
from .options import Options

MAX_CELLS = 100_000_000
Cell = str | float
Rows = list[list[Cell]]


@dataclass(frozen=True)
class Sheet:
    """A rectangle of cells: the rows of `head`, then those of `body`, which may be long."""

    name: str
    body: pd.DataFrame
    head: Rows = field(default_factory=list)
    decimal: str | None = None  # the mark to assume if no cell tells
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.head) + len(self.body)

    def rows(self, count: int | None = None) -> Rows:
        """The first rows, as numbers and trimmed text; "" is a blank."""
        body = self.body.iloc[:count].to_numpy(object).tolist()
        return [[tidy(cell) for cell in row] for row in self.head + body]


def tidy(cell: Any) -> Cell:
    """Return a cell as a float if it was stored as a number, and otherwise as trimmed text."""
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return ""
    is_number = pd.api.types.is_number(cell) and not isinstance(cell, bool | complex)
    return float(cell) if is_number else str(plain_label(cell) if cell is not True else cell)


def sheets_of_bytes(
    name: str, data: bytes, options: Options, by: Sequence[str] = ()
) -> list[Sheet]:
    """Go by a file's content, whatever its name ends in."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(name, data)
    if data.startswith(b"PAR1"):
        arrow = import_extra("pyarrow", "parquet")
        try:
            return [sheet_of_frame(name, pd.read_parquet(io.BytesIO(data)))]
        except (arrow.ArrowException, OSError) as error:
            raise _damaged(name, "Parquet file", error) from None
    named = [*by, *filter(None, (options.origin, options.dev, options.value))]
    head, body, separator = split(to_text(data, options.encoding), options.decimal, named)
    # Where commas separate the cells, they are not decimal marks.
    return [
        Sheet(name, body, [list(map(tidy, row)) for row in head], "." if separator == "," else None)
    ]


def sheet_of_frame(name: str, frame: pd.DataFrame) -> Sheet:
    """Put a frame's labels among its cells, unless they only count rows or columns."""

    def counts(axis: pd.Index) -> bool:
        is_plain = axis.name is None and axis.dtype.kind == "i"
        return bool(is_plain and axis.sort_values().equals(pd.RangeIndex(len(axis))))

    levels = [] if counts(frame.index) else range(frame.index.nlevels)
    index = [pd.Series(frame.index.get_level_values(k)) for k in levels]
    body = pd.concat([*index, frame.reset_index(drop=True)], axis=1, ignore_index=True)
    head: Rows = []
    if not counts(frame.columns):
        for k in range(frame.columns.nlevels):
            names = [*(column.name for column in index), *frame.columns.get_level_values(k)]
            head.append(["" if str(x).startswith("Unnamed: ") else tidy(x) for x in names])
    return Sheet(name, body, head, decimal=".")


def _workbook(name: str, data: bytes) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        warnings = _inspect(name, data) if data.startswith(b"PK") else ()
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        cells = {
            title: book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in book.sheet_names
        }
    except BaseException as error:
        # A damaged xls file makes the Rust reader panic, which is not an Exception.
        known = isinstance(error, CalamineError | zipfile.BadZipFile | zipfile.zlib.error | OSError)  # type: ignore[attr-defined]
        if known or type(error).__name__ == "PanicException":
            raise _damaged(name, "workbook", error) from None
        raise
    return [
        Sheet(title, pd.DataFrame(rows, dtype=object), warnings=warnings)
        for title, rows in cells.items()
    ]


def _inspect(name: str, data: bytes) -> tuple[str, ...]:
    """Refuse a workbook too large to lay out, and find the cells that would pass for blanks."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise ReserveError(f"{name} unpacks to over {MAX_BYTES / 1e9:g} GB. Export it as CSV.")
    notes = []
    for member in archive.namelist():
        xml = archive.read(member) if re.fullmatch(r"xl/worksheets/[^/]*xml", member) else b""
        filled = re.findall(rb'<c r="([A-Z]+)(\d+)"[^>/]*>', xml)
        wide = max(((len(letters), letters) for letters, _ in filled), default=(0, b""))[1]
        columns = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(wide)))
        if filled and columns * int(filled[-1][1]) > MAX_CELLS:
            raise ReserveError(
                f"A sheet of {name} reaches column {wide.decode()} and row {int(filled[-1][1]):,}. "
                "Delete the stray cells, or copy the triangle to a new workbook."
            )
        pattern = rb'<c r="(\w+)"[^>]*?(?:t="e"[^>]*>(?:<f[^v]*)?<v>#(?!N/A)|><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)'  # noqa: E501
        if broken := re.search(pattern, xml):
            notes.append(
                f"Cell {broken[1].decode()} of a sheet in {name} holds an error or a formula "
                "without a saved value, and such cells are read as blank. If it is part of the "
                "triangle, mend it and save the workbook again."
            )
    return tuple(notes)


def _damaged(name: str, kind: str, error: BaseException) -> ReserveError:
    return ReserveError(
        f"{name} is not a readable {kind} ({error}). It may be truncated, damaged or protected by "
        "a password: save a fresh copy."
    )
