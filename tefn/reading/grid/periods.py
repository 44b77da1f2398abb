"""`dataset.frequency`: the period that each stamped row belongs to."""

import re
from typing import Any

import numpy as np
import pandas as pd

from tefn.data.frequency import DAY, MICROSECONDS, MONDAY, Frequency, localised, wall_clock
from tefn.data.opening import DAYS
from tefn.errors import TefnError
from tefn.reading.cells.dates import ENGLISH

# A row for each alias: the unit, how many of it, and the words for it.
ALIASES = {
    "ms": ("ms", 1, "millisecond"),
    "s": ("s", 1, "second secondly sec"),
    "min": ("min", 1, "minute minutely t"),
    "h": ("h", 1, "hour hourly"),
    "D": ("D", 1, "day daily"),
    "B": ("B", 1, "business weekday"),
    "W": ("D", 7, "week weekly"),
    "MS": ("MS", 1, "month monthly"),
    "ME": ("ME", 1, "m"),
    "QS": ("MS", 3, "quarter quarterly"),
    "QE": ("ME", 3, "q"),
    "YS": ("MS", 12, "year yearly annual annually as"),
    "YE": ("ME", 12, "y a"),
}
MONTHS = [name[:3].title() for name in ENGLISH]


def parse_frequency(text: str) -> tuple[Frequency, int]:
    """The frequency, and the weekday or month, from 0, that its periods begin with. As in pandas."""
    parts = re.fullmatch(r"([1-9]\d{0,3})? ?([A-Za-z]+)(?:-([A-Za-z]{3}))?", text.strip())
    size, word, anchor = parts.groups("") if parts else ("", "", "")
    names = {name: alias for alias, row in ALIASES.items() for name in (alias.lower(), *row[2].split())}
    alias = word if word in ALIASES else names.get(word.lower()) or names.get(word.lower().removesuffix("s"))
    anchors = DAYS if alias == "W" else MONTHS if alias and alias[0] in "QY" else ()
    if alias is None or anchor.title() not in ("", *anchors) or (alias == "B" and size not in ("", "1")):
        raise TefnError(
            "dataset.frequency must be a pandas alias such as 15min, h, D, B, W, MS, QS or YS, or a word "
            f"such as daily or monthly; got {text!r}."
        )
    unit, length, _ = ALIASES[alias]
    first = anchors.index(anchor.title()) + (unit != "MS") if anchor else 0
    return Frequency(int(size or 1) * length, unit), first


def periods(times: pd.DatetimeIndex, freq: Frequency, first: int) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """Label sorted times with their periods. Also [2, times]: microseconds from the start and to the end."""
    wall = wall_clock(times)
    if freq.unit in ("MS", "ME"):
        months = wall.astype("datetime64[us]").astype("datetime64[M]")
        month = months - (months.astype(np.int64) - first) % freq.size
        start, end = ((month + n).astype("datetime64[us]").astype(np.int64) for n in (0, freq.size))
    else:
        length = freq.size * MICROSECONDS.get(freq.unit, DAY)
        start = wall - (wall - MONDAY - first * DAY) % length
        if freq.unit == "B":  # a weekend counts to its Friday
            start -= ((start - MONDAY) // DAY % 7 - 4).clip(0) * DAY
        end = np.maximum(start + length, wall - wall % DAY + DAY if freq.unit == "B" else 0)
    label = end - DAY if freq.unit == "ME" or (freq.unit == "D" and freq.size % 7 == 0) else start
    margins = np.stack([wall - start, end - wall])
    if freq.unit in MICROSECONDS and MICROSECONDS["h"] % length == 0:  # the hour that clocks repeat stays two
        return times - pd.TimedeltaIndex(margins[0].astype("timedelta64[us]")), margins
    return localised(label.astype("datetime64[us]"), times.tz), margins


def unfinished(labels: pd.DatetimeIndex, margins: np.ndarray) -> list[Any]:
    """The first period if its rows begin later than the others' do, and the last if they stop earlier."""
    least = pd.DataFrame(margins.T).groupby(labels).min()
    inside = np.diff(margins[0])[labels[1:] == labels[:-1]]
    if len(least) < 2 or not len(inside):
        return []
    partial = []
    for end, margin, others in ((0, least.iat[0, 0], least[0][1:]), (-1, least.iat[-1, 1], least[1][:-1])):
        # One outage elsewhere excuses nothing, and rows at random times get one usual gap of grace.
        if margin > min(others.max(), 1.5 * others.quantile(0.9)) + 0.9 * np.median(inside):
            partial.append(least.index[end])
    return partial if len(partial) < len(least) else []


def cut_short(times: pd.DatetimeIndex) -> bool:
    """Tell whether the last of these weeks, months or quarters ends days before it is due."""
    earlier = times[-13:-1]
    if len(earlier) < 4 or (earlier[-1] - earlier[-2]).days < 7:
        return False
    due = Frequency.infer(earlier).shift(earlier[-1], np.arange(1 - len(earlier), 2))
    early_by = (due[-1] - times[-1]).days
    return bool((due[:-1] == earlier).all()) and early_by > max(1, 0.1 * (due[-1] - due[-2]).days)
