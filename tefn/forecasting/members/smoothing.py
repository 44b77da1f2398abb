"""Each series alone: the mean of Theta on its logarithm and a damped trend, both without their seasons.

Theta (Assimakopoulos and Nikolopoulos, 2000) is simple smoothing with a drift (Hyndman and Billah, 2003).
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tefn.data.missing import interpolated, mean
from tefn.data.panel import Panel
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.members.filters import ParameterGrid, smooth
from tefn.forecasting.members.seasons import seasonal_indices
from tefn.forecasting.model import Model, Task

_ALPHAS = np.array([0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.9, 1.0])
SIMPLE = ParameterGrid(_ALPHAS, 0 * _ALPHAS, 0 * _ALPHAS)
_POINTS = itertools.product((0.05, 0.15, 0.3, 0.5, 0.75, 1.0), (0.0, 0.1, 0.3), (0.8, 0.9, 0.98))
DAMPED = ParameterGrid(*np.array([(alpha, alpha * share, damping) for alpha, share, damping in _POINTS]).T)
DRIFT_SHARE = 0.7  # the share of the long-run slope that Theta keeps
MAX_LOG_DRIFT = 0.7  # a launch's first rows must not be extended exponentially
LOG_SHIFT = 0.1  # of a series' mean, added before the logarithm, which zeros would otherwise dominate
FEWEST = 6  # the fewest observed values from which a trend is estimated
MIN_SPREAD_ALPHA = 0.15  # the share of each error that the intervals expect to last, whatever the fit says
ERROR_MEMORY = 24  # rows, or two seasons, after which an error counts 1/e as much for the intervals


class Projection(NamedTuple):
    """What one smoothing model makes of a block of series."""

    forecast: np.ndarray  # [series, horizon]
    fitted: np.ndarray  # [series, rows]: the one-step forecasts
    variance_growth: np.ndarray  # [series, horizon]: each step's variance over the first one's


class Smoothing(Model):
    """The mean of Theta and a damped trend."""

    name = "smoothing"
    powers: Sequence[float] = (
        0,
        0.5,
        1,
    )  # of the level, with one of which errors grow: 0.5 is that of counts

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Forecast each series from its own history, with the error that the in-sample fit suggests."""
        forecast, means, spread = np.empty((3, len(panel), self.horizon))
        task = self.task(panel)
        for index, x in panel.blocks(task.memory):
            intermittent = panel.intermittent[index, None]
            forecast[index], means[index], spread[index] = _theta_and_damped(
                x, intermittent, task, self.powers
            )
        return Forecast(forecast, mean=means, spread=spread)

    def state(self) -> dict[str, Any]:
        """Give the powers, since earlier formats had fewer."""
        return {"powers": list(self.powers)}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up the powers again."""
        self.powers = state["powers"]


class SlowLevel(Model):
    """The seasons around the level of the last horizon or two.

    Smoothing is tuned for one step, so it follows a stock-out or a rush that will soon be over.
    """

    name = "slow_level"
    prior = 0.0

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Forecast by simple smoothing with a small, fixed alpha."""
        alpha = 1 / (1 + max(self.horizon, panel.clock.freq.season))
        forecast = np.empty((len(panel), self.horizon))
        task = self.task(panel)
        for index, x in panel.blocks(task.memory):
            forecast[index] = _project(x, task, ParameterGrid(*np.array([[alpha], [0], [0]]))).forecast
        return Forecast(forecast)


