from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tefn import TefnError
from tefn.reading import options as limits
from tefn.reading.cells.frames import from_frame
from tefn.reading.cells.numbers import read_numbers
from tefn.reading.options import DataSettings, Reading
from tefn.reading.table.columns import resolve_names, tidy
from tefn.reading.table.files import read_cells
from tefn.reading.table.time_column import take_times
from tests.reading.spellings import binary, csv, dated, in_parts, table, xls

INPUTS = Path(__file__).parent / "inputs"
MONTHS = {
    "de": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "de short": "Jan. Feb. Mrz. Apr. Mai Jun. Jul. Aug. Sep. Okt. Nov. Dez.",
    "fr short": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "es": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "it short": "gen feb mar apr mag giu lug ago set ott nov dic",
    "pt short": "JAN FEV MAR ABR MAI JUN JUL AGO SET OUT NOV DEZ",
    "nl short": "jan feb mrt apr mei jun jul aug sep okt nov dec",
    "fi short": "tammi helmi maalis huhti touko kesä heinä elo syys loka marras joulu",
    "pl short": "sty lut mar kwi maj cze lip sie wrz paź lis gru",
    "ru": "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",
}


class Read:
    """A source after the stages that give it columns, times and numbers."""

    def __init__(self, source, **options):
        self.reading = reading = Reading(DataSettings("file", **options), "The table")
        if isinstance(source, str | bytes):
            Path("table").write_bytes(source.encode() if isinstance(source, str) else source)
            source = Path("table")
        cells = read_cells(source, reading) if isinstance(source, Path) else from_frame(source, reading)
        cells = tidy(cells, reading)
        resolve_names(cells, reading)
        self.cells, times = take_times(cells, reading)
        self.times = None if times is None else list(times)
        self.ids = reading.options.ids
        self.numbers = read_numbers(self.cells.drop(columns=self.ids), reading, [])


def same(source, frame, **options):
    read = Read(source, **options)
    assert read.times == list(frame.date)
    assert list(read.numbers) == list(frame.columns[1:])
    assert np.array_equal(read.numbers, frame.iloc[:, 1:], equal_nan=True)


def refused(source, *words, **options):
    with pytest.raises(TefnError) as caught:
        Read(source, **options)
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize(
    ("name", "last", "values"),
    [
        ("year_doy", "2023-12-31", [19.3]),
        ("dotted_clock_time", "2024-03-10 23:00", [46.8]),
        ("trailing_delimiter_rows", "2024-03-10 23:00", [46.8]),
        ("yyyy_ww", "2023-04-03", [234]),
        ("stars_missing", "2020", [1.01, np.nan]),
    ],
)
def test_exports(name, last, values):
    read = Read(INPUTS / f"{name}.csv", day_first=True)
    assert read.times[-1] == pd.Timestamp(last) and len(set(read.times)) == len(read.times)
    assert np.array_equal(read.numbers.iloc[-1], values, equal_nan=True)


def test_an_impossible_day_is_named():
    refused(INPUTS / "impossible_day.csv", "row 61 ", "'2023-02-30'")
    refused("year,doy,v\n2023,364,1\n2023,365,2\n2023,366,3\n", "row 4 ", "'2023-366'")
    refused("date,v\n2023364,1\n2023365,2\n2023366,3\n", "row 4 ", "'2023366'")
    refused("week,v\n2021-51,1\n2021-52,2\n2021-53,3\n", "row 4 ", "'2021-53'")


@pytest.mark.parametrize(
    ("freq", "parts"),
    [
        ("D", {"Year": "%Y", "Julian Day": "%j"}),
        ("D", {"year": "%Y", "day": "%j"}),
        ("D", {"year": "%Y", "month": "%m", "day_of_year": "%j"}),
        ("h", {"yr": "%Y", "yday": "%j", "hour": "%H"}),
        ("h", {"YEAR": "%Y", "MO": "%m", "DY": "%d", "HR": "%H"}),
        ("10min", {"#YY": "%Y", "MM": "%m", "DD": "%d", "hh": "%H", "mm": "%M"}),
    ],
)
def test_parts_of_a_time(freq, parts):
    frame = table(60, freq, "2020-12-30")
    same(csv(in_parts(frame, **parts)), frame)
    same(in_parts(frame, **parts), frame)


