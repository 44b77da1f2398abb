"""How often a series is sampled: finding out, numbering its steps, and continuing it."""

import re
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

MICROSECONDS = {"h": 3_600_000_000, "min": 60_000_000, "s": 1_000_000, "ms": 1_000, "us": 1}
DAY = 24 * MICROSECONDS["h"]
WEEK, MONDAY = 7 * DAY, -3 * DAY  # the Monday before 1970
MONTHLY = ("ME", "MS", "BME", "BMS", "M")  # the last is any other day of the month
WORDS = {"h": "hour", "min": "minute", "s": "second", "ms": "millisecond", "us": "microsecond"}
WORDS |= {"D": "day", "B": "business day", "row": "step"} | dict.fromkeys(MONTHLY, "month")


@dataclass(frozen=True)
class Frequency:
    """`size` times a unit of `WORDS`. "row" is for data that has a counter, or nothing, in place of dates."""

    size: int
    unit: str
    # Opening times: the only steps that exist in a week, in microseconds after Monday 00:00. Empty for all.
    opening: tuple[int, ...] = field(default=(), repr=False)

    def __str__(self) -> str:
        return f"{self.size if self.size > 1 else ''}{self.unit}"

    @classmethod
    def parse(cls, text: str) -> Self:
        size, unit = re.findall(r"(\d*)(\D+)", text)[0]
        return cls(int(size or 1), unit)

    @property
    def words(self) -> str:
        """Equal for frequencies that a model cannot tell apart, such as month starts and month ends."""
        word = WORDS[self.unit]
        named = {(7, "day"): "week", (3, "month"): "quarter", (12, "month"): "year", (1, word): word}
        return "every " + named.get((self.size, word), f"{self.size} {word}s")

    @property
    def seasons(self) -> list[int]:
        """The calendar's cycles that hold a whole number of steps, shortest first. A year is 52 weeks."""
        if self.opening:
            per_day = set(np.bincount(np.array(self.opening) // DAY).tolist()) - {0}
            return sorted({len(self.opening), *(per_day if len(per_day) == 1 else ())} - {1})
        if self.unit in MICROSECONDS:
            step = self.size * MICROSECONDS[self.unit]
            spans = [60_000_000] * (step < 10**6) + [MICROSECONDS["h"]] * (step < 60_000_000) + [DAY, 7 * DAY]
        else:
            step = self.size
            spans = {"D": [7] if self.size < 7 else [364], "B": [5], "row": []}.get(self.unit, [12])
        return [span // step for span in spans if span % step == 0 and span > step]

    @property
    def season(self) -> int:
        """The shortest calendar cycle, or 1."""
        return [*self.seasons, 1][0]

    @classmethod
    def infer(cls, times: pd.Index) -> Self:
        """The usual step between sorted, distinct times."""
        if not isinstance(times, pd.DatetimeIndex):
            return cls(usual(np.diff(times)), "row")
        step = _usual_step(times)
        if step % DAY:
            name = next(name for name, length in MICROSECONDS.items() if step % length == 0)
            return cls(step // MICROSECONDS[name], name)
        days, wall = step // DAY, times.tz_localize(None).normalize()
        months = np.diff(wall.year * 12 + wall.month)
        # Months differ in length, so equal gaps mean weeks. Years, and very few rows, cannot show that.
        equal_gaps = (np.diff(_microseconds(wall)) == step).mean() >= 0.9 and days <= 360 and len(wall) > 3
        if days >= 28 and (months > 0).mean() > 0.95 and not equal_gaps:
            return cls(usual(months), _month_anchor(wall))
        if days == 1 and (wall.day_of_week < 5).all() and (wall[-1] - wall[0]).days > 5:
            return cls(1, "B")
        return cls(days, "D")

    def ticks(self, times: pd.Index) -> np.ndarray:
        """Whole units since 1970: microseconds, days, business days, months or open steps."""
        if not isinstance(times, pd.DatetimeIndex):
            return times.to_numpy(np.int64)
        if self.opening:
            weeks, within = np.divmod(wall_clock(times) - MONDAY, WEEK)
            return weeks * len(self.opening) + np.searchsorted(self.opening, within, "right") - 1
        if self.unit in MICROSECONDS:
            return _microseconds(times)
        wall = times.tz_localize(None).to_numpy()
        if self.unit == "B":
            return np.busday_count(np.datetime64("1970-01-01"), wall.astype("datetime64[D]"))
        return wall.astype("datetime64[D]" if self.unit == "D" else "datetime64[M]").astype(np.int64)

    @property
    def stride(self) -> int:
        return 1 if self.opening else self.size * MICROSECONDS.get(self.unit, 1)

    def steps(self, times: pd.Index) -> np.ndarray:
        """Each time's nearest step, counted from 1970 on the grid that most of the times lie on."""
        ticks = self.ticks(times)
        return (ticks - usual(ticks % self.stride, 0) + self.stride // 2) // self.stride

    def shift(self, origin: Any, steps: np.ndarray) -> pd.Index:
        """The times that lie `steps` after `origin`."""
        if self.unit == "row":
            return pd.Index(origin + steps * self.size)
        origin = origin.as_unit("us")
        if self.opening:
            start = self.ticks(pd.DatetimeIndex([origin]))
            weeks, slots = np.divmod(np.append(start, start + steps), len(self.opening))
            places = weeks * WEEK + np.array(self.opening)[slots]
            return localised(origin.tz_localize(None) + _spans(places[1:] - places[0]), origin.tz)
        if self.unit in MICROSECONDS:
            return origin + _spans(steps * self.stride)
        day = origin.tz_localize(None).normalize()
        if self.unit == "D":
            days = day + _spans(steps * self.size * DAY)
        elif self.unit == "B":
            days = pd.DatetimeIndex(np.busday_offset(np.datetime64(day, "D"), steps, roll="backward"))
        elif self.unit == "M":
            days = pd.DatetimeIndex([day + pd.DateOffset(months=int(step) * self.size) for step in steps])
        else:
            starts = pd.DatetimeIndex(np.datetime64(day, "M") + steps * self.size)
            days = starts + 0 * pd.tseries.frequencies.to_offset(self.unit)  # rolls on to the month's anchor
        return localised(days + (origin.tz_localize(None) - day), origin.tz)


def _spans(microseconds: np.ndarray) -> pd.TimedeltaIndex:
    return pd.TimedeltaIndex(microseconds.astype("timedelta64[us]"))


def localised(wall: Any, zone: Any) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(wall).as_unit("us")
    return times.tz_localize(zone, ambiguous=np.ones(len(times), bool), nonexistent="shift_forward")


def wall_clock(times: pd.DatetimeIndex) -> np.ndarray:
    """Microseconds since 1970, as the local clock shows them."""
    return _microseconds(times.tz_localize(None))


def usual(values: np.ndarray, least: int = 1) -> int:
    """The most common value of at least `least`, and the smallest of several such."""
    distinct, counts = np.unique(values[values >= least], return_counts=True)
    return int(distinct[counts.argmax()]) if len(distinct) else least


def _usual_step(times: pd.DatetimeIndex) -> int:
    """In microseconds, seen through daylight saving and a clock's jitter."""
    gaps = np.diff(_microseconds(times))
    step, typical = usual(gaps), float(np.median(gaps))
    if step > DAY / 10:  # a day of 23 or 25 hours is whole on the wall clock
        step = min(step, usual(np.diff(_microseconds(times.tz_localize(None)))), key=lambda s: s % DAY)
    days = typical / DAY
    if step % DAY and days > 0.95 and abs(days - round(days)) < 0.05:
        return round(days) * DAY  # once a day, at a time that wanders
    if (gaps == step).mean() >= 0.3 or typical <= 5 * MICROSECONDS["s"]:
        return step
    for unit in (MICROSECONDS["h"], MICROSECONDS["min"]):  # a logger's jitter around a round step
        size = typical / unit
        if size > 0.97 and abs(size - round(size)) < 0.03 * size:
            return round(size) * unit
    return round(typical / MICROSECONDS["s"]) * MICROSECONDS["s"]


def _month_anchor(days: pd.DatetimeIndex) -> str:
    """The unit of `MONTHLY` that most of the recent days lie on."""
    offsets: Any = {unit: pd.tseries.frequencies.to_offset(unit) for unit in MONTHLY[:-1]}
    recent = days[-60:]
    fits = {unit: np.mean([offset.is_on_offset(day) for day in recent]) for unit, offset in offsets.items()}
    best = max(fits, key=lambda unit: fits[unit])
    return best if fits[best] > 0.8 else "M"


def _microseconds(times: pd.DatetimeIndex) -> np.ndarray:
    return (times.tz_convert(None) if times.tz else times).as_unit("us").to_numpy().astype(np.int64)
