"""The page of a study: its tables, the overlaid densities, and each error with its uncertainty."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..core.result import Block, Finding, Heading, Plot, Table, Text
from ..errors import ReserveError
from ..simulation.distribution import Distribution
from ..validation.density import kde
from .plots import BLUE, COLOURS, DASHES, GREY, MONEY, ORANGE, as_label, curve, legend, styled

_WIDE = 6.6  # inches: the width of a plot that stands alone
_LONGEST_LABEL = 44
_BARS = "Bars reach two Monte Carlo errors each way."


def outline(
    tables: Mapping[str, pd.DataFrame],
    remarks: Sequence[str],
    distributions: Mapping[str, Distribution],
    warnings: Sequence[str],
) -> list[Block]:
    """Lay out the table of variants and, where there is one, that of the known truth."""
    (title, variants), *tested = tables.items()
    lines = len(variants) * max(_label(name).count("\n") + 1 for name in variants.index)
    size = (_WIDE, 1.0 + 0.24 * lines)
    blocks: list[Block] = [Finding("warning", text) for text in warnings]
    blocks += [Heading(title), Table(variants), Text(remarks[0], quiet=True)]
    blocks += [
        Plot(
            partial(plot_densities, distributions),
            "The density of each variant's total reserve.",
            (_WIDE, 2.9 + 0.1 * lines),
        ),
        Plot(
            partial(_errors, variants, ("sd", "Simulated"), ("se", "Analytic")),
            f"The prediction error of the total. {_BARS}",
            size,
        ),
    ]
    for title, table in tested:
        stated = partial(_errors, table, ("true_error", "True"), ("stated_sd", "Stated"))
        # Split here, since a page that split the table could part a figure from its error.
        halves = [table.loc[:, "truth":"true_error_mc"], table.loc[:, "stated_se":]]
        blocks += [Heading(title), *map(Table, halves), Text(remarks[1], quiet=True)]
        blocks += [
            Plot(stated, f"The true error, and the one that the range states. {_BARS}", size),
            Plot(partial(_coverage, table), f"How often the 90% range held. {_BARS}", size),
        ]
    return blocks


def plot_densities(distributions: Mapping[str, Distribution], ax: Axes | None) -> Axes:
    """Overlay the densities of several totals."""
    spread = {label: drawn for label, drawn in distributions.items() if np.ptp(drawn.total)}
    if not spread:
        raise ReserveError("No variant has a range, so there is no density to draw.")
    ax = styled(ax, f"Total reserve, {MONEY}", "Density", "x")
    for (label, drawn), colour, dash in zip(spread.items(), cycle(COLOURS), cycle(DASHES)):
        name = _label(label)
        ax.plot(*curve(kde(drawn)), color=colour, linestyle=dash, label=name)
    ax.set(ylim=(0, None), yticks=[])
    legend(ax, 2, fontsize="small")
    return ax


def _label(text: str) -> str:
    """Wrap a variant's name, since those of a grid may differ only at their ends."""
    lines = textwrap.wrap(text.lstrip("_"), _LONGEST_LABEL)  # Matplotlib hides a label with _
    return "\n".join(as_label(line, _LONGEST_LABEL) for line in lines)


def _dots(table: pd.DataFrame, column: str, label: str, ax: Axes) -> None:
    """Draw a figure for each variant, with its Monte Carlo error."""
    if table[column].isna().all():
        raise ReserveError(f"No variant has a figure for {column}.")
    places = np.arange(len(table))
    reach = 2 * table[f"{column}_mc"]
    ax.errorbar(table[column], places, xerr=reach, fmt="o", color=BLUE, label=label, markersize=4)
    ax.set_yticks(places, [_label(name) for name in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)


def _errors(
    table: pd.DataFrame, first: tuple[str, str], second: tuple[str, str], ax: Axes | None
) -> Axes:
    """Set two errors side by side. Each is a column, with its name in the legend."""
    ax = styled(ax, f"Prediction error, {MONEY}", "", "x")
    _dots(table, *first, ax)
    ax.plot(table[second[0]], range(len(table)), "|", color=ORANGE, ms=11, mew=2, label=second[1])
    legend(ax)
    return ax


def _coverage(table: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = styled(ax, "Outcomes inside the 90% range", "")
    _dots(table, "inside90", "", ax)
    ax.set_xlim(min(0.8, ax.get_xlim()[0]), 1.003)
    ax.axvline(0.9, color=GREY, linewidth=0.8)
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    return ax
