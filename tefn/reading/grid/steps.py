"""Giving each row a step on an even grid of times."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tefn.data.frequency import DAY, MICROSECONDS, MONTHLY, Frequency, usual, wall_clock
from tefn.data.opening import find_opening, is_open, step_length
from tefn.data.steps import Clock
from tefn.data.table import show_time
from tefn.data.wording import count, listing
from tefn.reading.cells.numbers import ranked
from tefn.reading.grid.periods import cut_short, parse_frequency, periods, unfinished
from tefn.reading.options import Reading

TRANSACTIONS = (
    "If its rows are transactions, add dataset.frequency=D dataset.aggregate=sum. If steps without sales are "
    "left out, add dataset.frequency=D dataset.fill=zero. Use h, W or MS for another step."
)


class RowSteps(NamedTuple):
    clock: Clock
    steps: np.ndarray  # of each row
    kept: np.ndarray  # False for a row in closed hours or in an unfinished period
    lags: np.ndarray  # of each id


def make_grid(
    times: pd.Series, id_index: np.ndarray, valued: np.ndarray, reading: Reading, expected: Frequency | None
) -> RowSteps:
    """Find the table's frequency, and give each row its step.

    `valued` marks the rows that have a value to forecast. `expected` is the training data's frequency.
    """
    time_index, distinct = ranked(times)
    used = np.bincount(time_index[valued], minlength=len(distinct)) > 0
    freq = Frequency.infer(distinct) if len(distinct) > 1 else expected
    kept, lags = np.ones(len(distinct), bool), np.zeros(id_index.max() + 1, int)
    if reading.options.frequency:
        distinct, freq, kept = _resampled(distinct, freq, used, reading)
    elif freq is None:
        raise reading.error(f"column '{times.name}' has a single time. A series needs more rows.")
    elif staggered := _staggered(distinct, time_index, id_index, freq):
        freq, lags = staggered
        origin = distinct[time_index[(lags[id_index] == 0).argmax()]]
        steps = (freq.ticks(distinct) - freq.ticks(pd.DatetimeIndex([origin]))) // freq.size
        return RowSteps(Clock(freq, origin, str(times.name)), steps[time_index], kept[time_index], lags)
    elif isinstance(distinct, pd.DatetimeIndex):
        freq = _days_between(distinct, freq, reading, expected)
        if not id_index.max() or len(times) >= 1.5 * len(distinct):  # one series, or ids that share times
            freq = _hours_between(distinct, freq, expected)
        if used[-1] and cut_short(distinct):
            kept[-1] = False
            reading.warnings.append(
                f"dropped the last period, which ends early, on {show_time(distinct[-1])}."
            )

    even = Frequency(1, "D") if freq.unit == "B" else freq
    origin, steps = _snapped(distinct, even, str(times.name), reading)
    if step_length(even):
        snapped = pd.DatetimeIndex(even.shift(origin, steps))
        freq = _with_opening(snapped[used & kept].unique(), freq, reading, expected)
        if freq != even:
            closed = ~is_open(snapped, freq)
            if strays := [show_time(time) for time in distinct[closed & used]]:
                left_out = f"left out {count(len(strays), 'stray time')}"
                reading.warnings.append(f"{left_out} at which it is otherwise closed: {listing(strays, 3)}.")
            kept, origin = kept & ~closed, snapped[~closed][-1]
            steps = freq.ticks(snapped) - freq.ticks(pd.DatetimeIndex([origin]))
    return RowSteps(Clock(freq, origin, str(times.name)), steps[time_index], kept[time_index], lags)


def _resampled(
    times: pd.Index, native: Frequency | None, used: np.ndarray, reading: Reading
) -> tuple[pd.Index, Frequency, np.ndarray]:
    """The label of each time's period, the frequency, and which times lie in whole periods."""
    if not isinstance(times, pd.DatetimeIndex):
        raise reading.error("dataset.frequency needs a column of dates. Leave the option out.")
    freq, first = parse_frequency(str(reading.options.frequency))
    labels, margins = periods(times, freq, first)
    if native and len(times) > 3 and (np.diff(native.steps(times)) == 1).all() and labels.is_unique:
        if native.words == freq.words:
            return times, native, np.ones(len(times), bool)  # they keep their own weekday or day of the month
        if native.unit != "B" and np.diff(freq.steps(labels)).min() > 1 and not reading.options.zeros:
            raise reading.error(
                f"it has a row {native.words}, which cannot be split into rows {freq.words}. "
                "Leave dataset.frequency out."
            )
    dropped = unfinished(labels[used], margins[:, used])
    for label in dropped:
        reading.warnings.append(f"dropped the period {show_time(label)}, which its rows cover only in part.")
    return labels, freq, ~labels.isin(dropped)


