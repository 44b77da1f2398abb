"""From the bytes of a text file to a grid of cells: its code page, and what divides its lines."""

import codecs
import collections
import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from tefn.errors import TefnError
from tefn.reading.cells.numbers import TEXT, text_series
from tefn.reading.options import NoTable, Reading

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# The bytes of an everyday word in each code page. A few names are too little text for statistics alone.
CODE_PAGES = {
    "cp1251": rb"[\xc0-\xdf\xa8\xaa\xaf\xb2]?[\xe0-\xff\xb3\xb8\xba\xbf]+|[\xc0-\xdf\xa8]+",
    "cp949": rb"(?:[\xa1\xa3\xb0-\xc8][\xa1-\xfe]|[@-~])+",
    "gb18030": rb"(?:[\xa1\xa3\xb0-\xd7][\xa1-\xfe]|[@-~])+",
    "cp932": rb"(?:[\x81-\x83\x88-\x98][@-\xfc]|[@-~])+",
    "euc_jp": rb"(?:[\xa1\xa3-\xa5\xb0-\xcf][\xa1-\xfe]|[@-~])+",
    "cp950": rb"(?:[\xa1\xa4-\xc6][@-~\xa1-\xfe]|[@-~])+",
    "koi8_r": rb"[\xe0-\xff\xb3]?[\xc0-\xdf\xa3]+|[\xe0-\xff\xb3]+",
    "cp866": rb"[\x80-\x9f\xf0]?[\xa0-\xaf\xe0-\xef\xf1]+|[\x80-\x9f\xf0]+",
}
DELIMITERS = "\t;|,"  # a comma comes last because it also appears inside numbers
# A cell of space-aligned text: a word, a word with the clock time after it, or words one space apart.
SPACED_CELLS = (r'"[^"]*"|\S+', r'"[^"]*"|\S+(?: \d\d?:\d\d\S*(?: [AP]M\b)?)?', r"\S+(?: \S+)*")
CONTROLS = rb"[\0-\x08\x0e-\x19]"
READABLE = "CSV, Excel, OpenDocument, Parquet, JSON or SQLite"
SAMPLED_BYTES, SAMPLED_LINES = 2**21, 300


def decoded(content: bytes, reading: Reading) -> bytes:
    """Give a text file's content as UTF-8, with one kind of line break. Refuse one that is not text."""
    reading.applied.add("encoding")
    if b"\0" in content and 20 * content.count(0) < len(content) and _is_utf8(content):
        content = content.replace(b"\0", b"")  # the padding of fixed-width fields
    content = _as_utf8(content, reading).rstrip(b"\x1a")
    if b"\0" in content:
        raise _not_text(reading)
    return content.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in content else content


def _not_text(reading: Reading) -> TefnError:
    return reading.error(f"it is not text, or it is damaged. Save its table as {READABLE}.")


def split_text(content: bytes, reading: Reading) -> pd.DataFrame:
    """Split lines into cells of text, indexed by row number."""
    lines = content[:SAMPLED_BYTES].decode(errors="ignore").split("\n", SAMPLED_LINES)[:SAMPLED_LINES]
    lines = [line for line in lines if line.strip(DELIMITERS + " ")]
    if not lines:
        raise reading.error("the file is empty.", NoTable)
    delimiter, width, agreed = _delimiter(lines)
    rows = _count(content, b"\n")
    if (not agreed or (delimiter == "," and _commas_in_numbers(lines))) and (spaced := _spacing(lines)):
        reading.delimiter = " "
        reading.check_size(rows, len(re.findall(*spaced)))
        cells = _split_spaced(content.decode().split("\n"), *spaced)
    else:
        reading.delimiter = delimiter
        reading.check_size(rows, width)
        cells = _split_delimited(_without_padding(content, delimiter), delimiter, width)
    return cells.set_axis(pd.RangeIndex(1, len(cells) + 1))


