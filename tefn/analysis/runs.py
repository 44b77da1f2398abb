"""Run folders as one table, and the rule for choosing among them."""

import functools
import json
import logging
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from tefn.config.compose import choices, compose
from tefn.config.settings import flatten
from tefn.datasets.published import departures
from tefn.errors import TefnError
from tefn.runs.folder import finished_at, read_run
from tefn.runs.revisions import revisions

log = logging.getLogger(__name__)

SCORES = ("val/mse", "test/mse", "test/mae")
FACTS: tuple[str, ...] = ("setting", "data", "official", "device", "folder", "file", "all_sources", "seeds")
FACTS += ("revisions", "outdated", "departures")
# Runs that differ in any of these answer different questions, and are never compared or averaged.
TASK = ["dataset", "data", "pred_len", "seq_len", "noise"]


def load_runs(folders: Iterable[Path]) -> pd.DataFrame:
    """A row per job: flat settings, metrics and facts. Of a job's reruns, the latest counts.

    `setting` is the same for runs that differ in the seed alone, and `data` for runs on the same rows.
    A run is `outdated` if its job has been revised since.
    """
    rows = {}
    for folder in sorted(folders, key=finished_at):
        try:
            row = _row(folder)
        except TefnError as error:
            log.warning(f"Left out: {error}")
        else:
            rows[row["setting"], row["seed"]] = row
    # The first release did not record whether values were filled in, but a later run on that data has.
    filled = {row["data"] for row in rows.values() if row["config"]["data"].get("filled")}
    for row in rows.values():
        config = row.pop("config")
        due = revisions(config, config["data"] | {"filled": row["data"] in filled})
        row["outdated"] = not set(due) <= set(config.get("revisions") or ())
    return pd.DataFrame(list(rows.values()))


def _row(folder: Path) -> dict[str, Any]:
    config, metrics = read_run(folder)
    try:
        flat, data = flatten(config), config["data"]
        if config["run"].get("seq_len_auto"):
            flat["seq_len"] = "auto"  # the length that was chosen is in model/seq_len
        path = config["dataset"].get("path")
        reading = {key: value for key, value in flat.items() if key.startswith("dataset_")}
        facts = {
            "data": json.dumps([data["checksum"], data["split"], reading]),
            "official": data["official"],
            "device": config["run"]["device"],
            "folder": folder,
            "file": path and Path(path).name,
            "all_sources": _has_all_sources(config["model"]),
            "departures": departures(config["model"]),
        }
        setting = json.dumps([{k: v for k, v in flat.items() if k != "seed"}, facts["data"]], sort_keys=True)
        if not (set(SCORES) <= set(metrics) or "time/step_ms" in metrics or not data["split"]):
            raise KeyError("scores")
    except (KeyError, TypeError) as error:
        raise TefnError(f"{folder} lacks {error}.") from error
    return {
        **flat,
        **dict.fromkeys((*SCORES, "time/step_ms", "time/fit_s"), math.nan),
        **metrics,
        **facts,
        "setting": setting,
        "config": config,
    }


def _has_all_sources(model: dict[str, Any]) -> bool:
    usual = _usual_sources(model["name"])
    if "weigh" not in model:  # a TEFN+ run saved without this option had no such source to leave out
        usual = usual - {"reversion"}
    return set(model.get("sources", ())) >= usual


@functools.cache
def _usual_sources(model: str) -> set[str]:
    return set(compose({"model": model})["model"].get("sources", ()) if model in choices("model") else ())


def over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per setting: its metrics' means over seeds, `seeds`, and the test errors' sample spread."""
    groups = runs.sort_values("seed").groupby("setting", sort=False)
    table = groups.head(1).set_index("setting")
    metrics = [str(column) for column in runs if "/" in str(column)]
    table[metrics] = groups[metrics].mean()
    spread = groups[["test/mse", "test/mae"]].std().add_suffix("_std")
    return table.join(spread).assign(seeds=groups.size()).reset_index()


def best_by_validation(settings: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """For each task and each value of `by`, the row of `over_seeds` with the lowest validation MSE."""
    return settings.sort_values("val/mse", kind="stable").drop_duplicates([*TASK, *by])
