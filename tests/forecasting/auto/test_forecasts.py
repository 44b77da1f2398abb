"""What `model=auto` forecasts for data whose right answer is known."""

import numpy as np
import pandas as pd
import pytest
import torch

from tefn import Forecaster, TefnError
from tefn.forecasting.auto.fusion import earned_weights
from tests.helpers import INPUTS, auto, daily


def shops(count=30, rows=60, seed=0):
    parts = [
        daily(rows, seed + n).assign(shop=f"s{n:02}", sales=lambda t, n=n: t.sales * (n + 1))
        for n in range(count)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.fixture(scope="module")
def panel():
    return auto(7).fit(shops())


def test_three_years_of_months_are_enough():
    forecast = auto(12).fit(INPUTS / "short_monthly.csv").predict()
    assert list(forecast.iloc[[0, -1], 0]) == [pd.Timestamp("2024-01-01"), pd.Timestamp("2024-12-01")]
    assert list(forecast.iloc[[0, 3, 9], 1]) == pytest.approx([500, 600, 400], rel=0.1)


def test_new_ids_and_subsets_are_forecast():
    model = auto(7).fit(INPUTS / "new_id_train.csv")
    forecast = model.predict(INPUTS / "new_id_predict.csv")
    assert forecast.iloc[0, 0] == pd.Timestamp("2024-05-20")
    first = forecast.groupby(forecast.columns[1]).first().iloc[:, 1]
    assert first.to_dict() == pytest.approx({"A": 100, "B": 10, "C": 500}, rel=0.15)
    pd.testing.assert_frame_equal(model.predict(INPUTS / "subset_id_predict.csv"), forecast[:7])


def test_a_panel_gets_its_weekly_pattern_and_intervals_that_nest(panel):
    forecast = panel.predict(levels=[50, 90])
    week = 100 + np.array([-10, -12, -5, 0, 15, 35, -23])[np.arange(60, 67) % 7]
    np.testing.assert_allclose(forecast.sales, np.outer(np.arange(1, 31), week).ravel(), rtol=0.12)
    narrow, wide = (
        (forecast[f"sales-hi-{n}"] - forecast[f"sales-lo-{n}"]).to_numpy().reshape(30, 7) for n in (50, 90)
    )
    assert (narrow > 0).all() and (narrow < wide).all()
    assert panel.metrics["model/weight_network"] > 0
    assert panel.metrics["test/mase"] < panel.metrics["test/mase_seasonal_naive"]


def test_a_checkpoint_is_plain_and_forecasts_the_same(panel):
    panel.save("auto.ckpt")
    assert torch.load("auto.ckpt", weights_only=True)["settings"]["model"]["name"] == "auto"
    pd.testing.assert_frame_equal(Forecaster.load("auto.ckpt").predict(), panel.predict())
    pd.testing.assert_frame_equal(panel.predict(shops().sample(frac=1, random_state=0)), panel.predict())


def test_the_seed_decides_the_forecast(panel):
    pd.testing.assert_frame_equal(auto(7).fit(shops()).predict(), panel.predict())
    assert not auto(7, seed=1).fit(shops()).predict().equals(panel.predict())


def test_the_newest_rows_count():
    frame = daily(200)
    frame.loc[170:, "sales"] += 200
    assert auto(7).fit(frame).predict().sales.mean() == pytest.approx(300, rel=0.05)


@pytest.mark.parametrize("values", [[5, 7], [0, 0, 0], [3, 3, 3, 3], [-2, np.nan, -4], [1e12, 2e12, 3e12]])
def test_a_few_values_give_a_forecast_and_a_warning(values, caplog):
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=len(values), freq="MS"), "y": values})
    forecast = auto(12).fit(frame).predict()
    assert forecast.y.between(np.nanmin(values) - 1e-6, np.nanmax(values) + 1e-6).all()
    assert (forecast["y-lo-90"] <= forecast.y).all() and (forecast.y < forecast["y-hi-90"]).all()
    assert "little more than a guess" in caplog.text


def test_series_continue_from_their_own_ends(caplog):
    frame = shops(3)
    frame = frame[(frame.shop != "s01") | (frame.date < "2022-02-10")]
    forecast = auto(7).fit(frame).predict()
    assert forecast.groupby("shop").date.min().astype(str).tolist() == [
        "2022-03-04",
        "2022-02-10",
        "2022-03-04",
    ]
    assert "'s01' (last 2022-02-09)" in caplog.text
    assert forecast[forecast.shop == "s01"].sales.argmax() == 2  # a Saturday


def test_codes_in_the_last_rows_are_missing_history():
    forecast = auto(3).fit(INPUTS / "sentinel_999_tail.csv").predict()
    assert forecast.iloc[0, 0] == pd.Timestamp("2024-01-01")
    assert forecast.iloc[0, 1] == pytest.approx(25, rel=0.15)


