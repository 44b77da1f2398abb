"""Rolling origins: series as they were some rows ago, what came next, and the errors made there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from tefn.data.panel import Panel
from tefn.evaluation.quantiles import DECILES, pinball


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

    def split(self, size: int) -> list[Self]:
        """Cut the replay into parts of at most `size` windows."""
        parts = (slice(first, first + size) for first in range(0, len(self), size))
        return [type(self)(self.series[part], self.back[part], self.truth[part]) for part in parts]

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

    `scale` [windows] is MASE's divisor. The truth lies inside the `interval`, below it or above it.
    """
    bias = point - truth
    below, above = (np.nan * bias,) * 2
    if interval:
        below = (truth < interval[0]) + 0 * truth
        above = (truth > interval[1]) + 0 * truth
    shares = {"coverage": 1 - below - above, "below": below, "above": above}
    return {"MAE": np.abs(bias), "MASE": np.abs(bias) / scale[:, None], "bias": bias, **shares}


def scaled_pinball(quantiles: Mapping[float, np.ndarray], truth: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Give twice the pinball loss [windows, steps], averaged over the deciles, in MASE's units."""
    losses = [pinball(quantiles[probability] - truth, probability) for probability in DECILES]
    return np.mean(losses, 0) / scale[:, None]
