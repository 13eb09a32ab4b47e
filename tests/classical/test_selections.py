"""Selections in combination: trimming, exclusions by date, and judgements that roll forward."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import cumulative, nan, random_triangle

import glmreserve as gr

ASHE, RAA = gr.load_sample("taylor_ashe"), gr.load_sample("raa")
PAID, INCURRED = (gr.load_sample(f"quarg_mack_{x}") for x in ("paid", "incurred"))


def developed(months):
    """The share of an accident year that is paid, if delays are gamma with a mean of two years."""
    return stats.gamma(2, scale=12).cdf(months - np.arange(0.05, 12, 0.1)).mean()


def valued(first_age, n=8):
    """Exact accident years, the newest of them `first_age` months old."""
    ages = first_age + 12 * np.arange(n)
    square = np.outer(1000 * 1.1 ** np.arange(n), [developed(age) for age in ages])
    square[np.add.outer(range(n), range(n)) >= n] = nan
    return cumulative(pd.DataFrame(square, 2015 + np.arange(n), ages))


def test_a_trimmed_range_holds_macks_own_outcomes():
    rng, steps = np.random.default_rng(0), gr.Mack().fit(ASHE).steps
    model, inside = gr.Mack(drop_high=1, drop_low=1), []
    for _ in range(400):
        square = np.repeat(ASHE.values[:, :1], 10, axis=1)
        for j, (f, sigma) in enumerate(zip(steps["factor"], steps["sigma"], strict=True)):
            square[:, j + 1] = rng.normal(f * square[:, j], sigma * np.sqrt(square[:, j]))
        fit = model.fit(replace(ASHE, values=np.where(ASHE.grid.future, nan, square)))
        miss = square[:, -1].sum() - fit.triangle.latest.sum() - fit.reserve
        inside.append(abs(miss) < 1.645 * fit.se)
    assert 0.85 < np.mean(inside) < 0.94


@pytest.mark.parametrize("model", [gr.Mack, gr.bayes.Yao, gr.bayes.GammaGamma, gr.Munich])
def test_trimming_moves_the_factors_and_not_sigma(model):
    fits = [model(drop_high=k, drop_low=k).fit(gr.Book(PAID, INCURRED)) for k in (0, 1)]
    plain, trimmed = (getattr(fit, "paid", fit).steps for fit in fits)
    assert trimmed["factor"].iloc[0] != pytest.approx(plain["factor"].iloc[0], rel=1e-3)
    assert_allclose(trimmed["sigma"], plain["sigma"], rtol=0.01)


def test_trimming_one_end_says_how_far_the_range_moves():
    move = gr.ChainLadder(drop_high=1).fit(ASHE).reserve - 18_680_855.61
    with pytest.warns(gr.ReserveWarning, match=f"by {move:,.0f}, .* too low"):
        fit = gr.Mack(drop_high=1).fit(ASHE)
    assert fit.simulate(20_000, 1).sd == pytest.approx(fit.se, rel=0.03)


@pytest.mark.parametrize(
    ("odd", "settings", "factor"),
    [
        ([0, 140], {"drop_high": 1}, 420 / 300),
        ([0, 140], {"drop_low": 1}, 430 / 200),
        ([0, -20], {"drop_low": 1}, 420 / 300),
        ([-10, 50], {"drop_high": 1}, 420 / 300),
        ([0, 0], {"drop_high": 1}, 270 / 200),
        ([0, 140], {"drop_high": 1, "alpha": 0}, 1.35),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_growth_from_zero_or_below_is_ranked(odd, settings, factor, sign):
    triangle = cumulative(sign * np.array([[100, 150], odd, [100, 140], [100, 130], [100, nan]]))
    assert gr.ChainLadder(**settings).fit(triangle).factors.item() == pytest.approx(factor)


@pytest.mark.parametrize(
    ("settings", "row", "ages"),
    [
        ({"exclude": "origin=3"}, 2, slice(None)),
        ({"exclude": "3:5"}, 2, 4),
        ({"exclude": "3:2"}, 2, 0),
        ({"last": 4}, 0, 0),
    ],
)
def test_cells_left_out_do_not_move_other_origins(settings, row, ages):
    values = PAID.values.copy()
    values[row, ages] *= 0.8
    books = [gr.Book(paid, INCURRED) for paid in (PAID, replace(PAID, values=values))]
    for side in ("paid", "incurred"):
        fits = [getattr(gr.Munich(**settings).fit(book), side) for book in books]
        assert_allclose(*(np.delete(fit.expected, row, axis=0) for fit in fits))


def test_an_excluded_cell_does_not_move_the_bayesian_dispersion():
    values = ASHE.values.copy()
    values[5, 4] *= 2
    model = gr.bayes.ODP(exclude="6:5")
    assert model.fit(cumulative(values)).dispersion == pytest.approx(model.fit(ASHE).dispersion)


def test_periods_and_dates_name_diagonals_and_origins():
    values = random_triangle(4, n=4, ratio=4).values
    years = cumulative(pd.DataFrame(values, range(2021, 2025), range(3, 49, 3)))

    def left_out(triangle, exclude):
        fit = gr.ChainLadder(exclude=exclude).fit(triangle)
        return fit.link_ratios.mask(fit.selected).stack().dropna().index.tolist()

    second = [(2021, "27-30"), (2022, "15-18"), (2023, "3-6")]
    assert left_out(years, "calendar=2023Q2") == second == left_out(years, "calendar=2023-06-30")
    assert len(left_out(years, "calendar=2023H1")) == 5
    labels = [f"{year}Q{k}" for year in (2022, 2023, 2024) for k in (1, 2, 3, 4)]
    quarters = cumulative(pd.DataFrame(random_triangle(1, n=12).values, labels, range(3, 37, 3)))
    assert {origin for origin, _ in left_out(quarters, "origin=2023")} == set(labels[4:8])
    each = [f"calendar={label}" for label in labels[4:8]]
    assert left_out(quarters, "calendar=2023") == left_out(quarters, each)
    with pytest.raises(gr.ReserveError, match="every 12 months, up to 1990-12-31"):
        gr.Mack(exclude="calendar=1988Q2").fit(RAA)


@pytest.mark.parametrize("tail", [None, 1.05, "exponential"])
def test_a_fits_factors_can_be_typed_in(tail):
    fit = gr.ChainLadder(last=3, tail=tail).fit(RAA)
    for model in (gr.ChainLadder(factors=fit.factors), gr.Mack(factors=fit.factors, tail=tail)):
        assert_allclose(model.fit(RAA).factors, fit.factors)
        assert gr.holdout(RAA, [model], sims=0)["reason"].item() == ""
    assert gr.ChainLadder(factors=fit.factors) == gr.ChainLadder(factors=fit.factors)
    if tail:
        with pytest.raises(gr.ReserveError, match="Leave one of them out"):
            gr.ChainLadder(factors=fit.factors, tail=1.2).fit(RAA)
    else:
        sure = gr.bayes.GammaGamma(1e12, fit.factors).fit(RAA)
        assert sure.reserve == pytest.approx(fit.reserve)


@pytest.mark.parametrize(("then", "now"), [(3, 6), (3, 9), (3, 12), (12, 3), (12, 6), (12, 9)])
def test_a_typed_factor_follows_its_age(then, now):
    truth, typed = gr.ChainLadder().fit(valued(now)), developed(then + 12) / developed(then)
    with pytest.warns(gr.ReserveWarning, match=f"no age {then}, .* interpolated"):
        fit = gr.ChainLadder(factors={then: typed}).fit(valued(now))
    assert fit.development.typed.sum() == 1
    assert_allclose(fit.factors, truth.factors, rtol=0.12)
    assert gr.ChainLadder(factors={then: 1.5 * typed}).fit(valued(now)).reserve > 1.02 * fit.reserve


def test_all_of_marchs_factors_work_in_june_whatever_the_data():
    march, june = gr.ChainLadder().fit(valued(3)).factors, gr.ChainLadder().fit(valued(6)).factors
    other = replace(valued(6), values=random_triangle(0).values)
    assert_allclose(gr.ChainLadder(factors=march).fit(other).factors - 1, june - 1, rtol=0.15)


def test_claims_paid_at_once_grow_only_as_the_year_runs():
    june = cumulative(pd.DataFrame([[1, 9, 9], [1, 7, nan], [1, nan, nan]], columns=[6, 18, 30]))
    assert gr.ChainLadder(factors={3: 4}).fit(june).factors.tolist() == [2, 1]


@pytest.mark.parametrize(
    ("triangle", "age"),
    [(valued(12), 13), (valued(12), 1), (valued(12), 96), (valued(12), 240), (RAA, 12), (RAA, 0)],
)
def test_an_age_that_cannot_be_meant_is_refused(triangle, age):
    with pytest.raises(gr.ReserveError, match="does not have"):
        gr.ChainLadder(factors={age: 1.5}).fit(triangle)
    with pytest.raises(gr.ReserveError, match="not an age"):
        gr.ChainLadder(tail=gr.Tail(1.5, start=age + 12 * (age == 96))).fit(triangle)


@pytest.mark.parametrize(("first", "n"), [(12, 4), (12, 5), (12, 6), (3, 5), (6, 6), (9, 4)])
@pytest.mark.parametrize("model", [gr.ChainLadder, gr.Mack, gr.GLM])
def test_a_tail_from_an_age_gives_the_same_ultimates_at_any_valuation(model, first, n):
    fit = model(tail=gr.Tail(1 / developed(48), start=48)).fit(valued(first, n))
    ultimates = fit.summary()["ultimate"].iloc[:-1]
    assert_allclose(ultimates, 1000 * 1.1 ** np.arange(n), rtol=1e-9 if first == 12 else 0.01)
    assert any("runs from age 48" in note for note in fit.warnings) == ((first, n) != (12, 4))


def test_a_tail_that_the_data_have_overtaken_is_flagged():
    with pytest.warns(gr.ReserveWarning, match="already above the tail"):
        fit = gr.ChainLadder(tail=gr.Tail(1.01, start=36)).fit(valued(12))
    assert fit.pattern.loc[36, "to_ultimate"] == pytest.approx(1.01)
