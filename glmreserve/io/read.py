"""Read a user's file as it is: bytes → cells → the tables found → Triangle or Book."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

from ..errors import ReserveError, announce
from ..triangle.book import Book
from ..triangle.triangle import Triangle
from .books import book_of, measures_in, unused_note
from .contents import Contents
from .options import Options
from .segments import read_segments as read_segments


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
    range: str | None = None,
    where: Any = None,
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
        The columns of a long table or listing. `value` also picks a table by its title.
    exposure : str, mapping or Series, optional
        The premium's column, or its values by origin label.
    basis : {"paid", "incurred", "count", "case"}, optional
        The measure to read. By default it is taken from the name of the column, title, sheet or
        file. Paid amounts and case reserves together give the incurred.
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
    range : str, optional
        The only cells to read, such as "J3:O9".
    where : mapping, optional
        The only rows to read, as in ``{"Type": "Payment"}``. A column may have a list of values.

    Returns
    -------
    Triangle
    """
    given = locals()
    options = Options(**{field.name: given[field.name] for field in fields(Options)})
    contents = Contents(source, options)
    pool = contents.candidates()
    (triangle,) = contents.triangles(pool, options.basis).values()
    if isinstance(triangle, ReserveError):
        raise triangle
    if notes := contents.hidden_note(pool):
        triangle = replace(triangle, warnings=(*triangle.warnings, *notes))
    announce(triangle.warnings)
    return triangle


def read_book(source: Any, **reading: Any) -> Book:
    """Read every measure of one class of business: paid, incurred, claim counts and premium.

    They may be columns, kinds of row, sheets, or tables stacked or side by side. Case reserves give
    the incurred amounts from the paid, or the paid from the incurred.

    Parameters
    ----------
    source : path, stream, "-" or DataFrame
        As for `read_triangle`.
    **reading
        The keywords of `read_triangle`. `sheet`, `range` and `where` choose among several classes,
        and so does a word of their titles as `value`. With `basis`, only that measure is read.

    Returns
    -------
    Book
    """
    contents = Contents(source, Options.of(reading))
    pool = contents.candidates()
    notes = contents.hidden_note(pool) + unused_note(pool)
    book = book_of(measures_in(contents, pool), notes, strict=True)
    announce(note for triangle in book.triangles.values() for note in triangle.warnings)
    return book


def read_all(source: Any, **reading: Any) -> Triangle | Book:
    """Read a book if the source has several measures, and else its one triangle.

    A second measure that cannot be read is left out with a warning.
    """
    contents = Contents(source, Options.of(reading))
    pool = contents.candidates()
    found, notes = measures_in(contents, pool), contents.hidden_note(pool)
    main, *others = found.values()
    if isinstance(main, ReserveError):
        raise main
    if not others or main.basis is None:
        return replace(main, warnings=(*main.warnings, *notes))
    return book_of(found, notes + unused_note(pool), strict=False)
