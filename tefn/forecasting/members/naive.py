"""Seasonal naive: the floor that the other members must beat."""

from collections.abc import Sequence

import numpy as np

from tefn.data.missing import interpolated
from tefn.data.panel import Panel
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.model import Model


class LastSeason(Model):
    name = "seasonal_naive"
    prior = 0.0

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Repeat the last season, or the last value where that season has a gap."""
        season = panel.clock.freq.season
        point = np.empty((len(panel), self.horizon))
        for series, x in panel.blocks(self.task(panel).memory):
            repeated = panel.take(series).last(season)[:, np.arange(self.horizon) % season]
            point[series] = np.where(np.isnan(repeated), interpolated(x)[:, -1:], repeated)
        return Forecast(point)
