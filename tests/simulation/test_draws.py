import os

import numpy as np
import pytest
from scipy import stats

from glmreserve.glm.pseudo import Urn
from glmreserve.simulation.engine import default_threads
from glmreserve.simulation.gamma import standard_gamma
from glmreserve.simulation.process import noisy


@pytest.mark.parametrize("shape", [0.05, 0.6, 1, 1.7, 12, 1e4, 1e12])
def test_gamma_draws_have_the_gamma_distribution(shape):
    drawn = standard_gamma(np.random.default_rng(1), np.full(200_000, float(shape)))
    levels = stats.gamma.cdf(drawn, shape)
    assert stats.kstest(levels, "uniform").pvalue > 0.001
    assert 140 < (levels > 0.999).sum() < 260
    # The two normals of a Box-Muller pair lie half a piece apart.
    assert abs(np.corrcoef(np.abs(levels[:50_000].reshape(2, -1) - 0.5))[0, 1]) < 0.025


def test_each_gamma_draw_has_its_own_shape_and_zero_gives_zero():
    shapes = np.tile([0, 0.3, 40], (30_000, 1)).T  # not contiguous
    drawn = standard_gamma(np.random.default_rng(2), shapes)
    assert not drawn[0].any()
    np.testing.assert_allclose(drawn[1:].mean(axis=1), [0.3, 40], rtol=0.04)


@pytest.mark.parametrize("kind", ["gamma", "poisson", "lognormal"])
def test_outcomes_mirror_a_negative_mean_and_keep_a_certain_one(kind):
    mean = np.repeat([[-8.0], [0], [5]], 20_000, axis=1)
    drawn = noisy(np.random.default_rng(3), kind, mean, np.array([[4.0], [1], [0]]))
    assert (drawn[0].mean(), drawn[0].var()) == pytest.approx((-8, 4), rel=0.05)
    assert (drawn[1:] == mean[1:]).all()


@pytest.mark.parametrize("size", [1, 7, 90, 91, 8000, 9000])
def test_an_urn_gives_every_value_equally_often_and_independently(size):
    urn, rng = Urn(np.arange(size)), np.random.default_rng(4)
    drawn = np.concatenate([urn.draw(rng, 3, 667).ravel() for _ in range(200)]).astype(int)
    assert set(drawn) == set(range(size))
    if size > 1:
        assert stats.chisquare(np.bincount(drawn)).pvalue > 0.001
        assert abs(np.corrcoef(drawn[1:], drawn[:-1])[0, 1]) < 0.006


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs processor affinity")
def test_threads_are_no_more_than_the_cores_that_the_process_may_use(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert default_threads() == 1
    finally:
        os.sched_setaffinity(0, allowed)
