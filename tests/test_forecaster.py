from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from tefn import Forecaster, TefnError
from tests.helpers import daily, finished
from tests.reading.spellings import SPELLINGS, save


def monthly(rows, seed):
    month = np.arange(rows)
    noise = np.random.default_rng(seed).normal(0, 4, rows)
    values = 100 + 1.5 * month + 20 * np.sin(2 * np.pi * month / 12) + noise
    return pd.DataFrame({"month": pd.date_range("2010-01-31", periods=rows, freq="ME"), "sales": values})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("make", "rows", "horizon", "season"), [(daily, 730, 28, 7), (monthly, 144, 12, 12)])
def test_held_out_rows_are_forecast_better_than_by_repeating_the_season(make, rows, horizon, season, seed):
    frame = make(rows + horizon, seed)
    known, future = frame[:rows], frame[rows:].reset_index(drop=True)
    forecast = Forecaster(pred_len=horizon).fit(known).predict()
    seasonal = np.resize(known.sales[-season:], horizon)
    assert list(forecast) == [frame.columns[0], "sales", "sales-lo-90", "sales-hi-90"]
    assert list(forecast.iloc[:, 0]) == list(future.iloc[:, 0])
    assert ((forecast.sales - future.sales) ** 2).mean() < ((seasonal - future.sales) ** 2).mean()
    assert future.sales.between(forecast["sales-lo-90"], forecast["sales-hi-90"]).mean() > 0.5
    assert list(Path().iterdir()) == []


@pytest.mark.slow
def test_etth1_in_every_spelling_gives_the_clean_files_forecast(benchmark_file):
    frame = pd.read_csv(benchmark_file("etth1"), parse_dates=["date"])[-3000:].reset_index(drop=True)
    model = Forecaster(pred_len=24, seq_len=48)
    clean = model.fit(frame).predict()
    for name in SPELLINGS:
        found = model.fit(save(name, frame, Path("table"))).predict()
        pd.testing.assert_frame_equal(found.set_axis(clean.columns, axis=1), clean, obj=name)


@pytest.mark.slow
def test_holes_in_weather_cost_under_five_percent(benchmark_file):
    frame = pd.read_csv(benchmark_file("weather"), parse_dates=["date"]).set_index("date")
    rng = np.random.default_rng(0)
    holed = frame.mask(rng.random(frame.shape) < 0.05)[rng.random(len(frame)) > 0.01]
    whole, rest = (Forecaster(pred_len=96, seq_len=96).fit(f).metrics["test/mse"] for f in (frame, holed))
    assert rest == pytest.approx(whole, rel=0.05)


def test_too_few_rows_names_what_would_fit_and_that_does_fit():
    with pytest.raises(TefnError, match=r"at least 116 rows.*pred_len=9 or less"):
        Forecaster(pred_len=28).fit(daily(40))
    assert len(Forecaster(pred_len=9).fit(daily(40)).predict().dropna()) == 9
    assert len(Forecaster(pred_len=1).fit(daily(8)).predict().dropna()) == 1


def test_huge_tiny_and_constant_columns_forecast_as_an_ordinary_one_does():
    frame = daily(400)
    unit = (frame.sales - 100) / 20
    frame = frame.assign(sales=unit, huge=1e9 + unit, tiny=1e-9 * (3 + unit), flat=1e-9, zero=0.0)
    forecast = Forecaster(pred_len=7).fit(frame).predict()
    np.testing.assert_allclose(forecast.huge - 1e9, forecast.sales, atol=1e-3)
    np.testing.assert_allclose(forecast.tiny / 1e-9 - 3, forecast.sales, atol=1e-3)
    assert set(forecast.flat) == set(forecast["flat-hi-90"]) == {1e-9} and set(forecast.zero) == {0}


def test_columns_are_matched_by_name_and_mismatches_are_named():
    frame = daily(300).assign(stock=lambda f: f.sales[::-1].to_numpy())
    model = Forecaster(pred_len=7, seq_len=14).fit(frame)
    shuffled = frame.assign(note="x")[["note", "stock", "date", "sales"]][-14:]
    pd.testing.assert_frame_equal(model.predict(shuffled), model.predict())
    for wrong, message in [
        (frame.drop(columns="stock"), "'stock'"),
        (frame[::7], "every week"),
        (frame[-5:], "14"),
    ]:
        with pytest.raises(TefnError, match=message):
            model.predict(wrong)


