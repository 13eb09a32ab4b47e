"""The one form of an analysis's result. The terminal, JSON, workbook and page writers take it.

An analysis returns titled tables, with their warnings and remarks. That is all that a writer needs.
An analysis whose page should be more than its tables in order also gives an outline of blocks.
"""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import pandas as pd

from ..io.write import write_file


@dataclass(frozen=True)
class Heading:
    """The title of a section (level 2) or of a part of one (level 3)."""

    text: str
    level: int = 2


@dataclass(frozen=True)
class Text:
    """A paragraph. A `quiet` one says how to read what follows it."""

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


class Analysis(ABC):
    """What an analysis returns. It gives its `Result`, and so can be written in every form."""

    @abstractmethod
    def to_result(self) -> Result:
        """Return the titled tables, with their warnings and remarks.

        Returns
        -------
        Result
        """

    def to_html(self, path: str | os.PathLike[str] | None = None) -> str:
        """Make one self-contained page.

        Parameters
        ----------
        path : path, optional
            Where to write it.

        Returns
        -------
        str
        """
        from ..report.page import as_html

        return self._written(as_html, path)

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """Make a JSON document of the tables, warnings and remarks.

        Parameters
        ----------
        path : path, optional
            Where to write it.

        Returns
        -------
        str
        """
        from ..report.document import as_json

        return self._written(as_json, path)

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write an xlsx workbook with a sheet for each table.

        Parameters
        ----------
        path : path
            Where to write it.
        """
        from ..report.workbook import as_workbook

        result = self.to_result()
        write_file(path, as_workbook(result), result.inputs)

    def _written(self, writer: Callable[[Result], str], path: str | os.PathLike[str] | None) -> str:
        result = self.to_result()
        text = writer(result)
        if path is not None:
            write_file(path, text.encode(), result.inputs)
        return text


@dataclass(frozen=True)
class Result(Analysis):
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
        Further keys of the JSON. They may be nested, may hold tables, and win over a table's key.
    rows : str, optional
        For a main table that ends in a total: the JSON key of its other rows, such as "origins".
    outline : callable, optional
        Makes the blocks of the page, when one is written. By default it shows the tables.
    brief : mapping of DataFrame, optional
        What a terminal shows, if not the tables as they are.
    supporting : collection of str
        The titles of tables that CSV leaves out, so that it is one table unless more are asked for.
    omitted : mapping of str, optional
        The reason for each table that is left out, by its title.
    provenance : mapping of str
        What is needed to run the analysis again.
    inputs : collection of str
        The SHA-256 of each file that was read. No output replaces such a file.
    workbook : callable, optional
        Makes the workbook, for an analysis that has more than a sheet for each table.
    """

    title: str
    tables: Mapping[str, pd.DataFrame]
    warnings: Sequence[str] = ()
    remarks: Sequence[str] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    rows: str | None = None
    outline: Callable[[], Sequence[Block]] | None = None
    brief: Mapping[str, pd.DataFrame] | None = None
    supporting: Collection[str] = ()
    omitted: Mapping[str, str] | None = None
    provenance: Mapping[str, str] = field(default_factory=dict)
    inputs: Collection[str] = ()
    workbook: Callable[[], bytes] | None = None

    def __post_init__(self) -> None:
        # The parts of an analysis often have a sentence in common.
        object.__setattr__(self, "warnings", tuple(dict.fromkeys(self.warnings)))
        object.__setattr__(self, "remarks", tuple(dict.fromkeys(self.remarks)))

    def to_result(self) -> Result:
        """Return the result itself."""
        return self
