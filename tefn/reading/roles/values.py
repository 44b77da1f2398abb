"""Dividing a table's columns into ids, numbers and words."""

from collections.abc import Sequence

import pandas as pd

from tefn.data.wording import listing
from tefn.errors import TefnError
from tefn.reading.cells.numbers import as_text, read_numbers
from tefn.reading.options import Reading, as_option, match_name
from tefn.reading.roles.ids import spare_labels, take_ids
from tefn.reading.roles.rows import Rows


def split_columns(
    table: pd.DataFrame, times: pd.Series, reading: Reading, keep: Sequence[str] | None, needed: Sequence[str]
) -> Rows:
    """Find the ids, and read the numbers. Only the columns in `keep` are read, if it is given.

    If the targets, or else the `needed` columns, are named, a faulty cell in an unused column is passed over.
    """
    names = [*map(str, table)]
    asked = [*(keep or ()), *(reading.options.targets or needed)]
    wanted = {name: match_name(name, names) for name in asked}
    required = [name for name in wanted.values() if name]
    known = [match for name in reading.options.covariates if (match := match_name(name, names))]
    id_index, ids = take_ids(table, times, reading, required + known)
    table = table.drop(columns=[*ids, *spare_labels(table, ids, reading, required + known)])
    if keep is not None:
        missing = [name for name in keep if not wanted[name]]
        kept = {wanted[name] for name in keep}
        if missing and (reading.options.columns or not ids.shape[1]):  # in a long table a target may be an id
            raise reading.error(f"it has no column {listing(missing)}. It has {listing(names, 12)}.")
        if not missing and (others := [name for name in map(str, table) if name not in kept]):
            reading.notes.append(f"did not use {listing(others)}")
            table = table.drop(columns=others)
    labels = [name for name in known if name in table and _are_labels(table[name])]
    faults: dict[str, TefnError] = {}
    numbers = read_numbers(table.drop(columns=labels), reading, required, faults)
    static = [match_name(name, names) for name in reading.options.static or ()]
    faulty = [name for name in faults if name not in static]  # a static column may well be labels
    for name in faulty:
        if name in known or (required and _is_planned(table[name], numbers[required], times, reading)):
            raise faults[name]
        if not (required and all(wanted.values())):
            raise _with_way_out(faults[name], numbers)
        reading.notes.append(f"did not use '{name}', in which not every cell is a number")
    return Rows(times, id_index, ids, numbers, None, table.drop(columns=[*numbers, *faulty]))


def _are_labels(cells: pd.Series) -> bool:
    """Tell whether the cells are categories, such as 0, a and b. The number may be the commonest."""
    if pd.api.types.is_numeric_dtype(cells):
        return False
    distinct = as_text(pd.Series(cells.unique())).dropna()
    return bool(len(distinct)) and distinct.str.contains(r"\d").mean() <= 0.5


def _is_planned(cells: pd.Series, targets: pd.DataFrame, times: pd.Series, reading: Reading) -> bool:
    """Tell whether a column has values after the targets' last, so that it may be taken as known."""
    ahead = times > times[targets.notna().any(axis=1)].max()
    return reading.options.known is None and bool(as_text(cells[ahead]).notna().any())


def _with_way_out(fault: TefnError, numbers: pd.DataFrame) -> TefnError:
    """Add to a column's error how to do without that column."""
    if not (others := [*map(str, numbers.dropna(axis=1, how="all"))]):
        return fault
    option = as_option("targets", others)
    return TefnError(f"{fault} If that column is not to be forecast, name those that are: {option}.")
