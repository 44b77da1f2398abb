"""The record of which rows a model was trained or chosen on."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from tefn.data.table import DenseTable

RUN = 16  # rows per print
SURE = 50  # matching prints in a row that are no accident, even among small counts


class TrainedRows(NamedTuple):
    until: str  # the last such row's time
    prints: np.ndarray  # for data without dates, which can only be recognised by its values

    @classmethod
    def of(cls, table: DenseTable, rows: int) -> Self:
        prints = np.zeros(0, np.int64) if table.dated else np.unique(row_prints(table.values[:rows]))
        return cls(str(table.times[rows - 1]), prints)

    def leading_rows(self, table: DenseTable) -> int:
        """How many of the series' first rows are not new."""
        times = table.times
        if isinstance(times, pd.DatetimeIndex):
            until = pd.Timestamp(self.until)
            if (until.tz is None) != (times.tz is None):
                times, until = times.tz_localize(None), until.tz_localize(None)
            return int((times <= until).sum())
        # Steps that the reader numbered itself start at 1 in every file, and say nothing.
        numbered = 0 if times.name == "step" and times[0] == 1 else int((times <= int(self.until)).sum())
        seen = np.isin(row_prints(table.values), self.prints)
        opening = int(np.append(seen[RUN - 1 :], False).argmin())
        stretches = np.flatnonzero(pd.Series(seen).rolling(SURE).sum() == SURE)
        return max(numbered, opening and opening + RUN - 1, int(stretches.max(initial=-1)) + 1)


def row_prints(values: np.ndarray) -> np.ndarray:
    """A hash of each row together with those just before it."""
    rows = pd.util.hash_pandas_object(pd.DataFrame(values.astype(np.float32)), index=False)
    lagged = pd.concat([rows.shift(lag, fill_value=0) for lag in range(RUN)], axis=1)
    return pd.util.hash_pandas_object(lagged, index=False).to_numpy().view(np.int64).copy()
