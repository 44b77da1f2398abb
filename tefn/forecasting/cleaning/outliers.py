"""The steps at which a series is far from its usual level and season. Series are rows, padded with NaN."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tefn.data.missing import interpolated, mean, median, neighbours, quantile

WINDOW_BLOCKS = 4  # a level is the median of this many blocks of rows
FEWEST_CYCLES = 2  # with fewer, a median cannot tell a season from an outlier
DEVIATIONS = 6.0  # an outlier lies this many usual deviations out
LEAST_SIZE = 0.3  # and at least this far on the log scale, which is about a third of the level
COUNT_DISTANCE = 2.5  # between the square roots of two counts that chance does not explain
ZERO_RUN_CHANCE = 1e-3  # the most that chance may expect of a run of zeros, for it to be a stock-out
MOST_ZERO_RUNS = 0.1  # for each step that sells. A series with more is not one that "otherwise sells"


class Outliers(NamedTuple):
    """How a block of series deviates from its level and season, on the scale of `y`."""

    found: np.ndarray  # [series, rows]
    residual: np.ndarray  # [series, rows]
    deviation: np.ndarray  # [series, 1]: the usual size of a residual


def run_totals(mask: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum `values` over each run of True in `mask` [series, rows], and give each of its steps that sum."""
    runs = run_starts(mask).ravel().cumsum()[mask.ravel()]
    totals = np.zeros(mask.shape)
    totals[mask] = np.bincount(runs, values[mask])[runs]
    return totals


def run_starts(mask: np.ndarray) -> np.ndarray:
    """Mark the first step of each run of True."""
    return np.diff(mask, axis=1, prepend=False) & mask


def _cycles(x: np.ndarray, season: int) -> np.ndarray:
    """Fold [series, rows] into [series, cycles, season], so that the last cycle ends with the last row."""
    padded = np.pad(x, ((0, 0), (-x.shape[1] % season, 0)), constant_values=np.nan)
    return padded.reshape(len(x), -1, season)


def _repeated(by_phase: np.ndarray, rows: int) -> np.ndarray:
    """Lay [series, season] out along the rows, as `_cycles` folded them."""
    return by_phase[:, np.arange(-rows, 0) % by_phase.shape[1]]


def zero_runs(x: np.ndarray, season: int, shortest: int) -> np.ndarray:
    """Mark the runs of zeros that chance does not explain, in series that otherwise sell at those phases."""
    zero = x == 0
    if not zero.any():
        return zero
    zero_shares = mean(_cycles(np.where(np.isnan(x), np.nan, zero), season), axis=1)
    lengths = run_totals(zero, _repeated(zero_shares < 0.5, x.shape[1]))
    sales = (x > 0).sum(1, keepdims=True)
    rate = run_starts(lengths > 0).sum(1, keepdims=True) / sales.clip(1)
    unlikely = sales * rate.clip(max=1) ** lengths < ZERO_RUN_CHANCE
    return unlikely & (lengths >= shortest) & (rate < MOST_ZERO_RUNS) & ~(x < 0).any(1, keepdims=True)


def _seasonal(y: np.ndarray, season: int) -> np.ndarray:
    """Give each row's season: the median distance of its phase from the cycle's own median."""
    cycles = _cycles(y, season)
    low, high = neighbours((cycles - median(cycles)[..., None]).swapaxes(1, 2), 0.5)
    by_phase = np.where(np.abs(low) < np.abs(high), low, high)  # of two cycles, the calmer one is believed
    enough = np.isfinite(y).sum(1, keepdims=True) >= FEWEST_CYCLES * season
    return _repeated(np.nan_to_num(by_phase) * enough, y.shape[1])


