"""The tables and views of a SQLite file, which is never written to."""

import contextlib
import functools
import itertools
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from tefn.reading.cells.sheet import Sheet, typed
from tefn.reading.options import Reading

SAMPLED_ROWS = 20_000  # of each table, to choose among them
BATCH_ROWS = 2**14
MAX_VALUE_BYTES = 2**24
# A view may never end. A query gets this many of SQLite's steps, and more for each byte of the file.
STEPS, STEPS_PER_BYTE = 10_000_000, 200
NAMES = r"""
    SELECT name, rootpage > 0 FROM sqlite_master
    WHERE type IN ('table', 'view') AND name NOT LIKE 'sqlite\_%' ESCAPE '\' ORDER BY type, name
"""


def journal_of(path: Path) -> list[Path]:
    """Find the file beside a database that holds its latest changes, if there is one."""
    beside = (path.with_name(path.name + ending) for ending in ("-wal", "-journal"))
    return [journal for journal in beside if journal.is_file() and journal.stat().st_size]


def read_database(path: Path, reading: Reading) -> list[Sheet]:
    """Read the table that `dataset.table` names, or the only one, or else the first rows of each.

    A view or a virtual table runs code, so it is read only if it is named.
    """
    reading.applied.add("table")
    with _opened(path) as database:
        stored = dict(database.execute(NAMES).fetchall())
        (page,) = database.execute("PRAGMA page_size").fetchone()
    if path.stat().st_size % page:  # SQLite would read zeros for the rest of the page
        raise reading.error("the database is cut short. Copy or download it again.")
    names = reading.chosen("table", [*stored])
    if not names:
        raise reading.error("the database has no table.")
    if not names[1:]:
        return [Sheet("database", names[0], _rows(path, names[0], -1, reading), named=True)]
    sheets = []
    for name in names:
        first = _rows(path, name, SAMPLED_ROWS, reading) if stored[name] else pd.DataFrame()
        read_all = functools.partial(_rows, path, name, -1, reading)
        sheets.append(Sheet("database", name, first, named=True, read_all=read_all))
    return sheets


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[sqlite3.Connection]:
    # Unless a database is opened as immutable, even a reader may leave files beside it.
    address = f"{path.resolve().as_uri()}?mode=ro&immutable={int(not journal_of(path))}"
    budget = STEPS + STEPS_PER_BYTE * sum(file.stat().st_size for file in (path, *journal_of(path)))
    steps = itertools.count(step=10**6)
    with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
        database.text_factory = lambda text: text.decode(errors="replace")
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, MAX_VALUE_BYTES)
        database.set_progress_handler(lambda: next(steps) > budget, 10**6)
        database.execute("PRAGMA trusted_schema = OFF")
        yield database


def _rows(path: Path, name: str, limit: int, reading: Reading) -> pd.DataFrame:
    """Read up to `limit` rows, or all for -1. `name` is the database's own spelling, never the user's."""
    quoted = '"' + name.replace('"', '""') + '"'
    try:
        with _opened(path) as database:
            return _fetched(database, f"SELECT * FROM {quoted} LIMIT {limit}", reading)
    except sqlite3.Error as error:
        cause = "it takes too long" if str(error) == "interrupted" else error
        raise reading.error(f"cannot read its table '{name}' ({cause}). Export that again.") from error


def _fetched(database: sqlite3.Connection, query: str, reading: Reading) -> pd.DataFrame:
    (length,) = database.execute(f"SELECT count(*) FROM ({query})").fetchone()
    cursor = database.execute(query)
    columns = [column[0] for column in cursor.description]
    reading.check_size(length, len(columns))
    batches, rows, fetched = [], [], 0
    for row in cursor:
        fetched += sum(len(cell) for cell in row if isinstance(cell, str))
        reading.check_bytes(fetched)
        rows.append([None if isinstance(cell, bytes) else cell for cell in row])
        if len(rows) == BATCH_ROWS:
            batches.append(pd.DataFrame(rows, columns=columns))
            rows = []
    if rows or not batches:
        batches.append(pd.DataFrame(rows, columns=columns))
    return typed(pd.concat(batches))
