"""From settings to a model, and from a fitted model to the forecast that a user asked for."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tefn.config.settings import Settings
from tefn.data.panel import Panel
from tefn.data.wording import listing
from tefn.datasets.export import with_future
from tefn.errors import TefnError
from tefn.forecasting.auto.model import AutoModel
from tefn.forecasting.forecast import Forecast, Request
from tefn.forecasting.model import Standalone
from tefn.forecasting.network.model import NetworkModel
from tefn.reading.read import Source

log = logging.getLogger(__name__)

MODELS: dict[str, type[Standalone]] = {"tefn.forecasting.auto.model.AutoModel": AutoModel}
TOTAL = r"(?:grand )?total|gesamt|summe"


def new_model(settings: Settings) -> Standalone:
    """Make the model that the settings name, not yet fitted. A plain network is wrapped as one."""
    return MODELS.get(settings.model["_target_"], NetworkModel)(settings)


def checked(settings: Settings) -> Settings:
    """Have the model that the settings name check and complete them."""
    return new_model(settings).checked(settings)


def panel_for(
    model: Standalone,
    source: Source | None,
    future: Source | None,
    overrides: Mapping[str, Any] | None = None,
) -> Panel:
    """Read the history to continue, by default the training data, and add the `future` table to it."""
    panel = model.recent if source is None else model.read_newer(source, overrides)
    return (
        panel
        if future is None
        else with_future(panel, future, replace(model.settings.dataset, **overrides or {}))
    )


def forecast_with(model: Standalone, panel: Panel, request: Request, more: Sequence[float] = ()) -> Forecast:
    """Forecast the targets as requested, with `more` quantiles, and warn of what the user should know."""
    model.check(panel)
    forecast = model.predict(panel, [*request.probabilities, *more])
    points = {"median": forecast.quantile(0.5), "mean": forecast.mean, None: None}
    if (point := points[request.point]) is not None:
        forecast = replace(forecast, point=point)
    targets = panel.take(panel.targets)
    if len(broken := np.flatnonzero(~np.isfinite(forecast.point).all(1))):
        raise TefnError(
            f"The forecast for {listing(targets.names(broken), 3)} is not finite. "
            "Look for extreme values, far outside the training data's range."
        )
    _warn_of_totals(targets)
    nonnegative = model.nonnegative if request.nonnegative is None else request.nonnegative
    if nonnegative:  # every series if true, and with "auto" those that were never negative
        return forecast.clip(targets.floors[:, None] if nonnegative == "auto" else 0.0)
    lowest = np.min([forecast.point, *map(forecast.quantile, request.suffixes.values())], (0, 2))
    if len(below := np.flatnonzero((lowest < 0) & ~targets.negative)):
        log.warning(
            f"The forecast or its interval is negative for {listing(targets.names(below), 3)}, which never "
            "was. Set nonnegative=auto to keep such series at zero or above."
        )
    return forecast


def _warn_of_totals(panel: Panel) -> None:
    """Warn of an id or column whose name says that it is the sum of the others."""
    for cells in (*(cells.iloc[panel.id_index] for _, cells in panel.ids.items()), pd.Series(panel.columns)):
        labels = pd.Series(cells.unique()).astype(str)
        if 0 < len(totals := labels[labels.str.fullmatch(TOTAL, case=False)]) < len(labels):
            log.warning(
                f"{listing(list(totals))} is forecast as a series of its own, and will not be the exact "
                "sum of the others. Leave it out when you add them up."
            )
