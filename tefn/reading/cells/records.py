"""The tables in JSON and JSON Lines, however an API has wrapped them."""

import collections
import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from tefn.reading import options as limits
from tefn.reading.cells.numbers import TEXT
from tefn.reading.cells.sheet import Sheet, typed
from tefn.reading.options import Reading

Record = dict[str, Any]
SURELY_JSON = re.compile(rb'\s*(?:\{\s*["}]|\[\s*[\[{"])')
WRAPPED = re.compile(rb"((?:(?:```|//).*\n){0,20})\s*[\[{]")  # after any comments, or the fence of Markdown
SPACE = re.compile(r"\s*")
COLUMN_NAMES = ("columns", "column_names", "fields", "headers", "header")
# Formats that keep the values apart from their times, by the keys that give them away.
CUBES = {"JSON-stat": {"dimension", "value"}, "SDMX-JSON": {"dataSets"}}
ROOT = "$"


def read_json(content: bytes, reading: Reading) -> list[Sheet] | None:
    """Read each list of records, named by its path. Gives None if the text is not JSON."""
    if not (wrapped := WRAPPED.match(content)):
        return None
    if wrapped[1]:
        content = content[wrapped.end(1) :].rstrip().removesuffix(b"```")
    try:
        documents = _documents(content.decode())
    except RecursionError as error:
        raise _too_deep(reading) from error
    except json.JSONDecodeError as error:
        titled = error.msg == "Expecting value" and (error.lineno, error.colno) == (2, 1)
        if not SURELY_JSON.match(content) or (titled and content.rstrip()[-1:] not in b"]}"):
            return None  # a table whose first line has brackets
        raise reading.error(
            f"its JSON is damaged or cut short at line {error.lineno}, column {error.colno} "
            f"({error.msg.removesuffix(' at')}). Download or export it again."
        ) from error
    root = documents if documents[1:] else documents[0]
    _check_nesting(root, reading)
    tables: dict[str, list[Record]] = collections.defaultdict(list)
    labels: dict[str, set[str]] = collections.defaultdict(set)
    for path, records, outer in _tables(root, ROOT, {}, reading):
        name = path.removeprefix(ROOT + ".")
        tables[name].extend(record | outer for record in records)
        labels[name].update(outer)
    if not tables:
        raise reading.error(
            'its JSON has no list of records. It needs one such as [{"date": "2024-01-31", "units": 5}, ...].'
        )
    reading.applied.add("table")
    return [_sheet(name, tables[name], labels[name], reading) for name in reading.chosen("table", [*tables])]


