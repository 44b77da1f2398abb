"""The ensemble's own backtests on the newest rows: where they start, and what is learned from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tefn.data.panel import Panel
from tefn.evaluation.origins import Replay
from tefn.forecasting.auto.evidence import Evidence
from tefn.forecasting.auto.fusion import Fusion, fused
from tefn.forecasting.auto.scores import PROBABILITIES
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.model import Task

WINDOWS = 3000  # aimed at, over all series
MOST_ORIGINS, MOST_SERIES, MOST_ROWS = 64, 5000, 600_000


def hold_out(panel: Panel, task: Task, most_windows: float) -> tuple[np.ndarray, Replay]:
    """Decide how many of each series' last rows are held out, and place the origins in them."""
    lengths = panel.lengths
    wanted = min(min(WINDOWS, most_windows) / len(panel), MOST_ROWS / lengths.clip(max=task.memory).sum())
    origins = int(np.clip(wanted, 2, MOST_ORIGINS))
    held = np.maximum(lengths // 3, np.minimum(task.horizon, lengths // 2))
    held = held.clip(max=-(-3 * origins * task.horizon // 4))
    sample = np.sort(
        np.random.default_rng(0).permutation(len(panel))[: int(min(MOST_SERIES, most_windows / origins))]
    )
    return held, Replay.over(panel, sample, held[sample], origins, task.horizon)


@dataclass
class Validation:
    replay: Replay
    evidence: Evidence
    scale: np.ndarray  # [windows]: MASE's divisor
    prior: np.ndarray  # [members]

    def calibrate(self, windows: np.ndarray) -> list[Fusion]:
        """Fit a fusion on these windows, for ordinary and then for intermittent series."""
        horizon = self.replay.truth.shape[1]
        fusions = []
        for intermittent in (False, True):
            chosen = windows & (self.evidence.intermittent == intermittent)
            # Overlapping windows repeat each other, so a series gives a test for each horizon that they span.
            back = pd.Series(self.replay.back[chosen]).groupby(self.replay.series[chosen])
            spans = (back.max() - (back.min() - horizon).clip(0)).to_numpy() / horizon
            truth = self.replay.truth[chosen]
            fusions.append(
                Fusion.fit(self.evidence.take(chosen), truth, self.scale[chosen], spans, self.prior)
            )
        return fusions

    def cross_fitted(self) -> Forecast:
        """Forecast each half of the windows with fusions fitted on the other half."""
        places = np.unique(self.replay.series, return_inverse=True)[1]
        half = places % 2 == 0 if places.max() >= 7 else self.replay.back > np.median(self.replay.back)
        parts = [
            fused(self.calibrate(~part), self.evidence.take(part), PROBABILITIES) for part in (half, ~half)
        ]
        order = np.argsort(np.concatenate([np.flatnonzero(half), np.flatnonzero(~half)]))
        return Forecast.concat(parts).take(order)
