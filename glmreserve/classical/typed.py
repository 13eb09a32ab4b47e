"""Factors that the user types in. Each belongs to the age at which its step starts."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..core.ages import could_have_had, factor_at
from ..core.cut import by_step
from ..core.settings import per_step
from ..errors import ReserveError, check_number, listed
from ..triangle.links import Links, step_labels
from ..triangle.periods import plain_label
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Label

TAIL = "tail"  # the label of the tail among a fit's factors


def by_age(name: str, given: Any, triangle: Triangle) -> Any:
    """Key a mapping by the ages that its steps start at, also if it has labels such as "12-24"."""
    if not isinstance(given, Mapping | pd.Series):
        return given
    starts: dict[Any, Label] = dict(zip(step_labels(triangle), triangle.ages, strict=False))
    keyed: dict[Label, Any] = {}
    for key, value in given.items():
        age = starts.get(key, plain_label(key))
        if (span := _span(key)) and span[1] - span[0] == triangle.dev_months:
            age = starts.get(key, span[0])
        if age in keyed:
            raise ReserveError(f"{name} has two values for the step from age {age}. Give one.")
        keyed[age] = value
    return keyed


def _span(key: object) -> tuple[int, int] | None:
    match = re.fullmatch(r"(\d+)-(\d+)", str(key))
    return (int(match[1]), int(match[2])) if match else None


def tail_start(given: Mapping[Any, Any]) -> int | None:
    """The age from which the tail among a fit's factors runs: the end of their last step."""
    return max((span[1] for key in given if (span := _span(key))), default=None)


def _nearest_step(triangle: Triangle, age: object) -> int | None:
    """The step that stands for one from `age`, if that lies between the triangle's own ages."""
    if age in triangle.ages or not could_have_had(triangle, age):
        return None
    gaps = np.abs(np.array(triangle.ages[:-1]) - np.array(age))
    # Of two that are as near, take the later: that is where the origin of that age has gone.
    return int(np.flatnonzero(gaps == gaps.min())[-1]) if gaps.min() < triangle.dev_months else None


def typed_factors(given: Any, links: Links) -> tuple[Array, list[str]]:
    """Return each step's typed factor, NaN where it has none, and what to say of them."""
    triangle = links.triangle
    given = by_age("factors", {} if given is None else given, triangle)
    moved: dict[int, float] = {}
    if isinstance(given, dict):
        given.pop(TAIL, None)
        for age in [age for age in given if _nearest_step(triangle, age) is not None]:
            if not pd.isna(factor := given.pop(age)):
                moved[age] = check_number(f"The factor from age {age}", factor, 0, above=True)
    typed = per_step("factors", given, triangle, np.nan)
    if (typed <= 0).any():
        raise ReserveError(f"The factor for step {links.name_steps(typed <= 0)} must be above 0.")
    return _interpolated(typed, moved, links) if moved else (typed, [])


def _interpolated(typed: Array, moved: dict[int, float], links: Links) -> tuple[Array, list[str]]:
    """Give the step nearest to each `moved` age a factor between that one and its neighbour's."""
    triangle, starts = links.triangle, np.array(links.triangle.ages[:-1])
    nearest = {age: _nearest_step(triangle, age) for age in moved}
    if idle := [age for age, j in nearest.items() if not np.isnan(typed[j])]:
        raise ReserveError(
            f"The factor from age {listed(idle)} stands for a step that has a typed factor of its "
            f"own. The ages are {listed(triangle.ages, 12)}. Remove one of the two."
        )
    wanted = np.isin(np.arange(len(starts)), np.array(list(nearest.values())))
    known = ~wanted & (np.isfinite(typed) | (links.volume != 0))
    factors = np.where(np.isnan(typed), links.factors, typed)
    points = pd.Series(moved | dict(zip(starts[known], factors[known], strict=True))).sort_index()
    typed = typed.copy()
    for j in np.flatnonzero(wanted):
        typed[j] = factor_at(triangle, starts[j], points.index.to_numpy(), points.to_numpy())
    labels = step_labels(triangle)
    found = listed((f"{typed[j]:.5g} for step {labels[j]}" for j in np.flatnonzero(wanted)), 12)
    return typed, [
        f"The triangle has no age {listed(sorted(moved), 12)}, so the factors typed for there are "
        f"interpolated to its own ages: {found}."
    ]


def cut_factors(given: Any, whole: Triangle, cut: Triangle) -> Any:
    """Trim a setting by step to the steps of a `cut` triangle, however it names them."""
    keyed = by_age("factors", given, whole)
    if isinstance(keyed, dict):
        steps = len(cut.ages) - 1
        keyed = {age: f for age, f in keyed.items() if (_nearest_step(whole, age) or 0) < steps}
        keyed.pop(TAIL, None)  # the cut model's own tail takes it in
    return by_step(keyed, whole, cut)


BY_STEP_OR_LABEL = {"cut": cut_factors}