def test_long_input_gives_long_output_for_the_targets():
    frame = pd.concat([daily(300, 1).assign(shop=7), daily(300, 2)[100:].assign(shop=12)]).assign(price=1.0)
    forecast = Forecaster(pred_len=3, id_column="shop", targets=["sales"]).fit(frame).predict(levels=[80])
    assert list(forecast) == ["date", "shop", "sales", "sales-lo-80", "sales-hi-80"]
    assert forecast.shop.tolist() == [7] * 3 + [12] * 3 and forecast.notna().all(axis=None)


def test_intervals_nest_and_can_be_kept_above_zero():
    model = Forecaster(pred_len=7).fit(daily(400).assign(sales=lambda f: (f.sales - 100).clip(0)))
    free, kept = (model.predict(levels=[60, 97], nonnegative=flag).iloc[:, 1:] for flag in (False, True))
    assert (np.diff(free[["sales-lo-97", "sales-lo-60", "sales", "sales-hi-60", "sales-hi-97"]]) > 0).all()
    assert free.min(axis=None) < 0 and kept.equals(free.clip(0))


@pytest.mark.parametrize("zone", [None, "America/New_York", "+05:30"])
def test_save_and_load_keep_the_forecast_and_the_callers_seed(zone):
    torch.manual_seed(5)
    state = torch.get_rng_state()
    model = Forecaster(pred_len=7).fit(daily(300).set_index("date").tz_localize(zone).sales)
    model.save("model.ckpt")
    loaded = Forecaster.load("model.ckpt")
    pd.testing.assert_frame_equal(loaded.predict(), model.predict())
    assert loaded.metrics == model.metrics and torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("options", [{}, {"solver": "adam", "max_epochs": 3}])
def test_a_refit_learns_from_the_test_rows_and_keeps_the_honest_scores(options):
    frame = daily(600)
    frame.loc[480:, "sales"] += 60 * (-1.0) ** np.arange(120)
    plain, refit = (
        Forecaster(pred_len=4, seq_len=14, refit=flag, **options).fit(frame[:-4]) for flag in (False, True)
    )
    assert refit.metrics["test/mse"] == plain.metrics["test/mse"]
    before, after = (np.abs(m.predict().sales.to_numpy() - frame.sales[-4:]).mean() for m in (plain, refit))
    assert after < before


def test_a_run_folder_is_written_when_asked_and_bad_options_are_named():
    Forecaster(pred_len=7, runs_dir=Path("runs")).fit(daily(200))
    assert len(Forecaster.load(finished()[0]).predict()) == 7
    with pytest.raises(TefnError, match="'pred_len'"):
        Forecaster(pred_length=7)
    with pytest.raises(TefnError, match="fit"):
        Forecaster().predict()


def test_a_product_launched_during_validation_keeps_a_sensible_scale():
    frame = daily(400).assign(new=np.r_[np.zeros(300), np.random.default_rng(0).normal(5000, 500, 100)])
    model = Forecaster(pred_len=14).fit(frame)
    assert model.metrics["test/mse"] < 10
    assert model.predict()["new-hi-90"].max() < 50_000


def test_input_from_another_time_zone_is_read_on_the_models_clock():
    frame = daily(300).assign(date=pd.date_range("2024-01-01", periods=300, freq="h", tz="America/New_York"))
    model = Forecaster(pred_len=6).fit(frame)
    pd.testing.assert_frame_equal(
        model.predict(frame.assign(date=frame.date.dt.tz_convert("UTC"))), model.predict()
    )


@pytest.mark.parametrize("options", [{"model": "seasonal_naive"}, {"model": "tefn"}, {"model": "auto"}])
def test_a_loaded_forecaster_fits_as_a_new_one_with_the_same_options(options):
    Forecaster(pred_len=6, **options).fit(daily(120)).save("daily.ckpt")
    planned = monthly(78, 0).assign(promo=np.arange(78) % 5 == 0)
    planned.loc[72:, "sales"] = np.nan
    frame = planned if options["model"] == "auto" else monthly(72, 0)
    again = Forecaster.load("daily.ckpt").fit(frame).predict()
    pd.testing.assert_frame_equal(again, Forecaster(pred_len=6, **options).fit(frame).predict())
    assert list(again) == ["month", "sales", "sales-lo-90", "sales-hi-90"]
