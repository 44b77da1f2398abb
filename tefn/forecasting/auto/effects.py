"""The effects of known covariates, holidays and the time of year, which the members forecast without."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from tefn.data.panel import Panel
from tefn.data.steps import ranges
from tefn.forecasting.auto.features import HOLIDAYS, Feature, Features
from tefn.forecasting.auto.regression import (
    DROP_PENALTY,
    ROWS,
    blocks,
    normal_equations,
    ridge,
    times,
    validated,
)
from tefn.forecasting.cleaning.scales import Affine, log_shifts
from tefn.forecasting.model import Task

LEAST_GAIN = 1.1  # effects multiply only where that explains this many times as much as adding does
MOST_LOG = 3.0  # effects multiply by at most e to this power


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
        trials = [validated(features, source, sample, task, scale) for scale in scales]
        best = int(len(trials) > 1 and trials[1].error < LEAST_GAIN * trials[0].error)  # both are below zero
        _, penalty, likeness, gram, cross = trials[best]
        used = np.flatnonzero((penalty < DROP_PENALTY) & (np.diag(gram) > 1e-6))
        if not len(used):
            return None
        pooled = ridge(gram[np.ix_(used, used)], cross[used], penalty[used])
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
        for index, sums in normal_equations(self.features, source, panel, new, task, 1, shifts):
            standardised = ridge(sums.gram[0], sums.cross[0] + penalty * self.pooled, penalty)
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
        for index, steps in blocks(whole, np.arange(len(whole)), len(self.features), horizon):
            x = source.values(self.features, index, steps, self.units[index])
            inside = np.arange(steps.shape[1], 0, -1) <= lengths[index, None]
            effects[ranges(firsts[index], lengths[index])] = times(x, self.weights[index])[inside]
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
        validated(holidays, source, sample, task, None) for holidays in (starting, _ending(starting))
    )
    return last.error < first.error
