"""A user's table as a panel of ragged series, with its known covariates."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tefn.data.panel import Categories, Panel, Provenance
from tefn.data.steps import StepTable, offsets_of, ranges
from tefn.data.table import show_time
from tefn.data.wording import count, listing
from tefn.datasets.sources import find_targets
from tefn.errors import TefnError
from tefn.reading.grid import plans
from tefn.reading.grid.assemble import Expected
from tefn.reading.options import DataSettings, Reading
from tefn.reading.read import NOTHING, Parsed, Source, read_future, read_steps
from tefn.reading.roles import known
from tefn.reading.roles.export import Export
from tefn.reading.roles.rows import Rows

LONGEST_GAP = 500  # after this many missing values, a series has stopped
MOST_COMPANIONS = 32  # with more targets than this in an id, they are not read as each other's history
INTERMITTENT = 0.2  # the share of zeros from which a series of counts is forecast by its mean rate


def ragged_panel(
    export: Export, horizon: int, expected: Expected = NOTHING, categories: Categories | None = None
) -> Panel:
    """Make the panel of an export's targets. `expected` and `categories` are those of the training data."""
    reading = export.reading
    static = _static_columns(export)
    if unused := [
        name
        for name in export.rows.columns
        if name not in (*export.targets, *export.known, *export.past, *static)
    ]:
        reading.notes.append(f"did not use {listing(unused)}")
    rows = export.rows.only([name for name in export.targets if name not in static])
    if export.known:  # rows of the future are no gaps, and an id's own may come before another's last value
        valued = rows.numbers.notna().any(axis=1)
        last = rows.times.where(valued).groupby(rows.id_index).transform("max")
        rows = rows.where(~(rows.times > last).to_numpy()) if valued.any() else rows
    table = read_steps(Parsed(rows, reading), expected)
    if categories is None:
        history = export.covariates.where((export.covariates.times <= rows.times.max()).to_numpy())
        categories = known.find_categories(history, export.known)
    names = tuple(known.input_columns(categories))
    offsets = offsets_of(table.lengths + horizon)
    reading.check_size(int(offsets[-1]) if names else 0, len(names))
    blank = np.full((offsets[-1], len(names)), np.nan)
    covariates = replace(table, values=blank, offsets=offsets, columns=names)
    if names:
        covariates = plans.placed(covariates, Parsed(export.covariates, reading), categories, plan=False)
        if export.plan:
            covariates = plans.placed(covariates, export.plan, categories, plan=True)
        _warn_of_gaps(covariates, table, categories, reading)

    if static.shape[1]:
        by_id = static.set_axis(pd.MultiIndex.from_frame(export.rows.ids))
        covariates = replace(
            covariates, static=by_id.reindex(pd.MultiIndex.from_frame(table.ids)).reset_index(drop=True)
        )
    panel = replace(_trimmed(table, covariates, horizon, reading), past=_past_table(export, table))
    digest = hashlib.sha256(repr((table.keys, table.columns, table.clock, names)).encode())
    for part in (panel.values, panel.ends, covariates.values):
        digest.update(np.ascontiguousarray(part).tobytes())
    if export.past or static.shape[1]:
        digest.update(repr((export.past, static.to_dict("list"))).encode())
        digest.update(panel.past.values.tobytes() if panel.past else b"")
    provenance = Provenance(digest.hexdigest(), missing_codes=table.missing_codes)
    return replace(panel, provenance=provenance, categories=categories)


def _static_columns(export: Export) -> pd.DataFrame:
    """Give each id's static covariates: those named, or else the spare columns that never change in an id."""
    rows = export.rows
    names = _found_static(export) if export.reading.options.static is None else _checked_static(export)
    static = {}
    for name in names:
        cells = _by_id(rows, name).first()
        static[name] = cells.astype(float) if name in rows.numbers else known.labels_of(cells).astype(object)
    return pd.DataFrame(static, range(len(rows.ids)))


def _by_id(rows: Rows, name: str) -> Any:
    """Group a column's cells by id."""
    return (rows.numbers if name in rows.numbers else rows.words)[name].groupby(rows.id_index)


def _checked_static(export: Export) -> list[str]:
    """Give the columns that `dataset.static` names, or raise if one cannot describe an id."""
    error = export.reading.error
    if export.static and len(export.rows.ids) == 1:
        raise error("dataset.static describes ids, and it has only one. Leave that out.")
    for name in export.static:
        if _by_id(export.rows, name).nunique().max() > 1:
            raise error(f"'{name}' changes within an id. Name it in dataset.known or dataset.past.")
    return export.static


def _found_static(export: Export) -> list[str]:
    """Find the columns without a role that differ between ids and never within one, and say so."""
    rows = export.rows
    if len(rows.ids) == 1:
        return []
    roles = {*export.known, *export.past, *(name for name in export.targets if name in rows.numbers)}
    spare = {name: _by_id(rows, name) for name in rows.columns if name not in roles}
    names = [name for name, by_id in spare.items() if by_id.nunique().max() <= 1 < by_id.first().nunique()]
    if names:
        export.reading.notes.append(f"took {listing(names)} as static, since no id ever changes it")
    return names


