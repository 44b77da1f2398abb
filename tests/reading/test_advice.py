"""Each refusal says what to do, and doing that gives the right series."""

import gzip
import io
import json
import pickle
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.reading.helpers import Read, advised, refusal, saved
from tests.reading.spellings import binary, csv, database, dated, table, workbook

FRAME = table(30)
TEXT = csv(FRAME)
LONG = FRAME.melt("date", var_name="shop")
HOURS = table(24, "h", "2024-02-01")
YEARS = pd.DataFrame({"date": pd.date_range("2001", periods=3, freq="YS"), "v": [1.234, 2.5, 3.125]})
ACROSS = dated(FRAME, "%Y-%m-%d").set_index("date").T.rename_axis("shop").to_csv()
DAYS = np.repeat(FRAME.date.to_numpy(), 4)
SECONDS = np.random.default_rng(0).integers(0, 86400, 120) * np.tile([0, 1, 1, 1], 30)
SECONDS[3::4] = 86399
ORDERS = pd.DataFrame({"date": DAYS + pd.to_timedelta(SECONDS, unit="s"), "sales": FRAME.sales.repeat(4) / 4})


def zipped(files):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, content in files.items():
                archive.writestr(name, content)

    return binary(write)


def tarred(buffer):
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("table.csv"), io.BytesIO())


@pytest.mark.parametrize(
    ("source", "given", "cause", "frame"),
    [
        (csv(dated(HOURS, "%d/%m/%Y %H:%M")), {}, "day first or month first", HOURS),
        ("year;v\n2001;1.234\n2002;2.500\n2003;3.125\n", {}, "thousands or a decimal", YEARS),
        (csv(ORDERS), {}, "transactions", FRAME[["date", "sales"]]),
        (csv(FRAME.assign(paid=FRAME.date[::2])), {"time_column": "paid"}, "row 3 ", FRAME),
        (workbook({"Data": FRAME}), {"sheet": "Sales"}, "no sheet 'Sales'", FRAME),
        (database({"data": FRAME}), {"table": "sales"}, "no table 'sales'", FRAME),
        (database({"t": FRAME.assign(date=1.5)}, "CREATE VIEW a AS SELECT 1"), {}, "no table with", None),
    ],
    ids=["day first", "decimal", "transactions", "time column", "sheet", "table", "undated"],
)
def test_the_option_that_a_refusal_shows_mends_it(source, given, cause, frame):
    read = Read(source, **given | advised(refusal(source, cause, **given)))
    if frame is None:
        assert read.series.sales.tolist() == FRAME.sales.tolist()
    else:
        read.holds(frame)


@pytest.mark.parametrize(
    ("given", "advice", "mended"),
    [
        ({"encoding": "ascii"}, "leave the option out", {}),
        ({"frequency": "h"}, "Leave dataset.frequency out", {}),
        ({"time_column": "day"}, "its columns are 'date'", {"time_column": "date"}),
        ({"time_column": "sales"}, "Check dataset.time_column", {"time_column": "date"}),
        ({"timezone": "Mars"}, "dataset.timezone=Mars does not fit", {}),
        ({"known": ["sales", "stock"]}, "Name one to forecast", {"targets": ["sales", "stock"]}),
        ({"known": ["promo"]}, "It has 'sales', 'stock'", {"known": []}),
    ],
)
def test_a_wrong_option_is_named(given, advice, mended):
    text = "Café\n" + TEXT
    refusal(text, advice, **given)
    Read(text, **mended).holds(FRAME)


