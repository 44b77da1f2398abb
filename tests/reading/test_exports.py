"""Made-up exports of the kinds that businesses keep, each with its right forecast."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tefn import Forecaster, TefnError
from tests.helpers import INPUTS, finished


def about(value):
    return pytest.approx(value, rel=0.15)


def forecast(name, pred_len, **options):
    return Forecaster(pred_len=pred_len, **options).fit(INPUTS / f"{name}.csv").predict()


def warnings(caplog):
    return " ".join(record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING)


def first_steps(table, *ids):
    return table.groupby(list(ids) if ids[1:] else ids[0]).first().iloc[:, 1].to_dict()


SUMS, DAY_FIRST = {"frequency": "D", "aggregate": "sum"}, {"day_first": True}


@pytest.mark.parametrize(
    ("name", "pred_len", "options", "start", "step", "value", "warning"),
    [
        ("transactions", 7, SUMS, "2024-03-11", "D", [196], ""),
        ("transactions_stamped", 7, SUMS, "2024-03-11", "D", [196], ""),
        ("zero_days_omitted", 14, {"fill": "zero"}, "2024-02-03", "D", [3.3], ""),
        ("zero_days_omitted_sparse", 14, {"frequency": "D", "fill": "zero"}, "2024-01-30", "D", [1.0], ""),
        ("weekdays_one_saturday", 5, {}, "2024-03-04", "D", 83, "stray"),
        ("sentinel_9999", 7, {}, "2024-01-01", "D", 60, "-9999"),
        ("sentinel_999_tail", 7, {}, "2024-01-01", "D", 25, "-999"),
        ("stars_missing", 3, {}, "2021", "YS", 1.0, ""),
        ("year_doy", 7, {}, "2024-01-01", "D", 20, ""),
        ("dotted_clock_time", 6, DAY_FIRST, "2024-03-11", "h", 50, ""),
        ("trailing_delimiter_rows", 6, DAY_FIRST, "2024-03-11", "h", 50, ""),
        ("yyyy_ww", 8, {}, "2023-04-10", "7D", 238, ""),
    ],
)
def test_one_series(caplog, name, pred_len, options, start, step, value, warning):
    """A value in a list is the mean over the horizon, and any other is the first step's."""
    table = forecast(name, pred_len, **options)
    assert list(table.iloc[:, 0]) == list(pd.date_range(start, periods=pred_len, freq=step))
    assert ([table.iloc[:, 1].mean()] if isinstance(value, list) else table.iloc[0, 1]) == about(value)
    assert warning in warnings(caplog)


def test_old_codes_do_not_flatten_the_season():
    level = forecast("sentinel_old_rows", 12).set_index("month").level
    assert list(level[["2026-02-01", "2026-05-01", "2026-11-01"]]) == pytest.approx(
        [427, 430.6, 425.9], abs=1
    )


def test_without_the_options_a_message_names_them(caplog):
    forecast("transactions", 7)
    assert "dataset.aggregate=sum" in warnings(caplog)
    forecast("zero_days_omitted", 14)
    assert "dataset.fill=zero" in warnings(caplog)
    for name in ("transactions_stamped", "zero_days_omitted_sparse"):
        caplog.clear()
        try:
            forecast(name, 7)
        except TefnError as error:
            logging.warning(error)
        assert "dataset.frequency=D" in warnings(caplog)


def test_closed_hours_and_days_are_skipped():
    calls, units = forecast("business_hours", 8), forecast("closed_sundays", 6)
    assert list(calls.time) == list(pd.date_range("2024-03-04 09:00", periods=8, freq="h"))
    assert list(calls.calls) == about([20, 40, 60, 80, 70, 50, 30, 10])
    assert list(units.date) == list(pd.date_range("2024-05-20", periods=6))
    assert list(units.units[[0, 5]]) == about([100, 130])


def test_a_target_is_forecast_from_the_training_file():
    path = INPUTS / "long_with_target.csv"
    table = Forecaster(pred_len=7, id_column=" SKU", targets=["Units"]).fit(path).predict(path)
    assert first_steps(table, "sku") == about({"A": 100, "B": 20})
    assert table.date[0] == pd.Timestamp("2024-04-10") and "price" not in table


def test_several_id_columns_are_found():
    table = forecast("two_ids", 7)
    assert list(table)[:4] == ["date", "store", "item", "units"] and table.date[0] == pd.Timestamp(
        "2024-04-10"
    )
    expected = {("N", "tea"): 100, ("N", "jam"): 10, ("S", "tea"): 300, ("S", "jam"): 30}
    assert first_steps(table, "store", "item") == about(expected)


@pytest.mark.parametrize("name", ["two_ids_yearly", "two_ids_yearly_shuffled"])
def test_yearly_series_in_any_order(name):
    table = forecast(name, 3)
    found = first_steps(table, "region", "group")
    assert len(found) == 6 and table.year[0].year == 2020
    assert found["North", "all"] == pytest.approx(13_480, rel=0.02)


