"""A table's columns: each with a name of its own, and those that the options name."""

from dataclasses import replace

import pandas as pd

from tefn.data.wording import listing
from tefn.reading.cells.numbers import TEXT, to_number
from tefn.reading.options import NoTable, Reading, match_name, plain_name
from tefn.reading.table.time_column import holds_times, is_calendar
from tefn.reading.table.transposed import unpivot


def tidy(table: pd.DataFrame, reading: Reading, whole: bool = True) -> pd.DataFrame:
    """Drop empty rows and row numbers, give every column a name of its own, and put dates down the side.

    In a table that is not `whole`, a column named id may count shops, though it looks like row numbers.
    """
    if all(column.hasnans for _, column in table.items()):
        table = table.dropna(how="all")
    if table.empty:
        raise reading.error("it has no rows of data.", NoTable)
    names, counting, named = [], [], set(map(plain_name, reading.options.named))
    for position, name in enumerate(map(str, table.columns)):
        unnamed = name in ("", "#") or name.startswith("Unnamed: ")
        counter = name.lower() in ("row", "no", "no.", "id", "index") and plain_name(name) not in named
        if (position == 0 if unnamed else counter and whole) and _numbers_rows(table, position, unnamed):
            counting.append(position)
        if unnamed:
            name = "time" if position == 0 and "time" not in table else f"column {position + 1}"
        names.append(name)
    table = table.set_axis(names, axis=1)
    if table.columns.has_duplicates:
        table = _without_twins(table, reading)
    if (long := unpivot(table, reading)) is not None:
        return long
    reading.notes.extend(f"ignored column {position + 1}, which numbers the rows" for position in counting)
    return table.drop(columns=table.columns[counting]) if counting else table


def _without_twins(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Drop the columns that share a name, if the options ask only for others."""
    options = reading.options
    twins = table.columns[table.columns.duplicated()].unique()
    asked = [*(options.targets or ()), *(options.columns or ())]
    others = [*map(str, table.columns.difference(twins))]
    needed = asked + options.named + options.covariates
    if (
        not asked
        or not all(match_name(name, others) for name in needed)
        or holds_times(table[twins].iloc[:, :1])
    ):
        raise reading.error(
            f"two columns are named '{twins[0]}'. Rename one, or name only other columns in dataset.targets."
        )
    reading.notes.append(f"did not use {listing([*twins])}")
    return table.drop(columns=twins)


def joined(tables: dict[str, pd.DataFrame], reading: Reading) -> pd.DataFrame:
    """Put the tables of several files or sheets one below the other. They must have the same columns."""
    (first_name, first), *_ = tables.items()
    columns = [*map(str, first)]
    parts, rows = [], 0
    for name, table in tables.items():
        table = table.rename(columns=lambda column: match_name(column, columns) or column)
        if sorted(map(str, table)) != sorted(columns):
            raise reading.error(
                f"'{first_name}' has the columns {listing(columns, 12)}, but '{name}' has "
                f"{listing([*map(str, table)], 12)}. Give them the same columns, or move one elsewhere."
            )
        reading.parts.append((rows, name))
        parts.append(table.set_axis(table.index + rows))
        rows += int(table.index.max())
    for column in columns:
        kinds = {part[column].dtype for part in parts}
        if len(kinds) > 1 and not all(map(pd.api.types.is_numeric_dtype, kinds)):
            parts = [part.astype({column: TEXT}) for part in parts]
    return pd.concat(parts)


def _numbers_rows(table: pd.DataFrame, position: int, unnamed: bool) -> bool:
    """Whether a column counts the rows. An unnamed one may count years or days, if no other has the time."""
    column = table.iloc[:, position]
    if column.dtype.kind in "Mm":
        return False
    for cells in (column.iloc[:1000], column):
        numbers = to_number(cells).dropna()
        if not (len(numbers) > 0.8 * len(cells) and (numbers % 1 == 0).all() and numbers.is_unique):
            return False
    if unnamed:
        return not is_calendar(numbers) or holds_times(table.iloc[:, 1:])
    return bool(numbers.diff().abs().max() == 1)


def resolve_names(table: pd.DataFrame, reading: Reading) -> None:
    """Spell the options' time and id columns as the table does."""
    names, options = [*map(str, table)], reading.options

    def spelled(option: str, name: str) -> str:
        if (match := match_name(name, names)) is None:
            raise reading.error(f"dataset.{option} is '{name}', but its columns are {listing(names, 12)}.")
        return match

    reading.options = replace(
        options,
        time_column=options.time_column and spelled("time_column", options.time_column),
        id_column=options.id_column and [spelled("id_column", name) for name in options.ids],
    )
