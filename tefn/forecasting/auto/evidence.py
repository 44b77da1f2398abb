"""What the members forecast, inside the wrapper that takes effects out of a panel and puts them back."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from tefn.data.panel import Panel
from tefn.evaluation.origins import Replay
from tefn.evaluation.quantiles import GRID, mean_of
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.model import Model


class Evidence(NamedTuple):
    """Every member's forecasts of some windows. A window is one series at one origin."""

    points: np.ndarray  # [members, windows, horizon], with the effects put back
    means: np.ndarray  # likewise. They differ from the points only for members that give quantiles
    shapes: dict[int, np.ndarray]  # [windows, horizon, grid]: those members' quantiles less their medians
    effects: np.ndarray  # [windows, horizon]
    spread: np.ndarray  # [windows, horizon]: the size of error that the history suggests
    intermittent: np.ndarray  # [windows]
    floor: np.ndarray  # [windows]: 0 for a series that has never been negative, else −∞

    def take(self, windows: np.ndarray) -> Self:
        """Keep these windows."""
        shapes = {member: shape[windows] for member, shape in self.shapes.items()}
        rest = (array[windows] for array in (self.effects, self.spread, self.intermittent, self.floor))
        return type(self)(self.points[:, windows], self.means[:, windows], shapes, *rest)


class Adjusted(NamedTuple):
    """A panel, and the same without its effects for the members that read no covariates."""

    whole: Panel
    rest: Panel
    effects: Panel | None = None  # these reach a horizon further

    def panel_for(self, member: Model) -> Panel:
        """Give the panel that this member is to see."""
        return self.whole if member.reads_covariates else self.rest

    def forecast(self, member: Model, replay: Replay) -> Forecast:
        """Have a member forecast its panel from the replay's origins."""
        return member.predict(replay.past(self.panel_for(member)), GRID.tolist())

    def evidence(self, forecasts: Mapping[Model, Forecast], replay: Replay) -> Evidence:
        """Put the effects back into the members' forecasts. The first member stands in where one has none."""
        horizon = replay.truth.shape[1]
        effects = np.broadcast_to(0.0, replay.truth.shape)
        if self.effects is not None:
            effects = self.effects.take(replay.series).window(-replay.back - horizon, horizon)
        smoothed = next(iter(forecasts.values()))
        assert smoothed.spread is not None
        points = np.tile(smoothed.point + effects, (len(forecasts), 1, 1))
        means = points.copy()
        floor = self.whole.floors[replay.series]
        shapes = {}
        for place, (member, forecast) in enumerate(forecasts.items()):
            point = forecast.point if member.reads_covariates else forecast.point + effects
            mean = point
            if forecast.quantiles:
                quantiles = np.stack([forecast.quantile(probability) for probability in GRID.tolist()], 2)
                shapes[place] = quantiles - point[..., None]
                mean = mean_of(quantiles, floor)
            np.copyto(points[place], point, where=np.isfinite(point))
            np.copyto(means[place], mean, where=np.isfinite(mean))
        intermittent = self.whole.intermittent[replay.series]
        return Evidence(points, means, shapes, effects, smoothed.spread, intermittent, floor)
