"""Development beyond the last age: a given factor, or a decay fitted to the factors.

The curves regress log(f − 1) on the step's number k (exponential) or on log k (inverse power), over
the factors above 1. The tail is the product of the curve's factors for the steps after the last.

A given factor may run from an age of its own, `start`. Once the triangle reaches past that age, the
tail is the factor less the development seen since, so that their product stays what was given.
"""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import ReserveError, check_choice, check_count, check_number, listed
from ..triangle.axes import MAX_PERIODS
from ..triangle.links import Links, step_labels
from ..triangle.periods import plain_label
from ..triangle.triangle import Triangle
from ..triangle.types import Array, Label
from .ages import could_have_had, factor_at, share_of_step
from .settings import settings_repr

CURVES = ("exponential", "inverse-power")


@dataclass(frozen=True, repr=False)
class Tail:
    """A tail factor, given or fitted.

    Parameters
    ----------
    factor : float, optional
        The factor to ultimate, from `start` or else the last age. Without it, a curve is fitted.
    curve : {"exponential", "inverse-power"}
        The decay to fit to the development factors.
    se, sigma : float, optional
        For Mack's model, the tail factor's standard error and its sigma. By default they are read
        off log-linear trends in those of the other steps, at the step with a factor of this size.
    periods : int, optional
        The development periods that the tail lasts: by default 100 for a curve, and 1 for a given
        factor, whose amount is spread evenly over them.
    start : int or str, optional
        The age from which a given factor runs; or the first whose factor a curve is fitted to.
    """

    factor: float | None = None
    _: KW_ONLY
    curve: str = "exponential"
    se: float | None = None
    sigma: float | None = None
    periods: int | None = None
    start: Label | None = None

    def __post_init__(self) -> None:
        check_choice("The tail's curve", self.curve, CURVES)
        if self.factor is not None:
            check_number("The tail factor (1.05 for 5%)", self.factor, 0.5)
        for name in ("se", "sigma"):
            if getattr(self, name) is not None:
                check_number(f"The tail's {name}", getattr(self, name), 0)
        if self.periods is not None:
            check_count("The tail's periods", self.periods, 1, MAX_PERIODS)

    def __repr__(self) -> str:
        return settings_repr(self)


TailSetting: TypeAlias = float | str | Tail | None


@dataclass(frozen=True)
class TailFit:
    """A tail as it falls on one triangle.

    Attributes
    ----------
    factor : float
        The factor from the last age to ultimate.
    intercept, slope : float or None
        The fitted line for log(f − 1), if a curve was fitted.
    points : DataFrame or None
        For a curve, each step's ``factor``, whether it was ``used``, and the ``fitted`` one.
    """

    factor: float
    intercept: float | None
    slope: float | None
    points: pd.DataFrame | None
    settings: Tail
    shares: Array  # of the tail's amount, by period
    warnings: tuple[str, ...] = ()
    covers: int = 0  # how many of the last steps a given factor includes


def as_tail(setting: TailSetting) -> Tail | None:
    """Expand the short forms: a factor, or the name of a curve."""
    if setting is None or isinstance(setting, Tail):
        return setting
    return Tail(curve=setting) if isinstance(setting, str) else Tail(setting)


def fit_tail(setting: TailSetting, triangle: Triangle, factors: Array) -> TailFit | None:
    """Work out the tail that follows these factors."""
    if (tail := as_tail(setting)) is None:
        return None
    if tail.factor is not None:
        return _given_tail(tail, tail.factor, triangle, factors)
    first = 0 if tail.start is None else round(_position(tail.start, triangle) + 1e-9)
    steps = np.arange(1, len(factors) + int(tail.periods or 100) + 1)
    used = (factors > 1) & (steps[: len(factors)] > first)
    if used.sum() < 2:
        raise ReserveError("A tail curve needs two factors above 1. Give the tail factor instead.")
    x = steps if tail.curve == "exponential" else np.log(steps)
    slope, intercept = np.polyfit(x[: len(factors)][used], np.log(factors[used] - 1), 1)
    with np.errstate(over="ignore"):
        fitted = 1 + np.exp(intercept + slope * x)
        path = np.cumprod(fitted[len(factors) :])
    if slope > -1e-9 or path[-1] > 1e3:
        raise ReserveError(
            f"The {tail.curve} curve does not decay enough to give a tail (slope {slope:.3g}). "
            "Start it at a later age, or give the tail factor."
        )
    growth = np.diff(path, prepend=1.0)
    shares = growth / growth.sum() if growth.any() else np.ones(1)
    notes = []
    if tail.periods is None and growth.any() and shares[-1] > 1e-3:
        notes.append(
            f"The {tail.curve} curve has not died out after {len(shares)} periods, where it is "
            "cut off. Set the tail's periods to where development really ends."
        )
    points = pd.DataFrame(
        {"factor": factors, "used": used, "fitted": fitted[: len(factors)]},
        pd.Index(step_labels(triangle), name="step"),
    )
    line = float(intercept), float(slope)
    return TailFit(float(path[-1]), *line, points, tail, shares, tuple(notes))


