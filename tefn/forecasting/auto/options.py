"""The options that `model=auto` refuses, and those that it has no use for."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from tefn.config.compose import compose
from tefn.config.settings import GRADIENT_OPTIONS, Settings
from tefn.errors import TefnError, check_flag
from tefn.forecasting.auto.budget import Budget
from tefn.forecasting.auto.features import (
    holiday_calendar,
)
from tefn.forecasting.members import MEMBERS
from tefn.forecasting.members.pretrained import load_pipeline
from tefn.training.devices import as_found, choose_device

log = logging.getLogger(__name__)

SET_BY_MEMBERS = ("seq_len", "size", "solver", "noise", "trainer.max_epochs", "trainer.limit_val_batches")


def checked(settings: Settings) -> Settings:
    """Refuse what only a single network can do."""
    choose_device(settings.trainer["accelerator"])
    if settings.dataset.name != "file":
        raise TefnError("model=auto is for your own data: add dataset=file dataset.path=FILE.")
    if settings.distributed:
        raise TefnError("model=auto runs on one device. Set trainer.devices=1.")
    if options := sorted(set(settings.model) - {"name", "_target_", "pretrained", "robust"}):
        raise TefnError(
            f"model=auto has only model.pretrained and model.robust. Leave model.{options[0]} out."
        )
    check_flag("model.robust", settings.model.get("robust", True))
    if not isinstance(source := settings.model.get("pretrained") or False, bool | str):
        raise TefnError(
            f"model.pretrained must be true, false, a name on the hub or a folder; got {source!r}."
        )
    if source:
        with as_found(choose_device(settings.trainer["accelerator"])):
            load_pipeline(source, settings.trainer["accelerator"])
    if source and Path(str(source)).expanduser().is_dir():  # so that the checkpoint opens from any folder
        folder = str(Path(str(source)).expanduser().absolute())
        settings = replace(settings, model=settings.model | {"pretrained": folder})
    if settings.dataset.holidays:
        holiday_calendar(settings.dataset.holidays)  # a mistyped place is refused before any file is read
    if settings.dataset.train_share:
        raise TefnError(
            "model=auto learns from every row, and has no training split for dataset.train_share to cut. "
            "Leave it out, or choose a network, such as model=tefn."
        )
    if settings.resume:
        raise TefnError("model=auto has no epochs to resume from. Leave resume out.")
    if settings.callbacks:
        from tefn.training.adam import own_callbacks

        for callback in own_callbacks(settings):
            if (key := str(getattr(callback, "monitor", ""))).startswith("val/"):
                raise TefnError(f"model=auto logs no {key} for a callback to monitor, only train/loss.")
    return settings


def why_unused(option: str) -> str | None:
    """Say why an option has no effect. Callbacks, and most under `trainer`, go to the members."""
    if option == "refit":
        return "model=auto is always fitted again on all rows"
    if option == "dataset.split":
        return "model=auto backtests on the newest rows, and has no split"
    group = option.partition(".")[0]
    if {option, group} & {*SET_BY_MEMBERS, *GRADIENT_OPTIONS} and group != "callbacks":
        return "each member of model=auto has a recipe of its own"
    return None


def note_idle_options(settings: Settings, metrics: Mapping[str, float], budget: Budget) -> None:
    """Warn of the options of training that were changed, if the data was too small to train a network."""
    if any(kind.trains and f"model/weight_{kind.name}" in metrics for kind in MEMBERS):
        return
    usual = compose({})
    trainer = settings.trainer
    idle = [name for name in ("seed", "callbacks") if getattr(settings, name) != usual.get(name)]
    idle += [f"trainer.{name}" for name in trainer if trainer[name] != usual["trainer"].get(name)]
    if settings.time_limit and not (budget.cuts or settings.model.get("pretrained")):
        idle.append("time_limit")
    for option in idle:
        if not why_unused(option):
            log.warning(f"{option} has no effect: model=auto trained no network on this data.")
