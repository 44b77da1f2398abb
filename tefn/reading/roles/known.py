"""Known inputs: which columns have their future values given, and what kind of values they hold."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from tefn.data.panel import Categories
from tefn.data.wording import listing
from tefn.reading.cells.numbers import as_text, per_distinct
from tefn.reading.options import Reading, match_name, plain_name
from tefn.reading.roles.codes import take_codes
from tefn.reading.roles.rows import Rows

MOST_CATEGORIES = 30
USUAL = ("", "0")
SPELLINGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}


def find_known(rows: Rows, horizon: int) -> list[str]:
    """The columns that are filled in a table's last `horizon` times, if others are empty throughout them."""
    filled = rows.numbers.notna()
    if filled.all(axis=None):
        return []
    marked = filled.loc[:, filled.mean() < 0.5].join(_texts(rows.words))  # these are blank on usual days
    # Rows with nothing but a date count only where such a column shows that they are plans.
    for dated, shown in ((rows.times, marked), (rows.times[filled.any(axis=1)], filled)):
        times = dated.drop_duplicates().nlargest(horizon)
        last = rows.times >= times.min()
        lately = filled[last].any()
        if len(times) == horizon and shown[last].any(axis=None) and (filled.any() & ~lately).any():
            lately = pd.concat([lately, _texts(rows.words[last]).any()])
            return [str(name) for name in lately.index[lately.astype(bool)]]
    return []


def short_plan(rows: Rows, horizon: int) -> tuple[int, list[str]]:
    """How many last times look like a plan that is shorter than `horizon`, and its columns."""
    filled = rows.numbers.notna()
    if filled.all(axis=None):
        return 0, []
    ends = {rows.times[cells].max() for _, cells in filled.items() if cells.any()}
    lengths = {rows.times[rows.times > end].nunique() for end in ends}
    steps = max((length for length in lengths if 1 < length < horizon), default=0)
    return steps, find_known(rows, steps) if steps else []


def _texts(words: pd.DataFrame) -> pd.DataFrame:
    stated = {name: cells.notna() & (cells.astype(str).str.strip() != "") for name, cells in words.items()}
    return pd.DataFrame(stated, words.index, dtype=bool)


def without_codes(rows: Rows, reading: Reading) -> Rows:
    return replace(rows, numbers=rows.numbers.mask(take_codes(rows.numbers, rows.id_index, reading, {})[0]))


def labels_of(cells: pd.Series) -> pd.Series:
    """One spelling for a category, whether it came as text, as a number or as a flag."""

    def spelled(distinct: pd.Series) -> pd.Series:
        names = as_text(distinct.astype(object)).fillna("").map(plain_name)
        return names.map(lambda name: SPELLINGS.get(name, name.removesuffix(".0")))

    return per_distinct(cells, spelled).fillna("")


def find_categories(rows: Rows, names: Sequence[str]) -> Categories:
    """List each known column's categories. Numbers that only mark something, as 1 or blank, count too."""
    categories: dict[str, list[str] | None] = {}
    for name in names:
        cells = rows.numbers[name] if name in rows.numbers else rows.words[name]
        if name in rows.numbers and not (cells.hasnans and cells.nunique() <= 1):
            categories[name] = [] if cells.isna().mean() > 0.5 and not (cells == 0).any() else None
        else:
            counts = labels_of(cells).value_counts().sort_index()
            commonest = counts.sort_values(ascending=False, kind="stable").index[:MOST_CATEGORIES]
            categories[name] = sorted(commonest, key=lambda category: category not in USUAL)
    return categories


def input_columns(categories: Categories) -> dict[str, tuple[str, str | None]]:
    """Each column of the covariates' table, with the known column and the category that it stands for."""
    return {
        name if category is None else f"{name}={category}": (name, category)
        for name, labels in categories.items()
        for category in (labels[1:] if labels else [None])
    }


def check_named(names: Sequence[str], rows: Rows, reading: Reading, role: str = "known") -> list[str]:
    """The known columns as the table spells them."""
    if absent := [name for name in names if not match_name(name, rows.columns)]:
        raise reading.error(
            f"it has no column {listing(absent)}, whose past values a {role} input needs. "
            f"It has {listing(rows.columns, 12)}."
        )
    return [str(match_name(name, rows.columns)) for name in names]
