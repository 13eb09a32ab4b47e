from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import cumulative, nan, random_triangle, scaled

import glmreserve as gr
from glmreserve.bayes.drift.equation import Equation, Regression, envelope
from glmreserve.bayes.drift.experience import Experience
from glmreserve.bayes.drift.posterior import Posterior
from glmreserve.bayes.drift.priors import PRIORS
from glmreserve.triangle.links import Links

PAST = np.add.outer(range(10), range(10)) < 10


def drifting(seed, trend, noise=0.05):
    """Log link ratios that change by `trend` an origin, on origins of uneven size."""
    rng = np.random.default_rng(seed)
    logs = np.outer((1 + trend) ** np.arange(10), 0.9 * 0.55 ** np.arange(9))
    logs *= rng.lognormal(0, noise, logs.shape)
    square = rng.uniform(500, 1500, (10, 1)) * np.exp(np.pad(logs.cumsum(axis=1), ((0, 0), (1, 0))))
    return cumulative(np.where(PAST, square, nan)), square[:, -1].sum() - np.fliplr(square).trace()


@pytest.mark.parametrize(("trend", "word"), [(-0.06, "sooner"), (0.06, "later")])
def test_a_planted_drift_is_found_either_way_and_improves_the_reserve(trend, word):
    triangle, outcome = drifting(1, trend)
    fit = gr.bayes.Drift().fit(triangle)
    assert fit.drift.loc["trend", "median"] == pytest.approx(trend, abs=0.025)
    assert word in fit.remarks[0]
    assert abs(fit.reserve - outcome) < 0.6 * abs(gr.ChainLadder().fit(triangle).reserve - outcome)


def test_without_drift_it_finds_none_and_is_near_the_chain_ladder():
    triangle, _ = drifting(2, 0, noise=0.02)
    fit = gr.bayes.Drift().fit(triangle)
    assert "no clear drift" in fit.remarks[0]
    assert fit.reserve == pytest.approx(gr.ChainLadder().fit(triangle).reserve, rel=0.03)


def posterior_of(triangle, anchor=0.6):
    return Posterior(Regression(Equation(Experience(Links.of(triangle)), PRIORS["paid"]), anchor))


def test_the_collapsed_likelihood_is_the_full_normal_density():
    """Build the covariance of all the observed steps, and ask SciPy."""
    posterior = posterior_of(gr.load_sample("raa"))
    regression, equation, data = posterior.regression, posterior.equation, posterior.equation.data
    theta, (rows, steps) = posterior.sample(6).theta, np.nonzero(data.used)
    gearing = equation.gearing(data.shares[:, :-1], slice(None), np.arange(9), 0.6)
    cells = zip(rows, steps, strict=True)
    both = np.vstack([regression.columns(np.array([i]), j, gearing[[i], j]) for i, j in cells])
    densities = []
    for sigma, sizes in zip(posterior.sigma(theta), posterior.sizes(theta), strict=True):
        x = both[:, :-1] * sizes[equation.sizes]
        covariance = x @ x.T + np.diag(sigma[steps] ** 2 / data.weight[rows])
        densities.append(stats.multivariate_normal(cov=covariance).logpdf(both[:, -1]))
    assert_allclose(np.diff(posterior.log_likelihood(theta)), np.diff(densities), atol=1e-6)


def test_the_importance_sample_agrees_with_plain_draws_from_the_prior():
    posterior = posterior_of(random_triangle(3, 4))
    covariance = np.linalg.inv(posterior.precision)
    theta = np.random.default_rng(0).multivariate_normal(posterior.centre, covariance, 60_000)
    plain = np.average(theta, axis=0, weights=np.exp(posterior.log_likelihood(theta)))
    sample = posterior.sample(6000)
    assert_allclose(sample.weights @ sample.theta, plain, atol=0.08)


def test_the_envelope_follows_a_geometric_pattern_and_fills_empty_steps():
    sizes = 0.3 * 0.6 ** np.arange(12)
    assert_allclose(envelope(sizes)[:8], sizes[:8], rtol=0.1)
    assert (envelope(np.array([0.3, 0.0, 0.1, 0.0, 0.0])) > 0.002).all()


