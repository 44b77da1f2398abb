"""Opening times: the weekdays and hours on which a series exists."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from tefn.data.frequency import DAY, MICROSECONDS, MONDAY, WEEK, Frequency, wall_clock

DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
STRAY = 0.25  # a closed time may have rows up to this share as often as an open one
CHANCE = 0.01  # that gaps at random make any time look closed
LATELY = 3  # a time that had rows on this many of its latest occasions has opened


def step_length(freq: Frequency) -> int:
    """The length of a step in microseconds, or 0 if this frequency cannot have opening times."""
    length = freq.size * (DAY if freq.unit in ("D", "B") else MICROSECONDS.get(freq.unit, 0))
    return length if length >= MICROSECONDS["min"] and DAY % length == 0 else 0


def find_opening(times: pd.DatetimeIndex, freq: Frequency, strays: bool = True) -> Frequency:
    """`freq` with the opening times that these sorted steps show. Without `strays`, one row opens a time."""
    step = step_length(freq)
    if not step or freq.unit == "B":
        return freq
    wall = wall_clock(times) - MONDAY
    steps, per_day = wall // step - wall[0] // WEEK * (WEEK // step), DAY // step
    shape = (steps[-1] // (7 * per_day) + 1, 7, per_day)  # weeks, weekdays, times of day
    if math.prod(shape) > 200 * len(times) + 10**5:
        return freq
    present, possible = np.zeros(shape, bool), np.zeros(shape, bool)
    present.flat[steps], possible.flat[steps[0] : steps[-1] + 1] = True, True

    # A day counts once, however many rows it has: an outage takes them all at once.
    days = ~_closed(present.max(2), possible.max(2), strays)
    if not present[:, 5:].any() and possible[:, 5:].all(2).any(0).all():
        days[5:] = False  # one whole weekend off is no accident
    possible &= present.any(2, keepdims=True) & days[:, None]
    hours = ~_closed(present.reshape(-1, per_day), possible.reshape(-1, per_day), strays)
    possible &= hours
    single = _closed(present.reshape(len(present), -1), possible.reshape(len(present), -1), strays)
    opened = np.flatnonzero((days[:, None] & hours).ravel() & ~single)
    if len(opened) in (0, 7 * per_day):
        return freq
    if step == DAY and opened.tolist() == [0, 1, 2, 3, 4]:
        return Frequency(1, "B")
    return replace(freq, opening=tuple((opened * step + (wall[-1] % step if step < DAY else 0)).tolist()))


def _closed(present: np.ndarray, possible: np.ndarray, strays: bool) -> np.ndarray:
    """The times that have rows far more seldom than the usual one. Both masks are [occasions, times]."""
    present = present & possible
    rows, occasions = present.sum(0), possible.sum(0)
    shares = rows / occasions.clip(1)
    rare = (occasions > 0) & (shares <= STRAY * np.quantile(shares, 0.95) * strays)
    latest = possible & (possible[::-1].cumsum(0)[::-1] <= LATELY)
    rare &= (present & latest).sum(0) < LATELY
    usual = (rows[~rare].sum() + 1) / (occasions[~rare].sum() + 2)
    # Chernoff's bound on the chance of so few rows, were the time open.
    share = shares.clip(1e-12, usual)
    surprise = occasions * (share * np.log(share / usual) + (1 - share) * np.log((1 - share) / (1 - usual)))
    return rare & (surprise > math.log(len(rows) / CHANCE))


def is_open(times: pd.DatetimeIndex, freq: Frequency) -> np.ndarray:
    if freq.unit == "B":
        return np.asarray(times.day_of_week < 5)
    if not freq.opening:
        return np.ones(len(times), bool)
    step = step_length(freq)
    return np.isin((wall_clock(times) - MONDAY) % WEEK // step, np.array(freq.opening) // step)


def in_words(freq: Frequency) -> str:
    """Describe a frequency with its opening times: "every hour (Mon Tue Wed Thu Fri, 09:00 to 16:00)"."""
    if not freq.opening:
        return freq.words
    days, clock = np.divmod(freq.opening, DAY)
    parts = [" ".join(DAYS[day] for day in np.unique(days))] * (len(set(days)) < 7)
    if len(set(clock)) < DAY // step_length(freq):
        clock = np.unique(clock)
        first = np.diff(clock, prepend=clock[-1] - DAY).argmax()  # a night shift opens in the evening
        opens, closes = pd.to_datetime(clock[[first, first - 1]], unit="us")
        parts.append(f"{opens:%H:%M} to {closes:%H:%M}")
    return f"{freq.words} ({', '.join(parts) or 'when open'})"
