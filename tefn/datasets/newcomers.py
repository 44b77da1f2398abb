"""Ids with planned rows and no history, such as new products. Each borrows the history of those like it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tefn.data.missing import mean
from tefn.data.panel import Panel
from tefn.data.sums import is_total
from tefn.reading.options import plain_name

FEWEST_PEERS = 5  # the most alike are taken, with all that are as alike as the last of them
MOST_PEERS = 200
ROWS = 400  # that are borrowed
LEAST_DOUBT = 0.3  # on the log scale: however alike the peers' levels are, a new one may be this far off


def unknown_ids(ids: pd.DataFrame, *known: pd.DataFrame) -> np.ndarray:
    """Mark the rows of `ids` that none of the `known` tables has, in any spelling."""
    unknown = np.ones(len(ids), bool)
    for spell in (str, plain_name):
        for table in known:
            if unknown.any():
                given, others = (
                    pd.MultiIndex.from_frame(x[[*ids]].map(spell)) for x in (ids[unknown], table)
                )
                unknown[unknown] = ~given.isin(others)
    return unknown


def with_newcomers(panel: Panel, ids: pd.DataFrame, static: pd.DataFrame | None, horizon: int) -> Panel:
    """Add these ids, with a series for each value column, and with blank known covariates."""
    end = int(panel.ends.max())
    rows = min(ROWS, int(panel.lengths.max()))
    covariates = panel.covariates.with_ids(ids, end - rows, rows + horizon, static)
    descriptions = pd.concat([covariates.ids.astype(str), covariates.static], axis=1)
    live = (panel.ends > end - horizon) & ~panel.borrowed & ~is_total(panel)
    by_column = pd.Series(range(len(panel))).groupby(panel.columns, sort=False)
    added = []
    for id_ in range(len(panel.ids), len(covariates.ids)):
        likeness = _likeness(descriptions, id_)[panel.id_index]
        for column, series in by_column.indices.items():
            if len(series := series[live[series]]):
                ranked = series[np.argsort(-likeness[series], kind="stable")][:MOST_PEERS]
                peers = panel.take(ranked[likeness[ranked] >= likeness[ranked[:FEWEST_PEERS]].min()])
                added.append((id_, column, peers.negative.any(), *_borrowed(peers, end, rows, horizon)))
    id_index, columns, negative, histories, doubts = map(np.array, zip(*added, strict=True))
    new = len(added)
    arrays = {
        "firsts": len(panel.values) + rows * np.arange(new),
        "lengths": np.full(new, rows),
        "ends": np.full(new, end),
        "id_index": id_index,
        "columns": columns.astype(object),
        "trained": np.full(new, -1),
        "intermittent": np.zeros(new, bool),
        "negative": negative,
        "values": histories.ravel(),
    }
    joined: dict[str, Any] = {name: np.append(getattr(panel, name), array) for name, array in arrays.items()}
    return replace(
        panel,
        **joined,
        level_doubt=np.append(
            np.zeros(len(panel)) if panel.level_doubt is None else panel.level_doubt, doubts
        ),
        covariates=covariates,
        past=panel.past and panel.past.with_ids(ids, end - 1, 1, None),
    )


def _likeness(descriptions: pd.DataFrame, id_: int) -> np.ndarray:
    """Count the labels that each id shares with this one, less its distance in each static number."""
    likeness = np.zeros(len(descriptions))
    for _, cells in descriptions.items():
        if cells.dtype.kind == "f":
            likeness -= ((cells - cells.iloc[id_]).abs() / cells.std()).fillna(0).to_numpy()
        else:
            likeness += (cells == cells.iloc[id_]).to_numpy(bool, na_value=False)
    return likeness


def _borrowed(peers: Panel, end: int, rows: int, horizon: int) -> tuple[np.ndarray, float]:
    """Give the peers' mean course at their typical level, and the deviation of a new one's log level."""
    x = peers.window(end - peers.ends - rows, rows)
    recent = max(2 * horizon, peers.clock.freq.season)
    levels = mean(np.abs(x[:, -recent:]))
    if not (selling := levels > 0).any():
        return np.zeros(rows), LEAST_DOUBT
    shapes = x[selling] / levels[selling, None]
    course = np.where(np.isfinite(shapes).any(0), mean(shapes, axis=0), np.nan)
    logs = np.log(levels[selling])
    # A few peers understate how levels differ, and their mean course hides how much a single one varies.
    between = logs.std(ddof=1) * (1 + 2 / len(logs)) if len(logs) > 1 else 1.0
    within = mean(np.square(shapes - course)[:, -recent:].ravel())
    return course * np.exp(logs.mean()), float(np.sqrt(max(between, LEAST_DOUBT) ** 2 + np.log1p(within)))