@pytest.mark.parametrize(
    ("text", "right", "wrong", "words"),
    [
        (TEXT, "2021-03-09", "2021-13-45", ["row 10 ", "Write its date"]),
        (TEXT, "2021-03-09", "", ["row 10 ", "Fill in its date"]),
        (TEXT, "2021-03-09", "2121-03-09", ["row 10", "Correct a mistyped date"]),
        (TEXT, "2021-03-09", "Total,1,2\n2021-03-09", ["row 10 ", "below the table"]),
        (TEXT, str(FRAME.stock[8]), "closed", ["row 10 ", "Correct the cell"]),
        (TEXT, str(FRAME.stock[8]), "1,234.5", ["row 10 ", "Put quotes"]),
        (TEXT, "stock", "sales", ["Rename one"]),
        (csv(LONG), "09,stock", "09,", ["row 40 ", "Fill it in"]),
        (ACROSS, "2021-03-09", "2021-02-30", ["'2021-02-30'", "Correct it"]),
        (ACROSS, "2021-03-09", "2021-3-8", ["'2021-3-8'", "Correct one"]),
    ],
    ids=lambda value: "" if "\n" in value else str(value),
)
def test_a_faulty_cell_is_named_so_that_it_can_be_corrected(text, right, wrong, words):
    refusal(text.replace(right, wrong), *words)
    Read(text).holds(FRAME)


def test_tables_that_lack_something_are_read_once_they_have_it():
    years = "".join(f"{year},1,2,3,4\n" for year in (2021, 2021, 2022, 2022))
    refusal(f"Year,Q1,Q2,Q3,Q4\n{years}", "Add a column")
    labelled = "".join(f"{shop},{line}\n" for shop, line in zip("abab", years.split(), strict=True))
    assert Read(f"Shop,Year,Q1,Q2,Q3,Q4\n{labelled}").series.to_dict("list") == dict.fromkeys(
        "ab", [1, 2, 3, 4] * 2
    )
    example = (
        refusal('{"error": "no key"}', "no list of records").partition("such as [")[2].partition(", ...")[0]
    )
    assert Read(f"[{example}, {example.replace('01-31', '02-01')}]").series.units.tolist() == [5, 5]


def test_the_sides_of_a_real_gap_are_read_apart():
    early = table(30, start="1990")
    refusal(csv(pd.concat([early, FRAME])), "(row 31)", "each side as a file")
    Read(csv(early)).holds(early)


def test_an_archive_is_unpacked():
    parts = zipped({"a.csv": csv(FRAME[:9]), "b.csv": csv(FRAME[9:])})
    refusal(parts, "'a.csv', 'b.csv'", "Unpack it", "their folder")
    zipfile.ZipFile(io.BytesIO(parts)).extractall("parts")
    Read(Path("parts")).holds(FRAME)
    packed = gzip.compress(database({"data": FRAME}))
    refusal(packed, "Unpack it")
    Read(gzip.decompress(packed)).holds(FRAME)


FOREIGN = {
    "PDF": b"%PDF-1.7\n1 0 obj\n",
    "HTML": b"<table><tr><td>2024-01-01</td><td>1</td></tr></table>",
    "XML": b"<rows>\n  <row><date>2024-01-01</date></row>\n</rows>",
    "SQL script": b"-- dump\nBEGIN TRANSACTION;\nINSERT INTO t VALUES (1, 2);",
    "picture": b"\x89PNG\r\n\x1a\n\0\0",
    "Feather": binary(FRAME.to_feather),
    "Stata": binary(FRAME.to_stata),
    "pickle": pickle.dumps(FRAME),
    "NumPy": binary(lambda buffer: np.save(buffer, np.ones(9))),
    "tar archive": binary(tarred),
    "Word": zipped({"word/document.xml": "", "[Content_Types].xml": ""}),
    "JSON-stat": json.dumps({"dimension": {"time": {}}, "value": [1, 2, 3]}),
    "not text": np.random.default_rng(0).bytes(5000),
    "is not text": np.arange(999).tobytes(),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_format_that_is_not_read_is_named(name):
    assert "encoding" not in refusal(saved(FOREIGN[name], "table.csv"), name)


def test_a_header_in_angle_brackets_is_no_markup():
    frame = FRAME.rename(columns=lambda name: f"<{name.upper()}>")
    for separator in ",\t":
        Read(csv(frame, sep=separator)).holds(frame)
