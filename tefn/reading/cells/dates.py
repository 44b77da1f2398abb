"""Dates as people write them."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from tefn.data.frequency import DAY, Frequency
from tefn.reading.cells.numbers import TEXT, as_text, matches, per_distinct, sample
from tefn.reading.options import Reading

# As ranges, since neither \w nor \pL means "a letter" to both of the engines that pandas may use.
LETTERS = "A-Za-z\u00aa\u00b5\u00ba\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u1fff\u3040-\ud7ff"
FIXED_SPACE = "[\u00a0\u202f]"
YEAR_LAST = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d{2})\b,?(.*)$"
OFFSET = r"(\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
LOOKS_LIKE = (
    r"(?i)^\d{4}[-/.]\d\d?[-/.]\d|^\d{4}[-/]\d\d?$|^\d\d?[-/.] ?\d\d?[-/.] ?(?:\d\d|\d{4})\b"
    r"|^\d\d?[-/]\d{4}$|^\d{8}[T ]\d|^\d{4}[年년]|^\d{4}\. \d\d?\. \d|^(?:19|20)\d\d-[0-3]\d\d$"
    rf"|\b{MONTH}[-./, ]+\d|\d[-. ]?{MONTH}(?:\d\d|$)|^\d{{4}}[-: ]?[qmw]\d\d?$"
    r"|^(?:q[1-4][-/ ]|[1-4]q[- ]?)(?:\d\d){1,2}$|^\d{4}[-/_ ]?k?w ?\d\d?$|^k?w ?\d\d?[-/ ]\d{4}$"
)
# Spellings that pandas does not know, or reads wrongly, and what they become.
REWRITES = {
    r"(\d) ?(?:\*+|[(\[][a-z]{1,2}[)\]])$": r"\1",  # provisional or revised
    r"(?i)^([1-4])q[- ]?(\d+)$": r"Q\1 \2",
    r"(?i)^q([1-4])[-/ ](\d{4})$": r"\2Q\1",
    r"(?i)^(\d{4})[-: ]?q([1-4])$": r"\1Q\2",
    r"(?i)^(\d{4})[- ]?m(\d\d?)$": r"\1-\2",
    r"^(\d\d?)[-/](\d{4})$": r"\2-\1",
    r"^(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]": r"\1-\2-\3",
    r"^(\d{4})[年년] ?(\d\d?)[月월]$": r"\1-\2",
    r"^(\d{4})\. ?(\d\d?)\. ?(\d\d?)\.?( |$)": r"\1-\2-\3\4",
    r"(?i)(\d) (?:um|à|kl|klo)\.? (\d)": r"\1 \2",
    r"(\d)(?:st|nd|rd|th)\b": r"\1",
    FIXED_SPACE: " ",
    r"(?i)^(\d{4})[-/_ ]?k?w ?(\d\d?)$": r"\1-W\2",
    r"(?i)^k?w ?(\d\d?)[-/ ](\d{4})$": r"\2-W\1",
    r"(\d,?[ T]\d\d?)\.(\d\d)\.(\d\d)(\D|$)": r"\1:\2:\3\4",
    r"(\d,?[ T]\d\d?)\.(\d\d)([^\d.]|$)": r"\1:\2\3",
    r"(?:GMT|UTC)\+(\d)$": r"+0\1",
    r"(?:GMT|UTC)-(\d)$": r"-0\1",
    r"(?:GMT|UTC)([+-]\d)": r"\1",
}
# Hours from UTC. Names that several countries use, such as IST and CST, are left out.
ZONES = {"WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
ZONES |= {"EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
SHORT_YEAR = rf"(?i)^((?:\d\d?[- ])?{MONTH}[- ]|q[1-4][-/ ])(\d\d)$"
COUNTERS = ("t", "step", "index")
FORMATS = {r"\d{4}-\d{3}": "%Y-%j", r"[A-Za-z]{3}[- ]\d{4}": "%b-%Y"}
# Ways to number weeks: the weekday that they start on, and the day of January that week 1 always has.
NUMBERINGS = {
    "ISO": (0, 4),
    "the year's first Monday": (0, 7),
    "the year's first Sunday": (6, 7),
    "the Sunday on or before 4 January": (6, 4),
}
WEEK_NAMES = r"(?i)week|woche|semaine|semana|settimana|vecka|viikko|(?:^|[\W_])(?:wk|kw|uge|uke)(?:$|[\W_])"
# English, German, French, Spanish, Italian, Portuguese, Dutch, the Nordic languages and Polish.
MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari tammikuuta styczeń stycznia",
    "february februar février fevrier febrero febbraio fevereiro februari helmikuuta luty lutego",
    "march märz maerz mrz mars marzo março marco maart mrt marts maaliskuuta marzec marca",
    "april avril abril aprile huhtikuuta kwiecień kwietnia",
    "may mai mayo maggio maio mei maja toukokuuta",
    "june juni juin junio giugno junho kesäkuuta czerwiec czerwca",
    "july juli juillet julio luglio julho heinäkuuta lipiec lipca",
    "august août aout agosto augustus augusti elokuuta sierpień sierpnia",
    "september septembre septiembre setiembre settembre setembro syyskuuta wrzesień września",
    "october oktober octobre octubre ottobre outubro lokakuuta październik października",
    "november novembre noviembre novembro marraskuuta listopada",
    "december dezember décembre decembre diciembre dicembre dezembro desember joulukuuta grudzień grudnia",
)
RUSSIAN = "январь февраль март апрель май июнь июль август сентябрь октябрь ноябрь декабрь"
RUSSIAN_OF = "января февраля марта апреля мая июня июля августа сентября октября ноября декабря"
ENGLISH = [names.split()[0] for names in MONTH_NAMES]
# Any start of a name stands for its month. Of two months that start alike, the earlier has it: mar, jui.
MONTHS = {
    name[:length]: month
    for month in range(12, 0, -1)
    for name in (*MONTH_NAMES[month - 1].split(), RUSSIAN.split()[month - 1], RUSSIAN_OF.split()[month - 1])
    for length in range(3, len(name) + 1)
}
NAMED_DATE = re.compile(
    r"(?:[^\W\d][^\d\s]*,? (?:den |d\. |le )?(?=\d))?"  # a weekday
    r"(?:(?P<day>\d\d?)(?:er|\.?º|\.)?[-/ ]*(?:de )?)?"
    r"(?P<month>[^\W\d]{3,})\.?[-/ ]*(?:del? )?(?P<year>\d{4}|\d\d)\b(?P<rest>.*)"
)
FILLERS = r" (?:r|г|года|um|uhr|à|a las|às|alle|ore|om|kl|klo)\b\.?"


def looks_like_dates(column: pd.Series) -> bool:
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    cells = sample(column)
    return bool(len(cells) and matches(_in_english(cells), LOOKS_LIKE).mean() > 0.6)


def _in_english(text: pd.Series) -> pd.Series:
    """Rewrite 3. März 2024 as 3 mar 2024. A column in English stays as it is, and so do codes like SET-12."""
    named = text[matches(text, f"[{LETTERS}]{{3}}")].str.lower().str.replace(FIXED_SPACE, " ", regex=True)
    named = named.str.replace(r"^(\d{4})[-/ ](\D+)$", r"\2 \1", regex=True)
    matched = {row: NAMED_DATE.match(cell) for row, cell in enumerate(named.tolist())}
    dates = {row: date for row, date in matched.items() if date and date["month"] in MONTHS}
    words = {date["month"] for date in dates.values()}
    if all(ENGLISH[MONTHS[word] - 1].startswith(word) for word in words):
        return text
    if len(words) == 1 and not any(date["day"] for date in dates.values()):
        return text
    spelled = [
        f"{d['day'] or ''} {ENGLISH[MONTHS[d['month']] - 1][:3]} {d['year']}{re.sub(FILLERS, '', d['rest'])}"
        for d in dates.values()
    ]
    rewritten = pd.Series(spelled, named.index[list(dates)], dtype=TEXT).str.strip().str.upper()
    return rewritten.reindex(text.index).fillna(text)


def parse_dates(column: pd.Series, reading: Reading) -> pd.Series:
    """Timestamps, with NaT where a cell is not one."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M":
        return per_distinct(column, lambda cells: pd.Series(pd.DatetimeIndex(cells.tolist())))
    if column.dtype.kind == "M":
        return column
    return per_distinct(column, lambda cells: _from_text(cells, reading).reindex(cells.index))


