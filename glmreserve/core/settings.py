"""Check a model's settings, and align those that vary by origin or by step with a triangle."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ReserveError, listed
from ..triangle.periods import plain_label
from ..triangle.tables import by_label
from ..triangle.triangle import Triangle, period_exposure
from ..triangle.types import Array, Label


def per_origin(name: str, given: Any, triangle: Triangle, default: float | None = None) -> Array:
    """One value for each origin: from a number, a sequence in order, or a mapping by label."""
    return _spread(name, given, triangle.origins, "origin", default)


def per_age(name: str, given: Any, triangle: Triangle, default: float | None = None) -> Array:
    """One value for each development period. A mapping is keyed by age."""
    return _spread(name, given, triangle.ages, "age", default)


def per_step(name: str, given: Any, triangle: Triangle, default: float | None = None) -> Array:
    """One value for each step between ages. A mapping is keyed by the age the step starts at."""
    return _spread(name, given, triangle.ages[:-1], "step from age", default)


def _spread(
    name: str, given: Any, labels: Sequence[Label], what: str, default: float | None
) -> Array:
    """Labels that `given` leaves out take `default`; without one they are an error."""
    if isinstance(given, pd.Series) and "Total" not in labels:
        given = given.drop("Total", errors="ignore")  # a column of one of our own tables
    if isinstance(given, Mapping | pd.Series):
        strangers = [key for key, _ in given.items() if plain_label(key) not in labels]
        if strangers:
            raise ReserveError(
                f"{name} names {what} {listed(strangers)}, which the triangle does not have. "
                f"It has {listed(labels, 12)}."
            )
    elif np.ndim(given) == 0:
        given = [given] * len(labels)
    values = by_label(given, labels, name, what)
    bad = np.isinf(values) | (np.isnan(values) if default is None else False)
    if bad.any():
        absent = listed(label for label, wrong in zip(labels, bad, strict=True) if wrong)
        raise ReserveError(f"{name} needs a finite number for {what} {absent}. Give one.")
    return values if default is None else np.where(np.isnan(values), default, values)


def exposure_of(triangle: Triangle, purpose: str, *, positive: bool = False) -> Array:
    """Return each origin's exposure for its whole period, or say that `purpose` needs one."""
    if (exposure := period_exposure(triangle)) is None:
        raise ReserveError(
            f"{purpose} needs an exposure, such as premium, for each origin. Add a premium column, "
            "or name one with --exposure (exposure= in Python)."
        )
    bad = exposure <= 0 if positive else exposure < 0
    if bad.any():
        sign = "zero or negative" if positive else "negative"
        raise ReserveError(
            f"{purpose} cannot use the {sign} exposure of origin "
            f"{triangle.grid.name_origins(bad)}. Correct it, or use a model without exposure."
        )
    return exposure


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


def settings_repr(settings: Any) -> str:
    """Write a dataclass as the call that makes it, leaving out what is at its default."""
    changed = [
        f"{field.name}={getattr(settings, field.name)!r}"
        for field in sorted(fields(settings), key=lambda field: field.kw_only is True)
        if repr(getattr(settings, field.name)) != repr(field.default)
    ]
    return f"{type(settings).__name__}({', '.join(changed)})"
