"""Tables with dates across the top and a row for each series."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tefn.data.wording import count, listing
from tefn.reading.cells.dates import dates_from_numbers, looks_like_dates, parse_dates
from tefn.reading.cells.numbers import TEXT, as_text, matches, read_numbers, to_number
from tefn.reading.options import BLANK, Reading, match_name
from tefn.reading.table.summaries import without_summaries
from tefn.reading.table.time_column import holds_times, is_calendar, shape
from tefn.reading.table.year_tables import months_across, years_across

FEWEST_DATES = 3
NOTE_ROWS = 50
SECTION = "section"  # the id column made of headings, where rows under several have the same labels
MARKED_YEAR = r"^(?:X|Y|FY ?)?(\d{4})(?: \[YR\d{4}\])?$"  # as R, the FAO and the World Bank write them
SUMMARIES = r"(?i).*\b(?:total|sum|summe|gesamt|mean|average|avg)\b.*"


def date_headers(names: pd.Series) -> pd.Series:
    """Those of a row's cells that are dates: as text, or as numbers if they are years or the like."""
    names = names[matches(names, r"\d") & ~matches(names, SUMMARIES)]
    numbers = to_number(names.str.replace(MARKED_YEAR, r"\1", regex=True))
    written, numbers = names[numbers.isna()], numbers.dropna()
    if len(written) >= FEWEST_DATES and looks_like_dates(written):
        return written
    ordered = numbers.is_monotonic_increasing or numbers.is_monotonic_decreasing
    if len(numbers) >= FEWEST_DATES and ordered and numbers.is_unique and is_calendar(numbers):
        return numbers
    return names[:0]


def unpivot(table: pd.DataFrame, reading: Reading) -> pd.DataFrame | None:
    """A row for each series and date that has a value. None if the dates are not across the top."""
    options = reading.options
    if year_table := months_across(table, reading) or years_across(table, reading):
        reading.notes.append("read its years by months or quarters as one run of dates")
        long = _melted(*year_table, reading)
        return long.sort_values([*long.columns[:-1]]).set_axis(long.index)
    headers = date_headers(pd.Series(table.columns, table.columns, dtype=TEXT))
    if headers.empty:
        return None
    numbered = headers.dtype.kind == "f"
    others = table.drop(columns=headers.index)
    # Beside a time column, such headers name series: shops 2001 to 2009, or the editions of a statistic.
    given = match_name(options.time_column or "", [*map(str, others)])
    if holds_times(others[[given]] if given else others if numbered else others.iloc[:, :1]):
        return None
    if numbered and others.columns.empty and len(table) > 1:
        return None
    if not numbered:
        headers = without_summaries(headers.to_frame("header"), ["header"], reading, "column")["header"]
    dates = dates_from_numbers(headers, "") if numbered else parse_dates(headers, reading)
    if dates is None or dates.count() < FEWEST_DATES:
        return None
    dates = _checked(dates, reading)
    reading.notes.append(f"read {count(len(dates), 'date')} across the top, with a row for each series")
    return _melted(table, dates.index, dates.array, reading)


def _melted(table: pd.DataFrame, headers: pd.Index, dates: Any, reading: Reading) -> pd.DataFrame:
    """Give a row for each value under `headers`. `dates` has one for each of those, or for each cell."""
    options = reading.options
    table = _without_notes(table, headers)
    dates = dates[: len(table)] if dates.ndim > 1 else dates
    values = read_numbers(table[headers], reading, list(headers)).to_numpy()
    observed = ~np.isnan(values)
    if not observed.any():
        raise reading.error("found no numbers under its dates.")
    filled = observed.any(axis=1)
    rows, columns = np.nonzero(observed[filled])

    time = options.time_column or "date"
    others = table.drop(columns=headers)[filled]
    before = table.columns.get_indexer(others.columns) < table.columns.get_indexer(headers).min()
    if len(taken := others.columns.intersection(["time", time, "value"])) and "series" not in others:
        others = others.rename(columns={taken[0]: "series"})
    # Rows of different years are one series, so only the rows of one year need labels to tell them apart.
    years = dates[filled, 0] if dates.ndim > 1 else np.zeros(len(others))
    labels = _labels(others, before, years, reading)
    repeated = not options.ids and pd.DataFrame(labels, others.index).assign(_=years).duplicated().any()
    if (repeated or SECTION in options.ids) and SECTION not in others and not filled.all():
        labels[SECTION] = _filled(_sections(table, filled))
    if unused := [str(name) for name in others if name not in labels]:
        reading.notes.append(f"did not use {listing(unused)} among its columns")
    reading.options = replace(options, id_column=list(labels) or None)
    long = {name: column.array.take(rows) for name, column in labels.items()}
    long[time] = dates[filled][rows, columns] if dates.ndim > 1 else dates.take(columns)
    long["value"] = values[observed]
    return pd.DataFrame(long, pd.RangeIndex(1, len(rows) + 1), copy=False)


