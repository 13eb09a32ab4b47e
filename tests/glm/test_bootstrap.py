import numpy as np
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import cumulative, nan, plain_chain_ladder, random_triangle, reference

import glmreserve as gr
from glmreserve.glm.family import Family
from glmreserve.glm.noise import Noise

ASHE = gr.load_sample("taylor_ashe")
HOERL = "C(origin) + dev + np.log(dev)"
LOG = sm.families.links.Log()


@pytest.mark.parametrize("name", ["raa", "taylor_ashe", "mw2008", "abc", "uk_motor"])
def test_matches_r_within_monte_carlo_error(name):
    triangle, values = reference(name)
    theirs = values["bootstrap_odp"]
    dist = gr.GLM().fit(triangle).bootstrap(200_000, seed=1, adjust="dof", process="gamma")
    reach = 4 * np.sqrt(1 + theirs["R"] / 200_000)
    assert abs(dist.mean - theirs["total_mean"]) < reach * theirs["mc_se"]["total_mean"]
    assert abs(dist.sd - theirs["total_sd"]) < reach * theirs["mc_se"]["total_sd"]
    for level, value in theirs["total_quantiles"].items():
        error = theirs["mc_se"]["total_quantiles"][level]
        assert abs(dist.quantile(float(level)) - value) < reach * error
    assert_allclose(dist.by_origin.std(), theirs["sd"], rtol=0.04)


def refit(fit, shift):
    noise = Noise(lambda cells: shift[cells], np.ones(len(shift)))
    means, counts = fit.estimate.refit(noise, shift.shape[1], fit._phi())
    return means.net, counts


@pytest.mark.parametrize(
    ("formula", "settings", "family", "n"),
    [
        ("C(origin) + C(dev)", {}, sm.families.Poisson(), 8),
        (HOERL, {}, sm.families.Poisson(), 8),
        (HOERL, {"family": "gamma"}, sm.families.Gamma(LOG), 8),
        (HOERL, {"family": "normal"}, sm.families.Gaussian(LOG), 8),
        (HOERL, {"family": "normal", "link": "identity"}, sm.families.Gaussian(), 8),
        (
            "C(dev) + calendar",
            {"family": "tweedie", "power": 1.4},
            sm.families.Tweedie(LOG, 1.4),
            8,
        ),
        ("C(origin) + C(dev)", {"family": "gamma"}, sm.families.Gamma(LOG), 42),
        ("origin + np.log(dev) + I(dev == 1)", {}, sm.families.Poisson(), 8),
        ("C(origin) + C(dev) + I(calendar == 5)", {}, sm.families.Poisson(), 8),
        (f"{HOERL} + origin:dev", {"family": "gamma"}, sm.families.Gamma(LOG), 8),
    ],
)
def test_batched_refits_equal_statsmodels(formula, settings, family, n):
    triangle = random_triangle(5, n)
    fit = gr.GLM(formula, **settings).fit(triangle)
    long = triangle.to_long(future=True)
    x, past = np.asarray(patsy.dmatrix(formula, long)), long["increment"].notna().to_numpy()
    pseudo = long["increment"].to_numpy()[past, None] * np.random.default_rng(0).lognormal(
        0, 0.3, (past.sum(), 4)
    )
    ours, counts = refit(fit, pseudo - fit.estimate.fitted[:, None])
    assert not any(counts.values())
    for y, reserves in zip(pseudo.T, ours.T, strict=True):
        theirs = sm.GLM(y, x[past], family).fit(tol=1e-12, tol_criterion="params").predict(x[~past])
        assert_allclose(reserves, np.bincount(long["origin"][~past] - 1, theirs), rtol=1e-4)


def test_signed_refits_are_the_chain_ladder_also_across_gaps():
    values = gr.load_sample("brown").values.copy()
    values[0, :2] = values[2, 3] = nan
    fit, other = gr.GLM().fit(cumulative(values)), values * random_triangle(1, 9).values / 500
    pseudo = gr.GLM().fit(cumulative(other)).estimate.observed
    ours, _ = refit(fit, (pseudo - fit.estimate.fitted)[:, None])
    assert_allclose(ours[:, 0], plain_chain_ladder(other), rtol=1e-9)


