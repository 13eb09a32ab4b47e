"""Self-contained HTML pages. Jinja escapes every value; only Matplotlib's own SVG is trusted."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ..core.result import Block, Facts, Finding, Heading, Result, Table, Text
from ..io.write import flat, printable
from ..triangle.format import figures_of, fitting, notes_of
from .svg import as_svg

# In digits. A wide table gets smaller type; one too wide for that is continued below.
_WIDE, _WIDEST = 102, 124
_PADDING, _WIDEST_LABEL = 2.2, 24  # round a cell's text; and beyond which a label wraps
_HEADINGS = {
    "se": "Prediction error",
    "cv": "Error / reserve",
    "sd": "S.d.",
    "ks": "KS distance",
    "crps": "CRPS",
    "rmse": "RMSE by origin",
    "p_value": "p-value",
    "relative_crps": "CRPS / premium",
    "relative_misstatement": "Relative",
    "df": "Degrees of freedom",
    "ibnr": "IBNR",
}


def _heading(name: object) -> str:
    text = str(name)
    if text.endswith("_mc"):  # the Monte Carlo error of the column before it
        return "± MC"
    if level := re.fullmatch(r"(p|tvar|loss|inside|below|above)([\d.]+)", text):
        kind = {"p": "", "tvar": "TVaR"}.get(level[1], level[1].capitalize())
        return f"{kind} {level[2]}%".strip()
    words = re.sub(r"_se$", " error", re.sub(r"_sd$", " s.d.", text)).replace("_", " ")
    return _HEADINGS.get(text, words[:1].upper() + words[1:])


def _layout(table: pd.DataFrame, said: Sequence[str]) -> dict[str, Any]:
    """Lay a table out. Its sentences become notes below it, less those already `said`."""
    shown, keys = flat(figures_of(table)), table.index.nlevels
    is_grid = bool(table.columns.name)  # its columns are the user's labels
    names = [str(x) if is_grid and k >= keys else _heading(x) for k, x in enumerate(shown.columns)]
    cells = shown.to_numpy(object)
    widths = [
        _PADDING + max(map(len, [*name.split(), *map(str, column)]), default=0)
        for name, column in zip(names, cells.T, strict=True)
    ]
    widths[:keys] = [min(width, _WIDEST_LABEL) for width in widths[:keys]]
    fewest = len(list(fitting(widths, keys, _WIDEST)))
    ways = (list(fitting(widths, keys, width)) for width in range(40, _WIDEST + 1, 2))
    split = next(way for way in ways if len(way) <= fewest)  # the narrowest, so that parts are even
    parts = []
    for columns in split:
        has_figures = (cells[:, columns[keys:]] != "").any(axis=1)
        rows = cells[has_figures][:, columns].tolist()
        parts.append({"head": [names[k] for k in columns], "rows": rows})
    return {
        "parts": parts,
        "notes": notes_of(table, said),
        "keys": keys,
        "tight": max(sum(widths[k] for k in columns) for columns in split) > _WIDE,
    }


def _default_outline(result: Result) -> list[Block]:
    blocks: list[Block] = [Text(remark) for remark in result.remarks]
    blocks += [Finding("warning", text) for text in result.warnings]
    for title, table in result.tables.items():
        blocks += [Heading(title), Table(table)]
    for title, reason in (result.omitted or {}).items():
        blocks += [Heading(title), Text(f"Left out. {reason}", quiet=True)]
    return blocks


def as_html(result: Result) -> str:
    """The title, the blocks of the outline, and what is needed to run the analysis again."""
    blocks = list(result.outline() if result.outline else _default_outline(result))
    if result.provenance:
        blocks += [Heading("To run this again"), Facts(result.provenance)]
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    return environment.get_template("page.html.j2").render(
        title=result.title,
        runs=[(kind.__name__, list(run)) for kind, run in groupby(blocks, type)],
        layout=lambda table: _layout(table.frame, result.warnings),
        svg=as_svg,
    )
