"""Made-up files with the shapes that statistics offices, shops and web analytics publish."""

import numpy as np
import pandas as pd
import pytest

from tefn.reading.options import DataSettings
from tefn.reading.read import parse
from tests.reading.helpers import INPUTS, Read, advised, refusal
from tests.reading.spellings import csv, dated, repacked, table, workbook

MONTHLY = table(36, "MS", "2021")
SALES = MONTHLY[["date", "sales"]]
VALUE = SALES.rename(columns={"sales": "value"})
NAMES = [f"{date:%b}" for date in MONTHLY.date[:12]]
BY_MONTH = pd.DataFrame(
    SALES.sales.to_numpy().reshape(3, 12), pd.Index([2021, 2022, 2023], name="Year"), NAMES
)
DAILY = table(30)
COVER = [
    ["Contents"],
    [],
    ["Sheet", "Series", "Latest"],
    *([f"Data {i}", i, "3/31/2025"] for i in range(1, 12)),
]


@pytest.mark.parametrize(
    ("name", "levels", "steps", "last", "warning"),
    [
        ("years_quarters_months.csv", {"Made-up rate: %": 100}, 60, "2024-12", "25 rows of whole"),
        ("year_by_month.csv", {"value": 100}, 80, "2025-08", ""),
        ("two_header_rows.xlsx", {"Northland": 5, "Southland": 9, "Westland": 3}, 60, "2024-12", ""),
        ("cover_sheet.xlsx", {"Price": 70}, 90, "2025-03-31", ""),
        ("stale_print_area.xlsx", {"units": 40}, 90, "2025-03-31", ""),
        ("sheet_per_year.xlsx", {"Books": 20, "Shoes": 50}, 36, "2024-12", ""),
        ("stacked_tables.csv", {"Users": 90, "New users": 30}, 28, 27, ""),
        ("records.json", {"units": 40}, 90, "2025-03-31", ""),
        ("table.sqlite", {"units": 40}, 90, "2025-03-31", ""),
    ],
)
def test_published_files(name, levels, steps, last, warning):
    read = Read(INPUTS / name)
    assert read.series.mean().to_dict() == pytest.approx(levels, rel=0.04)
    assert read.series.count().tolist() == [steps] * len(levels)
    assert read.series.index[-1] == (pd.Timestamp(last) if isinstance(last, str) else last)
    assert warning in read.warnings if warning else not read.warnings


@pytest.mark.parametrize(
    ("month", "coarser"),
    [
        ("%YM%m", ["{}", "{}Q1", "{}Q2", "{}M13"]),
        ("%Y-%m", ["{}-Q1", "{}-S1"]),
        ("%b %Y", ["Total {}", "Jan-Mar {}"]),
        ("%Y-%m-%d", ["{}"]),
    ],
)
def test_longer_periods_among_the_months_are_left_out(month, coarser):
    sums = pd.DataFrame(
        {"date": [form.format(year) for year in (2021, 2022) for form in coarser], "sales": 1e6}
    )
    mixed = pd.concat([dated(SALES, month)[:12], sums, dated(SALES, month)[12:]])
    assert f"{len(sums)} rows of whole" in Read(csv(mixed)).holds(SALES).warnings
    across = mixed.set_index("date").T.rename_axis("series").to_csv()
    assert Read(across).holds(SALES).series.shape == (36, 1)


def test_a_long_run_of_years_before_a_few_quarters():
    frame = table(8, "QS", "2022")[["date", "sales"]]
    years = pd.DataFrame({"date": map(str, range(1950, 2024)), "sales": 1e6})
    Read(csv(pd.concat([years, frame.assign(date=frame.date.dt.to_period("Q").astype(str))]))).holds(frame)


@pytest.mark.parametrize(
    ("name", "form", "whole"),
    [("Period", "M%m", "M13"), ("Month", "%B", "Annual"), ("month", "%b", "Q1"), ("Month", "%m", "")],
)
def test_longer_periods_beside_a_column_of_years(name, form, whole):
    months = pd.DataFrame(
        {"Year": SALES.date.dt.year, name: SALES.date.dt.strftime(form), "sales": SALES.sales}
    )
    years = pd.DataFrame({"Year": [2021, 2022, 2023], name: whole, "sales": 1e6})
    assert "3 rows of whole" in Read(csv(pd.concat([years, months]))).holds(SALES).warnings


