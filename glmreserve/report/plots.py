"""Plots of single results, and the style that all plots share.

The colours are Okabe and Ito's, which colour-blind readers can tell apart.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, FixedLocator, Formatter, MaxNLocator, PercentFormatter

from ..errors import ReserveError
from ..triangle.format import amount
from ..triangle.types import Array
from ..validation.density import Density, kde

if TYPE_CHECKING:
    from ..simulation.distribution import Distribution

BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#555555",
)  # fmt: skip
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, GREY)
DASHES = ("-", "--", "-.", ":")
MONEY = "in the triangle's currency"


class _Amounts(Formatter):
    """Ticks such as 250k and 1.5m, with as many digits as keep them apart."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert self.axis is not None
        largest = np.abs(self.axis.get_view_interval()).max()
        scales = ((1e9, "bn"), (1e6, "m"), (1e3, "k"))
        scale, suffix = next(((s, name) for s, name in scales if largest >= max(s, 1e4)), (1, ""))
        return f"{x / scale:z,.7g}{suffix}" if abs(x) > 1e-12 * largest else "0"


def styled(ax: Axes | None, x: str, y: str, amounts: str = "") -> Axes:
    """Label axes, new ones if none are given. `amounts` lists which of "x" and "y" show money."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    for name, axis in (("x", ax.xaxis), ("y", ax.yaxis)):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
        if name in amounts:
            axis.set_major_formatter(_Amounts())
    return ax


def as_label(text: object, most: int = 24) -> str:
    """Shorten a user's label, and keep Matplotlib from reading it as mathematics."""
    label = "".join(c if c.isprintable() else " " for c in str(text))
    return (label if len(label) <= most else label[: most - 1] + "…").replace("$", r"\$")


def label_ticks(axis: Any, labels: Any, first: int = 0, most: int = 7) -> None:
    """Put evenly spaced labels on positions that count from `first`."""
    texts = [as_label(label, 10) for label in labels]
    if axis.axis_name == "x":
        most = min(most, 42 // (2 + max(map(len, texts))))
    step = math.ceil(len(texts) / most)
    fix_ticks(axis, range(first, first + len(texts), step), texts[::step])


def fix_ticks(axis: Any, places: Iterable[float], labels: list[str]) -> None:
    """Put labels on given places. Unlike ``set_ticks``, this makes no tick before it is drawn."""
    axis.set_major_locator(FixedLocator(list(places)))
    axis.set_major_formatter(FixedFormatter(labels))


def legend(ax: Axes, columns: int = 3, **options: Any) -> None:
    """Put the legend above the plot, where it can hide nothing."""
    ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0.2,
        **options,
    )


def curve(density: Density, low: float = 0.001, high: float = 0.998) -> tuple[Array, Array]:
    """Points along the body of a density."""
    first, lower, upper, last = density.quantile([low, 0.1, 0.9, high])
    reach = 2.5 * (upper - lower)  # a long tail must not squeeze the body into a line
    x = np.linspace(max(first, lower - reach), min(last, upper + reach), 300)
    return x, density.pdf(x)


def plot_density(density: Density, ax: Axes | None, label: str | None) -> Axes:
    """Draw a kernel density."""
    ax = styled(ax, "Value", "Density", "x")
    ax.plot(
        *curve(density),
        color=COLOURS[len(ax.lines) % len(COLOURS)],
        label=label and as_label(label),
    )
    if label:
        legend(ax)
    return ax


def plot_distribution(drawn: Distribution, ax: Axes | None, label: str | None = None) -> Axes:
    """Draw the density of the total reserve, with its percentiles."""
    if not np.ptp(drawn.total):
        raise ReserveError("Every simulated reserve is the same, so there is no density to draw.")
    ax, density = styled(ax, f"Total reserve, {MONEY}", "Density", "x"), kde(drawn)
    x, y = curve(density)
    ax.plot(x, y, color=BLUE, label=label)
    ax.fill_between(x, y, color=BLUE, alpha=0.15, linewidth=0)
    # Staggered heights keep close percentiles' labels apart.
    for level, height, side in (
        (0.05, 0.98, "right"),
        (0.5, 0.98, "left"),
        (0.95, 0.72, "left"),
        (0.995, 0.46, "left"),
    ):
        value = drawn.quantile(level)
        text = f"{100 * level:g}%\n{amount(value, drawn.quantile(0.995))}"
        if x[0] <= value <= x[-1]:
            ax.axvline(value, ymax=height, color=GREY, linewidth=0.8, linestyle=":")
        else:
            text, side = (f"← {text}", "left") if value < x[0] else (f"{text} →", "right")
            value = np.clip(value, x[0], x[-1])
        ax.annotate(
            text,
            (value, height),
            (3 if side == "left" else -3, 0),
            ax.get_xaxis_transform(),
            "offset points",
            ha=side,
            va="top",
            fontsize="small",
        )
    ax.set(
        ylim=(0, 1.25 * y.max()), yticks=[], xlim=(x[0] - 0.1 * np.ptp(x), x[-1] + 0.12 * np.ptp(x))
    )
    return ax


def plot_trace(totals: Array, ax: Axes | None) -> Axes:
    """Draw the first four Gibbs chains of draws (draws, chains)."""
    ax = styled(ax, "Kept draw, after warm-up", f"Expected reserve, {MONEY}", "y")
    for k, (chain, colour) in enumerate(zip(totals.T[:4], COLOURS, strict=False), 1):
        ax.plot(chain, color=colour, linewidth=0.7, label=f"Chain {k}")
    legend(ax, 4)
    return ax


def _percentiles(results: pd.DataFrame) -> list[tuple[Array, dict[str, Any]]]:
    groups = results.dropna(subset="percentile").groupby("model", sort=False)["percentile"]
    styles = zip(groups, cycle(COLOURS), cycle(DASHES))
    return [
        (np.sort(p), {"color": colour, "linestyle": dash, "label": as_label(model, 18)})
        for (model, p), colour, dash in styles
    ]


def _in_percent(ax: Axes, *axes: Any) -> Axes:
    for axis in axes:
        axis.set_major_formatter(PercentFormatter(1))
    if ax.get_legend_handles_labels()[0]:
        legend(ax)
    return ax


def plot_pp(results: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw sorted percentiles against uniform ones, in the band that passes at 5%."""
    ax = styled(ax, "Percentile if the ranges hold", "Percentile of the outcome")
    lines, ends = _percentiles(results), np.array([0.0, 1.0])
    band = 1.358 / np.sqrt(max((len(p) for p, _ in lines), default=1))
    ax.fill_between(ends, ends - band, ends + band, color=GREY, alpha=0.15, linewidth=0)
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    for p, style in lines:
        ax.plot((np.arange(len(p)) + 0.5) / len(p), p, **style)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return _in_percent(ax, ax.xaxis, ax.yaxis)


def plot_percentiles(results: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw kernel densities of percentiles, reflected at 0 and 1 so that uniform ones are flat."""
    ax, x = styled(ax, "Percentile of the outcome", "Density"), np.linspace(0, 1, 101)
    ax.axhline(1, color=GREY, linewidth=0.8)
    for p, style in _percentiles(results):
        density = kde(p, 0.2 * len(p) ** -0.2)
        ax.plot(x, density.pdf(x) + density.pdf(-x) + density.pdf(2 - x), **style)
    ax.set(xlim=(0, 1), ylim=(0, None))
    return _in_percent(ax, ax.xaxis)
