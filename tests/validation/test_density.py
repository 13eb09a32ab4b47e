import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import REFERENCE

import glmreserve as gr
from glmreserve.validation.distance import curve_table, moment_curves

ULTIMATES = gr.ChainLadder().fit(gr.load_sample("raa")).summary()["ultimate"].iloc[:-1]
SKEWED = np.random.default_rng(0).lognormal(1, 0.5, 300)


def bandwidths(sample):
    choices = [("plugin", "gaussian"), ("plugin", "epanechnikov"), ("silverman", "gaussian")]
    return [gr.kde(sample, *choice).bandwidth for choice in choices]


def test_bandwidths_match_r_on_the_raa_ultimates():
    assert_allclose(bandwidths(ULTIMATES), [2384.08, 5277.89, 2608.24], rtol=1e-4)


@pytest.mark.skipif(not REFERENCE.exists(), reason="R's samples are not beside this checkout")
def test_bandwidths_match_r_on_its_own_samples():
    for entry in json.loads((REFERENCE / "values" / "kde.json").read_text("utf-8")).values():
        theirs = [entry[key]["fine_untruncated"] for key in ("dpik_normal", "dpik_epanech")]
        assert_allclose(bandwidths(entry["sample"]), [*theirs, entry["bw_nrd0"]], rtol=1e-4)


def test_the_gaussian_density_is_scipys():
    ours, x = gr.kde(SKEWED, 0.4), np.linspace(0, 9, 20)
    assert_allclose(ours.pdf(x), stats.gaussian_kde(SKEWED, 0.4 / SKEWED.std(ddof=1))(x), 1e-8)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov"])
def test_everything_is_an_integral_of_the_density(kernel, log):
    density = gr.kde(SKEWED, kernel=kernel, log=log)
    x = np.linspace(-5, 45, 20_001)
    mass = density.pdf(x) * (x[1] - x[0])
    assert mass.sum() == pytest.approx(1, abs=1e-5)
    assert density.cdf(3.00125) == pytest.approx(mass[x < 3.001].sum(), abs=1e-5)
    assert_allclose(density.cdf(density.quantile([0.01, 0.6, 0.995])), [0.01, 0.6, 0.995])
    mean = mass @ x
    sd = np.sqrt(mass @ (x - mean) ** 2)
    theirs = [mean, sd, mass @ ((x - mean) / sd) ** 3, mass @ x**4]
    assert_allclose([density.mean, density.sd, density.skewness, density.moment(4)], theirs, 1e-4)
    assert_allclose(density.characteristic([0, 0.7]), [1, mass @ np.exp(0.7j * x)], atol=1e-4)


def test_a_million_draws_with_a_wild_one():
    sample = np.append(np.random.default_rng(1).normal(size=1_000_000), 1e9)
    density = gr.kde(sample)
    assert density.bandwidth == pytest.approx(1.059 * 1e6**-0.2, rel=0.03)
    assert_allclose(density.pdf([0, 1, 50]), stats.norm.pdf([0, 1, 50]), atol=0.004)
    assert density.quantile(0.995) == pytest.approx(2.576, abs=0.02)


def test_cross_validation_sees_two_modes_that_the_rule_of_thumb_blurs():
    rng = np.random.default_rng(2)
    sample = rng.normal(size=200) + 30 * rng.integers(2, size=200)
    assert 0.2 < gr.kde(sample, "cv").bandwidth < 0.8
    assert gr.kde(sample, "silverman").bandwidth > 4


@pytest.mark.parametrize(
    ("sample", "options", "words"),
    [
        ([5, 5, 5], {}, "constant"),
        ([5], {}, "single value"),
        ([], {}, "finite numbers"),
        ([1, np.nan], {}, "finite numbers"),
        ([0, 1], {"log": True}, "positive"),
        ([0, 1], {"bandwidth": -1}, "above 0"),
    ],
)
def test_degenerate_samples_get_a_clear_answer(sample, options, words):
    with pytest.raises(gr.ReserveError, match=words):
        gr.kde(sample, **options)
    assert gr.kde([5], 2).sd == 2


def test_distances_between_two_normals():
    found = gr.compare_densities(gr.kde([0], 1), stats.norm(1, 1))
    expected = [
        2 * stats.norm.cdf(-0.5),
        np.sqrt(1 - np.exp(-1 / 8)),
        2 * stats.norm.cdf(0.5) - 1,
        1,
    ]
    assert_allclose(found[["overlap", "hellinger", "ks", "p99.5"]], expected, rtol=1e-3)


def test_the_normal_curve_understates_a_skewed_reserve():
    fit = gr.GLM().fit(gr.load_sample("raa"))
    drawn = fit.simulate(20_000, 1)
    row = curve_table(fit, drawn).loc["normal"]
    assert row["misstatement"] == pytest.approx(
        52_135.23 + 2.575829 * 17_612.73 - drawn.quantile(0.995), 1e-5
    )
    assert row["relative_misstatement"] < -0.1


def test_the_epanechnikov_density_is_scikit_learns():
    from sklearn.neighbors import KernelDensity

    x = np.linspace(0.5, 7, 150)
    theirs = KernelDensity(kernel="epanechnikov", bandwidth=0.9).fit(SKEWED[:, None])
    ours = gr.kde(SKEWED, 0.9, "epanechnikov")
    assert_allclose(ours.pdf(x), np.exp(theirs.score_samples(x[:, None])), 1e-8)


def test_the_curves_are_scipys():
    fit = gr.Mack().fit(gr.load_sample("raa"))
    mean, sd = fit.reserve, fit.se
    spread = np.log1p((sd / mean) ** 2)
    theirs = {
        "normal": stats.norm(mean, sd),
        "log-normal": stats.lognorm(np.sqrt(spread), 0, mean * np.exp(-spread / 2)),
        "gamma": stats.gamma((mean / sd) ** 2, 0, sd**2 / mean),
    }
    x, p = np.linspace(-2e4, 2e5, 23), np.array([0.001, 0.5, 0.995])
    for name, curve in moment_curves(fit).items():
        assert_allclose(theirs[name].stats(), [mean, sd**2])
        assert_allclose(curve.pdf(x), theirs[name].pdf(x), atol=1e-100)
        assert_allclose(curve.cdf(x), theirs[name].cdf(x), atol=1e-100)
        assert_allclose(curve.ppf(p), theirs[name].ppf(p))


def test_distances_from_a_large_sample_are_those_of_its_density():
    sample = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    found = gr.compare_densities(gr.kde(sample, 0.15), stats.norm(1, np.hypot(1, 0.15)))
    assert found["overlap"] == pytest.approx(2 * stats.norm.cdf(-0.5 / np.hypot(1, 0.15)), abs=5e-4)
