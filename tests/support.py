"""Data and small independent calculations shared by the tests."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import glmreserve as gr

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT.parent / "shared" / "reference"
# R ChainLadder's names for our samples. Their figures are in tests/reference.
OURS = {
    "raa": "raa",
    "taylor_ashe": "taylor_ashe",
    "mcl_paid": "quarg_mack_paid",
    "mcl_incurred": "quarg_mack_incurred",
    "mw2008": "merz_wuthrich",
}
THEIRS = [
    "abc",
    "auto_personal_incurred",
    "auto_personal_paid",
    "liab_auto",
    "m3ir5",
    "mortgage",
    "qincurred",
    "qpaid",
    "uk_motor",
]
REFERENCE_NAMES = [*OURS, *THEIRS]
nan = np.nan


def reference(name):
    """A triangle and R's results for it. Those we may not ship skip where they are absent."""
    if name in OURS:
        values = ROOT / "tests" / "reference" / f"{name}.json"
        return gr.load_sample(OURS[name]), json.loads(values.read_text("utf-8"))
    if not REFERENCE.exists():
        pytest.skip("the triangles exported from R are not beside this checkout")
    table = pd.read_csv(REFERENCE / "triangles" / f"{name}.csv", index_col=0)
    values = json.loads((REFERENCE / "values" / f"{name}.json").read_text("utf-8"))
    return gr.Triangle.from_wide(table, cumulative=True), values


def cumulative(rows, **options):
    return gr.Triangle.from_wide(rows, cumulative=True, **options)


def scaled(triangle, unit):
    exposure = None if triangle.exposure is None else triangle.exposure * unit
    return cumulative(triangle.to_wide() * unit, exposure=exposure, basis=triangle.basis)


def random_triangle(seed, n=8, m=None, ratio=1, closed=0, noise=0.2):
    """Positive increments on n origins by m ages, with premium; `closed` years in run-off."""
    rng = np.random.default_rng(seed)
    m = m or (n + closed) * ratio
    premium = rng.uniform(800, 1200, n)
    pattern = np.arange(1, m + 1) * np.exp(-6 * np.arange(m) / m)
    steps = 0.7 * np.outer(premium, pattern / pattern.sum()) * rng.lognormal(0, noise, (n, m))
    past = np.arange(n)[:, None] * ratio + np.arange(m) < (n + closed) * ratio
    values = np.where(past, steps.cumsum(axis=1), nan)
    return cumulative(values, exposure=premium, dev_months=12 // ratio, origin_months=12)


def shapes():
    """One triangle of each shape that Triangle promises to hold."""
    square = random_triangle(1)
    late = square.values.copy()
    late[0, :2] = late[1, 0] = nan
    rows = [0, 1, 2, 3, 4, 4, 5, 6, 7]
    return {
        "square": square,
        "trapezoid": random_triangle(2, n=9, m=6),
        "closed": random_triangle(3, n=6, closed=3),
        "quarterly": random_triangle(4, n=5, ratio=4),
        "same_age": cumulative(square.values[rows], exposure=square.exposure[rows]),
        "unknown_early": cumulative(late, exposure=square.exposure),
    }


def plain_chain_ladder(values):
    """Reserves by origin, by the textbook loop over the link ratios that exist."""
    square = np.array(values, dtype=float)
    last = [np.flatnonzero(np.isfinite(row))[-1] for row in square]
    latest = square[np.arange(len(square)), last]
    for j in range(square.shape[1] - 1):
        pairs = [(row[j], row[j + 1]) for row in values if np.isfinite(row[j] + row[j + 1])]
        factor = sum(b for _, b in pairs) / sum(a for a, _ in pairs)
        for i, row in enumerate(square):
            if j >= last[i]:
                row[j + 1] = row[j] * factor
    return square[:, -1] - latest


def run(*arguments, stdin=None):
    """Run the command line in this process. An exception other than an exit fails the test."""
    from typer.testing import CliRunner

    from glmreserve.cli import app

    return CliRunner().invoke(app, list(map(str, arguments)), stdin, catch_exceptions=False)


def run_json(*arguments, stdin=None):
    result = run(*arguments, "--format", "json", stdin=stdin)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def segments_frame(count, full=False, n=6):
    """A long table of several books, with their later amounts too if `full`."""
    frames = []
    for k in range(count):
        long = random_triangle(k, n, m=n, closed=(n - 1) * full).to_long()
        frames.append(
            pd.DataFrame(
                {
                    "company": f"C{k // 2}",
                    "line": ["motor", "home"][k % 2],
                    "accident_year": long["origin"] + 2009,
                    "lag": long["dev"],
                    "paid": long["cumulative"],
                    "premium": long["exposure"],
                }
            )
        )
    return pd.concat(frames, ignore_index=True)
