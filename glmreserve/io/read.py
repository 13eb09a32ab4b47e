"""Read a user's file as it is: bytes → cells → layout → Triangle."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from hashlib import sha256
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..errors import ReserveError, announce, listed
from ..triangle.periods import fold
from ..triangle.triangle import Triangle
from .cells import Sheet, sheet_of_frame, sheets_of_bytes
from .decode import load
from .layout import NoTable, Table, long_header
from .long import Records
from .meaning import build, decide_form, settle_shape
from .options import Options
from .wide import read_wide
from .words import same, says, which

T = TypeVar("T")


def read_triangle(
    source: Any,
    *,
    cumulative: bool | None = None,
    sheet: str | int | None = None,
    layout: str | None = None,
    origin: str | None = None,
    dev: str | None = None,
    value: str | None = None,
    exposure: Any = None,
    basis: str | None = None,
    grain: str | None = None,
    dev_grain: str | None = None,
    year_end: int = 12,
    valuation_date: Any = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> Triangle:
    """Read a triangle from a wide table, a long one or a listing of payments.

    Every option is found from the file where the file is clear. `Triangle.describe` says what was
    understood.

    Parameters
    ----------
    source : path, stream, "-" or DataFrame
        CSV, TSV, text, xlsx, xls, ods or Parquet. "-" is standard input.
    cumulative : bool, optional
        Whether the amounts are cumulative or incremental.
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    layout : {"across", "down", "long", "listing"}, optional
        Wide with development across or down, a row per cell, or a row per payment.
    origin, dev, value : str, optional
        The columns of a long table or listing. `value` also picks one of several stacked tables.
    exposure : str, mapping or Series, optional
        The premium's column, or its values by origin label.
    basis : {"paid", "incurred"}, optional
        By default taken from the name of the column, title, sheet or file.
    grain, dev_grain : {"year", "half-year", "quarter", "month"}, optional
        The origin and development periods to sum to. A listing is summed to years by default.
    year_end : int
        The last month of the fiscal year.
    valuation_date : str or date, optional
        Later amounts are left out. A listing is by default valued in its last payment's month.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/03.
    encoding : str, optional
        The text's encoding.

    Returns
    -------
    Triangle
    """
    given = locals()
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    sheets, origin_of_data = _open(source, options)
    found, _ = _tables_by_sheet(sheets, options)
    if len(found) > 1:
        raise ReserveError(
            f"There are triangles on the sheets {listed(found, 20)}. Choose one with --sheet."
        )
    (triangle,) = _triangles(found, options, origin_of_data).values()
    if isinstance(triangle, ReserveError):
        raise triangle
    announce(triangle.warnings)
    return triangle


def read_segments(
    source: Any, by: str | Sequence[str] = (), **reading: Any
) -> tuple[dict[str, Triangle | ReserveError], list[str]]:
    """Read a triangle for each value of the columns `by`, or else for each sheet; and warnings.

    A segment that cannot be read holds its error. The decimal mark, the order of dates, the form
    and a listing's valuation date belong to the whole file.
    """
    if strangers := set(reading) - {field.name for field in fields(Options)}:
        raise ReserveError(f"{listed(sorted(strangers))} is not an option of read_triangle.")
    options = Options(**reading)
    by = [name.strip() for name in by.split(",") if name.strip()] if isinstance(by, str) else by
    sheets, origin_of_data = _open(source, options, by)
    if not by:
        found, notes = _tables_by_sheet(sheets, options)
        segments = {k: _triangles({k: v}, options, origin_of_data)[k] for k, v in found.items()}
        return _without_totals(segments, notes)
    headers = [(sheet, k) for sheet in sheets if (k := long_header(sheet, options)) is not None]
    if len(headers) != 1:
        raise ReserveError(
            "--by needs one long table or listing, with a column for each name. Choose its sheet "
            "with --sheet or, for a sheet per segment, leave --by out."
        )
    records = Records(*headers[0], options, by)
    tables = {
        name: _attempt(partial(_with_sheet, partial(records.table, rows), headers[0][0]))
        for name, rows in records.segments.items()
    }
    return _without_totals(_triangles(records.failed | tables, options, origin_of_data), [])


def _without_totals(segments: dict[str, T], notes: list[str]) -> tuple[dict[str, T], list[str]]:
    totals = [name for name in segments if any(says(part, "total") for part in name.split(" / "))]
    if 0 < len(totals) < len(segments):
        notes.append(f"{listed(totals)}: taken as a total of other segments, and left out.")
        segments = {name: each for name, each in segments.items() if name not in totals}
    spellings = Counter(map(fold, segments))
    if alike := [name for name in segments if spellings[fold(name)] > 1]:
        notes.append(f"{listed(alike)}: separate segments, though they differ only in spelling.")
    return segments, notes


def _open(
    source: Any, options: Options, by: Sequence[str] = ()
) -> tuple[list[Sheet], dict[str, Any]]:
    """Return the sheets to look at, and a record of where they came from."""
    if isinstance(source, pd.DataFrame):
        record: dict[str, Any] = {"name": "DataFrame"}
        sheets = [sheet_of_frame("the DataFrame", source)]
    else:
        name, data = load(source)
        record = {"name": name, "sha256": sha256(data).hexdigest()}
        sheets = sheets_of_bytes(name, data, options, by)
    settings = ((field, getattr(options, field.name)) for field in fields(options))
    record["options"] = {f.name: str(x) for f, x in settings if repr(x) != repr(f.default)}
    if options.sheet is None:
        return sheets, record
    chosen = [sheet for sheet in sheets if sheet.name == str(options.sheet)]
    chosen = chosen or [sheet for sheet in sheets if same(sheet.name, options.sheet)]
    chosen = chosen or [sheet for k, sheet in enumerate(sheets, 1) if str(k) == str(options.sheet)]
    if not chosen:
        names = listed((sheet.name for sheet in sheets), 20)
        raise ReserveError(f"There is no sheet {options.sheet!r}. Choose from {names}.")
    return chosen[:1], record


def _attempt(work: Callable[[], T]) -> T | ReserveError:
    try:
        return work()
    except ReserveError as error:
        return error


def _with_sheet(read: Callable[[], Table], sheet: Sheet) -> Table:
    table = read()
    table.hints.insert(1 if table.hints else 0, sheet.name)
    table.grid.warnings += sheet.warnings
    return table


def _table(sheet: Sheet, options: Options) -> Table:
    header = long_header(sheet, options)
    if header is None:
        return read_wide(sheet, options)
    records = Records(sheet, header, options)
    return records.table(records.segments[""])


def _tables_by_sheet(
    sheets: list[Sheet], options: Options
) -> tuple[dict[str, Table | ReserveError], list[str]]:
    """Read each sheet, and name those passed over: notes, premiums, factors or the other basis."""
    found = {s.name: _attempt(partial(_with_sheet, partial(_table, s, options), s)) for s in sheets}

    def is_wanted(name: str, table: Table | ReserveError) -> bool:
        basis = which([name], "paid", "incurred")
        if isinstance(table, NoTable) or says(name, "exposure"):
            return False
        if options.basis and basis not in (None, options.basis):
            return False
        if isinstance(table, ReserveError):
            return True
        values = table.grid.values
        are_factors = says(name, "derived") and np.nanmedian(np.abs(values)) < 5
        return min(values.shape) > 1 and not are_factors

    wanted = {
        name: table for name, table in found.items() if len(found) == 1 or is_wanted(name, table)
    }
    if not wanted:
        basis = f"{options.basis} " if options.basis else ""
        raise ReserveError(
            f"No {basis}triangle was found on the sheets {listed(found)}. Name one with --sheet."
        )
    if options.basis:
        wanted = {k: v for k, v in wanted.items() if says(k, options.basis)} or wanted
    passed = [sheet.name for sheet in sheets if sheet.name not in wanted and len(sheet)]
    return wanted, [f"The sheets {listed(passed, 20)} are not read as segments."] * bool(passed)


def _triangles(
    tables: dict[str, Table | ReserveError], options: Options, source: dict[str, Any]
) -> dict[str, Triangle | ReserveError]:
    """Finish tables that share one form, passing their errors on."""
    results: dict[str, Any] = dict(tables)
    good = {name: table for name, table in tables.items() if isinstance(table, Table)}
    diagonals = {name: _attempt(partial(settle_shape, t, options)) for name, t in good.items()}
    shaped = [good[name] for name, d in diagonals.items() if not isinstance(d, ReserveError)]
    cumulative = _attempt(partial(decide_form, shaped, options)) if shaped else False
    for name, diagonal in diagonals.items():
        if isinstance(diagonal, ReserveError) or isinstance(cumulative, ReserveError):
            results[name] = diagonal if isinstance(diagonal, ReserveError) else cumulative
        else:
            good[name].hints.append(source["name"])
            results[name] = _attempt(
                partial(build, good[name], cumulative, diagonal, options, source)
            )
    return results
