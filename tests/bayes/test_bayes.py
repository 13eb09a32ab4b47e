import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import cumulative, random_triangle, shapes

import glmreserve as gr
from glmreserve.bayes import gibbs

bayes = gr.bayes
ASHE, RAA, APRA, BROWN = map(gr.load_sample, ["taylor_ashe", "raa", "apra_ctp", "brown"])


def step(triangle, j):
    pairs = triangle.values[:, j : j + 2]
    return pairs[np.isfinite(pairs).all(axis=1)].T


def moments(grid, log_density):
    weights = np.exp(log_density - log_density.max())
    mean = np.average(grid, weights=weights)
    return mean, np.sqrt(np.average((grid - mean) ** 2, weights=weights))


def test_half_normal_gives_the_papers_figures_and_a_warning():
    with pytest.warns(gr.ReserveWarning, match="pulls each factor down"):
        fit = bayes.HalfNormal().fit(APRA)
    printed = [
        1.520270,
        1.167436,
        1.052605,
        1.021116,
        1.011787,
        1.005069,
        1.003324,
        1.001756,
        1.002126,
    ]
    assert fit.factors.round(6).tolist() == printed
    assert round(fit.reserve, 2) == 3107.17
    assert fit.se == pytest.approx(45_500, rel=0.01)


def test_half_normal_posterior_by_quadrature():
    posterior = bayes.HalfNormal(shape=6, prior_factors={2: 1.4}).fit(APRA).posterior
    before, after = step(APRA, 1)
    theta = np.linspace(0.05, 40, 40_000)
    scale = (1.4 / stats.invgamma(6).expect(np.sqrt)) ** 2
    likelihood = stats.halfnorm.logpdf((after / before)[:, None], scale=np.sqrt(np.pi * theta / 2))
    expected = moments(
        np.sqrt(theta), likelihood.sum(0) + stats.invgamma.logpdf(theta, 6, 0, scale)
    )
    assert_allclose(posterior.loc["2-3", ["factor", "factor_se"]], expected, rtol=1e-5)


def test_gamma_gamma_posterior_by_quadrature():
    row = bayes.GammaGamma(shape=30, prior_factors={1: 2.5}).fit(ASHE).posterior.loc["1-2"]
    before, after = step(ASHE, 0)
    mack = gr.Mack().fit(ASHE).steps.iloc[0]
    sigma2, theta = (mack["sigma"] / mack["factor"]) ** 2, np.linspace(0.1, 0.8, 20_000)
    likelihood = stats.gamma.logpdf(after[:, None], before[:, None] / sigma2, 0, sigma2 / theta)
    expected = moments(1 / theta, likelihood.sum(0) + stats.gamma.logpdf(theta, 30, 0, 1 / 72.5))
    assert_allclose(row[["factor", "factor_se"]], expected, rtol=1e-6)
    assert row["factor"] == pytest.approx(2.5 + row["credibility"] * (mack["factor"] - 2.5))
    assert bayes.GammaGamma().fit(ASHE).reserve == pytest.approx(18_680_855.61)


@pytest.mark.parametrize(
    ("prior", "total"),
    [
        ("known", 2_449_345),
        ("vague", 3_383_619),
        (bayes.ConjugatePrior(0, 1, 0.001, 0.001), 2_830_505),
        (bayes.ConjugatePrior(0, 1, 1.001, 0.001), 2_527_166),
    ],
)
def test_yao_totals(prior, total):
    errors = bayes.Yao(prior=prior).fit(ASHE).error_comparison().loc["Total"]
    assert errors.round().tolist() == [2_447_095, 2_447_618, total]


def test_yao_says_where_a_moment_is_missing_and_takes_a_prior_per_step():
    with pytest.warns(gr.ReserveWarning, match="Step 7-8, 8-9, 9-10 .* 3s²"):
        vague = bayes.Yao().fit(ASHE).posterior["sigma2"]
    mixed = bayes.Yao(["vague"] * 6 + ["known"] * 3).fit(ASHE)
    assert_allclose(mixed.posterior["sigma2"] * ([1] * 6 + [3] * 3), vague)
    assert not mixed.warnings


