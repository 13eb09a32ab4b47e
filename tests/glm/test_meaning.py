"""A formula or a setting gives the figure that its user meant, or else a refusal or a warning."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from support import ROOT, cumulative, nan

import glmreserve as gr

ASHE, RAA, APRA = (gr.load_sample(name) for name in ("taylor_ashe", "raa", "apra_ctp"))
WAGES = pd.DataFrame({"calendar": range(1, 20), "wages": 100 * 1.04 ** np.arange(19)})


def square(rng, n, dispersion):
    """A triangle of gamma increments with variance dispersion × mean."""
    origin, dev = np.indices((n, n))
    steps = rng.gamma(5000 * 0.8**dev / dispersion, dispersion)
    return cumulative(np.where(origin + dev < n, steps, nan).cumsum(axis=1))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"formula": "C(origin) + dev + I(dev^2)"}, r"exclusive or.*I\(dev\*\*2\)"),
        ({"formula": "C(origin) + dev + dev^2"}, "exclusive or"),
        ({"formula": "C(origin) + smooth(dev^2)"}, "exclusive or"),
        ({"weights": "dev^2"}, "exclusive or"),
        ({"formula": "origin + origin**2 + C(dev)"}, r"write I\(origin\*\*2\)"),
        ({"formula": "C(origin) + (dev - 1)**2"}, r"with itself"),
        ({"formula": "C(origin) + dev*dev"}, r"write I\(dev\*\*2\)"),
        ({"formula": "C(dev) + calendar - origin"}, "no origin to remove"),
        ({"formula": "C(dev) + I((origin > 3) + (origin > 6))"}, "between conditions"),
        ({"formula": "C(origin) + np.cumsum(dev)"}, "which other cells"),
        ({"formula": "C(origin) + I(dev - np.roll(dev, 1))"}, "which other cells"),
        ({"formula": "C(origin) + dev + I(dev == 1 | 2)"}, "in brackets"),
        ({"weights": "1 + (dev > 3 & origin < 6)"}, "in brackets"),
        ({"formula": "C(origin) + log(dev)"}, r"use np\.log\(x\)"),
        ({"formula": "factor(origin) + C(dev)"}, r"use C\(x\)"),
        ({"exclude": "2:2,3:2"}, "repeating --exclude"),
        ({"estimator": "ml"}, "lognormal family"),
    ],
)
def test_what_would_be_misread_is_refused(settings, words):
    with pytest.raises(gr.ReserveError, match=words):
        gr.GLM(**settings).fit(ASHE)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("C(origin) + I(dev - dev.mean())", "C(origin) + dev"),
        ("C(origin) + I((dev - np.mean(dev))**2)", "C(origin) + I((dev - 4)**2)"),
        ("C(origin) + C(dev > np.median(dev))", "C(origin) + C(dev > 4)"),
        ("C(dev) + np.log(wages / wages[0])", "C(dev) + calendar"),
        ("C(dev) + I(calendar / calendar.max())", "C(dev) + calendar"),
        ("C(origin) + I(dev**-1) + I(dev**20)", "C(origin) + I(1 / dev) + I((dev / 10)**20)"),
        ("(origin + dev)**2", "origin + dev + I(origin * dev)"),
        ("origin * dev - origin:dev", "origin + dev"),
        ("C(dev) + I((origin > 3) ^ (origin > 6))", "C(dev) + I((origin > 3) & (origin < 7))"),
    ],
)
def test_two_ways_to_write_a_formula_agree(written, meant):
    fits = [gr.GLM(formula).fit(ASHE.with_covariates(WAGES)) for formula in (written, meant)]
    assert_allclose(fits[0].summary(), fits[1].summary(), rtol=1e-7)


def test_a_term_keeps_the_name_that_it_was_given():
    fit = gr.GLM("C(origin) + I((dev - dev.mean())**2)").fit(ASHE)
    assert fit.coefficients.index[-1] == "I((dev - dev.mean()) ** 2)"


def test_a_summary_in_the_weights_is_of_the_observed_cells():
    fits = [gr.GLM(weights=f"1 + (calendar == {t})").fit(ASHE) for t in ("calendar.max()", 10)]
    assert_allclose(fits[0].summary(), fits[1].summary())


@pytest.mark.parametrize(
    ("formula", "twice"),
    [
        ("C(origin) + C(dev)", True),
        ("C(origin) + C(dev) + I(calendar == 7)", True),
        ("origin + C(dev) + I(calendar**2)", True),
        ("C(dev) + np.log(wages)", True),
        ("C(dev) + calendar", False),
        ("C(dev) + np.log(calendar)", False),
        ("C(dev) + C(calendar)", False),
    ],
)
def test_inflation_that_counts_twice_is_said(formula, twice):
    fit = gr.GLM(formula, inflation=0.03).fit(ASHE.with_covariates(WAGES))
    assert any("already projects past inflation" in x for x in fit.warnings) == twice


def test_a_quasi_likelihood_has_no_aic():
    results = gr.GLM().fit(ASHE).results
    with pytest.warns(gr.ReserveWarning, match="qaic"):
        assert np.isnan([results.aic, results.bic, results.llf, results.llnull]).all()
    y = ASHE.to_long()["increment"]
    assert results.deviance == pytest.approx(2 * y @ np.log(y / results.mu))
    assert "C(dev)[T.2]" in str(results.summary())
    assert np.isnan(gr.GLM().fit(RAA).results.deviance)
    assert np.isfinite(gr.GLM(family="gamma").fit(ASHE).results.aic)


def test_a_fit_loads_neither_statsmodels_nor_scipy_stats():
    code = (
        "import sys, glmreserve as gr; t = gr.load_sample('taylor_ashe')\n"
        "for f in ('odp', 'gamma', 'lognormal'):\n"
        "    fit = gr.GLM(family=f).fit(t); fit.details(); fit.nested_test(None)\n"
        "assert not {'statsmodels', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], cwd=ROOT, check=True)


def test_recency_weights_are_told_what_the_error_would_be_without_their_claim():
    fit = gr.GLM("C(dev)", weights="0.8 ** (10 - np.minimum(calendar, 10))").fit(ASHE)
    # Each age's estimate is a weighted mean, whose variance is known by hand.
    weights = np.where(ASHE.grid.future, 0, 0.8 ** (10 - ASHE.grid.calendar))
    shares, to_come = weights / weights.sum(axis=0), ASHE.grid.future.sum(axis=0)
    means = np.nansum(shares * ASHE.increments, axis=0)
    phi = np.nansum((ASHE.increments - means) ** 2 / means) / 45
    honest = np.sqrt(phi * means @ (to_come + to_come**2 * (shares**2).sum(axis=0)))
    assert any(f"then {honest / fit.se - 1:.0%} higher" in x for x in fit.warnings)
    for weights in ("1 / dev", "exposure", "2", np.outer(APRA.exposure, np.ones(10))):
        assert not gr.GLM(weights=weights).fit(APRA).warnings


@pytest.mark.parametrize(
    "model",
    [
        gr.GLM(weights="exposure * 0.8 ** (10 - calendar)"),
        gr.GLM("walk(origin) + C(dev)", weights="0.8 ** (10 - calendar)"),
    ],
)
def test_recency_weights_are_noticed_beside_exposure_and_penalised_terms(model):
    assert any("favour recent cells" in note for note in model.fit(APRA).warnings)


def test_a_curve_that_rests_on_too_few_ages_says_so():
    hoerl = gr.GLM("C(origin) + dev + np.log(dev)", tail_periods=7)
    rising = cumulative([[280, 169, 310], [481, 693, nan], [499, nan, nan]])
    assert any("largest so far is 499" in note for note in hoerl.fit(rising).warnings)
    assert not any("largest so far" in note for note in hoerl.fit(ASHE).warnings)
    falling = cumulative([[45, 60, 14], [146, 172, nan], [59, nan, nan]])
    with pytest.raises(gr.ReserveError, match="at age 3, and too few other ages"):
        hoerl.fit(falling)
    assert gr.GLM(tail=1.05).fit(falling).reserve < 0  # the cure that it names


def test_the_f_test_keeps_its_level_when_dispersions_differ():
    """One pooled dispersion raises a false alarm on a quarter of such triangles."""
    rng, dispersion = np.random.default_rng(0), np.where(np.arange(10) < 3, 5.0, 100.0)
    small, large = (gr.GLM(formula, dispersion_groups=[4]) for formula in ("dev", "C(dev)"))
    triangles = [square(rng, 10, dispersion) for _ in range(80)]
    p = np.array([small.fit(t).f_test(large.fit(t)).p_value for t in triangles])
    assert (p < 0.05).mean() < 0.12
    assert 0.35 < (p < 0.5).mean() < 0.65
    bent = cumulative((triangles[0].increments * np.where(np.arange(10) == 1, 1.2, 1)).cumsum(1))
    assert small.fit(bent).f_test(large.fit(bent)).p_value < 0.001


@pytest.mark.parametrize("family", ["odp", "gamma", "lognormal"])
def test_an_earned_part_year_rests_on_the_fitted_amount_where_the_origin_has_no_effect(family):
    """Whole years bring 400 a quarter, paid at once. The newest has had 460 in its first."""
    steps = np.full((4, 13), nan)
    for i in range(4):
        steps[i, : 13 - 4 * i] = ([400] * 4 + [1e-3] * 9)[: 13 - 4 * i]
    steps[:, 0] = 380, 380, 380, 460
    triangle = cumulative(steps.cumsum(axis=1), origin_months=12, dev_months=3).earned()
    own, pooled = (gr.GLM(x, family).fit(triangle) for x in ("C(origin) + C(dev)", "C(dev)"))
    whole = gr.GLM(family=family).fit(
        cumulative(steps.cumsum(axis=1), origin_months=12, dev_months=3)
    )
    ultimate = whole.summary()["ultimate"].iloc[-2]
    assert own.expected[-1].sum() == pytest.approx(ultimate / 4 - 460)
    assert pooled.expected[-1].sum() == pytest.approx(1600 / 4 - 400, abs=1.5)


@pytest.mark.parametrize("family", ["odp", "gamma", "lognormal"])
def test_a_tail_multiplies_the_ultimates_of_a_signed_fit_and_of_its_draws(family):
    plain, tailed = (
        gr.GLM(family=family, exclude=[(2, 3)], tail=tail).fit(gr.load_sample("brown"))
        for tail in (None, gr.Tail(1.1, se=0, sigma=0))
    )
    assert_allclose(tailed.summary()["ultimate"], 1.1 * plain.summary()["ultimate"])
    assert tailed.se == pytest.approx(1.1 * plain.se)
    latest = plain.triangle.latest.sum()
    assert np.median(tailed.simulate(500, 1).total) + latest == pytest.approx(
        1.1 * (np.median(plain.simulate(500, 1).total) + latest), rel=0.005
    )


@pytest.mark.parametrize("power", [1.3, 2.0])
def test_the_tweedie_power_is_recovered(power):
    rng, (origin, dev) = np.random.default_rng(1), np.indices((25, 25))
    means = 1000 * 0.75**dev
    scale = 0.05 * means ** (power - 1)
    steps = np.where(origin + dev < 25, rng.gamma(means / scale, scale), nan)
    triangle = cumulative(steps.cumsum(axis=1))
    fit = gr.GLM(family="tweedie", power="estimate").fit(triangle)
    assert fit.power == pytest.approx(power, abs=0.12)
    assert fit.reserve == gr.GLM(family="tweedie", power=fit.power).fit(triangle).reserve
    assert f"estimated at {fit.power:g}" in fit.remarks[-1]


def test_coefficients_show_as_percentages():
    origin, dev = np.indices((6, 6))
    steps = np.where(origin + dev < 6, 100 * 0.5**dev * 1.08 ** (origin + dev), nan)
    percent = gr.GLM("dev + calendar").fit(cumulative(steps.cumsum(1))).coefficients["percent"]
    assert_allclose(percent, [nan, -50, 8])
    assert gr.GLM("0 + C(dev)").fit(ASHE).coefficients["percent"].isna().all()


def test_an_effect_adds_up_its_terms_and_has_the_error_that_statsmodels_gives():
    fit = gr.GLM("C(origin) + dev + np.log(dev)", "gamma", tail_periods=2).fit(ASHE)
    table, past = fit.effects()["dev + np.log(dev)"], ASHE.to_long()
    family = sm.families.Gamma(sm.families.links.Log())
    theirs = smf.glm("increment ~ C(origin) + dev + np.log(dev)", past, family=family)
    theirs = theirs.fit(tol=1e-12)
    dev = np.arange(1, 13)
    centred = np.c_[dev - past["dev"].mean(), np.log(dev) - np.log(past["dev"]).mean()]
    contrast = theirs.t_test(np.c_[np.zeros((12, 10)), centred])
    assert_allclose(table[["effect", "std_error"]].T, [contrast.effect, contrast.sd], 1e-4, 1e-6)
    assert list(table["future"]) == [False] * 10 + [True] * 2
