import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tefn import TefnError
from tefn.reading import options as reading
from tefn.reading.options import DataSettings
from tefn.reading.read import read_aligned
from tests.reading.spellings import SPELLINGS, csv, dated, save, table

PATH = Path("table")
FREQUENCIES = ["s", "30s", "15min", "h", "D", "B", "W", "2W-MON", "MS", "ME", "BME", "QS", "QE", "YS", "YE"]
IN_A_FOLDER = {"suppress_health_check": [HealthCheck.function_scoped_fixture]}


def read(source, **options):
    if isinstance(source, str):
        PATH.write_text(source, "utf-8")
        source = PATH
    return read_aligned(source, DataSettings("file", **options)).dense()


def refused(source, *words, **options):
    with pytest.raises(TefnError) as caught:
        read(source, **options)
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize("spelling", SPELLINGS)
@settings(max_examples=4, **IN_A_FOLDER)
@given(st.integers(400, 500), st.sampled_from(["h", "D", "B", "W"]), st.integers(0, 99))
def test_every_spelling_gives_the_clean_table(spelling, rows, freq, seed):
    frame = table(rows, freq, seed=seed)
    series = read(save(spelling, frame, PATH))
    assert series.columns == ("sales", "stock")
    assert np.array_equal(series.values, frame[["sales", "stock"]])
    assert list(series.times) == list(frame.date)


@pytest.mark.parametrize("freq", FREQUENCIES)
@settings(max_examples=4, **IN_A_FOLDER)
@given(st.integers(30, 60), st.integers(0, 4000), st.sets(st.integers(1, 28), max_size=3))
def test_each_frequency_is_found_despite_gaps_and_continued(freq, rows, offset, holes):
    frame = table(rows + 5, freq, pd.Timestamp("1990-01-01") + pd.Timedelta(days=offset))
    series = read(csv(frame[:rows].drop(list(holes))))
    assert list(series.times) == list(frame.date[:rows])
    assert list(series.freq.shift(series.times[-1], np.arange(1, 6))) == list(frame.date[rows:])


@pytest.mark.parametrize(
    ("freq", "form"),
    [("MS", form) for form in ("%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%Y%m", "%d/%m/%Y", "%m/%d/%y", "%YM%m")]
    + [("YS", "%Y"), ("D", "%Y%m%d"), ("D", "%A, %d %B %Y"), ("D", "%d-%b-%y"), ("W-MON", "%G-W%V")],
)
def test_other_date_spellings(freq, form):
    frame = table(40, freq, "1990-01-01")
    assert list(read(csv(dated(frame, form))).times) == list(frame.date)


@pytest.mark.parametrize("freq", ["h", "D"])
def test_daylight_saving_leaves_no_gap_and_no_repeat(freq):
    frame = table(300, freq, pd.Timestamp("2021-10-25", tz="Europe/Berlin"))
    local = csv(frame.assign(date=frame.date.dt.tz_localize(None)))
    for series in (read(frame), read(csv(frame)), read(local, timezone="Europe/Berlin")):
        assert series.observed is None and np.array_equal(series.values[:, 0], frame.sales)
        assert series.times[-1].tz_localize(None) == frame.date.iloc[-1].tz_localize(None)


def test_gaps_are_filled_from_the_past_repeats_averaged_and_all_is_reported(caplog):
    caplog.set_level("INFO", "tefn")
    rows = ["01,1,NA,x", "02,-,5,y", "03,3,6,x", "03,5,,x", "05,n/a,8,y", "06,9,9,y", "07,,,"]
    series = read("when,a,b,note\n" + "".join(f"2024-01-{row}\n" for row in rows))
    assert series.values.T.tolist() == [[1, 1, 4, 4, 4, 9], [5, 5, 6, 6, 8, 9]]
    assert series.observed.T.astype(int).tolist() == [[1, 0, 1, 0, 0, 1], [0, 1, 1, 0, 1, 1]]
    for repair in (
        "averaged 1 row",
        "filled 1 missing row",
        "filled 2 empty cells",
        "'note'",
        "skipped 1 row",
    ):
        assert repair in caplog.text


def test_a_long_table_becomes_channels_that_may_start_late():
    frame = table(50).melt("date", var_name="shop")[10:]
    series = read(csv(frame))
    assert series.columns == ("sales", "stock") and series.observed.sum(0).tolist() == [40, 50]
    assert np.array_equal(series.values[10:], table(50)[10:][["sales", "stock"]])


@pytest.mark.parametrize(
    "text", ["v\n1.5\n2.5\n4\n", "1.5\n2.5\n4\n", "v\n1,5\n2,5\n4,0\n", ",v\n0,1.5\n1,2.5\n2,4\n"]
)
def test_a_table_needs_no_time_column(text):
    series = read(text)
    assert series.values.tolist() == [[1.5], [2.5], [4]] and not series.dated


@pytest.mark.parametrize("row", [0, 1, 30, 59])
def test_a_stray_word_is_named_with_its_row(row):
    frame = table(60).astype({"stock": object})
    frame.loc[row, "stock"] = "closed"
    refused(csv(frame), f"row {row + 2} ", "'stock'", "'closed'")