def _as_utf8(content: bytes, reading: Reading) -> bytes:
    marked = (name for mark, name in MARKS.items() if content.startswith(mark))
    encoding = next(marked, reading.options.encoding)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if encoding is None and 4 * abs(odd - even) > len(content[:400]):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    wide = re.search("16|32", encoding or "")
    if not wide and 50 * len(re.findall(CONTROLS, content[:4096])) > max(200, len(content[:4096])):
        raise _not_text(reading)
    if encoding is None and _is_utf8(content):
        return content
    errors = "strict" if encoding else "replace"
    if encoding is None:
        encoding = _code_page(content)
        if b"\0" not in content:
            name = re.sub("^cp(?=125)", "Windows-", encoding)
            reading.warnings.append(
                f"not UTF-8, so read as {name}, which is a guess. If names look wrong, set dataset.encoding."
            )
    try:
        pieces = codecs.iterdecode(_blocks(content), encoding, errors)
        return b"".join(piece.encode() for piece in pieces).removeprefix(codecs.BOM_UTF8)
    except (UnicodeError, LookupError) as error:
        if encoding != reading.options.encoding:  # its first bytes looked like Unicode
            raise _not_text(reading) from error
        raise reading.error(
            f"it cannot be read as {encoding}. Set another dataset.encoding, or leave the option out."
        ) from error


def _blocks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + SAMPLED_BYTES] for start in range(0, len(content), SAMPLED_BYTES))


def _count(content: bytes, byte: bytes) -> int:
    """Count a byte, several times faster than `bytes.count`."""
    array, size = np.frombuffer(content, np.uint8), 2**16
    return sum(int(np.count_nonzero(array[i : i + size] == ord(byte))) for i in range(0, len(array), size))


def _is_utf8(content: bytes) -> bool:
    if content.isascii():
        return True
    try:
        collections.deque(codecs.iterdecode(_blocks(content), "utf-8"), maxlen=0)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(content: bytes) -> str:
    """Windows-1252 for Western words, or else the code page in which the most words are everyday ones."""
    import charset_normalizer

    sample = b"\n".join(itertools.islice((block for block in _blocks(content) if not block.isascii()), 2))
    words = [word for word in dict.fromkeys(re.findall(rb"[@-{}~\x80-\xff]+", sample)) if not word.isascii()]
    words = words[:2000]
    fitting = {name: sum(bool(re.fullmatch(form, w)) for w in words) for name, form in CODE_PAGES.items()}
    most = max(fitting.values())
    if sum(map(_is_western, words)) >= most:
        return "cp1252"
    likely = [name for name in CODE_PAGES if fitting[name] == most]
    best = charset_normalizer.from_bytes(b" ".join(words), cp_isolation=likely).best()
    return best.encoding if best and best.coherence else likely[0]


def _is_western(word: bytes) -> bool:
    """Whether it has one sign, such as € or °, or accents among its plain letters."""
    high = [byte for byte in word if byte > 127]
    signs = sum(byte < 0xC0 for byte in high)
    return len(high) == 1 or (signs < 2 and len(high) < len(word) and 2 * len(high) <= len(word) + 2)


def _delimiter(lines: list[str]) -> tuple[str, int, bool]:
    """The delimiter that splits the most lines alike, the most cells it gives a line, and if most agree."""
    candidates = []
    for delimiter in DELIMITERS:
        if not any(delimiter in line.rstrip(DELIMITERS + " ") for line in lines):
            continue
        rows = csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != "\t")
        widths = [len(row) for row in rows]
        width, agreeing = collections.Counter(widths).most_common(1)[0]
        titles = next((row for row, cells in enumerate(widths) if cells > 1), 0)
        lone_column = delimiter == "," and width == 2 and titles and _decimal_commas(lines[titles:])
        if width > 1 and not lone_column:
            # A title says nothing against a delimiter, however short the table is.
            above = min(widths.index(width), agreeing)
            wide = width > 5 and agreeing > 2  # nor do the notes below a few long rows
            candidates.append((delimiter, max(widths), wide or agreeing >= 0.7 * (len(widths) - above)))
    lone = (";", max(line.count(";") for line in lines) + 1, False)
    return max(candidates, key=lambda option: option[2], default=lone)


def _decimal_commas(lines: list[str]) -> bool:
    return all(line.strip().lstrip("-").replace(",", "", 1).isdigit() for line in lines)


