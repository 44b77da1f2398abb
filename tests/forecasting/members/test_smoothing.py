"""The batched smoothing, against statsmodels."""

import numpy as np
import pytest
from statsmodels.tsa.forecasting.theta import ThetaModel
from statsmodels.tsa.holtwinters import ExponentialSmoothing
from statsmodels.tsa.seasonal import seasonal_decompose

from tefn.data.frequency import Frequency
from tefn.forecasting.members import smoothing
from tefn.forecasting.members.filters import ParameterGrid, smooth
from tefn.forecasting.members.seasons import moving_average, seasonal_indices
from tefn.forecasting.model import Task

LENGTHS = np.array([40, 25, 12])


def walks():
    """Three random walks with a drift, [3, 40]."""
    return 50 + np.random.default_rng(0).normal(0.3, 1, (3, 40)).cumsum(1)


@pytest.mark.parametrize(("alpha", "share", "damping"), [(0.3, 0.1, 0.9), (0.8, 0.3, 0.8), (0.5, 0, 0.98)])
def test_the_damped_trend_is_that_of_statsmodels_for_ragged_series(alpha, share, damping):
    x = walks()
    fit = smooth(x, LENGTHS, ParameterGrid(*np.array([[alpha], [alpha * share], [damping]])))
    for row, length in enumerate(LENGTHS):
        model = ExponentialSmoothing(x[row, :length], trend="add", damped_trend=True)
        theirs = model.fit(smoothing_level=alpha, smoothing_trend=share, damping_trend=damping)
        assert np.square(fit.errors[row]).sum() == pytest.approx(theirs.sse, rel=1e-3)
        ahead = fit.level[row] + fit.trend[row] * np.cumsum(damping ** np.arange(1, 7))
        np.testing.assert_allclose(ahead, theirs.forecast(6), atol=0.02)


def test_the_grid_comes_close_to_the_best_smoothing_weight():
    x = walks() + np.random.default_rng(1).normal(0, 2, (3, 40))
    fit = smooth(x, LENGTHS, smoothing.SIMPLE)
    for row, length in enumerate(LENGTHS):
        best = ExponentialSmoothing(x[row, :length]).fit().sse
        assert best * 0.999 <= np.square(fit.errors[row]).sum() <= best * 1.03


def test_half_the_slope_gives_the_theta_forecast():
    x = walks()[:1]
    projection = smoothing._project(x, Task(6, Frequency(12, "MS")), smoothing.SIMPLE, drift=0.5)
    theirs = ThetaModel(x[0], deseasonalize=False).fit().forecast(6)
    np.testing.assert_allclose(projection.forecast[0], theirs, atol=0.1)


@pytest.mark.parametrize("period", [4, 7, 12])
def test_the_trend_and_the_indices_are_those_of_the_classical_decomposition(period):
    draws = np.random.default_rng(period)
    rows = 10 * period
    x = 0.2 * np.arange(rows) + np.tile(draws.normal(0, 5, period), 10) + draws.normal(0, 0.1, rows)
    theirs = seasonal_decompose(x, period=period)
    np.testing.assert_allclose(moving_average(x[None], period, True)[0], theirs.trend)
    np.testing.assert_allclose(seasonal_indices(x[None], period)[0], theirs.seasonal[:period], atol=0.2)


def test_noise_seldom_has_a_season():
    indices = seasonal_indices(np.random.default_rng(0).normal(size=(300, 60)), 12)
    assert 0 < indices.any(1).mean() < 0.25