@pytest.mark.parametrize(
    "triangle",
    [
        gr.load_sample("brown"),
        gr.load_sample("quarg_mack_incurred"),
        random_triangle(1, 5, ratio=4),
        cumulative([[0, 5, 9, 9], [0, 0, 0], [4, -2], [0]], exposure=[20] * 4),
    ],
    ids=["falling", "incurred", "quarterly", "zeros"],
)
def test_the_reported_moments_are_those_of_the_draws(triangle):
    fit = gr.bayes.Drift().fit(triangle)
    study = fit.error_study(fit.simulate(60_000, 1))
    assert (study["gap"].abs() <= 0.025 * study["se"]).all()
    assert_allclose(study[["sd", "parameter_sd"]], study[["se", "parameter_se"]], rtol=0.1)


def test_too_little_to_learn_from_is_refused():
    for rows, words in [
        ([[0, 0], [0]], "Every amount is zero"),
        ([[1, 2], [3]], "larger triangle"),
    ]:
        with pytest.raises(gr.ReserveError, match=words):
            gr.bayes.Drift().fit(cumulative(rows))


def test_a_thin_book_can_have_a_late_large_claim_and_a_steady_one_pays_little_for_it():
    steps = np.zeros((10, 10))
    steps[:, :3] = np.random.default_rng(1).poisson(0.8, (10, 3)) * 100 + [10, 0, 0]
    thin = gr.bayes.Drift().fit(cumulative(np.where(PAST, steps.cumsum(axis=1), nan)))
    # These origins have passed the last age at which anything was ever paid.
    late = thin.simulate(20_000, 1).by_origin.iloc[:, :7].sum(axis=1)
    assert 0.02 < (late > 100).mean() < 0.15
    assert abs(late.median()) < 10
    assert "late large claims" in " ".join(thin.remarks)
    assert "large claims" not in " ".join(gr.bayes.Drift().fit(random_triangle(1, 10)).remarks)


def test_dropping_extreme_ratios_does_not_narrow_the_noise():
    triangle = random_triangle(5, 10, noise=0.4)
    whole, trimmed = (
        gr.bayes.Drift(drop_high=k, drop_low=k).fit(triangle).prediction_error().loc["Total"]
        for k in (0, 2)
    )
    assert trimmed["process_se"] == pytest.approx(whole["process_se"], rel=0.15)


def test_results_scale_with_the_currency():
    one, other = (gr.bayes.Drift().fit(scaled(gr.load_sample("raa"), k)) for k in (1, 1e-4))
    assert_allclose(other.summary()[["reserve", "se"]] * 1e4, one.summary()[["reserve", "se"]])
    assert_allclose(other.simulate(500, 1).total * 1e4, one.simulate(500, 1).total, rtol=1e-6)


@pytest.mark.parametrize("is_geared", [True, False])
def test_a_part_year_loses_its_share_of_the_ultimate_that_is_projected(is_geared):
    """The newest origin has run one quarter, and stands at twice the usual amount."""
    rng = np.random.default_rng(0)
    pattern = np.array([1, 3, 5, 7, 6, 4, 3, 2, 1, 1, 0.5, 0.5, 0.2] + [0.1] * 12)
    size = np.append(rng.uniform(0.5, 1.5, 6), 2) if is_geared else np.ones(7)
    steps = np.outer(size, pattern) * rng.lognormal(0, 0.03, (7, 25))
    steps[:, 0] = np.append(rng.uniform(0.2, 1.8, 6), 2) if not is_geared else steps[:, 0]
    past = np.arange(7)[:, None] * 4 + np.arange(25) < 25
    values = np.where(past, steps.cumsum(axis=1), nan)
    triangle = cumulative(values, exposure=[50] * 6 + [12.5], dev_months=3, origin_months=12)
    whole = replace(triangle, exposure=[50] * 7)
    earned, ultimate = (
        gr.bayes.Drift().fit(x).summary()["ultimate"].iloc[-2] for x in (triangle.earned(), whole)
    )
    # Where the first amount says nothing of the rest, its excess stays in the ultimate in full.
    excess = 0 if is_geared else 1
    assert earned == pytest.approx((ultimate - excess) / 4 + excess, rel=0.03)
    assert ultimate / pattern.sum() > 1.5 if is_geared else ultimate / pattern.sum() < 1.1