def test_a_level_of_a_regression_changes_sign_as_in_the_chain_ladder():
    fit = gr.GLM("C(origin) + C(dev + 0)").fit(ASHE)
    pseudo = fit.estimate.observed.copy()
    pseudo[9] = -50_000  # the only cell at the last age
    ours, _ = refit(fit, (pseudo - fit.estimate.fitted)[:, None])
    falling = ASHE.values.copy()
    falling[0, 9] = falling[0, 8] - 50_000
    assert ours[1, 0] < 0
    assert_allclose(ours[:, 0], plain_chain_ladder(falling), rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "options"),
    [
        ({}, {}),
        ({}, {"residuals": "deviance"}),
        ({}, {"residuals": "parametric", "process": "poisson"}),
        ({"dispersion_groups": [3, 6]}, {}),
        ({"inflation": 0.05}, {}),
        ({"formula": HOERL, "tail_periods": 4}, {}),
        ({"formula": HOERL, "weights": "1 / dev"}, {"adjust": "dof"}),
        ({"family": "gamma"}, {}),
        ({"family": "gamma"}, {"residuals": "deviance"}),
        ({"family": "tweedie", "power": 1.5}, {"residuals": "parametric"}),
        ({"family": "lognormal"}, {}),
        ({"family": "lognormal"}, {"process": "gamma", "residuals": "parametric"}),
        ({"family": "normal", "formula": HOERL}, {}),
        ({"family": "normal", "link": "identity"}, {}),
    ],
)
def test_bootstrap_agrees_with_the_analytic_error(settings, options):
    fit = gr.GLM(**settings).fit(random_triangle(7, 10))
    total = fit.error_study(fit.bootstrap(20_000, seed=2, **options)).loc["Total"]
    assert abs(total["gap"]) < 0.15 * total["se"]
    for part in ("", "process_", "parameter_"):
        assert total[f"{part}sd"] == pytest.approx(total[f"{part}se"], rel=0.09)


def test_without_process_error_only_the_parameter_part_is_left():
    fit = gr.GLM().fit(ASHE)
    dist = fit.bootstrap(50_000, seed=1, process="none")
    assert dist.sd == pytest.approx(fit.prediction_error()["parameter_se"].iloc[-1], rel=0.04)


def test_a_step_whose_pseudo_data_start_from_zero_keeps_its_factor():
    rows = [[10, 20, 25], [20, 45, nan], [30, nan, nan]]
    fit = gr.GLM().fit(gr.Triangle.from_wide(np.array(rows), cumulative=True))
    # The first factor is 13/6, so 6/13 of an amount at age 2 is fitted at age 1. Take it away.
    ours, counts = refit(fit, -6 / 13 * np.array([[20], [0], [0], [45], [0], [0]]))
    last = 1 + 5 / (20 * 7 / 13)
    assert_allclose(ours[:, 0], [0, 45 * 7 / 13 * (last - 1), 30 * (13 / 6 * last - 1)])
    assert counts == {"zero volume": 1}


def test_failed_refits_are_counted_and_reported():
    fit = gr.GLM(HOERL).fit(gr.load_sample("quarg_mack_incurred"))
    with pytest.warns(gr.ReserveWarning) as caught:
        dist = fit.simulate(2000, seed=1)
    assert f"{dist.counts['not converged']:,} of 2,000 draws" in " ".join(dist.warnings)
    assert [str(warning.message) for warning in caught] == list(dist.warnings)


@pytest.mark.parametrize("power", [1, 1.5, 2, 3])
def test_deviance_residuals_match_statsmodels_and_invert(power):
    family = Family("tweedie", power, True, False)
    y, mean = np.array([0.2, 3.0, 40.0]), np.array([5.0, 3.5, 9.0])
    residual = family.deviance_residual(y, mean)
    assert_allclose(residual, sm.families.Tweedie(LOG, power).resid_dev(y, mean))
    assert_allclose(family.amount_at(residual, mean), y, rtol=1e-6)


def test_threads_do_not_change_the_draws_and_the_seed_is_kept():
    fit = gr.GLM(HOERL).fit(ASHE)
    first = fit.simulate(5000, threads=1)
    np.testing.assert_array_equal(first.total, fit.simulate(5000, first.seed, threads=3).total)


def test_absurd_requests_are_refused():
    fit = gr.GLM().fit(gr.load_sample("raa"))
    for options, words in [
        ({"sims": 10**12}, "at most 10,000,000"),
        ({"sims": 0}, "at least 2"),
        ({"seed": -1}, "seed"),
        ({"adjust": "both"}, "Choose from hat"),
        ({"residuals": "deviance"}, "Use Pearson"),
    ]:
        with pytest.raises(gr.ReserveError, match=words):
            fit.bootstrap(**options)
