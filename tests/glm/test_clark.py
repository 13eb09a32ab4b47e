from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from support import cumulative, nan

import glmreserve as gr

ASHE, RAA = gr.load_sample("taylor_ashe"), gr.load_sample("raa")


def developed(months, omega=1.4, theta=20.0):
    """Clark's log-logistic curve for an accident year."""
    age = np.where(months < 12, months / 2, months - 6)
    return np.minimum(months / 12, 1) * age**omega / (age**omega + theta**omega)


@pytest.mark.parametrize(
    ("curve", "omega", "theta", "phi", "limited", "unlimited"),
    [
        ("loglogistic", 1.435535, 48.5033, 64_400.7, 28_925_039, 35_534_713),
        ("weibull", 1.297283, 48.8214, 62_897.6, 21_143_634, 21_170_406),
    ],
)
def test_published_figures(curve, omega, theta, phi, limited, unlimited):
    fit = gr.Clark(curve, max_age=20).fit(ASHE)
    assert_allclose([fit.omega, fit.theta, fit.dispersion], [omega, theta, phi], rtol=1e-6)
    assert_allclose(
        [fit.reserve, gr.Clark(curve).fit(ASHE).reserve], [limited, unlimited], rtol=2e-7
    )
    assert len(fit.cash_flows()) == 19 + 1


@pytest.mark.parametrize("offset", [False, True])
def test_estimates_and_errors_against_the_full_likelihood(offset):
    """All parameters at once, by a general optimiser, and the delta method by differences."""
    fit = gr.Clark(max_age=15, offset=offset, exclude="1982:7").fit(RAA)
    used, future = np.isfinite(RAA.values), RAA.grid.widened(15).future
    used[1, 6] = False

    def means(logs):
        shares = np.diff(developed(12.0 * np.arange(16), *np.exp(logs[:2])))
        return np.outer(np.exp(logs[2:]) * (RAA.exposure if offset else 1), shares)

    def past(logs):
        return means(logs)[:, :10][used]

    def reserves(logs):
        by_origin = (means(logs) * future).sum(axis=1)
        return np.append(by_origin, by_origin.sum())

    y = RAA.increments[used]
    start = np.log([1.5, 40, *([0.8] if offset else [25_000] * 10)])
    logs = optimize.minimize(
        lambda b: (past(b) - y * np.log(past(b))).sum() / y.sum(), start, jac="3-point", tol=1e-10
    ).x
    x, gradient = (optimize.approx_fprime(logs, f) for f in (past, reserves))
    phi = ((y - past(logs)) ** 2 / past(logs)).sum() / (len(y) - len(logs))
    covariance = phi * np.linalg.inv(x.T / past(logs) @ x)
    se = np.sqrt(phi * reserves(logs) + np.diag(gradient @ covariance @ gradient.T))
    assert_allclose(fit.summary()[["reserve", "se"]].T, [reserves(logs), se], rtol=1e-4)
    errors = np.exp(logs) * np.sqrt(np.diag(covariance))
    assert_allclose(fit.coefficients.T, [np.exp(logs), errors], rtol=1e-4)


@pytest.mark.parametrize("offset", [False, True])
@pytest.mark.parametrize(("first", "step"), [(12, 12), (3, 3), (3, 12), (9, 12)])
def test_exact_data_at_any_grain_and_date(first, step, offset):
    ages, premium = np.arange(first, first + 61, step), np.linspace(1000, 1500, 6)
    square = np.outer(0.7 * premium, developed(ages))
    square[12 * np.arange(6)[:, None] + ages > first + 60] = nan
    square[0, :2] = nan  # the records start late
    run = np.array([1, 1, 1, 1, 1, first / 12])
    triangle = cumulative(pd.DataFrame(square, range(2019, 2025), ages), exposure=premium * run)
    fit = gr.Clark(max_age=120, offset=offset).fit(triangle.earned())
    assert_allclose([fit.omega, fit.theta], [1.4, 20])
    ultimates = 0.7 * premium * run * developed(np.array(120))
    assert_allclose(fit.summary()["ultimate"].iloc[:-1], ultimates)


@pytest.mark.parametrize(
    "model", [gr.Clark(max_age=20), gr.Clark("weibull", offset=True)], ids=repr
)
def test_the_bootstrap_agrees_with_the_formula(model):
    fit = model.fit(replace(ASHE, exposure=np.linspace(10e6, 13.6e6, 10)))
    drawn = fit.simulate(10_000, 1, cash_flows=True)
    study = fit.error_study(drawn).loc[[5, 10, "Total"]]
    assert_allclose(study[["mean", "sd"]], study[["reserve", "se"]], rtol=0.05)
    assert_allclose(drawn.cash_flows.mean()[:5], fit.cash_flows()["payment"].iloc[:5], rtol=0.02)


def test_a_long_open_tail_is_flagged():
    with pytest.warns(gr.ReserveWarning, match="adds 29% after the last age"):
        gr.Clark().fit(ASHE)


@pytest.mark.parametrize(
    ("model", "triangle", "words"),
    [
        (gr.Clark(max_age=5), ASHE, "from 1 to 10"),
        (gr.Clark(offset=True), ASHE, "needs an exposure"),
        (gr.Clark(exclude="origin=10"), ASHE, "No increment of origin 10"),
        (gr.Clark(), cumulative([[1, 3, 9, 27], [1, 3, 9], [1, 3], [1]]), "die away"),
        (gr.Clark(), cumulative([[5, 5, 5, 5], [4, 4, 4], [6, 6], [3]]), "die away"),
        (gr.Clark(), cumulative([[5, 8, 9], [4, 6], [-3]]), "origin 3 add up to zero or less"),
    ],
)
def test_refusals_name_the_cause(model, triangle, words):
    with pytest.raises(gr.ReserveError, match=words):
        model.fit(triangle)
