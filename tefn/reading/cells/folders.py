"""The files of a folder that is read as one table."""

import hashlib
from pathlib import Path
from urllib.parse import unquote

from tefn.data.table import file_checksum
from tefn.errors import TefnError
from tefn.reading.cells.databases import journal_of

HIDDEN = (".", "_", "~$")  # also markers such as _SUCCESS, and the lock files of Office
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def list_files(folder: Path) -> list[Path]:
    """List the files in a folder and its subfolders by path, without hidden ones and empty ones."""
    files = sorted(_walk(folder, ()))
    journals = {journal for file in files for journal in journal_of(file)}
    if not (files := [file for file in files if file not in journals and not file.name.endswith("-shm")]):
        raise TefnError(f"The folder {folder} has no file to read. Give a table, or a folder of tables.")
    return files


def _walk(folder: Path, above: tuple[Path, ...]) -> list[Path]:
    """Collect files, following links to folders unless they lead in a circle."""
    if (real := folder.resolve()) in above:
        return []
    try:
        paths = [path for path in folder.iterdir() if not _is_hidden(path)]
    except OSError as error:
        raise TefnError(f"Cannot read {folder}: {error.strerror}.") from error
    files = [path for path in paths if path.is_file() and path.stat().st_size]
    return files + [file for path in paths if path.is_dir() for file in _walk(path, (*above, real))]


def _is_hidden(path: Path) -> bool:
    partition = path.name.startswith("_") and "=" in path.name
    return (path.name.startswith(HIDDEN) and not partition) or path.name in ("Thumbs.db", "desktop.ini")


def partitions(folder: Path, path: Path) -> dict[str, str]:
    """Give the columns that a file has from the names of its subfolders, such as store=North."""
    pairs = (name.partition("=") for name in path.relative_to(folder).parent.parts)
    return {unquote(key): unquote(cell).replace(HIVE_NULL, "") for key, mark, cell in pairs if key and mark}


def checksum_of(path: Path) -> str:
    """Hash a file, or the names and contents of all the files that are read with it or in it."""
    root, files = (path, list_files(path)) if path.is_dir() else (path.parent, [path])
    files += [journal for file in files for journal in journal_of(file)]
    if files == [path]:
        return file_checksum(path)
    listed = [(file.relative_to(root).as_posix(), file_checksum(file)) for file in files]
    return hashlib.sha256(repr(listed).encode()).hexdigest()
