"""The tail that any model can take."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmreserve as gr

TRIANGLE = gr.load_sample("taylor_ashe")


@pytest.mark.parametrize("make", [gr.GLM, gr.bayes.Drift])
def test_a_tail_is_one_more_step_of_macks_model(make):
    plain, fit = (make(tail=x).fit(TRIANGLE) for x in (None, gr.Tail(1.1, se=0.03, sigma=200)))
    final = plain.summary()["ultimate"]
    assert_allclose(fit.summary()["ultimate"], 1.1 * final)
    variance = 1.1**2 * plain.summary()["se"] ** 2 + 200**2 * final + 0.03**2 * final**2
    assert_allclose(fit.summary()["se"], np.sqrt(variance))
    drawn = fit.simulate(8000, seed=1, cash_flows=True)
    oldest = drawn.by_origin.iloc[:, 0]  # which has only the tail to come
    assert oldest.mean() == pytest.approx(0.1 * final.iloc[0], rel=0.04)
    assert oldest.std() == pytest.approx(np.sqrt(variance.iloc[0]), rel=0.04)
    assert_allclose(drawn.cash_flows.sum(axis=1), drawn.total)
    assert_allclose(fit.simulate(8000, seed=1).total, drawn.total)


@pytest.mark.parametrize("tail", ["exponential", gr.Tail(curve="inverse-power", periods=8)])
def test_the_default_glm_gets_the_chain_ladders_curve(tail):
    ours, theirs = gr.GLM(tail=tail).fit(TRIANGLE), gr.ChainLadder(tail=tail).fit(TRIANGLE)
    assert_allclose(ours.cash_flows()["payment"], theirs.cash_flows()["payment"], atol=1e-4)


def test_an_excluded_cell_does_not_move_the_tail():
    tail, cell = gr.Tail(1.05), (TRIANGLE.origins[3], TRIANGLE.ages[3])
    ours, macks = (m(tail=tail, exclude=[cell]).fit(TRIANGLE) for m in (gr.bayes.Drift, gr.Mack))
    plain = gr.Mack(tail=tail).fit(TRIANGLE)
    oldest = [fit.summary()["se"].iloc[0] for fit in (ours, macks, plain)]
    assert abs(oldest[0] - oldest[1]) < abs(oldest[0] - oldest[2])


def test_two_tails_are_refused():
    with pytest.raises(gr.ReserveError, match="Give only one"):
        gr.GLM("C(origin) + dev", tail=1.05, tail_periods=3)
