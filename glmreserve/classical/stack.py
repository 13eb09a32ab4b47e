"""Fit many triangles at once, by passing those of one shape through the kernels as a stack."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..core.model import Estimate, Model
from ..errors import ReserveError
from ..triangle.findings import Finding, said_of_each
from ..triangle.links import Links
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .selection import Development, FactorModel

_MOST_CELLS = 200_000  # in one stack, so that its arrays stay in the cache

Outcome: TypeAlias = Estimate | ReserveError


class Errors(NamedTuple):
    """A stack's squared prediction errors, where they are `known`, and what to say of them."""

    squared: Array
    known: Array
    findings: list[Finding]


def estimates(
    model: FactorModel[Any],
    triangles: Sequence[Triangle],
    errors: Callable[[Development], Errors] | None = None,
) -> list[Outcome]:
    """Give what `Model.estimates` gives, for the chain ladder with or without `errors`."""
    found: dict[int, Outcome | None] = {}
    if model.factors is None and model.tail is None and not model.trims:
        for places in _of_one_shape(triangles):
            outcomes = _of_stack(model, [triangles[k] for k in places], errors)
            found.update(zip(places, outcomes, strict=False))
    # What the stack could not take is fitted alone, which also words any refusal.
    return [
        found.get(k) or Model.estimates(model, [triangle])[0]
        for k, triangle in enumerate(triangles)
    ]


def _of_one_shape(triangles: Sequence[Triangle]) -> list[list[int]]:
    """Group the places of triangles that have the same labels and the same known cells."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for k, each in enumerate(triangles):
        if isinstance(each, Triangle):
            periods = each.origin_months, each.dev_months, each.first_age, each.first_month_end
            groups[each.origins, each.ages, periods, np.isnan(each.values).tobytes()].append(k)
    stacks = []
    for places in groups.values():
        size = max(1, _MOST_CELLS // triangles[places[0]].values.size)
        stacks += [places[start : start + size] for start in range(0, len(places), size)]
    return stacks


def _of_stack(
    model: FactorModel[Any],
    triangles: list[Triangle],
    errors: Callable[[Development], Errors] | None,
) -> list[Outcome | None]:
    """Each triangle's outcome; none where it has to be fitted alone."""
    first, count = triangles[0], len(triangles)
    if first.grid.run_share < 1:
        return []
    try:
        used = model.candidates(first)
    except ReserveError:
        return []
    with np.errstate(all="ignore"):
        links = Links.of(first, used, model.alpha, np.array([each.values for each in triangles]))
        development = Development(links, links.factors)
        reserves = development.expected().reshape(count, -1).sum(axis=1)
        error = (
            errors(development) if errors else Errors(np.zeros(count), np.zeros(count, bool), [])
        )
        findings = [*links.findings(links.factors), *error.findings]
        se = np.sqrt(np.maximum(error.squared, 0.0))
    finite = np.isfinite(reserves) & (np.isfinite(se) | ~error.known)
    outcomes: list[Outcome | None] = []
    for k, notes in enumerate(said_of_each(findings, count)):
        if isinstance(notes, ReserveError):
            outcomes.append(notes)
        elif finite[k]:
            own = float(se[k]) if error.known[k] else None
            outcomes.append(Estimate(float(reserves[k]), own, (*triangles[k].warnings, *notes)))
        else:
            outcomes.append(None)
    return outcomes
