"""From settings to a model, and from a fitted model to the forecast that a user asked for."""

import functools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tefn.config.settings import Settings
from tefn.data.panel import Panel
from tefn.data.sums import Sums, find_sums
from tefn.data.wording import listing
from tefn.datasets.export import with_future
from tefn.errors import TefnError
from tefn.forecasting.auto.model import AutoModel
from tefn.forecasting.auto.remarks import warn_of_unusual
from tefn.forecasting.forecast import Forecast, Request
from tefn.forecasting.grouping import Grouping
from tefn.forecasting.hierarchy import reconciled, warn_of_totals
from tefn.forecasting.model import Standalone
from tefn.forecasting.network.model import NetworkModel
from tefn.forecasting.totals import Totals
from tefn.reading.read import Source

log = logging.getLogger(__name__)

MODELS: dict[str, type[Standalone]] = {"tefn.forecasting.auto.model.AutoModel": AutoModel}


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
    if future is None:
        return panel
    options = replace(model.settings.dataset, **overrides or {})
    return with_future(panel, future, options, model.recent, model.horizon)


def forecast_with(model: Standalone, panel: Panel, request: Request, more: Sequence[float] = ()) -> Forecast:
    """Forecast the targets as requested, with `more` quantiles, and warn of what the user should know."""
    model.check(panel)
    forecast = model.predict(panel, [*request.probabilities, *more])
    unusual = forecast.unusual
    warn_of_unusual(panel, unusual)
    targets = panel.take(panel.targets)
    hierarchy = find_sums(targets) if model.keeps_errors else []
    agree = request.point != "median"
    points = {"median": forecast.quantile(0.5), "mean": forecast.expected, None: forecast.point}
    forecast = replace(forecast, point=points["mean" if hierarchy and agree else request.point])
    if len(broken := np.flatnonzero(~np.isfinite(forecast.point).all(1))):
        raise TefnError(
            f"The forecast for {listing(targets.names(broken), 3)} is not finite. "
            "Look for extreme values, far outside the training data's range."
        )
    warn_of_totals(targets, hierarchy, agree)
    nonnegative = model.nonnegative if request.nonnegative is None else request.nonnegative
    low, high = _limits(targets, request.bounds, nonnegative, hierarchy)
    if hierarchy and agree:
        forecast = reconciled(forecast, targets, hierarchy, low, high)
    forecast = forecast.clip(low, high)
    lowest = functools.reduce(np.minimum, map(forecast.quantile, request.suffixes.values()), forecast.point)
    if len(below := np.flatnonzero((lowest < 0).any(1) & ~targets.negative)):
        log.warning(
            f"The forecast or its interval is negative for {listing(targets.names(below), 3)}, which never "
            "was. Set nonnegative=auto to keep such series at zero or above."
        )
    return replace(forecast, unusual=unusual)


def _limits(
    panel: Panel, bounds: tuple[float, float], nonnegative: bool | str, hierarchy: list[Sums]
) -> tuple[np.ndarray, np.ndarray]:
    """Give each series' lowest and highest possible value, [series, 1], and warn of a history beyond them."""
    limits = np.tile(bounds, (len(panel), 1))
    for sums in hierarchy:
        limits[sums.totals] = sums.add(limits)
    low, high = np.split(limits, 2, 1)
    if np.isfinite(bounds).any():
        least, most = panel.per_series(lambda x: np.c_[np.fmin.reduce(x, 1), np.fmax.reduce(x, 1)]).T
        if len(outside := np.flatnonzero((least < low[:, 0]) | (most > high[:, 0]))):
            log.warning(f"The history of {listing(panel.names(outside), 3)} goes beyond the bounds.")
    if nonnegative:  # every series if true, and with "auto" those that were never negative
        low = np.maximum(low, panel.floors[:, None] if nonnegative == "auto" else 0)
    return low, high


def check_totals(model: Standalone, panel: Panel, grouping: Grouping) -> None:
    """Raise, before any fit, if these totals cannot be made."""
    if not model.keeps_errors:
        raise TefnError("Totals need the joint errors that a fit of model=auto keeps. Fit with model=auto.")
    grouping.labels(panel)
    grouping.periods(panel.next_times(model.horizon))


def totals_for(model: Standalone, panel: Panel, grouping: Grouping) -> Totals:
    """Prepare the totals of the horizon that follows a panel."""
    check_totals(model, panel, grouping)
    return Totals.measured(grouping, panel.next_times(model.horizon), model.joint_errors, model.recent)