def test_a_discontinued_product_is_named_and_left_out(caplog):
    table = forecast("discontinued", 7, id_column="sku")
    assert first_steps(table, "sku") == about({"A": 100, "NEW": 20}) and table.date[0] == pd.Timestamp(
        "2024-05-20"
    )
    assert "'OLD' (last 2024-02-29)" in warnings(caplog)


def test_a_subset_of_the_ids_is_forecast_where_the_model_keeps_them_apart(caplog):
    train, subset = INPUTS / "new_id_train.csv", INPUTS / "subset_id_predict.csv"
    model = Forecaster(pred_len=7).fit(train)
    pd.testing.assert_frame_equal(model.predict(subset), model.predict()[:7])
    assert first_steps(model.predict(subset), "sku") == about({"A": 100})
    assert set(model.predict(INPUTS / "new_id_predict.csv").sku) == {"A", "B"} and "'C'" in warnings(caplog)
    mixing = Forecaster(pred_len=7, seq_len=14, model="itransformer", size="small", max_epochs=1).fit(train)
    with pytest.raises(TefnError, match=r"'B'.*from each other"):
        mixing.predict(subset)


def test_counts_are_floored_when_asked_and_else_a_warning_names_the_option(caplog):
    frame = pd.read_csv(INPUTS / "intermittent.csv").assign(balance=lambda f: f.units - 0.5)
    model = Forecaster(pred_len=14).fit(frame)
    table = model.predict(nonnegative="auto")
    assert table.date[0] == pd.Timestamp("2024-02-05") and not warnings(caplog)
    assert table.filter(like="units").min(axis=None) == 0 > table["balance-lo-90"].min()
    model.predict()
    assert "'units', which" in warnings(caplog) and "nonnegative=auto" in warnings(caplog)


@pytest.mark.parametrize("options", [{}, {"model": "itransformer", "size": "small", "max_epochs": 1}])
def test_planned_rows_of_other_columns_are_not_history(caplog, options):
    path = INPUTS / "future_promo.csv"
    model = Forecaster(pred_len=5, seq_len=7, targets=["units"], **options).fit(path)
    assert list(model.predict().date) == list(pd.date_range("2024-07-19", periods=5))
    for source in (path, pd.read_csv(path).dropna()):
        pd.testing.assert_frame_equal(model.predict(source), model.predict())
    assert "last" not in warnings(caplog)  # nothing was filled in or left out


@pytest.mark.parametrize(
    ("old", "new", "times", "encoding", "warning"),
    [
        ("North", "Север", -1, "cp1251", "dataset.encoding"),
        ("North", "上海", -1, "gbk", "dataset.encoding"),
        ("North", "さいたま", -1, "cp932", "dataset.encoding"),
        ("North", "서울", -1, "cp949", "dataset.encoding"),
        ("North", "NORTH", 5, "utf-8", "one id"),
        ("North", "North\0\0", 5, "utf-8", None),
        ("store", "STORE", 1, "utf-16", None),
        ("1238.91", "１２３８．９１", 1, "utf-8", None),
    ],
)
def test_variants_of_a_file_give_the_clean_forecast(caplog, old, new, times, encoding, warning):
    clean = forecast("stores", 7, id_column="store", seq_len=14)
    clean = clean.replace(old, new) if times < 0 else clean
    Path("variant.csv").write_bytes(
        (INPUTS / "stores.csv").read_text().replace(old, new, times).encode(encoding)
    )
    table = Forecaster(pred_len=7, id_column="store", seq_len=14).fit("variant.csv").predict()
    expected = clean.sort_values(["store", "date"], ignore_index=True)
    pd.testing.assert_frame_equal(table.rename(columns=str.lower), expected, rtol=1e-5)
    assert warning in warnings(caplog) if warning else not warnings(caplog)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("transactions_stamped", ["dataset.frequency=daily", "dataset.aggregate=sum"]),
        ("business_hours", []),
        ("sentinel_999_tail", []),
        ("two_ids", ["dataset.id_column=[store,item]"]),
    ],
)
def test_the_checkpoint_remembers_how_its_data_was_read(tefn, name, options):
    path = INPUTS / f"{name}.csv"
    tefn(
        "train", "dataset=file", f"dataset.path={path}", "pred_len=4", "seq_len=8", "logger=none", *options
    ).ok()
    frame = pd.read_csv(path)
    frame.sort_values(frame.columns[0])[-120 if options else -12 :].to_csv("short.csv", index=False)
    for output, given in {"a.csv": [], "b.csv": ["input=short.csv"]}.items():
        tefn("predict", f"checkpoint={finished()[0]}", f"output={output}", *given).ok()
    pd.testing.assert_frame_equal(pd.read_csv(Path("a.csv")), pd.read_csv(Path("b.csv")))
    assert np.isfinite(pd.read_csv("b.csv").iloc[:, -1]).all()
