"""`dataset.exclude`."""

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
