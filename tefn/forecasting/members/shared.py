"""The member that learns from all series together, and from all that is known of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tefn.data.panel import Panel
from tefn.evaluation.origins import Replay
from tefn.evaluation.quantiles import GRID
from tefn.forecasting.forecast import Forecast
from tefn.forecasting.members.inputs import Layout, PanelWindows
from tefn.forecasting.model import Model
from tefn.models.shared import Inputs, SharedNetwork
from tefn.training.devices import choose_device, seed

FEWEST_ROWS = 1000  # over all series
STEPS, LR = 600, 3e-3  # a fit that starts from an earlier one takes half of each
SHORT_STEPS, LONG_ROWS = 420, 1000  # series with fewer rows are learned in fewer steps
BATCH = 128
EPOCHS = 5  # into which the steps are cut, each followed by a validation
MOST_STEPS = 8  # of a longer horizon, a batch's quantiles are scored on a sample of this many
VALIDATION_WINDOWS = 512

Batch = tuple[Inputs, Tensor, Tensor]  # with the steps whose quantiles are scored, and the truth [B, H]


@dataclass
class Batches:
    """Every series is drawn equally often, and its recent origins more often than its early ones."""

    windows: PanelWindows
    count: int  # in one pass
    draws: np.random.Generator
    size = BATCH

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Batch]:
        """Yield new batches on every pass."""
        lengths = self.windows.panel.lengths
        horizon = self.windows.horizon
        # An origin has rows before it, and at least one after it.
        origins = lengths - np.minimum(lengths // 2, horizon).clip(1)
        usable = np.flatnonzero(origins > 0)
        for _ in range(self.count):
            series = usable[self.draws.integers(len(usable), size=BATCH)]
            back = 1 + (self.draws.random(BATCH) ** 2 * origins[series]).astype(int)
            yield batch_at(self.windows, series, back, self.draws.permutation(horizon)[:MOST_STEPS])


def batch_at(windows: PanelWindows, series: np.ndarray, back: np.ndarray, steps: np.ndarray) -> Batch:
    """Gather windows with their truth. One without any recent value has no truth."""
    inputs = windows.inputs(series, back)
    truth = torch.from_numpy(windows.values(series, -back, windows.horizon)).float()
    return inputs, torch.from_numpy(steps), truth.where(inputs.observed.amax(1, keepdim=True) > 0, torch.nan)


class Shared(Model):
    name = "network"
    prior = 2.0
    trains = True
    reads_covariates = True
    least_seconds = 0.5
    layout: Layout | None = None
    descriptions: np.ndarray  # of the training series: see `Layout.describe`
    network: SharedNetwork
    useful_steps: int  # those of the first fit, up to its best validation

    def suits(self, panel: Panel) -> bool:
        """Tell whether there are enough rows in all, and one series is longer than the horizon."""
        return panel.lengths.sum() >= FEWEST_ROWS and panel.lengths.max() > self.horizon

    def fit(self, panel: Panel) -> None:
        """Train until validation stops gaining. A second call goes on from there, on every row."""
        from tefn.training.panel_fit import fit_on_panel  # imports Lightning

        seed(self.settings.seed, choose_device(self.settings.trainer["accelerator"]))
        draws = np.random.default_rng([self.settings.seed, int(self.layout is None)])
        if self.layout:
            batches = Batches(self._windows(panel), max(1, self.useful_steps // 2), draws)
            fit_on_panel(self.network, batches, None, 1, LR / 2, self.deadline, self.settings)
            return
        self.layout = Layout.of(panel, self.horizon)
        self.descriptions = self.layout.describe(panel)
        held, validation = self._validation(panel, draws)
        self._build([tensor.shape[1:] for tensor in validation[0]])
        rows = int(panel.lengths.sum())
        usual = STEPS if panel.lengths.max() >= LONG_ROWS else SHORT_STEPS
        # Few rows would be learned by heart, and millions need longer.
        steps = min(rows // 10, round(usual * np.clip(rows / 500_000, 1, 9) ** 0.5))
        batches = Batches(self._windows(panel.before(held)), steps // EPOCHS, draws)
        best = fit_on_panel(self.network, batches, validation, EPOCHS, LR, self.deadline, self.settings)
        self.useful_steps = best * len(batches)

    def _validation(self, panel: Panel, draws: np.random.Generator) -> tuple[np.ndarray, Batch]:
        """Hold out the last rows of some series. Give their number for each series, and their windows."""
        count = min(max(32, len(panel) // 5), VALIDATION_WINDOWS)
        series = np.sort(draws.permutation(len(panel))[:count])
        origins = VALIDATION_WINDOWS // len(series)
        lengths = panel.lengths[series]
        held = np.zeros(len(panel), int)
        held[series] = (lengths // 10).clip(self.horizon, origins * self.horizon // 8 + self.horizon)
        held = held.clip(max=panel.lengths // 3)
        replay = Replay.over(panel, series, held[series], origins, self.horizon)
        return held, batch_at(self._windows(panel), replay.series, replay.back, np.arange(self.horizon))

    def _build(self, shapes: Sequence[Sequence[int]]) -> None:
        """Make the network for inputs of these shapes, which leave out the batch."""
        assert self.layout
        self.shapes = [list(shape) for shape in shapes]
        example = Inputs(*(torch.zeros(0, *shape) for shape in shapes))
        vocabularies = [len(names) for names in self.layout.categories.values()]
        sizes = (self.layout.look_backs, self.horizon, self.layout.season)
        self.network = SharedNetwork(*sizes, GRID.tolist(), example, vocabularies).eval()

    def _windows(self, panel: Panel, rows: int | None = None) -> PanelWindows:
        """Prepare windows in the panel's last `rows`, or in all. A trained series keeps its description."""
        assert self.layout
        descriptions = np.zeros((len(panel), self.descriptions.shape[1]))
        new = panel.trained < 0
        if descriptions.size:
            descriptions[~new] = self.descriptions[panel.trained[~new]]
            descriptions[new] = self.layout.describe(panel)[new] if new.any() else 0
        holidays = self.settings.dataset.holidays if self.reads_covariates else None
        rows = int(panel.lengths.max()) if rows is None else rows
        return PanelWindows(panel, self.layout, descriptions, self.horizon, holidays, rows)

    @torch.no_grad()
    def predict(self, panel: Panel, probabilities: Sequence[float] = ()) -> Forecast:
        """Forecast the series that have a value within the shortest look-back, with quantiles at `GRID`."""
        assert self.layout
        windows = self._windows(panel, rows=0)
        parts = []
        for series in np.array_split(np.arange(len(panel)), 1 + len(panel) * self.horizon // 2**15):
            inputs = windows.inputs(series, 0 * series)
            if self.reads_covariates:
                scaled = self.network(inputs, torch.arange(self.horizon))[0]
            else:
                guesses = [head(inputs.history, inputs.observed) for head in self.network.heads]
                scaled = torch.stack(guesses).mean(0)[..., None]
            observed = inputs.observed[:, -self.layout.look_backs[0] :].amax(1)[:, None, None] > 0
            values = scaled.where(observed, torch.nan).double().numpy()
            parts.append(values * windows.scale[series, None] + windows.shift[series, None])
        quantiles = np.concatenate(parts)
        return Forecast.on_grid(quantiles) if self.reads_covariates else Forecast(quantiles[..., 0])

    def state(self) -> dict[str, Any]:
        """Give the layout, the series' descriptions and the weights."""
        return {
            "layout": vars(self.layout),
            "descriptions": self.descriptions,
            "shapes": self.shapes,
            "reads_covariates": self.reads_covariates,
            "state_dict": self.network.state_dict(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        """Build the network again. One of format 2 reads no covariates, and has only its heads."""
        self.layout = Layout(**state["layout"])
        self.descriptions = state["descriptions"]
        self.reads_covariates = state["reads_covariates"]
        self._build(state["shapes"])
        self.network.load_state_dict(state["state_dict"], strict=self.reads_covariates)
