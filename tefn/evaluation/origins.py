"""Rolling origins: series as they were some rows ago, what came next, and the errors made there."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tefn.data.panel import Panel


@dataclass(frozen=True)
class Replay:
    """A window is one series at one origin."""

    series: np.ndarray  # [windows]: its place among the series
    back: np.ndarray  # [windows]: how many of its rows came after the origin
    truth: np.ndarray  # [windows, horizon], NaN where it is missing

    @classmethod
    def at(cls, panel: Panel, series: np.ndarray, back: np.ndarray, horizon: int) -> Self:
        return cls(series, back, panel.take(series).window(-back, horizon))

    @classmethod
    def over(cls, panel: Panel, series: np.ndarray, rows: np.ndarray, origins: int, horizon: int) -> Self:
        """Place up to `origins` evenly spaced origins in the last `rows` of each of these series."""
        back = np.ceil(rows[:, None] * np.arange(origins, 0, -1) / origins).astype(int)
        row, origin = np.nonzero(np.diff(back, append=0) < 0)
        return cls.at(panel, series[row], back[row, origin], horizon)

    def __len__(self) -> int:
        return len(self.series)

    def past(self, panel: Panel) -> Panel:
        """Give what a forecast from each origin may see."""
        return panel.take(self.series).before(self.back)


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
