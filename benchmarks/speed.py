"""Time reading, the Bayesian models and portfolios."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from common import best, machine, triangle

import glmreserve as gr
from glmreserve.io.schedule_p import load_schedule_p


def command(*arguments: object) -> None:
    """Run a command from a cold start. Status 1 says only that some segments were refused."""
    done = subprocess.run(
        [sys.executable, "-m", "glmreserve", *map(str, arguments)], capture_output=True
    )
    assert done.returncode in (0, 1) and b"Traceback" not in done.stderr, done.stderr


def listing(folder: Path, rows: int) -> None:
    rng, path = np.random.default_rng(0), folder / "listing.csv"
    lost = np.datetime64("2015-01-01") + rng.integers(0, 3650, rows)
    paid = np.minimum(lost + rng.exponential(500, rows).astype(int), np.datetime64("2024-12-31"))
    columns = {
        "claim": np.char.add("C", np.arange(rows).astype(str)),
        "loss_date": lost,
        "payment_date": paid,
    }
    frame = pd.DataFrame(columns).assign(amount=rng.gamma(1, 2000, rows).round(2))
    for spelling in ("%Y-%m-%d", "%d/%m/%Y"):
        frame.to_csv(path, index=False, date_format=spelling)
        dates = {"parse_dates": ["loss_date", "payment_date"], "date_format": spelling}
        theirs = best(lambda dates=dates: pd.read_csv(path, **dates), 3)
        ours = best(lambda: gr.read_triangle(path), 3)
        print(
            f"Listing, {rows:,} rows, {spelling}: {ours:.2f} s, pandas {theirs:.2f} s, "
            f"{ours / theirs:.2f}x"
        )


def models() -> None:
    fit = gr.bayes.ODP().fit(gr.load_sample("raa"))
    print(f"Bayesian ODP, 10x10, 100,000 draws: {best(lambda: fit.simulate(100_000, 1)):.3f} s")
    for tri in (triangle(10), triangle(40)):
        seconds = best(lambda tri=tri: gr.bayes.Drift().fit(tri).simulate(10_000, 1), 3)
        print(f"Drift, {tri.shape[0]}x{tri.shape[1]}, fit and 10,000 draws: {seconds:.3f} s")
        open_share = np.random.default_rng(0).uniform(0.8, 1.2, tri.shape) / np.cumsum(
            np.ones(tri.shape), 1
        )
        incurred = replace(tri, values=tri.values * (1 + open_share), basis="incurred")
        book = gr.Book(tri, incurred)
        seconds = best(lambda book=book: gr.bayes.Drift().fit(book).simulate(10_000, 1), 3)
        print(f"The same on paid and incurred together: {seconds:.3f} s")
    draws = np.random.default_rng(0).lognormal(0, 0.3, 1_000_000)
    seconds = best(lambda: gr.kde(draws).pdf(np.linspace(0, 4, 500)), 3)
    print(f"Kernel density of a million draws, at 500 points: {seconds:.2f} s")


def portfolios(folder: Path) -> None:
    books = {
        name: square.cut(9).to_long() for name, square in load_schedule_p("schedule-p-all").items()
    }
    frame = pd.concat(books, names=["book"]).reset_index()[
        ["book", "origin_label", "dev", "cumulative"]
    ]
    for copies in (1, 10):
        path = folder / "portfolio.csv"
        pd.concat([frame.assign(copy=k) for k in range(copies)]).to_csv(path, index=False)
        flags = ["--by", "book,copy", "--sims", 10_000, "-o", folder / "out.csv"]
        seconds = best(
            lambda path=path, flags=flags: command("portfolio", path, *flags), 3 // copies + 1
        )
        print(
            f"Portfolio, {copies * len(books):,} segments, file to file, cold start: {seconds:.1f} "
            "s"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gr.ReserveWarning)
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        for rows in (100_000, 1_000_000):
            listing(Path(name), rows)
        models()
        print(f"--help: {best(lambda: command('--help')):.2f} s")
        portfolios(Path(name))
