"""The columns that tell the series of a long table apart."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from tefn.data.wording import listing
from tefn.reading.cells.numbers import matches, ranked, sample
from tefn.reading.options import BLANK, Reading, plain_name

# How the names of id columns end. What was paid or bid is an amount.
ID_NAMES = (
    r"(?i).*((?<!pa)(?<!\bb)id|code|key|no|nr|num|number|sku|store|shop|item|product|dept|station|site|series"
    r"|meter|sensor|device|account|zip)"
)
LABEL_NAMES = r"(?i:(.*[ _-])?(id|code|sku|key))|(?i:.+[ _-](no|nr)\.?)|.*[a-z](ID|Id|No|Nr|Code|Key)"
NUMBER = r"[-+(]?[$€£¥₹]?-?[\d.,'’ ]*\d(?:[eE][-+]?\d+)? ?[$€£¥₹%)-]?"
SAMPLE = 2000


class Labels(NamedTuple):
    """One column, as a number for each row."""

    name: str
    places: np.ndarray  # of each row in `names`, or -1 where the cell is empty
    names: pd.Series
    gapless: bool = False  # the places are all of 0, 1, 2 and so on


def take_ids(
    table: pd.DataFrame, times: pd.Series, reading: Reading, values: Collection[str]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each row's place among the ids, and the sorted ids. Columns named in `values` are never ids."""
    time_index = ranked(times)[0]
    if reading.options.id_column is None:
        columns = _find(table.drop(columns=[name for name in values if name in table]), time_index, reading)
    else:
        columns = [_labels(table[name]) for name in reading.options.ids]
    for position, column in enumerate(columns):
        if (blank := column.places < 0).any():
            # Only some countries are divided into provinces.
            if len(columns) == 1 or blank.sum() == 1 or _repeats(columns, time_index):
                row = table.index[int(blank.argmax())]
                raise reading.error(
                    f"{reading.row(row)} of the id column '{column.name}' is empty. Fill it in, or name "
                    "other id columns in dataset.id_column."
                )
            columns[position] = Labels(column.name, column.places + 1, pd.Series([BLANK, *column.names]))
    columns = [_respelled(column, columns, time_index, reading) for column in columns]
    id_index = _combined(columns, len(table))
    example = np.zeros(id_index.max() + 1, int)
    example[id_index] = np.arange(len(id_index))
    keys = {part.name: part.names.iloc[part.places[example]].reset_index(drop=True) for part in columns}
    ids = pd.DataFrame(keys, range(len(example)))
    rows = np.bincount(id_index)
    if (rows == 1).any() and np.median(rows) >= 10:
        lone = listing(["/".join(map(str, key)) for key in ids[rows == 1].to_numpy(object)], 3)
        reading.warnings.append(f"it has a single row for {lone}. If that is a mistyped id, correct it.")
    return id_index, ids


def spare_labels(
    table: pd.DataFrame, ids: pd.DataFrame, reading: Reading, values: Collection[str]
) -> list[str]:
    """The columns of numbers that name things, such as order_id, in a table of transactions or found ids.

    If a column of text might have told series apart, and rows were combined across it, a warning says so.
    """
    options, others = reading.options, [name for name in map(str, table) if name not in (*ids, *values)]
    if options.id_column is None and ids.columns.empty:
        combining = options.frequency or options.aggregate
        named = [name for name in others if combining or re.fullmatch(ID_NAMES, name)]
        texts = {name: sample(table[name], SAMPLE) for name in named[:100] if _kind(table[name]) == "text"}
        if groups := [name for name, cells in texts.items() if 1 < cells.nunique() < len(cells) / 10]:
            reading.warnings.append(
                f"took its rows together, whatever their {listing(groups, 3)}. For a series each, name the "
                "columns in dataset.id_column. For one series, set dataset.id_column=[]."
            )
    spare = [name for name in others if name in reading.labels and _kind(table[name]) != "text"]
    if options.aggregate or (options.id_column is None and ids.shape[1]):
        others = [name for name in others if name not in spare]
        spare += [name for name in others if re.fullmatch(LABEL_NAMES, name) and _kind(table[name])]
    if spare:
        reading.notes.append(f"ignored {listing(spare)}: labels, not amounts")
    return spare


def _labels(cells: pd.Series) -> Labels:
    places, distinct = pd.factorize(cells)
    names = pd.Series(distinct.tolist())
    if not pd.api.types.is_integer_dtype(names):
        names = pd.Series([str(name).strip() or None for name in names.tolist()])  # "NA" may well be an id
    order, names_in_order = pd.factorize(names, sort=True)
    places = np.append(order, -1)[places]
    return Labels(str(cells.name), places, pd.Series(names_in_order), gapless=places.min() == 0)


