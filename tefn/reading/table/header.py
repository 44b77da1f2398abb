"""Finding the table in a grid of text: titles above it, its header, and footers below it."""

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tefn.data.wording import count
from tefn.reading.cells.dates import LETTERS, MONTH, looks_like_dates
from tefn.reading.cells.numbers import TEXT, arrow_text, as_text, matches, text_series, trimmed
from tefn.reading.options import NoTable, Reading
from tefn.reading.table.names import HEADER_ROWS, column_names
from tefn.reading.table.time_column import FOOTER_ROWS, TIME_NAMES, shape
from tefn.reading.table.transposed import date_headers
from tefn.reading.table.year_tables import is_year_header

# How a number or a date begins: a digit after at most a sign, a currency or the name of a month or a day.
VALUE = (
    f"(?i)^[^{LETTERS}0-9]{{0,4}}[0-9]"
    rf"|^(?:[a-z]{{3,9}},? )?{MONTH}[-./ ]+\d"
    r"|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? \d|^q[1-4][-/ ]\d\d|^(?:true|false)$"
)
SEARCHED_ROWS = 100


def find_tables(cells: pd.DataFrame, reading: Reading) -> list[tuple[int, pd.DataFrame]]:
    """Find the tables in a grid of text: the row that each starts in, and its data under its header."""
    rows, columns = cells.index, [arrow_text(column) for _, column in cells.items()]
    for position, column in enumerate(columns):
        columns[position] = trimmed(column.fill_null("") if column.null_count else column)
    filled = np.array([_differs(column, "") for column in columns])  # [columns, rows]
    if not filled.any():
        raise reading.error("the file is empty.", NoTable)
    used = np.flatnonzero(filled.any(axis=1))
    columns, filled = [columns[i] for i in used], filled[used]
    kept = np.asarray(filled.any(axis=0))
    first = np.flatnonzero(kept)[: 3 * SEARCHED_ROWS].copy()
    top = np.array([np.asarray(column[: first[-1] + 1])[first] for column in columns]).T
    start, header, typed = _locate(top, reading)
    kept[: first[start]] = False
    filled[:, : first[start]] = False
    if header is not None and (cuts := _later_tables(columns, filled, top[header], typed)):
        bounds = itertools.pairwise([0, *cuts, len(cells)])
        return [table for begin, end in bounds for table in find_tables(cells.iloc[begin:end], reading)]
    if above := start - (header is not None):
        reading.notes.append(f"skipped {count(above, 'row')} of text above the data")
    if blank := int(rows[len(rows) - 1 - int(kept[::-1].argmax())] - rows[first[start]] + 1 - kept.sum()):
        reading.notes.append(f"skipped {count(blank, 'empty row')}")
    if header is None:
        reading.notes.append("found no header, so the columns are named by position")
        return [(rows[0], _frame(columns, rows, kept, [f"column {i + 1}" for i in range(len(columns))]))]

    repeated = kept.copy()
    for column, name in zip(columns, top[header], strict=True):
        if repeated.any():
            repeated &= ~_differs(column, name)
    if repeated.any():
        reading.notes.append(f"skipped {count(int(repeated.sum()), 'repeated header row')}")
        kept &= ~repeated
    filled &= kept
    names = column_names(top[:start], header, typed)
    used = np.flatnonzero((names != "") | filled.any(axis=1))
    while names[used[-1]] == "" and filled[used[-1]].sum() < 0.5 * kept.sum():
        row = rows[filled[used[-1]].argmax()]
        if reading.delimiter:
            raise reading.error(
                f"row {row} has more cells than the header. "
                "Put quotes around any value that holds the delimiter, or name the last column."
            )
        reading.notes.append(f"ignored the cells beside the table, from row {row}")
        used = used[:-1]
    table = _frame([columns[i] for i in used], rows, kept, [" ".join(names[i].split()) for i in used])
    return [(rows[first[header]], table)]


def _later_tables(columns: list[Any], filled: np.ndarray, header: np.ndarray, typed: np.ndarray) -> list[int]:
    """Find where further tables begin, with their titles. `filled` [columns, rows] marks the data's cells.

    Such a table has a header of its own, or this one's below a title, and is too long to be a footer.
    """
    kept = np.asarray(filled.any(axis=0))
    across = len(date_headers(_text(header))) > 0
    lead = np.flatnonzero(typed)[-1] if across else 0
    # To spare a long table, only rows that begin like the header, or follow a title or a gap, are looked at.
    suspect = ~_differs(columns[lead], header[lead]) & filled[lead]
    suspect[1:] |= kept[1:] & ~filled[min(1, len(columns) - 1) :, :-1].any(axis=0)
    suspect[kept.argmax()] = False
    if not len(rows := np.flatnonzero(suspect)):
        return []
    cells = [column.take(rows) for column in columns]
    same = ~np.array([_differs(column, name) for column, name in zip(cells, header, strict=True)])
    text = [as_text(text_series(column)) for column in cells]
    values = np.array([matches(column, VALUE) for column in text])
    words = np.array([column.notna() for column in text]) & ~values
    headers = same[typed].all(0) | (~values.any(0) & words[typed].any(0) & (words.sum(0) > 1))
    data = np.flatnonzero(kept)
    cuts = []
    for row, repeats in zip(rows[headers], np.asarray(same[:, headers].all(0)), strict=True):
        place = int(np.searchsorted(data, row))
        start = place
        while start > 1 and _is_title(columns, filled, data[start - 1]):
            start -= 1
        new = not repeats or (start < place and not across)  # above dates, a title only heads a section
        if new and len(data) - place > FOOTER_ROWS + 1 and _have_values(columns, data[place + 1 : place + 4]):
            cuts.append(int(data[start]))
    return cuts


