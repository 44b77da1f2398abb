"""Writing files safely: no reader sees half of one, and none replaces an input."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from tefn.errors import TefnError

if TYPE_CHECKING:
    import pandas as pd

FORMULA = re.compile(r"\s*(=|@|[+-](?![\d.]*$))")
WINDOW_ERRORS = "test_windows.npz"
RUN_RESULTS = ("model.ckpt", "config.yaml", "forecast.png", "forecast.json", WINDOW_ERRORS)
LAST_EPOCH = "resume.ckpt"  # in the folder of a run that has not finished


def write_atomically(path: Path, content: bytes | str) -> None:
    with replacing(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary path to write to. Its file becomes `path` if the block succeeds."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise TefnError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def check_output(
    output: str | os.PathLike[str],
    inputs: Iterable[str | os.PathLike[str]],
    endings: tuple[str, ...] = ("",),
    option: str = "output",
) -> Path:
    """`output` as a path, unless writing it would destroy an input or a finished run's record."""
    path = Path(output).expanduser()
    if path.is_dir():
        raise TefnError(f"{path} is a folder. Set {option} to a file name.")
    if path.exists():
        if any(
            Path(source).expanduser().exists() and path.samefile(Path(source).expanduser())
            for source in inputs
        ):
            raise TefnError(f"{path} is an input, and would be overwritten. Choose another output.")
        if (
            path.name in (*RUN_RESULTS, "metrics.json")
            and (path.parent / "metrics.json").exists()
            and (path.parent / "config.yaml").exists()
        ):
            raise TefnError(f"{path} belongs to a run, and would be overwritten. Choose another output.")
    if not path.name.lower().endswith(endings):
        raise TefnError(f"{option} must end in {' or '.join(endings)}, got {path}.")
    return path


def spreadsheet_safe(table: "pd.DataFrame") -> "pd.DataFrame":
    """`table` with an apostrophe before any text that a spreadsheet would run as a formula."""

    def defuse(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell

    safe = table.copy()
    for name in (name for name in table if table[name].dtype.kind in "OU"):
        safe[name] = table[name].map(defuse)
    return safe.rename(columns=defuse)
