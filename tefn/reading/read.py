"""A person's file or frame as rows, as a regular grid of steps, and as a panel of aligned series."""

import hashlib
import logging
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from tefn.data.missing import filled
from tefn.data.opening import in_words
from tefn.data.panel import Panel, Provenance
from tefn.data.steps import StepTable, ranges
from tefn.data.table import show_time
from tefn.data.wording import count, listing
from tefn.reading import options as limits
from tefn.reading.cells.folders import checksum_of
from tefn.reading.cells.frames import from_frame
from tefn.reading.cells.numbers import as_text, read_numbers
from tefn.reading.grid.assemble import Expected, assemble
from tefn.reading.options import DataSettings, Reading, match_name
from tefn.reading.roles.export import Export, assign_roles
from tefn.reading.roles.ids import take_ids
from tefn.reading.roles.rows import Parsed, Rows
from tefn.reading.roles.values import split_columns
from tefn.reading.table.columns import resolve_names, tidy
from tefn.reading.table.files import read_cells
from tefn.reading.table.time_column import take_times

log = logging.getLogger(__name__)

Source = pd.DataFrame | pd.Series | str | Path  # or a polars or pyarrow frame
NOTHING = Expected()
USUAL_HORIZONS = {"every day": 28, "every business day": 20, "every week": 13}
SOURCE_OPTIONS = {"sheet": "workbook", "encoding": "text file", "table": "database or file of several tables"}


def reading_of(source: Source, options: DataSettings, dense: bool = False) -> Reading:
    name = str(source) if isinstance(source, str | os.PathLike) else "The frame"
    return Reading(options, name, dense=dense)


def parse(
    source: Source | Parsed,
    options: DataSettings,
    keep: Sequence[str] | None = None,
    dense: bool = False,
    needed: Sequence[str] = (),
) -> Parsed:
    """Read a source's rows, unless that has been done. `keep` names the only columns that matter.

    `needed` stands in for `dataset.targets` where a fitted model reads new data: no other column can stop it.
    """
    if not isinstance(source, Parsed):
        reading = reading_of(source, options, dense)
        rows = parse_cells(_cells(source, reading), reading, keep, needed).rows
        path = _path(source)
        return Parsed(replace(rows, checksum=checksum_of(path)) if path else rows, reading)
    kept = [match_name(name, source.rows.columns) or "" for name in keep or [""]]
    rows = source.rows.only(kept) if all(kept) else source.rows
    return Parsed(rows, replace(source.reading.copy(), dense=dense))


def parse_cells(
    table: pd.DataFrame, reading: Reading, keep: Sequence[str] | None = None, needed: Sequence[str] = ()
) -> Parsed:
    """Find the times, ids and numbers in a table's cells, as `parse` does in a source."""
    options = reading.options
    keep = keep or (options.columns and [*options.columns, *options.covariates])
    return Parsed(split_columns(*_timed(table, reading), reading, keep, needed), reading)


def _cells(source: Source, reading: Reading) -> pd.DataFrame:
    """Read the cells of a file, a folder or a frame."""
    path = _path(source)
    return read_cells(path, reading) if path else from_frame(source, reading)


def _timed(table: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, pd.Series]:
    """Give a table's cells without its time column, and each row's time."""
    for option, kind in SOURCE_OPTIONS.items():
        if getattr(reading.options, option) and option not in reading.applied:
            reading.warnings.append(f"dataset.{option} has no effect, since this is no {kind}.")
    all_rows = table.index
    table = tidy(table, reading)
    resolve_names(table, reading)
    table, times = take_times(table, reading)
    if times is None:
        if reading.options.ids:
            raise reading.error("a long table needs a time column. Name it with dataset.time_column.")
        reading.notes.append("found no time column, so the rows are taken as evenly spaced, oldest first")
        # A frame's row of NaN keeps its place, or every season before it would shift.
        times = pd.Series(all_rows.get_indexer(table.index) + 1, table.index, name="step")
    return table, times


def _path(source: Source) -> Path | None:
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


def read_export(
    source: Source | Parsed, options: DataSettings, horizon: int, future: Source | None = None
) -> Export:
    """Read a table's rows, and decide which columns are forecast and which are known in advance."""
    parsed = parse(source, options)
    plan = None
    if future is not None:
        times = parsed.rows.times
        dated = pd.api.types.is_datetime64_any_dtype(times)
        plan = read_future(future, options, str(times.name), [*map(str, parsed.rows.ids)], dated)
    return assign_roles(parsed, options, horizon, plan)


def usual_horizon(parsed: Parsed) -> int:
    """Choose the number of steps to forecast by the table's frequency, and say so."""
    freq = assemble(parsed.rows, parsed.reading.copy(), NOTHING).clock.freq
    steps = USUAL_HORIZONS.get(freq.words) or [*freq.seasons, 6][0]
    log.info(f"Forecasting {steps} steps. Set pred_len for another number.")
    return steps


def read_future(
    source: Source, options: DataSettings, clock_name: str, ids: Sequence[str], dated: bool
) -> Parsed:
    """Read the `future` table. It may have all of the id columns, or only some, or none."""
    timed = None if dated else clock_name  # step numbers are not found without their name
    reading = reading_of(source, replace(options, time_column=timed, id_column=[], sheet=None, table=None))
    reading.source = reading.source.replace("The frame", "The future table")
    table, times = _timed(_cells(source, reading), reading)
    if dated and not pd.api.types.is_datetime64_any_dtype(times):
        raise reading.error(f"it has no column of dates. Add one named '{clock_name}'.")
    table = table.rename(columns={match_name(name, [*map(str, table)]) or name: name for name in ids})
    reading.options = replace(reading.options, id_column=[name for name in ids if name in table])
    id_index, keys = take_ids(table, times, reading, ())
    table = table.drop(columns=list(keys))
    numeric = [name for name in table if pd.api.types.is_numeric_dtype(table[name]) or _digits(table[name])]
    numbers = read_numbers(table[numeric], reading, [])
    return Parsed(Rows(times, id_index, keys, numbers, None, table.drop(columns=list(numbers))), reading)


