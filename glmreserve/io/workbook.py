"""Read a workbook's sheets, with what their values do not show: errors, formulas and hidden rows.

Calamine reads the values. It gives an error as a blank, and lays out the whole rectangle up to the
farthest cell, so each sheet's XML is looked through first.
"""

from __future__ import annotations

import io
import posixpath
import re
import warnings
import zipfile
import zlib
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
import pandas as pd

from ..errors import ReserveError
from .amounts import UNSAVED
from .cells import Sheet, cell_name, column_number
from .decode import MAX_BYTES, damaged

_SMALL = 30_000  # cells: a rectangle of this size is laid out however empty it is
_LARGEST_ODS = 5_000_000  # cells, of an ods sheet that is nearly empty
_EMPTIEST = 20  # a larger one may have this many cells for each that is filled
_FAR = 1000  # empty rows, beyond which a few cells are strays


@dataclass
class _Marks:
    """What the XML of one sheet shows. Rows and columns count from 0."""

    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    zero_formulas: list[tuple[int, int]] = field(default_factory=list)
    has_results: bool = False  # some formula has a saved number other than zero
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    is_xlsx: bool = False
    filled: int = 0
    height: int = 0
    width: int = 0

    @property
    def is_sparse(self) -> bool:
        return self.height * self.width > max(_SMALL, _EMPTIEST * self.filled)

    def add(self, row: int, column: int) -> None:
        self.filled += 1
        self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)


def read_workbook(name: str, data: bytes) -> list[Sheet]:
    """Return the sheets of an xlsx, xls or ods file."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        marks = _look_through(name, data) if data.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = []
        for each in book.sheets_metadata:
            own = marks.get(each.name, _Marks())
            if own.is_sparse and own.is_xlsx:
                cells, place = _filled_cells(name, data, each.name, own)
            else:
                rows = book.get_sheet_by_name(each.name).to_python(skip_empty_area=False)
                cells, place = pd.DataFrame(rows, dtype=object), {}
            is_hidden = each.visible != SheetVisibleEnum.Visible
            sheets.append(_marked(each.name, cells, own, is_hidden=is_hidden, **place))
    except ReserveError:
        raise
    except BaseException as error:
        known = (CalamineError, zipfile.BadZipFile, zlib.error, OSError, KeyError, ValueError)
        unparsed = (expat.ExpatError, ElementTree.ParseError)
        # A damaged xls file makes the Rust reader panic, which is not an Exception.
        if isinstance(error, (*known, *unparsed)) or type(error).__name__ == "PanicException":
            raise damaged(name, "workbook", error) from None
        raise
    return sheets


def _marked(name: str, cells: pd.DataFrame, marks: _Marks, **fields: Any) -> Sheet:
    """Make a sheet, with each error or unsaved formula written into its cell."""
    if marks.faults:
        if "row_numbers" not in fields:
            height, width = max(marks.height, len(cells)), max(marks.width, cells.shape[1])
            cells = cells.reindex(index=range(height), columns=range(width), fill_value="")
        values = cells.to_numpy(object, copy=True)
        rows, columns = ({number: k for k, number in enumerate(labels)} for labels in cells.axes)
        for (row, column), text in marks.faults.items():
            if row in rows and column in columns:
                values[rows[row], columns[column]] = text
        cells = pd.DataFrame(values, dtype=object)
    return Sheet(
        name,
        cells,
        in_workbook=True,
        hidden_rows=frozenset(marks.hidden_rows),
        hidden_columns=frozenset(marks.hidden_columns),
        **fields,
    )


def _look_through(name: str, data: bytes) -> dict[str, _Marks]:
    """Return the marks of each sheet of a zipped workbook, by its name."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise ReserveError(f"{name} unpacks to over {MAX_BYTES / 1e9:g} GB. Export it as CSV.")
    if "content.xml" in archive.namelist():
        return _scan_ods(name, archive)
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    paths = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    found = {}
    for sheet in book.iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        if (path := posixpath.normpath(paths.get(link, "/"))[1:]) in archive.namelist():
            found[sheet.get("name", "")] = _XlsxScan(archive, path).marks
    # Programs that write formulas without calculating them save each result as zero.
    is_due = any(x.get("fullCalcOnLoad") in ("1", "true") for x in book.iterfind("{*}calcPr"))
    all_zero = not any(marks.has_results for marks in found.values())
    for marks in found.values():
        if not marks.has_results and (is_due or (all_zero and len(marks.zero_formulas) > 2)):
            marks.faults |= dict.fromkeys(marks.zero_formulas, UNSAVED)
    return found


