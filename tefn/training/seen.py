"""The record of which rows a model was trained or chosen on."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tefn.data.series import Series

RUN = 6  # rows per print: enough that new data does not repeat them by chance


class Seen(NamedTuple):
    until: str  # the last such row's time
    prints: Tensor  # for data without dates, which can only be recognised by its values

    @classmethod
    def of(cls, series: Series, rows: int) -> Self:
        prints = np.zeros(0, np.int64) if series.dated else np.unique(row_prints(series.values[:rows]))
        return cls(str(series.times[rows - 1]), torch.from_numpy(prints))


def row_prints(values: np.ndarray) -> np.ndarray:
    """A hash of each row together with those just before it."""
    rows = pd.util.hash_pandas_object(pd.DataFrame(values.astype(np.float32)), index=False)
    lagged = pd.concat([rows.shift(lag, fill_value=0) for lag in range(RUN)], axis=1)
    return pd.util.hash_pandas_object(lagged, index=False).to_numpy().view(np.int64).copy()
