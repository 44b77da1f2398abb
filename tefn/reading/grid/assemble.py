"""From a table's rows to a regular grid: one row for each id and step."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tefn.data.frequency import Frequency
from tefn.data.steps import Clock, StepTable, offsets_of, ranges, series_name
from tefn.data.table import show_time
from tefn.data.wording import count, listing
from tefn.reading import options as limits
from tefn.reading.grid.steps import TRANSACTIONS, make_grid
from tefn.reading.options import Reading
from tefn.reading.roles.codes import take_codes
from tefn.reading.roles.rows import Rows

LONE_GAP = "Correct a mistyped date. If the gap is real, save the rows on each side as a file of their own."


class Expected(NamedTuple):
    """What was found in the training data, and a shorter input may not show."""

    freq: Frequency | None = None
    missing_codes: Mapping[str, list[float]] = {}
    targets: Collection[str] = ()


def assemble(rows: Rows, reading: Reading, expected: Expected) -> StepTable:
    rows = _without_empty(rows, reading)
    coded, missing_codes = take_codes(rows.numbers, rows.id_index, reading, expected.missing_codes)
    valued = rows.numbers.notna().any(axis=1).to_numpy()
    rows = replace(rows, numbers=rows.numbers.mask(coded)) if coded.any() else rows
    if not rows.ids.shape[1] and not rows.times.is_monotonic_increasing:
        newest_first = rows.times.is_monotonic_decreasing
        reading.notes.append("reversed the rows" if newest_first else "sorted the rows by time")
    clock, steps, kept, lags = make_grid(rows.times, rows.id_index, valued, reading, expected.freq)
    whole = kept[rows.times.argmax()]  # the last period was not dropped as unfinished
    if not kept.all():
        lags, rows = lags[np.unique(rows.id_index[kept])], rows.where(kept)
        steps, coded = steps[kept], coded[kept]

    starts, ends = np.full(len(rows.ids), steps.max()), np.full(len(rows.ids), steps.min())
    np.minimum.at(starts, rows.id_index, steps)
    np.maximum.at(ends, rows.id_index, steps)
    _check_gaps(rows, steps, ends - starts + 1, clock, reading)
    # A product that sold nothing on the last days has no rows for them, and has not ended.
    last = steps.max()
    if rows.until is not None and reading.options.zeros and whole:
        last_and_cut = clock.times(np.array([last])).append(pd.Index([rows.until]))
        last += max(0, np.diff(clock.freq.steps(last_and_cut))[0])
    offsets = offsets_of((last if reading.options.zeros else ends) - starts + 1)
    reading.check_size(int(offsets[-1]), rows.numbers.shape[1])
    slots = (offsets[:-1] - starts)[rows.id_index] + steps
    values, present = _gathered(rows, slots, int(offsets[-1]), clock, reading)
    columns = tuple(map(str, rows.numbers))
    table = StepTable(values, offsets, starts, lags, rows.ids, columns, clock, rows.checksum, missing_codes)
    marked = np.zeros(values.shape, bool)
    if coded.any():
        (row, column), until = np.nonzero(coded), np.repeat(starts[:, None], len(columns), 1)
        np.maximum.at(until, (rows.id_index[row], column), steps[row] + 1)
        marked[slots[row], column] = True
        table = replace(table, coded_until=until)
    _note_gaps(table, present, marked, reading)
    return table


def _without_empty(rows: Rows, reading: Reading) -> Rows:
    """Drop empty columns and ids, and dates entered ahead of their values: those are no gaps."""
    filled = rows.numbers.notna()
    if not filled.any(axis=None):
        raise reading.error("found no column of numbers to forecast.")
    valued = filled.any(axis=1).to_numpy()
    if empty := [str(name) for name in filled.columns[~filled.any()]]:
        reading.notes.append(f"ignored {listing(empty)}: empty")
        rows = replace(rows, numbers=rows.numbers.drop(columns=empty))
    if valued.all():
        return rows
    ahead = (rows.times > rows.times[valued].max()).to_numpy()
    if ahead.any():
        reading.notes.append(f"skipped {count(int(ahead.sum()), 'row')} with no values after the last value")
    alive = np.bincount(rows.id_index[valued], minlength=len(rows.ids)) > 0
    if not alive.all():
        names = rows.ids[~alive].astype(str).agg("/".join, axis=1).tolist()
        reading.warnings.append(f"left out {listing(names)}, for which it has no values.")
    return rows.where(~ahead & alive[rows.id_index])


def _check_gaps(rows: Rows, steps: np.ndarray, spans: np.ndarray, clock: Clock, reading: Reading) -> None:
    """Refuse vast gaps before anything is allocated: a mistyped year must not add a century of rows."""
    options, total = reading.options, int(spans.sum())
    # Absent zeros are expected, so then only a gap of years is suspect.
    longest = max(len(pd.unique(steps)), 2000 if options.zeros else 100)
    sparse = total > limits.MAX_FILL * len(steps) and not (options.zeros and options.frequency)
    doubtful = np.flatnonzero((spans > longest)[rows.id_index] | sparse)
    if not len(doubtful):
        return
    order = doubtful[np.lexsort((steps[doubtful], rows.id_index[doubtful]))]
    gaps = np.diff(steps[order]) * (np.diff(rows.id_index[order]) == 0)
    if sparse or gaps.max() > longest:
        ends = rows.times.iloc[order[gaps.argmax() :][:2]]
        before, after = (f"{show_time(time)} ({reading.row(row)})" for row, time in ends.items())
        lone = gaps.max() > total / 4 or options.frequency or not clock.dated
        fix = LONE_GAP if lone else TRANSACTIONS
        raise reading.error(
            f"filling its gaps would turn {len(steps):,} rows into {total:,}, one {clock.freq.words}. "
            f"The longest is from {before} to {after}. {fix}"
        )


def _gathered(
    rows: Rows, slots: np.ndarray, size: int, clock: Clock, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """Combine the rows of each slot into values [size, columns], and tell which slots have a row."""
    options, numbers, present = reading.options, rows.numbers, np.zeros(size, bool)
    present[slots] = True
    if repeated := len(slots) - int(present.sum()):
        if options.aggregate is None:
            step = "" if options.frequency else f"dataset.frequency={clock.freq} " * clock.dated
            reading.warnings.append(
                f"averaged {count(repeated, 'row')} with others of the same time. To add them up, set "
                f"{step}dataset.aggregate=sum. If they are separate series, name the column in "
                "dataset.id_column."
            )
        if options.aggregate == "last":
            order = np.argsort(rows.times.array, kind="stable")
            numbers, slots = numbers.iloc[order], slots[order]
        groups = numbers.groupby(slots)
        how = options.aggregate or "mean"
        numbers = groups.sum(min_count=1) if how == "sum" else groups.agg(how)
        slots = numbers.index.to_numpy()
    values = np.full((size, numbers.shape[1]), 0.0 if options.zeros else np.nan)
    values[slots] = numbers.to_numpy()
    return values, present


def _note_gaps(table: StepTable, present: np.ndarray, coded: np.ndarray, reading: Reading) -> None:
    absent, options = len(present) - int(present.sum()), reading.options
    if absent and options.zeros:
        reading.notes.append(f"took {count(absent, 'absent step')} as zero")
    elif absent:
        places = np.flatnonzero(present)
        gaps = np.diff(places) - 1
        before = places[gaps.argmax()]
        id_ = np.searchsorted(table.offsets, before, "right") - 1
        time = table.clock.times(table.starts[[id_]] + before - table.offsets[id_], table.lags[id_])[0]
        rows = count(absent, "missing row")
        text = f"filled {rows} with the last known values" if reading.dense else f"took {rows} as unknown"
        text += f"; the longest gap is {gaps.max():,} after {show_time(time)}"
        if len(table.ids) > 1:
            text += f", in {listing([series_name(table.keys[id_], '', 1)])}"
        if not options.fill and np.nanmin(table.values) >= 0:
            text += ". If nothing was sold or counted then, set dataset.fill=zero."
        (reading.notes if options.fill else reading.warnings).append(text)
    empty = np.isnan(table.values) & present[:, None] & ~coded
    if empty.any():  # those before a series starts and after it ends are no gaps
        first, ends = (np.repeat(steps, table.lengths, axis=0) for steps in table.spans())
        steps = ranges(table.starts, table.lengths)[:, None]
        if cells := int((empty & (first < steps) & (steps < ends)).sum()):
            blank = count(cells, "empty cell")
            filled = f"filled {blank} with the last known value."
            reading.warnings.append(filled if reading.dense else f"took {blank} as unknown.")
