"""What each format is turned into."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import pandas as pd

from tefn.reading.cells.numbers import TEXT


class Sheet(NamedTuple):
    """Cells that may hold a table: a text file, a workbook's sheet, a database's table or JSON records."""

    kind: str  # of its file: "text", "Parquet", "workbook", "database" or "JSON"
    name: str
    cells: pd.DataFrame  # indexed by the row numbers that an editor would show
    named: bool = False  # its columns have their names, so it needs no header
    labels: Collection[str] = ()  # the columns that describe its rows, and hold no amounts
    read_all: Callable[[], pd.DataFrame] | None = None  # reads all rows, if `cells` has only the first


def typed(cells: pd.DataFrame) -> pd.DataFrame:
    """Give each column of Python objects one type, numbers or text, and number the rows from 1."""
    cells = cells.infer_objects().set_axis(range(1, len(cells) + 1))
    return cells.astype({name: TEXT for name, kind in cells.dtypes.items() if kind == "object"})
