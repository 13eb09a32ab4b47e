"""Run every model, with its simulation, over all Schedule P triangles of 1988-1997.

A run must end in finite results or a ReserveError. Anything else is a fault, and sets the exit
status. Name some models to run only those.
Needs the schedule-p extra.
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

SIMS = 10_000  # the default


def outcome(model: gr.Model, data: gr.Triangle | gr.Book) -> tuple[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gr.ReserveWarning)
        try:
            fit = model.fit(data)
            figures = [fit.summary()["ultimate"], fit.completed(), fit.se or 0.0]
            fit.details()
            kind = "point estimate"
            if fit.has_range:
                drawn = fit.simulate(SIMS, seed=1, threads=1)
                figures += [drawn.total, 0.0 if drawn.withheld else drawn.sd]
                kind = "percentiles only" if drawn.withheld else "range"
            finite = all(np.isfinite(np.asarray(each, float)).all() for each in figures)
            return kind if finite else "FAULT: not finite", fit.reserve
        except gr.ReserveError:
            return "refused", np.nan
        except Exception as error:
            return f"FAULT: {error!r}", np.nan


def book(name: str, paid: gr.Triangle, incurred: gr.Triangle, names: list[str]) -> list[tuple]:
    named = choose(list(MODELS), loss_ratio=0.7, power=1.5)
    named["penalised"] = gr.GLM("walk(origin) + random(origin) + smooth(dev) + walk(calendar)")
    paid, incurred, rows = paid.cut(9), incurred.cut(9), []
    for label, model in named.items():
        if names and label not in names:
            continue
        if not needs_incurred(model):
            rows += [(name, x.basis, label, *outcome(model, x)) for x in (paid, incurred)]
        if model.reads_book:
            rows.append((name, "both", f"{label}, both", *outcome(model, gr.Book(paid, incurred))))
    return rows


if __name__ == "__main__":
    paid, incurred = (load_schedule_p("schedule-p-all", basis) for basis in ("paid", "incurred"))
    books = Parallel(-1)(
        delayed(book)(name, paid[name], incurred[name], sys.argv[1:]) for name in paid
    )
    columns = ["book", "basis", "model", "outcome", "reserve"]
    runs = pd.DataFrame([row for rows in books for row in rows], columns=columns)
    faults = runs[runs["outcome"].str.startswith("FAULT")]
    print(pd.crosstab(runs["model"], runs["outcome"].str[:21]).to_string())
    print(faults.drop_duplicates(["model", "outcome"]).to_csv() if len(faults) else "No faults.")
    reserves = runs.pivot(index=["book", "basis"], columns="model", values="reserve")
    same = np.array(True)
    if {"odp", "chain-ladder"} <= set(reserves):
        pair = reserves.drop("both", level="basis", errors="ignore")[["odp", "chain-ladder"]]
        same = np.isclose(pair["odp"], pair["chain-ladder"], rtol=1e-9, equal_nan=True)
        print(f"odp and chain-ladder agree on {same.sum():,} of {len(same):,} triangles.")
    sys.exit(int(len(faults) > 0 or not same.all()))