def test_intermittent_demand_gets_its_mean_rate_and_no_negative_bound():
    draws = np.random.default_rng(0)
    sold = 4 * (draws.random((150, 8)) < 0.2)
    forecast = (
        auto(14).fit(pd.DataFrame(sold, pd.date_range("2024-01-01", periods=150), [*"abcdefgh"])).predict()
    )
    assert forecast[[*"abcdefgh"]].to_numpy().mean() == pytest.approx(0.8, rel=0.2)
    assert forecast.iloc[:, 1:].to_numpy().min() == 0


@pytest.mark.parametrize(("step", "rows", "horizon"), [("D", 900, 90), ("W", 130, 26)])
def test_daily_and_weekly_data_get_their_yearly_season(step, rows, horizon):
    dates = pd.date_range("2020-01-01", periods=rows + horizon, freq=step)
    wave = 100 + 40 * np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365)
    frame = pd.DataFrame({"date": dates, "y": wave + np.random.default_rng(0).normal(0, 5, len(dates))})
    assert np.abs(auto(horizon).fit(frame[:rows]).predict().y - wave[rows:]).mean() < 6


def test_long_series_get_tefn_and_tefn_plus_and_reopen_the_same():
    times = pd.date_range("2024-01-01", periods=1624, freq="h", tz="Europe/Berlin")
    cycle = np.sin(np.arange(1624) * 2 * np.pi / 17)  # no calendar's season, so smoothing cannot see it
    frame = pd.DataFrame({"time": times, "a": 10 + cycle, "b": 50 - 5 * cycle})
    frame[["a", "b"]] += np.random.default_rng(0).normal(0, 0.1, (1624, 2))
    model = auto(24).fit(frame[:1600])
    seeing = [model.metrics[f"model/weight_{name}"] for name in ("tefn", "tefn_plus", "network")]
    assert min(seeing) > 0.1 and sum(seeing) > 0.8
    forecast = model.predict()
    np.testing.assert_allclose(forecast.a, 10 + cycle[1600:], atol=0.2)
    model.save("auto.ckpt")
    pd.testing.assert_frame_equal(Forecaster.load("auto.ckpt").predict(), forecast)
    alone = model.predict(frame[:1600][["time", "b"]])  # the network now lacks the history of "a"
    np.testing.assert_allclose(alone.b, forecast.b, rtol=0.005)


def test_weights_follow_the_evidence_as_far_as_there_is_any():
    errors, equal = np.random.default_rng(0).normal(size=(2, 5000)) * [[1], [3]], np.array([0.5, 0.5])

    def loss(weights):
        return np.square(weights @ errors).mean()

    assert earned_weights(loss, equal, 1000)[0] == pytest.approx(0.9, abs=0.05)  # 1 / variance
    assert earned_weights(loss, equal, 0.1)[0] == 0.5


def test_random_walks_fall_inside_their_intervals_about_as_often_as_said():
    walks = pd.DataFrame(
        100 + np.random.default_rng(0).normal(size=(37, 600)).cumsum(0),
        pd.date_range("2024-01-01", periods=37),
    )
    forecast = auto(7, limit_train_batches=5).fit(walks[:30]).predict()
    low, high = (forecast.filter(like=f"-{side}-").to_numpy() for side in ("lo", "hi"))
    assert 0.86 < ((low <= walks[30:].to_numpy()) & (walks[30:].to_numpy() <= high)).mean() < 0.94


def test_a_short_file_points_other_models_to_auto():
    with pytest.raises(TefnError, match="model=auto"):
        Forecaster(pred_len=12).fit(INPUTS / "short_monthly.csv")


def test_neither_a_launch_nor_a_high_level_widens_the_band():
    launched, meter = daily(260), daily(30)
    launched.loc[:199, "sales"], meter["sales"] = 0, meter.sales + 1e9
    for frame in (launched, meter):
        forecast = auto(7).fit(frame).predict()
        assert (forecast["sales-hi-90"] - forecast["sales-lo-90"]).max() < 50


def test_a_total_and_a_horizon_beyond_the_history_get_warnings(caplog):
    frame = pd.concat([daily(20, n).assign(shop=name) for n, name in enumerate(["Total Care", "Total"])])
    assert set(auto(20).fit(frame).predict().shop) == {"Total Care", "Total"}
    assert "'Total' is forecast as a series" in caplog.text and "further ahead" not in caplog.text
    caplog.clear()
    auto(21).fit(daily(20).rename(columns={"sales": "total"})).predict()
    assert "goes back (20 steps)" in caplog.text and "as a series" not in caplog.text
