"""Making the forecast of a Total row or column agree with those of its parts."""

import logging
from dataclasses import replace

import numpy as np

from tefn.data.panel import Panel
from tefn.data.sums import Sums, is_total
from tefn.data.wording import listing
from tefn.forecasting.forecast import FAN_LEVEL, Forecast

log = logging.getLogger(__name__)


def reconciled(
    forecast: Forecast, panel: Panel, hierarchy: list[Sums], low: np.ndarray, high: np.ndarray
) -> Forecast:
    """Make each total's point forecast the sum of its parts', which stay between `low` and `high`.

    Both sides have evidence, so the gap between them is first shared out in proportion to their variances.
    A total's history says nothing of a new part, which is added afterwards.
    """
    old = ~panel.borrowed[:, None]
    variance = old * np.square(np.subtract(*forecast.interval(FAN_LEVEL))) + 1e-300
    point = forecast.point.copy()
    for sums in hierarchy:
        gap = (point[sums.totals] - sums.add(old * point)) / (variance[sums.totals] + sums.add(variance))
        point[sums.parts] += gap[sums.owners] * variance[sums.parts]
    point = point.clip(low, high)
    for sums in hierarchy:
        point[sums.totals] = sums.add(point)
    moved = point - forecast.point
    return replace(forecast.map(lambda values: values + moved), point=point, mean=point)


def warn_of_totals(panel: Panel, hierarchy: list[Sums], agree: bool) -> None:
    """Say which totals were made to `agree` with their parts, and warn of the others."""
    loose = is_total(panel)
    if agree and hierarchy:
        totals = np.concatenate([sums.totals for sums in hierarchy])
        loose[totals] = False
        log.info(
            f"{listing(panel.names(totals), 3)} is the sum of others, so the forecasts are means that add up."
        )
    if loose.any():
        log.warning(
            f"{listing(panel.names(np.flatnonzero(loose)), 3)} is forecast as a series of its own, and will "
            "not be the exact sum of the others. Leave it out when you add them up, as totals.by does. "
            "If it is no sum, rename it."
        )
