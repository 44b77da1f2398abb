"""Tables of years by months or quarters, which hold one series and not twelve."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from tefn.data.wording import count
from tefn.reading.cells.dates import MONTHS
from tefn.reading.cells.numbers import as_text, matches, sample, to_number
from tefn.reading.options import Reading
from tefn.reading.table.time_column import PARTS, holds_times

YEAR = r"^(?:FY ?)?((?:1[5-9]|2[0-2])\d\d)(?:\.0|[-/–](\d\d|\d{4}))? ?[*pr]?$"  # also 2023/24, and 2024*
FEWEST_MONTHS = 6


class YearTable(NamedTuple):
    table: pd.DataFrame  # without its column of years or months
    headers: pd.Index  # of the values
    dates: np.ndarray  # [rows, headers]


def months_across(table: pd.DataFrame, reading: Reading) -> YearTable | None:
    """Date the cells of a table with a row for each year, and a column for each month or quarter."""
    months = _month_headers(table)
    if list(table) == [f"column {n}" for n in range(1, 14)] and _year_column(table.iloc[:, :1]):
        reading.warnings.append(
            "took its twelve columns as series. If they are months, add a header: Year, Jan, Feb and so on."
        )
    name = None if months.empty else _year_column(table.drop(columns=months.index))
    if name is None or holds_times(table.drop(columns=[name, *months.index])):
        return None
    years = _years(table[name], reading)
    return YearTable(table.loc[years.index].drop(columns=name), months.index, _dates(years, months, reading))


def years_across(table: pd.DataFrame, reading: Reading) -> YearTable | None:
    """Date the cells of a table with a row for each month or quarter, and a column for each year."""
    headers = table.columns[matches(table.columns.to_series(), YEAR)]
    if len(headers) < 2:
        return None
    others = table.drop(columns=headers)
    for name, labels in others.items():
        months = _first_months(labels, numbered=bool(re.fullmatch(PARTS["month"][0], str(name).lower())))
        if 2 * len(months) > len(table) and not holds_times(others.drop(columns=name)):
            order = months.set_axis(labels[months.index]).drop_duplicates()
            dates = _dates(headers.to_series(), order, reading).T
            places = pd.Index(order).get_indexer(pd.Index(months))
            return YearTable(table.loc[months.index].drop(columns=name), headers, dates[places])
    return None


def is_year_header(rows: np.ndarray) -> bool:
    """Tell whether the first of these rows has years, above a row for each month."""
    years = [re.match(YEAR, cell) for cell in rows[0, 1:3]]
    return bool(years) and all(years) and sum(cell.lower() in MONTHS for cell in rows[1:, 0]) >= FEWEST_MONTHS


def with_year(table: pd.DataFrame, sheet: str, reading: Reading) -> pd.DataFrame:
    """Add a column of the year that a sheet is named after, if its table has only months."""
    years = re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", sheet)
    if len(years) != 1 or table.columns.has_duplicates or matches(table.columns.to_series(), YEAR).any():
        return table
    if any(re.fullmatch(PARTS["year"][0], name.lower()) for name in table.columns):
        return table
    if sample(table.iloc[:, 0]).str.lower().str.rstrip(".").isin(MONTHS).mean() > 0.6:
        table = table.rename(columns={table.columns[0]: "month"})
    elif _month_headers(table).empty or holds_times(table) or _year_column(table.iloc[:, :1]):
        return table
    reading.notes.append("took the year from the sheet's name")
    return pd.concat([pd.Series(years[0], table.index, name="year"), table], axis=1)


def _first_months(labels: pd.Series, numbered: bool) -> pd.Series:
    """Give the month that each label of a month or a quarter starts with, if they make up most of a year.

    Other labels, such as Annual or DJF, are left out. Bare numbers count if the months are `numbered`.
    """
    text = as_text(labels).dropna().str.lower().str.rstrip(".")
    named = text.map(MONTHS).dropna()
    if named.nunique() >= FEWEST_MONTHS:
        return named.astype(int)
    months = to_number(text.str.extract(rf"^(?:m ?){'?' * numbered}(\d+)(?:\.0)?$")[0]).dropna()
    if set(months) - {13} == set(range(1, 13)):  # the thirteenth is the year's average
        return months[months < 13].astype(int)
    quarters = to_number(text.str.extract(r"^(?:q|qtr\.? ?|quarter )0?(\d+)$")[0]).dropna()
    return (3 * quarters - 2 if set(quarters) == {1, 2, 3, 4} else quarters.iloc[:0]).astype(int)


def _month_headers(table: pd.DataFrame) -> pd.Series:
    """Give the month of each column that is named after one. Bare numbers need a column named year."""
    names = table.columns.to_series()
    if not 4 <= len(names) <= 60:
        return names.iloc[:0]
    months = _first_months(names, any(re.fullmatch(PARTS["year"][0], name.lower()) for name in names))
    return months if months.is_unique else months.iloc[:0]


def _year_column(table: pd.DataFrame) -> str | None:
    for name, column in table.items():
        if matches(cells := sample(column), YEAR).sum() > 0.6 * len(cells):
            return str(name)
    return None


def _years(column: pd.Series, reading: Reading) -> pd.Series:
    """Give the rows' years, without rows such as averages and footnotes. Refuse a mistyped year."""
    cells = as_text(column)
    cells = cells.ffill().where(cells.bfill().notna())  # a merged cell names its year once
    dated = matches(cells, YEAR)
    if (mistyped := ~dated & matches(cells, r"\d\w{1,4}", whole=True)).any():
        row = cells.index[mistyped.argmax()]
        raise reading.error(f"{reading.row(row)} of '{column.name}' holds '{cells[row]}'. Correct the year.")
    if not dated.all():
        reading.notes.append(f"skipped {count(int((~dated).sum()), 'row')} without a year")
    return cells[dated]


def _dates(years: pd.Series, months: pd.Series, reading: Reading) -> np.ndarray:
    """Give the dates [years, months]. Where the months run past December, the later ones are a year on."""
    parts = as_text(years).str.extract(YEAR)
    moves = np.diff(months)
    onward = set(moves % 12) in ({1}, {3})
    turns = np.append(0, moves < 0).cumsum() * onward
    if turns.any() and parts[1].isna().all():
        reading.warnings.append(
            f"took each of its years to begin in '{months.index[0]}' of the year that it names. "
            "If they end in that year, write them as 2023/24."
        )
    steps = (to_number(parts[0]).to_numpy(int)[:, None] - 1970 + turns) * 12 + months.to_numpy() - 1
    return steps.astype("datetime64[M]").astype("datetime64[us]")