def _is_title(columns: list[Any], filled: np.ndarray, row: int) -> bool:
    return filled[:, row].sum() == 1 and not _have_values(columns, np.array([row]))


def _have_values(columns: list[Any], rows: np.ndarray) -> bool:
    """Tell whether each of these rows has a number or a date."""
    cells = np.array([[column[int(row)].as_py() for column in columns] for row in rows], object)
    return bool(matches(_text(cells), VALUE).reshape(cells.shape).any(axis=1).all())


def _differs(column: Any, text: str) -> np.ndarray:
    return pc.not_equal(column, pa.scalar(text, column.type)).to_numpy(zero_copy_only=False)


def _frame(columns: list[Any], rows: pd.Index, kept: np.ndarray, names: list[str]) -> pd.DataFrame:
    start, size = int(kept.argmax()), int(kept.sum())
    if kept[start : start + size].all():  # a slice needs no copy
        rows, columns = rows[start : start + size], [column[start : start + size] for column in columns]
    else:
        mask = pa.array(kept)
        rows, columns = rows[kept], [column.filter(mask) for column in columns]
    frame = pd.DataFrame({i: text_series(column).array for i, column in enumerate(columns)}, rows, copy=False)
    frame.columns = pd.Index(names)
    return frame


def _text(cells: np.ndarray) -> pd.Series:
    return pd.Series(cells.ravel(), dtype=TEXT)


def _locate(top: np.ndarray, reading: Reading) -> tuple[int, int | None, np.ndarray]:
    """Find the first row of data, the header, and the columns that hold numbers or dates."""
    text = _text(top)
    value = matches(text, VALUE).reshape(top.shape).copy()
    empty = as_text(text).isna().to_numpy().reshape(top.shape)
    numbered = matches(text, r"\d").reshape(top.shape)
    for column in np.flatnonzero((numbered & ~value).mean(0) > 0.1)[:SEARCHED_ROWS]:
        if looks_like_dates(_text(top[len(top) // 2 :, column])):  # such as März 2024
            value[:, column] |= numbered[:, column]
    word = ~value & ~empty
    lower = slice(len(top) // 2, None)
    typed = value[lower].sum(0) > word[lower].sum(0)  # the columns of numbers or dates
    if not typed.any():
        if len(valued := np.flatnonzero(value.sum(1) > 2)) > 1 and valued[-1] + 1 < len(top):
            return _locate(top[: valued[-1] + 1], reading)  # its notes are longer than the table
        raise reading.error("found no column of numbers. It needs rows of numbers under its header.", NoTable)
    default_names = top[0].tolist() == [str(i) for i in range(max(2, top.shape[1]))]  # as pandas writes
    cells = top[:, typed]
    absent = empty
    value, empty, word = value[:, typed], empty[:, typed], word[:, typed]

    # Data has no word in a typed column, and fills the first one if the rows below always do.
    data = value.any(1) & ~word.any(1) & (value[:, 0] | (empty[lower, 0].mean() > 0.1))
    data[0] &= not default_names
    start = _first_run(data)

    if is_year_header(top[start : start + 13]):
        return start + 1, start, typed

    # Dates across the top look like data, or like a title. They stand near the first row of data.
    for row in range(max(0, start - HEADER_ROWS), min(start + 2, len(top) - 1)):
        headers = date_headers(_text(top[row]))
        dates = headers.index
        if 2 * headers.nunique() <= len(dates):
            continue  # such as each series' date of release
        below = range(row + 1, start if row < start - 2 else row + 2)
        if any(matches(_text(top[other, dates]), f"^[{LETTERS}]{{2}}").all() for other in below):
            continue  # the header is below, or has a second row with the months of these years
        under = top[row + 1, dates]
        beside = np.setdiff1d(np.flatnonzero(typed), dates)
        alone = not matches(_text(top[row, beside]), VALUE).any() or len(beside) < len(dates) / 3
        if alone and data[row + 1 :].any() and date_headers(_text(under)).empty:
            return row + 1, row, typed

    # Data with a stray word must be reported, and not taken for the header.
    few_words = (2 * word.sum(1) <= typed.sum()) & word.any(1) & value[:, 0]
    like_data = data | few_words
    while start > 1 and (like_data[start - 1] or _is_spoilt(cells, value, word, start - 1)):
        start -= 1
    if start == 0 or (start == 1 and data[0]):
        return 0, None, typed

    header = start - 1
    if header == 0:
        return start, header, typed
    units = (
        matches(_text(top[header]), r"|[(\[].*[)\]]", whole=True).all()
        or (absent[header, 0] and not absent[header - 1].any())
        or (
            word[header - 1].sum() == typed.sum() > 1
            and _names_time(cells[header - 1])
            and not _names_time(cells[header])
        )
    )
    return start, header - 1 if units else header, typed


def _first_run(data: np.ndarray) -> int:
    """The first of three rows of data in a row. A title may hold a date, but the header follows it."""
    padded = np.append(data, [True, True])
    run = data & padded[1:-1] & padded[2:]
    return int((run if run[:SEARCHED_ROWS].any() else data).argmax())


def _is_spoilt(cells: np.ndarray, value: np.ndarray, word: np.ndarray, row: int) -> bool:
    """Whether a row holds a time with words for its values, or values with a word for their time."""
    if value[row, 0]:
        return shape(cells[row, 0]) == shape(cells[row + 1, 0])
    below_names = word[row - 1].all() and not _names_time(cells[row])
    return bool(below_names and word[row, 0] and value.shape[1] > 1 and value[row, 1:].all())


def _names_time(row: np.ndarray) -> bool:
    return re.fullmatch(TIME_NAMES, row[0]) is not None
