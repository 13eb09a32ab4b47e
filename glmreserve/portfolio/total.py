"""Reserve many segments at once, and add them up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.discount import DiscountSetting, as_discount
from ..core.fit import INCURRED_NOTE
from ..core.model import Model
from ..errors import ReserveError, announce, check_count, listed, quiet
from ..registry import Choice, choose
from ..simulation.distribution import Distribution, percentile_name, with_total
from ..simulation.engine import MAX_SIMS, check_seed, check_storage
from ..triangle.format import as_text
from ..triangle.periods import month_end
from ..triangle.triangle import Triangle
from ..triangle.types import Array
from .copula import Copula
from .segments import Segments, segments_of
from .workers import Progress, each, seed_for

_LEVELS = (0.75, 0.95, 0.995)
_RISK = ["mean", "sd", *map(percentile_name, _LEVELS)]


@dataclass(frozen=True, repr=False)
class Portfolio:
    """The reserves of many segments, as returned by `portfolio`.

    Attributes
    ----------
    table : DataFrame
        A row per segment, then "Total": the point estimate, figures of the simulated reserve, the
        ``reason`` why a segment failed, and its ``warnings``.
    total : Distribution or None
        The sum of the segments that did not fail; None if none has a distribution.
    diversification : DataFrame or None
        The s.d. and the margins over the mean: summed ``standalone``, ``combined``, and the
        ``benefit``, also as a ``share``.
    draws : DataFrame or None
        If asked for, a column per segment. Its rows add up to the total's draws.
    failed : tuple of str
        The segments without a result.
    warnings : tuple of str
        What should be known about the total.
    remarks : tuple of str
        Sentences that say how to read the table.
    """

    table: pd.DataFrame
    total: Distribution | None
    diversification: pd.DataFrame | None
    draws: pd.DataFrame | None
    failed: tuple[str, ...]
    warnings: tuple[str, ...]
    remarks: tuple[str, ...]

    def __repr__(self) -> str:
        return str(
            as_text(self.table.drop(columns="warnings")).to_string(max_rows=40, max_colwidth=40)
        )


def portfolio(
    source: Any,
    by: str | Sequence[str] = (),
    model: Choice = "odp",
    *,
    sims: int = 10_000,
    seed: int | None = None,
    correlation: Any = 0.0,
    discount: DiscountSetting | None = None,
    keep_draws: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **reading: Any,
) -> Portfolio:
    """Fit and simulate every segment of a file, and their total.

    A segment's result depends only on its data, its name and the seed.

    Parameters
    ----------
    source : path, DataFrame or mapping
        A long table, a listing, a workbook with a sheet per segment, or triangles by name.
    by : str or list of str
        The columns that tell the segments apart.
    model : Model or str
        The model for every segment.
    sims, seed
        As for `Fit.simulate`.
    correlation : float, array or DataFrame
        The rank correlation between any two segments, or a matrix labelled by segment.
    discount : float, list, mapping or Discount, optional
        Add each ``present_value``, and simulate discounted reserves.
    keep_draws : bool
        Whether to keep each segment's draws, which takes 8 × segments × sims bytes.
    workers : int, optional
        Local processes. By default all cores, unless the segments are few.
    scheduler : str, optional
        The address of a Dask scheduler to use instead.
    progress : callable, optional
        Called with the number of segments done and the number in all.
    **reading
        The options of `read_triangle`.

    Returns
    -------
    Portfolio
    """
    chosen, *more = choose(model).values()
    if more:
        raise ReserveError("A portfolio takes one model. Run it once for each.")
    sims, seed = check_count("sims", sims, 2, MAX_SIMS), check_seed(seed)
    segments, notes = segments_of(source, by, reading)
    check_storage(sims, len(segments) * keep_draws)
    copula = Copula(correlation, list(segments))
    work = partial(
        _reserve, chosen, sims, seed, None if discount is None else as_discount(discount)
    )
    results = each(work, segments, workers, scheduler, progress)
    total, rows, kept = np.zeros(sims), {}, {}
    for (name, (row, draws)), scores in zip(results, copula.scores(sims, seed), strict=True):
        rows[name] = row
        if draws is not None:
            if scores is not None:
                draws = np.sort(np.broadcast_to(draws, sims))[scores.argsort().argsort()]
            total += draws
            if keep_draws:
                kept[name] = np.broadcast_to(draws, sims)
    amounts = ["latest", "ultimate", "reserve", *["present_value"] * (discount is not None)]
    columns = [*amounts, "se", *_RISK, "reason", "warnings"]
    table = pd.DataFrame([rows[name] for name in segments], list(segments), columns)
    failed = table["reason"] != ""
    notes += copula.warnings + _valuation_note(segments)
    if failed.any():
        notes.append(
            f"The total leaves out the segments that failed: {listed(table.index[failed])}."
        )
    bases = {x.basis for x in segments.values() if isinstance(x, Triangle)} - {None}
    remarks = [INCURRED_NOTE] * ("incurred" in bases)
    if discount is not None:
        remarks.append(f"{as_discount(discount).describe()} So are the simulated figures.")
    if len(bases) > 1:
        notes.append(
            "The total adds paid and incurred triangles. Check that they are different books."
        )
    last: dict[str, Any] = {**table[amounts].sum(min_count=1), "reason": "", "warnings": ""}
    distribution = benefit = None
    if table["sd"].notna().any():
        if (fixed := table["sd"].isna() & ~failed).any():
            notes.append(
                f"{listed(table.index[fixed])}: no distribution, so the total takes the point "
                "estimate as certain."
            )
        with quiet():
            method = f"sum of {(~failed).sum():,} segments, {copula.description}"
            distribution = Distribution(total[None], ["portfolio"], seed=seed, method=method)
        notes += distribution.warnings
        remarks.append(f"The total is the {method}: {sims:,} draws with seed {seed}.")
        last |= _risk(distribution)
        benefit = _diversification(table, pd.Series(_risk(distribution)))
    table = pd.DataFrame(
        [*(rows[name] for name in segments), last], with_total(list(segments), "segment"), columns
    )
    draws_table = pd.DataFrame({k: kept[k] for k in segments if k in kept}) if keep_draws else None
    return Portfolio(
        table,
        distribution,
        benefit,
        draws_table,
        tuple(failed.index[failed]),
        announce(notes),
        tuple(remarks),
    )


def _valuation_note(segments: Segments) -> list[str]:
    ends = {
        name: each.first_month_end + (each.grid.valuation - 1) * each.dev_months
        for name, each in segments.items()
        if isinstance(each, Triangle) and each.first_month_end is not None
    }
    latest = max(ends.values(), default=0)
    early = [name for name, end in ends.items() if end < latest]
    return [
        f"{listed(early)}: the data stop before {month_end(latest)}, unlike the others'. If "
        "increments since then are zero, pass --valuation-date."
    ] * bool(early)


def _reserve(
    model: Model[Any],
    sims: int,
    seed: int,
    discount: Any,
    name: str,
    triangle: Triangle | ReserveError,
) -> tuple[dict[str, Any], Array | None]:
    """One segment's row, and its draws: a single value if it has no distribution."""
    try:
        if isinstance(triangle, ReserveError):
            raise triangle
        with quiet():
            fit = model.fit(triangle)
            latest = float(triangle.latest.sum())
            row = {"latest": latest, "ultimate": latest + fit.reserve, "reserve": fit.reserve}
            if discount is not None:
                row["present_value"] = fit.discounted(discount)["present_value"].iloc[-1]
            draws, notes = np.array([row.get("present_value", fit.reserve)]), fit.warnings
            if fit.has_range:
                drawn = fit.simulate(sims, seed_for(seed, name), discount=discount, threads=1)
                notes += drawn.warnings
                drawn = drawn if discount is None else drawn.discounted
                draws, row = drawn.total, row | _risk(drawn)
    except ReserveError as error:
        return {"reason": str(error), "warnings": ""}, None
    se = np.nan if fit.se is None else fit.se
    return row | {"se": se, "reason": "", "warnings": " ".join(notes)}, draws


def _risk(drawn: Distribution) -> dict[str, float]:
    return dict(zip(_RISK, [drawn.mean, drawn.sd, *drawn.quantile(_LEVELS)], strict=True))


def _diversification(segments: pd.DataFrame, total: pd.Series) -> pd.DataFrame:
    table = pd.DataFrame({"standalone": segments[_RISK].sum(), "combined": total})
    table.iloc[2:] -= table.loc["mean"]
    table = table.drop("mean").rename(lambda name: name if name == "sd" else f"{name} less mean")
    table["benefit"] = table["standalone"] - table["combined"]
    table["share"] = table["benefit"] / table["standalone"].where(table["standalone"] > 0)
    return table.rename_axis("measure")
