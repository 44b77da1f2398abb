"""The columns' names, where a header takes several rows."""

import re

import numpy as np
import pandas as pd

from tefn.reading.cells.numbers import TEXT
from tefn.reading.table.time_column import TIME_NAMES

HEADER_ROWS = 12  # above the data, that may name its columns
JOINED_ROWS = 3  # above the header, that may be part of it
NOTE_ROWS = r"(?i)(\w+ )?(notes?|units?|release|source)"
NAME_ROWS = r"(?i)title|name|series( name| title)?|description|indicator( name)?"


def column_names(rows: np.ndarray, header: int, typed: np.ndarray) -> np.ndarray:
    """Name the columns from the `rows` above the data. `typed` marks those that hold numbers or dates.

    If the header leaves columns of numbers blank or names them alike, the rows around it have the names.
    """
    names = rows[header].copy()
    valued = np.flatnonzero(typed[1:]) + 1
    labels = names == ""
    dated = all(re.search(r"\d", name) for name in names[~labels][:3])
    if header and dated and labels[:2].all() and ((rows[header - 1] != "") == labels).all():
        names[labels] = rows[header - 1, labels]  # the names of labels, above a row of dates
    titled = any(re.fullmatch(NAME_ROWS, row[0]) for row in rows[:header])
    if titled and re.fullmatch(NOTE_ROWS, names[0]):
        names[valued] = ""
    if _are_names(names[valued]):
        return names
    above = [row for row in rows[max(0, header - HEADER_ROWS) : header][::-1] if _are_words(row[valued])]
    whole = [row for row in above if _are_names(row[valued])]
    blank = len(set(names[valued])) == 1
    if whole and blank:
        names[valued] = next((row for row in whole if re.fullmatch(NAME_ROWS, row[0])), whole[0])[valued]
        described = (
            typed[0] and (titled or not rows[header, valued[0]]) and not re.fullmatch(TIME_NAMES, names[0])
        )
        names[0] = "" if described else names[0]  # a label of its row, such as Notes
        return names
    levels = [row[valued] for row in rows[header:]]
    for level in [None, *rows[max(0, header - JOINED_ROWS) : header][::-1]]:
        if level is not None:
            levels.insert(0, level[valued])
            names = np.where(names == "", level, names)
        if _are_names(spelled := _joined(levels)):
            names[valued] = spelled
            return names
    return rows[header]


def _are_names(cells: np.ndarray) -> bool:
    return len({"", *cells}) > len(cells)


def _are_words(cells: np.ndarray) -> bool:
    return all(re.search(r"[^\W\d]", cell) for cell in cells)


def _joined(levels: list[np.ndarray]) -> np.ndarray:
    """Join the rows of a header as North/sales. A merged cell names the columns to its right too."""
    frame = pd.DataFrame(levels, dtype=TEXT).mask(np.array(levels) == "")
    if frame.isna().all().any():
        return levels[-1]  # a column has no name in any row
    frame = frame.dropna(how="all")
    frame.iloc[:-1] = frame.iloc[:-1].ffill(axis=1)
    telling = frame[frame.nunique(axis=1, dropna=False) > 1]
    names = ["/".join(column.dropna()) for _, column in telling.items()]
    return np.array([re.sub(r"^(\d{4})/", r"\1 ", name) for name in names], object)  # 2024 Jan is a date
