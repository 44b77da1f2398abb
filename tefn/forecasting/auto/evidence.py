"""What the members forecast, inside the wrapper that takes effects out of a panel and puts them back."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from tefn.data.panel import Panel
from tefn.evaluation.quantiles import GRID, mean_of
from tefn.forecasting.auto.effects import Course
from tefn.forecasting.cleaning.clean import Cleaned
from tefn.forecasting.cleaning.scales import Affine
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.model import Model


class Evidence(NamedTuple):
    """Every member's forecasts of some windows. A window is one series at one origin."""

    points: np.ndarray  # [members, windows, horizon], with all that was taken out put back
    means: np.ndarray  # likewise. They differ from the points where demand is skewed
    shapes: dict[int, np.ndarray]  # [windows, horizon, grid]: those members' quantiles less their medians
    tails: Affine  # see `Cleaned`
    effects: np.ndarray  # [windows, horizon]: what was put back into the first member's forecast
    spread: np.ndarray  # [windows, horizon]: the size of error that the history suggests
    intermittent: np.ndarray  # [windows]
    floor: np.ndarray  # [windows]: 0 for a series that has never been negative, else −∞
    level_doubt: np.ndarray  # [windows]: see `Panel`

    def take(self, windows: np.ndarray) -> Self:
        """Keep these windows."""
        shapes = {member: shape[windows] for member, shape in self.shapes.items()}
        rest = (
            array[windows]
            for array in (self.effects, self.spread, self.intermittent, self.floor, self.level_doubt)
        )
        return type(self)(
            self.points[:, windows], self.means[:, windows], shapes, self.tails.take(windows), *rest
        )


class Adjusted(NamedTuple):
    """Cleaned windows, and the same without their effects for the members that read no covariates."""

    cleaned: Cleaned
    rest: Panel
    ahead: Affine  # what turns a forecast of `rest` into one of the series

    @classmethod
    def of(cls, cleaned: Cleaned, course: Course | None, series: np.ndarray | slice = slice(None)) -> Self:
        """Take the effects, if there are any, out of windows of these series."""
        windows = cleaned.panel
        if not course:
            return cls(cleaned, windows, cleaned.ahead)
        effects = course.ahead(windows, series, cleaned.ahead.factor.shape[1])
        return cls(cleaned, course.taken_out(windows, series), cleaned.ahead.after(effects))

    def panel_for(self, member: Model) -> Panel:
        """Give the panel that this member is to see."""
        return self.cleaned.panel if member.reads_covariates else self.rest

    def forecast(self, member: Model) -> Forecast:
        """Have a member forecast its panel."""
        return member.predict(self.panel_for(member), GRID.tolist())

    def asked(self, members: Sequence[Model]) -> Evidence:
        """Have all of these members forecast."""
        return self.evidence({member: self.forecast(member) for member in members})

    def evidence(self, forecasts: Mapping[Model, Forecast]) -> Evidence:
        """Put back what the members did not see. The first member stands in where one has no forecast."""
        windows = self.cleaned.panel
        smoothed = next(iter(forecasts.values()))
        assert smoothed.spread is not None
        points = np.tile(self.ahead(smoothed.point), (len(forecasts), 1, 1))
        effects = points[0] - smoothed.point
        means = np.tile(self.ahead(smoothed.expected), (len(forecasts), 1, 1))
        shapes = {}
        for place, (member, forecast) in enumerate(forecasts.items()):
            put_back = self.cleaned.ahead if member.reads_covariates else self.ahead
            point = put_back(forecast.point)
            mean = put_back(forecast.expected)
            if forecast.quantiles:
                quantiles = np.stack([put_back(forecast.quantile(p)) for p in GRID.tolist()], 2)
                shapes[place] = quantiles - point[..., None]
                mean = mean_of(quantiles, windows.floors)
            np.copyto(points[place], point, where=np.isfinite(point))
            np.copyto(means[place], mean, where=np.isfinite(mean))
        spread = smoothed.spread * self.ahead.factor
        doubt = np.zeros(len(windows)) if windows.level_doubt is None else windows.level_doubt
        return Evidence(
            points,
            means,
            shapes,
            self.cleaned.tails,
            effects,
            spread,
            windows.intermittent,
            windows.floors,
            doubt,
        )
