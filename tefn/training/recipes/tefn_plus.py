"""TEFN+'s recipe: its period, its starting point, its batches, and the weights that validation gives."""

import math
from dataclasses import replace
from typing import Any

import torch

from tefn.config.settings import Settings, SolverSettings
from tefn.data.mixup import Mixup
from tefn.data.table import DenseTable, SplitRows
from tefn.data.windows import SplitWindows, Windows
from tefn.errors import TefnError
from tefn.models.tefn_plus import RECENT, SOURCES, WEIGHED, TEFNPlus
from tefn.training.direct.solver import fit_direct
from tefn.training.recipes.base import Recipe, Steps
from tefn.training.recipes.cycles import choose_period, find_period, without_cycle
from tefn.training.recipes.weighing import earned_trust, earned_weights

FULL_MIXUP = 60_000  # training values, rows × channels, up to which `model.mixup` applies in full
PIECE_VALUES = 2**21
STEP_CHANNELS = 64  # of wider data, a step forecasts a sample of this many


class TEFNPlusRecipe(Recipe):
    def averages_look_backs(self, settings: Settings) -> bool:
        return "linear" in settings.model.get("sources", SOURCES)

    def period(self, settings: Settings, table: DenseTable, seq_len: int) -> tuple[int, int]:
        linear = self.averages_look_backs(settings)  # without that source, a linear fit is no judge
        return choose_period(table, seq_len, settings.pred_len) if linear else find_period(table), seq_len

    @torch.no_grad()
    def start(self, model: TEFNPlus, splits: SplitWindows) -> None:
        """Start the cycle at the mean training profile, and the linear source at its fit to the rest."""
        table, rows = splits.table, splits.table.split.train
        if model.period > 1 and not table.dated:
            raise TefnError(
                "model.period needs a column of dates to take the phase from. Add one, or leave it out."
            )
        if model.cycle is not None:
            table, means = without_cycle(table, splits.scaler, model.period)
            model.cycle.copy_(torch.tensor(means))
        if model.reversion is not None:
            on_cpu = splits.to(torch.device("cpu"))  # MPS may copy every window to take their means
            parts = [on_cpu.train, on_cpu.val] if table.withheld else [on_cpu.windows(0, table.split.val)]
            means_seen = torch.cat([windows.x.mean(2) for windows in parts])
            model.reversion.reach.copy_(means_seen.abs().amax(0).clamp(min=1e-6)[:, None])
        if model.linear is not None:
            rest = replace(splits, table=table, calendar=False)
            if table.split.val == rows:  # a refit, which has no validation rows to choose a penalty on
                rest = replace(rest, table=replace(table, split=SplitRows.for_horizon(rows, splits.pred_len)))
            if rest.table.split.train >= splits.seq_len + splits.pred_len:
                fit_direct(model.linear, rest, SolverSettings("direct", iterations=0))
                # Over a long look-back, gradient descent would only undo the penalty that validation chose.
                model.linear.project.requires_grad_(model.seq_len <= RECENT)

    def steps(self, model: TEFNPlus, splits: SplitWindows, settings: Settings) -> Steps:
        """More data needs less mixing, and loses by it. Each epoch is judged with the weights it earns."""
        strength = model.mixup * min(1, math.sqrt(FULL_MIXUP / splits.train.rows.numel()))
        cut = settings.plain_trainer and splits.device.type == "cpu"
        # A subclass with equations of its own may not know how to forecast only some channels.
        usual = (type(model).forward, type(model).unweighted) == (TEFNPlus.forward, TEFNPlus.unweighted)
        sample = STEP_CHANNELS if usual and splits.train.channels > STEP_CHANNELS else None
        return Steps(
            Mixup(strength, model.period, sample),
            pieces(splits.train, settings.batch_size, sample) if cut else 1,
            (lambda val: model.weights.copy_(earned_weights(model, val))) if model.weigh else None,
        )

    def finish(self, model: TEFNPlus, splits: SplitWindows) -> dict[str, float]:
        """Set the weights and the trust, and return them. A weight is given as its mean over the targets."""
        if model.weigh:  # again, because trainer options can keep Lightning from ever validating
            model.weights.copy_(earned_weights(model, splits.val))
        if model.persistence and model.trust:
            model.trust.fill_(earned_trust(model, splits))
        metrics = {"model/trust": float(model.trust), "model/period": model.period}
        for name, weights in zip(WEIGHED, model.weights[:, list(splits.table.target_channels)], strict=True):
            if getattr(model, name) is not None:
                metrics[f"model/weight_{name}"] = float(weights.mean())
        return metrics

    def refit(
        self, model: Any, scored: Any, splits: SplitWindows, settings: Settings, metrics: dict[str, float]
    ) -> None:
        super().refit(model, scored, splits, settings, metrics)
        model.trust.copy_(scored.trust)
        model.weights.copy_(scored.weights)


def pieces(windows: Windows, batch_size: int, sample: int | None = None) -> int:
    """Into how many equal pieces to cut a batch. Their gradients are added up.

    On a CPU, tensors far larger than the cache make a step's time grow faster than the channels.
    """
    values = windows.channels * windows.seq_len + (sample or windows.channels) * windows.pred_len
    fitting = max(1, PIECE_VALUES // values)
    return next(n for n in range(1, batch_size + 1) if batch_size % n == 0 and batch_size // n <= fitting)
