"""A review's page: the booked figures, the range and the change first, and then each class."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.result import Block, Cards, Facts, Finding, Heading, Plot, Table, Text
from ..review.change import MOVEMENTS, PARTS
from ..review.one_class import ClassReview
from ..review.rolling import shown
from ..review.run import Review
from ..review.total import LEVELS
from ..triangle.format import amount

_PARTS = (
    "Experience is what the new data do under the previous settings, and assumptions is what the "
    "new settings then do. New is for new origins, and for what a part year has earned since."
)
_CALIBRATED = (
    "The ranges are calibrated: their mean is the selected reserve, and their spread is the drift "
    "model's, which was tested on real outcomes."
)
_MARKERS = "os^vDP<>"


def outline(review: Review) -> list[Block]:
    """The whole page."""
    blocks = [*_answer(review), *_change(review), *_margins(review)]
    if review.warnings:
        blocks += [Heading("Warnings"), *(Finding("warning", text) for text in review.warnings)]
    if not review.diagnostics.empty:
        blocks += [Heading("Diagnostics by class"), Table(review.diagnostics)]
    for name, one in review.classes.items():
        blocks += _one_class(name, one)
    return blocks


def _answer(review: Review) -> Iterator[Block]:
    total = review.table.iloc[-1]
    dates = sorted({one.valuation_date for one in review.classes.values() if one.valuation_date})
    valued = f"Valued at {' and '.join(dates)}. " if dates else ""
    yield Text(f"{valued}Amounts are in the currency and unit of the data.", quiet=True)
    for name, error in review.failed.items():
        yield Finding("fail", f"It is left out of every total. {error}", f"Class {name}")
    size = sum(one.selection.reserve for one in review.classes.values()) or None
    figures = {"Unpaid": total["unpaid"], "IBNR": total["ibnr"]}
    cards = {name: amount(x, size) for name, x in figures.items() if pd.notna(x)}
    if review.risk:
        ends = review.risk.total.quantile([0.05, 0.95])
        cards["90% range of the reserve"] = " to ".join(amount(end, size) for end in ends)
        if pd.notna(provision := review.risk.margins["provision"].iloc[-1]):
            discounted = "Discounted, with" if "present_value" in total else "With"
            cards[f"{discounted} margin"] = amount(provision, size)
    if review.change is not None:
        parts = review.change.iloc[-1]
        move = parts["ultimate"] - parts["previous"] - parts["new"]
        cards["Change in prior ultimates"] = f"{'+' if move > 0 else ''}{amount(move, size)}"
    yield Cards(cards)
    yield Table(review.table)
    yield from (Text(text, quiet=True) for text in review.about_discounting)
    if review.risk:
        yield Heading("The range", 3)
        yield Table(review.risk.ranges)
        yield Text(f"{_CALIBRATED} {review.risk.about_ranges}", quiet=True)


def _change(review: Review) -> Iterator[Block]:
    if review.change is None:
        return
    yield Heading("The change in ultimates since the previous review", 3)
    yield Table(review.change[PARTS])
    yield Text(_PARTS, quiet=True)
    judged = {
        name: one.change.against_range
        for name, one in review.classes.items()
        if one.change and len(one.change.against_range)
    }
    if judged:
        table = pd.concat(judged, names=["class"])
        yield Heading("Actual against expected", 3)
        yield Table(table)
        yield Text(
            "The movement on last time's origins, beside last time's 90% range for it. The "
            "percentile is where the actual falls in that forecast.",
            quiet=True,
        )
        for (name, side), row in table.iterrows():
            if (beyond := min(row["percentile"], 1 - row["percentile"])) < 0.05:
                level = 99 if beyond < 0.005 else 90
                way = "above" if row["difference"] > 0 else "below"
                text = (
                    f"The {side} movement of {amount(row['actual'])} is {way} last time's {level}% "
                    f"range. {amount(row['expected'])} was expected."
                )
                yield Finding("caution", text, name)
    yield Heading("Changed settings", 3)
    if len(review.changed_settings):
        yield Facts(
            {
                f"{name}, {setting}" if name else setting: f"{row.previous} → {row.current}"
                for (name, setting), row in review.changed_settings.iterrows()
            }
        )
    else:
        yield Text("None.")


def _margins(review: Review) -> Iterator[Block]:
    if review.risk:
        yield Heading("Margins")
        yield Table(review.risk.margins)
        yield Text(review.risk.about_margins, quiet=True)


def _one_class(name: str, one: ClassReview) -> Iterator[Block]:
    details = one.selection.details()
    yield Heading(f"Class {name}")
    for triangle in one.selection.sides.values():
        yield Text(f"{triangle.triangle.describe()}.", quiet=True)
    for title, table in one.diagnostics.items():
        yield from (Heading(title, 3), Table(table))
    yield Heading("Ultimates by method", 3)
    yield Facts({key: shown(given)[2:-2] for key, given in one.pinned["methods"].items()})
    yield Table(details["Ultimates by method"].rename_axis(columns="method"))
    caption = "Each method, and the selection" + (
        " with its 90% range." if one.distribution else "."
    )
    yield Plot(partial(_plot_methods, one), caption, (6.4, 2.8))
    yield Heading("Weights and reasons", 3)
    yield Table(details["Weights"].rename_axis(columns="method"))
    yield Heading("The selection", 3)
    yield Table(one.table.drop(columns="reason"))
    if one.distribution is not None:
        yield Heading("The range", 3)
        yield Table(one.distribution.summary(LEVELS))
    if one.change is not None:
        yield Heading("The change since the previous review", 3)
        yield Table(one.change.table[[*PARTS, *MOVEMENTS]])


def _plot_methods(one: ClassReview, ax: Any) -> None:
    """Plot the ultimates by origin: as loss ratios, where the exposure is premium."""
    from .plots import COLOURS, as_label, label_ticks, legend, styled

    fit, exposure = one.selection, one.selection.book.exposure
    if exposure is not None and (exposure > 0).all() and fit.selected.sum() < 5 * exposure.sum():
        styled(ax, "Origin", "Ultimate loss ratio, %")
        scale = 100 / exposure
    else:
        styled(ax, "Origin", "Ultimate", "y")
        scale = np.ones(len(fit.selected))
    if one.distribution is not None:
        ends = one.distribution.by_origin.quantile([0.05, 0.95]).to_numpy() + fit.triangle.latest
        ax.fill_between(range(len(scale)), *(ends * scale), color="black", alpha=0.08, linewidth=0)
    ax.plot(fit.selected * scale, color="black", linewidth=1.2, label="selected")
    for k, name in enumerate(fit.ultimates):
        ax.plot(
            fit.ultimates[name].to_numpy() * scale,
            _MARKERS[k % len(_MARKERS)],
            color=COLOURS[k % len(COLOURS)],
            markersize=4,
            markerfacecolor="none",
            label=as_label(name, 12).lstrip("_"),
        )
    label_ticks(ax.xaxis, fit.triangle.origins)
    legend(ax, 6)
