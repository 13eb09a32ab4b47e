"""The plots of a validation. Each raises `ReserveError` with the reason if it does not apply."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy.special import ndtri

from ..errors import check_choice, quiet
from ..triangle.periods import plain_label
from ..triangle.triangle import PERIOD_NAMES
from ..triangle.types import Array
from ..validation.assessment import Assessment
from ..validation.density import kde
from ..validation.distance import moment_curves
from .plots import (
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    MONEY,
    ORANGE,
    RED,
    as_label,
    curve,
    fix_ticks,
    label_ticks,
    legend,
    plot_distribution,
    styled,
)

_FAN_DRAWS = (400, 2000)  # the fewest and the most


def _density(assessment: Assessment, ax: Axes | None) -> Axes:
    ranges, name = assessment.ranges, f"{assessment.fit.model.name} model's own"
    calibrated, own = ranges.calibrated_or_none(), ranges.own_or_none()
    if calibrated is None:
        return plot_distribution(ranges.own(), ax, name)
    ax = plot_distribution(calibrated, ax, "calibrated")
    if own and np.ptp(own.total):
        x, y = curve(kde(own), 0.005, 0.99)
        ax.plot(x, y, color=ORANGE, linestyle="--", label=name)
        (low, high), top = ax.get_xlim(), ax.get_ylim()[1]
        reach = 0.3 * (high - low)  # wider, and the percentiles' labels would meet
        ax.set(xlim=np.clip([min(low, x[0]), max(high, x[-1])], low - reach, high + reach))
        ax.set(ylim=(0, max(top, 1.25 * y.max())))
        legend(ax)
    return ax


def _curves(assessment: Assessment, ax: Axes | None) -> Axes:
    assessment.table("Fitted curves")
    x, y = curve(kde(assessment.ranges.own()))
    ax = styled(ax, f"Total reserve, {MONEY}", "Density", "x")
    ax.fill_between(x, y, color=BLUE, alpha=0.25, linewidth=0, label="simulated")
    curves = moment_curves(assessment.fit).items()
    for (name, shape), colour, dash in zip(curves, COLOURS[1:], DASHES, strict=False):
        ax.plot(x, shape.pdf(x), color=colour, linestyle=dash, label=name)
    ax.set(yticks=[], ylim=(0, 1.4 * y.max()))
    legend(ax, 4)
    return ax


def _age_title(assessment: Assessment) -> str:
    triangle = assessment.fit.triangle
    steps = {
        b - a
        for a, b in zip(triangle.ages, triangle.ages[1:], strict=False)
        if isinstance(a, int) and isinstance(b, int)
    }
    unit = (
        "month"
        if steps == {triangle.dev_months}
        else PERIOD_NAMES.get(triangle.dev_months)
        if steps == {1}
        else None
    )
    return f"Age, in {unit}s" if unit else "Age"


def _fan_bands(assessment: Assessment, rows: list[int]) -> Array | None:
    """The 5th, 25th, 75th and 95th percentiles of some origins' paths: (4, origins, ages)."""
    fit, m = assessment.fit, len(assessment.fit.triangle.ages)
    if not fit.has_range:
        return None

    def paths(cells: Array) -> Array:
        return cells[rows, :m].cumsum(axis=1).reshape(len(rows) * m, -1)

    fewest, most = _FAN_DRAWS
    sims = min(assessment.cell_draws(fewest), most)
    with quiet():
        drawn = fit.run_sampler(sims, assessment.seed, measure=paths, small_blocks=True).measured
    bands = np.quantile(drawn, [0.05, 0.25, 0.75, 0.95], axis=1).reshape(4, len(rows), m)
    cumulative: Array = bands + fit.triangle.latest[rows, None]
    return cumulative


def _fan(assessment: Assessment, row: int, bands: Array | None, ax: Axes | None) -> Axes:
    """Draw one origin's development so far, and its projection."""
    triangle = assessment.fit.triangle
    ax = styled(
        ax, _age_title(assessment), f"Cumulative, origin {as_label(triangle.origins[row], 12)}", "y"
    )
    ages = np.arange(len(triangle.ages))
    ahead = ages[triangle.grid.lengths[row] - 1 :]
    ax.plot(ages, triangle.values[row], "o-", color=GREY, markersize=3, label="actual")
    ax.plot(
        ahead, assessment.fit.completed().to_numpy()[row, ahead], "--", color=BLUE, label="expected"
    )
    if bands is not None:
        for low, high, alpha, name in ((1, 2, 0.3, "50%"), (0, 3, 0.15, "90%")):
            ax.fill_between(
                ahead,
                bands[low, ahead],
                bands[high, ahead],
                color=BLUE,
                alpha=alpha,
                linewidth=0,
                label=name,
            )
    label_ticks(ax.xaxis, triangle.ages)
    legend(ax, 4)
    return ax


