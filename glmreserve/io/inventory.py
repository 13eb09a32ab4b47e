"""List every table of a file, with what it is taken to hold and the flags that select it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ReserveError
from ..triangle.triangle import Triangle
from .cells import Sheet
from .contents import Contents
from .options import Options, as_flags

_MEANINGS = {
    None: "amounts",
    "case": "case reserves",
    "reported_count": "reported claim counts",
    "closed_count": "closed claim counts",
    "count": "other counts",
    "factors": "development factors",
    "recovery": "recoveries",
    "other": "other figures",
}
_COLUMNS = ["sheet", "cells", "title", "meaning", "flags", "understood", "reason", "warnings"]


@dataclass(frozen=True)
class Inventory:
    """A row for each table of the file `name`, and the triangles of those that could be read."""

    name: str
    table: pd.DataFrame
    triangles: dict[int, Triangle]
    remarks: list[str]


def inventory(source: Any, **reading: Any) -> Inventory:
    """Find and read every table. One that is refused has the reason in its row."""
    contents = Contents(source, Options.of(reading))
    rows: list[dict[str, str]] = []
    triangles = {}
    has_triangles = any(found.is_triangle for found in contents.found)
    for found in contents.found:
        row = _place(found.region, found.title, found.cells) | {"meaning": "no triangle"}
        if found.is_triangle or not has_triangles:
            row["meaning"] = _MEANINGS.get(found.measure, str(found.measure))
        if (found.is_triangle and found.measure != "factors") or not has_triangles:
            keywords = contents.selection(found, by_cells=True) | (
                {"basis": "case"} if found.measure == "case" else {}
            )
            options = replace(
                contents.options, basis=None if found.measure else contents.options.basis
            )
            read = contents.read(found, options)[""]
            row["flags"] = as_flags(keywords)
            if isinstance(read, ReserveError):
                row["reason"] = str(read)
            else:
                row |= {"understood": read.describe(), "warnings": " ".join(read.warnings)}
                triangles[len(rows) + 1] = read
        if found.region.is_hidden:
            row["meaning"] += ", on a hidden sheet"
        rows.append(row)
    for premium in contents.premiums:
        place = _place(premium.sheet, premium.heading)
        rows.append(
            place | {"meaning": "premium", "flags": as_flags({"exposure": premium.heading})}
        )
    if not rows:
        contents.candidates()  # which says that there is nothing
    table = pd.DataFrame(
        rows, pd.Index(np.arange(1, len(rows) + 1), name="table"), _COLUMNS, object
    )
    return Inventory(contents.source["name"], table.fillna(""), triangles, _remarks(contents))


def _place(region: Sheet, title: str, cells: str = "") -> dict[str, str]:
    return {"sheet": region.name, "cells": cells or region.extent, "title": title}


def _remarks(contents: Contents) -> list[str]:
    measures = {found.measure for found in contents.found if found.is_triangle}
    if {"paid", "case"} <= measures and "incurred" not in measures:
        return ["With --basis incurred, the case reserves are added to the paid amounts."]
    return []
