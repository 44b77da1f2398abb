"""What a trained network does with a window: its use of the past, its sources' shares, its memberships."""

from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np
import pandas as pd
import torch
from torch import nn

from tefn.data.panel import Panel
from tefn.data.table import Scaler, show_time
from tefn.data.windows import EVAL_VALUES, Batch, SplitWindows
from tefn.forecasting.model import Explanation
from tefn.models.fusion import DempsterFusion, Fusion, MembershipFusion

if TYPE_CHECKING:
    from tefn.forecasting.network.model import NetworkModel

LINEAR_NOTE = """\
The memberships are linear, so each line is a sum over the events. Only these sums are learned: a
position's events all get the same gradient, and the differences between them stay as they started.
The masses are neither positive nor normalised, so they are not probabilities or degrees of belief.
A constant can move from one source's slope or intercept to the other's with no change in the forecast:
read the differences between steps and between channels, not which source has the larger share."""
NONLINEAR_NOTE = """\
Each curve is what one source makes of a projected value, summed over its events. The sources start alike
and can trade a common part freely, so a larger share does not make a source more important."""
DEMPSTER_NOTE = """\
Each curve is the pignistic expectation under one source alone. Dempster's rule is not additive, so the
shares are Shapley values: each source's own forecast plus half of what combining the two adds."""
INFLUENCE_NOTE = """\
Influence is the derivative of each forecast step by each past step of the same column, at this window.
It describes the model, not causes in the data."""


def explain(model: "NetworkModel", panel: Panel, series: int) -> Explanation:
    """Show what the network does with the panel's last window, as far as its kind allows."""
    network = model.network.eval()
    window = model.last_window(panel)
    names = panel.names(range(len(panel)))
    tables = {"influence": influence(network, window, series).reset_index()}
    notes = [INFLUENCE_NOTE]
    if hasattr(network, "shares"):
        table = shares(network, model.scaler, window, names)
        tables["shares"] = table[table.column.isin(panel.names(panel.targets))]
    else:
        notes.append("This model fuses no sources, so it has no shares and no memberships.")
    for fusion in (module for module in network.modules() if isinstance(module, Fusion)):
        tables["memberships"] = memberships(fusion, names)
        special = {DempsterFusion: DEMPSTER_NOTE, MembershipFusion: NONLINEAR_NOTE}
        notes.append(special.get(type(fusion), LINEAR_NOTE))
    return Explanation(tables, "\n\n".join(notes))


def influence(model: nn.Module, window: Batch, channel: int) -> pd.DataFrame:
    """Differentiate one channel's forecast by its own past: a row per step, a column per past step."""
    seq_len = window.x.shape[1]
    pred_len = window.y.shape[1]
    rows = []
    for steps in torch.arange(pred_len).split(max(1, min(64, EVAL_VALUES // window.x.numel()))):
        x = window.x.repeat(len(steps), 1, 1).requires_grad_()
        marks = None if window.calendar is None else window.calendar.repeat(len(steps), 1, 1)
        copies = window._replace(x=x, calendar=marks)
        with torch.autograd.graph.allow_mutation_on_saved_tensors():  # many models normalise in place
            picked = copies.through(model)[torch.arange(len(steps)), steps, channel]
            rows.append(torch.autograd.grad(picked.sum(), x)[0][..., channel])
    index = pd.RangeIndex(1, pred_len + 1, name="step")
    return pd.DataFrame(torch.cat(rows).numpy(), index, pd.RangeIndex(1 - seq_len, 1))


@torch.no_grad()
def shares(network: Any, scaler: Scaler, window: Batch, columns: list[str]) -> pd.DataFrame:
    """Split the forecast into the window's `level` and the sources' shares: a row per step and column."""
    forecast = scaler.unscale(window.through(network)[0].numpy())
    parts = {"level": np.broadcast_to(scaler.unscale(window.x[0].mean(0).numpy()), forecast.shape)}
    for name, part in network.shares(window.x, window.calendar).items():
        parts[name] = part[0].numpy() * scaler.std
    parts["forecast"] = forecast
    index = pd.MultiIndex.from_product([range(1, len(forecast) + 1), columns], names=["step", "column"])
    return pd.DataFrame({name: part.ravel() for name, part in parts.items()}, index).reset_index()


@torch.no_grad()
def memberships(fusion: Fusion, columns: list[str]) -> pd.DataFrame:
    """Trace each source's memberships: a row per step or channel, and a column per projected value."""
    grid = torch.linspace(-3, 3, 61)
    curves = {}
    for name, mass in fusion.sources().items():
        count = len(mass.weight)
        p = grid.view(-1, 1, 1).expand(-1, *((1, count) if name == "time" else (count, 1)))
        rows = None if name == "time" else columns[:count]
        curves[name] = pd.DataFrame(fusion.alone(mass, p).flatten(1).T.numpy(), rows, grid.tolist())
    return pd.concat(curves, names=["source"])


class Example(TypedDict):
    """One channel of one test window, in the data's own units."""

    column: str
    start: str  # the time of the first forecast step
    history: list[float]
    truth: list[float]
    forecast: list[float]


@torch.no_grad()
def examples(model: nn.Module, splits: SplitWindows) -> list[Example]:
    """Forecast fixed test windows: the first, middle and last, of the last and the first target."""
    table = splits.table
    windows = splits.test
    shown = []
    for index in sorted({0, len(windows) // 2, len(windows) - 1}):
        origin = windows.first_origin + index
        predicted = splits.scaler.unscale(windows[index : index + 1].through(model)[0].cpu().numpy())
        for channel in dict.fromkeys([table.target_channels[-1], table.target_channels[0]]):
            values = table.values[:, channel]
            shown.append(
                Example(
                    column=table.columns[channel],
                    start=show_time(table.times[origin]),
                    history=values[origin - splits.seq_len : origin].tolist(),
                    truth=values[origin : origin + splits.pred_len].tolist(),
                    forecast=predicted[:, channel].tolist(),
                )
            )
    return shown
