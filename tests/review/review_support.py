"""Claims data and review files for the tests of the review."""

import json

import numpy as np
import pandas as pd

import glmreserve as gr

ULTIMATES = dict(zip(range(2018, 2027), 1000.0 + 100 * np.arange(9), strict=True))
RATIO = 0.8  # of every origin's ultimate to its premium
PAID = '{ model = "chain-ladder", basis = "paid" }'


def developed(age, delay):
    """The share of an accident year's ultimate that is reached at an age in months.

    Claims occur evenly, and each comes in over `delay` months, most quickly at first.
    """
    since = age - (np.arange(min(age, 12)) + 0.5)
    return float((1 - np.maximum(1 - since / delay, 0) ** 3).sum() / 12)


def claims(path, date, *, noise=0.0, first=2018, delay=58, step=12, drop=()):
    """Write cumulative data that are valued at `date` and every `step` months before it."""
    end, rows = pd.Period(date, "M"), []
    for year in range(first, end.year + 1):
        now = (end.year - year) * 12 + end.month
        for age in range((now - 1) % step + 1, now + 1, step):
            shock = np.exp(noise * np.random.default_rng([year, age]).normal() / np.sqrt(age / 12))
            paid = ULTIMATES[year] * developed(age, delay) * shock
            incurred = ULTIMATES[year] * developed(age, delay / 2) * shock**0.5
            rows.append(
                {
                    "accident_year": year,
                    "valuation_date": str((end - (now - age)).end_time.date()),
                    "paid": paid,
                    "incurred": max(incurred, paid),
                    "earned_premium": ULTIMATES[year] / RATIO * min(now / 12, 1),
                }
            )
    frame = pd.DataFrame(rows)
    frame.drop(columns=list(drop)).to_csv(path, index=False)
    return frame


def wide(frame, column):
    """A triangle's amounts as an array, made without the library."""
    lag = frame.groupby("accident_year").cumcount()
    return (
        frame.assign(lag=lag).pivot(index="accident_year", columns="lag", values=column).to_numpy()
    )


def review_file(folder, methods=f"paid = {PAID}", rules=(), own="", top="sims = 0"):
    """Write a review file of one class, motor, whose data are in motor.csv."""
    lines = ["version = 1", top, "[classes.motor]", 'source = "motor.csv"', own]
    lines += ["[classes.motor.methods]", methods]
    for rule in rules:
        lines += ["[[classes.motor.select]]", rule]
    (folder / "review.toml").write_text("\n".join(lines), "utf-8")
    return folder / "review.toml"


def stored(file, previous=None, name="result.json"):
    """Run a review and store it. Return the JSON's path, and its first class."""
    path = file.parent / name
    document = json.loads(gr.review(file, previous).to_json(path), parse_constant=None)
    return path, document["classes"][0]


def column(rows, key):
    return np.array([row[key] for row in rows], float)
