"""What has changed since the previous review.

Let P be an origin's previous ultimate, U today's, and V what the previous settings give on today's
data. Let k be the share of today's origin that was there last time: 1, except for a part year that
has since earned more. Then

    experience = k·V − P        assumptions = U − V        new = (1 − k)·V

and these add up to U − P. An origin that is wholly new has all of U as new.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.ages import run_share
from ..core.fit import Fit
from ..errors import ReserveError, listed
from ..simulation.distribution import with_total
from ..triangle.book import Book, main_triangle
from ..triangle.format import amount
from ..triangle.periods import month_end
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .file import Settings, as_reserved, at, is_earned
from .forecast import in_months
from .methods import method_of, rules_of
from .rolling import carried, changed, with_exclusions_moved
from .selection import Rule, Selection, SelectionFit
from .stored import Earlier

PARTS = ["previous", "experience", "assumptions", "new", "ultimate"]
MOVEMENTS = ["expected_paid", "actual_paid", "expected_incurred", "actual_incurred"]


@dataclass(frozen=True)
class Change:
    """One class's change since the previous review.

    Attributes
    ----------
    table : DataFrame
        By origin and in total: the `PARTS` of the move in the ultimate, and the `MOVEMENTS`.
    against_range : DataFrame
        For paid and incurred, the total movement: ``expected`` and ``actual``, last time's
        ``p5`` and ``p95``, and the ``percentile`` at which the actual falls.
    settings : list of dict
        Each changed ``setting``, with its ``previous`` and its ``current`` value.
    """

    table: pd.DataFrame
    against_range: pd.DataFrame
    settings: list[dict[str, str]]
    warnings: list[str]


def change_of(fit: SelectionFit, book: Book, settings: Settings, earlier: Earlier | None) -> Change:
    """Compare a class with last time. `book` is for whole periods, and `settings` are pinned."""
    now = pd.Series(fit.selected, pd.Index(fit.triangle.origins, dtype=object))
    if earlier is None or not set(earlier.triangle.origins) & set(now.index):
        table = pd.DataFrame(0.0, now.index, PARTS).assign(new=now, ultimate=now)
        note = "The previous review has none of this class's origins, so all of it counts as new."
        return Change(_totalled(table), _against_range({}), [], [note])
    then, notes = earlier.triangle, list[str]()
    months = _months_since(then, fit.triangle)
    previous = pd.Series(earlier.ultimates, months.index)
    kept, gone = months.dropna().index, months.index[months.isna()]

    under_previous = _under_previous_settings(earlier, book, fit, notes)[kept]
    share = pd.Series(1.0, kept)
    if is_earned(earlier.pinned):
        share = _occurred(then)[kept] / _occurred(fit.triangle)[kept]
    table = pd.DataFrame(0.0, pd.Index([*gone, *now.index], dtype=object), PARTS)
    table.loc[previous.index, "previous"] = previous
    table.loc[now.index, "ultimate"] = now
    table["new"] = table["ultimate"] - table["previous"]
    table.loc[kept, "experience"] = share * under_previous - previous[kept]
    table.loc[kept, "assumptions"] = now[kept] - under_previous
    table.loc[kept, "new"] = ((1 - share) * under_previous.fillna(now)).astype(float)
    if len(gone):
        notes.append(
            f"Origin {listed(gone)} is no longer in the data. Its ultimate of "
            f"{amount(previous[gone].sum())} leaves under new, and nothing is reserved for it."
        )

    judged = {}
    for side, forecast in earlier.forecasts.items():
        if (triangle := book.triangles.get(side)) is not None:
            latest = pd.Series(triangle.latest, now.index)
            actual = (latest - pd.Series(forecast.triangle.latest, months.index))[kept]
            moves = forecast.expected_after(months.fillna(0).to_numpy(), triangle)
            expected = pd.Series(moves, months.index)[kept]
            table[f"expected_{side}"], table[f"actual_{side}"] = expected, actual
            errors = forecast.errors_after(int(months.max()), triangle)
            judged[side] = _judged(expected.sum(), actual.sum(), forecast.levels, errors)
            notes += _restated(side, forecast.triangle, triangle)
    return Change(
        _totalled(table), _against_range(judged), changed(earlier.pinned, settings), notes
    )


def _totalled(table: pd.DataFrame) -> pd.DataFrame:
    table = table.reindex(columns=[*PARTS, *MOVEMENTS])
    total = pd.concat([table[PARTS].sum(skipna=False), table[MOVEMENTS].sum(min_count=1)])
    table = pd.concat([table, total.to_frame().T]).set_axis(with_total(table.index))
    table.attrs["amounts"] = list(table)
    return table


def _ages(triangle: Triangle) -> pd.Series:
    """Each origin's latest age, in months."""
    grid = triangle.grid
    return pd.Series(grid.age_months[grid.lengths - 1], pd.Index(triangle.origins, dtype=object))