def fans(assessment: Assessment) -> list[Callable[[Axes], Axes]]:
    """The fan charts of the newest origin that is still developing, and of an older one."""
    developing = np.flatnonzero(assessment.fit.triangle.grid.future.any(axis=1))[::-1]
    older = max(1, len(developing) // 3)
    rows = developing[: older + 1 : older].tolist()
    bands = _fan_bands(assessment, rows) if rows else None
    return [
        partial(_fan, assessment, row, None if bands is None else bands[:, k])
        for k, row in enumerate(rows)
    ]


def _models(assessment: Assessment, ax: Axes | None) -> Axes:
    table = assessment.table("Models").dropna(subset="reserve")
    ax, y = styled(ax, "Reserve ± one prediction error", "", "x"), np.arange(len(table))
    reserve, se = table["reserve"].to_numpy(), table["se"].fillna(0).to_numpy()
    ax.axvline(reserve[0], color=GREY, linewidth=0.8, linestyle=":")
    ax.hlines(y, reserve - se, reserve + se, color=BLUE)
    ax.scatter(reserve, y, color=[RED] + [BLUE] * (len(y) - 1), s=20, zorder=3)
    # One wild model must not squeeze the others into a line.
    reach = 2.5 * max(np.quantile(np.abs(reserve - reserve[0]) + se, 0.7), se[0])
    if reach:
        ax.set_xlim(
            max((reserve - se).min() - 0.05 * reach, reserve[0] - reach),
            min((reserve + se).max() + 0.05 * reach, reserve[0] + reach),
        )
    fix_ticks(ax.yaxis, y, [as_label(name, 20) for name in table.index])
    ax.set_ylim(len(y) - 0.5, -0.5)
    return ax


def _holdout(assessment: Assessment, ax: Axes | None) -> Axes:
    table = assessment.table("Hold-out").iloc[:-1]
    ax, x = styled(ax, "Origin", "Held-out development", "y"), np.arange(len(table))
    if table["p5"].notna().all():
        ax.bar(
            x,
            table["p95"] - table["p5"],
            0.6,
            table["p5"],
            color=BLUE,
            alpha=0.2,
            label="90% range",
        )
    ax.plot(x, table["expected"], "_", color=BLUE, markersize=9, label="expected")
    ax.plot(
        x, table["actual"], "o", color=RED, markersize=4 if len(x) < 20 else 2.5, label="actual"
    )
    ax.use_sticky_edges = False
    label_ticks(ax.xaxis, table.index)
    legend(ax)
    return ax


def _residuals(by: str, assessment: Assessment, ax: Axes | None) -> Axes:
    assessment.table("Residuals")
    table, triangle = assessment.fit.residuals(), assessment.fit.triangle
    titles = {
        "origin": "Origin",
        "dev": _age_title(assessment),
        "calendar": "Calendar period, from 1",
    }
    ax = styled(
        ax,
        titles.get(by, f"Fitted increment, {MONEY}"),
        "Standardised residual",
        "x" if by == "fitted" else "",
    )
    ax.axhline(0, color=GREY, linewidth=0.8)
    _dots(ax, table[by], table["residual"])
    if by != "fitted":
        ax.plot(table.groupby(by)["residual"].mean(), color=RED, label="mean")
        names = {"origin": triangle.origins, "dev": triangle.ages}
        label_ticks(ax.xaxis, names.get(by, range(1, triangle.grid.valuation + 1)), 1)
    return ax


def _dots(ax: Axes, x: Any, y: Any) -> None:
    many = len(x) > 300  # as an image, which keeps the page small
    ax.scatter(x, y, s=5 if many else 14, color=BLUE, alpha=0.55, linewidths=0, rasterized=many)


def _qq(assessment: Assessment, ax: Axes | None) -> Axes:
    residuals = np.sort(assessment.table("Residuals")["residual"])
    normal = ndtri((np.arange(len(residuals)) + 0.5) / len(residuals))
    ax = styled(ax, "Normal quantile", "Standardised residual")
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    _dots(ax, normal, residuals)
    return ax


def _heatmap(assessment: Assessment, ax: Axes | None) -> Axes:
    assessment.table("Residuals")
    ax, triangle = styled(ax, _age_title(assessment), "Origin"), assessment.fit.triangle
    grid = assessment.fit.residual_grid().values
    image = ax.imshow(grid, "PuOr_r", vmin=-3, vmax=3, aspect="auto", interpolation="nearest")
    keys = {"residual ≤ −3": -3, "−1": -1, "1": 1, "≥ 3": 3}
    colours = image.to_rgba(np.array(list(keys.values())))
    legend(ax, 4, handles=[Patch(color=c, label=k) for k, c in zip(keys, colours, strict=True)])
    label_ticks(ax.xaxis, triangle.ages)
    label_ticks(ax.yaxis, triangle.origins)
    return ax


_KINDS: dict[str, Callable[[Assessment, Axes | None], Axes]] = {
    "density": _density,
    "curves": _curves,
    "models": _models,
    "holdout": _holdout,
    "heatmap": _heatmap,
    "qq": _qq,
    **{by: partial(_residuals, by) for by in ("origin", "dev", "calendar", "fitted")},
}


def draw(assessment: Assessment, kind: str, ax: Axes | None, origin: Any = None) -> Axes:
    """Draw the plot of this kind."""
    check_choice("kind", kind, [*_KINDS, "fan"])
    if kind != "fan":
        return _KINDS[kind](assessment, ax)
    origins = assessment.fit.triangle.origins
    check_choice("origin", label := origins[-1] if origin is None else plain_label(origin), origins)
    bands = _fan_bands(assessment, [origins.index(label)])
    return _fan(assessment, origins.index(label), None if bands is None else bands[:, 0], ax)
