"""What a report holds besides the validation's tables, and its workbook and JSON forms."""

from __future__ import annotations

import platform
from hashlib import sha256
from importlib.metadata import version

import pandas as pd

from .. import __version__
from ..core.fit import Fit
from ..io.samples import data_path
from ..io.write import key_of, to_json, to_workbook, totalled
from ..validation.validate import Validation


def provenance(validation: Validation) -> dict[str, str]:
    """What is needed to run the report again."""
    fit, drawn = validation.fit, validation.distribution
    source = fit.triangle.source
    libraries = ("numpy", "pandas", "scipy", "statsmodels", "patsy", "scikit-learn")
    asked = {k: v for k, v in vars(validation.request).items() if v is not None and v is not False}
    facts = {
        "Input": source.get("name", "made in Python"),
        "SHA-256 of the file": source.get("sha256"),
        "SHA-256 of the amounts": sha256(
            fit.triangle.to_wide().to_csv(lineterminator="\n").encode()
        ).hexdigest(),
        "Reading options": ", ".join(f"{k}={v}" for k, v in source.get("options", {}).items()),
        "Understood as": fit.triangle.describe(),
        "Model": repr(fit.model),
        "All settings": ", ".join(f"{k}={v!r}" for k, v in vars(fit.model).items()),
        "Simulation": drawn and f"{validation.sims:,} draws; {drawn.method}",
        "Seed": str(validation.seed),
        "Diagonals held out": str(validation.diagonals),
        "Also asked for": ", ".join(f"{k}={v!r}" for k, v in asked.items()),
        "Versions": f"glmreserve {__version__}, Python {platform.python_version()}, "
        + ", ".join(f"{name} {version(name)}" for name in libraries),
    }
    return {name: fact for name, fact in facts.items() if fact}


def track_record(fit: Fit) -> str:
    """Say how a kind of model did in the backtest, whose results come with the package."""
    name, basis = fit.model.name, fit.triangle.basis or "paid"
    scores = pd.read_csv(data_path(f"backtest_{basis}.csv"), index_col="model")
    if name not in scores.index or not scores.at[name, "scored"]:
        return f"The {name} model was not scored in the backtest."
    row = scores.loc[name]
    return (
        f"With its default settings, the {name} model's 90% range held {row['inside90']:.1%} of "
        f"the outcomes of {row['scored']:.0f} US {basis} triangles of 1988-1997."
    )


def track_records(validation: Validation) -> list[str]:
    """The chosen model's record, and the drift model's."""
    return [track_record(fit) for fit in (validation.fit, *(validation.beside or ())[:1])]


def remarks(validation: Validation) -> list[str]:
    """The sentences that go with the tables."""
    drift = validation.beside[0].remarks if validation.beside else ()
    return list(dict.fromkeys([*validation.fit.remarks, *drift, *validation.notes]))


def data_table(fit: Fit) -> pd.DataFrame:
    """The cumulative amounts as they were understood, after any exposure."""
    table = fit.triangle.to_wide()
    if fit.triangle.exposure is not None:
        table.insert(0, "exposure", fit.triangle.exposure, allow_duplicates=True)
    return table


def _tables(validation: Validation) -> dict[str, pd.DataFrame]:
    fit = validation.fit
    return (
        validation.tables | fit.details() | {"Completed": fit.completed(), "Data": data_table(fit)}
    )


def as_json(validation: Validation) -> str:
    """The report as data: what ``fit`` prints, and then every table."""
    return to_json(
        totalled(validation.fit.summary())
        | {"model": validation.fit.model.name}
        | {key_of(title): table for title, table in _tables(validation).items()}
        | {
            "warnings": validation.warnings,
            "remarks": remarks(validation) + track_records(validation),
            "omitted": {key_of(title): reason for title, reason in validation.omitted.items()},
            "provenance": {key_of(name): fact for name, fact in provenance(validation).items()},
        }
    )


def as_workbook(validation: Validation) -> bytes:
    """The report's tables, a sheet each, with the notes second and the provenance last."""
    notes = [
        *(("warning", text) for text in validation.warnings),
        *(("remark", text) for text in remarks(validation) + track_records(validation)),
        *((f"left out: {title}", text) for title, text in validation.omitted.items()),
    ]
    tables = {
        "Reserve": validation.tables["Reserve"],
        "Notes": pd.DataFrame(notes, columns=["kind", "text"]).set_index("kind"),
        **_tables(validation),
        "Provenance": pd.Series(provenance(validation), name="value")
        .rename_axis("item")
        .to_frame(),
    }
    return to_workbook(tables)
