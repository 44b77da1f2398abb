"""`dataset.exclude`: the dates whose values the user calls unknown."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tefn.data.panel import Panel, is_intermittent
from tefn.data.steps import Clock, ranges
from tefn.data.wording import count, listing
from tefn.errors import TefnError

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


def excluded(clock: Clock, steps: np.ndarray, lags: np.ndarray, exclude: Sequence[str]) -> np.ndarray:
    """Mark the steps that each entry names: [entries, steps]."""
    times = clock.times(steps, lags)
    times = times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times
    spans = (_span(text, clock.dated) for text in exclude)
    return np.stack([(times >= first) & (times <= last) for first, last in spans])


def without_excluded(panel: Panel, exclude: Sequence[str] | None, training: bool = True) -> Panel:
    """Make the values on these dates unknown. In the `training` data each entry should match some."""
    if not exclude:
        return panel
    panel = panel.tail(panel.lengths)
    lags = panel.covariates.lags[panel.id_index].repeat(panel.lengths)
    named = excluded(panel.clock, ranges(panel.starts, panel.lengths), lags, exclude)
    if training and (idle := [text for text, steps in zip(exclude, named, strict=True) if not steps.any()]):
        log.warning(f"dataset.exclude has {listing(idle)}, which is the date of no row.")
    values = np.where(named.any(0), np.nan, panel.values)
    hidden = int(np.isfinite(panel.values).sum() - np.isfinite(values).sum())
    log.info(f"  - took {count(hidden, 'excluded value')} as unknown")
    if len(empty := np.flatnonzero(~np.logical_or.reduceat(np.isfinite(values), panel.firsts))):
        raise TefnError(f"dataset.exclude leaves no value of {listing(panel.names(empty), 3)}. Exclude less.")
    panel = replace(panel, values=values, negative=np.logical_or.reduceat(values < 0, panel.firsts))
    return replace(panel, intermittent=panel.intermittent & panel.per_series(is_intermittent))
