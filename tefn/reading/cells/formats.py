"""From a file's bytes to its cells. The format is told by content, since endings are often wrong."""

import bz2
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import pandas as pd

from tefn.data.wording import listing
from tefn.errors import TefnError, first_line
from tefn.reading import options as limits
from tefn.reading.cells.numbers import TEXT
from tefn.reading.cells.text import split_text
from tefn.reading.options import Reading, match_name
from tefn.reading.table.header import with_header

COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
COMPRESSIONS |= {b"BZh%d" % block_size: bz2.open for block_size in range(1, 10)}
SheetRows = Iterable[Sequence[object]]


def read_cells(path: Path, reading: Reading) -> pd.DataFrame:
    """The table with its column names, indexed by the row numbers that an editor would show."""
    if not path.is_file():
        raise TefnError(f"There is no file {path}. Check the path.")
    _check_bytes(path.stat().st_size, reading)
    try:
        with path.open("rb") as file:
            start = file.read(8)
            file.seek(0)
            if start.startswith(b"PAR1"):
                return _parquet(path, reading)
            if start.startswith(b"\xd0\xcf\x11\xe0"):
                return _xls_or_ods(file, reading)
            if start.startswith(b"PK\x03\x04"):
                return _archive(file, reading)
            opener = next((opener for mark, opener in COMPRESSIONS.items() if start.startswith(mark)), None)
            return _text(lambda: _content(opener(file), reading) if opener else path.read_bytes(), reading)
    except (TefnError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # each parser has errors of its own, and a panic in Rust is no Exception
        raise reading.error(
            f"it cannot be read as a table ({first_line(error)[:200]}). Save it again."
        ) from error


def from_frame(source: object, reading: Reading) -> pd.DataFrame:
    """A frame in the shape that `read_cells` gives. An index that says something becomes a column."""
    frame = _as_pandas(source, reading)
    reading.check_size(*frame.shape)
    numbered = pd.api.types.is_integer_dtype(frame.index) and frame.index.name is None
    if numbered and len(frame) and frame.index.min() >= 1700 and frame.index.max() <= 2100:
        frame = frame.reset_index(names="Unnamed: 0", allow_duplicates=True)  # years, or else row numbers
    if isinstance(frame.columns, pd.MultiIndex):
        dated = frame.columns.levels[-1].inferred_type in ("datetime64", "date", "period")
        if dated and frame.columns.droplevel(-1).nunique() == 1:
            frame = frame.set_axis(frame.columns.get_level_values(-1), axis=1)
        else:
            frame = frame.set_axis(["/".join(filter(None, map(str, name))) for name in frame.columns], axis=1)
    repeated = all(name in frame for name in frame.index.names)  # the columns repeat the index
    if not numbered and not repeated:
        names = [name or (f"index {i}" if i else "time") for i, name in enumerate(frame.index.names)]
        frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    headers = [str(name.start_time if isinstance(name, pd.Period) else name).strip() for name in frame]
    return frame.set_axis(headers, axis=1).set_axis(range(1, len(frame) + 1))


def _as_pandas(source: Any, reading: Reading) -> pd.DataFrame:
    kind, library = type(source).__name__, type(source).__module__.partition(".")[0]
    if library == "polars" and kind == "LazyFrame":
        raise TefnError("Expected a table, got a polars LazyFrame. Call collect() on it first.")
    if library in ("polars", "pyarrow") and hasattr(source, "to_pandas"):
        reading.check_size(len(source), len(getattr(source, "columns", [0])))
        source = source.to_pandas(date_as_object=False)
    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name in (None, "") else source.name)
    if not isinstance(source, pd.DataFrame):
        raise TefnError(
            f"Expected a path, a DataFrame or Series of pandas or polars, or a pyarrow Table; got {kind}."
        )
    return source


def _check_bytes(size: int, reading: Reading) -> None:
    if size > limits.MAX_BYTES:
        raise reading.error(
            f"it is over the limit of {limits.MAX_BYTES:,} bytes. Split or resample the data."
        )


def _parquet(path: Path, reading: Reading) -> pd.DataFrame:
    import pyarrow.parquet

    metadata = pyarrow.parquet.read_metadata(path)
    reading.check_size(metadata.num_rows, metadata.num_columns)
    _check_bytes(sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups)), reading)
    return from_frame(pyarrow.parquet.read_table(path), reading)


def _archive(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    archive = zipfile.ZipFile(file)
    _check_bytes(sum(member.file_size for member in archive.infolist()), reading)
    if "xl/workbook.xml" in archive.namelist():
        return _xlsx(file, reading)
    if {"content.xml", "mimetype"} <= set(archive.namelist()):
        return _xls_or_ods(file, reading)
    members = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(members) != 1:
        raise reading.error(f"the archive must hold one CSV file, and holds {listing(members) or 'nothing'}.")
    return _text(lambda: _content(archive.open(members[0]), reading), reading)


def _xlsx(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    import openpyxl  # it streams, so a sheet that is too large is refused before it fills the memory

    book = openpyxl.load_workbook(file, read_only=True, data_only=True)

    def rows(name: str) -> SheetRows:
        book[name].reset_dimensions()  # some programs write a wrong size
        return book[name].iter_rows(values_only=True)

    return _workbook([sheet.title for sheet in book.worksheets], rows, reading)


def _xls_or_ods(file: IO[bytes], reading: Reading) -> pd.DataFrame:
    import python_calamine

    file.seek(0)
    try:
        book = python_calamine.CalamineWorkbook.from_filelike(file)
    except python_calamine.CalamineError as error:
        raise reading.error(
            "this is no workbook, or it is damaged or has a password. Save it as .xlsx or CSV, without one."
        ) from error

    def rows(name: str) -> SheetRows:
        sheet = book.get_sheet_by_name(name)
        reading.check_size(sheet.total_height, sheet.total_width)
        for row in sheet.to_python(skip_empty_area=False):  # every number comes as a float, ids and years too
            yield [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in row]

    return _workbook(book.sheet_names, rows, reading)


def _workbook(sheets: list[str], rows_of: Callable[[str], SheetRows], reading: Reading) -> pd.DataFrame:
    """The sheet that the options name, or the first with a table."""
    reading.kind = "workbook"
    wanted = reading.options.sheet and match_name(reading.options.sheet, sheets)
    if reading.options.sheet and not wanted:
        raise reading.error(
            f"there is no sheet '{reading.options.sheet}'. Set dataset.sheet to one of {listing(sheets)}."
        )
    rows: dict[int, list[str]] = {}
    for sheet in [wanted] if wanted else sheets:
        rows, width = {}, 0
        for number, row in enumerate(rows_of(sheet), 1):
            if any(cells := ["" if cell is None else str(cell) for cell in row]):
                rows[number], width = cells, max(width, len(row))
                reading.check_size(len(rows), width)
        if len(rows) > 2:
            break
    if not wanted and len(sheets) > 1:
        reading.notes.append(f"read the sheet '{sheet}' (dataset.sheet picks another)")
    return with_header(pd.DataFrame(list(rows.values()), list(rows), dtype=TEXT), reading)


def _text(content: Callable[[], bytes], reading: Reading) -> pd.DataFrame:
    """Read a text file. Its bytes are fetched here, so that they are freed as soon as they are split."""
    reading.kind = "text file"
    return with_header(split_text(content(), reading), reading)


def _content(file: IO[bytes], reading: Reading) -> bytes:
    content = io.BytesIO()
    while block := file.read(2**22):
        content.write(block)
        _check_bytes(content.tell(), reading)
    return content.getvalue()