def _occurred(triangle: Triangle) -> pd.Series:
    """The share of each origin's period that an earned reserve covers."""
    ages = _ages(triangle)
    shares = np.append(
        np.ones(len(ages) - 1), run_share(ages.to_numpy(), triangle.origin_months)[-1]
    )
    return pd.Series(shares, ages.index)


def _months_since(then: Triangle, now: Triangle) -> pd.Series:
    """How much older each of last time's origins is; NaN for one that has gone."""
    ages = _ages(then)
    months = _ages(now).reindex(ages.index) - ages
    before, today = then.grid.valuation_month, now.grid.valuation_month
    if before is not None and today is not None and before > today:
        raise ReserveError(
            f"The previous review is valued at {month_end(before)}, after this one "
            f"({month_end(today)}). Pass an earlier result as the previous one."
        )
    if then.origin_months != now.origin_months or not months.iloc[-1] >= 0:
        raise ReserveError(
            f"The previous review had origins {then.origins[0]} to {then.origins[-1]}, and these "
            f"data ({now.origins[0]} to {now.origins[-1]}) do not carry on from them. Pass an "
            "earlier result with the same origins, or none."
        )
    return months.clip(lower=0)


def _under_previous_settings(
    earlier: Earlier, book: Book, fit: SelectionFit, notes: list[str]
) -> pd.Series:
    """The ultimates that the previous settings give on today's data; NaN if they give none."""
    book = as_reserved(book, earlier.pinned)
    triangle, then, today = main_triangle(book), earlier.triangle, fit.model.methods
    settings = with_exclusions_moved(earlier.pinned, triangle)[0]
    with at("the previous review's settings"):
        rules = rules_of(settings, then)
    used = [name for name in settings["methods"] if any(r.weights.get(name) for r in rules)]
    is_same_data = triangle.is_earned == fit.triangle.is_earned and (
        book.exposure is None or np.array_equal(book.exposure, np.asarray(fit.book.exposure))
    )
    methods, fits = {}, dict[str, Fit]()
    for name in used or list(settings["methods"])[:1]:
        try:
            with at(f"methods.{name}"):
                method = method_of(settings["methods"][name], book)
                methods[name] = method = carried(method, then, triangle)
                is_same = is_same_data and method == today.get(name)
                fits[name] = fit.fits[name] if is_same else method.fit(book)
        except ReserveError as error:
            said = f"The previous settings do not fit today's data ({error})"
            if name not in today:
                notes.append(f"{said}, so experience and assumptions cannot be told apart.")
                return pd.Series(np.nan, pd.Index(triangle.origins, dtype=object))
            notes.append(f"{said}. Today's {name} stands in, so its changes count as experience.")
            methods[name], fits[name] = today[name], fit.fits[name]
    # Last time's rules need not cover a new origin, nor one that is no longer among the latest.
    anyhow = Rule({next(iter(fits)): 1.0})
    old = SelectionFit(Selection(methods, (anyhow, *rules)), book, fits)
    is_covered = np.any([rule.covers(triangle.origins) for rule in rules], axis=0)
    ultimates = np.where(is_covered, old.selected, fit.selected)
    return pd.Series(ultimates, pd.Index(triangle.origins, dtype=object))


def _judged(
    expected: float, actual: float, levels: Array, errors: Array | None
) -> dict[str, float]:
    row = {"expected": expected, "actual": actual, "difference": actual - expected}
    if errors is None:
        return row
    low, high = expected + np.interp([0.05, 0.95], levels, errors)
    percentile = float(np.interp(actual - expected, errors, levels))
    if max(np.ptp(errors), abs(actual - expected)) <= 1e-9 * abs(expected):
        percentile = 0.5  # a certain forecast, which came true
    return row | {"p5": low, "p95": high, "percentile": percentile}


def _against_range(judged: dict[str, dict[str, float]]) -> pd.DataFrame:
    columns = ["expected", "actual", "difference", "p5", "p95", "percentile"]
    table = pd.DataFrame(list(judged.values()), pd.Index(list(judged), name="movement"), columns)
    table = table.astype(float)
    table.attrs["amounts"] = columns[:-1]
    return table


def _restated(side: str, then: Triangle, now: Triangle) -> list[str]:
    """Warn where today's data differ from last time's at the same age."""
    old = in_months(then)
    gaps: Array = (in_months(now).reindex_like(old) - old).abs().to_numpy()
    if not (differs := gaps > 1e-9 * np.nanmax(np.abs(then.values))).any():
        return []
    return [
        f"The {side} amounts at {then.grid.name_cells(differs)} are not what they were last time. "
        "The restatement counts as experience."
    ]
