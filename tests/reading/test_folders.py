"""A folder of files as one table."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tefn.reading import options as limits
from tefn.reading.cells.folders import list_files
from tefn.reading.options import DataSettings, Reading
from tefn.reading.table.files import read_file
from tests.reading.helpers import Read, refusal, saved
from tests.reading.spellings import binary, csv, dated, records, table

FOLDER = Path("data")
FRAME = table(30)
LONG = FRAME.melt("date", var_name="shop", value_name="units")


def test_files_of_any_format_are_one_table():
    parts = [LONG.iloc[rows] for rows in np.array_split(np.random.default_rng(0).permutation(60), 4)]
    saved(f"Sales\n{parts[0].to_csv()}Source: us\n", "data/a.csv")
    saved(binary(lambda b: parts[1].iloc[:, ::-1].to_parquet(b, index=False)), "data/b/c.parquet")
    saved(gzip.compress(csv(parts[2].rename(columns=str.upper)).encode()), "data/b/d.csv.gz")
    saved(json.dumps(records(dated(parts[3], "%Y-%m-%d"))), "data/e.json")
    saved(binary(LONG[:0].to_parquet), "data/f.parquet")
    for name in ("_SUCCESS", ".a.csv.crc", "_temporary/a.csv", "~$a.xlsx"):
        saved("x,y\n1,2\n", f"data/{name}")
    assert [path.name[0] for path in list_files(FOLDER)] == list("acdef")
    assert not Read(FOLDER).holds(FRAME).warnings
    saved("What these files hold\n", "data/README")
    assert "'README'" in Read(FOLDER).holds(FRAME).warnings


def test_the_names_of_folders_are_columns_but_never_targets():
    frame = table(30, "MS")
    long = frame.melt("date", var_name="shop").assign(year=lambda f: f.date.dt.year)
    long.replace("stock", "a/b c").to_parquet(FOLDER, partition_cols=["shop", "year"])
    Read(FOLDER).holds(frame.rename(columns={"stock": "a/b c"}))
    cells = read_file(FOLDER, list_files(FOLDER)[0], Reading(DataSettings("file"), "data"))
    assert list(cells) == ["date", "value", "shop", "year"]
    assert set(zip(cells.shop, cells.year, strict=True)) == {("a/b c", "2021")}


def test_a_file_for_each_day_keeps_ids_that_count_its_rows():
    frame = table(5).assign(third=1.5)
    for day, *values in frame.to_numpy():
        saved(csv(pd.DataFrame({"id": [1, 2, 3], "units": values})), f"data/date={day:%Y-%m-%d}/part.csv")
    Read(FOLDER).holds(frame.set_axis(["date", "1", "2", "3"], axis=1))


def test_the_checksum_follows_every_file_and_its_path():
    def checksum():
        return Read(FOLDER).export.rows.checksum

    saved(csv(FRAME[:20]), "data/shop=a/1.csv")
    saved(csv(FRAME[20:]), "data/shop=a/2.csv")
    first = checksum()
    saved("done", "data/_SUCCESS")
    assert checksum() == first
    saved(csv(FRAME[21:]), "data/shop=a/2.csv")
    second = checksum()
    Path("data/shop=a").rename("data/shop=b")
    assert len({first, second, checksum()}) == 3


def test_a_fault_is_named_with_its_file():
    saved("", "data/_SUCCESS")
    refusal(FOLDER, "has no file")
    saved(csv(FRAME[:20]), "data/1.csv")
    saved(csv(FRAME[20:].rename(columns={"stock": "cost"})), "data/2.csv")
    refusal(FOLDER, "'1.csv' has", "'2.csv' has", "'cost'")
    saved(csv(FRAME[20:]).replace(str(FRAME.stock[22]), "closed"), "data/2.csv")
    refusal(FOLDER, "row 4 (in '2.csv')", "'closed'")
    saved(b"%PDF-1.7", "data/2.csv")
    refusal(FOLDER, "2.csv: it is a PDF")


@pytest.mark.parametrize(("limit", "size"), [("MAX_ROWS", 25), ("MAX_BYTES", 600)])
def test_the_limits_hold_for_all_files_together(limit, size, monkeypatch):
    monkeypatch.setattr(limits, limit, size)
    saved(csv(FRAME[:15]), "data/1.csv")
    Read(FOLDER).holds(FRAME[:15])
    saved(csv(FRAME[15:]), "data/2.csv")
    refusal(FOLDER, "over the limit")
