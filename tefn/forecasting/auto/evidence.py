"""What the members forecast, inside the wrapper that takes effects out of a panel and puts them back."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tefn.data.panel import Panel
from tefn.evaluation.origins import Replay
from tefn.forecasting.auto.bands import Band
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.members.smoothing import Smoothing
from tefn.forecasting.model import Model


class Evidence(NamedTuple):
    """Every member's forecasts of some windows. A window is one series at one origin."""

    points: np.ndarray  # [members, windows, horizon], with the effects put back
    effects: np.ndarray  # [windows, horizon]
    spread: np.ndarray  # [windows, horizon]: the size of error that the history suggests
    intermittent: np.ndarray  # [windows]

    def fused(
        self, weights: np.ndarray, bands: Sequence[Band], probabilities: Sequence[float] = ()
    ) -> Forecast:
        """Take the members' weighted mean. Weights and bands are for ordinary, then intermittent series."""
        point = np.einsum("wm,mwh->wh", weights[self.intermittent.astype(int)], self.points)

        def half_width(level: float) -> np.ndarray:
            """Give each window the width of its own kind of series."""
            ordinary, intermittent = (band.half_width(self.spread, level) for band in bands)
            return np.where(self.intermittent[:, None], intermittent, ordinary)

        return Forecast.symmetric(point, half_width, probabilities)


class Adjusted(NamedTuple):
    """A panel without its effects, for members that read no covariates. All members share it."""

    rest: Panel
    effects: Panel | None = None  # these reach a horizon further

    def evidence(self, members: Sequence[Model], replay: Replay) -> Evidence:
        """Have each member forecast the rest from the replay's origins, and add the effects."""
        past = replay.past(self.rest)
        horizon = members[0].horizon
        effects = np.broadcast_to(0.0, (len(past), horizon))
        if self.effects is not None:
            effects = self.effects.take(replay.series).window(-replay.back - horizon, horizon)
        smoothed, spread = Smoothing(members[0].settings).with_spread(past)  # the first member
        points = [smoothed, *(member.predict(past).point for member in members[1:])]
        stacked = np.stack([np.where(np.isfinite(point), point, smoothed) + effects for point in points])
        return Evidence(stacked, effects, spread, past.intermittent)
