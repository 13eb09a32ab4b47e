"""A study of prediction error: a grid of models and options on one triangle, in one table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import __version__
from ..core.fit import Fit
from ..core.model import Model
from ..core.result import Analysis, Block, Result
from ..errors import ReserveError, announce, check_count, listed, quiet
from ..portfolio.workers import Progress, each, seed_for
from ..registry import Choice, Choices, choose
from ..simulation.distribution import Distribution
from ..simulation.engine import MAX_SIMS, check_seed, check_storage
from ..triangle.book import Book, Data, main_triangle
from ..triangle.format import figures_of
from ..triangle.triangle import Triangle, checksums
from . import truth as known
from .variants import Variant, settings_not_taken, variants_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = (0.75, 0.95, 0.995)
_SIMULATED = ["mean", "sd", "p75", "p95", "p99.5"]
_SQUARES_IN_A_JOB = 25
_DRAWS_FOR_A_SQUARE = 1000  # enough to tell whether its outcome lies in the 90% range
_WORTH_PROCESSES = 60  # jobs: fewer finish before new processes have loaded the libraries

_MC_REMARK = (
    "The prediction error (se) is analytic, and the standard deviation (sd) simulated. A Monte "
    "Carlo error (mc) follows each simulated figure: another seed moves it by about so much."
)
_TRUTH_REMARK = (
    "Each variant was fitted to the pasts of complete squares drawn from the truth, and scored up "
    "to the last age. The bias is the mean of reserve less outcome, over the mean outcome. The "
    "true error is the root mean square of that difference, and the stated errors should match "
    "it. The 90% range should hold 90% of outcomes, with 5% below and 5% above."
)


@dataclass(frozen=True, repr=False)
class Study(Analysis):
    """Variants of a model side by side, as returned by `study`.

    Attributes
    ----------
    table : DataFrame
        A row per variant: its ``model`` and options; the ``reserve`` and its analytic ``se``; the
        simulated ``mean``, ``sd`` and percentiles, each followed by its Monte Carlo error (such as
        ``sd_mc``); the scores against a known truth, if asked for; the ``reason`` for any figure
        that is missing; and its ``warnings``.
    distributions : dict of Distribution
        The draws of each variant's total.
    seed : int
        The seed that gives these results again.
    warnings : tuple of str
        What should be known about the study as a whole.
    """

    table: pd.DataFrame
    distributions: dict[str, Distribution]
    seed: int
    warnings: tuple[str, ...]
    _triangle: Triangle = field(kw_only=True)
    _provenance: dict[str, str] = field(kw_only=True)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Overlay the variants' densities of the total reserve.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..report.study_page import plot_densities

        return plot_densities(self.distributions, ax)

    def to_result(self) -> Result:
        """Return the table, with its warnings and remarks.

        Returns
        -------
        Result
        """
        parts = self._parts()
        remarks = [_MC_REMARK]
        if "truth" in self.table:
            remarks.append(_TRUTH_REMARK)

        def to_blocks() -> list[Block]:
            from ..report.study_page import outline

            return outline(parts, remarks, self.distributions, self.warnings)

        return Result(
            "Study of prediction error",
            {"Variants": self.table},
            self.warnings,
            remarks,
            {"seed": self.seed},
            outline=to_blocks,
            brief=parts,
            provenance=self._provenance,
            inputs=checksums(self._triangle),
        )

    def _parts(self) -> dict[str, pd.DataFrame]:
        """The table in pieces that fit a page. The labels already name the options."""
        figures = self.table.loc[:, "reserve":"p99.5_mc"]
        parts = {"Variants": self.table[[*figures, "reason", "warnings"]]}
        if "truth" in self.table:
            parts["Against a known truth"] = self.table.loc[:, "truth":"above90"]
        return parts

    def __repr__(self) -> str:
        tables = [figures_of(part).to_string() for part in self._parts().values()]
        reasons = [f"{label}: {reason}" for label, reason in self.table["reason"].items() if reason]
        return "\n\n".join([*tables, *reasons])


def study(
    triangle: Data,
    models: Choices = "odp",
    *,
    sims: int = 10_000,
    seed: int | None = 1,
    squares: int = 0,
    truth: Choice | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Study:
    """Simulate a grid of models and options, and set their prediction errors side by side.

    Parameters
    ----------
    triangle : Triangle or Book
        The data.
    models : list or dict
        As for `compare`.
    sims, seed
        As for `Fit.simulate`. Every variant has the same seed.
    squares : int
        Also test each variant against a known truth, on this many simulated complete squares.
        500 give its coverage to about 1.5 points.
    truth : model, name or formula, optional
        The model from whose fit all squares are drawn. By default each variant's own, or the
        default ODP model's for one that cannot simulate a whole triangle.
    workers, scheduler, progress
        As for `portfolio`.
    **settings
        Passed to each model that has them. A list of values gives a variant for each, in every
        combination, for ``residuals``, ``adjust``, ``process``, ``textbook``, ``formula``,
        ``power``, ``estimator``, ``link``, ``tail``, ``tail_periods``, ``last``, ``alpha``,
        ``sigma`` and ``error``.

    Returns
    -------
    Study
    """
    main = main_triangle(triangle, "study")
    sims, seed = check_count("sims", sims, 2, MAX_SIMS), check_seed(seed)
    squares = check_count("squares", squares, 0, 1_000_000)
    if squares == 1 or (truth is not None and not squares):
        raise ReserveError("A test against a known truth needs a number of squares, such as 500.")
    variants = variants_of(models, settings)
    check_storage(sims, len(variants))
    jobs: list[tuple[str, Callable[[], Any]]] = [
        (label, partial(_simulate, variant.model, triangle, sims, seed))
        for label, variant in variants.items()
    ]
    notes, truths = [*main.warnings, *settings_not_taken(variants, settings)], {}
    if squares:
        with quiet():
            truths = _truths(variants, triangle, truth, notes)
    for label, (model, _, source) in truths.items():
        for start in range(0, squares, _SQUARES_IN_A_JOB):
            count = min(_SQUARES_IN_A_JOB, squares - start)
            # The seed leaves out the label, so that variants with one truth meet the same squares.
            options = count, min(sims, _DRAWS_FOR_A_SQUARE), seed_for(seed, f"squares {start}")
            jobs.append((label, partial(_trials, model, source, main, *options)))

    numbered = {f"{k:09}": job for k, (_, job) in enumerate(jobs)}
    done = each(_run, numbered, workers, scheduler, progress, worth_processes=_WORTH_PROCESSES)
    outcomes = defaultdict(list)
    for (label, _), (_, outcome) in zip(jobs, done, strict=True):
        outcomes[label].append(outcome)

    rows, distributions = {}, {}
    for label, ((figures, drawn), *batches) in outcomes.items():
        rows[label] = variants[label].described | figures
        if drawn is not None:
            distributions[label] = drawn
        if batches:
            tried = pd.DataFrame([row for batch in batches for row in batch])
            rows[label] |= {"truth": truths[label][1]} | known.scores(tried)
            notes += known.gaps(label, tried)
    table = _table(rows, list(variants.values()), bool(squares))
    provenance = _provenance(main, variants, sims, seed, squares)
    return Study(
        table, distributions, seed, announce(notes), _triangle=main, _provenance=provenance
    )


def _truths(
    variants: Mapping[str, Variant], data: Data, truth: Choice | None, notes: list[str]
) -> dict[str, tuple[Model[Any], str, Model[Any]]]:
    """For each variant that can be tested: its model, and the name and the model of its truth."""
    triangle = known.whole_periods(main_triangle(data))

    def check(model: Model[Any]) -> None:
        model.fit(triangle).draw_squares(np.random.default_rng(0), 1)

    (name, common), *more = choose(truth or "odp").items()
    if more:
        raise ReserveError("truth takes one model. Run a study for each.")
    truths, borrowing = {}, []
    for label, variant in variants.items():
        if isinstance(model := variant.model, ReserveError):
            continue
        if isinstance(data, Book) and model.reads_book and len(data.triangles) > 1:
            notes.append(f"{label} is not tested against a truth: squares are of one triangle.")
            continue
        truths[label] = model, name, common
        if truth is None:
            try:
                check(model)
                truths[label] = model, "its own", model
            except ReserveError:
                borrowing.append(label)
    if borrowing or truth is not None:
        check(common)
    if borrowing:
        notes.append(
            "The default ODP model is the truth for those that cannot simulate a whole triangle: "
            f"{listed(borrowing)}."
        )
    if main_triangle(data).is_earned and triangle.grid.run_share < 1:
        notes.append("The squares test the newest origin for its whole period, not as earned.")
    return truths


def _run(name: str, job: Callable[[], Any]) -> Any:
    with quiet():
        return job()


def _simulate(
    model: Model[Any] | ReserveError, data: Data, sims: int, seed: int
) -> tuple[dict[str, Any], Distribution | None]:
    """One variant's figures, and the draws of its total."""
    row: dict[str, Any] = {"reason": ""}
    said: list[str] = []
    total = None
    try:
        if isinstance(model, ReserveError):
            raise model
        fit: Fit = model.fit(data)
        row |= {"reserve": fit.reserve, "se": fit.se}
        said += [note for note in fit.warnings if note not in fit.triangle.warnings]
        drawn = fit.simulate(sims, seed, threads=1)
        said += drawn.warnings
        about: Any = {"method": drawn.method, "counts": drawn.counts, "warnings": drawn.warnings}
        total = Distribution(drawn.total[None], ["all"], seed=seed, **about)
        figures, errors = total.summary(_LEVELS).iloc[-1], total.mc_error(_LEVELS).iloc[-1]
        for name in _SIMULATED:
            row |= {name: figures[name], f"{name}_mc": errors[name]}
    except ReserveError as error:
        row["reason"] = str(error)
    return row | {"warnings": " ".join(note for note in said if note != row["reason"])}, total


