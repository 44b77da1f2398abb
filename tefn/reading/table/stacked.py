"""Several tables one below the other, as web analytics and reports export them."""

import functools

import pandas as pd

from tefn.data.wording import count, listing
from tefn.reading.options import Reading
from tefn.reading.table.header import find_tables


def one_table(cells: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Give the table in a grid of text. Of several, join those that share their first column."""
    tables = find_tables(cells, reading)
    if not tables[1:]:
        return tables[0][1]
    numbered = {str(number): table for number, (_, table) in enumerate(tables, 1)}
    reading.applied.add("table")
    if reading.options.table:
        return numbered[reading.chosen("table", [*numbered])[0]]
    parts = list(numbered.values())
    key = parts[0].columns[0]
    names = [name for part in parts for name in part.columns[1:]]
    keyed = all(part.columns[0] == key and part.iloc[:, 0].is_unique for part in parts)
    if (
        keyed
        and len({key, *names}) > len(names)
        and all(part[key].isin(parts[0][key]).all() for part in parts)
    ):
        reading.notes.append(f"put {count(len(parts), 'table')} side by side, by their column '{key}'")
        merged = functools.reduce(lambda left, right: left.merge(right, "left", key), parts)
        return merged.set_axis(parts[0].index)
    raise reading.error(
        f"a second table starts in row {tables[1][0]}, with {listing([*parts[1].columns], 3)}. "
        f"Set dataset.table=1 for the first table, or the number of another one up to {len(parts)}."
    )
