"""A panel without its accidents, events and steady growth, and the way to put the last two back.

Nothing is stored between calls: each history is judged by its own rows alone. So a backtest's window is
cleaned as it would have been at its origin.
"""

from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np

from tefn.data.missing import mean, quantile
from tefn.data.panel import Panel, is_intermittent
from tefn.data.steps import ranges
from tefn.evaluation.quantiles import GRID
from tefn.forecasting.auto.features import Features
from tefn.forecasting.cleaning.events import calendars, event_effects
from tefn.forecasting.cleaning.growth import steady_growth
from tefn.forecasting.cleaning.outliers import find_outliers, run_starts, run_totals, yearly_wave, zero_runs
from tefn.forecasting.cleaning.scales import Affine, Scale

MEMORY = 1500  # the rows that a forecast's cleaning reads: four years of days
FEWEST_ROWS = 12
LONGEST_STOCK_OUT = 28  # days, or two steps. Zeros that have gone on for longer are the series' end
RECURRING = 3  # from this many accidents on, the quantiles allow for more of them
HIGHEST_SEASON = 2.0  # on the log scale. A peak that is higher, and was seen once, is an accident
MOST_GROWTH = 3.0  # on the log scale, over a horizon


class Mark(IntEnum):
    """How an unusual value was read. An ordinary one has 0."""

    ACCIDENT = 1
    LONE_PEAK = 2  # it was seen once, and is expected again
    EVENT = 3  # it returns with the calendar
    END = 4  # zeros that have gone on too long for a stock-out


class Cleaned(NamedTuple):
    panel: Panel
    ahead: Affine  # [series, horizon]: what puts the events and the growth into a forecast
    tails: Affine  # [series, grid]: what recurring accidents make of the median, at each probability
    marks: np.ndarray  # a `Mark` for each of `panel.values`
    with_accidents: np.ndarray  # those values, with only the events and the growth taken out

    @classmethod
    def unchanged(cls, panel: Panel, horizon: int) -> Self:
        """Copy the panel as it is."""
        panel = panel.tail(panel.lengths)
        ahead = Affine.identity(len(panel), horizon)
        return cls(
            panel,
            ahead,
            Affine.identity(len(panel), len(GRID)),
            np.zeros(len(panel.values), np.int8),
            panel.values.copy(),
        )

    def listed(self, series: np.ndarray) -> np.ndarray:
        """List the marked values as rows of a series, a step and a mark. The panel holds these `series`."""
        marked = np.flatnonzero(self.marks)
        places = np.searchsorted(self.panel.firsts, marked, "right") - 1
        steps = marked - self.panel.firsts[places] + self.panel.starts[places]
        return np.c_[series[places], steps, self.marks[marked]]


def cleaned(panel: Panel, horizon: int, holidays: str | None, robust: bool) -> Cleaned:
    """Clean every series. Unless `robust`, the accidents stay."""
    result = Cleaned.unchanged(panel, horizon)
    panel = result.panel
    intermittent = panel.intermittent.copy()
    features = Features(panel, holidays, horizon, int(panel.lengths.max()))
    for series, x in panel.blocks(int(panel.lengths.max())):
        enough = np.isfinite(x).sum(1) >= FEWEST_ROWS
        if not enough.any():
            continue
        series = series[enough]
        block = _cleaned_block(x[enough], series, features, horizon, robust)
        inside = np.arange(x.shape[1], 0, -1) <= panel.lengths[series, None]
        places = ranges(panel.firsts[series], panel.lengths[series])
        panel.values[places] = block.values[inside]
        result.marks[places] = block.marks[inside]
        result.with_accidents[places] = block.with_accidents[inside]
        for whole, part in zip((*result.ahead, *result.tails), (*block.ahead, *block.tails), strict=True):
            whole[series] = part
        changed = (block.marks == Mark.ACCIDENT).any(1)
        intermittent[series[changed]] &= is_intermittent(block.values[changed])
    return result._replace(panel=replace(panel, intermittent=intermittent))


class _Block(NamedTuple):
    """The parts of `Cleaned` for a block of series, with their rows as [series, rows]."""

    values: np.ndarray
    ahead: Affine
    tails: Affine
    marks: np.ndarray
    with_accidents: np.ndarray


