import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import cumulative, nan, random_triangle

import glmreserve as gr


def upper(square):
    return cumulative(np.where(np.add.outer(range(5), range(5)) < 5, square, nan))


def test_published_figures():
    fit = gr.LondonPivot().fit(gr.load_sample("merz_wuthrich"))
    assert (round(fit.reserve, 2), round(fit.pivot)) == (2_212_988.13, -438_431)
    assert round(gr.LondonPivot().fit(gr.load_sample("taylor_ashe")).reserve, 2) == 20_174_962.89


@pytest.mark.parametrize("pivot", [0, 40, -60, 1e4])
def test_exact_data_give_back_their_pivot(pivot):
    square = np.outer(np.array([100, 140, 90, 120, 110]) + pivot, [1, 2, 2.4, 2.5, 2.6]) - pivot
    fit = gr.LondonPivot().fit(upper(square))
    assert fit.pivot == pytest.approx(pivot, abs=1e-6)
    assert_allclose(fit.completed(), square)


def test_an_infinite_pivot_is_the_additive_method():
    square = np.add.outer([100.0, 140, 90, 120, 110], [0, 50, 70, 80, 85])
    fit = gr.LondonPivot().fit(upper(square))
    assert fit.pivot == np.inf
    assert "infinite" in repr(fit)
    assert_allclose(fit.completed(), square)


@pytest.mark.parametrize("seed", range(5))
def test_no_other_pivot_fits_better(seed):
    triangle = random_triangle(seed, noise=0.6)
    fit = gr.LondonPivot(last=5).fit(triangle)

    def squares(a):
        x, y = (
            np.where(fit.selected, c + a, 0)
            for c in (triangle.values[:, :-1], triangle.values[:, 1:])
        )
        return ((y - x * (x * y).sum(axis=0) / (x * x).sum(axis=0)) ** 2).sum()

    assert squares(fit.pivot) <= min(map(squares, np.sinh(np.linspace(-12, 12, 601))))


def test_data_that_fix_no_pivot_get_the_chain_ladder():
    with pytest.warns(gr.ReserveWarning, match="taken as 0"):
        assert gr.LondonPivot().fit(cumulative([[10, 15], [20]])).reserve == pytest.approx(10)
