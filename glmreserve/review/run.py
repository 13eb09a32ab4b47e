"""Run a whole reserve review, and hold what it found."""

from __future__ import annotations

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from .. import __version__
from ..core.result import Analysis, Result
from ..errors import ReserveError, announce, listed
from ..io.words import says
from ..io.write import expanded, records
from ..portfolio.copula import Copula
from ..portfolio.workers import Progress, each
from ..simulation.distribution import Distribution
from ..triangle.format import as_text
from ..triangle.triangle import checksums
from .diagnostics import latest_ratios
from .file import ReviewFile, at, unreviewed
from .one_class import ClassReview, Job, review_class
from .rolling import changed
from .stored import VERSION, Previous
from .total import Risk, booked, changes, risk_of

_WORTH_PROCESSES = 8  # fewer classes finish before new processes have started


def review(
    file: str | os.PathLike[str],
    previous: str | os.PathLike[str] | None = None,
    *,
    source: str | os.PathLike[str] | None = None,
    valuation_date: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Review:
    """Run a reserve review: select, find the ranges, add the classes up, and say what changed.

    A class that fails is named in ``failed``, and the others go on. If all fail, that is an error.

    Parameters
    ----------
    file : path
        The review file, as ``glmreserve init`` writes it.
    previous : path, optional
        The JSON of the last review.
    source : path, optional
        A data file to read in place of the one that the classes name.
    valuation_date : str or date, optional
        A date at which to cut the data, in place of the file's.
    workers : int, optional
        Local processes. By default all cores, unless the classes are few.
    progress : callable, optional
        Called with the number of classes done and the number in all.

    Returns
    -------
    Review
    """
    for name, path in (("file", file), ("previous", previous), ("source", source)):
        if not isinstance(path, str | os.PathLike | None):
            raise ReserveError(
                f"{name} must be a path, not a {type(path).__name__}. To store a review as the "
                "next one's previous, use its to_json."
            )
    return run(ReviewFile.load(expanded(file), source, valuation_date), previous, workers, progress)


def run(
    plan: ReviewFile,
    previous: str | os.PathLike[str] | None,
    workers: int | None,
    progress: Progress | None,
) -> Review:
    """Run a review file that has been loaded."""
    last = None if previous is None else Previous.load(expanded(previous))
    with at(f"{plan.path}: correlation"):
        copula = Copula(plan.correlation, list(plan.classes))
    folder, sims, seed = plan.path.parent.absolute(), plan.overall["sims"], plan.overall["seed"]
    jobs = {
        name: Job(
            settings, folder, sims, seed, bool(last), last.classes.get(name) if last else None
        )
        for name, settings in plan.classes.items()
    }
    found = dict(
        each(review_class, jobs, workers, None, progress, worth_processes=_WORTH_PROCESSES)
    )
    classes, failed = {}, {}
    for name in plan.classes:
        if isinstance(outcome := found[name], ReserveError):
            failed[name] = f"{plan.path}: {outcome}"
        else:
            classes[name] = outcome
    if not classes:
        raise ReserveError("\n".join(failed.values()))
    result = Review(plan, last, classes, failed, risk_of(classes, copula, plan.overall))
    announce(result.warnings)
    return result


@dataclass(frozen=True, repr=False)
class Review(Analysis):
    """A reserve review, as returned by `review`.

    Attributes
    ----------
    classes : dict
        By name, each class that did not fail: its ``selection`` (a `Fit`), ``table``,
        ``diagnostics``, ``distribution`` and ``change``.
    failed : dict
        The error of each other class, by name.
    """

    file: ReviewFile
    previous: Previous | None
    classes: dict[str, ClassReview]
    failed: dict[str, str]
    risk: Risk | None

    @cached_property
    def table(self) -> pd.DataFrame:
        """The booked figures: a row per class, then "Total"."""
        return booked(self.classes)

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """The ratios between the latest amounts: a row per class, then "Total"."""
        books = [one.selection.book for one in self.classes.values()]
        return latest_ratios(books, list(self.classes))

    @property
    def total(self) -> Distribution | None:
        """The undiscounted reserve of all classes together, with a column of draws for each."""
        return self.risk.total if self.risk else None

    @property
    def ranges(self) -> pd.DataFrame | None:
        """The s.d. and the percentiles of each class's undiscounted reserve, and of the total."""
        return self.risk.ranges if self.risk else None

    @property
    def margins(self) -> pd.DataFrame | None:
        """Each class's own margin, its part of the total's, and the provision."""
        return self.risk.margins if self.risk else None

    @cached_property
    def change(self) -> pd.DataFrame | None:
        """The change since the previous review: a row per class, then "Total"."""
        return changes(self.classes)

    @cached_property
    def changed_settings(self) -> pd.DataFrame:
        """Each setting that differs from the previous review's, with both values."""
        overall = changed(self.previous.overall, self.file.overall) if self.previous else []
        rows = [{"class": "", **row} for row in overall]
        for name, one in self.classes.items():
            rows += [{"class": name, **row} for row in (one.change.settings if one.change else [])]
        columns = ["class", "setting", "previous", "current"]
        return pd.DataFrame(rows, columns=columns, dtype=object).set_index(["class", "setting"])

    @cached_property
    def overall_warnings(self) -> tuple[str, ...]:
        """What should be known about the total."""
        notes = [f"Class {name} failed. {error}" for name, error in self.failed.items()]
        if self.failed:
            notes.append(f"The total leaves out the classes that failed: {listed(self.failed)}.")
        dates = {name: one.valuation_date for name, one in self.classes.items()}
        if len(set(dates.values()) - {None}) > 1:
            valued = listed(f"{name} at {date}" for name, date in dates.items() if date)
            notes.append(f"The classes are valued at different dates: {valued}.")
        if no_paid := [name for name, one in self.classes.items() if not one.selection.book.paid]:
            notes.append(
                f"{listed(no_paid)}: without paid claims the unpaid amount is not known, so the "
                "reserve, its range and its margin are for the IBNR alone."
            )
        if len(views := [name for name in self.classes if says(name, "view")]) > 1:
            notes.append(f"{listed(views)}: added as classes. Check that they do not overlap.")
        if len(self.classes) > 1 and (sums := [x for x in self.classes if says(x, "total")]):
            notes.append(f"{listed(sums)}: added as a class. Check that it is not a sum of others.")
        notes += unreviewed(self.file)
        earlier = self.previous.classes if self.previous else {}
        if gone := [name for name in earlier if name not in self.classes]:
            notes.append(f"{listed(gone)}: in the previous review, but left out of the change.")
        return (*notes, *(self.risk.warnings if self.risk else ()))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What should be known about the total, and then about each class."""
        own = (f"{name}: {note}" for name, one in self.classes.items() for note in one.warnings)
        return (*self.overall_warnings, *own)

    @property
    def about_discounting(self) -> list[str]:
        """A sentence on each way of discounting, with its classes unless it serves all."""
        ways: dict[str, list[str]] = {}
        for name, one in self.classes.items():
            if one.discount:
                ways.setdefault(one.discount.describe(), []).append(name)
        return [
            text if len(names) == len(self.classes) else f"{listed(names)}: {text}"
            for text, names in ways.items()
        ]

    @property
    def remarks(self) -> tuple[str, ...]:
        """Sentences that say how to read the present values, the ranges and the margins."""
        risk = [self.risk.about_ranges, self.risk.about_margins] if self.risk else []
        return (*self.about_discounting, *risk)

    def to_result(self, details: bool = True) -> Result:
        """Return the tables by class, and the stored form that the next review reads.

        Parameters
        ----------
        details : bool
            Whether a terminal shows each class's own tables too.

        Returns
        -------
        Result
        """
        from ..report.review_page import outline
        from ..report.review_workbook import workbook

        by_origin = {name: one.table.iloc[:-1] for name, one in self.classes.items()}
        optional = {"Ranges": self.ranges, "Margins": self.margins, "Change": self.change}
        tables = {"Classes": self.table} | {k: x for k, x in optional.items() if x is not None}
        if len(self.changed_settings):
            tables["Changed settings"] = self.changed_settings
        brief = {
            f"{name}: {title}": table
            for name, one in self.classes.items()
            for title, table in (one.in_brief() if details else {}).items()
        } | tables
        if not self.diagnostics.empty:
            tables["Diagnostics"] = self.diagnostics
        tables["Origins"] = pd.concat(by_origin, names=["class"])
        facts = {
            "version": VERSION,
            "title": self.file.title,
            "total": self._totals(-1),
            "classes": [self._stored(k, *item) for k, item in enumerate(self.classes.items())],
            "failed": [{"class": name, "error": error} for name, error in self.failed.items()],
            "settings": self.file.overall,
        }
        return Result(
            self.file.title,
            tables,
            self.warnings,
            self.remarks,
            facts,
            outline=lambda: outline(self),
            brief=brief,
            provenance=self.provenance,
            inputs=self._checksums(),
            workbook=lambda: workbook(self),
        )

    def _totals(self, row: int) -> dict[str, float]:
        """One row of all the tables by class."""
        tables = [x for x in (self.table, self.ranges, self.margins, self.change) if x is not None]
        return {name: value for table in tables for name, value in table.iloc[row].items()}

    def _stored(self, row: int, name: str, one: ClassReview) -> dict[str, Any]:
        fit, change = one.selection, one.change
        origins = records(one.table.iloc[:-1])
        for k, origin in enumerate(origins):
            origin["methods"] = fit.ultimates.iloc[k].to_dict()
            origin["weights"] = fit.weights.iloc[k].to_dict() if pd.isna(fit.typed.iloc[k]) else {}
        return {
            "class": name,
            "valuation_date": one.valuation_date,
            "total": self._totals(row),
            "origins": origins,
            "change": change.table.iloc[:-1] if change else [],
            "against_range": change.against_range if change else [],
            "changed_settings": change.settings if change else [],
            "diagnostics": {
                title.lower().replace(" ", "_"): table for title, table in one.diagnostics.items()
            },
            "warnings": one.warnings,
            "settings": one.written,
            "pinned_settings": one.pinned,
            "forecast": {side: forecast.stored() for side, forecast in one.forecasts.items()},
        }

    @property
    def provenance(self) -> dict[str, str]:
        """The release and the files, with their checksums."""
        facts = {
            "glmreserve": __version__,
            "Review file": f"{self.file.path.name}, SHA-256 {self.file.sha256}",
        }
        if self.previous:
            facts["Previous review"] = f"{self.previous.path.name}, SHA-256 {self.previous.sha256}"
        files = [
            f"{triangle.source.get('name')}, SHA-256 {triangle.source['sha256']}"
            for one in self.classes.values()
            for triangle in one.selection.book.triangles.values()
            if "sha256" in triangle.source
        ]
        return facts | {"Data": "; ".join(dict.fromkeys(files))}

    def _checksums(self) -> list[str]:
        found = [self.file.sha256, *([self.previous.sha256] if self.previous else [])]
        for one in self.classes.values():
            found += checksums(*one.selection.book.triangles.values())
        return found

    def __repr__(self) -> str:
        return str(as_text(self.table).to_string())
