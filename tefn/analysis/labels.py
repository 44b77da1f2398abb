"""The names by which the report shows runs: of their task, their data and their model."""

import numpy as np
import pandas as pd

from tefn.analysis.runs import over_seeds, spelled, varied
from tefn.datasets.catalogue import BENCHMARKS

USUAL = {"model_membership": "linear", "model_fusion": "expectation", "solver": "adam", "model_size": "usual"}


def labelled(settings: pd.DataFrame) -> pd.DataFrame:
    """Add the names that tables show. `task` is empty unless only some columns or training rows are used."""
    settings = settings.assign(task=settings.apply(_task, axis=1))
    names = {"label": model_labels(settings), "variant": model_labels(settings, without="model_sources")}
    return settings.assign(**{"data set": _titles(settings), "horizon": settings.pred_len, **names})


def zero_shot(runs: pd.DataFrame, settings: pd.DataFrame) -> pd.DataFrame:
    """Average `zero_shot_runs` over seeds, and name each after its source among the `labelled` settings."""
    names = settings.set_index("setting")[["task", "label", "data set", "horizon"]]
    parts = []
    for (target, official), versions in runs.groupby(["target", "target_official"]):
        title = BENCHMARKS[str(target)].title if target in BENCHMARKS else str(target)
        title += " (other data)" * (target in BENCHMARKS and not official)
        files = versions.groupby("target_checksum")
        for number, (checksum, rows) in enumerate(files, 1):
            part = over_seeds(rows).join(names, on="setting")
            part["data set"] += f" to {title}" + f" [{number}]" * (files.ngroups > 1)
            part["data"] += f"{target} {checksum!s}"
            part["task"] = ("zero-shot, " + part.task).str.removesuffix(", ")
            parts.append(part)
    return pd.concat(parts, ignore_index=True)


def _task(row: pd.Series) -> str:
    share = row.get("dataset_train_share", np.nan)
    few_shot = "" if pd.isna(share) else f"few-shot {100 * share:g}%"
    return ", ".join(filter(None, [_column_task(row), few_shot]))


def _column_task(row: pd.Series) -> str:
    targets = row.get("dataset_targets")
    columns = row.get("dataset_columns")
    if row.dataset == "file" or (pd.isna(targets) and pd.isna(columns)):
        return ""
    if pd.isna(targets) or targets == columns:
        return f"{columns} only"
    return f"{targets} from {'all' if pd.isna(columns) else columns}"


def _titles(settings: pd.DataFrame) -> pd.Series:
    """Name each row's data. Under one name, a benchmark's options tell data apart, or else a number does."""
    title = settings.dataset.map(lambda name: BENCHMARKS[name].title if name in BENCHMARKS else name)
    title = title.where(settings.official | ~settings.dataset.isin(BENCHMARKS), title + " (other data)")
    title = settings.file.fillna(title)
    title = title.where(settings.task == "", title + " (" + settings.task + ")")
    for name, rows in list(settings[settings.dataset != "file"].groupby(title)):
        if options := [option for option in varied(rows) if option.startswith("dataset_")]:
            title[rows.index] = [f"{name} ({spelled(setting, options)})" for setting in rows.setting]
    number = settings.groupby(title).data.transform(lambda data: pd.factorize(data)[0] + 1)
    return title.where(number.groupby(title).transform("max") == 1, title + " #" + number.astype(str))


def model_labels(settings: pd.DataFrame, without: str = "") -> pd.Series:
    """Name each row's model, with what sets it apart from the usual one, other than the option `without`."""
    current = set(settings.model[~settings.outdated])
    usual = {option: value for option, value in USUAL.items() if option != without}

    def label(row: pd.Series) -> str:
        notes = [
            str(row[key]) for key, value in usual.items() if pd.notna(row.get(key)) and row[key] != value
        ]
        if without != "model_sources" and not row.all_sources:
            notes.append(f"{row.model_sources} only")
        notes += [row.version] * bool(row.version)
        notes += ["outdated"] * (row.outdated and row.model in current)
        return f"{row.model} ({', '.join(notes)})" if notes else str(row.model)

    return settings.apply(label, axis=1)
