"""The one table of a file or a folder."""

from pathlib import Path

import pandas as pd

from tefn.data.wording import count
from tefn.reading.cells.folders import list_files, partitions
from tefn.reading.cells.formats import read_sheets
from tefn.reading.cells.numbers import TEXT
from tefn.reading.options import NoTable, Reading, match_name
from tefn.reading.table.columns import joined, tidy
from tefn.reading.table.sheets import choose_table


def read_cells(path: Path, reading: Reading) -> pd.DataFrame:
    """Read a file's or a folder's table with its column names, indexed by the numbers of its rows."""
    if not path.is_dir():
        return choose_table(read_sheets(path, reading), reading)
    files = list_files(path)
    reading.check_bytes(sum(file.stat().st_size for file in files))
    tables, rows = {}, 0
    for file in files:
        table = read_file(path, file, reading)
        if not table.empty:
            tables[file.relative_to(path).as_posix()] = table
            rows += len(table)
            reading.check_size(rows, table.shape[1])
    if not tables:
        raise reading.error("none of its files has rows of numbers. Give a table, or a folder of tables.")
    reading.notes.append(f"joined {count(len(tables), 'file')}")
    return joined(tables, reading)


def read_file(folder: Path, path: Path, reading: Reading) -> pd.DataFrame:
    """Read one file of a folder, with a column for each key=value in its path. It may have no rows.

    Each row is one time, as in the joined table, and cells that were text in the file are still text.
    """
    part = reading.copy()
    part.source = str(path)
    part.delimiter = None
    try:
        table = choose_table(read_sheets(path, part), part)
        table = table if table.empty else tidy(table, part, whole=False)
    except NoTable:
        reading.warnings.append(f"left out '{path.relative_to(folder)}', which has no rows of numbers.")
        return pd.DataFrame()
    reading.adopt(part)
    for name, cell in partitions(folder, path).items():
        if not match_name(name, [*map(str, table)]):
            table = table.assign(**{name: pd.Series(cell, table.index, dtype=TEXT)})
            reading.labels.add(name)
    return table
