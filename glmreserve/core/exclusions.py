"""Name cells to leave out, in the same way for every model.

An exclusion is ``(origin, age)`` or text: ``"2019:24"``, ``"origin=2019"`` or ``"calendar=2021"``.
A GLM drops the increment in each named cell; a chain ladder drops the link ratio that ends there.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..errors import ReserveError, as_list, listed
from ..triangle.periods import continued, month_end, plain_label, read_periods
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Label

Exclusions: TypeAlias = str | Sequence[str | tuple[Label, Label]]


def excluded(triangle: Triangle, exclusions: Exclusions, usable: Array, what: str) -> Array:
    """Return the mask of named cells. Each exclusion must match one of the `usable` cells."""
    mask = np.zeros(triangle.shape, bool)
    for item in as_list(exclusions):
        named = named_cells(triangle, item) & usable
        if not named.any():
            cure = _choices(triangle)
            if isinstance(item, str) and "," in item:
                cure = "Give each exclusion on its own: in a list, or by repeating --exclude."
            raise ReserveError(f"The exclusion {item!r} matches no {what}. {cure}")
        mask |= named
    return mask


def _choices(triangle: Triangle) -> str:
    text = (
        f"The origins are {listed(triangle.origins, 12)} and the ages {listed(triangle.ages, 12)}"
    )
    if (month := triangle.grid.valuation_month) is None:
        return f"{text}."
    return f"{text}. Diagonals end every {triangle.dev_months} months, up to {month_end(month)}."


def all_named(triangle: Triangle, exclusions: Exclusions) -> Array:
    """Return the mask of all cells that the exclusions name, the future ones included."""
    mask = np.zeros(triangle.shape, bool)
    for item in as_list(exclusions):
        mask |= named_cells(triangle, item)
    return mask


def link_exclusions(
    triangle: Triangle, exclusions: Exclusions, weightless: Array | bool = False
) -> list[str | tuple[Label, Label]]:
    """Name the link ratios to exclude, to match a model that leaves increments out.

    An exclusion that names the end of a link ratio stays as it was written. For any other, and for
    a `weightless` increment, it is the ratio that ends there or, at the first age, starts there.
    """
    known = np.isfinite(triangle.increments)
    kept = [
        item for item in as_list(exclusions) if (named_cells(triangle, item) & known)[:, 1:].any()
    ]
    others = known & (all_named(triangle, exclusions) | weightless) & ~all_named(triangle, kept)
    others[:, 1:2] |= others[:, :1] & known[:, 1:2]
    return kept + [(triangle.origins[i], triangle.ages[j]) for i, j in np.argwhere(others) if j > 0]


def named_cells(triangle: Triangle, item: object) -> Array:
    """Return the mask of the cells that one exclusion names."""
    if isinstance(item, str):
        kind, _, label = (part.strip() for part in item.partition("="))
        if kind.lower() == "origin":
            return _origins(triangle, plain_label(label))[:, None]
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
    origin, age = map(plain_label, parts)
    return np.outer(_origins(triangle, origin), [each == age for each in triangle.ages])


def _origins(triangle: Triangle, label: Label) -> Array:
    """An origin goes by its label. A longer period, such as a year, names all that lie in it."""
    mask: Array = np.array([origin == label for origin in triangle.origins])
    if not mask.any() and (period := read_periods([label])):
        own = read_periods(triangle.origins)
        if own and period.months >= triangle.origin_months:
            mask = (own.first >= period.first) & (own.last <= period.last)
    return mask


def _diagonals(triangle: Triangle, label: Label) -> Array:
    """A calendar period goes by the label of the origin that starts in it, or by its number.

    Any other period or date names the diagonals that are valued in it.
    """
    grid = triangle.grid
    origins = continued(triangle.origins, len(triangle.ages))
    if label in origins:
        mask: Array = (grid.calendar - 1) // grid.ratio == origins.index(label)
    elif grid.first_month_end is not None and (period := read_periods([label])):
        valued = grid.first_month_end + (grid.calendar - 1) * grid.dev_months
        mask = (valued >= period.first) & (valued <= period.last)
    else:
        mask = grid.calendar == (label if isinstance(label, int) else 0)
    return mask
