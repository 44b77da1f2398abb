"""A table's rows, with their times, ids, numbers and words."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tefn.reading.options import Reading


@dataclass(frozen=True)
class Rows:
    """A table once its cells are understood, and before anything is concluded from its values."""

    times: pd.Series  # dates or step numbers, indexed by the row numbers that messages give
    id_index: np.ndarray  # each row's place in `ids`
    ids: pd.DataFrame
    numbers: pd.DataFrame
    checksum: str | None
    words: pd.DataFrame  # the columns of text
    until: Any = None  # the time that the rows were cut at, up to which absent steps may be zeros

    def where(self, kept: np.ndarray) -> Self:
        """Only these rows, and only the ids that they have."""
        if kept.all():
            return self
        used = np.bincount(self.id_index[kept], minlength=len(self.ids)) > 0
        id_index = (np.cumsum(used) - 1)[self.id_index[kept]]
        parts = {name: getattr(self, name)[kept] for name in ("times", "numbers", "words")}
        return replace(self, id_index=id_index, ids=self.ids[used].reset_index(drop=True), **parts)

    def only(self, names: Collection[str]) -> Self:
        """Only these columns."""
        numbers = self.numbers[[name for name in self.numbers if name in names]]
        words = self.words[[name for name in self.words if name in names]]
        return replace(self, numbers=numbers, words=words)

    @property
    def columns(self) -> list[str]:
        return [*map(str, self.numbers), *map(str, self.words)]


class Parsed(NamedTuple):
    """A source that has been read as far as its rows. It can stand in for the source."""

    rows: Rows
    reading: Reading
