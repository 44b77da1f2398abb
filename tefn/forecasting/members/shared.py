"""The member that learns from all series together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from tefn.data.missing import mean
from tefn.data.panel import Panel
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.model import Model
from tefn.models.shared import SharedNetwork
from tefn.training.devices import choose_device, seed

LOOK_BACKS = (2, 4, 7)  # in horizons or seasons, whichever are longer
LONGEST_LOOK_BACK = 1024
FEWEST_ROWS = 1000  # over all series
STEPS, LR = 600, 3e-3  # a fit that starts from an earlier one takes half of each


class Shared(Model):
    name = "network"
    trains = True
    look_backs: Sequence[int] = ()
    network: SharedNetwork

    def suits(self, panel: Panel) -> bool:
        """Tell whether there are enough rows in all, and one series is longer than the horizon."""
        return panel.lengths.sum() >= FEWEST_ROWS and panel.lengths.max() > self.horizon

    def fit(self, panel: Panel) -> None:
        """Train on random windows of every series. A second call goes on from the first one's weights."""
        from tefn.training.panel_fit import PanelBatches, fit_on_panel  # imports Lightning

        settings = self.settings
        rows = int(panel.lengths.sum())
        # Few rows would be learned by heart, and millions need longer.
        steps = min(rows // 10, round(STEPS * np.clip(rows / 500_000, 1, 16) ** 0.5))
        lr = LR
        seed(settings.seed, choose_device(settings.trainer["accelerator"]))
        if self.look_backs:
            steps //= 2
            lr /= 2
        else:
            self.season = panel.clock.freq.season
            longest = min(LONGEST_LOOK_BACK, int(panel.lengths.max()))
            span = max(self.horizon, self.season, 4)
            self.look_backs = [min(span * times, longest) for times in LOOK_BACKS]
            self.network = SharedNetwork(self.look_backs, self.horizon, self.season)
        shape = (self.look_backs[-1], self.horizon)
        batches = PanelBatches(panel, *self._shift_and_scale(panel), *shape, steps, settings.seed + steps)
        fit_on_panel(self.network, batches, lr, settings)
        self.network.cpu().eval()

    def _shift_and_scale(self, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
        """Give each series' shift and scale, [series, 1]. Only a level too high for float32 is shifted."""
        scale = panel.scales()[:, None]
        level = panel.per_series(mean, self.look_backs[0])[:, None]
        return level - level.clip(-1000 * scale, 1000 * scale), scale

    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Average the look-backs' forecasts, a few thousand series at a time."""
        return Forecast.concat([self._predict_part(part) for part in panel.split(4096)])

    @torch.no_grad()
    def _predict_part(self, panel: Panel) -> Forecast:
        """Forecast the series that have a value within the shortest look-back."""
        shift, scale = self._shift_and_scale(panel)
        x = (panel.last(self.look_backs[-1]) - shift) / scale
        window = torch.from_numpy(x).float()
        scaled = self.network(window.nan_to_num(0), window.isfinite().float()).mean(0).double().numpy()
        observed = np.isfinite(x[:, -self.look_backs[0] :]).any(1, keepdims=True)
        return Forecast(np.where(observed, scaled * scale + shift, np.nan))

    def state(self) -> dict[str, Any]:
        """Give the network's shape and weights."""
        return {"look_backs": self.look_backs, "season": self.season, "state_dict": self.network.state_dict()}

    def restore(self, state: dict[str, Any]) -> None:
        """Build the network again."""
        self.look_backs = state["look_backs"]
        self.season = state["season"]
        self.network = SharedNetwork(self.look_backs, self.horizon, self.season).eval()
        self.network.load_state_dict(state["state_dict"])