@pytest.mark.parametrize("independent", [False, True])
def test_yao_posteriors_by_double_quadrature(independent):
    before, after = step(ASHE, 2)
    f, sigma2 = np.meshgrid(np.linspace(0.7, 2.1, 700), np.geomspace(1e3, 1e8, 900))
    sd = 0.05 if independent else np.sqrt(sigma2 / 5e6)
    density = stats.norm.logpdf(f, 1.3, sd) + stats.invgamma.logpdf(sigma2, 2.5, 0, 1e5)
    for x, y in zip(before, after, strict=True):
        density += stats.norm.logpdf(y, f * x, np.sqrt(sigma2 * x))
    density += np.log(sigma2)  # the grid is even in its logarithm
    kind, spread = (bayes.IndependentPrior, 0.05) if independent else (bayes.ConjugatePrior, 5e6)
    row = bayes.Yao(kind(1.3, spread, 5, 2e5)).fit(ASHE).posterior.loc["3-4"]
    expected = [*moments(f, density), *moments(sigma2, density)]
    assert_allclose(row[["factor", "factor_se", "sigma2", "sigma2_sd"]], expected, rtol=1e-4)


TAME = random_triangle(3, n=14, m=7)
GUESSES = list(gr.ChainLadder().fit(TAME).factors * 1.01)


