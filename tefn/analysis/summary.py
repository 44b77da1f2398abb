"""The few lines printed after a sweep."""

import pandas as pd

from tefn.analysis.runs import TASK, over_seeds, typed_value, varied

# Look-backs are scored on the same targets, so validation may choose between them.
CONTEST = [*(name for name in TASK if name != "seq_len"), "version"]


def sweep_table(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per setting, with the options that vary.

    `best` marks each task's lowest validation MSE, and `chosen from` counts the task's settings.
    """
    table = over_seeds(runs).sort_values(["dataset", "pred_len", "noise", "data", "version", "val/mse"])
    # An option that only follows from the model's name says nothing new.
    options = {name for _, rows in table.groupby("model") for name in varied(rows)}
    names = [str(name) for name in table if name in ("dataset", "model", "pred_len") or name in options]
    names += [name for name in ("file", "version") if table[name].nunique() > 1]
    table["best"] = ~table.duplicated(CONTEST) & table["val/mse"].notna()
    table["chosen from"] = table.groupby(CONTEST).setting.transform("size")
    for name in options:
        if name == "seq_len" or table[name].dtype.kind not in "iufb":  # a W&B column has one type
            text = table.setting.apply(typed_value, option=name)
            table[name] = text.where(table[name].notna(), "")
    seeds = ["seeds", "test/mse_std"] if table.seeds.max() > 1 else []
    timed = table.model.nunique() > 1 or table["val/mse"].isna().any()
    costs = ["time/fit_s", "time/step_ms"] if timed else ["time/fit_s"]
    return table[[*names, "val/mse", "test/mse", "test/mae", *seeds, *costs, "best", "chosen from"]]


def sweep_summary(runs: pd.DataFrame, longest: int = 40) -> str:
    table = sweep_table(runs)
    best = table[table.best].drop(columns="best")
    every = _text(table.drop(columns=["best", "chosen from"]))
    if len(best) in (0, len(table)):
        return every
    chosen = f"Best by validation MSE:\n{_text(best)}"
    return chosen if len(table) > longest else f"{every}\n\n{chosen}"


def _text(table: pd.DataFrame) -> str:
    metrics = [name for name in map(str, table) if "/" in name]
    formats = {name: ("{:.1f}" if name.startswith("time/") else "{:.4f}").format for name in metrics}
    return table.to_string(index=False, formatters=formats, float_format="{:g}".format, na_rep="")