def _from_text(cells: pd.Series, reading: Reading) -> pd.Series:
    text = as_text(cells).dropna()
    if matches(text, r"\d{4}-\d\d-\d\d(?:[ T](?:[01]\d|2[0-3]):\d\d(?::\d\d)?)?", whole=True).all():
        return pd.to_datetime(text, format="ISO8601", errors="coerce").dt.as_unit("us")
    name = str(text.name)
    spelled = _with_weeks(_respelled(_full_years(_respelled(_in_english(text)))), name)
    if matches(spelled, r"\d{4}-W\d\d?", whole=True).mean() > 0.6:
        return _from_weeks(spelled, reading)
    if spelled.str.contains(r" [A-Z]{3,4}$").any():
        for zone, hours in ZONES.items():
            spelled = spelled.str.replace(f" {zone}$", f"{hours:+03}:00", regex=True)
    if spelled.str.contains(YEAR_LAST.replace("(", "(?:")).any():
        spelled = _year_first(spelled, name, reading)
    day_end = r"[ T]24:00(?::00)?$"  # meters label a day's last interval so
    times = _parse(spelled.str.replace(day_end, " 00:00", regex=True))
    return times + pd.to_timedelta(spelled.str.contains(day_end).astype(int), unit="D")


def _with_weeks(text: pd.Series, name: str) -> pd.Series:
    """Rewrite 2020-07 as 2020-W07, if the column's name or its numbers over 12 say that they are weeks."""
    pairs = text[matches(text, r"\d{4}[-/]\d\d?", whole=True)]
    if len(pairs) and (re.search(WEEK_NAMES, name) or (pairs.str[5:].astype(int) > 12).mean() > 0.2):
        return text.str.replace(r"^(\d{4})[-/](\d\d?)$", r"\1-W\2", regex=True)
    return text