class _XlsxScan:
    """One pass through the XML of an xlsx sheet."""

    def __init__(self, archive: zipfile.ZipFile, path: str) -> None:
        self.marks = _Marks(is_xlsx=True)
        self._row = self._column = -1
        self._kind, self._saved, self._is_formula, self._is_filled = "", "", False, False
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        with archive.open(path) as stream:
            self._parser.ParseFile(stream)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            letters = attributes.get("r", "").rstrip("0123456789")
            self._column = column_number(letters) if letters else self._column + 1
            self._kind, self._is_formula, self._is_filled = attributes.get("t", "n"), False, False
        elif tag in ("v", "f", "is"):
            if not self._is_filled:
                self._is_filled = True
                self.marks.add(self._row, self._column)
            self._is_formula |= tag == "f"
            if self._is_formula or self._kind == "e":  # only such cells are read to their end
                self._saved = ""
                self._parser.CharacterDataHandler = None if tag == "f" else self._text
                self._parser.EndElementHandler = self._end
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 2)) - 1, -1
            if attributes.get("hidden") in ("1", "true"):
                self.marks.hidden_rows.add(self._row)
        elif tag == "col" and attributes.get("hidden") in ("1", "true"):
            last = min(int(attributes["max"]), 16_384)
            self.marks.hidden_columns.update(range(int(attributes["min"]) - 1, last))

    def _text(self, text: str) -> None:
        self._saved += text.strip()

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] != "c":
            return
        self._parser.CharacterDataHandler = self._parser.EndElementHandler = None
        place = self._row, self._column
        if self._kind == "e":
            self.marks.faults[place] = self._saved or "#VALUE!"
        elif self._kind == "n" and not self._saved:
            self.marks.faults[place] = UNSAVED
        elif self._kind == "n" and re.fullmatch(r"0(\.0*)?", self._saved):
            self.marks.zero_formulas.append(place)
        elif self._kind == "n":
            self.marks.has_results = True


def _scan_ods(name: str, archive: zipfile.ZipFile) -> dict[str, _Marks]:
    """Find the same marks in an ods file, whose rows and cells may each stand for many."""
    found: dict[str, _Marks] = {}
    marks, row, column, last_row = _Marks(), 0, 0, -1

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal marks, row, column, last_row
        if tag == "table:table":
            marks, last_row = found.setdefault(attributes.get("table:name", ""), _Marks()), -1
        elif tag == "table:table-row":
            row, column = last_row + 1, 0
            last_row += int(attributes.get("table:number-rows-repeated", 1))
            if attributes.get("table:visibility") in ("collapse", "filter"):
                marks.hidden_rows.update(range(row, min(last_row + 1, row + _FAR)))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            repeats = int(attributes.get("table:number-columns-repeated", 1))
            has_value = "office:value-type" in attributes
            if attributes.get("calcext:value-type") == "error":
                marks.faults[row, column] = "#ERROR!"
            elif "table:formula" in attributes and not has_value and "calcext" not in declared:
                marks.faults[row, column] = UNSAVED
            if has_value or (row, column) in marks.faults:
                marks.add(last_row, column + repeats - 1)
            column += repeats
        elif tag == "office:document-content":  # LibreOffice saves an empty result as no value
            declared.update(key.rpartition(":")[2] for key in attributes)

    declared: set[str] = set()
    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open("content.xml") as stream:
        parser.ParseFile(stream)
    for title, each in found.items():
        if each.is_sparse and each.height * each.width > _LARGEST_ODS:
            raise _too_scattered(name, title, each.height - 1, each.width - 1)
    return found


def _filled_cells(
    name: str, data: bytes, title: str, marks: _Marks
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Read a sheet that is nearly all blank, closing each gap up to one row or column."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[title]
        sheet.reset_dimensions()
        filled = {
            (i, j): cell
            for i, row in enumerate(sheet.iter_rows(values_only=True))
            for j, cell in enumerate(row)
            if cell is not None
        }
    filled |= marks.faults
    used = sorted({i for i, _ in filled})
    gaps = [used[k] for k in np.flatnonzero(np.diff(used) > _FAR)]
    strays = [place for place in filled if gaps and place[0] > gaps[0]]
    notes = []
    if 0 < len(strays) < min(6, len(filled) / 2):
        names = ", ".join(cell_name(*place) for place in strays)
        notes.append(f"{names} of sheet {title}: far from any table, and left out.")
        filled = {place: cell for place, cell in filled.items() if place not in strays}
    rows, columns = (sorted({x[k] + step for x in filled for step in (0, 1)}) for k in (0, 1))
    if len(rows) * len(columns) > max(_SMALL, _EMPTIEST * len(filled)):
        raise _too_scattered(name, title, rows[-2], columns[-2])
    values = np.full((len(rows), len(columns)), "", dtype=object)
    for (i, j), cell in filled.items():
        values[np.searchsorted(rows, i), np.searchsorted(columns, j)] = cell
    place = {"row_numbers": np.array(rows), "column_numbers": np.array(columns)}
    return pd.DataFrame(values, rows, columns, dtype=object), place | {"warnings": tuple(notes)}


def _too_scattered(name: str, title: str, row: int, column: int) -> ReserveError:
    return ReserveError(
        f"Sheet {title} of {name} is nearly empty, but reaches to {cell_name(row, column)}. Delete "
        "the stray cells, or copy the triangle to a new workbook."
    )
