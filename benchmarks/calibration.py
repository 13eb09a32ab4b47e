"""Backtest every stochastic model on Meyers' 200 books. Needs the schedule-p extra.

It rewrites ``data/backtest_*.csv``, which the report quotes, and prints the manual's tables.
"""

from __future__ import annotations

import warnings
from pathlib import Path

import glmreserve as gr
from glmreserve.io.schedule_p import load_schedule_p
from glmreserve.triangle.format import as_text

MODELS = {
    name: name
    for name in [
        "drift", "odp", "mack", "gamma", "normal", "lognormal", "half-normal", "gamma-gamma", "yao",
        "bayes-odp", "shifted-lognormal",
    ]
} | {
    "tweedie": gr.GLM(family="tweedie", power=1.5),
    "bayes-bf": gr.bayes.BornhuetterFerguson(loss_ratio=0.7),
}  # fmt: skip
SHOWN = ["refused", "ks", "inside50", "inside90", "inside99", "below90", "above90", "relative_crps"]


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
        path = Path(__file__).parents[1] / "data" / f"backtest_{basis}.csv"
        result.summary().to_csv(path, float_format="%.4g", lineterminator="\n")
        show(f"The 200 books, {basis}", result.summary())
        show(f"Drift by line, {basis}", result.summary(by_line=True).loc[["drift"]])
        others = load_schedule_p("schedule-p-other", basis)
        # In business throughout, by what was known at the end of 1997.
        active = {k: x for k, x in others.items() if (x.exposure > 20).all()}
        show(f"{len(active)} other books, {basis}", gr.backtest(active).summary())
