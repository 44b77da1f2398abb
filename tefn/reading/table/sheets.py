"""Choosing among a workbook's sheets, a database's tables or the lists in JSON."""

import itertools
import re
from typing import NamedTuple

import pandas as pd

from tefn.data.wording import listing
from tefn.errors import TefnError
from tefn.reading.cells.dates import MONTHS
from tefn.reading.cells.numbers import as_text, matches, read_numbers
from tefn.reading.cells.sheet import Sheet
from tefn.reading.options import NoTable, Reading
from tefn.reading.table.columns import joined, resolve_names, tidy
from tefn.reading.table.header import VALUE
from tefn.reading.table.stacked import one_table
from tefn.reading.table.time_column import holds_times, take_times
from tefn.reading.table.transposed import date_headers
from tefn.reading.table.year_tables import with_year

FEWEST_STEPS = 8  # of a table of data, if there is a longer one. Covers and lists of contents have fewer.


class Candidate(NamedTuple):
    """What a trial reading shows of a sheet."""

    sheet: Sheet
    steps: int = 0  # its distinct times, or its rows if it has only numbers
    dated: bool = False
    columns: frozenset[str] = frozenset()
    span: tuple[pd.Timestamp, pd.Timestamp] | None = None


def choose_table(sheets: list[Sheet], reading: Reading) -> pd.DataFrame:
    """Give the table of the sheet that has the data, or of several that continue each other."""
    if not sheets[1:]:
        return _table(sheets[0], reading)
    candidates = _with_data([_examined(sheet, reading.copy()) for sheet in sheets])
    option = "sheet" if sheets[0].kind == "workbook" else "table"
    names = [candidate.sheet.name for candidate in candidates]
    if not names or (sheets[0].kind == "database" and not candidates[0].dated):
        everything = listing([sheet.name for sheet in sheets], 12)
        raise reading.error(
            f"found no {option} with dates and numbers. Set dataset.{option} to one of {everything}."
        )
    if sheets[0].kind == "database" and names[1:]:
        raise reading.error(f"several tables have dates. Set dataset.table to one of {listing(names, 12)}.")
    if option == "sheet":
        chosen = _continuing(candidates)
    else:  # records that repeat the time of the record around them are its details
        chosen = [max(candidates, key=lambda candidate: candidate.steps).sheet]
        names = [name for name in names if not _is_related(name, chosen[0].name)]
    taken = [sheet.name for sheet in chosen]
    said = f"read the {option}{'s' * bool(taken[1:])} {listing(taken)}"
    if others := [name for name in names if name not in taken]:
        reading.warnings.append(f"{said}, and left out {listing(others)}. dataset.{option} picks another.")
    else:
        reading.notes.append(f"{said} (dataset.{option} picks another)")
    if not chosen[1:]:
        return _table(chosen[0], reading)
    return joined({sheet.name: _part(sheet, reading) for sheet in chosen}, reading)


def _table(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    reading.labels.update(sheet.labels)
    if sheet.read_all:
        return sheet.read_all()
    return sheet.cells if sheet.named else with_year(one_table(sheet.cells, reading), sheet.name, reading)


def _part(sheet: Sheet, reading: Reading) -> pd.DataFrame:
    part = reading.copy()
    part.source += f", sheet '{sheet.name}'"
    table = tidy(_table(sheet, part), part, whole=False)
    reading.adopt(part)
    return table


def _examined(sheet: Sheet, trial: Reading) -> Candidate:
    """Try to read a sheet. One with a faulty cell stays a candidate, so that the fault is reported."""
    table = sheet.cells
    try:
        table = _table(sheet._replace(read_all=None), trial)
        table = tidy(table, trial)
        resolve_names(table, trial)
        values, times = take_times(table, trial)
        numbers = read_numbers(values, trial, []).dropna(axis=1, how="all")
    except NoTable:
        return Candidate(sheet)
    except TefnError:
        headers = date_headers(as_text(pd.Series(table.columns)).dropna())
        cells = [as_text(column).dropna().drop_duplicates() for _, column in table.items()]
        steps = max(len(headers), *(int(matches(column, VALUE).sum()) for column in cells))
        dated = table is sheet.cells and not sheet.named
        dated = dated or not headers.empty or holds_times(table.loc[:, ~table.columns.duplicated()])
        return Candidate(sheet, steps * dated, dated, frozenset(map(str, table)))
    if numbers.empty:
        return Candidate(sheet)
    if times is None:
        return Candidate(sheet, len(values) * (numbers.shape == values.shape))
    span = (times.min(), times.max()) if times.dtype.kind == "M" else None
    return Candidate(sheet, times.nunique(), True, frozenset(map(str, table)), span)


def _with_data(candidates: list[Candidate]) -> list[Candidate]:
    """Keep the sheets that hold series. Without dates, a sheet must be longer than those with them."""
    longest = max((candidate.steps for candidate in candidates if candidate.dated), default=0)
    undated = not longest or candidates[0].sheet.kind == "workbook"
    candidates = [one for one in candidates if one.dated or (undated and one.steps > longest)]
    if not candidates:
        return []
    fewest = min(FEWEST_STEPS, max(candidate.steps for candidate in candidates))
    full = [candidate for candidate in candidates if candidate.steps >= fewest]
    # This year's sheet may have only just begun.
    return [one for one in candidates if one.steps >= fewest or any(_are_alike(one, other) for other in full)]


def _are_alike(one: Candidate, other: Candidate) -> bool:
    """Tell whether two sheets have the same columns, and names that differ only in numbers or months."""

    def masked(name: str) -> list[str]:
        return [word for word in re.findall(r"[^\W\d_]+", name.lower()) if word not in MONTHS]

    same_columns = bool(one.columns) and one.columns == other.columns
    return same_columns and masked(one.sheet.name) == masked(other.sheet.name)


def _continuing(candidates: list[Candidate]) -> list[Sheet]:
    """Give the first sheet, with those like it if no two of them have times in common."""
    alike = [one for one in candidates if one is candidates[0] or _are_alike(one, candidates[0])]
    spans = sorted([time.tz_localize(None) for time in one.span] for one in alike if one.span)
    apart = all(earlier[1] < later[0] for earlier, later in itertools.pairwise(spans))
    return [one.sheet for one in (alike if apart else alike[:1])]


def _is_related(path: str, other: str) -> bool:
    """Tell whether one list of JSON records lies within the other."""
    return "$" in (path, other) or path.startswith(f"{other}.") or other.startswith(f"{path}.")