def test_the_other_answer_to_what_is_ambiguous():
    hours = csv(dated(table(24, "h", "2024-02-01"), "%d/%m/%Y %H:%M"))
    assert read(hours, day_first=False).times[0].month == 1
    assert read("year;v\n2001;1.234\n2002;2.500\n2003;3.125\n", decimal="comma").values[0, 0] == 1234


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["empty"]),
        ("a,b\nx,y\nz,w\n", ["no column of numbers"]),
        ("date,a,a\n2024-01-01,1,2\n2024-01-02,1,2\n", ["two columns are named 'a'"]),
        (csv(table(50)).replace("2021-03-09", "2021-13-45"), ["row 10", "not a date"]),
        (csv(table(500, "s")).replace("2021-03-01 00:00:09", "2121-03-01 00:00:09"), ["row 11", "mistyped"]),
        (csv(table(144, "MS")).replace("2021-05-01", "2201-05-01"), ["row 4", "mistyped"]),
    ],
    ids=["empty", "words", "twins", "bad date", "a century of seconds", "mistyped year"],
)
def test_bad_tables_are_refused(text, words):
    refused(text, *words)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_ROWS", "MAX_CHANNELS", "MAX_CELLS"])
def test_limits_hold_after_decompression(limit, monkeypatch):
    PATH.write_bytes(gzip.compress(b"a,b,c\n" + b"1,2,3\n" * 5000))
    monkeypatch.setattr(reading, limit, 2 if limit == "MAX_CHANNELS" else 1000)
    refused(PATH, "over the limit")


@pytest.mark.parametrize(
    ("freq", "start", "spell"),
    [
        ("MS", "1949", lambda t: f"{t:%b-%y}"),
        ("MS", "1967", lambda t: f"{t:%m/%d/%y}"),
        ("MS", "1998", lambda t: f"{t:%d-%b-%y}"),
        ("MS", "2020", lambda t: f"{t:%Y.%m}"),
        ("MS", "2020", lambda t: f"{t:%m.%Y}"),
        ("MS", "2020", lambda t: f"{t.year + (t.month - 1) / 12:.3f}"),
        ("QS", "1995", lambda t: f"{t.quarter}Q{t:%y}"),
        ("QS", "1995", lambda t: f"Q{t.quarter}-{t:%y}"),
        ("QS", "1995", lambda t: f"{t.year}:Q{t.quarter}"),
        ("YS", "1980", lambda t: f"{t.year}/{(t.year + 1) % 100:02}"),
        ("W-MON", "2020-09", lambda t: f"{t:%G%V}"),
        ("h", "2021", lambda t: f"{44197 + t.day - 1 + t.hour / 24:.7f}".replace(".", ",")),
        ("h", "2021", lambda t: f"{t}" if t.hour else f"{t - pd.Timedelta(days=1):%Y-%m-%d} 24:00"),
    ],
)
def test_periods_and_short_years(freq, start, spell):
    frame = table(40, freq, start)
    series = read(csv(frame.assign(date=frame.date.map(spell)), sep=";"))
    assert list(series.times) == list(frame.date) and series.columns == ("sales", "stock")


@pytest.mark.parametrize(
    ("freq", "parts"),
    [
        ("QS", {"Year": lambda t: t.year, "Quarter": lambda t: f"Q{t.quarter}"}),
        ("W-MON", {"year": lambda t: t.isocalendar().year, "week": lambda t: t.week}),
        ("h", {"day": lambda t: t.date(), "hour": lambda t: t.hour}),
        ("h", {"start": str, "duration": lambda t: "1:30"}),
    ],
)
def test_times_in_several_columns(freq, parts):
    frame = table(60, freq)
    series = read(csv(frame.assign(**{k: frame.date.map(f) for k, f in parts.items()}).drop(columns="date")))
    assert list(series.times) == list(frame.date) and series.columns == ("sales", "stock")


@pytest.mark.parametrize(("zone", "suffix"), [("Europe/Berlin", "%Z"), ("Etc/GMT-1", "GMT+1")])
def test_named_offsets(zone, suffix):
    frame = table(200, "h", pd.Timestamp("2021-03-25", tz=zone))
    assert list(read(csv(dated(frame, f"%Y-%m-%d %H:%M {suffix}"))).times) == list(frame.date)


@pytest.mark.parametrize("units", [",kg,EUR", "(day),(kg),(EUR)", "yyyy-mm-dd,kg,EUR"])
def test_units_and_footnotes_are_skipped(units):
    series = read(csv(table(30)).replace("\n", f"\n{units}\n", 1) + "1) provisional\n")
    assert series.columns == ("sales", "stock") and np.array_equal(series.values[:, 0], table(30).sales)


def test_a_spoilt_row_is_no_header_footer_or_step_number():
    text = csv(table(30).assign(sales=1.5, stock=2))
    refused(text.replace("1.5,2", "closed,closed", 1), "row 2 ", "'closed'")
    refused(text.replace("2021-03-01", "start"), "row 2 ", "'start'")
    months = table(30, "MS", "2021")
    refused(csv(dated(months, "%b %Y")).replace("Jun 2023", "Jnu 2023"), "row 31 ", "not a date")
    refused(csv(dated(months, "%Y%m")).replace("202105", "202115"), "row 6 ", "not a date")
    refused(csv(dated(months, "%y-%b")), "row 2 ", "not a date")
    refused(csv(dated(table(90), "%y-%m-%d")), "four digits")


def test_frames_of_other_makes():
    frame = table(30)
    for other in (frame.convert_dtypes(dtype_backend="pyarrow"), frame.set_index("date", drop=False)):
        series = read(other)
        assert list(series.times) == list(frame.date) and np.array_equal(series.values[:, 0], frame.sales)
    assert read(frame.melt("date").pivot(index="date", columns="variable")).columns[0] == "value/sales"
    series = read(pd.Series([1, 2, np.nan, 4, 5], name=0))
    assert series.columns == ("0",) and series.values[:, 0].tolist() == [1, 2, 2, 4, 5]
