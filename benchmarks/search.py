"""The formula search: its time, how often it finds a planted change or a false one, and Schedule P.

python benchmarks/search.py [time] [rates] [books]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from common import best, machine, triangle
from joblib import Parallel, delayed

import glmreserve as gr

TRIALS = 100
ORIGIN, DEV = np.indices((10, 10)) + 1
CALENDAR = ORIGIN + DEV - 1


def pattern(speed: float | np.ndarray = 1.0) -> np.ndarray:
    """Each age's share under a Weibull curve, run `speed` times as fast."""
    return np.exp(-(((DEV - 1) * speed / 3) ** 1.3)) - np.exp(-((DEV * speed / 3) ** 1.3))


def inflation(rate: float, k: int) -> np.ndarray:
    """The shares, with more inflation after calendar period k."""
    return pattern() * (1 + rate) ** np.maximum(CALENDAR - k, 0)


# Each takes the period after which the change comes, from 4 to 7.
PLANTED: dict[str, Callable[[int], np.ndarray]] = {
    "inflation 15 points higher": partial(inflation, 0.15),
    "inflation 10 points higher": partial(inflation, 0.10),
    "inflation 10 points lower": partial(inflation, -0.10),
    "inflation 5 points higher": partial(inflation, 0.05),
    "all amounts 20% higher": lambda k: pattern() * 1.2 ** (k < CALENDAR),
    "later origins 25% faster": lambda k: pattern(1.25 ** (k < ORIGIN)),
    "later origins 10% faster": lambda k: pattern(1.1 ** (k < ORIGIN)),
    "each origin 5% faster": lambda k: pattern(1.05 ** (ORIGIN - 1)),
}


def kinds_found(planted: str | None, cv: float, seed: int) -> tuple[bool, bool]:
    """Search a simulated triangle, and say if it gets a calendar term, and a change of speed.

    Half the triangles have ODP noise, with this `cv` in a cell of average size, and half have it in
    every cell. Half have unrelated origin levels, and half steady growth.
    """
    rng = np.random.default_rng(seed)
    levels = rng.uniform(0.8, 1.2, (10, 1)) if seed % 4 < 2 else 1.03**ORIGIN
    means = 1e6 * levels * (PLANTED[planted](rng.integers(4, 8)) if planted else pattern())
    scale = cv**2 * (means if seed % 2 else means[CALENDAR <= 10].mean())
    amounts = np.where(CALENDAR <= 10, rng.gamma(means / scale, scale), np.nan)
    with warnings.catch_warnings(action="ignore", category=gr.ReserveWarning):
        found = gr.Search().fit(gr.Triangle.from_wide(amounts, cumulative=False))
    terms = found.formula.split(" + ")
    return "calendar" in found.formula, any("origin" in term and "dev" in term for term in terms)


def times() -> None:
    """Time the search, with the fit of its formula."""
    for n in (10, 40, 120):
        seconds = best(partial(gr.Search().fit, triangle(n)), 3 if n < 100 else 1)
        print(f"Search at {n} x {n}: {seconds:.2f} s")


def rates() -> None:
    """Count the triangles that get each kind of term."""
    print(f"{TRIALS} triangles each. Targets: at most 10% for plain data, and 80% for a change")
    cases = [(None, cv) for cv in (0.05, 0.15, 0.4)] + [(name, 0.05) for name in PLANTED]
    for k, (name, cv) in enumerate(cases):
        seeds = range(k * TRIALS, (k + 1) * TRIALS)
        found = np.array(Parallel(-1)(delayed(kinds_found)(name, cv, seed) for seed in seeds))
        calendar, speed = found.mean(axis=0)
        print(
            f"  {name or 'plain':28} noise {cv:4.0%}: either {found.any(axis=1).mean():4.0%}, "
            f"calendar {calendar:4.0%}, speed {speed:4.0%}"
        )


def books() -> None:
    """Score the search on the 200 paid books."""
    scores = gr.backtest("schedule-p", ["odp", "search"]).summary()
    print(scores[["scored", "refused", "inside90", "bias", "relative_crps"]].to_string())
    print("Target: a CRPS no worse than the default's")


if __name__ == "__main__":
    print(machine())
    parts = {"time": times, "rates": rates, "books": books}
    for name in sys.argv[1:] or parts:
        parts[name]()
