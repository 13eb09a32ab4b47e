"""What the Bayesian models of link ratios share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..classical.recursion import StepFit
from ..classical.typed import by_age
from ..core.settings import per_step
from ..errors import ReserveError
from ..triangle.links import Links
from ..triangle.triangle import Triangle
from ..triangle.types import Array

EXACT = "exact draws from the posterior predictive distribution"


class PosteriorFit(StepFit):
    """A Bayesian model of link ratios, fitted."""

    @property
    def posterior(self) -> pd.DataFrame:
        """By step: the factor's posterior mean and s.d., √E[σ²], and the model's own figures."""
        return self.steps


def hyperparameter(
    name: str,
    given: Any,
    triangle: Triangle,
    low: float,
    *,
    above: bool = True,
    optional: bool = False,
) -> Array:
    """A value for each step, above `low` (or at least that). If `optional`, NaN where not given."""
    given = by_age(name, {} if given is None else given, triangle)
    values = per_step(name, given, triangle, np.nan if optional else None)
    if (values <= low if above else values < low).any():
        raise ReserveError(
            f"{name} must be {'above' if above else 'at least'} {low:g} in every step."
        )
    return values


def refuse_negative(links: Links, model: str) -> None:
    """Name the negative cumulative amounts that a model of positive ones cannot take."""
    triangle = links.triangle
    negative = np.pad(links.before < 0, ((0, 0), (0, 1))) | np.pad(
        links.after < 0, ((0, 0), (1, 0))
    )
    negative |= (triangle.grid.ahead == 0) & (triangle.values < 0)
    if negative.any():
        raise ReserveError(
            f"The {model} model cannot take the negative cumulative amounts at "
            f"{triangle.grid.name_cells(negative)}. Use odp, mack or drift."
        )
