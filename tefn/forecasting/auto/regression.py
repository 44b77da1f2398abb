"""The regression behind the effects.

Each series has its own ridge regression, shrunk towards that of all series. Both sides of it first lose
their season and their level of half a horizon earlier, since the members forecast those anyway. Each group
of features gets the penalty that does best on later folds of the history, and may be left out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tefn.data.frequency import MONTHLY
from tefn.data.missing import mean
from tefn.data.panel import Panel
from tefn.forecasting.auto.features import Feature, Features, window_mean
from tefn.forecasting.cleaning.scales import logged
from tefn.forecasting.model import Task

ROWS = 20_000  # the most rows of a series that an effect is learned from
BLOCK_VALUES = 2**22  # the most feature values held in memory at a time
FOLDS = 6  # consecutive parts of each history, on which the penalties are validated
SEASON_CYCLES = 4  # on either side, from which a row's season is taken
DROP_PENALTY = 1e12  # the penalty that leaves a group out
PENALTIES = (0.1, 1.0, 10.0, 100.0, 1000.0, DROP_PENALTY)
POOLING_PENALTIES = (0.0, 10.0, 100.0, 1000.0)  # the further penalty on a series' distance from the others
HUBER_LIMIT = 2.0  # in mean errors: beyond it a row counts less


class NormalEquations(NamedTuple):
    """The sums XᵀX and Xᵀy of each series' regression, with y divided by `scale`."""

    gram: np.ndarray  # [folds, series, features, features]
    cross: np.ndarray  # [folds, series, features]
    scale: np.ndarray  # [series]
    units: np.ndarray  # see `Features.units`


class Trial(NamedTuple):
    """A regression's best penalties, with its error on the later folds and its sums over all series."""

    error: float
    penalty: np.ndarray
    likeness: float
    gram: np.ndarray
    cross: np.ndarray


def validated(
    features: list[Feature], source: Features, sample: np.ndarray, task: Task, shifts: np.ndarray | None
) -> Trial:
    """Choose the penalties for these features on a sample of the series."""
    parts = [
        sums for _, sums in normal_equations(features, source, source.panel, sample, task, FOLDS, shifts)
    ]
    gram = np.concatenate([part.gram for part in parts], 1)
    cross = np.concatenate([part.cross for part in parts], 1)
    chosen = _choose_penalties(gram, cross, [feature.group for feature in features])
    return Trial(*chosen, gram.sum((0, 1)), cross.sum((0, 1)))


