import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import glmreserve as gr
from glmreserve.simulation.distribution import Extras


def normal_draws(seed, size=20_000):
    draws = np.random.default_rng(seed).normal(100, 10, (1, size))
    return gr.Distribution(draws, ["only"], seed=seed, method="normal")


def test_risk_measures_match_the_normal_distribution():
    dist = normal_draws(0, 400_000)
    assert dist.quantile(0.995) == pytest.approx(stats.norm.ppf(0.995, 100, 10), rel=2e-3)
    assert dist.tvar(0.99) == pytest.approx(100 + 10 * stats.norm.pdf(2.3263) / 0.01, rel=2e-3)
    assert dist.confidence_level(110) == pytest.approx(stats.norm.cdf(1), abs=2e-3)


def test_monte_carlo_errors_match_the_spread_of_repeated_runs():
    runs = [normal_draws(seed) for seed in range(150)]
    spread = np.std([run.summary().loc["Total"] for run in runs], axis=0)
    stated = np.mean([run.mc_error().loc["Total"] for run in runs[:20]], axis=0)
    assert_allclose(stated, spread, rtol=0.2)


def test_moments_that_a_few_draws_drive_are_withheld_with_the_reason():
    draws = np.random.default_rng(0).normal(100, 10, (2, 5000))
    draws[0, 7] = 1e6
    with pytest.warns(gr.ReserveWarning, match="5,000 draws explode"):
        dist = gr.Distribution(
            draws, [1, 2], seed=0, method="", extras=Extras(discounted=draws[1:2].repeat(2, 0))
        )
    assert dist.counts == {"exploded": 1}
    assert dist.warnings == (dist.withheld,) == dist.discounted.warnings
    margins = [dist.risk_margin(method) for method in ("quantile", "tvar", "apra")]
    assert np.isnan([dist.mean, dist.sd, dist.tvar(0.9), dist.discounted.mean, *margins]).all()
    for table in (dist.summary(), dist.mc_error()):
        assert list(table.columns[table.isna().any()]) == ["mean", "sd", "tvar99.5"]
    assert dist.quantile(0.5) == pytest.approx(200, rel=0.01)
    assert "withheld" in repr(dist)


@pytest.mark.parametrize("size", [20, 200, 10_000])
def test_short_runs_and_skewed_but_sound_draws_keep_their_moments(size):
    for seed in range(20):
        draws = np.random.default_rng(seed).gamma(2, 5, (1, size))
        assert gr.Distribution(draws, [1], seed=0, method="").mean == pytest.approx(draws.mean())


def test_draws_without_a_variance_are_nearly_always_withheld():
    runs = [np.random.default_rng(seed).standard_t(1.5, (1, 10_000)) for seed in range(40)]
    assert sum(bool(gr.Distribution(x, [1], seed=0, method="").withheld) for x in runs) >= 39


@pytest.mark.parametrize(
    ("draws", "origins", "words"),
    [
        (np.ones((100, 3)), [1, 2, 3], "wrong way round"),
        (pd.DataFrame(np.ones((3, 3)), columns=[7, 8, 9]), [7, 8, 9], "wrong way round"),
        (np.ones(100), [1], r"pass \[draws\]"),
        (np.ones((2, 100)), [1, 2, 3], "each of 3 origins"),
        (np.ones((2, 3, 4)), [1, 2], "shape"),
        (np.ones((2, 1)), [1, 2], "at least 2 draws"),
        (np.ones((2, 9)), [1, 1], "different label"),
        (np.ones((0, 9)), [], "at least one origin"),
        ([[1, 2], [3]], [1, 2], "equal length"),
        ([["1", "2"]], [1], "real numbers"),
        (np.ones((1, 9)) * 1j, [1], "real numbers"),
        (np.ma.masked_equal([[1, 2, 3]], 2), [1], "masked"),
        ([[1, np.nan]], [1], "missing"),
        ([[1, np.inf], [1, -np.inf]], [1, 2], "overflow"),
    ],
)
def test_malformed_draws_are_refused(draws, origins, words):
    with pytest.raises(gr.ReserveError, match=words):
        gr.Distribution(draws, origins, seed=0, method="")


def test_lists_of_whole_numbers_are_draws():
    assert gr.Distribution([[1, 3], [10, 20]], ["a", "b"], seed=0, method="").mean == 17
