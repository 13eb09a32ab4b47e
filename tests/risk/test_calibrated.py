import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import cumulative, random_triangle

import glmreserve as gr
from glmreserve.risk.calibrated import CalibratedFit

TRIANGLE = random_triangle(1, 8)
BOOK = gr.Book(gr.load_sample("quarg_mack_paid"), gr.load_sample("quarg_mack_incurred"))
PART_YEAR = random_triangle(4, n=5, ratio=4).cut(2)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (gr.ChainLadder(), TRIANGLE),
        (gr.CapeCod(tail=gr.Tail(1.1, periods=4)), TRIANGLE),
        (gr.GLM(exclude=[(2, 3)], tail="exponential"), TRIANGLE),
        (gr.ExpectedLossRatio(loss_ratio=0.7), TRIANGLE),
        (gr.BornhuetterFerguson(loss_ratio=0.7, tail=1.02), PART_YEAR.earned()),
        (gr.Munich(), BOOK),
        (gr.bayes.Drift(tail=1.03), BOOK),
    ],
    ids=lambda x: getattr(x, "name", ""),
)
def test_the_means_are_the_fits_by_origin_by_period_and_discounted(model, data):
    fit = model.fit(data)
    drawn = fit.calibrated(2000, 1, cash_flows=True, discount=0.03)
    close = {"atol": 1e-9 * fit.reserve}
    assert_allclose(drawn.by_origin.mean(), fit.summary()["reserve"].iloc[:-1], **close)
    assert_allclose(drawn.cash_flows.mean(), fit.cash_flows()["payment"].iloc[:-1], **close)
    assert_allclose(drawn.cash_flows.sum(axis=1), drawn.total, **close)
    assert drawn.discounted.mean == pytest.approx(fit.discounted(0.03)["present_value"].iloc[-1])
    assert_allclose(fit.calibrated(2000, 1, threads=1).total, drawn.total)
    assert drawn.risk_margin() > 0


def test_the_variance_is_drifts_and_the_square_of_the_gap_which_is_named_when_far():
    drift = gr.bayes.Drift().fit(TRIANGLE)
    near, far = gr.ChainLadder().fit(TRIANGLE), gr.BornhuetterFerguson(loss_ratio=1.4).fit(TRIANGLE)
    with pytest.warns(gr.ReserveWarning, match="lies far above the drift model's own"):
        drawn = far.calibrated(20_000, 1)
    gaps = far.summary()["reserve"] - drift.summary()["reserve"]
    assert_allclose(drawn.summary()["sd"], np.hypot(drift.summary()["se"], gaps), rtol=0.06)
    assert not near.calibrated(1000, 1).warnings
    behind, own = CalibratedFit(far).drift_totals(drawn), drift.simulate(20_000, 1).total
    assert_allclose(behind, own - own.mean() + drift.reserve)


def test_the_tail_brings_its_own_errors_to_the_oldest_origin():
    fit = gr.Mack(tail=gr.Tail(1.1, se=0.03, sigma=1)).fit(TRIANGLE)
    latest = TRIANGLE.latest[0]
    oldest = fit.calibrated(20_000, 1).summary()["sd"].iloc[0]
    assert oldest == pytest.approx(np.sqrt((0.03 * latest) ** 2 + latest), rel=0.03)


def test_a_book_is_used_whole_for_what_the_fit_forecasts():
    both, model = gr.bayes.Drift().fit(BOOK), gr.ChainLadder()
    sources = [
        CalibratedFit(model.fit(BOOK)),
        CalibratedFit(model.fit(BOOK.incurred), BOOK),
        CalibratedFit(gr.Munich().fit(BOOK).incurred),
        CalibratedFit(both),
        CalibratedFit(model.fit(BOOK.paid)),
    ]
    wanted = [both.paid, both.incurred, both.incurred, both, gr.bayes.Drift().fit(BOOK.paid)]
    assert [x.drift.reserve for x in sources] == [x.reserve for x in wanted]
    with pytest.raises(gr.ReserveError, match="not in this book"):
        model.fit(TRIANGLE).calibrated(book=BOOK)


def test_an_excluded_link_ratio_is_left_out_of_the_range_too():
    values = TRIANGLE.values.copy()
    values[2, 2:] += 500
    spoilt = cumulative(values, exposure=TRIANGLE.exposure)
    kept, left = (CalibratedFit(gr.ChainLadder(exclude=x).fit(spoilt)) for x in ((), [[3, 3]]))
    assert left.se < 0.7 * kept.se


def test_too_small_a_triangle_has_no_calibrated_range():
    with pytest.raises(gr.ReserveError, match=r"no calibrated range.*larger triangle"):
        gr.ChainLadder().fit(cumulative([[1, 2], [3]])).calibrated()
