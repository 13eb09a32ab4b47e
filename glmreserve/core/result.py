"""The one form of an analysis's result. The terminal, JSON, workbook and page writers take it.

An analysis returns titled tables, with their warnings and remarks. That is all that a writer needs.
An analysis whose page should be more than its tables in order also gives an outline of blocks.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd


@dataclass(frozen=True)
class Heading:
    """The title of a section (level 2) or of a part of one (level 3)."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Text:
    """A paragraph. A `quiet` one says how to read what is beside it."""

    text: str
    quiet: bool = False


@dataclass(frozen=True)
class Cards:
    """Headline figures, already written as text, by their names."""

    figures: Mapping[str, str]


@dataclass(frozen=True)
class Table:
    """A table. Its ``reason`` and ``warnings`` columns become notes below it."""

    frame: pd.DataFrame


@dataclass(frozen=True)
class Plot:
    """A plot, drawn on the axes given to `draw`. It is left out if that raises `ReserveError`."""

    draw: Callable[[Any], Any]
    caption: str = ""
    size: tuple[float, float] = (4.3, 2.7)  # in inches; two of these stand side by side


@dataclass(frozen=True)
class Finding:
    """A sentence with a verdict: "pass", "caution", "fail", "not testable" or "warning"."""

    verdict: str
    text: str
    name: str = ""


@dataclass(frozen=True)
class Facts:
    """Short texts by their names, such as what is needed to run an analysis again."""

    items: Mapping[str, str]


Block: TypeAlias = Heading | Text | Cards | Table | Plot | Finding | Facts


@dataclass(frozen=True)
class Result:
    """What an analysis found.

    Attributes
    ----------
    title : str
        The heading of its page.
    tables : mapping of DataFrame
        By title, the main one first.
    warnings, remarks : sequence of str
        What should be known; and sentences that say how to read the tables.
    facts : mapping
        Further keys of the JSON. They may be nested, and may hold tables.
    rows : str, optional
        For a main table that ends in a total: the JSON key of its other rows, such as "origins".
    outline : callable, optional
        Makes the blocks of the page, when one is written. By default it shows the tables.
    """

    title: str
    tables: Mapping[str, pd.DataFrame]
    warnings: Sequence[str] = ()
    remarks: Sequence[str] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    rows: str | None = None
    outline: Callable[[], Sequence[Block]] | None = None
