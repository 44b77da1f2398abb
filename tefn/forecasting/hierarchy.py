"""Series that are the sum of others, such as a Total row or column, and making the forecasts agree."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tefn.data.panel import Panel
from tefn.data.wording import listing
from tefn.forecasting.forecast import FAN_LEVEL, Forecast

log = logging.getLogger(__name__)

TOTAL = r"(?:grand )?total|gesamt|summe"
MAYBE_TOTAL = (
    rf"(?:.*\W)?(?:{TOTAL}|all|overall|sum)(?:\W.*)?"  # such a name counts only if the values add up
)
CHECKED_ROWS = 8
TOLERANCE = 0.01  # of a total, for rounding


class Sums(NamedTuple):
    """Some totals that share no part, such as one for each region."""

    totals: np.ndarray  # places among the series
    parts: np.ndarray
    owners: np.ndarray  # [parts]: each one's place in `totals`

    def add(self, values: np.ndarray) -> np.ndarray:
        """Sum the parts' rows of `values` [series, steps] for each total."""
        sums = np.zeros((len(self.totals), values.shape[1]))
        np.add.at(sums, self.owners, values[self.parts])
        return sums


def _labels(panel: Panel) -> pd.DataFrame:
    """Give each series' ids and value column."""
    labels = panel.ids.iloc[panel.id_index].reset_index(drop=True)
    return labels.assign(**{" column": panel.columns})


def _named(labels: pd.DataFrame, pattern: str) -> np.ndarray:
    """Mark the labels [series, columns] that match, in columns that have others too."""
    marks = []
    for _, cells in labels.items():
        places, names = pd.factorize(cells)
        matches = np.asarray(pd.Index(names).astype(str).str.fullmatch(pattern, case=False), bool)
        marks.append(matches[places] & ~matches.all())
    return np.stack(marks, 1)


def find_sums(panel: Panel) -> list[Sums]:
    """Find the series that are named as totals, and whose latest values are the sum of their parts."""
    labels = _labels(panel)
    named = _named(labels, MAYBE_TOTAL)
    if not named.any():
        return []
    latest = np.nan_to_num(panel.last(CHECKED_ROWS)) * ~panel.borrowed[:, None]
    return [
        sums
        for sums in _checked_sums(labels.assign(**{" end": panel.ends}), named, latest)
        if len(sums.totals)
    ]


def _checked_sums(labels: pd.DataFrame, named: np.ndarray, latest: np.ndarray) -> Iterator[Sums]:
    """Yield the totals over each set of columns. A part has the total's labels in all other columns."""
    for summed in np.unique(named[named.any(1)], axis=0):
        kept = list(labels.columns[~np.append(summed, False)])
        group = labels.groupby(kept, observed=True, dropna=False).ngroup().to_numpy()
        totals = np.flatnonzero((named == summed).all(1))
        totals = totals[np.unique(group[totals], return_index=True)[1]]

        def sums_of(totals: np.ndarray, group: np.ndarray = group) -> Sums:
            """Gather the parts of these totals."""
            owners = pd.Index(group[totals]).get_indexer(pd.Index(group))
            parts = np.flatnonzero((owners >= 0) & ~named.any(1))
            return Sums(totals, parts, owners[parts])

        gap = np.abs(sums_of(totals).add(latest) - latest[totals]).sum(1)
        yield sums_of(totals[gap < TOLERANCE * np.abs(latest[totals]).sum(1)])


def is_total(panel: Panel, hierarchy: list[Sums]) -> np.ndarray:
    """Mark the series that totals must not count again: those that add up, and any other named Total."""
    marks = _named(_labels(panel), TOTAL).max(1)
    for sums in hierarchy:
        marks[sums.totals] = True
    return marks


def reconciled(forecast: Forecast, hierarchy: list[Sums], low: np.ndarray, high: np.ndarray) -> Forecast:
    """Make each total's point forecast the sum of its parts', which stay between `low` and `high`.

    Both sides have evidence, so the gap between them is first shared out in proportion to their variances.
    """
    variance = np.square(np.subtract(*forecast.interval(FAN_LEVEL))) + 1e-300
    point = forecast.point.copy()
    for sums in hierarchy:
        gap = (point[sums.totals] - sums.add(point)) / (variance[sums.totals] + sums.add(variance))
        point[sums.parts] += gap[sums.owners] * variance[sums.parts]
    point = point.clip(low, high)
    for sums in hierarchy:
        point[sums.totals] = sums.add(point)
    moved = point - forecast.point
    return replace(forecast.map(lambda values: values + moved), point=point, mean=point)


def warn_of_totals(panel: Panel, hierarchy: list[Sums], agree: bool) -> None:
    """Say which totals were made to `agree` with their parts, and warn of the others."""
    loose = is_total(panel, hierarchy)
    if agree and hierarchy:
        totals = np.concatenate([sums.totals for sums in hierarchy])
        loose[totals] = False
        log.info(
            f"{listing(panel.names(totals), 3)} is the sum of others, so the forecasts are means that add up."
        )
    if loose.any():
        log.warning(
            f"{listing(panel.names(np.flatnonzero(loose)), 3)} is forecast as a series of its own, and will "
            "not be the exact sum of the others. Leave it out when you add them up."
        )
