"""The folder of forecasts, which appears only when it is complete, and the totals beside it."""

import contextlib
import re
import shutil
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from tefn.errors import TefnError
from tefn.files import check_output

OWN_FILES = r"forecast-\d{5,}\.parquet|_warnings\.txt|_SUCCESS"


class Output(NamedTuple):
    """Where a run's results go."""

    folder: Path
    figure: Path
    totals: Path

    @classmethod
    def checked(cls, output: str, inputs: Sequence[str]) -> Self:
        """Give the paths, unless writing them would destroy anything but an earlier forecast."""
        folder = Path(output).expanduser().resolve()
        if folder.is_file() or folder.suffix.lower() in (".csv", ".tsv", ".xlsx"):
            raise TefnError(
                f"With cluster, output is a folder of Parquet files, such as forecasts/; got {output}."
            )
        for source in (Path(name).expanduser().resolve() for name in inputs):
            if folder.is_relative_to(source) or source.is_relative_to(folder):
                raise TefnError(f"The output {output} and the input {source} overlap. Choose another output.")
        _check_replaceable(folder)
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

    def publish(self, parts: Sequence[Path], warnings: Sequence[str], scratch: Path) -> None:
        """Gather the partitions' files, and put them in place of any earlier forecast by renaming."""
        complete = scratch / "complete"
        complete.mkdir()
        for number, part in enumerate(parts):
            part.rename(complete / f"forecast-{number:05}.parquet")
        if warnings:
            (complete / "_warnings.txt").write_text("\n".join(warnings) + "\n", "utf-8")
        (complete / "_SUCCESS").touch()
        _check_replaceable(self.folder)  # hours may have passed
        if self.folder.exists():
            self.folder.rename(scratch / "earlier")
        complete.rename(self.folder)


def _check_replaceable(folder: Path) -> None:
    """Raise if the folder holds anything but a forecast."""
    for path in folder.glob("*"):
        if not (path.is_file() and re.fullmatch(OWN_FILES, path.name)):
            raise TefnError(
                f"{folder} holds '{path.name}', which is no part of a forecast. Choose a new or empty folder."
            )
