"""The options of `tefn.forecast` and `tefn.backtest`, as the settings of a fit."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tefn.config.settings import Settings
from tefn.datasets.sample import SAMPLE, write_sample
from tefn.errors import TefnError

if TYPE_CHECKING:
    from tefn.reading.read import Parsed, Source

log = logging.getLogger("tefn")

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
)
DAYS = {"every day": 28, "every business day": 20, "every week": 13}


def settings_of(options: dict[str, Any]) -> tuple[Settings, "Source | Parsed"]:
    """Give the settings and their input, which is read here only if it must decide the horizon."""
    if options["dataset"]["name"] != "file":
        raise TefnError("This command reads the file given as input. For a benchmark, use tefn.train.")
    if options["dataset"]["path"] not in (None, options["input"]):
        raise TefnError("This command reads the file given as input. Leave dataset.path out.")
    if options["input"] == SAMPLE and not Path(SAMPLE).exists():
        options["input"] = write_sample()
    config = {name: value for name, value in options.items() if name not in OWN}
    config["dataset"] = config["dataset"] | {"path": options["input"]}
    settings = Settings.from_dict(config | {"pred_len": 1} if config["pred_len"] is None else config)
    if config["pred_len"] is not None:
        return settings, str(settings.dataset.path)

    from tefn.reading.grid.assemble import Expected, assemble
    from tefn.reading.read import parse

    parsed = parse(str(settings.dataset.path), settings.dataset)
    freq = assemble(parsed.rows, parsed.reading.copy(), Expected()).clock.freq
    steps = DAYS.get(freq.words) or [*freq.seasons, 6][0]
    log.info(f"Forecasting {steps} steps. Set pred_len for another number.")
    return replace(settings, pred_len=steps), parsed
