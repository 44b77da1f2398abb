"""Finding a table's time column, under any name, and reading it."""

import datetime
import itertools
import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tefn.data.wording import count, listing
from tefn.errors import TefnError, first_line
from tefn.reading.cells.dates import MONTHS, WEEK_NAMES, dates_from_numbers, looks_like_dates, parse_dates
from tefn.reading.cells.numbers import TEXT, arrow_text, as_text, matches, per_distinct, sample, to_number
from tefn.reading.options import Reading
from tefn.reading.table.summaries import without_summaries

# A column of plain numbers is taken for time only under such a name, and only if it orders the rows.
TIME_NAMES = (
    r"(?i)t|ts|ds|dt|step|index|period|day|week|month|quarter|year|jahr|epoch|unix.*|yyyymm(dd)?|datum|fecha"
    r"|yr|a[nñ]o|ann[ée]e|anno|jaar|år|(.*[ _])?(date|time|timestamp|datetime)([ _].*)?"
    r"|nth[ _]?(hour|day|week|month)|(hour|day|week|month)[ _]index"
)
# Under a name that only has such a word in it, the numbers must be dates in full, such as 20240131.
TIME_WORDS = r"(?i)date|datum|day|week|woche|month|monat|mois|period|ym"
STAMP_NAMES = r"(?i)\w+ed[ _]?at|created|\w+(time|timestamp|_ts)"  # and under these, Unix times
CLOCK_NAMES = (
    r"(?i)(\w+[ _])?(time|clock|hour|(uhr)?zeit|h?ora|heure|tijd|tid|klo|aika|czas|godzina)( ?\(.*)?"
)
# The names that a part of a time goes by, and its least and greatest value.
PARTS = {
    "year": ("year|yr|yyyy|yy|jahr|a[nñ]o|ann[ée]e|anno|jaar|år|vuosi|rok", 1500, 2300),
    "month": ("month|mo|mon|mnth|mm|monat|m[eê]s|mois|mese|maand|månad|måned|kuukausi|miesiąc", 1, 12),
    "day": ("day|dy|dd|dayofmonth|tag|d[ií]a|jour|giorno|dag|päivä|dzień", 1, 366),
    "yday": ("doy|yday|jday|dayofyear|yearday|dayno|julian(day|date)?|ordinalday", 1, 366),
    "hour": ("hour|hr|hh|stunde|hora|heure|ora|uur", 0, 24),
    "minute": ("minute|min|mn|mi|mm", 0, 59),
    "quarter": ("quarter|qtr|quartal|trimestre", 1, 4),
    "week": ("week|wk|weekofyear|kw|woche|semaine|semana|settimana", 1, 53),
}
# The parts that make a date with a year, the most exact first.
CALENDARS: dict[tuple[str, ...], Callable[[int, int, int], datetime.date | None]] = {
    ("month", "day"): datetime.date,
    ("yday",): lambda year, day, _: _day_of_year(year, day),
    ("month",): lambda year, month, _: datetime.date(year, month, 1),
    ("week",): lambda year, week, _: datetime.date.fromisocalendar(year, week, 1),
    ("quarter",): lambda year, quarter, _: datetime.date(year, 3 * quarter - 2, 1),
}
INTERVAL = r"(\d\d?:\d\d) ?[-–] ?\d\d?:\d\d"
FOOTER_ROWS = 5
TimeColumns = tuple[pd.Series, list[str]]  # times, and the columns that they are made of


