"""Rows that sum up others: the years and quarters that statistics offices list among the months."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from tefn.data.wording import count, listing
from tefn.reading.cells.dates import MONTH, MONTHS, looks_like_dates
from tefn.reading.cells.numbers import TEXT, arrow_text, as_text, matches, per_distinct, sample
from tefn.reading.options import BLANK, Reading

YEAR = r"(?:1[5-9]|2[0-2])\d\d"
WHOLE = r"m13|a0?1|(?:annual|year(?:ly)?|total|average|avg|mean|all|jahr|gesamt|insgesamt|summe)\b.*"
# The labels of each period, without their year, by its length in months.
LABELS = {
    12: rf"|{WHOLE}",
    6: r"[hs]0?[12]|[12][hs]",
    3: rf"[qtk]0?[1-4]|[1-4][qt]|{MONTH} ?- ?{MONTH}|[1-4]\.? ?(?:quartal|quarter)",
}
PERIOD_NAMES = r"(?i)month|monat|mois|mes|period[eo]?|quarter|qtr|quartal"
FULL_DATE = r"^\d{1,4}[-/.]\d\d?[-/.]\d"


def period_lengths(labels: pd.Series) -> pd.Series:
    """Give the months that each label spans: 12 for 2024, 3 for 2024 Q1, 1 for any finer date, else NaN."""
    text = as_text(labels).str.lower()
    bare = text.str.replace(rf"(?:^|[-: /]){YEAR}(?:[-: /]+|$)|^{YEAR}", "", regex=True)
    dated = matches(text, r"\d") | text.str.rstrip(".").isin(MONTHS)
    lengths = pd.Series(np.where(dated, 1, np.nan), text.index)
    for length, pattern in LABELS.items():
        lengths[matches(bare, pattern, whole=True)] = length
    return lengths.mask(text == "13", 12)


def without_summaries(
    table: pd.DataFrame, names: list[str], reading: Reading, noun: str = "row"
) -> pd.DataFrame:
    """Keep the rows of the shortest period, if the first of these columns that has times mixes several."""
    years = [name for name in map(str, table) if re.fullmatch(r"(?i)year|yr|jahr|a[nñ]o|ann[ée]e|anno", name)]
    parts = [name for name in map(str, table) if years and re.fullmatch(PERIOD_NAMES, name)]
    for name in dict.fromkeys(names[:20] + parts):
        if not (name in parts or _may_mix(table[name])):
            continue
        lengths = per_distinct(table[name], period_lengths)
        finest = table[name][lengths == lengths.min()]
        if not (name in parts or looks_like_dates(finest)):
            continue
        # A total without a year is a footer, and 13 may be one of a year's thirteen periods or 52 weeks.
        coarse = (lengths > lengths.min()) & (name in parts or matches(table[name], r"\d{4}"))
        if name in parts and re.match("(?i)period", name):
            coarse &= ~matches(table[name], r"^\d+(\.0)?$")
        elif name in parts and (blank := as_text(table[name]).isna()).sum() > 2:
            coarse |= blank & matches(table[years[0]], f"^{YEAR}")
        if coarse.any() and finest.nunique() >= 3:
            example = as_text(table[name][coarse]).fillna(BLANK).iloc[0]
            reading.warnings.append(
                f"left out {count(int(coarse.sum()), noun)} of whole years or other longer periods, such as "
                f"{listing([example])} in '{name}', and kept the shortest."
            )
            table = table[~coarse]
        if name not in parts:
            break
    return table


def _may_mix(cells: pd.Series) -> bool:
    """Rule out, at little cost, a long column of words or of dates in full."""
    if cells.dtype != TEXT and cells.dtype != object:
        return False
    some = sample(cells)
    if 2 * matches(some, rf"^{YEAR}(?:\D|$)").sum() <= len(some) and not looks_like_dates(some):
        return False
    return not matches(some, FULL_DATE).all() or pc.min(pc.binary_length(arrow_text(cells))).as_py() < 8
