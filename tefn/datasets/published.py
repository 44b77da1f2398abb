"""The TEFN paper's figures, none of them measured here, and how our baselines differ from the published."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

PAPER_SEQ_LEN = 96

_UNDROPPED = "no dropout on attention weights"
# The departures from the authors' code that may move a score. Each class's docstring has the rest.
DEPARTURES = {
    "autoformer": "lags are picked per window in training too; the trend is projected step by step",
    "crossformer": f"Time-Series-Library's segments and routers; {_UNDROPPED}",
    "etsformer": "the level adds up past growth; no warm-up, clipping or dropout inside the smoothing",
    "fedformer": "one moving average; modes and features keep their places; cross-attention is not scaled",
    "fits": "only the forecast is supervised, and all channels share the map",
    "itransformer": _UNDROPPED,
    "lightts": "Time-Series-Library's linear path is added",
    "patchtst": "attention scores are not carried from layer to layer",
    "rlinear": "no dropout on the input",
    "stationary": f"the projectors pool each channel alone; {_UNDROPPED}",
    "tide": "twice the blocks; no channel embedding, holidays, learned scale or layer norm on the output",
    "timesnet": "periods are picked per window, not per batch",
}


def departures(model: Mapping[str, Any]) -> str:
    """What to keep in mind beside the score of a model with these options. Empty if there is nothing."""
    name = model["name"]
    notes = [DEPARTURES[name]] if name in DEPARTURES else []
    if name == "fedformer" and model.get("attention") != "tanh":
        notes.append("its weights are a flat softmax, not the paper's tanh")
    if name == "etsformer" and (model.get("smoothing_rate", 1) == 1 or not model.get("augment")):
        notes.append("trained without its augmentation or its higher rate for smoothing")
    return "; ".join(notes)


def paper_table(name: Literal["comparison", "sensitivity", "settings", "ablation", "noise"]) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "paper" / f"{name}.csv")


def paper_scores(dataset: str, model: str, pred_len: int) -> tuple[float, float] | None:
    """MSE and MAE of one cell of Table 2, if the paper has it."""
    table = paper_table("comparison")
    cell = table[(table.dataset == dataset) & (table.model == model) & (table.pred_len == pred_len)]
    return None if cell.empty else (float(cell.mse.iloc[0]), float(cell.mae.iloc[0]))
