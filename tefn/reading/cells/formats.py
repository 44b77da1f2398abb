"""From a file's bytes to its sheets. The format is told by content, since endings are often wrong."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from tefn.data.wording import listing
from tefn.errors import TefnError, first_line
from tefn.reading.cells.databases import read_database
from tefn.reading.cells.frames import from_frame
from tefn.reading.cells.records import read_json
from tefn.reading.cells.sheet import Sheet
from tefn.reading.cells.text import READABLE, decoded, split_text
from tefn.reading.cells.workbooks import check_archive, read_workbook
from tefn.reading.options import Reading

COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
COMPRESSIONS |= {b"BZh%d" % block_size: bz2.open for block_size in range(1, 10)}
# How the formats that are not read begin.
ARCHIVES = {
    "a 7-Zip archive": rb"7z\xbc\xaf",
    "a RAR archive": rb"Rar!\x1a",
    "a tar archive": rb".{257}ustar[\0 ]",
    "a Zstandard archive": rb"\x28\xb5\x2f\xfd",
    "an LZ4 archive": rb"\x04\x22\x4d\x18",
}
FOREIGN = {
    "a PDF document": rb"%PDF-",
    "an RTF document": rb"\{\\rtf",
    "an HTML page": rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:!doctype html|(?:html|head|body|table|meta|div)[ >\r\n]))",
    "a Stata file": rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0",
    "an XML document": rb"(?:\xef\xbb\xbf)?\s*<(?:\?xml|[\w:]+(?: [^<>]*)?>\s*<[\w:]+[ >/].*(?:</|/>))",
    "an SQL script": rb"(?:--[^\n]*\n|\s)*(?:PRAGMA \w+=|BEGIN TRANSACTION;|CREATE TABLE |/\*!\d|SET \w+ = )",
    "a picture": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF....WEBP",
    "an HDF5 or NetCDF file": rb"\x89HDF|CDF[\x01\x02\x05]",
    "an Arrow or Feather file": rb"ARROW1\0|FEA1.*\0",
    "an ORC file": rb"ORC[\0-\x1f].*\0",
    "an Avro file": rb"Obj\x01",
    "a DuckDB database": rb".{8}DUCK.\0",
    "an Access database": rb"\0\x01\0\0Standard ",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "a NumPy array": rb"\x93NUMPY",
    "an R data file": rb"RD[AX][23]\n|X\n\0\0\0",
    "a MATLAB file": rb"MATLAB \d\.\d MAT",
    "an SPSS file": rb"\$FL[23]@",
    "a SAS file": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
}
# The zip files that are documents, by a part that they have.
DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "a Numbers spreadsheet",
}


def read_sheets(path: Path, reading: Reading) -> list[Sheet]:
    """Read all that may be a table in a file, or the one that `dataset.sheet` or `dataset.table` names."""
    if not path.is_file():
        raise TefnError(f"There is no file {path}. Check the path.")
    reading.check_bytes(path.stat().st_size)
    try:
        with path.open("rb") as file:
            start = file.read(16)
            file.seek(0)
            if reader := _reader(start):
                return reader(path, reading)
            opener = next((opener for mark, opener in COMPRESSIONS.items() if start.startswith(mark)), None)
            return _text(lambda: _content(opener(file), reading) if opener else path.read_bytes(), reading)
    except (TefnError, KeyboardInterrupt, SystemExit):
        raise
    except PermissionError as error:
        raise reading.error("it may not be read. Check its permissions, or close it elsewhere.") from error
    except BaseException as error:  # each parser has errors of its own, and a panic in Rust is no Exception
        raise reading.error(
            f"it is damaged, and cannot be read as a table ({first_line(error)[:200]}). Save it again."
        ) from error


def _reader(start: bytes) -> Callable[[Path, Reading], list[Sheet]] | None:
    """Find the reader of a binary format by a file's first bytes."""
    readers = {
        b"PAR1": _parquet,
        b"\xd0\xcf\x11\xe0": read_workbook,
        b"PK\x03\x04": _archive,
        b"SQLite format 3\0": read_database,
    }
    return next((reader for mark, reader in readers.items() if start.startswith(mark)), None)


def _parquet(path: Path, reading: Reading) -> list[Sheet]:
    import pyarrow.parquet

    with pyarrow.parquet.ParquetFile(path) as file:
        metadata = file.metadata
        reading.check_size(metadata.num_rows, metadata.num_columns)
        reading.check_bytes(sum(metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)))
        return [Sheet("Parquet", "", from_frame(file.read(), reading), named=True)]


def _archive(path: Path, reading: Reading) -> list[Sheet]:
    with zipfile.ZipFile(path) as archive:
        reading.check_bytes(sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if {"xl/workbook.xml", "xl/workbook.bin"} & set(names) or {"content.xml", "mimetype"} <= set(names):
            check_archive(archive, reading)
            return read_workbook(path, reading)
        if documents := [DOCUMENTS[name] for name in names if name in DOCUMENTS]:
            raise _foreign(documents[0], reading)
        if len(names) != 1:
            raise reading.error(
                f"the archive holds {listing(names) or 'nothing'}. Unpack it, and give one of its files, "
                "or their folder if they are parts of one table."
            )
        return _text(lambda: _content(archive.open(names[0]), reading), reading)


def _text(fetch: Callable[[], bytes], reading: Reading) -> list[Sheet]:
    """Read a text file. Its bytes are fetched here, so that they are freed as soon as they are split."""
    content = fetch()
    _check_format(content[:2048], reading)
    content = decoded(content, reading)
    return read_json(content, reading) or [Sheet("text", "", split_text(content, reading))]


def _check_format(start: bytes, reading: Reading) -> None:
    """Refuse a format that is not text or not a table, and name it."""
    if _reader(start):
        raise reading.error("it holds a packed workbook, database or Parquet file. Unpack it first.")
    for name, mark in (ARCHIVES | FOREIGN).items():
        if re.match(mark, start, re.DOTALL):
            raise _foreign(name, reading)


def _foreign(name: str, reading: Reading) -> TefnError:
    advice = "Unpack it first" if name in ARCHIVES else f"Save its table as {READABLE}"
    return reading.error(f"it is {name}, which tefn does not read. {advice}.")


def _content(file: IO[bytes], reading: Reading) -> bytes:
    content = io.BytesIO()
    while block := file.read(2**22):
        content.write(block)
        reading.check_bytes(content.tell())
    return content.getvalue()