def _from_weeks(text: pd.Series, reading: Reading) -> pd.Series:
    """The first day of each week. They are ISO weeks, unless only another numbering has them all."""
    parts = text.str.extract(r"^([12]\d{3})-W(\d\d?)$").dropna().astype(int)
    years, weeks = (parts[0].to_numpy() - 1970).astype("datetime64[Y]"), parts[1].to_numpy()
    starts = {}
    for name, (weekday, day) in NUMBERINGS.items():
        held = np.stack([years, years + 1]).astype("datetime64[D]").astype(np.int64) + day - 1
        first, following = held - (held + 3 - weekday) % 7  # 1970 began on a Thursday
        days = first + 7 * (weeks - 1)
        exists = (days < following) & ((weeks > 0) | (day == 7))  # week 0 has the days before week 1
        starts[name] = pd.Series((days * DAY).astype("datetime64[us]"), parts.index).where(exists)
    whole = [name for name, dates in starts.items() if not dates.hasnans]
    name = "ISO" if "ISO" in whole else max(whole, key=lambda name: _evenness(starts[name]), default="ISO")
    if name != "ISO":
        reading.warnings.append(f"its weeks are not ISO weeks, so they were counted from {name}.")
    return starts[name].reindex(text.index)


def _respelled(text: pd.Series) -> pd.Series:
    for pattern, replacement in REWRITES.items():
        text = text.str.replace(pattern, replacement, regex=True)
    return text


def _full_years(text: pd.Series) -> pd.Series:
    """Rewrite Jan-49 as Jan-1949, and the financial year 2001/02 as its first calendar year."""
    if text.str.fullmatch(SHORT_YEAR).any():
        parts = text.str.extract(SHORT_YEAR).dropna()
        return (parts[0] + _with_century(parts[1])).reindex(text.index).fillna(text)
    spans = text[text.str.fullmatch(r"\d{4}[-/]\d\d")]
    if len(spans) > 1 and ((spans.str[:4].astype(int) + 1) % 100 == spans.str[5:].astype(int)).all():
        return (spans.str[:4] + "-01-01").reindex(text.index).fillna(text)
    return text