def test_a_name_alone_makes_no_part_or_clock():
    frame = table(30, "YS", "1990").rename(columns={"sales": "mm", "stock": "doy"})
    same(csv(in_parts(frame, year="%Y")), frame)
    frame = table(30).assign(time=1.25)
    same(csv(frame), frame)


@pytest.mark.parametrize(
    ("day", "name", "clock"),
    [("%d.%m.%y", "x", "%H.%M.%S"), ("%Y-%m-%d", "Uhrzeit", "%H.%M"), ("%Y-%m-%dT%H.%M.%S", None, None)],
)
def test_dotted_clocks(day, name, clock):
    frame = table(100, "30min", "2021-03-13")
    spelled = dated(frame, day)
    if name:
        spelled.insert(0, name, frame.date.dt.strftime(clock))
    same(csv(spelled, sep=";"), frame, day_first=True)


@pytest.mark.parametrize(
    ("name", "form", "rows"),
    [("week", "%G-%V", 8), ("period", "%G/%V", 60), ("p", "KW %V/%G", 60), ("week", "%G.%V", 60)],
)
def test_weeks(name, form, rows):
    frame = table(rows, "W-MON", "2020-01-06")
    same(csv(dated(frame, form).rename(columns={"date": name})), frame)


@pytest.mark.parametrize(("form", "start"), [("%Y-%U", "2022-06-05"), ("%Y-%W", "2023-06-05")])
def test_weeks_that_are_not_iso(form, start):
    frame = table(100, "7D", start)
    text = csv(dated(frame, form))
    same(text, frame)
    assert "not ISO" in Read(text).reading.warnings[0]


@pytest.mark.parametrize(
    ("freq", "name", "form"),
    [
        *[("D", "date", form) for form in ("%Y%j", "%Y-%j", "%Y년 %m월 %d일", "%Y. %m. %d.")],
        ("h", "date", "%d.%m.%Y klo %H.%M"),
        ("D", "DateKey", "%Y%m%d"),
        ("MS", "year_month", "%Y%m"),
        ("MS", "Monat", "%m.%Y"),
        ("W-MON", "yearweek", "%G%V"),
    ],
)
def test_dates_of_warehouses_and_other_countries(freq, name, form):
    frame = table(40, freq, "2020-12-14")
    same(csv(dated(frame, form).rename(columns={"date": name})), frame)


@pytest.mark.parametrize(
    ("freq", "clock"),
    [
        ("h", lambda t: t.hour),
        ("30min", lambda t: 100 * t.hour + t.minute),
        ("h", lambda t: f"{t:%H:%M}-{t.hour + 1}:00"),
    ],
)
def test_clocks_as_numbers_and_intervals(freq, clock):
    frame = table(100, freq)
    same(csv(dated(frame, "%Y-%m-%d").assign(time=frame.date.map(clock))), frame)


def test_rows_that_may_be_no_steps_are_warned_of():
    assert "'date'" in Read(csv(table(9).assign(date=list("abcdefghi")))).reading.warnings[0]
    assert "more columns than rows" in Read(pd.DataFrame(np.eye(3, 20)).add_prefix("d_")).reading.warnings[0]
    assert not Read(pd.DataFrame(np.eye(30, 20)).add_prefix("d_")).reading.warnings


@pytest.mark.parametrize("language", MONTHS)
def test_month_names(language):
    names = MONTHS[language].split()
    frame = table(26, "MS", "2020")
    for form in ("{m} {t.year}", "{m}-{t:%y}", "mar., 1 de {m} de {t.year}", "01. {m} {t.year} 00:00"):
        spelled = [form.format(m=names[t.month - 1], t=t) for t in frame.date]
        same(csv(frame.assign(date=spelled), sep=";"), frame)
    parts = in_parts(frame, year="%Y", month="%m")
    same(parts.assign(month=[names[month - 1] for month in parts.month]), frame)


def test_codes_that_start_like_a_month_are_no_dates():
    frame = table(30)
    same(csv(frame.assign(sku=[f"SET-{i + 10}" for i in range(30)]).iloc[:, [3, 0, 1, 2]]), frame)


def test_unnamed_years_and_spreadsheet_days():
    years, days = table(30, "YS", "1990"), table(30)
    for frame, index in ((years, range(1990, 2020)), (days, range(44256, 44286))):
        values = frame.drop(columns="date").set_axis(index)
        same(values.to_csv(), frame)
        assert Read(values.to_csv(header=False)).times == list(frame.date)
        same(days.set_axis(index).to_csv(), days)
    same(years.drop(columns="date").set_axis(range(1990, 2020)), years)
    same(days.set_axis(range(1990, 2020)), days)


