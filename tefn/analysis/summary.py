"""The few lines printed after a sweep."""

import pandas as pd

from tefn.analysis.runs import FACTS, TASK, over_seeds


def sweep_table(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per setting, with the options that vary. `best` marks each task's lowest validation MSE."""
    table = over_seeds(runs)
    options = [str(name) for name in table if "/" not in str(name) and name not in (*FACTS, "seed")]
    # An option that only follows from the model's name says nothing new.
    per_model = table[options].astype(str).groupby("model").nunique().max()
    varied = [name for name in options if name in ("dataset", "model", "pred_len") or per_model[name] > 1]
    table = table.sort_values(["dataset", "pred_len", "noise", "val/mse"])
    table["best"] = ~table.duplicated([name for name in TASK if name != "seq_len"])  # same targets
    table["best"] &= table["val/mse"].notna()
    seeds = ["seeds", "test/mse_std"] if table.seeds.max() > 1 else []
    timed = table.model.nunique() > 1 or table["val/mse"].isna().any()
    costs = ["time/fit_s", "time/step_ms"] if timed else ["time/fit_s"]
    shown = [*varied, "val/mse", "test/mse", "test/mae", *seeds, *costs, "best"]
    return table.astype({"seq_len": str})[shown]


def sweep_summary(runs: pd.DataFrame, longest: int = 40) -> str:
    table = sweep_table(runs)
    best = table[table.best].drop(columns="best")
    if len(best) in (0, len(table)):
        return _text(table.drop(columns="best"))
    chosen = f"Best by validation MSE:\n{_text(best)}"
    return chosen if len(table) > longest else f"{_text(table.drop(columns='best'))}\n\n{chosen}"


def _text(table: pd.DataFrame) -> str:
    metrics = [name for name in map(str, table) if "/" in name]
    formats = {name: ("{:.1f}" if name.startswith("time/") else "{:.4f}").format for name in metrics}
    return table.to_string(index=False, formatters=formats, float_format="{:g}".format, na_rep="")
