"""The calendar input of a model: what the timestamps say about each step."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from tefn.data.frequency import MICROSECONDS, Frequency
from tefn.models.layers import STEP_BASE

FIELDS = 7
EXTENDED_FIELDS = 10

CalendarKind = bool | Literal["extended"]  # the values of a model's `uses_calendar`


def field_count(kind: CalendarKind) -> int:
    """Count the fields in this kind of calendar."""
    return EXTENDED_FIELDS if kind == "extended" else FIELDS


def step_numbers(times: pd.Index, freq: Frequency) -> np.ndarray:
    """Steps since 1970 on the local clock, so that a phase does not depend on where a file starts."""
    if isinstance(times, pd.DatetimeIndex) and freq.unit in MICROSECONDS:
        times = times.tz_localize(None)
    return freq.ticks(times) // freq.stride


def calendar(times: pd.Index, freq: Frequency, kind: CalendarKind = True) -> np.ndarray:
    """[steps, 7], float32. Without dates all fields are zero.

    0 to 4: minute, hour, weekday, day of the month and day of the year, each from −0.5 to 0.5.
    5 and 6: the step number, divided by 4096, and the remainder.
    7 to 9, in the extended calendar alone: second, month and ISO week, each from −0.5 to 0.5.
    """
    if not isinstance(times, pd.DatetimeIndex):
        return np.zeros((len(times), field_count(kind)), np.float32)
    shares = (
        times.minute / 59,
        times.hour / 23,
        times.day_of_week / 6,
        (times.day - 1) / 30,
        (times.day_of_year - 1) / 365,
    )
    fields: list[Any] = [*(share - 0.5 for share in shares), *np.divmod(step_numbers(times, freq), STEP_BASE)]
    if kind == "extended":
        week = times.isocalendar().week.to_numpy(float)
        fields += [share - 0.5 for share in (times.second / 59, (times.month - 1) / 11, (week - 1) / 52)]
    return np.stack(fields, axis=1).astype(np.float32)
