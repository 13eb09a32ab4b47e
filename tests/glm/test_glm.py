import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import (
    REFERENCE_NAMES,
    cumulative,
    nan,
    plain_chain_ladder,
    random_triangle,
    reference,
    scaled,
    shapes,
)

import glmreserve as gr

HOERL = "increment ~ C(origin) + dev + np.log(dev)"
TREND = "increment ~ C(dev) + calendar"
MODELS = {
    "glm_odp": gr.GLM(),
    "glm_gamma": gr.GLM(family="gamma"),
    "glm_tweedie15": gr.GLM(family="tweedie", power=1.5),
    "glm_normal_log": gr.GLM(family="normal"),
    "glm_odp_hoerl": gr.GLM(HOERL),
    "glm_odp_calendar": gr.GLM(TREND),
    "lognormal": gr.GLM(family="lognormal"),
}
ASHE = gr.load_sample("taylor_ashe")


@pytest.mark.parametrize("key", MODELS)
@pytest.mark.parametrize("name", REFERENCE_NAMES)
def test_matches_r(name, key):
    triangle, values = reference(name)
    expected, model = values[key], MODELS[key]
    if "error" in expected and key == "glm_odp":
        assert model.fit(triangle).reserve == pytest.approx(values["mack"]["total_reserve"])
        return
    fit = model.fit(triangle)
    if "error" in expected:  # R has no answer, and this one says how it was reached
        assert fit.se > 0
        assert any(word in " ".join(fit.warnings) for word in ("zero or", "logarithm", "quasi-"))
        return
    table = fit.prediction_error().assign(reserve=fit.summary()["reserve"])
    for column in set(table.columns) & set(expected):
        assert_allclose(table[column], [*expected[column], expected[f"total_{column}"]], rtol=1e-6)
    assert fit.dispersion == pytest.approx(expected.get("dispersion") or expected["sigma2"])
    assert fit.df_residual == expected["df_residual"]
    if "coefficients" in expected:
        theirs = list(expected["coefficients"].values())
        assert_allclose(fit.coefficients["estimate"], theirs, atol=1e-5)


@pytest.mark.parametrize("key", MODELS)
def test_standard_errors_are_those_of_statsmodels(key):
    fit = MODELS[key].fit(ASHE)
    assert "C(dev)[T.2]" in fit.coefficients.index or "dev" in fit.coefficients.index
    assert_allclose(fit.coefficients["std_error"], fit.results.bse, rtol=1e-6)


def test_brown_gives_the_signed_solution_with_a_warning():
    with pytest.warns(gr.ReserveWarning, match="log link"):
        fit = gr.GLM().fit(gr.load_sample("brown"))
    assert round(fit.reserve, 2) == 3018.73
    assert fit.coefficients.index[0] == "factor[1-2]"
    with pytest.raises(gr.ReserveError, match="coefficients"):
        _ = fit.results


@pytest.mark.parametrize("shape", shapes())
def test_default_is_the_chain_ladder_on_every_shape(shape):
    triangle = shapes()[shape]
    reserves = gr.GLM().fit(triangle).summary()["reserve"].iloc[:-1]
    assert_allclose(reserves, plain_chain_ladder(triangle.values), rtol=1e-10)


def awkward(seed):
    """Negative columns, an empty origin, late starts and a hole."""
    rng = np.random.default_rng(seed)
    steps = random_triangle(seed).to_wide(cumulative=False).to_numpy(copy=True)
    steps[:, rng.integers(3, 8)] *= -1
    steps[rng.integers(2, 7)] *= 0
    values = steps.cumsum(axis=1)
    values[0, :2] = values[1, 3] = nan
    return values


@pytest.mark.parametrize("seed", range(10))
def test_default_is_the_chain_ladder_on_awkward_data(seed):
    values = awkward(seed)
    fit = gr.GLM().fit(cumulative(values))
    assert_allclose(fit.summary()["reserve"].iloc[:-1], plain_chain_ladder(values), atol=1e-9)
    assert fit.se > 0


