"""Settings that name origins, ages or cells carry over to a cut triangle, and stay checked."""

import numpy as np
import pytest

import glmreserve as gr

RAA = gr.load_sample("raa")
CUT = RAA.cut(2)  # 1981-1988 by 8 ages
WEIGHTS = np.arange(1.0, 101).reshape(10, 10)
PRIOR = gr.bayes.ConjugatePrior


@pytest.mark.parametrize(
    ("whole", "by_hand"),
    [
        (gr.Mack(factors={1: 3, 9: 1.01}), gr.Mack(factors={1: 3})),
        (gr.Mack(exclude=["origin=1988", "1982:2"]), gr.Mack(exclude=["1982:2"])),
        (gr.Mack(drop_high=4, drop_low=4), gr.Mack()),
        (gr.GLM(exclude=["1981:10", "1982:7"]), gr.GLM(exclude=["1982:7"])),
        (gr.GLM(weights=WEIGHTS), gr.GLM(weights=WEIGHTS[:8, :8])),
        (gr.GLM(dispersion_groups=[3, 9]), gr.GLM(dispersion_groups=[3])),
        (gr.bayes.HalfNormal(shape=range(2, 11)), gr.bayes.HalfNormal(shape=range(2, 9))),
        (gr.bayes.Yao(PRIOR([2] * 9, 500, 3, 9)), gr.bayes.Yao(PRIOR(2, 500, 3, 9))),
    ],
)
def test_a_refit_has_the_settings_that_still_apply(whole, by_hand):
    refitted, expected = whole.for_cut(RAA, CUT).fit(CUT), by_hand.fit(CUT)
    assert (refitted.reserve, refitted.se) == pytest.approx((expected.reserve, expected.se))


@pytest.mark.parametrize("model", [gr.Mack(exclude=["2082:2"]), gr.Mack(factors={77: 1.1})])
def test_a_mistyped_label_is_refused_in_a_hold_out_too(model):
    assert gr.holdout(RAA, [model], sims=10)["reason"].iloc[0] != ""
