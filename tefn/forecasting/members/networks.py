"""The networks of `tefn.train` as members, for the series that are long enough for them."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tefn.config.compose import compose
from tefn.config.settings import Settings
from tefn.data.missing import interpolated, mean
from tefn.data.panel import Panel, Provenance
from tefn.data.table import SplitRows
from tefn.errors import quiet
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.model import Model
from tefn.forecasting.network.model import NetworkModel

FEWEST_ROWS, FEWEST_HORIZONS = 1000, 12  # a long series has both
MOST_VALUES = 2_000_000  # that a network is trained on


class OnLongSeries(Model):
    """The network that `name` chooses in `tefn.train`. Its channels must not depend on each other."""

    trains = True
    most_series: ClassVar[int]
    options: ClassVar[dict[str, Any]] = {}
    model: NetworkModel
    series: np.ndarray | None = None  # each channel's place among the series of the fit

    def _long_series(self, panel: Panel) -> np.ndarray:
        """Find the series that are long, mostly observed, and have not stopped."""
        needed = max(FEWEST_ROWS, FEWEST_HORIZONS * self.horizon)
        long = np.flatnonzero((panel.lengths >= needed) & (panel.ends > panel.ends.max() - needed // 4))
        if not len(long):
            return long
        return long[panel.take(long).per_series(lambda x: np.isfinite(x).mean(1) > 0.5, needed)]

    def suits(self, panel: Panel) -> bool:
        """Tell whether half of the series are long, and those are not too many."""
        return len(panel) / 2 <= len(self._long_series(panel)) <= self.most_series

    def fit(self, panel: Panel) -> None:
        """Train on the long series' newest rows, of which the last eighth or so validates."""
        if self.series is None:
            self.series = self._long_series(panel)
            shared = {"dataset": "file", "pred_len": self.horizon, "seed": self.settings.seed}
            defaults = Settings.from_dict(compose({"model": self.name} | shared | self.options))
            trainer = self.settings.trainer | {"max_epochs": defaults.trainer["max_epochs"]}
            if self.deadline < math.inf:  # the refit has the same cap, and less time
                trainer["max_time"] = {"seconds": (self.deadline - time.monotonic()) / 2}
            self.model = NetworkModel(replace(defaults, trainer=trainer))
        long = panel.take(self.series)
        end = int(long.ends.max())
        affordable = max(MOST_VALUES // len(long), FEWEST_HORIZONS * self.horizon)
        rows = min(end - int(long.starts.min()), affordable)
        split = SplitRows(rows - self.horizon - max(rows // 8, 2 * self.horizon), rows - self.horizon, rows)
        with quiet():
            newest = long.tail(rows - (end - long.ends))
            self.model.fit_weights(replace(newest, provenance=Provenance("", split)))
        # The rule that holds a constant channel still is left to the ensemble's other members.
        self.model.scaler = replace(self.model.scaler, constant=np.zeros(len(long), bool))

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Forecast the series that the network was trained on, with the gaps in their look-back bridged."""
        channel = pd.Index(np.asarray(self.series)).get_indexer(panel.trained)
        recent = panel.last(self.model.seq_len)
        # After a long gap, the look-back would hold little but copies of the last value.
        current = np.isfinite(recent[:, -max(2, panel.clock.freq.season) :]).any(1)
        has_look_back = (panel.lengths >= self.model.seq_len) & current
        usable = np.flatnonzero((channel >= 0) & has_look_back)
        point = np.full((len(panel), self.horizon), np.nan)
        if len(usable):
            x = interpolated(recent[usable])
            windows = panel.take(usable).with_values(np.where(np.isnan(x), mean(x)[:, None], x))
            point[usable] = self.model.predict(replace(windows, trained=channel[usable])).point
        return Forecast(point)

    def state(self) -> dict[str, Any]:
        """Give the network's state, its options, and the series that are its channels."""
        return self.model.state() | {"series": self.series, "model": self.model.settings.model}

    def restore(self, state: dict[str, Any]) -> None:
        """Build the network again."""
        self.series = state["series"]
        self.model = NetworkModel(replace(self.settings, model=state["model"]))
        self.model.restore(state)


class Direct(OnLongSeries):
    name = "tefn"
    most_series = 1000
    least_seconds = 0.3


class Plus(OnLongSeries):
    name = "tefn_plus"
    most_series = 32
    least_seconds = 4.0
    options: ClassVar = {
        "model.sources": ["linear", "cycle", "nonlinear", "persistence", "reversion"],
        "batch_size": 32,
        "trainer.max_epochs": 2,
    }
