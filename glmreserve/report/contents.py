"""The validation report as a `Result`: an assessment's tables, and what goes with them."""

from __future__ import annotations

import platform
from hashlib import sha256
from importlib.metadata import version

import pandas as pd

from .. import __version__
from ..core.fit import Fit
from ..core.result import Block, Result
from ..io.samples import data_path
from ..io.write import totalled
from ..triangle.triangle import checksums
from ..validation.assessment import Assessment
from ..validation.results import CALIBRATED_NOTE, titled


def report_of(
    assessment: Assessment, tables: dict[str, pd.DataFrame], omitted: dict[str, str]
) -> Result:
    """Put an assessment's tables together with the model's own, the data and the provenance."""
    fit, ranges = assessment.fit, assessment.ranges
    details, records = fit.details(), _track_records(assessment)
    everything = tables | details | {"Completed": fit.completed(), "Data": _data_table(fit)}
    remarks = [*fit.remarks, *ranges.statement.remarks]
    if ranges.calibrated_or_none():
        remarks.append(CALIBRATED_NOTE)
    if "Models" in tables:
        remarks += tables["Models"].attrs["remarks"]

    def outline() -> list[Block]:
        from .outline import Outline  # only a page needs Matplotlib

        return Outline(assessment, everything, omitted, list(details), records).blocks()

    checks = tables["Checks"]
    alarms = checks[checks["verdict"].isin(["fail", "caution"])]
    findings = [f"{row.verdict.capitalize()}: {row.finding}" for row in alarms.itertuples()]
    return Result(
        titled("Reserve report", fit),
        everything,
        ranges.warnings,
        [*remarks, *records, *findings],
        facts=totalled(fit.summary()) | {"model": fit.model.name},
        outline=outline,
        brief={title: tables[title] for title in ("Reserve", "Both ranges") if title in tables},
        omitted=omitted,
        provenance=_provenance(assessment),
        inputs=checksums(fit.triangle, *(fit.book.triangles.values() if fit.book else ())),
    )


def _provenance(assessment: Assessment) -> dict[str, str]:
    """What is needed to run the report again."""
    fit, drawn = assessment.fit, assessment.ranges.own_or_none()
    source = fit.triangle.source
    libraries = ("numpy", "pandas", "scipy", "statsmodels", "patsy", "scikit-learn")
    asked = {k: v for k, v in vars(assessment.request).items() if v is not None and v is not False}
    others = "; ".join(
        f"{name} from {each.source.get('name', 'Python')} {each.source.get('sha256', '')}".strip()
        for name, each in (fit.book.triangles if fit.book else {}).items()
        if each is not fit.triangle
    )
    facts = {
        "Input": source.get("name", "made in Python"),
        "SHA-256 of the file": source.get("sha256"),
        "SHA-256 of the amounts": sha256(
            fit.triangle.to_wide().to_csv(lineterminator="\n").encode()
        ).hexdigest(),
        "Other triangles": others,
        "Reading options": ", ".join(f"{k}={v}" for k, v in source.get("options", {}).items()),
        "Understood as": fit.triangle.describe(),
        "Model": repr(fit.model),
        "All settings": ", ".join(f"{k}={v!r}" for k, v in vars(fit.model).items()),
        "Simulation": drawn and f"{assessment.sims:,} draws; {drawn.method}",
        "Seed": str(assessment.seed),
        "Diagonals held out": str(assessment.diagonals),
        "Draws for the hold-out": drawn and f"{assessment.hold_out_sims:,}",
        "Also asked for": ", ".join(f"{k}={v!r}" for k, v in asked.items()),
        "Versions": f"glmreserve {__version__}, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in libraries),
    }
    return {name: fact for name, fact in facts.items() if fact}


def _track_records(assessment: Assessment) -> list[str]:
    """Say how the two kinds of range did in the backtest, whose results come with the package."""
    fit, ranges = assessment.fit, assessment.ranges
    name, basis = fit.model.name, fit.triangle.basis or "paid"
    if basis not in ("paid", "incurred"):
        return ["The backtest scored paid and incurred amounts only."]
    scores = pd.read_csv(data_path(f"backtest_{basis}.csv"), index_col="model")
    scores = scores[scores["scored"] > 0]

    def record(row: str) -> str:
        held, count = scores.loc[row, ["inside90", "scored"]]
        return f"held {held:.1%} of the outcomes of {count:.0f} US {basis} triangles of 1988-1997"

    records = []
    if ranges.calibrated_or_none():
        row = "joint calibrated chain-ladder" if ranges.about().book else "calibrated chain-ladder"
        if row in scores.index:
            records.append(f"About the chain ladder, the calibrated 90% range {record(row)}.")
    if fit.book and f"joint {name}" in scores.index and fit.model.reads_book:
        name = f"joint {name}"
    if name in scores.index:
        records.append(
            f"With its default settings, the {name} model's own 90% range {record(name)}."
        )
    elif fit.has_range:
        records.append(f"The {name} model's own range was not scored in the backtest.")
    return records


def _data_table(fit: Fit) -> pd.DataFrame:
    """The cumulative amounts as they were understood, after any exposure."""
    table = fit.triangle.to_wide()
    if fit.triangle.exposure is not None:
        table.insert(0, "exposure", fit.triangle.exposure, allow_duplicates=True)
    return table
