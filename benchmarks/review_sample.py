"""Invent claims data for the review's sample and its benchmark. No real insurer is behind them.

Run it to write data/review/ again:  python benchmarks/review_sample.py

Single claims are simulated: each occurs, is reported with an estimate that is revised once, has a
payment on account, and is settled. So paid, incurred and counts agree with each other at any date.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

FIRST_YEAR, LAST_YEAR = 2015, 2025


class Line(NamedTuple):
    """A class of business. Delays are means, in months."""

    claims: int  # a year
    size: float
    spread: float  # of a claim's logarithm
    reporting: float
    settling: float
    first_estimate: float  # as a share of the final cost


LINES = {
    "motor": Line(2400, 4_200, 1.1, 1.5, 15, 0.85),
    "property": Line(1500, 3_600, 1.2, 0.7, 5, 1.05),
    "liability": Line(420, 16_000, 1.1, 9, 34, 0.65),
}


def claims_of(line: Line, seed: int) -> tuple[pd.DataFrame, pd.Series]:
    """Return a row per claim, with its dates in months, and each year's premium."""
    rng, years = np.random.default_rng(seed), np.arange(FIRST_YEAR, LAST_YEAR + 1)
    volume, prices = 1.02 ** (years - FIRST_YEAR), 1.035 ** (years - FIRST_YEAR)
    year = np.repeat(years, rng.poisson(line.claims * volume * rng.lognormal(0, 0.04, len(years))))
    size = len(year)
    cost = line.size * prices[year - FIRST_YEAR]
    cost *= rng.lognormal(-(line.spread**2) / 2, line.spread, size)
    reported = 12 * year + rng.uniform(0, 12, size) + rng.exponential(line.reporting, size)
    open_for = rng.gamma(2, line.settling / 2, size) * (cost / cost.mean()) ** 0.15
    claims = {
        "year": year,
        "cost": cost,
        "estimate": cost * line.first_estimate * rng.lognormal(-0.08, 0.4, size),
        "reported": reported,
        "revised": reported + open_for * rng.uniform(0.2, 0.8, size),
        "closed": reported + open_for,
    }
    premium = line.claims * volume * line.size * prices / rng.normal(0.7, 0.02, len(years))
    return pd.DataFrame(claims), pd.Series(premium, years)


def valued(name: str, line: Line, seed: int, year: int, month: int) -> pd.DataFrame:
    """Return a class's cumulative amounts, in thousands, at this month's end of every year."""
    claims, premium = claims_of(line, seed)
    frames = []
    for valuation in range(FIRST_YEAR, year + 1):
        now = 12 * valuation + month
        known, revised, closed = (claims[x] <= now for x in ("reported", "revised", "closed"))
        amounts = {
            "paid": claims["cost"] * np.where(closed, 1.0, 0.35 * revised) / 1000,
            "incurred": claims["cost"].where(revised, claims["estimate"] * known) / 1000,
            "reported_count": known,
            "closed_count": closed,
        }
        sums = pd.DataFrame(amounts).groupby(claims["year"]).sum().loc[:valuation]
        sums["earned_premium"] = premium / 1000 * np.where(premium.index == year, month / 12, 1)
        date = pd.Period(year=valuation, month=month, freq="M").end_time.date()
        table = sums.round().astype(int).rename_axis("accident_year").reset_index()
        table.insert(1, "valuation_date", str(date))
        frames.append(table)
    table = pd.concat(frames).sort_values(["accident_year", "valuation_date"])
    table.insert(0, "class", name)
    return table


if __name__ == "__main__":
    folder = Path(__file__).parents[1] / "data" / "review"
    for year, month in ((2024, 12), (2025, 3)):
        classes = [valued(*item, seed, year, month) for seed, item in enumerate(LINES.items())]
        path = folder / f"invented-{year}-{month:02}.csv"
        pd.concat(classes).to_csv(path, index=False, lineterminator="\n")
