"""The effects of known covariates, holidays and the time of year, which the members forecast without.

Each series has its own ridge regression, shrunk towards that of all series. Both sides of it first lose
their season and their level of half a horizon earlier, since the members forecast those anyway. Each group
of features gets the penalty that does best on later folds of the history, and may be left out.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tefn.data.frequency import MONTHLY
from tefn.data.missing import mean
from tefn.data.panel import Panel
from tefn.data.steps import ranges
from tefn.forecasting.auto.features import HOLIDAYS, Feature, Features, window_mean
from tefn.forecasting.cleaning.scales import Affine, log_shifts, logged
from tefn.forecasting.model import Task

ROWS = 20_000  # the most rows of a series that an effect is learned from
BLOCK_VALUES = 2**22  # the most feature values held in memory at a time
FOLDS = 6  # consecutive parts of each history, on which the penalties are validated
SEASON_CYCLES = 4  # on either side, from which a row's season is taken
DROP_PENALTY = 1e12  # the penalty that leaves a group out
PENALTIES = (0.1, 1.0, 10.0, 100.0, 1000.0, DROP_PENALTY)
POOLING_PENALTIES = (0.0, 10.0, 100.0, 1000.0)  # the further penalty on a series' distance from the others
LEAST_GAIN = 1.1  # effects multiply only where that explains this many times as much as adding does
MOST_LOG = 3.0  # effects multiply by at most e to this power
HUBER_LIMIT = 2.0  # in mean errors: beyond it a row counts less


class NormalEquations(NamedTuple):
    """The sums XᵀX and Xᵀy of each series' regression, with y divided by `scale`."""

    gram: np.ndarray  # [folds, series, features, features]
    cross: np.ndarray  # [folds, series, features]
    scale: np.ndarray  # [series]
    units: np.ndarray  # see `Features.units`