def _position(start: Label, triangle: Triangle) -> float:
    """Where an age lies among the triangle's, from 0. It may lie between two, or just outside."""
    age, ages = plain_label(start), triangle.ages
    if age in ages:
        return ages.index(age)
    if could_have_had(triangle, age):
        position = (int(age) - int(ages[0])) / triangle.dev_months
        if -1 < position < len(ages):
            return position
    raise ReserveError(f"The tail's start {age} is not an age. Choose from {listed(ages, 12)}.")


def _given_tail(tail: Tail, factor: float, triangle: Triangle, factors: Array) -> TailFit:
    """Turn a factor from the tail's start into one from the last age."""
    periods, last = int(tail.periods or 1), len(factors)
    position = last if tail.start is None else _position(tail.start, triangle)
    seen = _growth_to_last_age(triangle, factors, position)
    if not seen > 0:
        raise ReserveError(
            f"The factors from age {tail.start} come to zero or less, so no tail can make them up "
            f"to {factor:g}. Type them in (--factors), or start the tail at the last age."
        )
    left, notes = factor / seen, []
    if tail.curve != Tail.curve:
        notes.append(f"The tail factor is given, so no {tail.curve} curve is fitted.")
    if position != last:
        how = "" if position % 1 == 0 else ", interpolated between the triangle's ages"
        notes.append(
            f"The tail of {factor:g} runs from age {tail.start}. That makes it {left:.5g} from the "
            f"last age, {triangle.ages[-1]}{how}."
        )
    if left < 1 - 1e-9 and factor >= 1:
        notes.append(
            f"Development since age {tail.start} is already above the tail of {factor:g}, so the "
            "oldest origins are projected to fall. Review the tail."
        )
    shares, covers = np.full(periods, 1 / periods), int(np.clip(last - round(position), 0, last))
    return TailFit(left, None, None, None, tail, shares, tuple(notes), covers)


def _growth_to_last_age(triangle: Triangle, factors: Array, position: float) -> float:
    """The factor from a `position` among the ages to the last one."""
    step, part = math.floor(position), position % 1
    if not part:
        return float(factors[step:].prod())
    if 0 <= step < len(factors):
        share = share_of_step(triangle, factors, step, part * triangle.dev_months)
        return float(factors[step:].prod() / (1 + share * (factors[step] - 1)))
    if step < 0:
        raise ReserveError(
            f"The tail starts before the first age. Give {triangle.ages[0]} or more."
        )
    starts = np.array(triangle.ages)  # and the tail's is in the step that would come next
    return 1 / float(factor_at(triangle, starts[-1], starts[:-1], factors) ** part)


def tail_for_cut(
    setting: TailSetting, whole: Triangle, cut: Triangle, factors: Array | None = None
) -> TailSetting:
    """Return the tail that takes a `cut` triangle to the same ultimate as the whole one.

    It takes in the whole triangle's `factors` for the steps that the cut has lost: by default, the
    chain ladder's.
    """
    tail, steps = as_tail(setting), len(cut.ages) - 1
    if tail is None or steps == len(whole.ages) - 1:
        return setting
    if tail.factor is not None and tail.start is not None and _position(tail.start, whole) <= steps:
        return setting
    factors = Links.of(whole).factors if factors is None else factors
    fitted = fit_tail(tail, whole, factors)
    assert fitted is not None
    onward = float(factors[steps:].prod() * fitted.factor)
    return replace(tail, factor=onward, curve=Tail.curve, start=None)


FROM_LAST_AGE = {"cut": tail_for_cut}  # the metadata of a model's `tail` field


def tail_errors(
    tail: TailFit, factors: Array, factor_variance: Array, sigma2: Array
) -> tuple[float, float, list[str]]:
    """Return the tail's standard error and sigma, as given or read off the steps, and warnings."""
    given = tail.settings
    se = _read_off(tail, factors, np.sqrt(factor_variance)) if given.se is None else given.se
    sigma = _read_off(tail, factors, np.sqrt(sigma2)) if given.sigma is None else given.sigma
    notes = []
    if None in (given.se, given.sigma) and tail.factor != 1 and np.isfinite(se + sigma):
        notes.append(
            f"The tail has a standard error of {se:.3g} and a sigma of {sigma:.3g}, read off the "
            "other steps where not given. Set them with Tail(se=..., sigma=...)."
        )
    return se, sigma, notes


def _read_off(tail: TailFit, factors: Array, values: Array) -> float:
    """Extend a log-linear trend in `values` to where the factors' own trend equals the tail."""
    rising, positive = np.flatnonzero(factors > 1), np.flatnonzero(values > 0)
    if tail.factor == 1 or not len(values):
        return 0.0
    if min(len(rising), len(positive)) > 1:
        slope, intercept = np.polyfit(rising, np.log(factors[rising] - 1), 1)
        if slope < 0:
            step = np.clip((np.log(abs(tail.factor - 1)) - intercept) / slope, 0, 2 * len(factors))
            return float(
                np.exp(np.polyval(np.polyfit(positive, np.log(values[positive]), 1), step))
            )
    return float(values[-1])
