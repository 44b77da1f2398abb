"""Histories with accidents, events and growth, beside a method that knows each one's shape."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from experiments import troubles
from experiments.troubles import days, months, noisy
from tefn import Forecaster
from tefn.forecasting.cleaning.clean import Mark, cleaned
from tefn.forecasting.use import new_model
from tests.helpers import auto, daily

QUICK = {"limit_train_batches": 5}


def case(make, seed=1):
    return make(np.random.default_rng(seed))


def marks_of(values, dates):
    """The marks [series, rows] of the columns of `values`."""
    frame = pd.DataFrame(values, dates).add_prefix("s")
    panel = new_model(auto(12)._settings).read(frame)
    result = cleaned(panel, 12, None, True)
    return np.nan_to_num(type(panel)(**vars(result.panel) | {"values": result.marks}).last(len(dates)))


@pytest.mark.parametrize("make", troubles.TROUBLES, ids=lambda make: make.__name__)
def test_the_error_is_near_that_of_a_method_that_knows_the_trouble(make):
    cases = [case(make, seed) for seed in (1, 2)]
    ours, simple = np.sum([troubles.errors(one._replace(options=one.options | QUICK)) for one in cases], 0)
    assert ours / simple < (1.3 if make is troubles.level_shift else 1.5)


def test_a_stock_out_is_named_counted_drawn_and_allowed_for(tefn, monkeypatch):
    frame = daily(300)
    for start in (50, 130, 210, 293):
        frame.loc[start : start + 6, "sales"] = 0
    frame.to_csv("sales.csv", index=False)
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    outcome = tefn("forecast", "input=sales.csv", "pred_len=14").ok()
    assert "as a stock-out" in outcome.err and "(2022-10-23/2022-10-29)" in outcome.err
    assert "(2022-02-22/2022-02-28)" in outcome.err and "set aside 28 values" in outcome.out
    (crosses,) = (line for line in drawn[-1].axes[0].lines if line.get_label() == "set aside")
    assert list(crosses.get_ydata()) == [0] * 7
    forecast = pd.read_csv("forecast.csv")
    assert forecast.sales.mean() == pytest.approx(100, rel=0.05)
    assert forecast["sales-lo-90"].max() < 10 and (forecast["sales-hi-90"] - forecast.sales).max() < 25


def test_the_other_reading_can_be_chosen(caplog):
    frame = daily(200)
    frame.loc[190:, "sales"] = 0
    assert auto(7, robust=False).fit(frame).predict().sales.mean() < 30 and "stock-out" not in caplog.text
    frame.loc[150:, "sales"] = 0
    assert auto(7).fit(frame).predict().sales.mean() < 30
    assert "series' end: 'sales' (2022-06-02/2022-07-21)" in caplog.text
    back = auto(7, exclude="2022-06-02/2022-07-21").fit(frame).predict()
    assert back.sales.mean() == pytest.approx(100, rel=0.1) and back.date[0] == pd.Timestamp("2022-07-22")


def test_backtests_score_the_values_as_they_came():
    frame = daily(200)
    frame.loc[195, "sales"] = 5000
    assert auto(7).backtest(frame, windows=1).sales.max() == 5000
    model = auto(7).fit(frame)
    assert model.metrics["test/mae_units"] > 20 and model.metrics["model/accidents"] == 1


@pytest.mark.parametrize("rows", [60, 400])
def test_few_clean_daily_series_have_an_accident(rows):
    draws = np.random.default_rng(0)
    dates, week = days("2025-06-15", rows, 0, 1)
    mean = np.tile(week[:, None], 100)
    kinds = [
        noisy(200 * mean, 0.5, draws),
        noisy(200 * mean * (mean > 0.81), 0.1, draws),  # closed on Sundays
        100 * mean * (1 + draws.normal(0, 0.25, mean.shape)),
        draws.gamma(4, 50 * mean),
        draws.poisson(mean),
        draws.poisson(4 * mean),
        (draws.random(mean.shape) < 0.1) * draws.gamma(2, 20, mean.shape).round(),
        draws.normal(size=mean.shape).cumsum(0),
    ]
    assert (marks_of(np.hstack(kinds), dates) == Mark.ACCIDENT).any(1).mean() < 0.02


def test_a_weekly_collapse_is_found_beside_a_yearly_wave_which_is_no_accident():
    dates = pd.date_range("2021-01-03", periods=208, freq="7D")
    wave = 500 + 90 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365)
    values = noisy(np.tile(wave[:, None], 300), 0.05, np.random.default_rng(0))
    values[160:175, :20] *= 0.55
    accidents = marks_of(values, dates) == Mark.ACCIDENT
    assert accidents[:20, 160:175].mean() > 0.9
    assert accidents[20:].any(1).mean() < 0.02


def test_a_peak_of_every_year_is_no_accident_and_a_rare_promotion_neither():
    dates, mean = months("2020-01-01", 30)
    peaked = noisy(mean * np.where(dates.month == 12, 4, 1), 0.05, np.random.default_rng(0))
    assert not (marks_of(peaked[:, None], dates) == Mark.ACCIDENT).any()
    frame = daily(207).assign(promo=lambda table: 1 * table.index.isin([60, 130, 203]))
    frame["sales"] = (frame.sales * (1 + 4 * frame.promo)).where(frame.index < 200)
    model = auto(7).fit(frame)
    assert model.metrics["model/accidents"] == 0 and model.predict().sales[3] > 350


def test_a_planned_closure_is_learned_and_a_promotion_hides_no_stock_out():
    frame = daily(207).assign(open=1, promo=lambda table: 1 * table.index.isin([20, 90, 197]))
    frame.loc[[*range(60, 70), 203], ["sales", "open"]] = 0
    frame.loc[195:199, "sales"] = 0
    frame["sales"] = frame.sales.where(frame.index < 200)
    model = auto(7).fit(frame)
    assert model.metrics["model/accidents"] == 5
    assert list(model.predict().sales > 60) == [True] * 3 + [False] + [True] * 3


def test_a_peak_that_was_seen_once_gets_a_warning_whose_advice_works(caplog):
    frame = case(troubles.weekly_70).frame
    assert auto(13).fit(frame).predict().units.max() > 900
    dates = caplog.text.partition("is expected again: 'units' (")[2].partition(")")[0]
    assert auto(13, exclude=dates).fit(frame).predict().units.max() < 700


@pytest.mark.parametrize(("name", "shift"), [("week ending", 6), ("date", 6), ("date", 0), ("week start", 0)])
def test_a_holiday_lands_in_its_own_week(name, shift, tefn):
    dates = pd.date_range("2016-01-04", "2024-12-22")
    dips = dates.strftime("%m-%d").isin(["05-01", "10-03"])
    sales = pd.Series(np.random.default_rng(0).normal(100, 3, len(dates)) - 90 * dips, dates)
    weeks = sales.resample("W").sum()
    pd.DataFrame({name: weeks.index + pd.Timedelta(days=shift - 6), "y": weeks.to_numpy()}).to_csv(
        "w.csv", index=False
    )
    model = auto(4, holidays="DE").fit("w.csv")
    model.save("model.ckpt")
    assert ("its last day" in tefn("explain", "checkpoint=model.ckpt").ok().out) == bool(shift)
    assert pd.read_csv("explained/effects.csv").set_index("input").effect["Labor Day"] < -40


def test_explain_gives_a_holiday_that_is_an_event(tefn):
    frame = daily(1000)
    frame.loc[frame.date.dt.strftime("%m-%d") == "05-01", "sales"] = 0
    auto(7, holidays="DE", **QUICK).fit(frame).save("model.ckpt")
    assert "left out" not in tefn("explain", "checkpoint=model.ckpt").ok().out
    effects = pd.read_csv("explained/effects.csv").set_index("input").effect
    assert effects["Labor Day"] == pytest.approx(-87, abs=15)


@pytest.mark.parametrize(("step", "last"), [("ME", "2024-07-22"), ("W", "2022-07-27"), ("QE", "2029-08-15")])
def test_a_last_period_whose_date_is_early_is_left_out(step, last, caplog):
    dates = pd.date_range("2022-01-01", periods=31, freq=step)
    frame = pd.DataFrame({"date": [*dates[:30], pd.Timestamp(last)], "y": [100.0] * 30 + [85]})
    forecast = Forecaster(pred_len=1, model="auto").fit(frame).predict()
    assert (forecast.date[0], round(forecast.y[0])) == (dates[30], 100) and "ends early" in caplog.text