@pytest.mark.parametrize(
    "source",
    [
        "Anomalies\n" + BY_MONTH.assign(**{"J-D": 1.5, "DJF": "***"}).to_csv() + "Mean" + ",1" * 14,
        BY_MONTH.rename(columns={"Mar": "Mrz", "May": "Mai", "Dec": "Dez"})[::-1].to_csv(sep=";"),
        BY_MONTH.set_axis(range(1, 13), axis=1).to_csv(),
        BY_MONTH.assign(ann=2.5).reset_index().to_string(index=False),
        BY_MONTH.assign(Total=9).T.rename_axis("Month").to_csv(),
        BY_MONTH.T.set_axis(range(1, 13)).rename_axis("Month").to_csv(),
        BY_MONTH,
    ],
    ids=["summaries", "German", "numbered", "aligned", "years across", "numbered rows", "frame"],
)
def test_years_by_months_are_one_series(source):
    assert not Read(source).holds(VALUE).warnings


def test_years_by_quarters_of_several_series_and_financial_years():
    frame = table(12, "QS", "2021")
    long = frame.melt("date").assign(
        year=lambda f: f.date.dt.year, part=lambda f: "Q" + f.date.dt.quarter.astype(str)
    )
    Read(long.pivot(index=["variable", "year"], columns="part", values="value").to_csv()).holds(frame)
    financial = BY_MONTH.set_axis(NAMES[3:] + NAMES[:3], axis=1)
    later = VALUE.assign(date=VALUE.date + pd.DateOffset(months=3))
    assert "2023/24" in Read(financial.to_csv()).holds(later).warnings
    assert not Read(financial.set_axis(["2021/22", "2022/23", "2023/24"]).to_csv()).holds(later).warnings
    refusal(BY_MONTH.to_csv().replace("\n2022", "\n2O22"), "row 3 ", "'2O22'")


def test_two_years_across_and_years_without_a_header():
    Read(BY_MONTH[:2].T.rename_axis("Month").to_csv()).holds(VALUE[:24])
    assert "If they are months, add a header" in Read(BY_MONTH.to_csv(header=False)).warnings


def test_periods_that_cannot_be_read_are_warned_of():
    assert "cannot read 'Perioden'" in Read(csv(dated(SALES, "%YMM%m"), header=["Perioden", "v"])).warnings


def test_a_legend_below_dates_across_the_top():
    across = dated(MONTHLY, "%Y-%m").set_index("date").T.rename_axis("GEO").to_csv()
    Read(across + "\nSpecial value\n:,not available\n").holds(MONTHLY)
    rows = [line.split(",") for line in across.splitlines()]
    Read(workbook({"Data": rows + [[flag, "a flag's meaning"] for flag in "bcdep"]})).holds(MONTHLY)


def test_columns_that_only_look_like_months_or_quarters_stay_series():
    for names in (["M1", "M2", "M3", "M4", "M5", "M6"], ["Q1", "Q2", "Q3", "Q4", "Q5"]):
        assert list(Read(BY_MONTH.iloc[:, : len(names)].set_axis(names, axis=1).to_csv()).series) == names


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Price,Close,Open\nTicker,ABC,ABC\nDate,,", ["Close", "Open"]),
        ("Region,North,South\nDate,tonnes,tonnes", ["North", "South"]),
        ("Title,North,South\nCode,AB,CD\nRelease,15-04-2025,15-04-2025\nNotes,,", ["North", "South"]),
        ("Title,North\nUnit,%\nImportant notes,Revised in May", ["North"]),
        ("A report\nDate,Sales,,Total\n,North,South,", ["Sales/North", "Sales/South", "Total"]),
        (",North,,South,\ndate,in,out,in,out", ["North/in", "North/out", "South/in", "South/out"]),
        ("shop,North,North,South\nflow,in,out,in\ndate,,,", ["North/in", "North/out", "South/in"]),
    ],
)
def test_a_header_of_several_rows(header, names):
    frame = DAILY[["date"]].assign(**{name: DAILY.sales + place for place, name in enumerate(names)})
    Read(f"{header}\n{csv(frame, header=False)}").holds(frame)


def test_years_above_months_across_the_top():
    years = [cell for year in BY_MONTH.index for cell in [year] + [None] * 11]
    rows = [[None, *years], ["Item", *NAMES * 3], ["sales", *MONTHLY.sales], ["stock", *MONTHLY.stock]]
    Read(workbook({"Data": rows})).holds(MONTHLY)


