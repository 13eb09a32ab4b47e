"""Add the classes up: their booked figures, their ranges with a correlation, and the margins.

The total's margin is diversified. It is allocated back in proportion to the classes' own margins,
so that each has the same share taken off.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..errors import listed, quiet
from ..portfolio.copula import Copula
from ..simulation.distribution import Distribution, percentile_name, with_total
from ..triangle.types import Array
from .change import MOVEMENTS, PARTS
from .file import Settings
from .one_class import ClassReview
from .selection import AMOUNTS

LEVELS = (0.05, 0.5, 0.75, 0.95, 0.995)
RANGE = ["sd", *map(percentile_name, LEVELS)]
MARGINS = ["central_estimate", "standalone_margin", "share", "margin", "provision"]
_MARGIN_NAMES = {
    "quantile": "the {:g}% confidence level less the mean",
    "tvar": "the {:g}% tail value at risk less the mean",
    "apra": "the {:g}% confidence level less the mean, but at least half a standard deviation",
}


def _with_sums(rows: Mapping[str, pd.Series], columns: list[str]) -> pd.DataFrame:
    """A row per class and their total, which is NaN where a class lacks its figure."""
    values = np.array([row.reindex(columns) for row in rows.values()], float)
    values = np.vstack([values, values.sum(axis=0)])
    table = pd.DataFrame(values, with_total(list(rows), "class"), columns)
    table.attrs["amounts"] = columns
    return table


def booked(classes: Mapping[str, ClassReview]) -> pd.DataFrame:
    """Tabulate the booked figures by class."""
    totals = {name: each.table.iloc[-1] for name, each in classes.items()}
    table = _with_sums(totals, [*AMOUNTS, "exposure"])
    table["loss_ratio"] = table["ultimate"] / table["exposure"].where(table["exposure"] > 0)
    if any(each.discount for each in classes.values()):
        values = [row.get("present_value", row["unpaid"]) for row in totals.values()]
        table["present_value"] = [*values, sum(values)]
    return table


def changes(classes: Mapping[str, ClassReview]) -> pd.DataFrame | None:
    """Tabulate the change since the previous review by class, if there is one."""
    totals = {name: each.change.table.iloc[-1] for name, each in classes.items() if each.change}
    if not totals:
        return None
    table = _with_sums(totals, [*PARTS, *MOVEMENTS])
    table.iloc[-1, len(PARTS) :] = table[MOVEMENTS].iloc[:-1].sum(min_count=1)
    return table


@dataclass(frozen=True)
class Risk:
    """The `ranges` of the undiscounted reserves, the `margins`, and the total's draws."""

    ranges: pd.DataFrame
    margins: pd.DataFrame
    total: Distribution
    warnings: list[str]
    about_ranges: str
    about_margins: str


def risk_of(classes: Mapping[str, ClassReview], copula: Copula, overall: Settings) -> Risk | None:
    """Add up the classes' draws, and work out the margins. None if no class has a range."""
    if not any(each.distribution for each in classes.values()):
        return None
    sims, seed = overall["sims"], overall["seed"]
    scores = dict(zip(copula.names, copula.scores(sims, seed), strict=True))
    reserves, values, ranges, margins = [], [], {}, {}
    for name, each in classes.items():
        reserve = each.selection.reserve
        central = each.table["present_value"].iloc[-1] if each.discount else reserve
        ranges[name] = pd.Series({"reserve": reserve})
        margins[name] = pd.Series({"central_estimate": central, "standalone_margin": 0.0})
        if (drawn := each.distribution) is None:
            reserves.append(np.full(sims, reserve))
            values.append(np.full(sims, central))
            continue
        valued = drawn.discounted if each.discount else drawn
        order = _order(drawn.total, scores[name])
        reserves.append(drawn.total[order])
        values.append(valued.total[order])
        ranges[name] = pd.concat([ranges[name], _figures(drawn)])
        margins[name]["standalone_margin"] = _margin(valued, overall)

    with quiet():
        method = f"sum of the classes' calibrated ranges, {copula.description}"
        total, valued = (
            Distribution(np.array(draws), list(classes), seed=seed, method=method)
            for draws in (reserves, values)
        )
    by_range = _with_sums(ranges, ["reserve", *RANGE])
    by_range.iloc[-1, 1:] = _figures(total)
    by_margin = _with_sums(margins, MARGINS)
    by_margin["share"] = np.append(_shares(by_margin["standalone_margin"].to_numpy()[:-1]), 1.0)
    by_margin["margin"] = by_margin["share"] * _margin(valued, overall)
    by_margin["provision"] = by_margin["central_estimate"] + by_margin["margin"]
    by_margin.attrs["percents"] = ["share"]

    notes = [*copula.warnings, *(f"Total: {note}" for note in total.warnings)]
    if certain := [name for name, each in classes.items() if each.distribution is None]:
        notes.append(
            f"{listed(certain)}: no range, so the total's range and margin take the reserve as "
            "certain."
        )
    margin = _MARGIN_NAMES[overall["margin"]].format(100 * overall["margin_level"])
    if any(each.discount for each in classes.values()):
        margin += ", after discounting"
    return Risk(
        by_range,
        by_margin,
        total,
        notes,
        f"The ranges are undiscounted. The total is the {method}: {sims:,} draws with seed {seed}.",
        f"A margin is {margin}. The total's is allocated in proportion to the classes' own.",
    )


def _order(draws: Array, scores: Array | None) -> Array:
    """The order of a class's draws that gives them the ranks of its copula `scores`."""
    if scores is None:
        return np.arange(len(draws))
    order: Array = draws.argsort()[scores.argsort().argsort()]
    return order


def _figures(drawn: Distribution) -> pd.Series:
    return pd.Series([drawn.sd, *drawn.quantile(LEVELS)], RANGE)


def _margin(drawn: Distribution, overall: Settings) -> float:
    return drawn.risk_margin(overall["margin"], overall["margin_level"])


def _shares(margins: Array) -> Array:
    """Shares in proportion to the classes' own margins. A negative one counts as none."""
    sizes = np.maximum(margins, 0)
    return np.full(len(sizes), 1 / len(sizes)) if sizes.sum() == 0 else sizes / sizes.sum()
