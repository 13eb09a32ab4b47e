"""Trends and on-level factors, part years, and the hold-out of models that speak of ultimates."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, cumulative, nan, random_triangle

import glmreserve as gr

RAA = gr.load_sample("raa")
SHARES = np.array([0.2, 0.2, 0.2, 0.15, 0.15, 0.1])


def exact(tail=1.0, trend=0.0):
    """Six origins of premium 1,000. The newest ends at a loss ratio of 70%."""
    ultimates = 700 * (1 + trend) ** np.arange(-5, 1)
    square = np.outer(ultimates, SHARES.cumsum() / tail)
    square[np.add.outer(range(6), range(6)) >= 6] = nan
    return cumulative(square, exposure=[1000] * 6)


def book(name):
    if not REFERENCE.exists():
        pytest.skip("the published books are not beside this checkout")
    return pd.read_csv(REFERENCE / "books" / f"{name}.csv")


def test_struzzieri_and_hussians_cape_cod():
    triangle = gr.Triangle.from_long(
        book("struzzieri_hussian"),
        dev="development",
        value="loss",
        exposure="exposure",
        cumulative=True,
    )
    fit = gr.CapeCod(trend=0.07, decay=0.75, tail=1 / 0.85).fit(triangle)
    assert round(fit.reserve, 2) == 17_052.27


def test_friedlands_cape_cod():
    given = book("friedland_xyz_assumptions").set_index("accident_year")
    triangle = gr.Triangle.from_long(
        book("friedland_xyz"),
        origin="Accident Year",
        dev="Calendar Year",
        value="Reported Claims",
        exposure="Earned Premium",
        cumulative=True,
    )
    to_ultimate = given["reported_cdf"].to_numpy()[::-1]
    model = gr.CapeCod(
        factors=list(to_ultimate[:-1] / to_ultimate[1:]),
        on_level=given["on_level"],
        claim_adjustment=given["trend"] * given["tort"],
    )
    fit = model.fit(triangle)
    assert round(fit.reserve) == 54_665
    assert set(fit.loss_ratios["on_level_ratio"].round(4)) == {0.7076}
    by_rate = replace(model, trend=0.03425, claim_adjustment=given["tort"])
    assert round(by_rate.fit(triangle).reserve) == 54_674  # as her text has it


def test_no_decay_is_the_chain_ladder():
    assert gr.CapeCod(decay=0, trend=0.1).fit(RAA).reserve == pytest.approx(52_135.23)


@pytest.mark.parametrize(
    "model",
    [
        gr.CapeCod(trend=0.08),
        gr.CapeCod(on_level=list(1.08 ** np.arange(6)), decay=0.5),
        gr.BornhuetterFerguson(0.7, trend=0.08),
        gr.BornhuetterFerguson({4: 0.7 / 1.08**2}, trend=0.08),
        gr.Benktander(0.7, claim_adjustment=list(1.08 ** np.arange(5, -1, -1))),
        gr.ExpectedLossRatio(0.7, trend=0.08),
        gr.bayes.BornhuetterFerguson(0.7, trend=0.08, dispersion=1e-6),
    ],
    ids=lambda model: model.name,
)
def test_the_true_trend_gives_the_true_ultimates_and_no_miss(model):
    ratios = model.fit(exact(trend=0.08)).loss_ratios.iloc[:-1]
    for column in ("initial_ratio", "ultimate_ratio"):
        assert_allclose(ratios[column], 0.7 * 1.08 ** np.arange(-5, 1))
    row = gr.holdout(exact(trend=0.08), [model], diagonals=2, sims=0).iloc[0]
    assert row["expected"] == pytest.approx(row["actual"])


def test_a_trend_is_a_rate_a_year():
    quarters = replace(exact(), origin_months=3, dev_months=3)
    ratios = gr.BornhuetterFerguson(0.7, trend=0.08).fit(quarters).loss_ratios["initial_ratio"]
    assert ratios[2] == pytest.approx(0.7 / 1.08)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (gr.CapeCod(trend=7), "0.05 for 5%"),
        (gr.CapeCod(decay=75), "at most 1"),
        (gr.CapeCod(on_level={1985: 0}), "above 0 for origin 1985"),
        (gr.CapeCod(on_level={1958: 1.1}), "does not have"),
        (gr.BornhuetterFerguson([0.7] * 10, trend=0.05), "nothing to change"),
    ],
)
def test_slips_are_refused(model, words):
    with pytest.raises(gr.ReserveError, match=words):
        model.fit(RAA)


@pytest.mark.parametrize("diagonals", [1, 2])
@pytest.mark.parametrize(
    ("model", "tail"),
    [
        (gr.BornhuetterFerguson(0.7), 1),
        (gr.ExpectedLossRatio(0.7), 1),
        (gr.Benktander(0.7, tail=1.2), 1.2),
        (gr.ExpectedLossRatio(0.7, tail=gr.Tail(1.2, start=6)), 1.2),
        (gr.BornhuetterFerguson(0.7, tail=gr.Tail(1.2 / 0.6, start=3)), 1.2),
        (gr.CapeCod(tail=1.2), 1.2),
        (gr.Mack(tail=gr.Tail(1.2, start=6)), 1.2),
        (gr.GLM(tail=1.2), 1.2),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_cut_triangle_keeps_its_ultimates(model, tail, diagonals):
    fit = model.fit(exact(tail))
    assert_allclose(fit.refit(diagonals).summary()["ultimate"].iloc[:-1], 700)
    row = gr.holdout(exact(tail), [model], diagonals=diagonals, sims=0).iloc[0]
    assert row["expected"] == pytest.approx(row["actual"])


@pytest.mark.parametrize("pattern", [None, list(SHARES)])
def test_prior_ultimates_in_a_hold_out(pattern):
    priors = {"prior_ultimates": 700, "prior_cv": 0.02, "prior_pattern": pattern}
    model = gr.bayes.ODP(2, chains=8, sweeps=400, **priors)
    row = gr.holdout(exact(), [model], diagonals=2, sims=0).iloc[0]
    assert row["expected"] == pytest.approx(row["actual"], rel=0.03)


def test_a_ranking_needs_no_draws():
    drawn, plain = (gr.holdout(RAA, ["mack", "cape-cod"], sims=sims) for sims in (100, 0))
    ranges = ["p5", "p95", "percentile", "crps"]
    pd.testing.assert_frame_equal(plain.drop(columns=ranges), drawn.drop(columns=ranges))
    assert plain[ranges].isna().all(axis=None)


@pytest.mark.parametrize("model", [gr.BornhuetterFerguson, gr.bayes.BornhuetterFerguson])
def test_loss_ratios_of_a_part_year_are_on_what_is_earned(model):
    whole = random_triangle(4, n=5, ratio=4).cut(3)
    exposure = whole.exposure * [1, 1, 1, 1, 0.25]
    fit = model(0.7).fit(replace(whole, exposure=exposure).earned())
    table, of_whole = fit.loss_ratios, model(0.7).fit(whole).loss_ratios
    assert_allclose(table["exposure"].iloc[:-1], exposure)
    assert_allclose(table["ultimate_ratio"] * table["exposure"], fit.summary()["ultimate"])
    others = table.columns.drop(["exposure", "ultimate_ratio"])
    assert_allclose(table[others].iloc[:-1], of_whole[others].iloc[:-1])