def _cleaned_block(
    x: np.ndarray, series: np.ndarray, features: Features, horizon: int, robust: bool
) -> _Block:
    """Find the outliers of `x` [series, rows]. Those that no calendar or covariate explains are accidents."""
    rows = x.shape[1]
    clock = features.panel.clock
    step_days = features.step_days if clock.dated else np.inf
    # A year of weeks is too rare a cycle for a median, and is left to the calendars.
    season = max((cycle for cycle in clock.freq.seasons if step_days < 7 or cycle <= 12), default=1)
    scale = Scale.of(x)
    stock_outs, ended = _zeros(x, season, step_days)
    latest = 5 if step_days <= 1 else 3
    y = scale.measure(x)
    if 7 <= step_days < 28:
        y = y - yearly_wave(y, round(365.25 / step_days))
    outliers = find_outliers(x, y, stock_outs, season, _blocks(step_days, season), latest)
    planned = _announced(features, series, rows)
    # A closure that a covariate announces explains its zeros. A promotion during a stock-out does not.
    planned &= ~stock_outs | (2 * run_totals(stock_outs, planned) > run_totals(stock_outs, stock_outs))
    found = outliers.found & ~planned & ~ended
    residual = np.where(planned, np.nan, outliers.residual)

    near_holidays = features.near_holidays(series, rows)
    peaks = _seasonal_peaks(found & (residual > 0), residual, step_days)
    # A holiday falls in one week or the next, which only the regression of effects can follow.
    usable = np.where(near_holidays & ~peaks & (step_days > 1), np.nan, residual)
    effects = np.zeros((len(x), rows + horizon))
    lone_peaks = np.zeros(x.shape, bool)
    for calendar in calendars(features, series, rows, horizon):
        effect, once = event_effects(
            calendar, usable - effects[:, :rows], outliers.deviation, peaks & ~lone_peaks
        )
        effects += effect
        lone_peaks |= once[:, :rows]
    past_events, coming_events = np.split(effects, [rows], 1)
    accidents = found & (np.abs(past_events) < np.abs(residual) / 2) & ~near_holidays & robust

    # An accident gives way to the usual value.
    values = scale.effect(np.where(accidents, residual, past_events)).undo(x)
    values = np.where(np.isnan(scale.shift), values, values.clip(0))
    past_growth, coming_growth = _growth(values, horizon, season, step_days)
    return _Block(
        values=values / past_growth,
        ahead=scale.effect(coming_events).after(Affine(coming_growth, np.zeros_like(coming_growth))),
        tails=scale.effect(_tails(residual, accidents)),
        marks=np.select([accidents, lone_peaks, past_events != 0, ended & robust], list(Mark)),
        with_accidents=np.where(accidents, x, values) / past_growth,
    )


def _zeros(x: np.ndarray, season: int, step_days: float) -> tuple[np.ndarray, np.ndarray]:
    """Mark the stock-outs in [series, rows], and then the last zeros that have lasted too long for one."""
    zeros = zero_runs(x, season, shortest=max(2, round(1 / step_days)))
    ongoing = np.logical_and.accumulate((zeros | np.isnan(x))[:, ::-1], 1)[:, ::-1]
    ended = zeros & ongoing & (ongoing.sum(1, keepdims=True) > max(2, LONGEST_STOCK_OUT / step_days))
    return zeros & ~ended, ended


def _growth(x: np.ndarray, horizon: int, season: int, step_days: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the factors of steady growth over the rows of `x`, and over the horizon. The last row has 1."""
    lag = season * (4 if step_days <= 1 else 1)
    year = 365.25 / step_days if step_days < np.inf else 12
    rate = steady_growth(x, lag, year)[:, None]
    coming = (rate * np.arange(1, horizon + 1)).clip(-MOST_GROWTH, MOST_GROWTH)
    return np.exp(rate * np.arange(1 - x.shape[1], 1)), np.exp(coming)


def _blocks(step_days: float, season: int) -> list[int]:
    """Give the block lengths of `find_outliers`: one for a collapse of months, and one for a spike."""
    if step_days < 1:
        return [max(2, season // 2)]
    if step_days < 28:
        return [round(91 / step_days), max(3, round(7 / step_days))]
    return [6, 3] if step_days < 60 else [3]


def _seasonal_peaks(peaks: np.ndarray, residual: np.ndarray, step_days: float) -> np.ndarray:
    """Keep the peaks that look like a season's: they last, are not huge, and the series has few others."""
    lasting = run_totals(peaks, peaks) >= min(3, 14 / step_days)
    huge = run_totals(peaks, residual > HIGHEST_SEASON) > 0
    return lasting & ~huge & (run_starts(peaks).sum(1, keepdims=True) < RECURRING)


def _announced(features: Features, series: np.ndarray, rows: int) -> np.ndarray:
    """Mark the steps [series, rows] at which a known covariate is unusual, as it is on a rare promotion."""
    panel = features.panel
    steps = panel.ends[series, None] + np.arange(-rows, 0)
    covariates = panel.covariates.at(panel.id_index[series], steps)  # [series, rows, covariates]
    squares = np.square(covariates - mean(covariates, axis=1)[:, None])
    return (squares > 4 * mean(squares, axis=1)[:, None] + 1e-18).any(2)


def _tails(residual: np.ndarray, accidents: np.ndarray) -> np.ndarray:
    """Give the quantiles [series, grid] of what recurring accidents add to a series. Most are zero."""
    tails = np.zeros((len(residual), len(GRID)))
    recurring = run_starts(accidents).sum(1) >= RECURRING
    sizes = (residual * accidents)[recurring]
    tails[recurring] = np.stack([quantile(sizes, probability) for probability in GRID], 1)
    return tails
