"""random(), walk() and smooth(): against mgcv, their limits, and the textbook mixed model."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import REFERENCE, ROOT, cumulative, plain_chain_ladder, random_triangle, scaled, shapes

import glmreserve as gr

pytestmark = pytest.mark.filterwarnings("ignore::glmreserve.ReserveWarning")

FOUR_TERMS = "walk(origin) + random(origin) + smooth(dev) + walk(calendar)"
MGCV = json.loads((ROOT / "tests" / "reference" / "penalised.json").read_text("utf-8"))
ASHE, RAA, BROWN = map(gr.load_sample, ("taylor_ashe", "raa", "brown"))


def mgcv_case(name):
    if name in MGCV:
        return gr.load_sample(name), MGCV[name]
    if not REFERENCE.exists():
        pytest.skip("the triangles exported from R are not beside this checkout")
    table = pd.read_csv(REFERENCE / "triangles" / f"{name}.csv", index_col=0)
    values = json.loads((REFERENCE / "values" / "penalised.json").read_text("utf-8"))
    return cumulative(table), values[name]


@pytest.mark.parametrize("name", [*MGCV, "taylor_mcguire", "uk_motor"])
@pytest.mark.parametrize(("family", "tolerance"), [("lognormal", 0.002), ("odp", 0.02)])
def test_fits_match_mgcv(name, family, tolerance):
    triangle, cases = mgcv_case(name)
    for formula, by_family in cases.items():
        fit, theirs = gr.GLM(formula, family).fit(triangle), by_family[family]
        fitted = fit.residual_grid().fitted
        assert_allclose(fitted[np.isfinite(fitted)], theirs["fitted"], rtol=tolerance)
        assert_allclose(fit.penalised["sd"], theirs["sd"], rtol=0.02, atol=0.003)
        assert fit.goodness().parameters == pytest.approx(theirs["effective_parameters"], abs=0.25)
        if family == "odp":
            assert fit.reserve == pytest.approx(theirs["future_total"], rel=0.005)


def test_credibility_runs_from_the_additive_method_to_the_chain_ladder():
    increments, premium = RAA.increments, RAA.exposure[:, None]
    ratios = np.nansum(increments, axis=0) / (premium * np.isfinite(increments)).sum(axis=0)
    additive = (premium * ratios)[RAA.grid.future].sum()
    none, full = (
        gr.GLM(f"C(dev) + random(origin, sd={sd})", offset=True).fit(RAA) for sd in (0, 1e4)
    )
    assert none.reserve == pytest.approx(additive, rel=1e-8)
    assert full.reserve == pytest.approx(plain_chain_ladder(RAA.values).sum(), rel=1e-5)
    assert full.se == pytest.approx(17_612.73, rel=1e-4)
    assert full.simulate(4000, seed=1).total.std() == pytest.approx(full.se, rel=0.1)


@pytest.mark.parametrize("family", ["odp", "gamma", "normal", "lognormal"])
@pytest.mark.parametrize(
    ("penalised", "ordinary", "settings"),
    [
        ("smooth(dev, sd=0)", "dev", {"tail_periods": 4, "weights": "1 / dev"}),
        ("smooth(dev, sd=1000)", "C(dev)", {"dispersion_groups": [4], "exclude": [(2, 3)]}),
        ("walk(dev, sd=1000)", "C(dev)", {"tail": 1.05, "inflation": 0.04}),
        ("C(dev) + smooth(origin, sd=0):np.log(dev)", "C(dev) + origin:np.log(dev)", {}),
    ],
)
def test_a_size_of_zero_or_infinity_is_an_ordinary_term(family, penalised, ordinary, settings):
    triangle = random_triangle(5)
    ours, theirs = (
        gr.GLM(f"C(origin) + {terms}", family, **settings).fit(triangle)
        for terms in (penalised, ordinary)
    )
    assert_allclose(ours.prediction_error(), theirs.prediction_error(), rtol=1e-3, atol=1e-6)
    assert_allclose(ours.expected, theirs.expected, rtol=1e-4)


def test_the_error_is_that_of_kriging():
    """The best linear predictor of a normal mixed model, from the covariance of all cells."""
    triangle = random_triangle(6)
    formula = "C(dev) + random(origin, sd=6) + walk(calendar, sd=4)"
    fit = gr.GLM(formula, "normal", link="identity", exclude=["calendar=5"]).fit(triangle)
    origin, age = np.indices(triangle.shape).reshape(2, -1)
    calendar, x = origin + age, np.eye(8)[age]
    v = 36 * np.equal.outer(origin, origin) + 16 * np.minimum.outer(calendar, calendar)
    v = v + fit.dispersion * np.eye(len(v))
    past, future = (calendar < 8) & (calendar != 4), calendar >= 8
    system = np.block([[v[np.ix_(past, past)], x[past]], [x[past].T, np.zeros((8, 8))]])
    target = np.append(v[past] @ future, future @ x)
    weights = np.linalg.solve(system, target)
    assert fit.reserve == pytest.approx(weights[:-8] @ triangle.increments.ravel()[past])
    assert fit.se**2 == pytest.approx(future @ v @ future - weights @ target, rel=1e-5)
    assert fit.simulate(8000, seed=1).total.std() == pytest.approx(fit.se, rel=0.03)


def test_a_size_estimated_at_zero_still_adds_to_the_error():
    estimated = gr.GLM("C(origin) + smooth(dev, sd=0.3) + walk(calendar)").fit(RAA)
    stated = gr.GLM("C(origin) + smooth(dev, sd=0.3) + walk(calendar, sd=0)").fit(RAA)
    assert estimated.penalised.loc["walk(calendar)", "sd"] == 0
    assert_allclose(estimated.residual_grid().fitted, stated.residual_grid().fitted, rtol=1e-4)
    assert estimated.se > 1.1 * stated.se
    assert "uncertainty" in estimated.remarks[0]
    assert "taken as known" in stated.remarks[-1]


def test_the_range_holds_on_triangles_with_a_calendar_walk():
    origin, age = np.indices((10, 10))
    rng, past, held = np.random.default_rng(1), origin + age < 10, []
    for _ in range(60):
        walk = rng.normal(0, 0.08, 19).cumsum()[origin + age]
        amounts = np.exp(10 - 0.4 * age + walk + rng.normal(0, 0.05, (10, 10)))
        known = gr.Triangle.from_wide(np.where(past, amounts, np.nan), cumulative=False)
        draws = gr.GLM("dev + walk(calendar)", "lognormal").fit(known).simulate(400, 1, threads=1)
        held.append(draws.quantile(0.05) < amounts[~past].sum() < draws.quantile(0.95))
    assert 0.8 <= np.mean(held) <= 0.97


@pytest.mark.parametrize("shape", shapes())
def test_every_shape_scales_with_the_currency_and_simulates_about_its_reserve(shape):
    triangle, model = shapes()[shape], gr.GLM(FOUR_TERMS, offset=True, tail_periods=2)
    fit, large = model.fit(triangle), model.fit(scaled(triangle, 1e6))
    assert_allclose([large.reserve, large.se], [1e6 * fit.reserve, 1e6 * fit.se], rtol=1e-5)
    drawn = fit.simulate(3000, seed=1, cash_flows=True)
    assert_allclose(large.simulate(3000, seed=1).total, 1e6 * drawn.total, rtol=1e-4)
    assert_array_equal(
        pickle.loads(pickle.dumps(fit)).simulate(3000, 1, threads=1).total, drawn.total
    )
    assert_allclose(drawn.cash_flows.sum(axis=1), drawn.total)
    assert abs(drawn.total.mean() - fit.reserve) < 0.07 * fit.se
    assert drawn.total.std() == pytest.approx(fit.se, rel=0.1)


def test_beyond_the_data_a_smooth_is_a_line_and_a_walk_stays_level():
    fit = gr.GLM("C(origin) + smooth(dev)", tail_periods=5).fit(ASHE)
    slopes = np.diff(np.log(fit.expected[-1, 8:]))
    assert_allclose(slopes, slopes[0])
    walk = gr.GLM("C(dev) + walk(calendar)").fit(ASHE).effects()["walk(calendar)"].loc[10:]
    assert_allclose(walk["effect"], walk["effect"].iloc[0])
    assert (np.diff(walk["std_error"]) > 0).all()


def test_stated_inflation_replaces_a_trend_and_keeps_the_steps():
    def fit(term, **settings):
        return gr.GLM(f"C(dev) + {term}", **settings).fit(ASHE)

    level, free = fit("walk(calendar)", inflation=0), fit("walk(calendar)")
    assert (level.reserve, level.se) == pytest.approx((free.reserve, free.se))
    line, held = fit("calendar", inflation=0.05), fit("smooth(calendar, sd=0)", inflation=0.05)
    assert held.reserve == pytest.approx(line.reserve)
    assert not held.warnings
    assert "on top" in " ".join(fit("smooth(origin)", inflation=0.05).warnings)


def test_an_origin_that_is_left_out_is_a_new_draw():
    fit = gr.GLM("C(dev) + random(origin, sd=0.3)", exclude=[f"origin={ASHE.origins[-1]}"]).fit(
        ASHE
    )
    assert fit.coefficients.iloc[-1][["estimate", "std_error"]].tolist() == pytest.approx([0, 0.3])


def test_free_ages_take_the_sign_of_their_total():
    fit = gr.GLM("C(dev) + random(origin)").fit(BROWN)
    totals = np.nansum(BROWN.increments, axis=0)
    assert_allclose(np.nansum(fit.fitted_increments(), axis=0), totals, rtol=1e-6)
    assert_array_equal(np.sign(fit.expected[-1, 1:]), np.sign(totals[1:]))
    assert "less than zero" in fit.warnings[0]
    curve = gr.GLM(FOUR_TERMS).fit(BROWN)
    assert "an effect of its own: 5, 7, 8, 9" in curve.warnings[0]
    assert_array_equal(curve.expected[-1] < 0, totals < 0)


def test_a_curve_warns_of_a_small_fall_and_of_an_error_beyond_all_amounts():
    steps = np.array(ASHE.increments)
    steps[0, -1] = -5000
    fit = gr.GLM(FOUR_TERMS).fit(gr.Triangle.from_wide(steps, cumulative=False))
    assert (fit.expected >= 0).all()
    assert "at age 10 add up to less than zero" in fit.warnings[0]
    assert "too little" in gr.GLM("C(dev) + walk(calendar, sd=3)").fit(ASHE).warnings[0]


@pytest.mark.parametrize("family", ["odp", "gamma", "normal", "lognormal"])
def test_every_family_takes_zeros_and_negatives(family):
    steps = np.array(random_triangle(7).increments)
    steps[:2, 6], steps[2, 4], steps[0, 7] = 0, -3, -1
    triangle = gr.Triangle.from_wide(steps, cumulative=False)
    fit = gr.GLM("C(dev) + walk(origin)", family).fit(triangle)
    assert not fit.expected[:, 6].any()
    assert (fit.expected[1:, 7] < 0).all()
    assert abs(fit.reserve - plain_chain_ladder(triangle.values).sum()) < 2 * fit.se
    assert abs(fit.simulate(2000, seed=1).total.mean() - fit.reserve) < 0.1 * fit.se


def test_squares_have_new_effects_at_the_fitted_size():
    fit = gr.GLM("C(dev) + random(origin, sd=0.3)", "lognormal").fit(random_triangle(8, noise=0.05))
    first = np.log(fit.draw_squares(np.random.default_rng(1), 4000)[0, 0])
    assert first.var() == pytest.approx(0.3**2 + fit.dispersion, rel=0.1)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("walk(origin, 0.1)", "at most a size"),
        ("walk(origin, sd=-1)", "at least 0"),
        ("walk(origin, sd=dev)", "must be a number"),
        ("I(2 * walk(origin))", "a term of its own"),
        ("walk(origin):smooth(dev)", "two penalised terms"),
        ("0 + smooth(dev)", "Keep the intercept"),
        ("walk(increment)", "cannot be evaluated"),
        ("smooth(np.log(dev - 1))", "missing or infinite at origin"),
        ("C(origin) + C(dev) + random(origin)", "size of random.origin. cannot be estimated"),
    ],
)
def test_a_faulty_term_is_refused(formula, words):
    with pytest.raises(gr.ReserveError, match=words):
        gr.GLM(formula).fit(ASHE)


def test_what_does_not_apply_is_refused():
    fit = gr.GLM("C(dev) + random(origin)").fit(ASHE)
    with pytest.raises(gr.ReserveError, match="Leave out residuals"):
        fit.bootstrap(100, adjust="dof")
    with pytest.raises(gr.ReserveError, match="no F test"):
        gr.GLM().fit(ASHE).f_test(fit)
    with pytest.raises(gr.ReserveError, match="aliased"):
        gr.GLM("C(origin) + C(dev) + smooth(calendar)", inflation=0).fit(ASHE)
    with pytest.raises(gr.ReserveError, match="too few residuals"):
        gr.GLM(FOUR_TERMS).fit(random_triangle(1, n=2))
