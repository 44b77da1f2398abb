"""Peaks and dips that come back with the calendar: on a date, a weekday of a month, or around a holiday.

A calendar gives each step a label, such as its date without the year. Where the steps with one label agree
on a large residual, that is an event. It is taken out of the history and put into the forecast.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tefn.forecasting.auto.features import ANY, Features

DEVIATIONS = 4.5  # by which n residuals must agree, over √n. Chance does that for one label in 100,000
LEAST_SIZE = 0.1  # on the log scale
FEWEST_DAYS = 120  # for the days of the month
HOLIDAY_REACH = 28  # days on either side of a holiday that moves
LABEL_GAP = 64.0  # residuals are cut to half of this, so that one sort orders them by label and then by size


class Calendar(NamedTuple):
    labels: np.ndarray  # [series, rows + horizon], with −1 for a step that has none
    yearly: bool = True


def calendars(features: Features, series: np.ndarray, rows: int, horizon: int) -> Iterator[Calendar]:
    """Yield the calendars that suit the frequency, for these series' last rows and their horizon."""
    panel = features.panel
    step_days = features.step_days
    if not panel.clock.dated or not 1 <= step_days < 100:
        return

    def of_series(labels: Any) -> np.ndarray:
        """Pick each series' own steps from the labels of all covered steps."""
        return features.of_series(labels, series, -rows, horizon)

    dates = pd.DatetimeIndex(features.dates.ravel())
    if step_days == 1 and rows >= FEWEST_DAYS:  # the last days of a month are counted from its end
        days = np.where(dates.days_in_month - dates.day < 5, 31 - dates.days_in_month + dates.day, dates.day)
        long = panel.lengths[series, None] >= FEWEST_DAYS
        yield Calendar(np.where(long, of_series(days), -1), yearly=False)
    if (rows + horizon) * step_days < 360:
        return
    for holiday in _moving_holidays(features) if features.place and step_days <= 7 else ():
        ages = (features.dates[..., None] - holiday).astype(int)
        age = np.take_along_axis(ages, np.abs(ages).argmin(2)[..., None], 2)
        yield Calendar(
            of_series(np.where(np.abs(age) <= HOLIDAY_REACH, (age + HOLIDAY_REACH) // int(step_days), -1))
        )
    if step_days == 1:
        yield Calendar(of_series(31 * dates.month + dates.day))
        for count in (dates.day - 1, dates.days_in_month - dates.day):  # the second Sunday, the last Friday
            yield Calendar(of_series(35 * dates.month + 7 * (count // 7) + dates.day_of_week))
    else:  # the nearest step of each other year
        year = 365.25 / step_days if step_days < 28 else panel.clock.freq.season
        yield Calendar(np.tile(((np.arange(-rows, horizon) + 0.5) % year).astype(int), (len(series), 1)))


def _moving_holidays(features: Features) -> Iterator[np.ndarray]:
    """Yield the first days of each holiday that comes every year and moves by more than a week."""
    years = len(np.unique(features.holidays[ANY].astype("datetime64[Y]"))) if features.holidays else 0
    for name, days in features.holidays.items():
        firsts = days[np.diff(days.astype(int), prepend=-(10**6)) > HOLIDAY_REACH]
        moves = np.ptp((firsts - firsts.astype("datetime64[Y]")).astype(int)) > 8
        if name != ANY and moves and len(firsts) >= years:
            yield firsts


def event_effects(
    calendar: Calendar, residual: np.ndarray, deviation: np.ndarray, peaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the events' effects [series, rows + horizon], and mark the steps whose event was seen only once.

    An effect is its label's median residual, where three quarters of them are large and of one sign. No
    other year speaks against one of the `peaks` that was seen once, so it is expected when its date is due.
    """
    rows = residual.shape[1]
    size = calendar.labels.max() + 2
    labels = calendar.labels % size  # so that the steps without a label come last
    past = np.where(np.isnan(residual), size - 1, labels[:, :rows])
    series = np.arange(len(labels))[:, None]

    def count(labels: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Count each series' steps by label: [series, labels]."""
        flat = np.bincount((series * size + labels).ravel(), weights, len(labels) * size)
        return flat.reshape(-1, size)

    counts = count(past)
    ordered = np.sort(LABEL_GAP * past + np.nan_to_num(residual).clip(-LABEL_GAP / 2, LABEL_GAP / 2))
    firsts = counts.cumsum(1) - counts

    def ranked(rank: np.ndarray) -> np.ndarray:
        """Give each label's residual of this rank."""
        return ordered[series, (firsts + rank).clip(0, rows - 1)] - LABEL_GAP * np.arange(size)

    middle = (ranked((counts - 1) // 2) + ranked(counts // 2)) / 2
    agreed = np.maximum(ranked(counts // 4), -ranked(counts - 1 - counts // 4))
    returns = (counts > 1) & (
        agreed > np.maximum(DEVIATIONS * deviation / np.sqrt(counts.clip(1)), LEAST_SIZE)
    )
    once = (counts == 1) & (count(past, peaks.ravel()) > 0) & (count(labels[:, rows:]) > 0) & calendar.yearly
    labelled = calendar.labels >= 0
    return np.where(returns | once, middle, 0)[series, labels] * labelled, once[series, labels] & labelled
