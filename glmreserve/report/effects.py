"""Plots that show a model: its effects with their bands, and actual against expected."""

from __future__ import annotations

import math
import textwrap
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from ..core.fit import Fit
from ..core.result import Plot
from ..errors import ReserveError
from ..validation.experience import DIRECTIONS, actual_vs_expected
from .plots import BLUE, GREY, ORANGE, RED, as_label, label_ticks, legend, styled

_Z = 1.96  # for a 95% band
_MARKED = 40  # points up to which each gets a marker
_REACH = 3.0  # on the log scale: how far beyond the effects a band is followed
_AXES = {"origin": "Origin", "age": "Age", "calendar": "Calendar period"}


def plot_effect(title: str, table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw one of a fit's `effects` with its 95% band."""
    along, is_additive = str(table.index.name), table.attrs.get("is_additive", False)
    scale = "Amount above the average" if is_additive else "Multiple of the average"
    ax = styled(ax, _AXES.get(along, as_label(along)), scale, "y" if is_additive else "")
    x = table.index.to_numpy()
    if along in ("origin", "age") or x.dtype.kind not in "if":
        x = np.arange(len(table))
        label_ticks(ax.xaxis, table.index)
    elif x.dtype.kind == "i":
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    effect, reach = table["effect"].to_numpy(), _Z * table["std_error"].to_numpy()
    low, high = effect - reach, effect + reach
    if not is_additive:
        bounds = effect.min() - _REACH, effect.max() + _REACH
        low, effect, high = (np.exp(np.clip(values, *bounds)) for values in (low, effect, high))
        _multiples(ax, np.nanmax([high, effect]) / np.nanmin([low, effect]))
    ax.axhline(0 if is_additive else 1, color=GREY, linewidth=0.6)
    ax.fill_between(x, low, high, color=BLUE, alpha=0.15, linewidth=0)
    future = table["future"].to_numpy()
    marker = "o" if len(x) <= _MARKED else None
    ax.plot(x[~future], effect[~future], color=BLUE, marker=marker, markersize=3)
    if future.any():
        joined = future | np.append(future[1:], False)
        ax.plot(x, np.where(joined, effect, np.nan), "--", color=ORANGE, label="projected")
    if (negative := table["sign"].to_numpy() < 0).any():
        ax.plot(x[negative], effect[negative], "v", color=RED, label="negative")
    if future.any() or negative.any():
        ax.legend(frameon=False, fontsize="small")
    ax.set_title(textwrap.fill(as_label(title, 88), 46), loc="left", fontsize="medium")
    return ax


def _multiples(ax: Axes, span: float) -> None:
    """Use a logarithmic scale with plain numbers, as many as suit the ratio of top to bottom."""
    ax.set_yscale("log")
    steps = [1.0] if span > 300 else [1.0, 2.0, 5.0]
    ax.yaxis.set_major_locator(LogLocator(subs=steps) if span > 6 else MaxNLocator(6))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.4g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())


def plot_effects(fit: Fit) -> Any:
    """Draw all of a fit's effects, and return the figure."""
    from matplotlib import pyplot

    plots = effect_plots(fit)
    if not plots:
        raise ReserveError(
            f"This {fit.model.name} fit has no effects to draw. They come from the terms of a "
            "GLM's formula."
        )
    columns = min(len(plots), 2)
    rows = math.ceil(len(plots) / columns)
    figure = pyplot.figure(figsize=(4.8 * columns, 3.3 * rows), layout="constrained")
    for k, plot in enumerate(plots):
        plot.draw(figure.add_subplot(rows, columns, k + 1))
    return figure


def plot_actual_vs_expected(fit: Fit, by: str, ax: Axes | None) -> Axes:
    """Draw the actual and the expected totals along one direction, and where they part most."""
    table = actual_vs_expected(fit, by)
    ax, x = styled(ax, _AXES[by], "Sum of the increments", "y"), np.arange(len(table))
    label_ticks(ax.xaxis, table.index)
    marker = "o" if len(x) <= _MARKED else "."
    ax.plot(x, table["expected"], color=BLUE, label="expected")
    ax.plot(x, table["actual"], marker, color=ORANGE, markersize=4, label="actual")
    gaps = (table["actual"] - table["expected"]).abs().to_numpy()
    k = int(gaps.argmax())
    if gaps[k] > 0.005 * abs(table["expected"].iloc[k]) and table["ratio"].iloc[k] > 0:
        ax.annotate(
            f"{table['ratio'].iloc[k] - 1:+.0%}",
            (k, table["actual"].iloc[k]),
            xytext=(0, 5),
            textcoords="offset points",
            ha="center",
            fontsize="small",
        )
    ax.margins(x=0.08, y=0.12)
    legend(ax)
    return ax


def effect_plots(fit: Fit) -> list[Plot]:
    """Return a plot of each effect, for a page: none for a model without a formula."""
    try:
        tables = fit.effects()
    except ReserveError:  # a degenerate triangle has a closed form, and no regression
        return []
    return [
        Plot(partial(plot_effect, title, table), "The effect, with its 95% band.")
        for title, table in tables.items()
    ]


def experience_plots(fit: Fit) -> list[Plot]:
    """Return the three plots of actual against expected, for a page."""
    return [
        Plot(
            partial(plot_actual_vs_expected, fit, by),
            f"Actual against expected, by {_AXES[by].lower()}.",
        )
        for by in DIRECTIONS
    ]
