"""Notes on options that will have no effect. They are not refused, as a sweep gives them to every job."""

import logging
from collections.abc import Iterable, Mapping, Sequence

from tefn.config.settings import Settings
from tefn.datasets.catalogue import BENCHMARKS
from tefn.forecasting.use import new_model

log = logging.getLogger(__name__)


def note_unused(
    given: Iterable[str], models: Sequence[Settings], reasons: Mapping[str, str] | None = None
) -> None:
    """Warn of each of the `given` options that none of these models will use.

    `reasons` has those that the command itself has no use for.
    """
    by_reason: dict[str, list[str]] = {}
    for option in given:
        why = [(reasons or {}).get(option) or _why_unused(option, settings) for settings in models]
        if all(why):
            by_reason.setdefault(str(why[0]), []).append(option)
    for reason, options in by_reason.items():
        log.warning(f"{', '.join(options)} {'has' if len(options) == 1 else 'have'} no effect: {reason}.")


def outside_a_sweep(settings: Settings) -> dict[str, str]:
    """Give the reasons for the options that only a sweep uses."""
    reasons = {"workers": "it is for a sweep of tefn.train"}
    if not settings.resume:
        reasons["force"] = "only a sweep, or resume=true, skips a finished job"
    return reasons


def _why_unused(option: str, settings: Settings) -> str | None:
    """Say why the logger, the data or the model has no use for an option. None if it is used."""
    if option.startswith("logger.") and settings.logger.name != "wandb":
        return "it is for logger=wandb"
    if option == "data_dir" and settings.dataset.name not in BENCHMARKS:
        return "only the benchmarks are read from there"
    return new_model(settings).why_unused(option)