@dataclass(frozen=True)
class Effects:
    """The fitted ridge regressions of each series on its features."""

    features: list[Feature]
    penalty: np.ndarray  # [features]
    likeness: float  # the chosen one of `POOLING_PENALTIES`
    pooled: np.ndarray  # [features]: the weights of all series together
    weights: np.ndarray  # [series, features], in each series' own units
    units: np.ndarray  # see `Features.units`
    shifts: np.ndarray | None = None  # [series]: see `log_shifts`, if the effects multiply

    @classmethod
    def fit(
        cls, features: list[Feature], source: Features, task: Task, earlier: Self | None = None
    ) -> Self | None:
        """Select among the features and fit them to the source's panel. None if no feature helps.

        The effects add or multiply, whichever explains more of the later folds, or as those of `earlier` do.
        """
        panel = source.panel
        if not features:
            return None
        values_per_series = len(features) * min(ROWS, int(panel.lengths.mean()))
        sample_size = int(np.clip(min(2e7 / len(features) ** 3, 1e7 / values_per_series), 32, 2000))
        sample = np.sort(np.random.default_rng(0).permutation(len(panel))[:sample_size])
        if (
            source.place
            and task.freq.unit == "D"
            and task.freq.size > 1
            and _weeks_end(features, source, sample, task)
        ):
            features = _ending(features)
        shifts = _shifts(panel)
        scales = [None] if np.isnan(shifts).mean() > 0.5 else [None, shifts]
        if earlier:
            scales = [None if earlier.shifts is None else shifts]
        trials = [_validated(features, source, sample, task, scale) for scale in scales]
        best = int(len(trials) > 1 and trials[1].error < LEAST_GAIN * trials[0].error)  # both are below zero
        _, penalty, likeness, gram, cross = trials[best]
        used = np.flatnonzero((penalty < DROP_PENALTY) & (np.diag(gram) > 1e-6))
        if not len(used):
            return None
        pooled = _ridge(gram[np.ix_(used, used)], cross[used], penalty[used])
        shared = cls(
            [features[column] for column in used],
            penalty[used],
            likeness,
            pooled,
            np.zeros((0, len(used))),
            np.zeros((0, len(panel.covariates.columns), 4)),
            scales[best],
        )
        return shared.of(source, replace(panel, trained=np.full(len(panel), -1)), task)

    def of(self, source: Features, panel: Panel, task: Task) -> Self:
        """Return these series' effects: a trained series keeps its weights, and a new one is fitted."""
        old = panel.trained >= 0
        new = np.flatnonzero(~old)
        weights = np.zeros((len(panel), len(self.features)))
        units = np.zeros((len(panel), *self.units.shape[1:]))
        weights[old] = self.weights[panel.trained[old]]
        units[old] = self.units[panel.trained[old]]
        shifts = None if self.shifts is None else np.where(old, self.shifts[panel.trained], _shifts(panel))
        penalty = self.penalty + self.likeness
        for index, sums in _normal_equations(self.features, source, panel, new, task, 1, shifts):
            standardised = _ridge(sums.gram[0], sums.cross[0] + penalty * self.pooled, penalty)
            weights[index] = standardised * sums.scale[:, None]
            units[index] = sums.units
        return replace(self, weights=weights, units=units, shifts=shifts)

    def unfamiliar(self, source: Features, horizon: int) -> list[str]:
        """Name the covariates whose future values lie beyond the bounds that a trained series trusts."""
        panel = source.panel
        index = np.flatnonzero(panel.trained >= 0)
        future = source.covariates(index, panel.ends[index, None] + np.arange(horizon))
        low, high = self.units[panel.trained[index], :, 2:].T[..., None]
        numeric = {feature.name for feature in self.features if feature.form == "line"}
        bounded = zip(future.items(), low, high, strict=True)
        outside = [name for (name, x), least, most in bounded if ((x < least) | (x > most)).any()]
        return [name for name in outside if name in numeric]

    def along(self, source: Features, horizon: int) -> "Course":
        """Compute each series' effects at its last rows, and for a horizon after them."""
        whole = source.panel.tail(ROWS)
        lengths = whole.lengths + horizon
        firsts = lengths.cumsum() - lengths
        effects = np.zeros(lengths.sum())
        for index, steps in _blocks(whole, np.arange(len(whole)), len(self.features), horizon):
            x = source.values(self.features, index, steps, self.units[index])
            inside = np.arange(steps.shape[1], 0, -1) <= lengths[index, None]
            effects[ranges(firsts[index], lengths[index])] = _times(x, self.weights[index])[inside]
        sizes = replace(whole, values=effects, firsts=firsts, lengths=lengths, ends=whole.ends + horizon)
        return Course(sizes, np.full(len(whole), np.nan) if self.shifts is None else self.shifts)


class Course(NamedTuple):
    """The effects on some series, step by step, up to a horizon after their ends."""

    sizes: Panel  # on each series' own scale
    shifts: np.ndarray  # [series]: see `log_shifts`

    def _map(self, sizes: np.ndarray, shifts: np.ndarray) -> Affine:
        """Make the map that puts these effects in. One that multiplies is followed only so far."""
        return Affine.of_effects(np.where(np.isnan(shifts), sizes, sizes.clip(-MOST_LOG, MOST_LOG)), shifts)

    def taken_out(self, windows: Panel, series: np.ndarray | slice) -> Panel:
        """Take the effects out of `windows`, which are stretches of these series."""
        sizes = self.sizes.take(series)
        rest = windows.tail(windows.ends - sizes.starts)
        places = ranges(sizes.firsts + rest.starts - sizes.starts, rest.lengths)
        effects = self._map(sizes.values[places], self.shifts[series].repeat(rest.lengths))
        return replace(rest, values=effects.undo(rest.values))

    def ahead(self, windows: Panel, series: np.ndarray | slice, horizon: int) -> Affine:
        """Give the map that puts the effects into the forecasts of these windows."""
        sizes = self.sizes.take(series)
        return self._map(sizes.window(windows.ends - sizes.ends, horizon), self.shifts[series, None])


def _shifts(panel: Panel) -> np.ndarray:
    """Give each series' `log_shifts`. An intermittent one has none, since its mean rate is wanted."""
    return np.where(panel.intermittent | panel.negative, np.nan, panel.per_series(log_shifts))


def _ending(features: list[Feature]) -> list[Feature]:
    """Make the holidays' features take a step's date for its last day."""
    return [f._replace(form="holiday ending") if f.group == HOLIDAYS else f for f in features]


