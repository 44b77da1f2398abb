"""Arithmetic on arrays [series, rows] in which NaN marks a missing value."""

import numpy as np
import pandas as pd


def mean(x: np.ndarray, weights: np.ndarray | float = 1.0, axis: int = -1) -> np.ndarray:
    """Average the observed values. Where there are none, the mean is 0."""
    observed = ~np.isnan(x)
    total = (observed * weights).sum(axis)
    return (np.where(observed, x, 0) * weights).sum(axis) / np.where(total > 0, total, 1)


def neighbours(x: np.ndarray, probability: float) -> tuple[np.ndarray, np.ndarray]:
    """Give the two observed values along the last axis between which a quantile lies, or NaN."""
    ordered = np.sort(x)
    place = probability * ((~np.isnan(x)).sum(-1, keepdims=True) - 1).clip(0)
    low, high = (np.take_along_axis(ordered, side(place).astype(int), -1) for side in (np.floor, np.ceil))
    return low[..., 0], high[..., 0]


def quantile(x: np.ndarray, probability: float) -> np.ndarray:
    """Give the midpoint quantile of the observed values along the last axis. NumPy's is slow with NaN."""
    low, high = neighbours(x, probability)
    return (low + high) / 2


def median(x: np.ndarray) -> np.ndarray:
    """Give the median of the observed values along the last axis, or NaN."""
    return quantile(x, 0.5)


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
