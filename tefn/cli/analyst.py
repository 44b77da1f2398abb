"""The options of `tefn.forecast` and `tefn.backtest`, as the settings of a fit."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tefn.config.settings import Settings
from tefn.datasets.sample import SAMPLE, write_sample
from tefn.errors import TefnError

if TYPE_CHECKING:
    from tefn.reading.read import Parsed, Source

OWN = (
    "input",
    "output",
    "future",
    "levels",
    "quantiles",
    "point",
    "nonnegative",
    "bounds",
    "totals",
    "windows",
    "models",
    "cluster",
)


def settings_of(options: dict[str, Any]) -> tuple[Settings, "Source | Parsed"]:
    """Give the settings and their input, which is read here only if it must decide the horizon.

    With `cluster` it is never read here, so an open horizon is left at 1.
    """
    if options["dataset"]["name"] != "file":
        raise TefnError("This command reads the file given as input. For a benchmark, use tefn.train.")
    if options["dataset"]["path"] not in (None, options["input"]):
        raise TefnError("This command reads the file given as input. Leave dataset.path out.")
    if options["input"] == SAMPLE and not Path(SAMPLE).exists():
        options["input"] = write_sample()
    config = {name: value for name, value in options.items() if name not in OWN}
    config["dataset"] = config["dataset"] | {"path": options["input"]}
    settings = Settings.from_dict(config | {"pred_len": 1} if config["pred_len"] is None else config)
    if config["pred_len"] is not None or options.get("cluster") is not None:
        return settings, str(settings.dataset.path)

    from tefn.reading.read import parse, usual_horizon

    parsed = parse(str(settings.dataset.path), settings.dataset)
    return replace(settings, pred_len=usual_horizon(parsed)), parsed


def check_cluster(cluster: object, settings: Settings) -> str:
    """Give the option `cluster`, unless it cannot act."""
    if not isinstance(cluster, str) or not re.fullmatch(r"local|(\w+://)?[^/\s]+:\d+", cluster):
        raise TefnError(
            f"cluster must be local, or a Dask scheduler's address such as tcp://HOST:8786; got {cluster!r}."
        )
    if settings.model["name"] != "auto":
        raise TefnError(
            "cluster needs model=auto, which forecasts series that it was not fitted on. "
            f"Leave cluster out for model={settings.model['name']}."
        )
    if settings.dataset.id_column == []:
        raise TefnError("cluster divides a table by its ids, and dataset.id_column=[] leaves it none.")
    return cluster
