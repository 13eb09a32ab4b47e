"""What an actuary looks at before selecting: ratios between the triangles, and the averages."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..simulation.distribution import with_total
from ..triangle.book import Book, main_triangle
from ..triangle.links import Links, available, step_labels
from ..triangle.triangle import Triangle, period_exposure
from ..triangle.types import Array
from .file import MEASURES
from .selection import SelectionFit

AVERAGE_CASE = "Average case reserve"
TRIMMED = "Simple, no high or low"


def ratio_triangles(book: Book) -> dict[str, pd.DataFrame]:
    """Return those ratios that the data allow, by origin and age."""
    values = {name: triangle.values for name, triangle in book.triangles.items()}
    ratios = {}
    if {"paid", "incurred"} <= set(values):
        ratios["Paid to incurred"] = _divided(values["paid"], values["incurred"])
    exposure = period_exposure(main_triangle(book))  # so that a part year compares with the others
    for side in ("paid", "incurred"):
        if side in values and exposure is not None:
            ratios[f"{side.title()} loss ratio"] = _divided(values[side], exposure[:, None])
    if {"reported_count", "closed_count"} <= set(values):
        reported, closed = values["reported_count"], values["closed_count"]
        ratios["Closure rate"] = _divided(closed, reported)
        if book.case is not None:
            ratios[AVERAGE_CASE] = _divided(book.case.values, reported - closed)
    tables = {title: main_triangle(book).grid.frame(cells) for title, cells in ratios.items()}
    for title, table in tables.items():
        table.attrs["amounts" if title == AVERAGE_CASE else "percents"] = list(table)
    return tables


def latest_ratios(books: Sequence[Book], names: Sequence[str] | None = None) -> pd.DataFrame:
    """Tabulate the same ratios as they stand today: by origin or, given `names`, by class."""
    frames = [
        pd.DataFrame({name: each.latest for name, each in book.triangles.items()})
        .assign(exposure=book.exposure)
        .reindex(columns=[*MEASURES, "exposure"])
        .astype(float)
        for book in books
    ]
    if names is None:
        rows, index = frames[0].to_numpy(), with_total(main_triangle(books[0]).origins)
    else:
        rows = np.array([frame.to_numpy().sum(axis=0) for frame in frames])
        index = with_total(names, "class")
    paid, incurred, reported, closed, exposure = np.vstack([rows, rows.sum(axis=0)]).T
    columns = {
        "paid_to_incurred": _divided(paid, incurred),
        "paid_loss_ratio": _divided(paid, exposure),
        "incurred_loss_ratio": _divided(incurred, exposure),
        "closure_rate": _divided(closed, reported),
        "average_case_reserve": _divided(incurred - paid, reported - closed),
    }
    table = pd.DataFrame(columns, index).dropna(axis=1, how="all")
    table.attrs.update(percents=list(columns)[:-1], amounts=["average_case_reserve"])
    return table


def _divided(top: Array, bottom: Array) -> Array:
    quotient: Array = top / np.where(bottom > 0, bottom, np.nan)
    return quotient


def usual_links(triangle: Triangle) -> dict[str, Links]:
    """Return the link ratios under each of the usual averages."""
    known, grid = available(triangle), triangle.grid
    every = Links.of(triangle)
    rank = np.round(every.ratios, 12).argsort(axis=0, kind="stable").argsort(axis=0)
    extreme = ((rank == 0) | (rank == every.count - 1)) & (every.count > 2)

    def latest(periods: int) -> Links:
        return Links.of(triangle, known & (grid.elapsed[:, 1:] > -periods * grid.ratio))

    return {
        "Volume, all": every,
        "Volume, latest 5": latest(5),
        "Volume, latest 3": latest(3),
        "Simple, all": Links.of(triangle, alpha=0),
        TRIMMED: Links.of(triangle, known & ~extreme, alpha=0),
    }


def averages(selection: SelectionFit, side: str) -> pd.DataFrame:
    """Tabulate each step's usual averages, and below them each method's selected factors."""
    triangle = selection.book.triangles[side]
    rows = {
        title: np.append(np.where(links.undefined, np.nan, links.factors), np.nan)
        for title, links in usual_links(triangle).items()
    }
    for name, fit in selection.fits.items():
        if fit.development is not None and fit.triangle.basis == side:
            tail = fit.development.tail
            rows[f"Selected: {name}"] = np.append(
                fit.development.factors, tail.factor if tail else np.nan
            )
    steps = pd.Index([*step_labels(triangle), "tail"], name="step")
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="average"), steps)


def diagnostics(selection: SelectionFit) -> dict[str, pd.DataFrame]:
    """Return all the diagnostic tables, by title."""
    tables = ratio_triangles(selection.book)
    for side in selection.sides:
        triangle = selection.book.triangles[side]
        tables[f"{side.title()} link ratios"] = pd.DataFrame(
            Links.of(triangle).ratios,
            pd.Index(triangle.origins, name="origin"),
            pd.Index(step_labels(triangle), name="step"),
        ).dropna(how="all")
        tables[f"{side.title()} factors"] = averages(selection, side)
    return tables