def _staggered(
    distinct: pd.Index, time_index: np.ndarray, id_index: np.ndarray, pooled: Frequency
) -> tuple[Frequency, np.ndarray] | None:
    """The step and the lags of ids that are weekly on different days, or yearly in different months."""
    if not id_index.max() or not isinstance(distinct, pd.DatetimeIndex):
        return None
    longest = distinct[np.unique(time_index[id_index == np.bincount(id_index).argmax()])]
    freq = Frequency.infer(longest) if len(longest) > 2 else pooled
    if not (freq.unit in MONTHLY or (freq.unit == "D" and freq.size % 7 == 0)):
        return None
    ticks = freq.ticks(distinct)
    if freq.words == pooled.words and len(np.unique(ticks % freq.size)) == 1:
        return None
    row_ticks = pd.Series(ticks[time_index])
    phases = (row_ticks % freq.size).groupby(id_index).agg(["min", "max"]).to_numpy().T
    shared = pd.DataFrame({"id": id_index, "tick": row_ticks}).duplicated().mean()
    if (phases[0] != phases[1]).any() or shared > 0.01:
        return None
    return freq, (phases[0] - usual(phases[0], 0)) % freq.size


def _days_between(
    times: pd.DatetimeIndex, freq: Frequency, reading: Reading, expected: Frequency | None
) -> Frequency:
    """Take dates at uneven distances as daily, if the days between are closed or are zeros."""
    zeros = reading.options.zeros
    if freq.unit in MICROSECONDS:
        return freq
    if expected and step_length(expected) == DAY and (zeros or (expected.opening and freq.unit == "D")):
        return Frequency(1, "D")
    if freq.unit != "D" or freq.size == 1 or not (np.diff(freq.ticks(times)) % freq.size).any():
        return freq
    daily = Frequency(1, "D")
    return daily if zeros or (freq.size < 7 and find_opening(times, daily) != daily) else freq


def _hours_between(times: pd.DatetimeIndex, freq: Frequency, expected: Frequency | None) -> Frequency:
    """Find a finer step with closed times: two hours for readings at 08:00, 12:00 and 18:00."""
    if freq.unit not in MICROSECONDS:
        return freq
    coarser = expected is not None and freq.stride > step_length(expected)
    if expected and expected.opening and coarser and is_open(times, expected).all():
        even = np.diff(expected.ticks(times)) == 1
        return replace(expected, opening=()) if even.mean() > 0.5 else freq
    gaps = np.diff(wall_clock(times))
    minutes, rest = divmod(int(np.gcd.reduce(gaps)), MICROSECONDS["min"])
    if rest or not minutes or (gaps % freq.stride > 0).mean() < 0.2:
        return freq
    finer = Frequency(minutes, "min") if minutes % 60 else Frequency(minutes // 60, "h")
    opened = find_opening(times, finer)
    return finer if opened.opening and (np.diff(opened.ticks(times)) == 1).mean() > 0.9 else freq


def _snapped(times: pd.Index, freq: Frequency, name: str, reading: Reading) -> tuple[object, np.ndarray]:
    """A time on the grid, and each time's nearest step, counted from it."""
    steps, ticks = freq.steps(times), freq.ticks(times)
    off = (ticks - usual(ticks % freq.stride, 0)) % freq.stride
    far = np.minimum(off, freq.stride - off) > 0.3 * freq.stride
    if far.mean() > 0.2:
        raise reading.error(
            f"the times in column '{name}' are not evenly spaced: the usual step is "
            f"{freq.words.removeprefix('every ')}, but {far.mean():.0%} of them fall between. {TRANSACTIONS}"
        )
    if off.any():
        reading.notes.append(f"moved {count(int((off > 0).sum()), 'time')} to the nearest step")
    anchor = int(np.flatnonzero(off == 0)[-1])
    origin = times[anchor]
    if freq.unit in MICROSECONDS and (off == 0).mean() < 0.5:
        origin = origin.tz_localize(None).round(str(freq)) - origin.tz_localize(None) + origin
    return origin, steps - steps[anchor]


def _with_opening(
    times: pd.DatetimeIndex, freq: Frequency, reading: Reading, expected: Frequency | None
) -> Frequency:
    options = reading.options
    if expected and step_length(expected) == step_length(freq):
        # The model counts steps on its own calendar. Many weeks of weekdays are not daily data, though.
        weekdays_only = freq.unit == "B" and len(times) > 10 and not (expected.opening or options.zeros)
        return expected if is_open(times, expected).mean() >= 0.75 and not weekdays_only else freq
    if options.zeros and options.frequency:
        return freq  # every step was asked for, and a closed one is a zero
    return find_opening(times, freq, strays=not options.zeros)
