"""Tell whether a wide table develops across its rows or down its columns."""

from __future__ import annotations

import numpy as np

from ..errors import ReserveError
from ..triangle.periods import read_ages, read_periods
from ..triangle.types import Array
from . import evidence
from .cells import Cell
from .layout import are_periods
from .options import Options
from .words import which


def runs_down(
    values: Array, rows: list[Cell], columns: list[Cell], corner: str, options: Options
) -> bool:
    """Whether origins are in the columns: by the labels if they tell, and else by the amounts."""
    if options.layout:
        return options.layout == "down"

    def mostly_periods(labels: list[Cell]) -> bool:
        return sum(are_periods([label]) for label in labels) > len(labels) / 2

    if mostly_periods(rows) and mostly_periods(columns):
        down, across = (read_periods(x, options.date_order) for x in (rows, columns))
        if down is None or across is None:
            return False
        held = np.nan_to_num(values) != 0  # nothing is valued before its origin begins
        gap = across.last - down.last[:, None]
        return bool((held & (gap < 0)).sum() > (held & (gap > 0)).sum())
    if mostly_periods(rows):
        return False
    if mostly_periods(columns):
        return not _are_valuations(values, columns, options)
    if meaning := which([str(rows[0])], "origin", "dev"):
        return meaning == "dev"
    if meaning := which([str(columns[0])], "origin", "dev"):
        return meaning == "origin"
    numbers = [found[0] if (found := read_ages(x)) else np.arange(2) for x in (rows, columns)]
    steps = [np.ptp(x[:2]) for x in numbers]
    if steps[0] != steps[1] and max(steps) in (3, 6, 12):
        return bool(steps[0] > steps[1])
    is_down = evidence.develops_down(values)
    # A corner such as "origin/dev" names the rows first, but a lone "origin" may name the columns.
    meaning = which(corner.replace("\\", "/").split("/"), "origin", "dev")
    if meaning == "dev" or (is_down and not meaning):
        return True
    could_be_years = any(rows) and numbers[0].min() <= 1 and numbers[1].min() > 4 * steps[1]
    if is_down or could_be_years or (is_down is None and not meaning):
        raise ReserveError(
            "The labels do not settle which way development runs, and it could be down the rows. "
            "Pass --layout across or --layout down."
        )
    return False


def _are_valuations(values: Array, columns: list[Cell], options: Options) -> bool:
    """Whether periods fill up with time, as valuations do. Origins thin out."""
    if (periods := read_periods(columns, options.date_order)) is None:
        return False
    counts = (np.nan_to_num(values) != 0).sum(axis=0)[np.argsort(periods.last)]
    return bool((np.diff(counts) >= 0).all() and counts[-1] > counts[0] + 1)
