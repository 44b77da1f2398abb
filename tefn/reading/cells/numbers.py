"""Numbers as people write them."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tefn.data.wording import count
from tefn.errors import TefnError
from tefn.reading.options import Reading

# Arrow strings with NaN for missing, which is what "str" means from pandas 3 on.
_STORAGE: Any = ("pyarrow_numpy",) if pd.__version__.startswith("2.2.") else ("pyarrow", np.nan)
TEXT = pd.StringDtype(*_STORAGE)
MISSING = (
    *("", "-", "--", "---", "–", "—", ".", "..", "...", "…", "?", ":", "\\n"),
    *("na", "n/a", "n.a.", "nan", "nat", "null", "none", "<na>"),
    *(mark * length for mark in "*#" for length in range(1, 13)),  # a value too wide for its column
    # Spreadsheet errors: Excel's in English and in other languages, then LibreOffice's.
    *("#n/a", "#na", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"),
    *("#error!", "#field!", "#blocked!", "#connect!", "#busy!", "#unknown!", "#getting_data", "#n/a n/a"),
    *("#nv", "#wert!", "#bezug!", "#zahl!", "#valeur!", "#nom?", "#nombre!", "#n/d", "#valor!", "#valore!"),
    *("#¡div/0!", "#¡valor!", "#¡ref!", "#rif!", "#nome?", "#n/b", "#deel/0!", "#waarde!", "#verw!"),
    *(f"err:{number}" for number in range(501, 541)),
)
_MISSING = pa.array(MISSING, pa.large_string())
GRAMMARS = {
    "point": r"[+-]?(?:(?:[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}|\d+)(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?",
    "comma": r"[+-]?(?:(?:[1-9]\d{0,2}(?:\.\d{3})+|\d+)(?:,\d*)?|,\d+)(?:[eE][+-]?\d+)?",
}
DECIMAL_POINT = r"\d\.\d{0,2}(?:\D|$)|\.\d{4}|\d{4}\.|(?:^|[^\d])0?\.\d"
# What statistics offices put after a provisional or estimated value, and in place of a withheld one.
FLAG = (
    r"(?:[*#†‡]+| ?[(\[][A-Za-z]{1,3}[)\]]| [bdeprsuf]{1,3}| (?i:provisional|preliminary|estimated|revised))"
)
WITHHELD = r"[(\[](?:[A-Za-z]{1,2}|\*)[)\]]|: ?[a-z]{1,3}|[xX]"
FULL_WIDTH = {char + 0xFEE0: char for char in range(0x21, 0x7F)}  # as East Asian keyboards type digits
LARGEST = 1e100  # its square still fits in float64


def arrow_text(column: pd.Series) -> Any:
    """A column's cells as Arrow strings, whose functions cost far less per call than those of pandas."""
    return pa.array((column if column.dtype == TEXT else column.astype(TEXT)).array)


def text_series(text: Any, like: pd.Series | None = None) -> pd.Series:
    cells = TEXT.__from_arrow__(text)  # type: ignore[attr-defined]
    return pd.Series(cells) if like is None else pd.Series(cells, like.index, name=like.name)