def test_signed_error_is_the_delta_method():
    """Differentiate the textbook chain ladder numerically, at the fitted values."""
    triangle = gr.load_sample("brown")
    fit = gr.GLM().fit(triangle)
    square = fit.completed().to_numpy()
    means = np.diff(np.outer(square[:, -1], square[-1] / square[-1, -1]), prepend=0)
    past = np.where(np.isnan(triangle.values), nan, means)
    variance = 0
    for cell in map(tuple, np.argwhere(np.isfinite(past))):
        bump = np.zeros(past.shape)
        bump[cell] = 1e-3
        up, down = (plain_chain_ladder((past + b).cumsum(axis=1)).sum() for b in (bump, -bump))
        variance += ((up - down) / 2e-3) ** 2 * fit.dispersion * abs(past[cell])
    assert fit.prediction_error()["parameter_se"].iloc[-1] == pytest.approx(variance**0.5, rel=1e-5)


def test_closed_form_agrees_with_the_regression_under_groups_and_inflation():
    options = {"dispersion_groups": [4], "inflation": [0.1, 0.03]}
    closed = gr.GLM(**options).fit(ASHE)
    general = gr.GLM("C(origin) + C(dev + 0)", **options).fit(ASHE)
    assert_allclose(closed.prediction_error(), general.prediction_error(), rtol=1e-8)
    assert_allclose(closed.residuals()["residual"], general.residuals()["residual"], atol=1e-8)
    assert closed.dispersion[1] == closed.dispersion[3] != closed.dispersion[4]


def test_offset_weights_and_exclusions_match_statsmodels():
    triangle = gr.load_sample("apra_ctp")
    fit = gr.GLM("C(dev)", offset=True, weights="1 / dev", exclude=["2014:3"]).fit(triangle)
    long = triangle.to_long(future=True)
    past = long.dropna().query("not (origin == 3 and dev == 3)")
    future = long[long["increment"].isna()]
    theirs = smf.glm(
        "increment ~ C(dev)",
        past,
        family=sm.families.Poisson(),
        exposure=past["exposure"],
        var_weights=1 / past["dev"],
    ).fit(scale="X2")
    assert fit.reserve == pytest.approx(theirs.predict(future, exposure=future["exposure"]).sum())
    assert fit.dispersion == pytest.approx(theirs.scale)


def test_identity_link_is_least_squares():
    triangle = gr.load_sample("brown")
    long = triangle.to_long(future=True)
    theirs = smf.ols("increment ~ C(dev)", long.dropna()).fit()
    fit = gr.GLM("C(dev)", family="normal", link="identity").fit(triangle)
    assert fit.reserve == pytest.approx(theirs.predict(long[long["increment"].isna()]).sum())


def exact(rate=0.0):
    """Increments that follow 100·origin·0.5^dev·(1 + rate)^calendar without noise."""
    i, j = np.indices((6, 6)) + 1
    full = 100.0 * 0.5**j * (1 + rate) ** (i + j - 1)
    return full, gr.Triangle.from_wide(np.where(i + j <= 7, full, nan), cumulative=False)


def test_a_curve_gives_a_tail():
    _, triangle = exact()
    fit = gr.GLM("C(origin) + dev", tail_periods=60).fit(triangle)
    assert_allclose(fit.completed()["tail"], 100.0)  # the geometric series in full


def test_stated_inflation_carries_calendar_effects_forward():
    full, triangle = exact(0.08)
    with pytest.raises(gr.ReserveError, match=r"C\(calendar\).*inflation"):
        gr.GLM("C(dev) + C(calendar)").fit(triangle)
    fit = gr.GLM("C(dev) + C(calendar)", inflation=0.08).fit(triangle)
    assert_allclose(fit.completed(), full.cumsum(axis=1))


def test_covariates_reach_the_formula():
    full, triangle = exact(0.08)
    index = pd.DataFrame({"calendar": range(1, 12), "prices": 1.08 ** np.arange(11)})
    fit = gr.GLM("dev + np.log(prices)").fit(triangle.with_covariates(index))
    assert_allclose(fit.completed(), full.cumsum(axis=1))
    with pytest.raises(gr.ReserveError, match=r"np.log\(prices\) is missing"):
        gr.GLM("dev + np.log(prices)").fit(triangle.with_covariates(index[:6]))


def test_a_saturated_spline_is_the_chain_ladder():
    fit = gr.GLM("C(origin) + bs(dev, knots=[3, 4, 5, 6, 7, 8])").fit(ASHE)
    assert fit.reserve == pytest.approx(18_680_855.61)


def test_an_empty_level_gets_a_mean_of_zero_in_any_formula():
    values = random_triangle(0).values.copy()
    values[3] *= 0
    with pytest.warns(gr.ReserveWarning, match="zero for origin 4"):
        fit = gr.GLM("C(origin) + C(dev + 0)").fit(cumulative(values))
    assert_allclose(fit.summary()["reserve"].iloc[:-1], plain_chain_ladder(values), atol=1e-8)
    assert fit.se == pytest.approx(gr.GLM().fit(cumulative(values)).se)


