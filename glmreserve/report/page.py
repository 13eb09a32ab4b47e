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
from ..triangle.format import SENTENCES, as_text, fitting
from .svg import as_svg

# In digits. A wide table gets smaller type; one too wide for that is continued below.
_WIDE, _WIDEST = 102, 124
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
    if level := re.fullmatch(r"(p|tvar|loss|inside|below|above)([\d.]+)", text):
        return (
            f"{ {'p': '', 'tvar': 'TVaR '}.get(level[1], level[1].capitalize() + ' ') }{level[2]}%"
        )
    words = re.sub(r"_se$", " error", re.sub(r"_sd$", " s.d.", text)).replace("_", " ")
    return _HEADINGS.get(text, words[:1].upper() + words[1:])


def _layout(table: pd.DataFrame, said: Sequence[str] = ()) -> dict[str, Any]:
    """Lay a table out. Its sentences become notes below it, less those already `said`."""
    wordy = [name for name in SENTENCES if name in table]
    labels: dict[str, list[str]] = {}
    for label, text in (item for name in wordy for item in table[name].dropna().items()):
        for sentence in said:
            text = text.replace(sentence, "")
        labels.setdefault(text.strip(), []).append(str(label))
    notes = [(", ".join(names), text) for text, names in labels.items() if text]
    if "reason" in table:  # a row that has nothing but its reason is only a note
        figures = table.select_dtypes("number")
        table = table[figures.notna().any(axis=1) | (table["reason"] == "")]
    shown, keys = as_text(table.drop(columns=wordy).dropna(axis=1, how="all")), table.index.nlevels
    widths = [
        2.2 + max(map(len, [*_heading(name).split(), *map(str, cells)]))
        for name, cells in flat(shown).items()
    ]
    widths[:keys] = [min(width, 24) for width in widths[:keys]]  # long labels wrap
    parts = []
    ways = (list(fitting(widths, keys, width)) for width in range(40, _WIDEST + 1))
    split = min(ways, key=len)  # the narrowest with the fewest parts, so that they are even
    for columns in split:
        part = shown.iloc[:, [k - keys for k in columns[keys:]]]
        part = flat(part[(part != "").any(axis=1)])
        names = [
            str(x) if table.columns.name and k else _heading(x) for k, x in enumerate(part.columns)
        ]
        parts.append({"head": names, "rows": part.to_numpy(object).tolist()})
    return {
        "parts": parts,
        "notes": notes,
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