def matches(text: pd.Series, pattern: str, whole: bool = False) -> np.ndarray:
    """Where `pattern` is found. Unlike `Series.str`, it means the same in every version of pandas."""
    matched = pc.match_substring_regex(arrow_text(text), f"^(?:{pattern})$" if whole else pattern)
    return matched.fill_null(False).to_numpy(zero_copy_only=False)


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, with every spelling of "missing" as NaN."""
    return text_series(_present(arrow_text(column)), column)


def trimmed(text: Any) -> Any:
    """Arrow strings without outer white space. Pieces of plain ASCII with none in them are not copied."""

    def piece(cells: Any) -> Any:
        plain = np.frombuffer(cells.buffers()[2] or b"", np.int8).min(initial=127) > ord(" ")
        return cells if plain else pc.utf8_trim_whitespace(cells)

    if len(text) < 2**16 or not isinstance(text, pa.ChunkedArray):
        return pc.utf8_trim_whitespace(text)
    return pa.chunked_array(map(piece, text.chunks), text.type)


def _present(text: Any) -> Any:
    text = trimmed(text)
    missing = pc.is_in(pc.ascii_lower(text), _MISSING)
    return pc.if_else(missing, pa.scalar(None, text.type), text) if pc.any(missing).as_py() else text


def sample(column: pd.Series, size: int = 200) -> pd.Series:
    """Cells from all over the column, as text, without the missing ones."""
    step = max(1, len(column) // size) | 1
    if column.dtype == TEXT and step > 100:  # taking rows at a stride would first join all of Arrow's pieces
        rows, text = range(0, len(column), step), arrow_text(column)
        cells = pa.array([text[row].as_py() for row in rows], text.type)
        return text_series(_present(cells), pd.Series(0, column.index[::step], name=column.name)).dropna()
    return as_text(column.iloc[::step]).dropna()


def per_distinct(column: pd.Series, convert: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """`convert(column)`, worked out once for each value, since a long table repeats its times."""
    places, distinct = pd.factorize(column.astype(TEXT) if column.dtype == object else column)
    converted = convert(pd.Series(distinct, name=column.name))
    cells = converted.array.take(places, allow_fill=True)
    return pd.Series(cells, column.index, name=column.name, copy=False)


def ranked(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each cell's place among the sorted, distinct values, and those values. No cell may be missing."""
    places, distinct = pd.factorize(column)
    if distinct.is_monotonic_increasing:
        return places, distinct
    ranks, distinct = pd.factorize(distinct, sort=True)
    return ranks[places], pd.Index(distinct)


def to_number(column: pd.Series) -> pd.Series:
    """Plainly written numbers as floats, and anything else as NaN."""
    if pd.api.types.is_numeric_dtype(column):
        return column.astype("float64")
    return per_distinct(column, lambda cells: pd.to_numeric(cells.astype(object), errors="coerce") * 1.0)


def read_numbers(
    table: pd.DataFrame, reading: Reading, required: list[str], faults: dict[str, TefnError] | None = None
) -> pd.DataFrame:
    """Read the numeric columns as floats. A column that is mostly words is left out, unless it is `required`.

    If `faults` is given, any other column with a faulty cell is left out too, and its error is put there.
    """
    numbers: dict[str, np.ndarray] = {}
    written: dict[str, tuple[pd.Series, dict[str, pd.Series]]] = {}
    proven: set[str] = set()

    @contextlib.contextmanager
    def checking(name: str) -> Iterator[None]:
        try:
            yield
        except TefnError as error:
            if faults is None or name in required:
                raise
            faults[name] = error
            numbers.pop(name, None)

    for label, column in table.items():
        name = str(label)
        if pd.api.types.is_numeric_dtype(column):
            numbers[name] = column.to_numpy("float64", na_value=np.nan)
        elif plain := _plain(arrow_text(column), reading):
            numbers[name] = plain[0]
            proven |= plain[1]
        elif len(column) < 1000 or name in required or not _is_words(column):
            raw = as_text(column).dropna()
            text, fits = _fitting(raw)
            valid = fits["point"] | fits["comma"]
            if 2 * valid.sum() >= len(text) or name in required:
                if not valid.all():
                    raw = _unflagged(raw, reading)
                    text, fits = _fitting(raw)
                    valid = fits["point"] | fits["comma"]
                with checking(name):
                    _check(valid, name, raw, reading, "which is not a number. Correct the cell, or empty it")
                    written[name] = text, fits

    # A value such as 1,234 fits both styles. The rest of its column decides, then the other columns.
    possible = {n: {s for s in fits if fits[s].all()} for n, (_, fits) in written.items()}
    proven |= {style for styles in possible.values() if len(styles) == 1 for style in styles}
    if len(proven) == 1 and not reading.options.decimal:
        reading.guesses["decimal"] = min(proven)
    commas = 0
    for name, (text, fits) in written.items():
        with checking(name):
            style = reading.options.decimal or _style(possible[name], proven, text, fits, name, reading)
            problem = f"but its other numbers have a decimal {style}. Correct it"
            _check(fits[style], name, table[name], reading, problem)
            digits = pc.replace_substring(arrow_text(text), "," if style == "point" else ".", "")
            floats = _floats(pc.replace_substring(digits, ",", "."))
            numbers[name] = pd.Series(floats, text.index).reindex(table.index).to_numpy()
            commas += style == "comma" and bool(matches(text, ",").any())
    if commas:
        reading.notes.append(f"read decimal commas in {count(commas, 'column')}")
    for name, values in list(numbers.items()):
        if (large := np.abs(values) > LARGEST).any():
            with checking(name):
                valid = pd.Series(~large, table.index)
                _check(valid, name, table[name], reading, "which is too large. Correct the cell")
    return pd.DataFrame({name: numbers[name] for name in map(str, table) if name in numbers}, table.index)