def take_times(table: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, pd.Series | None]:
    """The table without its time columns and footer, and its rows' dates or step numbers, if it has any."""
    name = reading.options.time_column
    likely = [name] if name else [*_named(table, TIME_NAMES), str(table.columns[0]), *_stamped(table)]
    table = without_summaries(table, likely, reading)
    free = table.drop(columns=[column for column in reading.options.ids if column != name])
    timed = _from_dates(free, reading) or _from_parts(free, reading) or _from_numbers(free, reading)
    if not timed and name:
        raise reading.error(
            f"column '{name}' holds neither dates nor whole numbers. Check dataset.time_column."
        )
    if not timed:
        _doubt_rows(free, reading)
        return table, None
    times, used = timed
    if len(used) > 1:
        reading.notes.append(f"joined the columns {listing(used)}")
    table, times = _without_footer(table, times.rename(used[0]), used, reading)
    return table.drop(columns=used), _localised(times, table[reading.options.ids], reading)


def _doubt_rows(table: pd.DataFrame, reading: Reading) -> None:
    """Warn if a table without a time column does not look as if its rows were steps."""
    stamped = _stamped(table)
    yearly = [name for name in stamped[:1] if matches(sample(table[name]), r"^(?:19|20)\d\d\D").sum() > 5]
    if unread := [name for name in stamped if re.fullmatch(TIME_NAMES, name)] or yearly:
        reading.warnings.append(
            f"cannot read '{unread[0]}' as dates, so its rows count as steps. Write them as 2024-01-31."
        )
    elif table.shape[1] > max(len(table), 10):
        reading.warnings.append(
            "it has no dates and more columns than rows, and each column was taken as a series. "
            "If each row is one, put dates in the header."
        )


def holds_times(table: pd.DataFrame) -> bool:
    """Whether a column has dates, or numbers under the name of a time."""
    if any(looks_like_dates(table[name]) for name in _stamped(table)):
        return True
    return any(to_number(sample(table[name])).notna().mean() > 0.8 for name in _named(table, TIME_NAMES))


def _named(table: pd.DataFrame, pattern: str) -> list[str]:
    return [name for name in map(str, table) if re.fullmatch(pattern, name)]


