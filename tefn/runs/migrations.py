"""The content of older checkpoints, brought up to today's format. Only this module knows their layouts."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from tefn.config.compose import compose
from tefn.data.panel import Panel, Provenance
from tefn.data.steps import Clock
from tefn.data.table import SplitRows
from tefn.datasets.catalogue import BENCHMARKS
from tefn.forecasting.auto.bands import Band
from tefn.forecasting.auto.fusion import Fusion

Content = dict[str, Any]

MEMBER_CLASSES = {"tefn": "tefn.models.tefn.TEFN", "tefn_plus": "tefn.models.tefn_plus.TEFNPlus"}


def migrated(content: Content) -> Content:
    """Migrate one format at a time. Before format 3, `settings` held what a fit chose, not what was asked."""
    if content["format_version"] < 2:
        content = _from_format_1(content)
    if content["format_version"] < 3:
        content |= _auto_from_format_2(content) if content.get("kind") == "auto" else _from_format_2(content)
    if content["format_version"] < 4 and "fusions" in content:
        content |= _auto_from_format_3(content)
    return content


def _from_format_1(content: Content) -> Content:
    """Format 1 had one id column at most, no opening times, and took every number as it stood."""
    data = content["data"] | {"opening": (), "codes": {}}
    if data["layout"]:
        column, pairs = data["layout"]
        data["layout"] = (column,), tuple(((key,), name) for key, name in pairs)
    settings = compose({}) | content["settings"]
    settings["dataset"] |= {"missing": []}
    # Of the history, only the last rows and the training rows' mean are left to tell.
    negative = (data["values"] < 0).any(0) | (content["scaler"]["mean"] < 0)
    return content | {"data": data, "settings": settings, "negative": negative}


def _from_format_2(content: Content) -> Content:
    """A network kept its last rows as a dense table."""
    data = content.pop("data")
    clock = Clock.restored(data | {"stamped": True})
    id_columns, pairs = data["layout"] or ((), [((), name) for name in data["columns"]])
    benchmark = BENCHMARKS.get(content["settings"]["dataset"]["name"])
    official = benchmark is not None and data["checksum"] == benchmark.sha256
    provenance = Provenance(data["checksum"], SplitRows(*data["split"]), official, data["codes"])
    times = clock.times(np.arange(1 - content["seq_len"], 1))
    panel = Panel.aligned(data["values"], pairs, times, clock.freq, provenance, id_columns)
    rank = data["targets"] and pd.Index(data["targets"]).get_indexer(panel.trained)
    return {
        "recent": replace(panel, negative=content["negative"], target_rank=rank).state(),
        "chosen": {},
        "calibration": content["calibration"]["quantiles"],
    }


def _auto_from_format_2(content: Content) -> Content:
    """`model=auto` kept its series in three parts, and each member's weights as arrays."""
    series = content.pop("series")
    recent = content["histories"] | {
        "id_index": series["owners"],
        "columns": content.pop("columns"),
        "negative": series["negative"],
        "clock": content["clock"] | {"stamped": False},
        "covariates": content["inputs"] | {"lags": series["lags"], "ids": content.pop("ids")},
        "provenance": {"checksum": series["checksum"], "split": None, "missing_codes": series["codes"]},
        "categories": series["levels"],
    }
    for name, state in content["members"].items():
        weights = state.get("weights", {})
        state["state_dict"] = {key: torch.from_numpy(array) for key, array in weights.items()}
        if name == "network":  # it had only its heads, which read the history without its effects
            season = Clock.restored(recent["clock"]).freq.season
            state["layout"] = {
                "look_backs": state["look_backs"],
                "season": season,
                "length": state["look_backs"][-1],
            }
            state |= {"descriptions": np.zeros((0, 0)), "shapes": [[0, 0]] * 7, "reads_covariates": False}
        if name in MEMBER_CLASSES:
            state |= {"series": state["channels"], "seen": None, "chosen": state["arguments"]}
            state["model"] = {"name": name, "_target_": MEMBER_CLASSES[name]}
            state["scaler"]["constant"] = np.zeros(len(state["channels"]), bool)
    fusions = [
        Fusion.prior(weights)._replace(band=Band(**band)).state()
        for weights, band in zip(content["weights"], content["bands"], strict=True)
    ]
    return {"recent": recent, "fusions": fusions}


def _auto_from_format_3(content: Content) -> Content:
    """`model=auto` cleaned no history, kept no backtest errors, and had a band that never narrowed."""
    fusions = [fusion | {"band": fusion["band"] | {"follows_season": False}} for fusion in content["fusions"]]
    members = content["members"] | {"smoothing": {"powers": [0, 1]}}
    return {"cleans": False, "joint_errors": None, "fusions": fusions, "members": members}
