"""Checks of a fit. Each ends in pass, caution, fail or not testable, with a sentence.

A check fails below a p-value of 1%, and is a caution below 5%. Where a check looks in many places,
its p-value allows for their number.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..core.fit import Fit
from ..errors import ReserveError, listed
from ..triangle.format import amount
from ..triangle.periods import continued
from ..triangle.types import Array
from .link_tests import calendar_effect, factor_correlation

FAIL, CAUTION = 0.01, 0.05
_FEWEST_RESIDUALS = 10


class Finding(NamedTuple):
    """A test's outcome, with what to say if it passes and if it does not."""

    statistic: float
    p_value: float
    good: str
    bad: str | None  # None if the outcome cannot count against the fit
    expected: float = np.nan
    variance: float = np.nan


def tabulate(checks: Mapping[str, Callable[[], Finding]]) -> pd.DataFrame:
    """Run checks. One that the data or the model do not allow is not testable."""
    rows = {}
    for name, check in checks.items():
        try:
            found = check()
        except ReserveError as error:
            rows[name] = ["not testable", str(error), *[np.nan] * 4]
        else:
            p = min(found.p_value, 1.0)
            verdict = "fail" if p < FAIL else "caution" if p < CAUTION else "pass"
            verdict = verdict if found.bad else "pass"
            sentence = found.good if verdict == "pass" else found.bad
            rows[name] = [verdict, sentence, p, found.statistic, found.expected, found.variance]
    columns = ["verdict", "finding", "p_value", "statistic", "null_mean", "null_variance"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("check")


def standard_checks(
    fit: Fit, diagonals: int, held_out: Callable[[], pd.DataFrame]
) -> dict[str, Callable[[], Finding]]:
    """The checks of every report. `held_out` gives the forecast of the latest `diagonals`."""
    checks: dict[str, Callable[[Fit], Finding]] = {
        "Outlying cells": _outliers,
        "Calendar shock": _calendar_shock,
        "Calendar trend": _calendar_trend,
        "Equal dispersion": _dispersion,
        "Mack's calendar effect": _macks_calendar,
        "Mack's factor correlation": _macks_correlation,
        "Nested formulas": nested,
        "Hold-out": partial(_hold_out, diagonals, held_out),
    }
    return {name: partial(check, fit) for name, check in checks.items()}


def _table(fit: Fit) -> pd.DataFrame:
    table = fit.residuals()
    if len(table) < _FEWEST_RESIDUALS:
        raise ReserveError(
            f"There are {len(table)} residuals, and a test needs {_FEWEST_RESIDUALS}."
        )
    return table


def _two_sided(t: Array | float, dof: Array | float) -> Array:
    p: Array = 2 * special.stdtr(dof, -np.abs(t))
    return p


def _cell_p_values(fit: Fit) -> pd.DataFrame:
    """The residuals, each with the chance that the most extreme of so many would be as far out."""
    table, residuals = _table(fit), fit.residual_grid()
    cells = np.isfinite(residuals.values)
    r, dof, skew = (
        np.broadcast_to(x, cells.shape)[cells]
        for x in (residuals.values, residuals.dof, residuals.skewness)
    )
    # Studentise by the other cells alone, then take out the skewness on its long side.
    t = r * np.sqrt(np.maximum(dof - 1, 0) / np.maximum(dof - r**2, 1e-12))
    g = np.where(skew * t > 0, np.abs(skew), 0) + 1e-6
    t = 6 / g * (np.cbrt(1 + g * np.abs(t) / 2) - 1) + g / 6
    p = np.where(dof > 1.5, _two_sided(t, np.maximum(dof - 1, 1)), 1.0)
    return table.assign(p_value=np.minimum(p * len(p), 1))


def _outliers(fit: Fit) -> Finding:
    table = _cell_p_values(fit).sort_values("p_value", kind="stable")
    far = table[table["p_value"] < CAUTION]
    names = listed(f"origin {row.origin_label} age {row.age}" for row in far.itertuples())
    worst = table.astype(object).iloc[0]
    return Finding(
        table["residual"].abs().max(),
        worst["p_value"],
        "No cell is further from the model than chance explains.",
        f"The model does not explain {names}. Look for a large claim or a booking error, and see "
        f"what --exclude {worst['origin_label']}:{worst['age']} does to the reserve.",
    )


def _slope_test(x: Array, y: Array, dof: float) -> tuple[float, float]:
    """The t statistic of a regression slope, and its p-value.

    Fitting ties residuals together, so they count for their degrees of freedom and not their
    number. Counting them all would double the false alarms.
    """
    dof = min(dof - 1, len(x) - 2)
    if np.ptp(x) < 1e-9 or np.ptp(y) < 1e-9 or dof < 0.5:
        return 0.0, 1.0
    r = np.corrcoef(x, y)[0, 1]
    t = r * np.sqrt(dof / max(1 - r**2, 1e-12))
    return float(t), float(_two_sided(t, dof))


def _calendar_shock(fit: Fit) -> Finding:
    table, triangle, dof = _table(fit), fit.triangle, fit.residual_grid().total_dof
    sizes = table["calendar"].value_counts().sort_index()
    residual, calendar = table["residual"].to_numpy(), table["calendar"].to_numpy()
    tests = {k: _slope_test(1.0 * (calendar == k), residual, dof) for k in sizes.index[sizes > 2]}
    if not tests:
        raise ReserveError("No diagonal has three residuals.")
    worst = min(tests, key=lambda k: tests[k][1])
    t, p = tests[worst]
    label = continued(triangle.origins, len(triangle.ages))[(worst - 1) // triangle.grid.ratio]
    return Finding(
        t,
        p * len(tests),
        "No diagonal stands out from the others.",
        f"A diagonal of calendar period {label} is {'above' if t > 0 else 'below'} the model "
        "throughout. Look for a backlog or a reserve review; try mack with --exclude "
        f"calendar={label}.",
    )


def _calendar_trend(fit: Fit) -> Finding:
    table, dof = _table(fit), fit.residual_grid().total_dof
    time, residual = table["calendar"].to_numpy(float), table["residual"].to_numpy()
    if len(set(time)) < 4:
        raise ReserveError("A trend needs residuals on four diagonals.")
    time = time - time.mean()
    bend = time**2 - np.polyval(np.polyfit(time, time**2, 1), time)
    t, p = min((_slope_test(x, residual, dof) for x in (time, bend)), key=lambda test: test[1])
    return Finding(
        t,
        2 * p,
        "The residuals neither rise, fall nor bend over calendar time.",
        "The residuals drift over calendar time, so inflation or the speed of settlement is "
        "changing. Try the drift model, or a calendar term in the formula.",
    )


def _dispersion(fit: Fit) -> Finding:
    table, residuals = _table(fit), fit.residual_grid()
    if not residuals.pooled:
        raise ReserveError("The model gives each development period its own variance.")
    size = table["residual"].abs().to_numpy()
    t, p = _slope_test(table["dev"].to_numpy(float), size, residuals.total_dof)
    return Finding(
        t,
        p,
        "The residuals are about as wide at early ages as at late ones.",
        f"The residuals {'widen' if t > 0 else 'narrow'} with age, so some origins' ranges are too "
        "wide and others too narrow. Try dispersion groups, another family, or mack.",
    )


def _macks_calendar(fit: Fit) -> Finding:
    z = calendar_effect(fit.triangle)
    return Finding(
        z.value,
        z.p_value,
        "High and low link ratios are spread evenly over the diagonals.",
        f"High and low link ratios {'cluster on' if z.value < z.expected else 'alternate along'} "
        "diagonals, so origins are not independent. Try the drift model, or recent diagonals only.",
        z.expected,
        z.variance,
    )


def _macks_correlation(fit: Fit) -> Finding:
    t = factor_correlation(fit.triangle)
    return Finding(
        t.value,
        t.p_value,
        "One link ratio says little about the next, as the chain ladder assumes.",
        f"A high link ratio tends to be followed by a {'high' if t.value > 0 else 'low'} one, "
        "which the chain ladder ignores. Try "
        f"{'the drift model' if t.value > 0 else 'bf or cape-cod'}.",
        t.expected,
        t.variance,
    )


def _hold_out(diagonals: int, held_out: Callable[[], pd.DataFrame], fit: Fit) -> Finding:
    total = held_out().iloc[-1]
    held = "diagonal" if diagonals == 1 else f"{diagonals} diagonals"
    said = (
        f"On the latest {held}, held out, {amount(total['actual'])} came against "
        f"{amount(total['expected'])} expected"
    )
    if np.isnan(p := total["percentile"]):
        raise ReserveError(f"{said}. The model has no range to judge that by.")
    return Finding(
        p,
        2 * min(p, 1 - p),
        f"{said}, which is within the model's range.",
        f"{said}, which is {'above' if p > 0.5 else 'below'} nearly all of the model's range. See "
        "which models did better in the hold-out ranking.",
    )


def nested(fit: Fit, other: Fit | None = None) -> Finding:
    """Test the fit's formula against another fit's or, by default, one with a calendar term."""
    test = fit.nested_test(other)
    no_better = f"'{test.larger}' fits no better than '{test.smaller}'."
    better = f"'{test.larger}' fits better than '{test.smaller}', which misses a real effect."
    if test.is_larger:  # the fit is at no fault either way, so this is a finding and not an alarm
        sentence = better if test.p_value < CAUTION else f"{no_better} The simpler one would do."
        return Finding(test.statistic, test.p_value, sentence, None)
    advice = "Try the larger formula, with care for what it projects, or the drift model."
    return Finding(test.statistic, test.p_value, no_better, f"{better} {advice}")