@pytest.mark.parametrize("word", ["Sales", "date", "sep=,", "2024", "x,,", "Q1"])
@pytest.mark.parametrize("rows", [3, 30])
def test_a_stray_word_above_the_header(word, rows):
    frame = table(rows, "YS", "1990")
    same(f"{word}\n{csv(frame)}", frame)
    same(f"{word}\n{csv(in_parts(frame, year='%Y'))}", frame)
    assert list(Read(f"{word.strip(',')[:5].replace(',', '')}\n{csv(frame[['sales']])}").numbers) == ["sales"]


def test_delimiters_at_the_ends_of_lines():
    frame = table(20)
    same(csv(frame).replace("\n", ";;\n") + ",,;;\n" * 50, frame)
    same(csv(frame, sep=";", decimal=",").replace("\n", ",,\n") + ";;\n" * 50, frame)


def test_space_aligned_text():
    frame = table(30, "h")
    same(csv(dated(frame, "%Y-%m-%d %H:%M"), sep=" "), frame)
    same("A title\n" + frame.to_string(), frame)
    same(frame.to_string(index=False, decimal=","), frame)
    same("# " + csv(in_parts(frame, year="%Y", doy="%j", hour="%H"), sep=" "), frame)
    frame = frame.rename(columns={"sales": "net sales"})
    frame.iloc[[3, 20], 1] = np.nan
    same(frame.to_string(index=False, na_rep=""), frame)
    assert Read("net sales\n1 200\n2 300\n4 000\n").numbers["net sales"].tolist() == [1200, 2300, 4000]


@pytest.mark.parametrize("kind", ["xls", "ods"])
def test_other_workbooks(kind, monkeypatch):
    pytest.importorskip("xlwt" if kind == "xls" else "odf")
    write = (
        xls if kind == "xls" else lambda f: binary(lambda b: f.to_excel(b, sheet_name="Data", engine="odf"))
    )
    frame = table(30, "h")
    book = write(frame)
    same(book, frame)
    same(book, frame, sheet=" data")
    assert set(Read(write(frame.assign(shop=7)), id_column="shop").cells.shop) == {"7"}
    refused(book, "dataset.sheet", "'Data'", sheet="other")
    refused(book[:600], "Save it")
    monkeypatch.setattr(limits, "MAX_ROWS", 10)
    refused(book, "over the limit")


def test_frames_of_other_libraries():
    frame = table(30)
    arrow = pa.table({"date": frame.date.dt.date, "sales": frame.sales, "stock": frame.stock})
    same(arrow, frame)
    same(arrow.to_batches()[0], frame)
    for junk in ([1, 2], None, {"a": [1]}, np.ones(3), pa.scalar(1)):
        refused(junk, "Expected a path")
    polars = pytest.importorskip("polars")
    same(polars.from_arrow(arrow), frame)
    assert Read(polars.Series([1.0, 2.0])).numbers.value.tolist() == [1, 2]
    refused(polars.from_arrow(arrow).lazy(), "collect()")


@pytest.mark.parametrize(
    ("encodings", "names"),
    [
        ("cp1251 koi8_r cp866", "Москва Казань"),
        ("cp1251", "север юг"),
        ("cp1251", "МОСКВА ТВЕРЬ"),
        ("gbk", "北京 上海 广州"),
        ("big5", "台北 高雄 台中"),
        ("cp932 euc_jp", "東京 大阪 さいたま"),
        ("cp932", "東京 大阪"),
        ("cp949", "서울 부산"),
        ("cp1252", "Köln Besançon Århus"),
        ("cp1252", "été São€ µg/m³ Größe"),
    ],
)
def test_code_pages(encodings, names):
    text = "date,shop,v\n" + "".join(f"2024-01-0{day},{name},1\n" for day in "123" for name in names.split())
    for encoding in encodings.split():
        read = Read(text.encode(encoding))
        assert list(read.cells.shop.unique()) == names.split()
        assert "dataset.encoding" in read.reading.warnings[0]
        assert not Read(text.encode(encoding), encoding=encoding).reading.warnings


def test_spreadsheet_errors_are_missing():
    cells = ["1.5", "***", "#N/A", "#DIV/0!", "#VALUE!", "2", "#REF!", "#####", "Err:502", "#NV", "3"]
    read = Read(csv(table(len(cells)).assign(sales=cells)))
    assert read.numbers.sales.dropna().tolist() == [1.5, 2, 3]


