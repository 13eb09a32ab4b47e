"""Self-contained HTML pages. Jinja escapes every value; only Matplotlib's own SVG is trusted."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

from ..errors import ReserveError
from ..io.write import flat, printable
from ..triangle.format import amount, as_text, fitting
from ..validation.backtest import Backtest
from ..validation.validate import Validation
from . import charts, contents
from .plots import plot_percentiles, plot_pp

_STYLE: Any = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.handlelength": 1.6,
    "legend.columnspacing": 1.0,
    "svg.fonttype": "none",
    "svg.hashsalt": "glmreserve",  # the same page from the same inputs
    "svg.image_inline": True,
    "text.usetex": False,
}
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
}


def _svg(draw: Callable[[Axes], Any], size: tuple[float, float] = (4.3, 2.7)) -> Markup | None:
    """Draw a plot as inline SVG; None if it does not apply."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser picks the font
        figure, stream = Figure(size), io.StringIO()
        try:
            draw(figure.add_subplot())
        except ReserveError:
            return None
        # Once, and not as the figure's own engine, which would draw it twice.
        TightLayoutEngine(pad=0.6).execute(figure)
        figure.savefig(
            stream,
            format="svg",
            dpi=130,
            metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]),
        )
    head, _, body = stream.getvalue().partition("<svg")[2].partition(">")
    return Markup(f'<svg role="img" {re.findall("viewBox=.[^a-z]*", head)[0]}>{body}')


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
    wordy = [name for name in ("reason", "warnings") if name in table]
    labels: dict[str, list[str]] = {}
    for label, text in (item for name in wordy for item in table[name].items()):
        for sentence in said:
            text = text.replace(sentence, "")
        labels.setdefault(text.strip(), []).append(str(label))
    notes = [(", ".join(names), text) for text, names in labels.items() if text]
    if "reason" in table:
        table = table[table["reason"] == ""]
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


def _render(template: str, **values: Any) -> str:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    return environment.get_template(template).render(layout=_layout, amount=amount, **values)


def render(validation: Validation) -> str:
    """The validation report."""
    fit, triangle = validation.fit, validation.fit.triangle
    developing = np.flatnonzero(triangle.grid.future.any(axis=1))[::-1]
    spaced = np.maximum(np.array([0, 0.12, 0.35, 0.65]) * len(developing), range(4)).astype(int)
    rows = developing[spaced[spaced < len(developing)]].tolist()
    bands = charts.fan_bands(validation, rows) if rows else None
    fans = [
        _svg(partial(charts.fan, validation, row, None if bands is None else bands[:, k]))
        for k, row in enumerate(rows)
    ]
    return _render(
        "report.html.j2",
        v=validation,
        fit=fit,
        total=validation.tables["Reserve"].iloc[-1],
        chart=lambda kind, *size: _svg(partial(charts.draw, validation, kind), *size),
        fans=fans,
        records=contents.track_records(validation),
        drift=[
            x for x in contents.remarks(validation) if x not in (*fit.remarks, *validation.notes)
        ],
        data=contents.data_table(fit),
        provenance=contents.provenance(validation),
    )


def render_backtest(backtest: Backtest) -> str:
    """The backtest's scores and plots."""
    results = backtest.results
    groups = [("All triangles", results), *results.groupby("line")]
    plots = [
        (name, *(_svg(partial(plot, rows), (4.3, 3.3)) for plot in (plot_pp, plot_percentiles)))
        for name, rows in groups[: 13 if len(groups) > 2 else 1]
    ]
    return _render(
        "backtest.html.j2", b=backtest, plots=plots, refused=results[results["reason"] != ""]
    )
