"""Run every model, with its simulation, over all Schedule P triangles of 1988-1997.

A run must end in finite results or a ReserveError. Anything else is a fault, and sets the exit
status. Needs the schedule-p extra.
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import glmreserve as gr
from glmreserve.io.schedule_p import load_schedule_p
from glmreserve.registry import MODELS, choose, needs_incurred

SIMS = 1000


def outcome(model: gr.Model, triangle: gr.Triangle, incurred: gr.Triangle) -> tuple[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gr.ReserveWarning)
        try:
            fit = model.fit(gr.Book(triangle, incurred) if needs_incurred(model) else triangle)
            figures = [fit.summary()[["ultimate", *["se"] * (fit.se is not None)]], fit.completed()]
            fit.details()
            kind = "point estimate"
            if fit.has_range:
                drawn = fit.simulate(SIMS, seed=1, cash_flows=True, threads=1)
                figures += [drawn.summary(), drawn.mc_error(), drawn.cash_flows]
                kind = "explodes, and says so" if "explode:" in "".join(drawn.warnings) else "range"
            finite = all(np.isfinite(table.to_numpy(float)).all() for table in figures)
            return kind if finite else "FAULT: not finite", fit.reserve
        except gr.ReserveError:
            return "refused", np.nan
        except Exception as error:
            return f"FAULT: {error!r}", np.nan


def book(name: str, paid: gr.Triangle, incurred: gr.Triangle) -> list[tuple]:
    models = choose(list(MODELS), loss_ratio=0.7, power=1.5)
    paid, incurred = paid.cut(9), incurred.cut(9)
    return [
        (name, triangle.basis, label, *outcome(model, triangle, incurred))
        for triangle in (paid, incurred)
        for label, model in models.items()
        if (label, triangle.basis) != ("munich", "incurred")  # it takes the pair once
    ]


if __name__ == "__main__":
    paid, incurred = (load_schedule_p("schedule-p-all", basis) for basis in ("paid", "incurred"))
    books = Parallel(-1)(delayed(book)(name, paid[name], incurred[name]) for name in paid)
    columns = ["book", "basis", "model", "outcome", "reserve"]
    runs = pd.DataFrame([row for rows in books for row in rows], columns=columns)
    faults = runs[runs["outcome"].str.startswith("FAULT")]
    print(pd.crosstab(runs["model"], runs["outcome"].str[:21]).loc[list(MODELS)].to_string())
    print(faults.drop_duplicates(["model", "outcome"]).to_csv() if len(faults) else "No faults.")
    reserves = runs.pivot(index=["book", "basis"], columns="model", values="reserve")
    same = np.isclose(reserves["odp"], reserves["chain-ladder"], rtol=1e-9, equal_nan=True)
    print(f"odp and chain-ladder agree on {same.sum():,} of {len(same):,} triangles.")
    sys.exit(int(len(faults) > 0 or not same.all()))