def _unflagged(raw: pd.Series, reading: Reading) -> pd.Series:
    """Rewrite 12.5 p and 12.5* as 12.5, and drop cells such as (S) that stand for no value."""
    plain = raw[~matches(raw, WITHHELD, whole=True)].str.replace(rf"(\d)(?: ?{FLAG})+$", r"\1", regex=True)
    note = "ignored the flags in its numbers, such as p, * or (S)"
    if not plain.equals(raw) and note not in reading.notes:
        reading.notes.append(note)
    return plain


def _floats(text: Any) -> np.ndarray:
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def _plain(text: Any, reading: Reading) -> tuple[np.ndarray, set[str]] | None:
    """The values and the style that they prove, if they are written as programs write them."""
    try:
        _floats(_present(text[:100]))  # a cast is slow to fail on a long column of words
        try:
            values = _floats(text)
        except pa.ArrowInvalid:
            values = _floats(_present(text))
    except pa.ArrowInvalid:
        return None
    if np.isinf(values).any():
        return None
    # A point that cannot stand between thousands proves the style. The first rows mostly hold one.
    for cells in (text[:100], text):
        if pc.any(pc.match_substring_regex(cells, DECIMAL_POINT)).as_py():
            return None if reading.options.decimal == "comma" else (values, {"point"})
    return None if pc.any(pc.match_substring_regex(text, r"\d\.")).as_py() else (values, set())


def _is_words(column: pd.Series) -> bool:
    """Whether a sample leaves no doubt that the column is mostly words."""
    _, fits = _fitting(cells := sample(column))
    return len(cells) >= 100 and (fits["point"] | fits["comma"]).mean() < 0.02


def _fitting(raw: pd.Series) -> tuple[pd.Series, dict[str, pd.Series]]:
    """The bare text, and the cells that each style can read."""
    text = raw if matches(raw, r"[-+.,\deE]*\d", whole=True).all() else per_distinct(raw, _bare)
    return text, {s: pd.Series(matches(text, form, whole=True), text.index) for s, form in GRAMMARS.items()}


def _bare(text: pd.Series) -> pd.Series:
    """Strip currencies, percent signs and spaces between thousands, and put a minus sign in front."""
    text = text.str.translate(FULL_WIDTH) if matches(text, "[！-～]").any() else text
    text = text.str.replace(r"[$€£¥₹%]|^'", "", regex=True).str.replace("[−–]", "-", regex=True).str.strip()
    for _ in range(2):  # matches cannot overlap
        text = text.str.replace("(\\d)[ \u00a0\u202f\u2009'’_](\\d{3})", r"\1\2", regex=True)
    text = text.str.replace(r"^\((.*)\)$", r"-\1", regex=True).str.replace(r"^(.*\d)-$", r"-\1", regex=True)
    return text.str.replace(r"^- +", "-", regex=True)


def _style(
    possible: set[str],
    proven: set[str],
    text: pd.Series,
    fits: dict[str, pd.Series],
    name: str,
    reading: Reading,
) -> str:
    if len(possible) < 2:
        return max(fits, key=lambda style: fits[style].sum())
    marked = text[text.str.contains("[.,]")]
    if marked.empty or len(proven) == 1:
        return next(iter(proven), "point")
    if reading.delimiter == "," or ("." in marked.iloc[0] and reading.delimiter != ";"):
        return "point"
    raise reading.error(
        f"'{marked.iloc[0]}' in {reading.row(marked.index[0])} of column '{name}' could be thousands or a "
        "decimal. Set dataset.decimal=point or dataset.decimal=comma."
    )


def _check(valid: pd.Series, name: str, cells: pd.Series, reading: Reading, problem: str) -> None:
    if not valid.all():
        row = valid.index[int(np.argmin(valid))]
        others = f" ({count(int((~valid).sum()), 'such cell')} in all)" if (~valid).sum() > 1 else ""
        cell = str(cells[row])[:40]
        raise reading.error(f"{reading.row(row)} of column '{name}' holds '{cell}'{others}, {problem}.")
