"""A multivariate series in memory, its split into rows, and its scaling."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd


class Split(NamedTuple):
    """The row at which each part ends. Each part starts where the one before it ends."""

    train: int
    val: int
    test: int

    @classmethod
    def by_shares(cls, rows: int, train: float = 0.7, test: float = 0.2) -> Self:
        return cls(int(train * rows), rows - int(test * rows), rows)


@dataclass(frozen=True)
class Series:
    values: np.ndarray  # [rows, channels], float64, in the data's own units
    columns: tuple[str, ...]
    times: pd.DatetimeIndex
    freq: str  # a pandas offset alias
    checksum: str  # SHA-256 of the source
    split: Split
    official: bool = False  # a benchmark file with the catalogue's checksum


@dataclass(frozen=True)
class Scaler:
    """Per-channel standardisation, in float64 so that large offsets cost no precision."""

    mean: np.ndarray
    std: np.ndarray

    @classmethod
    def fit(cls, rows: np.ndarray) -> Self:
        constant = (rows == rows[0]).all(axis=0)
        return cls(rows.mean(axis=0), np.where(constant, 1.0, rows.std(axis=0)))

    def scale(self, values: np.ndarray) -> np.ndarray:
        return (values - self.mean) / self.std

    def unscale(self, values: np.ndarray) -> np.ndarray:
        return values * self.std + self.mean