def test_dropping_an_opening_amount_is_said():
    with pytest.warns(gr.ReserveWarning, match="origin 1 age 3, origin 2 age 2 follow unknown"):
        gr.GLM(HOERL).fit(shapes()["unknown_early"])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("key", MODELS)
def test_results_scale_with_the_currency_unit(key, unit):
    fits = [MODELS[key].fit(triangle) for triangle in (ASHE, scaled(ASHE, unit))]
    assert_allclose(fits[1].prediction_error(), fits[0].prediction_error() * unit, rtol=1e-7)
    assert_allclose(fits[1].simulate(200, 1).total, fits[0].simulate(200, 1).total * unit, 1e-6)


def test_a_saturated_model_has_a_reserve_and_no_error():
    with pytest.warns(gr.ReserveWarning, match="no dispersion"):
        fit = gr.GLM().fit(cumulative([[10, 15], [20]]))
    assert (fit.reserve, fit.se) == (10, None)
    with pytest.raises(gr.ReserveError, match="larger triangle"):
        fit.simulate()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"formula": "C(origin) + C(dev) + calendar"}, r"calendar is aliased with .*C\(origin\)"),
        ({"formula": "C(dev) + I(calendar > 10)"}, r"I\(calendar > 10\)"),
        ({"formula": "C(dev) + wages"}, "wages"),
        ({"formula": "np.log(increment) ~ dev"}, "lognormal family"),
        ({"formula": "dev + ("}, "cannot be read"),
        ({"formula": "np.log(dev - 1)"}, "infinite at origin 1981 age 1"),
        ({"tail_periods": 3}, r"C\(dev\) has no estimate"),
        ({"formula": "bs(dev, df=4)", "tail_periods": 3}, r"bs\(dev, df=4\) has no estimate"),
        ({"family": "tweedie"}, "power"),
        ({"family": "poisson"}, "Choose from odp"),
        ({"exclude": ["1990:5"]}, "matches no"),
        ({"exclude": [1990]}, "not understood"),
        ({"dispersion_groups": [10]}, "age 10 has no residuals"),
        ({"weights": "5 - dev"}, "negative or missing"),
        ({"inflation": 3}, "0.03 for 3%"),
    ],
)
def test_errors_name_the_cause(settings, words):
    with pytest.raises(gr.ReserveError, match=words):
        gr.GLM(**settings).fit(gr.load_sample("raa"))


@pytest.mark.parametrize("family", ["odp", "gamma", "lognormal"])
def test_large_columns_do_not_swamp_the_others(family):
    triangle = cumulative(ASHE.values * 1e6, exposure=np.linspace(5e12, 7e12, 10))
    large, plain = (
        gr.GLM(f"C(dev) + {x} + I({x} ** 2)", family).fit(triangle) for x in ("exposure", "origin")
    )
    assert_allclose(large.summary(), plain.summary(), rtol=1e-7)
    years = gr.load_sample("apra_ctp")
    large, plain = (
        gr.GLM(f"C(dev) + {x} + I({x} ** 2)", family).fit(years) for x in ("origin_label", "origin")
    )
    assert_allclose(large.summary(), plain.summary(), rtol=1e-6)


@pytest.mark.parametrize("family", ["odp", "lognormal"])
def test_only_the_ratios_of_weights_matter(family):
    weighted = gr.GLM(HOERL, family, weights=100 + 0 * ASHE.values, tail_periods=3).fit(ASHE)
    assert_allclose(weighted.summary(), gr.GLM(HOERL, family, tail_periods=3).fit(ASHE).summary())


def test_a_tail_that_does_not_decay_is_said():
    with pytest.warns(gr.ReserveWarning, match="do not decay"):
        gr.GLM("C(origin) + C(np.minimum(dev, 7))", tail_periods=50).fit(ASHE)


def test_a_second_origin_at_the_newest_age_does_not_move_the_valuation():
    twice = cumulative(np.vstack([ASHE.values, ASHE.values[-1]]))
    for model in (gr.GLM(inflation=0.1), gr.Mack(last=2)):
        reserves = model.fit(ASHE).summary()["reserve"].iloc[[*range(10), 9]]
        assert_allclose(model.fit(twice).summary()["reserve"].iloc[:-1], reserves)
