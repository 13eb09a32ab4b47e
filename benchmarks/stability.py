"""Measure whether a GLM's range hangs on the seed. Needs the schedule-p extra.

Each of Meyers' 200 books is simulated with two seeds at the default 10,000 draws. It *agrees* where
both the standard deviation and APRA's margin differ by under 15%, and neither is withheld.

    python benchmarks/stability.py             the default model, and the textbook bootstrap
    python benchmarks/stability.py --others    other formulas and families, on every fourth book
"""

from __future__ import annotations

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import glmreserve as gr
from glmreserve.io.schedule_p import load_schedule_p
from glmreserve.validation.holdout import Forecast

MAIN = {"default": gr.GLM(), "textbook": gr.GLM(textbook=True)}
OTHERS = {
    "one cell excluded": gr.GLM(exclude=[(1990, 2)]),
    "weights": gr.GLM(weights="1 / dev"),
    "Hoerl curve": gr.GLM("C(origin) + dev + np.log(dev)"),
    "normal": gr.GLM(family="normal"),
    "tweedie 1.5": gr.GLM(family="tweedie", power=1.5),
    "gamma": gr.GLM(family="gamma"),
    "lognormal, unbiased": gr.GLM(family="lognormal", estimator="unbiased"),
}


def agree(first: float, second: float) -> bool:
    return bool(abs(first - second) <= 0.15 * min(abs(first), abs(second)))


def measure(model: gr.GLM, square: gr.Triangle) -> dict[str, float]:
    warnings.simplefilter("ignore", gr.ReserveWarning)
    try:
        fit = model.fit(square.cut(9))
        one, two = (fit.simulate(seed=seed, threads=1) for seed in (1, 2))
    except gr.ReserveError:
        return {"refused": 1}
    outcome = np.array([square.latest.sum() - fit.triangle.latest.sum()])
    forecast = Forecast([], outcome, np.array([fit.reserve]), one.total[None], ())
    withheld = bool(one.withheld or two.withheld)
    agrees = agree(one.sd, two.sd) and agree(one.risk_margin("apra"), two.risk_margin("apra"))
    widths = [np.ptp(drawn.quantile([0.05, 0.95])) for drawn in (one, two)]
    return {
        "refused": 0,
        "agree": int(agrees),
        "withheld": int(withheld),
        "differ": int(not agrees and not withheld),
        "90% range agrees": int(agree(*widths)),
        "over 1% limited": int(one.counts.get("limited", 0) > 100),
        "crps": 100 * forecast.crps() / square.exposure.sum(),
    }


if __name__ == "__main__":
    models, every = (OTHERS, 4) if "--others" in sys.argv else (MAIN, 1)
    rows = {}
    for basis in ("paid", "incurred"):
        squares = list(load_schedule_p("schedule-p", basis).values())[::every]
        for name, model in models.items():
            books = pd.DataFrame(Parallel(-1)(delayed(measure)(model, x) for x in squares))
            counts = books.drop(columns="crps").sum().astype(int).to_dict()
            rows[name, basis] = counts | {"CRPS, % of premium": round(books["crps"].mean(), 2)}
    print(pd.DataFrame.from_dict(rows, orient="index").to_string())
