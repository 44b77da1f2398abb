"""What a worker does with one partition: first check it, and later forecast it."""

import logging
import uuid
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tefn.cluster.messages import collected
from tefn.cluster.reader import Reader
from tefn.cluster.shuffle import HASHES
from tefn.data.panel import Panel
from tefn.data.sums import MAYBE_TOTAL, TOTAL
from tefn.data.table import show_time
from tefn.data.wording import listing
from tefn.datasets.export import missing_future
from tefn.datasets.newcomers import unknown_ids
from tefn.errors import TefnError
from tefn.forecasting.forecast import Request, value_columns
from tefn.forecasting.matching import matched
from tefn.forecasting.totals import Totals
from tefn.forecasting.use import forecast_with
from tefn.reading.roles.evidence import last_time
from tefn.runs.checkpoint import load_checkpoint

log = logging.getLogger(__name__)


class Survey(NamedTuple):
    """What reading a partition shows."""

    hashes: range
    series: int
    columns: list[str]  # that it has values of
    last_time: Any  # of a value
    next_times: pd.Index  # of the horizon that follows it
    texts: list[str]  # the id and static columns that hold text
    planned: bool  # whether the `future` table has rows for any of its histories
    warnings: list[str]


class Written(NamedTuple):
    """A partition's forecast."""

    path: Path
    sums: pd.DataFrame | None  # for the totals
    warnings: list[str]


def survey(hashes: range, reader: Reader) -> Survey | None:
    """Read a partition, so that a fault in it stops the run before the fit. None if it is empty."""
    with collected() as warnings:
        if (export := reader.export(hashes)) is None:
            return None
        panel = reader.panel(export)
        if error := missing_future(panel, reader.horizon):
            raise error
        if hashes != range(HASHES):
            _check_independent(panel)
    last = last_time(export.rows, list(reader.targets))
    columns = list(dict.fromkeys(panel.columns))
    rows = export.rows
    texts = [str(name) for name, cells in rows.ids.items() if cells.dtype.kind != "i"]
    texts += [name for name in export.static if name in rows.words]
    ids = export.plan.rows.ids if export.plan else None
    planned = ids is not None and (ids.columns.empty or not unknown_ids(ids, rows.ids).all())
    next_times = panel.next_times(reader.horizon)
    return Survey(hashes, len(panel), columns, last, next_times, texts, planned, warnings)


def _check_independent(panel: Panel) -> None:
    """Refuse or warn of the series whose forecast needs others, which may lie in other partitions."""
    varying = panel.ids.loc[:, panel.ids.nunique() > 1]
    labels = pd.Series(pd.unique(varying.astype(str).to_numpy().ravel()), dtype=str)
    if totals := labels[labels.str.fullmatch(TOTAL, case=False)].tolist():
        raise TefnError(
            f"The id {listing(totals, 3)} looks like a sum of others, and cluster cannot make them agree. "
            "Leave its rows out, and ask for the sum with totals.by."
        )
    if doubtful := labels[labels.str.fullmatch(MAYBE_TOTAL, case=False)].tolist():
        log.warning(
            f"With cluster, {listing(doubtful, 3)} is an id like any other. If it is a sum of others, leave "
            "its rows out, or totals will count them twice."
        )
    if panel.borrowed.any():
        log.warning("With cluster, a new id borrows its history from the series of its own partition alone.")


def forecast_partition(
    hashes: range,
    reader: Reader,
    checkpoint: Path,
    request: Request,
    totals: Totals | None,
    start: Any,
    columns: list[str],
) -> Written:
    """Forecast a partition, and write a Parquet file with these value `columns` beside the checkpoint.

    `start` is the time that follows the whole table.
    """
    model = load_checkpoint(checkpoint)
    with collected():  # the survey has reported these
        export = reader.export(hashes)
        assert export
        panel = matched(reader.panel(export), model.recent)
    with collected() as warnings:
        if (own_start := panel.next_times(1)[0]) != start:
            log.warning(
                f"The forecasts of {listing(panel.names(range(len(panel))), 3)} continue from their own "
                f"ends, and start by {show_time(own_start)}. The table's starts on {show_time(start)}."
            )
        forecast = forecast_with(model, panel, request)
        sums = totals.sums(forecast, panel) if totals else None
    header = [panel.clock.name, *panel.ids, *value_names(columns, request)]
    path = checkpoint.with_name(f"{uuid.uuid4()}.parquet")
    forecast.table(panel, request).reindex(columns=header).to_parquet(path, index=False)
    return Written(path, sums, warnings)


def value_names(columns: list[str], request: Request) -> list[str]:
    """Name the value columns of every partition's table, also of one that lacks some of the `columns`."""
    return [name + suffix for name, suffix in value_columns(columns, list(request.suffixes))]
