"""Penalised terms: the time of a fit, coverage on simulated triangles, and Schedule P.

python benchmarks/penalised.py [time] [coverage] [books]
"""

from __future__ import annotations

import sys
import warnings
from functools import partial

import numpy as np
from common import best, machine, triangle
from joblib import Parallel, delayed

import glmreserve as gr

FOUR_TERMS = "walk(origin) + random(origin) + smooth(dev) + walk(calendar)"
THREE_TERMS = "walk(origin) + smooth(dev) + walk(calendar)"
TRIALS = 400
# formula, family, dispersion, and the sizes of walk(origin), random(origin) and walk(calendar)
TRUTHS = [
    (FOUR_TERMS, "gamma", 0.1**2, (0.05, 0.05, 0.05)),
    (THREE_TERMS, "odp", 1000, (0.05, 0.0, 0.05)),
    (THREE_TERMS, "lognormal", 0.1**2, (0.1, 0.0, 0.1)),
    ("C(dev) + random(origin)", "odp", 2000, (0.0, 0.1, 0.0)),
    (THREE_TERMS, "lognormal", 0.15**2, (0.05, 0.0, 0.03)),  # effects lost in the noise
]


def percentile(
    formula: str, family: str, dispersion: float, sizes: tuple[float, ...], seed: int
) -> float:
    """Simulate a 10 × 10 square, fit its past, and see where its future falls among the draws."""
    rng = np.random.default_rng(seed)
    origin, age = np.indices((10, 10))
    by_origin = rng.normal(0, sizes[0], 10).cumsum() + rng.normal(0, sizes[1], 10)
    by_calendar = rng.normal(0, sizes[2], 19).cumsum()
    pattern = 12 + 1.2 * np.log(age + 1) - 0.65 * age
    means = np.exp(pattern + by_origin[origin] + by_calendar[origin + age])
    if family == "lognormal":
        amounts = means * rng.lognormal(0, np.sqrt(dispersion), means.shape)
    else:
        scale = dispersion * (means if family == "gamma" else 1)
        amounts = rng.gamma(means / scale, scale)
    past = origin + age < 10
    known = gr.Triangle.from_wide(np.where(past, amounts, np.nan), cumulative=False)
    with warnings.catch_warnings(action="ignore", category=gr.ReserveWarning):
        draws = gr.GLM(formula, family).fit(known).simulate(1000, seed, threads=1).total
    return float((draws < amounts[~past].sum()).mean())


def times() -> None:
    """Time the four-term formula, with its prediction error."""
    for n, target in ((10, " (target 0.5 s)"), (40, " (target 3 s)"), (120, "")):
        seconds = best(partial(gr.GLM(FOUR_TERMS).fit, triangle(n)), 3 if n < 100 else 1)
        print(f"Fit at {n} x {n}: {seconds:.2f} s{target}")


def coverage() -> None:
    """Count the outcomes inside the 90% range."""
    print(f"90% range on {TRIALS} triangles each (target 85% to 94%; standard error 1.5 points)")
    for k, truth in enumerate(TRUTHS):
        seeds = range(k * TRIALS, (k + 1) * TRIALS)
        p = np.array(Parallel(-1)(delayed(percentile)(*truth, seed) for seed in seeds))
        below, above = (p < 0.05).mean(), (p > 0.95).mean()
        print(f"  holds {1 - below - above:.1%}, below {below:.1%}, above {above:.1%}: {truth}")


def books() -> None:
    """Score the four-term formula on the 200 paid books."""
    models = {"default": "odp", "four terms": gr.GLM(FOUR_TERMS, offset=True)}
    scores = gr.backtest("schedule-p", models).summary()
    print(scores[["scored", "refused", "inside90", "bias", "relative_crps"]].to_string())
    print("Target: no refusal, and a CRPS of at most 0.026")


if __name__ == "__main__":
    print(machine())
    parts = {"time": times, "coverage": coverage, "books": books}
    for name in sys.argv[1:] or parts:
        parts[name]()