@pytest.mark.parametrize(
    "before",
    [
        {"Contents": COVER},
        {"Notes": [["About"], ["Made up"], ["Released", "2025-01-01"], ["Pages", 3]], "Empty": []},
        {"Shops": [["shop", "size"], *([f"Shop {i}", 10 * i] for i in range(50))]},
    ],
    ids=["contents", "notes", "lookup"],
)
def test_sheets_before_the_data_are_passed_over(before):
    assert not Read(workbook(before | {"Data 1": DAILY})).holds(DAILY).warnings


def test_a_faulty_sheet_is_not_passed_over():
    faulty = DAILY.astype({"stock": object})
    faulty.loc[4, "stock"] = "closed"
    refusal(workbook({"Cover": COVER, "Sales": faulty, "Other": MONTHLY}), "row 6 ", "'closed'")


@pytest.mark.parametrize(
    ("part", "old", "new"),
    [
        (
            "workbook",
            b"<definedNames />",
            b'<definedName name="_xlnm.Print_Area" localSheetId="0">#REF!</definedName>',
        ),
        (
            "workbook",
            b"<definedNames />",
            b'<definedName name="_xlnm.Print_Titles" localSheetId="7">x</definedName>',
        ),
        ("styles", b'<family val="2" />', b'<family val="99" />'),
        ("worksheets/sheet1", b'ref="A1:C31"', b'ref="A1:B2"'),
    ],
)
def test_stale_settings_of_a_workbook_do_not_matter(part, old, new):
    new = b"<definedNames>%s</definedNames>" % new if part == "workbook" else new
    Read(repacked(workbook({"Data": DAILY}), f"xl/{part}.xml", old, new)).holds(DAILY)


def test_sheets_that_continue_each_other_are_joined():
    def noted(rows):
        return [["Sales"], list(rows), *rows.to_numpy(object).tolist(), ["Source: us"]]

    frame = MONTHLY[:26]
    years = dict(list(frame.groupby(frame.date.dt.year)))
    book = workbook({"Cover": COVER} | {f"Sales {year}": noted(years[year]) for year in (2023, 2022, 2021)})
    assert not Read(book).holds(frame).warnings
    Read(book, sheet="sales 2022").holds(years[2022])
    Read(workbook({str(year): dated(rows, "%B") for year, rows in years.items()})).holds(frame)
    across = {
        str(y): dated(rows, "%b").set_index("date").T.reset_index() for y, rows in years.items() if y < 2023
    }
    Read(workbook(across)).holds(frame[:24])
    days = table(50)
    Read(workbook({"March": days[:31], "April": days[31:]})).holds(days)


@pytest.mark.parametrize(
    "sheets", [{"Shop 1": DAILY, "Shop 2": DAILY}, {"Actual": DAILY, "Budget": table(30, start="2022")}]
)
def test_other_sheets_of_data_are_named(sheets):
    assert f"left out '{list(sheets)[1]}'" in Read(workbook(sheets)).holds(DAILY).warnings


def test_a_sheet_keeps_its_row_numbers_and_notes_beside_its_table_are_ignored():
    rows = [[None, *row] for row in [[], [], list(DAILY), *DAILY.to_numpy(object).tolist()]]
    rows[5] += [None, 12]
    Read(workbook({"Data": rows})).holds(DAILY)
    rows[7][2] = "closed"
    refusal(workbook({"Data": rows}), "row 8 ")


@pytest.mark.parametrize("between", ["", "\n", "\n# ----\n# Stock\n# ----\n"])
def test_stacked_tables_with_the_same_times_are_columns(between):
    Read(csv(DAILY[["date", "sales"]]) + between + csv(DAILY[["date", "stock"]])).holds(DAILY)


@pytest.mark.parametrize("second", ["# Months\n" + csv(dated(MONTHLY, "%Y-%m")), "\nSouth\n" + csv(MONTHLY)])
def test_other_stacked_tables_are_chosen_by_number(second):
    text = csv(DAILY) + second.replace("date", "month", second.count("South") == 0)
    Read(text, **advised(refusal(text, "second table starts in row 3"))).holds(DAILY)
    Read(text, table=2).holds(MONTHLY)


def test_stacked_tables_with_dates_across_the_top():
    block = dated(MONTHLY, "%Y-%m").set_index("date").T
    block = pd.concat([block.rename(index=lambda name, n=n: f"{name} {n}") for n in range(4)])
    text = block.rename_axis("Exports").to_csv() + (block + 1).rename_axis("Imports").to_csv()
    refusal(text, "second table starts in row 10")
    assert Read(text, table=2).series["stock 3"].tolist() == pytest.approx(list(MONTHLY.stock + 1))


