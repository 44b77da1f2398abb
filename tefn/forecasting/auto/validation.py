"""The ensemble's own backtests on the newest rows: where they start, and what is learned from them."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tefn.data.panel import Panel
from tefn.evaluation.origins import Replay
from tefn.forecasting.auto.bands import Band
from tefn.forecasting.auto.evidence import Evidence
from tefn.forecasting.auto.scores import PROBABILITIES
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.model import Task

WINDOWS = 3000  # aimed at, over all series
MOST_ORIGINS, MOST_SERIES, MOST_ROWS = 128, 5000, 600_000
WEIGHT_PARTS = 12  # weights are multiples of one part
PRIOR_STRENGTH = 3.0  # how strongly the prior weights hold against one series' evidence over one horizon
MAX_ERRORS = 20_000  # neighbouring errors nearly repeat each other, so a sample serves


def hold_out(panel: Panel, task: Task) -> tuple[np.ndarray, Replay]:
    """Decide how many of each series' last rows are held out, and place the origins in them."""
    lengths = panel.lengths
    wanted = min(WINDOWS / len(panel), MOST_ROWS / lengths.clip(max=task.memory).sum())
    origins = int(np.clip(wanted, 2, MOST_ORIGINS))
    held = np.maximum(lengths // 3, np.minimum(task.horizon, lengths // 2))
    held = held.clip(max=-(-3 * origins * task.horizon // 4))
    sample = np.sort(np.random.default_rng(0).permutation(len(panel))[:MOST_SERIES])
    return held, Replay.over(panel, sample, held[sample], origins, task.horizon)


@dataclass
class Validation:
    replay: Replay
    evidence: Evidence
    scale: np.ndarray  # [windows]: MASE's divisor
    prior: np.ndarray  # [members]

    def calibrate(self, windows: np.ndarray) -> tuple[np.ndarray, list[Band]]:
        """Fit the weights and the band on these windows, for ordinary and then for intermittent series."""
        horizon = self.replay.truth.shape[1]
        weights = []
        bands = []
        for intermittent in (False, True):
            chosen = windows & (self.evidence.intermittent == intermittent)
            errors = self.evidence.points[:, chosen] - self.replay.truth[chosen]
            # Overlapping windows repeat each other, so a series gives a test for each horizon that they span.
            back = pd.Series(self.replay.back[chosen]).groupby(self.replay.series[chosen])
            spans = (back.max() - (back.min() - horizon).clip(0)).to_numpy() / horizon
            # Series that live through the same weeks have correlated errors, and so count for less.
            tests = spans.sum() / max(1, len(spans)) ** 0.5
            scaled = (errors / self.scale[chosen, None]).reshape(len(errors), -1)
            weights.append(earned_weights(scaled, self.prior, tests, squared=intermittent))
            bands.append(Band.fit(np.tensordot(weights[-1], errors, 1), self.evidence.spread[chosen], spans))
        return np.array(weights), bands

    def cross_fitted(self) -> Forecast:
        """Forecast each half of the windows with weights and bands fitted on the other half."""
        places = np.unique(self.replay.series, return_inverse=True)[1]
        half = places % 2 == 0 if places.max() >= 7 else self.replay.back > np.median(self.replay.back)
        both = [self.evidence.fused(*self.calibrate(windows), PROBABILITIES) for windows in (half, ~half)]
        return Forecast.concat(both).take(np.arange(len(half)) + len(half) * half)


def earned_weights(errors: np.ndarray, prior: np.ndarray, evidence: float, squared: bool) -> np.ndarray:
    """Choose the ensemble weights [members] that best trade backtest loss against distance from `prior`.

    `errors` is [members, values], in MASE units. `evidence` says how many independent horizons they span.
    """
    errors = errors[:, ~np.isnan(errors).any(0)]
    if not errors.size:
        return prior
    sample = np.random.default_rng(0).permutation(errors.shape[1])[:MAX_ERRORS]
    errors = errors[:, sample].astype(np.float32)
    allotments = itertools.combinations_with_replacement(range(len(prior)), WEIGHT_PARTS)
    mixtures = [np.bincount(parts, minlength=len(prior)) / WEIGHT_PARTS for parts in allotments]
    grid = np.array([prior, *mixtures])
    blocks = np.array_split(grid.astype(np.float32), 1 + len(grid) // 32)
    loss = np.concatenate([(np.abs(block @ errors) ** (1 + squared)).mean(1) for block in blocks])
    misfit = evidence * np.log(loss.astype(float) + 1e-9) / (1 + squared)
    return grid[(misfit + PRIOR_STRENGTH * np.square(grid - prior).sum(1)).argmin()]
