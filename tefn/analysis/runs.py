"""Run folders as one table, and the rule for choosing among them."""

import functools
import json
import logging
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from tefn.config.compose import choices, compose
from tefn.config.settings import PROTOCOL, deciding_settings, flatten
from tefn.datasets.published import departures
from tefn.errors import TefnError
from tefn.runs.folder import finished_at, read_run, zero_shot_files
from tefn.runs.revisions import revisions

log = logging.getLogger(__name__)

SCORES = ("val/mse", "test/mse", "test/mae")
NOT_OPTIONS = ("code", "revisions")  # settings that tefn fills in
# Runs that differ in any of these answer different questions, and are never compared or averaged.
TASK = ["dataset", "data", "pred_len", "seq_len", "noise"]


def load_runs(folders: Iterable[Path]) -> pd.DataFrame:
    """A row per job: flat settings, metrics and facts. Of a job's reruns, the latest counts.

    `setting` is the same for runs that differ in the seed alone, and `data` for runs on the same rows.
    A run is `outdated` if its job has been revised since. `version` names the user's code, where a model
    has run with several.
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
    versions = _versions(sorted(rows.values(), key=lambda row: finished_at(row["folder"])))
    for row in rows.values():
        row["version"] = versions.get((row["model"], row["code"]), "")
        config = row.pop("config")
        due = revisions(config, config["data"] | {"filled": row["data"] in filled})
        row["outdated"] = not set(due) <= set(config.get("revisions") or ())
    return pd.DataFrame(list(rows.values()))


def zero_shot_runs(runs: pd.DataFrame) -> pd.DataFrame:
    """Give a row for each other benchmark, the `target`, that one of these runs was scored on.

    The test scores and the folder are the target's. Validation stays the run's own, so that nothing is chosen
    on the target.
    """
    rows = []
    for run in runs.to_dict("records"):
        for path in zero_shot_files(run["folder"]):
            try:
                record = json.loads(path.read_text("utf-8"))
                scores = {key: float(record["metrics"][key]) for key in ("test/mse", "test/mae")}
                target = {f"target_{key}": record[key] for key in ("checksum", "official")}
                rows.append(run | scores | target | {"target": record["dataset"], "folder": path.parent})
            except (OSError, ValueError, TypeError, KeyError):
                log.warning(f"Left out: {path} is damaged. Run tefn.evaluate again.")
    return pd.DataFrame(rows)


def _versions(rows: list[dict[str, Any]]) -> dict[tuple[str, str], str]:
    """Number each model's fingerprints in the order in which they first ran. `rows` is oldest first."""
    names: dict[tuple[str, str], str] = {}
    for model in {row["model"] for row in rows}:
        runs = [row for row in rows if row["model"] == model]
        if len({row["code"] for row in runs}) > 1:
            own = [row for row in runs if row["code"] or not row["model__target_"].startswith("tefn.")]
            codes = list(dict.fromkeys(row["code"] for row in own))
            names |= {(model, code): f"version {number}" for number, code in enumerate(codes, 1)}
            names[model, codes[-1]] += ", newest"
    return names


def _flat_settings(config: dict[str, Any]) -> dict[str, Any]:
    """Flatten a run's settings, so that two runs differ in an option only if it acted differently."""
    flat = {name: value for name, value in PROTOCOL if value is not None} | flatten(config)
    for name, group in deciding_settings(config).items():
        if isinstance(group, dict) and "_target_" in group:
            flat[f"{name}__target_"] = group["_target_"]
    if flat["solver"] == "adam":
        flat |= {"solver_ridge": "auto", "solver_iterations": "auto"}
    if config["run"].get("seq_len_auto"):
        flat["seq_len"] = "auto"  # the length that was chosen is in model/seq_len
    return flat


def _row(folder: Path) -> dict[str, Any]:
    config, metrics = read_run(folder)
    try:
        if config["dataset"]["name"] != "file" and "benchmark_targets" not in (config.get("revisions") or ()):
            config["dataset"]["targets"] = None  # such a run scored every column, whatever it named
        flat = _flat_settings(config)
        data = config["data"]
        path = config["dataset"].get("path")
        reading = {key: value for key, value in flat.items() if key.startswith("dataset_")}
        facts = {
            "data": json.dumps([data["checksum"], data["split"], reading]),
            "official": data["official"],
            "device": config["run"]["device"],
            "folder": folder,
            "code": flat.get("code", ""),
            "file": path and Path(path).name,
            "all_sources": _has_all_sources(config["model"]),
            "departures": departures(config["model"]),
        }
        setting = json.dumps([{k: v for k, v in flat.items() if k != "seed"}, facts["data"]], sort_keys=True)
        timed = "time/step_ms" in metrics or "time/inference_ms" in metrics
        if not (set(SCORES) <= set(metrics) or timed or not data["split"]):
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


def options_of(setting: str) -> dict[str, Any]:
    """Give the flat options in a row's `setting`, with the types that a DataFrame's columns lose."""
    return {name: value for name, value in json.loads(setting)[0].items() if name not in NOT_OPTIONS}


def varied(rows: pd.DataFrame) -> list[str]:
    """Name the options that differ between `rows`."""
    options = [options_of(setting) for setting in rows.setting]
    names = sorted({name for row in options for name in row})
    return [name for name in names if any(row.get(name) != options[0].get(name) for row in options)]


def typed_name(option: str) -> str:
    """Spell a flat option as the command line does: `model_width` is `model.width`."""
    return re.sub(r"^(model|dataset|solver|trainer|callbacks|optimizer)_", r"\1.", option)


def typed_value(setting: str, option: str) -> str:
    """Spell an option's value in a row's `setting` as the command line does."""
    value = options_of(setting).get(option)
    return value if isinstance(value, str) else json.dumps(value)


def spelled(setting: str, options: list[str]) -> str:
    """Spell some options of a row's `setting`, as in `lr=0.01 model.centre=true`."""
    return " ".join(f"{typed_name(option)}={typed_value(setting, option)}" for option in options)


def over_seeds(runs: pd.DataFrame) -> pd.DataFrame:
    """A row per setting: its metrics' means over seeds, `seeds`, and the test errors' sample spread."""
    groups = runs.sort_values("seed").groupby("setting", sort=False)
    table = groups.head(1).set_index("setting")
    metrics = [str(column) for column in runs if "/" in str(column)]
    table[metrics] = groups[metrics].mean()
    spread = groups[["test/mse", "test/mae"]].std().add_suffix("_std")
    return table.join(spread).assign(seeds=groups.size(), folders=groups.folder.agg(list)).reset_index()


def best_by_validation(settings: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """For each task, version and value of `by`, the row of `over_seeds` with the lowest validation MSE."""
    return settings.sort_values("val/mse", kind="stable").drop_duplicates([*TASK, "version", *by])