@pytest.mark.parametrize(
    ("model", "triangle"),
    [
        (bayes.HalfNormal(), random_triangle(1, 4)),
        (bayes.GammaGamma(shape=50, prior_factors=GUESSES), TAME),
        (bayes.Yao("known"), ASHE),
        (bayes.Yao("vague"), TAME),
        (bayes.Yao(bayes.ConjugatePrior(GUESSES, 500, 4, 1)), TAME),
        (bayes.Yao(bayes.IndependentPrior(GUESSES, 0.02, 4, 1)), TAME),
        (bayes.ODP(), RAA),
        (bayes.ODP(process="gamma"), shapes()["same_age"]),
        (bayes.BornhuetterFerguson(0.71), RAA),
        (bayes.BornhuetterFerguson(0.6, prior="gamma", prior_cv=0.4, process="gamma"), RAA),
        (bayes.ShiftedLogNormal(), TAME),
        (bayes.ShiftedLogNormal("posterior"), TAME),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_closed_forms_agree_with_simulation(model, triangle):
    fit = model.fit(triangle)
    study = fit.error_study(fit.simulate(200_000, seed=1))
    assert (study["gap"].abs() <= 0.012 * study["se"] + 1e-9).all()
    assert_allclose(study["sd"], study["se"], rtol=0.025, atol=1e-6)


def test_odp_and_bf_give_the_recomputed_figures():
    odp = bayes.ODP(dispersion=1086.76).fit(RAA)
    assert_allclose([odp.reserve, odp.se], [53_790, 19_710], rtol=0.005)
    bf = bayes.BornhuetterFerguson(0.71, dispersion=1086.76).fit(RAA)
    assert_allclose([bf.reserve, bf.se], [54_950, 10_770], rtol=0.005)
    ratios = bf.loss_ratios.loc[1989]
    assert ratios["blended_ratio"] == pytest.approx((0.71 + ratios["odp_ratio"]) / 2)


def test_the_gamma_prior_keeps_reserves_positive():
    draws = {
        prior: bayes.BornhuetterFerguson(0.7, prior_cv=1, prior=prior).fit(RAA).simulate(2000, 1)
        for prior in ("normal", "gamma")
    }
    assert draws["normal"].by_origin.min(axis=None) < 0 <= draws["gamma"].by_origin.min(axis=None)


@pytest.mark.parametrize("triangle", [ASHE, shapes()["unknown_early"]], ids=["ashe", "late"])
def test_gibbs_with_vague_priors_agrees_with_the_exact_sampler(triangle):
    exact = bayes.ODP().fit(triangle)
    fit = bayes.ODP(prior_ultimates=triangle.latest.max(), prior_cv=1e4).fit(triangle)
    assert not fit.warnings
    assert_allclose(fit.summary()[["reserve", "se"]], exact.summary()[["reserve", "se"]], 0.04)
    ours, theirs = (each.simulate(20_000, 1).total for each in (fit, exact))
    assert stats.ks_2samp(ours, theirs).statistic < 0.025


def test_gibbs_posterior_by_quadrature():
    """Two ages leave one share p. Each ultimate then integrates out in closed form."""
    fit = bayes.ODP(
        10,
        prior_ultimates={1: 150, 2: 300},
        prior_cv=0.2,
        prior_pattern=[0.5, 0.5],
        pattern_weight=8,
    ).fit(cumulative([[60, 100], [90]]))
    rate = 25 / 30  # of the second ultimate, in units of the dispersion

    def density(p):
        return p ** (4 + 6 + 9 - 1) * (1 - p) ** (4 + 4 - 1) * (rate + p) ** -(25 + 9)

    mean = integrate.quad(lambda p: density(p) * (1 - p) * 340 / (rate + p), 0, 1, epsabs=0)[0]
    assert fit.reserve == pytest.approx(mean / integrate.quad(density, 0, 1, epsabs=0)[0], rel=0.01)


def test_gibbs_warns_when_it_has_not_converged():
    with pytest.warns(gr.ReserveWarning, match="has not converged"):
        fit = bayes.ODP(prior_ultimates=2e7, prior_cv=0.01, sweeps=16, chains=4).fit(ASHE)
    assert fit.convergence["effective_size"].min() < 400


def test_convergence_measures_on_known_chains():
    shocks = np.random.default_rng(0).standard_normal((4000, 8))
    chains = shocks.copy()
    for t in range(1, 4000):
        chains[t] += 0.8 * chains[t - 1]
    r_hat, size = gibbs.convergence(chains)
    assert r_hat < 1.01
    assert size == pytest.approx(chains.size * 0.2 / 1.8, rel=0.15)
    assert gibbs.convergence(shocks + np.arange(8))[0] > 2


def test_shifted_lognormal_on_brown():
    fit = bayes.ShiftedLogNormal().fit(BROWN)
    assert round(fit.threshold, 2) == 300.24
    assert fit.reserve == pytest.approx(3722.70, rel=0.03)
    dist = fit.simulate(100_000, 1)
    assert_allclose([dist.mean, dist.sd], [3780, 800], rtol=0.03)
    dist = bayes.ShiftedLogNormal("posterior").fit(BROWN).simulate(100_000, 1)
    assert_allclose([dist.mean, dist.sd], [3500, 1850], rtol=0.06)


@pytest.mark.parametrize(
    ("model", "triangle", "words"),
    [
        (bayes.ODP(), BROWN, "step 4-5.* less than zero"),
        (bayes.ODP(dispersion=1e5), RAA, "no finite posterior mean"),
        (bayes.ODP(prior_pattern=[0.5] * 10), RAA, "add up to 1"),
        (bayes.ShiftedLogNormal(10), BROWN, "above 39.496"),
        (bayes.GammaGamma(prior_factors=1.1), RAA, "go together"),
        (bayes.HalfNormal(shape=1), RAA, "above 1"),
        (bayes.Yao("flat"), RAA, "Choose vague"),
        (bayes.BornhuetterFerguson(0.7), ASHE, "needs an exposure"),
    ],
)
def test_refusals_name_the_cause(model, triangle, words):
    with pytest.raises(gr.ReserveError, match=words):
        model.fit(triangle)