def _weeks_end(features: list[Feature], source: Features, sample: np.ndarray, task: Task) -> bool:
    """Tell whether a week's date is its last day: by the column's name, or else by where holidays show."""
    if word := re.search(r"(?i)(?<![a-z])(end|start|begin|commenc)", source.panel.clock.name):
        return word[1].lower() == "end"
    starting = [feature for feature in features if feature.group == HOLIDAYS and not feature.at]
    first, last = (
        _validated(holidays, source, sample, task, None) for holidays in (starting, _ending(starting))
    )
    return last.error < first.error


class _Trial(NamedTuple):
    """A regression's best penalties, with its error on the later folds and its sums over all series."""

    error: float
    penalty: np.ndarray
    likeness: float
    gram: np.ndarray
    cross: np.ndarray


def _validated(
    features: list[Feature], source: Features, sample: np.ndarray, task: Task, shifts: np.ndarray | None
) -> _Trial:
    """Choose the penalties for these features on a sample of the series."""
    parts = [
        sums for _, sums in _normal_equations(features, source, source.panel, sample, task, FOLDS, shifts)
    ]
    gram = np.concatenate([part.gram for part in parts], 1)
    cross = np.concatenate([part.cross for part in parts], 1)
    chosen = _choose_penalties(gram, cross, [feature.group for feature in features])
    return _Trial(*chosen, gram.sum((0, 1)), cross.sum((0, 1)))


def _blocks(
    panel: Panel, index: np.ndarray, width: int, ahead: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield blocks of series of like length: their indices, and their steps [series, rows + ahead]."""
    index = index[np.argsort(-panel.lengths[index], kind="stable")]
    while len(index):
        rows = min(ROWS, int(panel.lengths[index[0]]))
        block, index = np.split(index, [max(1, BLOCK_VALUES // (width * max(rows + ahead, FOLDS * width)))])
        yield block, panel.ends[block, None] + np.arange(-rows, ahead)


def _normal_equations(
    features: list[Feature],
    source: Features,
    panel: Panel,
    series: np.ndarray,
    task: Task,
    folds: int,
    shifts: np.ndarray | None,
) -> Iterator[tuple[np.ndarray, NormalEquations]]:
    """Yield blocks of `series` with their sums in each fold. Recent rows count more, and spikes less."""
    for index, steps in _blocks(panel, series, len(features), 0):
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
        first_fit = _ridge(x.swapaxes(1, 2) @ x, _times(x.swapaxes(1, 2), y), np.ones(len(features)))
        error = np.abs(y - _times(x, first_fit))
        limit = np.where(panel.intermittent[index], np.inf, HUBER_LIMIT * mean(error, observed) + 1e-9)
        weight = weight / np.maximum(1, error / limit[:, None])
        fold = np.ceil(recency * folds) - 1
        weighted = [(x * (weight * (fold == number))[..., None]).swapaxes(1, 2) for number in range(folds)]
        gram = np.stack([fold_x @ x for fold_x in weighted])
        cross = np.stack([_times(fold_x, y) for fold_x in weighted])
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


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply each matrix [..., m, n] by its vector [..., n]."""
    return (matrices @ vectors[..., None])[..., 0]


def _ridge(gram: np.ndarray, cross: np.ndarray, penalty: np.ndarray) -> np.ndarray:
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
        pooled = _ridge(past_gram.sum(1), past_cross.sum(1), penalty)[:, None]
        weights = _ridge(past_gram, past_cross + (penalty + pooling) * pooled, penalty + pooling)
        return float((weights * (_times(gram[2:], weights) - 2 * cross[2:])).sum())

    penalty = np.full(len(groups), PENALTIES[1])
    pooling = min(POOLING_PENALTIES, key=lambda value: error(penalty, value)) if gram.shape[1] > 1 else 0.0
    for group in dict.fromkeys(groups):
        candidates = [np.where(np.array(groups) == group, value, penalty) for value in PENALTIES]
        errors = np.array([error(candidate, pooling) for candidate in candidates])
        # Where no later fold can tell, as with a promotion that ran only lately, the group stays.
        penalty = candidates[errors.argmin()] if np.ptp(errors) > 1e-6 else penalty
    return error(penalty, pooling), penalty, pooling
