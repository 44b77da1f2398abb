"""Changes to the code that gave some jobs another result under the same settings.

A job's id takes in the names of the revisions that touch it, and its run records them. So a sweep runs it
again, a report keeps its earlier runs apart, and every other job keeps its id. When a change moves results,
add a line under a new name. Never rename or narrow a line that has been released.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tefn.config.fingerprint import fingerprinted
from tefn.config.schedule import file_steps
from tefn.config.settings import Settings
from tefn.data.panel import Panel
from tefn.datasets.sizes import usual_sizes


class Traits(NamedTuple):
    """What a revision may depend on, of one job."""

    network: str  # the name of the model's class
    solver: str
    seq_len_auto: bool
    train_rows: int
    filled: bool  # some of the data's values were filled in
    config: Mapping[str, Any]


REVISIONS: dict[str, Callable[[Traits], bool]] = {
    "mean_of_fits": lambda job: (
        job.solver == "direct"
        and job.config["solver"].get("ridge", "auto") == "auto"
        and not job.seq_len_auto
        and job.config["seq_len"] > 96
    ),
    "plus": lambda job: job.network == "TEFNPlus",
    "look_back": lambda job: job.seq_len_auto and job.network != "SeasonalNaive",
    "filled": lambda job: job.solver == "direct" and job.filled,
    "file_schedule": lambda job: (
        job.network != "SeasonalNaive" and bool(file_steps(job.config, job.train_rows))
    ),
    "baselines": lambda job: job.config["model"]["name"] in ("etsformer", "fedformer", "tide"),
    "benchmark_targets": lambda job: (
        job.config["dataset"]["name"] != "file" and bool(job.config["dataset"].get("targets"))
    ),
    "sizes": lambda job: _sized_by_data_set(job.config),
}


# These touch every job without a split, which are those of model=auto.
AUTO_REVISIONS = ("cleaning", "quantiles")


def _sized_by_data_set(config: Mapping[str, Any]) -> bool:
    sizes = usual_sizes(config["model"]["name"], config["dataset"]["name"], config["pred_len"])
    return bool(sizes) and config["model"].get("size") == "usual"


def revisions(config: Mapping[str, Any], data: Mapping[str, Any]) -> list[str]:
    """Name the revisions that touch a job today, from its settings and `data_facts`, or a record of them."""
    if not data["split"]:
        return list(AUTO_REVISIONS)
    job = Traits(
        network=config["model"]["_target_"].rpartition(".")[2],
        solver=config["solver"]["name"],
        seq_len_auto=config["seq_len"] == "auto" or bool(config.get("run", {}).get("seq_len_auto")),
        train_rows=data["split"][0],
        filled=data["filled"],
        config=config,
    )
    return sorted(name for name, touches in REVISIONS.items() if touches(job))


def data_facts(panel: Panel) -> dict[str, Any]:
    """Give what a run records of its data."""
    checksum, split, official, _ = panel.provenance
    filled = bool(np.isnan(panel.values).any())
    return {"checksum": checksum, "official": official, "split": list(split or ()), "filled": filled}


def revised(settings: Settings, panel: Panel) -> Settings:
    """Add the revisions and the fingerprint of the user's code to checked settings, for a job's id."""
    names = revisions(settings.to_dict(), data_facts(panel))
    return fingerprinted(replace(settings, revisions=names or None))