def _past_table(export: Export, table: StepTable) -> StepTable | None:
    """Gather what is read as history: the past covariates, and an id's targets if it has a few."""
    parts = [table] if 1 < len(table.columns) <= MOST_COMPANIONS else []
    if export.past:
        blank = np.full((len(table.values), len(export.past)), np.nan)
        rows = known.without_codes(export.rows.only(export.past), export.reading)
        empty = replace(table, values=blank, columns=tuple(export.past))
        parts.append(
            plans.placed(empty, Parsed(rows, export.reading), dict.fromkeys(export.past), plan=False)
        )
    if not parts:
        return None
    columns = tuple(name for part in parts for name in part.columns)
    return replace(table, values=np.concatenate([part.values for part in parts], 1), columns=columns)


def _warn_of_gaps(covariates: StepTable, table: StepTable, categories: Categories, reading: Reading) -> None:
    past = covariates.values[ranges(covariates.offsets[:-1], table.lengths)]
    gaps = (np.isnan(past) & ~np.isnan(table.values).all(1, keepdims=True)).sum(0).tolist()
    columns = (name for name, _ in known.input_columns(categories).values())
    for name, number in dict(zip(columns, gaps, strict=True)).items():
        if number:
            reading.warn(
                f"the known input '{name}' has no value in {count(number, 'past step')}, which were filled "
                "from their neighbours. Give those values if you can, in the input or in the future table."
            )
    if blank := [name for name, labels in categories.items() if labels == []]:
        reading.warn(f"took the blanks in {listing(blank)} as zero.")


def _trimmed(table: StepTable, covariates: StepTable, horizon: int, reading: Reading) -> Panel:
    """Cut each target to its own first and last value. A few empty cells at its end are missing history."""
    first, last = table.spans()
    ids, columns = np.nonzero(first < last)
    if reading.options.targets:
        chosen = find_targets(reading.options.targets, table.pairs(ids, columns))
        ids, columns = ids[chosen], columns[chosen]
    first, last = first[ids, columns], last[ids, columns]
    written = last if table.coded_until is None else np.maximum(last, table.coded_until[ids, columns])
    ends = np.where(table.ends[ids] - written < horizon, table.ends[ids], written)
    ends = np.where(ends - last < LONGEST_GAP, ends, last)
    panel = Panel(
        values=table.values.T.ravel(),
        firsts=columns * len(table.values) + (table.offsets[:-1] - table.starts)[ids] + first,
        lengths=ends - first,
        ends=ends,
        id_index=ids,
        columns=np.array(table.columns, object)[columns],
        trained=np.arange(len(ids)),
        intermittent=np.zeros(len(ids), bool),
        negative=np.logical_or.reduceat(table.values < 0, table.offsets[:-1])[ids, columns],
        clock=table.clock,
        covariates=covariates,
        provenance=Provenance(""),
    )
    intermittent = panel.per_series(_is_intermittent)
    # Zeros before a launch say nothing about a product that has sold steadily since.
    idle = panel.per_series(_rows_before_launch, int(panel.lengths.max())) * ~intermittent
    return replace(panel, firsts=panel.firsts + idle, lengths=panel.lengths - idle, intermittent=intermittent)


def _is_intermittent(x: np.ndarray) -> np.ndarray:
    """Tell which of [series, rows] are often zero. Zeros before the first sale do not count."""
    launched = np.logical_or.accumulate(x > 0, axis=1) & ~np.isnan(x)
    return ((launched & (x == 0)).sum(1) >= INTERMITTENT * launched.sum(1)) & ~(x < 0).any(1)


def _rows_before_launch(x: np.ndarray) -> np.ndarray:
    """Count the zeros that each of [series, rows] opens with. A series that goes negative has none."""
    rows = (np.nan_to_num(x) != 0).argmax(1) - (~np.isnan(x)).argmax(1)
    return np.where((x < 0).any(1), 0, rows.clip(0))


def with_future(panel: Panel, future: Source, options: DataSettings) -> Panel:
    """Add the values of a `future` table to the panel's known covariates."""
    if not panel.categories:
        raise TefnError(
            "future was given, but the model has no known inputs. "
            "Only model=auto uses them: train it with dataset.known, or leave future out."
        )
    plan = read_future(future, options, panel.clock.name, [*map(str, panel.ids)], panel.clock.dated)
    return replace(panel, covariates=plans.placed(panel.covariates, plan, panel.categories, plan=True))


def missing_future(panel: Panel, horizon: int) -> TefnError | None:
    """Give the error for a known covariate that lacks a step ahead. Series that long stopped need none."""
    covariates = panel.covariates
    if not covariates.columns:
        return None
    live = panel.take(np.flatnonzero(panel.ends > panel.ends.max() - horizon))
    absent = np.isnan(covariates.at(live.id_index, live.ends[:, None] + np.arange(horizon)))
    if not absent.any():
        return None
    step, series, column = np.argwhere(absent.transpose(1, 0, 2))[0]
    name = known.input_columns(panel.categories)[covariates.columns[column]][0]
    whose = f" of {listing(live.names([series]))}" * bool(panel.ids.shape[1])
    time = show_time(live.take([series]).times(step, 1)[0])
    return TefnError(
        f"The known input '{name}' has no value for {time}{whose}. It is needed for all {horizon} steps "
        "ahead, also those on which nothing is planned. Add those rows to the input, with the columns to "
        "forecast left empty, or to a table that you give with the option future."
    )
