"""The errors of forecasts in the data's own units, value by value. Every backtest averages these."""

import numpy as np


def errors(
    point: np.ndarray,
    truth: np.ndarray,
    scale: np.ndarray,
    interval: tuple[np.ndarray, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Compare forecasts with the truth, both [windows, steps]. Where the truth is NaN, so is each error.

    `scale` [windows] is MASE's divisor. Coverage is 1 where the truth lies inside the `interval`.
    """
    bias = point - truth
    coverage = np.full(truth.shape, np.nan)
    if interval:
        coverage = np.where(np.isnan(truth), np.nan, (interval[0] <= truth) & (truth <= interval[1]))
    return {"MAE": np.abs(bias), "MASE": np.abs(bias) / scale[:, None], "bias": bias, "coverage": coverage}
