"""JSON and SQLite, one panel in every format and layout, and damaged files."""

import contextlib
import gzip
import json
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tefn.reading import options as limits
from tests.helpers import ROOT
from tests.reading.helpers import Read, advised, refusal, saved
from tests.reading.spellings import binary, csv, database, dated, records, repacked, table, workbook, xls

FRAME = table(30)
DAYS = dated(FRAME, "%Y-%m-%d")
ROWS = records(DAYS)
GRID = DAYS.to_numpy().tolist()
BY_DAY = DAYS.set_index("date")
SECONDS = FRAME.date.dt.as_unit("s").astype(int).tolist()
OTHER = table(20, "MS", seed=1)

FORMATS = {
    "csv": csv,
    "xlsx": lambda f: workbook({"Cover": [["Made up"]], "Data": f}),
    "xls": xls,
    "parquet": lambda f: binary(f.to_parquet),
    "json": lambda f: json.dumps({"page": 1, "data": {"rows": records(f)}}),
    "json lines": lambda f: gzip.compress("\n".join(map(json.dumps, records(f))).encode()),
    "sqlite": lambda f: database({"data": f}),
}
LAYOUTS = {
    "wide": lambda f: f,
    "long": lambda f: f.melt("date", var_name="shop"),
    "across": lambda f: dated(f, "%Y-%m").set_index("date").T.reset_index(names="shop"),
    "years by months": lambda f: (
        f.assign(year=f.date.dt.year, month=f.date.dt.month)
        .melt(["year", "month"], ["sales", "stock"], "shop")
        .pivot(index=["shop", "year"], columns="month", values="value")
        .rename(columns=lambda month: f"M{month:02}")
        .reset_index()
    ),
}


@pytest.mark.parametrize("form", FORMATS)
def test_one_panel_reads_back_from_every_format_and_layout(form):
    draws = np.random.default_rng(list(FORMATS).index(form))
    years, start, seed = draws.integers([2, 1950, 0], [6, 2030, 99])
    frame = table(12 * years, "MS", str(start), seed)
    for layout in LAYOUTS.values():
        assert not Read(FORMATS[form](layout(frame))).holds(frame).warnings