def _digits(cells: pd.Series) -> bool:
    return bool(as_text(pd.Series(cells.unique())).dropna().str.contains(r"\d").all())


def read_steps(parsed: Parsed, expected: Expected = NOTHING) -> StepTable:
    """Put the rows on a regular grid of steps, then say what was read and repaired."""
    rows, reading = parsed
    if words := [*map(str, rows.words)]:
        reading.notes.append(f"ignored {listing(words)}: text, not numbers")
    table = assemble(rows, reading, expected)
    reading.tell(describe(table, reading.source))
    if np.isnan(table.values).all():
        raise reading.error("all of its values are codes for a missing value. Set dataset.missing=[].")
    return table


def describe(table: StepTable, source: str) -> str:
    first, last = table.clock.times(np.array([table.starts.min(), table.ends.max() - 1]))
    series = f"{len(table.ids) * len(table.columns):,} series ({listing(table.columns, 3)}"
    series += f" by {listing([*map(str, table.ids)], 3)})" if table.ids.shape[1] else ")"
    span = f"{in_words(table.clock.freq)} from {show_time(first)} to {show_time(last)}"
    return f"{source}: {series}, {count(len(table.values), 'row')}, {span}"


def read_aligned(
    source: Source | Parsed,
    options: DataSettings,
    keep: Sequence[str] | None = None,
    expected: Expected = NOTHING,
    horizon: int | None = None,
) -> Panel:
    """Read a table's series over the same steps, as a network needs them. The split is the caller's.

    They end with the targets' last value, since later rows of the other columns are plans. A series that
    stopped more than `horizon` steps before that is left out.
    """
    parsed = parse(source, options, keep, dense=True)
    reading = parsed.reading
    table = read_steps(parsed, expected)
    first, ends = table.spans()
    if table.coded_until is not None:  # a series that sends codes has not stopped
        ends = np.where(first < ends, np.maximum(ends, table.coded_until), ends)
    wanted = {match_name(name, table.columns) for name in options.targets or expected.targets}
    leading = (first < ends) & [None in wanted or name in wanted for name in table.columns]
    stop = int(ends[leading].max() if leading.any() else ends.max())
    used = first < ends.clip(max=stop)
    stopped = used & (ends < stop - horizon) if horizon else ~used & used
    if (early := used & ~stopped & (ends < stop)).any():
        listed = _listing_stopped(table, early, ends)
        reading.warn(f"repeated the last value of {listed} up to the end of the others.")
    if stopped.any():
        listed = _listing_stopped(table, stopped, ends)
        reading.warn(f"left out {listed}: stopped more than {count(horizon or 0, 'step')} before the others.")
    if table.lags.any():
        reading.warn("its series fall on different days, and were moved to the days that most of them have.")
    ids, columns = np.nonzero(used & ~stopped)
    start = int(table.starts[ids].min())
    if len(ids) > limits.MAX_CHANNELS or len(ids) * (stop - start) > limits.MAX_CELLS:
        raise reading.error(
            f"{len(ids):,} series of {stop - start:,} steps is over the limit of this model's table "
            f"({limits.MAX_CHANNELS:,} series, {limits.MAX_CELLS:,} cells). Use model=auto."
        )
    values = _padded(table, ids, columns, start, stop)
    times = table.clock.times(np.arange(start, stop))
    checksum = table.checksum
    if not checksum:
        names = tuple(map(table.name, ids.tolist(), columns.tolist()))
        digest = hashlib.sha256(repr((names, times[0], table.clock.freq)).encode())
        digest.update((~np.isnan(values)).tobytes() + filled(values.T).T.tobytes())
        checksum = digest.hexdigest()
    pairs = table.pairs(ids, columns)
    provenance = Provenance(checksum, missing_codes=table.missing_codes)
    return Panel.aligned(values, pairs, times, table.clock.freq, provenance, [*map(str, table.ids)])


def _padded(table: StepTable, ids: np.ndarray, columns: np.ndarray, start: int, stop: int) -> np.ndarray:
    if len(table.ids) == 1:
        return table.values[: stop - start, columns]
    lengths = table.ends[ids].clip(max=stop) - table.starts[ids]
    values = np.full((stop - start, len(ids)), np.nan)
    cells = table.values[ranges(table.offsets[ids], lengths), np.repeat(columns, lengths)]
    values[ranges(table.starts[ids] - start, lengths), np.repeat(np.arange(len(ids)), lengths)] = cells
    return values


def _listing_stopped(table: StepTable, stopped: np.ndarray, ends: np.ndarray) -> str:
    """Name the first few series that `stopped` [ids, columns] marks, each with its last time."""
    ids, columns = np.argwhere(stopped)[:5].T
    times = table.clock.times(ends[ids, columns] - 1, table.lags[ids])
    return listing_ends(list(map(table.name, ids, columns)), times, int(stopped.sum()))


def listing_ends(names: Sequence[str], times: pd.Index, total: int) -> str:
    named = (f"'{name[:40]}' (last {show_time(time)})" for name, time in zip(names, times, strict=True))
    return ", ".join(named) + f" and {total - len(names):,} more" * (total > len(names))