def yearly_wave(y: np.ndarray, year: int) -> np.ndarray:
    """Give the smooth part of a season of `year` weeks, where three years or more can outvote an accident."""
    cycles = _cycles(y, year)
    by_phase = median((cycles - median(cycles)[..., None]).swapaxes(1, 2))
    around = np.pad(by_phase, ((0, 0), (year // 8, year // 8)), "wrap")
    wave = median(sliding_window_view(around, 2 * (year // 8) + 1, 1))
    enough = np.isfinite(y).sum(1, keepdims=True) >= 3 * year
    return _repeated(np.nan_to_num(wave) * enough, y.shape[1])


def _levels(y: np.ndarray, block: int, latest: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the median of the blocks before each row's own, and of those after it.

    Beyond its end a series is taken to stay at the median of its `latest` values. So a level that has held
    for most of those is a shift, and a shorter excursion is an outlier.
    """
    rows = y.shape[1]
    window = WINDOW_BLOCKS * block
    before = np.full((len(y), window + -rows % block), np.nan, y.dtype)
    observed_since = np.isfinite(y)[:, ::-1].cumsum(1, dtype=np.int32)[:, ::-1]
    after = np.repeat(median(np.where(observed_since <= latest, y, np.nan))[:, None], window, 1)
    windows = sliding_window_view(np.concatenate([before, y, after], 1), window, 1)[:, ::block]
    medians = median(windows)
    blocks = (np.arange(rows) + -rows % block) // block
    return medians[:, blocks], medians[:, blocks + WINDOW_BLOCKS + 1]


def find_outliers(
    x: np.ndarray, y: np.ndarray, marked: np.ndarray, season: int, blocks: list[int], latest: int
) -> Outliers:
    """Find the runs that lie far beyond both the level before them and the level after them.

    `y` is `x` on its own scale, and `marked` has the outliers that were found otherwise. Each of `blocks`,
    longest first, sets one pass, which does not see what earlier ones found. Trends and lasting shifts lie
    between the two levels, and so are never outliers.
    """
    found = marked
    y = y - _seasonal(np.where(found, np.nan, y), season) if season > 1 else y
    signed = (x < 0).any(1, keepdims=True)
    counts = ~(x > np.floor(x)).any(1, keepdims=True) & ~signed
    observed = np.isfinite(x).sum(1, keepdims=True)
    for block in blocks:
        enough = (observed >= 2 * block) | (block == blocks[-1])
        if not enough.any():
            continue
        usual = np.where(found, np.nan, y)
        before, after = _levels(usual, block, latest)
        level = interpolated(np.where(np.isnan(before), after, (before + after) / 2))
        deviation = _deviation(np.abs(usual - level), x)
        excess = usual - usual.clip(np.minimum(before, after), np.maximum(before, after))
        limit = np.maximum(DEVIATIONS * deviation, LEAST_SIZE)
        far = (np.abs(excess) > limit) & enough
        if far.any() or found.any():
            far &= ~counts | _beyond_chance(x, excess)
            # The logarithm stretches a dip. One that is not as far out in plain units needs a second step.
            plainly = (excess > 0) | (-np.expm1(excess.clip(max=0)) > DEVIATIONS * deviation)
            evidence = found + far * np.where(plainly | signed, 1, 0.5)
            found = (
                run_totals(found | ((np.abs(excess) > limit / 2) & enough), evidence) >= 1
            )  # with its flanks
    # Beside a shift the level is the mean of two, and a step that lies between those deviates from neither.
    most = np.where(found, np.inf, 2 * np.abs(excess))
    return Outliers(found, (y - level).clip(-most, most), deviation)


def _deviation(sizes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Give the usual size of residuals, [series, 1]. It is 1 for a standard normal.

    Where most values are zero, each sale is judged among the other sales.
    """
    usual = quantile(sizes, 0.8)
    sparse = (x == 0).any(1)
    usual[sparse] = np.fmax(usual[sparse], quantile(np.where(x == 0, np.nan, sizes)[sparse], 0.8))
    return usual[:, None] / 1.28


def _beyond_chance(counts: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Tell which counts are further from their level than Poisson's spread allows. Small ones vary most."""
    roots = np.sqrt(np.abs(counts) + 3 / 8)
    return roots * np.abs(1 - np.exp(-excess.clip(-20, 20) / 2)) > COUNT_DISTANCE