SHAPES = {
    "beside other lists": {"links": [{"page": 1}, {"page": 2}], "errors": [], "result": {"items": ROWS}},
    "after a page's details": [{"page": 1, "updated": "2025-01-01"}, ROWS],
    "pages": [{"page": 1, "items": ROWS[:20]}, {"page": 2, "items": ROWS[20:]}],
    "with details": [row | {"lines": [{"qty": 1}, {"qty": 2}], "tags": ["a"]} for row in ROWS],
    "lists": {"units": {"sales": "kg"}, "daily": DAYS.to_dict("list")},
    "by date": {"Meta": {"1. Symbol": "A", "2. Zone": "UTC"}, "Series": BY_DAY.to_dict("index")},
    "by key": {f"k{i}": row for i, row in enumerate(ROWS)},
    "Unix times": records(BY_DAY.assign(created_at=SECONDS)),
    "by column": BY_DAY.to_dict(),
    "by row number": DAYS.to_dict(),
    "milliseconds": json.loads(BY_DAY.set_axis(FRAME.date.dt.as_unit("ms").astype(int)).to_json()),
    "split": BY_DAY.to_dict("split"),
    "names and rows": {"dataset": {"column_names": list(DAYS), "data": GRID}},
    "rows under a header": [list(DAYS), *GRID],
    "series with their points": {
        "series": [{"id": n, "data": [{"date": r["date"], "v": str(r[n])} for r in ROWS]} for n in BY_DAY]
    },
    "series by name": {n: [{"date": r["date"], "v": r[n]} for r in ROWS] for n in BY_DAY},
    "series with pairs": [{"target": n, "points": [[r["date"], r[n]] for r in ROWS]} for n in BY_DAY],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_records_are_found_in_json(shape):
    assert not Read(json.dumps(SHAPES[shape], indent=1).encode("utf-8-sig")).holds(FRAME).warnings


def test_json_pasted_with_a_fence_and_a_comment():
    Read(f"```json\n// sales\n{json.dumps(ROWS)}\n```\n").holds(FRAME)


def test_nested_fields_are_columns_and_other_lists_are_named():
    nested = [{"date": r["date"], "main": {"sales": r["sales"]}, "stock": r["stock"]} for r in ROWS]
    Read(json.dumps(nested)).holds(FRAME.rename(columns={"sales": "main.sales"}))
    chart = [{"meta": {"price": 1.5}, "timestamp": SECONDS, "quote": [{"close": FRAME.sales.tolist()}]}]
    Read(json.dumps(chart)).holds(FRAME[["date"]].assign(**{"quote.close": FRAME.sales}))
    both = json.dumps({"count": 2, "monthly": records(OTHER), "daily": ROWS})
    assert "left out 'monthly'" in Read(both).holds(FRAME).warnings
    Read(both, table="monthly").holds(OTHER)


@pytest.mark.parametrize("first", ["[Export]", '{"version": 1}', "[1] Sales"])
def test_a_title_in_brackets_is_no_json(first):
    Read(f"{first}\n{csv(FRAME)}").holds(FRAME)


def test_the_one_dated_table_of_a_database_is_found():
    shops = FRAME[["sales"]].assign(name=[f"Shop {i}" for i in range(30)])
    tables = {
        "a_shops": shops,
        "migrations": OTHER[:3],
        "people": DAYS[["date"]].assign(name="x"),
        "z": FRAME,
    }
    assert not Read(database(tables, "CREATE VIEW v AS SELECT * FROM gone")).holds(FRAME).warnings


def test_a_table_is_named_as_text_and_never_as_sql():
    name = 'a "b"; DROP TABLE other; --'
    content = database({name: FRAME, "other": OTHER}, "CREATE VIEW late AS SELECT * FROM other LIMIT 9")
    Read(content, **advised(refusal(content, "several tables", "'other'"))).holds(FRAME)
    Read(content, table="LATE").holds(OTHER[:9])
    refusal(content, "there is no table", table='other" WHERE 1 --')
    assert Path("table").read_bytes() == content


def test_a_database_in_use_is_read_with_its_log_and_left_as_it_is():
    path = saved(database({"data": FRAME[:20]}), "a b?#%.db")
    with contextlib.closing(sqlite3.connect(path)) as writer:
        writer.execute("PRAGMA journal_mode = WAL")
        before = Read(path).export.rows.checksum
        FRAME[20:].to_sql("data", writer, if_exists="append", index=False)
        assert Read(path).holds(FRAME).export.rows.checksum != before
    Read(path).holds(FRAME)
    assert list(Path().glob("a b*")) == [path]


@pytest.mark.parametrize("option", ["table", "sheet", "encoding"])
def test_an_option_for_another_format_is_reported(option):
    assert f"dataset.{option} has no effect" in Read(binary(FRAME.to_parquet), **{option: "x"}).warnings


@pytest.mark.parametrize("form", ["json", "json lines", "sqlite", "xlsx"])
@pytest.mark.parametrize(("limit", "size"), [("MAX_ROWS", 29), ("MAX_CELLS", 89), ("MAX_BYTES", 1000)])
def test_the_limits_hold(form, limit, size, monkeypatch):
    monkeypatch.setattr(limits, limit, size)
    refusal(FORMATS[form](FRAME), "over the limit")


CAPPED = """
import os, pathlib, resource
from tefn.errors import TefnError
from tefn.reading.options import DataSettings
from tefn.reading.read import parse, read_steps

used = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
resource.setrlimit(resource.RLIMIT_DATA, (used + 2**30,) * 2)
for path in sorted(pathlib.Path("damaged").iterdir()):
    try:
        read_steps(parse(path, DataSettings("file")))
        print(path, "was read")
    except TefnError as error:
        print(path, repr(str(error)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_damaged_files_give_a_clear_error_under_a_cap_on_memory():
    endless = (
        "CREATE VIEW v AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n"
    )
    book = workbook({"Data": FRAME})
    files = {
        "cut endless": database({}, endless),
        "cut deep": b"[" * 100_000,
        "cut nested": b'{"a":' * 40 + b"1" + b"}" * 40,
        "cut sparse": json.dumps([{f"k{i}": 1} for i in range(10_000)]).encode(),
        "cut far": repacked(book, "xl/worksheets/sheet1.xml", b'r="C31"', b'r="BZ1048576"'),
    }
    draws = np.random.default_rng(0)
    for form in ("json", "json lines", "sqlite", "xlsx", "xls"):
        content = FORMATS[form](FRAME)
        content = content.encode() if isinstance(content, str) else content
        for trial in range(6):
            end = draws.integers(20, len(content) * (0.5 if form == "xls" else 1))  # an xls ends in padding
            files[f"cut {form} {trial}"] = content[:end]
            spoilt = np.frombuffer(content, np.uint8).copy()
            spoilt[draws.integers(0, len(content), 12)] = draws.integers(0, 256, 12)
            files[f"spoilt {form} {trial}"] = spoilt.tobytes()
    paths = {saved(content, f"damaged/{name}"): content for name, content in files.items()}
    code = f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{CAPPED}"
    lines = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert len(lines.splitlines()) == len(files) and "Memory" not in lines and "encoding" not in lines
    # Where a format has no checksum, a changed byte may be another valid digit, or lie in unused space.
    read = [line for line in lines.splitlines() if line.endswith("was read")]
    assert all("spoilt sqlite" in line or "spoilt xls " in line for line in read), read
    assert {path: path.read_bytes() for path in Path("damaged").iterdir()} == paths
