"""`dataset.exclude`: the dates whose values the user calls unknown."""

import logging
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tefn.data.panel import Panel, is_intermittent
from tefn.data.steps import Clock, ranges
from tefn.data.wording import count, listing
from tefn.errors import TefnError
from tefn.reading.grid.periods import parse_frequency, periods
from tefn.reading.options import DataSettings

log = logging.getLogger("tefn.reading")

ISO_DATE = r"\d{4}(-\d\d(-\d\d([T ]\d\d(:\d\d){0,2})?)?)?"


def _span(text: str, dated: bool) -> tuple[Any, Any]:
    """Give the first and the last time of a date or a range. A day, a month or a year counts as a whole."""
    ends = [part.strip() for part in text.split("/")]
    example = "2020-03-01 or 2020-03-01/2020-07-31" if dated else "7 or 7/12, since the data has no dates"
    try:
        if len(ends) > 2 or not all(re.fullmatch(ISO_DATE if dated else r"\d+", end) for end in ends):
            raise ValueError(text)
        first = pd.Period(ends[0]).start_time if dated else int(ends[0])
        last = pd.Period(ends[-1]).end_time if dated else int(ends[-1])
    except ValueError as error:
        raise TefnError(f"dataset.exclude takes entries such as {example}; got '{text}'.") from error
    if first > last:  # type: ignore[operator]
        raise TefnError(f"The range '{text}' in dataset.exclude ends before it starts.")
    return first, last


def _in_periods(span: tuple[Any, Any], clock: Clock, frequency: str | None) -> tuple[Any, Any]:
    """Widen a span to the periods that hold its ends, where rows were gathered into those of `frequency`."""
    if not (frequency and clock.dated):
        return span
    times = pd.DatetimeIndex([*span, pd.Timestamp(clock.origin).tz_localize(None)]).floor("s")
    first, last, origin = periods(times, *parse_frequency(frequency))[0]
    return (first, last) if origin == times[2] else span  # else the rows kept their own weekday


def excluded(clock: Clock, steps: np.ndarray, lags: np.ndarray, options: DataSettings) -> np.ndarray:
    """Mark the steps that each entry of `dataset.exclude` names: [entries, steps]."""
    times = clock.times(steps, lags)
    times = times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times
    spans = (
        _in_periods(_span(text, clock.dated), clock, options.frequency) for text in options.exclude or ()
    )
    return np.stack([(times >= first) & (times <= last) for first, last in spans])


def without_excluded(
    panel: Panel, options: DataSettings, training: bool = True, ragged: bool = False
) -> Panel:
    """Make the values on the excluded dates unknown. In the `training` data each entry should match some.

    A `ragged` panel can do without a series that has no value left.
    """
    if not (exclude := options.exclude):
        return panel
    panel = panel.tail(panel.lengths)
    lags = panel.covariates.lags[panel.id_index].repeat(panel.lengths)
    named = excluded(panel.clock, ranges(panel.starts, panel.lengths), lags, options)
    if training and (idle := [text for text, steps in zip(exclude, named, strict=True) if not steps.any()]):
        log.warning(f"dataset.exclude has {listing(idle)}, which is the date of no row.")
    values = np.where(named.any(0), np.nan, panel.values)
    hidden = int(np.isfinite(panel.values).sum() - np.isfinite(values).sum())
    log.info(f"  - took {count(hidden, 'excluded value')} as unknown")
    left = np.logical_or.reduceat(np.isfinite(values), panel.firsts)
    emptied = f"dataset.exclude leaves no value of {listing(panel.names(np.flatnonzero(~left)), 3)}"
    if not left.any() or not (left.all() or ragged):
        raise TefnError(f"{emptied}. Exclude less.")
    panel = replace(panel, values=values, negative=np.logical_or.reduceat(values < 0, panel.firsts))
    if not left.all():
        log.warning(f"{emptied}, which gets no forecast.")
        panel = replace(panel.take(left), trained=np.arange(left.sum()))
    return replace(panel, intermittent=panel.intermittent & panel.per_series(is_intermittent))
