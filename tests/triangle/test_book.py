"""A Book holds triangles that belong together, and every model and analysis takes one."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from support import cumulative, nan

import glmreserve as gr

PAID, INCURRED = gr.load_sample("quarg_mack_paid"), gr.load_sample("quarg_mack_incurred")
SMALL = [[10, 20, 25], [12, 22, nan], [14, nan, nan]]


def test_case_reserves_are_incurred_less_paid():
    book = gr.Book(cumulative(SMALL), cumulative([[30, 28, 25], [31, 32, nan], [10, nan, nan]]))
    assert_array_equal(book.case.values, [[20, 8, 0], [19, 10, nan], [-4, nan, nan]])
    assert (book.paid.basis, book.incurred.basis, book.case.basis) == ("paid", "incurred", "case")
    assert gr.Book(paid=PAID).case is None


def test_one_exposure_serves_all_and_counts_are_counts():
    book = gr.Book(cumulative(SMALL), closed_count=cumulative(SMALL, exposure=[1, 2, 3]))
    assert book.exposure.tolist() == book.paid.exposure.tolist() == [1, 2, 3]
    assert book.closed_count.basis == "count"
    assert pickle.loads(pickle.dumps(book)).exposure.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"origins": (1, 2, 4)}, r"origins differ \(3, 4\)"),
        ({"ages": (12, 24, 36)}, "ages differ"),
        ({"values": [[10, 20, 25], [12, nan, nan], [14, nan, nan]]}, "origin 2 ends at different"),
        ({"dev_months": 3, "origin_months": 3}, "periods differ in length"),
        ({"first_month_end": 12 * 2020 + 5}, "valued at 2022-12-31 and 2022-06-30"),
        ({"exposure": [1, 2, 4]}, "different exposures for origin 3"),
        ({"basis": "paid"}, "given as incurred is marked as paid"),
        ({"is_earned": True}, "only one is taken as earned"),
    ],
)
def test_triangles_that_do_not_belong_together_are_refused(change, words):
    paid = replace(cumulative(SMALL, exposure=[1, 2, 3]), first_month_end=12 * 2020 + 11)
    with pytest.raises(gr.ReserveError, match=words):
        gr.Book(paid, replace(paid, **change))


def test_a_book_needs_triangles():
    with pytest.raises(gr.ReserveError, match="needs a triangle"):
        gr.Book()
    with pytest.raises(gr.ReserveError, match="paid needs a Triangle, not a ndarray"):
        gr.Book(np.ones((2, 2)))


def test_a_model_of_one_triangle_takes_the_paid_one_or_the_only_one():
    both = gr.Mack().fit(gr.Book(PAID, INCURRED))
    assert both.reserve == gr.Mack().fit(PAID).reserve
    assert both.book.incurred is INCURRED
    assert gr.Mack().fit(gr.Book(incurred=INCURRED)).reserve == gr.Mack().fit(INCURRED).reserve


def test_analyses_take_a_book():
    book, names = gr.Book(PAID, INCURRED), ["munich", "mack"]
    assert_frame_equal(gr.compare(book, names), gr.compare(PAID, names, incurred=INCURRED))
    assert "munich" in gr.compare(book).index
    early = gr.Munich().fit(PAID.cut(1), INCURRED.cut(1))
    coming = (early.completed().to_numpy()[range(1, 6), range(5, 0, -1)]).sum()
    held = gr.holdout(book, names, sims=10).loc["munich"]
    assert held["expected"] == pytest.approx(coming - early.triangle.latest[1:].sum())
    checked = gr.validate(gr.Munich().fit(book), sims=50, models=["mack"])
    assert checked.tables["Hold-out"].at["Total", "expected"] == pytest.approx(held["expected"])


def test_counts_are_not_taken_for_payments():
    fit = gr.ChainLadder().fit(gr.Book(reported_count=cumulative(SMALL)))
    assert "counts claims" in fit.remarks[0]
    assert fit.cash_flows().columns.tolist() == ["claims"]
    with pytest.raises(gr.ReserveError, match="cannot be discounted"):
        fit.discounted(0.03)


def test_a_comparison_says_which_reserve_is_everything_unpaid():
    notes = gr.compare(gr.Book(PAID, INCURRED), ["mack", "drift"])["warnings"]
    assert ["everything unpaid" in note for note in notes] == [False, True]


@pytest.mark.parametrize("diagonals", [-1, 1.5, "a"])
def test_only_whole_diagonals_can_be_cut(diagonals):
    with pytest.raises(gr.ReserveError, match="diagonals must be"):
        gr.Book(PAID).cut(diagonals)


def test_the_grid_of_a_quarterly_triangle():
    rows = [[1, 2, 3, 4, 5, 6], [1, 2, nan, nan, nan, nan]]
    grid = cumulative(rows, origin_months=12, dev_months=3).grid
    assert grid.lengths.tolist() == [6, 2]
    assert grid.calendar.tolist() == [[1, 2, 3, 4, 5, 6], [5, 6, 7, 8, 9, 10]]
    assert grid.future[1].tolist() == [False, False, True, True, True, True]
    assert grid.widened(7).future[0].tolist() == [False] * 6 + [True]
    assert (grid.valuation, grid.run_share, grid.age_months[-1]) == (6, 0.5, 18)
