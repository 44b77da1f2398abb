"""The known inputs' values, step by step: from the history's own rows, and from the `future` table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tefn.data.panel import Categories
from tefn.data.steps import Clock, StepTable
from tefn.data.table import show_time
from tefn.data.wording import listing
from tefn.reading.grid.periods import parse_frequency, periods
from tefn.reading.options import Reading, match_name, plain_name
from tefn.reading.roles.known import input_columns, labels_of
from tefn.reading.roles.rows import Parsed, Rows


def _encoded(rows: Rows, categories: Categories, reading: Reading) -> dict[str, pd.Series]:
    """The columns of the covariates' table that these rows have, as numbers."""
    cells, columns = {}, dict(rows.numbers.items()) | dict(rows.words.items())
    for name, allowed in categories.items():
        if (spelling := match_name(name, [*map(str, columns)])) is None:
            continue
        given = columns[spelling]
        if allowed:
            labels = labels_of(given)
            stated = (labels != "") | ("" in allowed)
            if unseen := sorted(set(labels[stated].unique()) - set(allowed)):
                reading.warn(f"'{name}' has no effect for {listing(unseen)}, which is new or too rare.")
            for column, (_, category) in input_columns({name: allowed}).items():
                cells[column] = (labels == category).astype(float).where(stated)
            continue
        if spelling in rows.words:  # flags may be numbers in one table and words in another
            flags = labels_of(given)
            if not flags.isin(["", "0", "1"]).all():
                raise reading.error(f"the known input '{name}' must hold numbers, as it did in training.")
            given = flags.map({"0": 0.0, "1": 1.0}).astype(float)
        cells[name] = given if allowed is None else given.fillna(0)
    return cells


def placed(inputs: StepTable, parsed: Parsed, categories: Categories, plan: bool) -> StepTable:
    """Copy `inputs` with these rows' values put in. A `plan` is a `future` table, which must be of use."""
    rows, reading = parsed
    cells = _encoded(rows, categories, reading)
    row, id_ = _owners(rows, inputs.ids)
    steps, inside = steps_of(rows.times.iloc[row], inputs.lags[id_], inputs, reading.options.frequency)
    inside &= (steps >= inputs.starts[id_]) & (steps < inputs.ends[id_])
    slots = ((inputs.offsets[:-1] - inputs.starts)[id_] + steps)[inside]
    if plan:
        _check_plan(rows, row, slots, categories, inputs, reading)
    values = inputs.values.copy()
    for column, given in cells.items():  # rows in one step are averaged
        numbers = given.to_numpy(float)[row[inside]]
        observed = ~np.isnan(numbers)
        total = np.bincount(slots[observed], numbers[observed], len(values))
        number = np.bincount(slots[observed], minlength=len(values))
        np.divide(total, number, out=values[:, inputs.columns.index(column)], where=number > 0)
    return replace(inputs, values=values)


def _check_plan(
    rows: Rows,
    row: np.ndarray,
    slots: np.ndarray,
    categories: Categories,
    inputs: StepTable,
    reading: Reading,
) -> None:
    """Check that the plan applies. Where it does not, the history's own plans would take its place."""
    given = [*map(str, rows.numbers.dropna(axis=1, how="all")), *map(str, rows.words)]
    if not any(match_name(name, [*map(str, rows.numbers), *given]) for name in categories):
        raise reading.error(f"it has none of the known inputs, which are {listing([*categories])}.")
    if not len(slots):
        first = inputs.clock.times(np.array([inputs.ends.max() - 1]))[0]
        raise reading.error(
            f"none of its rows is for a series and a time of the forecast, which ends {show_time(first)}."
        )
    if len(np.unique(slots)) < len(slots) and not reading.options.frequency:
        ids = f" Its id columns must be named {listing([*map(str, inputs.ids)])}." * bool(inputs.ids.shape[1])
        raise reading.error(
            f"it has several rows for one series and step. Give one row {inputs.clock.freq.words}.{ids}"
        )
    if unused := [name for name in given if not match_name(name, categories)]:
        reading.warn(f"did not use {listing(unused)}. The known inputs are {listing([*categories])}.")
    if len(strangers := np.setdiff1d(rows.id_index, rows.id_index[row])):
        names = rows.ids.iloc[strangers].astype(str).agg("/".join, axis=1).tolist()
        reading.warn(f"did not use its rows for {listing(names)}, which the history lacks.")


def _owners(rows: Rows, ids: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of a row and an id that it holds for. A row without some id column holds for all its values."""
    if rows.ids.equals(ids):
        return np.arange(len(rows.id_index)), rows.id_index
    keys = [name for name in ids if name in rows.ids]
    for spell in (plain_name, str):  # ids that differ in case alone are apart only if both are there
        given, wanted = (frame[keys].map(spell).assign(**{" all": 0}) for frame in (rows.ids, ids))
        if given.duplicated().sum() == rows.ids[keys].assign(**{" all": 0}).duplicated().sum():
            break
    pairs = given.assign(**{" code": range(len(given))}).merge(wanted.assign(**{" id": range(len(wanted))}))
    joined = pd.DataFrame({" code": rows.id_index}).reset_index().merge(pairs[[" code", " id"]])
    return joined["index"].to_numpy(), joined[" id"].to_numpy()


def steps_of(
    times: pd.Series, lags: np.ndarray, table: StepTable, frequency: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Each time's step in the table, and whether it lies on one. `frequency` is the one resampled to."""
    places, distinct = pd.factorize(pd.Index(times), sort=True)
    clock: Clock = table.clock
    if frequency and isinstance(distinct, pd.DatetimeIndex) and len(distinct):
        freq, first = parse_frequency(frequency)
        origin = pd.DatetimeIndex([clock.origin])
        if periods(origin, freq, first)[0][0] == origin[0]:  # else the rows kept their own weekday
            distinct = periods(distinct, freq, first)[0]
    steps, inside = np.zeros(len(places), int), np.zeros(len(places), bool)
    for lag in np.unique(lags):
        lagged = lags == lag
        nearest = clock.steps(distinct, int(table.starts.min()), int(table.ends.max()), lag)
        steps[lagged], inside[lagged] = (part[places[lagged]] for part in nearest)
    return steps, inside
