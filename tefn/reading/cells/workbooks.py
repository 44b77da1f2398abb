"""The sheets of Excel and OpenDocument workbooks."""

import re
import zipfile
from pathlib import Path
from typing import IO

import pandas as pd

from tefn.reading.cells.numbers import TEXT
from tefn.reading.cells.sheet import Sheet
from tefn.reading.options import Reading

FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,7})"[^<>/]*>')
MAX_EMPTY_CELLS = 20_000_000  # between a sheet's filled ones, since calamine gives each of them memory


def read_workbook(path: Path, reading: Reading) -> list[Sheet]:
    """Read the sheet that `dataset.sheet` names, or else all sheets."""
    import python_calamine

    reading.applied.add("sheet")
    try:
        with path.open("rb") as file:
            book = python_calamine.CalamineWorkbook.from_filelike(file)
    except python_calamine.CalamineError as error:
        raise reading.error(
            "this is no workbook, or it is damaged or has a password. Save it as .xlsx or CSV, without one."
        ) from error
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == type(sheet.typ).WorkSheet]
    sheets = []
    for name in reading.chosen("sheet", names):
        sheet = book.get_sheet_by_name(name)
        reading.check_size(sheet.height, sheet.width)
        rows = enumerate(sheet.iter_rows() if sheet.height else (), 1)
        filled = {number: [*map(_text, row)] for number, row in rows if row.count("") < len(row)}
        sheets.append(Sheet("workbook", name, pd.DataFrame(list(filled.values()), list(filled), dtype=TEXT)))
    return sheets


def _text(cell: object) -> str:
    """Write a cell as text. Every number comes as a float, ids and years too."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def check_archive(archive: zipfile.ZipFile, reading: Reading) -> None:
    """Refuse a workbook with a damaged part, which calamine may not notice, or with a far-off stray cell."""
    for name in archive.namelist():
        with archive.open(name) as part:  # reading a part to its end compares its checksum
            letters, rows, filled = _extent(part)
        columns = sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))
        if "worksheets/" in name and rows * columns - 10 * filled > MAX_EMPTY_CELLS:
            raise reading.error(
                f"a sheet reaches column {letters.decode()} and row {rows:,}, and is nearly all empty. "
                "Copy the table into a new workbook."
            )


def _extent(part: IO[bytes]) -> tuple[bytes, int, int]:
    """Find the last column and row that have a filled cell, and count those cells."""
    letters, rows, filled = b"", 0, 0
    while block := part.read(2**22) + part.readline(2**10):
        if cells := FILLED_CELL.findall(block):
            columns, numbers = zip(*cells, strict=True)
            letters = max({letters, *columns}, key=lambda column: (len(column), column))
            rows = max(rows, *map(int, set(numbers)))
            filled += len(cells)
    return letters, rows, filled
