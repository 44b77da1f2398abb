"""Last rows that are partly empty: a plan, or columns that have stopped."""

import numpy as np
import pandas as pd
import pytest

from tests.reading.helpers import INPUTS, Read, advised, refusal
from tests.reading.spellings import SPELLINGS, csv

ROWS = 120
DRAWS = np.random.default_rng(0)
KINDS = {
    "amount": lambda: DRAWS.normal(100, 10, ROWS).round(1),
    "count": lambda: DRAWS.poisson(0.7, ROWS),
    "flag": lambda: DRAWS.integers(0, 2, ROWS),
    "steps": lambda: DRAWS.normal(10, 1, ROWS // 6).round(2).repeat(6),
}


def ending(columns, empty):
    """Make a table from "name:kind" pairs, whose first column has no values in the last `empty` rows."""
    kinds = [(*column.split(":"), "amount")[:2] for column in columns.split()]
    frame = pd.DataFrame({name: KINDS[kind]() for name, kind in kinds}, dtype=float)
    frame.iloc[-empty:, 0] = np.nan
    return frame.set_index(pd.date_range("2024-01-01", periods=ROWS, name="date")).reset_index()


@pytest.mark.parametrize("horizon", [1, 12, 20])
def test_a_discontinued_commodity_is_no_plan(horizon):
    path = INPUTS / "one_column_stopped.csv"
    read = Read(path, horizon).holds(pd.read_csv(path, parse_dates=["month"]))
    assert not read.known and "'barley' as stopped, with no value after 2023-04-01" in read.warnings
    assert Read(path, horizon, **advised(read.warnings)).known == ["oil", "gas", "wheat"]


@pytest.mark.parametrize(
    ("columns", "empty", "horizon"),
    [
        ("barley oil gas wheat", 1, 1),
        ("barley oil", 1, 1),
        ("barley oil", 30, 7),
        ("barley_price oil_price gas_price", 30, 7),
        ("north_sales south_sales west_sales", 9, 7),
        ("a:count b:count c:count", 30, 7),
        ("pressure temperature humidity wind", 30, 7),
        ("barley oil gas wheat sugar:steps", 30, 7),
        ("barley oil gas wheat", 3, 7),
        ("tax sales price promo:flag", 7, 7),
    ],
)
def test_columns_that_are_alike_are_series(columns, empty, horizon):
    frame = ending(columns, empty)
    read = Read(csv(frame.assign(source="survey")), horizon).holds(frame)
    assert not read.known and ("as stopped" in read.warnings if empty >= horizon else not read.warnings)


@pytest.mark.parametrize(
    ("columns", "empty", "horizon"),
    [
        ("a b:flag", 1, 1),
        ("a:count b:flag", 30, 7),
        ("a b:steps c", 30, 7),
        ("a price", 30, 7),
        ("ice_cream temperature rain wind", 14, 7),
        ("Price LoadForecast WindForecast", 30, 7),
        ("units a b c", 30, 7),
        ("a b c", 7, 7),
    ],
)
def test_a_plan_needs_no_option(columns, empty, horizon):
    frame = ending(columns, empty)
    read = Read(csv(frame), horizon).holds(frame.iloc[:-empty, :2])
    assert read.known == list(frame.columns[2:])


def test_a_column_that_is_seldom_filled_is_no_target():
    frame = ending("refund price discount:flag", 9)
    assert not Read(csv(frame.assign(refund=frame.refund[::10])), 7).known


def test_an_id_with_only_planned_rows_is_kept():
    frame = ending("units promo:flag", 7)
    long = pd.concat([frame.assign(sku="A"), frame.assign(sku="B"), frame[-7:].assign(sku="NEW")])
    export = Read(csv(long), 7).export
    assert export.known == ["promo"] and export.targets == ["units"]
    for rows in (export.rows, export.covariates):
        assert rows.ids.sku.tolist() == ["A", "B", "NEW"]
        assert rows.numbers.promo[rows.id_index == 2].tolist() == frame.promo[-7:].tolist()


@pytest.mark.parametrize(
    "spelling",
    ["utf-16 tsv", "decimal commas", "title and footer", "empty rows", "day first", "shuffled", "xlsx"],
)
def test_a_long_table_with_a_plan_in_other_spellings(spelling):
    north = ending("units promo:flag", 7)
    south = north.assign(units=north.units + 50)
    long = pd.concat([north.assign(shop="Nörd"), south.assign(shop="Süd")], ignore_index=True)
    read = Read(SPELLINGS[spelling](long), 7)
    read.holds(pd.DataFrame({"date": north.date, "Nörd": north.units, "Süd": south.units})[:-7])
    assert read.known == ["promo"]


def test_a_faulty_cell_in_a_plan_is_not_passed_over():
    frame = ending("units price", 7).astype({"price": object})
    frame.loc[5, "price"] = "tbd"
    refusal(csv(frame), "row 7 ", "'tbd'", targets=["units"], horizon=7)
