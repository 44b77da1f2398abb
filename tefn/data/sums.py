"""Finding the series that are the sum of others, such as a Total row or column."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from tefn.data.panel import Panel

TOTAL = r"(?:grand )?total|gesamt|summe"
# These names count only if the values add up.
ALL = rf"{TOTAL}|all|overall|sum"
MAYBE_TOTAL = rf"(?:.*\W)?(?:{ALL})(?:\W.*)?"
ROWS = 200  # in which a total's last values are looked for
CHECKED_VALUES = 8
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


def find_sums(panel: Panel, same_end: bool = True) -> list[Sums]:
    """Find the series that are named as totals, and whose latest values are the sum of their parts.

    With `same_end`, only the series that end with a total are its parts, so their forecasts can be added.
    """
    labels = _labels(panel)
    if not (loosely := _named(labels, MAYBE_TOTAL)).any():
        return []
    latest = panel.window(panel.ends.max() - panel.ends - ROWS, ROWS) * ~panel.borrowed[:, None]
    ends = labels.assign(**{" end": panel.ends * same_end})
    # "All stores" is a total, whereas "All Bran" is a part, which only the stricter names leave in.
    readings = (list(_checked_sums(ends, named, latest)) for named in (loosely, _named(labels, ALL)))
    return max(readings, key=lambda hierarchy: sum(len(sums.totals) for sums in hierarchy))


def is_total(panel: Panel) -> np.ndarray:
    """Mark the series that must not be counted again: those that add up, and any other named Total."""
    marks = _named(_labels(panel), TOTAL).max(1)
    for sums in find_sums(panel, same_end=False):
        marks[sums.totals] = True
    return marks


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

        if (agree := _agree(latest[totals], sums_of(totals).add(np.nan_to_num(latest)))).any():
            yield sums_of(totals[agree])


def _agree(totals: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Tell which of `totals` [series, rows] equal their `sums` in most of their last nonzero values."""
    valued = np.nan_to_num(totals) != 0
    checked = valued & (valued[:, ::-1].cumsum(1)[:, ::-1] <= CHECKED_VALUES)
    equal = checked & (np.abs(totals - sums) <= TOLERANCE * np.abs(totals))
    return equal.sum(1) > 0.6 * checked.sum(1)
