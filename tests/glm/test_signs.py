"""Zeros and negative increments, in every family."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import hyp0f1
from support import cumulative, nan, plain_chain_ladder, random_triangle, scaled

import glmreserve as gr
from glmreserve.glm import lognormal

ASHE, RAA, BROWN = (gr.load_sample(name) for name in ("taylor_ashe", "raa", "brown"))
HOERL = "C(origin) + dev + np.log(dev)"
FAMILIES = {
    "odp": {},
    "gamma": {},
    "normal": {},
    "tweedie": {"power": 1.5},
    "lognormal": {"estimator": "unbiased"},
}


def awkward(seed):
    """A falling age, an empty age, a zero and a stray negative."""
    steps = random_triangle(seed).increments.copy()
    steps[:, 5] *= -1
    steps[:, -1] *= 0
    steps[1, 3], steps[2, 4] = 0, -0.2 * steps[2, 4]
    return cumulative(steps.cumsum(axis=1))


@pytest.mark.parametrize("formula", ["C(origin) + C(dev)", HOERL])
@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_answers_says_how_and_scales(family, formula):
    model, triangle = gr.GLM(formula, family, **FAMILIES[family]), awkward(1)
    fit, small = model.fit(triangle), model.fit(scaled(triangle, 1e-6))
    assert np.isfinite(fit.simulate(200, 1).total).all()
    assert_allclose(small.prediction_error(), 1e-6 * fit.prediction_error(), 1e-6, 1e-12)
    if formula != HOERL:  # a curve can run through a falling age with no special treatment
        assert any("signed" in x or "average sign" in x for x in fit.warnings)
        assert (fit.expected[-3:, 5] < 0).all()
        assert not fit.expected[:, -1].any()
        assert fit.reserve == pytest.approx(plain_chain_ladder(triangle.values).sum(), rel=0.3)


@pytest.mark.parametrize("triangle", [BROWN, *map(awkward, range(3))])
def test_the_signed_regression_is_the_chain_ladder_with_the_closed_forms_error(triangle):
    fit = gr.GLM(weights="3").fit(triangle)
    assert_allclose(fit.expected.sum(axis=1), plain_chain_ladder(triangle.values), atol=1e-7)
    assert_allclose(fit.prediction_error(), gr.GLM().fit(triangle).prediction_error(), 1e-6, 1e-9)


def test_with_weights_and_exclusions_the_weighted_totals_are_matched():
    fit = gr.GLM(weights="1 / dev + origin", exclude=[(2, 3)]).fit(BROWN)
    origin, dev = np.indices(BROWN.shape) + 1
    gaps = (1 / dev + origin) * (BROWN.increments - fit.fitted_increments())
    assert np.isnan(gaps[1, 2])
    assert_allclose([np.nansum(gaps, axis=0), np.nansum(gaps, axis=1)], 0, atol=1e-6)
    assert np.nanmin(fit.fitted_increments()) < 0


def test_increments_that_cancel_exactly_give_a_mean_of_zero_and_still_count_in_their_origins():
    steps = random_triangle(2).increments.copy()
    steps[:3, -3] = 30, -10, -20
    values = steps.cumsum(axis=1)
    fit = gr.GLM(weights="1").fit(cumulative(values))
    assert_allclose(fit.expected.sum(axis=1), plain_chain_ladder(values), atol=1e-7)


def test_a_gamma_fit_with_a_negative_cell_solves_the_plain_equations():
    with pytest.warns(gr.ReserveWarning, match="origin 1982 age 7 lie outside"):
        fit = gr.GLM(family="gamma").fit(RAA)
    gaps = RAA.increments / fit.fitted_increments() - 1
    assert_allclose([np.nansum(gaps, axis=0), np.nansum(gaps, axis=1)], 0, atol=1e-8)


def test_falling_ages_do_not_cancel_an_origins_level_in_the_gamma_family():
    rng = np.random.default_rng(3)
    steps = np.array([1000, 40, 30, 20, 10, -10, -20, -30, -20, -10]) + rng.normal(0, 25, (10, 10))
    steps[np.add.outer(range(10), range(10)) > 9] = nan
    fit = gr.GLM(family="gamma").fit(cumulative(steps.cumsum(axis=1)))
    assert_allclose(fit.fitted_increments()[:, 0], 1000, rtol=0.5)


def test_a_curve_leaves_the_ages_that_it_cannot_follow_to_effects_of_their_own():
    with pytest.warns(gr.ReserveWarning, match="gets an effect of its own"):
        fit = gr.GLM(HOERL).fit(BROWN)
    assert fit.reserve == pytest.approx(3018.73, rel=0.01)
    assert fit.se < 1000


@pytest.mark.parametrize("triangle", [ASHE, BROWN])
def test_a_wholly_excluded_origin_is_projected_as_by_the_chain_ladder(triangle):
    exclude = [f"origin={triangle.origins[3]}"]
    with pytest.warns(gr.ReserveWarning, match="still set that origin's own level"):
        fit = gr.GLM(exclude=exclude).fit(triangle)
    assert_allclose(fit.expected, gr.ChainLadder(exclude=exclude).fit(triangle).expected, 1e-5)
    assert triangle.origins[3] not in set(fit.residuals()["origin_label"])


def test_an_exclusion_that_the_chain_ladder_refuses_is_refused():
    for cell, term in (("1990:1", "origin"), ("1981:10", "dev")):
        with pytest.raises(gr.ReserveError, match=rf"C\({term}\) has no estimate"):
            gr.GLM(exclude=[cell]).fit(RAA)


def test_where_the_equations_have_no_solution_the_chain_ladder_answers():
    values = [[5, 9, 9, 9, 0], [4, 8, 9, 10], [6, 10, 12], [5, 11], [7]]  # the oldest falls to zero
    triangle = cumulative(values)
    assert gr.GLM(exclude=[(3, 3)]).fit(cumulative(0 * triangle.values)).reserve == 0
    with pytest.warns(gr.ReserveWarning, match="chain ladder is used instead"):
        fit = gr.GLM(weights="1").fit(triangle)
    assert fit.reserve == pytest.approx(-40)


def test_an_origin_known_only_by_its_latest_amount_is_projected_despite_an_exclusion():
    values = ASHE.values.copy()
    values[4, :5] = nan
    triangle, exclude = cumulative(values), [(2, 3)]
    fit = gr.GLM(exclude=exclude).fit(triangle)
    assert_allclose(fit.expected, gr.ChainLadder(exclude=exclude).fit(triangle).expected)
    assert fit.simulate(2000, 1).sd == pytest.approx(fit.se, rel=0.1)


@pytest.mark.parametrize(
    ("estimator", "reserve"),
    [("predictive", 19_511_625.38), ("ml", 18_186_154.43), ("unbiased", 17_652_067.42)],
)
def test_verralls_three_estimators_and_their_draws(estimator, reserve):
    fit = gr.GLM(family="lognormal", estimator=estimator).fit(ASHE)
    assert round(fit.reserve, 2) == reserve
    assert any("11% above the unbiased" in x for x in fit.warnings) == (estimator == "predictive")
    drawn = fit.simulate(4000, 1)
    assert (drawn.mean, drawn.sd) == pytest.approx((reserve, fit.se), rel=0.04)


def test_a_quiet_triangle_gets_no_warning_of_the_estimator():
    assert not gr.GLM(family="lognormal").fit(gr.load_sample("apra_ctp")).warnings


def test_the_lognormal_mixture_is_least_squares_on_sizes_times_the_average_sign():
    triangle = awkward(0)
    long = triangle.to_long(future=True).query("dev < dev.max()")
    past, future = long.dropna(subset="increment"), long[long["increment"].isna()]
    sizes = smf.ols("np.log(abs(increment)) ~ C(origin) + C(dev)", past.query("increment != 0"))
    sizes = sizes.fit()
    sign = np.sign(past["increment"]).groupby(past["dev"]).mean()
    means = np.exp(sizes.predict(future) + sizes.ssr / sizes.nobs / 2) * future["dev"].map(sign)
    fit = gr.GLM(family="lognormal", estimator="ml").fit(triangle)
    assert fit.reserve == pytest.approx(means.sum())
    drawn = fit.bootstrap(20_000, 1, residuals="parametric").summary()
    assert drawn["mean"].iloc[-1] == pytest.approx(fit.reserve, abs=0.03 * fit.se)
    pd.testing.assert_series_equal(drawn["sd"], fit.summary()["se"], check_names=False, rtol=0.04)


@pytest.mark.parametrize("formula", ["C(origin) + C(dev)", HOERL])
def test_a_large_triangles_lognormal_error_is_that_of_all_pairs(formula, monkeypatch):
    rng, (origin, dev) = np.random.default_rng(0), np.indices((30, 30))
    steps = np.where(origin + dev < 30, np.exp(rng.normal(5 - 0.1 * dev, 0.7)), nan)
    steps[3, 4] *= -1
    triangle, model = cumulative(steps.cumsum(axis=1)), gr.GLM(formula, "lognormal")
    exact = model.fit(triangle).variances
    monkeypatch.setattr(lognormal, "_ALL_PAIRS", 0)
    quick = model.fit(triangle).variances
    assert_allclose([*quick.parameter, quick.newest], [*exact.parameter, exact.newest], rtol=1e-3)


def test_finneys_series_is_the_hypergeometric_function():
    t = np.array([-3, -0.1, 0, 0.5, 4])
    assert_allclose(lognormal.finney(300, t), hyp0f1(150, 150 * t))
    assert_allclose(lognormal.finney(1e7, t), np.exp(t), rtol=1e-5)
