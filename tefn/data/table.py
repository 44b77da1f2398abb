"""A multivariate series in memory, its split into rows, and its scaling."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from tefn.data.frequency import Frequency
from tefn.errors import TefnError


class SplitRows(NamedTuple):
    """The row at which each part ends. Each part starts where the one before it ends."""

    train: int
    val: int
    test: int

    @classmethod
    def by_shares(cls, rows: int, train: float = 0.7, test: float = 0.2) -> Self:
        return cls(int(train * rows), rows - int(test * rows), rows)

    @classmethod
    def for_horizon(cls, rows: int, pred_len: int) -> Self:
        """Split 70%, 10% and 20%, with validation widened to two horizons where a short file allows it."""
        # Training keeps enough rows for a look-back of half the horizon, with as many windows.
        needed = 4 * pred_len + 4
        if rows < needed:
            fix = f"With these rows, pred_len={rows // 4 - 1} or less fits" if rows >= 8 else "Add more rows"
            raise TefnError(
                f"pred_len={pred_len} needs at least {needed:,} rows, and there are {rows:,}. {fix}, "
                "or use model=auto, which is made for short series."
            )
        usual = cls.by_shares(rows)
        val = max(usual.val - usual.train, pred_len, min(2 * pred_len, rows // 5))
        test = max(rows - usual.val, pred_len)
        return cls(rows - test - val, rows - test, rows)


@dataclass(frozen=True)
class DenseTable:
    values: np.ndarray  # [rows, channels], float64, in the data's own units, with no gaps
    columns: tuple[str, ...]
    times: pd.Index  # dates, or step numbers; its name is the time column's
    freq: Frequency
    split: SplitRows
    observed: np.ndarray | None = None  # [rows, channels], False where a value was filled in
    targets: tuple[int, ...] | None = None  # the channels to forecast and score, if not all
    withheld: int = 0  # rows between `split.train` and validation, which a few-shot fit does not learn from

    @property
    def val_start(self) -> int:
        """The first validation row."""
        return self.split.train + self.withheld

    @property
    def dated(self) -> bool:
        return isinstance(self.times, pd.DatetimeIndex)

    @property
    def target_channels(self) -> list[int]:
        return list(range(len(self.columns)) if self.targets is None else self.targets)

    def few_shot(self, share: float) -> Self:
        """End training after this share of its rows. Validation and test stay where they are."""
        rows = int(round(share * self.val_start, 6))  # 0.29 * 100 falls just short of 29
        return replace(self, split=self.split._replace(train=rows), withheld=self.val_start - rows)

    def select(self, channels: Sequence[int]) -> Self:
        """Only these channels, in this order, all of them targets."""
        index = list(channels)
        observed = None if self.observed is None else self.observed[:, index]
        columns = tuple(self.columns[i] for i in index)
        return replace(self, values=self.values[:, index], columns=columns, observed=observed, targets=None)


@dataclass(frozen=True)
class Scaler:
    """Per-channel standardisation, in float64 so that large offsets cost no precision."""

    mean: np.ndarray
    std: np.ndarray
    constant: np.ndarray  # the channels that did not vary before the test rows

    @classmethod
    def fit(cls, table: DenseTable) -> Self:
        """Measure each channel's mean and deviation on the training rows' real values, withheld or not.

        A channel that does not vary there, such as a product not yet launched, takes validation's rows
        too. One that starts in the test rows is centred on its first value, which is known before any of
        its forecasts is scored, and borrows the deviation of the channel whose mean is nearest.
        """
        values = table.values[: table.split.val]
        used, constant = np.zeros(values.shape, bool), np.ones(values.shape[1], bool)
        for end in (table.val_start, table.split.val):
            used[:end, constant] = True if table.observed is None else table.observed[:end, constant]
            constant = values.max(0, where=used, initial=-np.inf) <= values.min(0, where=used, initial=np.inf)
        late = ~used.any(0)
        used[-1, late] = True  # the first value stands in for the rows before it
        mean, std = values.mean(0, where=used), np.where(constant, 1.0, values.std(0, where=used))
        for channel in () if constant.all() else np.flatnonzero(late):
            std[channel] = std[np.where(constant, np.inf, abs(mean - mean[channel])).argmin()]
        return cls(mean, std, constant)

    def scale(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean) / self.std

    def unscale(self, values: np.ndarray) -> np.ndarray:
        return values * self.std + self.mean


def show_time(time: object) -> str:
    return str(time).removesuffix(" 00:00:00")


def file_checksum(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise TefnError(f"Cannot read {path}: {error.strerror}.") from error
