"""Classical seasonal indices for many series at once. Series are rows, padded on the left with NaN."""

import numpy as np

from tefn.data.missing import interpolated, mean

DECAYS = np.array([1.0, 0.85, 0.7, 0.5])[:, None, None]  # how much a cycle counts beside the next one
MIN_Z_SCORE = 1.3  # of the F test, for a series to count as seasonal


def moving_average(x: np.ndarray, period: int, whole: bool) -> np.ndarray:
    """Average `x` over a centred period. Gaps give NaN if `whole`, and are otherwise skipped."""
    rows = x.shape[1]

    def window_sums(values: np.ndarray) -> np.ndarray:
        """Sum over each window. An even period takes the mean of the two nearest windows."""
        totals = np.pad(values, ((0, 0), (period // 2 + 1,) * 2)).cumsum(1)
        window = totals[:, period:] - totals[:, :-period]
        return window[:, :rows] if period % 2 else (window[:, :rows] + window[:, 1 : rows + 1]) / 2

    observed = ~np.isnan(x)
    counts = window_sums(observed.astype(float))
    means = window_sums(np.where(observed, x, 0)) / counts.clip(0.5)
    return np.where(counts >= (period if whole else 0.5), means, np.nan)


def seasonal_indices(x: np.ndarray, period: int) -> np.ndarray:
    """Estimate each phase's distance from the trend: [series, period], from the step after the last row.

    The indices are 0 where a test finds no season, and are otherwise shrunk by their share of noise.
    """
    x = np.pad(x, ((0, 0), (-x.shape[1] % period, 0)), constant_values=np.nan)
    indices = np.zeros((len(x), period))
    for whole in (True, False):  # the second pass reaches the newest rows, for which the first has no trend
        trend = moving_average(interpolated(x - np.tile(indices, x.shape[1] // period)), period, whole)
        indices, noise, score = _seasonal_profile((x - trend).reshape(len(x), -1, period))
    signal = np.square(indices).sum(1) / (period - 1)
    is_seasonal = (score > MIN_Z_SCORE) & ((~np.isnan(x)).sum(1) >= 1.5 * period + 2)
    return indices * ((1 - noise / signal.clip(1e-30)).clip(0) * is_seasonal)[:, None]


def _seasonal_profile(cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Average `cycles` [series, cycles, phases] into indices, with their error variance and a z score.

    Old cycles fade at each rate in `DECAYS`, and a rate counts by how well it forecasts the next cycle.
    """
    observed = ~np.isnan(cycles)
    values = np.nan_to_num(cycles)
    series, _, period = cycles.shape
    total, weight, squared_weight = np.zeros((3, len(DECAYS), series, period))
    errors = np.zeros((len(DECAYS), series))
    count = np.zeros(series)
    for cycle in range(cycles.shape[1]):
        scored = observed[:, cycle] & (weight[0] > 0)
        errors += np.square((values[:, cycle] - total / weight.clip(1e-30)) * scored).sum(2)
        count += scored.sum(1)
        total = DECAYS * total + values[:, cycle]
        weight = DECAYS * weight + observed[:, cycle]
        squared_weight = DECAYS**2 * squared_weight + observed[:, cycle]
    log_likelihood = -count / 4 * np.log(errors.clip(1e-30))  # halved, as the errors are not independent
    shares = np.exp(log_likelihood - log_likelihood.max(0))  # [decays, series]
    shares /= shares.sum(0)
    indices = (shares[..., None] * total / weight.clip(1e-30)).sum(0)
    indices -= indices.mean(1, keepdims=True)

    # An F test of the variance between phases, by Paulson's normal approximation.
    means = mean(cycles, axis=1)  # [series, phases]
    freedom = (observed.sum((1, 2)) - period).clip(1)
    within = np.square((values - means[:, None]) * observed).sum((1, 2)) / freedom
    between = (observed.sum(1) * np.square(means - means.mean(1, keepdims=True))).sum(1) / (period - 1)
    root = np.cbrt(between / within.clip(1e-30))
    a = 2 / (9 * (period - 1))
    b = 2 / (9 * freedom)
    score = ((1 - b) * root - (1 - a)) / np.sqrt(b * root**2 + a)
    return indices, within * (shares * (squared_weight / weight.clip(1e-30) ** 2).mean(2)).sum(0), score
