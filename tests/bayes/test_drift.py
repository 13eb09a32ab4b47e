import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import cumulative, nan, random_triangle

import glmreserve as gr
from glmreserve.bayes.drift.layout import Experience, Layout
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


def test_the_collapsed_likelihood_is_the_full_normal_density():
    """Build the covariance of all the observed growth, with a very wide prior on each μ."""
    with np.errstate(all="ignore"):
        book = Experience(Links.of(gr.load_sample("raa")))
    layout = Layout(book, 0.6)
    posterior = Posterior(layout, PRIORS["paid"])
    theta = posterior.sample.theta[:5]
    rows, steps = np.nonzero(book.used)
    z = (np.diff(np.log(book.values + layout.lift[:, None])) * layout.scale)[rows, steps]
    densities = []
    for sigma, sizes in zip(posterior.sigma(theta), posterior.sizes(theta), strict=True):
        x = np.array([layout.loaded(j)[i] for i, j in zip(rows, steps, strict=True)]) * sizes
        x[:, book.kind == 2] *= sigma[steps, None]
        covariance = x @ x.T + np.diag(sigma[steps] ** 2 / book.weight[rows])
        covariance += 1e2 * np.equal.outer(steps, steps)
        densities.append(
            stats.multivariate_normal(
                cov=stats.Covariance.from_cholesky(np.linalg.cholesky(covariance))
            ).logpdf(z)
        )
    assert_allclose(np.diff(posterior._log_likelihood(theta)), np.diff(densities), atol=1e-3)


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
def test_the_closed_form_moments_are_those_of_the_draws(triangle):
    fit = gr.bayes.Drift().fit(triangle)
    study = fit.error_study(fit.simulate(60_000, 1))
    assert (study["gap"].abs() <= 0.02 * study["se"]).all()
    assert_allclose(study[["sd", "parameter_sd"]], study[["se", "parameter_se"]], rtol=0.06)


def test_too_little_to_learn_from_is_refused():
    for rows, words in [
        ([[0, 0], [0]], "Every amount is zero"),
        ([[1, 2], [3]], "larger triangle"),
    ]:
        with pytest.raises(gr.ReserveError, match=words):
            gr.bayes.Drift().fit(cumulative(rows))
