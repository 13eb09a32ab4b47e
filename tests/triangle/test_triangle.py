import pickle

import numpy as np
import pandas as pd
import pytest
from support import cumulative, nan, shapes

import glmreserve as gr

ROWS = [[10, 15, 16], [20, 28, nan], [30, nan, nan]]


def test_increments_and_cumulative_amounts_give_the_same_triangle():
    steps = gr.Triangle.from_wide([[10, 5, 1], [20, 8], [30]], cumulative=False)
    np.testing.assert_array_equal(steps.values, cumulative(ROWS).values)
    assert steps.latest.tolist() == [16, 28, 30]


@pytest.mark.parametrize("shape", shapes())
def test_long_form_round_trips_in_any_order(shape):
    triangle = shapes()[shape]
    long = triangle.to_long().sample(frac=1, random_state=0)
    back = gr.Triangle.from_long(long, value="cumulative", cumulative=True, exposure="exposure")
    np.testing.assert_array_equal(back.values, triangle.values)
    np.testing.assert_array_equal(back.exposure, triangle.exposure)
    assert back.dev_months == triangle.dev_months


def test_calendar_counts_development_periods():
    long = shapes()["quarterly"].to_long()
    assert long.query("origin == 2 and dev == 3")["calendar"].item() == 7


def test_zero_unknown_and_future_are_three_states():
    triangle = cumulative([[nan, 5, 6], [0, 0, nan], [3, nan, nan]])
    assert triangle.to_long()["increment"].fillna(-1).tolist() == [-1, -1, 1, 0, 0, 3]
    assert [line.split()[1:] for line in repr(triangle).splitlines()[3:]] == [
        ["?", "5.000", "6.000"],
        ["0.000", "0.000"],
        ["3.000"],
    ]


def test_blank_increments_in_the_past_are_zero():
    triangle = gr.Triangle.from_wide([[4, nan, nan], [nan, nan, nan], [3]], cumulative=False)
    np.testing.assert_array_equal(triangle.values, [[4, 4, 4], [0, 0, nan], [3, nan, nan]])


def test_increments_can_hold_two_origins_at_one_age():
    triangle = gr.Triangle.from_wide([[4, 2, 1], [5, 2], [3], [3]], cumulative=False)
    assert np.isfinite(triangle.values).sum(axis=1).tolist() == [3, 2, 1, 1]


@pytest.mark.parametrize("dtype", ["int64", "Int64", "float32", object])
def test_a_complete_table_may_hold_whole_numbers(dtype):
    table = pd.DataFrame([[5, 8], [6, 9]], dtype=dtype)
    triangle = gr.Triangle.from_wide(table, cumulative=True)
    assert triangle.latest.tolist() == [8, 9]


def test_exposure_is_matched_by_label():
    table = pd.DataFrame(ROWS, index=[2020, 2021, 2022])
    premium = pd.Series({"2022": 3.0, 2020: 1.0, 2021: 2.0})
    assert cumulative(table, exposure=premium).exposure.tolist() == [1, 2, 3]
    with pytest.raises(gr.ReserveError, match="no exposure for origin 2021"):
        cumulative(table, exposure={2020: 1, 2022: 3})


def test_it_is_immutable_and_apart_from_its_input():
    data = np.array([[1.0, 2.0], [3.0, nan]])
    triangle = cumulative(data)
    data[0, 0] = 9
    assert triangle.values[0, 0] == 1
    for held in (triangle, pickle.loads(pickle.dumps(triangle))):
        with pytest.raises(ValueError, match="read-only"):
            held.values[0, 0] = 9


def test_labels_stay_text_in_a_notebook():
    page = cumulative(pd.DataFrame(ROWS, index=["<b>", "b", "c"]))._repr_html_()
    assert "<b>" not in page
    assert "&lt;b&gt;" in page


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ([[1, "x"], [2]], "'x'"),
        ([[1, np.inf], [2]], "finite"),
        ([[nan]], "no amounts"),
        ([1, 2, 3], "2-D"),
        (pd.DataFrame(ROWS, index=[1, 2, 2]), "Origin 2 appears twice"),
    ],
)
def test_bad_data_are_named(data, words):
    with pytest.raises(gr.ReserveError, match=words):
        cumulative(data)
