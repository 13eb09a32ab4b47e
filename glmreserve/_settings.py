"""Check a model's settings, and align those that vary by origin or by step with a triangle."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ._grid import by_label
from ._periods import plain_label
from ._types import Array, Label
from .errors import ReserveError, listed
from .triangle import Triangle


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a setting that is not one of its choices."""
    if not isinstance(value, str | numbers.Real | None) or value not in choices:
        raise ReserveError(f"{name} cannot be {value!r}. Choose from {listed(choices, 30)}.")


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """Refuse a setting that is not a finite number from `low` (or `above` it) up to `high`."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(value) if real else math.nan
    if not (math.isfinite(number) and low <= number <= high) or (above and number == low):
        limits = [f"{'above' if above else 'at least'} {low:,.10g}"] * (low > -math.inf)
        limits += [f"at most {high:,.10g}"] * (high < math.inf)
        wanted = f"a number {' and '.join(limits)}".strip()
        raise ReserveError(f"{name} must be {wanted}, not {value!r}.")
    return number


def check_count(name: str, value: Any, low: int = 0, high: float = math.inf) -> int:
    """Refuse a setting that is not a whole number from `low` to `high`."""
    if not check_number(name, value, low, high).is_integer():
        raise ReserveError(f"{name} must be a whole number, not {value!r}.")
    return int(value)


def as_list(setting: Any) -> list[Any]:
    """Return a setting that takes a list as one, also where it was given one item or None."""
    if setting is None:
        return []
    return (
        list(setting)
        if isinstance(setting, Iterable) and not isinstance(setting, str)
        else [setting]
    )


def check_type(name: str, value: object, kind: type, cure: str) -> None:
    """Refuse an argument of the wrong type."""
    if not isinstance(value, kind):
        raise ReserveError(f"{name} needs a {kind.__name__}, not a {type(value).__name__}. {cure}")


def check_triangle(name: str, value: object) -> None:
    """Refuse data that are not yet a triangle."""
    check_type(name, value, Triangle, "Make one with read_triangle or Triangle.from_wide.")


def per_origin(name: str, given: Any, triangle: Triangle, default: float | None = None) -> Array:
    """One value for each origin: from a number, a sequence in order, or a mapping by label."""
    return _spread(name, given, triangle.origins, "origin", triangle._is_cut, default)


def per_age(name: str, given: Any, triangle: Triangle, default: float | None = None) -> Array:
    """One value for each development period. A mapping is keyed by age."""
    return _spread(name, given, triangle.ages, "age", triangle._is_cut, default)


def per_step(name: str, given: Any, triangle: Triangle, default: float | None = None) -> Array:
    """One value for each step between ages. A mapping is keyed by the age the step starts at."""
    return _spread(name, given, triangle.ages[:-1], "step from age", triangle._is_cut, default)


def _spread(
    name: str, given: Any, labels: Sequence[Label], what: str, cut: bool, default: float | None
) -> Array:
    """Labels that `given` leaves out take `default`; without one they are an error."""
    if isinstance(given, Mapping | pd.Series):
        strangers = [key for key, _ in given.items() if plain_label(key) not in labels]
        if strangers and not cut:
            raise ReserveError(
                f"{name} names {what} {listed(strangers)}, which the triangle does not have. "
                f"It has {listed(labels, 12)}."
            )
    elif np.ndim(given) == 0:
        given = [given] * len(labels)
    elif cut:
        given = list(given)[: len(labels)]
    values = by_label(given, labels, name, what)
    bad = np.isinf(values) | (np.isnan(values) if default is None else False)
    if bad.any():
        absent = listed(label for label, wrong in zip(labels, bad, strict=True) if wrong)
        raise ReserveError(f"{name} needs a finite number for {what} {absent}. Give one.")
    return values if default is None else np.where(np.isnan(values), default, values)


def exposure_of(triangle: Triangle, purpose: str, *, positive: bool = False) -> Array:
    """Return the triangle's exposure, or say that `purpose` needs one."""
    if triangle.exposure is None:
        raise ReserveError(
            f"{purpose} needs an exposure, such as premium, for each origin. Add a premium column, "
            "or name one with --exposure (exposure= in Python)."
        )
    bad = triangle.exposure <= 0 if positive else triangle.exposure < 0
    if bad.any():
        raise ReserveError(
            f"{purpose} cannot use the {'zero or ' * positive}negative exposure of origin "
            f"{triangle._name_origins(bad)}. Correct it, or use a model without exposure."
        )
    return triangle.exposure


def loss_ratios(given: Any, triangle: Triangle) -> Array:
    """Return the expected loss ratio of each origin."""
    ratios = per_origin("loss_ratio", given, triangle)
    if (ratios < 0).any():
        raise ReserveError("loss_ratio cannot be negative. Give 0.7 for 70%.")
    # Exposure may be a count of policies, so a large ratio is wrong only beside the amounts.
    if triangle.exposure is not None and triangle.exposure.any() and ratios.min() > 5:
        seen = (
            np.abs(triangle.latest) / np.where(triangle.exposure > 0, triangle.exposure, np.inf)
        ).max()
        if 0 < 20 * seen < ratios.min() and seen < 5:
            raise ReserveError(
                f"A loss_ratio of {ratios.min():g} is far above the data's. Give 0.7 for 70%."
            )
    return ratios
