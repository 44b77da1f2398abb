"""`dataset.exclude`."""

import numpy as np
import pandas as pd
import pytest

from tefn import Forecaster, TefnError
from tests.helpers import auto, daily


@pytest.mark.parametrize("model", ["auto", "tefn"])
def test_excluded_values_are_as_empty_cells_also_in_newer_input(model):
    frame = daily(200)
    hidden = frame.date.between("2022-03-01", "2022-04-30") | (frame.date == "2022-07-19")
    wild = frame.assign(sales=frame.sales.mask(hidden, -frame.sales))
    empty = Forecaster(pred_len=7, model=model).fit(frame.assign(sales=frame.sales.mask(hidden))).predict()
    fitted = Forecaster(pred_len=7, model=model, exclude=["2022-03/2022-04", "2022-07-19"]).fit(wild)
    pd.testing.assert_frame_equal(fitted.predict(), empty)
    pd.testing.assert_frame_equal(fitted.predict(wild), empty)


def test_a_backtest_does_not_score_them():
    table = auto(7, exclude="2022-07-20").backtest(daily(200), windows=1)
    assert list(table.date[table.sales.isna()]) == [pd.Timestamp("2022-07-20")]


def test_an_entry_that_matches_nothing_gets_a_warning(caplog):
    auto(7, exclude="2021").fit(daily(30))
    assert "'2021', which is the date of no row" in caplog.text


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("01/02/2022", "such as 2020-03-01"),
        ("2022-13", "such as"),
        ("2022-02/2022-01", "ends before"),
        ("2022", "no value"),
    ],
)
def test_a_bad_entry_is_refused(entry, words):
    with pytest.raises(TefnError, match=words):
        auto(7, exclude=entry).fit(daily(30))


@pytest.mark.parametrize("rows", [200, 1200])
@pytest.mark.parametrize("days", [8, 40])
def test_the_last_value_before_an_excluded_end_does_not_become_the_level(rows, days):
    frame = daily(rows).assign(sales=np.random.default_rng(0).normal(100, 10, rows))
    frame.loc[rows - days - 1, "sales"] = 72
    exclude = f"{frame.date[rows - days].date()}/{frame.date[rows - 1].date()}"
    forecast = auto(7, exclude=exclude, limit_train_batches=5).fit(frame).predict()
    assert forecast.sales.mean() == pytest.approx(100, abs=5)


def test_a_day_excludes_the_week_that_it_was_added_to():
    frame = daily(140)
    frame.loc[frame.date == "2022-05-17", "sales"] = 5000
    model = auto(2, frequency="weekly", aggregate="sum", exclude="2022-05-17", robust=False).fit(frame)
    np.testing.assert_allclose(model.predict().sales, 700, rtol=0.05)


def test_a_series_with_no_value_left_gets_no_forecast(caplog):
    frame = pd.concat([daily(60).assign(sku="old"), daily(60)[-5:].assign(sku="late")])
    forecast = auto(7, exclude="2022-02-27/2022-03-03", id_column="sku").fit(frame).predict()
    assert set(forecast.sku) == {"old"} and "no value of 'late'" in caplog.text