def _documents(text: str) -> list[Any]:
    """Parse one document, or one after another as in JSON Lines."""
    decoder = json.JSONDecoder()
    documents, end = [], 0
    while (start := SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        document, end = decoder.raw_decode(text, start)
        documents.append(document)
    return documents


def _too_deep(reading: Reading) -> Exception:
    return reading.error(f"its JSON is nested over the limit of {limits.MAX_NESTING} levels. Flatten it.")


def _check_nesting(root: Any, reading: Reading) -> None:
    level = [root]
    for _ in range(limits.MAX_NESTING):
        children = (node.values() if isinstance(node, dict) else node for node in level)
        level = [child for values in children for child in values if _is_nested(child)]
    if level:
        raise _too_deep(reading)


def _is_nested(node: Any) -> bool:
    return isinstance(node, dict | list)


def _tables(
    node: Any, path: str, outer: Record, reading: Reading
) -> Iterator[tuple[str, list[Record], Record]]:
    """Find the lists of records at and below a node, each with its path and the `outer` records' fields."""
    if isinstance(node, dict):
        for name, keys in CUBES.items():
            if keys <= node.keys() and all(_is_nested(node[key]) for key in keys):
                raise reading.error(f"it is {name}, which tefn does not read. Download it as CSV.")
    rows = _rows(node)
    if not rows:
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if _is_nested(child):
                yield from _tables(child, f"{path}.{key}", outer, reading)
        return
    reading.check_size(len(rows), len(outer))
    records, lists = zip(*map(_flattened, rows), strict=True)
    names = set().union(*records) if outer else set()
    outer = {f"outer.{key}" if key in names else key: cell for key, cell in outer.items()}
    yield path, list(records), outer
    for record, children in zip(records, lists, strict=True):
        if parallel := children and _across_lists(children):
            children = {next(iter(parallel[0])): parallel}
        for key, child in children.items():
            yield from _tables(child, f"{path}.{key}", record | outer, reading)


def _rows(node: dict | list) -> list[Record] | None:
    """Read a node as rows, if it is a table in one of the usual layouts."""
    if isinstance(node, list):
        rows = [row for row in node if row is not None]
        if rows and all(isinstance(row, dict) for row in rows):
            return rows
        if _is_grid(rows):
            return [dict(enumerate(row)) for row in rows]  # type: ignore[arg-type]
        return [{"value": cell} for cell in node] if rows and _is_column(node) else None
    if _is_keyed(node):  # {"2024-01-31": 5} or {"2024-01-31": {"units": 5}}
        return [{"": key} | (row if isinstance(row, dict) else {"value": row}) for key, row in node.items()]
    layouts = (_keyed_columns, _under_names, _across_lists, _by_series, _by_key)
    return next(filter(None, (layout(node) for layout in layouts)), None)


def _by_key(node: dict) -> list[Record] | None:
    """Read {"a1": {"date": "2024-01-31", "units": 5}, "b2": …}."""
    rows = list(node.values())
    flat = all(isinstance(row, dict) and _is_column([*row.values()]) for row in rows)
    return rows if flat and len(rows) > 2 and len(set(map(frozenset, rows))) == 1 else None


def _keyed_columns(node: dict) -> list[Record] | None:
    """Read {"units": {"2024-01-31": 5, …}, "price": …}."""
    for column in node.values():
        if not (isinstance(column, dict) and _is_keyed(column) and _is_column([*column.values()])):
            return None
    keys = dict.fromkeys(key for column in node.values() for key in column)
    return [{"": key} | {name: column.get(key) for name, column in node.items()} for key in keys]


def _by_series(node: dict) -> list[Record] | None:
    """Read {"north": [{"date": "2024-01-31", "units": 5}, …], "south": …}."""
    for rows in node.values():
        if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
            return None
    if len(node) < 2 or len({frozenset(rows[0]) for rows in node.values()}) > 1:
        return None
    return [{"series": name} | row for name, rows in node.items() for row in rows]


def _is_column(node: Any) -> bool:
    return isinstance(node, list) and not any(map(_is_nested, node))


def _is_grid(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and all(map(_is_column, node))


def _is_keyed(node: dict) -> bool:
    """Tell whether an object's keys are dates or row numbers, and not names such as "1. open"."""
    return len(node) > 1 and all(re.fullmatch(r"\d[-\d/.:+ TZWQM]*", key) for key in node)


def _under_names(node: dict) -> list[Record] | None:
    """Read {"columns": ["date", "units"], "data": [["2024-01-31", 5], …]}."""
    grid = max(filter(_is_grid, node.values()), key=len, default=None)
    columns: list = next((node[key] for key in COLUMN_NAMES if isinstance(node.get(key), list)), [])
    if not grid or any(len(row) != len(columns) for row in grid):
        return None
    names = [str(name.get("name", name.get("id")) if isinstance(name, dict) else name) for name in columns]
    if len(set(names)) < len(names):
        return None
    if _is_column(index := node.get("index", [])) and len(index) == len(grid):
        names = ["", *names]
        grid = [[key, *row] for key, row in zip(index, grid, strict=True)]
    return [dict(zip(names, row, strict=True)) for row in grid]


def _across_lists(node: dict) -> list[Record] | None:
    """Read {"date": ["2024-01-31", …], "units": [5, …]}, unless it only stands beside longer records."""
    length = max((len(child) for child in node.values() if isinstance(child, list)), default=0)
    columns = {key: child for key, child in node.items() if _is_column(child) and len(child) == length}
    if len(columns) < 2 or length < 3:
        return None
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _flattened(row: Record) -> tuple[Record, Record]:
    """Split a record into its fields, with names such as main.temp, and the tables that it may hold."""
    if not any(map(_is_nested, row.values())):
        return row, {}
    fields, lists = {}, {}
    for key, cell in row.items():
        if _wraps_columns(cell):
            cell = cell[0]
        if not _is_nested(cell):
            fields[key] = cell
        elif isinstance(cell, list) or _is_keyed(cell):
            lists[key] = cell
        else:
            inner_fields, inner_lists = _flattened(cell)
            fields |= {f"{key}.{name}": field for name, field in inner_fields.items()}
            lists |= {f"{key}.{name}": child for name, child in inner_lists.items()}
    return fields, lists


def _wraps_columns(node: Any) -> bool:
    """Tell whether a node is a list of just one object of columns: [{"close": [5, 6, …]}]."""
    lone = isinstance(node, list) and len(node) == 1 and isinstance(node[0], dict)
    return lone and all(map(_is_column, node[0].values()))


def _sheet(name: str, records: list[Record], labels: set[str], reading: Reading) -> Sheet:
    columns = list(dict.fromkeys(key for record in records for key in record))
    reading.check_size(len(records), len(columns))
    if len(records) * len(columns) > limits.MAX_FILL * sum(map(len, records)) + 10**6:
        raise reading.error("its records have hardly a field in common. Give each the same names.")
    cells = typed(pd.DataFrame(records, columns=columns))
    if all(isinstance(column, int) for column in columns):  # lists of cells, of which one may be a header
        return Sheet("JSON", name, cells.astype(TEXT))
    return Sheet("JSON", name, cells.rename(columns=_column_name), named=True, labels=labels)


def _column_name(key: str | int) -> str:
    return f"column {key + 1}" if isinstance(key, int) else key.strip()