def _theta_and_damped(
    x: np.ndarray, intermittent: np.ndarray, task: Task, powers: Sequence[float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Average the two models' forecasts of `x` [series, rows], and give their mean and their error.

    An intermittent series needs its mean rate: the logarithm would give the median, and a trend is noise.
    """
    size = mean(np.abs(x))[:, None]
    size = np.where(size > 0, size, 1)
    x = x / size
    positive = ~(x < 0).any(1, keepdims=True)
    logged = positive & ~intermittent
    trending = ~intermittent & (np.isfinite(x).sum(1, keepdims=True) >= FEWEST)

    transformed = np.where(logged, np.log(np.abs(x) + LOG_SHIFT), x)
    theta = _project(transformed, task, SIMPLE, DRIFT_SHARE * trending, logged)
    forecast, fitted = (np.where(logged, np.exp(part * logged) - LOG_SHIFT, part) for part in theta[:2])
    pairs = zip(theta._replace(forecast=forecast, fitted=fitted), _project(x, task, DAMPED), strict=True)
    blend = Projection(*(np.where(trending, (simple + damped) / 2, simple) for simple, damped in pairs))
    # An intermittent series' errors are those of a count at most, and a signed series' are constant.
    highest = np.where(logged, 1, 0.5 * positive)
    error = _expected_error(x, blend, powers, highest, max(task.freq.seasons, default=1))
    # A logarithm forecasts the median, which falls short of the mean by as much as the fit did.
    shortfall = mean(x - blend.fitted)[:, None].clip(0, 0.5) * logged
    return blend.forecast * size, blend.forecast * size * (1 + shortfall), error * size


def _project(
    x: np.ndarray,
    task: Task,
    grid: ParameterGrid,
    drift: np.ndarray | float = 0,
    logged: np.ndarray | bool = False,
) -> Projection:
    """Take the seasons and `drift` times the slope out of `x`, smooth the rest, and forecast all three.

    Where the last rows are missing, the fit ends before them, and the forecast runs across the gap.
    """
    rows = np.arange(x.shape[1])
    steps = np.arange(1, task.horizon + 1)
    seasonal = np.zeros((len(x), len(rows) + len(steps)))
    for period in (period for period in task.freq.seasons if 1.5 * period <= len(rows)):
        indices = seasonal_indices(x - seasonal[:, rows], period)
        seasonal += indices[:, np.arange(-len(rows), len(steps)) % period]

    observed = ~np.isnan(x)
    padding = observed.argmax(1)[:, None]
    gap = observed[:, ::-1].argmax(1)[:, None]
    lengths = np.where(observed.any(1, keepdims=True), len(rows) - padding - gap, 1)
    y = np.where(rows < len(rows) - gap, interpolated(x - seasonal[:, rows]), np.nan)
    time = np.where(np.isnan(y), np.nan, rows - rows[-1])
    centred = time - mean(time)[:, None]
    slope = drift * (mean(centred * y) / mean(centred**2).clip(1e-9))[:, None]
    left_aligned = np.take_along_axis(np.nan_to_num(y - slope * time), (padding + rows).clip(max=rows[-1]), 1)
    fit = smooth(left_aligned, lengths[:, 0], grid)

    alpha, beta, damping = (part[fit.point, None] for part in grid)
    ahead = gap + steps  # counted from the last observed row
    trend_steps = np.cumsum(damping ** np.arange(1, ahead.max() + 1), 1)
    trend = fit.trend[:, None] * np.take_along_axis(trend_steps, ahead - 1, 1)
    limit = np.where(logged, MAX_LOG_DRIFT, np.inf)
    forecast = fit.level[:, None] + trend + (slope * steps).clip(-limit, limit)
    errors = np.take_along_axis(fit.errors, (rows - padding).clip(0), 1)
    carried = np.square(alpha.clip(MIN_SPREAD_ALPHA) + beta * trend_steps)
    lasting = np.take_along_axis(np.cumsum(carried, 1) - carried, ahead - 1, 1)
    # The last part is what a slope that was estimated from so few rows may be off by.
    variance_growth = 1 + lasting + np.square(alpha * ahead) / lengths
    return Projection(forecast + seasonal[:, len(rows) :], x - errors, variance_growth)


def _expected_error(
    x: np.ndarray, projection: Projection, powers: Sequence[float], highest: np.ndarray, season: int
) -> np.ndarray:
    """Estimate the absolute error of each forecast step, [series, horizon], from recent one-step errors.

    It grows with the likeliest of these `powers` of the level, up to each series' `highest`.
    """
    errors = np.abs(x - projection.fitted)
    rows = np.isfinite(x).sum(1, keepdims=True)
    level = np.abs(projection.fitted) + LOG_SHIFT
    recency = np.exp(-np.arange(x.shape[1])[::-1] / max(ERROR_MEMORY, 2 * season))
    exponents = np.array(powers)[:, None, None]
    relative = mean(errors / level**exponents, recency)[..., None] + 1e-12  # [powers, series, 1]
    misfit = np.log(relative) + exponents * mean(np.log(level), recency)[:, None]  # in log-likelihood
    best = np.where(exponents <= highest, misfit, np.inf).argmin(0)[None]
    sizes = relative * (np.abs(projection.forecast) + LOG_SHIFT) ** exponents
    size = np.take_along_axis(sizes, best, 0)[0]
    # A few rows can be fitted closely by chance, so a share of the values' own size is added for them.
    size = size * np.sqrt(rows / (rows - 3).clip(1)) + 3.0 ** -rows.clip(max=25)
    return size * np.sqrt(projection.variance_growth)
