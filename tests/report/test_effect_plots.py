import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import glmreserve as gr

ASHE = gr.load_sample("taylor_ashe")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_each_effect_is_drawn_with_its_band_and_its_projection():
    fit = gr.GLM("C(dev) + calendar").fit(ASHE)
    ages, trend = fit.plot_effects().axes
    assert (ages.get_xlabel(), trend.get_xlabel()) == ("Age", "Calendar period")
    means = fit.fitted_increments()
    drawn = trend.lines[1].get_ydata()
    assert_allclose(drawn[1:] / drawn[:-1], means[1, 0] / means[0, 0])
    assert np.isfinite(trend.lines[2].get_ydata()).sum() == 10  # the latest period and nine more
    band, table = trend.collections[0].get_paths()[0].vertices[:, 1], fit.effects()["calendar"]
    assert band.max() == pytest.approx(np.exp(table["effect"] + 1.96 * table["std_error"]).max())


def test_negative_levels_are_marked():
    ax = gr.GLM().fit(gr.load_sample("brown")).plot_effects().axes[1]
    assert list(ax.lines[-1].get_xdata() + 1) == [5, 7, 8, 9]


def test_actual_against_expected_serves_any_model_with_residuals():
    expected, actual = gr.GLM("C(dev)").fit(ASHE).plot_actual_vs_expected("origin").lines
    assert_allclose(actual.get_ydata(), ASHE.latest)
    assert expected.get_ydata()[-1] == pytest.approx(ASHE.values[:, 0].mean())
    assert gr.Mack().fit(ASHE).plot_actual_vs_expected().get_xlabel() == "Calendar period"
    with pytest.raises(gr.ReserveError, match="no effects"):
        gr.Mack().fit(ASHE).plot_effects()
