"""The folder of forecasts, which appears only when it is complete, and the totals beside it."""

import contextlib
import logging
import re
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from tefn.errors import TefnError
from tefn.files import check_output

log = logging.getLogger(__name__)

OWN_FILES = r"forecast-\d{5,}\.parquet|_warnings\.txt|_SUCCESS"


class Output(NamedTuple):
    """Where a run's results go."""

    folder: Path
    figure: Path
    totals: Path

    @classmethod
    def checked(cls, output: str, inputs: Sequence[str], runs_dir: str) -> Self:
        """Give the paths, unless writing them would destroy anything but an earlier forecast."""
        folder = Path(output).expanduser().resolve()
        if folder.is_file() or folder.suffix.lower() in (".csv", ".tsv", ".xlsx"):
            raise TefnError(
                f"With cluster, output is a folder of Parquet files, such as forecasts/; got {output}."
            )
        for source in (Path(name).expanduser().resolve() for name in inputs):
            if folder.is_relative_to(source) or source.is_relative_to(folder):
                raise TefnError(f"The output {output} and the input {source} overlap. Choose another output.")
        if Path(runs_dir).expanduser().resolve().is_relative_to(folder):
            raise TefnError(
                f"The output {output} would hold runs_dir. Give the forecast a folder of its own."
            )
        if stranger := _foreign_file(folder):
            raise TefnError(
                f"{folder} holds '{stranger}', which is no part of a forecast. Choose a new or empty folder."
            )
        name = folder.name.removesuffix(".parquet")
        figure = check_output(folder.with_name(f"{name}.png"), inputs)
        return cls(folder, figure, check_output(folder.with_name(f"{name}-totals.csv"), inputs))

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Path]:
        """Give a hidden folder beside the output, and remove it afterwards."""
        scratch = self.folder.with_name(f".{self.folder.name}.{uuid.uuid4().hex[:8]}.partial")
        try:
            scratch.mkdir(parents=True)
            yield scratch
        except OSError as error:
            raise TefnError(f"Cannot write {self.folder}: {error}.") from error
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def publish(self, parts: Sequence[Path], warnings: Sequence[str], scratch: Path) -> Self:
        """Put the partitions' files in place of any earlier forecast, and say where they went."""
        complete = scratch / "complete"
        complete.mkdir()
        for number, part in enumerate(parts):
            part.rename(complete / f"forecast-{number:05}.parquet")
        if warnings:
            (complete / "_warnings.txt").write_text("\n".join(warnings) + "\n", "utf-8")
        (complete / "_SUCCESS").touch()
        folder = self.folder
        if stranger := _foreign_file(folder):  # hours may have passed
            folder = folder.with_name(f"{folder.name}-{uuid.uuid4().hex[:8]}")
            log.warning(f"{self.folder} now holds '{stranger}', so the forecast goes into {folder}.")
        if folder.exists():
            folder.rename(scratch / "earlier")
        complete.rename(folder)
        return self._replace(folder=folder)


def _foreign_file(folder: Path) -> str | None:
    """Name something in the folder that is no part of a forecast."""
    paths = folder.glob("*")
    return next(
        (path.name for path in paths if not (path.is_file() and re.fullmatch(OWN_FILES, path.name))), None
    )
