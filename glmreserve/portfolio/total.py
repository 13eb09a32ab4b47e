"""Reserve many segments at once, and add them up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.discount import DiscountSetting, as_discount
from ..core.fit import INCURRED_NOTE
from ..core.result import Analysis, Result
from ..errors import ReserveError, announce, check_count, listed, quiet
from ..registry import Choice, choose
from ..simulation.distribution import Distribution, with_total
from ..simulation.engine import MAX_SIMS, check_seed, check_storage
from ..triangle.format import as_text
from ..triangle.triangle import checksums
from .copula import Copula
from .job import PERCENTILES, Job, risk_of
from .segments import Segments, doubts, segments_of, triangles_of
from .workers import Progress


@dataclass(frozen=True, repr=False)
class Portfolio(Analysis):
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
    _seed: int
    _inputs: tuple[str, ...]

    def to_result(self) -> Result:
        """Return the tables in the form that the writers take."""
        tables = {"Segments": self.table}
        if self.diversification is not None:
            tables["Diversification"] = self.diversification
        return Result(
            "Portfolio",
            tables,
            self.warnings,
            self.remarks,
            {"failed": self.failed, "seed": self._seed},
            rows="segments",
            supporting=["Diversification"],
            inputs=self._inputs,
        )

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
    earned: bool = False,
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
        A long table, a listing, a workbook with a sheet per segment, or triangles or books
        by name.
    by : str or list of str
        The columns that tell the segments apart.
    model : Model or str
        The model for every segment.
    sims, seed
        As for `Fit.simulate`. With ``sims=0``, only estimates and analytic errors are given.
    correlation : float, array or DataFrame
        The rank correlation between any two segments, or a matrix labelled by segment.
    discount : float, list, mapping or Discount, optional
        Add each ``present_value``, and simulate discounted reserves.
    earned : bool
        Whether to reserve a part-run newest origin only as far as it has run.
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
    if check_count("sims", sims) > 0:
        check_count("sims, unless it is 0,", sims, 2, MAX_SIMS)
    elif keep_draws:
        raise ReserveError("With sims=0 there are no draws to keep. Leave one of the two out.")
    job = Job(
        chosen, int(sims), check_seed(seed), None if discount is None else as_discount(discount)
    )
    segments, notes = segments_of(source, by, reading)
    if earned:
        with quiet():
            segments = {
                k: x if isinstance(x, ReserveError) else x.earned() for k, x in segments.items()
            }
    check_storage(job.sims, len(segments) if keep_draws else 0)
    copula = Copula(correlation, list(segments))
    outcomes = job.run(segments, workers, scheduler, progress)

    # Each segment's draws are added as they come, so that they are never all held at once.
    total, rows, kept, certain = np.zeros(job.sims), {}, {}, []
    for (name, (row, draws)), scores in zip(
        outcomes, copula.scores(job.sims, job.seed), strict=True
    ):
        rows[name] = row
        if draws is None:
            continue
        if len(draws) == 1:
            certain.append(name)
        draws = np.broadcast_to(draws, job.sims)
        if scores is not None:
            draws = np.sort(draws)[scores.argsort().argsort()]
        total += draws
        if keep_draws:
            kept[name] = draws

    table = pd.DataFrame([rows[name] for name in segments], list(segments), job.columns)
    failed = table.index[table["reason"] != ""]
    notes += copula.warnings + doubts(segments)
    if len(failed):
        notes.append(f"The total leaves out the segments that failed: {listed(failed)}.")
    remarks = _remarks(segments, job)
    last: dict[str, Any] = {**table[job.amounts].sum(min_count=1), "reason": "", "warnings": ""}
    distribution = benefit = None
    if not job.sims:
        se = table["se"].drop(failed)
        if len(se) and se.notna().all():
            last["se"] = copula.combined(se)
            remarks.append(f"The total's error is of the segments' errors, {copula.description}.")
        elif se.notna().any():
            notes.append(f"The total has no error, since {listed(se.index[se.isna()])} has none.")
    elif len(certain) + len(failed) < len(table):
        if certain:
            notes.append(
                f"{listed(certain)}: no distribution, so the total takes the point estimate as "
                "certain."
            )
        method = f"sum of {len(table) - len(failed):,} segments, {copula.description}"
        with quiet():
            distribution = Distribution(total[None], ["portfolio"], seed=job.seed, method=method)
        notes += distribution.warnings
        remarks.append(f"The total is the {method}: {job.sims:,} draws with seed {job.seed}.")
        last |= risk_of(distribution)
        benefit = _diversification(
            table.drop([*failed, *certain]), pd.Series(risk_of(distribution))
        )
    return Portfolio(
        pd.DataFrame(
            [*(rows[name] for name in segments), last],
            with_total(list(segments), "segment"),
            job.columns,
        ),
        distribution,
        benefit,
        pd.DataFrame({k: kept[k] for k in segments if k in kept}) if keep_draws else None,
        tuple(failed),
        announce(notes),
        tuple(remarks),
        job.seed,
        tuple(checksums(*triangles_of(segments).values())),
    )


def _remarks(segments: Segments, job: Job) -> list[str]:
    remarks = []
    if any(triangle.basis == "incurred" for triangle in triangles_of(segments).values()):
        remarks.append(INCURRED_NOTE)
    if job.discount is not None:
        also = " So are the simulated figures." if job.sims else ""
        remarks.append(job.discount.describe() + also)
    return remarks


def _diversification(segments: pd.DataFrame, total: pd.Series) -> pd.DataFrame:
    def measures(risk: pd.Series) -> dict[str, float]:
        margins = {f"{name} less mean": risk[name] - risk["mean"] for name in PERCENTILES}
        return {"sd": risk["sd"], **margins}

    # A mean that is withheld leaves the sum unknown.
    standalone = segments[list(total.index)].sum(skipna=False)
    table = pd.DataFrame({"standalone": measures(standalone), "combined": measures(total)})
    table["benefit"] = table["standalone"] - table["combined"]
    table["share"] = table["benefit"] / table["standalone"].where(table["standalone"] > 0)
    return table.rename_axis("measure")
