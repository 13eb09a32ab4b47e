"""Many triangles at once give what each gives alone."""

from dataclasses import replace

import numpy as np
import pytest
from support import cumulative, random_triangle, shapes

import glmreserve as gr


def awkward(seed):
    """A triangle with zeros and negative amounts here and there; some have little else."""
    rng, triangle = np.random.default_rng(seed), random_triangle(seed, n=6)
    steps = triangle.increments * (rng.random((6, 6)) < rng.random()) * rng.choice([1, 1, -1], 6)
    return replace(triangle, values=steps.cumsum(axis=1), warnings=(f"Book {seed}.",))


TRIANGLES = [
    *map(awkward, range(60)),
    *shapes().values(),
    cumulative([[1], [2]]),
    cumulative([[1, 2], [3]]),
    random_triangle(4, n=5, ratio=4).cut(3),
    random_triangle(4, n=5, ratio=4).cut(3).earned(),
]


def comparable(outcome):
    return str(outcome) if isinstance(outcome, gr.ReserveError) else tuple(outcome)


@pytest.mark.parametrize(
    "model",
    [
        gr.ChainLadder(),
        gr.Mack(),
        gr.Mack(alpha=0, error="murphy", sigma="loglinear"),
        gr.Mack(alpha=2, last=3, exclude="4:2", sigma=0.1),
        gr.Mack(drop_high=1, tail=1.1),
    ],
    ids=repr,
)
def test_each_result_refusal_and_warning_is_the_triangles_own(model):
    together = model.estimates(TRIANGLES)
    assert {isinstance(outcome, gr.ReserveError) for outcome in together} == {True, False}
    alone = gr.Model.estimates(model, TRIANGLES)
    assert list(map(comparable, together)) == list(map(comparable, alone))


def test_triangles_of_one_shape_are_not_fitted_one_by_one(monkeypatch):
    monkeypatch.setattr(gr.Mack, "fit", pytest.fail)
    assert len(gr.Mack().estimates(TRIANGLES[:60])) == 60
