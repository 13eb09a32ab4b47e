"""What every registered model must do, present and future."""

import copy
import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import cumulative, scaled, shapes

import glmreserve as gr
from glmreserve.registry import MODELS, choose, lacks

NEEDS = {"loss_ratio": 0.75, "power": 1.5}
SHAPES = shapes()


def model_named(name):
    return choose(name, **{key: NEEDS[key] for key in lacks(name, ["incurred"])})[name]


def fits_of(name, triangle):
    """The model's fit or, for a model of paid and incurred, both of them."""
    if not lacks(name, NEEDS):
        return [model_named(name).fit(triangle)]
    noise = np.random.default_rng(0).uniform(0.5, 1, triangle.shape)
    incurred = cumulative(triangle.to_wide() * (1 + noise / np.arange(1, noise.shape[1] + 1)))
    both = model_named(name).fit(triangle, incurred)
    return [both, both.paid, both.incurred]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", MODELS)
def test_contract(name, shape):
    triangle = SHAPES[shape]
    before = copy.deepcopy(triangle)
    fits = fits_of(name, triangle)
    assert_array_equal(triangle.values, before.values)
    assert_array_equal(triangle.exposure, before.exposure)
    for fit, large in zip(fits, fits_of(name, scaled(triangle, 1e6)), strict=True):
        assert fit.model.name == name
        check_tables(fit)
        amounts = ["latest", "ultimate", "reserve", "se"]
        assert_allclose(
            large.summary()[amounts], 1e6 * fit.summary()[amounts], rtol=1e-6, atol=1e-3
        )
        again = pickle.loads(pickle.dumps(fit))
        pd.testing.assert_frame_equal(again.summary(), fit.summary())
        if fit.se is None:
            with pytest.raises(gr.ReserveError, match="stochastic model"):
                fit.simulate(100)
        else:
            check_draws(fit, again, large)


def check_tables(fit):
    table, square, data = fit.summary(), fit.completed(), fit.triangle
    assert table.columns.tolist() == ["latest", "ultimate", "reserve", "se", "cv"]
    assert table.index.tolist() == [*data.origins, "Total"]
    assert isinstance(fit.reserve, float)
    assert table["reserve"].iloc[:-1].sum() == pytest.approx(fit.reserve)
    assert_allclose(table["latest"] + table["reserve"], table["ultimate"])
    assert fit.se is None if table["se"].isna().all() else fit.se == table["se"].iloc[-1] > 0
    assert_allclose(square.iloc[:, -1] - data.latest, table["reserve"].iloc[:-1], atol=1e-9)
    known = np.isfinite(data.values)
    assert_array_equal(square.to_numpy()[:, : data.shape[1]][known], data.values[known])
    assert all(isinstance(each, pd.DataFrame) for each in fit.details().values())
    assert "nan" not in repr(fit) + fit._repr_html_()


def check_draws(fit, again, large):
    dist = fit.simulate(600, seed=5)
    assert dist.by_origin.columns.tolist() == list(fit.triangle.origins)
    assert_allclose(dist.by_origin.sum(axis=1), dist.total)
    assert_array_equal(again.simulate(600, seed=5, threads=1).total, dist.total)
    assert not np.array_equal(fit.simulate(600, seed=6).total, dist.total)
    assert_allclose(large.simulate(600, seed=5).total, 1e6 * dist.total, rtol=1e-5)
    assert abs(dist.quantile(0.5) - fit.reserve) < fit.se


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_frozen_settings(name):
    model = model_named(name)
    assert pickle.loads(pickle.dumps(model)) == model
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(model, dataclasses.fields(model)[0].name, None)
    with pytest.raises(gr.ReserveError, match="needs"):
        model.fit([[1, 2], [3]])
