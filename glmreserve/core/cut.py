"""Carry a model's settings over to its triangle with the latest diagonals cut off.

A hold-out loses origins, ages and cells that the settings may name. A setting that depends on the
triangle says how in its field's metadata, as in ``field(default=None, metadata=BY_STEP)``, and
`Model.for_cut` then trims it. A label that the whole triangle lacks too is kept, to be refused.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import as_list
from ..triangle.periods import plain_label
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Label
from .exclusions import named_cells


def _trimmed(given: Any, labels: Sequence[Label], kept: Sequence[Label]) -> Any:
    if isinstance(given, Mapping | pd.Series):
        gone = set(labels) - set(kept)
        return {key: value for key, value in given.items() if plain_label(key) not in gone}
    return given if np.ndim(given) == 0 else list(given)[: len(kept)]


def by_origin(given: Any, whole: Triangle, cut: Triangle) -> Any:
    """Trim a setting that has a value for each origin."""
    return _trimmed(given, whole.origins, cut.origins)


def by_age(given: Any, whole: Triangle, cut: Triangle) -> Any:
    """Trim a setting that has a value for each age."""
    return _trimmed(given, whole.ages, cut.ages)


def by_step(given: Any, whole: Triangle, cut: Triangle) -> Any:
    """Trim a setting that has a value for each step between ages."""
    return _trimmed(given, whole.ages[:-1], cut.ages[:-1])


def _by_cell(given: Any, whole: Triangle, cut: Triangle) -> Any:
    try:
        grid = np.array(given, dtype=float)
    except (TypeError, ValueError):
        return given  # an expression, or a fault that the model will name
    return grid[: len(cut.origins), : len(cut.ages)] if grid.ndim == 2 else given


def _ages(given: Any, whole: Triangle, cut: Triangle) -> Any:
    gone = set(whole.ages) - set(cut.ages)
    return tuple(age for age in as_list(given) if plain_label(age) not in gone)


def _exclusions(given: Any, whole: Triangle, cut: Triangle, first_age: int = 0) -> Any:
    def matches(triangle: Triangle, item: object) -> bool:
        usable: Array = np.isfinite(triangle.increments)
        return bool((named_cells(triangle, item) & usable)[:, first_age:].any())

    return tuple(item for item in as_list(given) if matches(cut, item) or not matches(whole, item))


def _link_exclusions(given: Any, whole: Triangle, cut: Triangle) -> Any:
    return _exclusions(given, whole, cut, first_age=1)  # no link ratio ends at the first age


BY_ORIGIN = {"cut": by_origin}
BY_AGE = {"cut": by_age}
BY_STEP = {"cut": by_step}
BY_CELL = {"cut": _by_cell}
NAMES_AGES = {"cut": _ages}
NAMES_INCREMENTS = {"cut": _exclusions}
NAMES_LINK_RATIOS = {"cut": _link_exclusions}
