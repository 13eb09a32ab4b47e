"""Name cells to leave out, in the same way for every model.

An exclusion is ``(origin, age)`` or text: ``"2019:24"``, ``"origin=2019"`` or ``"calendar=2021"``.
A GLM drops the increment in each named cell; a chain ladder drops the link ratio that ends there.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..errors import ReserveError, as_list, listed
from ..triangle.periods import continued, plain_label
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Label

Exclusions: TypeAlias = str | Sequence[str | tuple[Label, Label]]


def excluded(triangle: Triangle, exclusions: Exclusions, usable: Array, what: str) -> Array:
    """Return the mask of named cells. Each exclusion must match one of the `usable` cells."""
    mask = np.zeros(triangle.shape, bool)
    for item in as_list(exclusions):
        named = named_cells(triangle, item) & usable
        if not named.any():
            raise ReserveError(
                f"The exclusion {item!r} matches no {what}. The origins are "
                f"{listed(triangle.origins, 12)} and the ages {listed(triangle.ages, 12)}."
            )
        mask |= named
    return mask


def named_cells(triangle: Triangle, item: object) -> Array:
    """Return the mask of the cells that one exclusion names."""

    def row(label: object) -> Array:
        return np.array([[origin == plain_label(label)] for origin in triangle.origins])

    if isinstance(item, str):
        kind, _, label = (part.strip() for part in item.partition("="))
        if kind.lower() == "origin":
            return row(label)
        if kind.lower() == "calendar":
            return _diagonals(triangle, plain_label(label))
        parts: object = item.rsplit(":", 1)
    else:
        parts = item
    if not isinstance(parts, tuple | list) or len(parts) != 2:
        raise ReserveError(
            f"The exclusion {item!r} is not understood. Give a list of 'ORIGIN:AGE', "
            "'origin=LABEL', 'calendar=LABEL' or (origin, age) pairs."
        )
    return np.outer(row(parts[0]), [age == plain_label(parts[1]) for age in triangle.ages])


def _diagonals(triangle: Triangle, label: Label) -> Array:
    """A calendar period goes by the label of the origin that starts in it, or by its number."""
    calendar = triangle.grid.calendar
    periods = continued(triangle.origins, len(triangle.ages))
    mask: Array = (
        (calendar - 1) // triangle.grid.ratio == periods.index(label)
        if label in periods
        else calendar == (label if isinstance(label, int) else 0)
    )
    return mask
