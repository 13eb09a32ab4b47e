"""Carry a judgement from the age at which it was made to the ages that a triangle has.

Accident years valued in March have ages 3, 15, ...; in June they have 6, 18, .... Development
between ages is read off an inverse power curve (Sherman, 1984): log(f − 1) is linear in the log of
the claims' average age. Claims occur evenly through an origin period, so the growth that comes only
from more of the period having run is taken out first, and put back afterwards.
"""

from __future__ import annotations

import numpy as np

from ..triangle.triangle import Triangle
from ..triangle.types import Array

_QUARTER = 3
_STEEPEST = -2.0  # the slope of a curve that is carried past its points


def could_have_had(triangle: Triangle, age: object) -> bool:
    """Whether the same data, valued at another date, could have this age among theirs.

    The ages must be months. Data that are valued at a quarter end are taken to be so always, which
    leaves 13 for 12 a slip of the hand.
    """
    ages, step = triangle.ages, triangle.dev_months
    if not isinstance(age, int) or age <= 0 or not isinstance(first := ages[0], int) or first <= 0:
        return False
    in_months = ages == tuple(range(first, first + step * len(ages), step))
    return len(ages) > 1 and in_months and (age % _QUARTER == 0 or first % _QUARTER != 0)


def run_share(months: Array, origin_months: int) -> Array:
    """The share of an origin period that has run at these ages."""
    share: Array = np.minimum(months / origin_months, 1.0)
    return share


def average_age(months: Array, origin_months: int) -> Array:
    """The months since the average claim so far occurred."""
    average: Array = months - np.minimum(months, origin_months) / 2
    return average


def factor_at(triangle: Triangle, age: int, ages: Array, factors: Array) -> float:
    """Read the factor of a step from `age` off those of steps from other `ages`, in order."""
    origin_months, months = triangle.origin_months, np.append(ages, age)
    occurring = run_share(months + triangle.dev_months, origin_months)
    occurring /= run_share(months, origin_months)
    times = np.log(average_age(months, origin_months))
    x, at, excess = times[:-1], times[-1], factors / occurring[:-1] - 1
    first = int(np.clip(np.searchsorted(x, at) - 1, 0, max(len(x) - 2, 0)))
    x, excess = x[first : first + 2], excess[first : first + 2]  # the two points that count
    if len(x) < 2 or (excess <= 0).any():
        found = np.interp(at, x, excess)  # no power curve passes through these
    else:
        logs = np.log(excess)
        slope = np.clip((logs[1] - logs[0]) / (x[1] - x[0]), _STEEPEST, 0.0)
        found = np.exp(np.interp(at, x, logs) + slope * (at - np.clip(at, *x)))
    return float((1 + found) * occurring[-1])


def share_of_step(triangle: Triangle, factors: Array, start: int, months: float) -> float:
    """The share of a step's increment that comes in its first `months`.

    `factors` are those of the triangle's steps, and the step is the one from the age in position
    `start`. The cumulative pattern is interpolated by a monotone cubic in the average age.
    """
    from scipy.interpolate import PchipInterpolator

    ages, origin_months = triangle.grid.age_months, triangle.origin_months
    pattern = np.append(1.0, np.cumprod(factors))
    if not (np.isfinite(pattern) & (pattern > 0)).all() or pattern[start + 1] == pattern[start]:
        return months / triangle.dev_months
    curve = PchipInterpolator(
        np.append(0.0, average_age(ages, origin_months)),
        np.append(0.0, pattern / run_share(ages, origin_months)),
    )
    then = np.array(ages[start] + months)
    reached = curve(average_age(then, origin_months)) * run_share(then, origin_months)
    return float(np.clip((reached - pattern[start]) / (pattern[start + 1] - pattern[start]), 0, 1))
