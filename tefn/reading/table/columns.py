"""A table's columns: each with a name of its own, and those that the options name."""

from dataclasses import replace

import pandas as pd

from tefn.data.wording import listing
from tefn.reading.cells.numbers import to_number
from tefn.reading.options import Reading, match_name, plain_name
from tefn.reading.table.time_column import holds_times, is_calendar
from tefn.reading.table.transposed import unpivot


def tidy(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Drop empty rows and row numbers, give every column a name of its own, and put dates down the side."""
    if all(column.hasnans for _, column in table.items()):
        table = table.dropna(how="all")
    if table.empty:
        raise reading.error("it has no rows of data.")
    names, counting, named = [], [], set(map(plain_name, reading.options.named))
    for position, name in enumerate(map(str, table.columns)):
        unnamed = name in ("", "#") or name.startswith("Unnamed: ")
        counter = name.lower() in ("row", "no", "no.", "id", "index") and plain_name(name) not in named
        if (position == 0 if unnamed else counter) and _numbers_rows(table, position, unnamed):
            counting.append(position)
        if unnamed:
            name = "time" if position == 0 and "time" not in table else f"column {position + 1}"
        names.append(name)
    table = table.set_axis(names, axis=1)
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise reading.error(f"two columns are named '{repeated}'. Rename one.")
    if (long := unpivot(table, reading)) is not None:
        return long
    reading.notes.extend(f"ignored column {position + 1}, which numbers the rows" for position in counting)
    return table.drop(columns=table.columns[counting]) if counting else table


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