def _without_notes(table: pd.DataFrame, headers: pd.Index) -> pd.DataFrame:
    """Drop the last rows if they have no number under the dates, and at most a few words, as a legend has."""
    end = len(table)
    for row in table[headers].iloc[:0:-1].head(NOTE_ROWS).to_numpy(object):
        cells = [str(cell) for cell in row if not pd.isna(cell) and cell != ""]
        if len(cells) > len(row) / 2 or any(re.fullmatch(r"\W*\d[\d\W]*\w?", cell) for cell in cells):
            break
        end -= 1
    return table.iloc[:end]


def _sections(table: pd.DataFrame, filled: np.ndarray) -> pd.Series:
    """Give the heading that each row stands under. A heading is a row with one label and no values."""
    cells = table[~filled].apply(as_text)
    headings = cells[cells.count(axis=1) == 1].stack().dropna().droplevel(1).astype(TEXT)
    return headings.str.replace(r" ?\(\d\)$", "", regex=True).reindex(table.index).ffill()[filled]


def _checked(dates: pd.Series, reading: Reading) -> pd.Series:
    """Drop the headers that are no dates. Refuse one that is written like the dates, and repeated ones."""
    read = dates.dropna()
    shapes = set(map(shape, read.index))
    if mistyped := [name for name in dates.index[dates.isna()] if shape(name) in shapes]:
        raise reading.error(f"the header '{mistyped[0]}' is not a date. Correct it.")
    if read.duplicated().any():
        twins = read.index[read == read[read.duplicated()].iloc[0]]
        raise reading.error(f"the headers {listing(list(twins))} start on the same date. Correct one.")
    return read


def _labels(
    others: pd.DataFrame, before: np.ndarray, years: np.ndarray, reading: Reading
) -> dict[str, pd.Series]:
    """The given id columns, or else the fewest that tell the rows apart: words first, then numbers."""
    names = [*map(str, others)]
    if reading.options.ids:
        asked = [name for name in reading.options.ids if name != SECTION or name in names]
        given = {name: match_name(name, names) for name in asked}
        if all(given.values()):
            return {str(name): _filled(others[name]) for name in given.values()}
        if names:
            absent = next(name for name in given if not given[name])
            raise reading.error(
                f"dataset.id_column is '{absent}', but its columns beside the dates are {listing(names, 12)}."
            )
    words, numbers = {}, {}
    for name, leads in zip(names, before, strict=True):
        text = as_text(others[name]).dropna()
        if matches(text, r"[^-+−.,'%$€£¥()\d\s]").sum() > len(text) / 2:
            words[name] = _filled(others[name])
        elif leads and len(text) and not re.fullmatch(SUMMARIES, name) and not matches(text, "[.,]").any():
            numbers[name] = _filled(others[name])
    series = len(pd.unique(years))
    if series == len(others) > 1:
        return {}

    def apart(labels: dict[str, pd.Series]) -> int:
        return len(pd.DataFrame(labels).set_index(years).reset_index(allow_duplicates=True).drop_duplicates())

    for name, column in words.items():
        if apart({name: column}) == len(others):
            return {name: column}
    labels: dict[str, pd.Series] = {}
    for name, column in (words | numbers).items():
        distinct = apart(labels | {name: column})
        if distinct > series:
            labels[name], series = column, distinct
    if not labels and series > 1:
        raise reading.error("it has several rows for one period. Add a column that tells their series apart.")
    if not labels and len(others) > 1:
        return {"row": others.index.to_series()}
    return labels or numbers


def _filled(labels: pd.Series) -> pd.Series:
    """Give empty labels a name of their own, as where only some countries are divided into provinces."""
    if pd.api.types.is_integer_dtype(labels) and not labels.hasnans:
        return labels
    return labels.astype(TEXT).str.strip().fillna("").replace("", BLANK)