def _combined(columns: list[Labels], rows: int) -> np.ndarray:
    """A number for each combination that occurs, in the order of their names."""
    if len(columns) == 1 and columns[0].gapless:
        return columns[0].places
    id_index = np.zeros(rows, np.int64)
    for column in columns:
        id_index = id_index * (len(column.names) + 1) + column.places + 1
        if id_index.max() < 4 * rows:
            id_index = (np.cumsum(np.bincount(id_index) > 0) - 1)[id_index]
        else:
            id_index = pd.factorize(id_index, sort=True)[0]
    return id_index


def _repeats(columns: list[Labels], time_index: np.ndarray) -> int:
    """How many rows have the id and the time of an earlier one."""
    slots = _combined(columns, len(time_index)) * (time_index.max() + 1)
    slots += time_index
    if (last := slots.max()) < 8 * len(slots):
        taken = np.zeros(last + 1, bool)
        taken[slots] = True
        return len(slots) - int(taken.sum())
    return len(slots) - len(pd.unique(slots))


def _density(columns: list[Labels], time_index: np.ndarray) -> float:
    """The share of the table's times that the ids have, each within its span. It is 0 for lone rows."""
    id_index = _combined(columns, len(time_index))
    first, last = np.full(id_index.max() + 1, time_index.max()), np.zeros(id_index.max() + 1, int)
    np.minimum.at(first, id_index, time_index)
    np.maximum.at(last, id_index, time_index)
    return min(1, len(id_index) / (last - first + 1).sum()) if len(id_index) >= 2 * len(first) else 0


def _kind(cells: pd.Series) -> str | None:
    """What kind of id a column could be: "text", "number" if they are whole, or None."""
    if cells.dtype.kind in "Mm":
        return None
    some = sample(cells, SAMPLE)
    if matches(some, r"\d+(?:\.0)?", whole=True).all():
        return "number" if len(some) else None
    if matches(some, NUMBER, whole=True).mean() <= 0.5:
        return "text"
    return "number" if re.fullmatch(ID_NAMES, str(cells.name)) and some.nunique() < len(some) / 2 else None


def _find(table: pd.DataFrame, time_index: np.ndarray, reading: Reading) -> list[Labels]:
    """The fewest columns of labels that make the repeated times unique, and whose ids form series."""
    repeats = len(time_index) - int(time_index.max()) - 1
    if not repeats:
        return []
    candidates, densities = [], {}
    for position, name in enumerate(map(str, table)):
        if (kind := _kind(table[name])) is None:
            continue
        column = _labels(table[name])
        density = densities[name] = _density([column], time_index)
        likely = kind == "text" or bool(re.fullmatch(ID_NAMES, name))
        whole = (column.places < 0).mean() < 0.05
        # Counts can make times unique by accident, but a count's rows are scattered over time.
        if density and (kind == "text" or whole) and (likely or density > 0.5):
            candidates.append(((whole, kind == "text", likely, round(density, 1), -position), column))
    kept = [column for _, column in candidates]
    left, slack = _repeats(kept, time_index), max(2, len(time_index) // 1000)
    for _, column in sorted(candidates, key=lambda pair: pair[0]):
        others = [other for other in kept if other is not column]
        without = _repeats(others, time_index) if others else repeats
        if without <= left + slack:
            kept, left = others, without
    least = 0.5 if reading.options.aggregate else 0.05  # transactions have customers, who are no series
    if not kept or left > 0.1 * repeats:
        return []
    return kept if (_density(kept, time_index) if kept[1:] else densities[kept[0].name]) >= least else []


def _respelled(column: Labels, columns: list[Labels], time_index: np.ndarray, reading: Reading) -> Labels:
    """Merge ids that differ only in case, spacing or Unicode form, unless they share their times."""
    groups = pd.factorize(np.array([plain_name(name) for name in column.names.tolist()], object))[0]
    if groups.max() + 1 == len(groups):
        return column
    rows = np.bincount(column.places, minlength=len(groups))
    commonest = pd.Series(rows).groupby(groups).transform("idxmax").to_numpy()
    merged = Labels(column.name, commonest[column.places], column.names)
    odd = np.flatnonzero(commonest != np.arange(len(groups)))
    pairs = listing([f"{column.names[i]}' and '{column.names[commonest[i]]}" for i in odd], 3)
    alike = f"in '{column.name}', {pairs} differ only in case, spacing or Unicode form"
    others = [other for other in columns if other is not column]
    before = _repeats(columns, time_index)
    mostly_unique = before < 0.1 * len(time_index)
    if mostly_unique and _repeats([merged, *others], time_index) - before > rows[odd].sum() / 2:
        reading.warnings.append(f"{alike}. They have the same times, so they stay separate series.")
        return column
    reading.warnings.append(f"{alike}, and were taken as one id.")
    return merged
