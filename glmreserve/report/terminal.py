"""Write a result's tables for a terminal, or as CSV."""

from __future__ import annotations

import re
import textwrap
from typing import Any

import pandas as pd
from rich.cells import cell_len

from ..core.result import Result
from ..io.write import flat, printable
from ..triangle.format import figures_of, fitting, notes_of

_GAP = "   "


def as_csv(result: Result) -> str:
    """The tables in full precision. Any after the first follow a blank line and their title."""
    parts: list[str] = []
    for title, table in result.tables.items():
        if title in result.supporting:
            continue
        if parts:
            parts.append("\n" + pd.Series([_guarded(title)]).to_csv(index=False, header=False))
        cells = flat(table).astype(object).map(_guarded).rename(columns=_guarded)
        parts.append(cells.to_csv(index=False))
    return "".join(parts).replace("\r\n", "\n")


def _guarded(cell: Any) -> Any:
    """Keep a spreadsheet from running text that starts like a formula."""
    if not isinstance(cell, str):
        return cell
    return "'" + printable(cell) if re.match(r"\s*[=+\-@]|\t", cell) else printable(cell)


def as_terminal(result: Result, width: int | None = None) -> str:
    """Lay the tables out. No figure is cut short: columns that do not fit go on below."""
    tables = result.tables if result.brief is None else result.brief
    lines = []
    for title, table in tables.items():
        if len(tables) > 1:
            lines.append(printable(title))
        lines += _figures(table, width) + _sentences(table, width)
    return "\n".join(line.rstrip() for line in lines).rstrip() + "\n"


def _figures(table: pd.DataFrame, width: int | None) -> list[str]:
    cells, keys = flat(figures_of(table, precise=True)), table.index.nlevels
    columns = []
    for k, name in enumerate(cells):
        texts = [re.sub(r"[\n\t]", " ", printable(x)) for x in (name, *cells.iloc[:, k])]
        columns.append(_aligned(texts, left=k < keys))
    lines = []
    for part in fitting([cell_len(column[0] + _GAP) for column in columns], keys, width):
        head, *rows = (_GAP.join(row) for row in zip(*(columns[k] for k in part), strict=True))
        rule = "-" * cell_len(head)
        if len(rows) > 1 and columns[0][-1].strip() == "Total":
            rows.insert(-1, rule)
        lines += [head, rule, *rows, ""]
    return lines


def _aligned(texts: list[str], left: bool) -> list[str]:
    width = max(map(cell_len, texts))
    padded = [(text, " " * (width - cell_len(text))) for text in texts]
    return [text + pad if left else pad + text for text, pad in padded]


def _sentences(table: pd.DataFrame, width: int | None) -> list[str]:
    lines = []
    for rows, text in notes_of(table):
        line = printable(f"{rows}: {text}")
        lines += textwrap.wrap(
            line, width or len(line), subsequent_indent="  ", break_on_hyphens=False
        )
    return [*lines, ""] if lines else []
