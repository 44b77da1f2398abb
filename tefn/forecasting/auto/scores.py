"""The scores of `model=auto` on rolling origins."""

import numpy as np

from tefn.config.settings import Settings
from tefn.data.missing import mean
from tefn.data.panel import Panel
from tefn.evaluation.intervals import REPORTED
from tefn.evaluation.origins import Replay, errors, scaled_pinball
from tefn.evaluation.quantiles import DECILES, bounds_of
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.members.naive import LastSeason

PROBABILITIES = [*bounds_of(*REPORTED), *DECILES]


def deviations(panel: Panel) -> np.ndarray:
    """Give each series' standard deviation, or 1 for a constant one."""
    deviation = panel.per_series(lambda x: np.sqrt(mean(np.square(x - mean(x)[:, None]))), 100_000)
    return np.where(deviation > 0, deviation, 1)


def standardised(error: np.ndarray, deviation: np.ndarray, split: str, suffix: str = "") -> dict[str, float]:
    """Give the MSE and the MAE in units of each window's `deviation`, as networks are scored."""
    scaled = np.abs(error / deviation[:, None]).ravel()
    return {f"{split}/mse{suffix}": float(mean(scaled**2)), f"{split}/mae{suffix}": float(mean(scaled))}


def score_windows(
    forecast: Forecast, replay: Replay, panel: Panel, deviation: np.ndarray, settings: Settings
) -> dict[str, float]:
    """Score the forecast of a replay's windows, and seasonal naive's beside it."""
    scale = panel.scales()[replay.series]
    deviation = deviation[replay.series]
    naive = LastSeason(settings).predict(replay.past(panel))
    scores: dict[str, float] = {"test/windows": len(replay)}
    for suffix, point in (("", forecast.point), ("_seasonal_naive", naive.point)):
        error = errors(point, replay.truth, scale)
        scores |= standardised(error["bias"], deviation, "test", suffix)
        scores[f"test/mase{suffix}"] = float(np.nanmean(error["MASE"]))
        scores[f"test/mae_units{suffix}"] = float(np.nanmean(error["MAE"]))
    forecast = forecast.clip(panel.floors[replay.series, None])
    scores["test/pinball"] = float(np.nanmean(scaled_pinball(forecast.quantiles, replay.truth, scale)))
    for level in REPORTED:
        low, high = forecast.interval(level)
        shares = errors(forecast.point, replay.truth, scale, (low, high))
        coverage = shares["coverage"]
        scores |= {f"test/{side}_{level}": float(np.nanmean(shares[side])) for side in ("below", "above")}
        scores[f"test/coverage_{level}"] = float(np.nanmean(coverage))
        scores[f"test/width_{level}"] = float(((high - low) / deviation[:, None])[~np.isnan(coverage)].mean())
    return scores