@pytest.mark.parametrize("name", ["year", "ds", "t"])
@pytest.mark.parametrize("order", ["shuffled", "by time", "by series"])
def test_numeric_times_in_any_order(name, order):
    first = 2000 if name == "year" else 1
    rows = [(shop, item, first + t, t % 3) for shop in "NS" for item in (7, 8) for t in range(5)]
    frame = pd.DataFrame(rows, columns=["shop", "item", name, "v"])
    frame = {"shuffled": frame.sample(frac=1, random_state=0), "by time": frame.sort_values(name)}.get(
        order, frame
    )
    for options in ({}, {"id_column": ["shop", "item"]}):
        times = Read(csv(frame), **options).times
        assert [t.year if name == "year" else t for t in times] == list(frame[name])


def test_measured_times_are_values():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"lead time": rng.integers(1, 9, 200), "v": rng.random(200), "kind": ["a", "b"] * 100}
    )
    assert Read(csv(frame)).times is None
    assert Read(INPUTS / "two_ids_yearly_shuffled.csv").times[0] == pd.Timestamp("1997")


@pytest.mark.parametrize(
    ("freq", "form"), [("D", "%Y-%m-%d"), ("MS", "%b %Y"), ("MS", "%Y%m"), ("YS", "%Y"), ("D", "%m/%d/%y")]
)
def test_dates_across_the_top(freq, form):
    dates = pd.date_range("2001-01-01", periods=14, freq=freq)
    values = pd.DataFrame(np.arange(42.0).reshape(3, 14), columns=dates.strftime(form))
    values.iloc[1, 0] = np.nan
    labels = pd.DataFrame({"unit": "kg", "shop": ["N", "N", "S"], "item": ["007", "008", "007"]})
    wide = labels.join(values).assign(Total=1)
    for source in (wide, csv(wide), f"Sales\n{csv(wide)}Source: us\n"):
        read = Read(source)
        assert read.ids == ["shop", "item"] and read.times == [*dates, *dates[1:], *dates]
        assert read.numbers.value.tolist() == [*range(14), *range(15, 42)] and list(read.numbers) == ["value"]
        assert read.cells.item.iloc[-1] == "007"
    assert Read(wide, id_column="SHOP", time_column="when").ids == ["shop"]
    refused(csv(wide).replace("17.0", "closed"), "row 3 ", "'closed'", values.columns[3])


def test_labels_of_rows_under_dates():
    dates = pd.date_range("2024-01-01", periods=4)
    wide = pd.DataFrame(np.arange(8).reshape(2, 4), ["a", "b"], dates)
    for source in (wide, wide.to_csv(), wide.to_period("D", axis=1), wide.rename_axis("date").to_csv()):
        read = Read(source)
        assert read.times == [*dates, *dates] and read.cells.series.tolist() == [*"aaaabbbb"]
    assert Read("id,2020,2021,2022\n1,5,6,7\n2,8,9,3\n").ids == ["id"]
    bank = '"Source","WDI",\n"Updated","2024-06-28",\n"Land","2020","2021","2022",\n"A b","5",":","7",\n'
    assert Read(bank + '"C d","8","9","3",\n').numbers.value.tolist() == [5, 7, 8, 9, 3]
    assert Read("2020,2021,2022\n5,6,7\n").numbers.value.tolist() == [5, 6, 7]
    refused(wide.to_csv().replace("01-03", "02-30"), "'2024-02-30'")
    shops = table(20).assign(x=1).set_axis(["date", "2001", "2002", "2003"], axis=1)
    same(csv(shops), shops)


def test_regular_files_keep_their_text_and_row_numbers():
    text = 'id,date,v\n007,2024-01-01,1\n\n"0,8",2024-01-02,2\r\n007,2024-01-03,+3\n007,2024-01-04,4\n'
    read = Read(text, id_column="id")
    assert read.cells.id.tolist() == ["007", "0,8", "007", "007"] and read.numbers.v.tolist() == [1, 2, 3, 4]
    refused(text.replace("+3", "inf"), "row 5 ", "'inf'", id_column="id")
    refused(text.replace("+3", '"3'), "cannot be read")
    assert Read("a;b\n1.234;0.5\n2.500;1.5\n3.125;2\n").numbers.a.tolist() == [1.234, 2.5, 3.125]
