"""Backtests: no leak, the forecasts of a real fit, and a page that is true to the table."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tefn import Forecaster, TefnError
from tests.helpers import INPUTS, auto, daily

BOUNDS = ["sales-forecast", "sales-lo-90", "sales-hi-90"]


def shops(names=("north", "south")):
    frame = pd.concat([daily(150, n).assign(shop=name) for n, name in enumerate(names)], ignore_index=True)
    return frame.assign(sales=(frame.sales - 78).clip(0.5))  # low enough for the floor to matter


@pytest.mark.parametrize("model", ["auto", "tefn", "tefn_plus", "seasonal_naive"])
def test_a_backtest_is_a_fit_on_the_rows_up_to_the_cutoff_and_later_rows_change_nothing(model):
    frame, forecaster = shops(), Forecaster(pred_len=7, model=model, steps_per_epoch=3)
    frame.loc[50, "sales"] = 999  # a code, unless the later rows are seen
    table = forecaster.backtest(frame, windows=1, nonnegative="auto")
    assert list(table) == ["shop", "cutoff", "date", "model", "sales", *BOUNDS]
    assert set(table.cutoff) == {frame.date.max() - pd.Timedelta(days=7)}
    later = frame.date > table.cutoff[0]
    np.testing.assert_array_equal(table.sales, frame.sales[later])

    fitted = forecaster.fit(frame[~later]).predict(nonnegative="auto")
    np.testing.assert_array_equal(table[BOUNDS], fitted.iloc[:, 2:])
    frame.loc[later, "sales"] = np.tile([-5, 900, 1100, 0, 3, 1, 2], 2)
    pd.testing.assert_frame_equal(
        forecaster.backtest(frame, windows=1, nonnegative="auto")[BOUNDS], table[BOUNDS]
    )


def test_known_inputs_are_taken_at_their_true_values(tefn):
    out = (
        tefn(
            "backtest",
            f"input={INPUTS / 'future_promo.csv'}",
            "pred_len=7",
            "windows=3",
            "models=[auto,tefn]",
        )
        .ok()
        .out
    )
    assert "true values" in out and "true values" in Path("backtest.html").read_text()
    table, frame = pd.read_csv("backtest.csv"), pd.read_csv(INPUTS / "future_promo.csv")
    error = (table["units-forecast"] - table.units).abs().groupby(table.model).mean()
    assert error["auto"] < error["tefn"] / 3
    cutoff = table.cutoff.min()
    model = auto(7, known="promo").fit(frame[frame.date <= cutoff])
    expected = model.predict(future=frame[frame.date > cutoff][["date", "promo"]])
    np.testing.assert_allclose(table["units-forecast"][:7], expected.units)


def test_the_page_has_the_tables_scores_and_keeps_names_as_text(tefn):
    frame = shops(["<script>alert(1)</script>", "$\\frac$"])
    frame.to_csv("shops.csv", index=False)
    tefn("backtest", "input=shops.csv", "pred_len=7", "windows=2", "output=out/b.parquet", "logger=csv").ok()
    table, page = pd.read_parquet("out/b.parquet"), Path("out/b.html").read_text()
    assert (
        "<script" not in page and "&lt;script&gt;" in page and not re.search(r'(src|href)="(?!data:)', page)
    )
    error = table["sales-forecast"] - table.sales
    scales = [
        frame[(frame.shop == row.shop) & (frame.date <= row.cutoff)].sales.diff(7).abs().mean()
        for row in table.itertuples()
    ]
    held = table.sales.between(table["sales-lo-90"], table["sales-hi-90"]).mean()
    cells = [
        f"{error.abs().mean():.3g}",
        f"{(error.abs() / scales).mean():.2f}",
        f"{error.mean():+.3g}",
        f"{held:.0%}",
    ]
    assert "".join(f"<td>{cell}</td>" for cell in ["auto", *cells]) in page


def test_periods_are_cut_whole():
    table = auto(2, frequency="W", aggregate="sum").backtest(daily(140), windows=2)
    np.testing.assert_allclose(table.sales, daily(140).sales.to_numpy()[-28:].reshape(4, 7).sum(1))
    assert list(table.date - table.cutoff) == [pd.Timedelta(weeks=n) for n in (1, 2, 1, 2)]


def test_a_series_is_scored_only_where_it_has_a_past_and_a_truth():
    frame = shops(["always", "late", "stopped"])
    last = frame.date.max() - pd.Timedelta(days=10)
    frame = frame[(frame.shop == "always") | ((frame.shop == "late") == (frame.date > last))]
    assert auto(7).backtest(frame, windows=2).groupby("shop").sales.count().to_dict() == {
        "always": 14,
        "late": 7,
        "stopped": 4,
    }


def test_a_model_that_needs_more_rows_is_left_out_with_a_warning(caplog):
    table = auto(12).backtest(INPUTS / "short_monthly.csv", windows=1, models=["auto", "tefn"])
    assert set(table.model) == {"auto"} and "model=tefn fails" in caplog.text
    with pytest.raises(TefnError, match="windows=2 or fewer"):
        auto(12).backtest(INPUTS / "short_monthly.csv")


def test_series_on_other_weekdays_are_cut_at_the_same_time():
    frame = shops(["monday", "friday"])
    frame = frame[frame.date.dt.day_name().str.lower() == frame.shop]
    table = auto(2).backtest(frame, windows=1)
    changed = frame.assign(sales=frame.sales.where(frame.date <= table.cutoff[0], 500))
    pd.testing.assert_frame_equal(auto(2).backtest(changed, windows=1)[BOUNDS], table[BOUNDS])
    assert (table.date > table.cutoff).all()


def test_days_without_sales_before_a_cutoff_are_zeros_and_absent_inputs_stop_nothing():
    orders = daily(120).assign(price=np.arange(120) % 3)[np.random.default_rng(0).random(120) < 0.4]
    table = auto(3, frequency="D", aggregate="sum", known="price").backtest(orders, windows=6)
    assert list((table.date - table.cutoff).dt.days) == [1, 2, 3] * 6


@pytest.mark.parametrize(
    ("names", "options", "words"),
    [
        ({"shop": "model"}, {}, "^A backtest has a column 'model'"),
        ({"sales": "cutoff"}, {}, "^A backtest has a column 'cutoff'"),
        ({}, {"holidays": "Atlantis"}, "^(?!At the cutoff).*Atlantis"),
    ],
)
def test_a_mistake_is_refused_before_any_fit(names, options, words, caplog):
    with caplog.at_level("INFO", "tefn"), pytest.raises(TefnError, match=words):
        auto(7, **options).backtest(shops().rename(columns=names), windows=1)
    assert "Cutoff 1" not in caplog.text


@pytest.mark.parametrize("model", ["seasonal_naive", "tefn"])
def test_a_models_backtest_does_not_depend_on_its_company(model):
    frame = daily(157).rename(columns={"sales": "units"}).assign(price=2.0 + np.arange(157) % 3)
    frame.loc[150:, "units"] = np.nan
    alone = Forecaster(pred_len=7, model=model).backtest(frame, windows=2)
    together = auto(7).backtest(frame, windows=2, models=["auto", model])
    assert "price" not in alone and list(alone.cutoff.unique()) == list(frame.date[[135, 142]])
    pd.testing.assert_frame_equal(alone, together[together.model == model].reset_index(drop=True))