def _stamped(table: pd.DataFrame) -> list[str]:
    """The columns that may hold dates or clock times. It is quick to pass over thousands of others."""
    names, step = [], max(1, len(table) // 50) | 1
    rows = pa.array(np.arange(0, min(len(table), 2**16), min(step, 2**10 + 1)))
    for name, column in table.items():
        if column.dtype == TEXT:
            cells = arrow_text(column)[: 2**16].take(rows)
            other = pc.match_substring_regex(cells, r"^[-+]?\d*[.,]?\d+$")
            if (pc.sum(other).as_py() or 0) > len(rows) / 2:
                continue
        if not pd.api.types.is_numeric_dtype(column):
            names.append(str(name))
    return names


def _from_dates(table: pd.DataFrame, reading: Reading) -> TimeColumns | None:
    name, stamped = reading.options.time_column, _stamped(table)
    dated = [column for column in ([name] if name else stamped) if looks_like_dates(table[column])]
    clocks = _clocks(table, stamped) if dated else []
    # 10.30.00 is no date, but 10.03.24 under "time" is one if no other column has any.
    dated = [column for column in dated if column not in clocks] or [
        column for column in dated if not matches(sample(table[column]), r"\.00\.").any()
    ]
    if not dated:
        return None
    name = dated[0]
    if dated[1:]:
        name = _likeliest(table[dated], reading)
    cells = table[name]
    whole = (column for column in clocks if len(sample(table[column])) > 0.9 * len(sample(cells)))
    clock = next((column for column in whole if column != name), None)
    # If the dates have times of their own, the other column is a duration.
    if clock and not matches(cells.drop_duplicates(), r"[1-9]\d?:\d\d|:[1-5]\d").any():
        days = per_distinct(cells, lambda text: as_text(text).str.removesuffix(" 00:00:00"))
        if matches(sample(table[clock]), ":|\\..*\\.").any() or days.duplicated().any():
            stamps = days + " " + _clock_starts(table[clock])
            return parse_dates(stamps.rename(name), reading), [name, clock]
    times = parse_dates(cells, reading)
    others = table.drop(columns=name)
    parts = _parts(others, ["hour", "minute"])
    parts = parts if "hour" in parts else _bare_clock(others)
    if parts and times.duplicated().any() and times.dt.hour.max() == 0:
        return _with_hours(times, [name], parts)
    return times, [name]


def _likeliest(dated: pd.DataFrame, reading: Reading) -> str:
    """Choose among columns of dates: a complete one, that seldom repeats, under the name of a time."""
    body = dated.iloc[: max(len(dated) - FOOTER_ROWS, len(dated) // 2)]
    empty = {name: per_distinct(body[name], as_text).isna().sum() for name in map(str, dated)}
    merits = {n: (dated[n].nunique() > len(dated) / 2, bool(re.fullmatch(TIME_NAMES, n))) for n in empty}
    name = max(empty, key=lambda name: (-empty[name], merits[name]))
    taken = f"took the dates in '{name}'"
    if (passed := max(merits, key=merits.__getitem__)) != name:
        taken += f", since '{passed}' has empty cells"
    # A few empty cells may be a slip in the column that was meant.
    told = reading.warnings if passed != name and empty[passed] < 0.05 * len(body) else reading.notes
    told.append(f"{taken} (dataset.time_column picks another column)")
    return name


def _clock_starts(cells: pd.Series) -> pd.Series:
    """Rewrite an interval such as 09:00-10:00 as its start."""
    return per_distinct(cells, lambda text: as_text(text).str.replace(f"^{INTERVAL}$", r"\1", regex=True))


def _bare_clock(table: pd.DataFrame) -> dict[str, pd.Series]:
    """The hours and minutes of a column named time that writes 09:30 as 930, or 09:00 as 9."""
    for name in _named(table, "(?i)time|hour|hhmm|hrmn|(uhr)?zeit|heure|h?ora"):
        numbers = to_number(table[name])
        hours, minutes = divmod(numbers, 100 if numbers.max() > 24 else 1)
        if (hours.between(0, 24) & minutes.isin(range(0, 60, 5))).all():
            return {"hour": hours, "minute": minutes}
    return {}


def _clocks(table: pd.DataFrame, stamped: list[str]) -> list[str]:
    """The columns of clock times. With dots they could be dates or numbers, so more must speak for them."""
    clocks = []
    named = _named(table, CLOCK_NAMES)
    for name in dict.fromkeys(stamped + named):
        if (cells := sample(table[name])).empty:
            continue
        colons = matches(cells, rf"(?i)\d\d?:\d\d(:\d\d)?( ?[ap]m)?|{INTERVAL}", whole=True).mean() > 0.8
        dots = matches(cells, r"([01]?\d|2[0-4])\.[0-5]\d(\.[0-5]\d)?", whole=True).mean() > 0.95
        if colons or (dots and (name in named or matches(cells, r"\.00\.").any())):
            clocks.append(name)
    return clocks


def _parts(table: pd.DataFrame, wanted: Iterable[str]) -> dict[str, pd.Series]:
    """The parts of a time that have a column, as numbers. Its values must fit its name: mm may be rain."""
    parts: dict[str, pd.Series] = {}
    plain = {name: re.sub(r"[\W_]", "", name.lower()) for name in map(str, table)}
    for part in wanted:
        pattern, low, high = PARTS[part]
        names = [name for name in plain if re.fullmatch(pattern, plain[name])]
        names += [name for name in plain if plain[name] == "period" and _spells(table[name], part)]
        for name in sorted(names, key=lambda name: plain[name] != part):
            numbers = per_distinct(table[name], _part_numbers)
            fitting = (numbers.between(low, high) & (numbers % 1 == 0)).sum()
            is_minimum = plain[name] == "min" and "max" in plain.values()
            if fitting > max(0.9 * numbers.count(), len(table) / 2) and not is_minimum:
                parts[part] = numbers
                del plain[name]
                break
    return parts


def _spells(cells: pd.Series, part: str) -> bool:
    """Tell whether a column of periods says which part of a year they are, as M01, Jan and Q1 do."""
    text = sample(cells).str.lower()
    spelled = matches(text, rf"{part[0]}\d\d?", whole=True) | (text.isin(MONTHS) & (part == "month"))
    return part in ("month", "quarter", "week") and bool(spelled.mean() > 0.9)


def _part_numbers(cells: pd.Series) -> pd.Series:
    text = as_text(cells).str.lower().str.rstrip(".")
    names = text.map(MONTHS).astype(float)
    return to_number(text.str.replace(r"^(?:q|k?w|m) ?(\d)", r"\1", regex=True)).fillna(names)


def _with_hours(days: pd.Series, used: list[str], parts: dict[str, pd.Series]) -> TimeColumns:
    for part, unit in (("hour", "h"), ("minute", "min")):
        if part in parts:
            valid = parts[part].where(parts[part].between(*PARTS[part][1:]))
            days, used = days + valid * pd.Timedelta(f"1{unit}"), [*used, str(parts[part].name)]
    return days, list(dict.fromkeys(used))  # one column may hold both, as 930 does


def _from_parts(table: pd.DataFrame, reading: Reading) -> TimeColumns | None:
    if not _parts(table.iloc[:: max(1, len(table) // 1000)], ["year"]):
        return None
    parts = _parts(table, PARTS)
    if "day" in parts and "month" not in parts and parts["day"].max() > 31:
        parts.setdefault("yday", parts.pop("day"))
    form = next((form for form in CALENDARS if all(part in parts for part in ("year", *form))), None)
    if form is None:
        return None
    year, numbers = parts["year"], [parts[part] for part in form]
    spelled = year * 10**6 + (numbers[0].where(numbers[0] < 1000) * 1000)
    spelled += numbers[1].where(numbers[1].between(0, 999)) if len(form) > 1 else 0
    times = per_distinct(spelled, lambda keys: _calendar_dates(keys, form))
    used = [str(column.name) for column in (year, *numbers)]
    if form[-1] in ("day", "yday"):
        if "hour" in parts:
            times, used = _with_hours(times, used, parts)
        elif clocks := _clocks(table, _stamped(table)):
            clock = parse_dates("2000-01-01 " + _clock_starts(table[clocks[0]]), reading)
            times = times + (clock - pd.Timestamp("2000"))
            used.append(clocks[0])
        used.extend(str(parts[p].name) for p in ("month", "yday") if p in parts and p not in form)
    return (times, used) if reading.options.time_column in (None, *used) else None


def _day_of_year(year: int, day: int) -> datetime.date | None:
    date = datetime.date(year, 1, 1) + datetime.timedelta(day - 1)
    return date if date.year == year else None


def _calendar_dates(keys: pd.Series, form: tuple[str, ...]) -> pd.Series:
    """The dates of keys that hold a year and then three digits for each of two parts."""

    def date(key: float) -> datetime.date | None:
        try:
            return CALENDARS[form](int(key // 10**6), int(key // 1000 % 1000), int(key % 1000))
        except (ValueError, OverflowError):
            return None

    return pd.to_datetime(keys.map(date), errors="coerce").dt.as_unit("us")


def _from_numbers(table: pd.DataFrame, reading: Reading) -> TimeColumns | None:
    forced = reading.options.time_column
    unnamed = [name for name in map(str, table.columns[:2]) if re.fullmatch(r"column \d+", name)]
    names = [forced] if forced else _named(table, TIME_NAMES)
    columns = {name: per_distinct(table[name], _time_numbers) for name in names}
    if not forced and table.shape[1] > 1:
        columns |= {name: n for name in unnamed if is_calendar(n := to_number(table[name]))}
        worded = [name for name in map(str, table) if name not in columns and re.search(TIME_WORDS, name)]
        numbered = {name: per_distinct(table[name], _time_numbers) for name in worded[:20]}
        columns |= {name: n for name, n in numbered.items() if 1e5 < n.min() < 1e8 and is_calendar(n)}
        stamps = {name: to_number(table[name]) for name in _named(table, STAMP_NAMES)[:20]}
        columns |= {name: n for name, n in stamps.items() if name not in columns and n.min() > 1e9}
    ordered = {name: _is_ordered(numbers) for name, numbers in columns.items()}
    for name in sorted(columns, key=lambda name: not ordered[name]):
        numbers = columns[name]
        if numbers.count() <= (0 if forced else 0.8 * len(table)):
            continue
        distinct = pd.Series(numbers.dropna().unique())
        dates = dates_from_numbers(distinct, name)
        if dates is None and not (distinct % 1 == 0).all():
            continue
        if (
            forced
            or (ordered[name] and (dates is not None or _is_even(numbers)))
            or (_is_steady(distinct) and _orders_series(numbers, table.drop(columns=name), reading))
        ):
            times = numbers.astype("Int64") if dates is None else dates.set_axis(distinct).reindex(numbers)
            return times.set_axis(table.index), [name]
    return None


def _time_numbers(cells: pd.Series) -> pd.Series:
    if cells.dtype == TEXT:  # 01.2024 becomes 202401, as does the week 2024.01, and a decimal comma a point
        cells = cells.str.replace(r"^(0[1-9]|1[0-2])\.((?:19|20)\d\d)$", r"\2\1", regex=True)
        if re.search(WEEK_NAMES, str(cells.name)):
            cells = cells.str.replace(r"^(\d{4})[. _](\d\d)$", r"\1\2", regex=True)
        cells = cells.str.replace(r"^(\d{4,}),", r"\1.", regex=True)
    return to_number(cells)


def _is_ordered(numbers: pd.Series) -> bool:
    moves = np.sign(np.diff(numbers.dropna()))
    return bool(abs(moves.sum()) > 0.8 * np.abs(moves).sum() > 0)


def _is_even(numbers: pd.Series) -> bool:
    """Whether most rows lie the same distance from the one before."""
    return bool(numbers.diff().abs().value_counts(normalize=True).iloc[0] > 0.8)


def _is_steady(numbers: pd.Series) -> bool:
    """Whether its distinct values are mostly one step apart, as far as months and years are."""
    gaps = np.diff(np.sort(numbers.dropna().unique()))
    return len(gaps) > 1 and (abs(gaps / np.quantile(gaps, 0.5, method="lower") - 1) < 0.15).mean() > 0.6


def is_calendar(numbers: pd.Series) -> bool:
    """Whether numbers without a name are dates all the same: steady, and of the years that data has."""
    dates = dates_from_numbers(pd.Series(numbers.dropna().unique()), "") if _is_steady(numbers) else None
    return dates is not None and bool(dates.dt.year.between(1700, 2100).all())


def _orders_series(numbers: pd.Series, others: pd.DataFrame, reading: Reading) -> bool:
    """Whether other columns divide the rows into series, in each of which `numbers` hardly repeats."""
    if reading.options.ids or reading.options.aggregate:
        return True
    steps, distinct = pd.factorize(numbers, use_na_sentinel=False)
    id_index = np.zeros(len(numbers), np.int64)
    names = [*map(str, others.columns[:20])]
    labels = sorted(names, key=lambda name: to_number(sample(others[str(name)])).notna().any())
    for name in [None, *labels]:
        if name is not None:
            places, values = pd.factorize(others[name].astype(TEXT), use_na_sentinel=False)
            finer, groups = pd.factorize(id_index * len(values) + places)
            if 3 * len(groups) > len(numbers):
                continue  # values, not labels
            id_index = finer
        if len(pd.unique(id_index * len(distinct) + steps)) > 0.98 * len(numbers):
            return True
    return False


def shape(text: str) -> str:
    """Mask digits and letters, so that cells written alike, such as Jan 2024 and Feb 2025, are equal."""
    return re.sub(r"\d", "0", re.sub(r"[^\W\d]", "a", text))


def _without_footer(
    table: pd.DataFrame, times: pd.Series, used: list[str], reading: Reading
) -> tuple[pd.DataFrame, pd.Series]:
    unread = times.isna().to_numpy()
    if not unread.any():
        return table, times
    footer = np.zeros(len(table), bool)
    ends = table.index.searchsorted([before for before, _ in reading.parts], "right")
    for start, end in itertools.pairwise([*(ends if reading.parts else [0]), len(table)]):
        if end > start and unread[end - 1]:
            last = slice(max(start, end - 1000), end)
            footer[end - _footer_rows(table.iloc[last], unread[last], used) : end] = True
    if (unread & ~footer).any():
        raise _not_a_date(table, int((unread & ~footer).argmax()), used, reading)
    first = reading.row(table.index[int(footer.argmax())])
    reading.notes.append(f"skipped {count(int(footer.sum()), 'row')} without a date at the end, from {first}")
    kept = ~footer if reading.parts else slice(int(footer.argmax()))
    return table.iloc[kept], times.iloc[kept]


def _footer_rows(table: pd.DataFrame, unread: np.ndarray, used: list[str]) -> int:
    """Count the last rows that are totals or notes. A mistyped date is none, nor are many rows of values."""
    cells = as_text(table[used[0]]).fillna("")
    shapes = set(map(shape, cells[~unread].iloc[-20:]))
    rows = 0
    for cell in cells.iloc[::-1].iloc[: int(unread[::-1].argmin())]:
        if shape(cell) in shapes or (cell[:1].isdigit() and not re.match(r"\d[.)] ?[^\W\d]{4}", cell)):
            break
        rows += 1
    others = table.drop(columns=used).iloc[len(table) - rows :]
    valued = [matches(column, r"^\W{0,2}\d[\d\W]*$") for _, column in others.items()]
    return rows if np.any(valued, axis=0).sum() <= FOOTER_ROWS else 0


def _not_a_date(table: pd.DataFrame, row: int, used: list[str], reading: Reading) -> TefnError:
    first, *rest = (as_text(table[name].iloc[[row]]).fillna("").iloc[0] for name in used)
    joined = "-".join([first, *(cell.zfill(2) for cell in rest)]) if first.isdigit() else None
    cell = joined or " ".join([first, *rest]).strip()
    fault = f"holds '{cell[:40]}', which is not a date. Write" if cell else "is empty. Fill in"
    fault += " its date, such as 2024-01-31"
    if others := [name for name in _stamped(table) if name not in used and looks_like_dates(table[name])]:
        fault += f", or set dataset.time_column to {listing(others[:1])}"
    if cell and not re.search(r"\d", cell):
        fault += ". A note or a subtotal belongs below the table"
    if any(str(name).startswith("Unnamed: ") for name in table):  # as pandas reads a title row
        fault += ". If the file has title rows, give its path, and they are skipped"
    where = f"the time column{'s' * bool(rest)} {listing(used)}"
    return reading.error(f"{reading.row(table.index[row])} of {where} {fault}.")


def _localised(times: pd.Series, ids: pd.DataFrame, reading: Reading) -> pd.Series:
    zone = reading.options.timezone
    if times.dtype.kind != "M":
        return times.astype("int64")
    if zone is None:
        return times
    try:
        if times.dt.tz is not None:
            return times.dt.tz_convert(zone)
        # Of the hour that the clocks repeat, the earlier row is still summer time.
        stamps = pd.concat([ids, times.to_frame()], axis=1, ignore_index=True)
        summer = ~stamps.duplicated(keep="first" if times.iloc[0] <= times.iloc[-1] else "last")
        return times.dt.tz_localize(zone, ambiguous=summer.to_numpy())
    except Exception as error:  # pandas 2 raises those of pytz
        raise reading.error(
            f"dataset.timezone={zone} does not fit its times ({first_line(error)})."
        ) from error
