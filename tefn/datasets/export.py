"""A user's table as a panel of ragged series, with its known covariates."""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd

from tefn.data.panel import Categories, Panel, Provenance, is_intermittent
from tefn.data.steps import StepTable, offsets_of, ranges
from tefn.data.table import show_time
from tefn.data.wording import count, listing
from tefn.datasets.exclusions import excluded, without_excluded
from tefn.datasets.newcomers import unknown_ids, with_newcomers
from tefn.datasets.sources import find_targets
from tefn.errors import TefnError
from tefn.reading.grid import plans
from tefn.reading.grid.assemble import Expected
from tefn.reading.options import DataSettings, Reading, as_option, match_name
from tefn.reading.read import NOTHING, Parsed, Source, read_future, read_steps
from tefn.reading.roles import known
from tefn.reading.roles.export import Export, by_id, describes_ids
from tefn.reading.roles.rows import Rows

LONGEST_GAP = 500  # after this many missing values, a series has stopped
MOST_COMPANIONS = 32  # with more targets than this in an id, they are not read as each other's history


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
    new = _planned_ids(export)
    rows = export.rows.only([name for name in export.targets if name not in static])
    rows = rows.where(~np.isin(rows.id_index, new))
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
    if static.shape[1]:
        described = static.set_axis(pd.MultiIndex.from_frame(export.rows.ids))
        covariates = replace(
            covariates, static=described.reindex(pd.MultiIndex.from_frame(table.ids)).reset_index(drop=True)
        )
    panel = replace(_trimmed(table, covariates, horizon, reading), categories=categories)
    panel = without_excluded(panel, reading.options, training=expected is NOTHING, ragged=True)
    panel = replace(panel, past=_past_table(export, table))
    if len(new):
        panel = _with_planned(panel, new, export, static, horizon)
    if export.plan:
        panel = with_plan(panel, export.plan, horizon, whole=export.whole_plan)
    covariates = panel.covariates
    if names:
        _warn_of_gaps(covariates, table, categories, reading)
    digest = hashlib.sha256(repr((table.keys, table.columns, table.clock, names)).encode())
    for part in (panel.values, panel.ends, covariates.values):
        digest.update(np.ascontiguousarray(part).tobytes())
    if export.past or static.shape[1]:
        digest.update(repr((export.past, static.to_dict("list"))).encode())
        digest.update(panel.past.values.tobytes() if panel.past else b"")
    provenance = Provenance(digest.hexdigest(), missing_codes=table.missing_codes)
    return replace(panel, provenance=provenance)


def _planned_ids(export: Export) -> np.ndarray:
    """Find the ids that have no value at all, and rows after the last value of the others."""
    rows = export.rows
    valued = rows.only(export.targets).numbers.notna().any(axis=1).to_numpy()
    some_are_ids = not all(match_name(name, rows.columns) for name in export.reading.options.targets or ())
    if valued.all() or some_are_ids:
        return np.zeros(0, int)
    later = (rows.times > rows.times[valued].max()).to_numpy()
    return np.setdiff1d(rows.id_index[later], rows.id_index[valued])


def _with_planned(panel: Panel, new: np.ndarray, export: Export, static: pd.DataFrame, horizon: int) -> Panel:
    """Add the export's `new` ids, with their static and known covariates."""
    rows = export.rows
    ids, described = (table.iloc[new].reset_index(drop=True) for table in (rows.ids, static))
    panel = with_newcomers(panel, ids, described, horizon)
    planned = Parsed(export.covariates.where(np.isin(rows.id_index, new)), export.reading)
    return replace(panel, covariates=plans.placed(panel.covariates, planned, panel.categories, plan=False))


def with_plan(
    panel: Panel, plan: Parsed, horizon: int, *trained_ids: pd.DataFrame, whole: bool = True
) -> Panel:
    """Put a `future` table's values into the covariates, and add its ids that no history has.

    A `whole` table of such ids alone is more likely the wrong file, and adds none.
    """
    rows, reading = plan
    static = panel.covariates.static
    describing = [] if static is None else [name for name in static if name in rows.columns]
    if 0 < rows.ids.shape[1] == panel.ids.shape[1]:
        new = unknown_ids(rows.ids, panel.ids, *trained_ids)
        if new.any() and not (whole and new.all()):
            numeric = {name: static is not None and static[name].dtype.kind == "f" for name in describing}
            described = _described(rows, numeric)[new].reset_index(drop=True)
            panel = with_newcomers(panel, rows.ids[new].reset_index(drop=True), described, horizon)
    plan = Parsed(rows.only([name for name in rows.columns if name not in describing]), reading)
    return replace(panel, covariates=plans.placed(panel.covariates, plan, panel.categories, plan=True))