def _with_century(years: pd.Series) -> pd.Series:
    """Two-digit years as the shortest span that starts between 1940 and 2039."""
    short = years[years.str.len() == 2].astype(int)
    if short.empty:
        return years
    distinct = np.unique(short)
    first = distinct[np.diff(distinct, prepend=distinct[-1] - 100).argmax()]
    full = (2000 if first < 40 else 1900) + first + (short - first) % 100
    return full.astype(TEXT).reindex(years.index).fillna(years)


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
    example = str(text.iloc[len(text) // 2])
    for pattern, form in FORMATS.items():
        if text.str.fullmatch(pattern).mean() > 0.6:
            return _in_their_year(text.str.replace(" ", "-"), form)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        times = pd.to_datetime(text, format="ISO8601", errors="coerce", utc=utc).dt.as_unit("us")
        # The guessed form is fast, and "mixed" is thorough.
        for form in (guess_datetime_format(example) or "mixed", "mixed"):
            unread = times.isna() & text.str.contains(LOOKS_LIKE)
            rest = text[unread & ~text.str.contains(r"^\d{4}-(?:1[3-9]|[2-9]\d)")]  # no month is over 12
            parsed = pd.to_datetime(rest, format=form, errors="coerce", utc=True).dt.as_unit("us")
            parsed = parsed.where(parsed.dt.year > 1)  # what pandas makes of 21-Jan, which has no year
            times[rest.index] = parsed if utc else parsed.dt.tz_localize(None)
    return times.where(text.str.contains(r"\d"))  # pandas reads "now" and "today" as dates


def _in_their_year(text: pd.Series, form: str) -> pd.Series:
    """Parse dates, with NaT for day 366 of a common year, which pandas takes for New Year's Day."""
    times = pd.to_datetime(text, format=form, errors="coerce")
    return times.mask(matches(text, "366$") & (times.dt.month == 1))


def _year_first(text: pd.Series, name: str, reading: Reading) -> pd.Series:
    """Rewrite 31/01/2024 and 01/31/2024 as 2024-01-31."""
    parts = text.str.extract(YEAR_LAST).dropna()
    one, other, year, rest = (parts[i] for i in range(4))
    full_year = _with_century(year)
    readings = {
        day_first: full_year + "-" + month.str.zfill(2) + "-" + day.str.zfill(2)
        for day_first, (day, month) in {True: (one, other), False: (other, one)}.items()
    }
    day_first = reading.options.day_first
    if day_first is None:
        if (year.str.len() == 2).all() and (one.str.len() == 2).all():
            year_first = _evenness(_with_century(one) + "-" + other.str.zfill(2) + "-" + year, strict=True)
            if year_first > max(0.9, *(_evenness(dates, strict=True) for dates in readings.values())):
                raise reading.error(
                    f"'{text[one.index[0]]}' in column '{name}' may start with its year. Write the years "
                    "with four digits, or set dataset.day_first=true or false if the year comes last."
                )
        first, second = one.astype(int), other.astype(int)
        votes = int((first > 12).sum()) - int((second > 12).sum())
        regular = [] if votes else [order for order, dates in readings.items() if _evenness(dates) == 1]
        if not votes and len(regular) != 1 and (first != second).any():
            example = text[one.index[first != second]].iloc[0]
            raise reading.error(
                f"'{example}' in column '{name}' could be day first or month first. "
                "Set dataset.day_first=true or dataset.day_first=false."
            )
        day_first = votes > 0 or regular == [True]
        reading.guesses["day_first"] = day_first
        reason = "" if votes else ", the one order that spaces them evenly (dataset.day_first overrides it)"
        reading.notes.append(f"read dates as {'day' if day_first else 'month'} first{reason}")
    return (readings[day_first] + rest).reindex(text.index).fillna(text)


def _evenness(dates: pd.Series, strict: bool = False) -> float:
    """The share of the gaps that are one step long. If `strict`, a date that cannot exist makes it 0."""
    parsed = pd.to_datetime(dates, format="%Y-%m-%d", errors="coerce")
    if strict and parsed.hasnans:
        return 0
    days = pd.DatetimeIndex(parsed.dropna().unique()).sort_values()
    return float((np.diff(Frequency.infer(days).steps(days)) == 1).mean()) if len(days) > 1 else 1


def dates_from_numbers(numbers: pd.Series, name: str) -> pd.Series | None:
    """Read years, 2024.25, 202401, 20240131, Unix times or spreadsheet days. None for a count of rows."""
    low, high = numbers.min(), numbers.max()
    whole = bool((numbers % 1 == 0).all())
    counter = name.lower() in COUNTERS
    if not whole and not counter and low >= 1500 and high < 2300:
        return _from_fractions(numbers)
    if whole and not counter and low > 1900_000 and high < 2100_000 and (numbers % 1000 <= 366).all():
        return _in_their_year(numbers.astype("Int64").astype(TEXT), "%Y%j")
    for digits in (4, 6, 8, 10, 12, 14):
        if whole and 1500 * 10 ** (digits - 4) <= low and high < 2300 * 10 ** (digits - 4):
            text = numbers.astype("Int64").astype(TEXT)
            dates = pd.to_datetime(text, format="%Y%m%d%H%M%S"[: digits - 2], errors="coerce")
            like_weeks = re.search(WEEK_NAMES, name) or dates.count() < 0.8 * text.count()
            if digits == 6 and not counter and like_weeks:
                dates = pd.to_datetime(text + "1", format="%G%V%u", errors="coerce")
            # A few that are no dates are typing errors, to be reported. Ten digits may be Unix seconds.
            share = 1 if counter or digits == 10 else 0.9
            if dates.count() >= share * text.count() and (digits > 4 or not counter):
                return dates
    for unit, scale in (("s", 1), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        if 1e8 * scale <= low and high < 1e10 * scale:
            return pd.to_datetime(numbers, unit=unit)  # type: ignore[call-overload]
    if low >= 20_000 and high < 80_000 and not counter:
        return pd.to_datetime(numbers, unit="D", origin="1899-12-30").dt.round("s")
    return None


def _from_fractions(numbers: pd.Series) -> pd.Series | None:
    """Months, where 2024.04 or 2024.25 stands for April."""
    for month, slack in ((numbers % 1 * 100, 1e-6), (numbers % 1 * 12 + 1, 0.06)):
        if (month - month.round()).abs().max() < slack and month.round().between(1, 12).all():
            parts = pd.DataFrame({"year": numbers // 1, "month": month.round(), "day": 1})
            return pd.to_datetime(parts, errors="coerce")
    return None
