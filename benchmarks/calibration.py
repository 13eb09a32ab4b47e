"""Backtest every stochastic model on Meyers' 200 books. Needs the schedule-p extra.

It rewrites ``data/backtest_*.csv``, which the report quotes, and prints the manual's tables.
"""

from __future__ import annotations

import warnings
from pathlib import Path

import pandas as pd

import glmreserve as gr
from glmreserve.io.schedule_p import load_schedule_p
from glmreserve.triangle.format import as_text

MODELS = {
    name: name
    for name in [
        "drift", "odp", "mack", "gamma", "normal", "lognormal", "half-normal", "gamma-gamma", "yao",
        "bayes-odp", "shifted-lognormal", "search", "clark",
    ]
} | {
    "tweedie": gr.GLM(family="tweedie", power=1.5),
    "bayes-bf": gr.bayes.BornhuetterFerguson(loss_ratio=0.7),
}  # fmt: skip
SHOWN = [
    "refused", "ks", "inside50", "inside90", "inside99", "below90", "above90", "bias",
    "relative_crps",
]  # fmt: skip


def show(title: str, table) -> None:
    print(f"\n{title}\n")
    for label, row in as_text(table[SHOWN]).iterrows():
        print(
            "|", " | ".join([label if isinstance(label, str) else label[-1], *row]), "|", flush=True
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gr.ReserveWarning)
    for basis in ("paid", "incurred"):
        result = gr.backtest("schedule-p", MODELS, basis=basis)
        joint = gr.backtest("schedule-p", {"joint drift": "drift"}, basis=basis, joint=True)
        booked = ["chain-ladder", "cape-cod"]
        about = gr.backtest("schedule-p", booked, basis=basis, calibrated=True)
        about_both = gr.backtest("schedule-p", booked, basis=basis, calibrated=True, joint=True)
        ranges = pd.concat(
            [joint.summary(), about.summary(), about_both.summary().rename(index="joint {}".format)]
        )
        path = Path(__file__).parents[1] / "data" / f"backtest_{basis}.csv"
        pd.concat([result.summary(), ranges]).to_csv(path, float_format="%.4g", lineterminator="\n")
        show(f"The 200 books, {basis}", result.summary())
        show(f"Paid and incurred together, and calibrated ranges, {basis}", ranges)
        show(f"Drift by line, {basis}", result.summary(by_line=True).loc[["drift"]])
        show(f"Joint drift by line, {basis}", joint.summary(by_line=True))
        paid, incurred = (load_schedule_p("schedule-p-other", x) for x in ("paid", "incurred"))
        # In business throughout, by what was known at the end of 1997.
        books = {k: gr.Book(x, incurred[k]) for k, x in paid.items() if (x.exposure > 20).all()}
        alone = {k: x.triangles[basis] for k, x in books.items()}
        others = [gr.backtest(alone), gr.backtest(books, {"joint drift": "drift"}, basis=basis)]
        show(f"{len(books)} other books, {basis}", pd.concat(x.summary() for x in others))
