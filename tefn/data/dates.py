"""Dates as people write them."""

import datetime
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from tefn.data.frequency import Frequency
from tefn.data.numbers import as_text
from tefn.data.reading import Reading

YEAR_LAST = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})\b,?(.*)$"
OFFSET = r"(\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
LOOKS_LIKE = (
    r"(?i)^\d{4}[-/.]\d\d?[-/.]\d|^\d{4}[-/]\d\d?$|^\d\d?[-/.] ?\d\d?[-/.] ?(?:\d\d|\d{4})\b"
    r"|^\d\d?[-/]\d{4}$|^\d{8}[T ]\d|^\d{4}年"
    rf"|\b{MONTH}[-./, ]+\d|\d[-. ]?{MONTH}(?:\d\d|$)|^\d{{4}}[- ]?[qmw]\d\d?$|^q[1-4][-/ ]\d{{4}}$"
)
# Spellings that pandas does not know, or reads wrongly, and what they become.
REWRITES = {
    r"(?i)^q([1-4])[-/ ](\d{4})$": r"\2Q\1",
    r"(?i)^(\d{4})[- ]?q([1-4])$": r"\1Q\2",
    r"(?i)^(\d{4})[- ]?m(\d\d?)$": r"\1-\2",
    r"^(\d\d?)[-/](\d{4})$": r"\2-\1",
    r"^(\d{4})年(\d\d?)月(\d\d?)日": r"\1-\2-\3",
    r"^(\d{4})年(\d\d?)月$": r"\1-\2",
    r"(\d)(?:st|nd|rd|th)\b": r"\1",
    "[\u00a0\u202f]": " ",
}
FORMATS = {r"\d{4}-?W\d\d?": ("%G-W%V-%u", "{}-1"), r"[A-Za-z]{3}[- ]\d\d": ("%b-%y", "{}")}


def looks_like_dates(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    sample = as_text(column.iloc[:: max(1, len(column) // 200)]).dropna()
    return bool(len(sample) and sample.str.contains(LOOKS_LIKE).mean() > 0.6)


def parse_dates(column: pd.Series, reading: Reading) -> pd.Series:
    """Timestamps, with NaT where a cell is not one."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return column
    text = as_text(column)
    distinct = pd.Series(text.dropna().unique(), dtype="str")  # a long table repeats each date
    spelled = distinct
    for pattern, replacement in REWRITES.items():
        spelled = spelled.str.replace(pattern, replacement, regex=True)
    if spelled.str.contains(YEAR_LAST.replace("(", "(?:")).any():
        spelled = _year_first(spelled, str(column.name), reading)
    return _parse(spelled).set_axis(distinct).reindex(text).set_axis(column.index)


def _parse(text: pd.Series) -> pd.Series:
    if not text.str.contains(OFFSET.replace("(?:", "(").replace("(", "(?:")).any():
        return _parse_naive(text)
    wall = _parse_naive(text.str.replace(OFFSET, r"\1", regex=True))
    if (wall.dropna().dt.normalize() + (wall.max() - wall.max().normalize()) == wall.dropna()).all():
        return wall  # daily or slower: the date is what counts, whatever the offset that season
    instants = _parse_naive(text, utc=True)
    last: Any = instants.idxmax()
    return instants.dt.tz_convert(datetime.timezone(wall[last] - instants[last].tz_localize(None)))


def _parse_naive(text: pd.Series, utc: bool = False) -> pd.Series:
    first = str(text.iloc[len(text) // 2])
    for pattern, (form, padded) in FORMATS.items():
        if text.str.fullmatch(pattern).mean() > 0.6:
            spelled = text.str.replace(" ", "-").str.replace(r"(\d)W", r"\1-W", regex=True).map(padded.format)
            return pd.to_datetime(spelled, format=form, errors="coerce")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=utc).dt.as_unit("us")
        for form in (
            guess_datetime_format(first) or "mixed",
            "mixed",
        ):  # the first is fast, the last is thorough
            rest = text[
                times.isna()
                & text.str.contains(LOOKS_LIKE)
                & ~text.str.contains(r"^\d{4}-(?:1[3-9]|[2-9]\d)")
            ]
            times[rest.index] = pd.to_datetime(rest, format=form, errors="coerce", utc=utc).dt.as_unit("us")
    return times.where(text.str.contains(r"\d"))  # pandas reads "now" and "today" as dates


def _year_first(text: pd.Series, name: str, reading: Reading) -> pd.Series:
    """Rewrite 31/01/2024 and 01/31/2024 as 2024-01-31."""
    parts = text.str.extract(YEAR_LAST).dropna()
    one, other, year, rest = (parts[i] for i in range(4))
    century = np.where(year.str.len() == 4, "", np.where(year.str[-2:].astype(int) < 69, "20", "19"))
    readings = {
        day_first: century + year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2)
        for day_first, (day, month) in {True: (one, other), False: (other, one)}.items()
    }
    day_first = reading.options.day_first
    if day_first is None:
        votes = int((one.astype(int) > 12).sum()) - int((other.astype(int) > 12).sum())
        regular = [] if votes else [order for order, dates in readings.items() if _regular(dates)]
        if not votes and len(regular) != 1 and not (one.astype(int) == other.astype(int)).all():
            example = text[one.index[one.astype(int) != other.astype(int)]].iloc[0]
            raise reading.error(
                f"'{example}' in column '{name}' could be day first or month first. "
                "Set dataset.day_first=true or dataset.day_first=false."
            )
        day_first = votes > 0 or regular == [True]
        reason = "" if votes else ", the one order that spaces them evenly (dataset.day_first overrides it)"
        reading.notes.append(f"read dates as {'day' if day_first else 'month'} first{reason}")
    return (readings[day_first] + rest).reindex(text.index).fillna(text)


def _regular(dates: pd.Series) -> bool:
    days = pd.DatetimeIndex(
        pd.to_datetime(dates, format="%Y-%m-%d", errors="coerce").dropna().unique()
    ).sort_values()
    return len(days) < 2 or bool((np.diff(Frequency.infer(days).steps(days)) == 1).all())


def dates_from_numbers(numbers: pd.Series, name: str) -> pd.Series | None:
    """Years, 202401, 20240131, Unix times or spreadsheet days. None where the numbers merely count rows."""
    low, high = numbers.min(), numbers.max()
    whole = bool((numbers.dropna() % 1 == 0).all())
    for digits, form in {
        4: "%Y",
        6: "%Y%m",
        8: "%Y%m%d",
        10: "%Y%m%d%H",
        12: "%Y%m%d%H%M",
        14: "%Y%m%d%H%M%S",
    }.items():
        if whole and 1500 * 10 ** (digits - 4) <= low and high < 2300 * 10 ** (digits - 4):
            dates = pd.to_datetime(numbers.astype("Int64").astype("str"), format=form, errors="coerce")
            if dates.count() == numbers.count() and (
                digits > 4 or name.lower() not in ("t", "step", "index")
            ):
                return dates
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 1e8 * scale <= low and high < 1e10 * scale:
            return pd.to_datetime(numbers, unit=unit)  # type: ignore[call-overload]
    if low >= 20_000 and high < 80_000 and name.lower() not in ("t", "step", "index"):
        return pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("s")
    return None