def blocks(
    panel: Panel, index: np.ndarray, width: int, ahead: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield blocks of series of like length: their indices, and their steps [series, rows + ahead]."""
    index = index[np.argsort(-panel.lengths[index], kind="stable")]
    while len(index):
        rows = min(ROWS, int(panel.lengths[index[0]]))
        block, index = np.split(index, [max(1, BLOCK_VALUES // (width * max(rows + ahead, FOLDS * width)))])
        yield block, panel.ends[block, None] + np.arange(-rows, ahead)


def normal_equations(
    features: list[Feature],
    source: Features,
    panel: Panel,
    series: np.ndarray,
    task: Task,
    folds: int,
    shifts: np.ndarray | None,
) -> Iterator[tuple[np.ndarray, NormalEquations]]:
    """Yield blocks of `series` with their sums in each fold. Recent rows count more, and spikes less."""
    for index, steps in blocks(panel, series, len(features), 0):
        y = panel.take(index).last(steps.shape[1])
        y = y if shifts is None else logged(y, shifts[index, None])
        observed = ~np.isnan(y)
        units = source.units(index, steps, observed)
        centred = np.nan_to_num(y - mean(y)[:, None])[..., None]
        columns = np.concatenate([centred, source.values(features, index, steps, units)], 2)
        columns, observed = _without_season_and_level(columns, observed, task)
        y = columns[..., 0]  # [series, rows]
        x = columns[..., 1:]  # [series, rows, features]
        scale = np.sqrt(mean(np.square(y), observed))
        y = y / np.where(scale > 0, scale, 1)[:, None]

        recency = observed.cumsum(1) / observed.sum(1, keepdims=True).clip(1)  # from 0 to 1
        weight = observed * (0.5 + recency)
        # A spike that no feature explains must not be pinned on one. An intermittent series is all spikes.
        first_fit = ridge(x.swapaxes(1, 2) @ x, times(x.swapaxes(1, 2), y), np.ones(len(features)))
        error = np.abs(y - times(x, first_fit))
        limit = np.where(panel.intermittent[index], np.inf, HUBER_LIMIT * mean(error, observed) + 1e-9)
        weight = weight / np.maximum(1, error / limit[:, None])
        fold = np.ceil(recency * folds) - 1
        weighted = [(x * (weight * (fold == number))[..., None]).swapaxes(1, 2) for number in range(folds)]
        gram = np.stack([fold_x @ x for fold_x in weighted])
        cross = np.stack([times(fold_x, y) for fold_x in weighted])
        yield index, NormalEquations(gram, cross, scale, units)


def _without_season_and_level(
    x: np.ndarray, observed: np.ndarray, task: Task
) -> tuple[np.ndarray, np.ndarray]:
    """Subtract the season and an earlier level from [series, rows, columns]. Also mask the usable rows."""
    rows = x.shape[1]
    mask = observed[..., None].astype(float)
    weekly = task.freq.unit == "D" and task.freq.size > 1  # its year is a feature, and so must stay
    periods = [period for period in task.freq.seasons if 2 * period <= rows and not weekly]
    well_covered = [p for p in periods if 2 * SEASON_CYCLES * p <= rows or task.freq.unit in MONTHLY]
    period = max(well_covered or periods[:1] or [1])
    if period > 1:
        detrended = x - window_mean(x, mask, period // 2, (period - 1) // 2)[0]
        padded = (np.pad(array, ((0, 0), (0, -rows % period), (0, 0))) for array in (detrended, mask))
        cycles, cycle_mask = (array.reshape(len(x), -1, period, array.shape[2]) for array in padded)
        season, _ = window_mean(cycles, cycle_mask, SEASON_CYCLES, SEASON_CYCLES)
        x = x - season.reshape(len(x), -1, x.shape[2])[:, :rows]
    lag = max(1, min(task.horizon // 2, rows // 8))
    level, counts = window_mean(x, mask, lag + max(task.horizon, 4) - 1, -lag)
    observed = observed & (counts[..., 0] > 0)
    return (x - level) * observed[..., None], observed


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply each matrix [..., m, n] by its vector [..., n]."""
    return (matrices @ vectors[..., None])[..., 0]


def ridge(gram: np.ndarray, cross: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """Solve ridge regressions from their normal equations: [..., features]."""
    return np.linalg.solve(gram + np.diag(penalty), cross[..., None])[..., 0]


def _choose_penalties(
    gram: np.ndarray, cross: np.ndarray, groups: list[str]
) -> tuple[float, np.ndarray, float]:
    """Give the lowest error on later folds, with the groups' and the pooling penalty that reach it."""
    past_gram = gram.cumsum(0)[1:-1]
    past_cross = cross.cumsum(0)[1:-1]

    def error(penalty: np.ndarray, pooling: float) -> float:
        """Sum the squared error, less a constant, of each later fold when fitted on those before it."""
        pooled = ridge(past_gram.sum(1), past_cross.sum(1), penalty)[:, None]
        weights = ridge(past_gram, past_cross + (penalty + pooling) * pooled, penalty + pooling)
        return float((weights * (times(gram[2:], weights) - 2 * cross[2:])).sum())

    penalty = np.full(len(groups), PENALTIES[1])
    pooling = min(POOLING_PENALTIES, key=lambda value: error(penalty, value)) if gram.shape[1] > 1 else 0.0
    for group in dict.fromkeys(groups):
        candidates = [np.where(np.array(groups) == group, value, penalty) for value in PENALTIES]
        errors = np.array([error(candidate, pooling) for candidate in candidates])
        # Where no later fold can tell, as with a promotion that ran only lately, the group stays.
        penalty = candidates[errors.argmin()] if np.ptp(errors) > 1e-6 else penalty
    return error(penalty, pooling), penalty, pooling
