from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, cumulative, nan, scaled

import glmreserve as gr


def squares(seed=0, n=10, ratio=1):
    """Complete squares of a book that pays 40% a year of what is open, with lumpy reporting."""
    rng, m = np.random.default_rng(seed), n * ratio
    reported = 600 * 0.4 ** (np.arange(m) / ratio) / ratio * rng.lognormal(0, 0.3, (n, m))
    incurred, paid = reported.cumsum(axis=1), np.zeros((n, m + 1))
    for j in range(m):
        share = (1 - 0.6 ** (1 / ratio)) * rng.lognormal(0, 0.05, n)
        paid[:, j + 1] = paid[:, j] + share * (incurred[:, j] - paid[:, j])
    return paid[:, 1:], incurred


def book_of(paid, incurred, ratio=1, short=0):
    n, m = paid.shape
    past = np.arange(n)[:, None] * ratio + np.arange(m) < m - short
    options = {"exposure": [1500] * n, "origin_months": 12, "dev_months": 12 // ratio}
    return gr.Book(*(cumulative(np.where(past, x, nan), **options) for x in (paid, incurred)))


BOOK = book_of(*squares())
FIT = gr.bayes.Drift().fit(BOOK)
PART_YEAR = book_of(*squares(n=5, ratio=4), ratio=4, short=2)


@pytest.mark.parametrize(
    ("settings", "book"),
    [
        ({}, BOOK),
        ({"tail": gr.Tail(1.05, periods=3), "exclude": [(3, 2)], "drop_high": 1}, BOOK),
        ({"tail": 1.02, "last": 3}, PART_YEAR.earned()),
    ],
    ids=["plain", "selected", "earned"],
)
def test_everything_unpaid_is_case_reserves_and_ibnr_in_tables_and_in_draws(settings, book):
    fit = gr.bayes.Drift(**settings).fit(book)
    table, incurred = fit.summary(), fit.incurred.summary()
    assert_allclose(table["case"].iloc[:-1], book.case.latest)
    assert_allclose(table["case"] + table["ibnr"], table["reserve"])
    assert_allclose(table[["ultimate", "se"]], incurred[["ultimate", "se"]])
    assert (fit.case + fit.ibnr, fit.ibnr) == pytest.approx((fit.reserve, fit.incurred.reserve))
    drawn = fit.simulate(8000, 1, cash_flows=True, discount=0.04)
    flows = fit.cash_flows(0.04)
    assert_allclose(drawn.total, fit.simulate(8000, 1, threads=1).total)
    assert_allclose(drawn.cash_flows.sum(axis=1), drawn.total)
    assert_allclose(drawn.cash_flows.mean(), flows["payment"].iloc[:-1], atol=0.04 * fit.se)
    assert drawn.discounted.mean == pytest.approx(flows["present_value"].iloc[-1], rel=0.01)
    assert drawn.sd == pytest.approx(fit.se, rel=0.08)
    assert drawn.mean == pytest.approx(fit.reserve, abs=0.04 * fit.se)


def test_payments_run_to_the_last_age_and_what_is_open_then_follows_at_the_books_pace():
    assert_allclose(FIT.expected[:, :10], FIT.paid.expected)
    oldest = FIT.expected[0, 10:]
    assert oldest.sum() == pytest.approx(BOOK.case.latest[0])
    assert oldest[0] / oldest.sum() == pytest.approx(0.4, abs=0.03)


def test_a_large_case_reserve_is_paid_later():
    paid, incurred = squares()
    incurred[6, 3] += 200  # on the latest diagonal
    more = gr.bayes.Drift().fit(book_of(paid, incurred))
    assert 140 < more.paid.expected[6].sum() - FIT.paid.expected[6].sum() < 230


def test_both_triangles_forecast_payments_better_than_paid_alone():
    errors = []
    for seed in range(4):
        paid, incurred = squares(seed)
        book = book_of(paid, incurred)
        fits = gr.bayes.Drift().fit(book).paid, gr.bayes.Drift().fit(book.paid)
        errors.append([paid[:, -1] - book.paid.latest - x.expected.sum(axis=1) for x in fits])
    together, alone = np.abs(errors)[..., :7].mean(axis=(0, 2))  # origins with little to report
    assert together < 0.7 * alone


def test_an_excluded_step_has_no_say():
    paid, incurred = squares()
    incurred[2, 4] += 300
    book, steps = book_of(paid, incurred), [(3, 5), (3, 6)]
    kept, clean, spoilt = (
        gr.bayes.Drift(exclude=x).fit(y) for x, y in [(steps, book), (steps, BOOK), ((), book)]
    )
    assert kept.se == pytest.approx(clean.se, rel=0.1)
    assert spoilt.se > 1.2 * clean.se


@pytest.mark.parametrize(
    ("cell", "words"), [((2, 3), "negative at origin 3 age 4"), ((2, 7), "below paid for origin 3")]
)
def test_negative_case_reserves_get_an_answer_and_a_warning(cell, words):
    paid, incurred = squares()
    incurred[cell] = paid[cell] - 20
    with pytest.warns(gr.ReserveWarning, match=words):
        fit = gr.bayes.Drift().fit(book_of(paid, incurred))
    assert fit.reserve == pytest.approx(FIT.reserve, rel=0.15)
    assert words in " ".join(fit.paid.warnings)
    assert not FIT.warnings


def test_a_step_that_only_one_triangle_has_is_left_out_with_a_warning():
    paid, incurred = squares()
    paid[0, 0] = nan
    with pytest.warns(
        gr.ReserveWarning, match="Only one triangle has the step into origin 1 age 2"
    ):
        fit = gr.bayes.Drift().fit(book_of(paid, incurred))
    assert fit.reserve == pytest.approx(FIT.reserve, rel=0.05)


def test_a_book_without_case_reserves_has_one_future():
    fit = gr.bayes.Drift().fit(gr.Book(BOOK.paid, replace(BOOK.paid, basis=None)))
    assert fit.case == 0
    assert fit.paid.reserve == pytest.approx(fit.reserve, rel=0.02)


def test_results_scale_and_each_side_can_be_fitted_again():
    small = gr.bayes.Drift().fit(gr.Book(scaled(BOOK.paid, 1e-3), scaled(BOOK.incurred, 1e-3)))
    assert_allclose(small.expected * 1e3, FIT.expected, rtol=1e-6)
    earlier = gr.bayes.Drift().fit(BOOK.cut(1))
    again = [fit.refit(1).reserve for fit in (FIT, FIT.paid, FIT.incurred)]
    assert again == [earlier.reserve, earlier.paid.reserve, earlier.incurred.reserve]


def test_friedlands_xyz_is_unlikely_to_need_less_than_its_case_reserves():
    path = REFERENCE / "books" / "friedland_xyz.csv"
    if not path.exists():
        pytest.skip("The reference data are not here.")
    rows = pd.read_csv(path).assign(age=lambda x: x["Calendar Year"] - x["Accident Year"] + 1)
    premium = rows.groupby("Accident Year")["Earned Premium"].first()
    wides = (
        rows.pivot(index="Accident Year", columns="age", values=name)
        for name in ("Paid Claims", "Reported Claims")
    )
    fit = gr.bayes.Drift().fit(gr.Book(*(cumulative(x, exposure=premium) for x in wides)))
    assert fit.simulate(4000, 1).confidence_level(fit.case) < 0.15
