"""How often each GLM answers on the 200 Schedule P books of 1988-1997, and how far off it is.

Most of these books have zero or negative increments. An answer is a finite reserve and range.
The error is of the reserve up to age 10, in percent of premium. The exit status says whether the
targets are met. Needs the schedule-p extra.
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import glmreserve as gr
from glmreserve.io.schedule_p import load_schedule_p

SIMS = 200
# label: the model, and the most that its error may be on paid books, over the chain ladder's
MODELS = {
    "odp": (gr.GLM(), 1.25),
    "odp, a cell excluded": (gr.GLM(exclude=["1990:3"]), 1.25),
    "odp, weighted": (gr.GLM(weights="1 / dev"), 1.25),
    "odp, Hoerl curve": (gr.GLM("C(origin) + dev + np.log(dev)"), 1.25),
    "tweedie 1.5": (gr.GLM(family="tweedie", power=1.5), 1.25),
    "gamma": (gr.GLM(family="gamma"), 1.25),
    "normal": (gr.GLM(family="normal"), 1.5),
    "lognormal, unbiased": (gr.GLM(family="lognormal", estimator="unbiased"), 1.25),
}


def errors(square: gr.Triangle) -> dict[str, float]:
    """Each model's absolute error on one book; NaN where it has no answer."""
    triangle = square.cut(9)
    actual = square.latest.sum() - triangle.latest.sum()
    reserves = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gr.ReserveWarning)
        reserves["chain ladder"] = gr.ChainLadder().fit(triangle).reserve
        for label, (model, _) in MODELS.items():
            try:
                fit = model.fit(triangle)
                has_range = np.isfinite(fit.simulate(SIMS, seed=1, threads=1).total).all()
                reserves[label] = fit.reserve if has_range else np.nan
            except gr.ReserveError:
                reserves[label] = np.nan
    return {label: 100 * abs(x - actual) / square.exposure.sum() for label, x in reserves.items()}


def measured(basis: str) -> pd.DataFrame:
    books = load_schedule_p("schedule-p", basis).values()
    found = pd.DataFrame(Parallel(-1)(delayed(errors)(book) for book in books))
    table = pd.DataFrame({"answered": found.count(), "error": found.mean()})
    return table.assign(ratio=table["error"] / table.loc["chain ladder", "error"])


if __name__ == "__main__":
    tables = {basis: measured(basis) for basis in ("paid", "incurred")}
    print(pd.concat(tables, axis=1).round(2).to_string())
    paid, incurred = tables["paid"], tables["incurred"]
    missed = [
        label
        for label, (_, most) in MODELS.items()
        if paid.loc[label, "answered"] < 0.97 * 200 or paid.loc[label, "ratio"] > most
    ]
    missed += [
        x for x in ("odp, a cell excluded", "odp, weighted") if incurred["answered"][x] < 200
    ]
    print(f"Targets missed: {', '.join(missed)}." if missed else "All targets are met.")
    sys.exit(int(bool(missed)))
