"""Arithmetic on arrays [series, rows] in which NaN marks a missing value."""

import numpy as np
import pandas as pd


def mean(x: np.ndarray, weights: np.ndarray | float = 1.0, axis: int = -1) -> np.ndarray:
    """Average the observed values. Where there are none, the mean is 0."""
    observed = ~np.isnan(x)
    total = (observed * weights).sum(axis)
    return (np.where(observed, x, 0) * weights).sum(axis) / np.where(total > 0, total, 1)


def filled(x: np.ndarray) -> np.ndarray:
    """Repeat the last observed value. Before a series' first value, that value stands in."""
    return pd.DataFrame(x.T).ffill().bfill().to_numpy().T if np.isnan(x).any() else x


def interpolated(x: np.ndarray) -> np.ndarray:
    """Draw straight lines across gaps, and carry the last value on. Padding on the left stays NaN."""
    missing = np.isnan(x)
    if not (missing[:, 1:] > missing[:, :-1]).any():
        return x
    rows = np.arange(x.shape[1])
    before = np.maximum.accumulate(np.where(missing, 0, rows), axis=1)
    after = np.minimum.accumulate(np.where(missing, len(rows), rows)[:, ::-1], axis=1)[:, ::-1]
    after = np.where(after == len(rows), before, after)
    left = np.take_along_axis(x, before, 1)
    right = np.take_along_axis(x, after, 1)
    return left + (right - left) * (rows - before) / (after - before).clip(1)