def _trials(
    model: Model[Any], source: Model[Any], triangle: Triangle, count: int, sims: int, seed: int
) -> list[dict[str, Any]]:
    return known.trials(model, source.fit(known.whole_periods(triangle)), count, sims, seed)


def _table(rows: Mapping[str, dict[str, Any]], variants: list[Variant], tested: bool) -> Any:
    described = list(dict.fromkeys(key for variant in variants for key in variant.described))
    figures = ["reserve", "se", *(f"{name}{end}" for name in _SIMULATED for end in ("", "_mc"))]
    scores = ["truth", *known.SCORES] if tested else []
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variant"))
    table = table.reindex(columns=[*described, *figures, *scores, "reason", "warnings"])
    table = table.astype(dict.fromkeys([*figures, *scores[1:]], float))
    for key in described:  # an option such as a `Tail` must be text, to go into a file
        table[key] = [x if np.isscalar(x) or x is None else str(x) for x in table[key]]
    table.attrs = {"amounts": [*figures, *known.AMOUNTS], "percents": known.PERCENTS}
    return table


def _provenance(
    triangle: Triangle, variants: Mapping[str, Variant], sims: int, seed: int, squares: int
) -> dict[str, str]:
    models = [x.model for x in variants.values() if not isinstance(x.model, ReserveError)]
    facts = {
        "Input": triangle.source.get("name", "made in Python"),
        "SHA-256 of the file": triangle.source.get("sha256"),
        "Understood as": triangle.describe(),
        "Models": "; ".join(map(repr, models)),
        "Draws": f"{sims:,}",
        "Squares": f"{squares:,}" if squares else None,
        "Seed": str(seed),
        "Version": f"glmreserve {__version__}",
    }
    return {name: fact for name, fact in facts.items() if fact}
