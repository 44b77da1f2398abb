"""Finding the table in a grid of text: titles above it, its header, and footers below it."""

import pandas as pd

from tefn.data.numbers import is_missing
from tefn.data.reading import Reading, count

# How a number or a date begins: a digit after at most a sign, a currency or the name of a month or a day.
VALUE = (
    r"(?i)^[^\pL\d]{0,4}\d"
    r"|^(?:[a-z]{3,9},? )?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-./ ]+\d"
    r"|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? \d|^q[1-4][-/ ]\d{4}|^(?:true|false)$"
)
SEARCHED_ROWS = 100


def with_header(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    cells = cells.apply(lambda column: column.str.strip())
    filled = cells != ""
    kept = filled.any(axis=1)
    if not kept.any():
        raise reading.error("the file is empty.")
    cells = cells.loc[kept, filled.any()]
    start, header = _locate(cells.iloc[: 3 * SEARCHED_ROWS], reading)
    body = cells.iloc[start:]
    if above := start - (header is not None):
        reading.notes.append(f"skipped {count(above, 'row')} of text above the data")
    if blank := body.index[-1] - body.index[0] + 1 - len(body):
        reading.notes.append(f"skipped {count(blank, 'empty row')}")
    if header is None:
        reading.notes.append("found no header, so the columns are named by position")
        return body.set_axis([f"column {i + 1}" for i in range(body.shape[1])], axis=1)

    names = cells.iloc[header]
    if (repeated := (body == names).all(axis=1)).any():
        reading.notes.append(f"skipped {count(int(repeated.sum()), 'repeated header row')}")
        body = body[~repeated]
    body = body.loc[:, (names != "") | (body != "").any()]
    last = body[body.columns[-1]] != ""
    if names[body.columns[-1]] == "" and last.mean() < 0.5:
        raise reading.error(
            f"row {last.idxmax()} has more cells than the header. "
            "Put quotes around any value that holds the delimiter, or name the last column."
        )
    return body.set_axis([" ".join(names[column].split()) for column in body], axis=1)


def _locate(top: pd.DataFrame, reading: Reading) -> tuple[int, int | None]:
    """The positions of the first row of data and of the header."""
    value = top.apply(lambda column: column.str.contains(VALUE)).to_numpy(bool)
    empty = top.apply(is_missing).to_numpy(bool)
    word = ~value & ~empty
    lower = slice(len(top) // 2, None)
    typed = value[lower].sum(0) > word[lower].sum(0)
    if not typed.any():
        raise reading.error("found no column of numbers.")
    # Data has no word in a typed column, and fills the first one if the rows below always do.
    first = int(typed.argmax())
    data = (
        value[:, typed].any(1)
        & ~word[:, typed].any(1)
        & (value[:, first] | (empty[lower, first].mean() > 0.1))
    )
    data[0] &= top.iloc[0].tolist() != [str(i) for i in range(max(2, top.shape[1]))]  # pandas' default names
    # A title may hold a date, but the row after it is then the header.
    settled = data & (pd.Series(data).rolling(3, min_periods=1).min().shift(-2).fillna(1) > 0).to_numpy()
    start = int((settled if settled[:SEARCHED_ROWS].any() else data).argmax())
    wordy = (2 * word[:, typed].sum(1) > typed.sum()) | word[:, first] | (empty[:, first] & ~data)
    while start and not wordy[start - 1] and data[start - 1] | word[start - 1, typed].any():
        if start == 1 and not data[0]:
            break
        start -= 1  # data with a stray word, which must be reported and not taken for the header
    if start == 0:
        return 0, None
    header = start - 1
    units = top.iloc[header].str.fullmatch(r"|[(\[].*[)\]]").all() or (
        empty[header, 0] and header and not empty[header - 1].any()
    )
    return start, header - 1 if units and header else header