def _static_columns(export: Export) -> pd.DataFrame:
    """Give each id's static covariates: those named, or else the spare columns that never change in an id."""
    rows = export.rows
    names = _found_static(export) if export.reading.options.static is None else _checked_static(export)
    return _described(rows, {name: name in rows.numbers for name in names})


def _described(rows: Rows, numeric: dict[str, bool]) -> pd.DataFrame:
    """Give each id's value in these columns, as a number where they are `numeric`, and else as text."""
    static = {}
    for name, is_number in numeric.items():
        cells = by_id(rows, name).first()
        if is_number:
            static[name] = pd.to_numeric(cells, errors="coerce").astype(float)
        else:
            text = cells.map("{:.15g}".format) if name in rows.numbers else cells.astype(str).str.strip()
            static[name] = text.where(cells.notna()).astype(object)
    return pd.DataFrame(static, range(len(rows.ids)))


def _checked_static(export: Export) -> list[str]:
    """Give the columns that `dataset.static` names, or raise if one cannot describe an id."""
    error = export.reading.error
    if export.static and len(export.rows.ids) == 1:
        raise error("dataset.static describes ids, and it has only one. Leave that out.")
    for name in export.static:
        if (changes := by_id(export.rows, name).nunique() > 1).any():
            example = "/".join(map(str, export.rows.ids.iloc[changes.idxmax()]))
            others = as_option("static", [other for other in export.static if other != name])
            raise error(
                f"'{name}' changes within an id, such as '{example}'. Set {others}. "
                "To use the column, name it in dataset.known or dataset.past."
            )
    return export.static


def _found_static(export: Export) -> list[str]:
    """Find the columns without a role that differ between ids and never within one, and say so."""
    rows = export.rows
    if len(rows.ids) == 1:
        return []
    roles = {*export.known, *export.past, *(name for name in export.targets if name in rows.numbers)}
    names = [name for name in rows.columns if name not in roles and describes_ids(rows, name)]
    if names:
        export.reading.notes.append(f"took {listing(names)} as static, since no id ever changes it")
    return names


def _past_table(export: Export, table: StepTable) -> StepTable | None:
    """Gather what is read as history: the past covariates, and an id's targets if it has a few."""
    parts = [table] if 1 < len(table.columns) <= MOST_COMPANIONS else []
    if parts and export.reading.options.exclude:
        hidden = excluded(
            table.clock,
            ranges(table.starts, table.lengths),
            table.lags[table.id_index],
            export.reading.options,
        )
        parts = [replace(table, values=np.where(hidden.T.any(1, keepdims=True), np.nan, table.values))]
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
    past = covariates.values[ranges(covariates.offsets[: len(table.ids)], table.lengths)]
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
    intermittent = panel.per_series(is_intermittent)
    # Zeros before a launch say nothing about a product that has sold steadily since.
    idle = panel.per_series(_rows_before_launch, int(panel.lengths.max())) * ~intermittent
    return replace(panel, firsts=panel.firsts + idle, lengths=panel.lengths - idle, intermittent=intermittent)


def _rows_before_launch(x: np.ndarray) -> np.ndarray:
    """Count the zeros that each of [series, rows] opens with. A series that goes negative has none."""
    rows = (np.nan_to_num(x) != 0).argmax(1) - (~np.isnan(x)).argmax(1)
    return np.where((x < 0).any(1), 0, rows.clip(0))


def with_future(panel: Panel, future: Source, options: DataSettings, trained: Panel, horizon: int) -> Panel:
    """Add the values of a `future` table to the panel's known covariates."""
    if not panel.categories:
        raise TefnError(
            "future was given, but the model has no known inputs. "
            "Only model=auto uses them: train it with dataset.known, or leave future out."
        )
    plan = read_future(future, options, panel.clock.name, [*map(str, panel.ids)], panel.clock.dated)
    return with_plan(panel, plan, horizon, trained.ids.iloc[np.unique(trained.id_index[~trained.borrowed])])


def missing_future(panel: Panel, horizon: int) -> TefnError | None:
    """Give the error for a known covariate that lacks a step ahead. New or stopped series need none."""
    covariates = panel.covariates
    if not covariates.columns:
        return None
    live = panel.take(np.flatnonzero((panel.ends > panel.ends.max() - horizon) & ~panel.borrowed))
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
