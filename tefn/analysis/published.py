"""The figures printed in the TEFN paper. None of them was measured by this project."""

from pathlib import Path
from typing import Literal

import pandas as pd

PAPER_SEQ_LEN = 96


def paper_table(name: Literal["comparison", "sensitivity", "settings", "ablation", "noise"]) -> pd.DataFrame:
    return pd.read_csv(Path(__file__).parent / "paper" / f"{name}.csv")


def paper_scores(dataset: str, model: str, pred_len: int) -> tuple[float, float] | None:
    """MSE and MAE of one cell of Table 2, if the paper has it."""
    table = paper_table("comparison")
    cell = table[(table.dataset == dataset) & (table.model == model) & (table.pred_len == pred_len)]
    return None if cell.empty else (float(cell.mse.iloc[0]), float(cell.mae.iloc[0]))