def _commas_in_numbers(lines: list[str]) -> bool:
    words = (word for line in lines for word in line.split() if "," in word)
    return "," not in lines[0] and all(re.fullmatch(r"[-+]?[\d.]+(,\d+)+(\.\d+)?", word) for word in words)


def _without_padding(content: bytes, delimiter: str) -> bytes:
    """Strip the delimiters of another kind that a second program has added to the ends of lines."""
    padding = re.compile(f"(?m)[{DELIMITERS.replace(delimiter, '')}][{DELIMITERS} ]{{0,999}}$".encode())
    padded = padding.search(content[: 2**16].rpartition(b"\n")[0]) or padding.search(content[-(2**16) :])
    return padding.sub(b"", content) if padded else content


def _split_delimited(content: bytes, delimiter: str, width: int) -> pd.DataFrame:
    header = content[: content.find(b"\n")]
    quoted = content.find(b'"', len(header)) >= 0
    # Arrow is several times faster, but needs rows of one length, and quotes that close and follow no space.
    checked = content if quoted else header
    if _count(checked, b'"') % 2 == 0 and b' "' not in checked:
        names = [str(position) for position in range(width)]
        with contextlib.suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(column_names=names, block_size=max(2**20, 2**13 * min(width, 2**14))),
                pyarrow.csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False
                ),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()), check_utf8=False
                ),
            )
            return pd.DataFrame(dict(enumerate(map(text_series, table.columns))), copy=False)
    # One spare column tells a trailing delimiter from a row with too many cells.
    layout: dict[str, Any] = {
        "header": None,
        "names": range(width + 1),
        "index_col": False,
        "skip_blank_lines": False,
        "skipinitialspace": delimiter != "\t",
    }
    return pd.read_csv(io.BytesIO(content), sep=delimiter, dtype=TEXT, na_filter=False, **layout)


def _spacing(lines: list[str]) -> tuple[str, str] | None:
    """The pattern of a cell that splits the most lines alike, and one of those lines."""
    data = lines[max(1, len(lines) // 4) :]
    if all(re.fullmatch(r"\W{0,2}\d{1,3}( \d{3})*([.,]\d+)?\W{0,2}", line.strip()) for line in data):
        return None  # one column, with spaces between thousands
    lines, candidates = [_uncommented(line) for line in lines], []
    for cell in SPACED_CELLS:
        widths = [len(re.findall(cell, line)) for line in lines]
        width = collections.Counter(widths[len(widths) // 2 :]).most_common(1)[0][0]
        if width > 1:
            typical = [line for line, cells in zip(lines, widths, strict=True) if cells == width]
            candidates.append((len(typical), cell, typical[len(typical) // 2]))
    return max(candidates, key=lambda option: option[0])[1:] if candidates else None


def _uncommented(line: str) -> str:
    """Put a space for the # before a header, and empty a line that is a rule of dashes."""
    return "" if re.fullmatch(r"\s*[-=]{3}[-=+\s]*", line) else re.sub(r"^#(?!N/A)", " ", line)


def _split_spaced(lines: list[str], cell: str, typical: str) -> pd.DataFrame:
    """Split space-aligned lines. In one with more or fewer cells than `typical`, position decides."""
    pattern, rows = re.compile(cell), []
    spans = [match.span() for match in pattern.finditer(typical)]
    full = [line for line in lines[:SAMPLED_LINES] if len(pattern.findall(line)) == len(spans)] or [typical]
    # Under a padded header of the same length as every row, position tells more than the count of words.
    header = full[0] if "  " in full[0] and len(set(map(len, full))) == 1 else None
    for line in map(_uncommented, lines):
        cells = pattern.findall(line)
        if len(cells) != len(spans) or line == header:
            cells = [""] * len(spans)
            for match in re.finditer(SPACED_CELLS[0], line):
                overlaps = [min(end, match.end()) - max(start, match.start()) for start, end in spans]
                cells[overlaps.index(max(overlaps))] += f" {match[0]}"
        rows.append([text.strip(' "') for text in cells])
    return pd.DataFrame(rows, dtype=TEXT)
