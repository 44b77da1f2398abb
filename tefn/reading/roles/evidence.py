"""Telling a plan from a column that has stopped. Both leave a table's last rows partly empty."""

import re

import pandas as pd

from tefn.reading.roles.rows import Rows

# Words in the names of columns that are set or forecast ahead. Each pattern is one kind of column.
INPUT_NAMES = (
    *("promo|aktion|campaign|advert|marketing|spend", "discount|rabatt|markdown", "price|preis|prix|precio"),
    *("holiday|feiertag|event", "plan|budget|schedul|booked|forecast|prognos|expected"),
    "temp|weather|wetter|rain|precip|snow|wind|humid|sun|cloud|pressure|dew|radiation",
)
TARGET_NAMES = (
    r"sales|sold|units|demand|load|consumption|qty|quantity|orders|revenue|visit|customers|calls|rentals"
    r"|absatz|umsatz|menge|ventas|ventes|target|actual|^(y|cnt|count)$"
)
FEW_VALUES = 12
SPARSE = 0.25  # a column with values in a smaller share of its rows, such as refunds, is often empty anyway
STEADY = 0.6  # the share of a column's values that repeat the one before, if it is changed now and then


def is_plan(rows: Rows, filled: list[str], horizon: int) -> bool:
    """Tell whether the columns that are `filled` in the last rows are inputs to those that are empty.

    They must be unlike the empty ones, in their names or their values. Columns that are all alike are series
    side by side, of which some have stopped, unless the rows cover exactly the steps that are asked for.
    """
    live = [name for name in filled if name in rows.numbers]
    empty = [name for name in map(str, rows.numbers.dropna(axis=1, how="all")) if name not in filled]
    if not live:
        return True  # there is nothing else to forecast
    measured = [name for name in live if not _input_words(name)]
    if _has_word(empty, TARGET_NAMES) != _has_word(measured, TARGET_NAMES):
        return _has_word(empty, TARGET_NAMES)
    ahead = rows.times > last_time(rows, empty)
    if rows.numbers[empty][~ahead].notna().any(axis=1).mean() < SPARSE:
        return False
    usual = set().union(*(_traits(rows, name, 2 * FEW_VALUES) for name in empty))
    inputs = [name for name in live if _traits(rows, name, FEW_VALUES) - usual]
    if 2 * len(inputs) >= len(live):
        return True
    return rows.times[ahead].nunique() == horizon > 1 and len(live) - len(inputs) <= 2 * len(empty)


def last_time(rows: Rows, names: list[str]) -> pd.Timestamp | int:
    """Give the time of these columns' last value."""
    return rows.times[rows.numbers[names].notna().any(axis=1)].max()


def _words(name: str) -> str:
    return re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", name).lower().strip()


def _has_word(names: list[str], pattern: str) -> bool:
    return any(re.search(rf"\b(?:{pattern})", _words(name)) for name in names)


def _input_words(name: str) -> set[str]:
    return {pattern for pattern in INPUT_NAMES if _has_word([name], pattern)}


def _traits(rows: Rows, name: str, few: int) -> set[str]:
    """List what marks a column as something that people set: its name, few values, or rare changes."""
    values = rows.numbers[name]
    first = values[rows.id_index == rows.id_index[values.notna().argmax()]].dropna()
    nonzero = first[rows.times[first.index].sort_values().index][lambda cells: cells != 0]
    distinct = values.nunique()
    coded = distinct <= min(few, values.count() / 4) and (first % 1 == 0).all()
    marks = {
        "flag": distinct <= 2,
        "few values": coded,
        "steady": not coded and (nonzero.diff() == 0).mean() >= STEADY,
    }
    return _input_words(name) | {mark for mark, holds in marks.items() if holds}