def test_a_header_that_is_only_repeated_starts_no_table():
    frame = DAILY.copy()
    frame.iloc[14, 1:] = np.nan
    Read(csv(frame[:15]) + csv(frame[15:])).holds(frame)


def test_a_short_summary_and_long_notes_below_a_table_are_footers():
    Read(csv(DAILY) + "\nstatistic,sales,stock\nmean,1,2\nmax,3,4\n").holds(DAILY)
    Read(csv(DAILY) + "\n" + "A note,on the data\n" * 12).holds(DAILY)


def test_order_lines():
    path = INPUTS / "order_lines.csv"
    read = Read(path)
    assert read.export.rows.times.name == "Created at" and not read.known
    options = advised(read.warnings)
    assert options == {"frequency": "D", "aggregate": "sum"}
    lines = pd.read_csv(path)
    sums = lines.groupby(lines["Created at"].str[:10])["Lineitem quantity"].sum()
    assert Read(path, **options).series.iloc[:, 0].tolist() == sums.tolist()


@pytest.mark.parametrize(("name", "every"), [("Ship date", 2), ("Cancelled at", 10), ("Delivery time", 2)])
def test_a_column_of_times_with_empty_cells_is_not_the_time(name, every):
    other = "10:30" if "time" in name else (DAILY.date + pd.Timedelta(days=3)).astype(str)
    frame = DAILY.rename(columns={"date": "Ordered"})
    frame.insert(0, name, pd.Series(other, frame.index).where(frame.index % every == 0))
    Read(csv(frame)).holds(DAILY)


def test_postcodes_among_the_numbers():
    path = INPUTS / "mixed_postcodes.csv"
    sums = pd.read_csv(path, parse_dates=["Order Date"]).groupby("Order Date", as_index=False)
    Read(path, targets=["Sales"]).holds(sums.Sales.mean())
    assert parse(path, DataSettings("file"), needed=["Sales"]).rows.columns == ["Sales", "Discount"]
    Read(path, **advised(refusal(path, "'K1A'"))).holds(sums[["Sales", "Discount"]].mean())


@pytest.mark.parametrize(
    "cells", [["12", "12b", "14"], ["1.5", "2,5", "1.25"], ["1", "2", "1e200"], ["1,234", "2,345", "3,456"]]
)
def test_an_unused_column_never_stops_the_reading(cells):
    frame = DAILY[["date"]].assign(sales=np.arange(30), other=cells * 10)
    text = csv(frame, sep=";")
    Read(text, **advised(refusal(text, "'other'")) | {"decimal": None}).holds(frame[["date", "sales"]])
    refusal(text, "'other'", targets=["sales"], past=["other"])


def test_unused_columns_may_share_a_name():
    text = csv(DAILY.assign(cost=1.5).set_axis(["date", "sales", "tax", "tax"], axis=1))
    refusal(text, "'tax'", "dataset.targets")
    Read(text, targets=["sales"]).holds(DAILY[["date", "sales"]])


@pytest.mark.parametrize(("flag", "withheld"), [("*", "(S)"), (" p", ": c"), ("# Provisional", "[x]")])
def test_flags_after_numbers_and_dates(flag, withheld):
    cells = dated(MONTHLY, "%b %Y").astype(str)
    cells.iloc[-2:, 1] += flag
    cells.iloc[-1, 0] += "(p)"
    cells.iloc[5, 2] = withheld
    Read(csv(cells)).holds(MONTHLY.assign(stock=MONTHLY.stock.mask(MONTHLY.index == 5)))


def test_headings_tell_rows_with_the_same_labels_apart():
    def sheet(rows, note):
        return [
            ["Retail sales"],
            ["Code", "Kind"],
            [None, None, *rows.date.dt.strftime("%b. %Y"), "TOTAL"],
            [None, "RAW"],
            [None, "All", *rows.sales, 1],
            [None, "All but food", *rows.sales / 2, 1],
            [44, "Food", *rows.stock, 1],
            [None, f"ADJUSTED({note})"],
            *([22 * n, kind, *rows.stock / n] for n, kind in ((2, "Food"), (4, "Fuel"), (8, "Toys"))),
            [None, "All", *rows.stock + 1],
        ]

    series = Read(workbook({"2022": sheet(MONTHLY[12:24], 1), "2021": sheet(MONTHLY[:12], 2)})).series
    assert series.shape == (24, 7) and series["All/RAW"].tolist() == MONTHLY.sales[:24].tolist()
    assert series["Food/ADJUSTED"].tolist() == list(MONTHLY.stock[:24] / 2)
